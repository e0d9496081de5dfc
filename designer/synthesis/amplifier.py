"""The rounds of an amplifier's synthesis, with more effort only where the spec needs it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from designer.analysis.estimated_drive import DrivenState
from designer.progress import Progress
from designer.synthesis.candidate import Candidate, as_proposed, finished
from designer.synthesis.local_model import LocalModel, StabilityGrid
from designer.synthesis.objective import Objective
from designer.synthesis.problem import DesignProblem
from designer.synthesis.proposal import Proposal
from designer.synthesis.propose import Proposer
from designer.synthesis.select import Round, ranked_candidates
from designer.synthesis.trim import Aim, driven_state
from designer.topologies.amplifier import Arrangement, Design
from instrument.errors import SolveError

FINALISTS = 3
_PROMISING = -0.35  # a proposal's margin that trimming may still make up
_HOPELESS = -4.0  # one that no other circuit will
_CLEARLY_MET = 0.12  # a cost at which other stages are not worth a try
_WIDE_BAND = 1.6


def amplifier_candidates(problem: DesignProblem, seed: int, progress: Progress) -> list[Candidate]:
    """Best first. Raises `SolveError` if no circuit at all could be simulated."""
    ranked = ranked_candidates(_Rounds(problem, seed), progress)
    if not ranked:
        raise SolveError("no circuit around this device reached a steady state.")
    return ranked


class _Rounds:
    def __init__(self, problem: DesignProblem, seed: int) -> None:
        self._problem, self._seed, self._random = problem, seed, np.random.default_rng(seed)
        self._grid = StabilityGrid.first(problem)
        self._longest = problem.library.options.max_elements

    def _objective(self, unconditional: bool, design: Design) -> Objective:
        return Objective(self._problem, unconditional, follows_targets=not design.has_stage)

    def _proposer(
        self, arrangement: Arrangement, unconditional: bool, longest: int, near: Candidate | None = None
    ) -> Proposer:
        problem, hertz, state = self._problem, self._problem.fitted_hz, None
        if near is not None and problem.large_signal:
            state = driven_state(near.simulated[0], hertz)
        elif problem.targets and problem.large_signal and arrangement is not Arrangement.CASCODE:
            measured = DrivenState.measured(problem.targets, hertz, problem.scenario.device.common_lead_h)
            state = (measured, problem.table.at(problem.request, hertz)[0][0]) if measured else None
        model = LocalModel(problem, hertz, near.trial.aim.grid if near else self._grid, state)
        return Proposer(
            model, partial(self._objective, unconditional), self._random, min(longest, self._longest)
        )

    def _seeds(self, arrangement: Arrangement) -> list[Design]:
        """The bare transistor, then the stages that an engineer would try first."""
        problem, topology, single = self._problem, self._problem.topology, arrangement is Arrangement.SINGLE
        stages, request = 1 + (arrangement is Arrangement.CASCADE), problem.request
        scheme = problem.powering.schemes(
            request, one_supply=not single or (not problem.has_card and problem.device.bias_plan is None)
        )[0]
        design = Design({}, (request,) * stages if request else (), scheme, arrangement)
        sites = ("input", "output", *["interstage"] * (stages - 1))
        design = replace(design, layouts={site: topology.layouts(design, site, 0)[0] for site in sites})
        offered = {(slot, name) for _, slot, name in topology.choices(design)}
        inductive = ("degeneration L", "track" if ("degeneration L", "track") in offered else "inductor")
        stages_tried: list[list[tuple[str, str]]] = [
            [],
            [inductive],
            [("feedback", "R+C")],
            [("feedback", "R+C"), ("degeneration R", "R")],
        ]
        if problem.bands[0][-1] > _WIDE_BAND * problem.bands[0][0]:
            stages_tried.reverse()
        return [
            replace(design, choices=frozenset((stage, *each) for each in added for stage in range(stages)))
            for added in stages_tried
            if offered.issuperset(added)
        ]

    def _searched(self, proposer: Proposer, seeds: Sequence[Design], steps: int, widths: int) -> None:
        """Grows the first seed, and the best of the others unless it is clearly met."""
        starts: list[Proposal] = []
        for design in seeds:
            before = {each.design.shape for each in proposer.pool}
            proposer.seed(design, self._problem.first_drive_dbm)
            starts += [each for each in proposer.pool if each.design.shape not in before][:1]
            if len(starts) == 1 and not self._problem.scenario.line("input_return_loss"):
                proposer.grow(starts.pop(), steps)
                seeds = seeds
            if proposer.pool and proposer.pool[0].cost < _CLEARLY_MET:
                break
        for start in sorted(starts, key=lambda each: each.score)[:widths]:
            proposer.grow(start, steps)
            if proposer.pool[0].cost < _CLEARLY_MET:
                break
        proposer.pruned()

    def _round(self, message: str, proposer: Proposer, unconditional: bool, steps: int) -> Round[Candidate]:
        aims = (
            Aim(
                self._objective(unconditional, each.design),
                proposer.model.hertz,
                proposer.model.grid or self._grid,
            )
            for each in proposer.pool
        )
        return (
            message,
            FINALISTS,
            (
                partial(finished, each, aim, steps, self._seed)
                for each, aim in zip(proposer.pool, aims, strict=False)
            ),
        )

    def __call__(self, ranked: Sequence[Candidate]) -> Iterator[Round[Candidate]]:
        problem = self._problem
        arrangements = [Arrangement.SINGLE]
        if problem.library.options.stages > 1 and not problem.powering.common_base:
            arrangements += [Arrangement.CASCODE, Arrangement.CASCADE]
        for unconditional in (True, False)[: 1 if problem.scenario.line("stability") else 2]:
            spare = []
            for arrangement in arrangements:
                proposer = self._proposer(arrangement, unconditional, 2)
                self._searched(proposer, self._seeds(arrangement), 7, 2)
                if not proposer.pool:
                    continue
                if proposer.margin(proposer.pool[0]) > _PROMISING:
                    yield self._round(
                        "Simulating and trimming the whole amplifier", proposer, unconditional, 6
                    )
                else:
                    spare.append(proposer)
            if spare and not ranked:
                nearest = min(spare, key=lambda each: each.pool[0].cost)
                if (
                    unconditional
                    and not problem.scenario.line("stability")
                    and nearest.margin(nearest.pool[0]) < -1
                ):
                    continue
                yield self._round("Simulating and trimming the whole amplifier", nearest, unconditional, 6)
            if not ranked or ranked[0].margin < _HOPELESS:
                continue
            for longest in (3, 4):
                best = ranked[0]
                proposer = self._proposer(best.design.arrangement, unconditional, longest, best)
                starts = [
                    as_proposed(each) for each in ranked if each.design.arrangement is best.design.arrangement
                ][:2]
                proposer.keep(proposer.fitted(each.design, each.drive_dbm) for each in starts)
                for start in list(proposer.pool):
                    proposer.grow(start, 6)
                if longest == 4:
                    self._searched(proposer, self._seeds(best.design.arrangement), 7, 3)
                proposer.pruned()
                yield self._round("Trying longer networks and more damping", proposer, unconditional, 10)
