"""The rounds of an amplifier's synthesis, with more effort only where the spec needs it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from designer.analysis.estimated_drive import DrivenState
from designer.analysis.harmonic_pull import pulled
from designer.progress import Event, Progress
from designer.synthesis.board_search import finishing_steps
from designer.synthesis.board_topology import for_a_first_search
from designer.synthesis.candidate import Candidate, as_proposed, finished
from designer.synthesis.local_model import LocalModel, StabilityGrid
from designer.synthesis.objective import Objective
from designer.synthesis.problem import EFFICIENCIES, DesignProblem
from designer.synthesis.proposal import USUAL_PARTS, Proposal
from designer.synthesis.propose import Proposer, best_of
from designer.synthesis.select import Round, ranked_candidates
from designer.synthesis.trim import Aim, driven_state
from designer.topologies.amplifier import Arrangement, Design
from instrument.common.units import db
from instrument.errors import SolveError

FINALISTS = 3
_PROMISING = -0.35  # a proposal's margin that trimming may still make up
_HOPELESS = -4.0  # one that no other circuit will
_ENOUGH = 0.1  # one at which other stages are not worth a try
_CASCODE_GAIN_DB = 5.0  # about what a cascode gives beyond one transistor's maximum stable gain
_REGENERATIVE_MU, _STABLE_FIRST = 0.8, 30.0
_GROWTH_STEPS = 8
_LEAST_STACK_V = 3.2  # that two transistors can share
_WIDE_BAND = 1.6
_SHAPING_ROUNDS, _SHAPING_TRIMS = 2, 12
_SHAPING_HOPE = 9.0  # points of efficiency that a round aims to add


def amplifier_candidates(problem: DesignProblem, seed: int, progress: Progress) -> list[Candidate]:
    """Best first. Raises `SolveError` if no circuit at all could be simulated."""
    rounds = _Rounds(problem, seed, progress)
    ranked = ranked_candidates(rounds, progress)
    if not ranked and problem.board and problem.board.failures:
        raise SolveError(f"no board could be made: {problem.board.failures[-1]}.")
    if not ranked:
        raise SolveError("no circuit around this device reached a steady state.")
    return ranked_candidates(rounds.shaping, progress, lambda _: False, ranked)


class _Rounds:
    def __init__(self, problem: DesignProblem, seed: int, progress: Progress) -> None:
        self._progress = progress
        self._problem, self._seed, self._random = problem, seed, np.random.default_rng(seed)
        self._grid = StabilityGrid.first(problem)
        self._stability_weight = 1.0
        self._longest = problem.library.options.max_elements

    def _objective(self, unconditional: bool, design: Design) -> Objective:
        return Objective(self._problem, unconditional, not design.has_stage, self._stability_weight)

    def _proposer(
        self, arrangement: Arrangement, unconditional: bool, longest: int, near: Candidate | None = None
    ) -> Proposer:
        problem, hertz, state = self._problem, self._problem.fitted_hz, None
        if near is not None and problem.large_signal:
            state = driven_state(near.simulated[0], hertz)
        elif problem.targets and problem.large_signal and arrangement is not Arrangement.CASCODE:
            measured = DrivenState.measured(problem.targets, hertz, problem.scenario.device.common_lead_h)
            state = (measured, problem.table.at(problem.request, hertz)[0][0]) if measured else None
        problem = problem if near else for_a_first_search(problem)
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

    def _search(self, proposer: Proposer, arrangement: Arrangement, widths: int) -> None:
        """Grows the best few of the seeds, until one has margin to spare."""
        seeds, drive_dbm = self._seeds(arrangement), self._problem.first_drive_dbm
        # With no match asked for, the bare transistor mostly serves, and then no other is tried.
        groups = [seeds] if self._problem.scenario.line("input_return_loss") else [seeds[:1], seeds[1:]]
        for group in groups:
            for start in best_of(proposer.seed(each, drive_dbm) for each in group)[:widths]:
                proposer.grow(start, _GROWTH_STEPS)
                if (
                    proposer.margin(proposer.pool[0]) > _ENOUGH
                    and proposer.pool[0].parts <= USUAL_PARTS * start.design.transistors
                ):
                    proposer.prune()
                    return
        proposer.prune()

    def _round(self, message: str, proposer: Proposer, steps: int) -> Round[Candidate]:
        model = proposer.model

        def finish(proposal: Proposal) -> Candidate:
            aim = Aim(proposer.objective(proposal.design), model.hertz, model.grid or self._grid)
            return finished(proposal, aim, steps, self._seed)

        return message, FINALISTS, finishing_steps(proposer, finish)

    def _arrangements(self) -> list[Arrangement]:
        """The simplest first. One stage is not tried for a gain that it cannot have."""
        problem = self._problem
        if problem.library.options.stages == 1 or problem.powering.common_base:
            return [Arrangement.SINGLE]
        y = problem.table.strongest(problem.hertz)
        stable_gain_db = float(db(np.abs(y[:, 1, 0] / y[:, 0, 1])).min())
        found = [Arrangement.SINGLE, Arrangement.CASCODE, Arrangement.CASCADE]
        if problem.wanted_gain_db > stable_gain_db:
            found = found[1:] if problem.wanted_gain_db < stable_gain_db + _CASCODE_GAIN_DB else found[:0:-1]
        stacks = problem.has_card and problem.table.varies and problem.most_volts > _LEAST_STACK_V
        return [each for each in found if stacks or each is not Arrangement.CASCODE]

    def __call__(self, ranked: Sequence[Candidate]) -> Iterator[Round[Candidate]]:
        """Unconditional stability is given up only where the spec does not ask for it and cannot have it."""
        may_give_up = self._problem.scenario.line("stability") is None
        for unconditional in (True, False)[: 1 + may_give_up]:
            if any(each.met for each in ranked):
                return
            untrimmed = []
            for arrangement in self._arrangements():
                self._progress(Event("prototype", f"Choosing a circuit of {arrangement}"))
                proposer = self._proposer(arrangement, unconditional, 2)
                self._search(proposer, arrangement, 2)
                if proposer.pool and proposer.margin(proposer.pool[0]) > _PROMISING:
                    yield self._round("Simulating and trimming the whole amplifier", proposer, 6)
                elif proposer.pool:
                    untrimmed.append(proposer)
            last_chance = not (unconditional and may_give_up)
            if untrimmed and last_chance and not any(each.margin > _PROMISING for each in ranked):
                nearest = min(untrimmed, key=lambda each: each.pool[0].cost)
                yield self._round("Simulating and trimming the whole amplifier", nearest, 6)
            if (
                not may_give_up
                and ranked
                and (found := ranked[0].stability)
                and found.least_mu < _REGENERATIVE_MU
            ):
                # A fit buys gain that is out of reach with regeneration. A stable miss tells the user more.
                self._stability_weight, arrangement = _STABLE_FIRST, ranked[0].design.arrangement
                self._search(proposer := self._proposer(arrangement, unconditional, 2), arrangement, 1)
                yield self._round("Putting stability first", proposer, 6)
            for longest in (3, max(self._longest, 4))[: 1 + (last_chance and self._longest > 2)]:
                if longest > 3 and ranked and ranked[0].met and not ranked[0].surplus_parts:
                    break
                # Harmonics show only once a circuit is simulated, and a filter mends any miss of them.
                if ranked and (ranked[0].margin > _HOPELESS or self._problem.scenario.line("harmonics")):
                    yield self._round(
                        "Trying longer networks and more damping",
                        self._widened(ranked, unconditional, longest),
                        10,
                    )

    def _widened(self, ranked: Sequence[Candidate], unconditional: bool, longest: int) -> Proposer:
        """Around the best candidate's exact state. At the longest ladders it also starts afresh."""
        arrangement = ranked[0].design.arrangement
        self._progress(
            Event("prototype", f"Searching ladders of up to {min(longest, self._longest)} elements")
        )
        proposer = self._proposer(arrangement, unconditional, longest, ranked[0])
        starts = [as_proposed(each) for each in ranked if each.design.arrangement is arrangement]
        proposer.keep(proposer.fitted(each.design, each.drive_dbm) for each in starts)
        for start in proposer.pool[:1]:
            proposer.grow(start, _GROWTH_STEPS)
        if longest >= 4:
            self._search(proposer, arrangement, 3)
        proposer.prune()
        return proposer

    def shaping(self, ranked: Sequence[Candidate]) -> Iterator[Round[Candidate]]:
        """Fits networks for the best candidate's harmonics; once more if that helps but is not enough."""
        for _ in range(_SHAPING_ROUNDS):
            best = ranked[0]
            if not best.lacks_efficiency or best.margin < _HOPELESS:
                return
            self._progress(Event("prototype", "Pulling the harmonic terminations"))
            yield "Shaping the harmonics", FINALISTS, self._shaped(best)
            if ranked[0] is best or ranked[0].met:
                return

    def _shaped(self, best: Candidate) -> Iterator[Callable[[], Candidate]]:
        problem, aim, exact, start = self._problem, best.trial.aim, best.simulated[0], as_proposed(best)
        # The bench's targets and its best efficiency belong to the tuners' own harmonic terminations.
        common, goal = replace(aim.objective, follows_targets=False), problem.scenario.search.maximise
        own = replace(common, goal=best.least(goal) + _SHAPING_HOPE) if goal in EFFICIENCIES else common
        aim = replace(aim, grid=aim.grid.joined(StabilityGrid.among_harmonics(problem)))
        model = LocalModel(problem, aim.hertz, aim.grid, driven_state(exact, aim.hertz), pulled(exact))
        proposer = Proposer(model, lambda _: own, self._random, self._longest)
        proposer.keep([proposer.fitted(start.design, start.drive_dbm)])
        for each in proposer.pool[:1]:
            proposer.reshape(each)

        def finish(proposal: Proposal) -> Candidate:
            """Its cost is then reckoned as the other candidates' is."""
            found = finished(proposal, replace(aim, objective=own), _SHAPING_TRIMS, self._seed)
            return replace(found, trial=found.trial.aimed(replace(found.trial.aim, objective=common)))

        most = max(start.parts, USUAL_PARTS * start.design.transistors) if best.met else np.inf
        return (partial(finish, each) for each in proposer.pool if each.parts <= most)
