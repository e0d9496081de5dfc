"""Harmonic balance for two tones of any size.

The lines are m·f1 + n·f2, with |m| + |n| up to an order N. The semiconductors have no memory of their own, so
each line can stand in for them as harmonic m·N + n·(N + 1) of one period, while the circuit around them is
taken at the line's true frequency (Hente and Jansen's mapping). The equations are then those of `harmonics`.
They are too many to factor, so each of Newton's steps is found by GMRES.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from designer.engine.solvers.harmonics import apply
from designer.engine.solvers.periodic_state import Surroundings
from designer.engine.solvers.reduced_circuit import VOLTS_PER_ROOT_WATT
from instrument.common.arrays import Complexes, Reals
from instrument.errors import SolveError

ORDERS = (4, 5, 7, 10, 14, 19)
# The lower product, both tones and the upper product, as multiples of each tone.
IN_BAND = ((2, -1), (1, 0), (0, 1), (-1, 2))
# Heuristic: the highest lines against the tones, at the low orders and later. It leaves about 0.05 dB.
_LOW_TAILS, _TAIL = {4: 3e-4, 5: 1.5e-3}, 4e-3
_SURELY_OVER, _FAR_OVER = 1.5, 10.0  # times that: this order will not do, and nor will the next
_FAINT_V = 1e-13  # rounding
_CLOSE = 1e-3  # the error that is left, against the larger product
_ROUGHLY = 0.3  # the same, which is enough to see that the order is too low
_BEND_V = 1.0  # heuristic: a step leaves an error of its square over this, so GMRES need do no better
_FINEST, _COARSEST, _MOST_KRYLOV = 1e-4, 0.05, 150
_MOST_STEPS, _RUNAWAY_V, _ROUGH_V = 25, 1e4, 0.05
_MOST_RAMP_SOLVES, _SHORTEST_STRIDE, _MOST_RISE = 16, 0.01, 1.1


@cache
def _multiples(order: int) -> np.ndarray:
    """Of each tone, for each line in the order of its stand-in harmonic."""
    span = range(-order, order + 1)
    pairs = [(m, n) for m in span for n in span if abs(m) + abs(n) <= order]
    return np.array(sorted(pairs, key=lambda pair: _harmonic(pair, order))[len(pairs) // 2 :])


def _harmonic(multiples: Sequence[int] | np.ndarray, order: int) -> int:
    return multiples[0] * order + multiples[1] * (order + 1)


@dataclass(frozen=True, eq=False)
class TwoToneState:
    order: int
    hertz: Reals  # of each line; the first is DC
    a: Complexes  # [line, port]; row 0 is zero
    b: Complexes
    current_a: Reals  # DC, signed, into the device
    tail: float  # the highest lines over what they may be
    waves: Complexes = field(repr=False)  # that were injected, at `IN_BAND`
    controls: Complexes = field(repr=False)

    @property
    def too_few_lines(self) -> bool:
        return self.tail > 1

    @property
    def in_band(self) -> list[int]:
        return [_harmonic(pair, self.order) for pair in IN_BAND]

    @property
    def output_w(self) -> Reals:
        """Into the load, at `IN_BAND`."""
        return np.abs(self.b[self.in_band, 1]) ** 2 - np.abs(self.a[self.in_band, 1]) ** 2


class _Problem:
    """One pair of tones at one order."""

    def __init__(
        self, around: Surroundings, tones_hz: Sequence[float], waves: Complexes, order: int, last: bool
    ) -> None:
        self.around, self.order, self.waves, self._last = around, order, waves, last
        self._nonlinear, self._lines = around.network.nonlinear, [_harmonic(p, order) for p in IN_BAND]
        self._hertz = _multiples(order) @ np.array(tones_hz, dtype=float)
        self._response, self._reflection = around.closed(self._hertz)
        self._g = around.injected(len(self._hertz) - 1)
        self._g[self._lines, 0] = waves * (VOLTS_PER_ROOT_WATT / 2)
        self._source = apply(self._response[:, 2:, :2], self._g.T)
        self._z = np.ascontiguousarray(self._response[:, 2:, 2:])
        least = max(3 * len(self._hertz), self._nonlinear.least_samples(len(self._hertz)) // 4)
        self._samples = min(base << ((least - 1) // base).bit_length() for base in (2, 3, 5, 9))
        self._highest = np.abs(_multiples(order)).sum(axis=1) >= max(order - 1, min(order, ORDERS[0]))

    def _waveform(self, spectrum: Complexes) -> Reals:
        return np.fft.irfft(spectrum, self._samples, norm="forward")

    def _spectrum(self, waveform: Reals) -> Complexes:
        return np.fft.rfft(waveform, norm="forward")[:, : len(self._hertz)]

    def placed(self, controls: Complexes, order: int) -> Complexes:
        """The lines of a solution of that order, among ours."""
        pairs = _multiples(order)
        kept = np.abs(pairs).sum(axis=1) <= self.order
        found = np.zeros((len(controls), len(self._hertz)), dtype=complex)
        found[:, _harmonic(pairs[kept].T, self.order)] = controls[:, kept]
        return found

    def from_rest(self) -> tuple[Complexes, Complexes] | None:
        """At once, or else with the tones raised by strides."""
        guess, reached, stride = self.placed(self.around.point.controls[:, None].astype(complex), 0), 0.0, 1.0
        for _ in range(_MOST_RAMP_SOLVES):
            share = min(reached + stride, 1.0)
            if (solution := self.refine(guess, share)) is None:
                if (stride := (share - reached) / 3) < _SHORTEST_STRIDE:
                    return None
            elif share == 1:
                return solution
            else:
                guess, reached, stride = solution[0], share, 1.5 * stride
        return None

    def refine(self, x: Complexes, share: float = 1.0) -> tuple[Complexes, Complexes] | None:
        """The controls and the outputs, by Newton's method."""
        nonlinear, source = self._nonlinear, self._source.copy()
        source[1:] *= share
        safe = v = self._waveform(x)
        size, before = 0.0, np.inf
        for _ in range(_MOST_STEPS):
            rough = len(nonlinear.steep) > 0 and size > _ROUGH_V
            values, slopes, safe, limited = nonlinear.approach(v, safe, rough)
            residual = source + apply(self._z, self._spectrum(values)) - x.T
            step, left = self._step(slopes, residual, _CLOSE * self._product_v(x))
            moved = self._waveform(step)
            if not (size := float(np.abs(moved).max())) < _RUNAWAY_V:
                return None
            x, v = x + step, v + moved
            # The next step shrinks at least as much as this one did.
            error = size * max(left, min(size / before, 1) if before < np.inf else 1)
            before, product_v = np.inf if limited or rough else size + _FAINT_V, self._product_v(x)
            close = _CLOSE if self._last or self.tail(x) < _SURELY_OVER else _ROUGHLY
            if before < np.inf and error < close * product_v + _FAINT_V:
                return x, self._spectrum(values + nonlinear.change(slopes, moved))
        return None

    def _step(self, slopes: Reals, residual: Complexes, close_v: float) -> tuple[Complexes, float]:
        """The slopes' means mix no lines, so they are solved for exactly. GMRES has the rest."""
        nonlinear, mean = self._nonlinear, slopes.mean(axis=1)
        try:
            inverse: Any = np.linalg.inv(np.eye(residual.shape[1]) - self._z @ nonlinear.matrix(mean))
        except np.linalg.LinAlgError:
            return np.full(residual.T.shape, complex(np.inf)), 1.0
        z, swing = inverse @ self._z, slopes - mean[:, None]

        def mixed(flat: Reals) -> Reals:
            moved = self._waveform(flat.view(complex).reshape(residual.shape).T)
            return apply(z, self._spectrum(nonlinear.change(swing, moved))).view(float).ravel()

        right = apply(inverse, residual.T)
        size = float(np.abs(right).max()) + _FAINT_V
        tolerance = min(max(size / _BEND_V, 0.05 * close_v / size, _FINEST), _COARSEST)
        step, left = _gmres(mixed, right.view(float).ravel(), tolerance)
        return step.view(complex).reshape(residual.shape).T, left

    def _product_v(self, controls: Complexes) -> float:
        return float(np.abs(controls[:, self._lines[::3]][self._nonlinear.voltages]).max())

    def tail(self, controls: Complexes) -> float:
        """The highest lines over what they may be."""
        sizes = np.abs(controls[self._nonlinear.voltages]).max(axis=0)
        most = _LOW_TAILS.get(self.order, _TAIL) * sizes[self._lines].max() + _FAINT_V
        return float(sizes[self._highest].max() / most)

    def state(self, controls: Complexes, outputs: Complexes) -> TwoToneState:
        found = self.around.at_ports(self._response, self._reflection, self._g, outputs)
        waves = found["a"], found["b"]
        return TwoToneState(
            self.order, self._hertz, *waves, found["current_a"], self.tail(controls), self.waves, controls
        )


def _gmres(mixed: Callable[[Reals], Reals], right: Reals, tolerance: float) -> tuple[Reals, float]:
    """x - mixed(x) = right (Saad and Schultz, 1986), with the share of the residual that is left."""
    size = float(np.linalg.norm(right))
    if not 0 < size < np.inf:
        return right, 0.0
    basis, upper = np.empty((_MOST_KRYLOV + 1, len(right))), np.zeros((_MOST_KRYLOV + 1, _MOST_KRYLOV))
    null = np.ones(_MOST_KRYLOV + 1)  # `upper`'s left null vector, whose length gives the residual
    basis[0], squares = right / size, 1.0
    for count in range(1, _MOST_KRYLOV + 1):
        new, column = mixed(basis[count - 1]), upper[: count + 1, count - 1]
        overlaps = basis[:count] @ new
        new -= overlaps @ basis[:count]
        if not (length := float(np.sqrt(new @ new))) < np.inf:
            return np.full(len(right), np.inf), 1.0
        length = max(length, 1e-100)
        basis[count], column[:count], column[count] = new / length, -overlaps, -length
        column[count - 1] += 1
        null[count] = null[:count] @ column[:count] / length
        if (squares := squares + null[count] ** 2) * tolerance**2 > 1:
            break
    target = np.eye(1, count + 1)[0] * size
    return np.linalg.lstsq(upper[: count + 1, :count], target)[0] @ basis[:count], squares**-0.5


def solve_two_tones(
    around: Surroundings,
    tones_hz: Sequence[float],
    waves: Sequence[complex],
    warm: TwoToneState | None = None,
    fixed_order: int | None = None,
) -> TwoToneState:
    """`waves` are injected at the input, at `IN_BAND`. The order rises until the products are resolved."""
    injected = np.array(waves, dtype=complex)
    orders = [order for order in ORDERS if order < fixed_order] + [fixed_order] if fixed_order else ORDERS
    if warm is not None and np.abs(injected).max() >= np.abs(warm.waves).max():
        orders = [order for order in orders if order >= min(warm.order, orders[-1])]
    state = None
    with np.errstate(all="ignore"):
        for before, order in pairwise([0, *orders]):
            if state and state.order == before and state.tail > _FAR_OVER and order < orders[-1]:
                continue
            problem = _Problem(around, tones_hz, injected, order, order == orders[-1])
            guess = _carried(problem, state or warm)
            solution = (None if guess is None else problem.refine(guess)) or problem.from_rest()
            state = problem.state(*solution) if solution else None
            if state and (order == orders[-1] or not (fixed_order or state.too_few_lines)):
                return state
    raise SolveError(f"two-tone harmonic balance did not converge at {tones_hz[0] / 1e9:g} GHz")


def _carried(problem: _Problem, near: TwoToneState | None) -> Complexes | None:
    """Each line turns with its tones. As they fall, or rise a little, it does so by its order."""
    rest = problem.around.point.controls
    if near is None or len(near.controls) != len(rest) or not near.waves[1:3].all():
        return None
    ratios, pairs = problem.waves[1:3] / near.waves[1:3], _multiples(near.order)
    factors = np.exp(1j * pairs @ np.angle(ratios)) * (
        np.minimum(np.abs(ratios), _MOST_RISE) ** np.abs(pairs)
    ).prod(1)
    controls = near.controls * factors
    controls[:, 0] = rest + (controls[:, 0] - rest) * min(np.abs(ratios).prod(), _MOST_RISE**2)
    return problem.placed(controls, near.order)
