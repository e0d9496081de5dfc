"""A rational fit of samples by the AAA algorithm, to continue them off the frequency axis.

Nakatsukasa, Sète and Trefethen, SIAM J. Sci. Comput. 40 (2018). SciPy's AAA is slower, and importing
it costs ten times as much as all the fits of a design.
"""

import numpy as np

from instrument.common.arrays import Complexes


def zeros_and_poles(
    points: Complexes, values: Complexes, tolerance: float, most_terms: int
) -> tuple[Complexes, Complexes]:
    free = np.ones(len(points), dtype=bool)
    errors, weights = np.abs(values - values.mean()), np.ones(1, dtype=complex)
    for _ in range(min(most_terms, len(points) // 2)):
        free[np.flatnonzero(free)[errors.argmax()]] = False
        cauchy = 1 / (points[free, None] - points[~free])
        loewner = (values[free, None] - values[~free]) * cauchy
        weights = np.linalg.svd(loewner, full_matrices=False)[2][-1].conj()
        errors = np.abs(loewner @ weights / (cauchy @ weights))
        if errors.max() < tolerance * np.abs(values).max():
            break
    return _roots(points[~free], weights * values[~free]), _roots(points[~free], weights)


def _roots(support: Complexes, weights: Complexes) -> Complexes:
    """Of the sum of weights / (z - support)."""
    rest = weights[1:] * (support[1:] - support[0]) / (weights.sum() or 1e-300)
    return np.linalg.eigvals(np.diag(support[1:]) - rest)
