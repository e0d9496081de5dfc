"""What shaping the harmonics gains on the built-in GaN stage, judged by ngspice at equal output power.

Each pair is designed from one spec and one seed, with the synthesis's shaping round and without. ngspice
then drives both prototypes, each with the drive that gives the same power.
"""

import argparse
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import designer
from designer.synthesis.candidate import Candidate
from tests.support import connectors

MAXIMISE = {"search.maximise": "efficiency"}
CASES = {
    "as built in": {},
    "maximised": MAXIMISE,
    "70 %, maximised": MAXIMISE | {"spec.efficiency.min": "70 %"},
    "70 %, maximised, air coils": MAXIMISE | {"spec.efficiency.min": "70 %", "matching.inductor_q": 150},
}
_CYCLES, _NEAR_DB, _STEP_DB = 120, 0.02, 0.3


def designed(overrides: dict[str, object], seed: int, shaped: bool) -> tuple[str, dict[str, float], str]:
    without = nullcontext() if shaped else patch.object(Candidate, "lacks_efficiency", False)
    with tempfile.TemporaryDirectory() as folder, without:
        start, run = time.process_time(), Path(folder, "run")
        result = designer.design(designer.load_scenario("gan", overrides), out=run, seed=seed)
        prototype = result.prototype
        said = f"{'met' if result.met else 'NOT MET'}, {len(prototype.parts)} parts"
        said += f", μ {prototype['stability']['least_mu']:.2f}, {time.process_time() - start:.0f} s"
        return (run / "prototype.cir").read_text(), prototype.points[0], said


def at_power(netlist: str, point: dict[str, float], power_dbm: float) -> dict[str, float]:
    """By the secant method on the drive."""
    drive_dbm, earlier = point["drive_dbm"], None
    for _ in range(6):
        found = connectors.driven(netlist, point["frequency_hz"], drive_dbm, _CYCLES)
        if abs(short_db := power_dbm - found["output_power_dbm"]) < _NEAR_DB:
            return found
        slope = (earlier[1] - short_db) / (drive_dbm - earlier[0]) if earlier else _STEP_DB
        earlier, drive_dbm = (drive_dbm, short_db), drive_dbm + short_db / slope
    raise RuntimeError(f"no drive gave {power_dbm:.2f} dBm")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.cases:
        pair = [designed(CASES[name], options.seed, shaped) for shaped in (False, True)]
        # Halfway, so that neither is judged further from its own design than the other.
        power_dbm = sum(point["output_power_dbm"] for _, point, _ in pair) / 2
        print(f"{name}, at {power_dbm:.2f} dBm in ngspice")
        for label, (netlist, point, said) in zip(("plain", "shaped"), pair, strict=True):
            own = f"{point['efficiency_pct']:.1f} % at {point['output_power_dbm']:.2f} dBm"
            theirs = at_power(netlist, point, power_dbm)["efficiency_pct"]
            print(f"  {label:<7}{theirs:5.1f} %   (designed for {own}; {said})", flush=True)


if __name__ == "__main__":
    main()
