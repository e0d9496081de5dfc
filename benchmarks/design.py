"""Whole designs: what they cost, and how often their prototypes are met and confirmed by ngspice.

Sections: `time` (the default), `growth`, `seeds` and `vendors`. All need the vendors' files in ../shared.
"""

import argparse
import dataclasses
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from process import run_loadsmith
from search_cases import CASES, SHARED

import designer
from designer.jobs.match import match
from designer.runs.result import Result
from designer.scenario.model import Scenario
from tests.support import connectors

AMPLIFIERS = (
    "driver-bfp420",
    "lna-bfp740",
    "power-bfp193",
    "fet-atf34143",
    "lna-bfu520-touchstone",
    "band-bfp420",
)
VARIANTS = (
    *((name, {}) for name in AMPLIFIERS),
    *((name, {"matching.technology": "microstrip"}) for name in AMPLIFIERS),
    ("lna-bfp740", {"matching.supply": "5 V"}),
)
# What the networks are allowed to cost, against the bench's own figures.
ALLOWANCE = {"gain": 0.5, "output_power": 0.3, "efficiency": 3.0, "noise_figure": 0.25}


def path_of(name: str) -> Path:
    return SHARED / "scenarios" / f"{name}.toml"


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "run")


def cost(label: str, name: str, *arguments: str) -> None:
    with scratch() as out:
        found = run_loadsmith("design", path_of(name), "--out", out, *arguments)
    verdict = "met" if found.status == 0 else "NOT MET"
    print(
        f"{label:<28}{verdict:<9}{found.wall_s:7.1f} s wall{found.cpu_s:7.1f} s CPU{found.peak_mb:6.0f} MB",
        flush=True,
    )


def times() -> None:
    for name in AMPLIFIERS:
        cost(name, name)


def growth() -> None:
    for points in (2, 5, 10, 25, 50):
        cost(f"band-bfp420, {points} points", "band-bfp420", "--set", f"spec.frequency.points={points}")


def against_ngspice(result: Result) -> tuple[float, float, bool]:
    """The errors of gain and noise figure at the last point, and whether it is free of oscillation."""
    assert result.folder is not None
    netlist, point = (result.folder / "prototype.cir").read_text(), result.prototype["points"][-1]
    hertz = point["frequency_hz"]
    figures = connectors.small_signal(netlist, hertz) | connectors.driven(
        netlist, hertz, point["drive_dbm"], 60
    )
    quiet = connectors.ringing(netlist, hertz) < 1e-3 and figures["spurs_dbc"] < -35
    gain, noise = (abs(figures[key] - point[key]) for key in ("gain_db", "noise_figure_db"))
    return gain, noise, quiet


def seeds() -> None:
    for name, overrides in VARIANTS:
        scenario, met, margins, judged = designer.load_scenario(path_of(name), overrides), 0, [], []
        for seed in range(5):
            with scratch() as out:
                result = designer.design(scenario, out=out, seed=seed)
                met += result.met
                margins += [row["margin_db"] for row in (result.prototype or {}).get("candidates", ())[:1]]
                if seed == 0 and (out / "prototype.cir").exists():
                    judged.append(against_ngspice(result))
        label = " ".join([name, *overrides.values()])
        print(
            f"{label:<34}{met}/5 met, least margin {min(margins, default=np.nan):.2f} dB{verdict_of(judged)}",
            flush=True,
        )


def verdict_of(judged: list[tuple[float, float, bool]]) -> str:
    return "".join(
        f"; ngspice: gain {gain:.3f} dB, noise {noise:.3f} dB, {'quiet' if quiet else 'OSCILLATES'}"
        for gain, noise, quiet in judged
    )


def just_inside(scenario: Scenario, bench: Result) -> Scenario:
    """The spec, drawn up close behind what the bench reached."""
    lines = []
    for line in scenario.spec:
        value, slack = bench.points[0][line.figure.key], ALLOWANCE.get(line.name, 0.3 * line.scale)
        limit = {"max": value + slack} if line.min is None else {"min": value - slack}
        lines.append(dataclasses.replace(line, **limit))
    return dataclasses.replace(scenario, spec=tuple(lines))


def vendors() -> None:
    for case in CASES:
        with scratch() as out:
            scenario = case.scenario(SHARED)
            tight = just_inside(scenario, designer.design(scenario, out=out, prototype=False))
            for technology in ("lumped", "microstrip"):
                options, start = (
                    dataclasses.replace(tight.matching, technology=technology),
                    time.process_time(),
                )
                chosen = dataclasses.replace(tight, matching=options)
                result = match(out / "targets.csv", scenario=chosen, out=out / technology)
                best, spent = result.prototype["candidates"][0], time.process_time() - start
                print(
                    f"{case.name:<20}{technology:<11}{result.status:<8}margin {best['margin_db']:5.2f} dB, "
                    f"{best['part_count']} parts, {spent:4.1f} s CPU{verdict_of([against_ngspice(result)])}",
                    flush=True,
                )


if __name__ == "__main__":
    sections = {"time": times, "growth": growth, "seeds": seeds, "vendors": vendors}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", nargs="?", choices=sections, default="time")
    sections[parser.parse_args().section]()
