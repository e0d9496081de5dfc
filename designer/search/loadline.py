"""How a transistor compresses and what current it draws, from its S-parameters and the load line.

The linear device would put some voltage and current swing on its inner generator. The supply voltage
limits the one and the quiescent current the other. The few constants of those limits are learnt.
The two limits are those of Cripps's load line. Their soft edges, in the form of Rapp's model, are heuristic.
"""

from dataclasses import dataclass

import numpy as np

from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0
from instrument.rf.twoport import entries, gamma_in, s_to_y

# Each constant's usual value, and its spread among transistors.
_PRIOR = {
    "log_swing": (-0.05, 0.15),  # the largest voltage swing over the supply
    "knee": (0.08, 0.08),  # what the current takes off that swing
    "log_voltage_sharpness": (1.5, 0.4),
    "voltage_firmness": (0.85, 0.12),
    "log_current_knee": (0.2, 0.35),
    "current_firmness": (0.3, 0.25),
    "log_current_ratio": (0.3, 0.15),  # fundamental over DC current, under heavy drive
    "log_rise_sharpness": (1.1, 0.35),
    "saturated_current": (0.7, 0.3),  # how far the current follows a clipped voltage
    "susceptance": (0.6, 0.35),  # the share of the output's susceptance that is capacitance
    "conductance": (0.1, 0.25),
    "lead": (0.08, 0.12),  # the reactance between generator and pin, over 50 Ω
}
_USUAL, _SPREAD = np.array(list(_PRIOR.values())).T
PARAMETERS = len(_PRIOR)


@dataclass(frozen=True)
class LinearStage:
    """The uncompressed device between a source and a load, for 1 W available."""

    y: Complexes  # times 50 Ω
    source: complex
    input_reflection: Complexes
    gain: Reals
    volts: Complexes  # peak, across the load
    amps: Complexes  # peak, into the load

    @classmethod
    def of(cls, s: Complexes, source: complex, load: Complexes) -> "LinearStage":
        reflection = gamma_in(s, load)
        wave = (
            np.sqrt(1 - abs(source) ** 2) / (1 - source * reflection) * s[:, 1, 0] / (1 - s[:, 1, 1] * load)
        )
        volts, amps = np.sqrt(2 * Z0) * wave * (1 + load), np.sqrt(2 / Z0) * wave * (1 - load)
        gain = np.abs(wave) ** 2 * (1 - np.abs(load) ** 2)
        return cls(s_to_y(s) * Z0, source, reflection, gain, volts, amps)

    def compressed_reflection(self, amplitude: Reals) -> Complexes:
        """Γin once the output is only `amplitude` of the linear one, so that less is fed back."""
        y11, y12, _, _ = entries(self.y)
        sent, source = np.sqrt(1 - abs(self.source) ** 2), self.source
        fed_back = y12 * amplitude * self.volts / np.sqrt(2 * Z0)
        back = (sent * (1 - y11) - fed_back) / (1 - source + y11 * (1 + source))
        return back / (sent + source * back)


@dataclass(frozen=True)
class Swing:
    voltage: Reals  # the swing asked for, over the swing to be had
    current: Reals  # the same, over the quiescent current
    voltage_loss: Reals  # the output's amplitude over the linear one, by each cause
    current_loss: Reals
    supply_amps: Reals

    @property
    def amplitude(self) -> Reals:
        return self.voltage_loss * self.current_loss


def swing(parameters: Reals, stage: LinearStage, watts: Reals, volts: Reals, amps: Reals) -> Swing:
    """`parameters` count in spreads from the usual values. A stack of rows gives a stack of answers."""
    p = dict(zip(_PRIOR, np.moveaxis((_USUAL + _SPREAD * parameters)[..., None], -2, 0), strict=True))
    y22 = stage.y[:, 1, 1] / Z0
    inner_volts = stage.volts + 1j * Z0 * p["lead"] * stage.amps
    inner_amps = stage.amps + inner_volts * (p["conductance"] * y22.real + 1j * p["susceptance"] * y22.imag)
    level = np.sqrt(watts)
    current = level * np.abs(inner_amps) / amps
    current_loss = (1 + (current / np.exp(p["log_current_knee"])) ** 3) ** (-p["current_firmness"] / 3)
    asked = np.abs(inner_volts) + p["knee"] * Z0 * np.abs(inner_amps)
    voltage = level * current_loss * asked / (volts * np.exp(p["log_swing"]))
    sharpness = np.exp(p["log_voltage_sharpness"])
    voltage_loss = (1 + np.minimum(voltage, 1e3) ** sharpness) ** (-p["voltage_firmness"] / sharpness)
    drawn = current * current_loss * voltage_loss ** p["saturated_current"] / np.exp(p["log_current_ratio"])
    rise = np.exp(p["log_rise_sharpness"])
    supply_amps = amps * (1 + np.minimum(drawn, 1e6) ** rise) ** (1 / rise)
    return Swing(voltage, current, voltage_loss, current_loss, supply_amps)
