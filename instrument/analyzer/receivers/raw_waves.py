"""Raw readings of the waves, and the signals that cause them."""

import cmath
import math
from dataclasses import dataclass
from typing import NamedTuple

from instrument.interface.bench import Side, Signal
from instrument.safety.guard import Guard

# What the input and the output source send.
Signals = tuple[Signal | None, Signal | None]
BOTH = (Side.INPUT, Side.OUTPUT)


class Averaging(NamedTuple):
    phases: int
    repeats: int


QUICK = Averaging(3, 1)
STEADY = Averaging(4, 4)


class Sample(NamedTuple):
    """One raw wave."""

    value: complex
    sigma: float = 0.0  # root mean square of its error
    sub_range: int | None = None


@dataclass(frozen=True)
class RawWaves:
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


def values(capture: RawWaves) -> tuple[list[complex], list[complex]]:
    """The forward and the backward waves as they were read."""
    return [sample.value for sample in capture.forward], [sample.value for sample in capture.backward]
