"""The manual panel: knobs, two tuners to click, and the meters."""

import cmath
import math
from functools import partial

import streamlit as st

from designer.report import tables
from designer.report.markup import Html, notes, quiet, tiles
from designer.report.plots.bench import tuner_dial
from designer.report.text import hertz_text, readouts
from designer.scenario.model import Scenario
from designer.scenario.spec import Verdict
from designer.ui.app_state import AppState
from designer.ui.fields import choice_field, text_field
from designer.ui.manual import KNOBS, ManualJob, as_result, as_touchstone, defaults, setting_of
from designer.ui.views import job_status
from designer.ui.widgets import action, clickable, download, html
from designer.ui.wording import in_form_words
from instrument.common.quantities import parse_reflection
from instrument.errors import InputError
from instrument.interface.readings import METHODS, Method, Setting

_METERS = (
    "frequency_hz",
    "output_power_dbm",
    "gain_db",
    "efficiency_pct",
    "noise_figure_db",
    "input_return_loss_db",
    "output_current_a",
    "dissipation_w",
    "peak_output_voltage_v",
)


def show(app: AppState) -> None:
    job = app.jobs.get("manual")
    held = job if isinstance(job, ManualJob) and job.running else None
    try:
        scenario = held.scenario if held and held.scenario else app.editor.ready()
        knobs = held.knobs if held else defaults(app.editor.check())
    except InputError as error:
        job_status.empty(app.editor.plain(error))
        return
    if app.choices.get("manual:for") != str(knobs):  # another device's settings are no place to start
        app.choices |= {f"manual:{name}": text for name, text in knobs.items()} | {"manual:for": str(knobs)}
    order = partial(_order, app, scenario, list(knobs))
    _knobs(app, scenario, list(knobs), held is not None, order)
    source, load, meters = st.columns((3, 3, 5), gap="small")
    for side, column in (("source", source), ("load", load)):
        with column, st.container(gap="xsmall"):
            _tuner(app, side, order if held else None)
    with meters, st.container(gap="xsmall"):
        if isinstance(job, ManualJob):
            job_status.live(job, _meters)
        else:
            html(_readouts(None, scenario), quiet("Power on to read the meters. Stop powers down again."))


def _knobs(app: AppState, scenario: Scenario, names: list[str], on: bool, order: partial[None]) -> None:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        if len(scenario.frequencies_hz) > 1:
            options = {str(hertz): hertz_text(hertz) for hertz in scenario.frequencies_hz}
            choice_field(app.choices, "manual:hertz", "Frequency", options, next(iter(options)), width=130)
        for name in names:
            text_field(app.choices, f"manual:{name}", KNOBS[name][0], width=130)
        label, icon = ("Apply", "check") if on else ("Power on", "power")
        action(label, order, type="primary", icon=f":material/{icon}:", disabled=app.busy and not on)
        st.space("stretch")
        methods = {method.value: method.value.capitalize() for method in METHODS}
        if scenario.kind == "oscillator":
            methods = {"adequate": methods["adequate"]}
        choice_field(app.choices, "manual:method", "Method", methods, "adequate", width=140)
        action("Measure S", partial(order, measure=True), disabled=app.busy and not on)


def _tuner(app: AppState, side: str, order: partial[None] | None) -> None:
    def clicked(point: dict) -> None:
        magnitude, angle = cmath.polar(complex(point["x"], point["y"]))
        app.choices[name] = f"{magnitude:.2f}@{math.degrees(angle):.0f}"
        if order:
            order()

    name, hint = f"manual:{side}", "As 0.5@120, -0.25+0.43j or 25+10j ohm. Or click the chart."
    text = text_field(app.choices, name, f"{side.capitalize()} Γ", "0@0", help=hint)
    try:
        gamma = parse_reflection(text or "0")
    except InputError:
        gamma = None  # Apply says what is wrong
    clickable(tuner_dial(side, gamma), name, clicked)


def _order(app: AppState, scenario: Scenario, names: list[str], measure: bool = False) -> None:
    job = app.job
    try:
        setting = _setting(app, scenario, names)
    except InputError as error:
        state = job.supply_text() if isinstance(job, ManualJob) and job.running else "Nothing was powered."
        raise InputError(f"{error} The setting was not applied. {state}") from None
    if not (isinstance(job, ManualJob) and job.running):
        job = ManualJob(scenario, app.bench, app.seed, defaults(app.editor.check()))
        app.start(job)
    method = app.choices.get("manual:method", "adequate") if scenario.kind == "amplifier" else "adequate"
    job.order(setting, Method(method) if measure else None)


def _setting(app: AppState, scenario: Scenario, names: list[str]) -> Setting:
    chosen = app.choices.get("manual:hertz")
    hertz = next((one for one in scenario.frequencies_hz if str(one) == chosen), scenario.frequencies_hz[0])
    typed = {name: app.choices[f"manual:{name}"] for name in (*names, "source", "load")}
    return setting_of(scenario, hertz, typed)


def _meters(job: ManualJob) -> None:
    assert job.scenario is not None
    reading = job.reading if job.running else None
    html(_readouts(reading.figures if reading and not reading.rejected else None, job.scenario))
    if job.running:
        html(notes([job.supply_text()], "warn" if job.is_powered else "info"))
    if job.refusal and job.error is None:
        html(notes([in_form_words(job.refusal)], "bad"))
    elif not job.running:
        job_status.ending(job)
    elif reading is None:
        job_status.doing(job)
    elif reading.rejected:
        html(notes([in_form_words(reading.detail)], "bad"))
    elif job.scenario.kind == "oscillator" and reading.oscillation_hz is None:
        html(notes(["It does not oscillate in this state."]))
    if (measured := job.measured) is not None:
        result = as_result(measured, job.scenario, job.simulated)
        html(
            tables.s_table(result.points, f"By the {measured.method} method"),
            notes(map(in_form_words, measured.warnings), "warn"),
        )
        with st.container(horizontal=True, vertical_alignment="center"):
            html(quiet("± is a 95 % radius. The measurement leaves the device unpowered."))
            download("Touchstone", as_touchstone(result), "measured.s2p")


def _readouts(figures: dict[str, float] | None, scenario: Scenario) -> Html:
    """The spec's lines against their limits, then the other meters."""
    known = figures or {}
    verdicts = [Verdict(line, None, known.get(line.figure.key)) for line in job_status.point_lines(scenario)]
    judged = {verdict.line.figure.key for verdict in verdicts}
    others = [key for key in _METERS if key in known and key not in judged]
    if scenario.kind == "amplifier":
        others = [key for key in others if key != "frequency_hz"]
    return tiles([*job_status.spec_tiles(verdicts), *readouts({key: known[key] for key in others})])
