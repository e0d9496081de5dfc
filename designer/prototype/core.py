"""What the prototype needs to know of a device at one bias, whether from its card or from measurements."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Protocol

import numpy as np

from designer.engine.solvers.stability import Stability
from designer.engine.terminations import Terminations
from designer.matching.bias import Biasing
from designer.matching.synthesis import mismatch
from instrument.common.arrays import Complexes, Reals

TOP_HARMONIC = 5  # the highest that counts toward the harmonics line


class Row(IntEnum):
    """The rows of a loading: what the drive does to the device. NaN marks one that is not known."""

    DROP_DB = 0  # of the gain, below what `Core.s` gives
    COMPRESSION_DB = 1
    INPUT_A = 2  # signed, into the device
    OUTPUT_A = 3
    PEAK_V = 4
    DISSIPATION_W = 5
    SHIFT_RE = 6  # of Γin
    SHIFT_IM = 7
    HARMONICS_DB = 8  # from here on, the waves that leave at harmonics 2 and up, against the fundamental's


ROWS = Row.HARMONICS_DB + TOP_HARMONIC - 1


@dataclass(frozen=True)
class Seen:
    """What the device sees. Reflections run over (sets of values, harmonics from 1, frequencies)."""

    hertz: Reals
    source: Complexes
    load: Complexes
    level_dbm: Reals  # (sets, frequencies): the power that it would deliver if it stayed linear

    def moved_from(self, other: "Seen") -> tuple[Complexes, Complexes]:
        """How far the fundamental's source and load lie from another's."""
        return mismatch(self.source[:, 0], other.source[:, 0]), mismatch(self.load[:, 0], other.load[:, 0])


@dataclass(frozen=True)
class Loading:
    seen: Seen  # one set
    rows: Reals  # (rows, 1, frequencies)
    states: tuple[Any, ...] = ()  # the solver's, by frequency


# From what the device sees to (rows, sets, frequencies).
Estimate = Callable[[Seen], Reals]
NoiseFactor = Callable[[Complexes], Reals]


class Core(Protocol):
    biasing: Biasing | None
    kelvin: float
    band_hz: tuple[float, float] | None  # within which `wide_s` holds; None where nothing is known

    def resting(self) -> dict[str, float]:
        """The device's own DC figures with no drive; empty where they are not known."""

    def s(self, hertz: Reals) -> Complexes:
        """In the band."""

    def wide_s(self, hertz: Reals) -> Complexes: ...

    def noise(self, hertz: Reals) -> NoiseFactor | None:
        """The device's noise factor for each source."""

    def stability(self, terminations: Terminations) -> Stability | None: ...

    def load(self, seen: Seen, warm: Loading | None = None) -> Loading:
        """Raises `SolveError` where there is no steady state."""

    def near(self, loading: Loading, follow_harmonics: bool) -> Estimate:
        """A cheap stand-in for `load` around one of its answers."""


def at_rest(input_v: float, output_v: float, input_a: float, output_a: float) -> dict[str, float]:
    return {
        "input_voltage_v": float(input_v),
        "output_voltage_v": float(output_v),
        "input_current_a": abs(float(input_a)),
        "output_current_a": abs(float(output_a)),
        "dissipation_w": float(input_v * input_a + output_v * output_a),
    }


def unknown_rows(seen: Seen) -> Reals:
    """Those of a linear device with no supplies."""
    rows = np.full((ROWS, *seen.level_dbm.shape), np.nan)
    rows[[Row.DROP_DB, Row.SHIFT_RE, Row.SHIFT_IM]] = 0.0
    return rows
