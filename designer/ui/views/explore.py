"""Explore: pulls, sweeps and trade-off fronts, whose points can be clicked, and the four methods."""

from functools import partial
from typing import Any

import streamlit as st

from designer.jobs.explore.front import BETTER
from designer.jobs.explore.request import HARMONIC_PULLS, KINDS
from designer.jobs.explore.run import explore
from designer.jobs.explore.to_scenario import scenario_at
from designer.report.markup import notes, quiet, table, tiles
from designer.report.plots import exploration
from designer.report.plots.bench import tuner_paths
from designer.report.text import (
    column_text,
    hertz_text,
    label_and_unit,
    readouts,
    reflection_texts,
)
from designer.runs.exploration import Exploration, values_of
from designer.scenario.model import Scenario
from designer.scenario.spec import FIGURES, Verdict
from designer.ui.app_state import AppState
from designer.ui.designs import start_design
from designer.ui.fields import choice_field, flag_field, text_field
from designer.ui.job import Job
from designer.ui.tab_state import shared_state
from designer.ui.views import downloads, job_status, methods
from designer.ui.widgets import action, clickable, figure, html, open_tab, panel, title
from designer.ui.wording import in_form_words

_KINDS = {
    "Load-pull": ("load-pull", "Contours over the load, with the region that meets the whole spec."),
    "Source-pull": ("source-pull", "Contours over the source, with the region that meets the whole spec."),
    "2nd harmonic": ("second-harmonic-pull", "Contours over the load at the second harmonic, from the card."),
    "3rd harmonic": ("third-harmonic-pull", "Contours over the load at the third harmonic, from the card."),
    "Drive": ("drive", "Compression, P1dB and AM-PM as the drive rises."),
    "Bias": ("bias", "Each figure over the ranges of current and voltage."),
    "Frequency": ("frequency", "Each figure over frequency, with the same reflections."),
    "Trade-off": (
        "trade-off",
        "The best that two or three figures can be together, under the rest of the spec.",
    ),
}
_STATE = ("frequency_hz", "output_voltage_v", "quiescent_current_a", "drive_dbm")
_TRADED = [FIGURES[name].key for name in BETTER]
_ALSO_READ = {"": "Nothing more", "oip3": "IP3", "output_p1db": "P1dB", "oip3 output_p1db": "IP3 and P1dB"}
_SWEEP = "sweep at a point"
_HEIGHT = 480


def show() -> None:
    app = shared_state()
    if reopened := app.choices.pop("reopened", ""):
        st.session_state["explore_tab"] = next(
            label for label, (kind, _) in _KINDS.items() if kind == reopened
        )
    label, tab = open_tab([*_KINDS, "Methods"], "explore_tab")
    with tab, st.container(gap="xsmall"):
        if label == "Methods":
            methods.comparison(app)
            return
        kind, about = _KINDS[label]
        _controls(app, kind, label)
        if kind not in app.jobs:
            job_status.empty(f"{about} Press Run.")
        elif job := job_status.follow(app, kind, _so_far):
            _outcome(app, job, job.outcome)


def _controls(app: AppState, kind: str, label: str) -> None:
    choices, hint = (
        app.choices,
        "As 0.5@120, -0.25+0.43j or 25+10j ohm. Left empty, a short search finds it.",
    )
    with st.container(horizontal=True, vertical_alignment="bottom"):
        if kind == "trade-off":
            choices |= {"trade:0": "gain", "trade:1": "efficiency", "trade:2": ""} | choices
            names = {name: FIGURES[name].label for name in BETTER}
            choice_field(choices, "trade:0", "Trade", names, "gain", width=170)
            choice_field(choices, "trade:1", "against", names, "efficiency", width=170)
            choice_field(choices, "trade:2", "and", {"": "Nothing else"} | names, "", width=170)
        for side in _held_sides(kind):
            name = f"{side.capitalize()} Γ"
            text_field(choices, f"explore:{side}", name, placeholder="automatic", help=hint, width=150)
        if _reads_more(app, kind):
            choice_field(choices, "explore:also", "Also read", _ALSO_READ, "", width=150)
        text_field(choices, f"points:{kind}", "Points", placeholder=str(KINDS[kind]), width=90)
        start = partial(_start, app, kind, label)
        action("Run", start, type="primary", icon=":material/play_arrow:", disabled=app.busy)
        if app.bench is None and app.editor.kind == "amplifier":
            flag_field(choices, "ideal", "Ideal instruments", False, help="No errors, no calibration: faster")
        st.space("stretch")
        if (job := app.jobs.get(kind)) and job.outcome is not None and job.outcome.folder:
            downloads.button(job.outcome.folder / "points.csv", "CSV")
            downloads.button(job.outcome.folder / "report.html", "Report")


def _reads_more(app: AppState, kind: str) -> bool:
    return kind not in ("trade-off", "drive") and app.editor.kind == "amplifier"


def _held_sides(kind: str) -> list[str]:
    return [side for side in ("source", "load") if kind not in ("trade-off", f"{side}-pull")]


def _start(app: AppState, kind: str, label: str) -> None:
    options: dict[str, Any] = {
        side: app.choices[f"explore:{side}"].strip() or None for side in _held_sides(kind)
    }
    if kind == "trade-off":
        options["figures"] = [name for index in range(3) if (name := app.choices[f"trade:{index}"])]
    elif _reads_more(app, kind):
        options["figures"] = app.choices.get("explore:also", "").split()
    options["points"] = app.whole_number(f"points:{kind}", "Points")
    app.start(_job(app, kind, label, app.editor.ready(), kind, options))
    app.choices.pop(f"chosen:{kind}", None)


def _job(app: AppState, name: str, label: str, scenario: Scenario, kind: str, options: dict[str, Any]) -> Job:
    options = options | {"bench": app.bench, "seed": app.seed}
    if app.bench is None and scenario.kind == "amplifier":
        options["ideal"] = app.choices.get("ideal") == "true"
    return Job(name, label, lambda job: explore(scenario, kind, **options, **job.hooks), app.bench, scenario)


def _so_far(job: Job) -> None:
    readings = job.readings
    job_status.doing(job, f"{len(readings)} points read")
    if job.kind in ("load-pull", "source-pull"):
        figure(tuner_paths(readings, _HEIGHT - 40), "so far")


def _outcome(app: AppState, job: Job, found: Exploration) -> None:
    def clicked(point: dict) -> None:
        if (row := point.get("customdata")) is not None:
            row = row["0"] if isinstance(row, dict) else row[0]
            app.choices[f"chosen:{job.kind}"] = str(row)
            if job.bench is None and app.bench is None and not app.busy and _can_sweep(found, row):
                _sweep_at(app, job, row)

    text = app.choices.get(f"chosen:{job.kind}", "")
    row = int(text) if text and int(text) < len(found.readings) else exploration.best_row(found)
    pictures, details = st.columns((7, 5), gap="medium")
    with pictures, st.container(gap="xsmall"):
        clickable(_picture(found, row), f"{job.kind}:{id(job)}", clicked)
        html(quiet(" ".join([f"{found.name}: {found.origin}.", *map(in_form_words, found.notes)])))
    with details, st.container(gap="xsmall"):
        html(tiles(readouts(found.summary)))
        if row is None:
            html(notes(["No point gave a reading."], "bad"))
        else:
            _point(
                app,
                job,
                found,
                row,
                "Chosen point" if text else f"{exploration.best_row_text(found)}. Click any other point.",
            )


def _picture(found: Exploration, row: int | None) -> dict:
    if found.kind == "trade-off":
        return exploration.front(found, row, _HEIGHT)
    keys, pull = exploration.figures_of(found), exploration.is_pull(found)
    first = ["gain_db", "noise_figure_db"] if found.kind == "source-pull" else keys[:2]
    linearity = [key for key in ("oip3_dbm", "output_p1db_dbm") if key in keys]
    first = [*linearity, *first][:2]
    shown: Any = st.pills(
        "Figures",
        keys,
        selection_mode="multi" if pull else "single",
        default=[key for key in first if key in keys] if pull else "gain_db" if "gain_db" in keys else None,
        format_func=lambda key: label_and_unit(key)[0],
        key=f"figures:{found.kind}:{keys}",
        label_visibility="collapsed",
    )
    if isinstance(shown, list):
        return exploration.contours(found, shown, row, _HEIGHT - 20)
    return exploration.sweep(found, shown or "output_power_dbm", row, _HEIGHT - 40)


def _point(app: AppState, job: Job, found: Exploration, row: int, heading: str) -> None:
    assert job.scenario is not None
    reading, values = found.readings[row], values_of(found.readings[row])
    lines = job_status.point_lines(job.scenario)
    verdicts = [Verdict(line, None, values.get(line.figure.key)) for line in lines]
    shown = {*exploration.figures_of(found), *found.axes} - {line.figure.key for line in lines}
    others = readouts({key: values[key] for key in _TRADED if key in shown and key in values})
    reflections = [["Source", *reflection_texts(reading.source)], ["Load", *reflection_texts(reading.load)]]
    if found.kind in HARMONIC_PULLS:
        reflections.append(["Harmonic load", *reflection_texts(found.reflections[row])])
    title(heading)
    html(
        notes([in_form_words(reading.detail)], "bad")
        if reading.rejected
        else tiles([*job_status.spec_tiles(verdicts), *others]),
        notes(
            ["It could oscillate in this state."] if found.unstable[row] and not reading.rejected else [],
            "warn",
        ),
        table([], reflections),
        quiet(" · ".join(_state_text(key, values[key]) for key in _STATE if key in values)),
    )
    with st.container(horizontal=True):
        unusable = app.busy or bool(reading.rejected)
        onward = partial(_design_from, app, job, row)
        if found.kind not in HARMONIC_PULLS:  # a design would not get that harmonic load
            action(
                "Design from this point", onward, "run", icon=":material/arrow_forward:", disabled=unusable
            )
        if _can_sweep(found, row):
            sweep = partial(_sweep_at, app, job, row)
            action("Power sweep", sweep, icon=":material/show_chart:", disabled=unusable)
    if app.choices.get("swept") == f"{id(job)}:{row}" and (swept := job_status.follow(app, _SWEEP)):
        panel(exploration.power_panel(swept.outcome, reading.setting.drive_dbm, 220), "point")


def _state_text(key: str, value: float) -> str:
    text = hertz_text(value) if key == "frequency_hz" else column_text(key, value)
    return f"{text} of drive" if key == "drive_dbm" else text


def _can_sweep(found: Exploration, row: int) -> bool:
    reading = found.readings[row]
    return (
        found.kind not in ("drive", *HARMONIC_PULLS)
        and not reading.rejected
        and reading.setting.drive_dbm is not None
    )


def _sweep_at(app: AppState, job: Job, row: int) -> None:
    assert job.scenario is not None
    options = {"around": job.outcome.readings[row].setting}
    sweep = _job(app, _SWEEP, "Power sweep", job.scenario, "drive", options)
    sweep.editor = job.editor
    app.start(sweep)
    app.choices["swept"] = f"{id(job)}:{row}"


def _design_from(app: AppState, job: Job, row: int) -> None:
    assert job.scenario is not None
    start_design(app, scenario_at(job.scenario, job.outcome, row), job.outcome.folder)
