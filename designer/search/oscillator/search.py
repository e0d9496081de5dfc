"""Tries plans until one meets the spec but for frequency, then tunes it there and confirms it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from designer.search.goal import Goal
from designer.search.oscillator.loop import PLAN, Loop
from designer.search.oscillator.surrogate import DELAYS, USUAL_DELAY, OscillatorSurrogate, detuning
from designer.search.outcome import Ending, PointResult
from designer.search.runner import Runner
from instrument.common.arrays import Reals
from instrument.interface.limits import LIMITED_FIGURES
from instrument.interface.readings import Reading

# All of these are heuristic.
_CANDIDATES = 700
_TUNING_READS, _LAST_TUNINGS = 9, 2
_SCATTER, _LONGEST_TURN = 0.02, 0.7  # radians
_USUAL_TURN, _SATURATION_WEIGHT = 0.7, 0.1
_CENTRED = 0.5  # of the window's half width: room for the tuners to return a little elsewhere
# Measurements with no gain after which a pass is taken as it is, and after which a loop is given up.
_CONTENT, _STALLED = 10, 45
# While nothing has run near the aim: the most tries that run wild, and the most of any kind, for one loop.
_MOST_WILD, _MOST_FRUITLESS = 7, 18


def _saturation(loop: Loop, reading: Reading) -> float:
    """How far saturation has turned the loop's phase, past the usual. Networks cannot copy such a state."""
    return max(abs(loop.phase(reading) - USUAL_DELAY * (detuning(reading) or 0.0)) - _USUAL_TURN, 0.0)


def _gets_nowhere(tries: Sequence[Reading]) -> bool:
    """A broken limit is no wild try: the search learns to keep clear of it."""
    wild = [r for r in tries if r.rejected not in LIMITED_FIGURES and (r.rejected or r.oscillation_hz)]
    return all(detuning(r) is None for r in tries) and (
        len(wild) >= _MOST_WILD or len(tries) >= _MOST_FRUITLESS
    )


class OscillatorSearch:
    def __init__(self, runner: Runner, goal: Goal, random: np.random.Generator) -> None:
        self._runner, self._whole, self._random = runner, goal, random
        self._goal = replace(goal, bounds=tuple(b for b in goal.bounds if b.name != "frequency"))
        self._hertz = runner.scenario.frequencies_hz[0]
        window = runner.scenario.line("frequency")
        assert window is not None and window.min is not None and window.max is not None
        self._half_window = (window.max - window.min) / 2 / self._hertz
        self._saturations: dict[int, float] = {}
        self._spent: list[Reading] = []  # those that tuning has replaced, or that failed a second reading

    def search(self, loops: Sequence[Loop]) -> PointResult | None:
        """None if nothing was read."""
        for loop in loops:
            self._follow(loop)
            if confirmed := self._confirm():
                return PointResult(confirmed, Ending.CONFIRMED)
        taken = [reading for reading in self._runner.history.taken if reading.setting.drive_dbm is None]
        if not taken:
            return None
        best = max(taken, key=self._rank)
        if self._whole.passed_by(best):
            return PointResult(best, Ending.UNCONFIRMED)
        return PointResult(best, Ending.STALLED if self._left > 1 else Ending.BUDGET)

    @property
    def _left(self) -> int:
        return self._runner.left(self._hertz)

    def _follow(self, loop: Loop) -> None:
        """Until the best reading is good enough and on frequency, or nothing more is gained."""
        idle, record, last_tunings, before = 0, -np.inf, _LAST_TUNINGS, len(self._known())
        patience = _CONTENT * (3 if self._goal.objective else 2 if self._goal.insists else 1)
        while self._left > 1:
            for reading in self._unspent():
                self._saturations.setdefault(id(reading), _saturation(loop, reading))
            best = self._best()
            score = self._score(best) if best else -np.inf
            idle, record = (0, score) if score > record + 0.02 else (idle + 1, record)
            ending = idle >= _STALLED or (best is not None and self._left <= _TUNING_READS)
            if best is None and _gets_nowhere(self._known()[before:]):
                return
            if best is not None and (ending or self._good_enough(best, idle >= patience)):
                last_tunings -= ending
                if self._centred(best) or last_tunings < 0:
                    return
                self._tune(loop, best)
            elif ending:
                return
            else:
                surrogate = OscillatorSurrogate(loop, self._goal, self._known())
                plan = self._propose(loop, surrogate, best)
                # Where the last tries found nothing, the phase may have been at fault.
                blind = 0.25 * self._random.normal() if best is None and idle > 4 else 0.0
                self._read(loop, plan, surrogate.phase(plan) + blind)

    def _confirm(self) -> Reading | None:
        """A fresh reading that passes where an earlier one did."""
        passes = [reading for reading in self._unspent() if self._whole.passed_by(reading)]
        for reading in sorted(passes, key=lambda r: (self._centred(r), self._score(r)), reverse=True)[:3]:
            if self._left > 0:
                if self._whole.passed_by(again := self._runner.read(reading.setting, self._whole)):
                    return again
                self._spent.append(reading)
        return None

    def _centred(self, reading: Reading) -> bool:
        offset = detuning(reading)
        return offset is not None and abs(offset) <= _CENTRED * self._half_window

    def _good_enough(self, best: Reading, stalled: bool) -> bool:
        if self._goal.shortfall(best.figures) > 0:
            return False
        easy = self._goal.has_its_margins(best.figures) and not self._saturations[id(best)]
        return stalled or (easy and not self._goal.objective)

    def _propose(self, loop: Loop, surrogate: OscillatorSurrogate, best: Reading | None) -> Reals:
        plans = self._random.uniform(size=(_CANDIDATES, PLAN))
        if best is not None:
            reach = self._random.choice([0.03, 0.08, 0.2], size=(_CANDIDATES, 1)) * [2.5, 2.5, 2, 1, 1]
            plans = np.vstack([plans, loop.locate([best])[0] + reach * self._random.normal(size=plans.shape)])
        plans = np.where(loop.free > 0, np.clip(plans, 0, 1), 0.5)
        promise = surrogate.expected_improvement(plans, self._score(best) if best else None, self._random)
        return plans[np.argmax(np.nan_to_num(promise))]

    def _tune(self, loop: Loop, reading: Reading) -> None:
        """Secant steps in phase. Of the readings on the way, only one on frequency stays in play."""
        (plan,), (phase,) = loop.locate([reading])
        delay = OscillatorSurrogate(loop, self._goal, self._known()).delay
        shrink, offset = 1.0, detuning(reading)
        assert offset is not None
        self._spent.append(reading)
        for _ in range(min(_TUNING_READS, self._left - 1)):
            turn = shrink * float(np.clip(-delay * offset, -_LONGEST_TURN, _LONGEST_TURN))
            moved = self._read(loop, plan, phase + turn, reading)
            if self._centred(moved):
                return
            self._spent.append(moved)
            if (now := detuning(moved)) is None:
                if (shrink := shrink / 2) < 0.2:
                    return
                continue
            # A step within the tuners' own scatter says nothing of the slope.
            if abs(turn) > _SCATTER:
                delay = float(np.clip(turn / (now - offset), *DELAYS)) if turn * (now - offset) > 0 else delay
            offset, phase = now, phase + turn

    def _read(self, loop: Loop, plan: Reals, phase: float, bias_of: Reading | None = None) -> Reading:
        setting = loop.setting(plan, phase)
        if bias_of is not None:  # setting it anew would move it by the servo's tolerance
            setting = replace(setting, bias=bias_of.setting.bias)
        return self._runner.read(setting, self._whole)

    def _known(self) -> list[Reading]:
        return [r for r in self._runner.history.at(self._hertz) if r.setting.drive_dbm is None]

    def _unspent(self) -> list[Reading]:
        spent = {id(reading) for reading in self._spent}
        return [r for r in self._known() if detuning(r) is not None and id(r) not in spent]

    def _best(self) -> Reading | None:
        return max(self._unspent(), key=self._score, default=None)

    def _score(self, reading: Reading) -> float:
        saturation = self._saturations.get(id(reading), 0.0)
        return float(self._goal.score(reading.figures)) - _SATURATION_WEIGHT * saturation

    def _rank(self, reading: Reading) -> tuple[bool, bool, float]:
        return not reading.rejected, bool(reading.oscillation_hz), float(self._whole.score(reading.figures))
