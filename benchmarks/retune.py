"""Boards that strays put out of spec in ngspice, and how many one retune brings back. Needs ngspice.

Usage: python benchmarks/retune.py [--boards N] [--seed N] [--runs FOLDER] [DESIGN...]
A board that is not brought back gets a long search that knows its true strays, to tell whether any could be.
"""

import argparse
import itertools
import re
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import designer
from designer.jobs.retune.boards import DRIVE, Changed
from designer.jobs.retune.changes import MOST_CHANGES, SPAN, Search, choices, wider_search
from designer.jobs.retune.job import change_rows, design_drive_dbm, opened
from designer.jobs.retune.spares import with_spares
from designer.jobs.retune.strays import Boards, is_stray, with_strays

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.support import built_boards as boards

BAND = {
    "spec.frequency": {"from": "1.7 GHz", "to": "2 GHz", "points": 3},
    "spec.gain": {"min": "16 dB", "max": "18 dB"},
    "spec.output_power.min": "10 dBm",
    "spec.efficiency": None,
    "spec.noise_figure.max": "3.2 dB",
    "spec.output_return_loss.min": "10 dB",
}
DESIGNS: dict[str, tuple[str, Any]] = {
    "plain": ("lna", boards.SMALL_SIGNAL),
    "degenerated": ("gps-lna", {}),
    "feedback": ("wideband", {}),
    "driver": ("driver", {}),
    "band": ("driver", BAND),
}
WIDE_BEAM, RANDOM_SETS = 12, 200


def true_board(folder: Path, board: Any) -> Changed:
    """With the very strays and errors that ngspice was given."""
    problem, designed, prototype = opened(folder)
    circuit = with_strays(with_spares(designed, problem.library), problem.library)
    strays = dict(re.findall(r"(?m)^(Cstray_\S+|Ltrack_\S+|Lstray) \S+ \S+ (\S+)$", board.design))
    values, new = circuit.values.copy(), np.ones(len(circuit.values))
    for part in circuit.passives:
        column, (what, _, of) = circuit.columns[part.key], part.name.partition(" of ")
        if is_stray(part):
            key = {"Track": f"Ltrack_{of}", "Grounding": "Lstray"}.get(what, "")
            key = f"Cstray_{part.nets[0]}" if part.name.startswith("Pads") else key
            values[column] = float(strays.get(key, part.value * (1e3 if part.kind == "resistor" else 1e-3)))
        elif part.kind in ("inductor", "capacitor", "resistor"):
            values[column] *= board.factors.get(part.name, 1.0)
            new[column] = board.series[{"inductor": "L", "capacitor": "C"}.get(part.kind, "R")]
    known = Boards(np.tile(values, (8, 1)), np.tile(new, (8, 1)), np.zeros(8), 0.0)
    return Changed(problem, circuit, known, design_drive_dbm(problem, prototype), {})


def can_come_back(run: Any, board: Any) -> bool:
    """Whether a long search on the true board finds changes that ngspice passes, with parts of no tolerance."""
    with np.errstate(all="ignore"):
        now, random = true_board(run.folder, board), np.random.default_rng(0)
        parts, others = choices(now, [])
        columns, drive = [n for n in parts | others if n != DRIVE], [DRIVE] * (DRIVE in others)
        sets = ([*drive, *random.choice(columns, MOST_CHANGES, False).tolist()] for _ in range(RANDOM_SETS))
        starts = [{n: random.uniform(0, SPAN) for n in each} for each in sets]
        best = Search(now, parts | others, WIDE_BEAM).best(MOST_CHANGES, starts)
        if not best.verdict.met and now.oscillating.any():
            best = wider_search(now, parts | others, MOST_CHANGES, WIDE_BEAM)
    changes, drive_db = change_rows(now.circuit, best.changes), 10 * np.log10(best.changes.get(DRIVE, 1.0))
    left = boards.failed_lines(board.changed(changes, tolerance=0).netlist, run, drive_db)
    print(f"    long search: {[each['name'] for each in changes]} leave {left}", flush=True)
    return not left


def retuned(name: str, folder: Path, count: int, first_seed: int, tally: Counter[str]) -> float:
    """The longest retune, in seconds of CPU."""
    if not (folder / name).exists():
        designer.design(designer.load_scenario(*DESIGNS[name][:1], DESIGNS[name][1]), out=folder / name)
    run, longest = designer.open_run(folder / name), 0.0
    built = ((seed, boards.built(run, seed)) for seed in range(first_seed, first_seed + 50 * count))
    failing = ((*each, missed) for each in built if (missed := boards.failed_lines(each[1].netlist, run)))
    for seed, board, missed in itertools.islice(failing, count):
        file, start = boards.measured(board.netlist, run, folder / f"{name}-{seed}.s2p"), time.process_time()
        result = designer.retune(folder / name, file, out=folder / f"{name}-{seed}")
        longest, changes = max(longest, time.process_time() - start), result["changes"]
        left, as_marked = (
            boards.failed_lines(each.netlist, run, result.get("drive_change_db", 0.0))
            for each in (board.changed(changes, seed), board.changed(changes, seed, 0, same_series=False))
        )
        said = f"{[each['name'] for each in changes]}, chance {result['chance_pct']}"
        print(f"{name} {seed}: missed {missed}; {said}; leaves {left}; as marked {as_marked}", flush=True)
        outcome = "back in spec" if not left else "missed" if can_come_back(run, board) else "beyond reach"
        tally.update(["boards", outcome, *["back in spec, with parts as marked"] * (not as_marked)])
        tally.update(["said to be met", *["wrongly"] * bool(left)] if result.met else [])
        tally.update(["wrongly, with parts as marked"] * (result.met and bool(as_marked)))
    return longest


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--boards", type=int, default=4, help="of each design")
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--runs", type=Path, help="keeps the designs and the boards' files")
    args, found = parser.parse_args(), Counter[str]()
    with tempfile.TemporaryDirectory() as scratch:
        times = [retuned(x, args.runs or Path(scratch), args.boards, args.seed, found) for x in args.designs]
    print(dict(found), f"The longest retune took {max(times):.0f} s of CPU.")
