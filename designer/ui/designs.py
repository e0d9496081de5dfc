"""The main job, as the app starts it: afresh, resumed, or with other networks."""

import shutil
from pathlib import Path
from typing import Any

from designer.jobs.design import design
from designer.report.design import started_text
from designer.runs.folder import read_manifest, run_scenario, start_run
from designer.runs.result import Result
from designer.scenario.load import load_scenario
from designer.scenario.model import Scenario
from designer.ui.app_state import AppState
from designer.ui.job import Job
from designer.ui.scenario_editor import ScenarioEditor
from designer.ui.stored_jobs import stored_jobs
from instrument.common.toml import read_toml
from instrument.errors import InputError


def start_design(app: AppState, scenario: Scenario, start_from: Path | None = None) -> None:
    choices = app.choices
    _start(
        app,
        scenario,
        bench=app.bench,
        seed=app.seed,
        sampler=choices.get("sampler") or None,
        start_from=start_from or choices.get("start_from") or None,
        prototype=choices.get("prototype") != "false",
    )


def resume_design(app: AppState, folder: Path) -> None:
    _resume(app, run_scenario(folder), folder)


def rebuild_with(app: AppState, folder: Path, candidate: int) -> None:
    """A new run that replays this one's measurements, and builds another of its ranked networks."""
    scenario = load_scenario(folder / "inputs" / "scenario.toml", {"matching.candidate": candidate})
    manifest = read_manifest(folder)
    bench = _bench_of(app, folder)
    run = start_run(scenario, None, bench, manifest["seed"], manifest["sampler"], manifest.get("start_from"))
    for name in ("journal.jsonl", "calibration.json"):
        shutil.copyfile(folder / name, run.folder / name)
    _resume(app, scenario, run.folder)


def edit_run(app: AppState, folder: Path) -> None:
    inputs = folder / "inputs"
    app.editor = ScenarioEditor(read_toml(inputs / "scenario.toml"), inputs)
    app.example = app.measured = None


def stored_runs(app: AppState) -> list[Result]:
    """The designs alone, newest first."""
    return [job.design for job in stored_jobs(app) if job.design is not None]


def run_label(result: Result) -> str:
    return f"{started_text(result)} · {result.name}"


def is_unfinished(result: Result) -> bool:
    return result.status in ("stopped", "failed")


def _resume(app: AppState, scenario: Scenario, folder: Path) -> None:
    _start(app, scenario, bench=_bench_of(app, folder), out=folder, resume=True)


def _bench_of(app: AppState, folder: Path) -> Path | None:
    """A run folder may come from anyone, so only the user's own choice of instruments is ever opened."""
    named = read_manifest(folder)["bench_file"]
    if named and app.bench is None:
        raise InputError(f"This run was on the bench {named}. Choose that file on the Bench page first.")
    return app.bench if named else None


def _start(app: AppState, scenario: Scenario, **options: Any) -> None:
    def work(job: Job) -> Result:
        result = design(scenario, **options, **job.hooks)
        job.stopped = result.status == "stopped"
        app.shown_run = result.folder
        return result

    app.start(Job("design", "Designing", work, options["bench"], scenario))
