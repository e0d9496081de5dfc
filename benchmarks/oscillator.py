"""Whole oscillator designs: what they cost, whether they are met, and whether ngspice agrees.

`time` runs the command on each scenario. `seeds` and `vendors` also judge each prototype by transient.
"""

import argparse
import tempfile
import time
from pathlib import Path

from process import run_loadsmith
from search_cases import SHARED

import designer
from designer.scenario.model import Scenario
from tests.support.oscillators import VENDORS, kicked, vendor_scenario

BFP420 = SHARED / "scenarios" / "oscillator-bfp420.toml"
SCENARIOS = {"bfp420": BFP420, "oscillator": "oscillator", "oscillator-fet": "oscillator-fet"}
VARIANTS = {
    "microstrip": {"matching.technology": "microstrip"},
    "one supply": {"matching.supply": "5 V"},
    "25 %, -25 dBc": {"spec.efficiency": {"min": "25 %"}, "spec.harmonics": {"max": "-25 dBc"}},
    "15 dBm, -136 dBc/Hz": {"spec.output_power.min": "15 dBm", "spec.phase_noise.max": "-136 dBc/Hz"},
}


def timed() -> None:
    for name, scenario in SCENARIOS.items():
        with tempfile.TemporaryDirectory() as folder:
            cost = run_loadsmith("design", scenario, "--out", Path(folder, "run"))
        verdict = "met" if cost.status == 0 else "NOT MET"
        print(f"{name:<16}{verdict:<9}{cost.wall_s:6.1f} s wall{cost.cpu_s:6.1f} s CPU{cost.peak_mb:5.0f} MB")


def judged(label: str, scenario: Scenario, seed: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        result = designer.design(scenario, out=Path(folder, "run"), seed=seed)
        cpu_s = time.process_time() - start
        row = f"{label:<22}seed {seed}  {'met' if result.met else 'NOT MET':<8}"
        row += f"{result.measurements:4} measurements{cpu_s:6.1f} s CPU"
        if result.prototype and result.prototype["points"]:
            point = result.prototype["points"][0]
            hertz, power_dbm, _ = kicked(
                Path(folder, "run", "prototype.cir").read_text(), point["frequency_hz"]
            )
            row += f"  |Δ| {result.points[0].get('loop_residual') or float('nan'):.3f}"
            row += f"{point['output_power_dbm']:6.1f} dBm{point['phase_noise_dbc_hz']:7.1f} dBc/Hz"
            row += f"{point['harmonics_dbc']:4.0f} dBc"
            row += f"  ngspice {100 * (hertz / point['frequency_hz'] - 1):+.3f} %"
            row += f" {power_dbm - point['output_power_dbm']:+.2f} dB"
    print(row, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "section", nargs="?", default="time", choices=("time", "seeds", "vendors", "variants")
    )
    parser.add_argument("--seeds", type=int, nargs="+", help="0 to 4 for `seeds`, else 0")
    parser.add_argument("--only", nargs="+", help="the names of the cases to run")
    options = parser.parse_args()
    if options.section == "time":
        return timed()
    if options.section == "seeds":
        cases = {name: designer.load_scenario(scenario) for name, scenario in SCENARIOS.items()}
    elif options.section == "vendors":
        cases = {name: vendor_scenario(SHARED, name) for name in VENDORS}
    else:
        cases = {name: designer.load_scenario(BFP420, changes) for name, changes in VARIANTS.items()}
    for name in options.only or cases:
        for seed in options.seeds or (range(5) if options.section == "seeds" else [0]):
            judged(name, cases[name], seed)
    return None


if __name__ == "__main__":
    main()
