"""The FET of Angelov et al. (IEEE Trans. MTT-40, 1992), as its public Verilog-A definition has it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from designer.engine import expression
from designer.engine.expression import (
    CELSIUS,
    Value,
    clip,
    magnitude,
    minimum,
    power,
    shared,
    sinh,
    softplus,
    sqrt,
    tanh,
    variable,
)
from designer.engine.models.base import BOLTZMANN, CHARGE, Branch, Conditions, Control
from designer.engine.models.equations import EquationDevice
from designer.engine.netlist import GROUND, Capacitor, Element, Inductor, Model, Resistor, Semiconductor
from designer.engine.program import Program
from instrument.common.units import ZERO_CELSIUS

DEFAULTS = {
    **{"idsmod": 0.0, "igmod": 0.0, "capmod": 2.0, "noimod": 0.0, "selft": 0.0, "tnom": 25.0},
    **{"ipk0": 0.05, "vpks": -0.2, "dvpks": 0.2, "p1": 0.8, "p2": 0.0, "p3": 0.0, "b1": 0.1, "b2": 4.0},
    **{"alphar": 0.1, "alphas": 1.0, "lambda": 0.001, "lvg": 0.0, "lsb0": 0.0, "vtr": 20.0, "vsb2": 0.0},
    **{"cds": 0.0, "cgspi": 0.0, "cgs0": 0.0, "cgdpi": 0.0, "cgdpe": 0.0, "cgd0": 0.0, "p111": 0.0},
    **{"p10": 0.0, "p11": 1.0, "p20": 0.0, "p21": 0.2, "p30": 0.0, "p31": 0.2, "p40": 0.0, "p41": 1.0},
    **{"ij": 5e-5, "pg": 15.0, "ne": 1.0, "vjg": 0.7, "tau": 0.0, "lg": 0.0, "ld": 0.0, "ls": 0.0},
    **{"rg": 0.05, "rd": 0.05, "rs": 0.05, "rd2": 0.0, "ri": 0.05, "rgd": 0.05},
    **{"rcmin": 1e3, "rc": 1e4, "crf": 0.0, "rcin": 1e5, "crfin": 0.0, "rth": 1e-3, "cth": 1e-4},
    **{"tcipk0": -0.002, "tcp1": -0.002, "tccgs0": 0.002, "tccgd0": 0.002, "tclsb0": 0.0, "tcrc": 0.0},
    **{"tcrs": 0.003, "tcvpk": 0.001, "tcvjg": -0.001, "tcvtr": 0.0},
    **{"td": 25.0, "td1": 0.1, "tmn": 1.0, "lw": 0.1, "klf": 0.0, "np": 0.3},
    **{"kf": 0.0, "af": 1.0, "ffe": 1.0},
}
_CHOICES = {"idsmod": 4, "igmod": 2, "capmod": 3, "selft": 2}
_KELVIN_PER_VOLT = 100.0  # on the thermal node, which keeps it about as large as the other controls


def exp(x: Value) -> Value:
    return expression.exp(minimum(x, 80.0))


def tanh_sinh(x: Value) -> Value:
    return tanh(sinh(clip(x, -9.0, 9.0)))


def ramp(x: Value) -> Value:
    """The integral of 1 + tanh(x) from minus infinity."""
    return softplus(2 * x)


class _Channel(NamedTuple):
    amps: Any  # of one unit of area
    opening: Any  # 1 + tanh(ψ): 0 at pinch-off, 2 fully open
    saturation: Any


class Angelov(EquationDevice):
    family, kinds, letters = "Angelov", {"angelov": 1}, "nz"
    defaults, aliases, positive = DEFAULTS, {"rtherm": "rth", "ctherm": "cth"}, "ipk0 p1 p11 p41 pg ne"

    @classmethod
    def for_ngspice(cls, element: Semiconductor) -> list[Element]:
        device = cls(element, Conditions(27.0, 1e-12, 1.0))
        # Behind three lead inductors, the chip's voltage to ground would be lost in rounding at short steps.
        anchor = Capacitor(device.node("anchor"), (device.noise_branches[0][1], GROUND), 1e-17)
        return [*device.as_sources(), anchor]

    def describe(self, element: Semiconductor) -> None:
        card, p = element.model.parameters, self.p
        for name, count in _CHOICES.items():
            if p[name] not in range(count):
                raise ValueError(f"{name.upper()} must be a whole number from 0 to {count - 1}")
        if max(abs(p["np"]), abs(p["ffe"])) > 10:
            raise ValueError("NP and FFE are exponents of the frequency, and cannot exceed 10")
        if p["noimod"]:
            self.warnings.append(f"{self.name}: NOIMOD={p['noimod']:g} is not modelled. NOIMOD=0 is used.")
        self.pg_from_ne = "ne" in card and "pg" not in card
        self.has_flicker_noise = p["klf"] > 0
        self._v: dict[str, Value] = {}
        self._wire(*element.nodes[:3])

    def _wire(self, drain: str, gate: str, source: str) -> None:
        p, size = self.p, self.size
        heats = bool(p["selft"] and p["rth"] > 0)
        g = self.behind(self._lead(gate, "lg"), "g", p["rg"] / size)
        access = {"rd": self._lead(drain, "ld"), "rs": self._lead(source, "ls")}
        d, s = (self._access(outer, name) for name, outer in access.items())
        gs, gd = self.behind(g, "gs", p["ri"] / size, noisy=False), self.behind(g, "gd", p["rgd"] / size)
        for name, branch in (("cds", (d, s)), ("cgdpe", (g, d))):
            self._capacitor(name, branch)
        if p["crfin"]:
            self._capacitor("crfin", (gs, self.behind(s, "rcin", p["rcin"] / size, noisy=False)))
        self.leak((gs, s))
        self.leak((gd, d))

        scale_v, stride_v = 1 / self._gate_steepness(self.conditions.temperature_c), 1 / p["p1"]
        knee_v = p["vjg"] + scale_v * math.log(0.02 * scale_v / (p["ij"] * size)) if p["ij"] else np.inf
        on_v, saturated_v = p["vpks"] - 0.5 * stride_v, 2 / max(p["alphas"], 0.1)
        self._control(
            "vgs", Control((gs, s), knee_v=knee_v, scale_v=scale_v, start_v=on_v, stride_v=stride_v)
        )
        self._control("vds", Control((d, s), knee_v=p["vtr"] if p["lsb0"] else np.inf, start_v=saturated_v))
        self._control("vgd", Control((gd, d), knee_v=knee_v, scale_v=scale_v, start_v=on_v - saturated_v))
        if p["lsb0"] or p["vsb2"] or p["idsmod"] % 2:
            self._control("outer_vgd", Control((g, d), start_v=on_v - saturated_v))
        hot = self.node("heat")
        if heats:
            self._control("heat", Control((hot, GROUND), stride_v=0.5))
            self.elements += [
                Resistor(hot, (hot, GROUND), p["rth"] / _KELVIN_PER_VOLT, noisy=False),
                Capacitor(hot, (hot, GROUND), p["cth"] * _KELVIN_PER_VOLT),
            ]
        varying = {
            name: (outer, inner)
            for (name, outer), inner in zip(access.items(), (d, s), strict=True)
            if outer != inner and (p["rd2"] or (heats and p["tcrs"]))
        }
        if p["crf"]:
            trap = self.behind(s, "rc", self._fixed_ohms("rc", 0.0) / size if p["rc"] else 0.0, noisy=False)
            self._capacitor("crf", (d, trap))
            varying |= {"rc": (trap, s)} if p["rc"] else {}
        v, rise = self._v, self._rise(self._v, CELSIUS)
        channel, (into_source, into_drain) = self._channel(v, rise), self._gate_currents(v, rise)
        self.add(self.delayed((d, s), p["tau"]), size * channel.amps, gain=True)
        self.add_noise((d, s), white := self._channel_noise(v, CELSIUS), p["klf"] * white, p["np"])
        for branch, amps, charge in zip(
            ((gs, s), (gd, d)), (into_source, into_drain), self._charges(v, rise), strict=True
        ):
            self.add(branch, size * amps)
            self.add(branch, size * charge, charge=True)
            flicker = p["kf"] * size * power(magnitude(amps), p["af"])
            self.add_noise(branch, 2 * CHARGE * size * magnitude(amps), flicker, p["ffe"])
        if heats:
            self.add((GROUND, hot), channel.amps * v["vds"] + into_source * v["vgs"], gain=True)
        for name, branch in varying.items():
            if name == "rc":
                ohms = p["rcmin"] + p["rc"] * (1 + p["tcrc"] * rise) / (1 + channel.opening)
            else:
                ohms = (p[name] + p["rd2"] * channel.opening) * (1 + p["tcrs"] * rise)
            extra = 1 / ohms - 1 / self._fixed_ohms(name, CELSIUS - p["tnom"])
            self.add(branch, size * self.voltage(branch) * extra)

    def _control(self, name: str, control: Control) -> None:
        self._v[name] = self.voltage(control)

    def _capacitor(self, name: str, branch: Branch) -> None:
        self.add_capacitor(name, branch, self.p[name] * self.size)

    def _lead(self, node: str, name: str) -> str:
        if not self.p[name]:
            return node
        self.elements.append(Inductor(self.node(name), (node, self.node(name)), self.p[name] / self.size))
        return self.node(name)

    def _access(self, node: str, name: str) -> str:
        p, inner = self.p, self.node(name)
        if not (ohms := self._fixed_ohms(name, 0.0)):
            return node
        self.elements.append(Resistor(inner, (node, inner), ohms / self.size, p["tcrs"], tnom_c=p["tnom"]))
        return inner

    def _fixed_ohms(self, name: str, ambient_rise: Any) -> Any:
        """What the linear network holds of a resistor: its value with the channel half open."""
        p = self.p
        if name == "rc":
            return p["rcmin"] + p["rc"] / 2
        return (p[name] + p["rd2"]) * (1 + p["tcrs"] * ambient_rise)

    def _gate_steepness(self, celsius: Any) -> Any:
        p = self.p
        return CHARGE / (2 * p["ne"] * BOLTZMANN) / (celsius + ZERO_CELSIUS) if self.pg_from_ne else p["pg"]

    def _rise(self, v: Mapping[str, Any], ambient_c: Any) -> Any:
        return ambient_c - self.p["tnom"] + _KELVIN_PER_VOLT * v.get("heat", 0.0)

    def _channel(self, v: Mapping[str, Any], rise: Any) -> _Channel:
        p, vds = self.p, v["vds"]
        symmetric, sharp = p["idsmod"] % 2, p["idsmod"] >= 2
        breakdown_v = p["vtr"] + p["tcvtr"] * rise
        peak_v = p["vpks"] - p["dvpks"] + p["tcvpk"] * rise
        if p["dvpks"]:
            peak_v = peak_v + p["dvpks"] * tanh(p["alphas"] * vds)
        if p["vsb2"]:
            peak_v = peak_v - p["vsb2"] * (v["outer_vgd"] + p["vtr"]) * (v["outer_vgd"] + breakdown_v)
        steepness = p["p1"] * (1 + p["tcp1"] * rise)
        if p["b1"]:
            unsaturated = tanh(p["b2"] * vds)
            steepness = steepness * (1 + p["b1"] - p["b1"] * unsaturated * unsaturated)

        def opened(gate_v: Any) -> Any:
            x = shared(gate_v - peak_v)
            bend = (p["p2"] + p["p3"] * x) * x
            psi = steepness * x * (1 + bend) if sharp else x * (steepness + bend)
            return shared(1 + (tanh_sinh(psi) if sharp else tanh(psi)))

        def output_slope(opening: Any) -> Any:
            return p["lambda"] + p["lvg"] * opening if p["idsmod"] and p["lvg"] else p["lambda"]

        opening = opened(v["vgs"])
        saturation = shared(tanh((p["alphar"] + p["alphas"] * opening) * vds))
        growth = 1 + output_slope(opening) * vds
        if p["lsb0"]:
            stress_v = vds if symmetric else 0 - v["outer_vgd"]
            growth = growth + p["lsb0"] * (1 + p["tclsb0"] * rise) * exp(stress_v - breakdown_v)
        if symmetric:
            reverse = opened(v["outer_vgd"])
            back = reverse * (1 - tanh((p["alphar"] + p["alphas"] * reverse) * vds))
            shape = 0.5 * (opening * (1 + saturation) * growth - back * (1 - output_slope(reverse) * vds))
        else:
            shape = opening * saturation * growth
        return _Channel(shared(p["ipk0"] * (1 + p["tcipk0"] * rise) * shape), opening, saturation)

    def _gate_currents(self, v: Mapping[str, Any], rise: Any) -> list[Any]:
        p = self.p
        steepness, on_v = self._gate_steepness(p["tnom"] + rise), p["vjg"] + p["tcvjg"] * rise
        floor = exp(0 - steepness * (on_v if p["igmod"] else tanh(on_v)))
        over = (v["vgs"] - on_v, v["vgd"] - on_v)
        return [p["ij"] * (exp(steepness * (tanh(x) if p["igmod"] else x)) - floor) for x in over]

    def _charges(self, v: Mapping[str, Any], rise: Any) -> tuple[Any, Any]:
        p, vgs, vds, vgd = self.p, v["vgs"], v["vds"], v["vgd"]
        if not p["capmod"]:
            return p["cgspi"] * vgs, p["cgdpi"] * vgd
        cross, shift_v = p["p111"], p["tcvpk"] * rise
        source_start = p["p10"] + p["p11"] * shift_v + cross * vds
        drain_start = p["p40"] + p["p41"] * shift_v - cross * vds
        source_end, drain_end = source_start + p["p11"] * vgs, drain_start + p["p41"] * vgd
        source_share, drain_share = (
            1 + tanh(p["p20"] + p["p21"] * vds),
            1 - cross + tanh(p["p30"] - p["p31"] * vds),
        )
        if p["capmod"] == 1:
            source = (1 + tanh(source_end)) * source_share * vgs
            drain = (1 + tanh(drain_end)) * drain_share * vgd
        else:
            source = (ramp(source_end) - ramp(source_start)) * (source_share - cross) / p[
                "p11"
            ] + 2 * cross * vgs
            drain = (ramp(drain_end) - ramp(drain_start)) * drain_share / p["p41"]
        return (
            p["cgspi"] * vgs + p["cgs0"] * (1 + p["tccgs0"] * rise) * source,
            p["cgdpi"] * vgd + p["cgd0"] * (1 + p["tccgd0"] * rise) * (drain + 2 * cross * vgd),
        )

    def _channel_noise(self, v: Mapping[str, Any], ambient_c: Any) -> Any:
        """The white density of the channel's current, in A²/Hz."""
        p, rise = self.p, self._rise(v, ambient_c)
        channel, kelvin = self._channel(v, rise), p["tnom"] + ZERO_CELSIUS + rise
        amps = magnitude(channel.amps)
        heating = 1 + p["tmn"] * channel.opening * magnitude(channel.saturation) * (
            1 + p["lambda"] * v["vds"]
        )
        siemens = sqrt(magnitude(amps * ((p["td"] + ZERO_CELSIUS) * heating / kelvin + p["td1"] * amps)))
        return self.size * p["lw"] * 4 * BOLTZMANN * kelvin * siemens

    @classmethod
    def threshold_v(cls, model: Model) -> float:
        """The channel has no sharp end: this is the gate voltage that leaves a thousandth of IPK0."""
        p, x = {**DEFAULTS, **model.parameters}, variable(0)
        below, bend = np.linspace(0, -20, 2001), (p["p2"] + p["p3"] * x) * x
        opening = tanh_sinh(p["p1"] * x * (1 + bend)) if p["idsmod"] >= 2 else tanh(x * (p["p1"] + bend))
        (shape,) = Program([opening], 1)(below[None])
        return float(p["vpks"] - max(p["dvpks"], 0) + below[np.argmax(shape <= max(1e-3 - 1, shape.min()))])
