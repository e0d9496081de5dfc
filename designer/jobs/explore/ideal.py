"""A rig with no instruments: the device's model between perfect tuners. Many times faster than a bench."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from designer.device.figures import broken_at_rest, broken_limits, driven_figures, harmonics_dbc
from designer.device.linearity import linearity_figures
from designer.engine.terminations import at_fundamental
from instrument.analyzer.rigs.meters import return_loss_db
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, from_dbm
from instrument.errors import SolveError
from instrument.interface.bench import Side
from instrument.interface.limits import Limits
from instrument.interface.readings import Bias, BiasRequest, Method, Reading, RigTraits, Setting, SMeasurement
from instrument.rf.noise import noise_factor
from instrument.rf.twoport import gamma_in, gamma_out, transducer_gain

ORIGIN = "simulated: the device's model between perfect tuners, 50 Ω at the harmonics, no instrument errors"
_REACH = 0.95
_CACHED_STATES = 64


@dataclass(frozen=True)
class _Quiescent:
    point: Any  # the engine's operating point
    bias: Bias | None
    s: Complexes
    noise: Callable[[], Any]


class _Rejected(Exception):
    """Carries a reading's `rejected` and `detail`."""


def _reject_any(broken: dict[str, str]) -> None:
    if broken:
        raise _Rejected(*next(iter(broken.items())))


class IdealRig:
    """Oscillation is judged at the working frequency alone, since nothing here loads the others."""

    traits = RigTraits()

    def __init__(
        self, model: Any, limits: Limits, input_feed_ohm: float, feed: Callable[[Bias], Reals] | None = None
    ) -> None:
        self._model, self._limits, self._input_feed_ohm, self._feed = model, limits, input_feed_ohm, feed
        self._states: dict[tuple[float, BiasRequest | None], _Quiescent] = {}
        self._last_point = self._last_state = None
        self.spacing_hz = 1e6  # of an intercept's tones
        self.harmonics: dict[str, complex] = {}

    def nearest(self, side: Side, frequency_hz: float, gamma: complex) -> complex:
        return gamma if abs(gamma) <= _REACH else gamma * _REACH / abs(gamma)

    def small_signal(self, setting: Setting) -> SMeasurement:
        reading, s = self._blank(setting), np.full((2, 2), complex(np.nan))
        try:
            quiescent = self._settled(setting)
            reading, s = replace(reading, bias=quiescent.bias), quiescent.s
        except _Rejected as rejection:
            reading = replace(reading, rejected=rejection.args[0], detail=rejection.args[1])
        return SMeasurement(
            reading, Method.CLASSICAL, s, np.zeros((2, 2)), setting.source, setting.load, 0, 0
        )

    def read(self, setting: Setting, wanted: Collection[str] = ()) -> Reading:
        reading = self._blank(setting)
        try:
            quiescent = self._settled(setting)
            reading = replace(reading, bias=quiescent.bias)
            reading = self._driven(reading, quiescent, wanted)
            _reject_any(broken_limits(self._limits, reading.figures))
        except _Rejected as rejection:
            return replace(reading, rejected=rejection.args[0], detail=rejection.args[1])
        except SolveError as error:
            return replace(reading, rejected="unsolved", detail=str(error))
        return reading

    def _blank(self, setting: Setting) -> Reading:
        return Reading(setting, None, setting.source, setting.load, ((), ()))

    def _settled(self, setting: Setting) -> _Quiescent:
        key = setting.frequency_hz, setting.bias
        if key not in self._states:
            if len(self._states) >= _CACHED_STATES:
                self._states.clear()
            try:
                self._states[key] = self._quiescent(*key)
            except SolveError as error:
                raise _Rejected("bias", str(error)) from None
        quiescent = self._states[key]
        if quiescent.bias:
            _reject_any(broken_at_rest(self._limits, quiescent.bias))
        if abs(setting.source * gamma_in(quiescent.s, setting.load)) >= 1:
            raise _Rejected("oscillation", "The source and the device's input reflect more than they lose.")
        return quiescent

    def _quiescent(self, hertz: float, request: BiasRequest | None) -> _Quiescent:
        model, point, bias = self._model, None, None
        if request is not None and hasattr(model, "bias"):
            volts, ohms = request.output_voltage_v, self._input_feed_ohm
            if request.quiescent_current_a is not None:
                point = model.bias_for_current(request.quiescent_current_a, volts, ohms, self._last_point)
            else:
                point = model.bias(request.input_voltage_v, volts, ohms, self._last_point)
            self._last_point, amps = point, np.abs(point.current_a)
            bias = Bias(float(point.supply_v[0]), volts, float(amps[1]), float(amps[0]))
            if self._feed:
                sag = self._feed(bias)
                point = model.bias(*(point.supply_v + sag @ point.current_a), point.feed_ohm + sag, point)
        noise: list[Any] = []

        def noise_parameters() -> Any:
            if not noise:
                noise.append(model.noise(point, hertz))
            return noise[0]

        return _Quiescent(point, bias, model.s(point, hertz), noise_parameters)

    def _driven(self, reading: Reading, quiescent: _Quiescent, wanted: Collection[str]) -> Reading:
        setting, source, load = reading.setting, reading.source, reading.load
        assert setting.drive_dbm is not None
        hertz, available = setting.frequency_hz, from_dbm(setting.drive_dbm)
        wave = np.sqrt(available * (1 - abs(source) ** 2))
        warm = {"warm": self._last_state} if quiescent.bias else {}
        terminations = at_fundamental(hertz, source, load, self.harmonics)
        state = self._model.drive(quiescent.point, hertz, terminations, wave, **warm)
        if state.too_few_harmonics:
            raise _Rejected("unsolved", "The waveform needs more harmonics than can be solved for.")
        self._last_state = state
        reflection, transmission = (complex(b) for b in state.b[1] / state.a[1, 0])
        figures = driven_figures(state, setting.drive_dbm, quiescent.bias is not None)
        figures["input_return_loss_db"] = return_loss_db(reflection, source)
        if "noise_figure_db" in wanted:
            figures["noise_figure_db"] = db(noise_factor(quiescent.noise(), source))
        if "compression_db" in wanted:
            figures["compression_db"] = db(transducer_gain(quiescent.s, source, load)) - figures["gain_db"]
        if "harmonics_dbc" in wanted:
            figures["harmonics_dbc"] = harmonics_dbc(state)
        if quiescent.bias and wanted:
            figures |= linearity_figures(
                self._model, quiescent.point, hertz, self.spacing_hz, terminations, wanted
            )
        probed = None
        if "output_return_loss_db" in wanted:
            probed = complex(gamma_out(quiescent.s, source))
            if quiescent.bias:
                answer = state.sidebands().direct[1, 1]
                probed = complex(answer / (1 + load * answer))
            figures["output_return_loss_db"] = return_loss_db(probed, load)
        return replace(
            reading,
            figures={key: float(value) for key, value in figures.items()},
            input_reflection=reflection,
            transmission=transmission,
            output_reflection=probed,
        )
