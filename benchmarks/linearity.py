"""IP3 and P1dB of exported prototypes beside ngspice's transients, and three specs with an OIP3 line.

Usage: python benchmarks/linearity.py [circuits] [specs]. It needs Linux, ngspice and ../shared.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from process import run_loadsmith
from search_cases import SHARED

from designer.analysis.linearity import intermodulation, two_tone_sweep
from tests.prototype.test_topologies import CASES, case
from tests.support import connectors
from tests.support.amplifiers import as_it_is, netlist_of

SPACING_HZ, CYCLES = 190e6, 400
LINES = {"spec.oip3": {"min": 0, "spacing": SPACING_HZ}, "spec.output_p1db.min": 0}
# Each spec's OIP3 in dBm, across its whole band, and the most that it may draw in mA.
SPECS = {"gps-bfp640": (22, 9), "dvbt-bfr380": (22.5, 21), "fm-bfp460": (14.5, 5.5)}


def circuits() -> None:
    print("Circuit | OIP3 error, dB | strong tones' products, dBc | their error, dB | P1dB error, dB")
    for name in CASES:
        problem, design = case(name, LINES)
        prototype = as_it_is(problem, design, drive_dbm=-60.0)
        point, ohms = prototype.chosen.points[0], prototype.rest.circuit.port_ohms
        hertz, found = point["frequency_hz"], intermodulation(prototype.rest, problem.hertz)
        with tempfile.TemporaryDirectory() as folder:
            netlist = netlist_of(prototype, Path(folder))
        weak_dbm = min(point["iip3_dbm"] - 44, point["input_p1db_dbm"] - 26)
        theirs = connectors.two_tones(netlist, hertz, SPACING_HZ, weak_dbm, 12, ohms=ohms)
        row = f"{name} | {np.abs((found.iip3_dbm + found.gain_db).ravel() - theirs).max():.3f}"
        last = {key: values[-1] for key, values in two_tone_sweep(prototype.rest, hertz).items()}
        lines = connectors.two_tone_lines(netlist, hertz, SPACING_HZ, last["drive_dbm"], 100, ohms=ohms)
        error_db = np.abs(lines[::3] - [last["lower_dbm"], last["upper_dbm"]]).max()
        row += f" | {lines[::3].max() - last['tone_dbm']:.0f} | {error_db:.3f}"
        if ohms == 50 and prototype.chosen.stable:
            drives = point["input_p1db_dbm"] + np.array([-0.15, 0.15])
            gains = [connectors.driven(netlist, hertz, each, CYCLES)["gain_db"] for each in drives]
            drops = point["gain_db"] - np.array(gains)
            row += f" | {0.3 * (1 - drops.mean()) / np.diff(drops).item():.3f}"
        print(row, flush=True)


def specs() -> None:
    for name, (oip3_dbm, most_ma) in SPECS.items():
        lines = f"spec.oip3.min={oip3_dbm} dBm", f"spec.supply_current.max={most_ma} mA"
        with tempfile.TemporaryDirectory() as folder:
            path, run = SHARED / "scenarios" / "briefs" / f"{name}.toml", Path(folder, "run")
            cost = run_loadsmith("design", path, "--out", run, *(f"--set={line}" for line in lines))
            result = json.loads((run / "result.json").read_text())
        points = result["prototype"]["points"]
        built, read = (
            [round(p.get("oip3_dbm") or np.nan, 1) for p in each] for each in (points, result["points"])
        )
        print(
            f"{name}: exit {cost.status}, {cost.cpu_s:.0f} s, {1e3 * points[0]['supply_current_a']:.2f} mA; "
            f"OIP3 {built} dBm, and on the bench {read}",
            flush=True,
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("circuits", "specs"):
        {"circuits": circuits, "specs": specs}[part]()
