"""IP3 and P1dB of exported prototypes beside ngspice's transients, and what each costs in CPU time."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from designer.analysis.linearity import intermodulation
from tests.prototype.test_topologies import CASES, case
from tests.support import connectors
from tests.support.amplifiers import as_it_is, netlist_of

SPACING_HZ, CYCLES = 190e6, 400
LINES = {"spec.oip3": {"min": 0, "spacing": SPACING_HZ}, "spec.output_p1db.min": 0}


def _children_s() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def main() -> None:
    print("Circuit | OIP3 error, dB | ours, ms | ngspice, ms | compression at our P1dB, dB | P1dB error, dB")
    for name in sys.argv[1:] or CASES:
        problem, design = case(name, LINES)
        prototype = as_it_is(problem, design, drive_dbm=-60.0)
        point, ohms = prototype.chosen.points[0], prototype.rest.circuit.port_ohms
        with tempfile.TemporaryDirectory() as folder:
            netlist = netlist_of(prototype, Path(folder))
        started = time.process_time()
        found = intermodulation(prototype.rest, problem.hertz * (1 + 1e-12))  # no response is in a cache
        ours_s, started = time.process_time() - started, _children_s()
        weak_dbm = min(point["iip3_dbm"] - 44, point["input_p1db_dbm"] - 26)
        theirs = connectors.two_tones(netlist, point["frequency_hz"], SPACING_HZ, weak_dbm, 12, ohms=ohms)
        error_db = np.abs((found.iip3_dbm + found.gain_db).ravel() - theirs).max()
        row = f"{name} | {error_db:.3f} | {1e3 * ours_s:.1f} | {1e3 * (_children_s() - started):.0f}"
        if ohms == 50 and prototype.chosen.stable:
            drives = point["input_p1db_dbm"] + np.array([-0.15, 0.15])
            gains = [
                connectors.driven(netlist, point["frequency_hz"], each, CYCLES)["gain_db"] for each in drives
            ]
            drops = point["gain_db"] - np.array(gains)
            row += f" | {drops.mean():.3f} | {0.3 * (1 - drops.mean()) / np.diff(drops).item():.3f}"
        print(row, flush=True)


if __name__ == "__main__":
    main()
