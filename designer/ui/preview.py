"""What a device can do, worked out from its file before anything is run."""

from contextlib import suppress
from typing import Any

import numpy as np

from designer.operating import middle_bias
from designer.plots import device as plots
from designer.plots.page import Panel
from designer.plots.text import figure_text
from designer.scenario.model import Scenario
from designer.simulation import operating_point
from designer.ui.draft import Checked
from instrument.arrays import Reals
from instrument.circuit.stage import Stage
from instrument.errors import SolveError
from instrument.rf.touchstone import NetworkData
from instrument.rf.units import db

_CURVES, _STEPS, _FREQUENCIES = 5, 25, 61


def preview(checked: Checked, measured: NetworkData | None = None) -> tuple[str, str, list[Panel]]:
    """The device's name, the state that it is shown in, and its pictures."""
    scenario, device = checked.scenario, checked.device
    assert scenario is not None and device is not None and device.model is not None
    stage, hertz, panels = device.model, scenario.frequencies_hz, []
    if isinstance(stage, Stage):
        request, _ = middle_bias(scenario, device)
        assert request is not None
        resting = operating_point(stage, request, scenario)
        volts, amps = float(resting.supply_v[1]), abs(float(resting.current_a[1]))
        family = _dc_family(stage, scenario, volts, amps)
        panels.append(
            Panel("DC curves", plots.dc_curves(family, scenario.search, scenario.limits, (volts, amps)))
        )
        grid = np.union1d(np.geomspace(hertz[0] / 20, hertz[-1] * 8, _FREQUENCIES), hertz)
        sweeps = [plots.Sweep("", grid, stage.s(resting, grid), grid, db(stage.noise(resting, grid).fmin))]
        sweeps += [_of_data(measured, " measured")] if measured else []
        name = stage.part.name
        detail = f"Simulated at {figure_text(volts, 'V')} and {figure_text(amps, 'A')}"
        detail += ". Dots are the measured file, at its own bias." if measured else ""
    else:
        sweeps = [_of_data(stage.data, "")]
        name, detail = scenario.device.file.stem if scenario.device.file else "", "From its Touchstone file"
    optimum = None
    if len(sweeps[0].noise_hz) and sweeps[0].noise_hz[0] <= hertz[0] <= sweeps[0].noise_hz[-1]:
        optimum = complex(stage.noise(resting if isinstance(stage, Stage) else None, hertz[0]).gamma_opt)
    s = stage.s(resting if isinstance(stage, Stage) else None, hertz[0])
    panels += [
        Panel("Gain and stability", plots.gains(sweeps, hertz)),
        Panel("Ports, and where it is unstable", plots.ports(sweeps, hertz[0], s, optimum)),
    ]
    if any(len(sweep.noise_hz) for sweep in sweeps):
        panels.append(
            Panel("Least noise figure", plots.least_noise(sweeps, hertz, scenario.line("noise_figure")))
        )
    return name, detail, panels


def _of_data(data: NetworkData, suffix: str) -> plots.Sweep:
    above_dc = data.frequencies_hz > 0
    noise_hz = data.noise_hz if data.has_noise else np.empty(0)
    least = db(data.noise_at(noise_hz).fmin) if data.has_noise else np.empty(0)
    return plots.Sweep(suffix, data.frequencies_hz[above_dc], data.s[above_dc], noise_hz, least)


def _dc_family(
    stage: Stage, scenario: Scenario, volts: float, amps: float
) -> dict[float, tuple[Reals, Reals]]:
    """Output current against output voltage, by input voltage. What cannot be solved leaves a gap."""
    search, feed = scenario.search, scenario.device.input_feed_ohm
    assert search.output_voltage_v is not None
    top_a = 1.3 * (search.quiescent_current_a.max if search.quiescent_current_a else 2 * amps)
    if not search.quiescent_current_a and scenario.limits.output_current:
        top_a = scenario.limits.output_current
    top_v = 1.3 * max(search.output_voltage_v.min, search.output_voltage_v.max, key=abs)
    sweep = top_v * np.linspace(1, 0, _STEPS) ** 1.6  # crowded at the knee
    family = {}
    for current in np.linspace(top_a / _CURVES, top_a, _CURVES):
        with suppress(SolveError):
            state: Any = stage.bias_for_current(float(current), volts, feed)
            input_v, currents = float(state.supply_v[0]), np.full(_STEPS, np.nan)
            for index, output_v in enumerate(sweep):
                with suppress(SolveError):
                    state = stage.bias(input_v, float(output_v), feed, warm=state)
                    currents[index] = state.current_a[1] * np.sign(top_v)
            family[input_v] = sweep, currents
    return family
