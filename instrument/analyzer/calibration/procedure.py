"""The whole calibration, in the order that takes the fewest connections.

The thru comes first: the detectors calibrate themselves, and the tuners are scanned. Then the
tuners come to rest, and stay there for the shorts, the power sensor and the fixture's standards.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from instrument.analyzer.calibration import file_format, kit, phase_reference, power
from instrument.analyzer.calibration.file_format import CalibratedPoint, Calibration
from instrument.analyzer.calibration.phase_reference import Pair, TunerReflects
from instrument.analyzer.calibration.power import SourceLevels
from instrument.analyzer.calibration.span import TermsOverSpan, setups_about
from instrument.analyzer.calibration.standards import (
    Say,
    Standards,
    StandardsSolution,
    fixture_files,
    fixture_kind,
)
from instrument.analyzer.correction.terms import UncertainTerms
from instrument.analyzer.receivers.detector import check_alive
from instrument.analyzer.receivers.raw_waves import BOTH, RawWaves, phasor
from instrument.analyzer.receivers.receiver_setup import (
    PhaseDriftMonitor,
    ReceiverSetup,
    move_tuners,
    set_up_receivers,
)
from instrument.analyzer.tuners import maury
from instrument.analyzer.tuners.characterise import TunerScan, find_rest, fitted_map, knots_of
from instrument.analyzer.tuners.map import TunerMap
from instrument.common.quantities import format_quantity
from instrument.common.units import Z0
from instrument.errors import InputError, MeasurementError
from instrument.interface.bench import BenchInfo, Connection, Meter, Side, Standard
from instrument.interface.measurement_options import MeasurementOptions
from instrument.safety.guard import Guard

Tables = Sequence[TunerMap | None]  # each tuner's own map, if it came with one
_ROUGH_MAP, _USELESS_MAP = 0.02, 0.1
_NO_POWER_METER = (
    "With no power meter, powers rest on the input source's set level, and leave out the loss of the "
    "input tuner at rest. Gains do not depend on it."
)


def load_calibration(
    path: str | Path,
    info: BenchInfo,
    frequencies_hz: Sequence[float],
    options: MeasurementOptions | None = None,
) -> Calibration:
    """A saved calibration, refused unless it is for this bench, these frequencies and this fixture."""
    path = Path(path)
    calibration = file_format.read(path)
    if calibration.identity != info.identity:
        cause = f"This calibration is for another bench ({calibration.identity}), not for {info.identity}."
        raise InputError(cause, path)
    for hertz in frequencies_hz:
        calibration.at(hertz, path)
    if options is not None and not _same_fixture(calibration, options, frequencies_hz):
        cause = (
            "This calibration took the fixture off in another way than [measurement] asks. Calibrate again."
        )
        raise InputError(cause, path)
    return replace(calibration, made_at=None)


def _same_fixture(saved: Calibration, options: MeasurementOptions, frequencies_hz: Sequence[float]) -> bool:
    """Options that are left at their defaults accept whatever the calibration did."""
    kind = fixture_kind(options)
    if kind not in ("auto", saved.fixture) or options.standard_impedance not in (Z0, saved.standard_ohm):
        return False
    halves = [saved.at(hertz).terms.nominal.fixtures for hertz in frequencies_hz]
    return kind != "files" or np.allclose(np.swapaxes(halves, 0, 1), fixture_files(options, frequencies_hz))


def check_options(options: MeasurementOptions, info: BenchInfo, frequencies_hz: Sequence[float]) -> None:
    """Refuse what would fail later, before the operator has made a single connection."""
    if 12 % options.phases:
        raise InputError(f"It must be 3, 4, 6 or 12, not {options.phases}.", place="measurement.phases")
    kit.short_lengths(frequencies_hz, options.short_step)
    kit.line_lengths(frequencies_hz, options.line_length)
    if fixture_kind(options) == "files":
        fixture_files(options, frequencies_hz)
    if not info.meters & {Meter.BRIDGES, Meter.WAVE_RECEIVERS}:
        raise InputError(
            "This bench has neither bridges nor wave receivers, so it cannot measure a reflection."
        )


def calibrate(
    guard: Guard,
    frequencies_hz: Sequence[float],
    options: MeasurementOptions | None = None,
    say: Say = lambda text: None,
    oscillator: bool = False,
) -> Calibration:
    """Raises `MeasurementError` where a standard or a detector is not what it should be.

    For an `oscillator` the standards are read over a span, which saves connecting them again later.
    """
    options, info = options or MeasurementOptions(), guard.info
    frequencies_hz = list(dict.fromkeys(frequencies_hz))
    check_options(options, info, frequencies_hz)
    tables = [maury.tables_for(tuner, frequencies_hz) for tuner in info.tuners]
    waiting: dict[float, Tables] = {
        hertz: [each[index] if each else None for each in tables]
        for index, hertz in enumerate(frequencies_hz)
    }
    kind, ohms = fixture_kind(options), options.standard_impedance
    rest = _find_rest(guard, sorted(frequencies_hz)[len(frequencies_hz) // 2], options)
    points: list[CalibratedPoint] = []
    residuals: dict[str, float] = {}
    warnings = [] if Meter.POWER in info.meters else [_NO_POWER_METER]
    while waiting:
        scanned = _on_the_thru(guard, waiting, rest, options, say)
        groups = [setups_about(each.setup) if oscillator else [each.setup] for each in scanned]
        standards = Standards(guard, [setup for group in groups for setup in group], options, say)
        standards.coaxial()
        shorts_at, unclaimed = guard.readings, iter(standards.solutions)
        solutions = [[next(unclaimed) for _ in group] for group in groups]
        if Meter.POWER in info.meters:
            say("Reading the power sensor")
            guard.connect(Connection(Standard.SENSOR))
        levels = [_set_scale(guard, group) for group in solutions]
        kind = standards.fixture(kind)
        guard.rf_off()
        for each, group, level in zip(scanned, solutions, levels, strict=True):
            warnings += group[0].warnings()
            points.append(point := _point(each, group, level, shorts_at, warnings))
            found = {name: residual.size for name, residual in group[0].residuals.items()}
            found |= {f"{side.name.lower()} tuner": point.tuners[side].error for side in BOTH}
            residuals |= {name: max(residuals.get(name, 0.0), miss) for name, miss in found.items()}
    phases_hold = len(points) == 1 or not any(point.setup.stability.references_jump for point in points)
    made_at = guard.readings if phases_hold else None
    return Calibration(info.identity, rest, kind, ohms, tuple(points), residuals, tuple(warnings), made_at)


@dataclass
class _ThruPass:
    """One frequency's raw readings on the thru."""

    setup: ReceiverSetup
    scans: list[TunerScan]
    tables: Tables
    reflects: tuple[Pair, ...] = ()
    reflect_captures: Sequence[list[RawWaves]] = ()
    reflects_at: int = 0


def _find_rest(guard: Guard, hertz: float, options: MeasurementOptions) -> Pair:
    guard.connect(Connection(Standard.THRU))
    guard.set_frequency(hertz)
    guard.rf_off()
    for side in () if Meter.WAVE_RECEIVERS in guard.info.meters else BOTH:
        check_alive(guard, side)
    return find_rest(guard, guard.info.source_dbm.clip(options.calibration_level or 0.0))


def _on_the_thru(
    guard: Guard, waiting: dict[float, Tables], rest: Pair, options: MeasurementOptions, say: Say
) -> list[_ThruPass]:
    """Takes from `waiting` the frequencies that can share one pass through the standards.

    That is all of them, unless the phases jump at a change of frequency: the fixture's standards would
    then lose the sign of their transmission. It ends with the tuners at rest.
    """
    guard.connect(Connection(Standard.THRU))
    scanned = []
    for hertz in list(waiting):
        say(f"Characterising the tuners at {format_quantity(hertz, 'Hz')}")
        tables = waiting.pop(hertz)
        scanned.append(_ThruPass(*_scan(guard, hertz, options, rest, tables), tables))
        if scanned[0].setup.stability.sides_jump:
            break
    for each in scanned:
        each.reflects = phase_reference.choose(each.scans)
        each.reflect_captures = phase_reference.read(guard, each.setup, [*each.reflects, rest])
        each.reflects_at = guard.readings
    return scanned


def _point(
    scanned: _ThruPass,
    solutions: Sequence[StandardsSolution],
    levels: SourceLevels,
    shorts_at: int,
    warnings: list[str],
) -> CalibratedPoint:
    setup, terms = scanned.setup, [UncertainTerms.of(solution.terms) for solution in solutions]
    ports, wait = terms[0].nominal.ports, (shorts_at - scanned.reflects_at) // 2
    reflects = phase_reference.record(setup, ports, scanned.reflects, scanned.reflect_captures, wait)
    first, second = (
        _map(scan, terms[0], reflects, table, warnings)
        for scan, table in zip(scanned.scans, scanned.tables, strict=True)
    )
    output = scanned.scans[Side.OUTPUT]
    gain = output.meter_gain(ports, second) if output.watts else None
    span = TermsOverSpan.through([each.setup for each in solutions], terms) if len(terms) > 1 else None
    return CalibratedPoint(setup, terms[0], (first, second), reflects, levels, gain, span)


def _scan(
    guard: Guard, hertz: float, options: MeasurementOptions, rest: Pair, tables: Tables
) -> tuple[ReceiverSetup, list[TunerScan]]:
    move_tuners(guard, rest)
    setup = set_up_receivers(guard, hertz, options.calibration_level)
    monitor, scans = PhaseDriftMonitor(guard, setup), []
    for side, table in zip(BOTH, tables, strict=True):
        scan = TunerScan(guard, setup, side, table.knots if table else knots_of(guard.info.tuners[side]))
        if table:
            scan.scatter(maury.ADAPTER_POINTS)
        else:
            scan.run(rest[side])
        guard.set_tuner(side, rest[side])
        scans.append(scan)
    return monitor.finish(), scans


def _set_scale(guard: Guard, solutions: Sequence[StandardsSolution]) -> SourceLevels:
    """Scale both sides' waves to root watts, as the first of these neighbours finds them."""
    solution, setup = solutions[0], solutions[0].setup
    if Meter.POWER in guard.info.meters:
        scale, levels = power.read_sensor(guard, setup)
    else:
        lossless = math.sqrt(1 - abs(solution.rest_reflection) ** 2) * abs(phasor(setup.signal))
        scale, levels = lossless / solution.rest_forward, SourceLevels()
    for each in solutions:
        each.ports = tuple(port._replace(scale=port.scale * scale) for port in each.ports)
    return levels


def _map(
    scan: TunerScan,
    terms: UncertainTerms,
    reflects: TunerReflects,
    table: TunerMap | None,
    warnings: list[str],
) -> TunerMap:
    ports = terms.nominal.ports
    read = scan.solve(ports, phase_reference.scan_turn(scan, ports, reflects))
    tuner = maury.adapted(table, scan.positions, *read) if table else fitted_map(scan, *read)
    what = (
        f"At {format_quantity(scan.setup.frequency_hz, 'Hz')} the {scan.side.name.lower()} tuner "
        f"strays from its map by {tuner.error:.3f}"
    )
    if not tuner.error < _USELESS_MAP:
        raise MeasurementError(f"{what}. Check that each of its controls moves it, and repeatably.")
    if tuner.error > _ROUGH_MAP:
        warnings.append(f"{what}, so gains and powers are rough. The targets do not rest on it.")
    return tuner
