"""Puts finished oscillators on their boards, best first, until one keeps its verdict there."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from designer.board.layout import BoardPlan
from designer.progress import Event, Progress
from designer.synthesis.select import MOST_CANDIDATES, Ranked
from instrument.errors import SolveError

_MOST_TRIED = 3

C = TypeVar("C", bound=Ranked)


class Boards(Generic[C]):
    """Lays candidates out as they are asked for, and each only once."""

    def __init__(self, plan: BoardPlan, progress: Progress, placed: Callable[[C, BoardPlan], C]) -> None:
        self._plan, self._progress, self._placed = plan, progress, placed
        self._tried: list[C] = []
        self._found: list[C] = []
        self._failure: SolveError | None = None

    def hold(self, ranked: Sequence[C]) -> bool:
        """Whether one does as well on its board as the best did off it. It goes no further than that."""
        asked, found = self._plan.library.options.candidate, self._found
        for candidate in ranked[: max(_MOST_TRIED, asked)]:
            # A rank begins with whether the spec is missed.
            if len(found) >= asked and found[0].rank[0] <= ranked[0].rank[0]:
                break
            if all(each is not candidate for each in self._tried):
                self._progress(Event("prototype", "Laying out the board, and trimming the circuit on it"))
                self._tried.append(candidate)
                try:
                    found.append(self._placed(candidate, self._plan))
                except SolveError as error:
                    self._failure = error
                found.sort(key=lambda each: each.rank)
        return bool(found) and found[0].rank[0] <= ranked[0].rank[0]

    def ranked(self, candidates: Sequence[C]) -> list[C]:
        """Those that were laid out, best first."""
        self.hold(candidates)
        if not self._found:
            raise SolveError(f"no board could be made: {self._failure}.")
        return self._found[:MOST_CANDIDATES]
