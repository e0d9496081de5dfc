"""Two-port algebra on S-parameters of shape (..., 2, 2). Gains are power ratios, not decibels.

Formulas with no other source are in Pozar, Microwave Engineering: ch. 4 (networks) and 12 (amplifiers).
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from instrument.common.arrays import Complexes
from instrument.common.units import Z0

_EYE = np.eye(2)


def matrix(m11: Any, m12: Any, m21: Any, m22: Any) -> Complexes:
    """Four entries, broadcast against each other, as an array of shape (..., 2, 2)."""
    out = np.empty((*np.broadcast(m11, m12, m21, m22).shape, 2, 2), dtype=complex)
    out[..., 0, 0], out[..., 0, 1], out[..., 1, 0], out[..., 1, 1] = m11, m12, m21, m22
    return out


def entries(m: Any) -> tuple[Any, Any, Any, Any]:
    """The entries 11, 12, 21 and 22."""
    return m[..., 0, 0], m[..., 0, 1], m[..., 1, 0], m[..., 1, 1]


def determinant(m: Any) -> Any:
    return m[..., 0, 0] * m[..., 1, 1] - m[..., 0, 1] * m[..., 1, 0]


def inverse(m: Any) -> Complexes:
    m11, m12, m21, m22 = entries(m)
    return matrix(m22, -m12, -m21, m11) / np.asarray(determinant(m))[..., None, None]


def adjoint(m: Any) -> Any:
    """The conjugate transpose."""
    return np.conj(np.swapaxes(m, -1, -2))


def flip(s: Any) -> Complexes:
    """The same network with its ports swapped."""
    return s[..., ::-1, ::-1]


def _join(left: Any, right: Any) -> Complexes:
    l11, l12, l21, l22 = entries(left)
    r11, r12, r21, r22 = entries(right)
    loop = 1 / (1 - l22 * r11)
    return matrix(
        l11 + l12 * l21 * r11 * loop, l12 * r12 * loop, l21 * r21 * loop, r22 + r12 * r21 * l22 * loop
    )


def cascade(*networks: Any) -> Complexes:
    """Each network's port 2 joined to the next one's port 1."""
    return reduce(_join, networks)


def _strip(left: Any, whole: Any) -> Complexes:
    l11, l12, l21, l22 = entries(left)
    w11, w12, w21, w22 = entries(whole)
    scale = 1 / (l12 * l21 + l22 * (w11 - l11))
    return matrix((w11 - l11) * scale, w12 * l21 * scale, w21 * l12 * scale, w22 - l22 * w12 * w21 * scale)


def deembed(left: Any, whole: Any, right: Any) -> Complexes:
    """The `s` for which `cascade(left, s, right)` is `whole`."""
    return flip(_strip(flip(right), flip(_strip(left, whole))))


def s_to_y(s: Any, z0: float = Z0) -> Complexes:
    return (_EYE - s) @ inverse(_EYE + s) / z0


def abcd_to_s(abcd: Any, z0: float = Z0) -> Complexes:
    a, b, c, d = entries(abcd)
    b, c = b / z0, c * z0
    scale = 1 / (a + b + c + d)
    return matrix((a + b - c - d) * scale, 2 * (a * d - b * c) * scale, 2 * scale, (b + d - a - c) * scale)


def renormalise(s: Any, old_ohms: Any, new_ohms: Any = Z0) -> Complexes:
    """S against other real reference impedances: each is one number, or one for each port."""
    old, new = np.broadcast_to(old_ohms, 2), np.broadcast_to(new_ohms, 2)
    step = (new - old) / (new + old)
    through = np.sqrt(1 - step**2)
    left = matrix(-step[0], through[0], through[0], step[0])
    right = matrix(step[1], through[1], through[1], -step[1])
    return cascade(left, s, right)


def series(ohms: Any) -> Complexes:
    """An impedance in the signal's path."""
    through = 2 * Z0 / (2 * Z0 + ohms)
    return matrix(1 - through, through, through, 1 - through)


def shunt(siemens: Any) -> Complexes:
    """An admittance to ground."""
    through = 2 / (2 + Z0 * siemens)
    return matrix(through - 1, through, through, through - 1)


def line(ohms: Any, propagation: Any) -> Complexes:
    """A uniform line. `propagation` is its whole γ·l: nepers + j·radians."""
    step, delay = (ohms - Z0) / (ohms + Z0), np.exp(-propagation)
    loop = 1 / (1 - (step * delay) ** 2)
    reflected, through = step * (1 - delay**2) * loop, delay * (1 - step**2) * loop
    return matrix(reflected, through, through, reflected)


def gamma_in(s: Any, load: Any) -> Any:
    s11, s12, s21, s22 = entries(s)
    return s11 + s12 * s21 * load / (1 - s22 * load)


def gamma_out(s: Any, source: Any) -> Any:
    return gamma_in(flip(s), source)


def loop_determinant(s: Any, source: Any, load: Any) -> Any:
    """Δ = (1 − S11·Γs)(1 − S22·Γl) − S12·S21·Γs·Γl: zero where the terminated two-port oscillates."""
    s11, s12, s21, s22 = entries(s)
    return (1 - s11 * source) * (1 - s22 * load) - s12 * s21 * source * load


def terminated(s: Any, source: Any, load: Any) -> Complexes:
    """The matrix M in `b = M·g`, where each side reflects and injects: `a = g + Γ·b`."""
    s11, s12, s21, s22 = entries(s)
    det, scale = determinant(s), 1 / loop_determinant(s, source, load)
    return matrix((s11 - det * load) * scale, s12 * scale, s21 * scale, (s22 - det * source) * scale)


def transducer_gain(s: Any, source: Any = 0.0, load: Any = 0.0) -> Any:
    """Load power over available power: |S21|²·(1 − |Γs|²)(1 − |Γl|²) / |Δ|², Δ as above."""
    through = np.abs(s[..., 1, 0] / loop_determinant(s, source, load)) ** 2
    return through * (1 - np.abs(source) ** 2) * (1 - np.abs(load) ** 2)


def _rollett_numerator(s: Any) -> Any:
    return 1 - np.abs(s[..., 0, 0]) ** 2 - np.abs(s[..., 1, 1]) ** 2 + np.abs(determinant(s)) ** 2


def rollett_k(s: Any) -> Any:
    """K = (1 − |S11|² − |S22|² + |det S|²) / (2·|S12·S21|) (Rollett, 1962)."""
    with np.errstate(divide="ignore"):
        return _rollett_numerator(s) / (2 * np.abs(s[..., 0, 1] * s[..., 1, 0]))


def mu(s: Any) -> Any:
    """μ = (1 − |S11|²) / (|S22 − det S·S11*| + |S12·S21|) (Edwards and Sinsky, 1992).

    It is the distance from Γ = 0 to the nearest unstable load. For sources, pass `flip(s)`.
    """
    s11, s12, s21, s22 = entries(s)
    with np.errstate(divide="ignore", invalid="ignore"):  # a lossless, isolated input gives 0/0
        return (1 - np.abs(s11) ** 2) / (np.abs(s22 - determinant(s) * np.conj(s11)) + np.abs(s12 * s21))


def max_gain(s: Any) -> Any:
    """The maximum available gain |S21/S12|·(K − √(K² − 1)) where K > 1, else the stable gain |S21/S12|."""
    forward, cross = np.abs(s[..., 1, 0]), np.abs(s[..., 0, 1] * s[..., 1, 0])
    half = _rollett_numerator(s) / 2
    # This form of the available gain stays finite for a unilateral device.
    with np.errstate(divide="ignore", invalid="ignore"):
        return forward**2 / np.where(half > cross, half + np.sqrt(half**2 - cross**2), cross)


@dataclass(frozen=True)
class Circle:
    """A circle of reflections."""

    centre: Any
    radius: Any
    good_inside: Any = True  # whether the stable side is the inner one

    def points(self, count: int = 181) -> Complexes:
        turn = np.exp(2j * np.pi * np.linspace(0, 1, count))
        return np.asarray(self.centre)[..., None] + np.asarray(self.radius)[..., None] * turn


def load_stability_circle(s: Any) -> Circle:
    """The loads for which |Γin| = 1."""
    s11, s12, s21, s22 = entries(s)
    det = determinant(s)
    spread = np.abs(s22) ** 2 - np.abs(det) ** 2
    return Circle(np.conj(s22 - det * np.conj(s11)) / spread, np.abs(s12 * s21 / spread), spread < 0)


def source_stability_circle(s: Any) -> Circle:
    """The sources for which |Γout| = 1."""
    return load_stability_circle(flip(s))
