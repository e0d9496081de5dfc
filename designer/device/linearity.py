"""The compression point of anything that can be driven, and the linearity of a device alone."""

from collections.abc import Callable, Collection
from contextlib import suppress

import numpy as np

from designer.engine.solvers.dc import OperatingPoint
from designer.engine.stage import Stage
from designer.engine.state import SteadyState
from designer.engine.terminations import Terminations
from instrument.common.units import db, dbm, from_dbm
from instrument.errors import SolveError
from instrument.interface.linearity import OFF_A

FIRST_SHARE = 0.03  # of the DC power at rest: an output that is still short of compression (heuristic)
_FAR_UNDER_DC_DB = 35.0  # heuristic: no passive load takes an OIP3 so low
_LONGEST_STEP_DB, _CLOSE_DB, _NUDGE_DB, _MOST_SOLVES = 4.0, 0.03, 0.05, 24


def is_artefact(oip3_dbm: float, resting_w: float) -> bool:
    """Some cards make a capacitor of a FET that rests on its threshold, and so rectifies even microvolts.

    The limit for weak tones then says nothing of any tones that could be measured.
    """
    return oip3_dbm < float(dbm(resting_w)) - _FAR_UNDER_DC_DB


def compression_point(compression: Callable[[float], tuple[float, float]], drive_dbm: float) -> float:
    """The drive for 1 dB, by Newton's method within a bracket. `compression` gives its value and slope."""
    low, high = -np.inf, np.inf
    for _ in range(_MOST_SOLVES):
        drop_db, slope = compression(drive_dbm)
        if slope > 0 and abs(drop_db - 1) < _CLOSE_DB * min(1.0, 4 * slope):
            return drive_dbm + (1 - drop_db) / slope
        low, high = (drive_dbm, high) if drop_db < 1 else (low, drive_dbm)
        # Compression grows about as a power of the drive's watts, and so its logarithm is the straighter.
        step = -np.log(drop_db) * drop_db / slope if min(drop_db, slope) > 0 else np.inf * (1 - drop_db)
        drive_dbm += float(np.clip(step, -2 * _LONGEST_STEP_DB, _LONGEST_STEP_DB))
        if not low < drive_dbm < high:
            drive_dbm = (low + high) / 2
    raise SolveError("the gain does not pass smoothly through 1 dB of compression")


def linearity_figures(
    stage: Stage,
    point: OperatingPoint,
    hertz: float,
    spacing_hz: float,
    terminations: Terminations,
    keys: Collection[str],
) -> dict[str, float]:
    """Each pair of figures of which one is among `keys`, as far as it can be found."""
    if abs(point.current_a[1]) < OFF_A:
        return {}
    source_db, load_db = (float(db(1 - abs(each[0]) ** 2)) for each in terminations(np.array([hertz])))
    found, resting_w = {}, abs(point.current_a[1] * point.supply_v[1])
    if "oip3_dbm" in keys or "iip3_dbm" in keys:
        tones = stage.two_tones(point, hertz, spacing_hz, terminations)
        found = {key: value.item() for key, value in tones.figures(-source_db, load_db).items()}
        found = {} if is_artefact(found["oip3_dbm"], resting_w) else found
    last: SteadyState | None = None

    def gain_db(drive_dbm: float) -> float:
        nonlocal last
        last = stage.drive(point, hertz, terminations, np.sqrt(from_dbm(drive_dbm + source_db)), warm=last)
        return float(dbm(last.output_power_w)) - drive_dbm

    def compression(drive_dbm: float) -> tuple[float, float]:
        below, above = gain_db(drive_dbm - _NUDGE_DB), gain_db(drive_dbm + _NUDGE_DB)
        return linear_db - (below + above) / 2, (below - above) / (2 * _NUDGE_DB)

    if "output_p1db_dbm" in keys or "input_p1db_dbm" in keys:
        with suppress(SolveError):
            linear_db = gain_db(-90.0)
            start_dbm = float(dbm(FIRST_SHARE * resting_w)) - linear_db
            drive_dbm = compression_point(compression, start_dbm)
            found |= {"input_p1db_dbm": drive_dbm, "output_p1db_dbm": drive_dbm + linear_db - 1}
    return found
