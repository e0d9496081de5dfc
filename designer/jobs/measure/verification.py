"""A bench against air lines, whose S follows from their dimensions."""

import cmath
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from designer.jobs.measure.common import (
    as_method,
    check_accepted,
    check_mismatches,
    check_reach,
    check_vector,
    heading,
)
from designer.jobs.session import never, open_session
from designer.progress import Event, Progress, silent
from designer.runs.result import Result
from designer.scenario.load import as_scenario
from designer.scenario.model import Scenario
from instrument.analyzer.calibration.air_lines import LINES, AirLine
from instrument.analyzer.rigs.choice import rig_class
from instrument.analyzer.sparameters.extraction import magnitude_and_phase_errors
from instrument.errors import InputError
from instrument.interface.bench import Operator
from instrument.interface.readings import SMALL_SIGNAL, Method, Setting, SMeasurement

LIMITS = {"magnitude_pct": 8.0, "phase_deg": 7.0}  # the paper's
# An error beyond this many 95 % radii is no chance. A real line's loss is allowed for, and not calculated.
_RADII, _LOSS = 2.0, 0.003
_SOURCE, _LOAD = cmath.rect(1, 2.0), cmath.rect(1, -0.7)


def verify(
    scenario: Scenario | str | Path,
    *,
    method: str = "adequate",
    mismatches: Sequence[float] | None = None,
    length_m: float = 0.05,
    bench: str | Path | None = None,
    seed: int = 0,
    calibration: str | Path | None = None,
    progress: Progress = silent,
    operator: Operator | None = None,
    stop: Callable[[], bool] = never,
) -> Result:
    """Measure uniform and tapered air lines of `length_m` at the scenario's frequencies, with no device.

    Both tuners stand at each of `mismatches`: 0 and 0.8, or 0 alone for a method that needs matched sides.
    A line passes within the paper's limits and twice its own stated uncertainty.
    """
    scenario, chosen = as_scenario(scenario), as_method(method)
    if mismatches is None:
        mismatches = (0.0,) if chosen in (Method.CLASSICAL, Method.TWO_SIGNAL) else (0.0, 0.8)
    check_mismatches(list(mismatches))
    if not 0 < length_m < 10:
        raise InputError("An air line's length must be over 0 and under 10 m.", place="length")
    settings = [
        Setting(hertz, None, SMALL_SIGNAL, size * _SOURCE, size * _LOAD)
        for hertz in scenario.frequencies_hz
        for size in mismatches
    ]
    rows = []
    with open_session(scenario, bench, seed, progress, operator, stop, calibration) as session:
        check_vector(session, "Verification")
        for line in LINES:
            connection = line.connection(length_m)
            rig = rig_class(session.guard.info)(
                session.guard, session.calibration, scenario.measurement, connection=connection
            )
            for setting in settings:
                check_reach(rig, setting.frequency_hz, setting.source, setting.load)
            progress(Event("measure", f"Measuring the {line.name} line"))
            rows += [_row(line, length_m, measured) for measured in rig.measure_all(settings, chosen)]
    notes = [
        "The lines lie between the coaxial planes, so this does not check the fixture or absolute power."
    ]
    passed = all(row["passed"] for row in rows)
    verdict = {"method": chosen, "length_m": length_m, "passed": passed, "limits": LIMITS, "rows": rows}
    return Result(heading(session, []) | verdict | {"notes": notes})


def _row(line: AirLine, length_m: float, measured: SMeasurement) -> dict[str, Any]:
    check_accepted(measured.reading)
    setting = measured.reading.setting
    expected = line.s(length_m, setting.frequency_hz)
    magnitude, phase = (float(each.max()) for each in magnitude_and_phase_errors(measured.s, expected))
    misses = np.abs(measured.s - expected)
    within_limits = 100 * magnitude <= LIMITS["magnitude_pct"] and math.degrees(phase) <= LIMITS["phase_deg"]
    return {
        "line": line.name,
        "frequency_hz": setting.frequency_hz,
        "mismatch": round(abs(setting.source), 9),
        "s": measured.s,
        "expected_s": expected,
        "uncertainty": measured.s_uncertainty,
        "magnitude_error_pct": 100 * magnitude,
        "phase_error_deg": math.degrees(phase),
        "within_uncertainty": bool((misses <= measured.s_uncertainty).all()),
        "passed": within_limits and bool((misses <= _RADII * measured.s_uncertainty + _LOSS).all()),
    }
