"""Chooses the next setting: the one that the model thinks best, with some benefit of the doubt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from designer.search.goal import Goal, awkwardness
from designer.search.space import DIMENSIONS, DRIVE, Space, TransferCurve
from designer.search.surrogate import CHANCES, Surrogate
from instrument.common.arrays import Reals
from instrument.interface.limits import LIMITED_FIGURES, Limits
from instrument.interface.readings import Reading

_GAUGED = ("dissipation", "peak_output_voltage")
_DRAWS = 20
_POPULATION, _ELITE, _GENERATIONS = 128, 20, 9
_HEADROOM = 0.985  # of a limit
_FEAR = 1.8  # standard deviations kept between a forecast and a limit
_RECALLED = 150  # readings
_WARY_OF = 0.1  # how far a rejection casts its shadow, in the unit cube


def chances(random: np.random.Generator) -> Reals:
    """Standard normal numbers in opposite pairs, so that few of them are unbiased."""
    half = random.standard_normal((_DRAWS // 2, CHANCES))
    half /= np.sqrt((half**2).mean(0))
    return np.vstack([half, -half])


class Hazards:
    """Where the bench has turned settings down, for reasons that no formula foresees."""

    def __init__(self, space: Space, readings: Sequence[Reading]) -> None:
        # Where the bench read how far a limit was broken, the model has learnt from that instead.
        readings = [r for r in readings[-_RECALLED:] if not (r.rejected in _GAUGED and r.figures)]
        self._any = any(reading.rejected for reading in readings)
        if not self._any:
            return
        self._points = np.array([space.point(reading) for reading in readings])
        self._bad = np.array([bool(reading.rejected) for reading in readings])
        self._counts = np.tile(space.free, (len(readings), 1))
        for row, reading in zip(self._counts, readings, strict=True):
            if reading.rejected in ("bias", "input_voltage"):
                row[DRIVE:] = 0
            elif reading.rejected in ("oscillation", None):
                row[: DRIVE + 1] *= (0.1, 0.1, 0)

    def odds(self, points: Reals) -> Reals:
        if not self._any:
            return np.zeros(len(points))
        squares = ((points[:, None] - self._points) ** 2 * self._counts).sum(2)
        near = 1 / (0.02 + squares / _WARY_OF**2) ** 2
        return near[:, self._bad].sum(1) / (near[:, ~self._bad].sum(1) + 0.3)


@dataclass(frozen=True)
class Prospects:
    """The model's view of one frequency's space."""

    space: Space
    curve: TransferCurve
    model: Surrogate
    goal: Goal
    limits: Limits
    hazards: Hazards
    chances: Reals

    def worth(self, points: Reals, hope: float, doubt: float = 1.0) -> Reals:
        """The mean worth over the luckiest share `hope` of draws, with the model's errors times `doubt`."""
        states = self.space.states(points, self.curve)
        figures = self.model.draw(states, doubt * self.chances)
        draws = np.sort(self.goal.worth(figures), axis=0)
        worth = draws[-max(round(hope * len(draws)), 1) :].mean(0)
        s = self.model.small_signal.s(states)
        worth -= awkwardness(s, states.source, states.load, figures["input_reflection"])
        worth -= self.goal.strain(states)
        worth -= np.minimum(2 * self.hazards.odds(points), 300)
        if self.space.table.input_voltage_v is not None:
            most = np.minimum(
                self.limits.output_current or np.inf, (self.limits.dissipation or np.inf) / states.volts
            )
            worth -= 40 * doubt * np.maximum(states.amps / most - 0.9, 0)
        for name, key in LIMITED_FIGURES.items():
            if (limit := getattr(self.limits, name)) and self.space.biased:
                feared = np.median(figures[key], axis=0) + _FEAR * figures[key].std(0) / doubt
                worth -= 40 * doubt * np.maximum(feared / limit - _HEADROOM, 0)
        return np.nan_to_num(worth, nan=-1e6)


def climb(
    worth: Callable[[Reals], Reals],
    starts: Reals,
    free: Reals,
    random: np.random.Generator,
    radius: float = 1.0,
) -> tuple[Reals, float]:
    """The best point of the unit cube within `radius` of the first start, by an evolution strategy."""
    low, high = np.maximum(starts[0] - radius, 0), np.minimum(starts[0] + radius, 1)
    near = starts[random.integers(len(starts), size=_POPULATION)]
    near = near + random.choice([0.02, 0.06, 0.15], (_POPULATION, 1)) * random.standard_normal(near.shape)
    points = np.vstack([starts, near, random.uniform(low, high, (_POPULATION, DIMENSIONS))])
    weights = np.log(_ELITE + 0.5) - np.log(np.arange(1, _ELITE + 1))
    weights /= weights.sum()
    elite, values, mean, covariance = points[:0], np.zeros(0), None, None
    for _ in range(_GENERATIONS):
        points = np.where(free > 0, np.clip(points, low, high), starts[0])
        pool, pool_values = np.vstack([elite[:3], points]), np.concatenate([values[:3], worth(points)])
        order = np.argsort(-pool_values, kind="stable")[:_ELITE]
        elite, values = pool[order], pool_values[order]
        # Spread is taken about the last mean, which stretches it along the way that the elite moves.
        steps = elite - (elite[0] if mean is None else mean)
        spread = steps.T * weights @ steps + 1e-6 * np.eye(DIMENSIONS)
        covariance = spread if covariance is None else 0.2 * covariance + 0.8 * spread
        mean = elite[0] if mean is None else weights @ elite
        sizes = random.choice([0.4, 1.0], (_POPULATION, 1))
        points = (
            mean
            + sizes * random.standard_normal((_POPULATION, DIMENSIONS)) @ np.linalg.cholesky(covariance).T
        )
    return elite[0], float(values[0])
