"""Match: networks for a table of targets, with no bench."""

from functools import partial
from pathlib import Path

import streamlit as st

from designer.jobs.match import match
from designer.report.match import sections, verdict
from designer.scenario.keys import KEYS
from designer.scenario.targets import read_targets
from designer.ui.app_state import AppState
from designer.ui.designs import run_label, stored_runs
from designer.ui.fields import choice_field, uploader
from designer.ui.job import Job
from designer.ui.tab_state import shared_state
from designer.ui.uploads import Upload, Uploads
from designer.ui.views import downloads, job_status
from designer.ui.widgets import action, html, open_tab, panels
from designer.ui.wording import result_in_form_words

_WAYS = {
    "distance": "Mismatch to the targets",
    "bare": "Mismatch, with no bias parts",
    "spec": "The set-up's spec",
}
_ABOUT = (
    "Upload a table with the columns frequency_hz, source_re, source_im, load_re and load_im, "
    "or take a run's targets. The technology and the parts are those under Matching on the Set-up page."
)


def show() -> None:
    app = shared_state()
    with st.container(gap="xsmall"):
        _controls(app)
        if "match" not in app.jobs:
            job_status.empty(_ABOUT)
        if not (job := job_status.follow(app, "match")):
            return
        result = result_in_form_words(job.outcome)
        shown = sections(result)
        html(verdict(result))
        label, tab = open_tab([*shown, "Downloads"], "match_tab")
    with tab:
        if label == "Downloads":
            downloads.show(job.outcome.folder)
        else:
            panels(shown[label], "match")


def _controls(app: AppState) -> None:
    tables = {str(app.targets.path): app.targets.path.name} if app.targets else {}
    tables |= {
        str(run.folder / "targets.csv"): run_label(run)
        for run in stored_runs(app)
        if run.folder and (run.folder / "targets.csv").is_file()
    }
    ranks = {
        str(rank): str(rank) for rank in range(1, int(KEYS["matching.candidate"].option.maximum or 1) + 1)
    }
    with st.container(horizontal=True, vertical_alignment="bottom"):
        uploader("Upload a table of targets", "targets", partial(_take, app), width=250)
        path = choice_field(
            app.choices, "targets", "Targets", tables, next(iter(tables), None), placeholder="None yet"
        )
        way = choice_field(app.choices, "match_by", "Rank by", _WAYS, "distance", width=250)
        rank = choice_field(app.choices, "match_rank", "Show rank", ranks, "1", width=100)
        start = partial(_start, app, path, way, rank)
        action("Match", start, type="primary", icon=":material/play_arrow:", disabled=app.busy or not path)


def _take(app: AppState, uploads: Uploads) -> None:
    app.targets = Upload(uploads, read_targets)
    app.choices["targets"] = str(app.targets.path)


def _start(app: AppState, path: str, way: str, rank: str) -> None:
    """A choice made just before the click is newer than the one that the button was drawn with."""
    choices = {"targets": path, "match_by": way, "match_rank": rank} | app.choices
    way, seed = choices["match_by"], app.seed
    overrides = {
        "matching": app.editor.document().get("matching", {}),
        "matching.candidate": choices["match_rank"],
    }
    scenario = app.editor.ready() if way == "spec" else None
    work = partial(
        match, Path(choices["targets"]), scenario=scenario, overrides=overrides, bare=way == "bare"
    )
    app.start(Job("match", "Matching", lambda job: work(seed=seed, progress=job.progress), None))
