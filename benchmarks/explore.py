"""Time and memory of simulated load-pulls, each as a whole `loadsmith explore` command."""

import tempfile
from pathlib import Path

from process import run_loadsmith

CASES = (
    ("400 points, ideal", "--points 400 --ideal"),
    ("4000 points, ideal", "--points 4000 --ideal"),
    ("4000 points, ideal, 2 workers", "--points 4000 --ideal --workers 2"),
    ("400 points, simulated bench", "--points 400"),
    ("4000 points, simulated bench", "--points 4000"),
    ("4000 points, simulated bench, 2 workers", "--points 4000 --workers 2"),
)

if __name__ == "__main__":
    print(f"{'Load-pull of the built-in driver':42}{'wall s':>8}{'CPU s':>8}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as scratch:
        for number, (label, flags) in enumerate(CASES):
            cost = run_loadsmith("explore", "driver", *flags.split(), "--out", Path(scratch, str(number)))
            print(f"{label:42}{cost.wall_s:8.1f}{cost.cpu_s:8.1f}{cost.peak_mb:9.0f}", flush=True)
