"""Match: networks for a table of targets, with no bench."""

from functools import partial
from pathlib import Path

import streamlit as st

from designer.jobs.match import match
from designer.report import match as report_match
from designer.scenario.keys import KEYS
from designer.scenario.targets import read_targets
from designer.ui.app_state import Desk
from designer.ui.designs import run_label, stored_runs
from designer.ui.job import Job
from designer.ui.tab_state import the_desk
from designer.ui.uploads import Upload, Uploads
from designer.ui.views import downloads, job_status
from designer.ui.widgets import action, choice_field, html, open_tab, panels, uploader

_WAYS = {
    "distance": "Distance from the targets",
    "bare": "Distance, with no bias parts",
    "spec": "The set-up's spec",
}
_ABOUT = (
    "Upload a table with the columns frequency_hz, source_re, source_im, load_re and load_im, "
    "or take a run's targets. The technology and the parts are those under Matching on the Set-up page."
)


def show() -> None:
    desk = the_desk()
    with st.container(gap="xsmall"):
        _controls(desk)
        if "match" not in desk.jobs:
            job_status.empty(_ABOUT)
        if not (job := job_status.watch(desk, "match")):
            return
        sections = report_match.sections(job.outcome)
        html(report_match.verdict(job.outcome))
        label, tab = open_tab([*sections, "Downloads"], "match_tab")
    with tab:
        if label == "Downloads":
            downloads.show(job.outcome.folder)
        else:
            panels(sections[label], "match")


def _controls(desk: Desk) -> None:
    tables = {str(desk.targets.path): desk.targets.path.name} if desk.targets else {}
    tables |= {
        str(run.folder / "targets.csv"): run_label(run)
        for run in stored_runs(desk)
        if run.folder and (run.folder / "targets.csv").is_file()
    }
    ranks = {
        str(rank): str(rank) for rank in range(1, int(KEYS["matching.candidate"].option.maximum or 1) + 1)
    }
    with st.container(horizontal=True, vertical_alignment="bottom"):
        uploader("Upload a table of targets", "targets", partial(_take, desk), width=250)
        path = choice_field(
            desk.choices, "targets", "Targets", tables, next(iter(tables), None), placeholder="None yet"
        )
        way = choice_field(desk.choices, "match_by", "Rank by", _WAYS, "distance", width=250)
        rank = choice_field(desk.choices, "match_rank", "Show rank", ranks, "1", width=100)
        start = partial(_start, desk, path, way, rank)
        action("Match", start, type="primary", icon=":material/play_arrow:", disabled=desk.busy or not path)


def _take(desk: Desk, uploads: Uploads) -> None:
    desk.targets = Upload(uploads, read_targets)
    desk.choices["targets"] = str(desk.targets.path)


def _start(desk: Desk, path: str, way: str, rank: str) -> None:
    """A choice made just before the click is newer than the one that the button was drawn with."""
    choices = {"targets": path, "match_by": way, "match_rank": rank} | desk.choices
    way, seed = choices["match_by"], desk.seed
    overrides = {
        "matching": desk.draft.document().get("matching", {}),
        "matching.candidate": choices["match_rank"],
    }
    scenario = desk.draft.ready() if way == "spec" else None
    work = partial(
        match, Path(choices["targets"]), scenario=scenario, overrides=overrides, bare=way == "bare"
    )
    desk.start(Job("match", "Matching", lambda job: work(seed=seed, progress=job.progress), None))
