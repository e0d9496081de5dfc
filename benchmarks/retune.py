"""Boards that strays put out of spec in ngspice, and how many one retune brings back. Needs ngspice.

Usage: python benchmarks/retune.py [--boards N] [--seed N] [--runs FOLDER] [--faults] [DESIGN...]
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
from designer.jobs.retune.faults import diagnosed
from designer.jobs.retune.job import change_rows, design_drive_dbm, opened
from designer.jobs.retune.measurement import read_board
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


def designed(name: str, folder: Path) -> Any:
    if not (folder / name).exists():
        designer.design(designer.load_scenario(DESIGNS[name][0], DESIGNS[name][1]), out=folder / name)
    return designer.open_run(folder / name)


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
    """Whether a long search on the true board finds changes that ngspice passes, with exact parts."""
    with np.errstate(all="ignore"):
        now, random = true_board(run.folder, board), np.random.default_rng(0)
        parts, others = choices(now, [])
        columns, drive = [n for n in parts | others if n != DRIVE], [DRIVE] * (DRIVE in others)
        sets = ([*drive, *random.choice(columns, MOST_CHANGES, False).tolist()] for _ in range(RANDOM_SETS))
        starts = [{n: random.uniform(0, SPAN) for n in each} for each in sets]
        best = Search(now, parts | others, WIDE_BEAM).best(MOST_CHANGES, starts)
        if not best.verdict.met and now.oscillating.any():
            damped = wider_search(now, parts | others, MOST_CHANGES, WIDE_BEAM)
            best = max(best, damped, key=lambda each: (each.verdict.met, each.least.mean()))
    changes, drive_db = change_rows(now.circuit, best.changes), 10 * np.log10(best.changes.get(DRIVE, 1.0))
    left = boards.failed_lines(board.changed(changes, tolerance=0).netlist, run, drive_db)
    print(f"    long search: {[each['name'] for each in changes]} leave {left}", flush=True)
    return not left


def retuned(name: str, folder: Path, count: int, first_seed: int, tally: Counter[str]) -> float:
    """The longest retune, in seconds of CPU."""
    run, longest = designed(name, folder), 0.0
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
        said += "" if result.get("unconditional") else ", conditionally stable"
        print(f"{name} {seed}: missed {missed}; {said}; leaves {left}; as marked {as_marked}", flush=True)
        outcome = "back in spec" if not left else "missed" if can_come_back(run, board) else "beyond reach"
        tally.update(["boards", outcome, *["back in spec, with parts as marked"] * (not as_marked)])
        tally.update(["said to be met", *["wrongly"] * bool(left)] if result.met else [])
        tally.update(["wrongly, with parts as marked"] * (result.met and bool(as_marked)))
    return longest


def faults(name: str, folder: Path, seed: int, tally: Counter[str]) -> None:
    """On a board with strays, one fault at a time. Every other file has only S11 and S21."""
    run = designed(name, folder)
    board, cases = boards.built(run, seed).netlist, list[tuple[str, str | None, str]]()
    for part in run.prototype["parts"]:
        if (
            part["kind"] in ("inductor", "capacitor")
            and "matching" in part["role"]
            and part["value"] < (2e-8 if part["kind"] == "inductor" else 1e-11)
        ):
            cases.append(
                (
                    "wrong_part",
                    part["name"],
                    boards.scaled(board, part["name"], 0.1 if len(cases) % 2 else 10),
                )
            )
            if part["kind"] == "capacitor":
                cases.append(("missing_part", part["name"], boards.scaled(board, part["name"], 1e-5)))
    cases += [("no_bias", None, boards.with_value(board, "Vsupply", lambda _: 0))]
    cases += [("wrong_bias", None, boards.with_value(board, "Vsupply", lambda volts: 0.6 * volts))]
    cases += [("swapped_ports", None, board), ("", None, board)]
    problem, circuit, _ = opened(run.folder)
    for number, (kind, part, netlist) in enumerate(cases):
        swapped = kind == "swapped_ports"
        order, read = slice(None, None, -1 if swapped else 1), np.array([1, not (swapped or number % 2)])
        file = boards.measured(netlist, run, folder / "fault.s2p", lambda s: s[:, order, order] * read)  # noqa: B023
        with np.errstate(all="ignore"):
            hertz, s, _ = read_board(file, problem, 50.0)
            found = diagnosed(problem, with_strays(circuit, problem.library), hertz, s).faults
        right = (
            [each["name"] for each in found] == [part]
            if part
            else [x["kind"] for x in found] == [kind] * bool(kind)
        )
        print(
            name,
            kind or "no fault",
            part or "",
            "" if read[1] else "(S11, S21)",
            right or [x["text"] for x in found],
            flush=True,
        )
        tally.update([kind or "no fault", *[f"{kind or 'no fault'}, recognised"] * right])


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--boards", type=int, default=4, help="of each design")
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--runs", type=Path, help="keeps the designs and the boards' files")
    parser.add_argument("--faults", action="store_true", help="try faults of assembly instead")
    args, found = parser.parse_args(), Counter[str]()
    with tempfile.TemporaryDirectory() as scratch:
        for design in args.designs:
            if args.faults:
                faults(design, args.runs or Path(scratch), args.seed, found)
            else:
                seconds = retuned(design, args.runs or Path(scratch), args.boards, args.seed, found)
                print(f"The longest retune took {seconds:.0f} s of CPU.")
    print(dict(found))
