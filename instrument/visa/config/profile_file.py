"""Reads and checks a profile file."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from instrument.interface.limits import Range
from instrument.visa.config.dialects import DIALECTS
from instrument.visa.config.profile import (
    DacProfile,
    GeneratorProfile,
    LinkProfile,
    Lookup,
    NoiseMeterProfile,
    PowerMeterProfile,
    Profile,
    ReceiverProfile,
    SpectrumProfile,
    Status,
    SupplyProfile,
    TunerProfile,
    VoltmeterProfile,
)
from instrument.visa.config.table import Table
from instrument.visa.script import Parameter, Script, Toggle, count_replies

TIMEOUTS = Range(0.01, 3600.0)
SETTLING_TIMES = Range(0.0, 60.0)
_CHANNEL = ("channel",)


def read_profile(path: Path) -> Profile:
    top = Table.read(path).only("format", "name", "tried_on_hardware", "models", "link", *_ROLES)
    roles = {role: read(top.table(role)) for role, read in _ROLES.items() if role in top}
    tried = top.flag("tried_on_hardware", False)
    return Profile(top.text("name"), tried, top.texts("models", ()), _link(top.table("link")), **roles)


def _link(table: Table) -> LinkProfile:
    scripts = {"identify": 1, "clear": 0, "error": 1, "done": 0, "self_test": 1, "greeting": 0}
    patterns = ("serial", "unprompted", "refusal")
    table.only("dialect", "terminator", "timeout", "settle", "prompt", *scripts, *patterns)
    dialect = table.choice("dialect", DIALECTS)
    terminator = table.text("terminator", "\n")
    if terminator not in ("\n", "\r", "\r\n"):
        raise table.error('this must be "\\n", "\\r" or "\\r\\n".', "terminator")
    prompt = table.text("prompt", "")
    if bool(prompt) != (dialect == "prompt") or not prompt.isascii():
        raise table.error(
            'a prompt, in plain ASCII, goes with dialect = "prompt" and with no other.', "prompt"
        )
    if len(table.script("error", default=())) > 1:
        raise table.error("this must be a single query.", "error")
    fields: dict[str, Any] = {key: table.script(key, (), (), count) for key, count in scripts.items()}
    fields |= {key: _pattern(table, key, table.text(key, ""), key == "serial") for key in patterns}
    return LinkProfile(
        dialect=dialect,
        terminator=terminator,
        timeout_s=table.quantity("timeout", "s", 5.0, TIMEOUTS),
        settle_s=table.quantity("settle", "s", 0.0, SETTLING_TIMES),
        prompt=prompt,
        **fields,
    )


def _generator(table: Table) -> GeneratorProfile:
    settings = ("frequency", "level", "phase", "output")
    table.only("channels", "frequency_range", "level_range", "phase_unit", "setup", *settings)
    return GeneratorProfile(
        tuple(channel.lower() for channel in table.texts("channels")),
        table.span("frequency_range", "Hz"),
        table.span("level_range", "dBm"),
        table.choice("phase_unit", ("deg", "rad")) == "rad",
        table.script("setup", _CHANNEL, ()),
        _parameter(table, "frequency", _CHANNEL),
        _parameter(table, "level", _CHANNEL),
        _parameter(table, "phase", _CHANNEL),
        _toggle(table, "output", _CHANNEL),
    )


def _supply(table: Table) -> SupplyProfile:
    table.only("channels", "shared_switch", "voltage", "current_limit", "output", "measure", "status")
    status = table.table("status").only("get", "mask", "limited", "dead")
    return SupplyProfile(
        _channel_ranges(table),
        table.flag("shared_switch", False),
        _parameter(table, "voltage", _CHANNEL),
        _parameter(table, "current_limit", _CHANNEL),
        _toggle(table, "output", _CHANNEL),
        table.script("measure", _CHANNEL, replies=2),
        Status(
            status.script("get", _CHANNEL, replies=1),
            status.integer("mask", minimum=0),
            _codes(status, "limited"),
            _codes(status, "dead"),
        ),
    )


def _dac(table: Table) -> DacProfile:
    table.only("channels", "voltage")
    return DacProfile(_channel_ranges(table), _parameter(table, "voltage", _CHANNEL))


def _tuner(table: Table) -> TunerProfile:
    table.only("travel_time", "move", "position", "moving", "home", "homing")
    return TunerProfile(
        table.quantity("travel_time", "s", within=TIMEOUTS),
        table.script("move", ("moves",)),
        _lookup(table, "position"),
        _lookup(table, "moving"),
        table.script("home"),
        _lookup(table, "homing"),
    )


def _voltmeter(table: Table) -> VoltmeterProfile:
    table.only("setup", "read")
    return VoltmeterProfile(table.script("setup", _CHANNEL, ()), table.script("read", _CHANNEL, replies=1))


def _power_meter(table: Table) -> PowerMeterProfile:
    table.only("setup", "zero", "frequency", "read")
    return PowerMeterProfile(
        table.script("setup", default=()),
        table.script("zero", default=()),
        _parameter(table, "frequency"),
        table.script("read", replies=1),
    )


def _spectrum(table: Table) -> SpectrumProfile:
    scripts = ("setup", "centre", "span", "trace", "count", "density", "noise_source")
    table.only("frequency_range", "tone_margin", "trace_has_frequencies", *scripts)
    return SpectrumProfile(
        table.span("frequency_range", "Hz"),
        table.quantity("tone_margin", "dB", within=Range(3, 100)),
        table.script("setup", default=()),
        _parameter(table, "centre"),
        _parameter(table, "span"),
        table.script("trace", replies=1),
        table.flag("trace_has_frequencies", False),
        table.script("count", replies=1),
        table.script("density", ("value",), replies=1),
        _toggle(table, "noise_source") if "noise_source" in table else None,
    )


def _noise_meter(table: Table) -> NoiseMeterProfile:
    table.only("setup", "frequency", "enr", "read")
    return NoiseMeterProfile(
        table.script("setup", default=()),
        _parameter(table, "frequency"),
        _parameter(table, "enr"),
        table.script("read", replies=2),
    )


def _receivers(table: Table) -> ReceiverProfile:
    table.only("watts_per_unit", "setup", "frequency", "read")
    if table.number("watts_per_unit") <= 0:
        raise table.error("this must be above zero.", "watts_per_unit")
    return ReceiverProfile(
        table.number("watts_per_unit"),
        table.script("setup", ("input_port", "output_port")),
        _parameter(table, "frequency"),
        table.script("read", replies=4),
    )


def _switch(table: Table) -> bool:
    table.only()
    return True


def _parameter(parent: Table, key: str, placeholders: tuple[str, ...] = ()) -> Parameter:
    table = parent.table(key).only("set", "get", "tolerance")
    commands = table.script("set", (*placeholders, "value"))
    if not any("{value}" in command for command in commands):
        raise table.error("the command has no {value} in it.", "set")
    if table.number("tolerance") < 0:
        raise table.error("this cannot be negative.", "tolerance")
    return Parameter(commands, _read_back(table, placeholders), table.number("tolerance"))


def _toggle(parent: Table, key: str, placeholders: tuple[str, ...] = ()) -> Toggle:
    table = parent.table(key).only("on", "off", "get")
    on, off = (table.script(state, placeholders) for state in ("on", "off"))
    return Toggle(on, off, _read_back(table, placeholders))


def _read_back(table: Table, placeholders: tuple[str, ...]) -> Script:
    script = table.script("get", placeholders)
    if not count_replies(script):
        raise table.error("this must hold a query: every setting is read back.", "get")
    return script


def _lookup(parent: Table, key: str) -> Lookup:
    table = parent.table(key).only("get", "patterns")
    patterns = tuple(_pattern(table, "patterns", text, True) for text in table.texts("patterns"))
    return Lookup(table.script("get", replies=1), tuple(filter(None, patterns)))


def _pattern(table: Table, key: str, text: str, captures: bool) -> str:
    try:
        groups = re.compile(text).groups
    except re.error as error:
        raise table.error(f"this is not a regular expression: {error}.", key) from None
    if text and captures and not groups:
        raise table.error("the pattern needs a group in brackets around what it finds.", key)
    return text


def _codes(table: Table, key: str) -> frozenset[int]:
    codes = table.texts(key, ())
    if not all(code.isdecimal() for code in codes):
        raise table.error("this must be a list of whole numbers.", key)
    return frozenset(map(int, codes))


def _channel_ranges(table: Table) -> dict[str, Range]:
    channels = table.table("channels")
    return {name: channels.span(name, "V") for name in channels.names}


_ROLES: dict[str, Callable[[Table], Any]] = {
    "generator": _generator,
    "supply": _supply,
    "dac": _dac,
    "tuner": _tuner,
    "voltmeter": _voltmeter,
    "power_meter": _power_meter,
    "spectrum": _spectrum,
    "noise_meter": _noise_meter,
    "receivers": _receivers,
    "switch": _switch,
}
