"""Bench: choose one, check its instruments, calibrate it, and work it by hand."""

from functools import partial
from typing import Any

import streamlit as st

from designer.report import tables
from designer.report.markup import banner, join, notes, quiet, table
from designer.report.page import Panel
from designer.report.plots.lab import check_findings, reach, wiring
from designer.report.text import hertz_text
from designer.ui import lab
from designer.ui.app_state import AppState
from designer.ui.fields import showing, text_field, typed_path, uploader
from designer.ui.tab_state import shared_state
from designer.ui.views import bench_builder, job_status, manual, methods
from designer.ui.widgets import action, download, heading, html, open_tab, panels, show_error
from designer.ui.wording import in_form_words
from instrument.analyzer.calibration.procedure import Calibration
from instrument.common.names import listed
from instrument.emulator.lineup import LINEUPS
from instrument.errors import InputError
from instrument.visa.config.bench_file import read_bench_file
from instrument.visa.config.template import bench_template

_SIMULATED, _EMULATED, _FILE = _SOURCES = ("Simulated", "Emulated instruments", "Bench file")
_ABOUT_SIMULATED = (
    "Every instrument is simulated, with the noise, drift and calibration errors of a real one. "
    "Set their size under Advanced on the Set-up page."
)
_ABOUT_EMULATED = (
    "The simulated bench, served as instruments on this computer's loopback and driven over VISA: "
    "a rehearsal of the real bench."
)


def show() -> None:
    app = shared_state()
    with st.container(gap="xsmall"):
        asking = _chooser(app)
        if asking:
            job_status.empty(
                "Give the path of your lab's bench file, or upload it. To write one, start from the template."
            )
            if not app.busy:
                bench_builder.show(app)
            return
        views = {
            "Instruments": _instruments,
            "Calibration": _calibration,
            "Verification": methods.verification,
            "Manual panel": manual.show,
        }
        label, tab = open_tab(list(views), "bench_tab")
    with tab:
        try:
            views[label](app)
        except InputError as error:
            show_error(str(error))


def _chooser(app: AppState) -> bool:
    """Whether it waits for a bench file."""

    def changed(source: str) -> None:
        if source != _FILE:
            app.use_bench(None, source == _EMULATED)
        app.choices["bench_source"] = source

    present = _EMULATED if app.emulation else _FILE if app.bench else _SIMULATED
    source = _FILE if app.choices.get("bench_source") == _FILE and not app.busy else present
    with st.container(horizontal=True, vertical_alignment="center"):
        heading("Bench", app.bench_name(app.bench))
        look: dict[str, Any] = {"required": True, "label_visibility": "collapsed", "disabled": app.busy}
        st.segmented_control("Bench", _SOURCES, key=showing("bench_source", source, changed), **look)
    if app.emulation:
        key = showing("emulated_lineup", app.emulation.lineup, partial(app.use_bench, None, True))
        st.selectbox("Line-up", list(LINEUPS), key=key, width=260, disabled=app.busy)
    if source == _FILE and not app.busy:
        with st.container(horizontal=True, vertical_alignment="center"):
            hidden = {"label_visibility": "collapsed"}
            text_field(app.choices, "bench_file", "Bench file", placeholder="Path of a bench file", **hidden)
            action("Use it", lambda: lab.use_file(app, typed_path(app.choices["bench_file"], "bench file")))
            uploader("Upload a bench file", "bench", partial(lab.use_upload, app), True, width=360, **hidden)
            download(
                "Template", bench_template().encode(), "lab.toml", help="A bench file to edit for your lab"
            )
    return source != present


def _instruments(app: AppState) -> None:
    if app.bench is None:
        html(wiring(None), quiet(_ABOUT_SIMULATED))
        return
    file = read_bench_file(app.bench)
    html(wiring(file))
    with st.container(horizontal=True, vertical_alignment="center"):
        check = partial(lab.start_check, app)
        action(
            "Check the instruments", check, type="primary", icon=":material/fact_check:", disabled=app.busy
        )
        html(
            quiet(_ABOUT_EMULATED if app.emulation else "Identifies and self-tests each. Nothing is powered.")
        )
    if job := job_status.follow(app, "check"):
        found = job.outcome
        tone = "good" if found.status == "passed" else "bad"
        html(
            banner(f"Check {found.status}", f"It has: {', '.join(found.meters)}", tone), check_findings(found)
        )
    else:
        rows = [(one.name, one.profile.name, one.address) for one in file.instruments.values()]
        html(table(["Instrument", "Profile", "Address"], rows))


def _calibration(app: AppState) -> None:
    scenario = app.editor.check().scenario
    with st.container(horizontal=True, vertical_alignment="center"):
        look: dict[str, Any] = {"icon": ":material/straighten:", "disabled": app.busy}
        action("Calibrate", partial(lab.start_calibration, app), type="primary", **look)
        at = listed([hertz_text(hertz) for hertz in scenario.frequencies_hz], most=4) if scenario else "-"
        if app.bench is None:
            html(quiet(f"At {at}. The simulated bench calibrates itself in each run; this shows how well."))
        else:
            more: dict[str, Any] = {
                "placeholder": "Also at, as 2 GHz; 2.4 GHz",
                "label_visibility": "collapsed",
                "width": 230,
            }
            text_field(app.choices, "calibrate_at", "Also at", **more)
            html(
                quiet(
                    f"At {at}. Each connection is asked for with RF and bias off. Later runs use the result."
                )
            )
    job = job_status.follow(app, "calibrate")
    if (running := app.jobs.get("calibrate")) and running.running:
        return
    made = job.outcome if job else lab.saved_calibration(app.bench) if app.bench else None
    if made is None:
        job_status.empty("Not calibrated yet. A run that finds no calibration makes its own first.")
    else:
        _show_calibration(made)


def _show_calibration(made: Calibration) -> None:
    where = listed([hertz_text(hertz) for hertz in made.frequencies_hz], most=4)
    point = made.points[len(made.points) // 2]
    tone = "warn" if made.warnings else "good"
    numbers = join(
        banner("Calibrated", f"at {where}", tone), notes(map(in_form_words, made.warnings), "warn")
    )
    numbers = join(numbers, tables.residuals_table(made.residuals))
    title = f"What the tuners reach at {hertz_text(point.setup.frequency_hz)}"
    note = "Residuals are reflections: how far the readings lie from the fitted model."
    panels([Panel(title, reach(point.tuners)), Panel("", numbers, note)], "calibration")
