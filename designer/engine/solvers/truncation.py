"""How many harmonics a solution needs, judged by the top two in the semiconductors' voltages."""

import numpy as np

from designer.engine.solvers.nonlinear import Nonlinear
from instrument.common.arrays import Complexes

ORDERS = (4, 6, 8, 12, 16, 24, 32, 48)
_TAIL = 8e-3  # of the fundamental. Heuristic: it leaves about 0.001 dB in the output, and rarely 0.01 dB.
_SETTLED, _UNSETTLED, _LEAST_SETTLED_ORDER, _ROOM = 1e-3, 2e-2, 16, 1.3  # heuristics; 0.009 and 0.17 dB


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


def slack_at_ports(nonlinear: Nonlinear, controls: Complexes, waves: Complexes, lower: Complexes) -> float:
    """The `slack` that lets these controls pass, if the ports' waves are those of the order below. Else 1.

    A node that is buried behind a large resistance can keep a long tail that nothing outside feels. A
    junction that snaps off has the opposite fault, so the slack is 0 if the last order still moves the ports.
    """
    order = controls.shape[1] - 1
    moved = np.abs(waves[1:4] - lower[1:4]).max(axis=0)
    if order == ORDERS[-1] and moved[1] > _UNSETTLED * abs(waves[1, 1]):
        return 0.0
    if order < _LEAST_SETTLED_ORDER or (moved > _SETTLED * np.abs(waves[1])).any():
        return 1.0
    return max(_ROOM * _tail(_sizes(nonlinear, controls), order) / _TAIL, 1.0)


def higher_order(order: int) -> int:
    return next(higher for higher in ORDERS if higher > order)


def starting_order(nonlinear: Nonlinear, controls: Complexes) -> int:
    """The order for a state near this one: its own, unless a lower one would do with room to spare."""
    own, sizes = controls.shape[1] - 1, _sizes(nonlinear, controls)
    lower = (order for order in ORDERS if order < own and _tail(sizes, order) < 0.7 * _TAIL)
    return next(lower, max(own, ORDERS[0]))
