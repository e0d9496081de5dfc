"""Optuna's own samplers: as a whole search, and as a source of restarts."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from designer.search.goal import Goal, Ranked
from designer.search.outcome import PointResult
from designer.search.runner import Proposal, Runner
from designer.search.space import LOAD, SOURCE, Space
from instrument.common.arrays import Reals
from instrument.errors import InputError
from instrument.interface.bench import Controls, Side
from instrument.interface.limits import Range
from instrument.interface.readings import Reading, Rig, Setting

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
_CONFIRMATIONS = 3  # measurements kept for the end, where an objective would use them all
_WIDEST = 0.9  # of a reflection's real or imaginary part


@runtime_checkable
class RawRig(Protocol):
    """A rig whose tuners can be set by their controls."""

    def control_ranges(self, side: Side) -> Sequence[Range]: ...

    def reflection_at(self, side: Side, frequency_hz: float, controls: Controls) -> complex: ...


def _study(name: str, seed: int) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        return optuna.create_study(sampler=SAMPLERS[name](seed=seed % 2**32))


def _unit_cube(axes: Sequence[str]) -> dict[str, BaseDistribution]:
    return dict.fromkeys(axes, FloatDistribution(0, 1))


def _constraints(goal: Goal, reading: Reading) -> dict[str, float]:
    """In Optuna's sense: zero or less is feasible."""
    constraints = {"regeneration": 10 * (abs(reading.input_reflection or 0) - _LARGEST_INPUT_REFLECTION)}
    for bound in goal.bounds:
        constraints[bound.name] = max(
            -float(bound.margin(reading.figures)), constraints.get(bound.name, -np.inf)
        )
    return dict.fromkeys(constraints, _REJECTED) if reading.rejected else constraints


def _loss(goal: Goal, reading: Reading) -> float:
    if reading.rejected:
        return _REJECTED
    return max(_constraints(goal, reading)["regeneration"], 0) - float(goal.score(reading.figures))


class OptunaSampler:
    """It settles for the first pass, or with an objective for the best one when the budget ends."""

    def __init__(self, rig: Rig, space: Space, goal: Goal, name: str, seed: int, driven: bool) -> None:
        self._rig, self._space, self._goal, self._driven = rig, space, goal, driven
        self._name, self._study = name, _study(name.removesuffix(_RAW), seed)
        self._asked: tuple[optuna.Trial, int] | None = None  # with the place of its reading
        self._ranked: list[Ranked] = []
        self._controls: list[dict[str, Range]] = []
        axes = list(space.axes)
        if name.endswith(_RAW):
            if not isinstance(rig, RawRig):
                raise InputError("a raw sampler needs a bench with tuners to set.", place="sampler")
            self._controls = [
                {f"{side.name}_{n}": span for n, span in enumerate(rig.control_ranges(side))} for side in Side
            ]
            axes = [axis for axis in axes if axis not in SOURCE + LOAD]
            axes += [axis for side in self._controls for axis, span in side.items() if not span.fixed]
        self._cube = _unit_cube(axes)

    def best(self, readings: Sequence[Reading], unrepeated: Sequence[Reading]) -> Ranked | None:
        for reading in readings[len(self._ranked) :]:
            passes = max(_constraints(self._goal, reading).values()) <= 0
            shortfall = float(self._goal.shortfall(reading.figures))
            self._ranked.append(Ranked(reading, -_loss(self._goal, reading), shortfall, passes))
        failed = set(map(id, unrepeated))
        ranked = (r._replace(passes=False) if id(r.reading) in failed else r for r in self._ranked)
        return max(
            (r for r in ranked if not r.reading.rejected), key=lambda r: (r.passes, r.score), default=None
        )

    def propose(self, readings: Sequence[Reading], best: Ranked | None, left: int) -> Proposal | None:
        if best and best.passes and (not self._goal.objective or left <= _CONFIRMATIONS):
            return None
        if self._asked:
            trial, reading = self._asked[0], readings[self._asked[1]]
            if not self._name.startswith("cmaes"):  # it takes no constraints; the loss holds them too
                for name, value in _constraints(self._goal, reading).items():
                    trial.set_constraint(name, value)
            self._study.tell(trial, _loss(self._goal, reading))
        self._asked = self._study.ask(self._cube), len(readings)
        setting = self._setting(self._asked[0].params)
        return Proposal(setting if self._driven else replace(setting, drive_dbm=None))

    def _setting(self, shares: Mapping[str, float]) -> Setting:
        setting = self._space.setting(self._space.moved(self._space.middle, shares))
        if self._controls and isinstance(self._rig, RawRig):
            source, load = (
                tuple(span.min + (span.max - span.min) * shares.get(axis, 0) for axis, span in side.items())
                for side in self._controls
            )
            return replace(
                setting,
                source=self._rig.reflection_at(Side.INPUT, setting.frequency_hz, source),
                load=self._rig.reflection_at(Side.OUTPUT, setting.frequency_hz, load),
                controls=(source, load),
            )
        # Plain Γ: spread evenly over the model's hyperbolic plane, most samples would lie at the rim.
        gammas = [complex(*(_WIDEST * (2 * shares.get(a, 0.5) - 1) for a in axes)) for axes in (SOURCE, LOAD)]
        return replace(setting, source=gammas[0], load=gammas[1])


def search_with_optuna(
    runner: Runner, space: Space, goal: Goal, name: str, seed: int, most: int | None = None
) -> PointResult:
    sampler = OptunaSampler(runner.rig, space, goal, name, seed, runner.scenario.kind == "amplifier")
    return runner.run(sampler, space.frequency_hz, goal, most)


def restart_points(space: Space, goal: Goal, readings: Sequence[Reading], seed: int) -> Reals:
    """Places to start afresh from: half by TPE, which has seen the readings, and half at random."""
    study, cube = _study("tpe", seed), _unit_cube(space.axes)
    study.add_trials(
        optuna.trial.create_trial(
            params=dict(zip(space.axes, np.clip(space.point(reading), 0, 1).tolist(), strict=True)),
            distributions=cube,
            value=_loss(goal, reading),
            constraints=_constraints(goal, reading),
        )
        for reading in readings
    )
    asked = [list(study.ask(cube).params.values()) for _ in range(_RESTART_CHOICES // 2)]
    return np.vstack([asked, np.random.default_rng(seed).uniform(size=np.shape(asked))])
