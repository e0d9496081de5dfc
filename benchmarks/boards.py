"""Boards for scenarios: the verdict off and on the board, KiCad's and ngspice's checks, and the CPU time.

    python -m benchmarks.boards OUT SCENARIO:PACKAGE:PAD,PAD,PAD[:PARTS,PARTS] ...

Amplifiers are designed from their spec alone. The folders under OUT hold each board's files.
"""

import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np

from designer.device.load import load_device
from designer.scenario.load import load_scenario
from designer.synthesis.amplifier_result import build_amplifier
from designer.synthesis.on_board import Boards
from tests.support import connectors, kicad


def measure(case, out):
    path, package, pads, *parts = case.split(":")
    overrides = {"board.package": package, "board.pads": pads}
    scenario = load_scenario(path, overrides | ({"matching.parts": parts[0].split(",")} if parts else {}))
    hold, before = Boards.hold, []

    def watched(boards, ranked):
        before.append((ranked[0].met, time.process_time()))
        return hold(boards, ranked)

    with mock.patch.object(Boards, "hold", watched):
        prototype = build_amplifier(scenario, load_device(scenario), None)
    (folder := out / (Path(path).stem + "-makers" * bool(parts))).mkdir(parents=True, exist_ok=True)
    prototype.write(folder)
    (met_before, start), chosen = before[0], prototype.chosen
    seconds, hertz = time.process_time() - start, prototype.problem.hertz[:1]
    errors = [each for each in kicad.findings(folder) if each[0] == "error" or "parity" in each[1]]
    same = kicad.schematic_nets(folder) == kicad.board_nets(folder)
    spice = connectors.small_signal(
        (folder / "prototype.cir").read_text(), hertz[0], chosen.circuit.port_ohms
    )
    own = np.abs(prototype.rest.small_signal(hertz).s21[0, 0])
    print(
        f"{folder.name}: met {met_before} off the board and {chosen.met} on it, margin {chosen.margin:.2f},",
        f"μ {chosen.stability.least_mu:.3f}, {seconds:.1f} s more, {len(errors)} KiCad errors,",
        f"same nets {same}, ngspice's gain off by {spice['gain_db'] - 20 * np.log10(own):.4f} dB",
        *(f"\n    {each[2]}" for each in errors[:3]),
        flush=True,
    )


if __name__ == "__main__":
    for each in sys.argv[2:]:
        measure(each, Path(sys.argv[1]))
