"""Puts finished circuits on their board, and trims them again with its copper in the circuit."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from designer.analysis.rest import Rest
from designer.analysis.stability import dense_grid
from designer.board.extraction import on_board
from designer.board.layout import BoardPlan, buildable
from designer.circuit.graph import Circuit
from designer.circuit.small_signal import squared
from designer.progress import Event, Progress
from designer.synthesis.candidate import Candidate, as_proposed, judged
from designer.synthesis.select import MOST_CANDIDATES, Ranked
from designer.synthesis.trim import Aim, Trial, on_stock, trimmed
from designer.topologies.amplifier import Design
from instrument.common.units import db
from instrument.errors import SolveError

_STEPS, _PASSES, _MOST_TRIED = 8, 2, 3
_STUCK = 3.0  # a cost that another pass will not bring down (heuristic)
_DB_A_MU = 20.0  # the gain that a whole unit of μ is worth, before any trimming (heuristic)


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


def amplifier_on_board(candidate: Candidate, plan: BoardPlan) -> Candidate:
    """Where trimming cannot keep it stable, it gets more damping; and failing that, what the spec asks."""
    aim, problem = candidate.trial.aim, candidate.problem
    circuit = on_board(buildable(candidate.circuit, plan), plan)
    found = [best := _settled(candidate, candidate.design, aim, circuit)]
    weak = best.stability is not None and best.stability.least_mu < 1 and aim.objective.unconditional
    if weak and (damped := _damped(candidate, plan, circuit)):
        found.append(_settled(candidate, damped[0], aim, damped[1]))
    if weak and not any(each.met for each in found) and not problem.scenario.line("stability"):
        relaxed = replace(aim, objective=replace(aim.objective, unconditional=False))
        found.append(_settled(candidate, candidate.design, relaxed, circuit))
    return min(found, key=lambda each: each.rank) if len(found) > 1 else best


def _settled(before: Candidate, design: Design, aim: Aim, circuit: Circuit) -> Candidate:
    """New values can move the copper, so the circuit that is judged is taken from the last layout."""
    plan, results = before.problem.board, []
    assert plan is not None
    trial = Trial(aim, circuit, before.trial.drive_dbm)
    for _ in range(_PASSES):
        trial = on_stock(trimmed(trial, _STEPS))
        if (circuit := on_board(trial.circuit.drawn, plan)) != trial.circuit:
            trial = Trial(trial.aim, circuit, trial.drive_dbm, trial)
        results.append(result := judged(design, trial, before.seed))
        if (
            result.met and (result.robust or not before.robust)
        ) or trial.cost > _STUCK + 2 * before.trial.cost:
            break
        checked_hz = trial.problem.checked_hz
        missed_hz = [
            each.frequency_hz for each in result.worst if not each.met and each.frequency_hz in checked_hz
        ]
        trial = trial.aimed(replace(trial.aim, hertz=np.union1d(trial.aim.hertz, np.array(missed_hz))))
    return min(results, key=lambda each: each.rank) if len(results) > 1 else results[0]


def _damped(candidate: Candidate, plan: BoardPlan, circuit: Circuit) -> tuple[Design, Circuit] | None:
    """The one more damping at a transistor that does most for μ on the board, for the gain that it costs."""
    problem, design = candidate.problem, as_proposed(candidate).design
    assert problem.span_hz is not None
    hertz = np.union1d(dense_grid(problem, problem.span_hz)[::4], problem.hertz)

    def worth(circuit: Circuit) -> float:
        answer = Rest(problem, circuit).small_signal(hertz, "microstrip")
        gain_db = db(squared(answer.s21[0, np.isin(hertz, problem.hertz)])).min()
        return float(_DB_A_MU * np.minimum(answer.mu[0] - 1, 0).min() + gain_db)

    best, most = None, worth(circuit)
    for choice in problem.topology.choices(design):
        addition = problem.topology.addition(choice)
        if choice not in design.choices and addition.site in ("terminal", "choke"):
            with suppress(SolveError):
                other = design.with_choice(choice)
                tried = on_board(buildable(problem.topology.circuit(other), plan), plan)
                if (own := worth(tried)) > most:
                    best, most = (other, tried), own
    return best
