"""Trade-off fronts: the search's model aims each reading at another part of the front."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from designer.scenario.figures import GOALS
from designer.scenario.model import Scenario
from designer.scenario.spec import FIGURES, Bound
from designer.search.goal import Goal
from designer.search.model_search import ModelSearch
from designer.search.runner import Runner
from designer.search.space import Space
from instrument.common.arrays import Reals
from instrument.common.names import listed, quoted, suggest
from instrument.errors import InputError
from instrument.interface.readings import Reading, Rig

# The figures that can be traded, and which way each is better.
BETTER = {name: FIGURES[name].better for name in GOALS if "amplifier" in FIGURES[name].kinds}
_END_READINGS = 6  # spent on each end of the front before the middle
_TIE_DB = 8.0  # at an end, how far the other figures may fall before they count


def check_figures(names: Sequence[str]) -> None:
    for name in names:
        if name not in BETTER:
            raise InputError(
                f"{quoted(name)} is not a figure that can be traded.{suggest(name, BETTER)} "
                f"There are {listed(list(BETTER))}."
            )
    if len(set(names)) != len(names) or len(names) not in (2, 3):
        raise InputError("A trade-off needs two or three different figures, such as gain and noise_figure.")


def without_lines(scenario: Scenario, names: Sequence[str]) -> Scenario:
    """The traded figures are free; the other lines of the spec still hold."""
    table = replace(scenario.search, maximise=None, minimise=None, budget=10**9)
    return replace(
        scenario, spec=tuple(line for line in scenario.spec if line.name not in names), search=table
    )


def merits(readings: Sequence[Reading], names: Sequence[str]) -> Reals:
    """A row for each reading, in weighed decibels, higher being better."""
    table = [[r.figures.get(FIGURES[name].key, np.nan) for name in names] for r in readings]
    return np.reshape(table, (-1, len(names))) * [BETTER[name] / FIGURES[name].scale for name in names]


def undominated(merit: Reals) -> list[int]:
    """The rows that no other betters in every column, in order of the first column."""
    kept: list[int] = []
    for index in np.lexsort(-merit.T[::-1]):
        if np.isfinite(merit[index]).all() and not (merit[kept] >= merit[index]).all(1).any():
            kept.append(int(index))
    return kept[::-1]


class FrontSearch:
    def __init__(self, rig: Rig, scenario: Scenario, names: Sequence[str], hertz: float, seed: int) -> None:
        self._names, self._goal = names, Goal.of(scenario, {})
        self._runner = Runner(rig, scenario)
        self._space = Space.of(rig, scenario, hertz)
        self._search = ModelSearch(self._runner, seed)
        self._passes: list[Reading] = []

    def learn(self, reading: Reading) -> None:
        """A reading that another worker took."""
        self._runner.history.earlier.append(reading)
        self._note(reading)

    def read(self, number: int) -> Reading:
        with np.errstate(all="ignore"):
            reading = self._search.step(self._space, replace(self._goal, objective=self._aim(number)))
        self._note(reading)
        return reading

    def _note(self, reading: Reading) -> None:
        if self._goal.passed_by(reading):
            passes = [*self._passes, reading]
            self._passes = [passes[index] for index in undominated(merits(passes, self._names))]

    def _aim(self, number: int) -> tuple[Bound, ...]:
        """A point to push out from, in every figure at once: past one end, or in the widest gap."""
        count = len(self._names)
        front = merits(self._passes or self._runner.history.at(self._space.frequency_hz), self._names)
        front = front[np.isfinite(front).all(1)]
        if not len(front):
            front = np.zeros((1, count))
        opening = number < _END_READINGS * count
        if opening or number % 5 == 0 or len(front) < 2:
            end = (number // _END_READINGS if opening else number // 5) % count
            aim = front.max(0) - _TIE_DB * (np.arange(count) != end)
            spans = np.ones(count)
        else:
            spans = np.clip(np.ptp(front, axis=0), 0.05, None)
            aim = _in_a_gap(front / spans, np.random.default_rng(number)) * spans
            spans = np.clip(spans / spans.mean(), 0.1, None)
        figures = (FIGURES[name] for name in self._names)
        return tuple(
            Bound(name, f.key, f.better * value * f.scale, f.better, f.scale * span / 2, binding=False)
            for name, f, value, span in zip(self._names, figures, aim, spans, strict=True)
        )


def _in_a_gap(front: Reals, random: np.random.Generator) -> Reals:
    """Of some points between members of the front, the one furthest from all of them."""
    ends = front[random.integers(len(front), size=(2, 8))]
    between = ends[0] + random.uniform(0.2, 0.8, (8, 1)) * (ends[1] - ends[0])
    apart = between[:, None] - front
    across = apart - apart.mean(2, keepdims=True)  # distance along the front, not behind it
    return between[np.argmax(np.linalg.norm(across, axis=2).min(1))]
