"""Two-ports held entry by entry, so that one frequency costs plain complex arithmetic.

Every entry is a number, or an array over frequency. Immittances are normalised to 50 Ω.
"""

import cmath
from typing import Any, NamedTuple

import numpy as np

from instrument.common.arrays import Complexes


class TwoPort(NamedTuple):
    s11: Any
    s12: Any
    s21: Any
    s22: Any

    def then(self, other: "TwoPort") -> "TwoPort":
        """The cascade, with `other` on port 2."""
        bounce = 1 / (1 - self.s22 * other.s11)
        return TwoPort(
            self.s11 + self.s12 * self.s21 * other.s11 * bounce,
            self.s12 * other.s12 * bounce,
            self.s21 * other.s21 * bounce,
            other.s22 + other.s12 * other.s21 * self.s22 * bounce,
        )

    def flipped(self) -> "TwoPort":
        return TwoPort(self.s22, self.s21, self.s12, self.s11)

    def matrix(self) -> Complexes:
        entries = np.stack(np.broadcast_arrays(*self), axis=-1).astype(complex)
        return entries.reshape(*entries.shape[:-1], 2, 2)


THRU = TwoPort(0j, 1 + 0j, 1 + 0j, 0j)


def from_matrix(s: Any) -> TwoPort:
    s = np.asarray(s, dtype=complex)
    if s.ndim == 2:
        return TwoPort(*s.ravel().tolist())
    return TwoPort(s[..., 0, 0], s[..., 0, 1], s[..., 1, 0], s[..., 1, 1])


def matched(transmission: Any) -> TwoPort:
    return TwoPort(0j, transmission, transmission, 0j)


def reflecting(gamma: complex) -> TwoPort:
    """The same one-port on each side, with nothing between them."""
    return TwoPort(gamma, 0j, 0j, gamma)


def shunt(admittance: Any) -> TwoPort:
    transmission = 2 / (2 + admittance)
    return TwoPort(transmission - 1, transmission, transmission, transmission - 1)


def series(impedance: Any) -> TwoPort:
    transmission = 2 / (2 + impedance)
    return TwoPort(1 - transmission, transmission, transmission, 1 - transmission)


def exp(power: Any) -> Any:
    return cmath.exp(power) if isinstance(power, complex) else np.exp(power)


def line_propagation(loss: float, s: Any) -> Any:
    """For a line one radian long where the normalised complex frequency `s` is j.

    It loses `loss` nepers there, by a skin effect that keeps it causal.
    """
    return s + loss * (2 * s) ** 0.5
