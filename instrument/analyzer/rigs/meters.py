"""The meters' readings, moved to the device's planes: gain, power, efficiency, noise and the rest."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace

from instrument.analyzer.apply_setting import LOWEST_HZ, BenchController, Rejection, oscillation
from instrument.analyzer.correction.deembedding import Waves
from instrument.analyzer.receivers.raw_waves import BOTH, QUICK, Averaging, Signals, only
from instrument.analyzer.sparameters import schedules
from instrument.analyzer.sparameters.probes import Prober
from instrument.analyzer.state import State
from instrument.common.arrays import Reals
from instrument.common.units import Z0, db, dbm, from_db, from_dbm
from instrument.errors import InputError, LimitExceeded, MeasurementError
from instrument.interface.bench import Meter, Side, Tone
from instrument.interface.readings import Bias, Reading, efficiencies

Feed = Callable[[Bias], Reals]
Figures = dict[str, float]

_SMALL_SIGNAL_BACK_OFF_DB = 25.0
_CLEAR_METER_DBM = -40.0  # well above a power sensor's own noise
_METER_FLOOR_W = 1e-12
_SPUR_DBC = -40.0
_NO_HARMONICS_DBC = -120.0
_NEAR_THE_MAP = 0.15  # of the frequency: a tuner's loss holds this far off, though its reflection does not
# Only the fundamental is read. Harmonics are taken to add this share once it swings the whole supply.
_HARMONIC_SWING = 0.3
_ENOUGH_NOISE = 0.006  # of the input's reflection
_MOST_REPEATS = 8
_SLIGHT_NOISE, _MOST_NOISE = 0.015, 0.3  # the output side's share of a noise reading
_LIMITED = {
    "output_current": "output_current_a",
    "input_current": "input_current_a",
    "dissipation": "dissipation_w",
}


def return_loss_db(port: complex, termination: complex) -> float:
    """What a lossless network that presents `termination` would show at its connector."""
    return -float(db(abs((port - termination.conjugate()) / (1 - port * termination)) ** 2))


class Meters:
    """A reading with no noise figure leaves the device running, for whatever is to be measured next."""

    def __init__(
        self, controller: BenchController, feed: Feed | None, phase_noise_offset_hz: float | None
    ) -> None:
        self._controller, self._guard = controller, controller.guard
        self._feed, self._phase_noise_offset_hz = feed, phase_noise_offset_hz

    def amplifier(self, state: State, wanted: Collection[str]) -> Reading:
        guard, drive_dbm, (near, far) = self._guard, state.setting.drive_dbm, state.arms
        assert drive_dbm is not None
        self._controller.require_quiet(state)
        chain_db = guard.read_noise_figure() if "noise_figure_db" in wanted else None
        guard.set_source(Side.INPUT, drive := state.drive(drive_dbm))
        self._hold_feed(state)
        meter_w, harmonics_dbc = self._fundamental(state, state.setting.frequency_hz, wanted)
        waves = self._waves(state, only(Side.INPUT, drive))
        output_w, drive_w = self._output_w(state, meter_w, waves), from_dbm(drive_dbm)
        gamma_in = complex(waves.b[0] / waves.a[0])
        gain_db, return_loss = float(db(output_w / drive_w)), return_loss_db(gamma_in, near.reflection)
        figures = {"drive_dbm": drive_dbm, "gain_db": gain_db, "output_power_dbm": drive_dbm + gain_db}
        figures |= {"input_return_loss_db": return_loss} | harmonics_dbc
        self._add_supplies(figures, state, drive_w * (1 - from_db(-return_loss)), output_w)
        gamma_out = None
        if "output_return_loss_db" in wanted:
            gamma_out = Prober(guard, state, drive).output_reflection(output_w)
            figures["output_return_loss_db"] = return_loss_db(gamma_out, far.reflection)
        if "compression_db" in wanted and meter_w is not None:
            figures["compression_db"] = self._small_signal_gain_db(state, meter_w) - gain_db
            guard.set_source(Side.INPUT, drive)
            self._hold_feed(state)
        if chain_db is not None:
            figures |= self._noise_figure(state, chain_db, gain_db + figures.get("compression_db", 0.0))
        transmission = complex(waves.b[1] / waves.a[0])
        if transmission:  # the meter reads a size more finely than a bridge does
            size = math.sqrt(
                from_db(gain_db) / (1 - abs(near.reflection) ** 2) / (1 - abs(far.reflection) ** 2)
            )
            transmission *= size * abs(1 - gamma_in * near.reflection) / abs(transmission)
        return replace(
            state.reading,
            figures=figures,
            input_reflection=gamma_in,
            transmission=transmission,
            output_reflection=gamma_out,
        )

    def oscillator(self, state: State, wanted: Collection[str]) -> Reading:
        guard, tone = self._guard, self._tone()
        figures: Figures = {}
        if tone and self._hold_feed(state):
            tone = self._tone()
        if tone is None:
            self._add_supplies(figures, state, 0.0, 0.0)
            return replace(state.reading, figures=figures)
        hertz = tone.frequency_hz
        figures["frequency_hz"] = hertz
        if abs(hertz / state.setting.frequency_hz - 1) > _NEAR_THE_MAP:
            if state.bias is not None:
                guard.check(rf_out_w=from_dbm(tone.level_dbm))
            return replace(state.reading, figures=figures, oscillation_hz=hertz)
        meter_w, harmonics_dbc = self._fundamental(state, hertz, wanted, spurs=False)
        output_w = self._output_w(state, from_dbm(tone.level_dbm) if meter_w is None else meter_w)
        figures |= {"output_power_dbm": float(dbm(output_w))} | harmonics_dbc
        self._add_supplies(figures, state, 0.0, output_w)
        if "phase_noise_dbc_hz" in wanted:
            if self._phase_noise_offset_hz is None:
                raise InputError("Phase noise needs an offset.", place="spec.phase_noise")
            figures["phase_noise_dbc_hz"] = guard.read_phase_noise(hertz, self._phase_noise_offset_hz)
        return replace(state.reading, figures=figures, oscillation_hz=hertz)

    def _noise_figure(self, state: State, chain_db: float, gain_db: float) -> Figures:
        """Friis, backward. Nothing where the output side's own noise is too much of the reading."""
        near, far = state.arms
        whole, gain = from_db(chain_db) * near.efficiency, from_db(gain_db) * far.efficiency
        output = far.reflection.conjugate() / 2
        if (1 - far.efficiency) / gain > _SLIGHT_NOISE * whole:
            self._guard.rf_off()
            gain, output = schedules.small_gain_and_output(self._guard, state)
            gain *= far.efficiency
        after = far.noise(output) / gain
        return {"noise_figure_db": float(db(whole - after))} if after < _MOST_NOISE * whole else {}

    def _tone(self) -> Tone | None:
        """The fundamental, though the output side may let a harmonic through more easily."""
        tone = self._controller.strongest_tone()
        if tone and tone.frequency_hz > 2 * LOWEST_HZ:
            lower = self._guard.read_spectrum(LOWEST_HZ, 0.6 * tone.frequency_hz)
            if lower and _is_harmonic(tone.frequency_hz, lower.frequency_hz):
                return lower
        return tone

    def _hold_feed(self, state: State) -> bool:
        if self._feed is None or state.bias is None:
            return False
        try:
            ohms = self._feed(state.bias)
        except InputError as error:
            raise Rejection("bias", error.cause) from None
        self._guard.hold_feed(ohms)
        return True

    def _fundamental(
        self, state: State, hertz: float, wanted: Collection[str], spurs: bool = True
    ) -> tuple[float | None, Figures]:
        """The power meter's watts less the strongest harmonic, and that harmonic's level if wanted."""
        guard = self._guard
        if state.point.meter_gain is None:
            return None, {}
        watts = max(guard.read_power(), _METER_FLOOR_W)
        if Meter.SPECTRUM not in guard.info.meters or (state.bias is None and "harmonics_dbc" not in wanted):
            return watts, {}
        above = guard.read_spectrum(1.1 * hertz, 5.5 * hertz)
        for tone in (above, guard.read_spectrum(LOWEST_HZ, 0.9 * hertz)) if spurs else ():
            if (
                tone
                and tone.level_dbm > dbm(watts) + _SPUR_DBC
                and not _is_harmonic(tone.frequency_hz, hertz)
            ):
                raise oscillation(tone)
        watts -= min(from_dbm(above.level_dbm), 0.9 * watts) if above else 0.0
        level = float(above.level_dbm - dbm(watts)) if above else _NO_HARMONICS_DBC
        return watts, {"harmonics_dbc": level} if "harmonics_dbc" in wanted else {}

    def _output_w(self, state: State, meter_w: float | None, waves: Waves | None = None) -> float:
        far = state.arms[Side.OUTPUT]
        if meter_w is None and waves is not None:
            return float(abs(waves.b[1]) ** 2 * (1 - abs(far.reflection) ** 2))
        assert meter_w is not None
        return meter_w / (state.point.meter_gain or 1.0) / far.efficiency

    def _waves(self, state: State, signals: Signals) -> Waves:
        """One quick capture, or more readings of the input where the drive is weak."""
        receivers = state.point.setup.receivers(self._guard)
        capture = receivers.read(signals, BOTH, QUICK)
        waves = state.deembedder.waves(capture)
        if not abs(waves.a[0]):
            raise MeasurementError("The input side reads no wave toward the device.")
        noise = state.wave_noise(Side.INPUT, capture) / abs(waves.a[0])
        if noise > _ENOUGH_NOISE:
            averaging = Averaging(3, min(math.ceil((noise / _ENOUGH_NOISE) ** 2), _MOST_REPEATS))
            again = receivers.read(signals, (Side.INPUT,), averaging)
            if state.point.setup.bridges:
                again = replace(again, backward=(again.backward[0], capture.backward[1]))
            waves = state.deembedder.waves(again)
        self._controller.references_off()
        return waves

    def _small_signal_gain_db(self, state: State, meter_w: float) -> float:
        assert state.setting.drive_dbm is not None
        room = float(dbm(meter_w)) - _CLEAR_METER_DBM
        spare = state.drive(state.setting.drive_dbm).level_dbm - self._guard.info.source_dbm.min - 1
        level = state.setting.drive_dbm - max(min(_SMALL_SIGNAL_BACK_OFF_DB, room, spare), 0.0)
        self._guard.rf_off()
        self._guard.set_source(Side.INPUT, state.drive(level))
        return float(dbm(self._output_w(state, max(self._guard.read_power(), _METER_FLOOR_W)))) - level

    def _add_supplies(self, figures: Figures, state: State, input_w: float, output_w: float) -> None:
        """Reads the supplies, and has the guard hold everything to the device's limits."""
        plan = self._guard.plan
        if state.bias is None or plan is None:
            return
        load = state.arms[Side.OUTPUT].reflection
        swing = math.sqrt(2 * Z0 * output_w / (1 - abs(load) ** 2)) * abs(1 + load)
        resting_v = abs(state.bias.output_voltage_v)
        peak_v = resting_v + swing * (1 + _HARMONIC_SWING * swing / max(resting_v, swing, 1e-9))
        figures["peak_output_voltage_v"] = peak_v
        try:
            feed, output = self._guard.check(input_w, output_w, peak_v)
        except LimitExceeded as error:
            rejection = Rejection(error.limit, str(error), figures.get("frequency_hz"))
            rejection.figures = figures
            if error.limit in _LIMITED and (most := getattr(self._guard.limits, error.limit)):
                figures[_LIMITED[error.limit]] = error.ratio * most
            raise rejection from None
        dc_w = max(feed.volts * feed.amps + output.volts * output.amps, _METER_FLOOR_W)
        drive_w = from_dbm(figures["drive_dbm"]) if "drive_dbm" in figures else 0.0
        figures |= {
            **efficiencies(drive_w, output_w, dc_w),
            "output_current_a": abs(output.amps),
            "input_current_a": abs(feed.amps),
            "dissipation_w": dc_w - feed.amps**2 * plan.input_feed_ohm + input_w - output_w,
        }


def _is_harmonic(hertz: float, fundamental_hz: float) -> bool:
    order = hertz / fundamental_hz
    return order > 1.5 and abs(order - round(order)) < 1e-3
