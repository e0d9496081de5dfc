"""Bench: choose one, check its instruments, calibrate it, and work it by hand."""

from functools import partial
from typing import Any

import streamlit as st

from designer.report import tables
from designer.report.markup import banner, join, notes, quiet, table
from designer.report.page import Panel
from designer.report.plots import lab as lab_plots
from designer.report.text import hertz_text
from designer.ui import lab
from designer.ui.app_state import Desk
from designer.ui.tab_state import the_desk
from designer.ui.views import job_status, manual, methods
from designer.ui.widgets import (
    action,
    complain,
    heading,
    html,
    open_tab,
    panels,
    showing,
    text_field,
    typed_path,
    uploader,
)
from instrument.analyzer.calibration.procedure import Calibration
from instrument.common.names import listed
from instrument.errors import InputError
from instrument.visa.config.bench_file import read_bench_file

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
    desk = the_desk()
    with st.container(gap="xsmall"):
        asking = _chooser(desk)
        if asking:
            job_status.empty(
                "Give the path of your lab's bench file, or upload it. Until then nothing changes."
            )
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
            views[label](desk)
        except InputError as error:
            complain(str(error))


def _chooser(desk: Desk) -> bool:
    """Whether it waits for a bench file."""

    def changed(source: str) -> None:
        if source != _FILE:
            desk.use_bench(None, source == _EMULATED)
        desk.choices["bench_source"] = source

    present = _EMULATED if desk.emulation else _FILE if desk.bench else _SIMULATED
    source = _FILE if desk.choices.get("bench_source") == _FILE and not desk.busy else present
    with st.container(horizontal=True, vertical_alignment="center"):
        heading("Bench", desk.bench_name(desk.bench))
        look: dict[str, Any] = {"required": True, "label_visibility": "collapsed", "disabled": desk.busy}
        st.segmented_control("Bench", _SOURCES, key=showing("bench_source", source, changed), **look)
    if source == _FILE and not desk.busy:
        with st.container(horizontal=True, vertical_alignment="center"):
            hidden = {"label_visibility": "collapsed"}
            text_field(desk.choices, "bench_file", "Bench file", placeholder="Path of a bench file", **hidden)
            action("Use it", lambda: lab.use_file(desk, typed_path(desk.choices["bench_file"], "bench file")))
            uploader("Upload a bench file", "bench", partial(lab.use_upload, desk), True, width=360, **hidden)
    return source != present


def _instruments(desk: Desk) -> None:
    if desk.bench is None:
        html(lab_plots.wiring(None), quiet(_ABOUT_SIMULATED))
        return
    file = read_bench_file(desk.bench)
    html(lab_plots.wiring(file))
    with st.container(horizontal=True, vertical_alignment="center"):
        check = partial(lab.start_check, desk)
        action(
            "Check the instruments", check, type="primary", icon=":material/fact_check:", disabled=desk.busy
        )
        html(
            quiet(
                _ABOUT_EMULATED if desk.emulation else "Identifies and self-tests each. Nothing is powered."
            )
        )
    if job := job_status.watch(desk, "check"):
        found = job.outcome
        passed = found.status == "passed"
        html(
            banner(
                f"Check {found.status}", f"It has: {', '.join(found.meters)}", "good" if passed else "bad"
            ),
            notes(found.problems, "bad"),
            notes(found.warnings, "warn"),
            lab_plots.findings_table(found.instruments),
        )
    else:
        rows = [(one.name, one.profile.name, one.address) for one in file.instruments.values()]
        html(table(["Instrument", "Profile", "Address"], rows))


def _calibration(desk: Desk) -> None:
    scenario = desk.draft.check().scenario
    with st.container(horizontal=True, vertical_alignment="center"):
        look: dict[str, Any] = {"icon": ":material/straighten:", "disabled": desk.busy}
        action("Calibrate", partial(lab.start_calibration, desk), type="primary", **look)
        at = listed([hertz_text(hertz) for hertz in scenario.frequencies_hz], most=4) if scenario else "-"
        if desk.bench is None:
            html(quiet(f"At {at}. The simulated bench calibrates itself in each run; this shows how well."))
        else:
            more: dict[str, Any] = {
                "placeholder": "Also at, as 2 GHz; 2.4 GHz",
                "label_visibility": "collapsed",
                "width": 230,
            }
            text_field(desk.choices, "calibrate_at", "Also at", **more)
            html(
                quiet(
                    f"At {at}. Each connection is asked for with RF and bias off. Later runs use the result."
                )
            )
    job = job_status.watch(desk, "calibrate")
    if (running := desk.jobs.get("calibrate")) and running.running:
        return
    made = job.outcome if job else lab.saved_calibration(desk.bench) if desk.bench else None
    if made is None:
        job_status.empty("Not calibrated yet. A run that finds no calibration makes its own first.")
    else:
        _show_calibration(made)


def _show_calibration(made: Calibration) -> None:
    where = listed([hertz_text(hertz) for hertz in made.frequencies_hz], most=4)
    point = made.points[len(made.points) // 2]
    tone = "warn" if made.warnings else "good"
    numbers = join(banner("Calibrated", f"at {where}", tone), notes(made.warnings, "warn"))
    numbers = join(numbers, tables.residuals_table(made.residuals))
    title = f"What the tuners reach at {hertz_text(point.station.frequency_hz)}"
    note = "Residuals are reflections: how far the readings lie from the fitted model."
    panels([Panel(title, lab_plots.reach(point.tuners)), Panel("", numbers, note)], "calibration")
