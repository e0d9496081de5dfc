"""What sits at each coaxial plane: a bridge with one power detector, or a pair of wave receivers."""

import cmath
import math
from random import Random

from instrument.common.units import from_dbm
from instrument.interface.bench import Side
from instrument.interface.simulation_options import SimulationOptions
from instrument.simulated.wave_state import SpectralLine, WaveState

FULL_SCALE_W = 10e-3
_FILTER_EDGE = 1.5  # times the bench's frequency
_RECEIVER_BANDWIDTH_HZ = 1e3
_RECEIVER_FLOOR = 10 ** (-110 / 20)  # of the full-scale wave
# Cable delays to each side's forward and backward receiver. The bridge uses the backward one.
_DELAYS_S = ((0.83e-9, 1.37e-9), (1.09e-9, 1.91e-9))
_FORWARD_GAIN = (0.87, 1.12)  # over the backward receiver's


class Coupler:
    """Samples the waves at one coaxial plane. Each sample holds a little of the other wave."""

    def __init__(self, side: Side, options: SimulationOptions, unit: Random) -> None:
        self._side = side
        self._coupling = math.sqrt(FULL_SCALE_W / from_dbm((options.input_range, options.output_range)[side]))
        leak = 10 ** (-options.directivity / 20) if options.errors else 0.0
        self._leaks = [cmath.rect(leak, unit.uniform(0, math.tau)) for _ in range(2)]

    def forward(self, hertz: float) -> tuple[complex, complex]:
        """The weights of a and b in the sample of the wave toward the device."""
        gain = self._path(hertz, 0) * _FORWARD_GAIN[self._side]
        return gain, gain * self._leaks[0]

    def backward(self, hertz: float) -> tuple[complex, complex]:
        """The same for the wave away from it: the bridge's u and v."""
        gain = self._path(hertz, 1)
        return gain * self._leaks[1], gain

    def _path(self, hertz: float, which: int) -> complex:
        return cmath.rect(self._coupling, -math.tau * hertz * _DELAYS_S[self._side][which])


class Bridge:
    """Adds a reference to the coupler's backward sample, and detects the power of the total wave."""

    def __init__(self, side: Side, options: SimulationOptions, unit: Random) -> None:
        self._side = side
        self._coupler = Coupler(side, options, unit)
        errors = options.errors
        self._droop = errors * options.detector_law / 100 * unit.uniform(0.8, 1.2) / FULL_SCALE_W
        self._noise = errors * options.detector_noise / 100
        self._floor_w = errors * FULL_SCALE_W * 10 ** (-options.detector_floor / 10)
        self._harmonic_gain = errors * 10 ** (-options.harmonic_rejection / 20)
        self._wave_state: WaveState | None = None
        self._samples: dict[int, tuple[complex, complex, complex]] = {}

    def read(
        self,
        wave_state: WaveState,
        reference: tuple[float, complex, complex],
        demodulated: bool,
        random: Random,
    ) -> float:
        """`reference` is its frequency, its steady wave and its modulated wave."""
        if wave_state is not self._wave_state:
            self._wave_state, self._samples = wave_state, self._sample(wave_state)
        hertz, steady_reference, modulated_reference = reference
        samples, key = self._samples.copy(), round(hertz)
        steady, odd, even = samples.get(key, (0j, 0j, 0j))
        samples[key] = steady + steady_reference, odd + modulated_reference, even

        # Where the envelope is m, the power is rest + m·swing + m²·lift. Summing the terms apart
        # keeps a weak probe's digits beside a strong carrier.
        rest = swing = lift = 0.0
        for steady, odd, even in samples.values():
            rest += abs(steady) ** 2
            if odd or even:
                swing += 2 * ((steady + even).conjugate() * odd).real
                lift += abs(odd) ** 2 + abs(even) ** 2 + 2 * (steady.conjugate() * even).real
        if rest + max(0.0, lift + abs(swing)) > FULL_SCALE_W:
            return math.inf
        watts = lift - self._droop * (lift * (2 * rest + lift) + swing**2)
        if not demodulated:
            watts = rest * (1 - self._droop * rest) + watts / 2
        return random.gauss(watts, math.hypot(self._noise * watts, self._floor_w))

    def _sample(self, wave_state: WaveState) -> dict[int, tuple[complex, complex, complex]]:
        first = 2 * self._side
        samples = {}
        for key, line in wave_state.lines.items():
            u, v = self._coupler.backward(line.hertz)
            if line.hertz > _FILTER_EDGE * wave_state.hertz:
                u, v = u * self._harmonic_gain, v * self._harmonic_gain
            steady, odd, even = (u * w[first] + v * w[first + 1] for w in (line.steady, line.odd, line.even))
            samples[key] = steady, odd, even
        return samples


class TunedReceivers:
    """A network analyser's tuned receivers. They are too narrow to see a modulated signal's sidebands."""

    saturates = False  # past full scale it then gives a number, and no sign of overload

    def __init__(self, side: Side, options: SimulationOptions, unit: Random) -> None:
        self._side = side
        self._coupler = Coupler(side, options, unit)
        self._noise = options.errors * options.receiver_noise / 100
        self._floor = options.errors * _RECEIVER_FLOOR * math.sqrt(FULL_SCALE_W)

    def read(self, wave_state: WaveState, hertz: float, random: Random) -> tuple[complex, complex]:
        a = b = 0j
        for line in wave_state.lines.values():
            if abs(line.hertz - hertz) <= _RECEIVER_BANDWIDTH_HZ / 2:
                a, b = a + _mean(line, 2 * self._side), b + _mean(line, 2 * self._side + 1)
        forward, backward = (
            self._received(u * a + v * b, random)
            for u, v in (self._coupler.forward(hertz), self._coupler.backward(hertz))
        )
        return forward, backward

    def _received(self, wave: complex, random: Random) -> complex:
        if abs(wave) ** 2 > FULL_SCALE_W:
            if not self.saturates:
                return complex(math.inf, math.inf)
            wave *= math.sqrt(FULL_SCALE_W) / abs(wave)
        spread = math.hypot(self._noise * abs(wave), self._floor) / math.sqrt(2)
        return wave + complex(random.gauss(0, spread), random.gauss(0, spread))


def _mean(line: SpectralLine, place: int) -> complex:
    return line.steady[place] + line.even[place] / 2
