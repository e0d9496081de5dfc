"""The main job, as the app starts it: afresh, resumed, or with other networks."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from designer.runs.folder import list_runs, open_run, read_manifest, run_scenario, start_run
from designer.runs.result import Result
from designer.scenario.load import load_scenario
from designer.scenario.model import Scenario
from designer.ui.desk import Desk
from designer.ui.draft import Draft
from designer.ui.job import Job
from designer.workflow import design
from instrument.errors import InputError
from instrument.text.toml import read_toml


def start_design(desk: Desk, scenario: Scenario) -> None:
    choices = desk.choices
    _start(
        desk,
        scenario,
        bench=desk.bench,
        calibration=desk.calibration,
        seed=seed_of(desk),
        sampler=choices.get("sampler") or None,
        start_from=choices.get("start_from") or None,
        prototype=choices.get("prototype") != "false",
    )


def resume_design(desk: Desk, folder: Path) -> None:
    _resume(desk, run_scenario(folder), folder)


def rebuild_with(desk: Desk, folder: Path, candidate: int) -> None:
    """A new run that replays this one's measurements, and builds another of its ranked networks."""
    scenario = load_scenario(folder / "inputs" / "scenario.toml", {"matching.candidate": candidate})
    manifest = read_manifest(folder)
    bench = _bench_of(desk, folder)
    run = start_run(scenario, None, bench, manifest["seed"], manifest["sampler"], manifest.get("start_from"))
    for name in ("journal.jsonl", "calibration.json"):
        shutil.copyfile(folder / name, run.folder / name)
    _resume(desk, scenario, run.folder)


def edit_run(desk: Desk, folder: Path) -> None:
    inputs = folder / "inputs"
    desk.draft, desk.example = Draft(read_toml(inputs / "scenario.toml"), inputs), None


def seed_of(desk: Desk) -> int:
    text = desk.choices.get("seed", "").strip() or "0"
    if not text.isdecimal():
        raise InputError("It must be a whole number, zero or more.", place="Seed")
    return int(text)


def stored_runs() -> Iterator[Result]:
    """Newest first, without those that cannot be read."""
    for folder in list_runs():
        with suppress(InputError):
            yield open_run(folder)


def run_label(result: Result) -> str:
    return f"{result.started[:19].replace('T', ' ')} · {result.name}"


def is_unfinished(result: Result) -> bool:
    return result.status in ("stopped", "failed")


def _resume(desk: Desk, scenario: Scenario, folder: Path) -> None:
    _start(desk, scenario, bench=_bench_of(desk, folder), out=folder, resume=True)


def _bench_of(desk: Desk, folder: Path) -> Path | None:
    """A run folder may come from anyone, so only the user's own choice of instruments is ever opened."""
    named = read_manifest(folder)["bench_file"]
    if named and desk.bench is None:
        raise InputError(f"This run was on the bench {named}. Choose that file on the Bench page first.")
    return desk.bench if named else None


def _start(desk: Desk, scenario: Scenario, **options: Any) -> None:
    def work(job: Job) -> Result:
        result = design(
            scenario, progress=job.progress, operator=job.operator, stop=job.should_stop, **options
        )
        job.stopped = result.status == "stopped"
        desk.shown_run = result.folder
        return result

    desk.start(Job("design", "Design", work, options["bench"], scenario))
