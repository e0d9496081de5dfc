"""Random draws that carry the readings' errors through every formula (Monte Carlo, as in JCGM 101)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from instrument.analyzer.receivers.raw_waves import RawWaves
from instrument.common.arrays import Complexes, Reals

DRAWS = 400


class ErrorDraws:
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

    def disturb(self, capture: RawWaves) -> tuple[list[Any], list[Any]]:
        """The forward and the backward waves."""
        jitter = self.turn(self._jitter_rad)
        forward = [sample.value + self.noise(sample.sigma) for sample in capture.forward]
        backward = [
            (sample.value + self.noise(sample.sigma)) * self._range_gain(side, sample.sub_range) * jitter
            for side, sample in enumerate(capture.backward)
        ]
        return forward, backward

    def _range_gain(self, side: int, sub_range: int | None) -> Any:
        if sub_range is None:
            return 1.0
        if (side, sub_range) not in self._ranges:
            self._ranges[side, sub_range] = 1 + self.noise(self._range_errors[side])
        return self._ranges[side, sub_range]


def radius(drawn: Complexes) -> Any:
    """The radius about the undisturbed value that holds 95 % of the draws."""
    return np.quantile(np.abs(drawn[1:] - drawn[0]), 0.95, axis=0)
