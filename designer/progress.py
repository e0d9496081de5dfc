"""What a running job tells whoever watches it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from designer.scenario.spec import Verdict
from instrument.interface.readings import Reading


@dataclass(frozen=True)
class Event:
    stage: str  # "device", "start", "calibrate", "search", "measure", "prototype", "explore" or "write"
    message: str = ""
    reading: Reading | None = None  # the measurement just taken
    verdicts: tuple[Verdict, ...] = ()  # of that measurement
    count: int = 0  # measurements so far
    folder: Path | None = None  # the run's, at "start"
    left_s: float | None = None  # roughly the bench time that a search still needs, on a bench that is slow


Progress = Callable[[Event], None]


def silent(event: Event) -> None:
    """The watcher of a job that nobody watches."""
