"""The circuit engine: a warm point beside ngspice and VACASK, and how often random settings converge.

Usage: python benchmarks/engine.py [speed] [convergence]. It needs Linux, ngspice and ../shared. VACASK takes
part where a `vacask` program is on the PATH.
"""

import resource
import shutil
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import vacask
from threadpoolctl import threadpool_limits

from designer.device.load import load_device
from designer.engine.spice.library import read_part
from designer.engine.stage import Stage
from designer.engine.terminations import at_fundamental
from designer.jobs.bench_selection import simulated_bench
from designer.scenario.load import load_scenario
from instrument.common.units import dbm, from_dbm
from instrument.errors import SolveError
from instrument.interface.bench import Side, Signal
from tests.support import judge

SHARED = Path(__file__).resolve().parents[2] / "shared"
LIBRARY = SHARED / "data/models/infineon_rf_v2.1.lib"
HERTZ, WITHIN_DB = 1.8e9, 0.02
REPEATS = 8  # each simulator's time is its best of these
DRIVES_DBM = np.linspace(-10, 0, 41)
USUAL_TEE = 100e-12, 100e-9
CIRCUITS = {
    "stiff feed, 12 pF and 25 nH": (0.0, judge.SMALL_TEE),
    "soft feed, 12 pF and 25 nH": (1e5, judge.SMALL_TEE),
    "soft feed, 100 pF and 100 nH": (1e5, USUAL_TEE),
}
SCENARIOS = ["driver", "lna", "power", "gan"] + [
    SHARED / f"scenarios/{name}.toml"
    for name in ("driver-bfp420", "lna-bfp740", "power-bfp193", "fet-atf34143")
]
SETTINGS = 200  # for each scenario and each kind of surroundings


def children_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def speed() -> None:
    stage, card = Stage(read_part(LIBRARY, "BFP420")), judge.vendor_card(LIBRARY, "BFP420")
    print(f"BFP420, 1.8 GHz, 3 V, 20 mA, -10 to 0 dBm. CPU time a point, each within {WITHIN_DB} dB.")
    for name, (feed_ohm, tee) in CIRCUITS.items():
        point, around = stage.bias_for_current(0.02, 3.0, feed_ohm), judge.tee_reflections(feed_ohm, tee=tee)
        waves = [judge.tee_wave(HERTZ, feed_ohm, level, tee) for level in DRIVES_DBM]
        exact = np.array(
            [dbm(stage.drive(point, HERTZ, around, g, harmonics=32).output_power_w) for g in waves]
        )
        ours_s, state = np.inf, stage.drive(point, HERTZ, around, waves[0] * 0.95)
        for _ in range(REPEATS):
            start, warm = time.process_time(), state
            states = [warm := stage.drive(point, HERTZ, around, g, warm=warm) for g in waves]
            ours_s = min(ours_s, (time.process_time() - start) / len(waves))
        error = np.abs([dbm(state.output_power_w) for state in states] - exact).max()
        print(f"{name}\n  loadsmith, warm {1e3 * ours_s:9.2f} ms, within {error:.4f} dB")

        samples = [transient(card, point, feed_ohm, tee, DRIVES_DBM[n], exact[n]) for n in (4, 20, 36)]
        theirs_s, cycles = np.mean(samples, axis=0)
        print(
            f"  ngspice         {1e3 * theirs_s:9.2f} ms, {cycles:.0f} cycles: {theirs_s / ours_s:.0f} times"
        )
        if shutil.which("vacask"):
            for order in (6, 8, 12, 16, 24):
                circuit, start = (stage.part, point.supply_v, feed_ohm, tee, HERTZ), children_s()
                vacask.sweep(*circuit, DRIVES_DBM[:1], order)  # starting the program, and one cold point
                first_s = children_s() - start
                levels = vacask.sweep(*circuit, DRIVES_DBM, order)
                theirs_s = (children_s() - start - 2 * first_s) / (len(levels) - 1)
                error = np.abs(levels - exact).max()
                if error < WITHIN_DB:
                    break
            found = f"{order} harmonics, within {error:.4f} dB: {theirs_s / ours_s:.1f} times"
            print(f"  VACASK, a sweep {1e3 * theirs_s:9.2f} ms, {found}")


def transient(card, point, feed_ohm, tee, drive_dbm, exact_dbm, hertz=HERTZ, load_ohm=50.0, most=5120):
    """The CPU time and cycles of the first run, of ever longer ones, that has settled with the next.

    The time to start ngspice, read the deck and find the bias is taken off: a warm point has none of those.
    """

    def run(cycles, steps=128):
        start = children_s()
        level_dbm = judge.driven(
            card, point.supply_v, feed_ohm, hertz, drive_dbm, cycles, load_ohm, steps, tee
        )
        return level_dbm[0][0], children_s() - start

    settled = None
    for cycles in np.rint(5 * 2 ** np.arange(0, np.log2(most / 5) + 0.1, 0.5)):
        if abs(run(cycles)[0] - exact_dbm) > WITHIN_DB:
            settled = None
        elif settled:
            start_s, whole_s = np.min(
                [(idle_s(card, point), run(settled)[1]) for _ in range(REPEATS)], axis=0
            )
            return whole_s - start_s, settled
        else:
            settled = cycles
    raise RuntimeError("ngspice does not settle on the engine's answer")


def idle_s(card, point) -> float:
    start = children_s()
    supplies = (f"R{n} {n} s{n} 1m\nV{n} s{n} 0 {v}" for n, v in zip("io", point.supply_v, strict=True))
    judge.run(card.deck(card.placed(), *supplies, ".op"))
    return children_s() - start


def convergence() -> None:
    print(f"\n{SETTINGS} random biases, drives and loads for each scenario and each kind of surroundings.")
    total: Counter[tuple[str, str]] = Counter()
    for source in SCENARIOS:
        counts = outcomes(load_scenario(source), np.random.default_rng(0))
        total += counts
        print(
            f"  {Path(source).stem:15}",
            ", ".join(f"{n} {' '.join(key)}" for key, n in sorted(counts.items())),
        )
    failed = sum(n for (_, outcome), n in total.items() if outcome == "unsolved")
    print("  all            ", ", ".join(f"{n} {' '.join(key)}" for key, n in sorted(total.items())))
    print(
        f"Converged: {1 - failed / total.total():.2%} of {total.total()}. Each of the rest raised SolveError."
    )


def outcomes(scenario, rng) -> Counter[tuple[str, str]]:
    """Cold between any reflections up to 0.9, and on the bench at any tuner voltages."""
    device, search, hertz = load_device(scenario), scenario.search, scenario.frequencies_hz[0]
    stage, bench, counts = device.model, simulated_bench(scenario, device, 0), Counter()
    for side in Side:
        bench.set_current_limit(side, 100.0)
    for _ in range(SETTINGS):
        amps, volts, drive_dbm = (
            rng.uniform(span.min, span.max)
            for span in (search.quiescent_current_a, search.output_voltage_v, search.drive_dbm)
        )
        point = stage.bias_for_current(amps, volts, scenario.device.input_feed_ohm)
        source, load = 0.9 * np.sqrt(rng.random(2)) * np.exp(2j * np.pi * rng.random(2))
        try:
            wave = np.sqrt(from_dbm(drive_dbm) * (1 - abs(source) ** 2))
            state = stage.drive(point, hertz, at_fundamental(hertz, source, load), wave)
            counts["cold", "short of harmonics" if state.too_few_harmonics else "solved"] += 1
        except SolveError:
            counts["cold", "unsolved"] += 1
        for side in Side:
            bench.set_supply(side, point.supply_v[side])
            bench.switch_supply(side, True)
            bench.set_tuner(side, tuple(rng.uniform(0, 10, 3)))
        try:
            bench.set_source(Side.INPUT, None)
            if oscillates := bench.read_spectrum(1e6, 1e11):
                bench.read_power()
            else:
                bench.set_source(Side.INPUT, Signal(drive_dbm + 1))  # about a tuner's loss
                bench.read_power()
            counts["bench", "oscillating" if oscillates else "solved"] += 1
        except SolveError:
            counts["bench", "unsolved"] += 1
    return counts


if __name__ == "__main__":
    with threadpool_limits(1):
        for job in (speed, convergence):
            if job.__name__ in sys.argv or not sys.argv[1:]:
                job()
