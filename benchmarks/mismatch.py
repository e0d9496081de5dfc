"""A class C stage that must survive a poor antenna, judged by ngspice at 12 phases of that mismatch."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from search_cases import SHARED

import designer
from tests.support import connectors

CARD = Path(__file__).parents[1] / "scenarios" / "cards" / "npn_power.lib"
_PHASES, _CYCLES, _CLEAN_DBC = 12, 300, -40.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vswr", type=float, nargs="?", default=9.0)
    vswr = parser.parse_args().vswr
    changes = {"device.file": str(CARD), "spec.load_vswr": vswr}
    with tempfile.TemporaryDirectory() as folder:
        start, run = time.process_time(), Path(folder, "run")
        result = designer.design(designer.load_scenario(SHARED / "cases" / "class_c.toml", changes), out=run)
        print(f"{'met' if result.met else 'NOT MET'}, {time.process_time() - start:.0f} s of CPU")
        print(*result.prototype.explanation, result.prototype["mismatch"], sep="\n", flush=True)
        netlist, point = (run / "prototype.cir").read_text(), result.prototype.points[0]
    spurs = []
    for gamma in (vswr - 1) / (vswr + 1) * np.exp(2j * np.pi * np.arange(_PHASES) / _PHASES):
        ohms = complex(np.round(50 * (1 + gamma) / (1 - gamma), 6))
        found = connectors.driven(netlist, point["frequency_hz"], point["drive_dbm"], _CYCLES, ohms)
        spurs.append(found["spurs_dbc"])
        print(f"{ohms:>16.1f} Ω  spurs {spurs[-1]:6.1f} dBc  {1e3 * found['supply_a']:4.0f} mA", flush=True)
    print(f"ngspice: clean at {sum(each < _CLEAN_DBC for each in spurs)} of {_PHASES} phases")


if __name__ == "__main__":
    main()
