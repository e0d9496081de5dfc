"""What a search ends with."""

from dataclasses import dataclass
from enum import Enum, auto

from designer.scenario.spec import Verdict
from instrument.interface.readings import Reading


class Ending(Enum):
    CONFIRMED = auto()  # it passed, and passed again on a fresh reading
    UNCONFIRMED = auto()  # it passed once only
    REGENERATIVE = auto()  # it passes only where a port nearly oscillates
    STALLED = auto()
    BUDGET = auto()


@dataclass(frozen=True)
class PointResult:
    """The confirmed or best reading at one frequency. It is a rejected one only if all were."""

    reading: Reading
    ending: Ending

    @property
    def met(self) -> bool:
        return self.ending is Ending.CONFIRMED


@dataclass(frozen=True)
class Outcome:
    met: bool
    points: tuple[Reading, ...]  # one for each frequency, all at one bias
    verdicts: tuple[Verdict, ...]  # without the lines that only a finished circuit can answer
    explanation: tuple[str, ...]
    measurements: int
    readings: int
