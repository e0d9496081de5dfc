"""The whole calibration, in the order that takes the fewest connections.

The thru comes first: the detectors calibrate themselves, and the tuners are scanned. Then the
tuners come to rest, and stay there for the shorts, the power sensor and the fixture's standards.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from instrument.analyzer.calibration import file_format, kit, phase_reference, power
from instrument.analyzer.calibration.file_format import CalibratedPoint, Calibration
from instrument.analyzer.calibration.phase_reference import NO_REFLECTS, Pair, TunerReflects
from instrument.analyzer.calibration.power import SourceLevels
from instrument.analyzer.calibration.resume import ResumingBench
from instrument.analyzer.calibration.scalar import calibrate_scalar
from instrument.analyzer.calibration.span import TermsOverSpan, setups_about
from instrument.analyzer.calibration.standards import (
    Say,
    Standards,
    StandardsSolution,
    fixture_kind,
    given_halves,
    with_labs_fixture,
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
from instrument.analyzer.tuners.characterise import Scanner, TunerScan, find_rest, fitted_map
from instrument.analyzer.tuners.map import TunerMap, spread_settings
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.common.units import Z0
from instrument.errors import InputError, MeasurementError
from instrument.interface.bench import BenchInfo, Connection, Meter, Side, Standard
from instrument.interface.effort import CONNECTION_S, move_s
from instrument.interface.measurement_options import MeasurementOptions
from instrument.safety.guard import Guard

_SCAN_MOVES, _CHECK_MOVES = 40, 7  # usual counts, for the time left. A scan's moves are half the usual length
_NO_FIXTURE_FILES = (
    "No fixture files were given, so the targets and powers refer to the tuners' own ports, not the device's."
)
_ROUGH_MAP, _USELESS_MAP = 0.02, 0.1
_NO_POWER_METER = (
    "With no power meter, powers rest on the input source's set level, and leave out any loss between it "
    "and the coaxial plane. Gains do not depend on it."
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
    if options is not None and not _same_fixture(calibration, options, info, frequencies_hz):
        cause = (
            "This calibration took the fixture off in another way than [measurement] asks. Calibrate again."
        )
        raise InputError(cause, path)
    return replace(calibration, made_at=None)


def _same_fixture(
    saved: Calibration, options: MeasurementOptions, info: BenchInfo, frequencies_hz: Sequence[float]
) -> bool:
    """Options that are left at their defaults accept whatever the calibration did."""
    kind = fixture_kind(options := with_labs_fixture(options, info))
    if kind not in ("auto", saved.fixture) or options.standard_impedance not in (Z0, saved.standard_ohm):
        return False
    halves = [saved.at(hertz).terms.nominal.fixtures for hertz in frequencies_hz]
    return kind != "files" or np.allclose(halves, given_halves(options, info, frequencies_hz))


def check_options(options: MeasurementOptions, info: BenchInfo, frequencies_hz: Sequence[float]) -> None:
    """Refuse what would fail later, before the operator has made a single connection."""
    if 12 % options.phases:
        raise InputError(f"It must be 3, 4, 6 or 12, not {options.phases}.", place="measurement.phases")
    kit.short_lengths(frequencies_hz, options.short_step)
    kit.line_lengths(frequencies_hz, options.line_length)
    given_halves(options, info, frequencies_hz)
    for hertz in frequencies_hz if info.kit else ():
        assert info.kit is not None
        info.kit.reflections(hertz)
    if info.vector:
        return
    if Meter.POWER not in info.meters or not all(tuner.map_file for tuner in info.tuners):
        raise InputError(
            "This bench has neither bridges nor wave receivers, so it needs a power meter and a map for "
            "each tuner."
        )
    if fixture_kind(options) in ("match", "lines"):
        cause = "A bench with power meters alone cannot measure the fixture. Give its two files."
        raise InputError(cause, place="measurement.fixture")


def calibrate(
    guard: Guard,
    frequencies_hz: Sequence[float],
    options: MeasurementOptions | None = None,
    say: Say = lambda text: None,
    oscillator: bool = False,
    earlier: Calibration | None = None,
    progress_file: Path | None = None,
) -> Calibration:
    """Raises `MeasurementError` where a standard or a detector is not what it should be.

    For an `oscillator` the standards are read over a span, which saves connecting them again later.
    The tuners' maps of an `earlier` calibration of this bench are checked, and kept if they still fit.
    With a `progress_file`, a calibration that breaks off goes on next time from where it was.
    """
    info, frequencies_hz = guard.info, list(dict.fromkeys(frequencies_hz))
    options = with_labs_fixture(options or MeasurementOptions(), info)
    check_options(options, info, frequencies_hz)
    procedure = _Procedure(guard, frequencies_hz, options, say, oscillator, earlier)
    if progress_file is None:
        return procedure.run(lambda: None)
    purpose = repr((info.identity, frequencies_hz, options, oscillator))
    bench = ResumingBench(progress_file, purpose, keeps_phase=Meter.BRIDGES not in info.meters)
    if bench.resumed:
        say(f"Going on with the calibration that broke off. To begin afresh, delete {progress_file}")
    try:
        with guard.through(bench.around):
            made = procedure.run(bench.save)
            bench.go_live()
    except (MeasurementError, InputError):
        bench.discard()  # its readings may be what is wrong
        raise
    bench.discard()
    return replace(made, made_at=None) if bench.resumed else made


@dataclass
class _ThruPass:
    """One frequency's raw readings on the thru."""

    setup: ReceiverSetup
    scans: list[TunerScan]
    reflects: tuple[Pair, ...] = ()
    reflect_captures: Sequence[list[RawWaves]] = ()
    reflects_at: int = 0


class _Procedure:
    def __init__(
        self,
        guard: Guard,
        frequencies_hz: Sequence[float],
        options: MeasurementOptions,
        say: Say,
        oscillator: bool,
        earlier: Calibration | None,
    ) -> None:
        self._guard, self._options, self._oscillator, info = guard, options, oscillator, guard.info
        self._frequencies_hz, self._tell = frequencies_hz, say
        self._level_dbm = info.source_dbm.clip(min(options.calibration_level or 0.0, info.probe_max_dbm))
        self._earlier = earlier if earlier and earlier.identity == info.identity else None
        # Each side's maps by frequency, from its file or from the earlier calibration.
        self._tables: list[dict[float, TunerMap]] = []
        for side, tuner in zip(BOTH, info.tuners, strict=True):
            maps = maury.tables_for(tuner, frequencies_hz) or self._earlier_maps(side)
            self._tables.append(dict(zip(frequencies_hz, maps, strict=False)))
        self._warnings = [] if Meter.POWER in info.meters else [_NO_POWER_METER]
        self._residuals: dict[str, float] = {}
        self._unscanned, self._connected = list(info.tuned), guard.connections

    def run(self, save: Callable[[], None]) -> Calibration:
        guard, info, kind = self._guard, self._guard.info, fixture_kind(self._options)
        if info.vector:
            rest, points, waiting = self._find_rest(), [], list(self._frequencies_hz)
            while waiting:
                kind, found = self._through_the_standards(self._on_the_thru(waiting, rest, save), kind)
                points += found
        else:
            kind, (rest, points) = "files" if kind == "files" else "none", self._scalar()
            self._warnings += [] if kind == "files" else [_NO_FIXTURE_FILES]
        for side in info.tuned:
            self._residuals[f"{side.name.lower()} tuner"] = max(point.tuners[side].error for point in points)
        phases_hold = len(points) == 1 or not any(point.setup.stability.references_jump for point in points)
        ohms, made_at = self._options.standard_impedance, guard.readings if phases_hold else None
        return Calibration(
            info.identity, rest, kind, ohms, tuple(points), self._residuals, tuple(self._warnings), made_at
        )

    def _earlier_maps(self, side: Side) -> list[TunerMap]:
        with suppress(InputError):
            if self._earlier and side in self._guard.info.tuned:
                return [self._earlier.at(hertz).tuners[side] for hertz in self._frequencies_hz]
        return []

    def _say(self, text: str) -> None:
        """With the time left, on a bench that takes minutes."""
        info, options = self._guard.info, self._options
        if not (info.by_hand or any(info.tuners[side].unit != "V" for side in info.tuned)):
            return self._tell(text)
        fixture = {"none": 0, "files": options.check_fixture, "lines": 3}.get(fixture_kind(options), 2)
        coaxial = 0 if info.corrected_to is not None else 4 if info.kit else 5
        planned = (coaxial + fixture * (1 + info.one_path) if info.vector else 1) + (
            Meter.POWER in info.meters
        )
        seconds = CONNECTION_S * max(planned - (self._guard.connections - self._connected), 0)
        for side in self._unscanned:
            moves = _CHECK_MOVES if self._tables[side] else _SCAN_MOVES
            seconds += moves * move_s(info.tuners[side], None, ()) * (1 if self._tables[side] else 0.5)
        return self._tell(f"{text}: about {max(round(seconds / 60), 1)} min of calibration left")

    def _scalar(self) -> tuple[Pair, list[CalibratedPoint]]:
        info = self._guard.info
        maps = {
            hertz: (
                maury.facing(self._tables[Side.INPUT][hertz], info.tuners[Side.INPUT].map_port),
                maury.facing(self._tables[Side.OUTPUT][hertz], info.tuners[Side.OUTPUT].map_port),
            )
            for hertz in self._frequencies_hz
        }
        halves = given_halves(self._options, info, self._frequencies_hz)
        return calibrate_scalar(self._guard, self._level_dbm, maps, halves, self._say)

    def _find_rest(self) -> Pair:
        guard, hertz = self._guard, sorted(self._frequencies_hz)[len(self._frequencies_hz) // 2]
        if guard.info.corrected_to is not None:
            return (), ()
        self._say("Starting on the thru")
        guard.connect(Connection(Standard.THRU))
        guard.set_frequency(hertz)
        guard.rf_off()
        for side in () if Meter.WAVE_RECEIVERS in guard.info.meters else BOTH:
            check_alive(guard, side)
        known = [spread_settings(tables[hertz], 0)[0] if tables else None for tables in self._tables]
        return find_rest(guard, self._level_dbm, self._earlier.rest if self._earlier else known)

    def _on_the_thru(self, waiting: list[float], rest: Pair, save: Callable[[], None]) -> list[_ThruPass]:
        """Takes from `waiting` the frequencies that can share one pass through the standards.

        That is all of them, unless the phases jump at a change of frequency: the fixture's standards would
        then lose the sign of their transmission. It ends with the tuners at rest.
        """
        guard = self._guard
        passes: list[_ThruPass] = []
        if guard.info.corrected_to is None:
            guard.connect(Connection(Standard.THRU))
        # Wave receivers read every frequency at each setting. Bridges must keep their phases through a scan.
        count = 1 if Meter.BRIDGES in guard.info.meters else len(waiting)
        while waiting and not (passes and passes[0].setup.stability.sides_jump):
            passes += self._scan(waiting[:count], rest)
            del waiting[:count]
            save()
        for each in passes if passes[0].setup.bridges else ():
            each.reflects = phase_reference.choose(each.scans)
            each.reflect_captures = phase_reference.read(guard, each.setup, [*each.reflects, rest])
            each.reflects_at = guard.readings
        return passes

    def _scan(self, frequencies_hz: Sequence[float], rest: Pair) -> list[_ThruPass]:
        guard, where = self._guard, listed([format_quantity(hertz, "Hz") for hertz in frequencies_hz], most=3)
        move_tuners(guard, rest)
        setups = [set_up_receivers(guard, hertz, self._options.calibration_level) for hertz in frequencies_hz]
        if guard.info.corrected_to is not None:
            return [_ThruPass(setup, []) for setup in setups]
        monitors, sides = [PhaseDriftMonitor(guard, setup) for setup in setups], []
        for side, tuner, tables in zip(BOTH, guard.info.tuners, self._tables, strict=True):
            scanner, scans, name = Scanner(guard, setups, side), [], side.name.lower()
            if tables:
                self._say(f"Checking the {name} tuner's map at {where}")
                scans = scanner.check([tables[hertz] for hertz in frequencies_hz])
            if not (tuner.map_file or (scans and all(scan.fits_its_table() for scan in scans))):
                if tuner.controls:
                    self._say(f"Characterising the {name} tuner at {where}")
                scans = scanner.run(rest[side])
            if not tuner.by_hand or setups[0].bridges or Meter.POWER not in guard.info.meters:
                guard.set_tuner(side, rest[side])
            sides.append(scans)
            self._unscanned = [other for other in self._unscanned if other != side]
        return [_ThruPass(monitor.finish(), scans) for monitor, *scans in zip(monitors, *sides, strict=True)]

    def _through_the_standards(self, passes: list[_ThruPass], kind: str) -> tuple[str, list[CalibratedPoint]]:
        guard, points = self._guard, []
        groups = [setups_about(each.setup) if self._oscillator else [each.setup] for each in passes]
        standards = Standards(guard, [setup for group in groups for setup in group], self._options, self._say)
        standards.coaxial()
        shorts_at, unclaimed = guard.readings, iter(standards.solutions)
        solutions = [[next(unclaimed) for _ in group] for group in groups]
        if Meter.POWER in guard.info.meters:
            self._say("Reading the power sensor")
            guard.connect(Connection(Standard.SENSOR))
        levels = [_set_scale(guard, group) for group in solutions]
        kind = standards.fixture(kind)
        guard.rf_off()
        for each, group, level in zip(passes, solutions, levels, strict=True):
            self._warnings += group[0].warnings()
            points.append(_point(each, group, level, shorts_at, self._warnings))
            for name, residual in group[0].residuals.items():
                self._residuals[name] = max(self._residuals.get(name, 0.0), residual.size)
        return kind, points


def _point(
    scanned: _ThruPass,
    solutions: Sequence[StandardsSolution],
    levels: SourceLevels,
    shorts_at: int,
    warnings: list[str],
) -> CalibratedPoint:
    setup, terms = scanned.setup, [UncertainTerms.of(solution.terms) for solution in solutions]
    ports, wait, reflects = terms[0].nominal.ports, (shorts_at - scanned.reflects_at) // 2, NO_REFLECTS
    if not scanned.scans:  # the analyser's own correction has made both sides a match
        matched = TunerMap.fixed(0, 1, 0.0)
        return CalibratedPoint(setup, terms[0], (matched, matched), reflects, levels, None, None)
    if setup.bridges:
        reflects = phase_reference.record(setup, ports, scanned.reflects, scanned.reflect_captures, wait)
    first, second = (_map(scan, terms[0], reflects, warnings) for scan in scanned.scans)
    output = scanned.scans[Side.OUTPUT]
    gain = output.meter_gain(ports, second) if output.watts else None
    span = TermsOverSpan.through([each.setup for each in solutions], terms) if len(terms) > 1 else None
    return CalibratedPoint(setup, terms[0], (first, second), reflects, levels, gain, span)


def _set_scale(guard: Guard, solutions: Sequence[StandardsSolution]) -> SourceLevels:
    """Scale both sides' waves to root watts, as the first of these neighbours finds them."""
    solution, setup = solutions[0], solutions[0].setup
    if Meter.POWER in guard.info.meters:
        scale, levels = power.read_sensor(guard, setup)
    elif guard.info.corrected_to is not None:
        scale, levels = 1.0, SourceLevels()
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
    warnings: list[str],
) -> TunerMap:
    ports = terms.nominal.ports
    reflections, transmissions = scan.solve(ports, phase_reference.scan_turn(scan, ports, reflects))
    read = reflections, transmissions * phase_reference.source_turn(scan, transmissions, reflects)
    tuner = maury.adapted(scan.table, scan.positions, *read) if scan.table else fitted_map(scan, *read)
    what = (
        f"At {format_quantity(scan.setup.frequency_hz, 'Hz')} the {scan.side.name.lower()} tuner "
        f"strays from its map by {tuner.error:.3f}"
    )
    if not tuner.error < _USELESS_MAP:
        raise MeasurementError(f"{what}. Check that each of its controls moves it, and repeatably.")
    if tuner.error > _ROUGH_MAP:
        warnings.append(f"{what}, so gains and powers are rough. The targets do not rest on it.")
    return tuner
