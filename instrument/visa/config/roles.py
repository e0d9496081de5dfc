"""Reads each role of a bench file, and checks it against its instrument's profile."""

import math
from pathlib import Path
from typing import Any

from instrument.common.names import quoted
from instrument.common.safe import one_line
from instrument.common.units import T0, ZERO_CELSIUS
from instrument.interface.bench import Standard
from instrument.interface.limits import Range
from instrument.visa.config.table import Table
from instrument.visa.config.wiring import (
    BridgeWiring,
    ChannelWiring,
    DetectorWiring,
    GeneratorWiring,
    Instrument,
    Loss,
    ManualTunerWiring,
    MotorTunerWiring,
    NoiseWiring,
    PolarTunerWiring,
    Position,
    PowerWiring,
    ReceiverWiring,
    SideWiring,
    SpectrumWiring,
    SwitchWiring,
    TunerWiring,
    VnaWiring,
    VoltageTunerWiring,
)
from instrument.visa.script import Script

NOISE_SOURCE_V = 28.0
_DECIBELS = Range(-100.0, 150.0)
_CURRENTS = Range(1e-6, 10.0)
_LENGTHS = ("length_m", "length_mm", "inner1_m", "inner2_m")
_SIZED = (Standard.SHORT, Standard.AIR_LINE, Standard.FIXTURE_LINE)  # standards that come in several sizes


def overlap(first: Range, second: Range) -> Range | None:
    low, high = max(first.min, second.min), min(first.max, second.max)
    return Range(low, high) if low <= high else None


class RoleReader:
    def __init__(self, instruments: dict[str, Instrument]) -> None:
        self.used: set[str] = set()
        self.frequency_ranges: dict[str, Range] = {}  # by the key that sets each
        self._instruments = instruments
        self._owners: dict[tuple[str, str, str], str] = {}

    def side(self, table: Table) -> SideWiring:
        table.only("source", "tuner", "supply", "bridge", "fixture")
        return SideWiring(
            self._generator(table.table("source")) if "source" in table else None,
            self._tuner(table.table("tuner")) if "tuner" in table else None,
            self._bias(table.table("supply")) if "supply" in table else None,
            self._bridge(table.table("bridge")) if "bridge" in table else None,
            _existing(table, "fixture"),
        )

    def second_source(self, table: Table) -> GeneratorWiring:
        return self._generator(table)

    def vna(self, table: Table) -> VnaWiring:
        table.only("instrument", "loss", "residual")
        name, profile = self._player(table, "vna")
        self.frequency_ranges[f"{table.place}.instrument"] = profile.frequency_range
        loss, residual = self._in_band(table, "loss"), table.number("residual", profile.residual)
        if not 0 < residual < 0.2:
            raise table.error("this is a reflection, over 0 and under 0.2.", "residual")
        low, high = profile.level_range.min - min(loss.decibels), profile.level_range.max - max(loss.decibels)
        return VnaWiring(name, loss, Range(min(low, high), high), residual)

    def operator(self, table: Table) -> str:
        return self._player(table.only("instrument"), "operator")[0]

    def receivers(self, table: Table) -> ReceiverWiring:
        table.only("instrument", "input_port", "output_port")
        ports = table.integer("input_port", 1, minimum=1), table.integer("output_port", 2, minimum=1)
        if ports[0] == ports[1]:
            raise table.error("the input and the output need a port each.")
        return ReceiverWiring(self._player(table, "receivers")[0], ports)

    def power(self, table: Table) -> PowerWiring:
        name, profile = self._player(table.only("instrument", "loss", "max_level"), "power_meter")
        self._claim(table, name, "sensor", "")
        return PowerWiring(
            name, self._in_band(table, "loss"), table.quantity("max_level", "dBm", profile.max_level)
        )

    def spectrum(self, table: Table) -> SpectrumWiring:
        table.only("instrument", "loss", "frequency", "max_level")
        name, profile = self._player(table, "spectrum")
        span, loss = table.span("frequency", "Hz", profile.frequency_range), _decibels(table, "loss")
        if span.min not in loss.covers or span.max not in loss.covers:
            raise table.error(
                f"the table must cover all that the analyser sweeps, {span.min:g} to {span.max:g} Hz. "
                "Extend it, or narrow spectrum.frequency.",
                "loss",
            )
        return SpectrumWiring(name, loss, span, table.quantity("max_level", "dBm", profile.max_level))

    def noise(self, table: Table) -> NoiseWiring:
        common = ("instrument", "enr", "input_loss", "output_loss", "temperature", "max_level")
        table.only(*common, "receiver_noise_figure", "source")
        name, _ = self._player(table, "noise_meter", "spectrum")
        profile = self._instruments[name].profile
        receiver, source = None, None
        if profile.noise_meter:
            table.only(*common)
        else:
            receiver = self._in_band(table, "receiver_noise_figure", required=True)
            if "source" in table:
                source = self._noise_source(table.table("source"))
            elif not (profile.spectrum and profile.spectrum.noise_source):
                raise table.error("this analyser cannot switch the noise source: give a supply.", "source")
        celsius = table.quantity("temperature", "C", T0 - ZERO_CELSIUS, Range(-60, 100))
        return NoiseWiring(
            name,
            self._in_band(table, "enr", required=True),
            self._in_band(table, "input_loss"),
            self._in_band(table, "output_loss"),
            celsius + ZERO_CELSIUS,
            receiver,
            source,
            table.quantity("max_level", "dBm", math.inf),
        )

    def switch(self, table: Table) -> SwitchWiring:
        table.only("instrument", "positions")
        name, _ = self._player(table, "switch")
        listing = table.table("positions").only(*Standard, "noise", "signal")
        found = {key: _position(listing, key) for key in listing.names}
        if Standard.DEVICE not in found and any(standard in found for standard in Standard):
            raise listing.error("this is missing: the switch must have a way back to the device.", "device")
        if ("noise" in found) != ("signal" in found):
            raise listing.error("the positions noise and signal come as a pair.")
        short = found.get(Standard.SHORT)
        if short and not any("{length_" in command for command in short.send):
            raise listing.error(
                "the short is needed at several lengths, so its command must hold {length_m} or "
                "{length_mm}. Leave it out to have the operator slide it.",
                "short",
            )
        standards = {standard: found[standard] for standard in Standard if standard in found}
        return SwitchWiring(name, standards, found.get("noise"), found.get("signal"))

    def _generator(self, table: Table) -> GeneratorWiring:
        table.only("instrument", "channel", "loss", "min_level", "max_level", "max_reverse")
        name, profile = self._player(table, "generator")
        channel = self._channel(table, name, "generator", list(profile.channels))
        loss = self._in_band(table, "loss")
        self.frequency_ranges[f"{table.place}.instrument"] = profile.frequency_range
        able = Range(
            profile.level_range.min - min(loss.decibels), profile.level_range.max - max(loss.decibels)
        )
        asked = Range(
            table.quantity("min_level", "dBm", able.min), table.quantity("max_level", "dBm", able.max)
        )
        levels = overlap(able, asked)
        if levels is None:
            raise table.error(f"no level is left: the generator gives {able.min:g} to {able.max:g} dBm here.")
        return GeneratorWiring(
            name, channel, loss, levels, table.quantity("max_reverse", "dBm", profile.max_reverse)
        )

    def _bridge(self, table: Table) -> BridgeWiring:
        table.only("reference", "detector", "phase_sign")
        detector = table.table("detector").only(
            "instrument", "channel", "sensitivity", "offset", "full_scale"
        )
        name, profile = self._player(detector, "voltmeter")
        channel = ""
        if any("{channel}" in command for command in profile.read):
            channel = str(detector.integer("channel", minimum=0))
        elif "channel" in detector:
            raise detector.error(f"{quoted(name)} has one input, so it takes no channel.", "channel")
        self._claim(detector, name, "voltmeter", channel)
        if (volts_per_watt := detector.ratio("sensitivity", "V", "W")) == 0:
            raise detector.error("this is in volts per watt, and cannot be zero.", "sensitivity")
        wiring = DetectorWiring(
            name,
            channel,
            volts_per_watt,
            detector.quantity("offset", "V", 0.0),
            detector.quantity("full_scale", "W", within=Range(1e-9, 100.0)),
        )
        return BridgeWiring(self._generator(table.table("reference")), wiring, table.sign("phase_sign"))

    def _bias(self, table: Table) -> ChannelWiring:
        return self._output(table.only("instrument", "channel", "sign"), "supply")

    def _noise_source(self, table: Table) -> ChannelWiring:
        wiring = self._output(table.only("instrument", "channel", "current_limit"), "supply", limit_a=0.1)
        if NOISE_SOURCE_V not in wiring.volts:
            raise table.error(f"this channel cannot give the {NOISE_SOURCE_V:g} V of a noise source.")
        return wiring

    def _tuner(self, table: Table) -> TunerWiring:
        common, polar = ("map", "map_port"), ("port", "largest", "driver", "serial", "server_file")
        table.only("controls", "instrument", "axes", "home", "dials", "division", *polar, *common)
        mapped = _existing(table, "map"), int(table.choice("map_port", ("1", "2"), "1"))
        if "controls" in table:
            controls = table.only("controls", *common).tables("controls")
            return VoltageTunerWiring(tuple(map(self._control, controls)), *mapped)
        if "dials" in table:
            return _dials(table.only("dials", "division", *common), mapped)
        if "instrument" not in table:
            raise table.error("a tuner needs either controls, or an instrument and its axes, or dials.")
        name, _ = self._player(table, "tuner", "polar_tuner")
        if not self._instruments[name].profile.tuner:
            port = table.only("instrument", *polar, *common).choice("port", ("source", "load"))
            self._claim(table, name, "port", port)
            if not 0.1 <= (largest := table.number("largest", 0.85)) < 1:
                raise table.error("this is a reflection, from 0.1 to under 1.", "largest")
            driver, serial, server_file = (" ".join(table.script(key)) for key in polar[2:])
            return PolarTunerWiring(name, port.upper(), largest, driver, serial, server_file, *mapped)
        axes = []
        for axis in table.only("instrument", "axes", "home", *common).tables("axes"):
            number = axis.only("axis", "min", "max").integer("axis", minimum=0)
            self._claim(axis, name, "axis", str(number))
            axes.append((number, axis.ends(None)))
        return MotorTunerWiring(name, tuple(axes), table.flag("home", True), *mapped)

    def _control(self, table: Table) -> ChannelWiring:
        table.only("instrument", "channel", "sign", "min", "max", "current_limit")
        wiring, asked = self._output(table, "supply", "dac", limit_a=0.02), table.ends("V")
        if overlap(asked, wiring.volts) != asked:
            raise table.error(f"as wired, this channel gives {wiring.volts.min:g} to {wiring.volts.max:g} V.")
        return ChannelWiring(wiring.instrument, wiring.channel, wiring.sign, asked, wiring.current_limit_a)

    def _output(self, table: Table, *roles: str, limit_a: float | None = None) -> ChannelWiring:
        name, profile = self._player(table, *roles)
        channel = self._channel(table, name, "output", list(profile.channels))
        sign, own = table.sign("sign"), profile.channels[channel]
        if self._instruments[name].profile.supply is None:
            if "current_limit" in table:
                raise table.error("a DAC has no current limit to set.", "current_limit")
            limit_a = None
        elif limit_a is not None:
            limit_a = table.quantity("current_limit", "A", limit_a, _CURRENTS)
        volts = own if sign > 0 else Range(0.0 - own.max, 0.0 - own.min)
        return ChannelWiring(name, channel, sign, volts, limit_a)

    def _player(self, table: Table, *roles: str) -> tuple[str, Any]:
        """The instrument that a table names, and its profile's part for the first role that it can play."""
        name = table.choice("instrument", self._instruments)
        self.used.add(name)
        profile = self._instruments[name].profile
        for role in roles:
            if part := getattr(profile, role):
                return name, part
        sections = " or ".join(f"[{role}]" for role in roles)
        raise table.error(
            f"{quoted(name)} cannot play this role: its profile has no {sections}.", "instrument"
        )

    def _channel(self, table: Table, name: str, kind: str, channels: list[str]) -> str:
        only_one = len(channels) == 1 and "channel" not in table
        channel = channels[0] if only_one else table.choice("channel", channels)
        self._claim(table, name, kind, channel)
        return channel

    def _claim(self, table: Table, name: str, kind: str, channel: str) -> None:
        owner = self._owners.setdefault((name, kind, channel), table.place)
        if owner != table.place:
            raise table.error(f"this channel of {quoted(name)} already serves {owner}.")

    def _in_band(self, table: Table, key: str, required: bool = False) -> Loss:
        """Decibels that are needed at the working frequency, whose table therefore bounds it."""
        loss = _decibels(table, key, required)
        self.frequency_ranges[f"{table.place}.{key}"] = loss.covers
        return loss


def _existing(table: Table, key: str) -> Path | None:
    path = table.path(key) if key in table else None
    if path is not None and not path.is_file():
        raise table.error(f"there is no file {path}.", key)
    return path


def _dials(table: Table, mapped: tuple[Path | None, int]) -> ManualTunerWiring:
    division_m, dials = table.quantity("division", "m", 1e-5, Range(1e-7, 1e-2)), []
    for dial in table.tables("dials"):
        ends = dial.only("name", "min", "max").ends("m")
        dials.append(
            (one_line(dial.text("name")), Range(round(ends.min / division_m), round(ends.max / division_m)))
        )
    return ManualTunerWiring(tuple(dials), division_m, *mapped)


def _decibels(table: Table, key: str, required: bool = False) -> Loss:
    if not table.is_table(key):
        return Loss((table.quantity(key, "dB", within=_DECIBELS),)) if required or key in table else Loss()
    listing = table.table(key)
    points = sorted(
        (listing.parse(listing.as_typed(name), "Hz", name), listing.quantity(name, "dB", within=_DECIBELS))
        for name in listing.names
    )
    frequencies = tuple(hertz for hertz, _ in points)
    if not points or len(set(frequencies)) < len(points):
        raise listing.error("the table needs one or more frequencies, each given once.")
    return Loss(tuple(value for _, value in points), frequencies)


def _position(listing: Table, key: str) -> Position:
    placeholders: Script = _LENGTHS if key in _SIZED else ()
    if not listing.is_table(key):
        return Position(listing.script(key, placeholders))
    table = listing.table(key).only("send", "confirm", "reply")
    confirm = table.script("confirm", default=(), replies=1)
    reply = table.text("reply") if confirm or "reply" in table else ""
    if reply and not confirm:
        raise table.error("a reply needs the query that asks for it.", "confirm")
    return Position(table.script("send", placeholders), confirm, reply.strip())
