"""Tries plans until one meets the spec but for frequency, then tunes it there and confirms it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from designer.search.goal import Goal
from designer.search.history import Logbook
from designer.search.oscillator.loop import PLAN, Loop
from designer.search.oscillator.surrogate import DELAYS, USUAL_DELAY, Beliefs, detuning
from designer.search.outcome import Ending, Visit
from instrument.common.arrays import Reals
from instrument.interface.readings import Reading

_CANDIDATES = 700
_TUNING_READS, _LAST_TUNINGS = 9, 2
_SCATTER, _LONGEST_TURN = 0.02, 0.7  # radians
_USUAL_TURN, _STRAIN_WORTH = 0.7, 0.1
_CENTRED = 0.5  # of the window's half width: room for the tuners to return a little elsewhere
# Measurements with no gain after which a pass is taken as it is, and after which a loop is given up.
_CONTENT, _STALLED = 10, 45


def _strain(loop: Loop, reading: Reading) -> float:
    """How far saturation has turned the loop's phase, past the usual. Networks cannot copy such a state."""
    return max(abs(loop.phase(reading) - USUAL_DELAY * (detuning(reading) or 0.0)) - _USUAL_TURN, 0.0)


class Hunt:
    def __init__(self, book: Logbook, goal: Goal, random: np.random.Generator) -> None:
        self._book, self._whole, self._random = book, goal, random
        self._goal = replace(goal, bounds=tuple(b for b in goal.bounds if b.name != "frequency"))
        self._hertz = book.scenario.frequencies_hz[0]
        window = book.scenario.line("frequency")
        assert window is not None and window.min is not None and window.max is not None
        self._half_window = (window.max - window.min) / 2 / self._hertz
        self._strains: dict[int, float] = {}
        self._spent: list[Reading] = []  # those that tuning has replaced, or that failed a second reading

    def visit(self, loops: Sequence[Loop]) -> Visit | None:
        """None if nothing was read."""
        for loop in loops:
            self._follow(loop)
            if confirmed := self._confirm():
                return Visit(confirmed, Ending.CONFIRMED)
        taken = [reading for reading in self._book.taken if reading.setting.drive_dbm is None]
        if not taken:
            return None
        best = max(taken, key=self._rank)
        if self._passes(best):
            return Visit(best, Ending.UNCONFIRMED)
        return Visit(best, Ending.STALLED if self._left > 1 else Ending.BUDGET)

    @property
    def _left(self) -> int:
        return self._book.left(self._hertz)

    def _follow(self, loop: Loop) -> None:
        """Until the best reading is good enough and on frequency, or nothing more is gained."""
        idle, record, last_tunings = 0, -np.inf, _LAST_TUNINGS
        patience = _CONTENT * (3 if self._goal.objective else 2 if self._goal.insists else 1)
        while self._left > 1:
            self._strains |= {id(r): _strain(loop, r) for r in self._unspent() if id(r) not in self._strains}
            best = self._best()
            worth = self._worth(best) if best else -np.inf
            idle, record = (0, worth) if worth > record + 0.02 else (idle + 1, record)
            ending = idle >= _STALLED or (best is not None and self._left <= _TUNING_READS)
            if best is not None and (ending or self._ripe(best, idle >= patience)):
                last_tunings -= ending
                if self._centred(best) or last_tunings < 0:
                    return
                self._tune(loop, best)
            elif ending:
                return
            else:
                beliefs = Beliefs(loop, self._goal, self._known())
                plan = self._propose(loop, beliefs, best)
                # Where the last tries found nothing, the phase may have been at fault.
                blind = 0.25 * self._random.normal() if best is None and idle > 4 else 0.0
                self._read(loop, plan, beliefs.phase(plan) + blind)

    def _confirm(self) -> Reading | None:
        """A fresh reading that passes where an earlier one did."""
        passes = [reading for reading in self._unspent() if self._passes(reading)]
        for reading in sorted(passes, key=lambda r: (self._centred(r), self._worth(r)), reverse=True)[:3]:
            if self._left > 0:
                if self._passes(again := self._book.read(reading.setting, self._whole.keys)):
                    return again
                self._spent.append(reading)
        return None

    def _passes(self, reading: Reading) -> bool:
        return not reading.rejected and self._whole.shortfall(reading.figures) == 0

    def _centred(self, reading: Reading) -> bool:
        offset = detuning(reading)
        return offset is not None and abs(offset) <= _CENTRED * self._half_window

    def _ripe(self, best: Reading, weary: bool) -> bool:
        if self._goal.shortfall(best.figures) > 0:
            return False
        easy = self._goal.comfortable(best.figures) and not self._strains[id(best)]
        return weary or (easy and not self._goal.objective)

    def _propose(self, loop: Loop, beliefs: Beliefs, best: Reading | None) -> Reals:
        plans = self._random.uniform(size=(_CANDIDATES, PLAN))
        if best is not None:
            reach = self._random.choice([0.03, 0.08, 0.2], size=(_CANDIDATES, 1)) * [2.5, 2.5, 2, 1, 1]
            plans = np.vstack([plans, loop.locate([best])[0] + reach * self._random.normal(size=plans.shape)])
        plans = np.where(loop.free > 0, np.clip(plans, 0, 1), 0.5)
        promise = beliefs.promise(plans, self._worth(best) if best else None, self._random)
        return plans[np.argmax(np.nan_to_num(promise))]

    def _tune(self, loop: Loop, reading: Reading) -> None:
        """Secant steps in phase. Of the readings on the way, only one on frequency stays in play."""
        (plan,), (phase,) = loop.locate([reading])
        delay, shrink, offset = Beliefs(loop, self._goal, self._known()).delay, 1.0, detuning(reading)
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
        return self._book.read(self._book.reachable(setting), self._whole.keys)

    def _known(self) -> list[Reading]:
        return [reading for reading in self._book.at(self._hertz) if reading.setting.drive_dbm is None]

    def _unspent(self) -> list[Reading]:
        spent = {id(reading) for reading in self._spent}
        return [r for r in self._known() if detuning(r) is not None and id(r) not in spent]

    def _best(self) -> Reading | None:
        return max(self._unspent(), key=self._worth, default=None)

    def _worth(self, reading: Reading) -> float:
        return float(self._goal.worth(reading.figures)) - _STRAIN_WORTH * self._strains.get(id(reading), 0.0)

    def _rank(self, reading: Reading) -> tuple[bool, bool, float]:
        return (
            not reading.rejected,
            reading.oscillation_hz is not None,
            float(self._whole.worth(reading.figures)),
        )
