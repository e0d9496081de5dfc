"""The MESFET of Statz et al. (IEEE Trans. ED-34, 1987). As in ngspice, temperature moves only its noise."""

from collections.abc import Callable
from dataclasses import replace

from designer.engine.expression import Value, exp, magnitude, maximum, minimum, power, sqrt, where
from designer.engine.models.base import BOLTZMANN, CHARGE, RATE_UNIT_S, Control
from designer.engine.models.equations import KELVIN, EquationDevice
from designer.engine.models.junction import junction_control
from designer.engine.netlist import Element, Semiconductor

DEFAULTS = {
    **{"vto": -2.0, "beta": 2.5e-3, "b": 0.3, "alpha": 2.0, "lambda": 0.0, "rd": 0.0, "rs": 0.0},
    **{"cgs": 0.0, "cgd": 0.0, "pb": 1.0, "is": 1e-14, "kf": 0.0, "af": 1.0},
    **{"fc": 0.5, "tnom": 27.0},  # no equation of this model holds them
}
_GATE_SCALE_V = BOLTZMANN * 300.15 / CHARGE
_PINCH_OFF_WIDTH_V = 0.2
_LARGEST_DEPLETION_V = 0.5


class Statz(EquationDevice):
    family, kinds, letters = "Statz", {"nmf": 1, "pmf": -1}, "z"
    defaults, positive = DEFAULTS, "pb alpha"

    @classmethod
    def interpret(cls, card: dict[str, float], warn: Callable[[str], None]) -> None:
        if card.pop("fc", DEFAULTS["fc"]) != DEFAULTS["fc"]:
            warn("has FC, which has no part in the Statz model's charge, here or in ngspice.")

    @classmethod
    def for_ngspice(cls, element: Semiconductor) -> list[Element]:
        return [
            element.with_card({name: x for name, x in element.model.parameters.items() if name != "tnom"})
        ]

    def describe(self, element: Semiconductor) -> None:
        p, size, count = self.p, self.size, element.multiplier
        if p["pb"] <= _LARGEST_DEPLETION_V:
            raise ValueError(f"PB must be above {_LARGEST_DEPLETION_V} V")
        drain, g, source = element.nodes[:3]
        d, s = self.behind(drain, "d", p["rd"] / size), self.behind(source, "s", p["rs"] / size)
        gs, gd = self.branch(g, s), self.branch(g, d)
        self.leak(gs)
        self.leak(gd)
        if abs(self.conditions.temperature_c - 27) > 5:
            self.warnings.append(f"{self.name}: the Statz model's currents do not change with temperature.")
        on_v = p["vto"] + 0.3
        from_source, from_drain = (junction_control(each, p["is"] * size, _GATE_SCALE_V) for each in (gs, gd))
        vgs = self.voltage(replace(from_source, start_v=on_v, stride_v=1.0))
        vgd = self.voltage(replace(from_drain, start_v=on_v - 3 / p["alpha"]))
        channel, (charge, cgd) = size * self._channel(vgs, vgd), self._gate(vgs, vgd)
        self.add(self.branch(d, s), channel, gain=True)
        # The model defines only the gate's whole charge. The drain's share of that current is
        # Cgd·dVgd/dt, which is no charge's derivative, so it is moved across from the source.
        self.add(gs, size * charge, charge=True)
        self.add(self.branch(s, d), size / RATE_UNIT_S * cgd * self.voltage(Control(gd, rate=True)))
        for branch, volts in ((gs, vgs), (gd, vgd)):
            self.add(branch, p["is"] * size * (exp(minimum(volts / _GATE_SCALE_V, 150.0)) - 1))
        thermal = 8 / 3 * BOLTZMANN * KELVIN * magnitude(self.transconductance(channel, vgs, vgd))
        self.add_noise((d, s), thermal, count * p["kf"] * power(magnitude(channel) / count, p["af"]))

    def _channel(self, vgs: Value, vgd: Value) -> Value:
        p, across = self.p, magnitude(vgs - vgd)
        overdrive = maximum(maximum(vgs, vgd) - p["vto"], 0.0)
        knee = 1 - power(maximum(1 - p["alpha"] / 3 * across, 0.0), 3)
        saturated = p["beta"] * overdrive * overdrive / (1 + p["b"] * overdrive)
        return where(vgs - vgd < 0, -1.0, 1.0) * saturated * knee * (1 + p["lambda"] * across)

    def _gate(self, vgs: Value, vgd: Value) -> tuple[Value, Value]:
        """Its whole charge, and its capacitance to the drain."""
        p, vds = self.p, vgs - vgd
        spread = sqrt(vds * vds + p["alpha"] ** -2)
        higher = 0.5 * (vgs + vgd + spread)
        above = higher - p["vto"]
        rounded = sqrt(above * above + _PINCH_OFF_WIDTH_V**2)
        effective = p["vto"] + 0.5 * (above + rounded)
        held = minimum(effective, _LARGEST_DEPLETION_V)
        root = sqrt(1 - held / p["pb"])
        depleted = 2 * p["pb"] * (1 - root) + (effective - held) / root
        normal = 0.5 * (1 + vds / spread)
        cgd = p["cgs"] / root * 0.5 * (1 + above / rounded) * (1 - normal) + p["cgd"] * normal
        return p["cgs"] * depleted + p["cgd"] * (higher - spread), cgd
