"""The device alone, between ideal bias tees, with no bench and no instrument errors."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from designer.device import load_device
from designer.operating import as_reflection, middle_bias, middle_drive
from designer.runs.points import bias_object, point_object
from designer.runs.result import Result
from designer.scenario.load import as_scenario
from designer.scenario.model import Scenario
from instrument.circuit.stage import Stage
from instrument.circuit.terminations import at_fundamental, matched
from instrument.errors import InputError, SolveError
from instrument.readings import Bias, BiasRequest
from instrument.rf import twoport
from instrument.rf.noise import noise_factor
from instrument.rf.units import db, dbm, from_dbm
from instrument.text.quantities import format_quantity


def simulate(
    scenario: Scenario | str | Path, *, source: complex | str | None = None, load: complex | str | None = None
) -> Result:
    """Small-signal S and noise, and with a drive the large-signal figures, at each of the frequencies.

    The device sees `source` and `load` (Γ against 50 Ω) at the fundamental, and 50 Ω at every harmonic.
    """
    scenario = as_scenario(scenario)
    gammas = as_reflection(source, "source"), as_reflection(load, "load")
    device = load_device(scenario)
    model: Any = device.model
    if model is None:
        raise InputError("There is no device file to simulate.", scenario.path, "device.file")
    request, notes = middle_bias(scenario, device)
    drive, drive_notes = middle_drive(scenario)
    warnings = list(device.warnings)
    resting = bias = None
    if request is not None:
        resting = operating_point(model, request, scenario)
        bias = Bias(*resting.supply_v, *np.abs(resting.current_a)[::-1])
        warnings += [
            f"Between 50 Ω ports the device oscillates near {format_quantity(mode.frequency_hz, 'Hz')}."
            for mode in model.unstable_modes(resting, matched)[:1]
        ]
    points = []
    for hertz in scenario.frequencies_hz:
        s = model.s(resting, hertz, pure_delay=True)  # as SPICE's AC analysis has it
        figures = _small_signal(model, resting, hertz, s, *gammas)
        where = format_quantity(hertz, "Hz")
        ports = (twoport.gamma_in(s, gammas[1]), twoport.gamma_out(s, gammas[0]))
        if max(map(abs, ports)) >= 1:
            warnings.append(f"At {where} a port reflects more than it gets: the device may oscillate here.")
        if drive is not None:
            incident = math.sqrt(from_dbm(drive) * (1 - abs(gammas[0]) ** 2))
            state = model.drive(resting, hertz, at_fundamental(hertz, *gammas), incident)
            linear_db = float(db(twoport.transducer_gain(model.s(resting, hertz), *gammas)))
            figures |= _large_signal(state, drive, linear_db, resting is not None)
            if state.too_few_harmonics:
                warnings.append(f"At {where} the drive needs more harmonics than were solved for.")
        points.append(point_object(hertz, figures, *gammas, s, scenario.measurement.z0))
    data = {"name": scenario.name, "simulated": True, "z0_ohm": scenario.measurement.z0}
    return Result(
        data
        | {"bias": bias_object(bias), "points": points, "notes": notes + drive_notes, "warnings": warnings}
    )


def operating_point(stage: Stage, request: BiasRequest, scenario: Scenario) -> Any:
    feed = scenario.device.input_feed_ohm
    try:
        if request.quiescent_current_a is not None:
            return stage.bias_for_current(request.quiescent_current_a, request.output_voltage_v, feed)
        assert request.input_voltage_v is not None
        return stage.bias(request.input_voltage_v, request.output_voltage_v, feed)
    except SolveError as error:
        raise InputError(f"The device has no such bias. {error}", scenario.path, "search") from None


def _small_signal(
    model: Any, resting: Any, hertz: float, s: Any, source: complex, load: complex
) -> dict[str, Any]:
    gain = float(db(twoport.transducer_gain(s, source, load)))
    figures = {"gain_db": gain, "small_signal_gain_db": gain, "stability_mu": float(twoport.mu(s))}
    try:
        figures["noise_figure_db"] = float(db(noise_factor(model.noise(resting, hertz), source)))
    except InputError:  # a Touchstone file with no noise data here; a spec that needs it was refused already
        return figures
    return figures


def _large_signal(state: Any, drive_dbm: float, small_signal_gain_db: float, biased: bool) -> dict[str, Any]:
    output_dbm = float(dbm(state.output_power_w))
    figures = {
        "drive_dbm": drive_dbm,
        "output_power_dbm": output_dbm,
        "gain_db": output_dbm - drive_dbm,
        "input_reflection": complex(state.b[1, 0] / state.a[1, 0]),
    }
    if biased:
        figures |= {
            "compression_db": small_signal_gain_db - (output_dbm - drive_dbm),
            "harmonics_dbc": float(db(state.harmonic_power_w[2:].max() / state.output_power_w)),
            "efficiency_pct": 100 * (state.output_power_w - from_dbm(drive_dbm)) / state.dc_power_w,
            "dc_efficiency_pct": 100 * state.output_power_w / state.dc_power_w,
            "output_current_a": abs(state.current_a[1]),
            "peak_output_voltage_v": state.peak_output_v,
        }
    return figures
