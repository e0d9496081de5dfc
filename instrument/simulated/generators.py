"""Each side's source and reference, which share one local oscillator, and the source of a second tone."""

import cmath
import math
from random import Random

from instrument.common.units import from_dbm
from instrument.errors import BenchFault
from instrument.interface.bench import Side, Signal
from instrument.interface.limits import Range
from instrument.interface.simulation_options import SimulationOptions
from instrument.simulated.channel import Channel, Drift
from instrument.simulated.wave_state import NOTHING, Stimulus, third_order_products

SOURCE_DBM = Range(-110.0, 50.0)
REFERENCE_DBM = Range(-70.0, 4.0)
_SOURCE_DELAYS_S = (2.13e-9, 2.71e-9)
_SECOND_DELAY_S, _SECOND_LOSS_DB = 1.83e-9, 0.3  # no calibration sees that loss
_REFERENCE_DELAYS_S = (3.29e-9, 1.57e-9)
_REFERENCE_DRIFT = 0.2  # against its own side's source, as a share of the drift between the sources


class Generators:
    """Phases count from the input source's, so that drift never moves the drive."""

    def __init__(self, hertz: float, options: SimulationOptions, unit: Random, random: Random) -> None:
        self.hertz = hertz
        self.sources: list[Signal | None] = [None, None]
        self._references: list[Signal | None] = [None, None]
        self._random = random
        self._source_channels = [Channel(SOURCE_DBM, delay, options, unit) for delay in _SOURCE_DELAYS_S]
        self._reference_channels = [Channel(REFERENCE_DBM, d, options, unit) for d in _REFERENCE_DELAYS_S]
        self._source_waves, self._reference_waves = [0j, 0j], [0j, 0j]
        self.second: Signal | None = None
        self._second_channel = Channel(
            SOURCE_DBM, _SECOND_DELAY_S, options, Random(f"second {options.serial}")
        )
        self._second_wave, self._second_gain = 0j, 10 ** (-options.errors * _SECOND_LOSS_DB / 20)
        self._intercept_w = from_dbm(options.source_intercept) if options.errors else math.inf
        rate = options.errors * options.phase_drift
        self._drifts = [Drift(rate * share, random) for share in (1, _REFERENCE_DRIFT, _REFERENCE_DRIFT)]
        self._jump_size = options.errors * math.radians(options.phase_jump)
        self._jump = 0.0
        self.drift_to(0)

    def drift_to(self, readings: int) -> None:
        self._readings = readings
        between, near, far = (drift.radians(readings) for drift in self._drifts)
        between += self._jump
        self._source_turns = (1 + 0j, cmath.rect(1, between))
        self._reference_turns = (cmath.rect(1, near), cmath.rect(1, between + far))

    def tune(self, hertz: float) -> None:
        self.hertz = hertz
        self._jump = self._random.gauss(0, self._jump_size)
        self.drift_to(self._readings)
        for side in Side:
            self.set_source(side, self.sources[side])
            self.set_reference(side, self._references[side])
        self.set_second(self.second)

    def set_second(self, signal: Signal | None) -> None:
        self._second_wave = self._second_gain * self._wave(self._second_channel, signal, "source")
        self.second = signal

    def set_source(self, side: Side, signal: Signal | None) -> None:
        self._source_waves[side] = self._wave(self._source_channels[side], signal, "source")
        self.sources[side] = signal

    def set_reference(self, side: Side, signal: Signal | None) -> None:
        self._reference_waves[side] = self._wave(self._reference_channels[side], signal, "reference")
        self._references[side] = signal

    def stimuli(self) -> list[Stimulus]:
        """One for each frequency in use, the input source's first."""
        found: dict[float, Stimulus] = {}
        for side, signal in enumerate(self.sources):
            if signal is not None:
                hertz = self.hertz + signal.offset_hz
                _, steady, modulated = found.get(hertz, (hertz, NOTHING, NOTHING))
                wave = self._source_waves[side] * self._source_turns[side]
                other = modulated if signal.modulated else steady
                pair = (other[0], wave) if side else (wave, 0j)
                found[hertz] = Stimulus(hertz, *((steady, pair) if signal.modulated else (pair, modulated)))
        for hertz, wave in self._with_second():
            _, steady, modulated = found.get(hertz, (hertz, NOTHING, NOTHING))
            found[hertz] = Stimulus(hertz, (steady[0] + wave, steady[1]), modulated)
        return list(found.values())

    def _with_second(self) -> list[tuple[float, complex]]:
        """The second tone, and the products that it makes with the first on their way to the input."""
        if self.second is None:
            return []
        second, first = (self.hertz + self.second.offset_hz, self._second_wave), self.sources[Side.INPUT]
        if first is None or first.offset_hz == self.second.offset_hz or self._intercept_w == math.inf:
            return [second]
        own = self.hertz + first.offset_hz, self._source_waves[Side.INPUT]
        return [second, *third_order_products(own, second, self._intercept_w)]

    def reference(self, side: Side) -> tuple[float, complex, complex]:
        """Its frequency, its steady wave and its modulated wave, at the detector."""
        signal = self._references[side]
        if signal is None:
            return self.hertz, 0j, 0j
        hertz, wave = self.hertz + signal.offset_hz, self._reference_waves[side] * self._reference_turns[side]
        return (hertz, 0j, wave) if signal.modulated else (hertz, wave, 0j)

    def _wave(self, channel: Channel, signal: Signal | None, name: str) -> complex:
        if signal is None:
            return 0j
        levels = channel.levels_dbm
        if signal.level_dbm not in levels:
            raise BenchFault(
                f"A {name} cannot give {signal.level_dbm:g} dBm, only {levels.min:g} to {levels.max:g} dBm."
            )
        if not (math.isfinite(signal.phase_deg) and 0 < self.hertz + signal.offset_hz < math.inf):
            raise BenchFault(f"A {name} cannot take {signal.phase_deg:g}° at {signal.offset_hz:g} Hz offset.")
        return channel.wave(signal, self.hertz, self._random)
