"""Optuna's own samplers: as a whole search, and as a source of restarts."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from designer.search.goal import Goal
from designer.search.history import Logbook, new_study
from designer.search.outcome import Ending, Visit
from designer.search.space import DIMENSIONS, DRIVE, LOAD, SOURCE, Space
from instrument.common.arrays import Reals
from instrument.errors import InputError
from instrument.interface.bench import Controls, Side
from instrument.interface.limits import Range
from instrument.interface.readings import Reading, Setting

SAMPLERS: dict[str, Callable[..., optuna.samplers.BaseSampler]] = {
    "tpe": optuna.samplers.TPESampler,
    "cmaes": optuna.samplers.CmaEsSampler,
    "nsga2": optuna.samplers.NSGAIISampler,
    "qmc": lambda seed: optuna.samplers.QMCSampler(qmc_type="halton", scramble=True, seed=seed),
    "random": optuna.samplers.RandomSampler,
}
_RAW = "-raw"  # over the tuners' controls instead of their reflections
NAMES = (*SAMPLERS, *(name + _RAW for name in SAMPLERS))
_LARGEST_INPUT_REFLECTION = 0.995
_REJECTED = 100.0  # the loss of a reading with no figures
_RESTART_CHOICES = 12
_WIDEST = 0.9  # of a reflection's real or imaginary part
# The setting at each point of a unit cube, and which of the cube's axes are free.
_Cube = tuple[Callable[[Reals], Setting], Reals]


@runtime_checkable
class RawRig(Protocol):
    """A rig whose tuners can be set by their controls."""

    def control_ranges(self, side: Side) -> Sequence[Range]: ...

    def reflection_at(self, side: Side, frequency_hz: float, controls: Controls) -> complex: ...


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
        if passes and (not goal.objective or budget - len(tried) <= min(len(passes), 3)):
            passes.sort(key=lambda entry: -entry[0])
            reading, passed = attempt(passes.pop()[1])
            if passed:
                return Visit(reading, Ending.CONFIRMED)
            continue
        trial = study.ask(cube)
        point = _point(trial.params, len(free))
        reading, passed = attempt(point)
        if sampler != "cmaes":  # it takes no constraints, and warns of them; the loss holds them too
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


def _by_reflections(book: Logbook, space: Space) -> _Cube:
    """Plain Γ: spread evenly over the model's hyperbolic plane, most samples would lie at the rim."""

    def setting(point: Reals) -> Setting:
        source, load = (complex(*(_WIDEST * (2 * point[axes] - 1))) for axes in (SOURCE, LOAD))
        return book.reachable(replace(space.setting(point), source=source, load=load))

    return setting, space.free


def _by_controls(book: Logbook, space: Space) -> _Cube:
    rig = book.rig
    if not isinstance(rig, RawRig):
        raise InputError("a raw sampler needs a bench with tuners to set.", place="sampler")
    ranges = [rig.control_ranges(side) for side in Side]

    def setting(point: Reals) -> Setting:
        shares = iter(point[DRIVE + 1 :].tolist())
        source, load = (tuple(r.min + (r.max - r.min) * next(shares) for r in side) for side in ranges)
        return replace(
            space.setting(np.resize(point, DIMENSIONS)),
            source=rig.reflection_at(Side.INPUT, space.frequency_hz, source),
            load=rig.reflection_at(Side.OUTPUT, space.frequency_hz, load),
            controls=(source, load),
        )

    return setting, np.array([*space.free[: DRIVE + 1], *(not r.fixed for side in ranges for r in side)])


def visit_with_sampler(
    book: Logbook, space: Space, goal: Goal, sampler: str, seed: int, most: int | None = None
) -> Visit:
    """Search one frequency with any of `NAMES`, in `most` measurements or what the budget leaves."""
    left = book.left(space.frequency_hz)
    budget = left if most is None else min(left, most)
    settings, free = (_by_controls if sampler.endswith(_RAW) else _by_reflections)(book, space)

    def read(point: Reals) -> Reading:
        setting = settings(point)
        driven = book.scenario.kind == "amplifier"
        return book.read(setting if driven else replace(setting, drive_dbm=None), goal.keys)

    visit = sample(read, free, goal, sampler.removesuffix(_RAW), seed, budget)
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
