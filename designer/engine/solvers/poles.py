"""A biased stage between 50 Ω ports as poles and residues, which give S anywhere at little cost."""

import numpy as np

from designer.engine.solvers.reduced_circuit import ReducedCircuit, linearise
from instrument.common.arrays import Complexes, Reals
from instrument.errors import SolveError

_SHIFT = 2 * np.pi * 3.3e9  # a point of the right half-plane about which the circuit is expanded
_FASTEST = 2 * np.pi * 1e12  # beyond this, poles come from rounding or from nothing physical
_CHECKS_HZ = np.array([1e6, 3e8, 3e9, 2e10])


class PoleModel:
    def __init__(self, network: ReducedCircuit, slopes: Reals) -> None:
        self._network, self._slopes = network, slopes
        g, c, into, out_of = network.state_space(slopes)
        stores = np.flatnonzero(c.any(axis=0))
        self._shifted = g + _SHIFT * c
        try:
            solved = np.linalg.solve(self._shifted, np.concatenate([into, c[:, stores]], axis=1))
            self._times, vectors = np.linalg.eig(solved[stores, 2:])
        except np.linalg.LinAlgError:
            raise SolveError("the poles of the biased part could not be found") from None
        seen = out_of @ solved
        self._at_shift = (seen[:, :2] - np.eye(2)).ravel()
        try:
            excited = np.linalg.solve(vectors, solved[stores, :2])
        except np.linalg.LinAlgError:
            excited = np.zeros((len(stores), 2))  # the check below turns this down
        self._residues = ((seen[:, 2:] @ vectors).T[:, :, None] * excited[:, None, :]).reshape(-1, 4) + 0j

        finite = np.abs(self._times) > 1 / _FASTEST
        self.poles: Complexes = _SHIFT - 1 / self._times[finite].astype(complex)
        # The size of each pole's largest residue in S.
        self.strengths = np.abs(self._residues[finite]).max(axis=1) * np.abs(_SHIFT - self.poles) ** 2
        # Repeated poles and long lines spoil the expansion, and then the network itself is solved.
        exact = linearise(network.response(_CHECKS_HZ), slopes)[:, :2, :2]
        self._expands = bool((np.abs(self._expanded(_CHECKS_HZ) - exact) < 3e-4 * (1 + np.abs(exact))).all())

    @property
    def growing(self) -> Complexes:
        """The poles in the right half-plane."""
        return self.poles[self.poles.real > 1e3 + 1e-7 * np.abs(self.poles)]

    def _expanded(self, frequencies_hz: Reals) -> Complexes:
        away = (2j * np.pi * frequencies_hz - _SHIFT)[:, None]
        return (self._at_shift - (1 / (1 / away + self._times)) @ self._residues).reshape(-1, 2, 2)

    def s(self, frequencies_hz: Reals) -> Complexes:
        if self._expands:
            return self._expanded(frequencies_hz)
        response = self._network.response(frequencies_hz, keep=len(frequencies_hz) > 200)
        return linearise(response, self._slopes)[:, :2, :2]

    def determinant_over(self, other: "PoleModel", frequencies_hz: Reals) -> Complexes:
        """The ratio of the two circuits' characteristic polynomials."""
        (sign, size), (other_sign, other_size) = (np.linalg.slogdet(m._shifted) for m in (self, other))
        away = (2j * np.pi * frequencies_hz - _SHIFT)[:, None]
        factors = (1 + away * self._times).prod(axis=1) / (1 + away * other._times).prod(axis=1)
        return sign * other_sign * np.exp(size - other_size) * factors
