"""Raw readings of the waves, and the random draws that carry their errors through every formula."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from instrument.common.arrays import Complexes, Reals
from instrument.interface.bench import Side, Signal
from instrument.safety.guard import Guard

# What the input and the output source send.
Signals = tuple[Signal | None, Signal | None]
BOTH = (Side.INPUT, Side.OUTPUT)
DRAWS = 400


class Effort(NamedTuple):
    phases: int
    repeats: int


QUICK = Effort(3, 1)
CALM = Effort(4, 4)


class Sample(NamedTuple):
    """One raw wave."""

    value: complex
    sigma: float = 0.0  # root mean square of its error
    sub_range: int | None = None


UNREAD = Sample(complex(math.nan, math.nan))


@dataclass(frozen=True)
class Shot:
    """The raw waves on both sides in one state. A bridge's forward wave is its source's setting."""

    signals: Signals  # those that the reading holds: a probe's leaves the drive out
    forward: tuple[Sample, Sample]
    backward: tuple[Sample, Sample]


def only(side: Side, signal: Signal) -> Signals:
    return (signal, None) if side is Side.INPUT else (None, signal)


def send(guard: Guard, signals: Signals) -> None:
    """Sources go off before others come on, so the two never add up by accident."""
    for side in sorted(BOTH, key=lambda side: signals[side] is not None):
        guard.set_source(side, signals[side])


def phasor(signal: Signal | None) -> complex:
    """The wave that a source is set to."""
    if signal is None:
        return 0j
    return cmath.rect(10 ** (signal.level_dbm / 20 - 1.5), math.radians(signal.phase_deg))


class Draws:
    """Monte Carlo over what is known of the errors. Every array starts with the undisturbed value."""

    def __init__(self, range_errors: Sequence[float], jitter_rad: float, seed: int, count: int) -> None:
        self._count = count
        self._random = np.random.default_rng(seed)
        self._range_errors, self._jitter_rad = range_errors, jitter_rad
        self._ranges: dict[tuple[int, int], Complexes] = {}

    def real(self, sigma: float) -> Reals:
        values = self._random.normal(0.0, sigma, self._count + 1)
        values[0] = 0.0
        return values

    def noise(self, sigma: float) -> Complexes:
        values = self._random.normal(0.0, sigma / math.sqrt(2), 2 * self._count + 2).view(complex)
        values[0] = 0.0
        return values

    def turn(self, sigma_rad: float) -> Complexes:
        return np.exp(1j * self.real(sigma_rad))

    def shot(self, shot: Shot) -> tuple[list[Any], list[Any]]:
        """The forward and the backward waves."""
        jitter = self.turn(self._jitter_rad)
        forward = [sample.value + self.noise(sample.sigma) for sample in shot.forward]
        backward = [
            (sample.value + self.noise(sample.sigma)) * self._range_gain(side, sample.sub_range) * jitter
            for side, sample in enumerate(shot.backward)
        ]
        return forward, backward

    def _range_gain(self, side: int, sub_range: int | None) -> Any:
        if sub_range is None:
            return 1.0
        if (side, sub_range) not in self._ranges:
            self._ranges[side, sub_range] = 1 + self.noise(self._range_errors[side])
        return self._ranges[side, sub_range]


def values(shot: Shot) -> tuple[list[complex], list[complex]]:
    """The forward and the backward waves as they were read."""
    return [sample.value for sample in shot.forward], [sample.value for sample in shot.backward]


def radius(drawn: Complexes) -> Any:
    """The radius about the undisturbed value that holds 95 % of the draws."""
    return np.quantile(np.abs(drawn[1:] - drawn[0]), 0.95, axis=0)
