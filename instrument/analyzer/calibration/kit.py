"""The standards: which offsets of the short and which lines suit a band, and the terms that a kit gives."""

import math
from collections.abc import Sequence

import numpy as np

from instrument.common.arrays import Complexes
from instrument.common.quantities import format_quantity
from instrument.common.units import LIGHT_SPEED
from instrument.errors import InputError

_WELL_SPACED = 0.6
_BADLY_SPACED = 0.2
_MOST_SHORTS = 16
_GIVEN_SHORTS = 5
_LINE_MARGIN_DEG = 20.0
_LINE_BAND = 4.0  # the ratio of frequencies that one line serves


def radians(length_m: float, hertz: float) -> float:
    return math.tau * hertz * length_m / LIGHT_SPEED


def short_reflections(lengths_m: Sequence[float], hertz: float) -> Complexes:
    return -np.exp(-2j * radians(1.0, hertz) * np.array(lengths_m))


def _spacing(lengths_m: Sequence[float], hertz: float) -> float:
    """2 for four shorts evenly round the chart, and 0 where fewer than four differ.

    Three give the constants. The fourth shows whether the three were what they claimed.
    """
    return float(np.linalg.svd(np.vander(short_reflections(lengths_m, hertz), 4), compute_uv=False)[-1])


def _round(length_m: float) -> float:
    return float(f"{length_m:.3g}")


def short_lengths(frequencies_hz: Sequence[float], step_m: float | None) -> list[float]:
    """As few offsets as leave every frequency well served."""
    if step_m is not None:
        lengths = [step_m * index for index in range(_GIVEN_SHORTS)]
        worst = min(frequencies_hz, key=lambda hertz: _spacing(lengths, hertz))
        if _spacing(lengths, worst) < _BADLY_SPACED:
            degrees = math.degrees(2 * radians(step_m, worst)) % 360
            raise InputError(
                f"The shorts are badly spaced: at {format_quantity(worst, 'Hz')} each step turns the "
                f"reflection by {degrees:.0f}°, so they bunch together. About "
                f"{format_quantity(_round(LIGHT_SPEED / worst / 10), 'm')} would suit.",
                place="measurement.short_step",
            )
        return lengths
    eighth = _round(LIGHT_SPEED / (min(frequencies_hz) + max(frequencies_hz)) / 4)
    lengths = [round(eighth * index, 9) for index in range(4)]
    while len(lengths) < _MOST_SHORTS:
        worst = min(frequencies_hz, key=lambda hertz: _spacing(lengths, hertz))
        if _spacing(lengths, worst) >= _WELL_SPACED:
            break
        offers = [_round(LIGHT_SPEED / worst * index / 32) for index in range(1, 16)]
        lengths.append(max(offers, key=lambda length: _spacing([*lengths, length], worst)))
    return sorted(lengths)


def line_lengths(frequencies_hz: Sequence[float], given_m: float | None) -> list[float]:
    """The line for each frequency. It must differ from the thru by a good part of a half wave."""
    if given_m is not None:
        for hertz in frequencies_hz:
            degrees = math.degrees(radians(given_m, hertz))
            if not _LINE_MARGIN_DEG <= degrees % 180 <= 180 - _LINE_MARGIN_DEG:
                raise InputError(
                    f"The line is badly spaced from the thru: at {format_quantity(hertz, 'Hz')} it is "
                    f"{degrees:.0f}° long, within {_LINE_MARGIN_DEG:.0f}° of a multiple of 180°.",
                    place="measurement.line_length",
                )
        return [given_m] * len(frequencies_hz)
    chosen: dict[float, float] = {}
    while left := [hertz for hertz in frequencies_hz if hertz not in chosen]:
        served = [hertz for hertz in left if hertz <= _LINE_BAND * min(left)]
        chosen |= dict.fromkeys(served, _round(LIGHT_SPEED / (min(served) + max(served)) / 2))
    return [chosen[hertz] for hertz in frequencies_hz]


def one_port(rhos: Complexes, known: Complexes) -> tuple[Complexes, Complexes, Complexes]:
    """G1 to G3 of (1) by scikit-rf's one-port calibration, for each row of readings of the standards."""
    from skrf import Frequency, Network
    from skrf.calibration import OnePort

    rows = Frequency.from_f(np.arange(1.0, len(rhos) + 1), unit="Hz")
    measured, ideals = (
        [Network(frequency=rows, s=column.copy()) for column in np.broadcast_to(values, rhos.shape).T]
        for values in (rhos, known)
    )
    found = OnePort(measured=measured, ideals=ideals).coefs
    directivity, match = found["directivity"], found["source match"]
    return directivity, found["reflection tracking"] - directivity * match, -match
