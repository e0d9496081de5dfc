"""Uploaded files. Each is checked in a copy of the editor, so that a bad one changes nothing."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from designer.board.footprint_file import read_footprint
from designer.device.fitting.from_files import bias_of
from designer.engine.spice.library import Library, list_parts
from designer.scenario.keys import KEYS
from designer.scenario.load import from_document
from designer.scenario.overrides import apply_overrides, tidied
from designer.ui.device_change import change_device
from designer.ui.scenario_editor import ScenarioEditor, fields_of
from designer.ui.scratch import scratch_folder
from instrument.common.toml import read_toml
from instrument.errors import InputError, LoadsmithError
from instrument.rf.load_pull.read import is_load_pull, read_load_pull
from instrument.rf.touchstone import is_touchstone, read_touchstone

Uploads = Mapping[str, bytes]
_FILE_KEYS = tuple(key for key in KEYS if KEYS[key].shape == "file")


def bare_name(name: str) -> str:
    """A name that is safe on any system, and leads nowhere but into the folder that it is joined to."""
    last = re.split(r"[/\\]", name)[-1]
    return re.sub(r'[\x00-\x1f<>:"|?*]', "_", last).strip(". ")[-100:] or "upload"


def store(uploads: Uploads, folder: Path) -> list[Path]:
    paths = [folder / bare_name(name) for name in uploads]
    for path, data in zip(paths, uploads.values(), strict=True):
        path.write_bytes(data)
    return paths


class Upload:
    """One file that `read` accepts, kept for as long as this object is."""

    def __init__(self, uploads: Uploads, read: Callable[[Path], Any]) -> None:
        (self.path,) = store(uploads, scratch_folder(self))
        try:
            self.content = read(self.path)
        except InputError as error:
            raise InputError(error.cause, self.path.name, error.place) from None


def with_uploads(editor: ScenarioEditor, uploads: Uploads) -> ScenarioEditor:
    """A scenario, a device file and whatever those name, together or one after another."""
    trial = editor.copy()
    try:
        awaited = {
            name
            for key in _FILE_KEYS
            if (name := trial.fields.get(key)) and not (trial.folder / name).exists()
        }
        paths = store(uploads, trial.folder)
        scenarios = [path for path in paths if path.suffix.lower() == ".toml"]
        others = [path for path in paths if path not in scenarios]
        if len(scenarios) > 1:
            raise InputError("Upload one scenario at a time.")
        if scenarios:
            trial.fields, trial.preset = _scenario_fields(scenarios[0]), {}
            trial.device_fields = dict(trial.fields)
            awaited = {trial.fields.get(key, "") for key in _FILE_KEYS}
        awaited |= set(trial.fields.get("device.measured", "").splitlines())
        if trial.device_file in others:
            _take_device(trial, [trial.device_file], expected=trial.device_file.name in awaited)
        elif unnamed := [path for path in others if path.name not in awaited]:
            _take_device(trial, unnamed, expected=trial.fields.get("device.file") in awaited)
    except (LoadsmithError, OSError) as error:
        raise _without_folder(error, trial) from None
    return trial


def with_file(editor: ScenarioEditor, key: str, uploads: Uploads) -> ScenarioEditor:
    """A varactor's card, a footprint, or a Touchstone file for one of the options, such as a fixture half."""
    trial = editor.copy()
    try:
        (folder := trial.folder / key).mkdir(exist_ok=True)
        (path,) = store(uploads, folder)
        if key == "varactor.file":
            Library(path, confined=True, diodes=True)
        elif key == "board.footprint":
            read_footprint(path)
        else:
            read_touchstone(path)
    except (LoadsmithError, OSError) as error:
        raise _without_folder(error, trial) from None
    trial.fields[key] = path.relative_to(trial.folder).as_posix()
    return trial


def with_measured(editor: ScenarioEditor, uploads: Uploads) -> ScenarioEditor:
    """The files to fit the card to."""
    trial = editor.copy()
    try:
        paths = store(uploads, trial.folder)
        for path in paths:
            data = read_touchstone(path, 2)
            if not is_load_pull(trial.device_file):  # beside one, it only judges stability
                bias_of(data, 1)
    except (LoadsmithError, OSError) as error:
        raise _without_folder(error, trial) from None
    trial.fields["device.measured"] = "\n".join(path.name for path in paths)
    return trial


def with_parts(editor: ScenarioEditor, uploads: Uploads) -> ScenarioEditor:
    """Makers' files, as one more folder. Those that cannot be used are named in the design's warnings."""
    trial, number = editor.copy(), 1
    while (folder := trial.folder / f"parts-{number}").exists():
        number += 1
    try:
        folder.mkdir()
        store(uploads, folder)
    except OSError as error:
        raise _without_folder(error, trial) from None
    before = (name.strip() for name in trial.fields.get("matching.parts", "").split(";"))
    kept = [name for name in before if name and (trial.folder / bare_name(name)).is_dir()]
    trial.fields["matching.parts"] = "; ".join([*kept, folder.name])
    return trial


def _without_folder(error: Exception, editor: ScenarioEditor) -> InputError:
    if isinstance(error, InputError) and error.file:
        return InputError(editor.plain(InputError(error.cause)), Path(error.file).name, error.place)
    return InputError(editor.plain(error))


def _scenario_fields(path: Path) -> dict[str, str]:
    """The files that it names are looked for among the uploads alone, by their last names."""
    document = tidied(read_toml(path))
    fields = {"name": path.stem} | fields_of(document)
    apply_overrides(document, dict.fromkeys((*_FILE_KEYS, "device.measured", "matching.parts")))
    if measured := fields.get("device.measured"):
        fields["device.measured"] = "\n".join(map(bare_name, measured.splitlines()))
    from_document(document, path.parent, path, confined=True)
    return fields | {key: bare_name(fields[key]) for key in _FILE_KEYS if key in fields}


def _take_device(editor: ScenarioEditor, paths: list[Path], expected: bool) -> None:
    """Of several SPICE files, the one that includes the others offers the most parts.

    `expected` is for the file that an uploaded scenario is waiting for.
    """
    offers = {path: _parts(path) for path in paths}
    path = max(offers, key=lambda one: len(offers[one]))
    if not offers[path]:
        raise InputError(
            "it holds no .SUBCKT and no transistor's .MODEL, and is not a Touchstone file.", path
        )
    part, before = editor.fields.get("device.part", ""), editor.fields.get("device.file")
    same_part = part.lower() in {name.lower() for name in offers[path]} if part else before == path.name
    if expected or same_part:
        editor.fields["device.file"] = path.name
    else:
        change_device(editor, path.name)


def _parts(path: Path) -> list[str]:
    if is_load_pull(path):
        read_load_pull(path)
        return [path.stem]
    if is_touchstone(path):
        read_touchstone(path, 2)
        return [path.stem]
    return list_parts(path, confined=True)
