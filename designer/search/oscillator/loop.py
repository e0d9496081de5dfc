"""What measured small-signal S says about where the device will oscillate.

One tuner is the resonator. The other sets the reflection that the device shows it, which must be
above 1: that is the unstable side of the stability circle. Both tuners delay a wave about alike, so
the loop gain is an eigenvalue of S·diag(source, load). Its size says whether a wave grows, and its
phase decides the frequency, so the phase is kept apart from the other coordinates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from designer.search.space import BIAS, LOAD, SOURCE, Space, TransferCurve
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0, dbm
from instrument.interface.bench import Side
from instrument.interface.readings import Reading, Setting, efficiencies
from instrument.rf.twoport import gamma_in, gamma_out, terminated

# A plan is a row of shares: the bias, the resonator's |Γ|, and the other tuner's place.
SIZE, PLACE, PLAN = 2, slice(3, 5), 5
_SMALLEST_RESONATOR = 0.35  # of the tuner's reach, in hyperbolic measure
_GAINS = np.geomspace(8.0, 0.2, 48)
_HALVINGS = 9
# How far a saturated device swings, against its supply voltage and quiescent current.
_VOLTAGE_SWING, _CURRENT_SWING, _PEAK_OVER_GUESS = 0.9, 1.3, 1.5


class Closed(NamedTuple):
    """Plans with their loops closed in phase."""

    resonator: Complexes
    other: Complexes
    gain: Reals


@dataclass(frozen=True)
class Loop:
    space: Space
    s: Complexes
    resonator: Side
    curve: TransferCurve

    @property
    def free(self) -> Reals:
        return np.array([*(axis in self.space.axes for axis in BIAS), 1.0, 1.0, 1.0])

    def closed(self, plans: Reals) -> Closed:
        states = self.space.states(self._points(plans), self.curve)
        other = states.load if self.resonator is Side.INPUT else states.source
        gain = np.ones(len(plans))
        for _ in range(2):  # the tuner's reach depends on the angle, and that on the gain
            gain = self._gain(self._size(plans, self._shown(other / gain).conj()), other)
        direction = np.exp(-1j * np.angle(self._shown(other / gain)))
        return Closed(self._size(plans, direction) * direction, other, gain)

    def setting(self, plan: Reals, phase: float) -> Setting:
        """With both tuners turned by `phase`. That moves the frequency, and the device sees much the same."""
        closed, turn = self.closed(plan[None]), np.exp(1j * phase)
        direction = closed.resonator / np.abs(closed.resonator) * turn
        source, load = self._sides(self._size(plan[None], direction) * direction, closed.other * turn)
        setting = self.space.setting(self._points(plan[None])[0])
        return replace(setting, drive_dbm=None, source=complex(source[0]), load=complex(load[0]))

    def phase(self, reading: Reading) -> float:
        gains = np.linalg.eigvals(self.s * [reading.setting.source, reading.setting.load])
        return float(np.angle(gains[gains.real.argmax()]))

    def locate(self, readings: Sequence[Reading]) -> tuple[Reals, Reals]:
        """The plans and the phases of readings."""
        gammas = np.reshape([(r.setting.source, r.setting.load) for r in readings], (-1, 2))
        phases = np.array([self.phase(reading) for reading in readings])
        unturned = [
            replace(reading, setting=replace(reading.setting, source=source, load=load))
            for reading, (source, load) in zip(readings, gammas * np.exp(-1j * phases)[:, None], strict=True)
        ]
        points = np.reshape([self.space.point(r) for r in unturned], (-1, len(self.space.axes)))
        own, other = gammas[:, self.resonator], LOAD if self.resonator is Side.INPUT else SOURCE
        share = np.arctanh(np.minimum(np.abs(own), 0.999)) / np.arctanh(self.space.rim(self.resonator, own))
        size = (share - _SMALLEST_RESONATOR) / (1 - _SMALLEST_RESONATOR)
        shares = [self.space.share(points, axis) for axis in BIAS + other]
        return np.column_stack([*shares[:SIZE], size, *shares[SIZE:]]), phases

    def expected(self, plans: Reals) -> dict[str, Reals]:
        """Heuristic first guesses: the loop gain, and the power that the supply's swing would give.

        `ease`, from 0 to 1, is high where a circuit is easy to build: the other side hardly pulls the
        loop, and the current does not drive the voltage deep into saturation.
        """
        states, closed = self.space.states(self._points(plans), self.curve), self.closed(plans)
        source, load = self._sides(closed.resonator, closed.other)
        by_voltage = (_VOLTAGE_SWING * states.volts) ** 2 / (2 * Z0 * np.abs(1 + load) ** 2)
        by_current = (_CURRENT_SWING * states.amps) ** 2 * Z0 / (2 * np.abs(1 - load) ** 2)
        watts = (1 - np.abs(load) ** 2) / (1 / by_voltage + 1 / by_current)
        if self.resonator is Side.INPUT:  # what the resonator burns must be made too
            forward = terminated(self.s, 0 * load, load)[:, 1, 0]
            ratio = np.abs(forward * source) ** 2 * (1 - np.abs(load) ** 2)
            watts = watts * ratio / (ratio + 1 - np.abs(source) ** 2)
        watts = watts * np.clip(5 * (1 - 1 / closed.gain), 0.03, 1)
        swing_v = np.sqrt(2 * Z0 * watts / (1 - np.abs(load) ** 2)) * np.abs(1 + load)
        seen, nudge = closed.other / closed.gain, 1e-3
        pull = np.abs(np.log(self._shown(seen + nudge) / self._shown(seen))) / nudge
        return {
            "loop_gain": closed.gain,
            "ease": (1 + pull) ** -0.75 * (1 + by_current / by_voltage) ** -0.3,
            "output_power_dbm": dbm(watts),
            **efficiencies(0, watts, states.volts * states.amps),
            "peak_output_voltage_v": states.volts + _PEAK_OVER_GUESS * swing_v,
            "output_current_a": states.amps,
            "input_current_a": states.amps / 100,  # a base's; the first reading shows an emitter's
            "dissipation_w": states.volts * states.amps,
        }

    def _shown(self, other: Complexes) -> Complexes:
        return gamma_in(self.s, other) if self.resonator is Side.INPUT else gamma_out(self.s, other)

    def _sides(self, resonator: Complexes, other: Complexes) -> tuple[Complexes, Complexes]:
        return (resonator, other) if self.resonator is Side.INPUT else (other, resonator)

    def _size(self, plans: Reals, direction: Complexes) -> Reals:
        share = _SMALLEST_RESONATOR + (1 - _SMALLEST_RESONATOR) * plans[:, SIZE]
        return np.tanh(share * np.arctanh(self.space.rim(self.resonator, direction)))

    def _gain(self, size: Reals, other: Complexes) -> Reals:
        """The largest factor by which both reflections can be divided and still close the loop."""
        closes = size[:, None] * np.abs(self._shown(other[:, None] / _GAINS)) >= _GAINS
        first = np.where(closes.any(axis=1), closes.argmax(axis=1), len(_GAINS) - 1)
        low, high = _GAINS[first], _GAINS[np.maximum(first - 1, 0)]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            closing = size * np.abs(self._shown(other / middle)) >= middle
            low, high = np.where(closing, middle, low), np.where(closing, high, middle)
        return low

    def _points(self, plans: Reals) -> Reals:
        middles = np.tile(self.space.middle, (len(plans), 1))
        return self.space.moved(
            middles, BIAS + SOURCE + LOAD, (*plans.T[:SIZE], *plans.T[PLACE], *plans.T[PLACE])
        )


def highest_loop_gain(loop: Loop) -> float:
    """Over all that both tuners reach."""
    axis = np.linspace(0, 1, 41)
    plans = np.ones((axis.size**2, PLAN))
    plans[:, PLACE] = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    return float(loop.closed(plans).gain.max())
