"""Small-signal S between the biases where it was measured, by a Gaussian process with a heuristic prior."""

from collections.abc import Sequence

import numpy as np

from designer.search.regression import matern
from designer.search.space import States, TransferCurve, states_of
from instrument.common.arrays import Complexes, Reals
from instrument.interface.readings import SMeasurement

# Until a second bias has been measured, |S21| is taken to grow as these powers of voltage and current.
_GAIN_SLOPES = np.array([0.08, 0.25])
_LENGTHS = np.array([1.6, 1.5])


def _coordinates(states: States) -> Reals:
    return np.log(np.column_stack([states.volts, states.amps]))


class _AtFrequency:
    def __init__(self, s: Complexes, where: Reals) -> None:
        self.where, self._first = where, s[0]
        changes = (s - s[0]).reshape(-1, 4)
        ratio = np.log((s[:, 1, 0] + 1e-9) / (s[0, 1, 0] + 1e-9))
        changes[:, 2] = ratio - (where - where[0]) @ _GAIN_SLOPES
        self._weights = np.linalg.solve(self._covariance(where) + 3e-4 * np.eye(len(s)), changes)

    def _covariance(self, where: Reals) -> Reals:
        new, known = ((x - self.where[0]) / _LENGTHS for x in (where, self.where))
        return 4 + 0.5 * new @ known.T + 0.3 * matern(new, known)

    def s(self, where: Reals) -> Complexes:
        changes = self._covariance(where) @ self._weights
        s = self._first + changes.reshape(-1, 2, 2)
        s[:, 1, 0] = (self._first[1, 0] + 1e-9) * np.exp(
            changes[:, 2] + (where - self.where[0]) @ _GAIN_SLOPES
        )
        return s


class SmallSignal:
    def __init__(self, measured: Sequence[SMeasurement], curve: TransferCurve) -> None:
        states = states_of([m.reading for m in measured], curve)
        s, where = np.array([m.s for m in measured], dtype=complex), _coordinates(states)
        self._at = {
            float(hertz): _AtFrequency(s[states.frequency_hz == hertz], where[states.frequency_hz == hertz])
            for hertz in np.unique(states.frequency_hz)
        }

    def s(self, states: States) -> Complexes:
        s, where = np.empty((len(states.volts), 2, 2), complex), _coordinates(states)
        for hertz, known in self._at.items():
            here = states.frequency_hz == hertz
            if here.any():
                s[here] = known.s(where[here])
        return s

    def distance(self, states: States) -> Reals:
        """How far each bias lies from the nearest one measured, at one frequency."""
        known = self._at[float(states.frequency_hz[0])].where
        return np.linalg.norm((_coordinates(states)[:, None] - known) / _LENGTHS, axis=2).min(1)
