"""All that the app remembers. There is one for the server, as there is one bench, and every tab shares it."""

import threading
from dataclasses import dataclass, field
from pathlib import Path

from designer.scenario import builtin
from designer.ui.draft import Draft
from designer.ui.job import Job
from instrument.errors import Refused
from instrument.rf.touchstone import NetworkData

FIRST_EXAMPLE = "driver"


@dataclass
class Desk:
    draft: Draft = field(default_factory=lambda: Draft.of_example(FIRST_EXAMPLE))
    example: str | None = FIRST_EXAMPLE  # what the draft began as
    measured: NetworkData | None = None  # the vendor's data, to lay over the card's curves
    bench: Path | None = None  # None is the simulated one
    calibration: Path | None = None  # a saved one, to use in place of calibrating
    choices: dict[str, str] = field(default_factory=dict)  # fields that are no part of the scenario
    shown_run: Path | None = None
    jobs: dict[str, Job] = field(default_factory=dict)  # the latest of each kind
    job: Job | None = None  # the latest of all
    alarm: str | None = None  # a shutdown was not confirmed; it stands until someone has seen to it
    _starting: threading.Lock = field(default_factory=threading.Lock)

    @property
    def busy(self) -> bool:
        return self.job is not None and self.job.running

    def start(self, job: Job) -> None:
        with self._starting:
            if self.busy:
                raise Refused("Another job is running. Let it finish, or stop it.")
            self.job = self.jobs[job.kind] = job
            job.draft = self.draft
            job.start(self._ended)

    def _ended(self, job: Job) -> None:
        if job.may_be_live:
            self.alarm = str(job.error)

    def open_example(self, name: str) -> None:
        self.draft, self.example, self.measured = Draft.of_example(name), name, None

    def use_bench(self, path: Path | None) -> None:
        if self.busy:
            raise Refused("The bench cannot be changed while a job is running.")
        self.bench, self.calibration = path, None
        for kind in ("check", "calibrate", "verify"):
            self.jobs.pop(kind, None)


def examples() -> dict[str, str]:
    return {name: builtin.describe(name) for name in builtin.names()}
