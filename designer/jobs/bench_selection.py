"""Which bench serves a scenario, and whether it can. Nothing here powers anything."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

from designer.device.load import Device
from designer.device.mounts import mount
from designer.engine.solvers.dc import OperatingPoint
from designer.engine.stage import Stage
from designer.jobs.bench_linearity import as_read, linearity_asked, unread
from designer.scenario.figures import COMPRESSION_POINTS, FIGURES
from designer.scenario.model import Scenario
from instrument.analyzer.rigs.linearity import MOST_DRIVE_SHARE
from instrument.common.arrays import Complexes, Reals
from instrument.common.quantities import format_quantity
from instrument.common.units import db, dbm
from instrument.errors import BenchFault, InputError, SolveError
from instrument.interface.bench import Bench, BenchInfo, Meter, Operator, Side
from instrument.interface.limits import BiasPlan, Range
from instrument.interface.simulation_options import SimulationOptions
from instrument.simulated.bench import SimulatedBench
from instrument.simulated.fixtures import fixture_half
from instrument.simulated.mount import Mount

if TYPE_CHECKING:
    from instrument.visa.config.wiring import BenchFile

_FIXTURES = ("shunt", "choked")  # for an oscillator; the first leaves the tuners most reach
_LEAST_GAIN_DB = 8.0  # of a stage that is driven to P1dB, for the choice of a pad (heuristic)
_FIXTURE_KEYS = {"fixture", "input_fixture", "output_fixture"}


def no_operator(instruction: str) -> None:
    raise BenchFault(f"The bench needs an operator, and this job has none. The step is: {instruction}")


def fit_to_bench(
    scenario: Scenario, device: Device, path: Path | None
) -> tuple[Scenario, Device, "BenchFile | None"]:
    """Refuse a bench that cannot serve, without opening it. A job that it can do in part is narrowed."""
    if path is None:
        if device.model is None:
            cause = "The simulated bench needs a device file. Give one, or a real bench with --bench."
            raise InputError(cause, scenario.path, "device.file")
        return scenario, device, None
    from instrument.visa.config.bench_file import read_bench_file
    from instrument.visa.info import bench_info

    lab = read_bench_file(path)
    info, search = bench_info(lab), scenario.search
    if lacks := list(dict.fromkeys(_lacks(scenario, device, lab, info))):
        raise InputError(" ".join(lacks), path)
    if device.bias_plan is not None:
        if scenario.limits.output_current is None:
            cause = "A real bench needs it, to set the supply's current limit."
            raise InputError(cause, scenario.path, "limits.output_current")
        if not info.input_supply:
            device = replace(device, bias_plan=_with_one_supply(scenario, device.bias_plan))
        _check_voltages(scenario, device, lab)
    _check_levels(as_read(scenario, info), lab)
    if info.vector and not info.tuned and (drive := search.drive_dbm):
        scenario = replace(scenario, search=replace(search, drive_dbm=Range(drive.min, drive.min)))
    return scenario, device, lab


def _lacks(scenario: Scenario, device: Device, lab: "BenchFile", info: BenchInfo) -> Iterator[str]:
    needed = {line.name: line.figure for line in scenario.spec if not line.figure.circuit_only}
    needed |= {name: FIGURES[name] for name in (scenario.search.maximise, scenario.search.minimise) if name}
    if device.bias_plan is not None and Meter.SUPPLIES not in info.meters:
        yield f"This bench has no {Meter.SUPPLIES}, which the scenario needs for the device's bias."
    if scenario.kind == "oscillator" and not (info.vector and info.two_signals and len(info.tuned) == 2):
        yield "An oscillator needs two tuners, two generators, and bridges or wave receivers."
    for name, figure in needed.items():
        lack = next((f"no {meter}" for meter in figure.meters if meter not in info.meters), None)
        if Meter.POWER in figure.meters and info.vector and not info.tuned:
            lack = "no output tuner"
        elif Meter.NOISE in figure.meters and not (info.vector and Side.INPUT in info.tuned):
            lack = lack or ("no input tuner" if info.vector else "no receivers")
        elif name.endswith("return_loss") and not info.vector:
            lack = "no receivers"
        if lack:
            yield f"This bench has {lack}, which the scenario needs for {name}."
    for name, lack in unread(scenario, info).items():
        line = scenario.line(name)
        if line and not line.bounds:  # named for an exploration
            yield f"This bench has {lack}, so it cannot read {name}. Ideal instruments find it from a card."
        elif not isinstance(device.model, Stage):
            yield f"This bench has {lack}, which {name} needs where there is no SPICE card to judge it by."
    top_hz = 3 * max(scenario.frequencies_hz)
    if "harmonics" in needed and lab.spectrum and lab.spectrum.frequency_hz.max < top_hz:
        yield (
            f"The spectrum analyser must reach the third harmonic, {format_quantity(top_hz, 'Hz')}, to "
            "judge harmonics."
        )


def _with_one_supply(scenario: Scenario, plan: BiasPlan) -> BiasPlan:
    if scenario.search.input_voltage_v != Range(0.0, 0.0):
        cause = (
            'This bench has no input supply. If the device works with its input grounded, set this to "0 V".'
        )
        raise InputError(cause, scenario.path, "search.input_voltage")
    return replace(plan, off_voltage=0.0, one_supply=True)


def _check_voltages(scenario: Scenario, device: Device, lab: "BenchFile") -> None:
    spans, plan = (scenario.search.input_voltage_v, scenario.search.output_voltage_v), device.bias_plan
    assert plan is not None
    for side, span, reach in zip(Side, spans, lab.supply_ranges(), strict=True):
        wanted = [span.min, span.max] if span else []
        if side is Side.INPUT:
            wanted += [plan.off_voltage, plan.off_voltage + 0.1 * plan.direction]
        for volts in wanted:
            if reach is not None and volts not in reach:
                cause = f"It gives {reach.min:g} to {reach.max:g} V, and this device needs {volts:g} V."
                raise InputError(
                    f"{cause} Check its channel and sign.", lab.path, f"{side.name.lower()}.supply"
                )


def most_output_dbm(scenario: Scenario) -> float | None:
    """The most that the supplies can put into the device, which an oscillation could turn into RF."""
    search, limits = scenario.search, scenario.limits
    if search.output_voltage_v is None:
        return None
    volts, resting = (
        max(abs(search.output_voltage_v.min), abs(search.output_voltage_v.max)),
        search.quiescent_current_a,
    )
    return float(dbm(max(volts * (limits.output_current or (3 * resting.max if resting else 0.0)), 1e-9)))


def _check_levels(scenario: Scenario, lab: "BenchFile") -> None:
    drive, level_dbm = scenario.search.drive_dbm, scenario.measurement.calibration_level or 0.0
    output_dbm = most_output_dbm(scenario)
    if drive and output_dbm is not None and COMPRESSION_POINTS.intersection(linearity_asked(scenario)):
        drive = Range(drive.min, max(drive.max, output_dbm + float(db(MOST_DRIVE_SHARE))))
    for hertz in scenario.frequencies_hz:
        asked = [(key, most, output_dbm) for key, most in lab.most_output_dbm(hertz).items()]
        if lab.power:  # it goes straight onto the coaxial plane
            asked.append(("power.max_level", lab.power.max_dbm, level_dbm + 10))
        if lab.input_power and drive:
            asked.append(
                ("input_power.max_level", lab.input_power.max_dbm + lab.input_power.loss.at(hertz), drive.max)
            )
        for key, most_dbm, wanted_dbm in asked:
            if wanted_dbm is not None and wanted_dbm > most_dbm:
                raise InputError(
                    f"This run could put {wanted_dbm - most_dbm:.1f} dB more into that instrument than it "
                    "can take. Add an attenuator and its loss, or set this key if the instrument takes more.",
                    lab.path,
                    key,
                )


def check_frequencies(frequencies_hz: Sequence[float], reach: Range, path: Path | None) -> None:
    for hertz in frequencies_hz:
        if hertz not in reach:
            low, high, wanted = (format_quantity(value, "Hz") for value in (reach.min, reach.max, hertz))
            raise InputError(f"This bench works from {low} to {high}, not at {wanted}.", path)


def check_reach(scenario: Scenario, info: BenchInfo, path: Path | None) -> None:
    check_frequencies(scenario.frequencies_hz, info.frequency_hz, path)
    drive = scenario.search.drive_dbm
    if drive is not None and info.tuned and drive.min > info.source_dbm.max:
        cause = f"The bench's source gives {info.source_dbm.max:g} dBm at most."
        raise InputError(cause, scenario.path, "search.drive")
    if drive is not None and info.tuned and drive.max < info.source_dbm.min:
        cause = (
            f"The bench's source gives {info.source_dbm.min:g} dBm at least. Add an attenuator and its loss."
        )
        raise InputError(cause, scenario.path, "search.drive")
    span, amps = scenario.search.output_voltage_v, scenario.limits.output_current
    if span and amps and info.output_supply:
        volts = max(abs(span.min), abs(span.max))
        most = max((current for top_v, current in info.output_supply if volts <= top_v), default=0.0)
        if amps > most:
            cause = f"At {volts:g} V it gives {most:g} A at most, and limits.output_current is {amps:g} A."
            raise InputError(cause, path, "output.supply")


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
    if (output_dbm := most_output_dbm(scenario)) is not None:
        ranges["output_range"] = output_dbm + 3
        if COMPRESSION_POINTS.intersection(linearity_asked(scenario)):
            ranges["input_range"] = max(ranges.get("input_range", 0.0), output_dbm - _LEAST_GAIN_DB)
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
