"""A design through the emulator, held against the direct run and against the simulator's truth."""

from dataclasses import dataclass

import numpy as np

from designer.jobs.bench import emulator_for
from designer.jobs.design import design
from designer.jobs.session import open_session
from designer.runs.journal import read_entries
from instrument.interface.bench import Side, Standard
from instrument.interface.readings import Method, SMeasurement


@dataclass
class Emulated:
    result: dict
    measured: SMeasurement
    truth: np.ndarray  # S11, S12, S21, S22, source and load, while the probe was on
    heard: dict  # messages, by instrument


def values(measured):
    return np.array([*measured.s.ravel(), measured.source, measured.load])


def radii(measured):
    return np.array([*measured.s_uncertainty.ravel(), measured.source_uncertainty, measured.load_uncertainty])


def design_emulated(scenario, folder, mix, seed=0, prepare=lambda emulator, path: None, **options):
    """`prepare` may change the emulator and its bench file before the run."""
    path = folder / "lab.toml"
    with emulator_for(scenario, path, mix, seed) as emulator:
        prepare(emulator, path)
        seen = _watch_probes(emulator, scenario.kind == "oscillator")
        result = design(scenario, bench=path, out=folder / "run", seed=seed, **options)
    entries = read_entries(result.folder / "journal.jsonl")
    measured = [entry.measurement for entry in entries if entry.stage == "adequate"][-1]
    truth = seen[min(seen, key=lambda offset_hz: abs(offset_hz - (measured.probe_offset_hz or 0)))]
    return Emulated(result, measured, truth, emulator.heard)


def measure_directly(scenario, setting, seed=0):
    with open_session(scenario, seed=seed) as session:
        return session.rig.measure_all([setting], Method.ADEQUATE)[0]


def _watch_probes(emulator, oscillator):
    """The truth in the last state that was probed, by the probe's distance from an oscillation."""
    lab, settled, state, seen = emulator.lab, emulator.lab.settled, [], {}

    def watched():
        bench = settled()
        drive, probe = (source.on for source in lab.sources)
        if bench.connection.standard is Standard.DEVICE and probe and (drive or oscillator):
            truth = bench.truth
            if state != (now := [truth.reflection(side) for side in Side]):
                state[:] = now
                seen.clear()
            own_hz = truth.oscillation_hz()
            offset_hz = round(abs(lab.sources[Side.OUTPUT].hertz - own_hz), -3) if own_hz else 0.0
            if offset_hz not in seen and bool(own_hz) == oscillator:
                s = truth.s(offset_hz)
                seen[offset_hz] = np.array([*s.ravel(), *(truth.reflection(side, own_hz) for side in Side)])
        return bench

    lab.settled = watched
    return seen
