"""S in one state of bias, drive and tuners."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from designer.jobs.default_point import as_reflection, middle_bias, middle_drive
from designer.jobs.measure.common import as_method, check_accepted, check_reach, check_vector, heading
from designer.jobs.session import never, open_session
from designer.jobs.simulate import normalisation_notes
from designer.progress import Event, Progress, silent
from designer.runs.points import bias_object, measured_point
from designer.runs.result import Result
from designer.scenario.load import as_scenario
from designer.scenario.model import Scenario
from designer.topologies.supply import within_supply
from instrument.analyzer.rigs.vector import CalibratedRig
from instrument.common.quantities import format_quantity
from instrument.interface.bench import Operator
from instrument.interface.readings import SMALL_SIGNAL, Setting


def measure(
    scenario: Scenario | str | Path,
    *,
    method: str = "adequate",
    source: complex | str | None = None,
    load: complex | str | None = None,
    bench: str | Path | None = None,
    seed: int = 0,
    calibration: str | Path | None = None,
    progress: Progress = silent,
    operator: Operator | None = None,
    stop: Callable[[], bool] = never,
) -> Result:
    """Tune to `source` and `load` (Γ against 50 Ω at the device's planes), and measure S at each frequency.

    `method` is "classical", "two-signal", "modified" or "adequate". A scenario with no drive is
    measured at small signal, or in its oscillation if it is an oscillator that runs between these loads.
    """
    scenario, chosen = within_supply(as_scenario(scenario)), as_method(method)
    gammas = as_reflection(source, "source"), as_reflection(load, "load")
    with open_session(scenario, bench, seed, progress, operator, stop, calibration) as session:
        check_vector(session, "Measuring S")
        request, notes = middle_bias(scenario, session.device)
        drive, drive_notes = middle_drive(session.scenario)
        notes += drive_notes
        settings = [Setting(hertz, request, drive, *gammas) for hertz in scenario.frequencies_hz]
        for setting in settings:
            check_reach(session.rig, setting.frequency_hz, *gammas)
        if drive is None and not (scenario.kind == "oscillator" and _runs(session.rig, settings[0], notes)):
            settings = [replace(setting, drive_dbm=SMALL_SIGNAL) for setting in settings]
            notes.append("There is no drive, so one is chosen that leaves the device linear.")
        progress(Event("measure", f"Measuring S by the {chosen} method"))
        found = session.rig.measure_all(settings, chosen)

    warnings, z0 = list(session.device.warnings), scenario.measurement.z0
    for each in found:
        check_accepted(each.reading)
        where = f"{format_quantity(each.reading.setting.frequency_hz, 'Hz')}: " if len(found) > 1 else ""
        warnings += [where + warning for warning in each.warnings]
    points = [measured_point(each, z0) for each in found]
    measured = {
        "z0_ohm": z0,
        "method": found[0].method,
        "bias": bias_object(found[0].reading.bias),
        "points": points,
    }
    return Result(heading(session, warnings) | measured | {"notes": notes + normalisation_notes(z0)})


def _runs(rig: CalibratedRig, setting: Setting, notes: list[str]) -> bool:
    reading = rig.read(setting)
    check_accepted(reading)
    if reading.oscillation_hz is None:
        notes.append("The device does not oscillate between this source and load.")
    return "output_power_dbm" in reading.figures
