"""The settings that a search may try, as points of a unit cube with one named axis for each freedom."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from designer.scenario.model import Scenario, SearchTable
from instrument.common.arrays import Complexes, Reals
from instrument.interface.bench import Side
from instrument.interface.limits import Limits, Range
from instrument.interface.readings import BiasRequest, Reading, Rig, RigTraits, Setting, traits_of

# The axes. The input's bias is the quiescent current or the input voltage, whichever the scenario gives.
VOLTAGE, INPUT_BIAS, DRIVE = "output_voltage", "input_bias", "drive"
BIAS, SOURCE, LOAD = (VOLTAGE, INPUT_BIAS), ("source_x", "source_y"), ("load_x", "load_y")
LEAST_AMPS = 2e-5  # a device that draws less counts as off
_LEAST_VOLTS = 0.01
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
    traits: RigTraits = field(default_factory=RigTraits)

    @classmethod
    def of(cls, rig: Rig, scenario: Scenario, frequency_hz: float) -> "Space":
        """It leaves out the biases that would break a limit before any drive is applied."""
        rim = _RIM * np.exp(1j * _ANGLES)
        source, load = (np.array([rig.nearest(side, frequency_hz, g) for g in rim]) for side in Side)
        return cls(
            frequency_hz,
            _within(scenario.search, scenario.limits),
            (source, load),
            scenario.limits,
            traits_of(rig),
        )

    def holding(self, bias: BiasRequest | None) -> "Space":
        """The same space with the bias fixed."""
        fixed: Any = {key: Range(v, v) for key, v in (vars(bias) if bias else {}).items() if v is not None}
        return replace(self, table=replace(self.table, **fixed))

    @property
    def biased(self) -> bool:
        return self.table.output_voltage_v is not None

    @cached_property
    def _spans(self) -> dict[str, Range]:
        """The range along each axis but the tuners'. A quiescent current's is of its logarithm."""
        table, amps = self.table, self.table.quiescent_current_a
        spans = table.output_voltage_v, _logarithmic(amps) if amps else table.input_voltage_v, table.drive_dbm
        return {axis: span for axis, span in zip((*BIAS, DRIVE), spans, strict=True) if span}

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """Each range that is not fixed, and two for each side that the bench can tune."""
        tuned = [pair for side, pair in enumerate((SOURCE, LOAD)) if len(set(self.reach[side].round(6))) > 1]
        return (*(axis for axis, span in self._spans.items() if not span.fixed), *chain(*tuned))

    @property
    def middle(self) -> Reals:
        return np.full(len(self.axes), 0.5)

    def share(self, points: Reals, axis: str) -> Reals:
        """Where one point, or each row of them, lies along an axis. It is halfway along a fixed one."""
        return points[..., self.axes.index(axis)] if axis in self.axes else np.full(points.shape[:-1], 0.5)

    def moved(self, points: Reals, axes: Sequence[str], shares: Iterable[Any]) -> Reals:
        """A copy with these shares, on those of the axes that this space has."""
        points = points.copy()
        for axis, share in zip(axes, shares, strict=True):
            if axis in self.axes:
                points[..., self.axes.index(axis)] = share
        return points

    def most_amps(self, volts: Any) -> Any:
        """The quiescent current that the limits allow."""
        by_heat = (self.limits.dissipation or np.inf) / np.maximum(np.abs(volts), _LEAST_VOLTS)
        return np.minimum(self.limits.output_current or np.inf, by_heat)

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

    def _value(self, points: Reals, axis: str) -> Reals:
        span = self._spans[axis]
        value = np.clip(span.min + (span.max - span.min) * self.share(points, axis), span.min, span.max)
        if axis == INPUT_BIAS and (amps := self.table.quiescent_current_a):
            most = _HEADROOM * self.most_amps(self._value(points, VOLTAGE))
            return np.clip(np.minimum(np.exp(value), most), amps.min, amps.max)
        return value

    def states(self, points: Reals, curve: TransferCurve) -> States:
        ones = np.ones(len(points))
        volts, amps, input_volts = ones, ones, 0 * ones
        if self.biased:
            volts = np.maximum(np.abs(self._value(points, VOLTAGE)), _LEAST_VOLTS)
            value = self._value(points, INPUT_BIAS)
            amps, input_volts = (
                (curve.amps(value), value) if self.table.input_voltage_v else (value, 0 * ones)
            )
        source, load = (self._reflections(side, points) for side in Side)
        drive_dbm, amps = self._value(points, DRIVE), np.maximum(amps, LEAST_AMPS)
        return States(self.frequency_hz * ones, volts, amps, drive_dbm, source, load, input_volts)

    def setting(self, point: Reals) -> Setting:
        bias, (source, load) = None, (complex(self._reflections(side, point)) for side in Side)
        if self.biased:
            volts, value = (float(self._value(point, axis)) for axis in BIAS)
            bias = (
                BiasRequest(volts, None, value) if self.table.input_voltage_v else BiasRequest(volts, value)
            )
        return Setting(self.frequency_hz, bias, float(self._value(point, DRIVE)), source, load)

    def point(self, reading: Reading) -> Reals:
        """The point of this space that lies nearest to a reading, from whatever run or frequency."""
        setting = reading.setting
        key = "input_voltage_v" if self.table.input_voltage_v else "quiescent_current_a"
        values = {DRIVE: setting.drive_dbm}
        for bias in (bias for bias in (reading.bias, setting.bias) if bias):
            values[VOLTAGE] = bias.output_voltage_v
            if (value := getattr(bias, key)) is not None:
                values[INPUT_BIAS] = value if self.table.input_voltage_v else math.log(max(value, 1e-9))
        shares = dict(zip(SOURCE + LOAD, _plane(setting.source) + _plane(setting.load), strict=True))
        for axis, span in self._spans.items():
            if not span.fixed and (value := values.get(axis)) is not None:
                shares[axis] = min(max((value - span.min) / (span.max - span.min), 0), 1)
        return np.array([shares.get(axis, 0.5) for axis in self.axes])


def states_of(readings: Sequence[Reading], curve: TransferCurve) -> States:
    """The states that these readings were taken in."""
    hertz, volts, amps, drive_dbm, input_volts = np.empty((5, len(readings)))
    for n, reading in enumerate(readings):
        setting, bias = reading.setting, reading.setting.bias or BiasRequest(1.0, 1.0)
        hertz[n], drive_dbm[n] = setting.frequency_hz, reading.figures.get("drive_dbm", setting.drive_dbm)
        volts[n], input_volts[n] = max(abs(bias.output_voltage_v), _LEAST_VOLTS), bias.input_voltage_v or 0.0
        amps[n] = max(bias.quiescent_current_a or float(curve.amps(input_volts[n])), LEAST_AMPS)
    source, load = np.array([(r.source, r.load) for r in readings], dtype=complex).reshape(-1, 2).T
    return States(hertz, volts, amps, drive_dbm, source, load, input_volts)
