"""From a scenario file, or its tables, to a checked Scenario."""

import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from designer.scenario import builtin
from designer.scenario.keys import FORMAT, KEYS, OPTION_TABLES, key_of
from designer.scenario.model import Scenario
from designer.scenario.overrides import SOURCE, apply_overrides, proper_path, tidied
from designer.scenario.tables import (
    read_device,
    read_key,
    read_limits,
    read_search,
    read_spec,
    read_temperature,
    read_varactor,
    refuse,
    table_of,
)
from instrument.common.files import read_text
from instrument.common.names import listed, suggest
from instrument.common.option_table import read_options, read_value
from instrument.common.safe import one_line
from instrument.common.toml import MAX_TOML_BYTES, dump_toml, line_of, read_toml
from instrument.errors import InputError

_DEVICE_FILE = re.compile(r"(?i)\.(s\dp|ts|lib|sub|mod|cir|prm)")


def load_scenario(source: str | Path, overrides: Mapping[str, object] | None = None) -> Scenario:
    """Read a scenario file, or a built-in scenario by name.

    `overrides` maps dotted keys to values, as `--set` does: `{"search.drive": "-5 dBm"}`.
    """
    path = _find(source)
    return from_document(read_toml(path), path.parent, path, overrides=overrides)


def as_scenario(scenario: Scenario | str | Path) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def from_document(
    document: Mapping[str, Any],
    folder: str | Path,
    file: str | Path | None = None,
    confined: bool = False,
    overrides: Mapping[str, object] | None = None,
) -> Scenario:
    """Files are found from `folder`. A `confined` scenario is an upload, and names none outside it."""
    path = Path(file) if file else None
    overridden = tuple(map(proper_path, overrides or ()))
    try:
        tables = tidied(document)
        apply_overrides(tables, overrides or {})
        scenario = _read(tables, Path(os.path.abspath(folder)), path, confined)
    except InputError as error:
        raise error if error.file else _placed(error, path, overridden) from None
    return replace(scenario, overridden=overridden)


def dump(document: Mapping[str, Any]) -> str:
    return dump_toml(document)


def portable(scenario: Scenario) -> dict[str, Any]:
    """Its tables with every file's whole path, so that they can be loaded from any folder."""
    document = tidied(scenario.document)
    for table, name, path in _files(document):
        table[name] = getattr(getattr(scenario, path.partition(".")[0]), name).as_posix()
    if scenario.device.measured:
        document["device"]["measured"] = [path.as_posix() for path in scenario.device.measured]
    if scenario.matching.parts:
        document["matching"]["parts"] = [path.as_posix() for path in scenario.matching.parts]
    return dict(document)


def blame(scenario: Scenario, key: str, cause: str) -> InputError:
    """An error about one key, which names the file and line or the override that it came from."""
    return _placed(refuse(key, cause), scenario.path, scenario.overridden)


def _placed(error: InputError, file: Path | None, overridden: tuple[str, ...]) -> InputError:
    key = key_of(error) or ""
    if any(f"{key}.".startswith(f"{path}.") or path.startswith(f"{key}.") for path in overridden):
        return InputError(error.cause, SOURCE, key)
    line = line_of(read_text(file, MAX_TOML_BYTES), key) if file and os.path.isfile(file) else None
    return InputError(error.cause, file, f"{key} (line {line})" if line else error.place)


def _find(source: str | Path) -> Path:
    path, name = Path(source), str(source)
    if _DEVICE_FILE.fullmatch(path.suffix):
        cause = "it is a device's file, not a scenario. Copy one out with `loadsmith examples driver`"
        raise InputError(f"{cause}, and name this file under its [device].", path)
    if os.path.isfile(path) or path.suffix or len(path.parts) > 1:
        return path
    if name.lower() in builtin.names():
        return builtin.path(name)
    here = [file.name for file in Path().glob("*.toml")]
    hint = suggest(name, [*here, *builtin.names()]) or f" The built-in ones are {listed(builtin.names())}."
    raise InputError(f"it is neither a file nor a built-in scenario.{hint}", one_line(name) or '""')


def _read(document: dict[str, Any], folder: Path, file: Path | None, confined: bool) -> Scenario:
    if (version := read_key("format", document)) > FORMAT:
        raise refuse(
            "format", f"it is {version}, and this loadsmith reads up to {FORMAT}. Upgrade loadsmith."
        )
    top = table_of(document, "")
    board = top.get("board")
    if isinstance(board, dict) and str(board.get("package")).lower().endswith(".kicad_mod"):
        board.setdefault("footprint", board.pop("package"))
    kind = read_key("kind", top)
    frequencies, spec = read_spec(top.get("spec", {}), kind)
    options: dict[str, Any] = {
        name: read_options(cls, table_of(top.get(name, {}), name), None, name, folder)
        for name, cls in OPTION_TABLES.items()
    }
    title = read_key("name", top) or (file.stem if file else "Untitled")
    device = read_device(top.get("device", {}), folder, confined)
    scenario = Scenario(
        name=one_line(unicodedata.normalize("NFC", title)),
        kind=kind,
        frequencies_hz=frequencies,
        spec=spec,
        device=device,
        search=read_search(top.get("search", {}), kind),
        limits=read_limits(top.get("limits", {})),
        temperature_c=read_temperature(top.get("spec", {}), device.temperature_c),
        varactor=read_varactor(top.get("varactor", {}), folder, kind, spec),
        path=file,
        document=document,
        **options,
    )
    for table, name, key in _files(document):
        _check_file(
            read_value(table[name], Path, KEYS[key].option, folder), key, folder if confined else None
        )
    for path in scenario.device.measured:
        _check_file(path, "device.measured", folder if confined else None)
    for path in scenario.matching.parts:
        _check_file(path, "matching.parts", folder if confined else None)
        if not os.path.isdir(path) or not os.access(path, os.R_OK) or not os.listdir(path):
            raise refuse("matching.parts", f"{one_line(path.name)} should be a folder with files in it.")
    return scenario


def _files(document: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str, str]]:
    """Each key that names a file: its table, its name and its dotted path."""
    for key in KEYS.values():
        place, _, name = key.path.partition(".")
        if key.shape == "file" and name in document.get(place, {}):
            yield document[place], name, key.path


def _check_file(path: Path, key: str, fence: Path | None) -> None:
    if fence and not (
        Path(os.path.abspath(path)).is_relative_to(fence)
        and Path(os.path.realpath(path)).is_relative_to(fence.resolve())
    ):
        raise refuse(key, "an uploaded scenario may name only files uploaded with it.")
    if not os.path.exists(path):
        what = "folder" if KEYS[key].shape == "folders" else "file"
        beside = (
            os.listdir(path.parent) if os.path.isdir(path.parent) and os.access(path.parent, os.R_OK) else []
        )
        raise refuse(
            key,
            f"there is no {what} {one_line(os.path.normpath(path))}.{suggest(path.name, beside)}",
        )
