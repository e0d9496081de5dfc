"""The model-based search at one frequency: measure S, then read where the fitted model points."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from designer.progress import Event
from designer.scenario.model import Scenario
from designer.search.acquisition import Acquisition, maximise
from designer.search.first_bias import first_point, measure_first_s
from designer.search.fitted_model import FittedModel, holds_figures
from designer.search.goal import Goal
from designer.search.optuna_samplers import OptunaSampler, restart_points
from designer.search.outcome import PointResult
from designer.search.runner import Proposal, Ranked, Runner, best_of
from designer.search.space import DRIVE, INPUT_BIAS, VOLTAGE, Space
from instrument.common.arrays import Flags, Reals
from instrument.interface.readings import Reading

# All of these are heuristic, and were chosen with benchmarks/search.py.
OPTIMISTIC_SHARE = 0.45  # a point is judged by this share of its forecast's draws, the best ones
_NEW_BIAS = 0.3  # how far from a measured S the bias may go before S is measured again
_MOST_SMALL_SIGNALS = 6
_PATIENCE = 10  # measurements without progress before a restart
_RESTARTS = ((5.0, 0), (1.0, 2), (0.3, 5), (-1.0, 10))  # allowed while the shortfall is above so much
_RESTART_RADIUS, _RESTART_DISTANCE = 0.2, 0.3  # in the unit cube
_WIDENING = 0.8  # of the model's errors, for each measurement without progress
_REPEAT_WEIGHT = 5.0
_TRIES_WITHOUT_S = 12
_LEAST_GAIN = 0.02  # of score, to count as progress
_OBJECTIVE_PATIENCE, _MOST_FOR_OBJECTIVE = 24, 85


class _Step(NamedTuple):
    radius: float = 1.0  # about the best reading, in the unit cube
    sigma_scale: float = 1.0  # times the model's errors
    apart: float = 0.0  # the least distance from every setting that has been read
    shift: tuple[str, float] = ("", 0.0)  # an axis to hold this far from the best reading


# A model that has seen few biases settles on the wrong one. So while nothing improves, steps from this
# list are taken in turn between the usual ones.
_PROBES = (
    _Step(shift=(INPUT_BIAS, 0.3)),
    _Step(shift=(VOLTAGE, 0.35)),
    _Step(0.3, 3.0, apart=0.08),
    _Step(shift=(INPUT_BIAS, -0.3)),
    _Step(shift=(DRIVE, 0.15)),
    _Step(1.0, 3.0, apart=0.2),
    _Step(shift=(VOLTAGE, -0.35)),
    _Step(shift=(DRIVE, -0.15)),
    _Step(1.0, 5.0, apart=0.35),
)


class ModelSampler:
    """`starts` are good places to look from, the best first. `effort` caps the restarts."""

    def __init__(self, model: FittedModel, goal: Goal, starts: list[Reals], effort: int | None) -> None:
        self._model, self.goal, self._starts, self._effort = model, goal, starts, effort
        self.space, self._random = model.space, model.random
        self._record, self._stalled, self._restarts, self._polished = -np.inf, 0, 0, 0
        self._probes = cycle(_PROBES)
        self._read: list[Reals] = []
        self._around: Reals | None = None
        self._latest: Acquisition | None = None  # behind the point that was last chosen

    def penalties(self, readings: Sequence[Reading]) -> tuple[Reals, Flags]:
        self._model.refresh(self.space)
        return self._model.penalties(readings, self.goal)

    def propose(self, readings: Sequence[Reading], best: Ranked | None, left: int) -> Proposal | None:
        self._model.refresh(self.space)
        least = _LEAST_GAIN / 2 if self.goal.objective else _LEAST_GAIN
        if best and best.score > self._record + max(least, 0.15 * min(best.shortfall, 1)):
            self._record, self._stalled, self._around = best.score, 0, None
        point = self._polish(best, len(readings)) if best and best.passes else self._seek_pass(readings, best)
        if point is None:
            return None
        self._stalled += 1
        return self.proposal(point, left)

    def proposal(self, point: Reals, left: int) -> Proposal:
        """A reading at this point, unless its bias is so new that S should be measured there first."""
        history, setting = self._model.history, self.space.setting(point)
        self._starts = [point, *self._starts[:3]]
        cost = self.space.traits.small_signal_settings
        affordable = (
            left > 2 + cost and history.small_signals_tried[setting.frequency_hz] * cost < _MOST_SMALL_SIGNALS
        )
        if affordable and self._model.novelty(point) > _NEW_BIAS:
            quiet = history.small_signals[-1].reading.setting
            if any(self.space.traits.turn_s) and not history.taken[-1].rejected:
                quiet = history.taken[-1].setting  # slow tuners stay where they are
            return Proposal(replace(setting, source=quiet.source, load=quiet.load), small_signal=True)
        self._read.append(point)
        acquisition = self._latest or self._model.acquisition(self.goal, point)
        return Proposal(replace(setting, ramped=acquisition.may_break_a_limit(point)))

    def explore(self, best: Ranked | None) -> Reals:
        # While nothing improves, every second step widens the model's errors, and so looks further afield.
        sigma_scale = 1 + _WIDENING * self._stalled if self._stalled % 2 == 0 else 1.0
        return self._best_forecast(self._known_points(best), _Step(1.0, sigma_scale))

    def _best_forecast(self, starts: Reals, step: _Step) -> Reals:
        self._latest = acquisition = self._model.acquisition(self.goal, starts[0])
        axis, shift = step.shift
        share = float(self.space.share(starts[0], axis))
        held = np.clip(share + (shift if 0 < share + shift / 3 < 1 else -shift / 2), 0, 1)

        def score(points: Reals) -> Reals:
            points = self.space.moved(points, [axis], [held])
            nearest = (
                np.linalg.norm(points[:, None] - self._read, axis=2).min(1)
                if step.apart and self._read
                else 1
            )
            repeat = np.maximum(1 - nearest / (step.apart or 1), 0)
            return acquisition.score(points, OPTIMISTIC_SHARE, step.sigma_scale) - _REPEAT_WEIGHT * repeat

        return self.space.moved(maximise(score, starts, self._random, step.radius)[0], [axis], [held])

    def _seek_pass(self, readings: Sequence[Reading], best: Ranked | None) -> Reals | None:
        if self._stalled >= (_PATIENCE if self._effort != 0 else _PATIENCE // 3):
            allowed = next(count for beyond, count in _RESTARTS if best.shortfall > beyond) if best else 4
            if best and (bias := best.reading.setting.bias) and bias.input_voltage_v is not None:
                allowed = max(allowed, 2)  # near its threshold, a far miss says little about other settings
            if self.space.traits.computes:
                allowed = min(allowed, 2)  # only the bias can still hold a surprise
            if self._restarts >= (allowed if self._effort is None else min(allowed, self._effort)):
                return None
            self._stalled, self._restarts, self._around = 0, self._restarts + 1, self._restart(readings, best)
        if self._around is not None and self._stalled < _PATIENCE // 2:
            return self._best_forecast(self._around[None], _Step(_RESTART_RADIUS))
        if best and self._stalled >= 3 and self._stalled % 2:
            return self._best_forecast(self._known_points(best), next(self._probes))
        return self.explore(best)

    def _polish(self, best: Ranked, measured: int) -> Reals | None:
        """A point that should better a pass, or None where that is not worth a measurement."""
        goal = self.goal
        if goal.objective:
            return self._improve(best, measured)
        share, least_gain, most_steps = (0.7, 0.01, 12) if goal.insists else (1.0, 0.025, 3)
        if goal.has_its_margins(best.reading.figures) or self._polished >= most_steps:
            return None
        starts = self._known_points(best)
        self._latest = acquisition = self._model.acquisition(goal, starts[0])
        point, score = maximise(lambda x: acquisition.score(x, share), starts, self._random)
        self._polished += 1
        so_far = max(best.score, acquisition.score(starts[:1], share)[0])
        return point if score > so_far + least_gain else None

    def _improve(self, best: Ranked, measured: int) -> Reals | None:
        """The next try at the objective."""
        patience = _OBJECTIVE_PATIENCE if self._effort is None else _PATIENCE
        if self._stalled >= patience or (measured >= _MOST_FOR_OBJECTIVE and self._stalled >= 2):
            return None
        step = next(self._probes) if self._stalled % 3 else _Step(apart=0.02)
        return self._best_forecast(self._known_points(best), step)

    def _restart(self, readings: Sequence[Reading], best: Ranked | None) -> Reals:
        """Of the places that Optuna proposes, the most promising one that lies away from the best."""
        points = restart_points(self.space, self.goal, readings, int(self._random.integers(2**31)))
        focus = self._known_points(best)[0]
        score = self._model.acquisition(self.goal, focus).score(points, share=0.2, sigma_scale=3.0)
        return points[np.argmax(score - 100 * (np.linalg.norm(points - focus, axis=1) < _RESTART_DISTANCE))]

    def _known_points(self, best: Ranked | None) -> Reals:
        return np.array([*([self.space.point(best.reading)] if best else []), *self._starts])


class ModelSearch:
    """Keeps what has been learnt from one frequency to the next."""

    def __init__(self, runner: Runner, seed: int) -> None:
        self._runner, self._history = runner, runner.history
        self._random = np.random.default_rng([seed, len(runner.history.earlier)])
        self._model, self._earlier_tested = FittedModel(runner.history, self._random), False

    def search(self, space: Space, goal: Goal, hints: Sequence[Reading], effort: int | None) -> PointResult:
        """Search one frequency. `hints` are good places to start; `effort` caps the restarts."""
        if not (starts := self._starts(space, goal, hints)):
            return self._at_random(space, goal, _TRIES_WITHOUT_S)
        first = self._test_earlier(space, goal, starts[0])
        sampler = ModelSampler(self._model, goal, starts, effort)
        return self._runner.run(sampler, first=first)

    def step(self, space: Space, goal: Goal) -> Reading:
        """One driven reading toward a goal that may change from step to step, as along a front."""
        runner, hertz = self._runner, space.frequency_hz
        if not (starts := self._starts(space, goal, ())):
            return self._at_random(space, goal, 1).reading
        sampler = ModelSampler(self._model, goal, starts, None)
        known = [reading for reading in self._history.at(hertz) if holds_figures(reading)]
        while True:
            self._model.refresh(space)
            point = sampler.explore(best_of(sampler, known))
            if driven := runner.take(sampler.proposal(point, runner.left(hertz)), goal):
                return driven[0]

    def forecast(self, scenario: Scenario, reading: Reading) -> dict[str, float]:
        """The figures at the best setting of this scenario. It is empty where there is no model."""
        hertz = reading.setting.frequency_hz
        if not any(m.reading.setting.frequency_hz == hertz for m in self._history.small_signals):
            return {}
        self._model.refresh(space := Space.of(self._runner.rig, scenario, hertz))
        start = space.point(reading)
        acquisition = self._model.acquisition(Goal.of(scenario, {}), start)
        point, _ = maximise(lambda x: acquisition.score(x, 1.0), start[None], self._random)
        drawn = acquisition.model.draw(space.states(point[None], acquisition.curve), acquisition.normal_draws)
        return {key: float(np.median(values)) for key, values in drawn.items()}

    def _at_random(self, space: Space, goal: Goal, most: int) -> PointResult:
        seed = int(self._random.integers(2**31))
        return self._runner.run(OptunaSampler(self._runner, space, goal, "random", seed), most)

    def _starts(self, space: Space, goal: Goal, hints: Sequence[Reading]) -> list[Reals]:
        """Empty where the device gave no S-parameters to build a model on."""
        history, hertz = self._history, space.frequency_hz
        known = [r for r in history.at(hertz) if holds_figures(r) and not r.rejected]
        if not known and not hints:
            known = [r for r in history.earlier if holds_figures(r) and not r.rejected]
        best = [known[index] for index in np.argsort(-goal.score(goal.columns(known)), kind="stable")[:2]]
        starts = [space.point(r) for r in (*best, *hints)] or [first_point(space)]
        if not any(m.reading.setting.frequency_hz == hertz for m in history.small_signals):
            if (found := measure_first_s(self._runner, space, starts[0], self._random)) is None:
                return []
            starts.append(found)
        self._model.refresh(space)
        return starts

    def _test_earlier(self, space: Space, goal: Goal, start: Reals) -> list[Reading]:
        """Read the best earlier setting again. That finds out readings of some other device."""
        runner, history, hertz = self._runner, self._history, space.frequency_hz
        here = any(r.setting.frequency_hz == hertz and holds_figures(r) for r in history.earlier)
        if self._earlier_tested or not here or runner.left(hertz) < 3:
            return []
        self._earlier_tested = True
        forecast = self._model.acquisition(goal, start).model
        reading = runner.read(replace(space.setting(start), ramped=True), goal)
        if self._model.surprised_by(reading, forecast):
            history.earlier, self._model = [], FittedModel(history, self._random)
            runner.progress(Event("search", "The earlier readings do not fit this device, and are set aside"))
        self._model.refresh(space)
        return [reading]
