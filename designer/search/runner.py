"""The one place where a search measures. It keeps the budget, and reads a pass again to confirm it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

from designer.progress import Event, Progress, silent
from designer.scenario.figures import ON_REQUEST
from designer.scenario.model import Scenario
from designer.scenario.spec import Verdict
from designer.search.goal import Goal, Ranked
from designer.search.history import History, verdicts_of
from designer.search.outcome import Ending, PointResult
from instrument.interface.bench import Side
from instrument.interface.readings import Reading, Rig, Setting, SMeasurement


class Proposal(NamedTuple):
    setting: Setting
    small_signal: bool = False  # measure S there, in place of the figures


class Sampler(Protocol):
    """Chooses settings at one frequency, and never measures. `readings` are those of its own proposals."""

    def best(self, readings: Sequence[Reading], unrepeated: Sequence[Reading]) -> Ranked | None:
        """The best pass, or else the nearest miss. An `unrepeated` reading failed when read again."""

    def propose(self, readings: Sequence[Reading], best: Ranked | None, left: int) -> Proposal | None:
        """None to settle for `best`. `left` counts the measurements that the budget still allows."""


class Runner:
    def __init__(
        self, rig: Rig, scenario: Scenario, progress: Progress = silent, earlier: Sequence[Reading] = ()
    ) -> None:
        self.rig, self.scenario, self.progress = rig, scenario, progress
        self.history = History(scenario, earlier)
        self._spent: Counter[float] = Counter()

    def left(self, frequency_hz: float) -> int:
        return self.scenario.search.budget - self._spent[frequency_hz]

    def run(
        self,
        sampler: Sampler,
        hertz: float,
        goal: Goal,
        most: int | None = None,
        first: Sequence[Reading] = (),
    ) -> PointResult:
        """Go on from the `first` readings, for `most` measurements or what the budget leaves."""
        readings = list(first)
        unrepeated: list[Reading] = []
        spared = 0 if most is None else max(self.left(hertz) - most, 0)
        while True:
            best, left = sampler.best(readings, unrepeated), self.left(hertz) - spared
            passed = best.reading if best and best.passes else None
            if left > (passed is not None) and (proposal := sampler.propose(readings, best, left)):
                readings += self.take(proposal, goal)
            elif passed and left > 0:
                readings.append(again := self.read_again(passed, goal))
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
        return self._read(self._reachable(setting), goal)

    def read_again(self, reading: Reading, goal: Goal) -> Reading:
        return self._read(reading.setting, goal)

    def small_signal(self, setting: Setting) -> SMeasurement:
        measured = self.rig.small_signal(self._reachable(setting))
        self.history.small_signals_tried[setting.frequency_hz] += 1
        if not measured.reading.rejected:
            self.history.small_signals.append(measured)
        # Whatever figures came with it were not taken at the setting's drive.
        self._record(replace(measured.reading, figures={}), ())
        return measured

    def _reachable(self, setting: Setting) -> Setting:
        if setting.controls:
            return setting
        source = self.rig.nearest(Side.INPUT, setting.frequency_hz, setting.source)
        load = self.rig.nearest(Side.OUTPUT, setting.frequency_hz, setting.load)
        return replace(setting, source=complex(source), load=complex(load))

    def _read(self, setting: Setting, goal: Goal) -> Reading:
        reading = self.rig.read(setting, sorted(goal.keys & ON_REQUEST))
        self._record(reading, verdicts_of(self.scenario.spec, reading))
        return reading

    def _record(self, reading: Reading, verdicts: tuple[Verdict, ...]) -> None:
        self.history.taken.append(reading)
        self._spent[reading.setting.frequency_hz] += 1
        message = reading.detail if reading.rejected else "" if verdicts else "small-signal S"
        self.progress(Event("search", message, reading, verdicts, len(self.history.taken)))
