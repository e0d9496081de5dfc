"""How the finished oscillator behaves: tuning, pushing, pulling, noise and yield."""

from collections import Counter
from typing import Any

import numpy as np

from designer.prototype.oscillator.candidate import BRISK_START, Candidate, random_build
from designer.prototype.oscillator.circuit import Running, with_supply

Found = dict[str, Any]
PULLING_RETURN_LOSS_DB = 12.0
BUILDS = 25
_TUNING_STEP, _TUNING_STEPS = 1.06, 12  # each way: from half the trimmer's value to twice it
_LONGEST_HOP = 0.06  # of the frequency: more, in one step, is another mode
_PUSH = 0.02  # of the supply
_PULLING_PHASES = 12
_OFFSETS_A_DECADE = 4


def tuning(candidate: Candidate) -> list[Running]:
    """By rising trimmer value, as far each way as the one mode starts surely and runs steadily."""
    tester, found = candidate.tester.rough, [candidate.running]
    for factor in (_TUNING_STEP, 1 / _TUNING_STEP):
        last = candidate.running
        for _ in range(_TUNING_STEPS):
            farads = last.circuit.trimmer_f * factor
            if farads < tester.task.kit.package.least_f:
                break
            moved = tester.run(last.circuit.with_trimmer(farads), last)
            if moved is None or not _holds(candidate, moved, last, _LONGEST_HOP):
                break
            if Candidate(tester, moved).growth < min(BRISK_START, candidate.growth) / 2:
                break
            found.append(last := moved)
    return sorted(found, key=lambda running: running.circuit.trimmer_f)


def _holds(candidate: Candidate, moved: Running, before: Running, longest_hop: float) -> bool:
    near = abs(moved.frequency_hz / before.frequency_hz - 1) <= longest_hop
    return near and Candidate(candidate.tester, moved).steady is not False


def start_up(candidate: Candidate) -> Found | None:
    if candidate.start_up is None or not (modes := candidate.start_up.modes):
        return None
    own = min(modes, key=lambda mode: abs(mode.frequency_hz - candidate.running.frequency_hz))
    trip = candidate.start_up.round_trip(own.frequency_hz)
    return {
        "modes_hz": [mode.frequency_hz for mode in modes],
        "gain_margin_db": float(20 * np.log10(own.loop_gain)),
        "round_trip_gain": float(trip[1]) if trip else None,
        "time_constant_s": 1 / own.growth_per_s,
        "steady": candidate.steady,
    }


def pushing_hz_per_v(candidate: Candidate) -> float | None:
    """Against the output's supply, or the only one."""
    circuit, running = candidate.circuit, candidate.running
    if running.state is None or circuit.biasing is None:
        return None
    step_v = _PUSH * max(abs(circuit.biasing.output_v), 0.5)
    low, high = (
        candidate.tester.run(with_supply(circuit, circuit.biasing.output_v + way * step_v), running)
        for way in (-1, 1)
    )
    return (high.frequency_hz - low.frequency_hz) / (2 * step_v) if low and high else None


def pulling(candidate: Candidate) -> Found:
    """With a mismatched load at every phase. A phase that stops it or brings another tone is lost."""
    tester, running = candidate.tester.rough, candidate.running
    turns = np.exp(2j * np.pi * np.arange(_PULLING_PHASES) / _PULLING_PHASES)
    tried = [
        tester.run(running.circuit, running, load) for load in 10 ** (-PULLING_RETURN_LOSS_DB / 20) * turns
    ]
    hertz = [t.frequency_hz for t in tried if t and _holds(candidate, t, running, 2 * _LONGEST_HOP)]
    return {
        "return_loss_db": PULLING_RETURN_LOSS_DB,
        "peak_to_peak_hz": float(np.ptp(hertz)) if hertz else None,
        "phases": _PULLING_PHASES,
        "phases_lost": _PULLING_PHASES - len(hertz),
    }


def phase_noise(running: Running) -> Found | None:
    if running.state is None:
        return None
    top = int(_OFFSETS_A_DECADE * np.log10(running.frequency_hz / 20))
    offsets_hz = 10 ** (np.arange(min(2 * _OFFSETS_A_DECADE, top - 12), top + 1) / _OFFSETS_A_DECADE)
    return {"offset_hz": offsets_hz.tolist(), "dbc_hz": running.state.phase_noise(offsets_hz).tolist()}


def trimmed_yield(candidate: Candidate, seed: int) -> Found | None:
    """Of builds within tolerance, each with its trimmer set anew."""
    if candidate.running.state is None:
        return None
    tester, random = candidate.tester.rough, np.random.default_rng(seed)
    failures, passed = Counter[str](), 0
    for _ in range(BUILDS):
        running = tester.trimmed(random_build(tester, candidate.circuit, random), candidate.running)
        faults = ["start_up"]
        if running is not None:
            built = Candidate(tester, running)
            faults = [verdict.line.name for verdict in built.verdicts if not verdict.met]
            faults += [row["name"] for row in built.limits if not row["met"]]
            faults += [] if built.one_mode else ["start_up"]
            faults += [] if built.steady else ["steadiness"]
        failures.update(faults)
        passed += not faults
    return {
        "pct": 100 * passed / BUILDS,
        "failures": {name: 100 * count / BUILDS for name, count in failures.items()},
        "builds": BUILDS,
        "tolerance_pct": tester.task.kit.options.tolerance,
    }
