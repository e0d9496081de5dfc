"""`explore`: pulls, sweeps and trade-offs, on any bench."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from designer.jobs.bench_linearity import as_read
from designer.jobs.default_point import as_harmonics, as_reflection
from designer.jobs.explore import compression
from designer.jobs.explore.files import write_files
from designer.jobs.explore.front import merits, undominated
from designer.jobs.explore.job import Base, Job, find_base, job_for
from designer.jobs.explore.pulled import explore_pulled
from designer.jobs.explore.request import HARMONIC_PULLS, KINDS, Request, check_kind, check_request
from designer.jobs.explore.rigs import Opened, open_rig
from designer.jobs.session import Session, never
from designer.jobs.simulate import harmonic_notes
from designer.progress import Event, Progress, silent
from designer.runs.exploration import Exploration
from designer.runs.folder import JOURNAL, prepare_folder
from designer.runs.journal import Entry, Journal
from designer.runs.stored_exploration import store_exploration
from designer.scenario.checks import without_idle_bias
from designer.scenario.load import as_scenario
from designer.scenario.model import Scenario
from designer.search.history import verdicts_of
from designer.topologies.supply import within_supply
from instrument.common.quantities import format_quantity
from instrument.common.storage import staged
from instrument.errors import InputError, ShutdownUnconfirmed, Stopped, advised
from instrument.interface.bench import Operator
from instrument.interface.linearity import UNREAD
from instrument.interface.readings import Reading, Setting
from instrument.rf.load_pull.read import is_load_pull

_MOST_WORKERS = 256


def explore(
    scenario: Scenario | str | Path,
    kind: str = "load-pull",
    *,
    points: int | None = None,
    source: complex | str | None = None,
    load: complex | str | None = None,
    figures: Sequence[str] = (),
    harmonics: Mapping[str, complex | str | None] | None = None,
    around: Setting | None = None,
    bench: str | Path | None = None,
    ideal: bool = False,
    seed: int | None = None,
    workers: int = 1,
    storage: str | Path | None = None,
    out: str | Path | None = None,
    calibration: str | Path | None = None,
    progress: Progress = silent,
    operator: Operator | None = None,
    stop: Callable[[], bool] = never,
) -> Exploration:
    """Read a load-pull, source-pull, drive, bias or frequency sweep, or a trade-off, and write its folder.

    `figures` names those to trade, or others to read beside the spec's. What is not swept comes from
    `around` (the setting of an earlier exploration's reading), or from `source` and `load` with the
    middle of the scenario's ranges, or else from a short search. `ideal` leaves the instruments out,
    as a harmonic pull does, or `harmonics`: reflections under the names that `simulate` takes.
    `workers` processes share a simulated exploration, and so do machines given the same `storage`.
    Once `stop` returns true, the job ends with the points read so far.
    """
    check_kind(kind)
    given = [None if g is None else as_reflection(g, n) for g, n in ((source, "source"), (load, "load"))]
    count = KINDS[kind] if points is None else points
    scenario = within_supply(without_idle_bias(as_scenario(scenario), real_bench=bool(bench)))
    held_at = as_harmonics(harmonics)
    ideal = ideal or (not bench and (bool(held_at) or kind in HARMONIC_PULLS))
    request = Request(
        scenario, kind, count, given[0], given[1], tuple(figures), around, ideal, seed or 0, held_at
    )
    if is_load_pull(scenario.device.file):
        return explore_pulled(request, bool(bench), Path(out) if out else None, progress)
    check_request(request, real_bench=bool(bench))
    if not 1 <= workers <= _MOST_WORKERS:
        raise InputError(f"It must be from 1 to {_MOST_WORKERS}.", place="workers")
    if bench and (ideal or workers > 1 or storage):
        raise InputError("A real bench takes one worker, no storage, and is not ideal.", place="bench")
    if ideal and calibration:
        raise InputError("Ideal instruments take none.", place="calibration")

    read: dict[int, Reading] = {}
    journal_order: list[int] = []
    with ExitStack() as held, advised(), ExitStack() as stack:
        opened = stack.enter_context(open_rig(request, bench, calibration, progress, operator, stop))
        out, bench = (Path(given) if given else None for given in (out, bench))
        folder = prepare_folder(scenario, f"{kind} {scenario.name}", out, bench, held)
        progress(Event("start", folder=folder))
        if isinstance(opened.source, Session):
            request = replace(request, scenario=as_read(scenario, opened.source.guard.info))
        saved = opened.save_calibration(folder / "calibration.json")
        if workers > 1 or storage:
            place = str(storage or folder / "study.log")
            base, job, readings = _shared(stack, opened, request, place, workers, saved, progress)
        else:
            base = find_base(opened.rig, request, progress)
            job = job_for(opened.rig, request, base)
            readings = ((point, job.read(point)) for point in range(job.points))
        journal = Journal(folder / JOURNAL, synced=bool(bench))

        def write() -> Exploration:
            found = _gathered(request, opened, base, job, [read[point] for point in sorted(read)])
            with staged(folder) as draft:
                write_files(found := replace(found, folder=folder), scenario, draft)
                store_exploration(found, journal_order, draft)
            return found

        try:
            for point, reading in _until(stop, readings):
                journal.append(Entry("search", reading))
                journal_order.append(point)
                read[point] = reading
                progress(
                    Event("explore", "", reading, verdicts_of(request.scenario.spec, reading), len(read))
                )
        except Stopped:
            pass
        finally:
            try:
                stack.close()  # the bench goes down before the files are written
            except ShutdownUnconfirmed:
                with suppress(Exception):  # nothing may hide that alarm
                    write()
                raise
            exploration = write()
    return exploration


def _until(
    stop: Callable[[], bool], readings: Iterable[tuple[int, Reading]]
) -> Iterator[tuple[int, Reading]]:
    for pair in readings:
        yield pair
        if stop():
            return


def _shared(
    stack: ExitStack,
    opened: Opened,
    request: Request,
    storage: str,
    workers: int,
    calibration: Path | None,
    progress: Progress,
) -> tuple[Base | None, Job, Iterable[tuple[int, Reading]]]:
    from designer.jobs.explore.distributed import SharedStudy
    from designer.jobs.explore.workers import helpers, shared_readings

    study = SharedStudy(storage, request.mark)
    base = study.agree_on_base(lambda: find_base(opened.rig, request, progress))
    job = job_for(opened.rig, request, base, study.enrol())
    others_at_work = stack.enter_context(helpers(workers - 1, request, base, storage, calibration))
    return base, job, shared_readings(job, study, others_at_work)


def _gathered(
    request: Request, opened: Opened, base: Base | None, job: Job, readings: Sequence[Reading]
) -> Exploration:
    notes = [base.note] if base else []
    if len(readings) < job.points:
        notes.append(f"It stopped after {len(readings)} of {job.points} points.")
    if job.points < request.points and request.kind.endswith("-pull"):
        notes.append(f"{request.points - job.points} points lie beyond the tuner's reach, and are left out.")
    notes += _rejections(readings) + harmonic_notes(request.harmonics)
    if lacking := [reading.detail for reading in readings if UNREAD in reading.detail]:
        notes.append(f"{len(lacking)} of the points lack a figure. At the first, {lacking[0]}")
    scenario = request.scenario
    quiet = sum(not reading.rejected and reading.oscillation_hz is None for reading in readings)
    if scenario.kind == "oscillator" and quiet:
        notes.append(f"At {quiet} of the points the device does not oscillate.")
    if request.kind != "frequency" and len(scenario.frequencies_hz) > 1:
        notes.append(f"Of the band, only {format_quantity(request.middle_hz, 'Hz')} was explored.")
    spec = tuple(
        line for line in scenario.spec if request.kind != "trade-off" or line.name not in request.figures
    )
    unstable = tuple(map(job.unstable, readings))
    found = Exploration(request.kind, scenario.name, opened.origin, spec, tuple(readings), job.axes, unstable)
    if request.kind == "drive":
        columns, summary, remarks = compression.analyse(readings)
        found = replace(found, derived={key: tuple(v) for key, v in columns.items()}, summary=summary)
        notes += remarks
    if request.kind == "trade-off":
        merit = merits(readings, request.figures)
        merit[~found.meets] = float("nan")
        found = replace(found, front=tuple(undominated(merit)))
        if not found.front:
            notes.append("No point met the rest of the spec, so there is no front.")
    return replace(found, notes=(*notes, *opened.warnings))


def _rejections(readings: Sequence[Reading]) -> list[str]:
    """Why points have no figures. Those that oscillate are shown as unstable instead."""
    by_cause: dict[str, list[Reading]] = {}
    for reading in readings:
        if reading.rejected and reading.rejected != "oscillation":
            by_cause.setdefault(reading.rejected, []).append(reading)
    return [
        f"{len(alike)} of the points gave no figures ({cause}). The first: {alike[0].detail}"
        for cause, alike in by_cause.items()
    ]
