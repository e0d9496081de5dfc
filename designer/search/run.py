"""The search: from a spec to one confirmed reading at each frequency, through a rig alone."""

from collections.abc import Mapping, Sequence

import numpy as np

from designer.progress import Progress, silent
from designer.scenario.model import Scenario
from designer.scenario.spec import judge
from designer.search.band import Band, Visitor
from designer.search.explain import explain
from designer.search.goal import Goal
from designer.search.history import Logbook, figures_of
from designer.search.optuna_samplers import NAMES, visit_with_sampler
from designer.search.oscillator.run import visit_oscillator
from designer.search.outcome import Outcome
from designer.search.point import ModelSearch
from instrument.common.names import suggest
from instrument.errors import InputError
from instrument.interface.readings import Reading, Rig

SAMPLERS = ("model", *NAMES)


def check_sampler(name: str) -> None:
    if name not in SAMPLERS:
        raise InputError(
            f"no sampler is called {name!r}.{suggest(name, SAMPLERS)} There are: {', '.join(SAMPLERS)}"
        )


def _visitor(book: Logbook, sampler: str, seed: int) -> Visitor:
    if sampler == "model":
        return ModelSearch(book, seed).visit
    return lambda space, goal, hints, effort: visit_with_sampler(book, space, goal, sampler, seed)


def search(
    rig: Rig,
    scenario: Scenario,
    seed: int = 0,
    sampler: str = "model",
    margins: Mapping[str, float] | None = None,
    earlier: Sequence[Reading] = (),
    progress: Progress = silent,
) -> Outcome:
    """Find settings that meet the spec. The same seed and readings give the same settings.

    `margins` asks for more than the usual margin on the lines that it names, where that can be had.
    `earlier` readings teach the model, but only a fresh one can pass.
    """
    check_sampler(sampler)
    book = Logbook(rig, scenario, progress, earlier)
    advice: tuple[str, ...] = ()
    # The models are asked about absurd states too, and the worth of those is simply very low.
    with np.errstate(all="ignore"):
        if scenario.kind == "oscillator":
            visit, advice = visit_oscillator(book, margins or {}, sampler, seed)
            visits = [visit]
        else:
            visits = Band(book, Goal.of(scenario, margins or {}), _visitor(book, sampler, seed)).search()
    points = tuple(visit.reading for visit in visits)
    lines = [line for line in scenario.spec if not line.figure.circuit_only]
    verdicts = tuple(judge(lines, [figures_of(point) for point in points]))
    met = all(visit.met for visit in visits) and all(verdict.met for verdict in verdicts)
    explanation = () if met else (*advice, *explain(book, visits, verdicts))
    spent = sum(reading.readings for reading in book.taken)
    return Outcome(met, points, verdicts, explanation, book.study, len(book.taken), spent)
