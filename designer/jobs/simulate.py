"""The device alone, between ideal bias tees, with no bench and no instrument errors."""

import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from designer.device.figures import broken_at_rest, broken_limits, driven_figures, harmonics_dbc
from designer.device.linearity import linearity_figures
from designer.device.load import load_device
from designer.engine.stage import Stage
from designer.engine.terminations import at_fundamental, matched
from designer.jobs.default_point import as_harmonics, as_reflection, middle_bias, middle_drive
from designer.runs.points import bias_object, point_object
from designer.runs.result import Result
from designer.scenario.load import as_scenario
from designer.scenario.model import Scenario
from instrument.common.quantities import format_quantity
from instrument.common.units import Z0, db, from_dbm, impedance, reflection
from instrument.errors import InputError, SolveError, advised
from instrument.interface.readings import Bias, BiasRequest
from instrument.rf import twoport
from instrument.rf.noise import noise_factor


@advised()
def simulate(
    scenario: Scenario | str | Path,
    *,
    source: complex | str | None = None,
    load: complex | str | None = None,
    harmonics: Mapping[str, complex | str | None] | None = None,
) -> Result:
    """Small-signal S and noise, and with a drive the large-signal figures, at each of the frequencies.

    The device sees `source` and `load` (Γ against 50 Ω) at the fundamental, and 50 Ω at every harmonic
    but those that `harmonics` gives: "source2", "source3", "load2" and "load3".
    """
    scenario = as_scenario(scenario)
    gammas = as_reflection(source, "source"), as_reflection(load, "load")
    given, device = as_harmonics(harmonics), load_device(scenario)
    model: Any = device.model
    if model is None:
        raise InputError("There is no device file to simulate.", scenario.path, "device.file")
    if given and device.bias_plan is None:
        raise InputError("Measured data has no harmonics to terminate.", scenario.path, "device.file")
    request, notes = middle_bias(scenario, device)
    drive, drive_notes = middle_drive(scenario)
    warnings = list(device.warnings)
    resting = bias = None
    if request is not None:
        resting = operating_point(model, request, scenario)
        bias = Bias(*resting.supply_v, *np.abs(resting.current_a)[::-1])
        warnings += [f"At rest: {each}" for each in broken_at_rest(scenario.limits, bias).values()]
        warnings += [
            f"Between 50 Ω ports the device oscillates near {format_quantity(mode.frequency_hz, 'Hz')}."
            for mode in model.unstable_modes(resting, matched)[:1]
        ]
    points, z0 = [], scenario.measurement.z0
    for hertz in scenario.frequencies_hz:
        s = model.s(resting, hertz, pure_delay=True)  # as SPICE's AC analysis has it
        figures = _small_signal(model, resting, hertz, s, *gammas)
        where = format_quantity(hertz, "Hz")
        ports = (twoport.gamma_in(s, gammas[1]), twoport.gamma_out(s, gammas[0]))
        if max(map(abs, ports)) >= 1:
            warnings.append(f"At {where} a port reflects more than it gets: the device may oscillate here.")
        terminations = at_fundamental(hertz, *gammas, given)
        if resting is not None and scenario.kind == "amplifier" and abs(gammas[0] * ports[0]) < 1:
            keys = {"oip3_dbm", *(line.figure.key for line in scenario.spec)}
            figures |= linearity_figures(model, resting, hertz, scenario.tone_spacing_hz, terminations, keys)
        if drive is not None:
            incident = math.sqrt(from_dbm(drive) * (1 - abs(gammas[0]) ** 2))
            state = model.drive(resting, hertz, terminations, incident)
            figures |= driven_figures(state, drive, resting is not None)
            figures["input_reflection"] = _normalised(complex(state.b[1, 0] / state.a[1, 0]), z0)
            if resting is not None:
                linear_db = float(db(twoport.transducer_gain(model.s(resting, hertz), *gammas)))
                figures["compression_db"] = linear_db - figures["gain_db"]
                figures["harmonics_dbc"] = harmonics_dbc(state)
            warnings += [f"At {where}: {each}" for each in broken_limits(scenario.limits, figures).values()]
            if state.too_few_harmonics:
                warnings.append(f"At {where} the drive needs more harmonics than were solved for.")
        points.append(point_object(hertz, figures, *gammas, s, z0))
    data = {"name": scenario.name, "simulated": True, "z0_ohm": z0}
    notes += harmonic_notes(given) + drive_notes + normalisation_notes(z0)
    return Result(data | {"bias": bias_object(bias), "points": points, "notes": notes, "warnings": warnings})


def harmonic_notes(given: Mapping[str, complex]) -> list[str]:
    return [
        f"At harmonic {name[-1]} the {name[:-1]} has Γ = {abs(gamma):.3f} ∠ {np.angle(gamma, deg=True):.1f}°."
        for name, gamma in given.items()
    ]


def normalisation_notes(z0: float) -> list[str]:
    return [f"A typed Γ is against {Z0:g} Ω. Every Γ and S in the result is against {z0:g} Ω."] * (z0 != Z0)


def _normalised(gamma: complex, z0: float) -> complex:
    return gamma if z0 == Z0 else complex(reflection(impedance(gamma), z0))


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
    with suppress(InputError):  # a Touchstone file with no noise data here
        figures["noise_figure_db"] = float(db(noise_factor(model.noise(resting, hertz), source)))
    return figures
