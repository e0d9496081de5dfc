"""The power meter, spectrum analyser, noise figure meter and the supplies' own meters."""

import math
from random import Random

from instrument.errors import MeasurementError, SolveError
from instrument.interface.bench import Side, Standard, SupplyReading, Tone
from instrument.interface.effort import POWER_READING_S, Effort
from instrument.interface.simulation_options import SimulationOptions
from instrument.rf.noise import chain_noise_factor
from instrument.simulated.state import BenchState

_POWER_FLOOR_W = 1e-10
_SPECTRUM_FLOOR_W = 1e-15
_STRAY_W = 1e-12  # of an oscillation, past a tuner that would stop all of it
_COUNTER_NOISE = 1e-9  # of the frequency
_CARRIER_CAPTURE = 1e-3  # how near its frequency a phase-noise reading finds the carrier
_SUPPLY_FLOOR_V, _SUPPLY_FLOOR_A = 10e-6, 20e-9
_VOLTMETER_SHARE = 0.05  # a supply reads its voltage this much more finely than its current


class SimulatedMeters:
    _state: BenchState
    _random: Random
    options: SimulationOptions
    effort: Effort

    def read_supply(self, side: Side) -> SupplyReading:
        self.effort.read()
        supply = self._state.supplies[side]
        volts, amps = 0.0, 0.0
        if supply.on:
            terminals, wave_state = self._state.solved()
            volts, amps = terminals[side], wave_state.amps[side]
        share = self.options.supply_noise / 100
        return SupplyReading(
            volts + self._noise(math.hypot(_VOLTMETER_SHARE * share * volts, _SUPPLY_FLOOR_V)),
            amps + self._noise(math.hypot(share * amps, _SUPPLY_FLOOR_A)),
            supply.on,
            limited=volts != supply.output_v or abs(amps) > supply.limit_a,
        )

    def read_power(self) -> float:
        self.effort.read(POWER_READING_S)
        lines = self._state.wave_state().lines.values()
        if self._state.connection.standard is Standard.SENSOR:
            watts = sum(abs(line.steady[0]) ** 2 + abs(line.odd[0]) ** 2 / 2 for line in lines)
        else:
            watts = sum(line.output_w for line in lines)
        return watts * 10 ** (self._noise(self.options.power_meter_noise) / 10) + self._noise(_POWER_FLOOR_W)

    def read_input_power(self) -> float:
        self.effort.read(POWER_READING_S)
        watts = sum(abs(stimulus.steady[0]) ** 2 for stimulus in self._state.generators.stimuli())
        return watts * 10 ** (self._noise(self.options.power_meter_noise) / 10) + self._noise(_POWER_FLOOR_W)

    def weakest_tone_dbm(self) -> float:
        return 10 * math.log10(_SPECTRUM_FLOOR_W) + 30

    def noise_gain_db(self) -> float | None:
        return None

    def read_spectrum(self, start_hz: float, stop_hz: float) -> Tone | None:
        self.effort.read()
        wave_state = self._state.solved()[1]
        tones = [(line.output_w, line.hertz) for line in wave_state.lines.values()]
        if wave_state.oscillation_hz is not None:
            tones.append((_STRAY_W, wave_state.oscillation_hz))
        watts, hertz = max((tone for tone in tones if start_hz <= tone[1] <= stop_hz), default=(0.0, 0.0))
        if watts < _SPECTRUM_FLOOR_W:
            return None
        level_dbm = 10 * math.log10(watts) + 30 + self._noise(self.options.spectrum_noise)
        return Tone(hertz * (1 + self._noise(_COUNTER_NOISE)), level_dbm)

    def read_noise_figure(self) -> float:
        self.effort.read()
        state, hertz = self._state, self._state.generators.hertz
        if state.solved()[1].oscillation_hz is not None:
            raise SolveError("The device oscillates, so it has no noise figure.")
        before, s, after = (network.matrix() for network in state.chain())
        factor = chain_noise_factor(before, s, state.mount.noise(hertz, state.quiescent_volts()), after)
        return 10 * math.log10(factor) + self._noise(self.options.noise_meter_noise)

    def read_phase_noise(self, carrier_hz: float, offset_hz: float) -> float:
        self.effort.read()
        volts, wave_state = self._state.solved()
        found_hz = wave_state.oscillation_hz
        if found_hz is None or abs(found_hz - carrier_hz) > _CARRIER_CAPTURE * carrier_hz:
            raise MeasurementError(
                f"Nothing oscillates at {carrier_hz:g} Hz, so there is no phase noise to read."
            )
        level = self._state.mount.phase_noise(self._state.wave_state().surroundings, volts, offset_hz)
        return level + self._noise(self.options.spectrum_noise)

    def _noise(self, size: float) -> float:
        return self._random.gauss(0, size) if self.options.errors else 0.0
