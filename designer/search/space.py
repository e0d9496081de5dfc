"""The settings that a search may try, and their coordinates in the unit cube."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from designer.scenario.model import SearchTable
from instrument.common.arrays import Complexes, Reals
from instrument.interface.bench import Side
from instrument.interface.limits import Limits, Range
from instrument.interface.readings import BiasRequest, Reading, Rig, Setting

VOLTS, OPENING, DRIVE = 0, 1, 2
SOURCE, LOAD = slice(3, 5), slice(5, 7)
DIMENSIONS = 7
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
    reach: tuple[Reals, Reals]
    limits: Limits

    @classmethod
    def of(cls, rig: Rig, table: SearchTable, frequency_hz: float, limits: Limits | None = None) -> "Space":
        """With `limits`, it leaves out the biases that would break one before any drive is applied."""
        rim = _RIM * np.exp(1j * _ANGLES)
        source, load = (np.abs([rig.nearest(side, frequency_hz, g) for g in rim]) for side in Side)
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

    @property
    def free(self) -> Reals:
        """1 for each coordinate that is searched, 0 for one that is fixed."""
        table = self.table
        ranges = (table.output_voltage_v, table.quiescent_current_a or table.input_voltage_v, table.drive_dbm)
        return np.array([float(r is not None and not r.fixed) for r in ranges] + [1.0] * 4)

    def rim(self, side: Side, gamma: Complexes) -> Reals:
        """The largest |Γ| that the tuner gives in each one's direction."""
        return np.interp(np.angle(gamma), _ANGLES, self.reach[side], period=2 * np.pi)

    def _reflections(self, side: Side, shares: Reals) -> Complexes:
        point: Complexes = _SPAN * (2 * shares - 1) @ np.array([1, 1j])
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
            volts = np.maximum(np.abs(_between(table.output_voltage_v, points[:, VOLTS])), 0.01)
            if table.input_voltage_v is not None:
                input_volts = _between(table.input_voltage_v, points[:, OPENING])
                amps = curve.amps(input_volts)
            else:
                amps = np.maximum(self._quiescent(points[:, OPENING], volts), LEAST_AMPS)
        assert table.drive_dbm is not None
        return States(
            self.frequency_hz * ones,
            volts,
            amps,
            _between(table.drive_dbm, points[:, DRIVE]),
            self._reflections(Side.INPUT, points[:, SOURCE]),
            self._reflections(Side.OUTPUT, points[:, LOAD]),
            input_volts,
        )

    def setting(self, point: Reals) -> Setting:
        table, bias = self.table, None
        if table.output_voltage_v is not None:
            volts = float(_between(table.output_voltage_v, point[VOLTS]))
            if table.input_voltage_v is not None:
                bias = BiasRequest(volts, None, float(_between(table.input_voltage_v, point[OPENING])))
            else:
                bias = BiasRequest(volts, float(self._quiescent(point[OPENING], volts)))
        assert table.drive_dbm is not None
        return Setting(
            self.frequency_hz,
            bias,
            float(_between(table.drive_dbm, point[DRIVE])),
            complex(self._reflections(Side.INPUT, point[None, SOURCE])[0]),
            complex(self._reflections(Side.OUTPUT, point[None, LOAD])[0]),
        )

    def point(self, reading: Reading) -> Reals:
        """The point of this space that lies nearest to a reading, from whatever run or frequency."""
        table, setting = self.table, reading.setting
        point = np.array([0.5, 0.5, 0.5, *_plane(setting.source), *_plane(setting.load)])
        if table.drive_dbm is not None and setting.drive_dbm is not None:
            point[DRIVE] = _share(table.drive_dbm, setting.drive_dbm)
        for bias in (reading.bias, setting.bias):
            if bias is None or table.output_voltage_v is None:
                continue
            point[VOLTS] = _share(table.output_voltage_v, bias.output_voltage_v)
            if table.input_voltage_v is not None and bias.input_voltage_v is not None:
                point[OPENING] = _share(table.input_voltage_v, bias.input_voltage_v)
            elif table.quiescent_current_a is not None and bias.quiescent_current_a is not None:
                amps = float(np.log(max(bias.quiescent_current_a, 1e-9)))
                point[OPENING] = _share(_logarithmic(table.quiescent_current_a), amps)
        return point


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
