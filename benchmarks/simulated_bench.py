"""What the simulated bench costs in CPU time, with the built-in driver scenario's transistor in it."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from designer.device.load import load_device
from designer.engine.stage import Stage
from designer.jobs.bench_selection import simulated_bench
from designer.scenario.load import load_scenario
from instrument.interface.bench import Side, Signal


def report(name: str, repeats: int, step: Callable[[int], object]) -> None:
    start = time.process_time()
    for count in range(repeats):
        step(count)
    print(f"{name:<55}{1e3 * (time.process_time() - start) / repeats:8.3f} ms")


def main() -> None:
    scenario = load_scenario("driver")
    device, search = load_device(scenario), scenario.search
    assert isinstance(device.model, Stage) and search.drive_dbm
    assert search.quiescent_current_a and search.output_voltage_v
    point = device.model.bias_for_current(
        search.quiescent_current_a.middle, search.output_voltage_v.middle, scenario.device.input_feed_ohm
    )
    bench, chance = simulated_bench(scenario, device, seed=0), np.random.default_rng(0)
    for side in Side:
        bench.set_supply(side, point.supply_v[side])
        bench.switch_supply(side, True)

    def step_bias(count: int) -> None:
        bench.set_supply(Side.INPUT, point.supply_v[Side.INPUT] - 1e-5 * count)
        bench.read_supply(Side.OUTPUT)

    def step_reference(count: int) -> None:
        bench.set_reference(Side.OUTPUT, Signal(-10.0, 45.0 * count))
        bench.read_detector(Side.OUTPUT)

    def step_probe(count: int) -> None:
        bench.set_source(Side.OUTPUT, Signal(-10.0, 90.0 * count, modulated=True))
        bench.read_detector(Side.OUTPUT, demodulated=True)

    def move_tuners(count: int) -> None:
        for side in Side:
            bench.set_tuner(side, tuple(chance.uniform(0, 4, 3)))
        bench.read_power()

    report("A bias step and a supply reading", 300, step_bias)
    bench.set_source(Side.INPUT, Signal(search.drive_dbm.middle))
    report("Under drive, a tuner move and a power reading", 300, move_tuners)
    report("Under drive, a reference step and a detector reading", 20_000, step_reference)
    report("Under drive, a probe step and a demodulated reading", 300, step_probe)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
