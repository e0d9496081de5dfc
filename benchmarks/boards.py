"""Boards for the specs in ../shared/scenarios/briefs: verdict, cost, and the checks of KiCad and ngspice.

Each spec is designed twice by the command, with a board and without. The difference is what the board adds:
the slower search, the layouts, the files, and KiCad's own time for the Gerber files.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from amplifiers import against_ngspice
from process import run_loadsmith
from search_cases import SHARED

from tests.support import connectors, kicad
from tests.support.oscillators import kicked, tuned

SOT_23 = "SOT-23", "base,emitter,collector"
SOT_343 = "SOT-343", "base,emitter,collector,emitter"
# Flat packages stand on the nearest footprint. A name that ends in "+parts" is built of makers' parts.
CASES = {
    "wlan5-bfp840esd": SOT_343,
    "dualband-bfp740fesd": SOT_343,
    "twostage-gps-bfp640": SOT_343,
    "gnss-bfp740f": SOT_343,
    "pa866-bfg591": ("SOT-223", "emitter,base,emitter,collector"),
    "catv75-bfg591": ("SOT-223", "emitter,base,emitter,collector"),
    "cascode915-bfr92": SOT_23,
    "gps-bfp640": SOT_343,
    "gps-bfp640+parts": SOT_343,
    "ism915-bfr93-stubs": SOT_23,
    "fm-bfp460": ("SOT-343", "emitter,collector,emitter,base"),
    "ism433-bfr92": SOT_23,
    "dvbt-bfr380": ("SOT-323", SOT_23[1]),
    "tv75-bfp193": ("SOT-143", "collector,emitter,base,emitter"),
    "osc433-bfr92": SOT_23,
    "vco1g-bfr92a": SOT_23,
}
PARTS = [str(SHARED / "data" / "parts" / each) for each in ("coilcraft_0603HP", "atc_600S")]


def amplifier_gaps(prototype, folder):
    """In dB, but for the reflections, μ, and the efficiency of a stage that is driven hard."""
    netlist, gaps = (folder / "prototype.cir").read_text(), against_ngspice(prototype, folder)
    gaps["s11"] = 0.0
    for row in prototype["board"]["bring_up"]["s_parameters"] * (prototype["connector_ohm"] == 50):
        loss_db = connectors.small_signal(netlist, row["frequency_hz"])["input_return_loss_db"]
        gaps["s11"] = max(gaps["s11"], abs(10 ** (-loss_db / 20) - 10 ** (row["s11_db"] / 20)))
    if (point := prototype["points"][0])["output_power_dbm"] > 15:
        driven = connectors.driven(netlist, point["frequency_hz"], point["drive_dbm"], cycles=600)
        gaps |= {key: driven[key] - point[key] for key in ("output_power_dbm", "dc_efficiency_pct")}
    return gaps


def oscillator_gaps(prototype, folder):
    """By transient: a VCO at both ends and the middle."""
    netlist, gaps = (folder / "prototype.cir").read_text(), []
    for each in (prototype["tuning"] or prototype["points"])[::4]:
        own = tuned(netlist, each["voltage_v"]) if prototype["tuning"] else netlist
        hertz, power_dbm, _ = kicked(own, each["frequency_hz"])
        gaps.append((100 * (hertz / each["frequency_hz"] - 1), power_dbm - each["output_power_dbm"]))
    return dict(zip(("frequency_pct", "output_power_dbm"), np.abs(gaps).max(axis=0), strict=True))


def measure(name, out, seed):
    spec, _, parts = name.partition("+")
    command = ["design", SHARED / "scenarios" / "briefs" / f"{spec}.toml", "--seed", seed]
    command += ["--set", f"matching.parts={json.dumps(PARTS)}"] * bool(parts)
    (package, pads), folder = CASES[name], out / name
    plain = run_loadsmith(*command, "--out", out / f"{name}-plain")
    cost = run_loadsmith(
        *command, "--out", folder, "--set", f"board.package={package}", "--set", f"board.pads={pads}"
    )
    prototype = json.loads((folder / "result.json").read_text())["prototype"]
    errors = [each for each in kicad.findings(folder) if each[0] == "error" or "parity" in each[1]]
    same = kicad.schematic_nets(folder) == kicad.board_nets(folder)
    gaps = (oscillator_gaps if "tuning" in prototype else amplifier_gaps)(prototype, folder)
    print(
        f"{name:<22}exit {plain.status} without a board and {cost.status} with,",
        f"{plain.cpu_s:.1f} s and {cost.cpu_s - plain.cpu_s:+.1f} s;",
        f"{len(errors)} KiCad errors, same nets {same}; ngspice:",
        *(f"{key} {value:.3f}" for key, value in gaps.items()),
        *(f"\n    {each[2]}" for each in errors[:3]),
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="a new folder for the runs")
    parser.add_argument("--only", nargs="+", choices=CASES)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for each in arguments.only or CASES:
        measure(each, arguments.out.resolve(), arguments.seed)
