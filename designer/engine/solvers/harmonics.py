"""The harmonic-balance equations x = source + Z·F(x), their Jacobian, and Newton's method on them.

A spectrum has one signal in each row and the harmonics 0 to K along it. They are two-sided
coefficients: a peak phasor is twice as large. The method is Kundert's (IEEE Trans. CAD-5, 1986).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from designer.engine.solvers.nonlinear import Nonlinear
from instrument.common.arrays import Complexes, Reals

_CONVERGED_V2 = 1e-10  # the last step times the Jacobian's age: over 26 mV, the error that is left
# Shares of the largest fundamental, for an error that is judged by how fast the steps shrink. The first is
# for a solution that is to be subtracted from its neighbours. The second is 0.00001 dB.
EXACT, ENOUGH = 1e-10, 1e-6
# Heuristics. A Jacobian is tried again after a step under these: volts, and shares of the last and the swing.
_FRESH_V, _CLOSING, _CLOSE = 4e-3, 0.1, 0.005
_FASTEST, _SLOWEST = 0.01, 0.7  # of two steps' ratio: the least that is trusted, and the most that is taken
_JACOBIAN_STEPS, _UNKNOWNS_A_STEP = 4.0, 100.0  # what a new one costs, in steps with an old one
_PATIENCE = 2  # times the steps allowed, while they go on shrinking
_NEAR, _CONTINUED_STEPS = 0.5, 6
_ROUGH_V = 0.05  # a step above it is far from the solution
_RUNAWAY_V = 1e5
_REACH = (
    2.0  # heuristic: the longest step along a limited tangent, over the largest voltage that it touches at
)
_MOST_INVERTED = 60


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

    def top_share(self, waveform: Reals) -> float:
        """The highest harmonics that the samples can hold, over the largest of all but DC."""
        sizes = np.abs(np.fft.rfft(waveform)[:, 1:])
        return float(sizes[:, -3:].max() / (sizes.max() + 1e-300))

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
    return _with_identity(_columns(nonlinear, z, slopes))


def _columns(nonlinear: Nonlinear, z: Complexes, slopes: Reals) -> Complexes:
    """-Z·dF/dx as [control, its real unknown, harmonic, row of z]."""
    harmonics, rows = z.shape[:2]
    converted = basis(harmonics - 1, slopes.shape[1]).conversion(slopes)
    weights = -z.transpose(0, 2, 1).take(nonlinear.slope_output, axis=1)
    columns = np.empty((len(nonlinear.controls), 2 * harmonics, harmonics, rows), dtype=complex)
    for block, span in zip(columns, nonlinear.slopes_of, strict=True):
        np.matmul(converted[:, :, span], weights[:, span], out=block.transpose(1, 0, 2))
    return columns


def _with_identity(columns: Complexes) -> Reals:
    harmonics, controls = columns.shape[2:]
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
    if len(system) <= _MOST_INVERTED:
        try:
            return partial(np.dot, np.linalg.inv(system))
        except np.linalg.LinAlgError:
            return partial(solved, system)
    factors, pivots, _ = _lapack().dgetrf(system, overwrite_a=True)
    return partial(_substituted, factors, pivots)


def _substituted(factors: Reals, pivots: np.ndarray, right: Reals) -> Reals:
    return _lapack().dgetrs(factors, pivots, right)[0]


@cache
def _lapack() -> Any:
    from scipy.linalg import lapack

    return lapack


def resized(spectrum: Complexes, order: int) -> Complexes:
    result = np.zeros((len(spectrum), order + 1), dtype=complex)
    result[:, : spectrum.shape[1]] = spectrum[:, : order + 1]
    return result


class Linearisation:
    """A factored Jacobian. It goes on serving for solutions near the one that it was taken at."""

    def __init__(self, nonlinear: Nonlinear, z: Complexes, slopes: Reals, hertz: float) -> None:
        self.slopes, (self._rates, self._others, sums) = slopes, nonlinear.rates
        self._spread: tuple[Reals, Complexes] | None = None
        if len(self._rates):
            omega = 2 * np.pi * hertz * np.arange(len(z))
            self._spread = sums, 1j * omega
            columns = _columns(nonlinear, z[:, self._others], slopes)
            # A voltage's real part moves its rate's imaginary part, and the other way round.
            through = sums.T @ columns[self._rates].view(float).reshape(len(sums), -1)
            through = through.reshape(len(self._others), len(z), 2, -1)
            columns = columns[self._others]
            own = columns.view(float).reshape(through.shape)
            own[:, :, 0] += omega[:, None] * through[:, :, 1]
            own[:, :, 1] -= omega[:, None] * through[:, :, 0]
            system = _with_identity(columns)
        else:
            system = jacobian(nonlinear, z, slopes)
        self.unknowns, self._solve = len(system), factored(system)

    def step(self, residual: Complexes) -> Complexes:
        """From [harmonic, control] to [control, harmonic]."""
        if self._spread is None:
            return self._solve(residual.view(float).ravel()).view(complex).reshape(residual.shape[::-1])
        own = self._solve(residual.take(self._others, axis=1).view(float).ravel())
        step = np.empty(residual.shape[::-1], dtype=complex)
        step[self._others] = voltages = own.view(complex).reshape(len(self._others), -1)
        step[self._rates] = (self._spread[0] @ voltages) * self._spread[1]
        return step

    def serves(self, contraction: float, still_to_fall: float) -> bool:
        """Whether its steps, shrinking at this rate, would finish for less work than a new one takes."""
        worth = _JACOBIAN_STEPS + (self.unknowns / _UNKNOWNS_A_STEP) ** 2
        return contraction**worth < still_to_fall


@dataclass(frozen=True, eq=False)
class Solution:
    controls: Complexes
    outputs: Complexes
    steps: int  # those that took a new Jacobian, and one
    linearisation: Linearisation


@dataclass(frozen=True, eq=False)
class Balance:
    """The equations at one frequency and order."""

    nonlinear: Nonlinear
    transform: Basis
    hertz: float
    source: Complexes
    z: Complexes

    def residual(self, x: Complexes, outputs: Complexes) -> Complexes:
        return self.source + apply(self.z, outputs) - x.T

    def consistent(self, guess: Complexes) -> Complexes:
        """With its rates those of its voltages at this frequency."""
        rates, others, sums = self.nonlinear.rates
        if len(rates):
            guess = guess.copy()
            guess[rates] = (sums @ guess[others]) * (2j * np.pi * self.hertz * np.arange(len(self.z)))
        return guess


def continued(balance: Balance, near: Solution, tolerance: float) -> Solution | None:
    """From the solution of nearly the same equations, along its tangent. None where that is too long."""
    step = near.linearisation.step(balance.residual(near.controls, near.outputs))
    moved = balance.transform.waveform(step)
    size = float(np.abs(moved).max())
    if not size < _NEAR * np.abs(near.controls[:, 1]).max():
        return None
    iteration = _Iteration(balance, near.controls + step, tolerance, moved, size)
    with np.errstate(all="ignore"):
        return iteration.without_slopes(near.linearisation, step, size) or iteration.run(_CONTINUED_STEPS)


def newton(balance: Balance, guess: Complexes, most_steps: int) -> Solution | None:
    with np.errstate(all="ignore"):
        return _Iteration(balance, guess, EXACT).run(most_steps)


class _Iteration:
    """Newton's method. Near the solution a Jacobian is kept for as long as that pays."""

    def __init__(
        self, balance: Balance, guess: Complexes, tolerance: float, moved: Any = 0.0, size: float = np.inf
    ) -> None:
        """The last two are the waveform and the size of a step that led to the guess."""
        self._balance, self._x = balance, balance.consistent(guess)
        self._v = balance.transform.waveform(self._x)
        self._safe = self._v - moved
        self._tolerance, self._size, self._count = tolerance, size, 0

    def _move(self, step: Complexes, moved: Reals, size: float) -> float:
        """Gives the largest fundamental."""
        self._x, self._v, self._size = self._x + step, self._v + moved, size
        return float(np.abs(self._x[:, 1]).max())

    def _solution(self, outputs: Complexes, linear: Linearisation, moved: Reals) -> Solution:
        change = self._balance.transform.spectrum(self._balance.nonlinear.change(linear.slopes, moved))
        return Solution(self._x, outputs + change, self._count + 1, linear)

    def run(self, most_steps: int) -> Solution | None:
        balance, nonlinear, transform = self._balance, self._balance.nonlinear, self._balance.transform
        steep, share, last, least = len(nonlinear.steep) > 0, 1.0, self._x * 0, np.inf
        while self._count < most_steps * (_PATIENCE if self._size <= 2 * least else 1):
            self._count, before = self._count + 1, self._size
            rough = steep and before > _ROUGH_V
            values, slopes, self._safe, limited = nonlinear.approach(self._v, self._safe, rough)
            linear, exact = Linearisation(nonlinear, balance.z, slopes, balance.hertz), not (limited or rough)
            outputs = transform.spectrum(values)
            step = linear.step(balance.residual(self._x, outputs))
            moved = transform.waveform(step)
            if not (size := float(np.abs(moved).max())) < _RUNAWAY_V:
                return None
            whole, least = True, min(least, size)
            if limited and size > (reach := _REACH * max(float(np.abs(self._safe).max()), 1.0)):
                step, moved, whole = step * (reach / size), moved * (reach / size), False
            if steep:  # heuristic: a step that turns back on the last is halved
                turns_back = np.vdot(step, last).real < -0.3 * np.linalg.norm(step) * np.linalg.norm(last)
                share, last = max(share / 2, 0.1) if turns_back else min(1.5 * share, 1.0), step
                if share < 1 and (turns_back or size > _FRESH_V):
                    step, moved, whole = share * step, share * moved, False
            swing = self._move(step, moved, size)
            if exact and _is_exact(size * size, swing):
                return self._solution(outputs, linear, moved)
            close = size < max(_FRESH_V, _CLOSING * min(before, swing), _CLOSE * swing)
            if exact and whole and close and (found := self.without_slopes(linear, step, size, fresh=True)):
                return found
        return None

    def without_slopes(
        self, linear: Linearisation, step: Complexes, size: float, fresh: bool = False
    ) -> Solution | None:
        """Broyden's method, after a whole step with this Jacobian (Kelley, Iterative Methods, 1995, ch. 7.3).

        None where it is too slow. The steps that it did take are kept.
        """
        balance, nonlinear, transform = self._balance, self._balance.nonlinear, self._balance.transform
        steps, age = [(step, float(np.vdot(step, step).real))], size if fresh else np.inf
        while size < _FRESH_V or nonlinear.limit(self._v, self._safe) is self._v:
            outputs = transform.spectrum(nonlinear.values(self._v))
            step = linear.step(balance.residual(self._x, outputs))
            for (earlier, square), (later, _) in pairwise(steps):
                step = step + later * (np.vdot(earlier, step).real / square)
            if steps[-1][1]:
                step = step / (1 - np.vdot(steps[-1][0], step).real / steps[-1][1])
            moved, before = transform.waveform(step), size
            size = float(np.abs(moved).max())
            if not size <= _SLOWEST * before:
                return None
            self._safe, age = self._v, age + size
            swing, contraction = self._move(step, moved, size), size / (before or 1.0)
            allowed = self._tolerance * swing
            if size * max(2 * contraction, _FASTEST) <= allowed or _is_exact(size * age, swing):
                if not fresh and len(steps) > _JACOBIAN_STEPS:  # it would mislead the next solution's start
                    linear = Linearisation(
                        nonlinear, balance.z, nonlinear.evaluate(self._safe)[1], balance.hertz
                    )
                return self._solution(outputs, linear, moved)
            if not linear.serves(contraction, allowed / size):
                return None
            steps.append((step, float(np.vdot(step, step).real)))
        return None


def _is_exact(error_v2: float, swing_v: float) -> bool:
    return error_v2 < _CONVERGED_V2 and error_v2 <= 1e-8 * swing_v + 1e-22
