"""Any job, while it runs and when it has ended badly."""

from collections.abc import Callable
from typing import TypeVar

import streamlit as st

from designer.report.markup import Html, judged, notes, quiet, tag, tiles
from designer.report.page import Panel
from designer.report.plots.bench import search_progress, tuner_paths
from designer.report.text import duration_text, figure_text, hertz_text, limits_text
from designer.scenario.model import Scenario
from designer.scenario.spec import SpecLine, Verdict
from designer.ui.app_state import AppState
from designer.ui.job import OFF_THE_BENCH, Job, failure_text
from designer.ui.widgets import html, panel
from designer.ui.wording import in_form_words
from instrument.errors import LoadsmithError

AnyJob = TypeVar("AnyJob", bound=Job)
_HEIGHT = 400
_REDRAW_S = 1.2


def live(job: AnyJob, draw: Callable[[AnyJob], None]) -> None:
    """Drawn again and again, for as long as the job runs."""
    st.fragment(draw, run_every=_REDRAW_S if job.running else None)(job)


def follow(app: AppState, kind: str, draw: Callable[[Job], None] | None = None) -> Job | None:
    """Shows the latest job of a kind until it has an outcome, and from then on returns it."""
    job = app.jobs.get(kind)
    if job is None:
        return None
    if job.running:
        live(job, draw or doing)
        return None
    ending(job)
    return job if job.outcome is not None and not job.stopped else None


def empty(text: str) -> None:
    html(tag("div", text, kind="ls-empty"))


def doing(job: Job, detail: str = "") -> None:
    said = job.message or detail or "working"
    html(notes([f"{job.title}, {job.seconds:.0f} s: {said[:1].lower()}{said[1:]}"]))


def ending(job: Job) -> None:
    if job.stopped:
        html(
            notes(
                ["Stopped." if job.kind in ("match", "retune") else "Stopped. The bench is powered down."],
                "warn",
            )
        )
    elif job.error is not None:
        text = job.editor.plain(job.error) if job.editor else str(job.error)
        known = isinstance(job.error, LoadsmithError | OSError)
        state = [] if job.may_be_live or job.kind in OFF_THE_BENCH else ["This job has left nothing powered."]
        html(notes([in_form_words(text) if known else failure_text(job.error), *state], "bad"))


def point_lines(scenario: Scenario) -> list[SpecLine]:
    """The spec lines that one reading can answer."""
    return [line for line in scenario.spec if line.figure.in_one_reading]


def spec_tiles(verdicts: tuple[Verdict, ...] | list[Verdict]) -> list[tuple[str, ...]]:
    readouts: list[tuple[str, ...]] = []
    for verdict in verdicts:
        value = figure_text(verdict.value, verdict.line.figure.unit)
        shown = "-" if verdict.value is None else judged(value, verdict.met)
        readouts.append((verdict.line.figure.label, shown, limits_text(verdict.to_dict())))
    return readouts


def search(job: Job) -> None:
    """The last measurement against the spec, and the way there."""
    readings, lines = job.readings, point_lines(job.scenario) if job.scenario else []
    last = readings[-1] if readings else None
    figures = next((one.figures for one in reversed(readings) if one.figures and not one.rejected), {})
    verdicts = [Verdict(line, None, figures.get(line.figure.key)) for line in lines]
    where = f", at {hertz_text(last.setting.frequency_hz)}" if last else ""
    if left_s := next((event.left_s for event in reversed(job.events) if event.reading), None):
        where += f", about {duration_text(left_s)} left" * job.running
    count = ("Measurements", str(len(readings)), f"{job.seconds:.0f} s{where}")
    later = [line for line in (job.scenario.spec if job.scenario else ()) if line not in lines]
    readouts = [(line.figure.label, "-", "judged later") for line in later]
    rejected = (
        quiet(f"Last point rejected: {in_form_words(last.detail)}") if last and last.rejected else Html()
    )
    html(tiles([count, *spec_tiles(verdicts), *readouts]))
    left, right = st.columns((2, 3), gap="medium")
    with left:
        panel(Panel("The tuners' path", tuner_paths(readings, _HEIGHT)), "live")
    with right:
        panel(Panel("Progress of the search", search_progress(readings, lines, _HEIGHT)), "live")
    html(rejected)
