"""The thru after a measurement, with the tuners as they were: each side's H, and each signal's wave."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from instrument.analyzer.correction.deembedding import Deembedder
from instrument.analyzer.correction.terms import Raw, Terms, solve_thru
from instrument.analyzer.receivers.detector import Saturated
from instrument.analyzer.receivers.raw_waves import BOTH, Averaging, RawWaves, only, phasor, send
from instrument.analyzer.receivers.receiver_setup import ReceiverSetup, each_source
from instrument.analyzer.receivers.uncertainty import ErrorDraws
from instrument.interface.bench import Side, Signal
from instrument.safety.guard import Guard


@dataclass(frozen=True)
class ThruReading:
    """Each source at the calibration's level, before and after the device's own signals are replayed.

    The replay lets the sources' step errors cancel, as in (7). The pair around it shows the drift.
    Counts are the guard's, and serve as a clock.
    """

    setup: ReceiverSetup
    before: list[RawWaves]
    replayed: dict[tuple[Side, Signal], tuple[RawWaves, int]]
    after: list[RawWaves]
    counts: tuple[int, int]

    def deembedder(
        self, terms: Terms, draws: ErrorDraws, turn: Any, slips: Sequence[Any], counts: tuple[int, int]
    ) -> Deembedder:
        """`slips` are draws of how far each tuner is from where it was.

        `counts` say when the device was read, and when `turn` was found.
        """
        setup, after = self.setup, [draws.disturb(capture) for capture in self.after]
        if not setup.bridges:
            first, second = solve_thru(terms.ports, after, bridges=False).reflections
            return Deembedder(terms, (first + slips[0], second + slips[1]), draws=draws)

        before, (start, end) = [draws.disturb(capture) for capture in self.before], self.counts
        drift = np.angle(after[0][1][1] / before[0][1][1] * before[1][1][0] / after[1][1][0]) / 2
        rate = math.hypot(setup.stability.drift_rad, drift[0] / (end - start)) / math.sqrt(2)
        turn = turn * draws.turn(rate * abs(counts[1] - end))
        (first, second), waves = solve_thru(terms.ports, after, True, turn)
        gains = [
            waves[side]
            / phasor(setup.signal)
            * (1 + np.conj(slips[side]) * reflection)
            * draws.turn(setup.stability.own_drift_rad * (end - counts[0]))
            for side, reflection in zip(BOTH, (first, second), strict=True)
        ]

        @cache
        def injected(side: Side, signal: Signal) -> Any:
            return phasor(signal) * gains[side] * self._step(side, signal, (before[side], after[side]), draws)

        slip = np.exp(1j * drift) * draws.turn(rate * (start - counts[0]))
        return Deembedder(terms, (first + slips[0], second + slips[1]), injected, turn, slip, draws)

    def _step(self, source: Side, signal: Signal, around: tuple[Raw, Raw], draws: ErrorDraws) -> Any:
        """A source's true wave over its set one, against the same for the strong signal.

        Both bridges see it. They are weighed with what is known of such steps, which decides
        where the signal is too weak for them.
        """
        prior = self.setup.step_error
        total, weight = (1 + draws.noise(prior)) / prior**2, 1 / prior**2
        if (source, signal) in self.replayed:
            capture, count = self.replayed[source, signal]
            ratio = phasor(signal) / phasor(self.setup.signal)
            late = (count - self.counts[0]) / (self.counts[1] - self.counts[0])
            for side, weak in enumerate(draws.disturb(capture)[1]):
                known = self.after[source].backward[side]
                if abs(known.value) > 10 * known.sigma:
                    strong = (1 - late) * around[0][1][side] + late * around[1][1][side]
                    noise = math.hypot(capture.backward[side].sigma / abs(ratio), known.sigma) / abs(
                        known.value
                    )
                    share = 1 / max(noise, 1e-15) ** 2
                    total, weight = total + share * weak / strong / ratio, weight + share
        return total / weight


def read_thru(
    guard: Guard, setup: ReceiverSetup, signals: Sequence[tuple[Side, Signal]], averaging: Averaging
) -> ThruReading:
    receivers, counts = setup.receivers(guard), [guard.readings]

    def middle() -> int:
        """Of what has been read since this was last asked."""
        counts.append(guard.readings)
        return (counts[-2] + counts[-1]) // 2

    before = each_source(guard, setup, receivers, averaging) if setup.bridges else []
    start, replayed = middle(), {}
    for side, signal in signals if setup.bridges else ():
        send(guard, only(side, signal))
        with suppress(Saturated):  # a drive that the thru rings with; its step is then left unread
            replayed[side, signal] = receivers.read(only(side, signal), BOTH, averaging), middle()
    after = each_source(guard, setup, receivers, Averaging(averaging.phases, averaging.repeats + 1))
    guard.rf_off()
    return ThruReading(setup, before, replayed, after, (start, middle()))
