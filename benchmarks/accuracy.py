"""A Monte Carlo of the adequate method on the simulated bench, with every instrument error at its default.

Usage: python benchmarks/accuracy.py [BENCHES [bridges|stepped|waves [shunt|line]]]

Each bench is another unit with its own fixed errors, calibrated once. It measures air lines and the built-in
driver's transistor between random tuner settings, first with no averaging and then with correction.
"stepped" has the bridges of a bench over VISA, whose detectors have no demodulator.
Every step of the envelope is solved, which is slow, so it runs the default alone.
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from designer.device.load import load_device
from designer.scenario.load import load_scenario
from instrument.analyzer.apply_setting import DEVICE
from instrument.analyzer.calibration.air_lines import LINES
from instrument.analyzer.sparameters.extraction import Singular, magnitude_and_phase_errors
from instrument.interface.bench import Connection, Side, Signal
from instrument.interface.readings import BiasRequest, Setting
from instrument.simulated.bench import SimulatedBench
from instrument.visa.drivers.demodulator import Demodulator
from tests.support.calibrated import Lab, reflection

EFFORTS = {
    "no averaging": {"phases": 3, "averages": 1},
    "default": {},
    "corrected": {"phases": 6, "averages": 8},
}
GOALS = {"no averaging": (8, 7), "corrected": (2, 1.5)}
BIAS = BiasRequest(3.0, 0.015)
COMPRESSIONS_DB = (0.0, 1.0, 2.0, 3.0)
SMALL_DBM = -25.0


class PlainGenerator:
    """It has no modulation, so it sends the envelope's peak."""

    def __init__(self, send: Callable[[Signal | None], None]) -> None:
        self._send, self.signal = send, None

    def depart(self, signal: Signal | None) -> None:
        self._send(signal and replace(signal, modulated=False))

    def restore(self) -> None:
        self.depart(self.signal)


class SteppedBench(SimulatedBench):
    """The VISA driver's demodulator on DC readings of the simulated detectors, without the sockets."""

    def __init__(self, *arguments) -> None:
        super().__init__(*arguments)
        self._plain = [
            PlainGenerator(partial(send, self, side))
            for send in (SimulatedBench.set_source, SimulatedBench.set_reference)
            for side in Side
        ]
        self._stepped = [
            Demodulator(self._plain, partial(SimulatedBench.read_detector, self, side)) for side in Side
        ]

    def set_source(self, side: Side, signal: Signal | None) -> None:
        self._set(self._plain[side], signal, self._stepped)

    def set_reference(self, side: Side, signal: Signal | None) -> None:
        generator = self._plain[2 + side]
        steady = any(one and not one.modulated for one in (generator.signal, signal))
        self._set(generator, signal, [self._stepped[side]] if steady else [])

    def set_tuner(self, side: Side, controls) -> None:
        super().set_tuner(side, controls)
        for demodulator in self._stepped:
            demodulator.forget()

    def read_detector(self, side: Side, demodulated: bool = False) -> float:
        return self._stepped[side].read() if demodulated else super().read_detector(side)

    def _set(self, generator: PlainGenerator, signal: Signal | None, stale: list[Demodulator]) -> None:
        generator.signal = signal
        generator.restore()
        for demodulator in stale:
            demodulator.forget()


class SteppedLab(Lab):
    bench_class = SteppedBench


def states(lab: Lab, random: np.random.Generator) -> Iterator[tuple[str, Connection, Setting]]:
    """Half of the tuner settings are at |Γ| = 0.8, and the rest evenly inside that."""

    def loads() -> list[complex]:
        gammas = [reflection(random), reflection(random)]
        return [0.8 * gamma / abs(gamma) if random.uniform() < 0.5 else gamma for gamma in gammas]

    for line in random.choice(len(LINES), 2, replace=False):
        yield "air lines", LINES[line].connection(random.uniform(0.03, 0.1)), lab.setting(*loads(), -5.0)
    for wanted_db in COMPRESSIONS_DB:
        while (setting := compressed(lab, *loads(), wanted_db)) is None:
            pass  # it oscillated there
        yield f"transistor, {wanted_db:g} dB" if wanted_db else "transistor, small", DEVICE, setting


def compressed(lab: Lab, source: complex, load: complex, wanted_db: float) -> Setting | None:
    rig, drive, step = lab.rig(), SMALL_DBM, 6.0
    while drive < 15:
        setting = lab.setting(source, load, drive, BIAS)
        reading = rig.read(setting, ["compression_db"])
        if reading.rejected or abs(reading.input_reflection or 0) > 1:
            return None
        excess = reading.figures["compression_db"] - wanted_db
        if not wanted_db or abs(excess) < 0.15 or step < 0.2:
            return setting
        step /= 2 if excess > 0 or step < 6 else 1
        drive += -step if excess > 0 else step
    return None


def trials(benches: int, receivers: str, fixture: str) -> dict[tuple[str, str], list[dict]]:
    device, found = load_device(load_scenario("driver")), defaultdict(list)
    efforts = {"default": {}} if receivers == "stepped" else EFFORTS
    build, receivers = (SteppedLab, "bridges") if receivers == "stepped" else (Lab, receivers)
    for seed in range(benches):
        unit = {"serial": seed, "receivers": receivers, "fixture": fixture}
        lab = build(device.model, device.bias_plan, seed=seed, **unit)
        for group, connection, setting in states(lab, np.random.default_rng(seed)):
            for averaging, options in efforts.items():
                before = lab.guard.readings
                try:
                    measured, truth = lab.measure(setting, connection=connection, **options)
                except Singular:
                    print(f"Refused as undetermined: bench {seed}, {group}, {averaging}")
                    continue
                if measured.reading.rejected:
                    continue  # a move's slip took it over the edge of oscillation
                magnitude, phase = magnitude_and_phase_errors(measured.s, truth.s)
                misses = np.abs([measured.source - truth.source, measured.load - truth.load])
                trial = {
                    "magnitude": 100 * magnitude.ravel(),
                    "phase": np.degrees(phase).ravel(),
                    "targets": misses,
                    "s held": (np.abs(measured.s - truth.s) <= measured.s_uncertainty).ravel(),
                    "targets held": misses <= [measured.source_uncertainty, measured.load_uncertainty],
                    "readings": lab.guard.readings - before,
                }
                found[averaging, group].append(trial)
                found[averaging, "all"].append(trial)
    return found


def report(found: dict[tuple[str, str], list[dict]]) -> bool:
    met = True
    print(
        "95th percentile of the worst of the four entries' own; the share of 95 % circles that hold the truth"
    )
    print(f"{'':34}trials  magnitude   phase  targets   S held (11 12 21 22)  targets held  readings")
    for averaging in EFFORTS:
        for group in sorted(
            (group for own, group in found if own == averaging), key=lambda name: name == "all"
        ):
            column = {
                key: np.array([t[key] for t in found[averaging, group]]) for key in found[averaging, group][0]
            }
            size, turn, target = (
                np.quantile(column[k], 0.95, axis=0).max() for k in ("magnitude", "phase", "targets")
            )
            held, targets_held = 100 * column["s held"].mean(axis=0), 100 * column["targets held"].mean()
            print(
                f"{averaging:14}{group:20}{len(column['phase']):6}{size:9.2f} %{turn:7.2f}°{target:9.4f}"
                f"{held.mean():7.1f} % ({' '.join(f'{each:.0f}' for each in held)}){targets_held:11.1f} %"
                f"{column['readings'].mean():10.0f}"
            )
            most_size, most_turn = GOALS.get(averaging, (np.inf, np.inf))
            met &= size <= most_size and turn <= most_turn and (averaging != "corrected" or target <= 0.01)
            if group == "all":
                met &= 90 <= held.mean() <= 99 and 90 <= targets_held <= 99
    return bool(met)


if __name__ == "__main__":
    count, kind, half = (*sys.argv[1:], *("60", "bridges", "shunt")[len(sys.argv) - 1 :])
    with threadpool_limits(1):
        passed = report(trials(int(count), kind, half))
    print("Every goal is met." if passed else "A goal is missed.")
    sys.exit(not passed)
