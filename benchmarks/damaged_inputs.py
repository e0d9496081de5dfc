"""Feeds each reader seeded, damaged input, and counts what is read, refused, or ends in a traceback.

Usage: python benchmarks/damaged_inputs.py [CASES FOR EACH READER]
"""

import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

from threadpoolctl import threadpool_limits

from instrument.errors import InputError
from instrument.rf.touchstone import read_touchstone
from instrument.rf.touchstone_text import MAX_ROWS
from tests.support.mangling import READERS, is_read, write_samples


def time_longest_touchstone(path: Path) -> None:
    row = " 0.857150128 -12.917543 19.2935959 171.321005 0.00664409269 82.1836358 0.898176326 -6.16313356\n"
    for rows in (MAX_ROWS, MAX_ROWS + 1):
        path.write_text("# kHz S MA R 50\n" + "".join(f"{n + 1}{row}" for n in range(rows)))
        start, outcome = time.process_time(), "read"
        try:
            read_touchstone(path)
        except InputError:
            outcome = "refused"
        print(f"{rows} Touchstone rows: {outcome} in {time.process_time() - start:.1f} s")


def main(cases: int, folder: Path) -> int:
    write_samples(folder)
    crashes = {}
    print(f"{'':12}{'read':>8}{'refused':>9}{'crashed':>9}{'slowest':>12}")
    for reader in READERS:
        counts, slowest = Counter(), 0.0
        for seed in range(cases):
            start = time.process_time()
            try:
                counts[is_read(reader, folder, seed)] += 1
            except Exception as error:
                counts[None] += 1
                place = traceback.extract_tb(error.__traceback__)[-1]
                crashes.setdefault(
                    f"{place.filename}:{place.lineno}", f"{reader}, seed {seed}: {error!r:.200}"
                )
            slowest = max(slowest, time.process_time() - start)
        print(f"{reader:12}{counts[True]:8}{counts[False]:9}{counts[None]:9}{1e3 * slowest:9.0f} ms")
    time_longest_touchstone(folder / "long.s2p")
    for place, example in crashes.items():
        print(place, example)
    return int(bool(crashes))


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 10_000, Path(scratch)))
