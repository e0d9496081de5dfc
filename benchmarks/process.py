"""Runs the `loadsmith` command in a process of its own, and says what that cost. Needs Linux."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    status: int
    wall_s: float
    cpu_s: float
    peak_mb: float


def run_loadsmith(*arguments: object) -> Cost:
    command = [sys.executable, "-m", "designer.cli.main", *map(str, arguments)]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, waited, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(waited)
    if process.returncode not in (0, 1):
        raise SystemExit(f"loadsmith {' '.join(command[3:])} ended with status {process.returncode}")
    cpu_s = usage.ru_utime + usage.ru_stime
    return Cost(process.returncode, time.perf_counter() - start, cpu_s, usage.ru_maxrss / 1024)
