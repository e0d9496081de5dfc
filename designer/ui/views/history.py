"""History: every stored run, the command line's too, and two of them side by side."""

from functools import partial
from pathlib import Path
from typing import Any

import streamlit as st

from designer.report.design import started_text
from designer.report.markup import notes, quiet, table, tag
from designer.report.page import Panel
from designer.report.plots import comparison
from designer.report.text import bench_text, hertz_text, words
from designer.report.verdict import headline
from designer.runs.folder import RUNS, open_run
from designer.runs.result import Result
from designer.scenario.keys import KEYS
from designer.ui.app_state import AppState
from designer.ui.designs import stored_runs
from designer.ui.fields import showing, text_field, typed_path
from designer.ui.scenario_editor import fields_of
from designer.ui.tab_state import shared_state
from designer.ui.views.job_status import empty
from designer.ui.widgets import action, heading, html, panels, showing_run_errors
from instrument.common.toml import read_toml

_AT_FIRST = 8


def show() -> None:
    app = shared_state()
    with st.container(horizontal=True, vertical_alignment="center"):
        heading("History", "Tick two runs to compare them")
        hidden: dict[str, Any] = {"label_visibility": "collapsed", "width": 220}
        wanted = text_field(app.choices, "find", "Find", placeholder="Find by name", **hidden)
        with st.popover("Another folder", icon=":material/folder_open:"):
            text_field(app.choices, "run_folder", "Path of a run folder", help="One that --out named")
            action("Open it", partial(_open_typed, app), "results", type="primary")
    runs = stored_runs(app)
    if not runs:
        empty(f"No run yet. Each design, from here or from the command line, is kept in {RUNS.resolve()}.")
        return
    found = [run for run in runs if wanted.strip().lower() in run.name.lower()]
    shown = st.session_state.get("runs_shown", _AT_FIRST)
    pair = [run for folder in app.compared for run in runs if run.folder == folder]
    with st.container(gap=None), showing_run_errors():
        for run in pair if len(pair) == 2 else found[:shown]:
            _row(app, run)
    if len(pair) == 2:
        with showing_run_errors():
            _compare(dict(zip("AB", pair, strict=True)))
    elif not found:
        empty("No run has that in its name.")
    elif len(found) > shown:
        more = partial(st.session_state.update, runs_shown=shown + 4 * _AT_FIRST)
        action(f"Show more ({len(found) - shown} left)", more, type="tertiary")


def _open_typed(app: AppState) -> None:
    folder = typed_path(app.choices["run_folder"], "run folder")
    open_run(folder)
    app.shown_run = folder
    app.other_runs.add(folder)


def _row(app: AppState, run: Result) -> None:
    folder = run.folder
    assert folder is not None

    def ticked(on: bool) -> None:
        others = [one for one in app.compared if one != folder]
        app.compared = [*others[-1:], folder] if on else others

    key = showing(f"compare:{folder}", folder in app.compared, ticked)
    letter = f"{'AB'[app.compared.index(folder)]}: " if folder in app.compared else ""
    hertz = [point["frequency_hz"] for point in run.points]
    where = " to ".join(dict.fromkeys(map(hertz_text, (min(hertz), max(hertz))))) if hertz else ""
    text, tone = headline(run)
    cells = [
        tag("b", letter + run.name),
        tag("span", text, kind=f"ls-dot ls-{tone}-box"),
        tag("span", where),
        tag("small", f"{bench_text(run).capitalize()}, {run.measurements} measurements"),
        tag("small", started_text(run)),
    ]
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        st.checkbox("Compare", key=key, label_visibility="collapsed", width=24)
        html(tag("div", *cells, kind="ls-run"))
        action("Open", partial(setattr, app, "shown_run", folder), "results", key=f"open:{folder}")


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
    key, _, end = (name, "", "") if name in KEYS else name.rpartition(".")
    if key not in KEYS:
        return words(name)
    place = f"{words(key.partition('.')[0])}: " if "." in key else ""
    return f"{place}{KEYS[key].label} {end}".strip()
