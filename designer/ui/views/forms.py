"""The scenario's fields, made from its declared keys."""

from collections.abc import Iterable, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import streamlit as st

from designer.device.roles import usual_roles
from designer.engine.netlist import Part
from designer.engine.spice.library import Library
from designer.engine.spice.terminals import heat_pins, terminals
from designer.report.markup import quiet, tag
from designer.report.text import words
from designer.scenario.keys import KEYS, ROLES, Key
from designer.scenario.tables import pin_words
from designer.ui.app_state import AppState
from designer.ui.device_change import change_device
from designer.ui.fields import choice_field, flag_field, showing, text_field, uploader
from designer.ui.scenario_editor import ScenarioEditor
from designer.ui.uploads import Uploads, with_file, with_measured, with_parts
from designer.ui.widgets import action, html
from designer.ui.wording import in_form_words
from instrument.common.quantities import format_quantity
from instrument.errors import InputError

Errors = Mapping[str, str]
_WIDTHS = (5, 8)
_SIGNS = {"ohm": "Ω", "C": "°C"}


def keys_in(table: str) -> list[str]:
    return [key for key in KEYS if key.rpartition(".")[0] == table]


def rows(app: AppState, keys: Iterable[str], errors: Errors) -> None:
    """One row for each key: its label, its fields, and under them what is wrong."""
    with st.container(gap="xsmall"):
        for key in (KEYS[path] for path in keys if app.editor.applies(path)):
            with st.container(gap=None):
                left, right = st.columns(_WIDTHS, vertical_alignment="center", gap="xsmall")
                left.markdown(key.label, help=in_form_words(key.option.help))
                with (
                    right,
                    st.container(horizontal=True, wrap=False, gap="xsmall", vertical_alignment="center"),
                ):
                    _fields(app, key)
                _error(errors.get(key.path), missing=not app.editor.given(key.path))


def _error(message: str | None, missing: bool) -> None:
    if message:
        html(tag("p", message, kind="ls-error" if missing else "ls-error ls-bad"))


def _fields(app: AppState, key: Key) -> None:
    editor, path, unit = app.editor, key.path, _SIGNS.get(key.option.unit or "", key.option.unit)
    hidden = {"label_visibility": "collapsed"}

    def box(end: str, hint: str, **look: Any) -> None:
        name, label = (f"{path}.{end}", f"{key.label} {end}") if end else (path, key.label)
        text_field(editor.fields, name, label, placeholder=hint, **hidden, **look)

    if path == "device.part":
        _part(editor)
    elif key.shape == "pins":
        _pins(editor)
    elif key.shape == "rejection":
        _rejections(editor)
    elif key.shape == "file":
        _file(app, key)
    elif key.shape == "files":
        measured_files(app)
    elif key.shape == "frequency" and editor.kind == "amplifier":
        box("min", "as 1.8 GHz")
        box("max", "to, for a band")
        if editor.fields["spec.frequency.max"]:
            box("points", "5 points", width=72)
    elif key.shape in ("limit", "range", "frequency", "span"):
        box("min", f"{'min' if key.shape == 'limit' else 'from'} ({unit})")
        box("max", f"{'max' if key.shape == 'limit' else 'to'} ({unit})")
        if path == "spec.phase_noise":
            box("offset", "offset (Hz)", width=90)
        elif path in ("spec.oip3", "spec.iip3"):
            box("spacing", "spacing (Hz)", width=90)
    elif key.shape == "choice":
        options = {choice: words(choice) for choice in key.option.choices}
        options = options if key.default else {"": "Not set"} | options
        choice_field(editor.fields, path, key.label, options, key.default or "", **hidden)
    elif key.shape == "flag":
        flag_field(editor.fields, path, key.label, bool(key.default), **hidden)
    elif key.shape == "folders":
        _makers_files(app, key)
    elif key.shape == "words":
        box("", "as base emitter collector")
    elif key.default is None:
        box("", f"not set ({unit})" if unit else "not set")
    else:
        box(
            "", format_quantity(key.default, key.option.unit) if key.shape == "quantity" else str(key.default)
        )


@lru_cache(maxsize=2)
def _library(path: Path) -> Library:
    """Every upload makes a new folder, so a path's content never changes."""
    return Library(path, confined=True)


def _rejections(editor: ScenarioEditor) -> None:
    """A row for each frequency, and an empty one for the next."""
    used = editor.rejection_rows()
    following = f"spec.rejection.{int(used[-1].rpartition('.')[2]) + 1 if used else 0}"
    with st.container(gap="xsmall"):
        for number, row in enumerate([*used, following], 1):
            with st.container(horizontal=True, wrap=False, gap="xsmall"):
                for end, hint in (("frequency", "at (Hz)"), ("min", "min (dB)")):
                    label = f"Rejection {number} {end}"
                    text_field(
                        editor.fields, f"{row}.{end}", label, placeholder=hint, label_visibility="collapsed"
                    )


def _part(editor: ScenarioEditor) -> None:
    try:
        names = _library(editor.device_file).names() if editor.device_file else []
    except InputError:
        names = []
    given = editor.fields.get("device.part", "").lower()
    shown = next((name for name in names if name.lower() == given or (len(names) == 1 and not given)), None)

    def changed(part: str) -> None:
        if shown is None and given:  # a scenario's misspelt part is set right, and its limits hold
            editor.fields["device.part"] = part
        else:
            change_device(editor, editor.fields["device.file"], part)

    st.selectbox(
        "Part",
        names,
        key=showing("field:device.part", shown, changed),
        placeholder=f"Choose one of {len(names)}" if names else "No library",
        label_visibility="collapsed",
    )


def _pins(editor: ScenarioEditor) -> None:
    try:
        part = (
            _library(editor.device_file).part(editor.fields.get("device.part") or None)
            if editor.device_file
            else None
        )
    except InputError:
        part = None
    if part is None:
        html(quiet("Choose the part first."))
        return
    usual, given = usual_roles(part), pin_words(editor.fields.get("device.pins", ""))
    roles = [*given, *usual[len(given) :]][: len(part.pins)]

    def changed(index: int, role: str) -> None:
        roles[index] = role
        editor.fields["device.pins"] = " ".join(roles)

    with st.container(gap="xsmall"):
        for index, terminal in enumerate(terminal_names(part)):
            key = showing(f"pin:{index}", roles[index], partial(changed, index))
            with st.container(horizontal=True, wrap=False, vertical_alignment="center"):
                html(tag("span", f"Pin {index + 1}: {terminal}", kind="ls-label"))
                st.selectbox(
                    f"Pin {index + 1}",
                    [*dict.fromkeys([*ROLES, roles[index]])],
                    key=key,
                    accept_new_options=True,
                    label_visibility="collapsed",
                    width=130,
                )
        html(quiet("To hold a pin, type a voltage such as 4 V, or a temperature such as 85 C."))
        if given:
            action("Reset to the usual order", lambda: editor.fields.pop("device.pins"), type="tertiary")


def terminal_names(part: Part) -> list[str]:
    """What each pin leads to inside the card."""
    names, heat = [], heat_pins(part)
    for pin, end in zip(part.pins, terminals(part), strict=True):
        bipolar = end is not None and end.transistor.bipolar
        electrodes = ("collector", "base", "emitter") if bipolar else ("drain", "gate", "source")
        names.append(
            electrodes[end.electrode] if end else f"“{pin}”, {'heat' if pin in heat else 'no terminal'}"
        )
    return names


def measured_files(app: AppState) -> None:
    editor, key = app.editor, "device.measured"

    def take(uploads: Uploads) -> None:
        app.editor = with_measured(app.editor, uploads)

    if names := editor.fields.get(key, "").splitlines():
        html(tag("span", ", ".join(Path(name).name for name in names), kind="ls-label"))
        action("Remove", lambda: editor.fields.pop(key), key=f"remove:{key}", type="tertiary")
    else:
        uploader("Measured .s2p files", key, take, several=True, label_visibility="collapsed")


def _file(app: AppState, key: Key) -> None:
    editor = app.editor
    if name := editor.fields.get(key.path):
        html(tag("span", Path(name).name, kind="ls-label"))
        action("Remove", lambda: editor.fields.pop(key.path), key=f"remove:{key.path}", type="tertiary")
    elif key.path == "device.file":
        html(quiet("None. Upload one above; only a real bench can do without."))
    else:
        uploader(
            key.label,
            key.path,
            lambda uploads: setattr(app, "editor", with_file(app.editor, key.path, uploads)),
            label_visibility="collapsed",
        )


def _makers_files(app: AppState, key: Key) -> None:
    editor = app.editor
    with st.container(gap="xsmall"):
        if names := editor.fields.get(key.path):
            html(tag("span", names, kind="ls-label"))
            action("Remove", lambda: editor.fields.pop(key.path), key=f"remove:{key.path}", type="tertiary")
        uploader(
            key.label,
            key.path,
            lambda uploads: setattr(app, "editor", with_parts(app.editor, uploads)),
            several=True,
            label_visibility="collapsed",
        )
