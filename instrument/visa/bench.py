"""A Bench made of real instruments."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from instrument.common.units import dbm
from instrument.errors import BenchFault, MeasurementError
from instrument.interface.bench import (
    BenchInfo,
    Connection,
    Controls,
    Meter,
    Operator,
    Side,
    Signal,
    Standard,
    SupplyReading,
    Tone,
)
from instrument.interface.effort import Effort
from instrument.interface.limits import Range
from instrument.visa.config.wiring import (
    BenchFile,
    ManualTunerWiring,
    MotorTunerWiring,
    PolarTunerWiring,
    TunerWiring,
)
from instrument.visa.drivers.connections import Connections
from instrument.visa.drivers.demodulator import Demodulator
from instrument.visa.drivers.generator import Generator, NoSource, TwoToneSource
from instrument.visa.drivers.meters import DiodeDetector, PowerMeter, Receivers
from instrument.visa.drivers.noise import NoiseMeter, YFactor
from instrument.visa.drivers.spectrum import Analyser, Spectrum
from instrument.visa.drivers.supply import Grounded, Supply, confirm_live
from instrument.visa.drivers.tuner import ManualTuner, MotorTuner, PolarTuner, VoltageTuner
from instrument.visa.drivers.vna import CorrectedVna
from instrument.visa.info import bench_info
from instrument.visa.script import fill
from instrument.visa.transport.link import Link
from instrument.visa.transport.lock import BenchLock

T = TypeVar("T")
Tuner = VoltageTuner | MotorTuner | PolarTuner | ManualTuner


def open_bench(bench_file: BenchFile, operator: Operator) -> "VisaBench":
    """Take the bench's lock, identify every instrument and set it up, with RF off.

    Nothing is reset, and bias is left as it is found: only the guard knows the order to take it down in.
    """
    lock = BenchLock(bench_file.instruments.values())
    effort = Effort()
    links = {name: Link(instrument, effort) for name, instrument in bench_file.instruments.items()}
    try:
        for link in links.values():
            link.open()
        bench = VisaBench(bench_file, links, lock, operator, effort)
        bench.prepare()
        return bench
    except BaseException:
        for link in links.values():
            link.close()
        lock.release()
        raise


class VisaBench:
    """A reading counts only if the bench is still in the state that was set once it has been taken.

    Bias is polled after every reading. Sources and tuner supplies stay off once they trip, so for the
    many readings of waves they are polled only when the source that was read is changed.
    """

    def __init__(
        self, file: BenchFile, links: dict[str, Link], lock: BenchLock, operator: Operator, effort: Effort
    ) -> None:
        self._links, self._lock, self.effort = links, lock, effort
        if file.operator:
            operator = partial(_with_stand_in, operator, links[file.operator])
        self._info = bench_info(file, {name: link.identity for name, link in links.items()})
        self._frequency_hz: float | None = None
        vna = CorrectedVna(links[file.vna.instrument], file.vna) if file.vna else None
        self._sources: list[Generator | NoSource] = [
            Generator(links[one.instrument], one)
            if (one := wiring.source)
            else vna.ports[side]
            if vna
            else NoSource()
            for side, wiring in zip(Side, file.sides, strict=True)
        ]
        if (own := file.sides[Side.INPUT].source) and (second := file.second_source):
            joined = Generator(links[second.instrument], second)
            self._sources[Side.INPUT] = TwoToneSource(links[own.instrument], own, joined)
        bridges = [side.bridge for side in file.sides if side.bridge]
        self._references = [Generator(links[one.reference.instrument], one.reference) for one in bridges]
        self._generators = [*self._sources, *self._references]
        self._detectors = [DiodeDetector(links[one.detector.instrument], one.detector) for one in bridges]
        real = [one for one in self._generators if isinstance(one, Generator)]
        self._demodulators = [Demodulator(real, one.read) for one in self._detectors]
        self._supplies: list[Supply | Grounded] = []
        self._tuners: dict[Side, Tuner] = {}
        for side, wiring in zip(Side, file.sides, strict=True):
            name = f"the {side.name.lower()}"
            if wiring.supply:
                self._supplies.append(Supply(links[wiring.supply.instrument], wiring.supply, f"{name} bias"))
            elif Meter.SUPPLIES in file.meters:
                self._supplies.append(Grounded())
            if wiring.tuner:
                self._tuners[side] = _tuner(wiring.tuner, links, f"{name} tuner", operator, effort)
        self._polar = {side: one for side, one in self._tuners.items() if isinstance(one, PolarTuner)}
        self._control_supplies = [
            one
            for tuner in self._tuners.values()
            if isinstance(tuner, VoltageTuner)
            for one in tuner.supplies
        ]
        self._receivers = Receivers(links[waves.instrument], waves) if (waves := file.receivers) else vna
        self._power = PowerMeter(links[power.instrument], power) if (power := file.power) else None
        self._input_power = PowerMeter(links[at.instrument], at) if (at := file.input_power) else None
        self._noise_gain_db: float | None = None
        users = [one.instrument for one in (file.spectrum, file.noise) if one]
        self._analysers = {n: Analyser(links[n]) for n in users if links[n].instrument.profile.spectrum}
        self._spectrum = Spectrum(self._analysers[sa.instrument], sa) if (sa := file.spectrum) else None
        self._noise: NoiseMeter | YFactor | None = None
        if (noise := file.noise) and noise.receiver_noise_figure is None:
            self._noise = NoiseMeter(links[noise.instrument], noise)
        elif noise:
            drive = noise.source
            supply = Supply(links[drive.instrument], drive, "the noise source") if drive else None
            self._noise = YFactor(self._analysers[noise.instrument], noise, supply)
        switch = file.switch
        self._connections = Connections(operator, links[switch.instrument] if switch else None, switch)
        self._fresh = True  # the power meter is still to be zeroed, and the tuners homed
        self._controls: dict[Side, Controls | None] = {}  # None while a move is unconfirmed

    @property
    def info(self) -> BenchInfo:
        return self._info

    def prepare(self) -> None:
        meters = (
            *self._detectors,
            self._receivers,
            self._power,
            self._input_power,
            *self._analysers.values(),
            self._noise,
        )
        for part in (*self._generators, *meters, *self._polar.values()):
            if part:
                part.prepare()
        for link in self._links.values():
            link.prepare(link.instrument.setup)
        self._connections.route(noise=False)
        levels = self._info.source_dbm
        lowest = [one.lowest_dbm for one in self._sources if isinstance(one, Generator)]
        self._info = replace(
            self._info,
            source_dbm=Range(min(max([levels.min, *lowest]), levels.max), levels.max),
            output_supply=self._supplies[Side.OUTPUT].corners() if self._supplies else (),
        )

    def connect(self, connection: Connection) -> None:
        if connection == self._connections.present:
            return
        if any(one.is_on() for one in self._sources) or any(one.read().on for one in self._supplies):
            raise BenchFault("RF and bias must be off before anything is connected.")
        self._changing()
        for reference in self._references:
            reference.depart(None)
        if self._fresh:
            self._zero_and_home(always=connection.standard is not Standard.DEVICE or not self._info.vector)
        self._connections.make(connection)
        self.effort.connect()

    def set_frequency(self, hertz: float) -> None:
        reach = self._info.frequency_hz
        if hertz not in reach:
            raise BenchFault(f"This bench works from {reach.min:g} to {reach.max:g} Hz, not at {hertz:g} Hz.")
        self._changing()
        self._frequency_hz = None
        for generator in self._generators:
            generator.tune(hertz)
        self._frequency_hz = hertz
        for side, tuner in self._polar.items():
            tuner.tune(hertz)
            if controls := self._controls.get(side):
                self.set_tuner(side, controls)

    def set_current_limit(self, side: Side, amps: float) -> None:
        self._changing()
        self._supply(side).set_current_limit(amps)

    def set_supply(self, side: Side, volts: float) -> None:
        self._changing()
        self._supply(side).set_voltage(volts)

    def switch_supply(self, side: Side, on: bool) -> None:
        self._changing()
        self._supply(side).switch(on)

    def set_source(self, side: Side, signal: Signal | None) -> None:
        self._changing()
        source = self._sources[side]
        if signal and signal.spacing_hz and not isinstance(source, TwoToneSource):
            raise BenchFault(f"The {side.name.lower()} has no second source.")
        was_on = source.signal is not None
        if was_on and signal == source.signal:
            source.restore()
            return
        try:
            source.confirm_on()
        finally:
            if signal is None:
                source.set(None, always=True)
        if was_on:
            confirm_live(self._control_supplies)
        source.set(signal)

    def set_reference(self, side: Side, signal: Signal | None) -> None:
        if signal is not None or self._references:
            reference = _have(self._references, Meter.BRIDGES)[side]
            if any(one and not one.modulated for one in (reference.signal, signal)):
                self._demodulators[side].forget()
            reference.set(signal)

    def set_tuner(self, side: Side, controls: Controls) -> None:
        allowed = self._info.tuners[side].controls
        if len(controls) != len(allowed) or any(
            v not in one for v, one in zip(controls, allowed, strict=True)
        ):
            raise BenchFault(f"The {side.name.lower()} tuner cannot be set to {controls}.")
        self._changing()
        self._controls[side] = None
        self._tuners[side].move(controls)
        self._controls[side] = controls

    def source_is_on(self, side: Side) -> bool:
        return self._sources[side].is_on()

    def read_supply(self, side: Side) -> SupplyReading:
        for source in self._sources:
            if source.signal:  # never on the way down, which must not hang on a dead generator
                source.restore()
        reading = self._supply(side).read()
        if side is Side.OUTPUT and self._supply(side).powered:
            confirm_live([self._supply(Side.INPUT)])  # or this current would pass for the device's own
        return reading

    def read_detector(self, side: Side, demodulated: bool = False) -> float:
        meter = _have(self._demodulators if demodulated else self._detectors, Meter.BRIDGES)[side]
        return self._polled(lambda _: meter.read())

    def read_waves(self, side: Side, offset_hz: float = 0.0) -> tuple[complex, complex]:
        receivers = _have(self._receivers, Meter.WAVE_RECEIVERS)
        return self._polled(lambda hertz: receivers.read(side, hertz + offset_hz))

    def read_power(self) -> float:
        meter, present = _have(self._power, Meter.POWER), self._connections.present
        in_place = present is None or present.standard is not Standard.SENSOR
        watts = self._vetted(lambda hertz: meter.read(hertz, through_path=in_place))
        if self._spectrum and self._frequency_hz:
            self._spectrum.expect(float(dbm(max(watts, 1e-15))), self._frequency_hz)
        return watts

    def read_input_power(self) -> float:
        meter = _have(self._input_power, Meter.INPUT_POWER)
        return self._vetted(lambda hertz: meter.read(hertz, through_path=True))

    def weakest_tone_dbm(self) -> float:
        return _have(self._spectrum, Meter.SPECTRUM).weakest_dbm

    def noise_gain_db(self) -> float | None:
        return self._noise_gain_db

    def read_spectrum(self, start_hz: float, stop_hz: float) -> Tone | None:
        spectrum = _have(self._spectrum, Meter.SPECTRUM)
        return self._vetted(lambda _: spectrum.strongest(start_hz, stop_hz))

    def read_level(self, hertz: float, span_hz: float, peak_dbm: float, more_db: float) -> float | None:
        spectrum = _have(self._spectrum, Meter.SPECTRUM)
        return self._vetted(lambda _: spectrum.level(hertz, span_hz, peak_dbm, more_db))

    def read_noise_figure(self) -> float:
        meter = _have(self._noise, Meter.NOISE)

        def read(hertz: float) -> float:
            for generator in self._generators:
                generator.depart(None)
            self._connections.route(noise=True)
            figure_db, self._noise_gain_db = meter.read(hertz)
            self._restore()
            return figure_db

        return self._vetted(read)

    def read_phase_noise(self, carrier_hz: float, offset_hz: float) -> float:
        spectrum = _have(self._spectrum, Meter.SPECTRUM)
        return self._vetted(lambda _: spectrum.phase_noise(carrier_hz, offset_hz))

    def close(self) -> None:
        """Tuners stay where they are: a move could upset a device whose shutdown has failed."""
        try:
            if isinstance(self._noise, YFactor):
                with suppress(BenchFault):  # a noise source harms nothing
                    self._noise.cool()
        finally:
            for link in self._links.values():
                link.close()
            self._lock.release()

    def _vetted(self, read: Callable[[float], T]) -> T:
        reading = self._polled(read)
        confirm_live(self._control_supplies)
        for source in self._sources:
            source.confirm_on()
        return reading

    def _polled(self, read: Callable[[float], T]) -> T:
        if self._frequency_hz is None or None in self._controls.values():
            raise BenchFault("The bench's frequency or a tuner is not set, so no reading can be trusted.")
        self._restore()
        try:
            reading = read(self._frequency_hz)
        except MeasurementError:
            confirm_live(self._supplies)  # a trip in mid-reading would be the true cause
            raise
        confirm_live(self._supplies)
        for link in self._links.values():
            if link.lost:
                raise BenchFault(link.lost)
        return reading

    def _restore(self) -> None:
        """Undo what a reading changed for its own ends, even one that broke off."""
        if isinstance(self._noise, YFactor):
            self._noise.cool()
        self._connections.route(noise=False)
        for generator in self._generators:
            generator.restore()

    def _zero_and_home(self, always: bool) -> None:
        for meter in filter(None, (self._power, self._input_power)):
            meter.zero()
        for side, tuner in self._tuners.items():
            if isinstance(tuner, MotorTuner | PolarTuner):
                tuner.home(always)
                if controls := self._controls.get(side):
                    self.set_tuner(side, controls)
        self._fresh = False

    def _changing(self) -> None:
        for demodulator in self._demodulators:
            demodulator.forget()
        if self._receivers:
            self._receivers.forget()

    def _supply(self, side: Side) -> Supply | Grounded:
        return _have(self._supplies, Meter.SUPPLIES)[side]


def _tuner(
    wiring: TunerWiring, links: dict[str, Link], role: str, operator: Operator, effort: Effort
) -> Tuner:
    if isinstance(wiring, MotorTunerWiring):
        return MotorTuner(links[wiring.instrument], wiring, role)
    if isinstance(wiring, PolarTunerWiring):
        return PolarTuner(links[wiring.instrument], wiring, role)
    if isinstance(wiring, ManualTunerWiring):
        return ManualTuner(operator, wiring, role, effort)
    return VoltageTuner(links, wiring, role)


def _with_stand_in(operator: Operator, link: Link, instruction: str) -> None:
    """A person who is there sees each step, as in a lab. The emulator carries it out either way."""
    with suppress(BenchFault):
        operator(instruction)
    text = instruction.replace('"', "").encode("ascii", "replace").decode()
    link.send(fill(link.instrument.profile.operator, text=text))


def _have(part: T | None, meter: Meter) -> T:
    if not part:
        raise BenchFault(f"This bench has no {meter}.")
    return part
