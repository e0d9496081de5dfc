"""From a raw capture to the waves at the device's planes. Every number is a complex, or an array of draws."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from instrument.analyzer.correction import fixture
from instrument.analyzer.correction.terms import Terms
from instrument.analyzer.receivers.raw_waves import BOTH, RawWaves, values
from instrument.analyzer.receivers.uncertainty import ErrorDraws
from instrument.interface.bench import Side, Signal


class Waves(NamedTuple):
    """For each side, the wave toward the device, the wave from it, and what was injected: a = g + H·b."""

    a: tuple[Any, Any]
    b: tuple[Any, Any]
    g: tuple[Any, Any]


@dataclass(frozen=True)
class Deembedder:
    """What is known of both sides in one state of the tuners, at the coaxial planes.

    Wave receivers read a and b outright. A bridge reads one mix of them, so it needs `injected`, a
    source's wave, and `turn`, which brings the output bridge's phase to the input bridge's.
    """

    terms: Terms
    coaxial: tuple[Any, Any]  # each side's H
    injected: Callable[[Side, Signal], Any] | None = None
    turn: Any = 1.0
    slip: Any = 1.0  # of the whole output side's phase, since `turn` was found
    draws: ErrorDraws | None = None

    @cached_property
    def reflections(self) -> tuple[Any, Any]:
        """The targets of (26)."""
        first, second = (fixture.target(self.terms.fixtures[side], self.coaxial[side]) for side in BOTH)
        return first, second

    def waves(self, capture: RawWaves) -> Waves:
        forward, backward = self.draws.disturb(capture) if self.draws else values(capture)
        found = []
        for side, port, signal in zip(BOTH, self.terms.ports, capture.signals, strict=True):
            turn, slip = (self.turn, self.slip) if side else (1.0, 1.0)
            if self.injected is None:
                a, b = port.own_waves(forward[side], backward[side])
                injected = a - self.coaxial[side] * b
            else:
                injected = self.injected(side, signal) if signal else 0j
                a, b = port.waves(injected, self.coaxial[side], backward[side] * turn)
            half = self.terms.fixtures[side]
            injected = injected * fixture.transmission(half, self.coaxial[side])
            found.append([wave * slip for wave in (*fixture.inner_waves(half, a, b), injected)])
        return Waves(*zip(*found, strict=True))
