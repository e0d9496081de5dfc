"""Runs ngspice as an outside judge. It imports nothing of loadsmith."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np


def run(netlist, timeout=300):
    """Run a whole deck (title to `.end`) and return its plots: {plot name: {vector name: array}}."""
    with tempfile.TemporaryDirectory() as folder:
        deck, raw = Path(folder, "deck.cir"), Path(folder, "deck.raw")
        deck.write_text(netlist, encoding="utf-8")
        # Its worker threads spin, which is slow wherever cores are shared.
        Path(folder, ".spiceinit").write_text("set num_threads=1\n")
        command = ["ngspice", "-b", "-r", raw.name, deck.name]
        done = subprocess.run(command, cwd=folder, capture_output=True, timeout=timeout)
        if done.returncode or not raw.exists():
            raise RuntimeError("ngspice failed:\n" + (done.stdout + done.stderr).decode("latin-1")[-2000:])
        return read_plots(raw.read_bytes())


def read_plots(data):
    plots = {}
    while b"Binary:\n" in data:
        head, data = data.split(b"Binary:\n", 1)
        top, variables = head.decode("latin-1").split("\nVariables:\n")
        fields = dict(line.split(":", 1) for line in top.splitlines() if ":" in line)
        names = [line.split()[1].lower() for line in variables.strip().splitlines()]
        kind = complex if "complex" in fields["Flags"] else float
        table = np.frombuffer(data, kind, int(fields["No. Points"]) * len(names))
        data = data[table.nbytes :]
        plots[fields["Plotname"].strip()] = dict(zip(names, table.reshape(-1, len(names)).T, strict=True))
    return plots
