"""What the readings say about IP3 and P1dB elsewhere. Neither depends on the drive.

Both follow the most that the load line lets out, and a Gaussian process learns the rest. The offsets and
length scales are heuristic.
"""

from collections.abc import Sequence

import numpy as np

from designer.search.linear import SmallSignal
from designer.search.loadline import PARAMETERS, LinearStage, swing
from designer.search.regression import Residuals, matern
from designer.search.space import States
from instrument.common.arrays import Reals
from instrument.common.units import db, dbm
from instrument.interface.linearity import UNREAD
from instrument.interface.readings import Reading
from instrument.rf.twoport import transducer_gain

# Each figure's usual level over the load line's power, the usual error of that, and the weight of the source.
_FIGURES = {
    "oip3_dbm": (10.0, 2.5, 1.0),
    "iip3_dbm": (10.0, 2.5, 1.0),
    "output_p1db_dbm": (0.0, 1.2, 0.5),
    "input_p1db_dbm": (1.0, 1.2, 0.5),
}
_AT_THE_INPUT = ("iip3_dbm", "input_p1db_dbm")
_SHARED = 1.5  # the variance of an error that all settings share, over that of the rest
_SHARPNESS = 4  # of the change from the current's limit to the voltage's
_WEAK_W = 1e-12


class LinearityModel:
    def __init__(
        self, key: str, readings: Sequence[Reading], states: States, small_signal: SmallSignal
    ) -> None:
        self._key, self._small_signal = key, small_signal
        values = np.array([reading.figures.get(key, np.nan) for reading in readings], dtype=float)
        usual, self._places = self._usual(states)
        covariance = matern(self._places, self._places) + _SHARED
        errors, size = values - usual, _FIGURES[key][1]
        # Where the bench could not read it, it counts as poor, or the search would keep going back.
        unread = np.isnan(values) & np.array([UNREAD in reading.detail for reading in readings], dtype=bool)
        errors[unread] = np.nanmean(errors) - size if np.isfinite(errors).any() else -size
        self._learnt = Residuals.fit(covariance, errors, size)

    def _usual(self, states: States) -> tuple[Reals, Reals]:
        """The figure for an average transistor, and where each state lies for the process."""
        offset_db, _, source_weight = _FIGURES[self._key]
        s = self._small_signal.s(states)
        stage = LinearStage.of(s, 0j, states.load)
        swung = swing(np.zeros(PARAMETERS), stage, np.full(len(s), _WEAK_W), states.volts, states.amps)
        used = (swung.voltage**_SHARPNESS + swung.current**_SHARPNESS) ** (2 / _SHARPNESS)
        usual = dbm(_WEAK_W * stage.gain / used) + offset_db
        if self._key in _AT_THE_INPUT:
            usual = usual - db(transducer_gain(s, states.source, states.load))
        load, source = states.load / 0.8, states.source * source_weight / 1.2
        bias = np.log(states.volts) / 1.2, np.log(states.amps) / 1.2, np.log(states.frequency_hz) / 0.5
        return usual, np.column_stack([*bias, load.real, load.imag, source.real, source.imag])

    def draw(self, states: States, normal: Reals) -> Reals:
        usual, places = self._usual(states)
        cross = matern(places, self._places) + _SHARED
        return usual + self._learnt.mean(cross) + self._learnt.spread(cross, 1 + _SHARED) * normal
