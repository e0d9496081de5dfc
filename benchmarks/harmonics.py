"""What shaping the harmonics gains on the built-in GaN stage, judged by ngspice.

Each pair is designed from one spec and one seed, with the synthesis's shaping round and without. The stage
is saturated, so no drive could make their powers equal: compare the efficiencies only where they are near.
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
_CYCLES = 120


def designed(overrides: dict[str, object], seed: int, shaped: bool) -> tuple[str, dict[str, float], str]:
    without = nullcontext() if shaped else patch.object(Candidate, "lacks_efficiency", False)
    with tempfile.TemporaryDirectory() as folder, without:
        start, run = time.process_time(), Path(folder, "run")
        result = designer.design(designer.load_scenario("gan", overrides), out=run, seed=seed)
        prototype = result.prototype
        said = f"{'met' if result.met else 'NOT MET'}, {len(prototype.parts)} parts"
        said += f", μ {prototype['stability']['least_mu']:.2f}, {time.process_time() - start:.0f} s"
        return (run / "prototype.cir").read_text(), prototype.points[0], said


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.cases:
        for label in ("plain", "shaped"):
            netlist, point, said = designed(CASES[name], options.seed, label == "shaped")
            theirs = connectors.driven(netlist, point["frequency_hz"], point["drive_dbm"], _CYCLES)
            own, judged = (
                f"{each['efficiency_pct']:.1f} % at {each['output_power_dbm']:.2f} dBm"
                for each in (point, theirs)
            )
            print(f"{name:<28}{label:<8}{own}, ngspice {judged}; {said}", flush=True)


if __name__ == "__main__":
    main()
