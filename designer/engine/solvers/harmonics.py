"""The harmonic-balance equations x = source + Z·F(x), their Jacobian, and Newton's method on them.

A spectrum has one signal in each row and the harmonics 0 to K along it. They are two-sided
coefficients: a peak phasor is twice as large. The method is Kundert's (IEEE Trans. CAD-5, 1986).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from designer.engine.solvers.nonlinear import Nonlinear
from instrument.common.arrays import Complexes, Reals

_CONVERGED_V2 = 1e-10  # the last step times the Jacobian's age: over 26 mV, the error that is left
_FRESH_V = 4e-3  # a Jacobian serves again until the solution has moved this far
_ROUGH_V = 0.05  # a step above it is far from the solution
_RUNAWAY_V = 1e5
_LEAST_FACTORED = 90


class Basis:
    """Transforms between K harmonics and time samples, oversampled so that spikes do not alias."""

    def __init__(self, order: int, least_samples: int) -> None:
        self.order = order
        self.samples = max(32, least_samples, order * (8 if order <= 16 else 6))
        turns = np.exp(
            -2j * np.pi / self.samples * np.outer(np.arange(self.samples), np.arange(2 * order + 1))
        )
        self._wide = (turns / self.samples).view(float)
        self._narrow = np.ascontiguousarray(self._wide[:, : 2 * order + 2])
        self._back = np.ascontiguousarray(self._narrow.T) * (2 * self.samples)
        self._back[0] /= 2

        # A slope with spectrum G takes Re x[l] to harmonic k by G[k-l] + G[k+l], and Im x[l] by
        # j·G[k-l] - j·G[k+l]. These index a table of G, j·G, -j·G and a zero.
        k, other = np.ogrid[: order + 1, : order + 1]
        span, centre = 3 * order + 1, order
        self._minus = np.stack([centre + k - other, span + centre + k - other], axis=-1).reshape(
            order + 1, -1
        )
        self._plus = np.stack([centre + k + other, 2 * span + centre + k + other], axis=-1).reshape(
            order + 1, -1
        )
        self._minus[:, 1] = self._plus[:, :2] = 3 * span

    def waveform(self, spectrum: Complexes) -> Reals:
        return spectrum.view(float) @ self._back

    def spectrum(self, waveform: Reals) -> Complexes:
        return (waveform @ self._narrow).view(complex)

    def wide_spectrum(self, waveform: Reals) -> Complexes:
        """Harmonics 0 to 2K."""
        return (waveform @ self._wide).view(complex)

    def conversion(self, slopes: Reals) -> Complexes:
        """[harmonic k, real unknown, slope]: how that unknown moves harmonic k of the slope's output."""
        wide, order = self.wide_spectrum(slopes).T, self.order
        both = np.concatenate([wide[order:0:-1].conj(), wide])
        table = np.concatenate([both, 1j * both, -1j * both, np.zeros((1, len(slopes)))])
        table = np.ascontiguousarray(table)
        converted = table.take(self._minus, axis=0)
        converted += table.take(self._plus, axis=0)
        return converted


@cache
def basis(order: int, least_samples: int = 0) -> Basis:
    return Basis(order, least_samples)


@cache
def _identity(controls: int, order: int) -> np.ndarray:
    """Where each unknown, in the order (control, harmonic, part), meets its own equation."""
    size = controls * 2 * (order + 1)
    equation = np.arange(size).reshape(order + 1, controls, 2).transpose(1, 0, 2).ravel()
    return np.arange(size) * size + equation


def jacobian(nonlinear: Nonlinear, z: Complexes, slopes: Reals) -> Reals:
    """Of x - Z·F(x). Rows run by (harmonic, control, part), and columns by (control, harmonic, part)."""
    harmonics, controls = z.shape[:2]
    converted = basis(harmonics - 1, slopes.shape[1]).conversion(slopes)
    weights = -z.transpose(0, 2, 1).take(nonlinear.slope_output, axis=1)
    columns = np.empty((controls, 2 * harmonics, harmonics, controls), dtype=complex)
    for block, span in zip(columns, nonlinear.slopes_of, strict=True):
        np.matmul(converted[:, :, span], weights[:, span], out=block.transpose(1, 0, 2))
    flat = columns.view(float).ravel()
    flat[_identity(controls, harmonics - 1)] += 1
    return flat.reshape(2 * harmonics * controls, -1).T


def apply(z: Complexes, outputs: Complexes) -> Complexes:
    """Z·F at each harmonic, as [harmonic, row]."""
    return (z @ outputs.T[:, :, None])[:, :, 0]


def solved(system: Reals, right: Reals) -> Reals:
    """Infinite where the system is singular, which ends an iteration as a runaway does."""
    try:
        return np.asarray(np.linalg.solve(system, right))
    except np.linalg.LinAlgError:
        return np.full(len(right), np.inf)


def factored(system: Reals) -> Callable[[Reals], Reals]:
    """`solved` for one system and many right sides. A small one is not worth importing SciPy for."""
    if len(system) < _LEAST_FACTORED:
        return partial(solved, system)
    from scipy.linalg.lapack import dgetrf, dgetrs

    factors, pivots, _ = dgetrf(system, overwrite_a=True)
    return lambda right: dgetrs(factors, pivots, right)[0]


def resized(spectrum: Complexes, order: int) -> Complexes:
    result = np.zeros((len(spectrum), order + 1), dtype=complex)
    result[:, : spectrum.shape[1]] = spectrum[:, : order + 1]
    return result


@dataclass(frozen=True, eq=False)
class Solution:
    controls: Complexes
    outputs: Complexes
    steps: int


def newton(
    nonlinear: Nonlinear,
    source: Complexes,
    z: Complexes,
    guess: Complexes,
    most_steps: int,
) -> Solution | None:
    transform = basis(len(z) - 1, nonlinear.least_samples(len(z) - 1))
    x, v = guess, transform.waveform(guess)
    safe = v
    age, size, share, last = np.inf, np.inf, 1.0, 0 * guess
    with np.errstate(all="ignore"):
        for count in range(1, most_steps + 1):
            values, slopes, safe, limited = nonlinear.approach(v, safe)
            residual = np.ascontiguousarray(source + apply(z, transform.spectrum(values)) - x.T)
            if limited or age > _FRESH_V:
                if rough := len(nonlinear.steep) > 0 and _ROUGH_V < size < np.inf:
                    slopes[nonlinear.steep] = 0  # as SPICE does: from afar they only mislead
                solve = factored(jacobian(nonlinear, z, slopes))
                age = np.inf if limited or rough else 0.0
            step = solve(residual.view(float).ravel()).view(complex).reshape(x.shape)
            moved = transform.waveform(step)
            size = float(np.abs(moved).max())
            if not size < _RUNAWAY_V:
                return None
            if len(nonlinear.steep):  # heuristic: a step that turns back on the last is halved
                turns_back = np.vdot(step, last).real < -0.3 * np.linalg.norm(step) * np.linalg.norm(last)
                share, last = max(share / 2, 0.1) if turns_back else min(1.5 * share, 1.0), step
                step, moved = share * step, share * moved
            x, v, age = x + step, v + moved, age + size
            error = size * age
            if error < _CONVERGED_V2 and error <= 1e-8 * np.abs(x[:, 1]).max() + 1e-22:
                return Solution(x, transform.spectrum(values + nonlinear.change(slopes, moved)), count)
    return None
