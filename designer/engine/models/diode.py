"""The junction diode, with breakdown (Massobrio and Antognetti, 1993, ch. 1)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from designer.engine.models.base import CHARGE, Conditions, Device, Output
from designer.engine.models.junction import depletion, exponential, junction_control
from designer.engine.netlist import Semiconductor
from instrument.common.arrays import Reals
from instrument.common.units import ZERO_CELSIUS

DEFAULTS = {
    **{"is": 1e-14, "n": 1.0, "rs": 0.0, "cjo": 0.0, "vj": 1.0, "m": 0.5, "fc": 0.5, "tt": 0.0},
    **{"bv": 0.0, "ibv": 1e-3, "eg": 1.11, "xti": 3.0, "kf": 0.0, "af": 1.0, "tnom": 27.0},
}
_ALIASES = {"cj0": "cjo", "cj": "cjo", "pb": "vj", "mj": "m", "js": "is"}


class Diode(Device):
    family, kinds, letters, terminals = "diode", {"d": 1}, "d", "ak"
    defaults, aliases, positive = DEFAULTS, _ALIASES, "n vj"

    def __init__(self, element: Semiconductor, conditions: Conditions) -> None:
        super().__init__(element, conditions)
        p = self._p = {**DEFAULTS, **element.model.parameters}
        self._count = element.multiplier
        size, nominal_k = element.area * element.multiplier, p["tnom"] + ZERO_CELSIUS
        ratio = conditions.kelvin / nominal_k
        self._scale_v = p["n"] * conditions.thermal_v
        growth = (ratio - 1) * p["eg"] / self._scale_v + p["xti"] / p["n"] * math.log(ratio)
        self._saturation = max(p["is"], 1e-28) * size * math.exp(growth)
        knee = min(p["fc"], 0.95)
        junction = depletion(self, p["cjo"] * size, p["vj"], min(p["m"], 0.9), knee, nominal_k)
        # ngspice holds the knee to 1 V by lowering the potential.
        self._depletion = (
            replace(junction, potential_v=1 / knee, knee_v=1.0) if junction.knee_v > 1 else junction
        )

        branch = (self.behind(element.nodes[0], "a", p["rs"] / size), element.nodes[1])
        self.leak(branch)
        control = junction_control(branch, self._saturation, self._scale_v, transit_s=p["tt"])
        self._breakdown_v = self._breakdown_start() if p["bv"] else None
        if self._breakdown_v is not None:
            control = replace(control, reverse_knee_v=-self._breakdown_v - control.knee_v)
        self.controls = [control]
        self.outputs = [Output(branch, (0,)), Output(branch, (0,), charge=True)]
        self.noise_branches = [branch]

    def _breakdown_start(self) -> float:
        """The reverse voltage from which the current grows, so as to reach IBV at BV."""
        volts, thermal_v = abs(self._p["bv"]), self.conditions.thermal_v
        ratio = self._p["ibv"] * self._count / self._saturation
        if ratio < volts / thermal_v:
            return volts
        start = volts
        for _ in range(25):
            start = volts - self._scale_v * math.log(ratio + 1 - start / thermal_v)
        return start

    def evaluate(self, v: Reals) -> tuple[list[Any], list[Any]]:
        current, conductance = exponential(v[0], self._saturation, self._scale_v)
        if self._breakdown_v is not None:
            reverse, g_reverse = exponential(-v[0] - self._breakdown_v, self._saturation, self._scale_v)
            current, conductance = current - reverse - self._saturation, conductance + g_reverse
        charge, capacitance = self._depletion.charge(v[0])
        if transit := self._p["tt"]:
            charge, capacitance = charge + transit * current, capacitance + transit * conductance
        return [current, charge], [conductance, capacitance]

    def noise(self, v: Reals) -> list[tuple[Any, Any]]:
        current = np.abs(self.evaluate(v)[0][0])
        flicker = self._count * self._p["kf"] * (current / self._count) ** self._p["af"]
        return [(2 * CHARGE * current, flicker)]
