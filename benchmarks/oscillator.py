"""Whole oscillator designs: what they cost, whether they are met, and whether ngspice agrees.

`time` runs the command on each scenario that names its own configuration. The other sections judge each
prototype by transient too: a VCO at both ends and the middle.
`briefs`, `spec`, `held-out` and `further` give a spec alone.
"""

import argparse
import math
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from oscillator_cases import BRIEFS, CASES, FURTHER, HELD_OUT, case
from process import run_loadsmith
from search_cases import SHARED

import designer
from designer.scenario.model import Scenario
from instrument.errors import LoadsmithError
from tests.support.oscillators import VENDORS, kicked, tuned, vendor_scenario

AGREES_PCT, AGREES_DB = 0.2, 0.3  # a design counts as met only if ngspice comes this near
BFP420 = SHARED / "scenarios" / "oscillator-bfp420.toml"
SCENARIOS = {"bfp420": BFP420, "oscillator": "oscillator", "oscillator-fet": "oscillator-fet"}
VARIANTS = {
    "microstrip": {"matching.technology": "microstrip"},
    "one supply": {"matching.supply": "5 V"},
    "25 %, -25 dBc": {"spec.efficiency": {"min": "25 %"}, "spec.harmonics": {"max": "-25 dBc"}},
    "15 dBm, -136 dBc/Hz": {"spec.output_power.min": "15 dBm", "spec.phase_noise.max": "-136 dBc/Hz"},
}
SECTIONS: dict[str, dict[str, Callable[[], Scenario]]] = {
    "given": {name: partial(designer.load_scenario, each) for name, each in SCENARIOS.items()},
    "vendors": {name: partial(vendor_scenario, SHARED, name) for name in VENDORS},
    "variants": {name: partial(designer.load_scenario, BFP420, each) for name, each in VARIANTS.items()},
    **{
        section: {name: partial(case, name) for name in names}
        for section, names in (
            ("briefs", BRIEFS),
            ("spec", CASES),
            ("held-out", HELD_OUT),
            ("further", FURTHER),
        )
    },
}


def timed() -> None:
    for name, scenario in SCENARIOS.items():
        with tempfile.TemporaryDirectory() as folder:
            cost = run_loadsmith("design", scenario, "--out", Path(folder, "run"))
        verdict = "met" if cost.status == 0 else "NOT MET"
        print(f"{name:<16}{verdict:<9}{cost.wall_s:6.1f} s wall{cost.cpu_s:6.1f} s CPU{cost.peak_mb:5.0f} MB")


def judged(label: str, scenario: Scenario, seed: int, ngspice: bool) -> tuple[bool, float]:
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        try:
            result = designer.design(scenario, out=Path(folder, "run"), seed=seed)
        except LoadsmithError as error:
            print(f"{label:<20}seed {seed}  FAILED  {error}", flush=True)
            return False, time.process_time() - start
        cpu_s, prototype = time.process_time() - start, result.prototype
        row = f"{label:<20}seed {seed}  {'met' if result.met else 'NOT MET':<8}"
        row += f"{result.measurements:3} measurements{cpu_s:6.1f} s CPU"
        agrees = not ngspice
        if ngspice and prototype and prototype["points"]:
            point, netlist = prototype["points"][0], Path(folder, "run", "prototype.cir").read_text()
            gaps = []
            for each in (prototype["tuning"] or [point])[::4]:
                own = tuned(netlist, each["voltage_v"]) if prototype["tuning"] else netlist
                try:
                    hertz, power_dbm, _ = kicked(own, each["frequency_hz"])
                except (subprocess.TimeoutExpired, ValueError):  # it stalled, or left no tone
                    hertz = power_dbm = math.nan
                gaps.append((100 * (hertz / each["frequency_hz"] - 1), power_dbm - each["output_power_dbm"]))
            agrees = all(abs(hz) <= AGREES_PCT and abs(db) <= AGREES_DB for hz, db in gaps)
            percent, decibels = (max(each, key=abs) for each in zip(*gaps, strict=True))
            row += f"{point['output_power_dbm']:6.1f} dBm{point['phase_noise_dbc_hz']:7.1f} dBc/Hz"
            row += f"  yield {prototype['yield']['pct']:3.0f} %"
            row += f"  ngspice {percent:+.3f} % {decibels:+.2f} dB{'' if agrees else ' DIFFERS'}"
            row += f"  {prototype['topology']}"
            row += "; another stage on the bench" * any("own stage" in each for each in result["warnings"])
    reasons = [] if result.met else [*result["explanation"], *(prototype["explanation"] if prototype else [])]
    print(row, *reasons, sep="\n    ", flush=True)
    return result.met and agrees, cpu_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", nargs="?", default="time", choices=("time", *SECTIONS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--only", nargs="+", help="the names of the cases to run")
    parser.add_argument("--no-ngspice", action="store_true")
    options = parser.parse_args()
    if options.section == "time":
        return timed()
    cases = SECTIONS[options.section]
    met, cpu_s = zip(
        *(
            judged(name, cases[name](), seed, not options.no_ngspice)
            for name in options.only or cases
            for seed in options.seeds
        ),
        strict=True,
    )
    return print(
        f"{sum(met)} of {len(met)} met; CPU median {statistics.median(cpu_s):.1f} s, worst {max(cpu_s):.1f} s"
    )


if __name__ == "__main__":
    main()
