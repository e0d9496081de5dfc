"""Searches every frequency at one bias, each starting from its neighbour's answer.

One frequency leads: it chooses the bias, and the gain that the others stay level with. Where another
cannot follow, that one leads the next round.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from designer.search.goal import Goal
from designer.search.outcome import PointResult
from designer.search.runner import Runner
from designer.search.space import Space
from instrument.interface.readings import BiasRequest, Reading

# Searches one frequency, given good places to start and a cap on restarts.
PointSearch = Callable[[Space, Goal, Sequence[Reading], int | None], PointResult]
Round = dict[float, PointResult]
_ROUNDS = 4


def _halfway(one: BiasRequest, other: BiasRequest) -> BiasRequest:
    pairs = zip(vars(one).items(), vars(other).values(), strict=True)
    return replace(one, **{name: (a + b) / 2 for (name, a), b in pairs if a is not None})


class Band:
    def __init__(self, runner: Runner, goal: Goal, search: PointSearch) -> None:
        self._runner, self._goal, self._search = runner, goal, search
        scenario = runner.scenario
        self._spaces = {hertz: Space.of(runner.rig, scenario, hertz) for hertz in scenario.frequencies_hz}
        line = scenario.line("gain_flatness")
        self._flatness_db = line.max if line else None

    def search(self) -> list[PointResult]:
        # Gain falls and noise rises with frequency, so the top of the band is likely to be the hardest.
        leader = max(self._spaces)
        lead = self._search(self._spaces[leader], self._goal, (), None)
        rounds: list[Round] = []
        leaders: dict[float, BiasRequest | None] = {}
        while True:
            leaders[leader] = lead.reading.setting.bias
            rounds.append(self._follow(leader, lead))
            failed = [hertz for hertz, result in rounds[-1].items() if not result.met]
            spent = min(self._runner.left(hertz) for hertz in self._spaces) < 4
            if not failed or not lead.met or spent or len(rounds) == _ROUNDS:
                break
            leader = max(failed, key=lambda hertz: self._shortfall(rounds[-1][hertz]))
            space, bias, before = self._spaces[leader], lead.reading.setting.bias, leaders.get(leader)
            if bias and before:
                # Two frequencies pull the bias their own ways.
                space = space.holding(_halfway(bias, before))
            lead = self._search(space, self._goal, [rounds[-1][leader].reading], None)
            if not lead.met or min(self._runner.left(hertz) for hertz in self._spaces) < 1:
                break
        best = min(rounds, key=self._badness)
        return [best[hertz] for hertz in self._runner.scenario.frequencies_hz]

    def _shortfall(self, result: PointResult) -> float:
        return float(self._goal.shortfall({} if result.reading.rejected else result.reading.figures))

    def _badness(self, results: Round) -> tuple[bool, float]:
        gains = [result.reading.figures.get("gain_db", 0.0) for result in results.values()]
        ripple = max(np.ptp(gains) - (np.inf if self._flatness_db is None else self._flatness_db), 0)
        return not all(v.met for v in results.values()), ripple + sum(map(self._shortfall, results.values()))

    def _follow(self, leader: float, lead: PointResult) -> Round:
        results = {leader: lead}
        for hertz in sorted(self._spaces, key=lambda hertz: abs(hertz - leader))[1:]:
            space = self._spaces[hertz].holding(lead.reading.setting.bias)
            neighbour = results[min(results, key=lambda other: abs(other - hertz))].reading
            # Once the round is lost, the rest need only a fair reading each.
            effort = 1 if all(result.met for result in results.values()) else 0
            goal = replace(self._level_with(results), beside=None if neighbour.rejected else neighbour)
            results[hertz] = self._search(space, goal, [neighbour], effort)
        return results

    def _level_with(self, results: Round) -> Goal:
        gains = [result.reading.figures["gain_db"] for result in results.values() if result.met]
        if self._flatness_db is None or not gains:
            return self._goal
        low, high = max(gains) - self._flatness_db, min(gains) + self._flatness_db
        return self._goal.with_gain_between(low, high, (low + high) / 2)
