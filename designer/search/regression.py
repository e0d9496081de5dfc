"""A physical formula fitted to few readings, and a Gaussian process for what the formula misses.

The process follows Rasmussen and Williams, Gaussian Processes for Machine Learning, chapters 2 and 4.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from instrument.common.arrays import Flags, Reals

# Meter noise over the size of the formula's errors. The likeliest is used.
_NOISE_RATIOS = (0.015, 0.04, 0.1, 0.3)
_PRIOR_READINGS = 4  # how many readings a prior size is score
_STEP = 1e-4


def matern(left: Reals, right: Reals) -> Reals:
    """The Matérn 5/2 covariance between rows of features that are already in length scales."""
    squares = (left**2).sum(1)[:, None] + (right**2).sum(1) - 2 * left @ right.T
    distance = np.sqrt(5 * np.maximum(squares, 0))
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def whitener(covariance: Reals) -> Reals:
    """The matrix that turns errors with this covariance into independent ones of size 1."""
    return np.linalg.inv(np.linalg.cholesky(covariance))


@dataclass(frozen=True)
class Residuals:
    """Several quantities' residuals that share one covariance, each at its own size."""

    rows: Flags  # the readings that hold them
    whiten: Reals
    weights: Reals
    sizes: Reals

    @classmethod
    def fit(cls, covariance: Reals, values: Reals, prior_sizes: Reals | float) -> "Residuals":
        """`values` has a row for each quantity, and a column for each reading: NaN where it has none."""
        rows = np.asarray(np.isfinite(values := np.atleast_2d(values)).all(0))
        covariance, values, count = covariance[np.ix_(rows, rows)], values.T[rows], int(rows.sum())
        fits = []
        for ratio in _NOISE_RATIOS:
            whiten = whitener(covariance + ratio**2 * np.eye(count))
            white = whiten @ values
            squares = (_PRIOR_READINGS * prior_sizes**2 + (white**2).sum(0)) / (_PRIOR_READINGS + count)
            evidence = np.log(np.diag(whiten)).sum() - (_PRIOR_READINGS + count) / 2 * np.log(squares).mean()
            fits.append((evidence, cls(rows, whiten, whiten.T @ white, np.sqrt(squares))))
        return max(fits, key=lambda fit: fit[0])[1]

    def mean(self, cross: Reals) -> Reals:
        """A row for each quantity, given a row of covariances with the readings for each new point."""
        return (cross[:, self.rows] @ self.weights).T

    def spread(self, cross: Reals, prior: Reals | float) -> Reals:
        """The standard deviations of `mean`, given each new point's prior variance."""
        explained = ((cross[:, self.rows] @ self.whiten.T) ** 2).sum(1)
        return np.outer(self.sizes, np.sqrt(np.maximum(prior - explained, 1e-8)))


def slopes(function: Callable[[Reals], Reals], parameters: Reals) -> tuple[Reals, Reals]:
    """The value and Jacobian of a function that takes a stack of parameter rows in one call."""
    values = function(parameters + _STEP * np.eye(len(parameters) + 1, len(parameters), -1))
    return values[0], (values[1:] - values[0]).T / _STEP


def most_probable(misfit: Callable[[Reals], Reals], start: Reals, rounds: int = 4) -> tuple[Reals, Reals]:
    """Gauss-Newton for parameters with a standard normal prior. Gives them with their covariance.

    `misfit` maps a stack of parameter rows to rows of whitened errors.
    """
    parameters, lengths = start, np.array([1.0, 0.5, 0.2, 0.05, 0.0])
    for _ in range(rounds):
        errors, jacobian = slopes(misfit, parameters)
        covariance = np.linalg.inv(jacobian.T @ jacobian + np.eye(len(parameters))).astype(float)
        step = -covariance @ (jacobian.T @ errors + parameters)
        trials = np.clip(parameters + lengths[:, None] * step, -3.5, 3.5)
        costs = np.nan_to_num((misfit(trials) ** 2).sum(1) + (trials**2).sum(1), nan=np.inf)
        parameters = trials[np.argmin(costs)]
        if costs[-1] - costs.min() < 0.05:
            break
    return parameters, covariance
