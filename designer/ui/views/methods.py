"""The four methods of measuring S side by side, and a verification on air lines."""

from collections.abc import Callable
from functools import partial

import streamlit as st

from designer.jobs.measure.comparison import compare_methods
from designer.jobs.measure.verification import verify
from designer.report.markup import banner, notes, quiet
from designer.report.plots.methods import comparison_panels, verification_panels
from designer.report.text import bench_text, hertz_text
from designer.runs.result import Result
from designer.ui.app_state import AppState
from designer.ui.job import Job
from designer.ui.views import job_status
from designer.ui.widgets import action, html, panels
from designer.ui.wording import result_in_form_words


def comparison(app: AppState) -> None:
    about = (
        "Measures S by the classical, two-signal, modified and adequate methods, as mismatch and drive grow."
    )
    if found := _run(app, "methods", "Comparing the methods", compare_methods, about):
        html(notes([f"{found.name} at {hertz_text(found.frequency_hz)}, on the {bench_text(found)}."]))
        panels(comparison_panels(found), "methods")
        html(notes(found.warnings, "warn"), quiet(" ".join(found.notes)))


def verification(app: AppState) -> None:
    about = "Measures a uniform and a tapered air line, whose S is known: the test before trusting a bench."
    if found := _run(app, "verify", "Verifying", verify, about):
        detail = f"{bench_text(found).capitalize()}, {found.method} method"
        headline, tone = ("Verified", "good") if found.passed else ("Verification failed", "bad")
        html(banner(headline, detail, tone), notes(found.warnings, "warn"))
        panels(verification_panels(found), "verify")
        html(quiet(" ".join(found.notes)))


def _run(app: AppState, kind: str, title: str, job: Callable[..., Result], about: str) -> Result | None:
    """The button, the job's progress, and at last its result."""

    def start() -> None:
        scenario = app.editor.ready()
        work = partial(job, scenario, bench=app.bench, seed=app.seed)
        app.start(Job(kind, title, lambda running: work(**running.hooks), app.bench, scenario))

    with st.container(horizontal=True, vertical_alignment="center"):
        action("Run", start, type="primary", icon=":material/play_arrow:", disabled=app.busy)
        html(quiet(about))
    if kind not in app.jobs:
        job_status.empty("Press Run.")
    ended = job_status.follow(app, kind)
    return result_in_form_words(ended.outcome) if ended else None
