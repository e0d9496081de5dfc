"""Seeded faults at random points of a design run, through the VISA drivers and the emulator. All simulated.

Usage: python benchmarks/faults.py [COUNT [FIRST SEED [DRILL ...]]]

A seed settles the drill, the fault and its moment, so one that went wrong can be run again alone.
"""

import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from random import Random

from tests.support.faults import BIPOLAR, KINDS, OSCILLATOR, SCENARIO, Drill, Verdict

ENDINGS = ("recovered", "bench fault", "bench fault, with the banner", "interrupted", "not met")
# Each with its share of the faults. A run with bridges takes three times as long as the others.
DRILLS = {
    "vna-load-pull": ("vna-load-pull", SCENARIO, 7),
    "scalar": ("scalar", SCENARIO, 6),
    "vna": ("vna", SCENARIO, 8),
    "manual": ("manual", SCENARIO, 6),
    "pna": ("pna", SCENARIO, 3),
    "npn": ("vna-load-pull", BIPOLAR, 4),
    "oscillator": ("pna", OSCILLATOR, 4),
    "keysight": ("keysight", SCENARIO, 1),
    "rohde-schwarz": ("rohde-schwarz", SCENARIO, 1),
}
TURNS = [name for name, (_, _, share) in DRILLS.items() for _ in range(share)]
CALIBRATING = 0.05  # of the runs, but for those with bridges, whose calibration takes as long as ten


def main(count: int = 1000, first: int = 0, names: Sequence[str] = tuple(DRILLS)) -> int:
    verdicts = []
    with tempfile.TemporaryDirectory() as folder:

        @cache
        def drill(name: str) -> Drill:
            return Drill(Path(folder) / name, DRILLS[name][0], scenario=DRILLS[name][1])

        for seed in range(first, first + count):
            if (name := TURNS[seed % len(TURNS)]) not in names:
                continue
            chance, kinds = Random(f"trial {seed}"), drill(name).kinds
            lasting, calibrating = (
                chance.random() < 0.5,
                chance.random() < CALIBRATING * (DRILLS[name][2] > 1),
            )
            fault = chance.choice(kinds)
            try:
                one = drill(name).trial(seed, fault, lasting, calibrating)
            except Exception:
                one = Verdict(seed, drill(name).name, fault, lasting, "", wrongs=[traceback.format_exc()])
            verdicts.append(one)
            what = f"{'lasting ' * one.lasting}{one.fault} ({one.lineup}, {one.place})"
            print(
                f"{seed:4d} {what}: {one.ending}. {one.said}", *one.wrongs, sep="\n  WRONG: ", file=sys.stderr
            )
    report(verdicts)
    return 1 if any(one.wrongs for one in verdicts) else 0


def report(verdicts: Sequence[Verdict]) -> None:
    endings = Counter((one.fault, one.ending) for one in verdicts)
    print("| Fault |", " | ".join(ENDINGS), "|")
    for fault in KINDS:
        print(f"| {fault} |", " | ".join(str(endings[fault, ending]) for ending in ENDINGS), "|")
    print(*(f"{name}: {count}" for name, count in Counter(one.lineup for one in verdicts).items()), sep="; ")
    print(f"{len(verdicts)} faults; {sum(one.readings for one in verdicts)} stored measurements compared.")
    print(f"After a gate trip the drain was off within {max(one.unbiased_for for one in verdicts)} messages.")
    print(f"No device was taken past {max(one.stress for one in verdicts):.0%} of a limit.")
    failed = [one.seed for one in verdicts if one.wrongs]
    print(f"Runs that did anything wrong: {len(failed)}", *failed)
    print(f"{time.process_time() / 60:.1f} minutes of CPU.")


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), *filter(None, [sys.argv[3:]])))
