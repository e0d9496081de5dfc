"""Tuners with their own calibration, a generator and power meters: gains, and no S.

The search and the networks still need to know how the device loads its ports. The transducer gain
depends on seven real numbers alone: |S21|, and S11, S22 and S12·S21. So those are fitted to a few
small-signal gains.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from instrument.analyzer.rigs.gain_uncertainty import with_gain_uncertainty
from instrument.analyzer.rigs.vector import SCALAR_SETTINGS, CalibratedRig, void
from instrument.analyzer.sparameters.schedules import linear_w
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, dbm, from_db
from instrument.interface.readings import Method, Reading, Setting, SMeasurement
from instrument.rf.twoport import matrix, transducer_gain

# All heuristic. Sources and loads in turns, one tuner moving at a time. None is a match.
_PATTERN = (
    (0.5, None),
    (0.5, 0.1),
    (0.17, 0.1),
    (0.17, 0.43),
    (0.83, 0.43),
    (0.83, 0.77),
    (0.5, 0.77),
    (0.17, 0.77),
)
_SIZES = (0.5, 0.35, 0.2)  # of their reflections: the next serves once the device has oscillated
_OVER_LINEAR_DB = 4.0  # the output that is aimed at, so that the meter reads it well
_USUAL_GAIN_DB = 25.0
_GAIN_NOISE_DB, _USUAL_S = 0.05, 0.7
_RADIUS_95 = 1.73
NO_ADEQUATE_S = (
    "This bench has power meters alone, so it has no adequate S. Its targets come from the tuners' own files."
)


class ScalarRig(CalibratedRig):
    def small_signal(self, setting: Setting) -> SMeasurement:
        started, state = self._guard.readings, self._controller.plan(setting)
        # A bias is set before its DC power is known, so the first gain is read far down.
        first = self.read(replace(setting, drive_dbm=self._weakest_dbm(setting)))
        readings, sizes = [first], list(_SIZES)
        if not first.rejected:
            aim_dbm = float(dbm(linear_w(replace(state, bias=first.bias)))) + _OVER_LINEAR_DB
            drive_dbm = max(aim_dbm - max(first.figures["gain_db"], 10.0), self._weakest_dbm(setting))
            for turns in _PATTERN[: SCALAR_SETTINGS - 1]:
                source, load = (
                    0j if turn is None else cmath.rect(sizes[0], math.tau * turn) for turn in turns
                )
                readings.append(
                    self.read(Setting(setting.frequency_hz, setting.bias, drive_dbm, source, load))
                )
                if readings[-1].rejected and len(sizes) > 1:
                    sizes.pop(0)
        spent = {"readings": self._guard.readings - started, "settings": len(readings)}
        reading = replace(first, setting=setting, figures={}, **spent)  # type: ignore[arg-type]
        if first.rejected:
            return void(reading, Method.SCALAR)
        s, errors = _fitted([each for each in readings if not each.rejected])
        source_error, load_error = (_RADIUS_95 * tuner.error for tuner in state.point.tuners)
        return SMeasurement(
            reading, Method.SCALAR, s, errors, first.source, first.load, source_error, load_error
        )

    def measure_each(self, jobs: Sequence[tuple[Setting, Method]]) -> list[SMeasurement]:
        """The targets as the files give them, with an estimate of S that has the gain read there."""
        found = []
        for setting, _ in jobs:
            reading = self.read(setting, ("compression_db",))
            small = void(reading, Method.SCALAR) if reading.rejected else self.small_signal(setting)
            if not small.reading.rejected:
                scale = from_db(reading.figures["gain_db"]) / transducer_gain(
                    small.s, reading.source, reading.load
                )
                s = small.s * matrix(1, scale**-0.5, scale**0.5, 1)
                small = replace(small, reading=reading, s=s, warnings=(NO_ADEQUATE_S,))
                small = with_gain_uncertainty(small, self._controller.plan(setting))
            found.append(small)
        return found

    def _weakest_dbm(self, setting: Setting) -> float:
        """A drive that no usual transistor at this bias takes as large, and that the source can give."""
        bias = setting.bias
        dc_w = abs(bias.output_voltage_v) * (bias.quiescent_current_a or 0.01) if bias else 0.1
        wanted = float(dbm(max(dc_w, 1e-3))) - _USUAL_GAIN_DB - 20
        return max(wanted, self._guard.info.source_dbm.min + 1)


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
