"""A profile: one instrument model's commands, role by role. Profiles are data; see profiles/.

Each field of these classes is a key of the file, and says how that key is read and checked.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from instrument.interface.limits import Range
from instrument.visa.config.table import Table
from instrument.visa.script import Parameter, Script, Toggle, count_replies

T = TypeVar("T")
SHIPPED = Path(__file__).parents[1] / "profiles"
TIMEOUTS = Range(0.01, 3600.0)
SETTLING_TIMES = Range(0.0, 60.0)
FORMAT = 1
_CHANNEL = ("channel",)


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def read_profile(path: Path) -> "Profile":
    return (_shipped if path.parent == SHIPPED else _from_file)(path)


def _from_file(path: Path) -> "Profile":
    return _read(Profile, Table.read(path, FORMAT), "format")


_shipped = cache(_from_file)  # a user's own may be edited while the app runs


def _read(kind: type[T], table: Table, *other_keys: str) -> T:
    keys = {each.metadata["key"] or each.name: each for each in fields(kind)}  # type: ignore[arg-type]
    table.only(*other_keys, *keys)
    return kind(**{each.name: each.metadata["read"](table, key) for key, each in keys.items()})


def key(read: Callable[..., Any], *arguments: Any, named: str = "", optional: bool = False) -> Any:
    """A field that is `read(table, key, *arguments)`, or None if it is `optional` and absent."""

    def value(table: Table, name: str) -> Any:
        return None if optional and name not in table else read(table, name, *arguments)

    return field(metadata={"read": value, "key": named})


def _part(parent: Table, name: str, kind: type[T]) -> T:
    return _read(kind, parent.table(name))


def _query(table: Table, name: str, replies: int = 1, placeholders: Script = ()) -> Script:
    return table.script(name, placeholders, replies=replies)


def _parameter(parent: Table, name: str, placeholders: Script = ()) -> Parameter:
    table = parent.table(name).only("set", "get", "tolerance")
    commands = table.script("set", (*placeholders, "value"))
    if not any("{value}" in command for command in commands):
        raise table.error("the command has no {value} in it.", "set")
    if table.number("tolerance") < 0:
        raise table.error("this cannot be negative.", "tolerance")
    return Parameter(commands, _read_back(table, placeholders), table.number("tolerance"))


def _toggle(parent: Table, name: str, placeholders: Script = ()) -> Toggle:
    table = parent.table(name).only("on", "off", "get", "mask")
    on, off = (table.script(state, placeholders) for state in ("on", "off"))
    return Toggle(
        on,
        off,
        _read_back(table, placeholders),
        tuple(_masks(table, "mask").items()) if "mask" in table else (),
    )


def _masks(table: Table, name: str) -> dict[str, int]:
    """By channel. One figure for all of them goes under an empty name."""
    if not table.is_table(name):
        return {"": table.integer(name, minimum=0)}
    return {channel: table.table(name).integer(channel, minimum=0) for channel in table.table(name).names}


def _parts(table: Table, name: str, kind: type[T]) -> tuple[T, ...]:
    return tuple(_read(kind, each) for each in table.tables(name)) if name in table else ()


def _tuner(parent: Table, name: str) -> "TunerProfile":
    tuner = _read(TunerProfile, table := parent.table(name))
    if bool(tuner.move) == bool(tuner.move_axis):
        raise table.error("give either move, for all axes at once, or move_axis.", "move")
    return tuner


def _vna(parent: Table, name: str) -> "VnaProfile":
    vna = _read(VnaProfile, table := parent.table(name))
    if count_replies(vna.read) != (1 if vna.one_path else 4):
        raise table.error("the number of queries here must be 4, or 1 with one_path.", "read")
    if vna.level is None and not vna.level_range.fixed:
        raise table.error("with no level to set, min and max must be equal.", "level_range")
    return vna


def _read_back(table: Table, placeholders: Script) -> Script:
    if not count_replies(script := table.script("get", placeholders)):
        raise table.error("this must hold a query: every setting is read back.", "get")
    return script


def _pattern(table: Table, name: str, captures: bool = False, text: str | None = None) -> str:
    text = table.text(name, "") if text is None else text
    try:
        groups = re.compile(text).groups
    except re.error as error:
        raise table.error(f"this is not a regular expression: {error}.", name) from None
    if text and captures and not groups:
        raise table.error("the pattern needs a group in brackets around what it finds.", name)
    return text


def _patterns(table: Table, name: str) -> tuple[str, ...]:
    return tuple(_pattern(table, name, True, text) for text in table.texts(name) if text)


def _codes(table: Table, name: str) -> frozenset[int]:
    if not all(code.isdecimal() for code in table.texts(name, ())):
        raise table.error("this must be a list of whole numbers.", name)
    return frozenset(map(int, table.texts(name, ())))


def _channel_ranges(table: Table, name: str) -> dict[str, Range]:
    channels = table.table(name)
    return {channel: channels.span(channel, "V") for channel in channels.names}


def _positive(table: Table, name: str) -> float:
    if table.number(name) <= 0:
        raise table.error("this must be above zero.", name)
    return table.number(name)


def _link(parent: Table, name: str) -> "LinkProfile":
    link = _read(LinkProfile, table := parent.table(name))
    if link.terminator not in ("\n", "\r", "\r\n"):
        raise table.error('this must be "\\n", "\\r" or "\\r\\n".', "terminator")
    if bool(link.prompt) != (link.dialect == "prompt") or not link.prompt.isascii():
        raise table.error('a prompt, in ASCII, goes with dialect = "prompt" and with no other.', "prompt")
    if len(link.error) > 1:
        raise table.error("this must be a single query.", "error")
    return link


@dataclass(frozen=True)
class LinkProfile:
    dialect: str = key(Table.choice, ("scpi", "lines", "prompt"))
    terminator: str = key(Table.text, "\n")
    timeout_s: float = key(Table.quantity, "s", 5.0, TIMEOUTS, named="timeout")
    settle_s: float = key(Table.quantity, "s", 0.0, SETTLING_TIMES, named="settle")
    identify: Script = key(Table.script, (), (), 1)
    serial: str = key(_pattern, True)  # finds the serial number, where the identity is not in *IDN?'s form
    clear: Script = key(Table.script, (), (), 0)
    error: Script = key(Table.script, (), (), 1)
    done: Script = key(Table.script, (), (), 0)  # waits until settings have taken effect
    self_test: Script = key(Table.script, (), (), 1)
    greeting: Script = key(Table.script, (), (), 0)
    prompt: str = key(Table.text, "")
    unprompted: str = key(_pattern)
    refusal: str = key(_pattern)
    banner: bool = key(Table.flag, True)  # a terminal shows its prompt unasked when it is opened
    pause_s: float = key(Table.quantity, "s", 0.0, SETTLING_TIMES, named="pause")  # after each command
    ready_bit: int = key(Table.integer, 0, 0)  # of the serial poll, awaited after each command on GPIB
    hint: str = key(Table.text, "")  # added where it does not answer


@dataclass(frozen=True)
class GeneratorProfile:
    channels: tuple[str, ...] = key(lambda table, name: tuple(map(str.lower, table.texts(name))))
    frequency_range: Range = key(Table.span, "Hz")
    level_range: Range = key(Table.span, "dBm")
    lowest: Script = key(Table.script, _CHANNEL, (), 1)  # asks for this unit's own lowest level
    max_reverse: float = key(Table.quantity, "dBm", math.inf)
    phase_unit: str = key(Table.choice, ("deg", "rad"), "deg")
    setup: Script = key(Table.script, _CHANNEL, ())
    frequency: Parameter = key(_parameter, _CHANNEL)
    level: Parameter = key(_parameter, _CHANNEL)
    phase: Parameter | None = key(_parameter, _CHANNEL, optional=True)  # an analyser's ports have none
    output: Toggle = key(_toggle, _CHANNEL)


@dataclass(frozen=True)
class Status:
    """A status word, the last field of its reply, and what its masked values mean."""

    get: Script = key(_query, 1, _CHANNEL)
    mask: dict[str, int] = key(_masks)
    limited: frozenset[int] = key(_codes)
    dead: frozenset[int] = key(_codes)

    def masked(self, word: int, channel: str = "") -> int:
        return word & self.mask.get(channel, self.mask.get("", 0))


@dataclass(frozen=True)
class Corner:
    """A supply gives this current up to this voltage, on these models and channels, or on all."""

    models: tuple[str, ...] = key(Table.texts, ())
    channels: tuple[str, ...] = key(Table.texts, ())
    voltage: float = key(Table.quantity, "V")
    current: float = key(Table.quantity, "A")


@dataclass(frozen=True)
class DacProfile:
    channels: dict[str, Range] = key(_channel_ranges)
    voltage: Parameter = key(_parameter, _CHANNEL)


@dataclass(frozen=True)
class SupplyProfile(DacProfile):
    shared_switch: bool = key(Table.flag, False)
    current_limit: Parameter = key(_parameter, _CHANNEL)
    output: Toggle = key(_toggle, _CHANNEL)
    measure: Script = key(_query, 2, _CHANNEL)
    status: Status = key(_part, Status)
    ranges: tuple[Corner, ...] = key(_parts, Corner)


@dataclass(frozen=True)
class Lookup:
    """A query, and patterns that find a whole number in its reply."""

    get: Script = key(_query, 1, ("axis",))
    patterns: tuple[str, ...] = key(_patterns)


@dataclass(frozen=True)
class TunerProfile:
    travel_time_s: float = key(
        lambda table, name: table.quantity(name, "s", within=TIMEOUTS), named="travel_time"
    )
    move: Script = key(Table.script, ("moves",), ())
    move_axis: Script = key(Table.script, ("axis", "steps"), ())
    lift: int = key(Table.integer, 0, 0)  # the least step of a probe while the carriage moves
    approach: int = key(Table.integer, 0, 0)  # each axis comes to its place from this many steps below
    position: Lookup = key(_part, Lookup)
    moving: Lookup | None = key(_part, Lookup, optional=True)  # without it, the position is watched
    home: Script = key(Table.script, (), ())
    homing: Lookup | None = key(_part, Lookup, optional=True)


@dataclass(frozen=True)
class PolarTunerProfile:
    """A maker's program that sets a tuner by |Γ| and angle, from its own characterisation."""

    setup: Script = key(Table.script, ("port", "driver", "serial", "file"))
    home: Script = key(Table.script, ("port",), ())
    frequency: Script = key(Table.script, ("port", "value"))
    move: Script = key(Table.script, ("port", "size", "degrees"))
    position: Script = key(_query, 1, ("port",))  # any reply that stops changing once it has arrived


@dataclass(frozen=True)
class VoltmeterProfile:
    setup: Script = key(Table.script, _CHANNEL, ())
    read: Script = key(_query, 1, _CHANNEL)


@dataclass(frozen=True)
class PowerMeterProfile:
    setup: Script = key(Table.script, (), ())
    zero: Script = key(Table.script, (), ())
    max_level: float = key(Table.quantity, "dBm", math.inf)
    frequency: Parameter = key(_parameter)
    read: Script = key(_query)


@dataclass(frozen=True)
class SpectrumProfile:
    frequency_range: Range = key(Table.span, "Hz")
    tone_margin: float = key(lambda table, name: table.quantity(name, "dB", within=Range(3, 100)))
    setup: Script = key(Table.script, (), ())
    centre: Parameter = key(_parameter)
    span: Parameter = key(_parameter)
    trace: Script = key(_query)
    trace_has_frequencies: bool = key(Table.flag, False)
    count: Script = key(_query)
    density: Script = key(_query, 1, ("value",))
    noise_source: Toggle | None = key(_toggle, optional=True)
    max_level: float = key(Table.quantity, "dBm", math.inf)
    reference_level: Parameter | None = key(_parameter, optional=True)
    overload: Status | None = key(_part, Status, optional=True)  # any bit under its mask


@dataclass(frozen=True)
class NoiseMeterProfile:
    setup: Script = key(Table.script, (), ())
    frequency: Parameter = key(_parameter)
    enr: Parameter = key(_parameter)
    read: Script = key(_query, 2)


@dataclass(frozen=True)
class ReceiverProfile:
    watts_per_unit: float = key(_positive)
    setup: Script = key(Table.script, ("input_port", "output_port"))
    frequency: Parameter = key(_parameter)
    read: Script = key(_query, 4)


@dataclass(frozen=True)
class VnaProfile:
    """A network analyser that gives S by its own correction."""

    frequency_range: Range = key(Table.span, "Hz")
    level_range: Range = key(Table.span, "dBm")
    residual: float = key(_positive)  # the 95 % radius of what a usual correction leaves
    one_path: bool = key(Table.flag, False)
    setup: Script = key(Table.script, (), ())
    corrected: Lookup = key(_part, Lookup)  # its patterns fit only while the correction is on
    frequency: Parameter | None = key(_parameter, optional=True)
    level: Parameter | None = key(_parameter, optional=True)
    output: Toggle | None = key(_toggle, optional=True)
    start: Script = key(Table.script, ("value",), (), 0)
    finished: Script = key(Table.script, (), (), 1)
    read: Script = key(Table.script, ("value",))  # S11, S21, S12 and S22, or S11 and S21 in one reply
    skip: int = key(Table.integer, 0, 0)  # numbers in each reply before the real part


@dataclass(frozen=True)
class Profile:
    name: str = key(Table.text)
    tried_on_hardware: bool = key(Table.flag, False)
    models: tuple[str, ...] = key(Table.texts, ())
    link: LinkProfile = key(_link)
    generator: GeneratorProfile | None = key(_part, GeneratorProfile, optional=True)
    supply: SupplyProfile | None = key(_part, SupplyProfile, optional=True)
    dac: DacProfile | None = key(_part, DacProfile, optional=True)
    tuner: TunerProfile | None = key(_tuner, optional=True)
    polar_tuner: PolarTunerProfile | None = key(_part, PolarTunerProfile, optional=True)
    vna: VnaProfile | None = key(_vna, optional=True)
    operator: Script = key(
        Table.script, ("text",), ()
    )  # tells the emulator's stand-in for a person what to do
    voltmeter: VoltmeterProfile | None = key(_part, VoltmeterProfile, optional=True)
    power_meter: PowerMeterProfile | None = key(_part, PowerMeterProfile, optional=True)
    spectrum: SpectrumProfile | None = key(_part, SpectrumProfile, optional=True)
    noise_meter: NoiseMeterProfile | None = key(_part, NoiseMeterProfile, optional=True)
    receivers: ReceiverProfile | None = key(_part, ReceiverProfile, optional=True)
    switch: bool | None = key(lambda table, name: bool(table.table(name).only()), optional=True)
