"""A lab as its bench file describes it: which instrument plays which role, and how it is wired."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from instrument.interface.bench import Meter, Side, Standard
from instrument.interface.kit import Kit
from instrument.interface.limits import Range
from instrument.visa.config.profile import Profile
from instrument.visa.script import Script
from instrument.visa.wire import SerialPort

EVERY_FREQUENCY = Range(0.0, 1e15)


@dataclass(frozen=True)
class Instrument:
    name: str
    address: str
    profile: Profile
    library: str
    timeout_s: float
    settle_s: float
    setup: Script = ()
    emulated: bool = False
    serial_port: SerialPort = SerialPort()
    adapter: str = ""  # a Prologix adapter's own address, which is opened first


@dataclass(frozen=True)
class Loss:
    """A path's loss: one figure, or a table over frequency. An amplifier's is negative."""

    decibels: tuple[float, ...] = (0.0,)
    frequencies_hz: tuple[float, ...] = ()

    @property
    def covers(self) -> Range:
        known = self.frequencies_hz
        return Range(known[0], known[-1]) if known else EVERY_FREQUENCY

    def at(self, hertz: float) -> float:
        if not self.frequencies_hz:
            return self.decibels[0]
        return float(np.interp(hertz, self.frequencies_hz, self.decibels))


@dataclass(frozen=True)
class GeneratorWiring:
    instrument: str
    channel: str
    loss: Loss
    level_dbm: Range  # at the far end of its path
    max_reverse_dbm: float = math.inf  # at its own connector


@dataclass(frozen=True)
class ChannelWiring:
    """A supply's or DAC's channel. `volts` is what it can put on its load, sign included."""

    instrument: str
    channel: str
    sign: int
    volts: Range
    current_limit_a: float | None = None  # None where the guard sets it, or the channel has none


@dataclass(frozen=True)
class VoltageTunerWiring:
    controls: tuple[ChannelWiring, ...]
    map_file: Path | None
    map_port: int = 1


@dataclass(frozen=True)
class MotorTunerWiring:
    instrument: str
    axes: tuple[tuple[int, Range], ...]
    home: bool
    map_file: Path | None
    map_port: int = 1


@dataclass(frozen=True)
class PolarTunerWiring:
    instrument: str
    port: str
    largest: float  # |Γ|
    driver: str
    serial: str
    server_file: str
    map_file: Path | None
    map_port: int = 1


@dataclass(frozen=True)
class ManualTunerWiring:
    dials: tuple[tuple[str, Range], ...]  # each one's name, and its range in divisions
    division_m: float
    map_file: Path | None
    map_port: int = 1


TunerWiring = VoltageTunerWiring | MotorTunerWiring | PolarTunerWiring | ManualTunerWiring


@dataclass(frozen=True)
class DetectorWiring:
    instrument: str
    channel: str
    volts_per_watt: float
    offset_v: float
    full_scale_w: float


@dataclass(frozen=True)
class BridgeWiring:
    reference: GeneratorWiring
    detector: DetectorWiring
    phase_sign: int


@dataclass(frozen=True)
class SideWiring:
    source: GeneratorWiring | None
    tuner: TunerWiring | None
    supply: ChannelWiring | None
    bridge: BridgeWiring | None
    fixture: Path | None = None


@dataclass(frozen=True)
class ReceiverWiring:
    instrument: str
    ports: tuple[int, int]


@dataclass(frozen=True)
class VnaWiring:
    instrument: str
    loss: Loss  # from its ports to the coaxial planes
    level_dbm: Range  # at those planes
    residual: float


@dataclass(frozen=True)
class PowerWiring:
    instrument: str
    loss: Loss
    max_dbm: float = math.inf  # at its own connector, like the other meters'


@dataclass(frozen=True)
class SpectrumWiring:
    instrument: str
    loss: Loss
    frequency_hz: Range
    max_dbm: float = math.inf


@dataclass(frozen=True)
class NoiseWiring:
    instrument: str
    enr: Loss
    input_loss: Loss
    output_loss: Loss
    ambient_k: float
    receiver_noise_figure: Loss | None  # for the Y-factor method; None for a noise figure meter
    source: ChannelWiring | None  # the noise source's 28 V; None where the analyser gives it
    max_dbm: float = math.inf


@dataclass(frozen=True)
class Position:
    """What sets the switch, and a query whose reply confirms it."""

    send: Script
    confirm: Script = ()
    reply: str = ""


@dataclass(frozen=True)
class SwitchWiring:
    instrument: str
    standards: dict[Standard, Position]
    noise: Position | None = None  # routes the noise source and meter to the tuners
    signal: Position | None = None  # and the generators back


@dataclass(frozen=True)
class BenchFile:
    path: Path
    name: str
    simulated: bool
    calibration: Path  # where it is kept, once it has been made
    calibrate_at_hz: tuple[float, ...]
    frequency_hz: Range
    instruments: dict[str, Instrument] = field(repr=False)
    sides: tuple[SideWiring, SideWiring]
    receivers: ReceiverWiring | None
    power: PowerWiring | None
    spectrum: SpectrumWiring | None
    noise: NoiseWiring | None
    switch: SwitchWiring | None
    vna: VnaWiring | None = None
    input_power: PowerWiring | None = None
    kit: Kit | None = field(default=None, repr=False)
    second_source: GeneratorWiring | None = None  # joins the input's source, for two tones
    operator: str | None = None  # the emulator's stand-in for a person

    @property
    def meters(self) -> frozenset[Meter]:
        present = {
            Meter.SUPPLIES: self.sides[Side.OUTPUT].supply,
            Meter.BRIDGES: self.sides[Side.INPUT].bridge,
            Meter.WAVE_RECEIVERS: self.receivers or self.vna,
            Meter.INPUT_POWER: self.input_power,
            Meter.POWER: self.power,
            Meter.SPECTRUM: self.spectrum,
            Meter.NOISE: self.noise,
        }
        return frozenset(meter for meter, wiring in present.items() if wiring)

    def most_output_dbm(self, hertz: float) -> dict[str, float]:
        """What each instrument behind the output tuner can take, at that tuner's outer port, by its key."""
        source, noise = self.sides[Side.OUTPUT].source, self.noise
        most = {
            f"{name}.max_level": meter.max_dbm + meter.loss.at(hertz)
            for name, meter in (("power", self.power), ("spectrum", self.spectrum))
            if meter
        }
        if noise:
            most["noise.max_level"] = noise.max_dbm + noise.output_loss.at(hertz)
        if source and source.loss.at(hertz) >= 0:  # an amplifier takes the reverse power in its place
            most["output.source.max_reverse"] = source.max_reverse_dbm + source.loss.at(hertz)
        return most

    def supply_ranges(self) -> tuple[Range | None, Range | None]:
        """The bias that each side's supply can give, as it is wired."""
        first, second = (side.supply.volts if side.supply else None for side in self.sides)
        return first, second
