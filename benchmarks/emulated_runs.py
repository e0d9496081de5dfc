"""Designs through pyvisa-py and the emulator, against the direct runs and the simulator's truth.

Usage: python benchmarks/emulated_runs.py [SEEDS [CASE ...]]

"Inside" counts the four S-parameters and two targets of each run that lie within their stated 95 % radius
of the truth, and the S-parameters within the combined radius of a direct measurement in the same setting.
The two benches' targets truly differ, by the tuners' repeatability, so that gap is given as it is.
The direct bench has no motor tuners, so in that case its device sees other harmonic loads.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from designer.jobs.design import design
from designer.scenario.load import load_scenario
from instrument.emulator.lineup import LINEUPS
from tests.support.agreement import design_emulated, measure_directly, radii, values

_WAVES = replace(LINEUPS["keysight"], detectors="pna-x")
CASES = {
    "driver-bridges": ("driver", LINEUPS["keysight"]),
    "driver-rohde-schwarz": ("driver", LINEUPS["rohde-schwarz"]),
    "driver-waves": ("driver", _WAVES),
    "driver-motor-tuners": ("driver", LINEUPS["pna"]),
    "oscillator-bridges": ("oscillator", LINEUPS["keysight"]),
    "oscillator-waves": ("oscillator", _WAVES),
}


def run_case(name: str, seeds: int) -> None:
    builtin, mix = CASES[name]
    scenario = load_scenario(builtin, {"simulation.receivers": "waves"} if mix.detectors == "pna-x" else {})
    met, to_truth, to_direct, target_gaps, widths, messages, seconds = [], [], [], [], [], [], []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            run = design_emulated(scenario, Path(folder), mix, seed, prototype=False)
            seconds.append(time.process_time() - start)
            direct = design(scenario, out=Path(folder) / "direct", seed=seed, prototype=False)
        same = measure_directly(scenario, run.measured.reading.setting, seed + 1000)
        met.append((run.result["status"] == "met", direct["status"] == "met"))
        to_truth.append(np.abs(values(run.measured) - run.truth) / radii(run.measured))
        gaps = np.abs(values(run.measured) - values(same))
        to_direct.append((gaps / np.hypot(radii(run.measured), radii(same)))[:4])
        target_gaps.append(gaps[4:])
        widths.append((radii(run.measured)[3], radii(same)[3]))
        messages.append(run.heard.total())
        print(name, seed, to_truth[-1].round(1), to_direct[-1].round(1), file=sys.stderr)
    print(
        f"{name}: met {np.sum(met, axis=0)[0]} of {seeds} (direct {np.sum(met, axis=0)[1]}); inside "
        f"{np.sum(np.less(to_truth, 1))} of {6 * seeds} against the truth, {np.sum(np.less(to_direct, 1))} "
        f"of {4 * seeds} against direct; targets within {np.max(target_gaps):.3f} of direct; "
        f"S22 radius {np.median(widths, axis=0)[0]:.4f} (direct {np.median(widths, axis=0)[1]:.4f}); "
        f"{np.median(messages):.0f} messages, {np.median(seconds):.1f} s of CPU",
        flush=True,
    )


if __name__ == "__main__":
    for case in sys.argv[2:] or CASES:
        run_case(case, int(sys.argv[1]) if sys.argv[1:] else 3)
