"""The diplexer between each tuner and its bridge. What lies above its corner goes into a 50 Ω load.

Without it a tuner is a mirror at every frequency above its band, where most transistors would oscillate.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

_LEAKAGE = 0.05  # in the stop band, which is how the spectrum analyser sees what happens there


@dataclass(frozen=True)
class Diplexer:
    """A matched Butterworth low-pass."""

    order: int  # even
    corner: float  # times the frequency that the tuner is built for

    @cached_property
    def _dampings(self) -> list[float]:
        return [2 * math.sin(math.pi * (n + 0.5) / self.order) for n in range(self.order // 2)]

    def transmission(self, ratio: Any) -> Any:
        x = ratio / self.corner
        real, imaginary, denominator = 1 - x * x, 1j * x, 1
        for damping in self._dampings:
            denominator = denominator * (real + damping * imaginary)
        return (1 + _LEAKAGE * x**self.order) / denominator


DIPLEXERS = {"wide": Diplexer(4, 1.85), "narrow": Diplexer(10, 1.22)}
