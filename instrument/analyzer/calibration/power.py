"""Absolute power: the power meter at the input's coaxial plane."""

import math
from dataclasses import dataclass

import numpy as np

from instrument.analyzer.receivers.raw_waves import STEADY, only, send
from instrument.analyzer.receivers.receiver_setup import ReceiverSetup
from instrument.common.units import dbm
from instrument.errors import MeasurementError
from instrument.interface.bench import Side, Signal
from instrument.safety.guard import Guard

_BELOW_DB, _ABOVE_DB = 40, 10
_LEAST_DBM = -45.0  # where a sensor's own noise takes over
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
    watts = sum(guard.read_power() for _ in range(8)) / 8
    loss_db = setup.level_dbm - dbm(watts)
    if not -3 < loss_db < 30:
        raise MeasurementError(
            f"The power meter reads {dbm(watts):.1f} dBm of a {setup.level_dbm:g} dBm source. Check that "
            "its sensor is on the input's coaxial plane, and the path losses in the bench file."
        )
    forward = abs(forward_reading(guard, setup))
    table: list[tuple[float, float]] = []
    for step in range(-_BELOW_DB, _ABOVE_DB + 1):
        level = setup.level_dbm + step
        if level in guard.info.source_dbm and level - loss_db > _LEAST_DBM:
            guard.set_source(Side.INPUT, Signal(level))
            true = float(dbm(guard.read_power()) + loss_db)
            if abs(true - level) < _MOST_ERROR_DB and (not table or true > table[-1][1]):
                table.append((level, true))
    guard.rf_off()
    return math.sqrt(watts) / forward, SourceLevels(*zip(*table, strict=True))


def forward_reading(guard: Guard, setup: ReceiverSetup) -> complex:
    signals = only(Side.INPUT, setup.signal)
    return setup.receivers(guard).read(signals, (), STEADY).forward[Side.INPUT].value
