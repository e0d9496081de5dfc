"""A run's own copy of its inputs, from which it can be run again anywhere."""

import copy
import dataclasses
import hashlib
import json
import os
import shutil
from pathlib import Path
from typing import Any

from designer.circuit.makers.files import files_in, is_model_file
from designer.engine.spice.library import included_files
from designer.scenario.load import dump
from designer.scenario.model import Scenario
from instrument.common.json_codec import plain
from instrument.common.toml import read_toml
from instrument.errors import InputError

# What a resumed run may change, since no stored measurement depends on it.
_FREE = ("name", "path", "document", "overridden", "matching", "board")


def copy_inputs(scenario: Scenario, bench: Path | None, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    document: dict[str, Any] = copy.deepcopy(dict(scenario.document))
    for (table, key), path in _named_files(scenario).items():
        files = _with_includes(path) if table in ("device", "varactor") else [path]
        root = Path(os.path.commonpath([file.parent for file in files]))
        home = Path(table if key == "file" else f"{table}-{key}")
        for file in files:
            (folder / home / file.relative_to(root)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, folder / home / file.relative_to(root))
        document.setdefault(table, {})[key] = (home / path.relative_to(root)).as_posix()
    if measured := scenario.device.measured:
        # A file's name may state its bias, so it is kept, and a folder for each keeps equal names apart.
        names = [f"measured/{number}/{path.name}" for number, path in enumerate(measured, 1)]
        for name, path in zip(names, measured, strict=True):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / name)
        document["device"]["measured"] = names
    for number, source in enumerate(scenario.matching.parts, 1):
        home = Path("parts", str(number), source.resolve().name)
        (folder / home).mkdir(parents=True, exist_ok=True)
        # The others are copied empty, so that a run from here can still name them as unused.
        for file in files_in(source):
            (copied := folder / home / file.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            copied.write_bytes(file.read_bytes() if is_model_file(file) else b"")
        document["matching"]["parts"] = [
            *(document["matching"]["parts"] if number > 1 else ()),
            home.as_posix(),
        ]
    (folder / "scenario.toml").write_text(dump(document), encoding="utf-8")
    if bench is not None:
        shutil.copyfile(bench, folder / "bench.toml")


def device_text(folder: Path | None, checksum: bool = False) -> str:
    """The part and the file that a folder's job was run on. Empty where that is not known."""
    if folder is None:
        return ""
    try:
        device = read_toml(folder / "inputs" / "scenario.toml")["device"]
        file = folder / "inputs" / device["file"]
        text = f"{device['part']} from {file.name}" if device.get("part") else file.name
        return f"{text} (SHA-256 {hashlib.sha256(file.read_bytes()).hexdigest()[:12]})" if checksum else text
    except (InputError, OSError, LookupError, TypeError):
        return ""


def digest(folder: Path) -> str:
    """Of the copies' bytes. A file browser's own hidden files do not count."""
    files = [path for path in folder.rglob("*") if path.is_file() and not path.name.startswith(".")]
    each = sorted(hashlib.sha256(path.read_bytes()).digest() for path in files)
    return hashlib.sha256(b"".join(each)).hexdigest()


def fingerprint(scenario: Scenario) -> str:
    """Equal for scenarios whose measurements can stand for each other, wherever their files lie.

    It changes whenever a release adds a key, so it is never stored in a run.
    """
    content = plain(dataclasses.replace(scenario, document={}))
    for (table, key), path in _named_files(scenario).items():
        files = _with_includes(path) if table in ("device", "varactor") else [path]
        content[table][key] = [hashlib.sha256(file.read_bytes()).hexdigest() for file in files]
    content["device"]["measured"] = [
        hashlib.sha256(f.read_bytes()).hexdigest() for f in scenario.device.measured
    ]
    del content["search"]["budget"], content["device"]["confined"]
    kept = {key: value for key, value in content.items() if key not in _FREE}
    kept["supply"] = scenario.matching.supply  # it sets the bench's feed
    return hashlib.sha256(json.dumps(kept, sort_keys=True).encode()).hexdigest()


def _named_files(scenario: Scenario) -> dict[tuple[str, str], Path]:
    return {
        (table, key): value.resolve()
        for table in ("device", "varactor", "matching", "board", "measurement", "simulation")
        for key, value in getattr(getattr(scenario, table), "__dict__", {}).items()
        if isinstance(value, Path) and value.is_file()
    }


def _with_includes(path: Path) -> list[Path]:
    return [path, *included_files(path)]
