"""Generator channels: the wave that a setting really gives, and how the channels drift apart."""

import cmath
import math
from random import Random

from instrument.interface.bench import Signal
from instrument.interface.limits import Range
from instrument.interface.simulation_options import SimulationOptions

_ATTENUATOR_STEP_DB = 5.0
_PHASE_ERROR_ORDERS = 3
_DRIFT_PERIODS = (13_000, 29_000, 67_000)  # readings


class Channel:
    """A source or a reference, with the errors that stay with one unit."""

    def __init__(self, levels_dbm: Range, delay_s: float, options: SimulationOptions, unit: Random) -> None:
        self.levels_dbm = levels_dbm
        self._delay_s = delay_s
        self._exact = not options.errors
        self._jitter = math.radians(options.phase_jitter)
        steps = int((levels_dbm.max - levels_dbm.min) / _ATTENUATOR_STEP_DB) + 2
        self._steps = [
            cmath.rect(
                10 ** (unit.gauss(0, options.attenuator_step) / 20),
                math.radians(unit.gauss(0, options.attenuator_phase)),
            )
            for _ in range(steps)
        ]
        # An I/Q modulator's leakage, imbalance and distortion: the first orders in the set phase.
        weights = [unit.uniform(0.5, 1) for _ in range(_PHASE_ERROR_ORDERS)]
        scale = math.radians(options.phase_step) * math.sqrt(2) / math.hypot(*weights)
        self._phase_errors = [
            (order, scale * weight, unit.uniform(0, math.tau)) for order, weight in enumerate(weights, 1)
        ]

    def wave(self, signal: Signal, hertz: float, random: Random) -> complex:
        phase = math.radians(signal.phase_deg)
        size = 10 ** (signal.level_dbm / 20 - 1.5)
        cable = -math.tau * (hertz + signal.offset_hz) * self._delay_s
        if self._exact:
            return cmath.rect(size, phase + cable)
        error = random.gauss(0, self._jitter)
        for order, amplitude, start in self._phase_errors:
            error += amplitude * math.sin(order * phase + start)
        step = round((self.levels_dbm.max - signal.level_dbm) / _ATTENUATOR_STEP_DB)
        return cmath.rect(size, phase + cable + error) * self._steps[step]


class Drift:
    """A phase that wanders slowly, as with the room's temperature. Its clock is the count of readings."""

    def __init__(self, degrees_per_thousand: float, random: Random) -> None:
        rate = math.radians(degrees_per_thousand) / 1000 * math.sqrt(2 / len(_DRIFT_PERIODS))
        self._terms = [
            (rate * period / math.tau, math.tau / period, random.uniform(0, math.tau))
            for period in _DRIFT_PERIODS
        ]

    def radians(self, readings: int) -> float:
        return sum(
            size * (math.sin(speed * readings + start) - math.sin(start))
            for size, speed, start in self._terms
        )
