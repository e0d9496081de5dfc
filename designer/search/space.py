"""The settings that a search may try, as points of a unit cube with one named axis for each freedom."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from designer.scenario.model import SearchTable
from instrument.common.arrays import Complexes, Reals
from instrument.interface.bench import Side
from instrument.interface.limits import Limits, Range
from instrument.interface.readings import BiasRequest, Reading, Rig, Setting

# The axes. The input's bias is the quiescent current or the input voltage, whichever the scenario gives.
VOLTAGE, INPUT_BIAS, DRIVE = "output_voltage", "input_bias", "drive"
BIAS, SOURCE, LOAD = (VOLTAGE, INPUT_BIAS), ("source_x", "source_y"), ("load_x", "load_y")
LEAST_AMPS = 2e-5  # a device that draws less counts as off
_RIM = 0.97
_HEADROOM = 0.97  # of a limit, for the bias alone
_SPAN = float(np.arctanh(_RIM))
_ANGLES = np.linspace(-np.pi, np.pi, 12, endpoint=False)


@dataclass(frozen=True)
class States:
    """Many settings, as the models see them. A device with no bias has 1 V and 1 A."""

    frequency_hz: Reals
    volts: Reals  # the output supply's magnitude
    amps: Reals  # quiescent
    drive_dbm: Reals
    source: Complexes
    load: Complexes
    input_volts: Reals  # 0 where the current is what is set. In class C it alone tells the biases apart


@dataclass(frozen=True)
class TransferCurve:
    """Quiescent current against input voltage, through the points read so far."""

    volts: Reals
    log_amps: Reals

    @classmethod
    def through(cls, readings: Sequence[Reading]) -> "TransferCurve":
        # Points under 2 mV apart would give a slope that is all meter noise.
        seen = {
            round(r.bias.input_voltage_v / 0.002): r.bias for r in readings if r.bias and r.rejected != "bias"
        }
        points = [seen[step] for step in sorted(seen)]
        amps = np.array([max(point.quiescent_current_a, LEAST_AMPS) for point in points])
        return cls(np.array([point.input_voltage_v for point in points]), np.log(amps))

    def amps(self, volts: Reals) -> Reals:
        x, y = self.volts, self.log_amps
        if len(x) < 2:
            return np.full(np.shape(volts), np.exp(y[0]) if len(x) else 0.01)
        reach = min(2, len(x) - 1)
        below = (y[reach] - y[0]) / (x[reach] - x[0]) * np.minimum(volts - x[0], 0)
        above = (y[-1] - y[-1 - reach]) / (x[-1] - x[-1 - reach]) * np.maximum(volts - x[-1], 0)
        return np.exp(np.clip(np.interp(volts, x, y) + below + above, np.log(LEAST_AMPS), 4.0))


def _between(bounds: Range, share: Reals) -> Reals:
    return np.clip(bounds.min + (bounds.max - bounds.min) * share, bounds.min, bounds.max)


def _share(bounds: Range, value: float) -> float:
    return 0.5 if bounds.fixed else float(np.clip((value - bounds.min) / (bounds.max - bounds.min), 0, 1))


def _logarithmic(amps: Range) -> Range:
    return Range(float(np.log(max(amps.min, amps.max / 200, 1e-9))), float(np.log(max(amps.max, 1e-9))))


def _narrowed(bounds: Range, low: float, high: float) -> Range:
    """The part of `bounds` between `low` and `high`, or its nearest end."""
    return Range(*np.clip([low, high], bounds.min, bounds.max).tolist())


def _within(table: SearchTable, limits: Limits) -> SearchTable:
    volts, amps, gate = table.output_voltage_v, table.quiescent_current_a, table.input_voltage_v
    if volts is None:
        return table
    most_volts = _HEADROOM * (limits.peak_output_voltage or np.inf)
    if amps is not None:
        amps = _narrowed(amps, 0, _HEADROOM * (limits.output_current or np.inf))
        most_volts = min(most_volts, _HEADROOM * (limits.dissipation or np.inf) / max(amps.min, 1e-12))
    if gate is not None and limits.input_voltage is not None:
        gate = _narrowed(gate, limits.input_voltage.min, limits.input_voltage.max)
    volts = _narrowed(volts, -most_volts, most_volts)
    return replace(table, output_voltage_v=volts, quiescent_current_a=amps, input_voltage_v=gate)


def _plane(gamma: complex) -> tuple[float, float]:
    """Hyperbolic coordinates: equal steps are equal mismatches, at the centre and at the rim."""
    size = abs(gamma)
    point = gamma / size * np.arctanh(min(size, _RIM)) / _SPAN if size else 0j
    return (point.real + 1) / 2, (point.imag + 1) / 2


@dataclass(frozen=True)
class Space:
    """One frequency's ranges, with how far each tuner reaches in each direction."""

    frequency_hz: float
    table: SearchTable
    reach: tuple[Complexes, Complexes]  # the nearest that each tuner gives to points round the rim
    limits: Limits

    @classmethod
    def of(cls, rig: Rig, table: SearchTable, frequency_hz: float, limits: Limits | None = None) -> "Space":
        """With `limits`, it leaves out the biases that would break one before any drive is applied."""
        rim = _RIM * np.exp(1j * _ANGLES)
        source, load = (np.array([rig.nearest(side, frequency_hz, g) for g in rim]) for side in Side)
        limits = limits or Limits()
        return cls(frequency_hz, _within(table, limits), (source, load), limits)

    def holding(self, bias: BiasRequest | None) -> "Space":
        """The same space with the bias fixed."""
        if bias is None:
            return self
        volts, amps, gate = (
            None if value is None else Range(value, value)
            for value in (bias.output_voltage_v, bias.quiescent_current_a, bias.input_voltage_v)
        )
        table = replace(self.table, output_voltage_v=volts, quiescent_current_a=amps, input_voltage_v=gate)
        return replace(self, table=table)

    @property
    def biased(self) -> bool:
        return self.table.output_voltage_v is not None

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """Each range that is not fixed, and two for each side that the bench can tune."""
        table = self.table
        ranges = (table.output_voltage_v, table.quiescent_current_a or table.input_voltage_v, table.drive_dbm)
        free = [axis for axis, span in zip((*BIAS, DRIVE), ranges, strict=True) if span and not span.fixed]
        tuned = [pair for side, pair in enumerate((SOURCE, LOAD)) if len(set(self.reach[side].round(6))) > 1]
        return (*free, *(axis for pair in tuned for axis in pair))

    @property
    def middle(self) -> Reals:
        return np.full(len(self.axes), 0.5)

    def share(self, points: Reals, axis: str) -> Reals:
        """Where one point, or each row of them, lies along an axis. It is halfway along a fixed one."""
        return points[..., self.axes.index(axis)] if axis in self.axes else np.full(points.shape[:-1], 0.5)

    def moved(self, points: Reals, shares: Mapping[str, Any]) -> Reals:
        """A copy with these shares, on those of the axes that this space has."""
        points = points.copy()
        for index, axis in enumerate(self.axes):
            points[..., index] = shares.get(axis, points[..., index])
        return points

    def rim(self, side: Side, gamma: Complexes) -> Reals:
        """The largest |Γ| that the tuner gives in each one's direction."""
        return np.interp(np.angle(gamma), _ANGLES, np.abs(self.reach[side]), period=2 * np.pi)

    def _reflections(self, side: Side, points: Reals) -> Complexes:
        x, y = (SOURCE, LOAD)[side]
        if x not in self.axes:
            return np.full(points.shape[:-1], self.reach[side][0])
        point: Complexes = _SPAN * (2 * (self.share(points, x) + 1j * self.share(points, y)) - (1 + 1j))
        size = np.maximum(np.abs(point), 1e-12)
        return point / size * np.minimum(np.tanh(size), self.rim(side, point))

    def _quiescent(self, shares: Reals, volts: Reals | float) -> Reals:
        amps = self.table.quiescent_current_a
        assert amps is not None
        most = _HEADROOM * (self.limits.dissipation or np.inf) / np.maximum(np.abs(volts), 0.01)
        return np.clip(np.minimum(np.exp(_between(_logarithmic(amps), shares)), most), amps.min, amps.max)

    def states(self, points: Reals, curve: TransferCurve) -> States:
        table, ones = self.table, np.ones(len(points))
        volts, amps, input_volts = ones, ones, 0 * ones
        if table.output_voltage_v is not None:
            volts = np.maximum(np.abs(_between(table.output_voltage_v, self.share(points, VOLTAGE))), 0.01)
            if table.input_voltage_v is not None:
                input_volts = _between(table.input_voltage_v, self.share(points, INPUT_BIAS))
                amps = curve.amps(input_volts)
            else:
                amps = np.maximum(self._quiescent(self.share(points, INPUT_BIAS), volts), LEAST_AMPS)
        assert table.drive_dbm is not None
        return States(
            self.frequency_hz * ones,
            volts,
            amps,
            _between(table.drive_dbm, self.share(points, DRIVE)),
            self._reflections(Side.INPUT, points),
            self._reflections(Side.OUTPUT, points),
            input_volts,
        )

    def setting(self, point: Reals) -> Setting:
        table, bias = self.table, None
        if table.output_voltage_v is not None:
            volts = float(_between(table.output_voltage_v, self.share(point, VOLTAGE)))
            if table.input_voltage_v is not None:
                bias = BiasRequest(
                    volts, None, float(_between(table.input_voltage_v, self.share(point, INPUT_BIAS)))
                )
            else:
                bias = BiasRequest(volts, float(self._quiescent(self.share(point, INPUT_BIAS), volts)))
        assert table.drive_dbm is not None
        return Setting(
            self.frequency_hz,
            bias,
            float(_between(table.drive_dbm, self.share(point, DRIVE))),
            complex(self._reflections(Side.INPUT, point)),
            complex(self._reflections(Side.OUTPUT, point)),
        )

    def point(self, reading: Reading) -> Reals:
        """The point of this space that lies nearest to a reading, from whatever run or frequency."""
        table, setting = self.table, reading.setting
        shares = dict(zip(SOURCE + LOAD, _plane(setting.source) + _plane(setting.load), strict=True))
        if table.drive_dbm is not None and setting.drive_dbm is not None:
            shares[DRIVE] = _share(table.drive_dbm, setting.drive_dbm)
        for bias in (reading.bias, setting.bias):
            if bias is None or table.output_voltage_v is None:
                continue
            shares[VOLTAGE] = _share(table.output_voltage_v, bias.output_voltage_v)
            if table.input_voltage_v is not None and bias.input_voltage_v is not None:
                shares[INPUT_BIAS] = _share(table.input_voltage_v, bias.input_voltage_v)
            elif table.quiescent_current_a is not None and bias.quiescent_current_a is not None:
                amps = float(np.log(max(bias.quiescent_current_a, 1e-9)))
                shares[INPUT_BIAS] = _share(_logarithmic(table.quiescent_current_a), amps)
        return np.array([shares.get(axis, 0.5) for axis in self.axes])


def states_of(readings: Sequence[Reading], curve: TransferCurve) -> States:
    """The states that these readings were taken in."""
    volts, amps = np.ones((2, len(readings)))
    for index, reading in enumerate(readings):
        if bias := reading.setting.bias:
            volts[index] = max(abs(bias.output_voltage_v), 0.01)
            if bias.quiescent_current_a is not None:
                amps[index] = max(bias.quiescent_current_a, LEAST_AMPS)
            else:
                amps[index] = curve.amps(np.array(bias.input_voltage_v))
    return States(
        np.array([r.setting.frequency_hz for r in readings], dtype=float),
        volts,
        amps,
        np.array([r.figures.get("drive_dbm", r.setting.drive_dbm) for r in readings], dtype=float),
        np.array([r.source for r in readings], dtype=complex),
        np.array([r.load for r in readings], dtype=complex),
        np.array([(r.setting.bias and r.setting.bias.input_voltage_v) or 0.0 for r in readings]),
    )
