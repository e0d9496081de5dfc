"""The whole calibration, in the order that takes the fewest connections.

The thru comes first: the detectors calibrate themselves, and the tuners are surveyed. Then the
tuners come to rest, and stay there for the shorts, the fixture's standards and the power sensor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from instrument.analyzer import kit, markers, maury, power, storage
from instrument.analyzer.markers import Markers, Pair
from instrument.analyzer.power import SourceLevels
from instrument.analyzer.shots import BOTH, phasor
from instrument.analyzer.standards import Say, Solution, Standards, fixture_files, fixture_kind
from instrument.analyzer.station import PhaseWatch, Station, move_tuners, open_station
from instrument.analyzer.survey import RawSurvey, find_rest, fitted_map, knots_of
from instrument.analyzer.terms import UncertainTerms
from instrument.analyzer.tuner_map import TunerMap
from instrument.bench import BenchInfo, Connection, Meter, Side, Standard
from instrument.errors import InputError, MeasurementError
from instrument.guard import Guard
from instrument.options.measurement import MeasurementOptions
from instrument.text.quantities import format_quantity

_ROUGH_MAP, _USELESS_MAP = 0.02, 0.1
_SAME_FREQUENCY = 1e-9


@dataclass(frozen=True)
class CalibratedPoint:
    station: Station
    terms: UncertainTerms
    tuners: tuple[TunerMap, TunerMap]
    markers: Markers
    levels: SourceLevels
    meter_gain: float | None  # see `RawSurvey.meter_gain`; None with no power meter


@dataclass(frozen=True)
class Calibration:
    identity: str
    rest: Pair
    fixture: str  # the way that served: "match", "lines", "files" or "none"
    points: tuple[CalibratedPoint, ...]
    residuals: dict[str, float]  # the worst over the frequencies, as reflections
    warnings: tuple[str, ...]
    # The guard's count of readings when it was made. None once saved: the phases have moved on since.
    made_at: int | None = None

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        return tuple(point.station.frequency_hz for point in self.points)

    def at(self, hertz: float, file: Path | None = None) -> CalibratedPoint:
        for point in self.points:
            if math.isclose(point.station.frequency_hz, hertz, rel_tol=_SAME_FREQUENCY):
                return point
        known = ", ".join(format_quantity(each, "Hz") for each in self.frequencies_hz)
        raise InputError(
            f"The calibration is for {known}, and not for {format_quantity(hertz, 'Hz')}. Calibrate again.",
            file,
        )

    def save(self, path: str | Path) -> None:
        storage.write(Path(path), replace(self, made_at=None))


def load_calibration(path: str | Path, info: BenchInfo, frequencies_hz: Sequence[float]) -> Calibration:
    """A saved calibration, refused unless it is this bench's and holds every one of these frequencies."""
    path = Path(path)
    calibration = storage.read(path, Calibration)
    if calibration.identity != info.identity:
        cause = f"This calibration is for another bench ({calibration.identity}), not for {info.identity}."
        raise InputError(cause, path)
    for hertz in frequencies_hz:
        calibration.at(hertz, path)
    return replace(calibration, made_at=None)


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
) -> Calibration:
    """Raises `MeasurementError` where a standard or a detector is not what it should be."""
    options, info = options or MeasurementOptions(), guard.info
    frequencies_hz = list(dict.fromkeys(frequencies_hz))
    check_options(options, info, frequencies_hz)
    tables = [maury.tables_for(tuner, frequencies_hz) for tuner in info.tuners]

    guard.connect(Connection(Standard.THRU))
    guard.set_frequency(sorted(frequencies_hz)[len(frequencies_hz) // 2])
    rest = find_rest(guard, max(min(options.calibration_level, info.source_dbm.max), info.source_dbm.min))
    stations, surveys = [], []
    for index, hertz in enumerate(frequencies_hz):
        say(f"Characterising the tuners at {format_quantity(hertz, 'Hz')}")
        station, pair = _survey(guard, hertz, options, rest, [each and each[index] for each in tables])
        if station.steadiness.references_jump and len(frequencies_hz) > 1:
            raise MeasurementError(
                "The bridges' references jump in phase against their sources at each change of frequency. "
                "Lock the generators' phases, or work at one frequency at a time."
            )
        stations.append(station)
        surveys.append(pair)
    chosen = [markers.choose(pair) for pair in surveys]
    marker_shots = [markers.read(guard, s, [*c, rest]) for s, c in zip(stations, chosen, strict=True)]

    standards = Standards(guard, stations, options, say)
    standards.coaxial()
    kind = standards.fixture(fixture_kind(options))
    warnings = [doubt for solution in standards.solutions for doubt in solution.doubts()]
    if Meter.POWER in info.meters:
        say("Reading the power sensor")
        guard.connect(Connection(Standard.SENSOR))
    else:
        warnings.append(
            "With no power meter, powers rest on the input source's set level, and leave out the loss of the "
            "input tuner at rest. Gains do not depend on it."
        )
    points, residuals = [], dict[str, float]()
    for index, solution in enumerate(standards.solutions):
        levels = _set_scale(guard, solution)
        terms = UncertainTerms.of(solution.terms)
        ports = terms.nominal.ports
        marks = markers.record(stations[index], ports, chosen[index], marker_shots[index])
        first, second = (
            _map(survey, terms, marks, table and table[index], warnings)
            for survey, table in zip(surveys[index], tables, strict=True)
        )
        gain = surveys[index][Side.OUTPUT].meter_gain(ports, second) if Meter.POWER in info.meters else None
        points.append(CalibratedPoint(stations[index], terms, (first, second), marks, levels, gain))
        found = {name: residual.size for name, residual in solution.residuals.items()}
        for name, size in (found | {"input tuner": first.error, "output tuner": second.error}).items():
            residuals[name] = max(residuals.get(name, 0.0), size)
    guard.rf_off()
    return Calibration(info.identity, rest, kind, tuple(points), residuals, tuple(warnings), guard.readings)


def _survey(
    guard: Guard, hertz: float, options: MeasurementOptions, rest: Pair, tables: Sequence[TunerMap | None]
) -> tuple[Station, list[RawSurvey]]:
    move_tuners(guard, rest)
    station = open_station(guard, hertz, options.calibration_level)
    watch, surveys = PhaseWatch(guard, station), []
    for side, table in zip(BOTH, tables, strict=True):
        survey = RawSurvey(guard, station, side, table.knots if table else knots_of(guard.info.tuners[side]))
        if table:
            survey.scatter(maury.ADAPTER_POINTS)
        else:
            survey.run(rest[side])
        guard.set_tuner(side, rest[side])
        surveys.append(survey)
    return watch.finish(), surveys


def _set_scale(guard: Guard, solution: Solution) -> SourceLevels:
    """Scale both sides' waves to root watts."""
    station = solution.station
    if Meter.POWER in guard.info.meters:
        scale, levels = power.read_sensor(guard, station)
    else:
        lossless = math.sqrt(1 - abs(solution.rest_reflection) ** 2) * abs(phasor(station.signal))
        scale, levels = lossless / solution.rest_forward, SourceLevels()
    solution.ports = tuple(port._replace(scale=port.scale * scale) for port in solution.ports)
    return levels


def _map(
    survey: RawSurvey, terms: UncertainTerms, marks: Markers, table: TunerMap | None, warnings: list[str]
) -> TunerMap:
    ports = terms.nominal.ports
    read = survey.solve(ports, markers.survey_turn(survey, ports, marks))
    tuner = maury.adapted(table, survey.positions, *read) if table else fitted_map(survey, *read)
    what = (
        f"At {format_quantity(survey.station.frequency_hz, 'Hz')} the {survey.side.name.lower()} tuner strays "
        f"from its map by {tuner.error:.3f}"
    )
    if not tuner.error < _USELESS_MAP:
        raise MeasurementError(f"{what}. Check that each of its controls moves it, and repeatably.")
    if tuner.error > _ROUGH_MAP:
        warnings.append(f"{what}, so the search's figures are rough. The targets are measured apart from it.")
    return tuner
