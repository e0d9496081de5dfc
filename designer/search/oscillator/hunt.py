"""Tries plans until one meets the spec but for frequency, then tunes it there and confirms it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from designer.search.goal import Goal
from designer.search.logbook import Logbook
from designer.search.oscillator.beliefs import Beliefs, detuning
from designer.search.oscillator.loop import PLAN, Loop
from designer.search.outcome import Ending, Visit
from instrument.arrays import Reals
from instrument.readings import Reading

_CANDIDATES = 700
_TUNING_READS = 9
_LONGEST_TURN = 0.7  # radians
_CENTRED = 0.5  # of the window's half width: room for the tuners to return a little elsewhere
# Measurements with no gain after which a pass is taken as it is, and after which a loop is given up.
_CONTENT, _STALLED = 10, 45


class Hunt:
    def __init__(self, book: Logbook, goal: Goal, random: np.random.Generator) -> None:
        self._book, self._whole, self._random = book, goal, random
        self._goal = replace(goal, bounds=tuple(b for b in goal.bounds if b.name != "frequency"))
        self._hertz = book.scenario.frequencies_hz[0]
        window = book.scenario.line("frequency")
        assert window is not None and window.min is not None and window.max is not None
        self._half_window = (window.max - window.min) / 2 / self._hertz
        self._confirmed: list[Reading] = []
        self._untunable: list[Reading] = []

    def visit(self, loops: Sequence[Loop]) -> Visit | None:
        """None if nothing was read."""
        for loop in loops:
            self._follow(loop)
            if self._confirmed:
                return Visit(max(self._confirmed, key=self._worth), Ending.CONFIRMED)
        taken = [reading for reading in self._book.taken if reading.setting.drive_dbm is None]
        if not taken:
            return None
        best = max(taken, key=self._rank)
        if not best.rejected and self._whole.shortfall(best.figures) == 0:
            return Visit(best, Ending.UNCONFIRMED)
        return Visit(best, Ending.STALLED if self._left else Ending.BUDGET)

    @property
    def _left(self) -> int:
        return max(self._book.left(self._hertz), 0)

    def _follow(self, loop: Loop) -> None:
        idle, record = 0, -np.inf
        patience = 3 * _CONTENT if self._goal.objective else _CONTENT
        while self._left > 0:
            best = self._best()
            worth = self._worth(best) if best else -np.inf
            idle, record = (0, worth) if worth > record + 0.02 else (idle + 1, record)
            ending = idle >= _STALLED or self._left <= _TUNING_READS
            if best is not None and (ending or self._ripe(best, idle >= patience)):
                if self._tune(loop, best):
                    return
                self._untunable.append(best)
            if (ending and (idle >= _STALLED or best is None)) or not self._left:
                return
            beliefs = Beliefs(loop, self._goal, self._known())
            plan = self._propose(loop, beliefs, self._best())
            # Where the last try found nothing, the phase may have been at fault.
            blind = 0.25 * self._random.normal() if best is None and idle > 4 else 0.0
            self._read(loop, plan, beliefs.phase(plan) + blind)

    def _ripe(self, best: Reading, weary: bool) -> bool:
        if self._goal.shortfall(best.figures) > 0:
            return False
        return weary or (self._goal.comfortable(best.figures) and not self._goal.objective)

    def _propose(self, loop: Loop, beliefs: Beliefs, best: Reading | None) -> Reals:
        plans = self._random.uniform(size=(_CANDIDATES, PLAN))
        if best is not None:
            reach = self._random.choice([0.03, 0.08, 0.2], size=(_CANDIDATES, 1)) * [2.5, 2.5, 2, 1, 1]
            plans = np.vstack([plans, loop.locate([best])[0] + reach * self._random.normal(size=plans.shape)])
        plans = np.where(loop.free > 0, np.clip(plans, 0, 1), 0.5)
        promise = beliefs.promise(plans, self._worth(best) if best else None, self._random)
        return plans[np.argmax(np.nan_to_num(promise))]

    def _tune(self, loop: Loop, reading: Reading) -> bool:
        """Secant steps in loop phase. True once two readings in a row pass at one setting."""
        (plan,), (phase,) = loop.locate([reading])
        delay, shrink = Beliefs(loop, self._goal, self._known()).delay, 1.0
        for _ in range(_TUNING_READS):
            offset = detuning(reading)
            assert offset is not None
            if not self._left:
                break
            if abs(offset) <= _CENTRED * self._half_window:
                if self._whole.shortfall(reading.figures) > 0:
                    break
                again = self._book.read(reading.setting, self._whole.keys)
                if not again.rejected and self._whole.shortfall(again.figures) == 0:
                    self._confirmed.append(again)
                    return True
                if detuning(again) is None:
                    break
                reading = again
                continue
            turn = shrink * float(np.clip(-delay * offset, -_LONGEST_TURN, _LONGEST_TURN))
            moved = self._read(loop, plan, phase + turn, reading)
            self._untunable.append(moved)
            now = detuning(moved)
            if now is None:
                shrink /= 2
                if shrink < 0.2:
                    break
                continue
            if abs(now - offset) > 0.2 * abs(offset):
                delay = float(np.clip(turn / (now - offset), -200, 200))
            else:
                delay *= 2
            reading, phase = moved, phase + turn
        return False

    def _read(self, loop: Loop, plan: Reals, phase: float, bias_of: Reading | None = None) -> Reading:
        setting = loop.setting(plan, phase)
        if bias_of is not None:  # setting it anew would move it by the servo's tolerance
            setting = replace(setting, bias=bias_of.setting.bias)
        return self._book.read(self._book.reachable(setting), self._whole.keys)

    def _known(self) -> list[Reading]:
        return [reading for reading in self._book.at(self._hertz) if reading.setting.drive_dbm is None]

    def _best(self) -> Reading | None:
        spent = {id(reading) for reading in self._untunable}
        running = [r for r in self._known() if detuning(r) is not None and id(r) not in spent]
        return max(running, key=self._worth, default=None)

    def _worth(self, reading: Reading) -> float:
        return float(self._goal.worth(reading.figures))

    def _rank(self, reading: Reading) -> tuple[bool, bool, float]:
        return (
            not reading.rejected,
            reading.oscillation_hz is not None,
            float(self._whole.worth(reading.figures)),
        )
