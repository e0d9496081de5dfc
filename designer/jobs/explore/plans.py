"""The settings of each pull and sweep, around one base setting."""

from dataclasses import dataclass, replace

import numpy as np

from designer.scenario.checks import is_linear
from designer.scenario.model import Scenario
from instrument.common.arrays import Complexes
from instrument.errors import InputError
from instrument.interface.bench import Side
from instrument.interface.limits import Range
from instrument.interface.readings import BiasRequest, Rig, Setting

_RADIUS = 0.92  # about as far as real tuners reach
_RUN_UP_DB = 10.0  # a drive sweep starts this far under the scenario's range, for the linear gain
_FREQUENCY_SPAN = 0.2  # each way, where the scenario has one frequency


@dataclass(frozen=True)
class Plan:
    settings: tuple[Setting, ...]
    axes: tuple[str, ...]


def disc(points: int, radius: float = _RADIUS) -> Complexes:
    """So many points of a square grid, those nearest the centre, in an order that keeps each move short."""
    half = int(np.sqrt(points / np.pi)) + 2
    steps = np.arange(-half, half + 1)
    rows = steps + 1j * steps[:, None]
    rows[1::2] = rows[1::2, ::-1]
    grid = rows.ravel()
    grid = grid[np.sort(np.argsort(np.abs(grid), kind="stable")[:points])]
    return grid * radius / max(np.abs(grid).max(), 1)


def pull(rig: Rig, base: Setting, side: Side, points: int) -> Plan:
    """What a tuner cannot reach is left out, not moved."""
    grid = [complex(g) for g in disc(points) if abs(rig.nearest(side, base.frequency_hz, g) - g) < 1e-3]
    if side is Side.INPUT:
        return Plan(tuple(replace(base, source=gamma) for gamma in grid), ("source_re", "source_im"))
    return Plan(tuple(replace(base, load=gamma) for gamma in grid), ("load_re", "load_im"))


def drive_sweep(scenario: Scenario, base: Setting, points: int) -> Plan:
    drive = scenario.search.drive_dbm
    assert drive is not None
    levels = np.linspace(min(drive.min, drive.max - _RUN_UP_DB) - _RUN_UP_DB, drive.max, points)
    return Plan(tuple(replace(base, drive_dbm=float(level)) for level in levels), ("drive_dbm",))


def _spread(bounds: Range, count: int) -> list[float]:
    return [bounds.min] if bounds.fixed else np.linspace(bounds.min, bounds.max, count).tolist()


def check_bias_sweep(scenario: Scenario) -> None:
    table = scenario.search
    if is_linear(scenario) and table.output_voltage_v is None:
        raise InputError("Measured data is at one bias, so there is none to sweep.", scenario.path)
    spans = (table.output_voltage_v, table.quiescent_current_a, table.input_voltage_v)
    if all(span is None or span.fixed for span in spans):
        raise InputError("A bias sweep needs a range of voltage or current.", scenario.path, "search")


def bias_sweep(scenario: Scenario, base: Setting, points: int) -> Plan:
    table = scenario.search
    volts, opening = table.output_voltage_v, table.quiescent_current_a or table.input_voltage_v
    assert volts is not None and opening is not None
    key = "quiescent_current_a" if table.quiescent_current_a else "input_voltage_v"
    curves = 1 if volts.fixed else points if opening.fixed else max(2, round(np.sqrt(points) / 1.6))
    settings = tuple(
        replace(base, bias=BiasRequest(output, **{key: value}))
        for output in _spread(volts, curves)
        for value in _spread(opening, max(points // curves, 2))
    )
    return Plan(settings, ("output_voltage_v",) if opening.fixed else (key, "output_voltage_v"))


def swept_frequencies(scenario: Scenario, points: int) -> tuple[float, ...]:
    low, high = min(scenario.frequencies_hz), max(scenario.frequencies_hz)
    if low == high:
        low, high = low * (1 - _FREQUENCY_SPAN), high * (1 + _FREQUENCY_SPAN)
    return tuple(np.round(np.linspace(low, high, points), 3).tolist())


def frequency_sweep(rig: Rig, base: Setting, frequencies_hz: tuple[float, ...]) -> Plan:
    settings = tuple(
        Setting(
            hertz,
            base.bias,
            base.drive_dbm,
            rig.nearest(Side.INPUT, hertz, base.source),
            rig.nearest(Side.OUTPUT, hertz, base.load),
        )
        for hertz in frequencies_hz
    )
    return Plan(settings, ("frequency_hz",))
