"""The steady state of a driven stage: starting points, continuation, and the choice of order."""

import numpy as np

from designer.engine.solvers.harmonics import Solution, apply, newton, resized
from designer.engine.solvers.periodic_state import PeriodicState, Surroundings
from designer.engine.solvers.reduced_circuit import linearise
from designer.engine.solvers.truncation import ORDERS, higher_order, is_resolved, starting_order
from designer.engine.state import SteadyState
from instrument.common.arrays import Complexes
from instrument.errors import SolveError

# Heuristics of the ramp in drive. Strides are shares of the full drive.
_MOST_RAMP_SOLVES, _LINEAR_V, _LONGEST_FIRST_STRIDE, _SHORTEST_STRIDE = 60, 0.02, 0.25, 0.004
# Heuristics of relaxing. The last conductance leaves an error of under a microampere.
_FIRST_SIEMENS, _MOST_SIEMENS, _NEGLIGIBLE_SIEMENS, _MOST_RELAXING_STEPS = 1e-2, 20.0, 1e-7, 250


class _Problem:
    """One drive at one order."""

    def __init__(
        self, around: Surroundings, hertz: float, waves: tuple[complex, complex], order: int
    ) -> None:
        self.around, self.hertz, self.waves, self.order = around, hertz, waves, order
        self.response, self.reflection = around.closed(hertz * np.arange(order + 1, dtype=float))
        self.g = around.injected(order, waves)
        self._source = apply(self.response[:, 2:, :2], self.g.T)
        self._z = np.ascontiguousarray(self.response[:, 2:, 2:])

    def at_order(self, order: int) -> "_Problem":
        return self if order == self.order else _Problem(self.around, self.hertz, self.waves, order)

    def linear(self) -> Complexes:
        """The controls' fundamental if the device stayed linear."""
        return linearise(self.response[1:2, :, :], self.around.point.slopes)[0, 2:, :2] @ self.g[1]

    def refine(self, guess: Complexes, share: float = 1.0, most_steps: int = 30) -> Solution | None:
        source = self._source.copy()
        source[1] *= share
        guess = resized(guess, self.order)
        return newton(self.around.network.nonlinear, source, self._z, guess, most_steps)

    def from_rest(self) -> Solution | None:
        rest = self.around.point.controls[:, None].astype(complex)
        if self.around.network.nonlinear.may_float:
            return self.refine(rest, most_steps=15) or self.relax(rest)
        return self.refine(rest) or self._ramp(rest) or self.relax(rest)

    def relax(self, guess: Complexes) -> Solution | None:
        """Pseudo-transient continuation (Kelley and Keyes, 1998), for nodes that float while a FET is off.

        Conductances pull each junction towards its last solution, and are then taken away step by step.
        """
        nonlinear, guess = self.around.network.nonlinear, resized(guess, self.order)
        siemens, steps, last = _FIRST_SIEMENS, 0, None
        while steps < _MOST_RELAXING_STEPS and siemens < _MOST_SIEMENS:
            pull = siemens * self._z @ nonlinear.shunts
            known = np.concatenate([(self._source - apply(pull, guess))[:, :, None], self._z], axis=2)
            try:
                shunted = np.linalg.solve(np.eye(len(guess)) - pull, known).astype(complex)
            except np.linalg.LinAlgError:
                return None
            most_steps = 20 if last else 40
            solution = newton(
                nonlinear, shunted[:, :, 0], np.ascontiguousarray(shunted[:, :, 1:]), guess, most_steps
            )
            steps += solution.steps if solution else most_steps
            if solution is None:
                siemens *= 2.5 if last else 10
            elif siemens < _NEGLIGIBLE_SIEMENS:
                return self.refine(solution.controls, most_steps=8) or solution
            else:
                last, guess = solution, solution.controls
                siemens /= 10 if solution.steps < 7 else 3
        return None

    def _ramp(self, guess: Complexes) -> Solution | None:
        """Raise the drive from a level at which the device is nearly linear."""
        reached, stride = 0.0, min(_LONGEST_FIRST_STRIDE, _LINEAR_V / max(abs(self.linear()[0]), 1e-9))
        for _ in range(_MOST_RAMP_SOLVES):
            share = min(reached + stride, 1.0)
            solution = self.refine(guess, share, most_steps=15)
            if solution and share == 1:
                return solution
            if solution:
                guess, reached = solution.controls, share
                stride *= 2 if solution.steps < 8 else 1
            elif stride > _SHORTEST_STRIDE * reached:
                stride /= 3
            else:  # a fold: the state jumps here
                return self._jump(guess, reached)
        return None

    def _jump(self, guess: Complexes, reached: float) -> Solution | None:
        for factor in (1.03, 1.1, 1.3, 2.0):
            share = min(reached * factor, 1.0)
            beyond = self.refine(guess, share, most_steps=80)
            if beyond and (solution := self.refine(beyond.controls, most_steps=60)):
                return solution
        return None


def solve_driven(
    around: Surroundings,
    hertz: float,
    waves: tuple[complex, complex],
    warm: SteadyState | None,
    fixed_order: int | None,
) -> SteadyState:
    nonlinear = around.network.nonlinear
    near = warm.inner if warm is not None and isinstance(warm.inner, PeriodicState) else None
    if near is not None and len(near.controls) != len(around.point.controls):
        near = None
    order = fixed_order or (starting_order(nonlinear, near.controls) if near else ORDERS[0])
    problem = _Problem(around, hertz, waves, order)
    linear_drive = complex(problem.linear()[0])

    solution = None
    if near is not None and near.linear_drive and 0.3 < abs(ratio := linear_drive / near.linear_drive) < 3:
        turned = near.controls * (ratio / abs(ratio)) ** np.arange(near.order + 1)
        solution = problem.refine(turned, most_steps=20)
        if solution is None and nonlinear.may_float:
            solution = problem.relax(turned)
    if solution is None:
        # Low orders find the way cheaply; a hard-driven device may need more to converge at all.
        for first in (4, 8, 12, 16):
            problem = problem.at_order(min(first, fixed_order or first))
            if solution := problem.from_rest():
                break

    while solution is not None:
        resolved = is_resolved(nonlinear, solution.controls)
        done = problem.order == fixed_order if fixed_order else resolved or problem.order >= ORDERS[-1]
        if done:
            return SteadyState(
                hertz,
                **around.at_ports(problem.response, problem.reflection, problem.g, solution.outputs),
                too_few_harmonics=not resolved,
                inner=PeriodicState(around, hertz, solution.controls, linear_drive),
            )
        problem = problem.at_order(min(higher_order(problem.order), fixed_order or ORDERS[-1]))
        lower = solution.controls
        if nonlinear.may_float:
            solution = problem.refine(lower, most_steps=15) or problem.relax(lower)
            # Where Gibbs' ripple crosses a junction's knee, one order can fail and the next succeed.
            if solution is None and not fixed_order and problem.order < ORDERS[-1]:
                problem = problem.at_order(higher_order(problem.order))
                solution = problem.relax(lower)
        else:
            solution = problem.refine(lower, most_steps=40) or problem.relax(lower) or problem.from_rest()
    raise SolveError(f"harmonic balance did not converge at {hertz / 1e9:g} GHz")
