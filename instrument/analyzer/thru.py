"""The thru after a measurement, with the tuners as they were: each side's H, and each signal's wave."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from instrument.analyzer.detector import Saturated
from instrument.analyzer.frame import Frame
from instrument.analyzer.shots import BOTH, Draws, Effort, Shot, only, phasor, send
from instrument.analyzer.station import Station, each_source
from instrument.analyzer.terms import Terms, solve_thru
from instrument.bench import Side, Signal
from instrument.guard import Guard

_Key = tuple[Side, float, float]


def _key(side: Side, signal: Signal) -> _Key:
    return side, signal.level_dbm, signal.phase_deg


@dataclass(frozen=True)
class ThruReading:
    station: Station
    strong: list[Shot]  # each source at the calibration's level
    replayed: dict[_Key, Shot]  # the device's own signals, so that the sources' step errors cancel as in (7)
    taken_at: int

    def frame(
        self, terms: Terms, draws: Draws, turn: Any, slips: Sequence[Any], counts: tuple[int, int]
    ) -> Frame:
        """`slips` are draws of how far each tuner is from where it was.

        `counts` say when the device was read, and when `turn` was found.
        """
        station, steadiness = self.station, self.station.steadiness
        elapsed, wait = (count - self.taken_at for count in counts)
        turn = turn * draws.turn(steadiness.drift_rad * abs(wait))
        raws = [draws.shot(shot) for shot in self.strong]
        thru = solve_thru(terms.ports, raws, station.bridges, turn)
        first, second = (thru.reflections[side] + slips[side] for side in BOTH)
        if not station.bridges:
            return Frame(terms, (first, second), draws=draws)
        elapsed = abs(elapsed)
        gains = [
            thru.injected[side]
            / phasor(station.signal)
            * (1 + np.conj(slips[side]) * thru.reflections[side])
            * draws.turn(steadiness.own_drift_rad * elapsed)
            for side in BOTH
        ]
        steps: dict[_Key, Any] = {}

        def injected(side: Side, signal: Signal) -> Any:
            if (key := _key(side, signal)) not in steps:
                steps[key] = self._step(key, raws[side][1], draws)
            return phasor(signal) * gains[side] * steps[key]

        return Frame(
            terms, (first, second), injected, turn, draws.turn(steadiness.drift_rad * elapsed), draws
        )

    def _step(self, key: _Key, strong: Sequence[Any], draws: Draws) -> Any:
        """A source's true wave over its set one, against the same for the strong signal.

        Both bridges see it. They are weighed with what is known of such steps, which decides
        where the signal is too weak for them.
        """
        source, prior = key[0], self.station.step_error
        total, weight = (1 + draws.noise(prior)) / prior**2, 1 / prior**2
        if shot := self.replayed.get(key):
            ratio = phasor(shot.signals[source]) / phasor(self.station.signal)
            for side, weak in enumerate(draws.shot(shot)[1]):
                known = self.strong[source].backward[side]
                if abs(known.value) > 10 * known.sigma:
                    noise = math.hypot(shot.backward[side].sigma / abs(ratio), known.sigma) / abs(known.value)
                    share = 1 / max(noise, 1e-15) ** 2
                    total, weight = total + share * weak / strong[side] / ratio, weight + share
        return total / weight


def read_thru(
    guard: Guard, station: Station, signals: Sequence[tuple[Side, Signal]], effort: Effort
) -> ThruReading:
    receivers, started = station.receivers(guard), guard.readings
    strong, replayed = each_source(guard, station, receivers, Effort(effort.phases, 2 * effort.repeats)), {}
    for side, signal in signals if station.bridges else ():
        steady = only(side, replace(signal, modulated=False))
        send(guard, steady)
        with suppress(Saturated):  # a drive that the thru rings with; its step is then left unread
            replayed[_key(side, signal)] = receivers.read(steady, BOTH, effort)
    guard.rf_off()
    return ThruReading(station, strong, replayed, (started + guard.readings) // 2)
