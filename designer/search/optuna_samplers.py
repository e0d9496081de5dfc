"""Optuna's own samplers: as a whole search, and as a source of restarts."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, runtime_checkable

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution

from designer.search.goal import Goal
from designer.search.runner import Proposal, Ranked, Runner
from designer.search.space import LOAD, SOURCE, Space
from instrument.common.arrays import Flags, Reals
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


def _regeneration(reading: Reading) -> float:
    return 10 * (abs(reading.input_reflection or 0) - _LARGEST_INPUT_REFLECTION)


def _constraints(goal: Goal, reading: Reading) -> dict[str, float]:
    """In Optuna's sense: zero or less is feasible."""
    misses = {f"{bound.name} {bound.sign:+}": -float(bound.margin(reading.figures)) for bound in goal.bounds}
    misses["regeneration"] = _regeneration(reading)
    return dict.fromkeys(misses, _REJECTED) if reading.rejected else misses


def _loss(goal: Goal, reading: Reading) -> float:
    return (
        _REJECTED if reading.rejected else max(_regeneration(reading), 0) - float(goal.score(reading.figures))
    )


class OptunaSampler:
    """It settles for the first pass, or with an objective for the best one when the budget ends."""

    def __init__(self, runner: Runner, space: Space, goal: Goal, name: str, seed: int) -> None:
        self.space, self.goal, self._runner, self._name = space, goal, runner, name
        self._study = _study(name.removesuffix(_RAW), seed)
        self._asked: tuple[optuna.Trial, int] | None = None  # with the place of its reading

    def penalties(self, readings: Sequence[Reading]) -> tuple[Reals, Flags]:
        excess = np.array([_regeneration(reading) for reading in readings])
        return np.maximum(excess, 0), excess > 0

    def propose(self, readings: Sequence[Reading], best: Ranked | None, left: int) -> Proposal | None:
        if best and best.passes and (not self.goal.objective or left <= _CONFIRMATIONS):
            return None
        if self._asked:
            trial, reading = self._asked[0], readings[self._asked[1]]
            if not self._name.startswith("cmaes"):  # it takes no constraints; the loss holds them too
                for name, value in _constraints(self.goal, reading).items():
                    trial.set_constraint(name, value)
            self._study.tell(trial, _loss(self.goal, reading))
        self._asked = (trial := self._study.ask()), len(readings)
        shares = [
            0.5 if axis in SOURCE + LOAD else trial.suggest_float(axis, 0, 1) for axis in self.space.axes
        ]
        setting = self.space.setting(np.array(shares))
        setting = (self._by_controls if self._name.endswith(_RAW) else self._by_reflections)(setting, trial)
        driven = self._runner.scenario.kind == "amplifier"
        ramped = self._name == "random"  # the default search falls back on it, with no forecast of the limits
        return Proposal(replace(setting, ramped=ramped) if driven else replace(setting, drive_dbm=None))

    def _by_reflections(self, setting: Setting, trial: optuna.Trial) -> Setting:
        """Plain Γ: spread evenly over the model's hyperbolic plane, most samples would lie at the rim."""
        parts = [
            trial.suggest_float(a, -_WIDEST, _WIDEST) if a in self.space.axes else 0 for a in SOURCE + LOAD
        ]
        return replace(setting, source=complex(*parts[:2]), load=complex(*parts[2:]))

    def _by_controls(self, setting: Setting, trial: optuna.Trial) -> Setting:
        if not isinstance(rig := self._runner.rig, RawRig):
            raise InputError("a raw sampler needs a bench with tuners to set.", place="sampler")
        one, other = (
            tuple(
                trial.suggest_float(f"{side.name}_{n}", r.min, r.max)
                for n, r in enumerate(rig.control_ranges(side))
            )
            for side in Side
        )
        source = rig.reflection_at(Side.INPUT, setting.frequency_hz, one)
        load = rig.reflection_at(Side.OUTPUT, setting.frequency_hz, other)
        return replace(setting, source=source, load=load, controls=(one, other))


def restart_points(space: Space, goal: Goal, readings: Sequence[Reading], seed: int) -> Reals:
    """Places to start afresh from: half by TPE, which has seen the readings, and half at random."""
    study = _study("tpe", seed)
    cube: dict[str, BaseDistribution] = dict.fromkeys(space.axes, FloatDistribution(0, 1))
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
