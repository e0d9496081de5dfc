"""CPU time and memory to load one part, from a library and from one ten times its size.

Usage: python benchmarks/library.py [LIBRARY PART]. The default is Infineon's, in ../shared/data/models.
"""

import re
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from instrument.circuit.spice.library import list_parts, read_part


def cpu_seconds(path: Path, part: str) -> float:
    start = time.process_time()
    read_part(path, part)
    return time.process_time() - start


def main(library: Path, part: str, folder: Path) -> None:
    text, clean, first = library.read_bytes(), read_part(library, part), None
    for times in (1, 10):
        # The part that is wanted comes last, behind renamed copies of everything.
        copies = [re.sub(rb"(?im)^(\s*\.subckt\s+)", rb"\1C%d_" % n, text) for n in range(times - 1)]
        path = folder / f"{times}.lib"
        path.write_bytes(b"\n".join([*copies, text]))
        seconds = min(cpu_seconds(path, part) for _ in range(7))
        first = first or seconds
        tracemalloc.start()
        assert read_part(path, part) == clean
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        size = f"{len(list_parts(path)):5} parts, {path.stat().st_size / 1e6:5.2f} MB"
        print(
            f"{size}: {1e3 * seconds:7.1f} ms, {seconds / first:5.1f} times; {megabytes:.0f} MB at the peak"
        )


if __name__ == "__main__":
    default = Path(__file__).resolve().parents[2] / "shared/data/models/infineon_rf_v2.1.lib"
    file, name = sys.argv[1:] or (default, "BFP420")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(file), name, Path(scratch))
