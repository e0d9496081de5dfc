"""The calibration and verification standards, as two-ports between the coaxial planes."""

import cmath
import math
from functools import lru_cache

import numpy as np

from instrument.common.units import LIGHT_SPEED, Z0
from instrument.errors import BenchFault
from instrument.interface.bench import Connection, Standard
from instrument.simulated.twoports import THRU, TwoPort, matched, reflecting, series

_OUTER_DIAMETER_M = 3.5e-3
_COAXIAL_OHM = 59.9584916  # the impedance of free space over 2π
_TAPER_SECTIONS = 512
KIT_SHORT_S, KIT_OPEN_S, KIT_OPEN_F = 31.8e-12, 29.2e-12, 49.4e-15  # about those of a 3.5 mm kit


def standard(
    connection: Connection, hertz: float, halves: tuple[TwoPort, TwoPort], wrong: str, adapter_s: float = 0.0
) -> TwoPort:
    """`wrong` names the operator's mistake, if any."""
    radians = 2 * math.pi * hertz * connection.length_m / LIGHT_SPEED
    match connection.standard:
        case Standard.SHORT:
            if wrong == "open" and not connection.length_m:
                return reflecting(1 + 0j)
            return reflecting(-cmath.exp(-2j * radians * (1.2 if wrong == "short" else 1)))
        case Standard.KIT_SHORT if wrong != "open":
            return reflecting(-(_delay(hertz, KIT_SHORT_S * (1.2 if wrong == "short" else 1)).s21 ** 2))
        case Standard.KIT_SHORT | Standard.KIT_OPEN:
            fringe = 1j * math.tau * hertz * KIT_OPEN_F * Z0
            return reflecting(_delay(hertz, KIT_OPEN_S).s21 ** 2 * (1 - fringe) / (1 + fringe))
        case Standard.SENSOR | Standard.KIT_LOAD:
            return reflecting(0j)
        case Standard.THRU:
            return series(0.5 + 0.5j) if wrong == "thru" else _delay(hertz, adapter_s)  # a loose connector
        case Standard.AIR_LINE if connection.inner_diameters_m:
            return air_line(radians, *connection.inner_diameters_m)
        case Standard.AIR_LINE:
            return matched(cmath.exp(-1j * radians))
        case Standard.FIXTURE_MATCH:
            inner = reflecting(0.2 + 0j if wrong == "match" else 0j)  # 75 Ω
        case Standard.FIXTURE_LINE if wrong != "line":
            inner = matched(cmath.exp(-1j * radians))
        case Standard.FIXTURE_REFLECT:
            inner = reflecting(-1 + 0j)
        case _:
            inner = THRU
    return halves[0].then(inner).then(halves[1].flipped())


def _delay(hertz: float, seconds: float) -> TwoPort:
    return matched(cmath.exp(-1j * math.tau * hertz * seconds))


@lru_cache(maxsize=64)
def air_line(radians: float, first_m: float, last_m: float) -> TwoPort:
    """A lossless coaxial line whose inner conductor's diameter runs straight from `first_m` to `last_m`."""
    if not (0 < first_m < _OUTER_DIAMETER_M and 0 < last_m < _OUTER_DIAMETER_M):
        raise BenchFault("An air line's inner conductor must be thinner than its 3.5 mm outer one.")
    coarse, fine = (_staircase(radians, first_m, last_m, n) for n in (_TAPER_SECTIONS, 2 * _TAPER_SECTIONS))
    # A staircase's error falls as the square of its step, so two of them cancel it.
    return TwoPort(*((4 * f - c) / 3 for c, f in zip(coarse, fine, strict=True)))


def _staircase(radians: float, first_m: float, last_m: float, sections: int) -> TwoPort:
    diameters = first_m + (last_m - first_m) * (np.arange(sections) + 0.5) / sections
    ohms = _COAXIAL_OHM * np.log(_OUTER_DIAMETER_M / diameters)
    step, delay = (ohms - Z0) / (ohms + Z0), cmath.exp(-1j * radians / sections)
    bounce = 1 / (1 - (step * delay) ** 2)
    reflection, transmission = step * (1 - delay**2) * bounce, delay * (1 - step**2) * bounce
    chain = TwoPort(reflection, transmission, transmission, reflection)
    while len(chain.s11) > 1:
        chain = TwoPort(*(entry[::2] for entry in chain)).then(TwoPort(*(entry[1::2] for entry in chain)))
    return TwoPort(*(complex(entry[0]) for entry in chain))
