"""What a stage does at its ports once it has settled."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from instrument.common.arrays import Complexes, Reals
from instrument.common.units import peak_volts


@dataclass(frozen=True, eq=False)
class Sidebands:
    """A small g at f0 + offset gives `b = direct @ g` there, and `b = conjugate @ conj(g)` at f0 - offset."""

    direct: Complexes
    conjugate: Complexes


class Perturbable(Protocol):
    def sidebands(self, offset_hz: float) -> Sidebands: ...

    def is_stable(self) -> bool: ...


@dataclass(frozen=True, eq=False)
class SteadyState:
    frequency_hz: float
    a: Complexes  # [harmonic, port]; row 0 is zero
    b: Complexes
    current_a: Reals  # DC, signed, into the device
    port_v: Reals  # DC
    dc_power_w: float  # from both supplies
    too_few_harmonics: bool
    inner: Perturbable = field(repr=False)

    @property
    def order(self) -> int:
        return len(self.a) - 1

    @property
    def harmonic_power_w(self) -> Reals:
        """Into the load, by harmonic."""
        return np.abs(self.b[:, 1]) ** 2 - np.abs(self.a[:, 1]) ** 2

    @property
    def output_power_w(self) -> float:
        return float(abs(self.b[1, 1]) ** 2 - abs(self.a[1, 1]) ** 2)

    @property
    def input_power_w(self) -> float:
        """What the device takes in at the fundamental."""
        return float(abs(self.a[1, 0]) ** 2 - abs(self.b[1, 0]) ** 2)

    @property
    def peak_output_v(self) -> float:
        samples = max(256, 16 * self.order)
        swing = np.fft.irfft(peak_volts(self.a[:, 1], self.b[:, 1]), samples) * (samples / 2)
        return float(np.abs(self.port_v[1] + swing).max())

    def sidebands(self, offset_hz: float = 0.0) -> Sidebands:
        return self.inner.sidebands(offset_hz)

    @cached_property
    def stable(self) -> bool:
        """Whether every small disturbance of this state dies away."""
        return self.inner.is_stable()
