"""The methods side by side on one device, as mismatch and drive grow."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from designer.jobs.default_point import middle_bias
from designer.jobs.measure.common import check_accepted, check_mismatches, check_reach, check_vector, heading
from designer.jobs.session import never, open_session
from designer.progress import Event, Progress, silent
from designer.runs.points import bias_object
from designer.runs.result import Result
from designer.scenario.load import as_scenario
from designer.scenario.model import Scenario
from designer.topologies.supply import within_supply
from instrument.analyzer.sparameters.extraction import distance, scales
from instrument.common.arrays import Complexes
from instrument.common.quantities import format_quantity
from instrument.common.units import db
from instrument.errors import InputError
from instrument.interface.bench import Operator
from instrument.interface.readings import METHODS, SMALL_SIGNAL, Method, Setting, SMeasurement
from instrument.rf.twoport import gamma_in, gamma_out, transducer_gain

PATCHED = "patched two-signal"
_UNDER_THE_TOP_DB = (30.0, 20.0, 10.0, 5.0, 0.0)
_DIRECTIONS = np.exp(2j * np.pi * np.arange(24) / 24)


def compare_methods(
    scenario: Scenario | str | Path,
    *,
    mismatches: Sequence[float] = (0.0, 0.2, 0.4, 0.6, 0.8),
    drives_dbm: Sequence[float] | None = None,
    bench: str | Path | None = None,
    seed: int = 0,
    calibration: str | Path | None = None,
    progress: Progress = silent,
    operator: Operator | None = None,
    stop: Callable[[], bool] = never,
) -> Result:
    """Every method at small signal with both tuners at each |Γ|, then in 50 Ω at each drive.

    The drives rise to the top of the scenario's range unless they are given. Each row holds a method's
    distance from the adequate S, and how well its S gives back the power meter's gain. S is in 50 Ω.
    """
    scenario = within_supply(as_scenario(scenario))
    check_mismatches(list(mismatches))
    if drives_dbm is None:
        span = scenario.search.drive_dbm
        drives_dbm = [span.max - under for under in _UNDER_THE_TOP_DB] if span else []
    if not np.isfinite(drives_dbm).all():
        raise InputError("Each drive must be a number of dBm.", place="drives")
    hertz = scenario.frequencies_hz[len(scenario.frequencies_hz) // 2]
    with open_session(scenario, bench, seed, progress, operator, stop, calibration) as session:
        check_vector(session, "Comparing the methods", two_signals=True)
        request, notes = middle_bias(scenario, session.device)
        matched = Setting(hertz, request, SMALL_SIGNAL, 0j, 0j)
        first = session.rig.small_signal(matched)
        check_accepted(first.reading)
        source, load = _calm_directions(first.s, max(mismatches))
        check_reach(session.rig, hertz, max(mismatches) * source, max(mismatches) * load)
        steps = [("mismatch", replace(matched, source=x * source, load=x * load)) for x in sorted(mismatches)]
        steps += [("drive", replace(matched, drive_dbm=drive)) for drive in sorted(drives_dbm)]
        progress(Event("measure", f"Measuring {len(steps)} states by {len(METHODS)} methods"))
        found = iter(session.rig.measure_each([(each, method) for _, each in steps for method in METHODS]))

    rows = [row for step in steps for row in _rows(*step, {method: next(found) for method in METHODS})]
    angles = " and the load at ".join(f"{np.degrees(np.angle(each)):.0f}°" for each in (source, load))
    notes.append(f"At {format_quantity(hertz, 'Hz')}, with the source at {angles}, far from oscillation.")
    compared = {"frequency_hz": hertz, "bias": bias_object(first.reading.bias), "rows": rows, "notes": notes}
    return Result(heading(session, list(session.device.warnings)) | compared)


def _calm_directions(s: Complexes, size: float) -> tuple[complex, complex]:
    """The angles at which this mismatch leaves the other port reflecting least."""
    source = _DIRECTIONS[np.argmin(np.abs(gamma_out(s, size * _DIRECTIONS)))]
    return complex(source), complex(_DIRECTIONS[np.argmin(np.abs(gamma_in(s, size * _DIRECTIONS)))])


def _rows(sweep: str, setting: Setting, found: dict[Method, SMeasurement]) -> Iterator[dict[str, Any]]:
    reference = found[Method.ADEQUATE]
    figures = reference.reading.figures
    state = {
        "sweep": sweep,
        "mismatch": round(abs(setting.source), 9),
        "drive_dbm": setting.drive_dbm if sweep == "drive" else figures.get("drive_dbm"),
        "compression_db": figures.get("compression_db"),
    }
    for method, measured in found.items():
        answers = [(str(method), measured.s)]
        if method is Method.TWO_SIGNAL:
            answers.append((PATCHED, measured.s if measured.patched_s is None else measured.patched_s))
        refusal = next((each.reading.detail for each in (measured, reference) if each.reading.rejected), None)
        for name, s in answers:
            row = state | {
                "method": name,
                "error_pct": None,
                "gain_error_db": None,
                "s": None,
                "refused": refusal,
            }
            if refusal is None:
                own = float((measured.s_uncertainty / scales(s)).max())
                gain_db = db(transducer_gain(s, measured.source, measured.load))
                row["error_pct"] = 100 * (own if measured is reference else distance(s, reference.s))
                row |= {"gain_error_db": gain_db - measured.reading.figures["gain_db"], "s": s}
            yield row
