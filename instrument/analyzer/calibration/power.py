"""Absolute power: the power meter at the input's coaxial plane."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from instrument.analyzer.receivers.raw_waves import QUICK, STEADY, only, send
from instrument.analyzer.receivers.receiver_setup import ReceiverSetup
from instrument.common.units import db, dbm
from instrument.errors import MeasurementError
from instrument.interface.bench import Side, Signal
from instrument.safety.guard import Guard

_BELOW_DB, _ABOVE_DB = 40, 10
_LEAST_DBM = -30.0  # a thermocouple sensor's floor
_SENSOR_READINGS = 4
_MOST_ERROR_DB = 1.0


@dataclass(frozen=True)
class SourceLevels:
    """What the input source really gives at each setting, taking the calibration's level as true."""

    set_dbm: tuple[float, ...] = ()
    true_dbm: tuple[float, ...] = ()

    @property
    def mean_error_db(self) -> float:
        """An attenuator's steps err both ways, so their mean is the best guess of the level on the dial."""
        return (sum(self.true_dbm) - sum(self.set_dbm)) / max(len(self.set_dbm), 1)

    def true_for(self, set_dbm: float) -> float:
        if self.set_dbm and self.set_dbm[0] <= set_dbm <= self.set_dbm[-1]:
            return float(np.interp(set_dbm, self.set_dbm, self.true_dbm))
        return set_dbm + self.mean_error_db

    def setting_for(self, true_dbm: float) -> float:
        if self.set_dbm and self.true_dbm[0] <= true_dbm <= self.true_dbm[-1]:
            return float(np.interp(true_dbm, self.true_dbm, self.set_dbm))
        return true_dbm - self.mean_error_db


def read_sensor(guard: Guard, setup: ReceiverSetup) -> tuple[float, SourceLevels]:
    """The wave injected for a unit of forward reading, and the source's level errors."""
    guard.set_frequency(setup.frequency_hz)
    signals = only(Side.INPUT, setup.signal)
    send(guard, signals)
    watts = sensor_w(guard, setup.level_dbm)
    forward = abs(forward_reading(guard, setup, setup.level_dbm))

    def rise_db(level_dbm: float) -> float | None:
        if not setup.bridges:  # receivers are as linear as the meter, and ten times as quick
            return float(2 * db(abs(forward_reading(guard, setup, level_dbm)) / forward))
        return rise_on_the_meter(guard, level_dbm, setup.level_dbm, watts)

    return math.sqrt(watts) / forward, source_levels(guard, setup.level_dbm, rise_db, 1)


def sensor_w(guard: Guard, level_dbm: float) -> float:
    watts = sum(guard.read_power() for _ in range(_SENSOR_READINGS)) / _SENSOR_READINGS
    if not -3 < level_dbm - dbm(max(watts, 1e-15)) < 30:
        raise MeasurementError(
            f"The power meter reads {dbm(max(watts, 1e-15)):.1f} dBm of a {level_dbm:g} dBm source. Check "
            "that its sensor is on the input's coaxial plane, and the path losses in the bench file."
        )
    return watts


def rise_on_the_meter(guard: Guard, level_dbm: float, usual_dbm: float, usual_w: float) -> float | None:
    if dbm(usual_w) + level_dbm - usual_dbm < _LEAST_DBM:
        return None
    guard.set_source(Side.INPUT, Signal(level_dbm))
    return float(db(max(guard.read_power(), 1e-15) / usual_w))


def source_levels(
    guard: Guard, usual_dbm: float, rise_db: Callable[[float], float | None], stride_db: int
) -> SourceLevels:
    """`rise_db` reads how far a level lies above the usual one, if it can."""
    table: list[tuple[float, float]] = []
    for level in (usual_dbm + step for step in range(-_BELOW_DB, _ABOVE_DB + 1, stride_db)):
        if level in guard.info.source_dbm and (rise := rise_db(level)) is not None:
            true = usual_dbm + rise
            if abs(true - level) < _MOST_ERROR_DB and (not table or true > table[-1][1]):
                table.append((level, true))
    guard.rf_off()
    return SourceLevels(*zip(*table, strict=True))


def forward_reading(guard: Guard, setup: ReceiverSetup, level_dbm: float) -> complex:
    send(guard, signals := only(Side.INPUT, Signal(level_dbm, offset_hz=setup.offset_hz)))
    averaging = STEADY if level_dbm == setup.level_dbm else QUICK
    return setup.receivers(guard).read(signals, (), averaging).forward[Side.INPUT].value
