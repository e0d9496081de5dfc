"""A long global search for the best that an amplifier can do, and the tight spec that follows from it.

It is CMA-ES, restarted from all over the ranges. The search under test adds one more start, so
that the best is never less than what that search itself can reach.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from cmaes import CMA

from designer.scenario.figures import ON_REQUEST
from designer.scenario.model import Scenario
from designer.scenario.spec import SpecLine
from designer.search.goal import Goal, regeneration
from designer.search.model_search import ModelSearch
from designer.search.runner import Runner
from designer.search.space import Space
from instrument.common.arrays import Reals
from instrument.interface.readings import Reading, Rig

# Each line is relaxed from the best point by this much of its scale: 0.5 dB of gain or power,
# 3 points of efficiency, 0.25 dB of noise figure.
SLACK = 0.5
_POPULATION = 12
_OWN_STEPS = 40


def _evolve(
    merit: Callable[[Reals], float], start: Reals, spread: float, count: int, seed: int
) -> tuple[float, Reals]:
    bounds = np.tile([0.0, 1.0], (len(start), 1))
    strategy = CMA(np.clip(start, 1e-3, 1 - 1e-3), spread, bounds, seed=seed, population_size=_POPULATION)
    best = merit(start), start
    for _ in range(count // _POPULATION):
        tried = [(merit(point), point) for point in (strategy.ask() for _ in range(_POPULATION))]
        strategy.tell([(point, -value) for value, point in tried])
        best = max([best, *tried], key=lambda entry: entry[0])
    return best


def best_reading(
    scenario: Scenario, quick: Rig, bench: Rig, restarts: int = 4, each: int = 600, last: int = 480
) -> Reading:
    """The point that pushes the weakest spec line furthest, within the limits and without regeneration.

    With an objective, it is the point that pushes that furthest under the spec.
    The restarts run on the `quick` rig, and the best of them is then refined on the `bench`.
    """
    goal, random = Goal.of(scenario, {}), np.random.default_rng(0)
    space = Space.of(bench, scenario, scenario.frequencies_hz[0])

    def read(rig: Rig, point: Reals) -> Reading:
        return rig.read(space.setting(point), sorted(goal.keys & ON_REQUEST))

    def merit(rig: Rig, point: Reals) -> float:
        reading = read(rig, point)
        if reading.rejected:
            return -100 - float(np.linalg.norm(point - 0.5))
        s = quick.small_signal(reading.setting).s
        excess = regeneration(s, reading.source, reading.load, abs(reading.input_reflection or 0))
        margins = [bound.margin(reading.figures) for bound in goal.bounds]
        value = min(margins) + 0.05 * np.mean(margins)
        if goal.objective:
            value = goal.objective[0].margin(reading.figures) - 5 * goal.shortfall(reading.figures)
        return float(np.nan_to_num(value - 30 * max(excess, 0), nan=-100))

    found = [
        _evolve(lambda point: merit(quick, point), random.uniform(0.2, 0.8, len(space.axes)), 0.2, each, seed)
        for seed in range(restarts)
    ]
    own, pushing = ModelSearch(Runner(bench, scenario), 0), goal if goal.objective else Goal((), goal.bounds)
    with np.errstate(all="ignore"):
        ours = [space.point(own.step(space, pushing)) for _ in range(_OWN_STEPS)]
    start = max([*(point for _, point in found), *ours[-15:]], key=lambda point: merit(bench, point))
    return read(bench, _evolve(lambda point: merit(bench, point), start, 0.04, last, 0)[1])


def tightened(scenario: Scenario, best: Mapping[str, float], slack: float = SLACK) -> Scenario:
    def tight(line: SpecLine) -> SpecLine:
        value, room = best[line.figure.key], slack * line.scale
        return replace(line, max=value + room) if line.min is None else replace(line, min=value - room)

    return replace(scenario, spec=tuple(map(tight, scenario.spec)))
