"""Puts finished circuits on their board, and trims them again with its copper in the circuit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from designer.board.extraction import on_board
from designer.board.layout import BoardPlan, buildable
from designer.progress import Event, Progress
from designer.synthesis.candidate import Candidate, judged
from designer.synthesis.select import Ranked
from designer.synthesis.trim import Trial, on_stock, trimmed
from instrument.errors import SolveError

_STEPS, _PASSES, _MOST_TRIED = 8, 2, 3


C = TypeVar("C", bound=Ranked)


def boarded(
    ranked: Sequence[C], plan: BoardPlan, progress: Progress, placed: Callable[[C, BoardPlan], C]
) -> list[C]:
    """Best first. It goes down the ranking only until one does as well as the best did off the board."""
    found: list[C] = []
    failure, asked = None, plan.library.options.candidate
    for candidate in ranked[: max(_MOST_TRIED, asked)]:
        progress(Event("prototype", "Laying out the board, and trimming the circuit on it"))
        try:
            found.append(placed(candidate, plan))
        except SolveError as error:
            failure = error
            continue
        found.sort(key=lambda each: each.rank)
        # A rank begins with whether the spec is missed.
        if found[0].rank[0] <= ranked[0].rank[0] and len(found) >= asked:
            break
    if not found:
        raise SolveError(f"no board could be made: {failure}.")
    return found


def amplifier_on_board(candidate: Candidate, plan: BoardPlan) -> Candidate:
    """New values can move the copper, so the circuit that is judged is taken from the last layout."""
    before = candidate.trial
    trial, results = (
        Trial(before.aim, on_board(buildable(candidate.circuit, plan), plan), before.drive_dbm),
        [],
    )
    for _ in range(_PASSES):
        trial = on_stock(trimmed(trial, _STEPS))
        if (circuit := on_board(trial.circuit.drawn, plan)) != trial.circuit:
            trial = Trial(trial.aim, circuit, trial.drive_dbm, trial)
        results.append(result := judged(candidate.design, trial, candidate.seed))
        steady = result.robust or not candidate.robust
        if steady and (result.met or (not candidate.met and result.stable is not False)):
            break
        checked_hz = trial.problem.checked_hz
        missed_hz = [
            each.frequency_hz for each in result.worst if not each.met and each.frequency_hz in checked_hz
        ]
        trial = trial.aimed(replace(trial.aim, hertz=np.union1d(trial.aim.hertz, np.array(missed_hz))))
    return min(results, key=lambda each: each.rank) if len(results) > 1 else results[0]
