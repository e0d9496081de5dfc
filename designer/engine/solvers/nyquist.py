"""Samples of a terminated two-port's determinant, dense enough to count its turns about zero.

Where the two-port is unconditionally stable, no passive termination can make the determinant turn,
so only the other frequencies are refined. There the grid follows the determinant, the two-port's own
sharp poles, and the skirts that a narrow resonance leaves on the terminations between samples.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from designer.engine.terminations import Terminations, reflections
from instrument.common.arrays import Complexes, Reals
from instrument.errors import SolveError
from instrument.rf.twoport import determinant, mu

_SPLIT = np.linspace(0, 1, 9)
_DEEPEST = 7
_MOST_SAMPLES = 200_000
_FAINTEST_SKIRT = 5e-4
_UNDERSAMPLED = 0.15


@dataclass(frozen=True, eq=False)
class Trace:
    frequencies_hz: Reals
    s: Complexes
    gamma: Complexes  # [frequency, port]
    delta: Complexes
    safe: np.ndarray  # for each interval: the determinant cannot cross the negative real axis in it

    def half_turns(self) -> int:
        """Anticlockwise, from DC to infinity."""
        steps = np.diff(np.angle(self.delta))
        crossings = np.rint(steps[~self.safe] / (2 * np.pi)).sum()
        # A real loop gain above one at the low end is a real pole: the curve starts from ±π.
        first = self.delta[0]
        latched = first.real < 0 and (np.linalg.eigvals(self.s[0] * self.gamma[0]).real > 1).sum() == 1
        return int(-2 * crossings - (np.copysign(1, first.imag) if latched else 0))


class Sampler:
    """The work on one two-port that all terminations share."""

    def __init__(self, s_at: Callable[[Reals], Complexes], grid_hz: Reals, poles: Complexes) -> None:
        """The grid is evenly spaced in log f. `poles` are those that show in S."""
        self._s_at = s_at
        self._poles = poles[(poles.imag > 0) & (np.abs(poles.real) < 0.1 * poles.imag)] / (2 * np.pi)
        s = s_at(grid_hz)
        risky = ~(mu(s) > 1 - 1e-7)
        self._sharp = self._holds_pole(grid_hz[None])[0]
        risky = _widen(risky[1:] | risky[:-1] | self._sharp)
        # Whole blocks, so that callers who cache their terminations meet few different grids.
        count = 32 * (int(np.flatnonzero(risky).max(initial=0)) // 32 + 1)
        self._grid, self._s = grid_hz[: count + 1], s[: count + 1]
        self._risky, self._sharp = risky[:count], self._sharp[:count]
        self._terms = _terms(self._s)
        self._sizes = np.abs(self._terms) * [1, 1, -1]
        self._closer = lru_cache(maxsize=16)(self._look_closer)

    def _look_closer(self, key: bytes) -> tuple[Complexes, Complexes, np.ndarray, np.ndarray]:
        """For split intervals: S, its terms, which pieces hold a pole, and which samples are new."""
        rows = np.frombuffer(key).reshape(-1, len(_SPLIT))
        s, places = self._s_at(rows.ravel()), np.arange(rows.size).reshape(rows.shape)
        return s, _terms(s), self._holds_pole(rows), places[:, 1:-1].ravel()

    def _holds_pole(self, rows_hz: Reals) -> np.ndarray:
        low, high = rows_hz[:, :-1, None], rows_hz[:, 1:, None]
        width = high - low
        near = (low - width < self._poles.imag) & (self._poles.imag < high + width)
        return np.asarray((near & (width > 0.5 * np.abs(self._poles.real))).any(axis=-1))

    def trace(self, terminations: Terminations) -> Trace:
        hertz, gamma = self._grid, _checked(terminations, self._grid)
        delta = _delta(self._terms, gamma)
        rough = _roughness(gamma[None])[0]
        apart = np.concatenate([rough[:4], rough, rough[-4:]])
        skirt = (rough > _FAINTEST_SKIRT) & (rough > 2 * np.maximum(apart[:-8], apart[8:]))
        reach = 1 - _delta(self._sizes, np.abs(gamma)) > 0.8
        blurred = (reach[1:] | reach[:-1]) & (rough > _UNDERSAMPLED)
        split = self._risky & (skirt | blurred | self._sharp | _swings(delta[None])[0])
        if not split.any():
            return Trace(hertz, self._s, gamma, delta, ~self._risky)

        pieces = [(hertz, self._s, gamma, delta)]
        low, high, rough = hertz[:-1][split], hertz[1:][split], rough[split]
        for _ in range(_DEEPEST):
            if len(low) * len(_SPLIT) > _MOST_SAMPLES:
                raise SolveError("the terminations change too fast with frequency to judge stability")
            rows = low[:, None] * (high / low)[:, None] ** _SPLIT
            flat = rows.ravel()
            (s, terms, sharp, inner), gamma = self._closer(flat.tobytes()), _checked(terminations, flat)
            delta = _delta(terms, gamma)
            pieces.append((flat[inner], s[inner], gamma[inner], delta[inner]))
            # A smooth curve looks smoother from closer up. A hidden resonance looks rougher.
            limit = np.clip(rough, _FAINTEST_SKIRT, _UNDERSAMPLED)[:, None]
            rough = _roughness(gamma.reshape(*rows.shape, 2))
            split = (rough > limit) | _swings(delta.reshape(rows.shape)) | sharp
            if not split.any():
                break
            low, high, rough = rows[:, :-1][split], rows[:, 1:][split], rough[split]
        hertz, s, gamma, delta = (np.concatenate(column) for column in zip(*pieces, strict=True))
        order = np.argsort(hertz)
        parent = np.searchsorted(self._grid, hertz[order][:-1], side="right") - 1
        return Trace(hertz[order], s[order], gamma[order], delta[order], ~self._risky[parent])


def _checked(terminations: Terminations, frequencies_hz: Reals) -> Complexes:
    gamma = reflections(terminations, frequencies_hz)
    if not np.isfinite(gamma).all():
        raise SolveError("a termination has no finite value at one of the frequencies")
    return gamma


def _terms(s: Complexes) -> Complexes:
    return np.stack([s[:, 0, 0], s[:, 1, 1], determinant(s)], axis=1)


def _delta(terms: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    return 1 - terms[:, 1] * gamma[:, 1] - gamma[:, 0] * (terms[:, 0] - terms[:, 2] * gamma[:, 1])


def _widen(flags: np.ndarray) -> np.ndarray:
    return np.convolve(flags, np.ones(3))[1:-1] > 0


def _swings(rows: Complexes) -> np.ndarray:
    """For each interval: whether the curve moves far, for its distance from zero."""
    size = np.abs(rows)
    return np.abs(rows[:, 1:] - rows[:, :-1]) > 0.6 * np.minimum(size[:, 1:], size[:, :-1])


def _roughness(rows: Complexes) -> Reals:
    """For each interval of [row, sample, port]: the third difference around it."""
    third = np.abs(rows[:, 3:] - rows[:, :-3] + 3 * (rows[:, 1:-2] - rows[:, 2:-1]))
    worse = np.maximum(third[..., 0], third[..., 1])
    return np.concatenate([worse[:, :1], worse, worse[:, -1:]], axis=1)
