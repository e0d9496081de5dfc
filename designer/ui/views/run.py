"""Run: start, follow, stop and resume a design."""

from functools import partial
from pathlib import Path

import streamlit as st

from designer.report.markup import notes, quiet, tag
from designer.scenario.model import Scenario
from designer.search.run import SAMPLERS
from designer.ui.app_state import AppState
from designer.ui.designs import is_unfinished, resume_design, run_label, start_design, stored_runs
from designer.ui.fields import choice_field, flag_field, text_field
from designer.ui.job import Job
from designer.ui.tab_state import shared_state
from designer.ui.views import job_status
from designer.ui.widgets import action, heading, html
from instrument.rf.load_pull.read import is_load_pull

_STAGES = {
    "calibrate": "Calibrate",
    "search": "Search",
    "measure": "Measure S",
    "prototype": "Build the prototype",
    "write": "Write the results",
}
_FROM_A_FILE = "From its load-pull file"


def show() -> None:
    app = shared_state()
    job = app.jobs.get("design")
    with st.container(horizontal=True, vertical_alignment="center"):
        scenario = job.scenario if job and job.running else app.editor.check().scenario
        bench = job.bench if job and job.running else app.bench
        heading(
            scenario.name if scenario else "Run",
            _FROM_A_FILE if _is_pulled(scenario) else app.bench_name(bench),
        )
        _controls(app, job)
    with st.container():
        if job is None:
            html(_stages(None))
            job_status.empty(
                "Press Start. Each spec line, the search and the tuners' path show here as it runs."
            )
            return
        if not job.running and job.scenario:
            html(quiet(f"Last run: {job.scenario.name}"))
            job_status.ending(job)
    job_status.live(job, _progress)


def _controls(app: AppState, job: Job | None) -> None:
    if job and job.running:
        return
    runs = stored_runs(app)
    with st.popover("Options", icon=":material/settings:"):
        text_field(app.choices, "seed", "Seed", "0", help="Of the search, and of the simulated errors")
        samplers = {
            name: "Model-based (fewest measurements)" if name == "model" else name for name in SAMPLERS
        }
        choice_field(app.choices, "sampler", "Search", samplers, "model")
        earlier = {"": "Nothing"} | {str(run.folder): run_label(run) for run in runs}
        choice_field(app.choices, "start_from", "Learn from an earlier run", earlier, "")
        flag_field(app.choices, "prototype", "Go on from the targets to a prototype", True)
    unfinished: Path | None = runs[0].folder if runs and is_unfinished(runs[0]) else None
    if unfinished:
        resume = partial(resume_design, app, unfinished)
        action("Resume", resume, type="primary", icon=":material/resume:", disabled=app.busy)
    action(
        "Start afresh" if unfinished else "Start",
        lambda: start_design(app, app.editor.ready(for_design=True)),
        type="secondary" if unfinished else "primary",
        icon=":material/play_arrow:",
        disabled=app.busy,
    )


def _is_pulled(scenario: Scenario | None) -> bool:
    return scenario is not None and is_load_pull(scenario.device.file)


def _progress(job: Job) -> None:
    html(_stages(job), quiet(job.message or "\N{NO-BREAK SPACE}") if job.running else notes([]))
    if not _is_pulled(job.scenario):
        job_status.search(job)


def _stages(job: Job | None) -> str:
    names = list(_STAGES)
    at = -1 if job is None else names.index(job.stage) if job.stage in names else int(job.folder is not None)
    state = "now" if job and job.running else "halted" if job and (job.stopped or job.error) else "done"
    reached = {event.stage for event in job.events} | {"calibrate"} if job else set()
    steps = [
        tag("span", label, kind=state if index == at else "done" if index < at and name in reached else "")
        for index, (name, label) in enumerate(_STAGES.items())
        if not (job and _is_pulled(job.scenario) and name in ("calibrate", "measure"))
    ]
    return tag("div", *steps, kind="ls-stages")
