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

from tests.support.mangling import READERS, is_read, write_samples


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
    for place, example in crashes.items():
        print(place, example)
    return int(bool(crashes))


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 10_000, Path(scratch)))
