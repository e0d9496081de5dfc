"""Stability of a periodic state, by the turns of Hill's determinant (Rizzoli and Lipparini, 1985).

The determinant repeats every f0 in offset and is symmetric, so offsets up to f0/2 tell all. It is
divided by that of the time-averaged circuit without gain, which is passive and so adds no turns.
"""

from typing import TYPE_CHECKING

import numpy as np

from designer.engine.models.sources import Sources
from designer.engine.solvers.stability import StabilityTest
from instrument.common.arrays import Complexes, Reals
from instrument.errors import SolveError

if TYPE_CHECKING:
    from designer.engine.solvers.periodic_state import PeriodicState

_SLOWEST_HZ = 1e3
_LARGEST_STEP = 1.0  # of the determinant's complex logarithm, between samples
_MOST_SAMPLES = 600


def growing_disturbances(orbit: "PeriodicState") -> int:
    """The number of Floquet exponents in the right half-plane."""
    around, carrier_hz = orbit.surroundings, orbit.frequency_hz
    nonlinear = around.network.nonlinear
    averaged = nonlinear.matrix(orbit.slope_spectra[2 * orbit.order].real)
    # A resistor that is a formula of its temperature counts as gain. Without its own conductance, the nodes
    # behind it would get poles that are slower than any sample.
    own = np.array(
        [[o.branch == c.branch and not c.rate for c in nonlinear.controls] for o in nonlinear.outputs]
    )
    formulas = np.array([isinstance(d, Sources) for d in around.network.devices for _ in d.outputs])
    gainless = averaged * (~nonlinear.gain[:, None] | (own & formulas[:, None] & (averaged > 0)))
    count = len(nonlinear.controls)

    def logarithms(offsets_hz: Reals, sidebands: int = 2 * orbit.order + 1) -> Complexes:
        hertz = offsets_hz[:, None] + orbit.frequencies(0.0)
        responses = around.closed(hertz.ravel(), keep=False)[0]
        responses = responses.reshape(*hertz.shape, *responses.shape[1:])
        kept = sidebands * count
        sign, size = np.transpose(
            [np.linalg.slogdet(orbit.exact_equations(orbit.mixing(one))[:kept, :kept]) for one in responses]
        )
        signs, sizes = np.linalg.slogdet(np.eye(count) - responses[:, :sidebands, 2:, 2:] @ gainless)
        # An oscillator's free phase is a zero at the origin, and no instability.
        free = 1 + carrier_hz / (200j * offsets_hz) if orbit.linear_drive is None else 1
        return size - sizes.sum(axis=1) + np.log(sign / signs.prod(axis=1) * free)

    # Sharp modes could fall between the samples, so those that linear tests find are visited.
    mean = StabilityTest(around.network, averaged)(around.terminations)
    rest = around.point.stability_test(around.terminations)
    suspects = np.array([mean.critical_hz, *(hertz for hertz, _ in (*mean.onsets, *rest.onsets))])
    folded = np.abs(suspects - carrier_hz * np.rint(suspects / carrier_hz))
    grid = np.concatenate(
        [
            np.geomspace(_SLOWEST_HZ, carrier_hz / 32, 9, endpoint=False),
            np.linspace(carrier_hz / 32, carrier_hz / 2, 16),
            folded[folded > _SLOWEST_HZ],
        ]
    )
    offsets = np.unique(grid)[::-1]
    pending = list(zip(offsets, logarithms(offsets), strict=True))
    (low, value), turned = pending.pop(), 0.0
    for _ in range(_MOST_SAMPLES):
        if not pending:
            # Without its topmost sideband the last sample is symmetric, and so real.
            turned += _wrapped(logarithms(np.array([low]), 2 * orbit.order)[0] - value).imag
            beyond = sum(hertz > (orbit.order + 0.5) * carrier_hz for hertz, _ in mean.onsets)
            if (growing := round(-turned / np.pi) + 2 * beyond) < 0 and orbit.linear_drive is not None:
                break  # the circuit without gain was not passive
            return growing
        high, following = pending[-1]
        step = _wrapped(following - value)
        if abs(step) > _LARGEST_STEP and high > low * (1 + 1e-7):
            middle = float(np.sqrt(low * high))
            pending.append((middle, logarithms(np.array([middle]))[0]))
        else:
            turned += step.imag
            low, value = pending.pop()
    raise SolveError("the stability of the steady state could not be settled")


def _wrapped(step: complex) -> complex:
    return complex(step.real, (step.imag + np.pi) % (2 * np.pi) - np.pi)
