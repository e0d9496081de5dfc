"""From a bridge detector's powers to a complex number: equations (1) to (6).

The detector sees Pk = K·|1 + ρ·exp(jφk)|², where ρ is the bridge's output over the reference.
"""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from instrument.common.arrays import Complexes


def fringe_weights(phases_rad: Sequence[float]) -> tuple[list[float], list[complex]]:
    """(4) solved by least squares: the weights of the powers in x1, and in x2 + j·x3."""
    phases = np.asarray(phases_rad)
    rows = np.linalg.pinv(np.column_stack([np.ones_like(phases), 2 * np.cos(phases), -2 * np.sin(phases)]))
    return rows[0].tolist(), (rows[1] + 1j * rows[2]).tolist()


def rho_by_root(mean: float, fringe: complex) -> complex | None:
    """(6), from x1 and x2 + j·x3. It holds while |ρ| > 1; None where noise has pushed β under 2."""
    if fringe == 0 or mean < 2 * abs(fringe):
        return None
    half_beta = mean / abs(fringe) / 2
    return cmath.rect(half_beta + math.sqrt(half_beta**2 - 1), cmath.phase(fringe))


def reflection(rho: Any, g1: Any, g2: Any, g3: Any) -> Any:
    """(1). `rho` has been divided by its sub-range's χ of (2); the factor of (3) is left in G1 and G2."""
    return (g1 - rho) / (g3 * rho - g2)


def constants(rhos: Complexes, standards: Complexes) -> tuple[Any, Any, Any]:
    """G1 to G3 from three or more known reflections, which run along the last axis."""
    size = np.abs(rhos).mean(axis=-1, keepdims=True)
    unit = rhos / size
    rows = np.stack(np.broadcast_arrays(np.ones_like(unit), standards, -unit * standards), axis=-1)
    g1, g2, g3 = np.moveaxis((np.linalg.pinv(rows) @ unit[..., None])[..., 0], -1, 0)
    return g1 * size[..., 0], g2 * size[..., 0], g3
