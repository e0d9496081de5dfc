"""A finished amplifier's third-order intercept and 1 dB compression point. Neither depends on its drive."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from designer.analysis.driven import waveforms
from designer.analysis.figures import Figures
from designer.analysis.rest import Rest
from designer.circuit.small_signal import squared
from designer.engine.solvers.driven import solve_driven
from designer.engine.solvers.periodic_state import Surroundings
from designer.engine.solvers.reduced_circuit import VOLTS_PER_ROOT_WATT
from designer.engine.solvers.volterra import TwoTones, mixing_hz, two_tones
from designer.engine.state import SteadyState
from designer.engine.terminations import matched
from designer.scenario.figures import COMPRESSION_POINTS, INTERCEPTS
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, dbm, from_dbm
from instrument.errors import SolveError

_OFF_A = 1e-5  # with less at rest, a stage has no small-signal gain to refer to
_FIRST_SHARE = 0.03  # of the DC power at rest: an output that is still short of compression (heuristic)
_LONGEST_STEP_DB, _CLOSE_DB, _NUDGE_DB, _MOST_SOLVES = 4.0, 0.03, 1e-3, 24


def conducts(rest: Rest) -> bool:
    return rest.context.has_card and bool(rest.figures["quiescent_current_a"][0].min() > _OFF_A)


def intermodulation(rest: Rest, hertz: Reals) -> TwoTones:
    response = rest.network.responses(mixing_hz(hertz, rest.context.scenario.tone_spacing_hz), rest.values)
    return two_tones(rest.network.nonlinear, rest.all_controls, response)


class Linearity:
    """`figures` lacks whatever could not be found."""

    def __init__(
        self, rest: Rest, hertz: Reals, s21: Complexes, names: Collection[str], warm: "Linearity | None"
    ) -> None:
        """`s21` is the small-signal one, by row and frequency. `names` are the spec lines to serve."""
        self._rest, self._hertz = rest, hertz
        self._points: list[tuple[float, SteadyState]] = []
        self.figures: Figures = {}
        if not conducts(rest):
            return
        if warm is not None and warm._rest is rest and np.array_equal(warm._hertz, hertz):
            self._points, self.figures = warm._points, warm.figures
            return
        if not INTERCEPTS.isdisjoint(names):
            self.figures |= intermodulation(rest, hertz).figures()
        if not COMPRESSION_POINTS.isdisjoint(names):
            with suppress(SolveError):
                self._compress(db(squared(s21)), warm)

    def _compress(self, gain_db: Reals, warm: "Linearity | None") -> None:
        """Each search starts from the output that its nearest neighbour found."""
        rest, columns = self._rest, []
        resting_w = np.abs(rest.pin_v[0, :, 1] * rest.pin_a[0, :, 1]).max()
        start: tuple[float, SteadyState | None] = float(dbm(_FIRST_SHARE * resting_w)), None
        for hertz, own_db in zip(self._hertz.tolist(), gain_db.T, strict=True):
            if warm is not None and len(warm._points) == len(warm._hertz):
                start = warm._points[np.abs(warm._hertz - hertz).argmin()]
            drives_dbm, state = _compression_point(rest, hertz, own_db, start[0] - own_db[0], start[1])
            self._points.append(start := (float(drives_dbm[0] + own_db[0]), state))
            columns.append(drives_dbm)
        found = np.stack(columns, axis=1)
        self.figures |= {"input_p1db_dbm": found, "output_p1db_dbm": found + gain_db - 1}


def _compression_point(
    rest: Rest, hertz: float, gain_db: Reals, drive_dbm: float, state: SteadyState | None
) -> tuple[Reals, SteadyState]:
    """The drive for each row, by Newton's method within a bracket. One more row gives the slope in drive."""
    around, (low, high) = Surroundings(rest.network, rest.point, matched), (-np.inf, np.inf)

    def compression_db(state: SteadyState, rows: list[int]) -> tuple[Reals, float]:
        drives = drive_dbm + _NUDGE_DB * (np.arange(len(rows) + 1) == len(rows))
        incident = np.sqrt(from_dbm(drives)) * VOLTS_PER_ROOT_WATT / 2
        waves = waveforms(rest, state, rest.values[[*rows, 0]], incident).waves[:, 1, 1]
        found = gain_db[[*rows, 0]] - db(squared(waves / incident))
        return found[:-1], float(found[-1] - found[0]) / _NUDGE_DB

    for _ in range(_MOST_SOLVES):
        state = solve_driven(around, hertz, (float(np.sqrt(from_dbm(drive_dbm))), 0), state, None)
        (drop_db,), slope = compression_db(state, [0])
        if slope > 0 and abs(drop_db - 1) < _CLOSE_DB * min(1.0, 4 * slope):
            drops = compression_db(state, list(range(len(gain_db))))[0] if len(gain_db) > 1 else drop_db
            return np.atleast_1d(drive_dbm + (1 - drops) / slope), state
        low, high = (drive_dbm, high) if drop_db < 1 else (low, drive_dbm)
        # Compression grows about as a power of the drive's watts, and so its logarithm is the straighter.
        step = -np.log(drop_db) * drop_db / slope if min(drop_db, slope) > 0 else np.inf * (1 - drop_db)
        drive_dbm += float(np.clip(step, -2 * _LONGEST_STEP_DB, _LONGEST_STEP_DB))
        if not low < drive_dbm < high:
            drive_dbm = (low + high) / 2
    raise SolveError("the gain does not pass smoothly through 1 dB of compression")
