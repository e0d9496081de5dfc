"""Every failure that a user can meet. The command line maps each to an exit status."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class LoadsmithError(Exception):
    """A failure whose message is written for the user."""


class InputError(LoadsmithError):
    """A file or typed value is wrong. The message names the file, the place and the cause."""

    def __init__(self, cause: str, file: str | Path | None = None, place: str | None = None) -> None:
        super().__init__(cause, file, place)
        self.cause, self.file, self.place = cause, file, place

    def __str__(self) -> str:
        where = ", ".join(str(part) for part in (self.file, self.place) if part)
        return f"{where}: {self.cause}" if where else self.cause


class SolveError(LoadsmithError):
    """A simulation did not converge, so it has no number to give."""


class BenchFault(LoadsmithError):
    """An instrument failed, or the bench is not in the state that was asked for."""


class MeasurementError(BenchFault):
    """Readings that yield no trustworthy number: a dead or saturated detector, a singular state."""


class ShutdownUnconfirmed(BenchFault):
    """The bench may still be powered. The operator must look."""


class Refused(LoadsmithError):
    """The guard turned a setting down before applying it."""


class LimitExceeded(LoadsmithError):
    """A reading broke one of the device's limits, and the guard has backed off."""

    def __init__(self, message: str, limit: str, ratio: float) -> None:
        super().__init__(message, limit, ratio)
        self.limit = limit
        self.ratio = ratio  # the reading over its limit

    def __str__(self) -> str:
        return str(self.args[0])


class Stopped(LoadsmithError):
    """The user asked the job to stop."""


_ADVICE = (
    "The simulator found no answer; no instrument is at fault. Try less drive, a source and load nearer "
    "50 Ω, or another bias. If those fail too, check the device's pins and its card."
)


@contextmanager
def advised() -> Iterator[None]:
    """Around a job: a solver's failure that ends it says what to try."""
    try:
        yield
    except SolveError as error:
        if _ADVICE not in (cause := str(error).rstrip(".")) + ".":
            error.args = (f"{cause[:1].upper()}{cause[1:]}. {_ADVICE}",)
        raise
