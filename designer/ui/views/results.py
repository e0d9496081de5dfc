"""Results: the verdict first, then the report's panels, then the files."""

from functools import partial
from pathlib import Path

import streamlit as st

from designer.report import design
from designer.report.prototype import RANKED
from designer.runs.folder import open_run
from designer.runs.result import Result
from designer.ui.app_state import AppState
from designer.ui.designs import edit_run, is_unfinished, rebuild_with, resume_design, stored_runs
from designer.ui.tab_state import shared_state
from designer.ui.views import downloads
from designer.ui.views.job_status import empty
from designer.ui.widgets import action, heading, html, open_tab, panels, showing_run_errors
from designer.ui.wording import result_in_form_words


def show() -> None:
    app = shared_state()
    with showing_run_errors():
        result = open_run(app.shown_run) if app.shown_run else next(iter(stored_runs(app)), None)
        if result is None or result.folder is None:
            heading("Results")
            empty("No run yet. Press Run design on the Set-up page.")
        else:
            _run(app, result_in_form_words(result), result.folder)


def _run(app: AppState, result: Result, folder: Path) -> None:
    sections = design.sections(result)
    with st.container(gap="xsmall"):
        _top_row(app, result, folder)
        html(design.verdict(result))
        label, tab = open_tab([*sections, "Downloads"], "results_tab")
    with tab:
        if label == "Downloads":
            downloads.show(folder)
            return
        shown = sections[label]
        cut = next((index + 1 for index, one in enumerate(shown) if one.title == RANKED), 0)
        if cut:
            panels(shown[:cut], folder.name)
            _other_networks(app, result, folder)
        panels(shown[cut:], folder.name)


def _top_row(app: AppState, result: Result, folder: Path) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        heading(result.name, design.started_text(result))
        if is_unfinished(result):
            resume = partial(resume_design, app, folder)
            action("Resume", resume, "run", type="primary", icon=":material/resume:", disabled=app.busy)
        action("Edit its set-up", partial(edit_run, app, folder), "setup", icon=":material/edit:")
        downloads.button(folder / "targets.csv", "Targets")
        downloads.button(folder / "report.html", "Report")


def _other_networks(app: AppState, result: Result, folder: Path) -> None:
    ranks = [one["rank"] for one in result["prototype"].get("candidates") or () if not one.get("chosen")]
    with st.container(horizontal=True):
        for rank in map(int, ranks):
            action(
                f"Build rank {rank}",
                partial(rebuild_with, app, folder, rank),
                "run",
                help="Makes a new run, which starts from this one's measurements",
                disabled=app.busy,
            )
