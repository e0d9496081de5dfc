"""The one gate to a bench. It refuses a setting that is not safe; it never clips one."""

import cmath
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from instrument.common.arrays import Reals
from instrument.errors import BenchFault, LimitExceeded, MeasurementError, Refused, SolveError, Stopped
from instrument.interface.bench import (
    Bench,
    Connection,
    Controls,
    Meter,
    Side,
    Signal,
    Standard,
    SupplyReading,
    Tone,
)
from instrument.interface.limits import BiasPlan, Limits, Range
from instrument.interface.readings import Bias, BiasRequest
from instrument.safety.bias_sequence import OneSupply, Pair, Supplies
from instrument.safety.shutdown import shut_down

T = TypeVar("T")
_READ_ATTEMPTS = 3


class Guard:
    """Checks every setting, counts and vets every reading, and backs off when a limit is broken.

    `plan` is None for a device that takes no bias. `stop` is asked before every setting.
    """

    def __init__(
        self,
        bench: Bench,
        limits: Limits | None = None,
        plan: BiasPlan | None = None,
        stop: Callable[[], bool] = lambda: False,
    ) -> None:
        self.info = bench.info
        self.limits = limits or Limits()
        self.plan = plan
        self.readings = self.connections = 0
        self.connection: Connection | None = None
        self.frequency_hz: float | None = None
        self._bench, self._stop = bench, stop
        self._supplies = self._new_supplies()
        self._sources: list[Signal | None] = [None, None]
        self._controls: list[Controls | None] = [None, None]
        self._last: dict[Meter, tuple[object, object]] = {}  # a reading, and the state that it was taken in
        self._known_off = False  # a killed run may have left the bench live

    @property
    def has_device(self) -> bool:
        return self.connection is not None and self.connection.standard is Standard.DEVICE

    @property
    def powered(self) -> bool:
        return self._supplies is not None and self._supplies.powered

    def controls(self, side: Side) -> Controls | None:
        return self._controls[side]

    def connect(self, connection: Connection) -> None:
        """Change what is in the bench. That leaves sources, references and bias off."""
        self._heed_stop()
        if connection != self.connection:
            self.shutdown()
            self.connection = None
            self._bench.connect(connection)
            self.connection, self.connections = connection, self.connections + 1

    def set_frequency(self, hertz: float) -> None:
        """A new frequency leaves the sources off."""
        self._admit(hertz, self.info.frequency_hz, "A frequency", "Hz")
        if hertz != self.frequency_hz:
            self.rf_off()
            self._bench.set_frequency(hertz)
            self.frequency_hz = hertz

    def set_source(self, side: Side, signal: Signal | None) -> None:
        if signal is not None:
            self._admit_signal(signal, self.info.source_dbm, "A source level")
            if signal.spacing_hz and not (side is Side.INPUT and self.info.second_source):
                raise Refused("Two tones need a second source at the input.")
            if side is Side.OUTPUT and signal.level_dbm > self.info.probe_max_dbm:
                raise Refused(f"The output's source gives {self.info.probe_max_dbm:g} dBm at most.")
            if self._sources[side.other] and not self.info.two_signals:
                raise Refused("This bench drives one port at a time.")
            if self.connection is None or self.frequency_hz is None:
                raise Refused("A source needs a connection and a frequency first.")
            if self.has_device and self._supplies and not self._supplies.biased:
                raise Refused("The device must have its bias before RF is applied.")
            self._known_off = False
        elif self._sources[side] is None:
            return
        self._sources[side] = signal or self._sources[side]  # counts as on until it is surely off
        self._bench.set_source(side, signal)
        self._sources[side] = signal
        if self._supplies and not any(self._sources):
            self._supplies.release_feed()

    def set_reference(self, side: Side, signal: Signal | None) -> None:
        if signal is not None:
            self._admit_signal(signal, self.info.reference_dbm, "A reference level")
            self._known_off = False
        self._bench.set_reference(side, signal)

    def set_tuner(self, side: Side, controls: Controls) -> None:
        """With the device in place, a move leaves the sources off: it may cross any load on its way."""
        tuner = self.info.tuners[side]
        if len(controls) != len(tuner.controls):
            raise Refused(f"The {side.name.lower()} tuner has {len(tuner.controls)} controls.")
        controls = tuple(float(value) for value in controls)
        for value, allowed in zip(controls, tuner.controls, strict=True):
            self._admit(value, allowed, "A tuner control", tuner.unit)
        if not controls:
            self._controls[side] = ()
        elif controls != self._controls[side]:
            if self.has_device:
                self.rf_off()
            self._controls[side] = None
            self._bench.set_tuner(side, controls)
            self._controls[side] = controls

    def rf_off(self) -> None:
        for side in (Side.OUTPUT, Side.INPUT):
            self.set_source(side, None)

    def holds_bias(self, request: BiasRequest) -> bool:
        return self._supplies is not None and self._supplies.holds(request)

    def apply_bias(self, request: BiasRequest) -> Bias:
        """Ramp to a bias with RF off. Asking again for the present one costs nothing."""
        self._heed_stop()
        supplies = self._device_supplies()
        self._admit_bias(request)
        self.rf_off()
        self._known_off = False
        with self._backing_off():
            return supplies.apply(request)

    def hold_feed(self, ohms: Reals) -> None:
        """With RF on, make the supplies sag as a feed of this 2×2 resistance would, until RF goes off."""
        with self._backing_off():
            self._device_supplies().hold_feed(ohms)

    def check(self, rf_in_w: float = 0.0, rf_out_w: float | None = 0.0, peak_v: float | None = None) -> Pair:
        """Read the supplies, and back off if they or the RF figures given break a limit.

        With `rf_out_w` None, dissipation is not judged.
        """
        with self._backing_off():
            pair = self._device_supplies().read(rf_in_w, rf_out_w)
            most = self.limits.peak_output_voltage
            if most is not None and peak_v is not None and abs(peak_v) > most:
                message = f"The output voltage peaked at {abs(peak_v):.3g} V; its limit is {most:.3g} V."
                raise LimitExceeded(message, "peak_output_voltage", abs(peak_v) / most)
            return pair

    @property
    def ammeter_repeats(self) -> bool:
        return self._supplies is not None and self._supplies.repeated

    def prove_ammeter(self) -> None:
        """Cut the device off for a moment, and see its current fall. That leaves RF off."""
        with self._backing_off():
            self.rf_off()
            self._device_supplies().prove_ammeter()

    def prove_ammeter_range(self) -> None:
        """The device keeps running, unless it draws more than the ammeter says."""
        with self._backing_off():
            self._device_supplies().prove_range()

    def back_off(self) -> None:
        """RF off and the device cut off, which also ends an oscillation. The bias must be applied again."""
        if self._supplies:
            self._supplies.cut_off()
        self.rf_off()

    def change_device(self) -> None:
        """Shut down, and forget the way to the old device's bias: another may conduct sooner."""
        self.shutdown()
        self._supplies = self._new_supplies()

    def shutdown(self) -> None:
        if self._known_off:
            return
        self._sources = [None, None]
        # A bench that another run left live may hold another device, which our off voltage could turn on.
        ours = self.powered
        if self._supplies:
            self._supplies.forget()
        shut_down(self._bench, self.plan if ours else None)
        self._known_off = True

    def read_supply(self, side: Side) -> SupplyReading:
        return self._read(
            Meter.SUPPLIES, lambda: self._bench.read_supply(side), lambda r: math.isfinite(r.volts + r.amps)
        )

    def read_detector(self, side: Side, demodulated: bool = False) -> float:
        """Infinite when overloaded, so that the analyzer can take another range."""
        return self._read(
            Meter.BRIDGES, lambda: self._bench.read_detector(side, demodulated), lambda p: not math.isnan(p)
        )

    def read_waves(self, side: Side, offset_hz: float = 0.0) -> tuple[complex, complex]:
        return self._read(
            Meter.WAVE_RECEIVERS,
            lambda: self._bench.read_waves(side, offset_hz),
            lambda waves: cmath.isfinite(sum(waves)),
        )

    def read_power(self) -> float:
        levels = [signal and round(signal.level_dbm, 1) for signal in self._sources]
        return self._read_live(Meter.POWER, self._bench.read_power, levels)

    def read_input_power(self) -> float:
        return self._read(Meter.INPUT_POWER, self._bench.read_input_power, math.isfinite)

    def weakest_tone_dbm(self) -> float:
        return self._bench.weakest_tone_dbm()

    def noise_gain_db(self) -> float | None:
        return self._bench.noise_gain_db()

    def read_spectrum(self, start_hz: float, stop_hz: float) -> Tone | None:
        return self._read(
            Meter.SPECTRUM,
            lambda: self._bench.read_spectrum(start_hz, stop_hz),
            lambda tone: tone is None or math.isfinite(tone.frequency_hz + tone.level_dbm),
        )

    def read_level(self, hertz: float, span_hz: float, peak_dbm: float, more_db: float) -> float | None:
        return self._read(
            Meter.SPECTRUM,
            lambda: self._bench.read_level(hertz, span_hz, peak_dbm, more_db),
            lambda level: level is None or math.isfinite(level),
        )

    def read_noise_figure(self) -> float:
        state = [round(value, 2) for value in self._controls[Side.INPUT] or ()]
        return self._read_live(Meter.NOISE, self._bench.read_noise_figure, state)

    def read_phase_noise(self, carrier_hz: float, offset_hz: float) -> float:
        return self._read(
            Meter.SPECTRUM, lambda: self._bench.read_phase_noise(carrier_hz, offset_hz), math.isfinite
        )

    @contextmanager
    def through(self, wrap: Callable[[Bench], Bench]) -> Iterator[None]:
        """For a while, reach the bench through a wrapper. Bias never goes that way."""
        bench, self._bench = self._bench, wrap(self._bench)
        try:
            yield
        finally:
            self._bench = bench

    def _new_supplies(self) -> Supplies | None:
        kind = OneSupply if self.plan and self.plan.one_supply else Supplies
        return kind(self._bench, self.limits, self.plan, self.read_supply) if self.plan else None

    def _read_live(self, meter: Meter, take: Callable[[], float], state: object) -> float:
        """A meter that repeats its last reading to the last digit, though `state` has changed, is stuck."""
        before, then = self._last.get(meter, (None, state))
        for _ in range(_READ_ATTEMPTS):
            reading = self._read(meter, take, math.isfinite)
            if reading != before or state == then or not reading:
                self._last[meter] = reading, state
                return reading
        raise MeasurementError(f"The {meter} is stuck: its reading does not change when its input does.")

    def _read(self, meter: Meter, take: Callable[[], T], valid: Callable[[T], bool]) -> T:
        if meter not in self.info.meters:
            raise Refused(f"This bench has no {meter}.")
        for _ in range(_READ_ATTEMPTS):
            self.readings += 1
            reading = take()
            if valid(reading):
                return reading
        raise MeasurementError(f"The {meter} gave no valid number in {_READ_ATTEMPTS} readings.")

    @contextmanager
    def _backing_off(self) -> Iterator[None]:
        try:
            yield
        except (LimitExceeded, Refused, SolveError):
            self.back_off()
            raise
        except BenchFault:
            self.shutdown()
            raise

    def _device_supplies(self) -> Supplies:
        if self._supplies is None:
            raise Refused("This device takes no bias.")
        if not self.has_device:
            raise Refused("Bias is applied only with the device in place.")
        return self._supplies

    def _heed_stop(self) -> None:
        if self._stop():
            raise Stopped("Stopped at the user's request.")

    def _admit(self, value: float, allowed: Range, what: str, unit: str) -> None:
        self._heed_stop()
        if value not in allowed:
            raise Refused(
                f"{what} of {value:.6g} {unit} is outside {allowed.min:g} to {allowed.max:g} {unit}."
            )

    def _admit_signal(self, signal: Signal, allowed: Range, what: str) -> None:
        self._admit(signal.level_dbm, allowed, what, "dBm")
        if not math.isfinite(signal.phase_deg + signal.offset_hz + signal.spacing_hz):
            raise Refused("A signal's phase and offset must be numbers.")

    def _admit_bias(self, request: BiasRequest) -> None:
        limits, volts, amps = self.limits, request.output_voltage_v, request.quiescent_current_a
        if (amps is None) == (request.input_voltage_v is None):
            raise Refused("A bias needs either a quiescent current or an input voltage.")
        if not math.isfinite(volts + (amps or 0.0) + (request.input_voltage_v or 0.0)):
            raise Refused("A bias must be made of numbers.")
        if self.plan is not None and self.plan.symmetric and volts / self.plan.off_voltage < 1:
            off = self.plan.off_voltage
            raise Refused(f"With its gate grounded, this FET cannot be held off at under {abs(off):.3g} V.")
        if limits.peak_output_voltage is not None:
            peak = limits.peak_output_voltage
            self._admit(volts, Range(-peak, peak), "An output voltage", "V")
        if request.input_voltage_v is not None and limits.input_voltage is not None:
            self._admit(request.input_voltage_v, limits.input_voltage, "An input voltage", "V")
        if amps is not None:
            if amps <= 0:
                raise Refused("A quiescent current must be above zero.")
            self._admit(amps, Range(0, limits.output_current or math.inf), "A quiescent current", "A")
            self._admit(abs(volts) * amps, Range(0, limits.dissipation or math.inf), "A dissipation", "W")
