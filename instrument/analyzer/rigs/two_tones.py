"""The third-order intercept, from two tones on the spectrum analyser.

A reading counts only if three things hold: the sources' own products, read on the thru, are far weaker;
more attenuation before the analyser leaves the products as they are; and they fall 3 dB for each decibel.
The analyser gives ratios alone. The levels are those of the calibrated source.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from instrument.analyzer.apply_setting import BenchController
from instrument.analyzer.receivers.receiver_setup import move_tuners
from instrument.analyzer.state import State
from instrument.common.arrays import Reals
from instrument.common.quantities import format_quantity
from instrument.common.units import db, from_db
from instrument.errors import MeasurementError, Refused
from instrument.interface.bench import Connection, Side, Signal, Standard
from instrument.interface.readings import Setting

_LINES = (-1.5, -0.5, 0.5, 1.5)  # in spacings: the lower product, both tones, the upper product
_PEAK_DB = 6.0  # of two tones over one
_LEAST_SPAN = 2e-5  # of the frequency, for generators that are not locked to the analyser
# All heuristic.
_THRU_STEPS_DB = (4.0, -6.0, -16.0)  # from the calibration's level: the first that both sources give serves
_MOST_IMBALANCE_DB, _MOST_TONE_MISS_DB = 2.0, 3.0
_OVER_THE_FLOOR_DB = 3.0  # beyond the analyser's own margin for a tone
_STEP_DB, _MOST_STEPS = 6.0, 4
_SLOPE_TOLERANCE = 0.1  # it leaves 0.1 dB of the fifth order in the intercept
_MOST_FIFTH_ORDER_SLOPE, _LEAST_FALL = 0.4, 2.0  # more is taken out, if it fell so much in the step before
_ATTENUATOR_STEP_DB, _MOST_ATTENUATOR_STEPS = 10.0, 2
_SAME_PRODUCT_DB = 1.5  # the analyser's share is then 0.08 dB of the intercept, after the step
_SOURCES_CLEAR_DB = 12.5  # of their intercept over the device's: they then move it by 0.25 dB at most


class Unreadable(Exception):
    """A figure cannot be trusted in this state. The rest of the reading stands."""


@dataclass(frozen=True)
class _Lines:
    """Lower, then upper. A product that does not show is taken at the weakest level that would."""

    tones_dbm: Reals
    products_dbm: Reals
    clear: bool  # whether the stronger product stands clear of the floor

    @property
    def ratios_db(self) -> Reals:
        return self.tones_dbm - self.products_dbm

    @property
    def ratio_db(self) -> float:
        return float(self.ratios_db.min())


@dataclass(frozen=True)
class _Sources:
    intercept_dbm: float  # at least, in terms of their setting
    imbalance_db: float  # the upper tone over the lower


def _slope(stronger: _Lines, weaker: _Lines) -> float:
    return 1 + (weaker.ratio_db - stronger.ratio_db) / _STEP_DB


class TwoTones:
    def __init__(self, controller: BenchController, spacing_hz: float) -> None:
        self._controller, self._guard, self._spacing_hz = controller, controller.guard, spacing_hz
        self._sources: dict[float, _Sources] = {}

    def check_sources(self, frequency_hz: float) -> None:
        """On the thru, once, at every calibrated frequency.

        The one that is wanted next goes first, so that the controller sees the generators retuned.
        """
        if self._sources:
            return
        calibration, fitted = self._controller.calibration, self._guard.info.fixture_files is not None
        self._guard.connect(Connection(Standard.FIXTURE_THRU if fitted else Standard.THRU))
        first = calibration.at(frequency_hz).setup.frequency_hz
        order = dict.fromkeys([first, *calibration.frequencies_hz])
        self._sources = {hertz: self._on_the_thru(hertz) for hertz in order}

    def _on_the_thru(self, hertz: float) -> _Sources:
        guard, state = self._guard, self._controller.plan(Setting(hertz, None, None, 0j, 0j))
        guard.set_frequency(hertz)
        move_tuners(guard, state.controls)
        self._controller.references_off()
        where = f"On the thru at {format_quantity(hertz, 'Hz')}"
        for step_db in _THRU_STEPS_DB:
            with suppress(Refused):
                level_dbm = state.point.setup.level_dbm + step_db
                guard.set_source(Side.INPUT, Signal(level_dbm, spacing_hz=self._spacing_hz))
                break
        else:
            raise MeasurementError(f"{where}, the two sources have no level in common. Check second_source.")
        found = []
        with suppress(Refused, Unreadable):
            for steps in range(_MOST_ATTENUATOR_STEPS + 1):
                found.append(self._read(hertz, level_dbm + _PEAK_DB, steps * _ATTENUATOR_STEP_DB))
        guard.rf_off()
        if not found:
            raise MeasurementError(
                f"{where}, the spectrum analyser does not show both tones. Check the second source's cable, "
                "and that both generators share the analyser's frequency reference."
            )
        imbalance_db = float(np.mean([np.diff(each.tones_dbm) for each in found]))
        if abs(imbalance_db) > _MOST_IMBALANCE_DB:
            raise MeasurementError(
                f"{where}, the second tone is {imbalance_db:+.1f} dB from the first. Check "
                "second_source.loss in the bench file."
            )
        # The analyser's products and its floor only lower this, so the best reading is the nearest.
        return _Sources(level_dbm + max(each.ratio_db for each in found) / 2, imbalance_db)

    def intercepts(self, state: State, drive_dbm: float, gain_db: float) -> dict[str, float]:
        """`drive_dbm` is each tone's to begin with, and `gain_db` the small-signal gain."""
        hertz = state.point.setup.frequency_hz
        sources, out_db = self._sources[hertz], gain_db + float(db(state.arms[Side.OUTPUT].efficiency))
        drive_dbm -= max(state.drive(drive_dbm).level_dbm - self._guard.info.source_dbm.max, 0.0)
        peak_dbm = drive_dbm + out_db + _PEAK_DB
        self._send(state, drive_dbm)
        lines, more_db = self._without_analysers_products(hertz, peak_dbm)
        if abs(miss_db := lines.tones_dbm.mean() - drive_dbm - out_db) > _MOST_TONE_MISS_DB:
            raise Unreadable(f"the analyser shows the tones {miss_db:+.1f} dB from what the gain gives")
        top_dbm, top, slopes = drive_dbm, lines, []
        for _ in range(_MOST_STEPS):
            self._send(state, drive_dbm - _STEP_DB)
            if not (weaker := self._read(hertz, peak_dbm, more_db)).clear:
                break
            slopes.append(_slope(lines, weaker))
            drive_dbm, lines = drive_dbm - _STEP_DB, weaker
            if abs(slopes[-1] - 3) <= _SLOPE_TOLERANCE:
                return self._figures(state, sources, lines, drive_dbm, gain_db)
        if not slopes:
            raise Unreadable("the products are too near the analyser's floor to show their slope")
        excess = slopes[-1] - 3
        if abs(excess) <= _MOST_FIFTH_ORDER_SLOPE and len(slopes) == 1:
            with suppress(Refused):
                self._send(state, top_dbm + _STEP_DB)
                slopes.insert(0, _slope(self._read(hertz, peak_dbm + _STEP_DB, more_db), top))
        # The fifth order's share falls with the power, where a spur's or a floor's would grow.
        if abs(excess) <= _MOST_FIFTH_ORDER_SLOPE and slopes[1:] and (slopes[-2] - 3) / excess > _LEAST_FALL:
            left_db = excess * _STEP_DB / 2 / (from_db(_STEP_DB) - 1)
            found = self._figures(state, sources, lines, drive_dbm, gain_db)
            return {key: value + left_db for key, value in found.items()}
        raise Unreadable(
            f"the products rise {slopes[-1]:.2f} dB for each decibel, not 3, as far down as they show"
        )

    def _without_analysers_products(self, hertz: float, peak_dbm: float) -> tuple[_Lines, float]:
        """With the attenuation that serves. The analyser's share is then as small at every lower level."""
        lines = self._read(hertz, peak_dbm, 0.0)
        for steps in range(1, _MOST_ATTENUATOR_STEPS + 1):
            try:
                before, lines = lines, self._read(hertz, peak_dbm, more_db := steps * _ATTENUATOR_STEP_DB)
            except Refused:
                break
            if not lines.clear:
                raise Unreadable("the products are too near the analyser's floor")
            if abs(lines.ratio_db - before.ratio_db) < _SAME_PRODUCT_DB:
                return lines, more_db
        raise Unreadable("the analyser's own products cannot be ruled out: put an attenuator before it")

    def _figures(
        self, state: State, sources: _Sources, lines: _Lines, drive_dbm: float, gain_db: float
    ) -> dict[str, float]:
        """With unequal tones, each sideband's intercept is their mean level plus half its ratio."""
        iip3_dbm = drive_dbm + (sources.imbalance_db + lines.ratios_db) / 2
        clearance_db = sources.intercept_dbm - state.drive(drive_dbm).level_dbm - lines.ratio_db / 2
        if clearance_db < _SOURCES_CLEAR_DB:
            raise Unreadable(
                f"the sources' own products may be only {2 * clearance_db:.0f} dB under the device's: "
                "isolate the two generators from each other"
            )
        tilt_db = (np.diff(lines.tones_dbm) - sources.imbalance_db) * np.array([-0.5, 0.5])
        return {"iip3_dbm": float(iip3_dbm.min()), "oip3_dbm": float((iip3_dbm + gain_db + tilt_db).min())}

    def _send(self, state: State, drive_dbm: float) -> None:
        self._guard.set_source(Side.INPUT, replace(state.drive(drive_dbm), spacing_hz=self._spacing_hz))
        if state.bias is not None:
            self._guard.check()

    def _read(self, hertz: float, peak_dbm: float, more_db: float) -> _Lines:
        guard, spacing_hz = self._guard, self._spacing_hz
        span_hz = min(max(spacing_hz / 10, _LEAST_SPAN * hertz), spacing_hz / 2)
        levels, floors = np.transpose(
            [
                (
                    guard.read_level(hertz + n * spacing_hz, span_hz, peak_dbm, more_db),
                    guard.weakest_tone_dbm(),
                )
                for n in _LINES
            ]
        ).astype(float)
        if np.isnan(levels[1:3]).any():
            raise Unreadable("the analyser does not show both tones")
        products_dbm = np.fmax(levels, floors)[::3]
        worse = int((levels[1:3] - products_dbm).argmin())
        return _Lines(levels[1:3], products_dbm, products_dbm[worse] > floors[3 * worse] + _OVER_THE_FLOOR_DB)
