"""What the readings so far say about every setting that has not been tried.

A device answers to its bias, its load and the wave that enters it, whichever source sent that wave. So
every reading is moved to one reference source, by its measured Γin, and then speaks for all sources.
The sizes and length scales of the errors are heuristic.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from designer.scenario.figures import FIGURES
from designer.search.linear import SmallSignal
from designer.search.linearity import LinearityModel
from designer.search.loadline import LinearStage, Swing, swing
from designer.search.noise import NoiseModel
from designer.search.regression import Residuals, matern, most_probable, whitener
from designer.search.space import States, TransferCurve, states_of
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, dbm, from_db, from_dbm
from instrument.interface.linearity import LINEARITY_KEYS
from instrument.interface.readings import Reading, efficiencies
from instrument.rf.twoport import gamma_out

_SECANT_STEPS, _LONGEST_STEP_DB = 2, 6.0
_MOST_EFFICIENCY = 0.8  # no forecast goes beyond it: class B gives π/4
_FOLLOWS = 0.8  # how far S follows the rise in current under drive
NORMALS = 9  # independent standard normal numbers in one draw
# How far the formulas are usually out, before any reading: gain in dB, then Γin's two parts.
_RESPONSE_SIZES = np.array([0.8, 0.12, 0.12])
_SUPPLY_SIZE, _OUTPUT_SIZE = 0.14, 0.15
# The same for the figures that few specs ask for. The last two are learnt as logarithms.
_OTHER_SIZES = {figure.key: 4 * figure.scale for figure in FIGURES.values()} | {
    "compression_db": 0.7,
    "harmonics_dbc": 7.0,
    "peak_output_voltage_v": 0.12,
    "input_current_a": 0.7,
}
_MODELLED = {"gain_db", "output_power_dbm", "efficiency_pct", "dc_efficiency_pct", "noise_figure_db"}
_MODELLED |= {"input_return_loss_db", "output_return_loss_db", "output_current_a", "dissipation_w"}
_LOGARITHMIC = ("peak_output_voltage_v", "input_current_a")


def _against(gamma: Complexes, source: complex | Complexes) -> Complexes:
    """The power-wave reflection of `gamma`, seen from `source`: zero for a conjugate match."""
    return (gamma - np.conj(source)) / (1 - source * gamma)


def _share_taken(gamma: Complexes, source: Complexes) -> Reals:
    """|a1|² over the available power: the source's factor of the transducer gain."""
    return (1 - np.abs(source) ** 2) / np.abs(1 - source * gamma) ** 2


@dataclass(frozen=True)
class _Place:
    """Where states lie for the Gaussian process."""

    linear: Reals  # what a linear device's errors depend on
    driven: Reals  # and a compressed one's
    depth: Reals  # from 0 for a linear device, to about 1

    def covariance(self, other: "_Place") -> Reals:
        driven = matern(self.driven, other.driven) + 0.5
        return 0.15 * (matern(self.linear, other.linear) + 0.3) + np.outer(self.depth, other.depth) * driven

    @property
    def variance(self) -> Reals:
        return 0.15 * 1.3 + 1.5 * self.depth**2


@dataclass(frozen=True)
class _Formula:
    """The physical formulas' answer, from the reference source."""

    swing: Swing
    gain_db: Reals
    mismatch: Complexes
    place: _Place


class Surrogate:
    def __init__(
        self,
        readings: Sequence[Reading],
        small_signal: SmallSignal,
        curve: TransferCurve,
        centre: States,
        keys: frozenset[str],
        constants: Reals,
        biased: bool,
    ) -> None:
        """`centre` is the state that matters most. `keys` are the figures to learn beyond the usual."""
        self.small_signal, self.constants, self._biased = small_signal, constants, biased
        self._reference = complex(centre.source[0])
        states = states_of(readings, curve)
        s = small_signal.s(states)
        stage = LinearStage.of(s, self._reference, states.load)

        def column(key: str) -> Reals:
            return np.array([reading.figures.get(key, np.nan) for reading in readings], dtype=float)

        measured = np.array([r.input_reflection for r in readings], dtype=complex)
        reflection = np.where(np.isfinite(measured), measured, stage.input_reflection)
        source = self._moved(states.source)
        moved_db = db(_share_taken(_against(reflection, self._reference), source))
        watts, gain_db = from_dbm(states.drive_dbm + moved_db), column("gain_db") - moved_db
        supply = np.log(np.maximum(column("output_current_a"), 1e-7))
        if biased and readings:
            self._fit_constants(states, self._driven_stage(states, stage, watts), watts, gain_db, supply)
        quiet, stage = stage, self._driven_stage(states, stage, watts)
        formula = self._formula(states, stage, watts)
        self._place, covariance = formula.place, formula.place.covariance(formula.place)
        mismatch = _against(reflection, self._reference) - formula.mismatch
        response = np.array([gain_db - formula.gain_db, mismatch.real, mismatch.imag])
        self._response = Residuals.fit(covariance, response, _RESPONSE_SIZES)
        self._supply = Residuals.fit(covariance, supply - np.log(formula.swing.supply_amps), _SUPPLY_SIZE)
        self._others, usual = {}, self._usual(states, quiet, stage, watts, formula.swing)
        for key in sorted(keys - _MODELLED - LINEARITY_KEYS):
            values = np.log(np.maximum(column(key), 1e-9)) if key in _LOGARITHMIC else column(key)
            # A figure with no formula is learnt about the mean of its readings.
            level = 0.0 if key in usual or np.isnan(values).all() else float(np.nanmean(values))
            self._others[key] = (
                level,
                Residuals.fit(covariance, values - usual.get(key, level), _OTHER_SIZES[key]),
            )
        self._linearity = {
            key: LinearityModel(key, readings, states, small_signal) for key in sorted(keys & LINEARITY_KEYS)
        }
        self._output = self._noise = None
        if "output_return_loss_db" in keys:
            error = np.array([r.output_reflection for r in readings], complex) - gamma_out(s, states.source)
            self._output = Residuals.fit(covariance, np.array([error.real, error.imag]), _OUTPUT_SIZE)
        if "noise_figure_db" in keys:
            heard = [r for r in readings if np.isfinite(r.figures.get("noise_figure_db", np.nan))]
            figures = np.array([r.figures["noise_figure_db"] for r in heard])
            self._noise = NoiseModel(
                states_of(heard, curve), figures, small_signal.s(centre)[0, 0, 0], centre
            )

    def _moved(self, source: Complexes) -> Complexes:
        return (source - self._reference) / (1 - np.conj(self._reference) * source)

    def _driven_stage(self, states: States, quiet: LinearStage, watts: Reals) -> LinearStage:
        """Drive raises the current, and the device then acts much as it does at a higher bias."""
        if not self._biased:
            return quiet
        rise = swing(self.constants, quiet, watts, states.volts, states.amps).supply_amps / states.amps
        s = self.small_signal.s(replace(states, amps=states.amps * np.minimum(rise, 30) ** _FOLLOWS))
        return LinearStage.of(s, self._reference, states.load)

    def _fit_constants(
        self, states: States, stage: LinearStage, watts: Reals, gain_db: Reals, supply: Reals
    ) -> None:
        place = self._formula(states, stage, watts).place
        covariance = place.covariance(place) + 0.05**2 * np.eye(len(watts))
        gains, supplies = np.isfinite(gain_db), np.isfinite(supply)
        gain_whiten = whitener(covariance[np.ix_(gains, gains)]).T / (0.6 * _RESPONSE_SIZES[0])
        supply_whiten = whitener(covariance[np.ix_(supplies, supplies)]).T / (0.6 * _SUPPLY_SIZE)

        def misfit(constants: Reals) -> Reals:
            swung = swing(constants, stage, watts, states.volts, states.amps)
            gain_error = (db(stage.gain * swung.amplitude**2) - gain_db)[:, gains]
            supply_error = (np.log(swung.supply_amps) - supply)[:, supplies]
            return np.hstack([gain_error @ gain_whiten, supply_error @ supply_whiten])

        self.constants = most_probable(misfit, self.constants, 3)[0]

    def _formula(self, states: States, stage: LinearStage, watts: Reals) -> _Formula:
        # A device that takes no bias is measured data, which never compresses.
        swung = swing(self.constants, stage, watts * self._biased, states.volts, states.amps)
        mismatch = _against(stage.compressed_reflection(swung.amplitude), self._reference)
        volts, amps, hertz = np.log(states.volts), np.log(states.amps), np.log(states.frequency_hz)
        load, source = states.load, states.source
        others = [load.real, load.imag, source.real / 4, source.imag / 4, states.input_volts / 1.5]
        linear = np.column_stack([volts / 1.2, amps / 1.2, hertz / 0.4, *others])
        voltage, current = np.log1p(swung.voltage**2) / 2, np.log1p(swung.current**2) / 2
        driven = np.column_stack(
            [volts / 1.5, amps / 2.5, hertz / 0.5, voltage / 0.5, current / 1.2, *(t / 0.7 for t in others)]
        )
        depth = np.tanh(np.sqrt(swung.voltage**4 + (swung.current / 2) ** 4))
        return _Formula(swung, db(stage.gain * swung.amplitude**2), mismatch, _Place(linear, driven, depth))

    def _usual(
        self, states: States, quiet: LinearStage, stage: LinearStage, watts: Reals, swung: Swing
    ) -> Mapping[str, Reals]:
        """What each of the rarer figures would be for an average transistor."""
        peak = states.volts + np.sqrt(watts) * swung.amplitude * np.abs(stage.volts)
        second = 0.12 * np.tanh(swung.current) + 0.15 * (1 - swung.voltage_loss)
        return {
            "compression_db": db(quiet.gain / stage.gain / swung.amplitude**2),
            "harmonics_dbc": 2 * db(second + 1e-5),
            "peak_output_voltage_v": np.log(peak),
            "input_current_a": np.log(swung.supply_amps / 150),
        }

    def draw(self, states: States, normals: Reals) -> dict[str, Reals]:
        """Each figure at each state (columns), for each row of `NORMALS` standard normal numbers."""
        z = normals.T[:, :, None]
        s = self.small_signal.s(states)
        quiet, source = LinearStage.of(s, self._reference, states.load), self._moved(states.source)
        available, mismatch = from_dbm(states.drive_dbm), _against(quiet.input_reflection, self._reference)
        # Γin sets the wave that enters, which sets Γin. Plain iteration swings ever wider near a sharp
        # match, and so forecasts linear gain for a saturated device: hence secant steps.
        taken_db, slope, last = db(_share_taken(mismatch, source)), np.zeros(len(source)), None
        for step in range(_SECANT_STEPS + 1):
            watts = available * from_db(taken_db)
            formula = self._formula(states, stage := self._driven_stage(states, quiet, watts), watts)
            cross = formula.place.covariance(self._place)
            gain_error, real, imaginary = self._response.mean(cross)
            mismatch = formula.mismatch + real + 1j * imaginary
            implied_db = db(_share_taken(mismatch, source))
            if last is not None:
                moved = taken_db - last[0]
                slope = np.clip((implied_db - last[1]) * moved / (moved**2 + 1e-4), -np.inf, 0.5)
            if step < _SECANT_STEPS:
                last = taken_db, implied_db
                taken_db = taken_db + np.clip(
                    (implied_db - taken_db) / (1 - slope), -_LONGEST_STEP_DB, _LONGEST_STEP_DB
                )
        prior = formula.place.variance
        spread, swung = self._response.spread(cross, prior), formula.swing
        mismatches = mismatch + spread[1] * z[1] + 1j * spread[2] * z[2]
        more_db = (db(_share_taken(mismatches, source)) - taken_db) / (1 - slope) * swung.voltage_loss**4
        gain_db = formula.gain_db + gain_error + taken_db + spread[0] * z[0] + more_db
        output = available * from_db(gain_db)
        supply_error = self._supply.spread(cross, prior) * (0.4 * z[0] + 0.9 * z[3])
        # The current that drive adds follows the output's amplitude.
        rise = (1 - states.amps / swung.supply_amps) * (from_db(more_db / 2) - 1)
        amps = swung.supply_amps * (1 + rise) * np.exp(self._supply.mean(cross) + supply_error)
        amps = np.maximum(amps, (output - available) / (_MOST_EFFICIENCY * states.volts))
        supplied = states.volts * amps
        reference = self._reference
        figures = {
            "gain_db": gain_db,
            "output_power_dbm": dbm(output),
            **efficiencies(available, output, supplied),
            "output_current_a": amps,
            "dissipation_w": supplied + available - output,
            "input_return_loss_db": -2 * db(np.abs(_against(mismatches, source))),
            "input_reflection": np.abs((mismatch + np.conj(reference)) / (1 + reference * mismatch)),
        }
        usual = self._usual(states, quiet, stage, watts, swung) if self._others else {}
        for index, (key, (level, learnt)) in enumerate(self._others.items()):
            # Compression is gain lost. Each other figure takes the same normal numbers in another order.
            normal = -z[0] if key == "compression_db" else np.roll(z[4], index, axis=0)
            values = usual.get(key, level) + learnt.mean(cross) + learnt.spread(cross, prior) * normal
            figures[key] = np.exp(values) if key in _LOGARITHMIC else values
        figures |= {key: model.draw(states, z[5]) for key, model in self._linearity.items()}
        if self._output:
            parts = self._output.mean(cross)[:, None] + self._output.spread(cross, prior)[:, None] * z[6:8]
            probed = gamma_out(s, states.source) + parts[0] + 1j * parts[1]
            figures["output_return_loss_db"] = -2 * db(np.abs(_against(probed, states.load)))
        if self._noise:
            figures["noise_figure_db"] = self._noise.figure_db(states, z[8])
        return figures
