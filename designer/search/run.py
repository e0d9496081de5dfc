"""The search: from a spec to one confirmed reading at each frequency, through a rig alone."""

from collections.abc import Mapping, Sequence

import numpy as np

from designer.progress import Progress, silent
from designer.scenario.model import Scenario
from designer.scenario.spec import judge
from designer.search.band import Band
from designer.search.explain import explain
from designer.search.goal import Goal
from designer.search.history import figures_of
from designer.search.model_search import ModelSearch
from designer.search.optuna_samplers import NAMES, OptunaSampler
from designer.search.oscillator.run import search_oscillator
from designer.search.outcome import Outcome, PointResult
from designer.search.runner import Runner
from designer.search.space import Space
from instrument.common.names import suggest
from instrument.errors import InputError
from instrument.interface.readings import Reading, Rig

SAMPLERS = ("model", *NAMES)


def check_sampler(name: str) -> None:
    if name not in SAMPLERS:
        raise InputError(
            f"no sampler is called {name!r}.{suggest(name, SAMPLERS)} There are: {', '.join(SAMPLERS)}"
        )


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
    runner = Runner(rig, scenario, progress, earlier)
    advice: tuple[str, ...] = ()
    model = ModelSearch(runner, seed) if sampler == "model" and scenario.kind == "amplifier" else None

    def by_optuna(space: Space, goal: Goal, hints: Sequence[Reading], effort: int | None) -> PointResult:
        return runner.run(OptunaSampler(runner, space, goal, sampler, seed))

    # The models are asked about absurd states too, and the score of those is simply very low.
    with np.errstate(all="ignore"):
        if scenario.kind == "oscillator":
            result, advice = search_oscillator(runner, margins or {}, sampler, seed)
            results = [result]
        else:
            at_one_frequency = model.search if model else by_optuna
            results = Band(runner, Goal.of(scenario, margins or {}), at_one_frequency).search()
        points = tuple(result.reading for result in results)
        lines = [line for line in scenario.spec if not line.figure.circuit_only]
        verdicts = tuple(judge(lines, [figures_of(point) for point in points]))
        met = all(result.met for result in results) and all(verdict.met for verdict in verdicts)
        explanation = (
            () if met else (*advice, *explain(runner, results, verdicts, model.forecast if model else None))
        )
    spent = sum(reading.readings for reading in runner.history.taken)
    return Outcome(met, points, verdicts, explanation, len(runner.history.taken), spent)
