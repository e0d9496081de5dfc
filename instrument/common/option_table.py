"""Reads a user's table into a dataclass of declared options."""

import dataclasses
import functools
import typing
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from instrument.common.names import listed, quoted, suggest
from instrument.common.option import Option
from instrument.common.quantities import format_quantity, parse_quantity
from instrument.common.toml import folded
from instrument.errors import InputError

T = TypeVar("T")
_FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


class Declared(NamedTuple):
    name: str
    type: Any  # without its `| None`
    default: Any  # dataclasses.MISSING for a key that must be given
    option: Option


@functools.cache
def declared(cls: Any) -> tuple[Declared, ...]:
    hints = typing.get_type_hints(cls)
    found = []
    for field in dataclasses.fields(cls):
        if "option" in field.metadata:
            hint = hints[field.name]
            if type(None) in typing.get_args(hint):
                hint = next(one for one in typing.get_args(hint) if one is not type(None))
            found.append(Declared(field.name, hint, field.default, field.metadata["option"]))
    return tuple(found)


def dotted(place: str | None, key: str) -> str:
    return f"{place}.{key}" if place else key


@contextmanager
def at_key(file: str | Path | None, place: str) -> Iterator[None]:
    """Gives a place to errors that have none."""
    try:
        yield
    except InputError as error:
        if error.place or error.file:
            raise
        raise InputError(error.cause, file, place) from None


def known_keys(
    table: object, known: Collection[str], file: str | Path | None = None, place: str | None = None
) -> dict[str, Any]:
    """The table under its keys' proper spellings. Any other key is refused, with the nearest right one."""
    if not isinstance(table, Mapping):
        keys = listed(list(known), "or", most=5)
        raise InputError(f"{quoted(table)} should be a table, with keys such as {keys}.", file, place)
    proper = {folded(name): name for name in known}
    result = {}
    for written, value in table.items():
        key = folded(written)
        if key not in proper:
            hint = suggest(key, known) or f" The keys here are {listed(list(known), most=30)}."
            raise InputError(
                f"{quoted(written)} is not a key here.{hint}", file, dotted(place, quoted(key)[1:-1])
            )
        if proper[key] in result:
            raise InputError("it is given twice.", file, dotted(place, key))
        result[proper[key]] = value
    return {key: value for key, value in result.items() if value is not None}


def read_options(
    cls: type[T],
    table: object,
    file: str | Path | None = None,
    place: str | None = None,
    folder: Path | None = None,
) -> T:
    """Paths are relative to `folder`, or else to the file."""
    fields = {field.name: field for field in declared(typing.cast(Any, cls))}
    given = known_keys(table, fields, file, place)
    folder = folder or (Path(file).parent if file else Path())
    values = {}
    for name, field in fields.items():
        where = dotted(place, name)
        if name not in given:
            if field.default is dataclasses.MISSING:
                raise InputError(f"it is missing. {field.option.help}.", file, where)
        elif dataclasses.is_dataclass(field.type):
            values[name] = read_options(typing.cast(Any, field.type), given[name], file, where, folder)
        else:
            with at_key(file, where):
                values[name] = read_value(given[name], field.type, field.option, folder)
    with at_key(file, place or ""):
        return cls(**values)


def read_value(raw: object, kind: Any, rules: Option, folder: Path = Path()) -> Any:
    """A bool, int, float, str or Path, or a tuple of them. Text serves for any."""
    if typing.get_origin(kind) is tuple:
        inner = typing.get_args(kind)[0]
        return tuple(read_value(each, inner, rules, folder) for each in _listed(raw, rules))
    if isinstance(raw, Mapping | list | tuple):
        raise InputError(f"it takes a single value, not a {'table' if isinstance(raw, Mapping) else 'list'}.")
    if kind is bool:
        if folded(raw) not in _FLAGS:
            raise InputError(f"{quoted(raw)} should be true or false.")
        return _FLAGS[folded(raw)]
    if kind in (int, float):
        number = _within(parse_quantity(raw, rules.unit), rules)
        if kind is int and not number.is_integer():
            raise InputError(f"{quoted(raw)} should be a whole number.")
        return kind(number)
    if isinstance(raw, bool) or not isinstance(raw, str | Path | int):
        raise InputError(f"{quoted(raw)} should be text, in quotes.")
    if kind is Path:
        return _path(str(raw), folder)
    return _choice(str(raw), rules.choices) if rules.choices else str(raw)


def _listed(raw: object, rules: Option) -> list[object]:
    """One value serves for a list of one, and choices may stand in one text."""
    if isinstance(raw, str) and rules.choices:
        return list(raw.replace(",", " ").split())
    return list(raw) if isinstance(raw, list | tuple) else [raw]


def _within(number: float, rules: Option) -> float:
    for bound, sign, word in ((rules.minimum, -1, "least"), (rules.maximum, 1, "most")):
        if bound is not None and sign * (number - bound) > 0:
            value, limit = (format_quantity(x, rules.unit, 9) for x in (number, bound))
            raise InputError(f"{value} is out of range. It must be at {word} {limit}.")
    return number


def _choice(text: str, choices: tuple[str, ...]) -> str:
    for choice in choices:
        if folded(choice) == folded(text):
            return choice
    raise InputError(f"{quoted(text)} is not one of {listed(choices, 'or')}.{suggest(text, choices)}")


def _path(text: str, folder: Path) -> Path:
    if not text.strip():
        raise InputError("the file's name is empty.")
    if any(c < " " for c in text):
        raise InputError("a backslash in the path was read as an escape. Write / or use 'single quotes'.")
    plain = text.strip().replace("\\", "/")
    return Path.home() / plain[2:] if plain.startswith("~/") else folder / plain
