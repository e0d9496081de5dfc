"""The two ways to read waves: three-phase bridges, or a network analyser's receivers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul

import numpy as np

from instrument.analyzer.receivers.bridge import fringe_weights, rho_by_root
from instrument.analyzer.receivers.detector import PHASES_DEG, Detector, Saturated, dead, reference_level
from instrument.analyzer.receivers.raw_waves import BOTH, QUICK, Averaging, RawWaves, Sample, Signals, phasor
from instrument.errors import MeasurementError
from instrument.interface.bench import Side, Signal
from instrument.safety.guard import Guard

_UNREAD = Sample(complex(math.nan, math.nan))
_ATTEMPTS = 3
_NOISE_READINGS = 24
_ROOT_MARGIN = 1.5  # the least |ρ| that (6) is trusted with


@dataclass(frozen=True)
class Carrier:
    """A strong steady wave on one detector, beside which probes are to be read."""

    watts: float = 0.0
    floor_w: float = 0.0  # the demodulated readings' noise in its presence


class Bridges:
    def __init__(self, guard: Guard, detectors: Sequence[Detector], by_root: bool = False) -> None:
        self._guard, self._detectors, self._by_root = guard, detectors, by_root
        self._carriers = [Carrier(), Carrier()]
        self._schedules: dict[tuple[Side, int], tuple[Sequence[int], list[float], list[complex]]] = {}
        self._full_scale = math.sqrt(guard.info.detector_full_scale_w)

    def note_carrier(self, sides: Sequence[Side] = BOTH, readings: int = 24) -> None:
        """Look at the steady waves before any probe is on: they bend the detector's law and add noise."""
        for side in sides:
            self._guard.set_reference(side, None)
            detector = self._detectors[side]
            watts = detector.linear(self._alone(side, False))
            squares = [self._alone(side, True) ** 2 for _ in range(readings)]
            floor = math.sqrt(sum(squares) / readings)
            self._carriers[side] = Carrier(watts, floor if floor > 3 * detector.floor_w else 0.0)

    def carrier(self, offset_hz: float) -> list[float]:
        """Notes an oscillation, and gives the size of its raw backward wave on each side."""
        self.note_carrier()
        return [math.sqrt(max(carrier.watts, 0.0)) for carrier in self._carriers]

    def read(self, signals: Signals, sides: Sequence[Side] = BOTH, averaging: Averaging = QUICK) -> RawWaves:
        """The waves that `signals` cause. Those must be on, and alike in modulation and offset."""
        like = signals[0] or signals[1]
        assert like is not None
        first, second = (self._wave(side, like, averaging) if side in sides else _UNREAD for side in BOTH)
        return RawWaves(signals, (Sample(phasor(signals[0])), Sample(phasor(signals[1]))), (first, second))

    def _wave(self, side: Side, like: Signal, averaging: Averaging) -> Sample:
        """Pick the sub-range by the wave's own power, then step the reference. Doubtful sets are retaken."""
        detector = self._detectors[side]
        overloads = 0
        for _ in range(_ATTEMPTS):
            self._guard.set_reference(side, None)
            alone = self._power(side, like.modulated, self._alone(side, like.modulated))
            if (
                self._by_root
                and not like.modulated
                and (sample := self._rooted(side, like, averaging, alone))
            ):
                return sample
            best = self._best_range(side, like.modulated, alone)
            sub_range = min(best + overloads, len(detector.references) - 1)
            found = self._fringe(side, like, sub_range, averaging)
            if found is None:
                overloads += 1
                continue
            mean, fringe, sigma = found
            reference = detector.references[sub_range]
            k = abs(reference) ** 2
            slack = 0.25 * k + 8 * self._scatter(side, like.modulated, mean)
            plausible = like.modulated or abs(fringe) ** 2 / k < 1.25 * alone + slack
            if plausible and abs(mean - alone - k) < slack + 0.05 * abs(alone):
                return Sample(fringe / k * reference, sigma / abs(reference), sub_range)
        raise Saturated(side) if overloads == _ATTEMPTS else dead(side)

    def _rooted(self, side: Side, like: Signal, averaging: Averaging, alone: float) -> Sample | None:
        """By (6), in the first two sub-ranges that hold |ρ| above 1. They agree only on the right branch."""
        detector = self._detectors[side]
        earlier: Sample | None = None
        for sub_range, reference in enumerate(detector.references):
            size = math.sqrt(max(alone, 0.0)) / abs(reference)
            found = self._fringe(side, like, sub_range, averaging) if size > _ROOT_MARGIN else None
            rho = None if found is None else rho_by_root(found[0], found[1])
            if found is None or rho is None:
                continue
            # The root magnifies the noise as |ρ| nears 1.
            sigma = found[2] / abs(reference) * (size**2 + 1) / (size**2 - 1)
            sample = Sample(rho * reference, sigma, sub_range)
            if earlier and abs(sample.value - earlier.value) < 5 * sigma + 0.05 * abs(earlier.value):
                return earlier
            earlier = sample
        return None

    def _best_range(self, side: Side, modulated: bool, alone: float) -> int:
        detector = self._detectors[side]
        carrier = math.sqrt(max(self._carriers[side].watts, 0.0)) if modulated else 0.0
        room = 0.95 * self._full_scale - math.sqrt(abs(alone)) - carrier
        costs = [
            self._scatter(side, modulated, abs(alone) + size**2) / size if size < room else math.inf
            for size in map(abs, detector.references)
        ]
        return costs.index(min(costs)) if min(costs) < math.inf else len(costs) - 1

    def _fringe(
        self, side: Side, like: Signal, sub_range: int, averaging: Averaging
    ) -> tuple[float, complex, float] | None:
        """x1, x2 + j·x3 and the noise of the latter; None on an overload."""
        guard, modulated = self._guard, like.modulated
        # Opposite phases cancel what a generator's error at 180° leaves in a demodulated reading.
        count = averaging.phases + (modulated and averaging.phases % 2)
        phases, mean_weights, weights = self._schedule(side, count)
        level = reference_level(guard.info, sub_range)
        powers = [0.0] * len(phases)
        for _ in range(averaging.repeats):
            for index, degrees in enumerate(phases):
                guard.set_reference(side, Signal(level, degrees, modulated, like.offset_hz))
                watts = guard.read_detector(side, modulated)
                if watts == math.inf:
                    return None
                powers[index] += self._power(side, modulated, watts) / averaging.repeats
        variance = sum(
            (abs(weight) * self._scatter(side, modulated, watts)) ** 2
            for weight, watts in zip(weights, powers, strict=True)
        )
        mean, fringe = sum(map(mul, mean_weights, powers)), sum(map(mul, weights, powers))
        return mean, fringe, math.sqrt(variance / averaging.repeats)

    def _schedule(self, side: Side, count: int) -> tuple[Sequence[int], list[float], list[complex]]:
        if (side, count) not in self._schedules:
            stride, sign = len(PHASES_DEG) // count, self._guard.info.phase_sign[side]
            phases, errors = PHASES_DEG[::stride], self._detectors[side].phase_errors_rad[::stride]
            true = [
                sign * math.radians(degrees) + e for degrees, e in zip(phases, errors, strict=True)
            ]  # (5)
            self._schedules[side, count] = (phases, *fringe_weights(true))
        return self._schedules[side, count]

    def _alone(self, side: Side, modulated: bool) -> float:
        for _ in range(_ATTEMPTS):
            if (watts := self._guard.read_detector(side, modulated)) != math.inf:
                return watts
        raise Saturated(side)

    def _power(self, side: Side, modulated: bool, watts: float) -> float:
        detector = self._detectors[side]
        if not modulated:
            return detector.linear(watts)
        # A carrier flattens the law under the probe, and its beat with the probe flattens it as much again.
        gain = 1 - 4 * detector.droop_per_w * self._carriers[side].watts
        return detector.linear(watts / gain + detector.zero_w)

    def _scatter(self, side: Side, modulated: bool, watts: float) -> float:
        """Of one reading. A carrier's noise that comes through the demodulation adds to the probe's."""
        detector, beside = self._detectors[side], self._carriers[side].floor_w if modulated else 0.0
        return math.hypot(detector.floor_w, detector.noise * abs(watts) + beside)


@dataclass(frozen=True)
class ReceiverNoise:
    noise: float  # of a wave, relative
    floor: float  # in raw wave units


class WaveReceivers:
    """Their phase frame holds for one capture only, so nothing here compares phases between captures."""

    def __init__(self, guard: Guard, noises: Sequence[ReceiverNoise]) -> None:
        self._guard, self._noises = guard, noises

    def read(self, signals: Signals, sides: Sequence[Side] = BOTH, averaging: Averaging = QUICK) -> RawWaves:
        """Both sides are always read, since a ratio may need either."""
        like = signals[0] or signals[1]
        assert like is not None
        (f1, b1), (f2, b2) = (self._pair(side, like.offset_hz, averaging.repeats) for side in BOTH)
        return RawWaves(signals, (f1, f2), (b1, b2))

    def carrier(self, offset_hz: float) -> list[float]:
        """The size of an oscillation's raw backward wave on each side."""
        return [abs(self._guard.read_waves(side, offset_hz)[1]) for side in BOTH]

    def _pair(self, side: Side, offset_hz: float, repeats: int) -> list[Sample]:
        readings = [self._guard.read_waves(side, offset_hz) for _ in range(repeats)]
        model, root = self._noises[side], math.sqrt(repeats)
        means = [sum(column) / repeats for column in zip(*readings, strict=True)]
        return [Sample(mean, math.hypot(model.noise * abs(mean), model.floor) / root) for mean in means]


Receivers = Bridges | WaveReceivers


def receiver_noise(guard: Guard, side: Side, level_dbm: float) -> ReceiverNoise:
    """The scatter of repeated readings, in the dark and with the side's own source on."""
    guard.rf_off()
    dark = np.array([guard.read_waves(side) for _ in range(_NOISE_READINGS)])
    guard.set_source(side, Signal(level_dbm))
    lit = np.abs([guard.read_waves(side)[0] for _ in range(2 * _NOISE_READINGS)])
    guard.rf_off()
    floor = float(np.sqrt(np.mean(np.abs(dark) ** 2)))
    if lit.mean() <= 10 * floor:
        name = side.name.lower()
        raise MeasurementError(f"The {name} receiver sees nothing of the {name} source: one of them is dead.")
    return ReceiverNoise(float(math.sqrt(2) * lit.std(ddof=1) / lit.mean()), floor)
