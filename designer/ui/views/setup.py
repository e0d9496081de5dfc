"""Set-up: the scenario's forms, beside what its device can do."""

from functools import partial

import streamlit as st

from designer.comparing import compare_card
from designer.jobs.compare import plots
from designer.report.markup import notes, quiet, tag
from designer.report.text import figure_text
from designer.scenario.keys import KEYS
from designer.scenario.load import dump
from designer.scenario.model import Scenario
from designer.ui.app_state import AppState, examples
from designer.ui.designs import start_design
from designer.ui.fields import showing, text_field, uploader
from designer.ui.preview import preview
from designer.ui.scenario_editor import Checked, placed
from designer.ui.tab_state import shared_state
from designer.ui.uploads import Upload, Uploads, with_uploads
from designer.ui.views.forms import keys_in, rows
from designer.ui.views.measured import load_pull
from designer.ui.widgets import action, download, heading, html, open_tab, panels, title
from designer.ui.wording import TABS, in_form_words
from instrument.errors import LoadsmithError
from instrument.rf.load_pull.read import is_load_pull
from instrument.rf.touchstone import NetworkData, read_touchstone

_USUAL_LINES = (
    "frequency",
    "tuning_range",
    "gain",
    "output_power",
    "noise_figure",
    "efficiency",
    "phase_noise",
)
_CHOOSES = "Leave the pins, the common lead and the input feed unset, and loadsmith chooses the circuit."
_HINTS = {
    "Ranges": "The search moves within these. Give one end alone to fix a value.",
    "Limits": "The guard refuses any setting past these, and backs off on any reading past them.",
    "Board": "Choose a package to get a KiCad board. Its substrate is under Matching.",
}


def show() -> None:
    app = shared_state()
    checked = app.editor.check()
    _top_row(app, checked)
    form, pictures = st.columns((5, 8), gap="medium")
    with form:
        label, tab = open_tab(list(dict.fromkeys(TABS.values())), "setup_tab")
        with tab:
            _form(app, label, checked)
    with pictures:
        _device(app, checked)


def _top_row(app: AppState, checked: Checked) -> None:
    def take(uploads: Uploads) -> None:
        before = app.editor.fields.get("device.file")
        app.editor, app.example = with_uploads(app.editor, uploads), None
        if app.editor.fields.get("device.file") != before:
            app.measured = None
        if not any(name.lower().endswith(".toml") for name in uploads):
            st.session_state["setup_tab"] = "Device"

    known, scenario = examples(), checked.scenario
    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.selectbox(
            "Start from",
            list(known),
            format_func=known.__getitem__,
            key=showing("example", app.example, app.open_example),
            placeholder="Choose what to build",
        )
        uploader(
            "Or upload a scenario, or a SPICE, Touchstone or load-pull file", "scenario", take, several=True
        )
        download("Scenario", dump(app.editor.document()).encode(errors="replace"), "scenario.toml")
        action(
            "Run design",
            lambda: _run(app),
            "run",
            type="primary",
            icon=":material/play_arrow:",
            disabled=app.busy or scenario is None,
        )


def _run(app: AppState) -> None:
    """Checked anew: the click may have come with an edit."""
    start_design(app, app.editor.ready(for_design=True))
    app.editor.notices.clear()


def _form(app: AppState, label: str, checked: Checked) -> None:
    errors = checked.errors
    if label == "Spec":
        usual = [f"spec.{name}" for name in _USUAL_LINES]
        others = [key for key in keys_in("spec") if key not in usual]
        rows(app, ["name", "kind", *usual], errors)
        with st.expander("More spec lines", any(app.editor.given(key) for key in others)):
            rows(app, others, errors)
        return
    for table in (table for table, tab in TABS.items() if tab == label):
        if label == "Advanced":
            title({"measurement": "Calibration and measurement", "simulation": "The simulated bench"}[table])
        if table == "varactor" and app.editor.kind == "oscillator":
            html(quiet(_CHOOSES))
            title("A VCO's varactor")
        rows(app, keys_in(table), errors)
        for inner in dict.fromkeys(key.rpartition(".")[0] for key in KEYS if key.startswith(f"{table}.")):
            if inner != table and app.editor.applies(keys_in(inner)[0]):
                title(inner.rpartition(".")[2].replace("_", " ").capitalize())
                rows(app, keys_in(inner), errors)
    if label in _HINTS:
        html(quiet(_HINTS[label]))
    if label == "Device" and app.editor.device_file and not app.editor.is_measured_data:
        uploader("Compare the card with the vendor's measured .s2p file", "measured", partial(_measured, app))


def _measured(app: AppState, uploads: Uploads) -> None:
    app.measured = Upload(uploads, partial(read_touchstone, ports=2)).content
    app.choices |= {"measured_v": "", "measured_a": ""}


def _to_do(app: AppState, checked: Checked) -> None:
    """A field that is still empty is a next step, not an error."""
    editor = app.editor
    missing = {key for key in checked.errors if key == "spec" or (key and not editor.given(key))}
    wrong = [placed(key, cause) for key, cause in checked.errors.items() if key not in missing]
    steps = [placed(key, cause) for key, cause in checked.errors.items() if key in missing]
    html(notes(wrong, "bad"), notes([*steps, *editor.notices]))


def _device(app: AppState, checked: Checked) -> None:
    with st.container(gap="xsmall"):
        _to_do(app, checked)
        if checked.scenario is None or checked.device is None:
            html(tag("div", "The device's curves show here once that is done.", kind="ls-empty"))
            return
        if is_load_pull(checked.scenario.device.file):
            load_pull(checked.scenario)
            return
        if checked.device.model is None:
            html(
                tag(
                    "div",
                    "With no device file there is nothing to draw, and the bench must be real.",
                    kind="ls-empty",
                )
            )
            return
        if app.measured and not app.editor.is_measured_data:
            _against_measured(app, checked.scenario, app.measured)
            return
        try:
            name, detail, drawn = preview(checked)
        except LoadsmithError as error:
            html(notes([in_form_words(app.editor.plain(error))], "warn"))
            return
        heading(name, detail)
    panels(drawn, "device")
    html(notes(map(in_form_words, checked.device.warnings), "warn"))


def _against_measured(app: AppState, scenario: Scenario, data: NetworkData) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        heading("Card against measurement", data.path.name if data.path else "")
        volts, amps = (
            text_field(app.choices, name, label, placeholder=label, label_visibility="collapsed", width=110)
            for name, label in (("measured_v", "Its voltage"), ("measured_a", "Its current"))
        )
        action("Close", partial(setattr, app, "measured", None), icon=":material/close:")
    try:
        found = compare_card(
            scenario, data, output_voltage=volts.strip() or None, current=amps.strip() or None
        )
    except LoadsmithError as error:
        html(notes([in_form_words(app.editor.plain(error))], "bad"))
        return
    bias = f"{found.part} is simulated at {figure_text(found.volts, 'V')} and {figure_text(found.amps, 'A')}."
    html(
        notes([found.verdict, " ".join((bias, *found.notes))]),
        notes(map(in_form_words, found.warnings), "warn"),
    )
    panels(plots.panels(found), "against")
