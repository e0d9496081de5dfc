"""Designs, explorations and matches on disk, as History lists and reopens them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from designer.report import match
from designer.report.text import Row, bench_text, capitalised, hertz_text
from designer.report.verdict import headline
from designer.runs.folder import RUNS, open_run, run_scenario
from designer.runs.result import Result, open_result
from designer.runs.stored_exploration import EXPLORATION, FORMAT, open_exploration
from designer.ui.app_state import AppState
from designer.ui.job import Job
from instrument.common.storage import read_json
from instrument.errors import InputError, Refused

_DESIGN, _MATCH, _POINTS = "result.json", "match.json", "points.csv"
_PAGES = {_DESIGN: "results", _MATCH: "match", EXPLORATION: "explore", _POINTS: ""}


@dataclass(frozen=True)
class StoredJob:
    folder: Path
    page: str  # where it opens; empty for an exploration of the first release, which kept only its report
    name: str
    started: datetime
    outcome: tuple[str, str]  # a few words, and their tone
    detail: str
    frequencies: str = ""
    design: Result | None = None


def stored_jobs(app: AppState) -> list[StoredJob]:
    """Newest first, without those that cannot be read."""
    jobs = []
    for folder in {*(one.resolve() for one in RUNS.glob("*/")), *app.other_runs}:
        with suppress(InputError, OSError):
            jobs.append(stored_job(folder))
    return sorted(jobs, key=lambda job: job.started, reverse=True)


def stored_job(folder: Path) -> StoredJob:
    if (file := next((folder / name for name in _PAGES if (folder / name).is_file()), None)) is None:
        raise InputError("It holds no design, exploration or match.", folder)
    try:
        return _read(file, file.stat().st_mtime)
    except (LookupError, AttributeError, TypeError, ValueError):
        raise InputError("It is not as loadsmith writes it.", file) from None


def reopen(app: AppState, job: StoredJob) -> str:
    """Returns the page that now shows it."""
    if job.design is not None:
        app.shown_run = job.folder
        return job.page
    if not job.page:
        raise InputError("An earlier release made this exploration. Open its report.html.", job.folder)
    if app.busy:
        raise Refused("A job is running. Let that finish first.")
    if job.page == "match":
        app.jobs["match"] = Job.stored("match", open_result(job.folder / _MATCH))
    else:
        found, bench = open_exploration(job.folder), job.folder / "inputs" / "bench.toml"
        scenario = run_scenario(job.folder)
        app.jobs[found.kind] = Job.stored(found.kind, found, bench if bench.is_file() else None, scenario)
        app.choices["reopened"] = found.kind
        app.choices.pop(f"chosen:{found.kind}", None)
    return job.page


@lru_cache(maxsize=500)
def _read(file: Path, written_s: float) -> StoredJob:
    folder, page, written = file.parent, _PAGES[file.name], datetime.fromtimestamp(written_s).astimezone()
    if file.name == _DESIGN:
        run = open_run(folder)
        detail = f"{capitalised(bench_text(run))}, {run.measurements:d} measurements"
        started = datetime.fromisoformat(run.started).astimezone()
        return StoredJob(folder, page, str(run.name), started, headline(run), detail, _span(run.points), run)
    if file.name == _MATCH:
        result = open_result(file)
        outcome = match.headline(result)
        return StoredJob(folder, page, str(result.name), written, outcome, "Match", _span(result.targets))
    if file.name == _POINTS:
        return StoredJob(folder, page, folder.name, written, ("Exploration", "info"), "Its report only")
    data = read_json(file, FORMAT)
    detail = f"{capitalised(data['origin'].partition(':')[0])}, {len(data['unstable'])} points"
    return StoredJob(folder, page, str(data["name"]), written, (capitalised(data["kind"]), "info"), detail)


def _span(points: Sequence[Row]) -> str:
    hertz = [point["frequency_hz"] for point in points]
    return " to ".join(dict.fromkeys(map(hertz_text, (min(hertz), max(hertz))))) if hertz else ""
