"""Takes an amplifier's best proposals to their boards, and mends there what the real copper has spoilt."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from functools import partial

from designer.synthesis.board_topology import in_detail
from designer.synthesis.candidate import Candidate, holding_bias
from designer.synthesis.local_model import LocalModel
from designer.synthesis.objective import PART_PRICE
from designer.synthesis.proposal import DesignFit, Proposal
from designer.synthesis.propose import Proposer, best_of
from designer.synthesis.trim import Aim, Trial
from instrument.errors import SolveError

# All heuristic. Margins are in weighed decibels.
_MOST_LAID_OUT, _LONGEST_LADDER, _MOST_CHANGES, _MOST_LOOKS, _MOST_FINISHED = 3, 3, 3, 2, 2
_SAFE, _OUT_OF_REACH = 0.04, -0.35
_WORTHWHILE = 0.15  # the share of the cost that a change must save, or its kind is not tried again


class BoardProposer(Proposer):
    """Every design is fitted with its own layout's copper. Only the first sifting of ladders is not."""

    def __init__(self, first: Proposer) -> None:
        """`first` has the proposals, from a search with less of the copper."""
        model, options = copy(first.model), first.model.problem.library.options
        model.problem = in_detail(model.problem, "laid out")
        longest = max(first._longest, min(_LONGEST_LADDER, options.max_elements))
        super().__init__(model, first.objective, first._random, longest)
        self._band.problem, self._first = in_detail(model.problem, "typical"), first
        self._asked = options.candidate

    def finishing_steps(self, finish: Callable[[Proposal], Candidate]) -> Iterator[Callable[[], Candidate]]:
        """Best first, until one is met. Finishing on a board takes too long for more."""
        found = list[Candidate]()

        def watched(proposal: Proposal) -> Candidate:
            found.append(finish(proposal))
            return found[-1]

        with suppress(SolveError):
            self._take_over()
            if self.pool and self._better_given_up(self.pool[0]):
                return
        for proposal in self.pool:
            if len(found) >= self._asked and (
                len(found) >= _MOST_FINISHED or any(map(_ends_the_round, found))
            ):
                return
            yield partial(watched, proposal)

    def _better_given_up(self, best: Proposal) -> bool:
        """Unconditional stability that the spec does not ask for, and that mending could not keep."""
        unasked = self.model.problem.scenario.line("stability") is None
        return unasked and self.objective(best.design).unconditional and self.margin(best) < -_SAFE

    def _take_over(self) -> None:
        proposals = self._first.pool
        for proposal in proposals:
            # Copper seldom helps, so one that was worse without it is not tried.
            beaten = (
                len(self.pool) >= max(self._asked, 2) and self.pool[0].score < proposal.score + PART_PRICE
            )
            if beaten or len(self.pool) >= max(self._asked, _MOST_LAID_OUT):
                break
            # The bias parts that it will be finished with load the signal's path, and move the copper.
            self.keep(
                [self.fitted(holding_bias(self._first.model.problem, proposal.design), proposal.drive_dbm)]
            )
        if self.pool and (promised := self._first.margin(proposals[0])) > _OUT_OF_REACH:
            self.mend(min(_SAFE, promised - _SAFE))

    def mend(self, wanted: float) -> None:
        """Adds a part, or changes the ladders, until the margin is back."""
        self._watch()
        added = reladdered = False  # in vain, or already
        for _ in range(_MOST_CHANGES):
            best = self.pool[0]
            if self.margin(best) >= wanted or (added and reladdered):
                return
            fit = DesignFit(self.model, self.objective(best.design), best.design, best.drive_dbm)
            adds = reladdered or (not added and bool(fit.unstable_regions()))
            self.keep(self._added(best) if adds else self._reladdered(best))
            if self.pool[0] is not best:
                self.prune()
                self._watch()
            helped = self.pool[0].cost < (1 - _WORTHWHILE) * best.cost
            added, reladdered = (not helped, reladdered and not helped) if adds else (False, True)

    def _watch(self) -> None:
        """Copper makes dips in K that can hide between the frequencies of a fit. It is told of them."""
        for _ in range(_MOST_LOOKS):
            model, best = self.model, self.pool[0]
            assert model.grid is not None
            aim = Aim(self.objective(best.design), model.hertz, model.grid)
            spots = Trial(aim, self._topology.circuit(best.design), best.drive_dbm).weak_spots()
            if not spots.hertz.size:
                return
            self.model = LocalModel(model.problem, model.hertz, model.grid.joined(spots), model.state)
            refitted = (
                self.fitted(each.design, each.drive_dbm)
                for each in self.pool[: max(self._asked, _MOST_LAID_OUT)]
            )
            self.pool = best_of(refitted) or self.pool


def _ends_the_round(candidate: Candidate) -> bool:
    steady = candidate.robust or not candidate.trial.aim.objective.unconditional
    return (candidate.met and steady) or candidate.margin < _OUT_OF_REACH


def finishing_steps(
    proposer: Proposer, finish: Callable[[Proposal], Candidate]
) -> Iterator[Callable[[], Candidate]]:
    """For each proposal, best first, the step that finishes it: on its board, if one is asked for."""
    if proposer.model.problem.board:
        return BoardProposer(proposer).finishing_steps(finish)
    return (partial(finish, each) for each in proposer.pool)
