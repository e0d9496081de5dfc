"""The MESFET of Statz et al. (IEEE Trans. ED-34, 1987). As in ngspice, temperature moves only its noise."""

from dataclasses import replace
from typing import Any

import numpy as np

from designer.engine.models.base import (
    BOLTZMANN,
    CHARGE,
    RATE_UNIT_S,
    Conditions,
    Control,
    Device,
    Output,
    differentiate,
)
from designer.engine.models.junction import exponential, junction_control
from designer.engine.netlist import Semiconductor
from instrument.common.arrays import Reals

DEFAULTS = {
    **{"vto": -2.0, "beta": 2.5e-3, "b": 0.3, "alpha": 2.0, "lambda": 0.0, "rd": 0.0, "rs": 0.0},
    **{"cgs": 0.0, "cgd": 0.0, "pb": 1.0, "is": 1e-14, "kf": 0.0, "af": 1.0},
    **{"fc": 0.5, "tnom": 27.0},  # no equation of this model holds them
}
_GATE_SCALE_V = BOLTZMANN * 300.15 / CHARGE
_PINCH_OFF_WIDTH_V = 0.2
_LARGEST_DEPLETION_V = 0.5


class Statz(Device):
    family, kinds, letters = "Statz", {"nmf": 1, "pmf": -1}, "z"
    defaults, positive = DEFAULTS, "pb alpha"

    def __init__(self, element: Semiconductor, conditions: Conditions) -> None:
        super().__init__(element, conditions)
        p = self._p = {**DEFAULTS, **element.model.parameters}
        if p["pb"] <= _LARGEST_DEPLETION_V:
            raise ValueError(f"PB must be above {_LARGEST_DEPLETION_V} V")
        self._count = element.multiplier
        size = self._size = element.area * element.multiplier
        drain, g, source = element.nodes[:3]
        d, s = self.behind(drain, "d", p["rd"] / size), self.behind(source, "s", p["rs"] / size)
        gs, gd = self.branch(g, s), self.branch(g, d)
        self.leak(gs)
        self.leak(gd)
        if abs(conditions.temperature_c - 27) > 5:
            self.warnings.append(f"{self.name}: the Statz model's currents do not change with temperature.")
        on_v = p["vto"] + 0.3
        self.controls = [
            replace(junction_control(gs, p["is"] * size, _GATE_SCALE_V), start_v=on_v, stride_v=1.0),
            replace(junction_control(gd, p["is"] * size, _GATE_SCALE_V), start_v=on_v - 3 / p["alpha"]),
            Control(gd, rate=True),
        ]
        # The model defines only the gate's whole charge. The drain's share of that current is
        # Cgd·dVgd/dt, which is no charge's derivative, so it is moved across from the source.
        self.outputs = [
            Output(self.branch(d, s), (0, 1), gain=True),
            Output(gs, (0, 1), charge=True),
            Output(self.branch(s, d), (0, 1, 2)),
            Output(gs, (0,)),
            Output(gd, (1,)),
        ]
        self.noise_branches = [(d, s)]

    def evaluate(self, v: Reals) -> tuple[list[Any], list[Any]]:
        values, slopes = differentiate(self._channel_and_gate, v, self.outputs[:3])
        currents, conductances = exponential(v[:2], self._p["is"] * self._size, _GATE_SCALE_V)
        return [*values, *currents], [*slopes, *conductances]

    def _channel_and_gate(self, vgs: Any, vgd: Any, vgd_rate: Any) -> tuple[Any, Any, Any]:
        p, vds = self._p, vgs - vgd
        forward = vds.real >= 0
        sign = np.where(forward, 1.0, -1.0)
        across, overdrive = sign * vds, np.where(forward, vgs, vgd) - p["vto"]
        overdrive = overdrive * (overdrive.real > 0)
        unsaturated = 1 - p["alpha"] / 3 * across
        knee = 1 - unsaturated * unsaturated * unsaturated * (unsaturated.real > 0)
        saturated = p["beta"] * overdrive * overdrive / (1 + p["b"] * overdrive)
        channel = sign * saturated * knee * (1 + p["lambda"] * across)

        spread = np.sqrt(vds * vds + p["alpha"] ** -2)
        higher = 0.5 * (vgs + vgd + spread)
        above = higher - p["vto"]
        rounded = np.sqrt(above * above + _PINCH_OFF_WIDTH_V**2)
        effective = p["vto"] + 0.5 * (above + rounded)
        held = np.where(effective.real < _LARGEST_DEPLETION_V, effective, _LARGEST_DEPLETION_V)
        root = np.sqrt(1 - held / p["pb"])
        charge = p["cgs"] * (2 * p["pb"] * (1 - root) + (effective - held) / root) + p["cgd"] * (
            higher - spread
        )
        normal = 0.5 * (1 + vds / spread)
        cgd = p["cgs"] / root * 0.5 * (1 + above / rounded) * (1 - normal) + p["cgd"] * normal
        return self._size * channel, self._size * charge, self._size / RATE_UNIT_S * cgd * vgd_rate

    def noise(self, v: Reals) -> list[tuple[Any, Any]]:
        values, slopes = self.evaluate(v)
        thermal = 8 / 3 * BOLTZMANN * self.conditions.kelvin * np.abs(slopes[0] + slopes[1])
        return [(thermal, self._count * self._p["kf"] * np.abs(values[0] / self._count) ** self._p["af"])]
