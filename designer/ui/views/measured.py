"""Measured: what measurements make of the model."""

from functools import partial

import streamlit as st

from designer.device.load import fitted_to_files
from designer.engine.spice.library import read_part
from designer.export.circuit_file import CIRCUIT
from designer.jobs.explore.pulled import exploration_of
from designer.jobs.explore.request import Request
from designer.jobs.fit import card_text
from designer.jobs.retune.job import retune
from designer.report.card_fit import card_fit_panels
from designer.report.markup import notes
from designer.report.plots.exploration import exploration_panels
from designer.report.retune import retune_panels, verdict
from designer.scenario.model import Scenario
from designer.ui.app_state import AppState
from designer.ui.designs import run_label, stored_runs
from designer.ui.fields import choice_field, uploader
from designer.ui.job import Job
from designer.ui.scenario_editor import placed
from designer.ui.tab_state import shared_state
from designer.ui.uploads import Upload, Uploads
from designer.ui.views.downloads import button
from designer.ui.views.forms import measured_files
from designer.ui.views.job_status import empty, follow
from designer.ui.widgets import download, html, open_tab, panels
from designer.ui.wording import in_form_words
from instrument.errors import InputError
from instrument.rf.load_pull.read import is_load_pull
from instrument.rf.touchstone import read_touchstone

_ABOUT_FIT = (
    "Upload .s2p files of the set-up's transistor, one for each bias. Its card is fitted to them, "
    "and every job then uses the fitted card."
)
_ABOUT_RETUNE = (
    "Measure the built amplifier at its connectors, at a power too low to compress it, over an octave or "
    "more. S11 and S21 alone will do. The fewest parts to change show here, with the response to expect."
)


def show() -> None:
    views = {"Fit the card": _fit, "Retune a board": _retune}
    label, tab = open_tab(list(views), "measured_tab")
    with tab:
        views[label](shared_state())


def load_pull(scenario: Scenario) -> None:
    """The contours of a scenario whose device is a load-pull file."""
    try:
        found = exploration_of(Request(scenario, "load-pull", 0, None, None, (), None, False, 0))
    except InputError as error:
        html(notes([error.cause], "warn"))
        return
    html(notes(map(in_form_words, found.notes)))
    panels(exploration_panels(found)[:2], "pulled")


def _fit(app: AppState) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        measured_files(app)
    with st.spinner("Fitting the card"):
        checked = app.editor.check()
    if checked.scenario is None or checked.device is None:
        html(notes([placed(key, cause) for key, cause in checked.errors.items()], "bad"))
        return
    table = checked.scenario.device
    if is_load_pull(table.file):
        empty(
            "The device is a load-pull, which has no card. One .s2p here lets a design judge its stability."
        )
        return
    if not table.measured or table.file is None:
        empty(
            "A fit needs a SPICE card as the set-up's device." if app.editor.is_measured_data else _ABOUT_FIT
        )
        return
    part, fit = fitted_to_files(checked.scenario, read_part(table.file, table.part, table.confined))
    download("Fitted card", card_text(part, fit["fitted_to"]).encode(), "fitted.lib")
    html(notes(fit["warnings"], "warn"))
    panels(card_fit_panels(fit), "fit")


def _retune(app: AppState) -> None:
    runs = {
        str(r.folder): run_label(r) for r in stored_runs(app) if r.folder and (r.folder / CIRCUIT).is_file()
    }
    if not runs:
        empty("No run has an amplifier's prototype yet.")
        return
    with st.container(horizontal=True, vertical_alignment="bottom"):
        folder = choice_field(app.choices, "retuned", "Built from", runs, next(iter(runs)))
        uploader(
            "Upload the board's .s2p, measured with its supply on", "board", partial(_start, app, folder)
        )
    if job := follow(app, "retune"):
        html(verdict(job.outcome))
        panels(retune_panels(job.outcome), "retune")
        button(job.outcome.folder / "report.html", "Report")
    elif "retune" not in app.jobs:
        empty(_ABOUT_RETUNE)


def _start(app: AppState, folder: str, uploads: Uploads) -> None:
    board, folder = Upload(uploads, partial(read_touchstone, ports=2)), app.choices.get("retuned", folder)
    app.start(Job("retune", "Retuning", lambda job: retune(folder, board.path, progress=job.progress), None))
