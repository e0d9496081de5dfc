"""Raises the drive in steps that each stay inside the device's limits, going by the steps before.

A supply's current rises in proportion to the drive's power at first, and more slowly after that. So a
straight line against power, through the last two steps, overrates the next. Once the rise for each decibel
has begun to fall, a line against decibels does. The allowances for the rest are heuristic.
"""

from collections.abc import Callable, Mapping

import numpy as np

from instrument.common.arrays import Reals
from instrument.common.units import from_db

Shares = Mapping[str, float]  # of each limit, by its name

START_UNDER_DB = 20.0
_STEEPER, _SHARE_PER_DB = 1.4, 0.012  # a slope may grow so much, and a level share may start to rise so
_STEPS_DB = np.geomspace(0.1, 8.0, 44)
_MOST_SHARE, _NEAR_SHARE = 0.997, 0.9
_FLATTER = 0.6  # a slope may fall so much: a drive that breaks a limit even then is not pursued


def ramp(
    shares_at: Callable[[float], Shares], resting: Shares, start_dbm: float, end_dbm: float
) -> tuple[float, str | None]:
    """The drive that is safe to apply, and the limit that kept it under `end_dbm`, if one did."""
    level_dbm, before, step_db = start_dbm, resting, np.inf
    last_per_db: Reals | float = -np.inf
    while True:
        now = shares_at(level_dbm)
        names = [name for name in now if name in before]
        if not names:
            return end_dbm, None
        share, rise = (np.array([now[name] - past * before[name] for name in names]) for past in (0, 1))
        left_db = end_dbm - level_dbm
        steps_db = np.minimum(_STEPS_DB, left_db)[:, None]
        by_power = (from_db(steps_db) - 1) / (1 - from_db(-step_db))
        onward = np.where(rise / step_db < last_per_db, steps_db / step_db, by_power)
        forecast = share * (1 + _SHARE_PER_DB * steps_db) + _STEEPER * np.maximum(rise, 0) * onward
        last_per_db = rise / step_db
        safe_db = steps_db[forecast.max(1) < _MOST_SHARE]
        hopeless = (share > _NEAR_SHARE) & (share + _FLATTER * rise * min(left_db / step_db, 2) > 1)
        if not safe_db.size or hopeless.any():
            return level_dbm, names[int(np.argmax(forecast[0] + hopeless))]
        if (step_db := float(safe_db[-1, 0])) == left_db:
            return end_dbm, None
        level_dbm, before = level_dbm + step_db, now
