"""A whole load-pull bench in software, with the errors that real instruments have."""

import math
from collections.abc import Sequence
from dataclasses import replace
from random import Random
from typing import Any

from instrument.errors import BenchFault
from instrument.interface.bench import BenchInfo, Connection, Controls, Meter, Side, Signal, TunerInfo
from instrument.interface.effort import READING_S, Effort
from instrument.interface.limits import Range
from instrument.interface.simulation_options import SimulationOptions
from instrument.simulated.fixtures import fixture_half
from instrument.simulated.generators import REFERENCE_DBM, SOURCE_DBM, Generators
from instrument.simulated.hardware import Tuning, identity, tuner_frequencies
from instrument.simulated.meters import SimulatedMeters
from instrument.simulated.mount import as_mount
from instrument.simulated.receivers import FULL_SCALE_W, Bridge, TunedReceivers
from instrument.simulated.state import BenchState
from instrument.simulated.truth import Truth
from instrument.simulated.tuner import CONTROL_V, STUBS, TunerLike, tuners

_PARKED = (CONTROL_V.min,) * STUBS
_DRIFT_STEP = 50  # readings; drift in finer steps would only cost solves


class SimulatedBench(SimulatedMeters):
    """A `Bench`. It starts with the device connected, at the first frequency, with everything off.

    Its hardware depends on the band and the options alone. The seed drives noise, drift and
    the tuners' repeatability.
    """

    def __init__(
        self,
        device: Any,
        frequencies_hz: Sequence[float],
        options: SimulationOptions | None = None,
        seed: int = 0,
    ) -> None:
        self.frequencies_hz = band = tuple(map(float, frequencies_hz))
        self.options = options = options or SimulationOptions()
        self._random, unit = Random(f"seed {seed}"), Random(f"serial {options.serial}")
        self._readings, self.effort = 0, Effort()
        self._tuner_frequencies = tuner_frequencies(band)
        self._generators = Generators(band[0], options, unit, self._random)
        halves = [fixture_half(side, options, band) for side in Side]
        tunings = [Tuning(tuner, self.design_hz(band[0]), _PARKED) for tuner in tuners(options.diplexer)]
        self._state = BenchState(as_mount(device), halves, tunings, self._generators, options.wrong_standard)
        self._bridges = [Bridge(side, options, unit) for side in Side if options.receivers == "bridges"]
        self._receivers = [TunedReceivers(side, options, unit) for side in Side if not self._bridges]
        self.truth = Truth(self._state)
        self.info = BenchInfo(
            identity=identity(band, options),
            simulated=True,
            meters=frozenset(Meter)
            - {Meter.INPUT_POWER, Meter.WAVE_RECEIVERS if self._bridges else Meter.BRIDGES},
            tuners=(TunerInfo((CONTROL_V,) * STUBS),) * 2,
            frequency_hz=Range(min(1e5, min(band) / 100), max(110e9, 10 * max(band))),
            source_dbm=SOURCE_DBM,
            reference_dbm=REFERENCE_DBM,
            detector_full_scale_w=FULL_SCALE_W,
            phase_sign=(-1, -1),
            second_source=True,
        )

    @property
    def connection(self) -> Connection:
        return self._state.connection

    @property
    def frequency_hz(self) -> float:
        return self._generators.hertz

    def connect(self, connection: Connection) -> None:
        self.effort.connect()
        self._state.connect(connection)

    def set_frequency(self, hertz: float) -> None:
        if hertz not in self.info.frequency_hz:
            raise BenchFault(f"The generators cannot tune to {hertz:g} Hz.")
        if hertz == self._generators.hertz:
            return
        self._generators.tune(float(hertz))
        design_hz = self.design_hz(hertz)
        for side, tuning in zip(Side, self._state.tunings, strict=True):
            if tuning.design_hz != design_hz:
                self._state.tune(side, replace(tuning, design_hz=design_hz))
        self._state.changed()

    def set_current_limit(self, side: Side, amps: float) -> None:
        if not 0 < amps < math.inf:
            raise BenchFault(f"A supply cannot limit at {amps:g} A.")
        self._state.supplies[side].limit_a = float(amps)
        self._state.changed()

    def set_supply(self, side: Side, volts: float) -> None:
        if not math.isfinite(volts):
            raise BenchFault(f"A supply cannot give {volts:g} V.")
        self._state.supplies[side].volts = float(volts)
        self._state.changed()

    def switch_supply(self, side: Side, on: bool) -> None:
        self._state.supplies[side].on = on
        self._state.changed()

    def set_source(self, side: Side, signal: Signal | None) -> None:
        first, second = signal.tones if signal else (None, None)
        if side is Side.INPUT:
            self.set_second_source(second)
        elif second:
            raise BenchFault("Only the input has a second source.")
        if first != self._generators.sources[side]:
            self._generators.set_source(side, first)
            self._state.changed()

    def set_second_source(self, signal: Signal | None) -> None:
        """By itself, as an emulated generator is. The next setting of the input's source replaces it."""
        if signal != self._generators.second:
            self._generators.set_second(signal)
            self._state.changed()

    def set_reference(self, side: Side, signal: Signal | None) -> None:
        self._generators.set_reference(side, signal)

    def set_tuner(self, side: Side, controls: Controls) -> None:
        controls, tuning = tuple(map(float, controls)), self._state.tunings[side]
        if controls == tuning.controls:
            return
        if len(controls) != STUBS or not all(volts in CONTROL_V for volts in controls):
            raise BenchFault(f"A tuner takes {STUBS} voltages from 0 to {CONTROL_V.max:g} V, not {controls}.")
        self.effort.move(READING_S)
        spread = self.options.errors * self.options.tuner_repeatability / math.sqrt(2)
        slip = complex(self._random.gauss(0, spread), self._random.gauss(0, spread))
        self._state.tune(side, Tuning(tuning.tuner, tuning.design_hz, controls, slip))

    def remount(self, device: Any) -> None:
        """Put another device in the fixture."""
        self._state.device = as_mount(device)
        self._state.connect(self.connection)

    def let_receivers_saturate(self) -> None:
        for receivers in self._receivers:
            receivers.saturates = True

    def fit_adapter(self, delay_s: float) -> None:
        """The coaxial planes no longer mate, so a thru holds an adapter of this delay."""
        self._state.adapter_s = delay_s

    def fit_tuner(self, side: Side, tuner: TunerLike) -> None:
        """Put another kind of tuner in the place of the built-in one."""
        self._state.tune(side, replace(self._state.tunings[side], tuner=tuner))

    def source_is_on(self, side: Side) -> bool:
        return self._generators.sources[side] is not None

    def read_detector(self, side: Side, demodulated: bool = False) -> float:
        if not self._bridges:
            raise BenchFault("This bench has wave receivers, and no bridges.")
        self._tick()
        reference = self._generators.reference(side)
        return self._bridges[side].read(self._state.wave_state(), reference, demodulated, self._random)

    def read_waves(self, side: Side, offset_hz: float = 0.0) -> tuple[complex, complex]:
        if not self._receivers:
            raise BenchFault("This bench has bridges, and no wave receivers.")
        self._tick()
        return self._receivers[side].read(
            self._state.wave_state(), self._generators.hertz + offset_hz, self._random
        )

    def close(self) -> None:
        """There is nothing to release, and like real instruments these stay as they were left."""

    def design_hz(self, hertz: float) -> float:
        """What the tuners that serve this frequency are built for."""
        return min(self._tuner_frequencies, key=lambda design_hz: abs(math.log(hertz / design_hz)))

    def _tick(self) -> None:
        """Time passes with each reading of a detector or a receiver."""
        self._readings += 1
        self.effort.read()
        if self.options.errors and self._readings % _DRIFT_STEP == 0:
            self._generators.drift_to(self._readings)
            if self._generators.sources[Side.OUTPUT] is not None:
                self._state.changed()
