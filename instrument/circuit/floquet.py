"""Stability of a periodic state, by the turns of Hill's determinant about zero.

The determinant repeats every f0 in offset and is symmetric, so offsets up to f0/2 tell all. It is
divided by that of the time-averaged circuit without gain, which is passive and so adds no turns.
"""

from typing import TYPE_CHECKING

import numpy as np

from instrument.circuit.stability import StabilityTest
from instrument.errors import SolveError

if TYPE_CHECKING:
    from instrument.circuit.orbit import Orbit

_SLOWEST_HZ = 1e3
_LARGEST_STEP = 1.0  # of the determinant's complex logarithm, between samples
_MOST_SAMPLES = 600


def growing_disturbances(orbit: "Orbit") -> int:
    """The number of Floquet exponents in the right half-plane."""
    around, carrier_hz = orbit.surroundings, orbit.frequency_hz
    nonlinear = around.network.nonlinear
    averaged = nonlinear.matrix(orbit.slope_spectra[2 * orbit.order].real)
    gainless = averaged * ~nonlinear.gain[:, None]
    count = len(nonlinear.controls)

    def logarithm(offset_hz: float, sidebands: int = 2 * orbit.order + 1) -> complex:
        response, _ = around.closed(orbit.frequencies(offset_hz), keep=False)
        equations = orbit.exact_equations(orbit.mixing(response))[: sidebands * count, : sidebands * count]
        sign, size = np.linalg.slogdet(equations)
        signs, sizes = np.linalg.slogdet(np.eye(count) - response[:sidebands, 2:, 2:] @ gainless)
        # An oscillator's free phase is a zero at the origin, and no instability.
        free = 1 + carrier_hz / (200j * offset_hz) if orbit.linear_drive is None else 1
        return size - sizes.sum() + np.log(sign / signs.prod() * free)

    # Sharp modes could fall between the samples, so those that linear tests find are visited.
    mean = StabilityTest(around.network, averaged)(around.terminations)
    rest = StabilityTest(around.network, around.point.slopes)(around.terminations)
    suspects = np.array([mean.critical_hz, *(hertz for hertz, _ in (*mean.onsets, *rest.onsets))])
    folded = np.abs(suspects - carrier_hz * np.rint(suspects / carrier_hz))
    offsets = [
        *np.geomspace(_SLOWEST_HZ, carrier_hz / 32, 14, endpoint=False),
        *np.linspace(carrier_hz / 32, carrier_hz / 2, 16),
        *folded[folded > _SLOWEST_HZ],
    ]
    pending = [(offset, logarithm(offset)) for offset in sorted(offsets, reverse=True)]
    (low, value), turned = pending.pop(), 0.0
    for _ in range(_MOST_SAMPLES):
        if not pending:
            # Without its topmost sideband the last sample is symmetric, and so real.
            turned += _wrapped(logarithm(low, 2 * orbit.order) - value).imag
            beyond = sum(hertz > (orbit.order + 0.5) * carrier_hz for hertz, _ in mean.onsets)
            return round(-turned / np.pi) + 2 * beyond
        high, following = pending[-1]
        step = _wrapped(following - value)
        if abs(step) > _LARGEST_STEP and high > low * (1 + 1e-7):
            middle = float(np.sqrt(low * high))
            pending.append((middle, logarithm(middle)))
        else:
            turned += step.imag
            low, value = pending.pop()
    raise SolveError("the stability of the steady state could not be settled")


def _wrapped(step: complex) -> complex:
    return complex(step.real, (step.imag + np.pi) % (2 * np.pi) - np.pi)
