"""The calibration of a bench with power meters alone. Its reflections come from the tuners' own files.

The sensor gives the source's true level. The thru then gives the output meter's gain, and tests the
files: at any pair of settings, the gain that is read there must be the one that they predict.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from instrument.analyzer.calibration import power
from instrument.analyzer.calibration.file_format import CalibratedPoint
from instrument.analyzer.calibration.phase_reference import NO_REFLECTS, Pair
from instrument.analyzer.calibration.standards import Halves, Say
from instrument.analyzer.correction import fixture
from instrument.analyzer.correction.terms import Port, Terms, UncertainTerms
from instrument.analyzer.receivers.raw_waves import BOTH
from instrument.analyzer.receivers.receiver_setup import ReceiverSetup, move_tuners
from instrument.analyzer.tuners.map import TunerMap, covers, spread_settings
from instrument.common.quantities import format_quantity
from instrument.common.units import db, dbm, from_dbm
from instrument.errors import MeasurementError
from instrument.interface.bench import Connection, Meter, Side, Signal, Standard
from instrument.safety.guard import Guard

Maps = tuple[TunerMap, TunerMap]
_LEVEL_STRIDE_DB = 5
_CHECK_REFLECTION = 0.7
# Angles of the source and the load in turns: conjugate, and off that to each side, where the gain is steep.
_CHECKS = ((0, 0), (0, 0.1), (0.33, -0.43), (0.33, -0.33), (0.67, -0.57), (0.67, -0.17))
_MOST_MISS_DB = 1.0
_LEAST_ERROR = 0.005  # a tuner's repeatability and its file's own calibration; an assumption
_MISS_PER_ERROR_DB = 15.0  # the gain's change at those settings, for each unit of error in a reflection


def calibrate_scalar(
    guard: Guard, level_dbm: float, maps: dict[float, Maps], halves: Sequence[Halves], say: Say
) -> tuple[Pair, list[CalibratedPoint]]:
    """The tuners' place of rest, and a point for each frequency of `maps`."""
    say("Reading the power sensor")
    guard.connect(Connection(Standard.SENSOR))
    rest = _rest(maps[max(maps)])
    points = [
        _with_the_sensor(guard, ReceiverSetup(hertz, level_dbm), pair, half, rest)
        for (hertz, pair), half in zip(maps.items(), halves, strict=True)
    ]
    say("Checking the tuners' files on the thru")
    fitted = any(not np.array_equal(half, fixture.NO_FIXTURE) for pair in halves for half in pair)
    guard.connect(Connection(Standard.FIXTURE_THRU if fitted else Standard.THRU))
    ratios: list[list[float]] = [[] for _ in points]
    for point, own in reversed(list(zip(points, ratios, strict=True))):
        for controls in _check_settings(point)[len(own) :]:
            for other, found in zip(points, ratios, strict=True):
                if _covered(other.tuners, controls):
                    found.append(_read_over_expected(guard, other, controls))
    guard.rf_off()
    return rest, [_checked(point, np.array(own)) for point, own in zip(points, ratios, strict=True)]


def _rest(maps: Maps) -> Pair:
    first, second = (spread_settings(tuner, 0)[0] for tuner in maps)
    return first, second


def _covered(maps: Maps, controls: Pair) -> bool:
    return all(covers(tuner.knots, own) for tuner, own in zip(maps, controls, strict=True))


def _with_the_sensor(
    guard: Guard, setup: ReceiverSetup, maps: Maps, halves: Halves, rest: Pair
) -> CalibratedPoint:
    controls = (rest if _covered(maps, rest) else _rest(maps))[Side.INPUT]
    guard.set_frequency(setup.frequency_hz)
    guard.set_tuner(Side.INPUT, controls)
    guard.set_source(Side.INPUT, setup.signal)
    watts = power.sensor_w(guard, setup.level_dbm)
    true_dbm = float(dbm(watts / abs(maps[Side.INPUT].state(controls).transmission) ** 2))
    gain = guard.read_input_power() / from_dbm(true_dbm) if Meter.INPUT_POWER in guard.info.meters else None
    if gain is not None and not 0.1 < gain < 10:
        raise MeasurementError(
            "The input power meter is over 10 dB from the sensor. Check its coupler, and its loss in the "
            "bench file."
        )
    levels = power.source_levels(
        guard,
        setup.level_dbm,
        lambda level: power.rise_on_the_meter(guard, level, setup.level_dbm, watts),
        _LEVEL_STRIDE_DB,
    )
    levels = replace(levels, true_dbm=tuple(each + true_dbm - setup.level_dbm for each in levels.true_dbm))
    flat = Terms((Port(0j, 1, 0), Port(0j, 1, 0)), halves).flat()
    terms = UncertainTerms(flat, np.zeros((1, 2 * len(flat))))
    return CalibratedPoint(setup, terms, maps, NO_REFLECTS, levels, None, None, gain and float(gain))


def _check_settings(point: CalibratedPoint) -> list[Pair]:
    def controls(side: Side, turns: float) -> tuple[float, ...]:
        gamma = _CHECK_REFLECTION * np.exp(2j * np.pi * turns)
        wanted = fixture.coaxial_for(point.terms.nominal.fixtures[side], gamma)
        return point.tuners[side].tune(complex(wanted)).controls

    return [(controls(Side.INPUT, source), controls(Side.OUTPUT, load)) for source, load in _CHECKS]


def _read_over_expected(guard: Guard, point: CalibratedPoint, controls: Pair) -> float:
    guard.set_frequency(point.setup.frequency_hz)
    move_tuners(guard, controls)
    guard.set_source(Side.INPUT, Signal(point.setup.level_dbm))
    through, loop = 1 + 0j, 1 + 0j
    for side, half in zip(BOTH, point.terms.nominal.fixtures, strict=True):
        tuner = point.tuners[side].state(controls[side])
        through *= tuner.transmission * fixture.transmission(half, tuner.reflection)
        loop *= fixture.target(half, tuner.reflection)
    expected_w = from_dbm(point.levels.true_for(point.setup.level_dbm)) * abs(through / (1 - loop)) ** 2
    return float(max(guard.read_power(), 1e-15) / expected_w)


def _checked(point: CalibratedPoint, ratios: np.ndarray) -> CalibratedPoint:
    mean_db, misses_db = float(db(ratios).mean()), db(ratios) - db(ratios).mean()
    where = f"At {format_quantity(point.setup.frequency_hz, 'Hz')} the thru's gain"
    if np.abs(misses_db).max() > _MOST_MISS_DB:
        raise MeasurementError(
            f"{where} misses what the tuners' files predict by up to {np.abs(misses_db).max():.1f} dB. "
            "Check that each file is that tuner's, its map_port, the fixture's files, and that the thru "
            "was fitted."
        )
    if abs(mean_db) > 10:
        raise MeasurementError(f"{where} is {mean_db:.0f} dB off. Check the power meter's path and its loss.")
    error = math.hypot(_LEAST_ERROR, float(misses_db.std(ddof=1)) / _MISS_PER_ERROR_DB)
    first, second = (replace(tuner, error=error) for tuner in point.tuners)
    return replace(point, tuners=(first, second), meter_gain=10 ** (mean_db / 10))
