"""What an exploration found, in the shapes that tables and plots need."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from designer.scenario.spec import SpecLine, bounds_of, single_reading_lines
from instrument.common.arrays import Complexes, Reals
from instrument.interface.readings import Reading

HARMONIC_AXES = ("harmonic_load_re", "harmonic_load_im")  # among the figures of a harmonic pull
_SPARSEST_GRID, _RESAMPLED = 3, 61  # a file's loads lie on no grid, and are resampled to one of this size


def _resampled(gamma: Complexes, values: Reals) -> tuple[Reals, Reals, Reals]:
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    x, y = (np.linspace(part.min(), part.max(), _RESAMPLED) for part in (gamma.real, gamma.imag))
    known = np.isfinite(values)
    try:
        return x, y, griddata((gamma.real[known], gamma.imag[known]), values[known], tuple(np.meshgrid(x, y)))
    except (QhullError, ValueError):  # too few, or on a line
        return x, y, np.full((_RESAMPLED, _RESAMPLED), np.nan)


def values_of(reading: Reading) -> dict[str, float]:
    """A reading's setting and figures under their column names. A rejected one has no figures."""
    setting = reading.setting
    # An oscillator has no drive, and no frequency but the one that was read.
    driven = setting.drive_dbm is not None
    values = {"frequency_hz": setting.frequency_hz if driven else None, "drive_dbm": setting.drive_dbm}
    for bias in (setting.bias, reading.bias):
        for key in ("output_voltage_v", "quiescent_current_a", "input_voltage_v"):
            if getattr(bias, key, None) is not None:
                values[key] = getattr(bias, key)
    for side, gamma in (("source", reading.source), ("load", reading.load)):
        values[f"{side}_re"], values[f"{side}_im"] = gamma.real, gamma.imag
    values |= {key: reading.figures[key] for key in HARMONIC_AXES if key in reading.figures}
    if not reading.rejected:
        values |= reading.figures
        if reading.input_reflection is not None:
            values["input_reflection_magnitude"] = abs(reading.input_reflection)
    return {key: float(value) for key, value in values.items() if value is not None}


@dataclass(frozen=True)
class Exploration:
    """One row for each reading. Figures refer to the device's planes."""

    kind: str  # "load-pull", "source-pull", "drive", "bias", "frequency" or "trade-off"
    name: str  # the scenario's
    origin: str  # where the figures come from, to be shown with them
    spec: tuple[SpecLine, ...]
    readings: tuple[Reading, ...]
    axes: tuple[str, ...]  # the columns that were swept, or a trade-off's figures
    unstable: tuple[bool, ...]  # it oscillated, or a port reflects more than it receives
    derived: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # more columns
    summary: Mapping[str, float] = field(default_factory=dict)  # such as `p1db_output_dbm`
    front: tuple[int, ...] = ()  # the rows on a trade-off's front
    notes: tuple[str, ...] = ()
    folder: Path | None = None

    @cached_property
    def _rows(self) -> list[dict[str, float]]:
        return [values_of(reading) for reading in self.readings]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*(key for row in self._rows for key in row), *self.derived]))

    def column(self, key: str) -> Reals:
        """NaN where a row has no such value."""
        if key in self.derived:
            return np.array(self.derived[key], dtype=float)
        return np.array([row.get(key, np.nan) for row in self._rows], dtype=float)

    @cached_property
    def margin(self) -> Reals:
        """Each row's worst margin against the spec, weighed as decibels. NaN where it has no figures."""
        worst = np.where([bool(r.rejected) for r in self.readings], np.nan, np.inf)
        for bound in bounds_of(single_reading_lines(self.spec)):
            worst = np.minimum(worst, bound.sign * (self.column(bound.key) - bound.limit) / bound.scale)
        return worst

    @property
    def meets(self) -> NDArray[np.bool_]:
        """The rows that are stable and meet every line."""
        return (self.margin >= 0) & ~np.array(self.unstable, dtype=bool)

    @property
    def reflections(self) -> Complexes:
        """The Γ that was pulled, as it was asked for: on a bench, the points of a square grid."""
        if self.axes == HARMONIC_AXES:
            return self.column(HARMONIC_AXES[0]) + 1j * self.column(HARMONIC_AXES[1])
        source = self.kind == "source-pull"
        return np.array([r.setting.source if source else r.setting.load for r in self.readings])

    def grid(self, values: Reals) -> tuple[Reals, Reals, Reals]:
        """A pull's values as (real axis, imaginary axis, z[imaginary, real]), NaN where nothing was read."""
        gamma = np.round(self.reflections, 9)
        x, across = np.unique(gamma.real, return_inverse=True)
        y, up = np.unique(gamma.imag, return_inverse=True)
        if len(x) * len(y) > _SPARSEST_GRID * len(gamma):
            return _resampled(gamma, values)
        z = np.full((len(y), len(x)), np.nan)
        z[up, across] = values
        return x, y, z
