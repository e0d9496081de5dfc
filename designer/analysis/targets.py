"""What the bench found, as a design starts from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from instrument.common.arrays import Complexes, Reals
from instrument.interface.readings import Bias, BiasRequest, Reading, SMeasurement

MOST_REFLECTION = 0.985  # beyond this, a network of real parts loses most of the signal


@dataclass(frozen=True)
class BenchTargets:
    """Arrays run over the spec's frequencies, in rising order. Reflections are at the device's planes."""

    hertz: Reals
    source: Complexes
    load: Complexes
    drive_dbm: Reals
    request: BiasRequest | None
    figures: Mapping[str, Reals]  # the bench's, where it read them at every frequency
    s: Complexes | None = None  # adequate
    bias: Bias | None = None  # as the supplies read

    @classmethod
    def of(cls, measured: Sequence[SMeasurement], searched: Sequence[Reading] = ()) -> "BenchTargets":
        """`searched` adds figures, such as noise, that were read in the same states before S was."""
        ordered = sorted(measured, key=lambda one: one.reading.setting.frequency_hz)
        readings = [one.reading for one in ordered]
        earlier = {reading.setting: reading.figures for reading in searched if not reading.rejected}
        figures = [earlier.get(reading.setting, {}) | reading.figures for reading in readings]
        return cls(
            hertz=np.array([reading.setting.frequency_hz for reading in readings]),
            source=np.array([one.source for one in ordered]),
            load=np.array([one.load for one in ordered]),
            drive_dbm=np.array([reading.setting.drive_dbm for reading in readings], dtype=float),
            request=readings[0].setting.bias,
            figures={
                key: np.array([each[key] for each in figures])
                for key in figures[0]
                if all(key in each for each in figures)
            },
            s=np.array([one.s for one in ordered]),
            bias=readings[0].bias,
        )

    def at(self, hertz: Reals, values: Any) -> Any:
        """Values for the targets' frequencies, on their first axis, interpolated to others."""
        return interpolated(hertz, self.hertz, values)

    def reflections(self, hertz: Reals) -> tuple[Complexes, Complexes]:
        return self.at(hertz, reachable(self.source)), self.at(hertz, reachable(self.load))


def interpolated(hertz: Reals, known_hz: Reals, values: Any) -> Any:
    """Along the first axis, in straight lines, and level beyond the ends."""
    return np.tensordot(weights(hertz, known_hz), values, 1)


def weights(hertz: Reals, known_hz: Reals) -> Reals:
    """The matrix that interpolates from `known_hz` to `hertz`."""
    return np.array([np.interp(hertz, known_hz, row) for row in np.eye(len(known_hz))]).T


def mismatch(gamma: Any, target: Any) -> Any:
    """The reflection between two impedances: a distance that means the same all over the chart."""
    return (gamma - target) / (1 - np.conj(target) * gamma)


def reachable(targets: Complexes) -> Complexes:
    """The targets, with any that no passive network gives drawn in to the chart's edge."""
    return targets * np.minimum(1, MOST_REFLECTION / np.maximum(np.abs(targets), 1e-12))


def spread_out(count: int, most: int) -> list[int]:
    """At most `most` of `count` indices, evenly spaced, with both ends."""
    return sorted({round(place) for place in np.linspace(0, count - 1, min(count, most))})
