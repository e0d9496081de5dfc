"""A built board's .s2p, as the fit takes it."""

from pathlib import Path
from typing import Any

import numpy as np

from designer.analysis.context import Context
from designer.analysis.targets import spread_out
from instrument.common.arrays import Complexes, Reals
from instrument.common.quantities import format_quantity
from instrument.errors import InputError
from instrument.rf.touchstone import read_touchstone
from instrument.rf.twoport import renormalise

_BEYOND_THE_BAND = 4.0  # the fit uses the file from the band over this to the band times this
_NEAR_POINTS, _FAR_POINTS, _LEAST_POINTS = 12, 20, 5


def read_board(path: Path, context: Context, port_ohms: float) -> tuple[Reals, Complexes, list[str]]:
    """Some of the file's points, closer together near the band. What was not measured is NaN."""
    data, band, notes = read_touchstone(path, ports=2), context.hertz, []
    if not data.covers(band).all():
        low, high = (format_quantity(each, "Hz") for each in data.frequencies_hz[[0, -1]])
        raise InputError(f"it runs from {low} to {high}, which does not hold the spec's band.", path)
    hertz, known = data.frequencies_hz, context.transistor.band_hz or (0.0, np.inf)

    def within(reach: float, most: int) -> Any:
        rows = np.flatnonzero(
            (hertz >= max(band[0] / reach, known[0])) & (hertz <= min(band[-1] * reach, known[1]))
        )
        return rows[spread_out(len(rows), most)]

    rows = np.union1d(within(1.15, _NEAR_POINTS), within(_BEYOND_THE_BAND, _FAR_POINTS))
    if len(rows) < _LEAST_POINTS:
        raise InputError(
            f"it needs {_LEAST_POINTS} frequencies or more around the band. Sweep an octave.", path
        )
    s = data.s[rows].copy()
    # A one-path analyser writes zeros for S12 and S22, or copies of S21 and S11.
    if not s[:, :, 1].any() or np.allclose(s[:, :, 1], s[:, ::-1, 0]):
        if port_ohms != 50:
            raise InputError(f"S11 and S21 alone cannot be brought to {port_ohms:g} Ω ports.", path)
        s[:, :, 1] = np.nan
        return (
            hertz[rows],
            s,
            ["The file has only S11 and S21, so the output's match is inferred, and less sure."],
        )
    if np.abs(s[:, 0, 1]).max() > max(1.0, np.abs(s[:, 1, 0]).max()):
        s = s[:, ::-1, ::-1]
        notes.append("The ports were swapped: the gain is in S12. The file is read the other way round.")
    return hertz[rows], renormalise(s, 50.0, port_ohms), notes
