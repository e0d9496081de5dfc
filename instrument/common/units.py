"""The amplitude convention, and decibels.

Waves are power waves against a real 50 Ω, scaled so that a wave `a` carries `|a|²` watts.
Voltage and current phasors are peak values, with time dependence exp(+jωt).
"""

from typing import Any

import numpy as np

Z0 = 50.0
T0 = 290.0  # K, the noise figure's reference
ZERO_CELSIUS = 273.15
LIGHT_SPEED = 299_792_458.0
_TINY = 1e-30  # keeps a dead output at a finite -300 dB


def db(power_ratio: Any) -> Any:
    return 10 * np.log10(np.maximum(power_ratio, _TINY))


def from_db(decibels: Any) -> Any:
    return 10 ** (decibels / 10)


def dbm(watts: Any) -> Any:
    return db(watts) + 30


def from_dbm(level_dbm: Any) -> Any:
    return from_db(level_dbm - 30)


def impedance(gamma: Any, z0: float = Z0) -> Any:
    return z0 * (1 + gamma) / (1 - gamma)


def reflection(ohms: Any, z0: float = Z0) -> Any:
    return (ohms - z0) / (ohms + z0)


def peak_volts(a: Any, b: Any) -> Any:
    """The voltage phasor at a plane with waves `a` and `b`."""
    return np.sqrt(2 * Z0) * (a + b)
