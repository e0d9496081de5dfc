"""The one place where a search measures. It keeps the budget, and reads a pass again to confirm it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from designer.progress import Event, Progress, silent
from designer.scenario.figures import ON_REQUEST
from designer.scenario.model import Scenario
from designer.scenario.spec import Verdict
from designer.search.goal import Goal
from designer.search.history import History, verdicts_of
from designer.search.outcome import Ending, PointResult
from designer.search.space import Space
from instrument.common.arrays import Flags, Reals
from instrument.interface.bench import Side
from instrument.interface.readings import Reading, Rig, Setting, SMeasurement

_UNREPEATED = 0.2  # off the score of a pass that a second reading did not confirm (heuristic)


class Proposal(NamedTuple):
    setting: Setting
    small_signal: bool = False  # measure S there, in place of the figures


class Ranked(NamedTuple):
    reading: Reading
    score: float
    shortfall: float
    passes: bool


class Sampler(Protocol):
    """Chooses settings at one frequency, and never measures. `readings` are those of its own proposals."""

    space: Space
    goal: Goal

    def penalties(self, readings: Sequence[Reading]) -> tuple[Reals, Flags]:
        """What to take off each reading's score, and whether it is too near oscillation to pass."""

    def propose(self, readings: Sequence[Reading], best: Ranked | None, left: int) -> Proposal | None:
        """None to settle for `best`. `left` counts the measurements that the budget still allows."""


def best_of(
    sampler: Sampler, readings: Sequence[Reading], unrepeated: Sequence[Reading] = ()
) -> Ranked | None:
    """The best pass, or else the nearest miss. An `unrepeated` reading failed when it was read again."""
    if not (readings := [reading for reading in readings if not reading.rejected]):
        return None
    figures, (penalty, regenerates) = sampler.goal.columns(readings), sampler.penalties(readings)
    unsure = np.array([any(reading is other for other in unrepeated) for reading in readings])
    score = sampler.goal.score(figures) - penalty - _UNREPEATED * unsure
    shortfall = sampler.goal.shortfall(figures) + np.zeros(len(readings))
    passes = (shortfall == 0) & ~regenerates & ~unsure
    index = np.lexsort((-score, ~passes))[0]
    return Ranked(readings[index], float(score[index]), float(shortfall[index]), bool(passes[index]))


class Runner:
    def __init__(
        self, rig: Rig, scenario: Scenario, progress: Progress = silent, earlier: Sequence[Reading] = ()
    ) -> None:
        self.rig, self.scenario, self.progress = rig, scenario, progress
        self.history = History(scenario, earlier)
        self._spent: Counter[float] = Counter()

    def left(self, frequency_hz: float) -> int:
        return self.scenario.search.budget - self._spent[frequency_hz]

    def run(self, sampler: Sampler, most: int | None = None, first: Sequence[Reading] = ()) -> PointResult:
        """Go on from the `first` readings, for `most` measurements or what the budget leaves."""
        readings, hertz, goal = list(first), sampler.space.frequency_hz, sampler.goal
        unrepeated: list[Reading] = []
        spared = 0 if most is None else max(self.left(hertz) - most, 0)
        while True:
            best, left = best_of(sampler, readings, unrepeated), self.left(hertz) - spared
            passed = best.reading if best and best.passes else None
            if left > (passed is not None) and (proposal := sampler.propose(readings, best, left)):
                readings += self.take(proposal, goal)
            elif passed and left > 0:
                readings.append(again := self.read(passed.setting, goal))
                if goal.passed_by(again):
                    return PointResult(again, Ending.CONFIRMED)
                unrepeated.append(passed)
            else:
                break
        ending = Ending.STALLED if self.left(hertz) > 0 else Ending.BUDGET
        if best is None:
            return PointResult((readings or self.history.at(hertz))[-1], ending)
        if best.shortfall == 0:
            ending = Ending.UNCONFIRMED if passed or best.reading in unrepeated else Ending.REGENERATIVE
        return PointResult(best.reading, ending)

    def take(self, proposal: Proposal, goal: Goal) -> list[Reading]:
        """The driven reading that it gives, if any."""
        if proposal.small_signal:
            self.small_signal(proposal.setting)
            return []
        return [self.read(proposal.setting, goal)]

    def read(self, setting: Setting, goal: Goal) -> Reading:
        reading = self.rig.read(self._reachable(setting), sorted(goal.keys & ON_REQUEST))
        # A second reading of it needs no ramp.
        reading = replace(reading, setting=replace(reading.setting, ramped=False))
        self._record(reading, verdicts_of(self.scenario.spec, reading))
        return reading

    def small_signal(self, setting: Setting) -> SMeasurement:
        measured = self.rig.small_signal(self._reachable(setting))
        self.history.small_signals_tried[setting.frequency_hz] += 1
        if not measured.reading.rejected:
            self.history.small_signals.append(measured)
        # Whatever figures came with it were not taken at the setting's drive.
        self._record(replace(measured.reading, figures={}), ())
        return measured

    def _reachable(self, setting: Setting) -> Setting:
        if setting.controls or any(setting is reading.setting for reading in self.history.taken):
            return setting
        source = self.rig.nearest(Side.INPUT, setting.frequency_hz, setting.source)
        load = self.rig.nearest(Side.OUTPUT, setting.frequency_hz, setting.load)
        return replace(setting, source=complex(source), load=complex(load))

    def _record(self, reading: Reading, verdicts: tuple[Verdict, ...]) -> None:
        self.history.taken.append(reading)
        self._spent[reading.setting.frequency_hz] += reading.settings
        message = reading.detail if reading.rejected else "" if verdicts else "small-signal S"
        self.progress(Event("search", message, reading, verdicts, len(self.history.taken)))
