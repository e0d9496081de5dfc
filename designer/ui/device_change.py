"""A set-up gets another device. What belonged to the last one, or to an example, does not carry over."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from designer.report.text import hertz_text, line_label
from designer.scenario.keys import KEYS
from designer.ui.scenario_editor import ScenarioEditor
from instrument.common.names import listed
from instrument.errors import InputError
from instrument.rf.load_pull.read import is_load_pull, read_load_pull
from instrument.rf.touchstone import read_touchstone

_OF_ONE_PART = ("device.pins", "device.type", "device.pinch_off", "device.measured")
_BIAS_KEYS = ("search.output_voltage", "search.quiescent_current", "search.input_voltage")
_SIGNED = ("search.output_voltage", "matching.supply")


def change_device(editor: ScenarioEditor, file: str, part: str = "") -> None:
    had_own = editor.fields.get("device.file") != editor.preset.get("device.file") and bool(
        editor.device_fields
    )
    notices = _drop_limits(editor, had_own)
    for key in _OF_ONE_PART:
        editor.clear(key)
    editor.fields |= {"device.file": file, "device.part": part}
    if editor.preset:
        notices += _adapt_example(editor, part or Path(file).stem)
    # Until a library's part is chosen, limits that are typed are meant for it.
    editor.device_fields = {} if "device.part" in editor.check().errors else dict(editor.fields)
    editor.notices = list(dict.fromkeys([*editor.notices, *notices]))


def _drop_limits(editor: ScenarioEditor, had_own: bool) -> list[str]:
    """Limits typed beside an example's device are taken to be meant for the device to come."""
    old = {
        n: text
        for n, text in editor.given("limits").items()
        if had_own or editor.device_fields.get(n) == text
    }
    for name in old:
        del editor.fields[name]
    values = listed([f"{line_label(name.split('.')[1])} {text}" for name, text in old.items()])
    return [f"The last device's limits are cleared ({values}). Give this one's under Limits."] if old else []


def _is_preset(editor: ScenarioEditor, key: str) -> bool:
    given = editor.given(key)
    return bool(given) and all(editor.preset.get(name) == text for name, text in given.items())


def _preset(editor: ScenarioEditor, name: str, text: str) -> None:
    editor.fields[name] = editor.preset[name] = text


def _adapt_example(editor: ScenarioEditor, device: str) -> list[str]:
    """An example that was picked lends its spec. The one that the app opens with does not."""
    if _is_preset(editor, "name"):
        example = editor.preset.setdefault("example", editor.preset["name"])
        _preset(editor, "name", f"{example}, with {device}" if editor.picked else device)
    unwanted = [
        key for key in KEYS if key.startswith("device.") and key not in ("device.file", "device.part")
    ]
    if not editor.picked:
        unwanted += [key for key in KEYS if key.startswith("spec.") and key != "spec.frequency"]
    if editor.is_measured_data:
        unwanted += _BIAS_KEYS  # the file states its own
        unwanted += ["search.drive"] * is_load_pull(editor.device_file)
    elif not any(map(editor.given, _BIAS_KEYS)):
        editor.fields |= {name: text for name, text in editor.preset.items() if name.startswith(_BIAS_KEYS)}
    for key in unwanted:
        if _is_preset(editor, key):
            editor.clear(key)
    kept = "spec and ranges" if editor.picked else "frequency and ranges"
    return [
        *_resolve_conflicts(editor),
        f"The example's {kept} are kept, apart from what you typed. Check them.",
    ]


def _resolve_conflicts(editor: ScenarioEditor) -> list[str]:
    """No error is shown about a field that the user never wrote, where it can be set right or left out."""
    notices, tried, dropped = [], set(), []
    if editor.is_measured_data and _is_preset(editor, "spec.tuning_range"):  # a VCO needs a card
        for end in ("min", "max"):
            _preset(editor, f"spec.frequency.{end}", editor.fields.pop(f"spec.tuning_range.{end}"))
        editor.clear("varactor")
    while key := next((k for k in editor.check().errors if k not in tried and _is_preset(editor, k)), None):
        tried.add(key)
        if key == "kind":
            _preset(editor, "kind", "amplifier")
            editor.clear("spec.frequency.max")
            notices.append("A Touchstone file cannot make an oscillator, so the kind is now Amplifier.")
        elif key == "spec.frequency" and editor.is_measured_data:
            notices += _move_into_data(editor)
        elif key == "search.output_voltage" and "signed" in editor.check().errors[key]:
            _reverse_supplies(editor)
            notices.append("The voltages have the other sign now, as this device needs.")
        elif key.startswith(("spec.", "search.m", "matching.")) and key != "spec.frequency":
            editor.clear(key)
            dropped.append(KEYS[key].label.lower())
    return notices + [f"Left out, since this file cannot give it: {listed(dropped)}."] * bool(dropped)


def _move_into_data(editor: ScenarioEditor) -> list[str]:
    with suppress(InputError):
        assert editor.device_file is not None
        file = editor.device_file
        hertz = (
            np.unique(read_load_pull(file).hertz)
            if is_load_pull(file)
            else read_touchstone(file, 2).frequencies_hz
        )
        middle = hertz_text(float(hertz[np.searchsorted(hertz, np.median(hertz))]), 12)
        editor.clear("spec.frequency")
        _preset(editor, "spec.frequency.min", middle)
        return [f"The file does not reach the example's frequency, so {middle} stands in its place."]
    return []


def _reverse_supplies(editor: ScenarioEditor) -> None:
    for key in _SIGNED:
        ends = editor.given(key) if _is_preset(editor, key) else {}
        for name, text in zip(ends, reversed(ends.values()), strict=True):
            _preset(editor, name, text[1:] if text.startswith("-") else f"-{text}")
