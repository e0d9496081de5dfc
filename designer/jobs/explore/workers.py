"""Several processes that read one exploration's points."""

import contextlib
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from pathlib import Path

from designer.jobs.explore.distributed import SharedStudy
from designer.jobs.explore.job import Base, Job, job_for
from designer.jobs.explore.request import Request
from designer.jobs.explore.rigs import open_rig
from instrument.errors import LoadsmithError
from instrument.interface.readings import Reading

_POLL_S = 0.2
_LOT = 32  # a trial costs more than a point does, and neighbours start each other warm


def shared_readings(
    job: Job, study: SharedStudy, others_at_work: Callable[[], bool]
) -> Iterator[tuple[int, Reading]]:
    """Every point once, whoever read it. This process reads its share, and then what others dropped."""
    for point in _work(job, study):
        yield point, study.readings[point]
    while others_at_work():
        yield from study.news().items()
    yield from study.news().items()
    for point in range(job.points):
        if point not in study.readings:
            study.store(point, job.read(point))
            yield point, study.readings[point]


def _work(job: Job, study: SharedStudy) -> Iterator[int]:
    for claimed in study.claims(job.points, 1 if job.learns else _LOT):
        if job.learns:
            for point, reading in study.news().items():
                job.learn(reading)
                yield point
        study.store(claimed, job.read(claimed))
        yield claimed


@contextlib.contextmanager
def helpers(
    count: int, request: Request, base: Base | None, storage: str, calibration: Path | None
) -> Iterator[Callable[[], bool]]:
    """Starts `count` processes, and gives a function that waits a moment and says if any still runs."""
    context = multiprocessing.get_context("spawn")
    processes = [
        context.Process(target=_help, args=(request, base, storage, calibration), daemon=True)
        for _ in range(count)
    ]

    def at_work() -> bool:
        for process in processes:
            if process.is_alive():
                process.join(_POLL_S)
                return True
        return False

    try:
        for process in processes:
            process.start()
        yield at_work
    finally:
        for process in processes:
            if process.is_alive():
                process.kill()
                process.join()


def _help(request: Request, base: Base | None, storage: str, calibration: Path | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers for all
    parent = multiprocessing.parent_process()
    # Whatever fails here is read again by the parent, which reports it.
    with contextlib.suppress(LoadsmithError), open_rig(request, calibration=calibration) as opened:
        study = SharedStudy(storage, request.mark)
        for _ in _work(job_for(opened.rig, request, base, study.enrol()), study):
            if parent is not None and not parent.is_alive():
                return
