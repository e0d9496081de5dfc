"""Jobs on a bench itself: check it, calibrate it, or stand in for it."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, cast

from designer.device.load import Device, load_device
from designer.jobs.bench_linearity import linearity_asked
from designer.jobs.bench_selection import check_frequencies, most_output_dbm, no_operator, simulated_bench
from designer.jobs.lab_calibration import calibrate_for
from designer.jobs.oscillator_bench import for_the_emulator
from designer.jobs.session import guarded
from designer.progress import Progress, silent
from designer.runs.result import Result
from designer.scenario.figures import INTERCEPTS
from designer.scenario.load import as_scenario
from designer.scenario.model import Scenario
from instrument.analyzer.calibration.procedure import load_calibration
from instrument.analyzer.rigs.choice import limitations
from instrument.common.names import listed, quoted, suggest
from instrument.common.quantities import parse_quantity
from instrument.common.toml import read_toml
from instrument.emulator.lineup import LINEUPS, Mix, supply_for
from instrument.emulator.server import Emulator, serve
from instrument.errors import BenchFault, InputError
from instrument.interface.bench import BenchInfo, Meter, Operator
from instrument.interface.measurement_options import MeasurementOptions
from instrument.visa.bench import VisaBench, open_bench
from instrument.visa.check import Finding, bias_may_be_on, check_instruments
from instrument.visa.config.bench_file import read_bench_file
from instrument.visa.config.wiring import BenchFile
from instrument.visa.info import bench_info


def check_bench(bench: str | Path) -> Result:
    """Identify and self-test every instrument of a bench file, and try its set-up commands.

    The result's `status` is "passed" or "failed", and `problems` says why. Nothing is powered.
    """
    file = read_bench_file(bench)
    findings = check_instruments(file)
    problems = [finding.problem for finding in findings if finding.problem]
    warnings = _warnings(file, findings)
    info = None
    if not problems and bias_may_be_on(file, findings):
        problems.append(
            "A bias supply is on, so no self-test was run. Switch off RF, then the output's supply, then "
            "the input's. The next run on this bench does that first."
        )
    elif not problems:
        try:
            with closing(open_bench(file, no_operator)) as opened:
                info = opened.info
        except BenchFault as fault:
            problems.append(str(fault))
    return Result(
        {
            "status": "failed" if problems else "passed",
            "name": file.name,
            "simulated": file.simulated,
            "instruments": [_instrument_object(finding) for finding in findings],
            "meters": [meter.value for meter in Meter if meter in file.meters],
            "calibration": _calibration_object(file, info, warnings),
            "problems": problems,
            "warnings": warnings,
        }
    )


def calibrate_bench(
    bench: str | Path,
    *,
    scenario: Scenario | str | Path | None = None,
    frequencies: Sequence[float | str] = (),
    out: str | Path | None = None,
    progress: Progress = silent,
    operator: Operator | None = None,
    stop: Callable[[], bool] = lambda: False,
) -> Result:
    """Calibrate a bench, and save that where later runs on it will find it, or in `out`.

    It is made at `frequencies` (hertz, or text such as "1.8 GHz") and at the scenario's, whose
    `[measurement]` options then apply. With neither, it is made at the bench file's `calibrate_at`.
    """
    file = read_bench_file(bench)
    loaded = None if scenario is None else as_scenario(scenario)
    asked = [parse_quantity(one, "Hz") for one in frequencies] + list(loaded.frequencies_hz if loaded else ())
    frequencies_hz = tuple(sorted(set(asked or file.calibrate_at_hz)))
    path = Path(out) if out else file.calibration
    _check_for_calibration(file, frequencies_hz, path)
    options = loaded.measurement if loaded else MeasurementOptions()
    oscillator = loaded is not None and loaded.kind == "oscillator"
    with guarded(lambda: open_bench(file, operator or no_operator), stop, progress) as (
        guard,
        instruments,
        found,
    ):
        made = calibrate_for(guard, frequencies_hz, options, oscillator, progress, file.calibration)
        made.save(path)
    return Result(
        {
            "file": str(path),
            "simulated": file.simulated,
            "frequencies_hz": frequencies_hz,
            "readings": guard.readings,
            "effort": dataclasses.asdict(cast(VisaBench, instruments).effort),
            "residuals": made.residuals,
            "warnings": [*found, *made.warnings],
        }
    )


@contextmanager
def emulate_bench(
    scenario: Scenario | str | Path,
    write: str | Path,
    *,
    lineup: str = "keysight",
    seed: int = 0,
    log: str | Path | None = None,
) -> Iterator[Path]:
    """Serve a scenario's simulated bench as instruments on loopback, for as long as the block lasts.

    Gives the bench file, `write`, once they are listening. `lineup` chooses the instruments:
    "keysight", "rohde-schwarz", "pna", "vna-load-pull", "scalar", "vna" or "manual". `log` is a file
    for every message that they receive, one a line after the instrument's name and a tab.
    """
    if lineup not in LINEUPS:
        hint = suggest(lineup, LINEUPS)
        raise InputError(f"{quoted(lineup)} is not {listed(list(LINEUPS), 'or')}.{hint}", place="lineup")
    if seed < 0:
        raise InputError("it must be zero or more.", place="seed")
    with (
        emulator_for(as_scenario(scenario), Path(write), LINEUPS[lineup], seed) as emulator,
        ExitStack() as files,
    ):
        if log is not None:
            try:
                file = files.enter_context(Path(log).open("a", encoding="utf-8", buffering=1))
            except OSError as error:
                raise InputError(f"The log cannot be written: {error.strerror}.", log) from None
            emulator.log = lambda name, message: file.closed or file.write(f"{name}\t{message}\n")
        yield Path(write)


@contextmanager
def emulator_for(
    scenario: Scenario, path: Path, mix: Mix, seed: int = 0, timeout_s: float | None = None
) -> Iterator[Emulator]:
    """The emulator itself, with its hooks for faults."""
    _keep_real_bench_file(path)
    if mix.waves:
        waves = dataclasses.replace(scenario.simulation, receivers="waves")
        scenario = dataclasses.replace(scenario, simulation=waves)
    device = load_device(scenario)
    if device.model is None:
        raise InputError("the emulator needs a device file.", scenario.path, "device.file")
    if scenario.kind == "oscillator":
        mounting = for_the_emulator(scenario, device)
        scenario, device = mounting.scenario, mounting.device
    mix, signs = _wired_for(scenario, device, mix)
    if mix.spectrum and mix.generators != "vna" and INTERCEPTS.intersection(linearity_asked(scenario)):
        mix = dataclasses.replace(mix, second_source=True)
    drive = scenario.search.drive_dbm
    mix = dataclasses.replace(
        mix, most_drive_dbm=drive.max if drive else 0.0, most_output_dbm=most_output_dbm(scenario) or 0.0
    )
    with serve(simulated_bench(scenario, device, seed), path, mix, signs, timeout_s) as emulator:
        yield emulator


def _wired_for(scenario: Scenario, device: Device, mix: Mix) -> tuple[Mix, tuple[int, int]]:
    """Reverse a supply's leads for a negative bias, and take another model where this one won't do."""
    plan, search = device.bias_plan, scenario.search
    if plan is None or mix.bias is None:
        return mix, (1, 1)
    inputs = [plan.off_voltage, plan.off_voltage + 0.1 * plan.direction]
    inputs += dataclasses.astuple(search.input_voltage_v) if search.input_voltage_v else ()
    outputs = dataclasses.astuple(search.output_voltage_v) if search.output_voltage_v else (0.0,)
    bipolar = any(min(volts) < 0 < max(volts) for volts in (inputs, outputs))
    amps = (scenario.limits.output_current or 0.0) * (1.25 if plan.input_carries_output_current else 1)
    bias = supply_for(mix.bias, max(map(abs, (*inputs, *outputs))), amps, bipolar)
    return dataclasses.replace(mix, bias=bias), (-1 if min(inputs) < 0 else 1, -1 if min(outputs) < 0 else 1)


def _keep_real_bench_file(path: Path) -> None:
    if not path.is_file() or not path.stat().st_size:
        return
    try:
        ours = read_toml(path).get("simulated") is True
    except InputError:
        ours = False
    if not ours:
        raise InputError("this file exists and is not an emulator's, so it is left alone.", path)


def _check_for_calibration(file: BenchFile, frequencies_hz: Sequence[float], path: Path) -> None:
    if not frequencies_hz:
        cause = "no frequency to calibrate at. Give --frequency or --scenario, or set this key."
        raise InputError(cause, file.path, "calibrate_at")
    check_frequencies(frequencies_hz, file.frequency_hz, file.path)
    if not file.meters & {Meter.BRIDGES, Meter.WAVE_RECEIVERS, Meter.POWER}:
        raise InputError("a calibration needs bridges, wave receivers or a power meter.", file.path)
    if not path.parent.is_dir() or path.is_dir():
        raise InputError("the calibration cannot be saved here: name a file in a folder that exists.", path)


def _warnings(file: BenchFile, findings: list[Finding]) -> list[str]:
    warnings = []
    untried = [one.instrument.name for one in findings if not one.instrument.profile.tried_on_hardware]
    if untried:
        whose = "Every instrument's profile is" if len(untried) == len(findings) else f"{listed(untried)}:"
        warnings.append(f"{whose} untried on hardware. Watch the first run with a device you can spare.")
    return warnings + limitations(bench_info(file))


def _instrument_object(finding: Finding) -> dict[str, Any]:
    instrument = finding.instrument
    return {
        "name": instrument.name,
        "address": instrument.address,
        "profile": instrument.profile.name,
        "tried_on_hardware": instrument.profile.tried_on_hardware,
        "identity": finding.identity,
        "self_test": finding.self_test,
        "problem": finding.problem,
    }


def _calibration_object(
    file: BenchFile, info: BenchInfo | None, warnings: list[str]
) -> dict[str, Any] | None:
    if info is None or not file.calibration.exists():
        return None
    try:
        saved = load_calibration(file.calibration, info, ())
    except InputError as error:
        warnings.append(f"The saved calibration cannot be used. {error}")
        return None
    return {"file": str(file.calibration), "frequencies_hz": saved.frequencies_hz}
