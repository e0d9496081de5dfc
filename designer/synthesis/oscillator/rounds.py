"""The rounds of an oscillator's synthesis: plain circuits, then a remedy for what the best one lacks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from designer.analysis.oscillation import Silent
from designer.progress import Progress
from designer.synthesis.oscillator.candidate import Candidate, finished
from designer.synthesis.oscillator.first_values import first_values
from designer.synthesis.oscillator.problem import CLEAN_DBC, STIFF, OscillatorProblem
from designer.synthesis.oscillator.trial import Trial
from designer.synthesis.select import Round, ranked_candidates
from designer.topologies.ladders import uses_lines
from designer.topologies.oscillator import Design, Feedback
from instrument.errors import SolveError

_LAYOUTS = ("FCLc", "KcLcB", "LFC", "FC", "KLcB")  # of the output, spelt as in `ladders`
_PADS_DB = (10.0, 6.0, 3.0)
_STEPS, _SWINGS = 10, (0.9, 0.5)
_BUFFER_COST = 5.0  # a circuit without one is tried first, unless it starts further off than this
_HOPELESS = 8.0  # weighed decibels by which the best circuit still misses, after a round that gained little
_DB_A_FILTER, _SERIES_FIRST_HZ = 20.0, 3e9


class Rounds:
    def __init__(
        self, problem: OscillatorProblem, seed: int, feedbacks: Sequence[Feedback], most: int | None = None
    ) -> None:
        """`most` limits the rounds of new shapes."""
        self._most = most
        self._problem, self._feedbacks, self._random = problem, feedbacks, np.random.default_rng(seed)
        self._tried: set[Design] = set()
        self.unsolved = 0  # circuits on which a solver failed
        longest = problem.library.options.max_elements
        self._layouts = [each for each in _LAYOUTS if sum(map(each.count, "FLCc")) <= max(longest, 2)]

    def ranked(self, progress: Progress) -> list[Candidate]:
        """Best first. Empty where nothing that was tried could be solved in oscillation."""
        # A fit's wilder trials overflow; it treats what is not finite as far off.
        with np.errstate(all="ignore"):
            return ranked_candidates(self, progress)

    def _plain(self, layouts: Sequence[str], share: float = 0.7) -> list[Design]:
        problem, line = self._problem, self._problem.scenario.line("harmonics")
        filters = (
            int(np.clip(-(line.max + 10) // _DB_A_FILTER, 0, 2))
            if line and line.max and problem.has_card
            else 0
        )
        losses = (False, True) if problem.has_card and problem.measured else (not problem.has_card,)
        return [
            Design(feedback, parallel, layout, problem.request(share), lossy, filters=filters)
            for feedback, parallel, lossy, layout in product(self._feedbacks, (False, True), losses, layouts)
            if not (parallel and lossy and problem.has_card)
        ]

    def _round(self, message: str, designs: Iterable[Design], wanted: int = 2) -> Round[Candidate]:
        def proposals() -> Iterator[Callable[[], Candidate]]:
            trials = [found for each in designs if each not in self._tried and (found := self._trial(each))]
            for design, trial in sorted(
                trials, key=lambda pair: pair[1].cost + _BUFFER_COST * pair[0].buffer
            ):
                yield partial(self._finished, design, trial)
                if self._enough:
                    return

        self._enough = False
        return message, wanted, proposals()

    def _trial(self, design: Design) -> tuple[Design, Trial] | None:
        problem = self._problem
        self._tried.add(design)
        to_targets = problem.measured is not None and not (design.buffer or design.pad_db or problem.tuning)
        for swing in (None,) * bool(design.values) + (0.0,) * to_targets + _SWINGS * problem.has_card:
            try:
                circuit = (
                    problem.topology.circuit(design)
                    if swing is None
                    else first_values(problem, design, self._random, swing)
                )
                return design, Trial(problem, circuit)
            except SolveError as error:
                self.unsolved += not isinstance(error, Silent)
        return None

    def _finished(self, design: Design, trial: Trial) -> Candidate:
        try:
            found = finished(design, trial, _STEPS)
        except SolveError as error:
            self.unsolved += not isinstance(error, Silent)
            raise
        self._enough = found.comfortable and not self._problem.scenario.search.maximise
        return found

    def _remedies(self, best: Candidate) -> Iterator[Design]:
        """Each starts from the candidate's values, unless it changes the load that the transistor sees."""
        design, options = best.design.with_values_of(best.circuit), self._problem.library.options
        missed = {each.line.name for each in best.verdicts if each.margin / each.line.scale < 0.2}
        if not self._problem.has_card:
            return
        if not best.sound:
            design = replace(design, damped=True, lossy=design.lossy or design.damped)
        if "harmonics" in missed or best.impurity_db >= 2 or (missed and best.impurity_db > CLEAN_DBC / -3):
            design = replace(design, filters=min(design.filters + 1, 2))
        pulled = "pulling" in missed or (best.wants_isolation and best.met)
        if pulled:
            # A pad's loss counts twice against the load's reflection.
            spare = [
                each for each in _PADS_DB if each <= best.spare_db + design.pad_db + 3 * ("pulling" in missed)
            ]
            enough = [
                each
                for each in spare
                if best.pulled_share * 10 ** (-each / 10) < STIFF and "pulling" not in missed
            ]
            yield replace(
                design, pad_db=max((enough[-1:] or spare or [3.0 * ("pulling" in missed)])[0], design.pad_db)
            )
        else:
            yield design
        if options.stages > 1 and not design.buffer and (pulled or missed):
            yield replace(design, buffer=True, values={})

    def __call__(self, ranked: Sequence[Candidate]) -> Iterator[Round[Candidate]]:
        problem, layouts = self._problem, self._layouts
        first = (
            "Fitting a resonator and a match to the targets"
            if problem.measured
            else "Choosing the circuit by simulation"
        )
        count = 2 if problem.has_card else len(layouts)
        plain = self._plain(layouts[:count])
        # Far below a transistor's cut-off, a lead of any usual length gives too little feedback.
        later = [
            each
            for each in plain
            if each.feedback is Feedback.SERIES
            and len(self._feedbacks) > 1
            and problem.aim_hz < _SERIES_FIRST_HZ
        ]
        if problem.scenario.line("pulling") and problem.library.options.stages > 1 and problem.has_card:
            plain += [
                replace(each, buffer=True)
                for each in plain
                if each.parallel and each.layout == layouts[0] and each not in later
            ]
        rounds = [
            (first, [each for each in plain if each not in later]),
            ("Trying other circuits", [*later, *self._plain(layouts[count:3], 0.9)]),
            (
                "Trying a wound resonator",
                [replace(each, wound=True) for each in self._plain(layouts[:1])]
                * uses_lines(problem.library),
            ),
            ("Damping other modes", [replace(each, damped=True) for each in self._plain(layouts[:1], 0.35)]),
        ]
        for number, (message, designs) in enumerate([each for each in rounds if each[1]][: self._most]):
            before = ranked[0].rank if ranked else None
            yield self._round(message, designs)
            for _ in range(2):
                if remedies := [
                    each for one in ranked[:1] for each in self._remedies(one) if each not in self._tried
                ]:
                    yield self._round("Adding what the best circuit lacks", remedies)
            if ranked and (
                ranked[0].comfortable
                or (number and ranked[0].met)
                or (before and before[0] == 1 and ranked[0].rank[1] > max(_HOPELESS, 0.8 * before[1]))
            ):
                return
