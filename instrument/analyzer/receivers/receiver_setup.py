"""The bench's receivers at one frequency, with what is known of their phase stability."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from instrument.analyzer.receivers.detector import Detector, Saturated, self_calibrate
from instrument.analyzer.receivers.raw_waves import BOTH, Averaging, RawWaves, only, send
from instrument.analyzer.receivers.receivers import (
    Bridges,
    ReceiverNoise,
    Receivers,
    WaveReceivers,
    receiver_noise,
)
from instrument.analyzer.receivers.uncertainty import DRAWS, ErrorDraws
from instrument.common.units import db
from instrument.interface.bench import Controls, Meter, Side, Signal
from instrument.safety.guard import Guard

CAREFUL = Averaging(12, 2)
_HEADROOM = 0.02  # of full scale on a plain thru, since two reflecting tuners resonate
_CLEAR = 1e-3  # of full scale, from which a detector's floor hardly counts
_MOST_DBM = 10.0  # unless more is asked for: the power sensor gets 10 dB above it
_TRACE_NOISE, _ANALYSER_FLOOR = 0.003, 3e-7  # assumed of an analyser that gives S alone; √W
_RETUNE = 1e-4
_LEAST_STEP_ERROR = 0.008


@dataclass(frozen=True)
class PhaseStability:
    """How the generators' phases behave. Wave receivers measure the sources, so they need none of it."""

    jitter_rad: float = 0.0  # each time that a source is set
    drift_rad: float = 0.0  # between the two sides, for each reading that passes
    sides_jump: bool = False  # against each other, on a change of frequency
    references_jump: bool = False  # against their own sources, likewise

    @property
    def own_drift_rad(self) -> float:
        """Of a reference against its own source, which shares its box and drifts less."""
        return self.drift_rad / 3


@dataclass(frozen=True)
class ReceiverSetup:
    frequency_hz: float
    level_dbm: float  # of the sources on a standard
    detectors: tuple[Detector, ...] = ()  # of bridges
    noises: tuple[ReceiverNoise, ...] = ()  # of wave receivers
    stability: PhaseStability = PhaseStability()
    offset_hz: float = 0.0

    @property
    def bridges(self) -> bool:
        return bool(self.detectors)

    @property
    def signal(self) -> Signal:
        return Signal(self.level_dbm, offset_hz=self.offset_hz)

    @cached_property
    def step_error(self) -> float:
        """How far a source's wave may be from its setting, judged by the references' own steps."""
        squares = [detector.step_error**2 for detector in self.detectors]
        return max(math.sqrt(sum(squares)), _LEAST_STEP_ERROR)

    def receivers(self, guard: Guard, by_root: bool = False) -> Receivers:
        return Bridges(guard, self.detectors, by_root) if self.bridges else WaveReceivers(guard, self.noises)

    def draws(self, seed: int, count: int = DRAWS) -> ErrorDraws:
        errors = [detector.range_error for detector in self.detectors]
        return ErrorDraws(errors, self.stability.jitter_rad, seed, count)


def each_source(
    guard: Guard,
    setup: ReceiverSetup,
    receivers: Receivers,
    averaging: Averaging,
    across: bool = True,
    sources: Sequence[Side] = BOTH,
) -> list[RawWaves]:
    """One capture for each source alone, on a standard. Without `across`, each reads only its own side."""
    guard.set_frequency(setup.frequency_hz)
    captures = []
    for side in sources:
        signals = only(side, setup.signal)
        send(guard, signals)
        captures.append(receivers.read(signals, BOTH if across else (side,), averaging))
    return captures


def move_tuners(guard: Guard, controls: Sequence[Controls]) -> None:
    for side in BOTH:
        guard.set_tuner(side, controls[side])


def set_up_receivers(guard: Guard, frequency_hz: float, given_dbm: float | None) -> ReceiverSetup:
    """On the thru: find a level that suits the receivers, and let them calibrate themselves."""
    info = guard.info
    guard.set_frequency(frequency_hz)
    level = info.source_dbm.clip(min(given_dbm or 0.0, info.probe_max_dbm))
    if info.corrected_to is not None:
        noise = ReceiverNoise(_TRACE_NOISE, _ANALYSER_FLOOR)
        return ReceiverSetup(frequency_hz, level, noises=(noise, noise))
    if Meter.WAVE_RECEIVERS in info.meters:
        return ReceiverSetup(
            frequency_hz, level, noises=tuple(receiver_noise(guard, side, level) for side in BOTH)
        )
    shares = []
    for side in BOTH:
        guard.set_reference(side, None)
        while (share := _far_power(guard, side, level) / info.detector_full_scale_w) > _HEADROOM:
            level -= 5
            if level not in info.source_dbm:
                raise Saturated(side)
        shares.append(max(share, 1e-12))
    if given_dbm is None and level == info.source_dbm.clip(0.0):  # padded detectors want more
        rise = math.floor(db(min(_HEADROOM / max(shares), _CLEAR / min(shares))))
        level = info.source_dbm.clip(min(level + max(rise, 0), _MOST_DBM))
    return ReceiverSetup(frequency_hz, level, tuple(self_calibrate(guard, side, level) for side in BOTH))


def _far_power(guard: Guard, side: Side, level_dbm: float) -> float:
    """What a bridge's detector reads of the other side's source, with its reference off."""
    send(guard, only(side.other, Signal(level_dbm)))
    return guard.read_detector(side)


class PhaseDriftMonitor:
    """Watches the phase across the thru from one moment to a later one, with the tuners at rest."""

    def __init__(self, guard: Guard, setup: ReceiverSetup) -> None:
        self._guard, self._setup, self._receivers = guard, setup, setup.receivers(guard)
        # First, since whatever is read before a jump is in another phase than what follows it.
        self._jumping = self._jumps() if setup.bridges else (False, False)
        self._first = self._read_across(8) if setup.bridges else []
        self._started = guard.readings

    def finish(self) -> ReceiverSetup:
        """The set-up with its phase stability filled in."""
        guard, setup = self._guard, self._setup
        if not setup.bridges:
            return setup
        last = self._read_across(8)
        elapsed = guard.readings - self._started
        far = [[capture.backward[Side.OUTPUT] for capture in captures] for captures in (self._first, last)]
        phases = np.angle(np.array([[sample.value for sample in row] for row in far]) / far[0][0].value)
        scatter = float(phases.var(axis=1, ddof=1).mean())
        noise = (last[0].backward[Side.OUTPUT].sigma / abs(last[0].backward[Side.OUTPUT].value)) ** 2 / 2
        drift = math.hypot(phases[1].mean() - phases[0].mean(), math.sqrt(scatter / 4)) / elapsed
        stability = PhaseStability(math.sqrt(max(scatter - noise, scatter / 4)), drift, *self._jumping)
        return replace(setup, stability=stability)

    def _jumps(self) -> tuple[bool, bool]:
        phases = np.angle([capture.backward[Side.OUTPUT].value for capture in self._read_across(8)])
        least_rad = 0.005 + 8 * float(np.unwrap(phases).std(ddof=1))
        guard, hertz = self._guard, self._setup.frequency_hz
        away = next(
            (f for f in (hertz * (1 + _RETUNE), hertz * (1 - _RETUNE)) if f in guard.info.frequency_hz), hertz
        )
        before = each_source(guard, self._setup, self._receivers, Averaging(6, 1))
        across = within = False
        for _ in range(2):
            guard.set_frequency(away)
            after = each_source(guard, self._setup, self._receivers, Averaging(6, 1))
            forward, backward = (
                cmath.phase(after[side].backward[side.other].value / before[side].backward[side.other].value)
                for side in BOTH
            )
            across |= abs(forward) > least_rad
            # A jump between the sides turns the two directions oppositely; any other is within a side.
            within |= abs(math.remainder(forward + backward, math.tau)) > 2 * least_rad
        return across or within, within

    def _read_across(self, count: int) -> list[RawWaves]:
        signals, captures = only(Side.INPUT, self._setup.signal), []
        for _ in range(count):
            self._guard.rf_off()
            send(self._guard, signals)
            captures.append(self._receivers.read(signals, (Side.OUTPUT,), Averaging(12, 1)))
        return captures
