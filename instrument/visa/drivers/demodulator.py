"""A detector's response at twice the modulation rate, from a DC voltmeter.

The envelope m of the modulated signals is stepped through +1, −1 and 0. The detector sees
|b0 + m·(δb + r) + m²·δ²b|², so the second difference in m leaves |δb + r|² + 2·Re(conj(b0)·δ²b):
what a lock-in at twice the rate would read, with no need for AM or for a trigger.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import fmean

from instrument.visa.drivers.generator import Generator

_CARRIER_READINGS = 4


class Demodulator:
    """The carrier's reading, at m = 0, is kept while a modulated reference steps.

    Its noise is then the same at every phase, and so stays out of the fringe.
    """

    def __init__(self, generators: Sequence[Generator], read: Callable[[], float]) -> None:
        self._generators, self._read = generators, read
        self._carrier_w: float | None = None

    def forget(self) -> None:
        """The bench's steady state has changed."""
        self._carrier_w = None

    def read(self) -> float:
        """With nothing modulated this is noise alone, which the analyzer needs for its uncertainties."""
        modulated = [(one, one.signal) for one in self._generators if one.signal and one.signal.modulated]
        upright = self._read()
        for generator, signal in modulated:
            generator.depart(replace(signal, phase_deg=signal.phase_deg + 180))
        inverted = self._read()
        carrier = self._carrier_w
        if carrier is None:
            for generator, _ in modulated:
                generator.depart(None)
            carrier = fmean(self._read() for _ in range(_CARRIER_READINGS))
        for generator, _ in modulated:
            generator.restore()
        if math.isinf(max(upright, inverted, carrier)):
            return math.inf
        self._carrier_w = carrier
        return (upright + inverted) / 2 - carrier
