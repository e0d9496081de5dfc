"""Noise figure over source, bias and frequency, from the four noise parameters.

    T = Tmin · (1 + r · |Γs − Γopt|² / ((1 − |Γs|²)(1 − |Γopt|²))),   r = 4·N·T0/Tmin

Physics holds r at 1 or more, and transistors keep it near 2 (Pospieszalski). Γopt lies near conj(S11).
So a first guess is good, and a few readings fix the rest. The priors' numbers are heuristic.
"""

import numpy as np

from designer.search.regression import matern, most_probable, slopes, whitener
from designer.search.space import States
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, from_db

PARAMETERS = 14
_METER_DB = 0.03
_MISFIT = 0.04  # of the noise temperature: what the formula leaves unexplained


class NoiseModel:
    def __init__(self, states: States, figures_db: Reals, s11: complex, centre: States) -> None:
        """`centre` is one state near the readings, and `s11` the device's there."""
        self._centre = centre
        self._guess = 0.6 * np.conj(s11) / max(abs(s11), 1e-9) * np.arctanh(min(abs(s11), 0.95))
        self._parameters, self._covariance = np.zeros(PARAMETERS), np.eye(PARAMETERS)
        self._features = self._features_of(states)
        excess = np.maximum(from_db(figures_db) - 1, 0.01)
        meter = _METER_DB * np.log(10) / 10 * (1 + excess) / excess
        covariance = _MISFIT**2 * matern(self._features, self._features) + np.diag(meter**2 + 1e-5)
        self._whiten = whitener(covariance)

        def misfit(parameters: Reals) -> Reals:
            return (self._log_excess(parameters, states) - np.log(excess)) @ self._whiten.T

        self._white, self._white_slopes = np.zeros(0), np.zeros((0, PARAMETERS))
        if len(excess):
            self._parameters, self._covariance = most_probable(misfit, self._parameters, 8)
            self._white, self._white_slopes = slopes(misfit, self._parameters)

    def _offsets(self, states: States) -> tuple[Reals, Reals, Reals]:
        centre = self._centre
        return (
            np.log(states.volts / centre.volts),
            np.clip(np.log(states.amps / centre.amps), -3, 3),
            np.log(states.frequency_hz / centre.frequency_hz),
        )

    def _features_of(self, states: States) -> Reals:
        volts, amps, hertz = self._offsets(states)
        source, load = states.source, states.load
        columns = [
            volts,
            amps,
            hertz / 0.4,
            source.real / 0.7,
            source.imag / 0.7,
            load.real / 2,
            load.imag / 2,
        ]
        return np.column_stack(columns)

    def _log_excess(self, parameters: Reals, states: States) -> Reals:
        p = np.moveaxis(parameters[..., None], -2, 0)
        volts, amps, hertz = self._offsets(states)
        least = -1.2 + p[0] + (0.3 + 0.25 * p[1]) * amps + (0.1 + 0.08 * p[2]) * amps**2
        least = least + 0.12 * p[3] * volts + (0.5 + 0.4 * p[4]) * hertz
        place: Complexes = self._guess + 0.3 * (p[5] + 1j * p[6])
        place = place + (-0.15 + 0.12 * (p[7] + 1j * p[8])) * amps + 0.5 * (p[9] + 1j * p[10]) * hertz
        size = np.abs(place) + 1e-9
        best = place / size * np.tanh(np.minimum(size, 3))
        steepness = np.exp(0.55 + 0.25 * p[11] + 0.1 * p[12] * amps + 0.2 * p[13] * hertz)
        room = (1 - np.abs(states.source) ** 2) * (1 - np.abs(best) ** 2)
        return least + np.log1p(steepness * np.abs(states.source - best) ** 2 / room)

    def figure_db(self, states: States, normal: Reals) -> Reals:
        """A row of noise figures for each standard normal number in the column `normal`."""
        mean, jacobian = slopes(lambda parameters: self._log_excess(parameters, states), self._parameters)
        cross = _MISFIT**2 * matern(self._features_of(states), self._features) @ self._whiten.T
        unexplained = jacobian - cross @ self._white_slopes
        variance = _MISFIT**2 - (cross**2).sum(1) + ((unexplained @ self._covariance) * unexplained).sum(1)
        return db(1 + np.exp(mean - cross @ self._white + np.sqrt(np.maximum(variance, 0)) * normal))
