"""The meters' readings, moved to the device's planes: gain, power, efficiency, noise and the rest."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace

from instrument.analyzer.apply_setting import LOWEST_HZ, BenchController, Rejection, oscillation
from instrument.analyzer.correction.deembedding import Waves
from instrument.analyzer.receivers.raw_waves import BOTH, QUICK, Averaging, Signals, only, send
from instrument.analyzer.rigs import meter_checks
from instrument.analyzer.rigs.drive_ramp import START_UNDER_DB, ramp
from instrument.analyzer.rigs.meter_checks import FLOOR_W, Disagreement
from instrument.analyzer.sparameters import extraction, schedules
from instrument.analyzer.sparameters.probes import Prober
from instrument.analyzer.state import State
from instrument.common.arrays import Reals
from instrument.common.units import Z0, db, dbm, from_db, from_dbm
from instrument.errors import InputError, LimitExceeded, MeasurementError
from instrument.interface.bench import Meter, Side, Signal, Tone
from instrument.interface.limits import LIMITED_FIGURES
from instrument.interface.readings import NEAR_LIMIT, Bias, Reading, Setting, efficiencies
from instrument.rf import twoport

Feed = Callable[[Bias], Reals]
Figures = dict[str, float]

_SMALL_SIGNAL_BACK_OFF_DB = 25.0
_CLEAR_METER_DBM = -40.0  # well above a power sensor's own noise
_SPUR_DBC = -40.0
_ANALYSER_SHORTFALL_DB = 0.5
_CLEAR_INPUT_W, _CLEAR_WAVE = 1e-7, 0.05
_MOVES_THE_CURRENT = 0.05  # an output of this share of the DC power
_MOST_LEVEL_STEPS, _MOST_LEVEL_STEP_DB, _LEVEL_TOLERANCE_DB = 14, 6.0, 0.03
_SAME_CURRENT = 0.9  # a setting that is read again draws this share at least, or the ammeter is doubted
_MOST_LOOP_GAIN = 0.98
_OVER_THE_FLOOR_DB = 3.0  # of the source's levels, where a ramp starts at the lowest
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
        self._last_setting: Setting | None = None
        self._amps: dict[Setting, float] = {}  # the output's, when each setting was last read

    def ramped(self, state: State, wanted: Collection[str]) -> Reading:
        """The amplifier's reading at its drive, or at the most that stays inside the limits."""
        setting, limits = state.setting, self._guard.limits
        most = {key: value for name, key in LIMITED_FIGURES.items() if (value := getattr(limits, name))}

        def at(drive_dbm: float) -> State:
            lower = replace(state, setting=replace(setting, drive_dbm=drive_dbm))
            return lower if state.computed[Side.INPUT] is None else self.with_computed_source(lower)

        def shares(figures: Figures) -> Figures:
            return {name: figures[key] / most[key] for name, key in LIMITED_FIGURES.items() if key in most}

        assert setting.drive_dbm is not None
        reached_dbm, limit = setting.drive_dbm, None
        if setting.ramped and (bias := state.bias) and most:
            lowest_dbm = self._guard.info.source_dbm.min + _OVER_THE_FLOOR_DB - state.drive(0.0).level_dbm
            if (start_dbm := max(setting.drive_dbm - START_UNDER_DB, lowest_dbm)) < setting.drive_dbm:
                volts, amps = abs(bias.output_voltage_v), bias.quiescent_current_a
                resting = zip(
                    LIMITED_FIGURES.values(), (amps, bias.input_current_a, volts * amps, volts), strict=True
                )
                self._controller.require_quiet(state)
                reached_dbm, limit = ramp(
                    lambda drive_dbm: shares(self._stress(at(drive_dbm))),
                    shares(dict(resting)),
                    start_dbm,
                    setting.drive_dbm,
                )
                self._guard.rf_off()
        reading = replace(self.amplifier(at(reached_dbm), wanted), setting=setting)
        if limit is None:
            return reading
        detail = f"The drive was held at {reached_dbm:.1f} dBm, since more might break limits.{limit}."
        return replace(reading, rejected=NEAR_LIMIT, detail=detail)

    def _stress(self, state: State) -> Figures:
        """The figures that have limits, from few readings. All the drive is taken to enter the device."""
        guard, drive_dbm = self._guard, state.setting.drive_dbm
        figures: Figures = {}
        assert drive_dbm is not None
        if self._feed:
            guard.rf_off()
        guard.set_source(Side.INPUT, drive := state.drive(drive_dbm))
        # Each time that RF comes on, the supplies are stiff until they have been made to sag.
        stiff = guard.check(rf_out_w=None) if self._feed else ()
        self._hold_feed(state)
        if state.point.meter_gain is None:
            waves, _ = self._waves(state, only(Side.INPUT, drive))
            output_w = float(abs(waves.b[1]) ** 2 * (1 - abs(state.load) ** 2))
        else:
            output_w = self._output_w(state, max(guard.read_power(), FLOOR_W))
        if self.add_supplies(figures, state, from_dbm(drive_dbm), output_w):
            guard.prove_ammeter()
        for key, supply in zip(("input_current_a", "output_current_a"), stiff, strict=False):
            figures[key] = max(figures[key], abs(supply.amps))
        return figures

    def amplifier(self, state: State, wanted: Collection[str]) -> Reading:
        guard, drive_dbm = self._guard, state.setting.drive_dbm
        assert drive_dbm is not None
        self._controller.require_quiet(state)
        chain_db = guard.read_noise_figure() if "noise_figure_db" in wanted else None
        guard.set_source(Side.INPUT, drive := state.drive(drive_dbm))
        self._hold_feed(state)
        try:
            gain_db, gamma_in, transmission, figures = self._driven(state, drive_dbm, wanted)
        except Disagreement:  # once may be a glitch
            gain_db, gamma_in, transmission, figures = self._driven(state, drive_dbm, wanted)
        figures = {
            "drive_dbm": drive_dbm,
            "gain_db": gain_db,
            "output_power_dbm": drive_dbm + gain_db,
        } | figures
        taken_w, output_w, gamma_out = from_dbm(drive_dbm), from_dbm(drive_dbm + gain_db), None
        if gamma_in is not None:
            figures["input_return_loss_db"] = return_loss_db(gamma_in, state.source)
            taken_w *= 1 - from_db(-figures["input_return_loss_db"])
        if self.add_supplies(figures, state, taken_w, output_w) and state.setting != self._last_setting:
            guard.prove_ammeter()
            self._drive_again(state, drive)
        self._last_setting = state.setting
        if "output_return_loss_db" in wanted and guard.info.vector:
            if guard.info.two_signals:
                gamma_out = Prober(guard, state, drive).output_reflection(output_w)
            else:
                gamma_out = complex(twoport.gamma_out(extraction.nominal_s(guard, state), state.source))
                self._drive_again(state, drive)
            figures["output_return_loss_db"] = return_loss_db(gamma_out, state.load)
        if "compression_db" in wanted:
            figures["compression_db"] = self._small_signal_gain_db(state, output_w) - gain_db
            self._drive_again(state, drive)
        if chain_db is not None:
            small_db = gain_db + figures.get("compression_db", 0.0)
            self._check_noise_gain(state, small_db, output_w)
            figures |= self._noise_figure(state, chain_db, small_db)
        return replace(
            state.reading,
            figures=figures,
            input_reflection=gamma_in,
            transmission=transmission,
            output_reflection=gamma_out,
        )

    def with_computed_source(self, state: State) -> State:
        """The state whose real source sends the device the wave that the computed one would.

        That wave is a1 = g/(1 − Γs·Γin), and Γin moves with it. So the level rises from the least that
        a1 could be, by secant steps.
        """
        drive_dbm, size = state.setting.drive_dbm, abs(state.source)
        assert drive_dbm is not None
        self._guard.rf_off()
        self._controller.require_quiet(state)
        offset_db, slope, last = float(db((1 - size) / (1 + size))), 1.0, None
        offset_db = max(offset_db, self._guard.info.source_dbm.min + 0.1 - state.drive(drive_dbm).level_dbm)
        for _ in range(_MOST_LEVEL_STEPS):
            state = replace(state, drive_offset_db=offset_db)
            self._guard.set_source(Side.INPUT, drive := state.drive(drive_dbm))
            if not self._hold_feed(state) and state.bias is not None:
                self._guard.check(rf_out_w=None)
            waves, _ = self._waves(state, only(Side.INPUT, drive))
            if abs(state.source * waves.b[0] / waves.a[0]) > _MOST_LOOP_GAIN:
                raise Rejection("oscillation", "With that source, the input would reflect all that it loses.")
            miss_db = drive_dbm - float(dbm(_available_w(waves, state.source)))
            if abs(miss_db) < _LEVEL_TOLERANCE_DB:
                break
            if last is not None and abs(offset_db - last[0]) > 0.2:
                slope = min(max((last[1] - miss_db) / (offset_db - last[0]), 0.4), 4.0)
            last, offset_db = (offset_db, miss_db), offset_db + min(miss_db / slope, _MOST_LEVEL_STEP_DB)
            self._check_drive(state, drive_dbm, waves)
        self._guard.rf_off()
        if abs(miss_db) > 10 * _LEVEL_TOLERANCE_DB:
            raise Rejection(
                "drive", "No level of the source gives the wave that this source and drive would."
            )
        return state

    def _driven(
        self, state: State, drive_dbm: float, wanted: Collection[str]
    ) -> tuple[float, complex | None, complex | None, Figures]:
        """The gain, Γin, b2/a1 and any harmonics, once the meters have been held against each other."""
        guard, meters, far = self._guard, self._guard.info.meters, state.arms[Side.OUTPUT]
        hertz, drive_w = state.setting.frequency_hz, from_dbm(drive_dbm)
        meter_w = None if state.point.meter_gain is None else max(guard.read_power(), FLOOR_W)
        if not guard.info.vector:
            assert meter_w is not None
            meter_w, figures = self._fundamental(state, hertz, meter_w, wanted)
            if (monitor := state.point.input_meter_gain) and drive_w > _CLEAR_INPUT_W:
                read_w = guard.read_input_power() / monitor * state.arms[Side.INPUT].efficiency
                meter_checks.drive(state, read_w, drive_w, 0.0, "input power meter")
                drive_w = read_w
            meter_checks.lone_output(state, output_w := self._output_w(state, meter_w), drive_w)
            return float(db(output_w / drive_w)), None, None, figures
        waves, noise = self._waves(state, only(Side.INPUT, state.drive(drive_dbm)))
        self._check_drive(state, drive_dbm, waves)
        if not state.point.setup.bridges and noise < _CLEAR_WAVE:
            meter_checks.load(state, complex(waves.a[1] / waves.b[1]), noise)
        output_w = waves_w = float(abs(waves.b[1]) ** 2 * (1 - abs(far.reflection) ** 2))
        outer_w = waves_w * far.efficiency if meter_w is None else meter_w
        if meter_w is not None and Meter.SPECTRUM in meters:  # first, or the analyser would take the blame
            meter_checks.output(state, self._output_w(state, meter_w), waves_w, noise, False)
        outer_w, figures = self._fundamental(state, hertz, outer_w, wanted)
        if meter_w is not None:
            meter_checks.output(
                state, self._output_w(state, outer_w), waves_w, noise, Meter.SPECTRUM in meters
            )
            # Tuned receivers leave the harmonics out, which a power meter cannot without an analyser.
            if Meter.SPECTRUM in meters or state.point.setup.bridges:
                output_w = self._output_w(state, outer_w)
        if state.computed[Side.INPUT] is not None:
            drive_w = _available_w(waves, state.source)
        gamma_in, transmission = complex(waves.b[0] / waves.a[0]), complex(waves.b[1] / waves.a[0])
        if transmission:  # the meter reads a size more finely than a bridge does
            size = math.sqrt(output_w / drive_w / (1 - abs(state.source) ** 2) / (1 - abs(state.load) ** 2))
            transmission *= size * abs(1 - gamma_in * state.source) / abs(transmission)
        return float(db(max(output_w, FLOOR_W * 1e-6) / drive_w)), gamma_in, transmission, figures

    def _check_drive(self, state: State, drive_dbm: float, waves: Waves) -> None:
        if not state.point.setup.bridges:  # a bridge takes its source's wave on trust
            read_w = _available_w(waves, state.arms[Side.INPUT].reflection)
            noise = state.point.setup.noises[Side.INPUT].noise * math.sqrt(
                abs(waves.a[0]) ** 2 / max(read_w, FLOOR_W)
            )
            meter_checks.drive(
                state, read_w, from_dbm(drive_dbm + state.drive_offset_db), noise, "input's receiver"
            )

    def _check_noise_gain(self, state: State, gain_db: float, output_w: float) -> None:
        """The gain in hand may be a compressed one, so a doubt is settled at a weaker drive."""
        if (meter_db := self._guard.noise_gain_db()) is not None:
            meter_db -= float(db(state.arms[Side.INPUT].efficiency * state.arms[Side.OUTPUT].efficiency))
            if abs(meter_db - gain_db) > meter_checks.NOISE_GAIN_DB:
                meter_checks.noise_gain(meter_db, self._small_signal_gain_db(state, output_w))

    def _drive_again(self, state: State, drive: Signal) -> None:
        send(self._guard, only(Side.INPUT, drive))
        self._hold_feed(state)

    def oscillator(self, state: State, wanted: Collection[str]) -> Reading:
        guard, tone = self._guard, self._tone()
        figures: Figures = {}
        if tone and self._hold_feed(state):
            tone = self._tone()
        if tone is None:
            if Meter.POWER in guard.info.meters:
                meter_checks.carrier(None, guard.read_power(), guard.weakest_tone_dbm())
            self.add_supplies(figures, state, 0.0, 0.0)
            return replace(state.reading, figures=figures)
        hertz = tone.frequency_hz
        figures["frequency_hz"] = hertz
        if abs(hertz / state.setting.frequency_hz - 1) > _NEAR_THE_MAP:
            if state.bias is not None:
                guard.check(rf_out_w=from_dbm(tone.level_dbm))
            return replace(state.reading, figures=figures, oscillation_hz=hertz)
        meter_w = from_dbm(tone.level_dbm) if state.point.meter_gain is None else guard.read_power()
        if meter_w < from_dbm(tone.level_dbm) / 2:
            meter_checks.output(state, meter_w, from_dbm(tone.level_dbm), 0.05, True)
        meter_w, harmonics_dbc = self._fundamental(state, hertz, max(meter_w, FLOOR_W), wanted, tone)
        output_w = self._output_w(state, meter_w)
        figures |= {"output_power_dbm": float(dbm(output_w))} | harmonics_dbc
        self.add_supplies(figures, state, 0.0, output_w)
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
            lower = self._controller.strongest_tone(LOWEST_HZ, 0.6 * tone.frequency_hz)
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
        self, state: State, hertz: float, watts: float, wanted: Collection[str], own: Tone | None = None
    ) -> tuple[float, Figures]:
        """The power meter's `watts` less the strongest harmonic, and that harmonic's level if wanted.

        `own` is an oscillator's tone. Beside an amplifier's, any tone but a harmonic is an oscillation.
        """
        guard, look = self._guard, self._controller.strongest_tone
        if Meter.SPECTRUM not in guard.info.meters:
            return watts, {}
        carrier = own or guard.read_spectrum(0.99 * hertz, 1.01 * hertz)
        weakest_dbm, above = guard.weakest_tone_dbm(), look(1.1 * hertz, 5.5 * hertz)
        # With no harmonic in sight, it may still lie just under what the analyser can show.
        harmonic_dbm = above.level_dbm if above else guard.weakest_tone_dbm()
        spurs = () if own else (above, look(LOWEST_HZ, 0.9 * hertz))
        for tone in filter(None, spurs):
            # An analyser that misses the carrier is not believed.
            if (
                carrier
                and tone.level_dbm > dbm(watts) + _SPUR_DBC
                and not _is_harmonic(tone.frequency_hz, hertz)
            ):
                raise oscillation(tone)
        less_w = min(from_dbm(harmonic_dbm), 0.9 * watts) if above else 0.0
        if not carrier or less_w < watts / 4:  # else several harmonics share in the meter's reading
            meter_checks.carrier(carrier, watts - less_w, weakest_dbm)
        carrier_dbm = float(dbm(watts - less_w))
        if carrier and carrier.level_dbm < carrier_dbm - _ANALYSER_SHORTFALL_DB:
            carrier_dbm = carrier.level_dbm  # it reads its harmonics as low
        return watts - less_w, {
            "harmonics_dbc": harmonic_dbm - carrier_dbm
        } if "harmonics_dbc" in wanted else {}

    def _output_w(self, state: State, meter_w: float) -> float:
        return meter_w / (state.point.meter_gain or 1.0) / state.arms[Side.OUTPUT].efficiency

    def _waves(self, state: State, signals: Signals) -> tuple[Waves, float]:
        """One quick capture, or more of the input where the drive is weak. With b2's relative noise."""
        receivers = state.point.setup.receivers(self._guard)
        capture = receivers.read(signals, BOTH, QUICK)
        waves = state.deembedder.waves(capture)
        if not abs(waves.a[0]):
            raise MeasurementError("The input side reads no wave toward the device: its receiver is deaf.")
        noise = state.wave_noise(Side.INPUT, capture) / abs(waves.a[0])
        if noise > _ENOUGH_NOISE:
            averaging = Averaging(3, min(math.ceil((noise / _ENOUGH_NOISE) ** 2), _MOST_REPEATS))
            again = receivers.read(signals, (Side.INPUT,), averaging)
            if state.point.setup.bridges:
                again = replace(again, backward=(again.backward[0], capture.backward[1]))
            waves = state.deembedder.waves(again)
        self._controller.references_off()
        return waves, state.wave_noise(Side.OUTPUT, capture) / max(abs(waves.b[1]), 1e-30)

    def _small_signal_gain_db(self, state: State, output_w: float) -> float:
        guard, drive_dbm = self._guard, state.setting.drive_dbm
        assert drive_dbm is not None
        meter_w = output_w * (state.point.meter_gain or 1.0) * state.arms[Side.OUTPUT].efficiency
        spare = state.drive(drive_dbm).level_dbm - guard.info.source_dbm.min - 1
        level = drive_dbm - max(
            min(_SMALL_SIGNAL_BACK_OFF_DB, float(dbm(meter_w)) - _CLEAR_METER_DBM, spare), 0.0
        )
        guard.rf_off()
        guard.set_source(Side.INPUT, drive := state.drive(level))
        if state.point.meter_gain is None or (guard.info.vector and not guard.info.two_signals):
            return self._driven(state, level, ())[0]
        if state.computed[Side.INPUT] is not None:
            level = float(dbm(_available_w(self._waves(state, only(Side.INPUT, drive))[0], state.source)))
        return float(dbm(self._output_w(state, max(guard.read_power(), FLOOR_W)))) - level

    def add_supplies(self, figures: Figures, state: State, input_w: float, output_w: float) -> bool:
        """Reads the supplies, and has the guard hold everything to the device's limits.

        Tells whether the ammeter must prove itself: the drive should have moved it, and has not.
        """
        plan = self._guard.plan
        if state.bias is None or plan is None:
            return False
        load = state.load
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
        dc_w = max(feed.volts * feed.amps + output.volts * output.amps, FLOOR_W)
        meter_checks.efficiency(output_w, input_w, dc_w)
        drive_w = from_dbm(figures["drive_dbm"]) if "drive_dbm" in figures else 0.0
        figures |= {
            **efficiencies(drive_w, output_w, dc_w),
            "output_current_a": abs(output.amps),
            "input_current_a": abs(feed.amps),
            "dissipation_w": dc_w - feed.amps**2 * plan.input_feed_ohm + input_w - output_w,
        }
        doubted = self._guard.ammeter_repeats and output_w > _MOVES_THE_CURRENT * dc_w
        before_a, self._amps[state.setting] = self._amps.get(state.setting, 0.0), abs(output.amps)
        if doubted or abs(output.amps) < _SAME_CURRENT * before_a:
            self._guard.prove_ammeter_range()
        return doubted


def _available_w(waves: Waves, source: complex) -> float:
    """What a source of this reflection must have available, for these waves at the device's input."""
    return float(abs(waves.a[0] - source * waves.b[0]) ** 2 / (1 - abs(source) ** 2))


def _is_harmonic(hertz: float, fundamental_hz: float) -> bool:
    order = hertz / fundamental_hz
    return order > 1.5 and abs(order - round(order)) < 1e-3
