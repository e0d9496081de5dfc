"""Boards that strays put out of spec in ngspice, and how many one retune brings back. Needs ngspice.

Usage: python benchmarks/retune.py [RUN [VIA_NH]]. Without a run folder, the built-in LNA is designed first.
"""

import itertools
import sys
import tempfile
import time
from pathlib import Path

import designer

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.support import built_boards as boards

BOARDS = 20


def main(folder: Path, via_h: float) -> None:
    run = (
        designer.open_run(sys.argv[1])
        if sys.argv[1:]
        else designer.design(designer.load_scenario("lna", boards.SMALL_SIGNAL), out=folder / "run")
    )
    assert run.folder is not None
    built = (boards.built(run, seed, via_h) for seed in range(100 * BOARDS))
    failing, mended = (each for each in built if boards.failed_lines(each, run)), 0
    for number, netlist in enumerate(itertools.islice(failing, BOARDS), 1):
        file, start = boards.measured(netlist, 2.45e9, folder / "board.s2p"), time.process_time()
        result = designer.retune(run.folder, file, out=folder / "retune")
        seconds = time.process_time() - start
        left = boards.failed_lines(boards.changed(netlist, result["changes"]), run)
        mended += not left
        said = f"{len(result['changes'])} changes, said {result.status}, misfit {result['misfit']:.3f}"
        print(f"{mended} of {number}: {said}; fails {left}; {seconds:.1f} s", *result.explanation, flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), 1e-9 * float(sys.argv[2] if sys.argv[2:] else 0.2))
