"""The one synthesis loop: propose in rounds of rising effort, finish the best proposals, and rank them."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, Protocol, TypeVar

from designer.progress import Event, Progress
from instrument.errors import SolveError

MOST_CANDIDATES = 5


class Ranked(Protocol):
    @property
    def shape(self) -> Hashable:
        """Only the best candidate of each shape is kept."""

    @property
    def rank(self) -> Any:
        """Lower is better."""

    @property
    def suffices(self) -> bool:
        """Whether more effort is pointless."""


C = TypeVar("C", bound=Ranked)
# What to tell the user, how many to finish, and for each proposal, best first, the step that finishes it.
Round = tuple[str, int, Iterable[Callable[[], C]]]


def ranked_candidates(
    rounds: Callable[[Sequence[C]], Iterator[Round[C]]],
    progress: Progress,
    holds: Callable[[Sequence[C]], bool] = bool,
    earlier: Sequence[C] = (),
) -> list[C]:
    """Best first. `rounds` is given the ranking, which it sees change as it goes on.

    `holds` is a last test of a ranking that suffices. If it fails, the rounds go on. The `earlier`
    candidates are ranked with the new ones.
    """
    ranked = list(earlier)
    for message, wanted, proposals in rounds(ranked):
        progress(Event("prototype", message))
        fresh: list[C] = []
        for tries, finish in enumerate(proposals, 1):
            with suppress(SolveError):
                fresh.append(finish())
            if len(fresh) == wanted or tries == 2 * wanted:
                break
        best: dict[Hashable, C] = {}
        for candidate in sorted([*ranked, *fresh], key=lambda each: each.rank):
            best.setdefault(candidate.shape, candidate)
        ranked[:] = best.values()
        if ranked and ranked[0].suffices and holds(ranked):
            break
    return ranked[:MOST_CANDIDATES]
