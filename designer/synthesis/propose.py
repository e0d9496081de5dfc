"""The search among designs: plain ones first, then whichever change of ladder or added part helps most."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from designer.synthesis.local_model import LocalModel
from designer.synthesis.objective import PART_PRICE, Objective
from designer.synthesis.proposal import DesignFit, Proposal
from designer.topologies.amplifier import Choice, Design
from instrument.common.arrays import Reals
from instrument.errors import SolveError

_CONTENT = 0.05  # a cost that no further part is likely to pay for
_QUICK_ROUNDS, _FULL_ROUNDS = 4, 14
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
        self.model, self._band, self._objective = model, model.in_band(), objective
        self._topology, self._random, self._longest = model.problem.topology, random, longest
        self.pool: list[Proposal] = []
        self._grown: set[object] = set()

    def fitted(self, design: Design, drive_dbm: Reals, rounds: int = _FULL_ROUNDS) -> Proposal | None:
        try:
            return DesignFit(self.model, self._objective(design), design, drive_dbm).solved(rounds)
        except SolveError:
            return None

    def margin(self, proposal: Proposal) -> float:
        return DesignFit(
            self.model, self._objective(proposal.design), proposal.design, proposal.drive_dbm
        ).margin()

    def keep(self, proposals: Iterable[Proposal | None]) -> None:
        self.pool = best_of([*self.pool, *proposals])

    def _ladders(self, start: Proposal, site: str, sizes: Sequence[int]) -> list[Proposal]:
        """Each layout for one site, fitted in the band alone; best first."""
        design, found = start.design, []
        for layout in dict.fromkeys(
            each for size in sizes for each in self._topology.layouts(design, site, size)
        ):
            changed = replace(design, layouts={**design.layouts, site: layout})
            changed = replace(changed, choices=changed.choices & set(self._topology.choices(changed)))
            found.append(
                DesignFit(self._band, self._objective(changed), changed, start.drive_dbm).ladder_solved(
                    site, self._random
                )
            )
        return best_of(found) or [start]

    def seed(self, design: Design, drive_dbm: Reals) -> None:
        """Finds ladders for a stage, one site after another from the output back."""
        sizes = range(min(self._longest, 2) + 1)
        start = Proposal(design, drive_dbm, np.inf, 0)
        ranked: dict[str, list[Proposal]] = {}
        for site in ("input", *["interstage"] * ("interstage" in design.layouts), "output"):
            ranked[site] = self._ladders(start, site, sizes)
            start = ranked[site][0]
            if site == "input":
                start = DesignFit(
                    self._band, self._objective(start.design), start.design, start.drive_dbm
                ).solved(4)
        others = [
            replace(
                start.design,
                layouts={**start.design.layouts, site: other.design.layouts[site]},
                values={
                    **other.design.values,
                    **start.design.values,
                    **{
                        k: v
                        for k, v in other.design.values.items()
                        if k.startswith(f"{site} {other.design.layouts[site]} ")
                    },
                },
            )
            for site in ("input", "output")
            for other in ranked[site][1:2]
        ]
        self.keep(self.fitted(each, start.drive_dbm, 8) for each in (start.design, *others))

    def _added(self, start: Proposal, choices: Iterable[Choice]) -> list[Proposal]:
        quick = best_of(
            self.fitted(start.design.with_choice(each), start.drive_dbm, _QUICK_ROUNDS) for each in choices
        )
        return best_of(self.fitted(each.design, each.drive_dbm) for each in quick[:_KEPT])

    def _removed(self, start: Proposal) -> list[Proposal]:
        designs = (
            replace(start.design, choices=start.design.choices - {each})
            for each in sorted(start.design.choices)
        )
        quick = best_of(self.fitted(each, start.drive_dbm, _QUICK_ROUNDS) for each in designs)
        return best_of(self.fitted(each.design, each.drive_dbm) for each in quick[:1])

    def _reladdered(self, start: Proposal) -> list[Proposal]:
        found = [start]
        for site in sorted(start.design.layouts):
            longest = min(self._longest, 2) if site == "interstage" else self._longest
            others = [
                each
                for each in self._ladders(found[0], site, range(longest + 1))
                if each.design.layouts[site] != found[0].design.layouts[site]
            ]
            quick = best_of(
                self.fitted(each.design, each.drive_dbm, _QUICK_ROUNDS) for each in others[: 2 * _KEPT]
            )
            found = best_of([*found, *(self.fitted(each.design, each.drive_dbm) for each in quick[:2])])
        return found

    def grow(self, start: Proposal, steps: int) -> Proposal:
        """Adds parts while that pays, then tries other ladders and fewer parts, and adds again if that
        helped.
        """
        best, reladdered = start, False
        for _ in range(steps):
            found = []
            if best.cost > _CONTENT and best.design.shape not in self._grown:
                self._grown.add(best.design.shape)
                found = self._added(
                    best,
                    (each for each in self._topology.choices(best.design) if each not in best.design.choices),
                )
            if not (
                found
                and found[0].score
                < min(best.score - PART_PRICE / 2, 0.85 * best.score + 0.15 * (best.score - best.cost))
            ):
                if reladdered:
                    self.keep(found)
                    break
                found, reladdered = self._reladdered(best_of([best, *found])[0]), True
                found = best_of([*found, *self._removed(found[0])])
            else:
                reladdered = False
            self.keep(found)
            best = best_of([best, *found])[0]
        return best

    def pruned(self) -> None:
        """Takes from the best design whatever it does not need."""
        while self.pool and self.pool[0].design.choices:
            best = self.pool[0]
            self.keep(self._removed(best))
            if self.pool[0].parts >= best.parts:
                return
