"""The power meter, spectrum analyser, noise figure meter and the supplies' own meters."""

import math
from random import Random

from instrument.common.units import from_db, from_dbm
from instrument.errors import MeasurementError, SolveError
from instrument.interface.bench import Side, Standard, SupplyReading, Tone
from instrument.interface.effort import POWER_READING_S, Effort
from instrument.interface.simulation_options import SimulationOptions
from instrument.rf.noise import chain_noise_factor
from instrument.simulated.state import BenchState
from instrument.simulated.wave_state import WaveState, third_order_products

_POWER_FLOOR_W = 1e-10
_SPECTRUM_FLOOR_W = 1e-15
_USUAL_ATTENUATION_DB, _MIXER_DBM = 10.0, -13.0  # more is put in to keep the peak at the mixer this low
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
    _floor_w = _SPECTRUM_FLOOR_W  # of the last sweep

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
        return 10 * math.log10(self._floor_w) + 30

    def noise_gain_db(self) -> float | None:
        return None

    def read_level(self, hertz: float, span_hz: float, peak_dbm: float, more_db: float) -> float | None:
        more_db += max(peak_dbm - _MIXER_DBM - _USUAL_ATTENUATION_DB, 0.0)
        tone = self.read_spectrum(hertz - span_hz / 2, hertz + span_hz / 2, more_db)
        return tone.level_dbm if tone else None

    def read_spectrum(self, start_hz: float, stop_hz: float, more_db: float = 0.0) -> Tone | None:
        """`more_db` is attenuation beyond the usual. It lifts the floor, and the analyser's own intercept."""
        self.effort.read()
        wave_state, self._floor_w = self._state.solved()[1], _SPECTRUM_FLOOR_W * from_db(more_db)
        found = {key: (line.output_w, line.hertz) for key, line in wave_state.lines.items()}
        for hertz, wave in self._own_products(wave_state, more_db):
            there = wave_state.lines.get(round(hertz))
            found[round(hertz)] = abs(wave + (there.steady[-1] if there else 0)) ** 2, hertz
        tones = list(found.values())
        if wave_state.oscillation_hz is not None:
            tones.append((_STRAY_W, wave_state.oscillation_hz))
        watts, hertz = max((tone for tone in tones if start_hz <= tone[1] <= stop_hz), default=(0.0, 0.0))
        if watts < self._floor_w:
            return None
        level_dbm = 10 * math.log10(watts) + 30 + self._noise(self.options.spectrum_noise)
        return Tone(hertz * (1 + self._noise(_COUNTER_NOISE)), level_dbm)

    def _own_products(self, wave_state: WaveState, more_db: float) -> list[tuple[float, complex]]:
        if not self.options.errors or self._state.generators.second is None or len(wave_state.lines) < 2:
            return []
        one, other = sorted(wave_state.lines.values(), key=lambda line: line.output_w)[-2:]
        intercept_w = from_dbm(self.options.analyser_intercept + _USUAL_ATTENUATION_DB + more_db)
        return third_order_products((one.hertz, one.steady[-1]), (other.hertz, other.steady[-1]), intercept_w)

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
