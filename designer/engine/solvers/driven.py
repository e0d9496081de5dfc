"""The steady state of a driven stage: starting points, continuation, and the choice of order."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from designer.engine.solvers.harmonics import (
    ENOUGH,
    EXACT,
    Balance,
    Solution,
    apply,
    basis,
    continued,
    newton,
    resized,
)
from designer.engine.solvers.periodic_state import PeriodicState, Surroundings
from designer.engine.solvers.reduced_circuit import linearise
from designer.engine.solvers.truncation import (
    ORDERS,
    higher_order,
    is_resolved,
    slack_at_ports,
    starting_order,
)
from designer.engine.state import SteadyState
from instrument.common.arrays import Complexes
from instrument.errors import SolveError

# Heuristics of the ramp in drive. Strides are shares of the full drive.
_MOST_RAMP_SOLVES, _LINEAR_V, _LONGEST_FIRST_STRIDE, _SHORTEST_STRIDE = 60, 0.02, 0.25, 0.004
# Heuristics of relaxing. The last conductance leaves an error of under a microampere.
_FIRST_SIEMENS, _MOST_SIEMENS, _NEGLIGIBLE_SIEMENS, _MOST_RELAXING_STEPS = 1e-2, 20.0, 1e-7, 250
_SMOOTH, _MOST_SMOOTH_ORDER = 2e-3, 8  # heuristic: what Meyer's currents may have at the top of the samples
_MOST_KEPT_UNKNOWNS = 600  # a state keeps no larger Jacobian: this one takes 3 MB


class _Network:
    """All that is linear, at one frequency's harmonics. It serves any drive."""

    def __init__(self, around: Surroundings, hertz: float, order: int) -> None:
        self.around, self.hertz, self.order = around, hertz, order
        self.response, self.reflection = around.closed(hertz * np.arange(order + 1, dtype=float))
        self.z = np.ascontiguousarray(self.response[:, 2:, 2:])

    def serves(self, around: Surroundings, hertz: float, order: int) -> bool:
        own = self.around
        same = own.network is around.network and own.point is around.point
        return same and own.terminations == around.terminations and (self.hertz, self.order) == (hertz, order)

    @cached_property
    def linear(self) -> Complexes:
        """The first control's fundamental for each port's wave, if the device stayed linear."""
        return linearise(self.response[1:2, :, :], self.around.point.slopes)[0, 2, :2]


@dataclass(frozen=True, eq=False)
class _Start:
    network: _Network
    solution: Solution | None
    slack: float  # of its tail, which was found not to matter at its order


class _Problem:
    """One drive at one order."""

    def __init__(self, network: _Network, waves: tuple[complex, complex], smooth: bool = False) -> None:
        """A `smooth` one takes Meyer's capacitances not to switch, and so needs few samples."""
        self.network, self.waves, self.around, self.order = network, waves, network.around, network.order
        self.g, nonlinear = self.around.injected(self.order, waves), self.around.network.nonlinear
        self.smooth = smooth and len(nonlinear.steep) > 0 and self.order <= _MOST_SMOOTH_ORDER
        transform = basis(self.order, 0 if self.smooth else nonlinear.least_samples(self.order))
        source = apply(network.response[:, 2:, :2], self.g.T)
        self.balance = Balance(nonlinear, transform, network.hertz, source, network.z)
        self.linear_drive = complex(network.linear @ self.g[1])

    def at_order(self, order: int, smooth: bool = False) -> "_Problem":
        if order != self.order:
            return _Problem(_Network(self.around, self.network.hertz, order), self.waves, smooth)
        return self if smooth == self.smooth else _Problem(self.network, self.waves, smooth)

    def leaving(self, solution: Solution) -> Complexes:
        return apply(self.network.response[:, :2], np.concatenate([self.g.T, solution.outputs]))

    def stays_smooth(self, solution: Solution) -> bool:
        nonlinear, transform = self.balance.nonlinear, self.balance.transform
        amps = nonlinear.values(transform.waveform(solution.controls))
        return transform.top_share(amps[nonlinear.slope_output[nonlinear.steep]]) < _SMOOTH

    def refine(self, guess: Complexes, share: float = 1.0, most_steps: int = 30) -> Solution | None:
        balance = self.balance
        if share != 1:
            balance = replace(balance, source=balance.source.copy())
            balance.source[1] *= share
        return newton(balance, resized(guess, self.order), most_steps)

    def from_near(self, near: PeriodicState, tolerance: float) -> Solution | None:
        if not near.linear_drive or not 0.3 < abs(ratio := self.linear_drive / near.linear_drive) < 3:
            return None
        start: _Start = near.start
        known = start.solution if start and near.basis is self.balance.transform else None
        if known and (solution := continued(self.balance, known, tolerance)):
            return solution
        turned = near.controls * (ratio / abs(ratio)) ** np.arange(near.order + 1)
        solution = self.refine(turned, most_steps=20)
        if solution is None and self.balance.nonlinear.may_float and not self.smooth:
            return self.relax(turned)
        return solution

    def from_rest(self) -> Solution | None:
        rest = self.around.point.controls[:, None].astype(complex)
        if self.around.network.nonlinear.may_float:
            return self.refine(rest, most_steps=15) or self.relax(rest) or self._ramp(rest)
        return self.refine(rest) or self._ramp(rest) or self.relax(rest)

    def relax(self, guess: Complexes) -> Solution | None:
        """Pseudo-transient continuation (Kelley and Keyes, 1998), for nodes that float while a FET is off.

        Conductances pull each junction towards its last solution, and are then taken away step by step.
        """
        nonlinear, guess = self.around.network.nonlinear, resized(guess, self.order)
        balance, siemens, steps, last = self.balance, _FIRST_SIEMENS, 0, None
        while steps < _MOST_RELAXING_STEPS and siemens < _MOST_SIEMENS:
            pull = siemens * balance.z @ nonlinear.shunts
            known = np.concatenate([(balance.source - apply(pull, guess))[:, :, None], balance.z], axis=2)
            try:
                shunted = np.linalg.solve(np.eye(len(guess)) - pull, known).astype(complex)
            except np.linalg.LinAlgError:
                return None
            most_steps = 20 if last else 40
            pulled = replace(balance, source=shunted[:, :, 0], z=np.ascontiguousarray(shunted[:, :, 1:]))
            solution = newton(pulled, guess, most_steps)
            steps += solution.steps if solution else most_steps
            if solution is None:
                siemens *= 2.5 if last else 10
            elif siemens < _NEGLIGIBLE_SIEMENS:
                return self.refine(solution.controls, most_steps=8) or solution
            else:
                last, guess = solution, solution.controls
                siemens /= 100 if solution.steps < 4 and siemens < 1e-4 else 10 if solution.steps < 8 else 3
        return None

    def _ramp(self, guess: Complexes) -> Solution | None:
        """Raise the drive from a level at which the device is nearly linear."""
        reached, stride = 0.0, min(_LONGEST_FIRST_STRIDE, _LINEAR_V / max(abs(self.linear_drive), 1e-9))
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
    known = near.start.network if near and near.start else None
    network = known if known and known.serves(around, hertz, order) else _Network(around, hertz, order)
    problem = _Problem(network, waves, smooth=near is None or near.sampled is not None)

    solution = problem.from_near(near, EXACT if fixed_order else ENOUGH) if near else None
    if solution is None and problem.smooth:
        problem = problem.at_order(min(ORDERS[0], order), smooth=True)
        solution = problem.refine(around.point.controls[:, None].astype(complex), most_steps=8)
    if solution is None:
        # Low orders find the way cheaply; a hard-driven device may need more to converge at all.
        for first in (4, 8, 12, 16):
            problem = problem.at_order(min(first, fixed_order or first))
            if solution := problem.from_rest():
                break

    slack, below = near.start.slack if near and near.start and near.order == problem.order else 1.0, None
    while solution is not None:
        lower, resolved = solution.controls, is_resolved(nonlinear, solution.controls, slack)
        if not resolved or problem.order == ORDERS[-1]:
            waves_out = problem.leaving(solution)
            if below is not None and len(below) < len(waves_out):
                slack = slack_at_ports(nonlinear, lower, waves_out, below)
            resolved, below = is_resolved(nonlinear, lower, slack), waves_out
        done = problem.order == fixed_order if fixed_order else resolved or problem.order >= ORDERS[-1]
        # A state that is to be compared with its neighbour keeps that one's samples.
        smooth = problem.smooth and (bool(near and fixed_order) or problem.stays_smooth(solution))
        if done and smooth == problem.smooth:
            return _state(problem, solution, resolved, slack)
        higher = problem.order if done else min(higher_order(problem.order), fixed_order or ORDERS[-1])
        problem, slack = problem.at_order(higher, smooth), 1.0
        if nonlinear.may_float:
            solution = problem.refine(lower, most_steps=15) or problem.relax(lower)
            # Where Gibbs' ripple crosses a junction's knee, one order can fail and the next succeed.
            if solution is None and not fixed_order and problem.order < ORDERS[-1]:
                problem = problem.at_order(higher_order(problem.order))
                solution = problem.relax(lower)
        else:
            solution = problem.refine(lower, most_steps=40) or problem.relax(lower) or problem.from_rest()
    raise SolveError(f"harmonic balance did not converge at {hertz / 1e9:g} GHz")


def _state(problem: _Problem, solution: Solution, resolved: bool, slack: float) -> SteadyState:
    network, around = problem.network, problem.around
    start = _Start(
        network, solution if solution.linearisation.unknowns <= _MOST_KEPT_UNKNOWNS else None, slack
    )
    sampled = problem.balance.transform if problem.smooth else None
    return SteadyState(
        network.hertz,
        **around.at_ports(network.response, network.reflection, problem.g, solution.outputs),
        too_few_harmonics=not resolved,
        inner=PeriodicState(around, network.hertz, solution.controls, problem.linear_drive, sampled, start),
    )
