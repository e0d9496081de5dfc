"""History: every stored job, the command line's too, and two designs side by side."""

from functools import partial
from pathlib import Path
from typing import Any

import streamlit as st

from designer.report.markup import notes, quiet, table, tag
from designer.report.page import Panel
from designer.report.plots import comparison
from designer.report.text import words
from designer.runs.folder import RUNS
from designer.runs.result import Result
from designer.scenario.keys import KEYS
from designer.ui.app_state import AppState
from designer.ui.fields import showing, text_field, typed_path
from designer.ui.scenario_editor import fields_of
from designer.ui.stored_jobs import StoredJob, reopen, stored_job, stored_jobs
from designer.ui.tab_state import shared_state, this_tab
from designer.ui.views import downloads
from designer.ui.views.job_status import empty
from designer.ui.widgets import action, heading, html, panels, showing_run_errors
from designer.ui.wording import place_of
from instrument.common.toml import read_toml

_AT_FIRST = 8


def show() -> None:
    app = shared_state()
    with st.container(horizontal=True, vertical_alignment="center"):
        heading("History", "Tick two designs to compare them")
        hidden: dict[str, Any] = {"label_visibility": "collapsed", "width": 220}
        wanted = text_field(app.choices, "find", "Find", placeholder="Find by name", **hidden)
        with st.popover("Another folder", icon=":material/folder_open:"):
            text_field(app.choices, "run_folder", "Path of a run folder", help="One that lies outside runs/")
            action("Open it", partial(_open_typed, app), type="primary")
    runs = stored_jobs(app)
    if not runs:
        empty(f"No run yet. Each one, from here or from the command line, is kept in {RUNS.resolve()}.")
        return
    found = [
        run for run in runs if wanted.strip().lower() in f"{run.name} {run.outcome[0]} {run.detail}".lower()
    ]
    shown = st.session_state.get("runs_shown", _AT_FIRST)
    pair = [run for folder in app.compared for run in runs if run.folder == folder]
    with st.container(gap=None), showing_run_errors():
        for run in pair if len(pair) == 2 else found[:shown]:
            _row(app, run)
    if len(pair) == 2:
        with showing_run_errors():
            _compare({letter: run.design for letter, run in zip("AB", pair, strict=True) if run.design})
    elif not found:
        empty("No run has that in its name.")
    elif len(found) > shown:
        more = partial(st.session_state.update, runs_shown=shown + 4 * _AT_FIRST)
        action(f"Show more ({len(found) - shown} left)", more, type="tertiary")


def _open(app: AppState, run: StoredJob) -> None:
    this_tab().go_to = reopen(app, run)


def _open_typed(app: AppState) -> None:
    folder = typed_path(app.choices["run_folder"], "run folder")
    _open(app, stored_job(folder))
    app.other_runs.add(folder)


def _row(app: AppState, run: StoredJob) -> None:
    folder = run.folder

    def ticked(on: bool) -> None:
        others = [one for one in app.compared if one != folder]
        app.compared = [*others[-1:], folder] if on else others

    key = showing(f"compare:{folder}", folder in app.compared, ticked)
    letter = f"{'AB'[app.compared.index(folder)]}: " if folder in app.compared else ""
    cells = [
        tag("b", letter + run.name),
        tag("span", run.outcome[0], kind=f"ls-dot ls-{run.outcome[1]}-box"),
        tag("span", run.frequencies),
        tag("small", run.detail),
        tag("small", f"{run.started:%Y-%m-%d %H:%M:%S}"),
    ]
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.checkbox("Compare", key=key, label_visibility="collapsed", width=24, disabled=run.design is None)
        html(tag("div", *cells, kind="ls-run"))
        if run.page:
            action("Open", partial(_open, app, run), key=f"open:{folder}", width=100)
        else:
            downloads.button(folder / "report.html", "Report", key=f"open:{folder}", width=100)


def _compare(runs: dict[str, Result]) -> None:
    shown = [Panel("Targets, in 50 Ω", comparison.targets(runs)), Panel("Figures", comparison.figures(runs))]
    for key, title in (("gain_db", "Gain"), ("noise_figure_db", "Noise figure")):
        if figure := comparison.responses(runs, key):
            note = "Lines are small-signal; diamonds are at the working drive."
            shown.append(Panel(f"{title} of the prototypes", figure, note))
    first, second = (_settings(run) for run in runs.values())
    rows = [
        [_label(name), first.get(name, "-"), second.get(name, "-")]
        for name in first | second
        if first.get(name) != second.get(name)
    ]
    changes = table(["", *runs], rows) if rows else quiet("In nothing.")
    panels([*shown, Panel("How their set-ups differ", changes, wide=True)], "compare")
    html(notes(["Untick one to choose another."]))


def _settings(run: Result) -> dict[str, str]:
    assert run.folder is not None
    fields = fields_of(read_toml(run.folder / "inputs" / "scenario.toml"))
    if "device.file" in fields:
        fields["device.file"] = Path(fields["device.file"]).name
    return fields | {"seed": str(run.seed), "sampler": run.sampler}


def _label(name: str) -> str:
    key = next((key for key in KEYS if f"{name}.".startswith(f"{key}.")), None)
    return words(name) if key is None else place_of(key) + name.removeprefix(key).replace(".", " ")
