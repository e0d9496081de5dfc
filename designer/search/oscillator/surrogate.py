"""What the readings so far say about plans that have not been tried."""

from collections.abc import Sequence

import numpy as np

from designer.scenario.spec import FIGURES, bounds_of
from designer.search.goal import Goal
from designer.search.oscillator.loop import Loop
from designer.search.regression import Residuals, matern
from instrument.common.arrays import Reals
from instrument.interface.limits import LIMITED_FIGURES
from instrument.interface.readings import Reading

SAME_MODE = 0.12  # an oscillation this near the aim, as a share of it, can be tuned there
USUAL_DELAY = 14.0  # radians of loop phase for each unit of relative frequency, until measured
DELAYS = (2.0, 200.0)  # the least and the most that is believed
_LENGTHS = np.array([1.5, 1.2, 0.9, 0.28, 0.28])
_DRAWS = 24
_BEYOND = 1.15  # times a broken limit, where the reading does not say
_SCALES = {figure.key: figure.scale for figure in FIGURES.values()}


def detuning(reading: Reading) -> float | None:
    """How far off it runs, as a share of the aim. None if it is silent, elsewhere or rejected."""
    if reading.rejected or reading.oscillation_hz is None:
        return None
    share = reading.oscillation_hz / reading.setting.frequency_hz - 1
    return share if abs(share) < SAME_MODE else None


class _Field:
    """A Gaussian process over plans, about an unknown constant. Values that are NaN are left out."""

    def __init__(
        self, plans: Reals, values: Reals, size: float, offset: float = 2.0, level: bool = True
    ) -> None:
        self._known, self._offset = plans / _LENGTHS, offset
        self._level = float(np.nanmean(values)) if level and np.isfinite(values).any() else 0.0
        covariance = matern(self._known, self._known) + offset + 0.004 * np.eye(len(plans))
        self._fit = Residuals.fit(covariance, values - self._level, size)

    def at(self, plans: Reals) -> tuple[Reals, Reals]:
        cross = matern(plans / _LENGTHS, self._known) + self._offset
        prior = 1 + self._offset * self._fit.rows.any()
        return self._level + self._fit.mean(cross)[0], self._fit.spread(cross, prior)[0]


class OscillatorSurrogate:
    def __init__(self, loop: Loop, goal: Goal, readings: Sequence[Reading]) -> None:
        self._loop, self._goal = loop, goal
        plans, phases = loop.locate(readings)
        offsets = np.array([detuning(reading) for reading in readings], dtype=float)
        runs = np.isfinite(offsets)
        self.delay = _delay(plans[runs], phases[runs], offsets[runs])
        self._phase = _Field(plans, phases - self.delay * offsets, 0.3, 0.3, level=False)
        expected = loop.expected(plans)
        # A broken limit is no sign of silence. It has a model of its own, in logarithms.
        broke = np.array([reading.rejected in LIMITED_FIGURES for reading in readings], dtype=bool)
        started = np.select([runs, broke], [1.0, np.nan], -1.0)
        self._runs = _Field(plans, started - _start_prior(expected), 0.8, 0.2, level=False)
        self._limited, self._figures = {}, {}
        for b in bounds_of((), loop.space.limits):
            read = [
                r.figures.get(b.key, _BEYOND * b.limit if r.rejected == b.name else np.nan) for r in readings
            ]
            excess = np.where(runs | broke, np.log(np.array(read) / expected[b.key]), np.nan)
            self._limited[b] = _Field(plans, excess, 0.12)
        for key, values in goal.columns(readings).items():
            errors = np.where(runs, values - expected.get(key, 0.0), np.nan)
            if key in goal.keys and (np.isfinite(errors).any() or key in expected):
                self._figures[key] = _Field(plans, errors, 2 * _SCALES[key])

    def phase(self, plan: Reals) -> float:
        """The loop phase that should put this plan on frequency."""
        return float(self._phase.at(plan[None])[0][0])

    def expected_improvement(self, plans: Reals, best: float | None, random: np.random.Generator) -> Reals:
        """Each plan's expected improvement on the score `best`."""
        expected = self._loop.expected(plans)
        mean, spread = self._runs.at(plans)
        chance = _chance((mean + _start_prior(expected)) / np.hypot(spread, 0.15))
        chance *= expected["loop_gain"] > 0.97
        for bound, field in self._limited.items():
            mean, spread = field.at(plans)
            room = np.log(bound.limit / expected[bound.key]) - mean
            chance *= np.fmax(_chance(room / np.hypot(spread, 0.03)), 1e-3)
        if best is None:
            return chance * expected["ease"] * 10 ** (expected["output_power_dbm"] / 20)
        drawn = {}
        for key, field in self._figures.items():
            mean, spread = field.at(plans)
            drawn[key] = expected.get(key, 0.0) + mean + spread * random.normal(size=(_DRAWS, 1))
        gains = np.maximum(self._goal.score(drawn) - best, 0) + np.zeros((_DRAWS, len(plans)))
        return chance**2 * expected["ease"] * (gains.mean(axis=0) + 1e-6)


def _chance(deviations: Reals) -> Reals:
    """Nearly the normal law."""
    return (1 + np.tanh(0.85 * deviations)) / 2


def _start_prior(expected: dict[str, Reals]) -> Reals:
    """From -1, surely silent, to 1."""
    return np.clip(8 * np.log(expected["loop_gain"]) - 0.2, -1, 0.8)


def _delay(plans: Reals, phases: Reals, offsets: Reals) -> float:
    """From the latest pair of readings that differ in loop phase alone."""
    for last in range(len(plans) - 1, 0, -1):
        turn, shift = phases[last] - phases[last - 1], offsets[last] - offsets[last - 1]
        if np.abs(plans[last] - plans[last - 1]).max() < 0.02 and abs(turn) > 0.02 and turn * shift > 0:
            return float(np.clip(turn / shift, *DELAYS))
    return USUAL_DELAY
