"""The scenario being edited: the text of each field, and a folder with its files."""

import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from designer.board.plan import check_board
from designer.device.load import Device, load_device
from designer.jobs.pulled.device import open_pulled
from designer.scenario import builtin
from designer.scenario.checks import check_for_design
from designer.scenario.keys import FORMAT, KEYS, key_of
from designer.scenario.load import from_document
from designer.scenario.model import Scenario
from designer.scenario.overrides import tidied
from designer.ui.scratch import scratch_folder
from designer.ui.wording import TABS, as_sentence, in_form_words, place_of
from instrument.common.toml import read_toml
from instrument.errors import InputError, LoadsmithError
from instrument.rf.load_pull.read import is_load_pull
from instrument.rf.touchstone import is_touchstone

_OF_A_CARD = ("device.part", "device.pins", "device.measured")


@dataclass(frozen=True, eq=False)
class Checked:
    """`errors` are by key; one that belongs to no field is under "", and an empty spec under "spec".

    `scenario` and `device` are there when every field reads well, even if a design needs more.
    """

    scenario: Scenario | None = None
    device: Device | None = None
    errors: Mapping[str, str] = field(default_factory=dict)


class ScenarioEditor:
    """A field is named by its dotted key, and the ends of a range by `key.min` and `key.max`."""

    def __init__(self, document: Mapping[str, Any], files: Path | None = None) -> None:
        self.folder = scratch_folder(self)
        if files is not None:
            shutil.copytree(files, self.folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
        self.fields = fields_of(document)
        self.real_bench = False
        # An example's fields, which the user did not write, and whether the user picked that example.
        self.preset: dict[str, str] = {}
        self.picked = False
        self.device_fields = {} if self.device_file is None else dict(self.fields)  # as they came with it
        self.notices: list[str] = []  # what a change of device did to the other fields
        self._last: tuple[object, Checked] | None = None

    @classmethod
    def of_example(cls, name: str, picked: bool = False) -> "ScenarioEditor":
        editor = cls(read_toml(builtin.path(name)))
        builtin.copy_out(name, editor.folder).unlink()
        editor.preset, editor.picked = dict(editor.fields), picked
        return editor

    def copy(self) -> "ScenarioEditor":
        twin = ScenarioEditor({}, self.folder)
        twin.fields, twin.preset, twin.picked = dict(self.fields), dict(self.preset), self.picked
        twin.device_fields, twin.real_bench = self.device_fields, self.real_bench
        return twin

    def given(self, key: str) -> dict[str, str]:
        """The fields of a key, or of a whole table, that have text."""
        return {name: text for name, text in self.fields.items() if text and f"{name}.".startswith(f"{key}.")}

    def clear(self, key: str) -> None:
        for name in self.given(key):
            del self.fields[name]

    def rejection_rows(self) -> list[str]:
        rows = {int(name.split(".")[2]) for name in self.given("spec.rejection") if name.count(".") == 3}
        return [f"spec.rejection.{row}" for row in sorted(rows)]

    @property
    def kind(self) -> str:
        return self.fields.get("kind") or "amplifier"

    @property
    def device_file(self) -> Path | None:
        name = self.fields.get("device.file")
        return self.folder / name if name else None

    @property
    def is_measured_data(self) -> bool:
        return self.device_file is not None and _is_touchstone(self.device_file)

    def applies(self, key: str) -> bool:
        """What does not apply keeps its text, for when the kind or the device is changed back."""
        if key.startswith("matching.substrate."):
            return self.fields.get("matching.technology") == "microstrip" or bool(self.given("board"))
        if key == "spec.frequency" and self.kind == "oscillator" and self.given("spec.tuning_range"):
            return False
        return self.kind in KEYS[key].kinds and not (self.is_measured_data and key in _OF_A_CARD)

    def document(self, without: tuple[str, ...] = ()) -> dict[str, Any]:
        document: dict[str, Any] = {"format": FORMAT}
        for key in KEYS:
            if key not in without and self.applies(key) and (value := self._value(key)):
                *tables, name = key.split(".")
                table = document
                for step in tables:
                    table = table.setdefault(step, {})
                table[name] = int(value) if KEYS[key].shape == "count" and value.isdecimal() else value
        return document

    def check(self) -> Checked:
        state = self.document(), self.real_bench
        if self._last is None or self._last[0] != state:
            self._last = state, self._check()
        return self._last[1]

    def ready(self, for_design: bool = False) -> Scenario:
        checked = self.check()
        if checked.scenario is None or (for_design and checked.errors):
            raise InputError(f"The set-up is not ready. {placed(*next(iter(checked.errors.items())))}")
        return checked.scenario

    def plain(self, error: Exception) -> str:
        """Its message, with no word of where uploads are kept."""
        return str(error).replace(str(self.folder / "_")[:-1], "")

    def _check(self) -> Checked:
        errors: dict[str, str] = {}
        scenario = device = None
        try:
            scenario = self._read(errors)
            if scenario is not None and is_load_pull(scenario.device.file):
                device = Device(
                    None, None, None, tuple(open_pulled(scenario, self.real_bench, False).warnings)
                )
                open_pulled(scenario)
            elif scenario is not None:
                device = load_device(scenario, self.real_bench)
                check_for_design(scenario, self.real_bench)
                check_board(scenario, device)
        except LoadsmithError as error:
            key = _field_of(error)
            errors[key] = self._cause(error, key)
        return Checked(scenario if device else None, device, errors)

    def _read(self, errors: dict[str, str]) -> Scenario | None:
        """The reader stops at one error. Leaving that field out finds the next."""
        while True:
            try:
                scenario = from_document(self.document(tuple(errors)), self.folder, confined=True)
            except InputError as error:
                if (key := _field_of(error)) in errors:
                    return None
                errors[key] = self._cause(error, key)
            else:
                return None if errors else scenario

    def _cause(self, error: LoadsmithError, key: str) -> str:
        if key == "device.part" and not self.fields.get(key):
            return "Choose one of the library's parts."
        if key == "device.file" and self.device_file and not self.device_file.exists():
            return f"Upload {self.device_file.name} too."
        if key == "spec":
            return "Give at least one line to meet, such as a gain."
        if key == "spec.frequency" and not self.given(key):
            return "Give it, as in 1.8 GHz."
        if key == "spec.rejection" and any(len(self.given(row)) < 2 for row in self.rejection_rows()):
            return "Each row needs a frequency and a min."
        text = in_form_words(
            self.plain(InputError(error.cause) if key and isinstance(error, InputError) else error)
        )
        return as_sentence(text) if key else text

    def _value(self, key: str) -> Any:
        shape = KEYS[key].shape
        if shape == "rejection":
            rows = (self.given(row).items() for row in self.rejection_rows())
            return [{name.rpartition(".")[2]: text for name, text in row} for row in rows]
        ends = {
            end: text
            for end in ("min", "max", "offset", "spacing", "points")
            if (text := self.fields.get(f"{key}.{end}", "").strip())
        }
        given = [ends[end] for end in ("min", "max") if end in ends]
        if shape == "limit":
            return ends if given else None
        if shape == "frequency" and self.kind == "amplifier":
            if len(given) == 2:
                points = ends.get("points", "")
                count = {"points": int(points) if points.isdecimal() else points} if points else {}
                return {"from": given[0], "to": given[1]} | count
            return given and ([one.strip() for one in given[0].split(";")] if ";" in given[0] else given[0])
        if shape == "span":
            return {name: ends[end] for end, name in (("min", "from"), ("max", "to")) if end in ends}
        if shape in ("range", "frequency"):
            return dict(zip(("min", "max"), given, strict=True)) if len(given) == 2 else given and given[0]
        text = self.fields.get(key, "").strip()
        if shape == "files":
            return text.splitlines()
        if shape == "folders":
            return [name.strip() for name in text.split(";") if name.strip()]
        return text.replace(",", " ").split() if shape in ("pins", "words") else text


@lru_cache(maxsize=4)
def _is_touchstone(path: Path) -> bool:
    """Every upload makes a new folder, so a path's content never changes."""
    try:
        return is_load_pull(path) or is_touchstone(path)
    except InputError:  # the check tells the user why
        return False


def placed(key: str, cause: str) -> str:
    return f"{place_of(key) if key in KEYS else TABS[key]}: {cause}" if key else cause


def fields_of(document: Mapping[str, Any]) -> dict[str, str]:
    return {name: text for name, text in _flattened(tidied(document), "") if name != "format"}


def _flattened(value: Any, name: str) -> Iterator[tuple[str, str]]:
    shape = KEYS[name].shape if name in KEYS else None
    if shape == "rejection":
        for row, entry in enumerate(value if isinstance(value, list) else [value]):
            yield from _flattened(tidied(entry) if isinstance(entry, Mapping) else entry, f"{name}.{row}")
        return
    if isinstance(value, Mapping):
        for key, inner in value.items():
            end = {"from": "min", "to": "max"}.get(key, key) if shape in ("frequency", "span") else key
            yield from _flattened(inner, f"{name}.{end}".lstrip("."))
        return
    text = (
        {"frequency": "; ", "folders": "; ", "files": "\n"}.get(shape or "", " ").join(map(str, value))
        if isinstance(value, list)
        else str(value)
    )
    if shape in ("flag", "choice", "pins", "words"):
        text = text.lower()
    yield (f"{name}.min" if shape in ("range", "frequency") else name), text


def _field_of(error: LoadsmithError) -> str:
    place = (key_of(error) if isinstance(error, InputError) else None) or ""
    return next((key for key in (place, place.rpartition(".")[0]) if key in KEYS or key == "spec"), "")
