"""Whether the search's end depends on its seed: on very tight specs, and with `search.maximise`.

Everything runs on the simulated bench with instrument errors on. A run takes up to 8 s of CPU time, and
--find-best about 10 s for each spec and 25 s for each objective.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from statistics import median

from search_cases import CASES, MORE_CASES, SHARED, Case
from search_reference import best_reading, tightened
from search_watch import WatchedRig
from threadpoolctl import threadpool_limits

from designer.device.load import load_device
from designer.jobs.explore.ideal import IdealRig
from designer.scenario.model import Scenario
from designer.search.run import search

BEST = Path(__file__).with_name("search_best.json")
TIGHT_SLACK = 0.1  # of each line's scale: 0.1 dB of gain or power, 0.6 points of efficiency
LOOSE_SLACK = 2.5  # under an objective: 2.5 dB of gain or power, 1.25 dB of noise figure
NEAR_POINTS, MOST_MEASUREMENTS = 2.0, 100
MAXIMISED = (
    *("BFP420 driver", "BFP193 power", "ATF34143 power", "BFG540_PH", "BFG591_PH", "BFP650"),
    *("BFP450 power", "BFU520W driver", "BFG135_PH", "BFG520_PH"),
)


def maximising(scenario: Scenario, best: dict[str, float]) -> Scenario:
    loose = tightened(scenario, best, LOOSE_SLACK)
    spec = tuple(line for line in loose.spec if line.name != "efficiency")
    table = replace(scenario.search, maximise="efficiency")
    return replace(loose, name=f"{scenario.name}, most efficient", spec=spec, search=table)


def best_of(scenario: Scenario, best: dict[str, dict[str, float]], find: bool) -> dict[str, float]:
    if find and scenario.name not in best:
        quick = IdealRig(load_device(scenario).model, scenario.limits, 0.0)
        exact = WatchedRig(replace(scenario, simulation=replace(scenario.simulation, errors=False)), 0, True)
        sizes = (2, 420, 300) if scenario.search.maximise else (1, 240, 96)
        figures = best_reading(scenario, quick, exact, *sizes).figures
        keys = [*(line.figure.key for line in scenario.spec), "efficiency_pct"]
        best[scenario.name] = {key: round(figures[key], 2) for key in keys}
        BEST.write_text(json.dumps(best, indent=1) + "\n", "utf-8")
    return best[scenario.name]


def runs_of(scenario: Scenario, seeds: range) -> list[tuple[bool, int, float]]:
    """Whether each met the spec, its measurements, and its efficiency. One calibration serves them all."""
    rig = WatchedRig(scenario, seeds.start, tone_only=True)
    outcomes = [search(rig, scenario, seed) for seed in seeds]
    if rig.held or rig.broken:
        print(
            f"  {rig.held} held short of a limit; {rig.broken} broke one", *(f"{e:.1%}" for e in rig.excesses)
        )
    return [(o.met, o.measurements, o.points[0].figures.get("efficiency_pct", 0.0)) for o in outcomes]


def tight(case: Case, scenario: Scenario, seeds: range) -> list[tuple[bool, int]]:
    runs = runs_of(scenario, seeds)
    print(f"{case.name:<22}", *(f"{count:>4}{' ' if met else '!'}" for met, count, _ in runs), flush=True)
    return [(met, count) for met, count, _ in runs]


def maximised(case: Case, scenario: Scenario, best: dict[str, float], seeds: range) -> list[tuple[bool, int]]:
    runs = runs_of(scenario, seeds)
    top = max([best["efficiency_pct"], *(efficiency for met, _, efficiency in runs if met)])
    cells = (f"{efficiency:6.1f} % ({count:>3}){' ' if met else '!'}" for met, count, efficiency in runs)
    print(f"{case.name:<22}{best['efficiency_pct']:6.1f} % |", *cells, flush=True)
    return [(met and e >= top - NEAR_POINTS and count <= MOST_MEASUREMENTS, count) for met, count, e in runs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=("tight", "maximise"), default=("tight", "maximise"))
    parser.add_argument("--share", nargs="*", choices=("tuning", "held-out"), default=("tuning", "held-out"))
    parser.add_argument("--cases", nargs="*", default=[""], help="only those whose name holds one of these")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--slack", type=float, default=TIGHT_SLACK)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--shared", type=Path, default=SHARED, help="the folder of vendors' files")
    parser.add_argument("--find-best", action="store_true", help=f"add what {BEST.name} lacks")
    options = parser.parse_args()
    best = json.loads(BEST.read_text("utf-8"))
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    for part in options.only:
        for share in options.share:
            print(f"\n{part}, {share} parts. A run marked ! did not meet its spec.")
            runs: list[tuple[bool, int]] = []
            for case in (*CASES, *MORE_CASES):
                if case.held_out != (share == "held-out") or not any(w in case.name for w in options.cases):
                    continue
                scenario = case.scenario(options.shared)
                reached = best_of(scenario, best, options.find_best)
                if part == "tight":
                    runs += tight(case, tightened(scenario, reached, options.slack), seeds)
                elif case.name in MAXIMISED:
                    scenario = maximising(scenario, reached)
                    runs += maximised(case, scenario, best_of(scenario, best, options.find_best), seeds)
            if runs:
                good, counts = zip(*runs, strict=True)
                print(f"Good: {sum(good)} of {len(runs)}.", end=" ")
                print(f"Measurements: median {median(counts):g}, most {max(counts)}.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
