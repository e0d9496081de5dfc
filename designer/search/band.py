"""Searches every frequency at one bias, each starting from its neighbour's answer.

One frequency leads: it chooses the bias, and the gain that the others stay level with. Where another
cannot follow, that one leads the next round.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from designer.search.goal import Goal
from designer.search.history import Logbook
from designer.search.outcome import Visit
from designer.search.space import Space
from instrument.interface.readings import BiasRequest, Reading

# Searches one frequency, given good places to start and a cap on restarts.
Visitor = Callable[[Space, Goal, Sequence[Reading], int | None], Visit]
Round = dict[float, Visit]
_ROUNDS = 4


def _halfway(one: BiasRequest, other: BiasRequest) -> BiasRequest:
    pairs = zip(vars(one).items(), vars(other).values(), strict=True)
    return replace(one, **{name: (a + b) / 2 for (name, a), b in pairs if a is not None})


class Band:
    def __init__(self, book: Logbook, goal: Goal, visit: Visitor) -> None:
        self._book, self._goal, self._visit = book, goal, visit
        scenario = book.scenario
        self._spaces = {
            hertz: Space.of(book.rig, scenario.search, hertz, scenario.limits)
            for hertz in scenario.frequencies_hz
        }
        line = scenario.line("gain_flatness")
        self._flatness_db = line.max if line else None

    def search(self) -> list[Visit]:
        # Gain falls and noise rises with frequency, so the top of the band is likely to be the hardest.
        leader = max(self._spaces)
        lead = self._visit(self._spaces[leader], self._goal, (), None)
        rounds: list[Round] = []
        leaders: dict[float, BiasRequest | None] = {}
        while True:
            leaders[leader] = lead.reading.setting.bias
            rounds.append(self._follow(leader, lead))
            failed = [hertz for hertz, visit in rounds[-1].items() if not visit.met]
            spent = min(self._book.left(hertz) for hertz in self._spaces) < 4
            if not failed or not lead.met or spent or len(rounds) == _ROUNDS:
                break
            leader = max(failed, key=lambda hertz: self._shortfall(rounds[-1][hertz]))
            space, bias, before = self._spaces[leader], lead.reading.setting.bias, leaders.get(leader)
            if bias and before:
                # Two frequencies pull the bias their own ways.
                space = space.holding(_halfway(bias, before))
            lead = self._visit(space, self._goal, [rounds[-1][leader].reading], None)
            if not lead.met or min(self._book.left(hertz) for hertz in self._spaces) < 1:
                break
        best = min(rounds, key=self._badness)
        return [best[hertz] for hertz in self._book.scenario.frequencies_hz]

    def _shortfall(self, visit: Visit) -> float:
        return float(self._goal.shortfall({} if visit.reading.rejected else visit.reading.figures))

    def _badness(self, visits: Round) -> tuple[bool, float]:
        gains = [visit.reading.figures.get("gain_db", 0.0) for visit in visits.values()]
        ripple = max(np.ptp(gains) - (np.inf if self._flatness_db is None else self._flatness_db), 0)
        return not all(v.met for v in visits.values()), ripple + sum(map(self._shortfall, visits.values()))

    def _follow(self, leader: float, lead: Visit) -> Round:
        visits = {leader: lead}
        for hertz in sorted(self._spaces, key=lambda hertz: abs(hertz - leader))[1:]:
            space = self._spaces[hertz].holding(lead.reading.setting.bias)
            neighbour = visits[min(visits, key=lambda other: abs(other - hertz))].reading
            # Once the round is lost, the rest need only a fair reading each.
            effort = 1 if all(visit.met for visit in visits.values()) else 0
            goal = replace(self._level_with(visits), beside=None if neighbour.rejected else neighbour)
            visits[hertz] = self._visit(space, goal, [neighbour], effort)
        return visits

    def _level_with(self, visits: Round) -> Goal:
        gains = [visit.reading.figures["gain_db"] for visit in visits.values() if visit.met]
        if self._flatness_db is None or not gains:
            return self._goal
        low, high = max(gains) - self._flatness_db, min(gains) + self._flatness_db
        return self._goal.with_gain_between(low, high, (low + high) / 2)
