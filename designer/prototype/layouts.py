"""The search among circuits: ladders for each side, pairs of them, then damping and filters."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from designer.matching import fit
from designer.matching.network import Network
from designer.matching.response import Response
from designer.matching.synthesis import random_starts
from designer.prototype.forecast import Forecast, Problem, ideal
from designer.prototype.task import Amplifier, with_biasing
from instrument.common.arrays import Reals

PART_PRICE = 0.004  # in cost: about a tenth of a decibel of a thin margin
_CONTENT = 0.03
_PAIRS = 10


@dataclass(frozen=True, eq=False)
class Draft:
    amplifier: Amplifier
    cost: float

    @property
    def score(self) -> float:
        return self.cost + PART_PRICE * self.amplifier.part_count


@dataclass(frozen=True, eq=False)
class _Ladder:
    network: Network
    drive_dbm: Reals
    score: float


def best_of(drafts: Iterable[Draft]) -> list[Draft]:
    """The best of each shape, best first."""
    found: dict[tuple[str, str], Draft] = {}
    for draft in sorted(drafts, key=lambda draft: draft.score):
        found.setdefault(draft.amplifier.shape, draft)
    return list(found.values())


def refitted(forecast: Forecast, amplifier: Amplifier, rounds: int = 10) -> Draft:
    problem = Problem(forecast, amplifier)
    x, cost = problem.solve(rounds, gain=0.04)
    return Draft(problem.amplifier_at(x), cost)


def paired(
    forecast: Forecast, sizes: Sequence[int], random: np.random.Generator, like: Amplifier | None = None
) -> list[Draft]:
    """Amplifiers from ladders of these sizes. Outputs are fitted behind the source target, or `like`."""
    task, core = forecast.task, forecast.gauge.core
    if like is None:
        drive_dbm, request = task.brief.at(task.knots_hz, task.brief.drive_dbm), task.brief.request
        source = ideal(task.targets(forecast.hertz)[0], forecast.harmonics)
    else:
        drive_dbm, request = like.drive_dbm, like.request
        source = forecast.in_band(forecast.band.response(like.input))
    outputs = _ladders(forecast, 1, sizes, source, drive_dbm, random)
    load = forecast.in_band(forecast.band.response(outputs[0].network))
    inputs = _ladders(forecast, 0, sizes, load, outputs[0].drive_dbm, random)
    places = sorted(np.ndindex(len(inputs), len(outputs)), key=lambda pair: (sum(pair), max(pair)))
    pairs = [
        Amplifier(inputs[i].network, outputs[o].network, inputs[i].drive_dbm, request)
        for i, o in places[:_PAIRS]
    ]
    return best_of(refitted(forecast, with_biasing(pair, core.biasing)) for pair in pairs)


def _ladders(
    forecast: Forecast,
    side: int,
    sizes: Sequence[int],
    other: Response,
    drive_dbm: Reals,
    random: np.random.Generator,
) -> list[_Ladder]:
    """One side's layouts, fitted to the spec in the band alone; best first."""
    blueprint = forecast.task.blueprints[side]
    drive, *drive_bounds = forecast.drive_variables(drive_dbm)
    found = []
    for layout in dict.fromkeys(layout for size in sizes for layout in blueprint.layouts(size)):
        network = blueprint.network(layout)
        starts, *bounds = random_starts(network, random)
        count = starts.shape[1]

        def residuals(rows: Reals, network: Network = network, count: int = count) -> Reals:
            own = forecast.in_band(forecast.band.response(network, np.exp(rows[:, :count])))
            before, after = (other, own) if side else (own, other)
            return forecast.band_residuals(before, after, forecast.drive_of(rows[:, count:]))

        # One shift for the whole band is enough to rank layouts.
        shifted = _with_common_shift(residuals, drive, count)
        low, high = (
            np.append(ends, pick(limit - drive))
            for ends, limit, pick in zip(bounds, drive_bounds, (np.max, np.min), strict=True)
        )
        ends, costs = fit.least_squares(shifted, np.pad(starts, ((0, 0), (0, 1))), low, high, 10, 0.1)
        best = ends[costs.argmin()]
        score = float(costs.min()) + PART_PRICE * len(network.parts)
        found.append(
            _Ladder(network.with_values(np.exp(best[:count])), forecast.knots_of(drive + best[count]), score)
        )
    return sorted(found, key=lambda ladder: ladder.score)


def _with_common_shift(residuals: fit.Residuals, drive: Reals, count: int) -> fit.Residuals:
    return lambda rows: residuals(np.hstack([rows[:, :count], drive + rows[:, count:]]))


def improved(forecast: Forecast, drafts: Sequence[Draft], steps: int) -> list[Draft]:
    """Adds to the best draft whichever damping or filter helps most, and tries that on the next best too."""
    pool, exhausted = best_of(drafts), set()
    for _ in range(steps):
        best = next((draft for draft in pool if draft.amplifier.shape not in exhausted), None)
        if best is None or pool[0].cost < _CONTENT or best.score > 3 * pool[0].score:
            break
        exhausted.add(best.amplifier.shape)
        tried = [_with(forecast, best.amplifier, key, rounds=5) for key in _additions(forecast)]
        hopeful = best_of(draft for draft in tried if draft)[:3]
        winners = best_of(refitted(forecast, draft.amplifier) for draft in hopeful)
        if not winners or winners[0].score > best.score - PART_PRICE / 2:
            if pool[0].cost < 5 * _CONTENT:
                break
            continue
        key = winners[0].amplifier.additions[-1]
        others = [_with(forecast, draft.amplifier, key) for draft in pool[:5] if draft is not best]
        pool = best_of([*pool, *winners, *(draft for draft in others if draft)])
    return pool


def _additions(forecast: Forecast) -> dict[tuple[int, str], Callable[[Network], Network]]:
    blueprints = forecast.task.blueprints
    ways = {(side, name): add for side in (0, 1) for name, add in blueprints[side].dampers().items()}
    if "harmonics_dbc" in forecast.keys:
        ways |= {(1, name): add for name, add in blueprints[1].filters().items()}
    return ways


def _with(forecast: Forecast, amplifier: Amplifier, key: tuple[int, str], rounds: int = 10) -> Draft | None:
    side, before = key[0], amplifier.networks[key[0]]
    network = _additions(forecast)[key](before)
    if key in amplifier.additions or network is before:
        return None
    grown = replace(amplifier.with_network(side, network), additions=(*amplifier.additions, key))
    return refitted(forecast, grown, rounds)
