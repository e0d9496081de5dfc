"""Weak signals into the output of a driven device, told from the carrier by modulation or by an offset."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from instrument.analyzer.frame import Frame
from instrument.analyzer.receivers import Bridges
from instrument.analyzer.shots import BOTH, QUICK, Effort, Shot, only
from instrument.analyzer.state import State
from instrument.bench import Side, Signal
from instrument.guard import Guard

STRONGEST_DBC = -20.0  # against a compressed device's output wave
# A modulated probe swings both ways, so half a turn covers the circle.
_PHASES_DEG = (0.0, 90.0, 45.0, 135.0)
_OFFSET_SHARE, _LEAST_OFFSET_HZ = 2e-5, 1e4
_PILOT_DB = 10.0
_WEAKEST_DB = 15.0  # under the strongest level allowed
_NOISE_WANTED = 5e-4


class Answer(NamedTuple):
    """b1 and b2 over the injected wave, and the size of b2's conjugate term on the same scale."""

    direct: tuple[Any, Any]
    conjugate: float


class Probed(NamedTuple):
    shots: list[Shot]
    images: list[Shot]  # what wave receivers read on the carrier's other side

    def answer(self, frame: Frame) -> Answer:
        waves = [frame.waves(shot) for shot in self.shots]
        ratios = np.array([[each.b[side] / each.g[1] for side in BOTH] for each in waves])
        direct = ratios.mean(axis=0)
        if self.images:
            sizes = [
                np.abs(frame.waves(image).b[1] / w.g[1]) for image, w in zip(self.images, waves, strict=True)
            ]
            return Answer((direct[0], direct[1]), float(np.ravel(np.mean(sizes, axis=0))[0]))
        # Least squares on ratio = direct + conjugate·conj(g)/g, with the phases that the probe really had.
        turns = np.array([[np.conj(each.g[1]) / each.g[1]] for each in waves])
        lean = turns.mean(axis=0)
        conjugate = ((ratios - direct) * turns.conj()).mean(axis=0) / (1 - np.abs(lean) ** 2)
        direct = direct - conjugate * lean
        return Answer((direct[0], direct[1]), float(np.abs(np.ravel(conjugate[1])[0])))


def within_reach(guard: Guard, level_dbm: float) -> float:
    """A level of the analyzer's own choosing, on a whole decibel so that sources repeat it."""
    reach = guard.info.source_dbm
    return min(max(float(math.floor(level_dbm)), reach.min), reach.max)


class Prober:
    """The drive must be on, and stays on."""

    def __init__(self, guard: Guard, state: State, offset_hz: float | None = None) -> None:
        self._guard, self._state = guard, state
        self._receivers = state.point.station.receivers(guard)
        self._offset_hz = offset_hz or max(_OFFSET_SHARE * state.setting.frequency_hz, _LEAST_OFFSET_HZ)

    def choose_level(self, most_w: float, effort: Effort, fixed: bool) -> tuple[float, float]:
        """A source level, and the larger of the two waves that it makes at the device's output, in watts.

        That wave is `most_w` at most, and less where a pilot shows that the noise allows it.
        """
        self._note_carrier(BOTH)
        level = within_reach(self._guard, self._state.level_for(Side.OUTPUT, most_w) - _PILOT_DB)
        shots = self.read(level, Effort(effort.phases, 1), count=2).shots
        waves = [self._state.frame.waves(shot) for shot in shots]
        watts = max(abs(wave) for each in waves for wave in (each.a[1], each.b[1])) ** 2
        rise = 10 * math.log10(most_w / watts)
        if not fixed:
            back = shots[0].backward[Side.INPUT]
            noise = back.sigma / max(abs(back.value), 1e-300) / math.sqrt(len(_PHASES_DEG) * effort.repeats)
            rise = min(max(20 * math.log10(max(noise, 1e-12) / _NOISE_WANTED), rise - _WEAKEST_DB), rise)
        chosen = within_reach(self._guard, level + rise)
        return chosen, watts * 10 ** ((chosen - level) / 10)

    def read(self, level_dbm: float, effort: Effort, sides: Sequence[Side] = BOTH, count: int = 4) -> Probed:
        receivers, probed = self._receivers, Probed([], [])
        if isinstance(receivers, Bridges):
            signals = [Signal(level_dbm, degrees, modulated=True) for degrees in _PHASES_DEG[:count]]
        else:
            signals = [Signal(level_dbm, offset_hz=sign * self._offset_hz) for sign in (1, -1)]
        for signal in signals:
            self._guard.set_source(Side.OUTPUT, signal)
            probed.shots.append(receivers.read(only(Side.OUTPUT, signal), sides, effort))
            if not isinstance(receivers, Bridges):
                probed.images.append(receivers.read_at(-signal.offset_hz, (None, None), QUICK))
        self._guard.set_source(Side.OUTPUT, None)
        return probed

    def output_reflection(self, output_w: float) -> complex:
        """Quickly, from the output side alone."""
        self._note_carrier((Side.OUTPUT,), readings=2)
        state, load = self._state, self._state.arms[Side.OUTPUT].reflection
        # A matched device builds the injected wave up by 1/(1 − |H|²), as it has done its own.
        level = state.level_for(Side.OUTPUT, output_w * (1 - abs(load) ** 2)) + STRONGEST_DBC
        level = within_reach(self._guard, max(level, state.point.station.level_dbm + STRONGEST_DBC))
        with np.errstate(invalid="ignore"):
            ratio = self.read(level, Effort(4, 2), (Side.OUTPUT,), count=2).answer(state.frame).direct[1]
        return complex(ratio / (1 + load * ratio))

    def _note_carrier(self, sides: Sequence[Side], readings: int = 8) -> None:
        if isinstance(self._receivers, Bridges):
            self._receivers.note_carrier(sides, readings)
