"""TOML files: read with messages that name the usual slips, and written back."""

import json
import numbers
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from instrument.common.files import UNREADABLE, read_text
from instrument.common.names import quoted
from instrument.common.number_style import NumberStyle
from instrument.common.quantities import parse_cell, unit_of
from instrument.errors import InputError

MAX_TOML_BYTES = 2**20
MAX_LINE_CHARACTERS = 10_000
MAX_DEPTH = 16

_FREE_TEXT = ("name", "part", "file", "reply")
_STRAIGHT_QUOTES = str.maketrans("“”„«»‘’", '"""""' + "''")
_SLIPS = (
    (r"=\s*[-+]?\d+,\d", "A decimal comma works only inside quotes; otherwise use a point."),
    (r"=\s*[-+]?[\d.]+\s*(?![eE][-+\d])[^\s\d.,}\]#;]", 'A value with a unit needs quotes, as in "1.8 GHz".'),
    (r'"[^"]*\\', "A backslash starts an escape: write the path with / or inside 'single quotes'."),
    (r";", "A comment starts with #, and values are parted by commas, not semicolons."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[^\s\"'{\[\d+-]", "Text needs quotes."),
    (r"^[^=\[]*$", "A line is key = value, a [table] or a # comment."),
)


def read_toml(path: str | Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    document = parse_toml(text, path)
    style = NumberStyle.of((text for text in _texts(document) if _is_amount(text)), typed=True)
    try:
        return _with_points(document, style) if style.comma else document
    except InputError as error:
        number = text.count("\n", 0, max(text.find(error.place or ""), 0)) + 1
        raise InputError(error.cause, path, f"line {number}") from None


def _texts(value: object) -> Iterator[str]:
    """Keys too, since a table of losses has frequencies for keys."""
    if isinstance(value, dict):
        value = [item for pair in value.items() if pair[0].lower() not in _FREE_TEXT for item in pair]
    if isinstance(value, list):
        yield from (text for item in value for text in _texts(item))
    elif isinstance(value, str):
        yield value


def _is_amount(text: str) -> bool:
    return bool(unit_of(text) or re.fullmatch(r"[-+]?\d+[.,]\d+", text))


def _with_points(value: Any, style: NumberStyle) -> Any:
    """Each quantity as the file's style reads it, so that no later reader needs to know the style."""
    if isinstance(value, dict):
        table = {
            _with_points(key, style): item if key.lower() in _FREE_TEXT else _with_points(item, style)
            for key, item in value.items()
        }
        if len(table) < len(value):
            raise InputError("a key is given twice, with a comma and with a point.", place=next(iter(value)))
        return table
    if isinstance(value, list):
        return [_with_points(item, style) for item in value]
    if not isinstance(value, str) or not (unit := unit_of(value)):
        return value
    try:
        parse_cell(value, unit, style=style)
    except InputError as error:
        raise InputError(error.cause, place=value) from None
    return _pointed(value)


def _pointed(quantity: str) -> str:
    return re.sub(r"^([^\d.,]*\d*),(?=\d+(?![\d.,]))", r"\1.", quantity)


def parse_toml(text: str, file: str | Path | None = None) -> dict[str, Any]:
    if any(len(line) > MAX_LINE_CHARACTERS for line in text.split("\n")):
        raise InputError(f"a line is longer than the limit of {MAX_LINE_CHARACTERS} characters.", file)
    try:
        try:
            document = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            document = tomllib.loads(text.translate(_STRAIGHT_QUOTES))  # as a word processor saves it
        too_deep = _depth(document) > MAX_DEPTH
    except RecursionError:
        too_deep = True
    except ValueError as error:
        raise _explained(str(error), text, file) from None
    if too_deep:
        raise InputError(f"tables are nested deeper than the limit of {MAX_DEPTH}.", file)
    if UNREADABLE in text and UNREADABLE in str(document):
        raise InputError("a value has letters of an unknown code page. Save the file as UTF-8.", file)
    return document


def _depth(value: object) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


def _explained(message: str, text: str, file: str | Path | None) -> InputError:
    cause = re.sub(r" \(at .*", "", message)
    lines = text.rstrip().split("\n")
    found = re.search(r"at line (\d+)", message)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1][:300]
    if re.search("overwrite|twice|Duplicate", cause):
        hint = "It is given twice."
    else:
        hint = next((hint for pattern, hint in _SLIPS if re.search(pattern, line)), f"{cause}.")
    return InputError(f"{quoted(line, 80)} is not valid TOML. {hint}", file, f"line {number}")


def folded(key: object) -> str:
    """A key, whatever its letter case, and with `-` or a blank for `_`."""
    return re.sub(r"[-\s]+", "_", unicodedata.normalize("NFKC", str(key)).strip().lower())


def line_of(text: str, key: str) -> int | None:
    """The line that holds a dotted key, or else the nearest table around it."""
    wanted, table = key.split("."), []
    best, best_depth = None, 0
    for number, line in enumerate(text.split("\n"), 1):
        found = re.match(r"""\s*(\[?)([\w.\-"' ]+)[\]=]""", line)
        if not found:
            continue
        path = [folded(piece.strip(" \"'")) for piece in found[2].split(".")]
        if found[1]:
            table = path
        else:
            path = table + path
        if path == wanted[: len(path)] and len(path) > best_depth:
            best, best_depth = number, len(path)
    return best


def dump_toml(document: Mapping[str, Any]) -> str:
    """Top-level tables get headers; deeper ones are written inline. A value of None is left out.

    People edit what this writes, and tomli-w would give each `{ min = ... }` a header of its own.
    """
    tables = {key: value for key, value in document.items() if isinstance(value, Mapping)}
    lines = toml_lines({key: value for key, value in document.items() if key not in tables})
    for name, table in tables.items():
        lines += ["", f"[{_key(name)}]", *toml_lines(table)]
    return "\n".join(lines).lstrip("\n") + "\n"


def toml_lines(table: Mapping[str, Any]) -> list[str]:
    lines = []
    for key, value in table.items():
        with suppress(InputError):  # typed in either style, and written in one
            if isinstance(value, str) and key.lower() not in _FREE_TEXT:
                value = _with_points(value, NumberStyle())
        lines += [f"{_key(key)} = {_value(value)}"] if value is not None else []
    return lines


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real):
        return str(int(value)) if isinstance(value, numbers.Integral) else repr(float(value))
    if isinstance(value, Mapping):
        return "{ " + ", ".join(toml_lines(value)) + " }"
    if isinstance(value, list | tuple):
        if any(isinstance(item, Mapping) for item in value):
            return "[\n" + "".join(f"    {_value(item)},\n" for item in value) + "]"
        return "[" + ", ".join(map(_value, value)) + "]"
    text = value.as_posix() if isinstance(value, Path) else str(value)
    text = json.dumps(text.encode("utf-8", "replace").decode(), ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
