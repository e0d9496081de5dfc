"""The preferred values of IEC 60063."""

from functools import cache

import numpy as np

from instrument.common.arrays import Reals

_E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)


def _geometric(steps: int) -> tuple[int, ...]:
    return tuple(sorted({round(100 * 10 ** (step / steps)) for step in range(steps)}))


# One decade, in hundredths. With no series, values are still given to three figures.
_DECADES = {
    "E6": tuple(10 * value for value in _E24[::4]),
    "E12": tuple(10 * value for value in _E24[::2]),
    "E24": tuple(10 * value for value in _E24),
    "E48": _geometric(48),
    "E96": _geometric(96),
    "none": tuple(range(100, 1000)),
}


@cache
def _all_values(series: str) -> Reals:
    return np.array([float(f"{digits}e{power}") for power in range(-17, 7) for digits in _DECADES[series]])


def between(series: str, low: float, high: float) -> Reals:
    """The series' values from `low` to `high`, or the one nearest to them where none lies between."""
    values = _all_values(series)
    inside = values[(values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9))]
    return inside if inside.size else np.array([nearest(series, float(np.sqrt(low * high)))])


def nearest(series: str, value: float) -> float:
    values = _all_values(series)
    return float(values[np.argmin(np.abs(np.log(values / value)))])
