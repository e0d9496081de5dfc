"""One setting as the tuner maps see it, before any reading."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from instrument.analyzer.calibration.phase_reference import Phases
from instrument.analyzer.calibration.procedure import CalibratedPoint
from instrument.analyzer.correction import fixture
from instrument.analyzer.correction.deembedding import Deembedder
from instrument.analyzer.correction.terms import Terms, UncertainTerms
from instrument.analyzer.receivers.raw_waves import BOTH, RawWaves, phasor
from instrument.analyzer.receivers.uncertainty import ErrorDraws
from instrument.analyzer.tuners.map import TunerState
from instrument.common.arrays import Complexes
from instrument.common.units import dbm
from instrument.interface.bench import Controls, Side, Signal
from instrument.interface.readings import Bias, Reading, Setting

_MIRROR = 0.995  # a map's error must not make a passive side look active
_MAP_MARGIN = 1.5  # a map's error between its scanned settings, over its error on them


@dataclass(frozen=True)
class Arm:
    """One side from its source to the device's plane."""

    tuner: TunerState
    reflection: complex
    transmission: complex

    @staticmethod
    def of(tuner: TunerState, half: Complexes) -> "Arm":
        through = fixture.transmission(half, tuner.reflection)
        reflection = complex(fixture.target(half, tuner.reflection))
        reflection /= max(abs(reflection) / _MIRROR, 1)
        return Arm(tuner, reflection, complex(tuner.transmission * through))

    @property
    def efficiency(self) -> float:
        """Available gain toward the device and, by reciprocity, the share of its output that gets out."""
        return abs(self.transmission) ** 2 / (1 - abs(self.reflection) ** 2)

    def noise(self, port: complex) -> float:
        """The thermal noise that leaves the outer port, over kT, with `port` at the device's plane.

        The thru shows only the side's whole loss. This takes half of it to lie on each side of the stubs.
        """
        size, through = abs(self.reflection), abs(self.transmission) ** 2
        pad = min(math.sqrt(through + size**2), 1.0)  # each half's gain in power
        inner, behind = self.reflection / pad, port * pad
        loop = abs(1 - inner * behind) ** 2
        mismatch = abs(behind - inner.conjugate()) ** 2 / loop
        return (1 - pad) * ((1 + pad * abs(port) ** 2) * through / pad / loop + 1 + pad * mismatch)


@dataclass(frozen=True)
class State:
    setting: Setting
    point: CalibratedPoint
    terms: UncertainTerms  # the point's, less its fixture where there is none in the bench
    arms: tuple[Arm, Arm]
    phases: Phases
    bias: Bias | None = None
    note: str = ""
    # Where a side has no tuner, the reflection that its figures are worked out for.
    computed: tuple[complex | None, complex | None] = (None, None)
    drive_offset_db: float = 0.0  # what makes the real source send the wave that a computed one would

    @property
    def source(self) -> complex:
        return self.arms[0].reflection if self.computed[0] is None else self.computed[0]

    @property
    def load(self) -> complex:
        return self.arms[1].reflection if self.computed[1] is None else self.computed[1]

    @property
    def controls(self) -> tuple[Controls, Controls]:
        return self.arms[0].tuner.controls, self.arms[1].tuner.controls

    @property
    def reading(self) -> Reading:
        """With no figures yet."""
        return Reading(self.setting, self.bias, self.source, self.load, self.controls, detail=self.note)

    def drive(self, available_dbm: float) -> Signal:
        """The input source's setting for this power available at the device."""
        outer_dbm = available_dbm + self.drive_offset_db - 10 * math.log10(self.arms[Side.INPUT].efficiency)
        return Signal(self.point.levels.setting_for(outer_dbm))

    def level_for(self, side: Side, watts: float) -> float:
        """Roughly the source level that injects a wave of this power at the device."""
        return float(dbm(watts / abs(self.arms[side].transmission) ** 2))

    def wave_noise(self, side: Side, capture: RawWaves) -> float:
        """The noise of the wave b that a capture read."""
        port = self.terms.nominal.ports[side]
        return float(capture.backward[side].sigma * abs(port.scale / port.g2))

    @cached_property
    def deembedder(self) -> Deembedder:
        first, second = (arm.tuner.reflection for arm in self.arms)
        injected = self._injected if self.point.setup.bridges else None
        return Deembedder(self.terms.nominal, (first, second), injected, self.phases.turn)

    def drawn_deembedder(self, draws: ErrorDraws, readings_since: int) -> Deembedder:
        """With the maps' errors, and the drift of that many readings since the phases were known."""
        setup, terms = self.point.setup, Terms.of(self.terms.draw(draws))
        errors = [_MAP_MARGIN * tuner.error for tuner in self.point.tuners]
        first, second = (self.deembedder.coaxial[side] + draws.noise(errors[side]) for side in BOTH)
        deembedder = replace(self.deembedder, terms=terms, coaxial=(first, second), draws=draws)
        if not setup.bridges:
            return deembedder
        stability = setup.stability
        gains = [
            (1 + draws.noise(math.hypot(error, setup.step_error)))
            * draws.turn(stability.own_drift_rad * readings_since)
            for error in errors
        ]
        slip = draws.turn(math.hypot(self.phases.turn_sigma_rad, stability.drift_rad * readings_since))
        return replace(
            deembedder, injected=lambda side, signal: self._injected(side, signal) * gains[side], slip=slip
        )

    def _injected(self, side: Side, signal: Signal) -> complex:
        if side is Side.INPUT:
            signal = replace(signal, level_dbm=self.point.levels.true_for(signal.level_dbm))
        return phasor(signal) * self.arms[side].tuner.transmission * self.phases.sources[side]
