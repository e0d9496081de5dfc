"""The search beside Optuna's GP sampler and beside "conjugate match, then load-pull", with the whole cost.

Every method meets the same tight specs on the same calibrated, simulated bench, and stops at a pass that
a second reading confirms. The GP sampler needs torch, which loadsmith does not install.
"""

import argparse
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
import optuna
from search_cases import CASES, SHARED
from search_reference import tightened
from search_watch import WatchedRig
from threadpoolctl import threadpool_limits

from designer.scenario.model import Scenario
from designer.search import optuna_samplers
from designer.search.first_bias import first_point, measure_first_s
from designer.search.goal import Goal
from designer.search.run import search
from designer.search.runner import Proposal, Ranked, Runner
from designer.search.space import BIAS, DRIVE, Space
from instrument.common.arrays import Flags, Reals
from instrument.interface.readings import Reading, Setting
from instrument.rf.twoport import gamma_in, gamma_out

METHODS = ("model", "load-pull", "gp", "tpe", "cmaes")
SPECS = ("BFP420 driver", "BFU520W driver")
_MOST_REFLECTION = 0.8  # of a conjugate match: a device that is not stable has none


def _conjugate(gamma: complex) -> complex:
    return complex(np.conj(gamma)) * min(1, _MOST_REFLECTION / max(abs(gamma), 1e-9))


class MatchThenPull:
    """What an engineer does by hand. Match both ports by small-signal S. Then sweep the drive, pull the load
    with the source kept matched, sweep the bias and pull the source, each about the best so far. Repeat
    with smaller steps.
    """

    def __init__(self, runner: Runner, space: Space, goal: Goal, seed: int) -> None:
        self.space, self.goal, self._random = space, goal, np.random.default_rng(seed)
        point = measure_first_s(runner, space, first_point(space), self._random)
        assert point is not None
        self._s, source, load = runner.history.small_signals[-1].s, 0j, 0j
        for _ in range(8):
            source = _conjugate(complex(gamma_in(self._s, load)))
            load = _conjugate(complex(gamma_out(self._s, source)))
        self._matched = replace(space.setting(point), source=source, load=load)
        self._best: Reading | None = None
        self._settings = self._plan()

    def penalties(self, readings: Sequence[Reading]) -> tuple[Reals, Flags]:
        excess = np.array([abs(reading.input_reflection or 0) - 0.995 for reading in readings])
        return 10 * np.maximum(excess, 0), excess > 0

    def propose(self, readings: Sequence[Reading], best: Ranked | None, left: int) -> Proposal | None:
        self._best = best.reading if best else None
        return None if best and best.passes else Proposal(next(self._settings))

    def _ring(self, centre: complex, radius: float) -> list[complex]:
        steps = radius * np.exp(2j * np.pi * (np.arange(6) + self._random.uniform()) / 6)
        return [complex(g) for g in (centre + steps) / (1 + np.conj(centre) * steps)]

    def _sweep(self, axis: str, step: float) -> Iterator[Setting]:
        for sign in (1, -1):
            while (base := self._best) is not None:
                point = self.space.point(base)
                share = float(self.space.share(point, axis))
                if abs((moved := float(np.clip(share + sign * step, 0, 1))) - share) < 1e-6:
                    break
                yield self.space.setting(self.space.moved(point, [axis], [moved]))
                if self._best is base:
                    break

    def _plan(self) -> Iterator[Setting]:
        while self._best is None:
            yield self._matched
            self._matched = replace(
                self._matched, source=0.7 * self._matched.source, load=0.7 * self._matched.load
            )
        while True:
            for step in (0.4, 0.28, 0.2, 0.14, 0.1, 0.07):
                yield from self._sweep(DRIVE, step / 2)
                base = self._best.setting
                offset = base.source - _conjugate(complex(gamma_in(self._s, base.load)))
                for load in self._ring(base.load, step):
                    yield replace(
                        base, load=load, source=_conjugate(complex(gamma_in(self._s, load))) + offset
                    )
                for axis in BIAS:
                    yield from self._sweep(axis, step)
                base = self._best.setting
                yield from (replace(base, source=source) for source in self._ring(base.source, step))


def run(scenario: Scenario, method: str, seed: int) -> dict[str, float]:
    """The cost of one run. Calibration, with its tuner maps, is counted apart and in the whole."""
    rig = WatchedRig(scenario, seed, tone_only=True)
    if method == "model":
        outcome = search(rig, scenario, seed)
        met, measurements, readings = outcome.met, outcome.measurements, outcome.readings
    else:
        runner, goal = Runner(rig, scenario), Goal.of(scenario, {})
        space = Space.of(rig, scenario, scenario.frequencies_hz[0])
        if method == "load-pull":
            met = runner.run(MatchThenPull(runner, space, goal, seed)).met
        else:
            met = runner.run(optuna_samplers.OptunaSampler(runner, space, goal, method, seed)).met
        measurements, readings = len(runner.history.taken), sum(r.readings for r in runner.history.taken)
    whole = {"all moves": rig.moves, "all readings": readings + rig.calibration["readings"]}
    return {"met": met, "measurements": measurements, "readings": readings, **whole}


def row(name: str, runs: Sequence[dict[str, float]]) -> str:
    """Medians. A run that did not meet its spec counts as endless."""
    keys = ("measurements", "readings", "all moves", "all readings")
    medians = (median(each[key] if each["met"] else math.inf for each in runs) for key in keys)
    cells = ", ".join(f"{key} {value:g}" for key, value in zip(keys, medians, strict=True))
    return f"{name:<32} met {sum(each['met'] for each in runs):g} of {len(runs)}, {cells}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=METHODS, default=METHODS)
    parser.add_argument("--specs", nargs="*", choices=[case.name for case in CASES], default=SPECS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--budget", type=int, default=100)
    parser.add_argument("--shared", type=Path, default=SHARED, help="the folder of vendors' files")
    options = parser.parse_args()
    optuna_samplers.SAMPLERS["gp"] = optuna.samplers.GPSampler
    best = json.loads(Path(__file__).with_name("search_best.json").read_text("utf-8"))
    for method in options.only:
        every: list[dict[str, float]] = []
        for case in (case for case in CASES if case.name in options.specs):
            scenario = tightened(case.scenario(options.shared), best[case.name])
            scenario = replace(scenario, search=replace(scenario.search, budget=options.budget))
            every += (runs := [run(scenario, method, seed) for seed in range(options.seeds)])
            print(row(f"{method}, {case.name}", runs), [each["measurements"] for each in runs], flush=True)
        print(row(f"{method}, all", every))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
