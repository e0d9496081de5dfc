"""From a task to its ranked candidates, with more effort only where the spec needs it."""

from collections.abc import Sequence

import numpy as np

from designer.progress import Event, Progress
from designer.prototype import layouts
from designer.prototype.candidate import Candidate, finished
from designer.prototype.forecast import Forecast
from designer.prototype.stability import Watch, first_watch
from designer.prototype.task import Task
from instrument.errors import SolveError

FINALISTS = 3
MOST_CANDIDATES = 5
_HOPELESS = -2.5  # a margin that no other layout will make up


def ranked_candidates(task: Task, seed: int, progress: Progress) -> list[Candidate]:
    """Best first. Raises `SolveError` if no circuit at all could be simulated."""
    random, most = np.random.default_rng(seed), task.kit.options.max_elements
    first = min(most, 2 + (len(task.brief.hertz) > 1) + (task.kit.options.technology == "microstrip"))
    progress(Event("prototype", "Choosing the networks"))
    watch = first_watch(task, task.bare_core())
    forecast = Forecast.at_targets(task, watch)
    drafts = layouts.improved(forecast, layouts.paired(forecast, range(1, first + 1), random), steps=4)
    progress(Event("prototype", "Simulating and trimming the whole amplifier"))
    ranked = _with_finished(task, [], drafts, watch, 6, seed)
    if not ranked:
        raise SolveError("no circuit around this device reached a steady state.")
    for sizes in ([min(first + 1, most)], range(first, most + 1)):
        if ranked[0].met or ranked[0].tightest[1] < _HOPELESS:
            break
        progress(Event("prototype", "Trying longer networks and more damping"))
        pumped = any(each.steadiness and each.steadiness.stable_under_drive is False for each in ranked)
        best, watch = ranked[0].amplifier, Watch(watch.hertz, pumped)
        try:
            operation = task.operate(best, task.fitted_hz, ranked[0].operation)
            forecast = Forecast.around(task, operation, watch, local=False)
            drafts = [layouts.refitted(forecast, best), *layouts.paired(forecast, sizes, random, best)]
        except SolveError:
            break
        ranked = _with_finished(task, ranked, layouts.improved(forecast, drafts, steps=6), watch, 10, seed)
    return ranked[:MOST_CANDIDATES]


def _with_finished(
    task: Task,
    ranked: list[Candidate],
    drafts: Sequence[layouts.Draft],
    watch: Watch,
    steps: int,
    seed: int,
) -> list[Candidate]:
    fresh: list[Candidate] = []
    for draft in _varied(drafts)[: 2 * FINALISTS]:
        try:
            fresh.append(finished(task, draft.amplifier, watch, steps, seed))
        except SolveError:
            continue
        if len(fresh) == FINALISTS:
            break
    best: dict[tuple[str, str], Candidate] = {}
    for candidate in sorted([*ranked, *fresh], key=lambda candidate: candidate.rank):
        best.setdefault(candidate.amplifier.shape, candidate)
    return list(best.values())


def _varied(drafts: Sequence[layouts.Draft]) -> list[layouts.Draft]:
    """Best first, but a draft that only damps an earlier one's ladders in another way goes back a little."""
    seen: list[tuple[tuple[str, ...], ...]] = []
    scores = []
    for draft in drafts:
        ladders = tuple(
            tuple(b.describe() for b in network.branches if not b.parts or b.parts[0].role != "damping")
            for network in draft.amplifier.networks
        )
        scores.append(draft.cost * (1 + seen.count(ladders)) + draft.score + 0.05 * seen.count(ladders))
        seen.append(ladders)
    return [drafts[place] for place in np.argsort(scores, kind="stable")]
