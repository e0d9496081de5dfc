"""A finished amplifier's third-order intercept and 1 dB compression point. Neither depends on its drive."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from designer.analysis.driven import waveforms
from designer.analysis.figures import Figures
from designer.analysis.rest import Rest
from designer.circuit.small_signal import squared
from designer.device.linearity import FIRST_SHARE, compression_point, is_artefact
from designer.engine.solvers.driven import solve_driven
from designer.engine.solvers.periodic_state import Surroundings
from designer.engine.solvers.reduced_circuit import VOLTS_PER_ROOT_WATT
from designer.engine.solvers.two_tone import solve_two_tones
from designer.engine.solvers.volterra import TwoTones, mixing_hz, two_tones
from designer.engine.state import SteadyState
from designer.engine.terminations import matched
from designer.scenario.figures import COMPRESSION_POINTS, INTERCEPTS
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, dbm, from_dbm
from instrument.errors import SolveError
from instrument.interface.linearity import OFF_A

_NUDGE_DB = 1e-3
_UNDER_IIP3_DB = (42, 36, 30, 27, 24, 21, 18, 16, 14)  # each tone's drive, in a sweep
_DEEPEST_DB = 0.5  # of compression, where that sweep ends


def conducts(rest: Rest) -> bool:
    return rest.context.has_card and bool(rest.figures["quiescent_current_a"][0].min() > OFF_A)


def _resting_w(rest: Rest) -> float:
    return float(np.abs(rest.pin_v[0, :, 1] * rest.pin_a[0, :, 1]).max())


def intermodulation(rest: Rest, hertz: Reals) -> TwoTones:
    response = rest.network.responses(mixing_hz(hertz, rest.context.scenario.tone_spacing_hz), rest.values)
    return two_tones(rest.network.nonlinear, rest.all_controls, response)


def two_tone_sweep(rest: Rest, hertz: float) -> dict[str, list[float]]:
    """Each sideband against the tones' drive, until they compress or the solver gives up.

    `third_order_dbm` is the worse sideband as its intercept foretells it.
    """
    weak, half_hz = intermodulation(rest, np.array([hertz])), rest.context.scenario.tone_spacing_hz / 2
    iip3_dbm, gain_db = weak.iip3_dbm.ravel(), weak.gain_db.ravel()
    # A product that cancels has an intercept far past what the stage can give.
    top_dbm = min(iip3_dbm.min(), dbm(_resting_w(rest)) + 10 - gain_db.mean())
    around, state, rows = Surroundings(rest.network, rest.point, matched), None, []
    with suppress(SolveError):
        for drive_dbm in (top_dbm - np.array(_UNDER_IIP3_DB)).tolist():
            wave = float(np.sqrt(from_dbm(drive_dbm)))
            state = solve_two_tones(around, (hertz - half_hz, hertz + half_hz), (0, wave, wave, 0), state)
            if state.too_few_lines:
                break
            lower, *tones, upper = dbm(state.output_w).tolist()
            foretold = (3 * drive_dbm + gain_db - 2 * iip3_dbm).max()
            rows.append((drive_dbm, np.mean(tones), lower, upper, foretold))
            if drive_dbm + gain_db.mean() - np.mean(tones) > _DEEPEST_DB:
                break
    names = "drive_dbm", "tone_dbm", "lower_dbm", "upper_dbm", "third_order_dbm"
    return dict(zip(names, np.transpose(rows).tolist(), strict=False))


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
            found = intermodulation(rest, hertz).figures()
            # A line needs a number to be fitted to, and fails on such a one.
            asked = not INTERCEPTS.isdisjoint(rest.context.linearity_lines)
            if asked or not is_artefact(found["oip3_dbm"][0].min(), _resting_w(rest)):
                self.figures |= found
        if not COMPRESSION_POINTS.isdisjoint(names):
            with suppress(SolveError):
                self._compress(db(squared(s21)), warm)

    def _compress(self, gain_db: Reals, warm: "Linearity | None") -> None:
        """Each search starts from the output that its nearest neighbour found."""
        rest, columns = self._rest, []
        start: tuple[float, SteadyState | None] = float(dbm(FIRST_SHARE * _resting_w(rest))), None
        for hertz, own_db in zip(self._hertz.tolist(), gain_db.T, strict=True):
            if warm is not None and len(warm._points) == len(warm._hertz):
                start = warm._points[np.abs(warm._hertz - hertz).argmin()]
            drives_dbm, state = _compression_point(rest, hertz, own_db, start[0] - own_db[0], start[1])
            self._points.append(start := (float(drives_dbm[0] + own_db[0]), state))
            columns.append(drives_dbm)
        found = np.stack(columns, axis=1)
        self.figures |= {"input_p1db_dbm": found, "output_p1db_dbm": found + gain_db - 1}


def _compression_point(
    rest: Rest, hertz: float, gain_db: Reals, start_dbm: float, state: SteadyState | None
) -> tuple[Reals, SteadyState]:
    """The drive for each row. One more row, at a nudged drive, gives the slope."""
    around, last_dbm = Surroundings(rest.network, rest.point, matched), start_dbm

    def drops_db(rows: list[int]) -> tuple[Reals, float]:
        assert state is not None
        drives = last_dbm + _NUDGE_DB * (np.arange(len(rows) + 1) == len(rows))
        incident = np.sqrt(from_dbm(drives)) * VOLTS_PER_ROOT_WATT / 2
        waves = waveforms(rest, state, rest.values[[*rows, 0]], incident).waves[:, 1, 1]
        found = gain_db[[*rows, 0]] - db(squared(waves / incident))
        return found[:-1], float(found[-1] - found[0]) / _NUDGE_DB

    def compression(drive_dbm: float) -> tuple[float, float]:
        nonlocal state, last_dbm
        wave, last_dbm = float(np.sqrt(from_dbm(drive_dbm))), drive_dbm
        state = solve_driven(around, hertz, (wave, 0), state, None)
        drops, slope = drops_db([0])
        return drops.item(), slope

    drives_dbm = np.array([compression_point(compression, start_dbm)])
    assert state is not None
    if len(gain_db) > 1:
        drops, slope = drops_db(list(range(len(gain_db))))
        drives_dbm = last_dbm + (1 - drops) / slope
    return drives_dbm, state
