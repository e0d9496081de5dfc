"""What a design costs on each emulated line-up, and whether its claims hold. All simulated.

Usage: python benchmarks/lineups.py [SEEDS [LINEUP ...]]

"First" includes all calibration. "Next" is another device on the same bench, whose tuners are where the
first left them. "Band" is a first design at five frequencies. The miss is the claimed gain less that of
`simulate` at the targets, beside the stated uncertainty.
"""

import sys
import tempfile
from itertools import chain
from pathlib import Path
from statistics import median

from designer.device.load import load_device
from designer.jobs.bench import emulator_for
from designer.jobs.bench_selection import mounted_for
from designer.jobs.design import design
from instrument.emulator.lineup import LINEUPS
from tests.support.lineups import GAIN, POWER, logged_effort, misses_db, scenario_for

BAND = {"from": "1.8 GHz", "to": "2 GHz", "points": 5}


def runs(lineup: str, seed: int, folder: Path) -> dict[str, tuple[dict, list[float], dict]]:
    first, found, log = scenario_for(lineup), {}, []
    lines = GAIN | {"gain": {"min": "17 dB"}} if lineup == "vna" else POWER | {"gain": {"min": "16.5 dB"}}
    other = scenario_for(lineup, lines=lines, **{"device.common_lead": "0.2 nH"})
    for name, scenarios in (
        ("one", {"first": first, "next": other}),
        ("five", {"band": scenario_for(lineup, frequency=BAND, lines=lines)}),
    ):
        path = folder / f"{name}.toml"
        with emulator_for(next(iter(scenarios.values())), path, LINEUPS[lineup], seed) as emulator:
            emulator.log = lambda *entry: log.append(entry)
            for label, scenario in scenarios.items():
                emulator.bench.remount(mounted_for(scenario, load_device(scenario).model))
                before = logged_effort(log)
                result = design(scenario, bench=path, out=folder / label, seed=seed, prototype=False)
                logged = {key: value - before[key] for key, value in logged_effort(log).items()}
                found[label] = result, misses_db(scenario, result), logged
        log.clear()
    return found


def main(seeds: int, lineups: list[str]) -> None:
    print(
        "| Line-up | Run | Met | Measurements | Moves | Readings | Connections | Minutes | By the log | "
        "Worst miss | Stated |"
    )
    for lineup in lineups:
        found = []
        for seed in range(seeds):
            with tempfile.TemporaryDirectory() as folder:
                found.append(runs(lineup, seed, Path(folder)))
        for label in found[0]:
            results, misses, logs = zip(*(each[label] for each in found), strict=True)
            counts = [
                median(r["effort"][key] for r in results)
                for key in ("tuner_moves", "readings", "connections")
            ]
            minutes = [r["effort"]["estimated_s"] / 60 for r in results]
            stated = [point["uncertainty"]["gain_db"] for r in results for point in r["points"]]
            miss, radius = max(
                zip(chain(*misses), stated, strict=True), key=lambda pair: abs(pair[0]) / pair[1]
            )
            cells = [
                lineup,
                label,
                f"{sum(r.met for r in results)}/{seeds}",
                median(r["measurements"] for r in results),
                *counts,
            ]
            cells += [
                f"{median(minutes):.1f} (most {max(minutes):.1f})",
                f"{median(each['estimated_s'] for each in logs) / 60:.1f}",
            ]
            print("|", " | ".join(map(str, cells)), f"| {miss:.2f} dB | {radius:.2f} dB |", flush=True)


if __name__ == "__main__":
    main(
        int(sys.argv[1]) if sys.argv[1:] else 3,
        sys.argv[2:] or ["pna", "vna-load-pull", "scalar", "vna", "manual"],
    )
