"""What a device can do, worked out from its file before anything is run."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from designer.engine.stage import Stage
from designer.jobs.default_point import middle_bias
from designer.jobs.simulate import operating_point
from designer.report.page import Panel
from designer.report.plots.device import Sweep, dc_curves, gains, least_noise, ports
from designer.report.text import figure_text, hertz_text
from designer.scenario.model import Scenario
from designer.ui.scenario_editor import Checked
from instrument.common.arrays import Reals
from instrument.common.units import db
from instrument.errors import SolveError
from instrument.rf.touchstone import NetworkData

_CURVES, _STEPS, _FREQUENCIES = 5, 25, 61
_BELOW_BAND, _ABOVE_BAND = 20, 8  # how far the frequency sweep reaches, as ratios
_PAST_RANGE = 1.3  # how far the DC curves reach past the search's ranges
_KNEE_CROWDING = 1.6  # an exponent that puts more points at low voltage


@lru_cache(maxsize=1)
def preview(checked: Checked) -> tuple[str, str, list[Panel]]:
    """The device's name, the state that it is shown in, and its pictures."""
    scenario, device = checked.scenario, checked.device
    assert scenario is not None and device is not None and device.model is not None
    stage: Any = device.model
    hertz, panels, resting = scenario.frequencies_hz, [], None
    if isinstance(stage, Stage):
        request, _ = middle_bias(scenario, device)
        assert request is not None
        resting = operating_point(stage, request, scenario)
        volts, amps = float(resting.supply_v[1]), abs(float(resting.current_a[1]))
        family = _dc_family(stage, scenario, volts, amps)
        curves = dc_curves(family, scenario.search, scenario.limits, (volts, amps))
        panels.append(Panel("DC curves", curves))
        grid = np.union1d(np.geomspace(hertz[0] / _BELOW_BAND, hertz[-1] * _ABOVE_BAND, _FREQUENCIES), hertz)
        sweep = Sweep(grid, stage.s(resting, grid), grid, db(stage.noise(resting, grid).fmin))
        name, detail = stage.part.name, f"Simulated at {figure_text(volts, 'V')} and {figure_text(amps, 'A')}"
    else:
        sweep = _of_data(stage.data)
        name, detail = scenario.device.file.stem if scenario.device.file else "", "From its Touchstone file"
    optimum = None
    if len(sweep.noise_hz) and sweep.noise_hz[0] <= hertz[0] <= sweep.noise_hz[-1]:
        optimum = complex(stage.noise(resting, hertz[0]).gamma_opt)
    reflections = ports(sweep, hertz[0], stage.s(resting, hertz[0]), optimum)
    panels.append(Panel("Gain and stability", gains(sweep, hertz)))
    panels.append(Panel(f"Ports, and unstable regions at {hertz_text(hertz[0])}", reflections))
    if len(sweep.noise_hz):
        noise = least_noise(sweep, hertz, scenario.line("noise_figure"))
        panels.append(Panel("Least noise figure", noise))
    return name, detail, panels


def _of_data(data: NetworkData) -> Sweep:
    above_dc = data.frequencies_hz > 0
    noise_hz = data.noise_hz if data.has_noise else np.empty(0)
    least = db(data.noise_at(noise_hz).fmin) if data.has_noise else np.empty(0)
    return Sweep(data.frequencies_hz[above_dc], data.s[above_dc], noise_hz, least)


def _dc_family(
    stage: Stage, scenario: Scenario, volts: float, amps: float
) -> dict[float, tuple[Reals, Reals]]:
    """Output current against output voltage, by input voltage. What cannot be solved leaves a gap."""
    search, feed = scenario.search, scenario.device.input_feed_ohm
    assert search.output_voltage_v is not None
    top_a = _PAST_RANGE * (search.quiescent_current_a.max if search.quiescent_current_a else 2 * amps)
    if not search.quiescent_current_a and scenario.limits.output_current:
        top_a = scenario.limits.output_current
    top_v = _PAST_RANGE * max(search.output_voltage_v.min, search.output_voltage_v.max, key=abs)
    sweep = top_v * np.linspace(1, 0, _STEPS) ** _KNEE_CROWDING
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
