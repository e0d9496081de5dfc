"""Compression, AM-PM and the 1 dB point of a drive sweep."""

from collections.abc import Sequence

import numpy as np

from instrument.common.arrays import Reals
from instrument.interface.readings import Reading

_LINEAR_POINTS = 3  # averaged against meter noise
_LINEAR_DB = 0.15


def _delivered(reading: Reading) -> complex:
    """The output wave over the source's, which is what an amplifier built on these targets would show."""
    if reading.rejected or reading.transmission is None or reading.input_reflection is None:
        return complex(np.nan)
    return reading.transmission / (1 - reading.source * reading.input_reflection)


def analyse(readings: Sequence[Reading]) -> tuple[dict[str, Reals], dict[str, float], list[str]]:
    """Columns, summary and notes, for readings in order of rising drive."""
    drive = np.array([r.setting.drive_dbm for r in readings], dtype=float)
    gain = np.array([np.nan if r.rejected else r.figures["gain_db"] for r in readings])
    valid = np.flatnonzero(np.isfinite(gain))
    if len(valid) < 2:
        return {}, {}, ["Too few drive levels gave a reading to tell the compression."]
    lowest = valid[:_LINEAR_POINTS]
    lowest = lowest[(drive[lowest] <= drive[lowest[0]] + 2.5) | (lowest == lowest[0])]
    linear_gain = float(gain[lowest].mean())
    waves = np.array([_delivered(reading) for reading in readings])
    phase = np.full(len(readings), np.nan)
    phase[valid] = np.degrees(np.unwrap(np.angle(waves[valid] / waves[lowest].mean())))
    compression = linear_gain - gain
    summary, notes = {"linear_gain_db": linear_gain}, []
    if abs(compression[valid[min(_LINEAR_POINTS, len(valid) - 1)]]) > _LINEAR_DB:
        notes.append("The gain moves even at the lowest drives: lower search.drive for a true linear gain.")
    past = np.flatnonzero(compression[valid] >= 1)
    if len(past) and past[0] > 0:
        pair = valid[past[0] - 1 : past[0] + 1]
        level = float(np.interp(1, compression[pair], drive[pair]))
        summary |= {"p1db_input_dbm": level, "p1db_output_dbm": level + linear_gain - 1}
        summary["am_pm_at_p1db_deg"] = float(np.interp(level, drive[pair], phase[pair]))
    else:
        notes.append(
            "The gain does not fall by 1 dB within search.drive and the limits, so P1dB is not given."
        )
    return {"compression_db": compression, "am_pm_deg": phase}, summary, notes
