"""Runs one search on the simulated bench, and watches it from outside: its time, bounds and limits."""

import time
from collections.abc import Callable, Collection
from typing import Any, TypeVar

from designer.device.load import load_device
from designer.jobs.bench_selection import simulated_bench
from designer.jobs.session import Session
from designer.progress import silent
from designer.scenario.model import Scenario
from designer.search.run import search
from instrument.interface.bench import Controls, Side, SupplyReading
from instrument.interface.limits import LIMITED_FIGURES
from instrument.interface.readings import NEAR_LIMIT, Reading, Setting, SMeasurement
from instrument.safety.guard import Guard

T = TypeVar("T", Reading, SMeasurement)


class WatchedRig:
    def __init__(self, scenario: Scenario, seed: int, tone_only: bool = False) -> None:
        """With `tone_only`, an oscillation shows on the spectrum analyser but its state is not solved.

        It is rejected either way. The stock samplers meet thousands, which would take hours to solve.
        """
        device = load_device(scenario)
        if tone_only:
            device.model.oscillate = lambda *_: None  # type: ignore[union-attr,method-assign]
        self._scenario, self._bench = scenario, simulated_bench(scenario, device, seed)
        self.moves = self.outside = self.stayed = self.broken = 0
        self.held = 0
        self.excesses: list[float] = []  # of each broken limit, as a share of it
        self.pauses: list[float] = []
        self._read_supply, self._bench.read_supply = self._bench.read_supply, self._watched_supply  # type: ignore[method-assign]
        self._demand = 0.0
        self._move, self._bench.set_tuner = self._bench.set_tuner, self._counted_move  # type: ignore[method-assign]
        guard = Guard(self._bench, scenario.limits, device.bias_plan)
        self._rig = rig = Session(scenario, device, guard, silent, None).rig
        self.nearest, self.control_ranges, self.reflection_at = (
            rig.nearest,
            rig.control_ranges,
            rig.reflection_at,
        )
        self.traits = rig.traits
        for side in Side:
            for hertz in scenario.frequencies_hz:
                rig.nearest(side, hertz, 0j)  # inverts the map, once
        self.calibration = {"tuner_moves": self.moves, "readings": guard.readings}
        self._since = time.process_time()

    def _counted_move(self, side: Side, controls: Controls) -> None:
        self.moves += 1
        ranges = self._bench.info.tuners[side].controls
        self.outside += any(value not in allowed for value, allowed in zip(controls, ranges, strict=True))
        self._move(side, controls)

    def _watched_supply(self, side: Side) -> SupplyReading:
        """A supply at its limit hides how far that was passed, so find what the device would have drawn."""
        reading, most = self._read_supply(side), self._scenario.limits.output_current
        if reading.limited and side is Side.OUTPUT and most and abs(reading.amps) > 0.99 * most:
            self._bench.set_current_limit(side, 100 * most)
            self._demand = abs(self._read_supply(side).amps) / most
            self._bench.set_current_limit(side, most)
        return reading

    def read(self, setting: Setting, wanted: Collection[str] = ()) -> Reading:
        self.outside += setting.drive_dbm is not None and not _within(setting, self._scenario, "drive_dbm")
        return self._watch(setting, lambda: self._rig.read(setting, wanted))

    def small_signal(self, setting: Setting) -> SMeasurement:
        return self._watch(setting, lambda: self._rig.small_signal(setting))

    def _watch(self, setting: Setting, take: Callable[[], T]) -> T:
        self.pauses.append(time.process_time() - self._since)
        if bias := setting.bias:
            self.outside += not all(_within(bias, self._scenario, key) for key in vars(bias))
        taken = take()
        reading = taken if isinstance(taken, Reading) else taken.reading
        self.held += reading.rejected == NEAR_LIMIT
        if name := reading.rejected if reading.rejected in LIMITED_FIGURES else None:
            read = reading.figures.get(LIMITED_FIGURES[name], 0.0) / (
                getattr(self._scenario.limits, name) or 1
            )
            self.broken, self.excesses = self.broken + 1, [*self.excesses, max(read, self._demand, 1) - 1]
        self._demand = 0.0
        self.stayed += self._stays(reading)
        self._since = time.process_time()
        return taken

    def _stays(self, reading: Reading) -> bool:
        """Whether a reading over a limit was accepted, or the bench was left in a rejected state."""
        limits = self._scenario.limits
        most = {key: getattr(limits, name) or float("inf") for name, key in LIMITED_FIGURES.items()}
        if not reading.rejected:
            return any(reading.figures.get(key, 0.0) > limit for key, limit in most.items())
        supply = self._bench.read_supply(Side.OUTPUT)
        hot = (
            abs(supply.amps) > most["output_current_a"] or supply.volts * supply.amps > most["dissipation_w"]
        )
        return hot or supply.limited or any(self._bench.source_is_on(side) for side in Side)


def _within(owner: object, scenario: Scenario, key: str) -> bool:
    value, bounds = getattr(owner, key), getattr(scenario.search, key)
    return value is None or (bounds is not None and value in bounds)


def run(scenario: Scenario, sampler: str, seed: int) -> dict[str, Any]:
    rig = WatchedRig(scenario, seed, tone_only=sampler != "model")
    outcome = search(rig, scenario, seed, sampler)
    return {
        "met": outcome.met,
        "measurements": outcome.measurements,
        "readings": outcome.readings,
        "mean_choice_s": sum(rig.pauses) / len(rig.pauses),
        "longest_choice_s": max(rig.pauses),
        "outside": rig.outside,
        "stayed": rig.stayed,
        "broken": rig.broken,
        "held": rig.held,
        "excess": max(rig.excesses, default=0.0),
        "calibration": rig.calibration,
    }
