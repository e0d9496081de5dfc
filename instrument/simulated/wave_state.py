"""Every wave on the bench in one state, as spectral lines."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from instrument.simulated.hardware import BothSides

# One value for each side.
Pair = tuple[complex, complex]
NOTHING: Pair = (0j, 0j)
# a1, b1, a2 and b2 at the coaxial planes, then the wave that leaves the output tuner for the meters.
Waves = tuple[complex, ...]
_SILENCE: Waves = (0j,) * 5


def third_order_products(
    one: tuple[float, complex], other: tuple[float, complex], intercept_w: float
) -> list[tuple[float, complex]]:
    """What a compressing cubic makes of two tones. Each is a frequency and a wave."""
    return [
        (2 * near[0] - far[0], -(near[1] ** 2) * far[1].conjugate() / intercept_w)
        for near, far in ((one, other), (other, one))
    ]


class Stimulus(NamedTuple):
    """What the two sources send at one frequency, at the tuners' outer ports."""

    hertz: float
    steady: Pair
    modulated: Pair


class SpectralLine(NamedTuple):
    """Where the modulation's envelope is m, the waves are steady + m·odd + m²·even."""

    hertz: float
    steady: Waves = _SILENCE
    odd: Waves = _SILENCE
    even: Waves = _SILENCE

    @property
    def output_w(self) -> float:
        """The mean power at the meters: the envelope passes evenly through 0, 1, 0 and -1."""
        steady, odd, even = self.steady[-1], self.odd[-1], self.even[-1]
        return (abs(steady) ** 2 + abs(steady + even) ** 2 + abs(odd) ** 2) / 2


@dataclass
class WaveState:
    hertz: float  # the bench's
    surroundings: BothSides
    lines: dict[int, SpectralLine] = field(default_factory=dict)  # by frequency, to the hertz
    amps: Sequence[float] = (0.0, 0.0)
    carrier: Any = None  # the mount's own solution, kept for its later questions
    oscillation_hz: float | None = None
    # Why the lines are good for a spectrum analyser only.
    unsolved: str | None = None
    # Whether the carrier must pass the test of its stability, which is slow and so left until it matters.
    in_doubt: bool = False

    def add(self, part: str, hertz: float, leaving: Sequence[complex], sources: Pair = NOTHING) -> None:
        """Add to one part of a line the waves that go with those `leaving` the device."""
        near, far = self.surroundings.arms(hertz)
        a1, b1 = near.coaxial_waves(sources[0], leaving[0])
        a2, b2 = far.coaxial_waves(sources[1], leaving[1])
        waves: Waves = (a1, b1, a2, b2, far.tuner.s11 * sources[1] + far.tuner.s12 * b2)
        line = self.lines.get(round(hertz)) or SpectralLine(hertz)
        earlier = getattr(line, part)
        if earlier is not _SILENCE:
            waves = tuple(old + new for old, new in zip(earlier, waves, strict=True))
        self.lines[round(hertz)] = line._replace(**{part: waves})  # type: ignore[arg-type]

    def injected(self, hertz: float, sources: Pair) -> Pair:
        """The waves g that the sources inject at the device's planes."""
        near, far = self.surroundings.arms(hertz)
        return near.transmission * sources[0], far.transmission * sources[1]
