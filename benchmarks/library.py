"""CPU time and memory to load one part, from a library and from one ten times its size.

Usage: python benchmarks/library.py [LIBRARY PART]. The default is Infineon's, in ../shared/data/models.
"""

import re
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from statistics import median

from designer.engine.spice.library import list_parts, read_part


def cpu_seconds(path: Path, part: str, repeats: int) -> float:
    start = time.process_time()
    for _ in range(repeats):
        read_part(path, part)
    return (time.process_time() - start) / repeats


def main(library: Path, part: str, folder: Path) -> None:
    text, large = library.read_bytes(), folder / "large.lib"
    # The part that is wanted comes last, behind renamed copies of everything.
    copies = [re.sub(rb"(?im)^(\s*\.subckt\s+)", rb"\1C%d_" % n, text) for n in range(9)]
    large.write_bytes(b"\n".join([*copies, text]))
    assert read_part(large, part) == read_part(library, part)
    # In turn and for equally long, so that the machine's other work weighs on both alike.
    rounds = [(cpu_seconds(library, part, 10), cpu_seconds(large, part, 1)) for _ in range(15)]
    for path, seconds in zip((library, large), zip(*rounds, strict=True), strict=True):
        tracemalloc.start()
        read_part(path, part)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{len(list_parts(path)):4} parts: {1e3 * median(seconds):6.1f} ms, {peak:.0f} MB at the peak")
    print(f"Ten times the library takes {median(slow / quick for quick, slow in rounds):.1f} times as long.")


if __name__ == "__main__":
    default = Path(__file__).resolve().parents[2] / "shared/data/models/infineon_rf_v2.1.lib"
    file, name = sys.argv[1:] or (default, "BFP420")
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(file), name, Path(scratch))
