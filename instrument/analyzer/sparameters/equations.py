"""The four methods' formulas, numbered as in the paper. Every argument may be an array.

Side i reflects `h[i]` and injects `g[i]`, so a = g + h·b. Pairs are ordered input, output.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from instrument.common.arrays import Complexes
from instrument.rf.twoport import inverse, matrix

Pair = Sequence[Any]


@dataclass(frozen=True)
class OneSignal:
    """What one source at a time shows: Γi = bi/ai and Tij = bi/gj."""

    gamma1: Any
    gamma2: Any
    t12: Any
    t21: Any


@dataclass(frozen=True)
class TwoSignal:
    """What one side shows with both sources on, at two phases m: Γim, and Gjm = gj/gi."""

    gammas: Pair
    ratios: Pair


def source_ratio(thru_gamma: Any, near: Any, far: Any) -> Any:
    """(13): the far source's wave over the near one's, from Γ'im on the thru."""
    return (thru_gamma - far) / (1 - thru_gamma * near)


def patched_ratio(thru_gamma: Any, side: int, one: OneSignal, h: Pair) -> Any:
    """The paper's approximate stand-in for Gjm, meant to let (10) cope with mismatch."""
    loops = (1 - one.gamma1 * h[0], 1 - one.gamma2 * h[1])
    return thru_gamma * (1 - h[0] * h[1]) * loops[side] / loops[1 - side]


def classical(one: OneSignal) -> Complexes:
    """(8), for matched sides."""
    return matrix(one.gamma1, one.t12, one.t21, one.gamma2)


def two_signal(sides: Sequence[TwoSignal]) -> Complexes:
    """(10), for matched sides."""

    def row(side: TwoSignal) -> tuple[Any, Any]:
        (gamma1, gamma2), (g1, g2) = side.gammas, side.ratios
        return (gamma2 * g1 - gamma1 * g2) / (g1 - g2), (gamma2 - gamma1) / (g2 - g1)

    (s11, s12), (s22, s21) = row(sides[0]), row(sides[1])
    return matrix(s11, s12, s21, s22)


def modified(one: OneSignal, sides: Sequence[TwoSignal], h: Pair) -> Complexes:
    """(19) and (14), for any sides and a linear device."""
    gamma, t = (one.gamma1, one.gamma2), (one.t12, one.t21)
    change = [side.gammas[1] - side.gammas[0] for side in sides]
    d = [
        side.ratios[1] * (1 - side.gammas[1] * hi) - side.ratios[0] * (1 - side.gammas[0] * hi)
        for side, hi in zip(sides, h, strict=True)
    ]
    reflected = []
    for i, j in ((0, 1), (1, 0)):
        n = t[i] * h[j] * change[j] * (1 - gamma[i] * h[i])
        reflected.append((n - gamma[i] * d[j]) / (n * h[i] - d[j]))
    s12 = change[0] * (1 - reflected[1] * h[1]) / d[0]
    s21 = change[1] * (1 - reflected[0] * h[0]) / d[1]
    return matrix(reflected[0], s12, s21, reflected[1])


def adequate(one: OneSignal, gamma21: Any, g11: Any, h: Pair) -> Complexes:
    """(21) to (23), for any sides and any signal level. `gamma21` and `g11` are read with both sources on."""
    a = g11 * (1 - gamma21 * h[1])
    b = one.t12 * h[1] * (gamma21 - one.gamma2) * (1 - one.gamma1 * h[0])
    s11 = (one.gamma1 * a - b) / (a - b * h[0])
    output_loop = 1 - one.gamma2 * h[1]
    delta = (1 - s11 * h[0]) * output_loop
    s22 = one.gamma2 - one.t12 * one.t21 * delta * h[0] * output_loop
    return matrix(s11, one.t12 * delta, one.t21 * delta, s22)


def from_one_signal(one: OneSignal, h: Pair) -> Complexes:
    """S = M·inv(I + H·M), where b = M·g. It needs no Γ21, so it checks (21) to (23)."""
    m11, m22 = one.gamma1 / (1 - one.gamma1 * h[0]), one.gamma2 / (1 - one.gamma2 * h[1])
    incident = matrix(1 + h[0] * m11, h[0] * one.t12, h[1] * one.t21, 1 + h[1] * m22)
    return matrix(m11, one.t12, one.t21, m22) @ inverse(incident)
