"""Noise figure, from a noise figure meter or by the Y-factor method on a spectrum analyser."""

from scipy.constants import Boltzmann

from instrument.common.units import T0, db, from_db, from_dbm
from instrument.errors import MeasurementError
from instrument.visa.config.roles import NOISE_SOURCE_V
from instrument.visa.config.wiring import NoiseWiring
from instrument.visa.drivers.spectrum import Analyser
from instrument.visa.drivers.supply import Supply
from instrument.visa.script import one_each
from instrument.visa.transport.link import Change, Link


class NoiseMeter:
    """A meter that has been calibrated with its noise source, and so takes its own noise out."""

    def __init__(self, link: Link, wiring: NoiseWiring) -> None:
        assert link.instrument.profile.noise_meter is not None
        self._link, self._wiring, self._profile = link, wiring, link.instrument.profile.noise_meter

    def prepare(self) -> None:
        self._link.prepare(self._profile.setup)

    def read(self, hertz: float) -> tuple[float, float]:
        profile, wiring = self._profile, self._wiring
        self._link.apply([Change.of(profile.frequency, hertz), Change.of(profile.enr, wiring.enr.at(hertz))])
        self._link.effort.read()
        figure_db, gain_db = self._link.ask(profile.read, one_each)
        return _between_paths(T0 * (from_db(figure_db) - 1), from_db(gain_db), wiring, hertz)


class YFactor:
    def __init__(self, analyser: Analyser, wiring: NoiseWiring, supply: Supply | None) -> None:
        self._analyser, self._wiring, self._supply = analyser, wiring, supply
        self._may_be_hot = True

    def prepare(self) -> None:
        self.cool()

    def cool(self) -> None:
        if self._may_be_hot:
            self._switch(False)

    def read(self, hertz: float) -> tuple[float, float]:
        wiring = self._wiring
        assert wiring.receiver_noise_figure is not None
        self._switch(True)
        hot = from_dbm(self._analyser.noise_density(hertz)) / Boltzmann
        if self._supply and (state := self._supply.read()).limited:
            raise MeasurementError(f"The noise source's supply has tripped: it gives {state.volts:.3g} V.")
        self._switch(False)
        cold = from_dbm(self._analyser.density(hertz)) / Boltzmann
        if hot <= cold:
            raise MeasurementError("The noise source makes no difference. Check its cable and its 28 V.")
        gain = (hot - cold) / (T0 * (from_db(wiring.enr.at(hertz)) + 1) - wiring.ambient_k)
        receiver_k = T0 * (from_db(wiring.receiver_noise_figure.at(hertz)) - 1)
        return _between_paths((cold - receiver_k) / gain - wiring.ambient_k, gain, wiring, hertz)

    def _switch(self, on: bool) -> None:
        self._may_be_hot = True
        if self._supply is None:
            assert self._analyser.profile.noise_source is not None
            self._analyser.link.apply(
                [Change.switching(self._analyser.profile.noise_source, on)], always=True
            )
        else:
            if on:
                assert self._supply.wiring.current_limit_a is not None
                self._supply.set_current_limit(self._supply.wiring.current_limit_a)
                self._supply.set_voltage(NOISE_SOURCE_V)
            self._supply.switch(on)
        self._may_be_hot = on


def _between_paths(noise_k: float, gain: float, wiring: NoiseWiring, hertz: float) -> tuple[float, float]:
    """Friis's formula backwards: the noise figure and gain in dB, with each side's lossy path taken out."""
    before, after = from_db(wiring.input_loss.at(hertz)), from_db(wiring.output_loss.at(hertz))
    own_gain = gain * before * after
    own_k = (noise_k - (before - 1) * wiring.ambient_k) / before - (after - 1) * wiring.ambient_k / own_gain
    if own_k < -0.2 * T0:  # more than the readings' scatter explains
        raise MeasurementError(
            "The noise figure comes out well below 0 dB. Check the ENR, the losses and the receiver's "
            "noise figure under [noise] in the bench file."
        )
    return float(db(1 + own_k / T0)), float(db(own_gain))
