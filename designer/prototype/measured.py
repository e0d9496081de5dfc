"""A device with no card: a Touchstone file, or what a bench read at the targets."""

import numpy as np

from designer.engine.measured import MeasuredStage
from designer.engine.solvers.stability import Stability
from designer.engine.terminations import Terminations
from designer.matching.bias import Biasing
from designer.matching.synthesis import mismatch
from designer.prototype.brief import Brief
from designer.prototype.core import Estimate, Loading, NoiseFactor, Row, Seen, at_rest, unknown_rows
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import T0, db, from_db
from instrument.rf import twoport
from instrument.rf.noise import noise_factor

_SATURATED_PCT = 35.0  # a stage of this DC efficiency is taken as limited by its swing


class FromFile:
    """Linear, at the file's own bias."""

    def __init__(self, stage: MeasuredStage | None) -> None:
        self.stage = stage
        self.biasing: Biasing | None = None
        self.kelvin = T0
        self.band_hz: tuple[float, float] | None = None
        if stage is not None:
            hertz = stage.data.frequencies_hz
            self.band_hz = float(hertz[hertz > 0][0]), float(hertz[-1])

    def resting(self) -> dict[str, float]:
        return {}

    def s(self, hertz: Reals) -> Complexes:
        return self.wide_s(hertz)

    def wide_s(self, hertz: Reals) -> Complexes:
        assert self.stage is not None
        return self.stage.s(None, hertz)

    def noise(self, hertz: Reals) -> NoiseFactor | None:
        if self.stage is None or not self.stage.data.covers_noise(hertz).all():
            return None
        parameters = self.stage.noise(None, hertz)
        return lambda source: noise_factor(parameters, source)

    def stability(self, terminations: Terminations) -> Stability | None:
        return self.stage.stability(None, terminations) if self.stage else None

    def load(self, seen: Seen, warm: Loading | None = None) -> Loading:
        return Loading(seen, self._rows(seen))

    def near(self, loading: Loading, follow_harmonics: bool) -> Estimate:
        return self._rows

    def _rows(self, seen: Seen) -> Reals:
        return unknown_rows(seen)


class FromBench(FromFile):
    """Adequate S in the band, and a file's S beyond it where there is one.

    The bench read one state at each frequency. A step away from it is charged at the worst rate that
    theory allows, so that a prediction errs low and the networks stay near their targets.
    """

    def __init__(self, stage: MeasuredStage | None, brief: Brief, biasing: Biasing | None) -> None:
        super().__init__(stage)
        assert brief.s is not None
        self._brief, self.biasing = brief, biasing
        self._level_dbm = brief.drive_dbm + db(twoport.transducer_gain(brief.s, brief.source, brief.load))

    def resting(self) -> dict[str, float]:
        if (bias := self._brief.bias) is None:
            return {}
        volts = bias.input_voltage_v, bias.output_voltage_v
        return at_rest(*volts, *np.copysign([bias.input_current_a, bias.quiescent_current_a], volts))

    def s(self, hertz: Reals) -> Complexes:
        brief = self._brief
        assert brief.s is not None
        size, angle = np.abs(brief.s), np.unwrap(np.angle(brief.s), axis=0)
        arcs = brief.at(hertz, size) * np.exp(1j * brief.at(hertz, angle))
        return np.where(np.eye(2, dtype=bool), brief.at(hertz, brief.s), arcs)

    def _read(self, hertz: Reals, key: str) -> Reals:
        return self._brief.at(hertz, self._brief.figures.get(key, np.nan * self._brief.hertz))

    def noise(self, hertz: Reals) -> NoiseFactor | None:
        shape = super().noise(hertz)
        if "noise_figure_db" not in self._brief.figures:
            return shape
        excess = from_db(self._read(hertz, "noise_figure_db")) - 1
        target = self._brief.at(hertz, self._brief.source)
        if shape is not None:
            return lambda source: 1 + excess * (shape(source) - 1) / (shape(target) - 1)
        # A transistor's noise temperature grows no faster than the standing-wave ratio between two sources.
        return lambda source: 1 + excess * _standing_wave_ratio(source, target)

    def _rows(self, seen: Seen) -> Reals:
        brief, hertz, rows = self._brief, seen.hertz, unknown_rows(seen)
        if brief.bias is None:
            return rows
        target = brief.at(hertz, brief.load)
        # So, by the load line, does the power that a saturated stage loses to another load.
        ratio = _standing_wave_ratio(seen.load[:, 0], target)
        saturation = np.fmin(self._read(hertz, "dc_efficiency_pct") / _SATURATED_PCT, 1.0)
        beyond_db = seen.level_dbm - brief.at(hertz, self._level_dbm) + db(ratio)
        over_db = saturation * np.logaddexp(0, 30 * beyond_db) / 30
        rows[Row.DROP_DB] = over_db
        rows[Row.COMPRESSION_DB] = self._read(hertz, "compression_db") + over_db
        sign = np.sign(brief.bias.output_voltage_v)
        rows[Row.OUTPUT_A] = sign * self._read(hertz, "output_current_a") * from_db(over_db / 2)
        rows[Row.INPUT_A] = np.sign(brief.bias.input_voltage_v) * self._read(hertz, "input_current_a")
        rows[Row.PEAK_V] = self._read(hertz, "peak_output_voltage_v")
        rows[Row.DISSIPATION_W] = self._read(hertz, "dissipation_w")
        return rows


def _standing_wave_ratio(gamma: Complexes, target: Complexes) -> Reals:
    # Rounded off at zero, where a fit would otherwise meet a corner.
    size = np.minimum(np.hypot(np.abs(mismatch(gamma, target)), 0.002), 0.999)
    return (1 + size) / (1 - size)
