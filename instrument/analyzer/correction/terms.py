"""The calibration's error terms, and the waves at the coaxial planes that they give.

Every number here is either a complex or an array of draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from instrument.analyzer.correction.fixture import NO_FIXTURE, behind
from instrument.analyzer.receivers import bridge
from instrument.analyzer.receivers.raw_waves import RawWaves, values
from instrument.analyzer.receivers.uncertainty import ErrorDraws
from instrument.common.arrays import Complexes, Reals
from instrument.rf.twoport import inverse, matrix

# The forward and the backward raw waves of one capture, each for both sides.
Raw = tuple[Sequence[Any], Sequence[Any]]


def stacked(captures: Sequence[RawWaves]) -> Raw:
    """Many captures as one, each wave an array."""
    forward, backward = np.array([values(capture) for capture in captures]).transpose(1, 2, 0)
    return list(forward), list(backward)


class Port(NamedTuple):
    """One side's constants: G1 to G3 of (1), and the wave injected for a unit of forward reading.

    For a bridge they hold with the tuner at rest. Only G1/scale and G2/scale, the weights u and v
    of a and b in its output, belong to the bridge itself.
    """

    g1: Any
    g2: Any
    g3: Any
    scale: Any = 1.0

    def gamma(self, forward: Any, backward: Any) -> Any:
        return bridge.reflection(backward / forward, self.g1, self.g2, self.g3)

    def waves(self, injected: Any, reflection: Any, backward: Any) -> tuple[Any, Any]:
        """a and b with the tuner anywhere.

        This is (1) with G3 = −`reflection`, and G1 and G2 in proportion to `injected`.
        With nothing injected it gives the far wave of (7).
        """
        b = (backward * self.scale - self.g1 * injected) / (self.g1 * reflection + self.g2)
        return injected + reflection * b, b

    def own_waves(self, forward: Any, backward: Any) -> tuple[Any, Any]:
        """a and b from wave receivers, or from a bridge whose tuner is still at rest."""
        return self.waves(self.scale * forward, -self.g3, backward)


def two_port(ports: Sequence[Port], raws: Sequence[Raw], reciprocal: bool = True) -> Complexes:
    """S of a standard, from one capture for each source.

    Reciprocity takes out whatever the two sides' phases have drifted apart.
    """
    (a11, b11), (a21, b21), (a12, b12), (a22, b22) = (
        port.own_waves(forward[side], backward[side])
        for forward, backward in raws
        for side, port in enumerate(ports)
    )
    s = matrix(b11, b12, b21, b22) @ inverse(matrix(a11, a12, a21, a22))
    if not reciprocal:
        return s
    through = s[..., 1, 0] * np.sqrt(s[..., 0, 1] / s[..., 1, 0])
    return matrix(s[..., 0, 0], through, through, s[..., 1, 1])


class Thru(NamedTuple):
    """Each side's reflection H, and the wave g that its source injects."""

    reflections: tuple[Any, Any]
    injected: tuple[Any, Any]


def solve_thru(ports: Sequence[Port], raws: Sequence[Raw], bridges: bool, turn: Any = 1.0) -> Thru:
    """From one capture for each source. `turn` brings the output bridge's phase to the input bridge's.

    H comes from ratios alone, so it is blind to the sources' levels and phases.
    """
    (right1, left1), (right2, left2) = (_travelling(ports, raw, bridges, turn) for raw in raws)
    h1, h2 = right2 / left2, left1 / right1
    return Thru((h1, h2), (right1 - h1 * left1, left2 - h2 * right2))


def _travelling(ports: Sequence[Port], raw: Raw, bridges: bool, turn: Any) -> tuple[Any, Any]:
    """The waves that cross the thru toward the output and toward the input."""
    (near, far), (forward, backward) = ports, raw
    if not bridges:
        (a1, b1), (a2, b2) = near.own_waves(forward[0], backward[0]), far.own_waves(forward[1], backward[1])
        return (a1 + b2) / 2, (b1 + a2) / 2
    w1, w2 = backward[0] * near.scale, backward[1] * far.scale * turn
    determinant = near.g1 * far.g1 - near.g2 * far.g2
    return (w1 * far.g1 - w2 * near.g2) / determinant, (w2 * near.g1 - w1 * far.g2) / determinant


@dataclass(frozen=True)
class Terms:
    ports: tuple[Port, Port]
    fixtures: tuple[Complexes, Complexes]  # each with port 1 coaxial

    def flat(self) -> Complexes:
        halves = [half[..., i, j] for half in self.fixtures for i in (0, 1) for j in (0, 1)]
        return np.stack(np.broadcast_arrays(*self.ports[0], *self.ports[1], *halves), axis=-1)

    @staticmethod
    def of(flat: Complexes) -> "Terms":
        each = flat.tolist() if flat.ndim == 1 else list(flat.T)
        return Terms((Port(*each[:4]), Port(*each[4:8])), (matrix(*each[8:12]), matrix(*each[12:])))


@dataclass(frozen=True)
class UncertainTerms:
    """The terms with their covariance, which is all that a saved calibration need keep of its readings."""

    best: Complexes
    spread: Reals  # times unit normal draws, it gives errors of the real parts, then the imaginary

    @staticmethod
    def of(drawn: Terms) -> "UncertainTerms":
        flat = drawn.flat()
        errors = np.hstack([(flat[1:] - flat[0]).real, (flat[1:] - flat[0]).imag])
        _, sizes, directions = np.linalg.svd(errors / np.sqrt(len(errors)), full_matrices=False)
        return UncertainTerms(flat[0], sizes[:, None] * directions)

    @cached_property
    def nominal(self) -> Terms:
        return Terms.of(self.best)

    def draw(self, draws: ErrorDraws) -> Complexes:
        """Flat terms, one row for each draw."""
        real, imaginary = np.hsplit(np.column_stack([draws.real(1.0) for _ in self.spread]) @ self.spread, 2)
        return self.best + real + 1j * imaginary

    def without_fixture(self, adapter: complex = 1) -> "UncertainTerms":
        bare = Terms(self.nominal.ports, (NO_FIXTURE, behind(adapter, NO_FIXTURE))).flat()
        return UncertainTerms(bare, self.spread * np.tile(np.arange(len(bare)) < 8, 2))
