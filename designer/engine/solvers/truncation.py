"""How many harmonics a solution needs, judged by the top two in the semiconductors' voltages."""

import numpy as np

from designer.engine.solvers.nonlinear import Nonlinear
from instrument.common.arrays import Complexes

ORDERS = (4, 6, 8, 12, 16, 24, 32, 48)
_TAIL = 8e-3  # of the fundamental. Heuristic: it leaves about 0.001 dB in the output, and rarely 0.01 dB.


def _tail(sizes: list[float], order: int) -> float:
    # At the lowest orders the harmonics that a user reads are themselves the top ones.
    return (
        max(sizes[max(order - 1, 2) : order + 1], default=0.0) / (sizes[1] + 1e-9) * (2 if order < 6 else 1)
    )


def _sizes(nonlinear: Nonlinear, controls: Complexes) -> list[float]:
    return np.abs(controls[nonlinear.voltages]).max(axis=0).tolist()


def is_resolved(nonlinear: Nonlinear, controls: Complexes, slack: float = 1.0) -> bool:
    order = controls.shape[1] - 1
    return order > 1 and _tail(_sizes(nonlinear, controls), order) < slack * _TAIL


def higher_order(order: int) -> int:
    return next(higher for higher in ORDERS if higher > order)


def starting_order(nonlinear: Nonlinear, controls: Complexes) -> int:
    """The order for a state near this one: its own, unless a lower one would do with room to spare."""
    own, sizes = controls.shape[1] - 1, _sizes(nonlinear, controls)
    lower = (order for order in ORDERS if order < own and _tail(sizes, order) < 0.7 * _TAIL)
    return next(lower, max(own, ORDERS[0]))
