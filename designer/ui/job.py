"""A long job on its own thread. It never calls Streamlit, so it outlives reruns and reloads."""

import itertools
import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from designer.progress import Event
from designer.scenario.model import Scenario
from designer.ui.scenario_editor import ScenarioEditor
from instrument.errors import LoadsmithError, ShutdownUnconfirmed, Stopped
from instrument.interface.readings import Reading

_WAKE_S = 0.1
OFF_THE_BENCH = ("check", "match", "retune")  # the kinds of job that leave the bench as they find it


class Step(NamedTuple):
    number: int
    instruction: str


def failure_text(error: Exception) -> str:
    """For a failure that has no message written for the user."""
    return f"loadsmith failed: {error!r}. The terminal has the details."


class Job:
    """`work` is given the job, whose `hooks` it hands to the library."""

    def __init__(
        self,
        kind: str,
        title: str,
        work: Callable[["Job"], Any],
        bench: Path | None,
        scenario: Scenario | None = None,
    ) -> None:
        self.kind, self.title, self.bench, self.scenario = kind, title, bench, scenario
        self.editor: ScenarioEditor | None = None  # held, so that its files last while the user edits on
        self.events: list[Event] = []
        self.folder: Path | None = None
        self.step: Step | None = None  # what the operator is being asked to do
        self._steps = itertools.count(1)
        self.outcome: Any = None
        self.error: Exception | None = None
        self.stopped = False
        self.running = True
        self._began, self._ended = time.monotonic(), 0.0
        self.seen_at = self._began  # when a page last looked at it
        self._stop, self._confirmed = threading.Event(), threading.Event()
        self._work = work

    @classmethod
    def stored(
        cls, kind: str, outcome: Any, bench: Path | None = None, scenario: Scenario | None = None
    ) -> "Job":
        """One that ended some time ago, read from its folder."""
        job = cls(kind, kind, lambda job: outcome, bench, scenario)
        job.outcome, job.running = outcome, False
        return job

    def start(self, ended: Callable[["Job"], None]) -> None:
        # Not a daemon: a closing server waits for the job, which sees that and powers the bench down.
        threading.Thread(target=self._run, args=(ended,), name=self.kind, daemon=False).start()

    def stop(self) -> None:
        self._stop.set()

    def should_stop(self) -> bool:
        return self._stop.is_set() or not threading.main_thread().is_alive()

    def check_stop(self) -> None:
        if self.should_stop():
            raise Stopped("Stopped at the user's request.")

    def progress(self, event: Event) -> None:
        self.folder = event.folder or self.folder
        self.events.append(event)
        if event.stage not in ("start", "write"):  # work away from the bench has no guard to stop it
            self.check_stop()

    def operator(self, instruction: str) -> None:
        self._confirmed.clear()
        self.step = Step(next(self._steps), instruction)
        try:
            while not self._confirmed.wait(_WAKE_S):
                self.check_stop()
        finally:
            self.step = None

    def confirm(self, step: Step) -> None:
        """It names the step, so that a double click or a stale tab cannot confirm the next step unseen."""
        if step == self.step:
            self.step = None
            self._confirmed.set()

    @property
    def hooks(self) -> dict[str, Any]:
        return {"progress": self.progress, "operator": self.operator, "stop": self.should_stop}

    @property
    def seconds(self) -> float:
        return (time.monotonic() if self.running else self._ended) - self._began

    @property
    def readings(self) -> list[Reading]:
        return [event.reading for event in list(self.events) if event.reading is not None]

    @property
    def stage(self) -> str:
        return self.events[-1].stage if self.events else "start"

    @property
    def message(self) -> str:
        """The last thing said in the present stage."""
        events = list(self.events)
        return next((e.message for e in reversed(events) if e.message and e.stage == events[-1].stage), "")

    @property
    def may_be_live(self) -> bool:
        return isinstance(self.error, ShutdownUnconfirmed)

    def _run(self, ended: Callable[["Job"], None]) -> None:
        try:
            self.outcome = self._work(self)
        except Stopped:
            self.stopped = True
        except Exception as error:
            self.error = error
            if self.may_be_live:  # the page may be closed already
                logging.getLogger(__name__).critical("%s", error)
            elif not isinstance(error, LoadsmithError | OSError):
                logging.getLogger(__name__).exception("The job failed.")
        finally:
            self._ended = time.monotonic()
            ended(self)
            self.running = False
