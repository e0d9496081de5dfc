"""What one sweep of a spectrum analyser finds at its connector."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from instrument.common.arrays import Reals
from instrument.common.units import T0, db, from_db
from instrument.emulator.lab import ANALYSER_NOISE_FIGURE_DB, ENR_DB, Lab
from instrument.errors import MeasurementError
from instrument.interface.bench import Tone

_THERMAL_MW_PER_HZ = 1.380649e-23 * T0 * 1e3
_RECEIVER_FACTOR = from_db(ANALYSER_NOISE_FIGURE_DB)
_MOST_TONES = 12
_APART = 1e-7  # of a tone's frequency: past its counter's noise, and short of any neighbour
_SKIRT = 0.1  # of the carrier's frequency: how far out phase noise is worked out
_RIPPLE_DB = 1.5
_ZERO_SPUR_DBM = -10.0  # its own local oscillator, seen at 0 Hz


@cache
def _floor_ripple(points: int) -> Reals:
    return np.random.default_rng(points).normal(0, _RIPPLE_DB, points)


@dataclass(frozen=True)
class Trace:
    start_hz: float
    stop_hz: float
    points: int
    resolution_hz: float
    tones: list[Tone]
    attenuation_db: float = 0.0  # beyond the usual, which lifts the floor

    @cached_property
    def frequencies_hz(self) -> Reals:
        return np.linspace(self.start_hz, self.stop_hz, self.points)

    @cached_property
    def levels_dbm(self) -> Reals:
        """Through a Gaussian filter and a peak detector, over a ragged floor."""
        levels = db(_THERMAL_MW_PER_HZ * _RECEIVER_FACTOR * self.resolution_hz) + _floor_ripple(self.points)
        levels += self.attenuation_db
        levels[0] = max(levels[0], _ZERO_SPUR_DBM - 3 * (2 * self.start_hz / self.resolution_hz) ** 2)
        for tone in self.tones:
            beyond_hz = np.maximum(np.abs(self.frequencies_hz - tone.frequency_hz) - self._bin_hz / 2, 0)
            levels = np.maximum(levels, tone.level_dbm - 3 * (2 * beyond_hz / self.resolution_hz) ** 2)
        return levels

    def covers(self, hertz: float) -> bool:
        return self.start_hz <= hertz <= self.stop_hz

    def level_at(self, hertz: float) -> float:
        return float(self.levels_dbm[np.argmin(np.abs(self.frequencies_hz - hertz))])

    def peak_hz(self) -> float:
        """With no signal, that is a peak of the noise."""
        return float(self.frequencies_hz[np.argmax(self.levels_dbm)])

    def counted_hz(self, marker_hz: float) -> float:
        """A counter sees only what its filter passes, which in a wide span may miss the marker's peak."""
        near = [tone for tone in self.tones if abs(tone.frequency_hz - marker_hz) <= self.resolution_hz]
        return max(near, key=lambda tone: tone.level_dbm).frequency_hz if near else marker_hz

    @property
    def _bin_hz(self) -> float:
        return (self.stop_hz - self.start_hz) / (self.points - 1)


def tones_between(lab: Lab, start_hz: float, stop_hz: float, more_db: float) -> list[Tone]:
    """With the analyser's own products, at `more_db` of attenuation beyond the usual."""
    bench, spans = lab.settled(), [(start_hz, stop_hz)]
    tones: list[Tone] = []
    while spans and len(tones) < _MOST_TONES:
        low, high = spans.pop(0)
        if tone := bench.read_spectrum(
            low, high, more_db + lab.spectrum_loss if lab.second_source.on else 0.0
        ):
            tones.append(Tone(tone.frequency_hz, tone.level_dbm - lab.spectrum_loss))
            spans += [(low, tone.frequency_hz * (1 - _APART)), (tone.frequency_hz * (1 + _APART), high)]
    return tones


def noise_density(lab: Lab, hertz: float) -> float:
    """In dBm/Hz: an oscillation's phase noise, or else the noise source's through the bench."""
    bench = lab.settled()
    floor = _THERMAL_MW_PER_HZ * _RECEIVER_FACTOR
    if carrier_hz := bench.truth.oscillation_hz():
        carrier = bench.read_spectrum(carrier_hz * (1 - _APART), carrier_hz * (1 + _APART))
        offset_hz = abs(hertz - carrier_hz)
        if carrier is None or not 0 < offset_hz < _SKIRT * carrier_hz:
            return float(db(floor))
        skirt_dbm = carrier.level_dbm - lab.spectrum_loss + bench.read_phase_noise(carrier_hz, offset_hz)
        return float(db(floor + from_db(skirt_dbm)))
    try:
        factor, gain = lab.noise_chain(hertz, lab.spectrum_loss)
    except MeasurementError:  # a standard that passes nothing
        return float(db(floor))
    excess = from_db(ENR_DB) if lab.noise_source_is_hot else 0.0
    return float(db(_THERMAL_MW_PER_HZ * (gain * (factor + excess) + _RECEIVER_FACTOR - 1)))
