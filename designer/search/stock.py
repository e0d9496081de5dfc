"""Optuna's own samplers: as a whole search, and as a source of restarts."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from designer.search.goal import Goal
from designer.search.logbook import Logbook, new_study
from designer.search.outcome import Ending, Visit
from designer.search.space import Space
from instrument.arrays import Reals
from instrument.readings import Reading

SAMPLERS: dict[str, Callable[..., optuna.samplers.BaseSampler]] = {
    "tpe": optuna.samplers.TPESampler,
    "cmaes": optuna.samplers.CmaEsSampler,
    "nsga2": optuna.samplers.NSGAIISampler,
    "qmc": lambda seed: optuna.samplers.QMCSampler(qmc_type="halton", scramble=True, seed=seed),
    "random": optuna.samplers.RandomSampler,
}
_LARGEST_INPUT_REFLECTION = 0.995
_REJECTED = 100.0  # the loss of a reading with no figures
_RESTART_CHOICES = 12


def _cube(free: Reals) -> dict[str, BaseDistribution]:
    return {f"x{axis}": FloatDistribution(0, 1) for axis in np.flatnonzero(free)}


def _point(parameters: dict[str, float], size: int) -> Reals:
    return np.array([parameters.get(f"x{axis}", 0.5) for axis in range(size)])


def _constraints(goal: Goal, reading: Reading) -> dict[str, float]:
    constraints: dict[str, float] = {}
    for bound in goal.bounds:
        out = _REJECTED if reading.rejected else -float(bound.margin(reading.figures))
        constraints[bound.name] = max(out, constraints.get(bound.name, -np.inf))
    regenerates = 10 * (abs(reading.input_reflection or 0) - _LARGEST_INPUT_REFLECTION)
    return constraints | {"regeneration": _REJECTED if reading.rejected else regenerates}


def _loss(goal: Goal, reading: Reading) -> float:
    if reading.rejected:
        return _REJECTED
    return max(_constraints(goal, reading)["regeneration"], 0) - float(goal.worth(reading.figures))


def sample(
    read: Callable[[Reals], Reading], free: Reals, goal: Goal, sampler: str, seed: int, budget: int
) -> Visit:
    """Let a sampler choose points of a unit cube until one passes twice running, or the budget ends.

    With an objective, it uses the whole budget and then confirms the best pass.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        study = new_study(SAMPLERS[sampler](seed=seed % 2**32))
    cube = _cube(free)
    tried: list[tuple[float, Reading]] = []
    passes: list[tuple[float, Reals]] = []

    def attempt(point: Reals) -> tuple[Reading, bool]:
        reading = read(point)
        tried.append((_loss(goal, reading), reading))
        return reading, max(_constraints(goal, reading).values()) <= 0

    while len(tried) < budget:
        if passes and (goal.objective is None or budget - len(tried) <= min(len(passes), 3)):
            passes.sort(key=lambda entry: -entry[0])
            reading, passed = attempt(passes.pop()[1])
            if passed:
                return Visit(reading, Ending.CONFIRMED)
            continue
        trial = study.ask(cube)
        point = _point(trial.params, len(free))
        reading, passed = attempt(point)
        for name, value in _constraints(goal, reading).items():
            trial.set_constraint(name, value)
        study.tell(trial, tried[-1][0])
        if passed:
            passes.append((tried[-1][0], point))
    best = min(tried, key=lambda entry: entry[0])[1]
    if best.rejected or goal.shortfall(best.figures) > 0:
        return Visit(best, Ending.BUDGET)
    passed = max(_constraints(goal, best).values()) <= 0
    return Visit(best, Ending.UNCONFIRMED if passed else Ending.REGENERATIVE)


def visit_with_sampler(
    book: Logbook, space: Space, goal: Goal, sampler: str, seed: int, most: int | None = None
) -> Visit:
    left = book.left(space.frequency_hz)
    budget = left if most is None else min(left, most)

    def read(point: Reals) -> Reading:
        return book.read(book.reachable(space.setting(point)), goal.keys)

    visit = sample(read, space.free, goal, sampler, seed, budget)
    return Visit(visit.reading, Ending.STALLED) if visit.ending is Ending.BUDGET and budget < left else visit


def restart_points(space: Space, goal: Goal, readings: Sequence[Reading], seed: int) -> Reals:
    """Places to start afresh from: half by TPE, which has seen the readings, and half at random."""
    study, cube = new_study(optuna.samplers.TPESampler(seed=seed)), _cube(space.free)
    for reading in readings:
        point = np.clip(space.point(reading), 0, 1)
        trial = optuna.trial.create_trial(
            params={name: float(point[int(name[1:])]) for name in cube},
            distributions=cube,
            value=_loss(goal, reading),
            constraints=_constraints(goal, reading),
        )
        study.add_trial(trial)
    proposals = [study.ask(cube) for _ in range(_RESTART_CHOICES // 2)]
    study.sampler = optuna.samplers.RandomSampler(seed)
    proposals += [study.ask(cube) for _ in range(_RESTART_CHOICES // 2)]
    return np.array([_point(trial.params, len(space.free)) for trial in proposals])
