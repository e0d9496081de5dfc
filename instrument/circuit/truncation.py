"""How many harmonics a solution needs."""

import numpy as np

from instrument.arrays import Complexes

ORDERS = (4, 8, 12, 16, 24, 32, 48)
_TAIL = 3e-3


def _tail(controls: Complexes, order: int) -> float:
    """The size of the two harmonics up to `order`, against the fundamental."""
    sizes = np.abs(controls[:, 1 : order + 1]).max(axis=0)
    return float(sizes[max(order - 2, 1) :].max(initial=0.0) / (sizes[0] + 1e-9))


def is_resolved(controls: Complexes, slack: float = 1.0) -> bool:
    return _tail(controls, controls.shape[1] - 1) < slack * _TAIL


def higher_order(order: int) -> int:
    return next(higher for higher in ORDERS if higher > order)


def starting_order(controls: Complexes) -> int:
    """The order for a state near this one: its own, unless a lower one would do with room to spare."""
    own = controls.shape[1] - 1
    return next(
        (order for order in ORDERS if order < own and _tail(controls, order) < _TAIL / 2), max(own, ORDERS[0])
    )
