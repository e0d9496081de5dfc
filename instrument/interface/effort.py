"""What a job costs at the bench: moves, readings and connections, and the time that they would take."""

from dataclasses import dataclass

from instrument.interface.bench import Controls, TunerInfo

# A motor tuner's move, fitted to 621 logged moves of a Focus CCMT-1808. The other times are assumptions.
MOVE_S, STEP_S = 1.5, 0.002
READING_S, POWER_READING_S, CONNECTION_S = 0.05, 0.5, 60.0
MOVE_BY_HAND_S = 30.0
USUAL_STEPS = 2900  # of a move whose steps only the maker's program knows


def move_s(tuner: TunerInfo, before: Controls | None, after: Controls) -> float:
    """`before` is None where the tuner's place is not known."""
    if tuner.by_hand or tuner.unit == "V":
        return MOVE_BY_HAND_S if tuner.by_hand else READING_S
    if tuner.unit == "polar" or before is None:
        return MOVE_S + STEP_S * USUAL_STEPS
    return MOVE_S + STEP_S * max(abs(new - old) for old, new in zip(before, after, strict=True))


@dataclass
class Effort:
    """Moves count one after another, and a switch's connections as if a person made them."""

    tuner_moves: int = 0
    readings: int = 0
    connections: int = 0
    estimated_s: float = 0.0

    def move(self, seconds: float) -> None:
        self.tuner_moves += 1
        self.estimated_s += seconds

    def read(self, seconds: float = READING_S) -> None:
        self.readings += 1
        self.estimated_s += seconds

    def connect(self) -> None:
        self.connections += 1
        self.estimated_s += CONNECTION_S
