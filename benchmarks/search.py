"""How many measurements the search needs for tight specs, beside Optuna's own samplers.

Everything runs on the simulated bench with instrument errors on. The default search takes a few
minutes, and the stock samplers about a quarter of an hour for each seed. With --cache, a run can be resumed.
"""

import argparse
import json
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from search_cases import CASES, SHARED, Case
from search_reference import best_reading, tightened
from search_watch import WatchedRig, run
from threadpoolctl import threadpool_limits

from designer.device.load import load_device
from designer.jobs.explore.ideal import IdealRig
from designer.scenario import builtin
from designer.scenario.load import load_scenario
from designer.scenario.model import Scenario

BEST = Path(__file__).with_name("search_best.json")
STOCK = ("cmaes", "cmaes-raw", "tpe", "tpe-raw")
PARTS = ("model", "amplifier", "oscillator", *STOCK)
STOCK_BUDGET = 2000
Runs = list[dict[str, Any]]


def cached(folder: Path | None, name: str, compute: Callable[[], Any]) -> Any:
    file = folder / f"{name}.json" if folder else None
    if file and file.exists():
        return json.loads(file.read_text("utf-8"))
    found = compute()
    print(f"{name}: done", file=sys.stderr, flush=True)
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.with_suffix(".part").write_text(json.dumps(found), "utf-8")
        file.with_suffix(".part").replace(file)
    return found


def best_figures(scenario: Scenario) -> dict[str, float]:
    quick = IdealRig(load_device(scenario).model, scenario.limits, 0.0)
    exact = WatchedRig(replace(scenario, simulation=replace(scenario.simulation, errors=False)), 0, True)
    figures = best_reading(scenario, quick, exact).figures
    return {line.figure.key: round(figures[line.figure.key], 2) for line in scenario.spec}


def runs_of(scenario: Scenario, sampler: str, seeds: int, cache: Path | None) -> Runs:
    if sampler != "model":
        scenario = replace(scenario, search=replace(scenario.search, budget=STOCK_BUDGET))
    return [
        cached(cache, f"{sampler} {scenario.name} {seed}", partial(run, scenario, sampler, seed))
        for seed in range(seeds)
    ]


def middle(runs: Runs, key: str) -> float:
    """A run that never met its spec counts as endless."""
    return median(each[key] if each["met"] else math.inf for each in runs)


def row(name: str, runs: Runs) -> str:
    met = [each["measurements"] for each in runs if each["met"]]
    measurements, readings = (
        f"{middle(runs, key):g}".replace("inf", "-") for key in ("measurements", "readings")
    )
    cells = (
        f"{len(met)}/{len(runs)}",
        f"{sum(count <= 100 for count in met)}/{len(runs)}",
        measurements,
        f"{min(met)} to {max(met)}" if met else "",
        readings,
    )
    return f"{name:<44}" + "".join(f"{cell:>13}" for cell in cells)


def heading(title: str) -> None:
    print(
        f"\n{title:<44}"
        + "".join(f"{cell:>13}" for cell in ("met", "within 100", "measurements", "range", "readings"))
    )


def groups(by_case: Sequence[tuple[Case, Runs]]) -> dict[str, Runs]:
    wanted = {"tuning specs": (False,), "held-out specs": (True,), "all specs": (False, True)}
    return {
        name: [each for case, runs in by_case if case.held_out in kinds for each in runs]
        for name, kinds in wanted.items()
    }


def safety(runs: Runs) -> None:
    def total(key: str) -> int:
        return sum(each[key] for each in runs)

    print(
        f"Choosing a point: {median(each['mean_choice_s'] for each in runs):.3f} s of CPU as a rule, "
        f"{max(each['longest_choice_s'] for each in runs):.3f} s at most.\n"
        f"Of {total('measurements')} settings, {total('outside')} lay outside their bounds, "
        f"{total('broken')} broke a limit, and {total('stayed')} were kept or left on all the same.\n"
        f"The worst was {max(each['excess'] for each in runs):.1%} over. "
        f"{total('held')} were held short of a limit."
    )


def amplifiers(sampler: str, specs: Sequence[tuple[Case, Scenario]], seeds: int, cache: Path | None) -> Runs:
    by_case = [(case, runs_of(scenario, sampler, seeds, cache)) for case, scenario in specs]
    heading(f"--sampler {sampler} (medians)")
    for case, runs in by_case:
        print(row(case.name + " (held out)" * case.held_out, runs))
    grouped = groups(by_case)
    for name, runs in grouped.items():
        print(row(name.capitalize(), runs))
    safety(grouped["all specs"])
    return grouped["all specs"]


def scenarios(kind: str, shared: Path, seeds: int, cache: Path | None) -> None:
    """The acceptance scenarios and the built-in ones, as they are written."""
    found = map(load_scenario, [*sorted((shared / "scenarios").glob("*.toml")), *builtin.names()])
    by_name = {each.name: runs_of(each, "model", seeds, cache) for each in found if each.kind == kind}
    heading(f"{kind.capitalize()} scenarios (medians)")
    for name, runs in by_name.items():
        print(row(name, runs))
    safety([each for runs in by_name.values() for each in runs])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=PARTS, default=PARTS)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--stock-seeds", type=int, default=1)
    parser.add_argument("--cache", type=Path, help="keep each run here; empty it when the code changes")
    parser.add_argument("--shared", type=Path, default=SHARED, help="the folder of vendors' files")
    parser.add_argument("--find-best", action="store_true", help=f"run the global searches into {BEST.name}")
    options = parser.parse_args()
    if not (options.shared / "data/models").is_dir():
        parser.error(f"the vendors' cards are not in {options.shared}")
    loose = [case.scenario(options.shared) for case in CASES]
    if options.find_best:
        found = {s.name: cached(options.cache, f"best {s.name}", partial(best_figures, s)) for s in loose}
        found = json.loads(BEST.read_text("utf-8")) | found
        BEST.write_text(json.dumps(found, indent=1) + "\n", "utf-8")
    best = json.loads(BEST.read_text("utf-8"))
    specs = [(case, tightened(s, best[case.name])) for case, s in zip(CASES, loose, strict=True)]

    results = {}
    for part in options.only:
        if part in ("amplifier", "oscillator"):
            scenarios(
                part, options.shared, options.seeds // (2 if part == "amplifier" else 1) or 1, options.cache
            )
        else:
            seeds = options.seeds if part == "model" else options.stock_seeds
            results[part] = amplifiers(part, specs, seeds, options.cache)
        sys.stdout.flush()
    if ours := results.pop("model", None):
        moves, readings = (
            median(each["calibration"][key] for each in ours) for key in ("tuner_moves", "readings")
        )
        print(f"\nThe one-off calibration with its tuner maps: {moves:g} moves and {readings:g} readings.")
    if ours and results:
        rival = min(results, key=lambda name: middle(results[name], "measurements"))
        theirs = min(middle(results[rival], "measurements"), STOCK_BUDGET)
        times = theirs / middle(ours, "measurements")
        print(f"The best stock sampler, {rival}, needs {times:.1f} times the measurements.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
