"""Seeded faults at random points of a design run, through pyvisa-py and the emulator. All simulated.

Usage: python benchmarks/faults.py [COUNT [FIRST SEED [LINEUP ...]]]
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from random import Random

from instrument.emulator.lineup import LINEUPS
from tests.support.faults import KINDS, OSCILLATOR, Drill

ENDINGS = ("recovered", "bench fault", "bench fault, with the banner", "interrupted", "not met")


def main(count: int = 1050, first: int = 0, lineups: Sequence[str] = tuple(LINEUPS)) -> int:
    verdicts = []
    with tempfile.TemporaryDirectory() as folder:
        drills = [Drill(Path(folder) / name, name) for name in lineups]
        drills += [Drill(Path(folder) / "oscillator", "pna", scenario=OSCILLATOR)] if "pna" in lineups else []
        for seed in range(first, first + count):
            chance = Random(f"trial {seed}")
            fault = (drill := drills[seed % len(drills)]).kinds[seed // len(drills) % len(drill.kinds)]
            one = drill.trial(seed, fault, lasting=chance.random() < 0.5, calibrating=chance.random() < 0.1)
            verdicts.append(one)
            what = f"{'lasting ' * one.lasting}{one.fault} ({one.lineup}, {one.place})"
            print(
                f"{seed:4d} {what}: {one.ending}. {one.said}", *one.wrongs, sep="\n  WRONG: ", file=sys.stderr
            )
    endings = Counter((one.fault, one.ending) for one in verdicts)
    print("| Fault |", " | ".join(ENDINGS), "|")
    for fault in KINDS:
        print(f"| {fault} |", " | ".join(str(endings[fault, ending]) for ending in ENDINGS), "|")
    failed = [one.seed for one in verdicts if one.wrongs]
    print(f"{len(verdicts)} faults; {sum(one.readings for one in verdicts)} stored measurements compared.")
    print(f"After a gate trip the drain was off within {max(one.unbiased_for for one in verdicts)} messages.")
    print(f"Runs that did anything wrong: {len(failed)}", *failed)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), *filter(None, [sys.argv[3:]])))
