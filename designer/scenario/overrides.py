"""Applies `--set KEY=VALUE` to a scenario's tables."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from designer.scenario.keys import KEYS, names_in
from instrument.common.names import quoted, suggest
from instrument.common.toml import MAX_DEPTH, folded, parse_toml
from instrument.errors import InputError

SOURCE = "--set"  # stands for the file in an override's errors
# Setting one of a pair takes the file's other away.
_EITHER = ({"search.quiescent_current", "search.input_voltage"}, {"search.maximise", "search.minimise"})


def parse_overrides(assignments: Iterable[str]) -> dict[str, str]:
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(
                f'{quoted(assignment)} should be KEY=VALUE, as in search.drive="-5 dBm".', SOURCE
            )
        overrides[key.strip()] = value
    return overrides


def proper_path(key: str) -> str:
    return ".".join(folded(piece) for piece in str(key).split("."))


def tidied(value: Any, place: str = "") -> Any:
    """A copy with its keys in their proper spelling."""
    if place.count(".") > MAX_DEPTH:
        raise InputError(f"tables are nested deeper than the limit of {MAX_DEPTH}.")
    if isinstance(value, list | tuple):
        return list(value)
    if not isinstance(value, Mapping):
        return value.as_posix() if isinstance(value, Path) else value
    table = {}
    for key, inner in value.items():
        path = f"{place}.{folded(key)}".lstrip(".")
        if folded(key) in table:
            raise InputError("it is given twice.", None, path)
        table[folded(key)] = tidied(inner, path)
    return {key: inner for key, inner in table.items() if inner is not None}


def apply_overrides(document: dict[str, Any], overrides: Mapping[str, object]) -> None:
    """A value of None or "" removes its key."""
    paths = {proper_path(key): value for key, value in overrides.items()}
    for path, raw in paths.items():
        _check_known(path)
        value = tidied(_typed(raw, path), path) if isinstance(raw, str) else tidied(raw, path)
        if path in KEYS and KEYS[path].shape == "file" and isinstance(value, str):
            value = _as_typed_in_a_shell(value)
        if path in KEYS and KEYS[path].shape in ("files", "folders") and isinstance(value, str | list):
            names = [value] if isinstance(value, str) else value
            value = [_as_typed_in_a_shell(str(n)) if isinstance(n, str | Path) else n for n in names]
        _put(document, path, value)
        for pair in _EITHER:
            if value is not None and (key := ".".join(path.split(".")[:2])) in pair:
                other = (pair - {key}).pop()
                if not any(given.startswith(other) for given in paths):
                    _put(document, other, None)


def _check_known(path: str) -> None:
    """Pieces beyond a key, such as `min`, are left to that key's reader."""
    if path.count(".") < 4 and (names_in(path) or any(f"{path}.".startswith(f"{key}.") for key in KEYS)):
        return
    same_ending = [key for key in KEYS if key.rpartition(".")[2] in path.split(".")]
    hint = f" Did you mean {quoted(same_ending[0])}?" if same_ending else suggest(path, KEYS)
    raise InputError(f"there is no such key.{hint}", SOURCE, quoted(path)[1:-1])


def _typed(text: str, path: str) -> object:
    """Tables and lists are TOML, perhaps with their quotes eaten by the shell. All else stays text."""
    text = text.strip()
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        return text[1:-1]
    if not text.startswith(("{", "[")) or (path in KEYS and KEYS[path].shape in ("text", "file")):
        return text or None
    requoted = re.sub(
        r"""([=\[,]\s*)((?:[^=,{}\[\]"'\s])(?:[^=,{}\[\]"']|(?<=\d),(?=\d))*+)(?=[,}\]])""", r"\1'\2'", text
    )
    for attempt in (text, requoted):
        try:
            parsed = parse_toml(f"value = {attempt}")
        except InputError:
            continue
        if len(parsed) == 1:
            return parsed["value"]
    raise InputError(
        f'{quoted(text)} is not a table or list, such as {{min="1 V", max="2 V"}}.', SOURCE, path
    )


def _as_typed_in_a_shell(name: str) -> str:
    """A file in the working folder comes before one beside the scenario."""
    try:
        return Path(name).resolve().as_posix() if Path(name).is_file() else name
    except (OSError, ValueError):
        return name


def _put(document: dict[str, Any], path: str, value: object) -> None:
    *tables, last = path.split(".")
    table = document
    for depth, name in enumerate(tables, 1):
        inner = table.get(name)
        if isinstance(inner, list) and len(inner) == 1 and isinstance(inner[0], Mapping):
            inner = table[name] = tidied(inner[0])
        if not isinstance(inner, dict):
            if value is None:
                return
            key = KEYS.get(".".join(tables[:depth]))
            fixed = inner is not None and key is not None and key.shape == "range"
            inner = table[name] = {"min": inner, "max": inner} if fixed else {}
        table = inner
    if value is None:
        table.pop(last, None)
    else:
        table[last] = value
