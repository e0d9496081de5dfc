"""Chooses the next setting: the one with the best optimistic forecast. Its constants are heuristic."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from designer.scenario.spec import FAR_OUT, bounds_of
from designer.search.goal import Goal, mismatch_penalty
from designer.search.space import BIAS, DRIVE, Space, States, TransferCurve
from designer.search.surrogate import NORMALS, Surrogate
from instrument.common.arrays import Reals
from instrument.interface.readings import Reading

Score = Callable[[Reals], Reals]
_GAUGED = ("dissipation", "peak_output_voltage")
_DRAWS = 20
_POPULATION, _ELITE, _GENERATIONS = 128, 20, 9
_HEADROOM, _RESTING_HEADROOM = 0.985, 0.9  # of a limit
LIMIT_SIGMAS = 1.8  # standard deviations kept between a forecast and a limit
_LIMIT_WEIGHT = 40.0
# A drive is ramped unless each limit stays clear at these drives, with so many standard deviations more,
# and with twice the current that the drive should add, so much of whose power turns to heat.
_OTHER_DRIVES_DB, _RAMP_SIGMAS, _AS_HEAT = np.array([0.0, 3.0]), 4.0, 0.7
_SECOND_WEIGHT, _PROBE_TURNS = 0.004, 0.3  # a tuner's second in the score; its probe's whole way, in turns
_RECALLED = 150  # readings
_REJECTION_RADIUS = 0.1  # how far from a rejected setting the penalty reaches, in the unit cube


def normal_draws(random: Generator) -> Reals:
    """Standard normal numbers in opposite pairs, so that few of them are unbiased."""
    half = random.standard_normal((_DRAWS // 2, NORMALS))
    half /= np.sqrt((half**2).mean(0))
    return np.vstack([half, -half])


class RejectionPenalty:
    """Where the bench has turned settings down, for reasons that no formula foresees."""

    def __init__(self, space: Space, readings: Sequence[Reading]) -> None:
        # Where the bench read how far a limit was broken, the model has learnt from that instead.
        readings = [r for r in readings[-_RECALLED:] if not (r.rejected in _GAUGED and r.figures)]
        self._bad = np.array([bool(reading.rejected) for reading in readings])
        if not self._bad.any():
            return
        self._points = np.array([space.point(reading) for reading in readings])
        # A bias fails whatever the tuners, and an oscillation hardly depends on bias or drive.
        of_bias = np.isin(space.axes, BIAS) * 1.0
        of_tuners = 1 - 0.9 * of_bias - np.isin(space.axes, DRIVE)
        weights = {"bias": of_bias, "input_voltage": of_bias, "oscillation": of_tuners, None: of_tuners}
        self._weights = np.array([weights.get(r.rejected, np.ones(len(of_bias))) for r in readings])

    def at(self, points: Reals) -> Reals | float:
        """The odds of a rejection, by inverse-distance weighting."""
        if not self._bad.any():
            return 0.0
        squares = ((points[:, None] - self._points) ** 2 * self._weights).sum(2)
        near = 1 / (0.02 + squares / _REJECTION_RADIUS**2) ** 2
        return np.minimum(2 * near[:, self._bad].sum(1) / (near[:, ~self._bad].sum(1) + 0.3), FAR_OUT)


@dataclass(frozen=True)
class Acquisition:
    """The model's view of one frequency's space."""

    space: Space
    curve: TransferCurve
    model: Surrogate
    goal: Goal
    rejections: RejectionPenalty
    normal_draws: Reals
    last: Reading | None = None  # where the tuners are

    def score(self, points: Reals, share: float, sigma_scale: float = 1.0) -> Reals:
        """The mean score of the best `share` of draws, with the model's errors times `sigma_scale`."""
        states = self.space.states(points, self.curve)
        figures = self.model.draw(states, sigma_scale * self.normal_draws)
        draws = np.sort(self.goal.score(figures), axis=0)
        score = draws[-max(round(share * len(draws)), 1) :].mean(0)
        s = self.model.small_signal.s(states)
        score -= mismatch_penalty(
            s, states.source, states.load, figures["input_reflection"], self.goal.comfort
        )
        score -= self.goal.detour_penalty(states)
        score -= self.rejections.at(points) + _SECOND_WEIGHT * self._travel_s(states)
        if self.space.table.input_voltage_v is not None:
            excess = states.amps / self.space.most_amps(states.volts) - _RESTING_HEADROOM
            score -= _LIMIT_WEIGHT * sigma_scale * np.maximum(excess, 0)
        for bound in bounds_of((), self.space.limits) if self.space.biased else ():
            drawn = figures[bound.key] / bound.limit
            excess = np.median(drawn, axis=0) + LIMIT_SIGMAS * drawn.std(0) / sigma_scale - _HEADROOM
            score -= _LIMIT_WEIGHT * sigma_scale * np.maximum(excess, 0)
        return np.nan_to_num(score, nan=-1e6)

    def may_break_a_limit(self, point: Reals) -> bool:
        """Whether it might, were the forecast far more wrong than it claims to be."""
        states = self.space.states(np.tile(point, (len(_OTHER_DRIVES_DB), 1)), self.curve)
        states = replace(states, drive_dbm=states.drive_dbm + _OTHER_DRIVES_DB)
        figures = self.model.draw(states, self.normal_draws)
        added_a = np.maximum(np.median(figures["output_current_a"], axis=0) - states.amps, 0)
        doubts = {"output_current_a": added_a, "dissipation_w": _AS_HEAT * added_a * states.volts}
        for bound in bounds_of((), self.space.limits) if self.space.biased else ():
            drawn = figures[bound.key]
            most = np.median(drawn, axis=0) + _RAMP_SIGMAS * drawn.std(0) + doubts.get(bound.key, 0.0)
            if not (most < _RESTING_HEADROOM * bound.limit).all():
                return True
        return False

    def _travel_s(self, states: States) -> Reals | float:
        """A slide-screw's carriage turns the reflection, and its probe sets the size."""
        seconds: Reals | float = 0.0
        for turn_s, side, new in zip(
            self.space.traits.turn_s, ("source", "load"), (states.source, states.load), strict=True
        ):
            if turn_s and self.last:
                old = getattr(self.last, side)
                turns = np.abs(np.angle(new * np.conj(old))) / (2 * np.pi)
                seconds += turn_s * np.maximum(turns, _PROBE_TURNS * np.abs(np.abs(new) - abs(old)))
        return seconds


def maximise(score: Score, starts: Reals, random: Generator, radius: float = 1.0) -> tuple[Reals, float]:
    """The best point of the unit cube within `radius` of the first start, by an evolution strategy.

    It follows CMA-ES (Hansen, 2016), but scores a generation in one call and starts from several places.
    """
    size = starts.shape[1]
    low, high = np.maximum(starts[0] - radius, 0), np.minimum(starts[0] + radius, 1)
    near = starts[random.integers(len(starts), size=_POPULATION)]
    near = near + random.choice([0.02, 0.06, 0.15], (_POPULATION, 1)) * random.standard_normal(near.shape)
    points = np.vstack([starts, near, random.uniform(low, high, (_POPULATION, size))])
    weights = np.log(_ELITE + 0.5) - np.log(np.arange(1, _ELITE + 1))
    weights /= weights.sum()
    elite, values, mean, covariance = points[:0], np.zeros(0), None, None
    for _ in range(_GENERATIONS):
        points = np.clip(points, low, high)
        pool, pool_values = np.vstack([elite[:3], points]), np.concatenate([values[:3], score(points)])
        order = np.argsort(-pool_values, kind="stable")[:_ELITE]
        elite, values = pool[order], pool_values[order]
        # Spread is taken about the last mean, which stretches it along the way that the elite moves.
        steps = elite - (elite[0] if mean is None else mean)
        spread = steps.T * weights @ steps + 1e-6 * np.eye(size)
        covariance = spread if covariance is None else 0.2 * covariance + 0.8 * spread
        mean = elite[0] if mean is None else weights @ elite
        sizes = random.choice([0.4, 1.0], (_POPULATION, 1))
        points = mean + sizes * random.standard_normal((_POPULATION, size)) @ np.linalg.cholesky(covariance).T
    return elite[0], float(values[0])
