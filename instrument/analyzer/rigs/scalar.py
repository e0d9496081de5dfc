"""Tuners with their own calibration, a generator and power meters: gains, and no S.

The search and the networks still need to know how the device loads its ports. The transducer gain
depends on seven real numbers alone: |S21|, and S11, S22 and S12·S21. So those are fitted to a few
small-signal gains.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from instrument.analyzer.rigs.gain_uncertainty import with_gain_uncertainty
from instrument.analyzer.rigs.vector import CalibratedRig, void
from instrument.analyzer.sparameters.schedules import linear_w
from instrument.analyzer.tuners.map import covers
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, dbm, from_db
from instrument.interface.bench import Controls, Side
from instrument.interface.readings import Bias, Method, Reading, Setting, SMeasurement
from instrument.rf.twoport import matrix, transducer_gain

# All heuristic. Each tuner has a place near the chart's centre, 0, and three on a ring: the middle one first.
# One tuner moves at a time, and to a neighbouring place.
_PATTERN = ((0, 0), (1, 0), (1, 1), (2, 1), (2, 2), (1, 2), (3, 2), (3, 1), (3, 3))
_CENTRE, _SIZES = 0.1, (0.5, 0.35, 0.2)  # of their reflections: the next size serves once it has oscillated
_ANGLES, _APART = 20, 6  # the ring's places are so many of so many angles apart
_SHARED_BAND = 0.25  # of the frequency: those this near are read at the same tuner settings
_NEAR_BIAS, _S_PER_BIAS = 0.7, 0.2  # in logarithms of current and voltage: how far S is reused, and its drift
_OVER_LINEAR_DB = 4.0  # the output that is aimed at, so that the meter reads it well
_USUAL_GAIN_DB = 25.0
_GAIN_NOISE_DB, _USUAL_S = 0.05, 0.7
_RADIUS_95 = 1.73
NO_ADEQUATE_S = (
    "This bench has power meters alone, so it has no adequate S. Its targets come from the tuners' own files."
)


class ScalarRig(CalibratedRig):
    """Tuners are far slower than readings, so one round of settings serves a band and the biases nearby."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._band_hz: Sequence[float] = ()
        self._estimates: dict[float, SMeasurement] = {}  # the latest at each frequency
        self._uncounted: dict[float, int] = {}  # settings read at a frequency that has not asked yet

    def prepare(self, frequencies_hz: Sequence[float], earlier: Sequence[SMeasurement]) -> None:
        """The frequencies that S will be asked for, and the estimates of a run that is being resumed."""
        self._band_hz = frequencies_hz
        self._estimates |= {m.reading.setting.frequency_hz: m for m in earlier if not m.reading.rejected}

    def small_signal(self, setting: Setting) -> SMeasurement:
        started, hertz = self._guard.readings, setting.frequency_hz
        weak, found = replace(setting, drive_dbm=self._weakest_dbm(setting)), None
        settings = self._uncounted.pop(hertz, 0)
        near, far = (self._guard.controls(side) for side in Side)
        if hertz in self._estimates and near and far and self._serves(hertz, (near, far)):
            reading, settings = self.read(replace(weak, controls=(near, far))), settings + 1
            found = None if reading.rejected else self._scaled(reading)
        if found is None:
            found = self._estimated(weak)
            settings += found.reading.settings
        if not found.reading.rejected:
            self._estimates[hertz] = found
        spent = self._guard.readings - started
        reading = replace(found.reading, setting=setting, figures={}, readings=spent, settings=settings)
        return replace(found, reading=reading)

    def measure_each(self, jobs: Sequence[tuple[Setting, Method]]) -> list[SMeasurement]:
        """The targets as the files give them, with an estimate of S that has the gain read there."""
        found = []
        for setting, _ in jobs:
            reading = self.read(setting, ("compression_db",))
            small = void(reading, Method.SCALAR) if reading.rejected else self._scaled(reading)
            if small is None:
                small = self.small_signal(setting)
                small = self._scaled(reading) or small
            if not small.reading.rejected:
                small = replace(small, warnings=(NO_ADEQUATE_S,))
                small = with_gain_uncertainty(small, self._controller.plan(setting))
            found.append(small)
        return found

    def _scaled(self, reading: Reading) -> SMeasurement | None:
        """The estimate in hand with this reading's gain, unless it is of a distant bias."""
        known = self._estimates.get(reading.setting.frequency_hz)
        if known is None or (distance := _distance(known.reading.bias, reading.bias)) > _NEAR_BIAS:
            return None
        scale = from_db(reading.figures["gain_db"]) / transducer_gain(known.s, reading.source, reading.load)
        s = known.s * matrix(1, scale**-0.5, scale**0.5, 1)
        errors = np.hypot(known.s_uncertainty, _S_PER_BIAS * distance * np.eye(2))
        return replace(
            known, reading=reading, s=s, s_uncertainty=errors, source=reading.source, load=reading.load
        )

    def _estimated(self, weak: Setting) -> SMeasurement:
        """A bias is set before its DC power is known, so the first gain is read far down."""
        hertz, sizes = weak.frequency_hz, list(_SIZES)
        places = [self._places(side, hertz, sizes[0]) for side in Side]
        if max(abs(weak.source), abs(weak.load)) < _CENTRE:
            weak = replace(weak, controls=(places[0][0], places[1][0]))
        if (first := self.read(weak)).rejected:
            return void(first, Method.SCALAR)
        aim_dbm = (
            float(dbm(linear_w(replace(self._controller.plan(weak), bias=first.bias)))) + _OVER_LINEAR_DB
        )
        drive_dbm = max(aim_dbm - max(first.figures["gain_db"], 10.0), self._weakest_dbm(weak))
        others = [each for each in self._band_hz if 0 < abs(each / hertz - 1) < _SHARED_BAND]
        readings: dict[float, list[Reading]] = {each: [] for each in (hertz, *others)}
        for source, load in _PATTERN:
            controls = (places[0][source], places[1][load]) if source else first.controls
            for each, own in readings.items():
                if each == hertz and not source:
                    own.append(first)
                elif each == hertz or (self._serves(each, controls) and not readings[hertz][-1].rejected):
                    own.append(self.read(Setting(each, weak.bias, drive_dbm, 0j, 0j, controls)))
            if readings[hertz][-1].rejected and len(sizes) > 1:
                sizes.pop(0)
                places = [self._places(side, hertz, sizes[0]) for side in Side]
        for each in others:
            self._uncounted[each] = self._uncounted.get(each, 0) + len(readings[each])
            if sum(not reading.rejected for reading in readings[each]) == len(_PATTERN):
                self._estimates[each] = self._measurement(readings[each])
        found = self._measurement(readings[hertz])
        return replace(found, reading=replace(first, settings=len(_PATTERN)))

    def _measurement(self, readings: Sequence[Reading]) -> SMeasurement:
        first, (s, errors) = readings[0], _fitted([each for each in readings if not each.rejected])
        tuners = self._controller.calibration.at(first.setting.frequency_hz).tuners
        source_error, load_error = (_RADIUS_95 * tuner.error for tuner in tuners)
        return SMeasurement(
            first, Method.SCALAR, s, errors, first.source, first.load, source_error, load_error
        )

    def _places(self, side: Side, hertz: float, size: float) -> list[Controls]:
        """A slide-screw's ring is reached by the carriage alone, near the middle of its travel."""

        def controls(size: float, step: int) -> Controls:
            gamma = cmath.rect(size, math.tau * step / _ANGLES)
            return self._controller.plan(Setting(hertz, None, None, gamma, gamma)).controls[side]

        ring = [controls(size, step) for step in range(_ANGLES)]
        carriage = np.array([each[0] for each in ring])
        travel = sum(np.abs(carriage - np.roll(carriage, shift)) for shift in (_APART, -_APART))
        middle = int(np.argmin(travel + np.abs(carriage - np.median(carriage))))
        beside = sorted((ring[(middle + shift) % _ANGLES] for shift in (_APART, -_APART)), reverse=True)
        centre = controls(_CENTRE, middle)
        if self._guard.info.tuners[side].unit != "steps":
            return [centre, ring[middle], *beside]
        carriages = (ring[middle][0], beside[0][0], beside[1][0])
        return [(carriages[0], *centre[1:]), *((place, *ring[middle][1:]) for place in carriages)]

    def _serves(self, hertz: float, controls: tuple[Controls, Controls]) -> bool:
        """Whether the tuners can stay as they are. A maker's program moves them for each frequency."""
        maps = self._controller.calibration.at(hertz).tuners
        return all(
            self._guard.info.tuners[side].unit != "polar" and covers(maps[side].knots, controls[side])
            for side in Side
        )

    def _weakest_dbm(self, setting: Setting) -> float:
        """A drive that no usual transistor at this bias takes as large, and that the source can give."""
        bias = setting.bias
        dc_w = abs(bias.output_voltage_v) * (bias.quiescent_current_a or 0.01) if bias else 0.1
        wanted = float(dbm(max(dc_w, 1e-3))) - _USUAL_GAIN_DB - 20
        return max(wanted, self._guard.info.source_dbm.min + 1)


def _distance(one: Bias | None, other: Bias | None) -> float:
    if one is None or other is None:
        return 0.0
    volts = max(abs(one.output_voltage_v), 0.01) / max(abs(other.output_voltage_v), 0.01)
    amps = max(one.quiescent_current_a, 1e-5) / max(other.quiescent_current_a, 1e-5)
    return math.hypot(math.log(volts), math.log(amps))


def _fitted(readings: Sequence[Reading]) -> tuple[Complexes, Reals]:
    """Least squares on the gains in decibels, with a weak pull toward a matched one-way device."""
    from scipy.optimize import least_squares

    source, load = (np.array(side) for side in zip(*((r.source, r.load) for r in readings), strict=True))
    gains_db = np.array([reading.figures["gain_db"] for reading in readings])

    def s_of(x: Reals) -> Complexes:
        s11, s22, product = x[1::2] + 1j * x[2::2]
        return matrix(s11, product / 10 ** (x[0] / 20), 10 ** (x[0] / 20), s22)

    def misfit(x: Reals) -> Reals:
        return np.r_[
            (db(transducer_gain(s_of(x), source, load)) - gains_db) / _GAIN_NOISE_DB, x[1:] / _USUAL_S
        ]

    fit = least_squares(misfit, np.r_[np.median(gains_db), np.zeros(6)])
    scatter = max(2 * fit.cost / max(len(readings) - 7, 1), 1.0)
    variances, s = np.diag(np.linalg.pinv(fit.jac.T @ fit.jac)) * scatter, s_of(fit.x)
    s11, s22, product = _RADIUS_95 * np.sqrt(variances[1::2] + variances[2::2])
    s21 = abs(s[1, 0])
    return s, np.array([[s11, product / s21], [2 * s21, s22]])  # S21 may have any phase
