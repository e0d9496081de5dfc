"""Which bench serves a scenario, and whether it can. Nothing here powers anything."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

from designer.device.load import Device
from designer.device.mounts import mount
from designer.engine.solvers.dc import OperatingPoint
from designer.engine.stage import Stage
from designer.scenario.model import Scenario
from instrument.common.arrays import Complexes, Reals
from instrument.common.quantities import format_quantity
from instrument.common.units import dbm
from instrument.errors import BenchFault, InputError, SolveError
from instrument.interface.bench import Bench, BenchInfo, Meter, Operator, Side
from instrument.interface.limits import Range
from instrument.interface.simulation_options import SimulationOptions
from instrument.simulated.bench import SimulatedBench
from instrument.simulated.fixtures import fixture_half
from instrument.simulated.mount import Mount

_FIXTURES = ("shunt", "choked")  # for an oscillator; the first leaves the tuners most reach
_FIXTURE_KEYS = {"fixture", "input_fixture", "output_fixture"}


def no_operator(instruction: str) -> None:
    raise BenchFault(f"The bench needs an operator, and this job has none. The step is: {instruction}")


def check_bench_file(scenario: Scenario, device: Device, path: Path | None) -> Path | None:
    """Refuse a bench that cannot serve, without opening it. Returns the calibration that its file names."""
    if path is None:
        if device.model is None:
            cause = "The simulated bench needs a device file. Give one, or a real bench with --bench."
            raise InputError(cause, scenario.path, "device.file")
        return None
    from instrument.visa.config.bench_file import read_bench_file

    lab = read_bench_file(path)
    needed = {meter: line.name for line in scenario.spec for meter in line.figure.meters}
    if device.bias_plan is not None:
        needed[Meter.SUPPLIES] = "the device's bias"
    if not {Meter.BRIDGES, Meter.WAVE_RECEIVERS} & set(lab.meters):
        raise InputError("This bench has neither bridges nor wave receivers, so it cannot measure S.", path)
    for meter, purpose in needed.items():
        if meter not in lab.meters:
            raise InputError(f"This bench has no {meter}, which the scenario needs for {purpose}.", path)
    if device.bias_plan is not None:
        if scenario.limits.output_current is None:
            cause = "A real bench needs it, to set the supply's current limit."
            raise InputError(cause, scenario.path, "limits.output_current")
        search = scenario.search
        spans = (search.input_voltage_v, search.output_voltage_v)
        for side, span, reach in zip(Side, spans, lab.supply_ranges(), strict=True):
            wanted = [span.min, span.max] if span else []
            if side is Side.INPUT:
                plan = device.bias_plan
                wanted += [plan.off_voltage, plan.off_voltage + 0.1 * plan.direction]
            for volts in wanted:
                if reach is not None and volts not in reach:
                    cause = f"It gives {reach.min:g} to {reach.max:g} V, and this device needs {volts:g} V."
                    raise InputError(
                        f"{cause} Check its channel and sign.", path, f"{side.name.lower()}.supply"
                    )
    return lab.calibration


def check_frequencies(frequencies_hz: Sequence[float], reach: Range, path: Path | None) -> None:
    for hertz in frequencies_hz:
        if hertz not in reach:
            low, high, wanted = (format_quantity(value, "Hz") for value in (reach.min, reach.max, hertz))
            raise InputError(f"This bench works from {low} to {high}, not at {wanted}.", path)


def check_reach(scenario: Scenario, info: BenchInfo, path: Path | None) -> None:
    check_frequencies(scenario.frequencies_hz, info.frequency_hz, path)
    drive = scenario.search.drive_dbm
    if drive is not None and drive.min > info.source_dbm.max:
        cause = f"The bench's source gives {info.source_dbm.max:g} dBm at most."
        raise InputError(cause, scenario.path, "search.drive")


def open_bench(scenario: Scenario, device: Device, path: Path | None, seed: int, operator: Operator) -> Bench:
    if path is None:
        return simulated_bench(scenario, device, seed)
    from instrument.visa import bench
    from instrument.visa.config import bench_file

    return bench.open_bench(bench_file.read_bench_file(path), operator)


def simulated_bench(scenario: Scenario, device: Device, seed: int) -> SimulatedBench:
    """With pads before the detectors to suit the device's power, as a lab would fit them."""
    options, search = scenario.simulation, scenario.search
    ranges = {}
    if search.drive_dbm is not None:
        ranges["input_range"] = search.drive_dbm.max + 6
    if search.output_voltage_v is not None:
        volts = max(abs(search.output_voltage_v.min), abs(search.output_voltage_v.max))
        resting = search.quiescent_current_a
        amps = scenario.limits.output_current or (3 * resting.max if resting else 0.0)
        ranges["output_range"] = float(dbm(volts * amps)) + 3
        if scenario.kind == "oscillator" and not scenario.device.fixes_feedback:
            ranges["input_range"] = ranges["output_range"]  # a resonator's waves can be as large
    given = scenario.document.get("simulation", {})
    raised = {key: round(v) for key, v in ranges.items() if key not in given and v > getattr(options, key)}
    options = replace(options, **raised)  # type: ignore[arg-type]
    if scenario.kind == "oscillator":
        options = fitted_for_oscillator(scenario, device, options)
    return SimulatedBench(mounted_for(scenario, device.model), scenario.frequencies_hz, options, seed)


def mounted_for(scenario: Scenario, model: object) -> Mount:
    return mount(model, scenario.device.input_feed_ohm, scenario.kind != "oscillator")


def fitted_for_oscillator(
    scenario: Scenario, device: Device, options: SimulationOptions
) -> SimulationOptions:
    """With the narrow diplexer, and the fixture in which the device is quietest between 50 Ω ports."""
    given = scenario.document.get("simulation", {}).keys()
    if "diplexer" not in given:
        options = replace(options, diplexer="narrow")
    if not isinstance(stage := device.model, Stage) or _FIXTURE_KEYS & given:
        return options
    points = list(_biases(scenario, stage))

    def unstable_count(options: SimulationOptions) -> int:
        source, load = (fixture_half(side, options, scenario.frequencies_hz) for side in Side)

        def seen(hertz: Reals) -> tuple[Complexes, Complexes]:
            return source(hertz).s22, load(hertz).s22

        return sum(not stage.stability(point, seen).stable for point in points)

    return min((replace(options, fixture=kind) for kind in _FIXTURES), key=unstable_count)


def _biases(scenario: Scenario, stage: Stage) -> Iterator[OperatingPoint]:
    """At the middle and the ends of the search's ranges."""
    search, feed_ohm = scenario.search, scenario.device.input_feed_ohm
    volts, opening = search.output_voltage_v, search.quiescent_current_a or search.input_voltage_v
    if volts is None or opening is None:
        return
    solve = stage.bias_for_current if search.quiescent_current_a else stage.bias
    corners = product((opening.min, opening.max), (volts.min, volts.max))
    for pair in dict.fromkeys([(opening.middle, volts.middle), *corners]):
        with suppress(SolveError):
            yield solve(*pair, feed_ohm)
