"""A coaxial calibration kit, as its maker defines it (Keysight application note 1287-11)."""

import cmath
import math
from dataclasses import dataclass

from instrument.common.units import Z0
from instrument.rf.touchstone import NetworkData


@dataclass(frozen=True)
class KitStandard:
    """A termination behind an offset line of 50 Ω, or its measured reflection."""

    delay_s: float = 0.0  # one way
    loss_ohm_per_s: float = 0.0  # at 1 GHz
    # Lowest power of frequency first: an open's capacitance, a short's inductance, or a load's resistance.
    polynomial: tuple[float, ...] = (0.0,)
    data: NetworkData | None = None

    def value(self, hertz: float) -> float:
        return sum(term * hertz**power for power, term in enumerate(self.polynomial))

    def transmission(self, hertz: float) -> complex:
        """Of the offset line, which the skin effect both damps and delays."""
        nepers = self.loss_ohm_per_s * self.delay_s / (2 * Z0) * math.sqrt(hertz / 1e9)
        return cmath.exp(-nepers - 1j * (math.tau * hertz * self.delay_s + nepers))

    def reflection(self, hertz: float, end: complex) -> complex:
        """With a termination that reflects `end` against 50 Ω."""
        if self.data is not None:
            return complex(self.data.s_at(hertz).ravel()[0])
        line_ohm = Z0 + (1 - 1j) * self.loss_ohm_per_s / (2 * math.tau * hertz) * math.sqrt(hertz / 1e9)
        step = (line_ohm - Z0) / (line_ohm + Z0)
        inner = (end - step) / (1 - step * end) * self.transmission(hertz) ** 2
        return (step + inner) / (1 + step * inner)


@dataclass(frozen=True)
class Kit:
    short: KitStandard
    open: KitStandard
    load: KitStandard
    thru: KitStandard  # the adapter that joins two planes which do not mate; with no delay, they do

    def reflections(self, hertz: float) -> list[complex]:
        """Of the short, the open and the load."""
        omega = math.tau * hertz
        short, load = 1j * omega * self.short.value(hertz) / Z0, self.load.value(hertz) / Z0
        fringe = 1j * omega * self.open.value(hertz) * Z0
        return [
            self.short.reflection(hertz, (short - 1) / (short + 1)),
            self.open.reflection(hertz, (1 - fringe) / (1 + fringe)),
            self.load.reflection(hertz, (load - 1) / (load + 1)),
        ]
