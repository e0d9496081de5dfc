"""The search among designs: plain ones first, then whichever change of ladder or added part helps most."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from designer.synthesis.local_model import LocalModel
from designer.synthesis.objective import PART_PRICE, Objective
from designer.synthesis.proposal import DesignFit, Proposal
from designer.topologies.amplifier import Design
from instrument.common.arrays import Reals
from instrument.errors import SolveError

_CONTENT = 0.05  # a cost that no further part is likely to pay for
_WORTHWHILE = 0.15  # the share of the cost that an added part must save, or the ladders are tried again
_FULL_ROUNDS = 12
_RACE = ((0, 3), (4, 3), (2, _FULL_ROUNDS))  # how many of the best go on, and for how many rounds
_KEPT = 3


def best_of(proposals: Iterable[Proposal | None]) -> list[Proposal]:
    """The best of each shape, best first."""
    found: dict[object, Proposal] = {}
    for proposal in sorted(filter(None, proposals), key=lambda each: each.score):
        found.setdefault(proposal.design.shape, proposal)
    return list(found.values())


class Proposer:
    def __init__(
        self,
        model: LocalModel,
        objective: Callable[[Design], Objective],
        random: np.random.Generator,
        longest: int,
    ) -> None:
        """`longest` is the most matching elements in a ladder."""
        self.model, self._band, self.objective = model, model.in_band(), objective
        self._topology, self._random, self._longest = model.problem.topology, random, longest
        self.pool: list[Proposal] = []
        self._grown: set[object] = set()

    def fitted(self, design: Design, drive_dbm: Reals, rounds: int = _FULL_ROUNDS) -> Proposal | None:
        try:
            return DesignFit(self.model, self.objective(design), design, drive_dbm).solved(rounds)
        except SolveError:
            return None

    def margin(self, proposal: Proposal) -> float:
        return DesignFit(
            self.model, self.objective(proposal.design), proposal.design, proposal.drive_dbm
        ).margin()

    def keep(self, proposals: Iterable[Proposal | None]) -> None:
        self.pool = best_of([*self.pool, *proposals])

    def _ladders(self, start: Proposal, site: str, longest: int, rounds: int = 2) -> list[Proposal]:
        """Each layout for one site, fitted in the band alone; best first."""
        design, topology, found = start.design, self._topology, []
        for layout in dict.fromkeys(
            each for size in range(longest + 1) for each in topology.layouts(design, site, size)
        ):
            changed = topology.with_layout(design, site, layout)
            found.append(
                DesignFit(self._band, self.objective(changed), changed, start.drive_dbm).ladder_solved(
                    site, self._random, rounds
                )
            )
        return best_of(found) or [start]

    def seed(self, design: Design, drive_dbm: Reals) -> Proposal | None:
        """Finds ladders for a stage, one site after another."""
        start = Proposal(design, drive_dbm, np.inf, 0)
        for site in sorted(design.layouts):
            best = self._ladders(start, site, min(self._longest, 2))[:2]
            start = best_of(
                DesignFit(self._band, self.objective(each.design), each.design, each.drive_dbm).solved(3)
                for each in best
            )[0]
        self.keep([found := self.fitted(start.design, start.drive_dbm, 8)])
        return found

    def _raced(self, designs: Iterable[tuple[Design, Reals]]) -> list[Proposal]:
        """All get a few rounds of fitting, and ever fewer of the best get more."""
        found = best_of(self.fitted(*each, _RACE[0][1]) for each in designs)
        for kept, rounds in _RACE[1:]:
            found = best_of(
                [*found, *(self.fitted(each.design, each.drive_dbm, rounds) for each in found[:kept])]
            )
        return found[:_KEPT]

    def _added(self, start: Proposal) -> list[Proposal]:
        if start.cost < _CONTENT or start.design.shape in self._grown:
            return []
        self._grown.add(start.design.shape)
        design = start.design
        trouble = DesignFit(self.model, self.objective(design), design, start.drive_dbm).unstable_regions()
        choices = (each for each in self._topology.choices(design) if each not in design.choices)
        useful = (each for each in choices if self._topology.addition(each).damps in ("", *trouble))
        return self._raced((design.with_choice(each), start.drive_dbm) for each in useful)

    def _removed(self, start: Proposal) -> list[Proposal]:
        design = start.design
        fewer = (replace(design, choices=design.choices - {each}) for each in sorted(design.choices))
        quick = best_of(self.fitted(each, start.drive_dbm, _RACE[0][1]) for each in fewer)
        return best_of(self.fitted(each.design, each.drive_dbm) for each in quick[:1])

    def _reladdered(self, start: Proposal, sites: Iterable[str] = ()) -> list[Proposal]:
        found = [start]
        for site in sites or sorted(start.design.layouts):
            ladders = self._ladders(
                found[0], site, min(self._longest, 2) if site == "interstage" else self._longest
            )
            others = [each for each in ladders if each.design.layouts[site] != found[0].design.layouts[site]]
            found = best_of(
                [*found, *self._raced((each.design, each.drive_dbm) for each in others[: 2 * self._longest])]
            )
        return found

    def grow(self, best: Proposal, steps: int) -> None:
        """Adds parts while that pays, then tries other ladders, and adds again if that helped."""
        reladdered = False
        for _ in range(steps):
            found = best_of([best, *self._added(best)])
            if found[0].score < best.score - max(PART_PRICE / 2, _WORTHWHILE * best.cost):
                reladdered = False
            elif not reladdered:
                found, reladdered = self._reladdered(found[0]), True
            elif found[0] is best:
                break
            self.keep(found)
            best = found[0]

    def reshape(self, start: Proposal) -> None:
        """Other output ladders, for their harmonics. The best in the band may ring beyond it, until it
        has another input ladder or more damping.
        """
        ladders = self._ladders(start, "output", self._longest, _FULL_ROUNDS)[:_KEPT]
        self.keep(found := [self.fitted(each.design, each.drive_dbm) for each in ladders])
        if found[0]:
            self.keep(others := self._reladdered(found[0], ["input"]))
            self.keep(self._added(others[0]))

    def prune(self) -> None:
        """Takes from the best design whatever it does not need."""
        while self.pool and self.pool[0].design.choices:
            best = self.pool[0]
            self.keep(self._removed(best))
            if self.pool[0].parts >= best.parts:
                return
