"""The vertical power MOSFET of LTspice, by the equations in ngspice's manual (version 39, ch. 11.3)."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from designer.engine.expression import (
    CELSIUS,
    Value,
    atan,
    clip,
    log,
    magnitude,
    minimum,
    power,
    softplus,
    where,
)
from designer.engine.models.base import BOLTZMANN, Branch, Conditions, Control
from designer.engine.models.diode import add_junction, ngspice_changes_capacitance, warn_of_capacitance
from designer.engine.models.equations import KELVIN, EquationDevice
from designer.engine.netlist import GROUND, Element, Model, Resistor, Semiconductor
from instrument.common.units import ZERO_CELSIUS

_BODY = {
    **{"is": 1e-14, "n": 1.0, "cjo": 0.0, "vj": 0.8, "m": 0.5, "fc": 0.5, "tt": 0.0},
    **{"bv": 0.0, "ibv": 1e-10, "nbv": 1.0, "eg": 1.11, "xti": 3.0, "tnom": 27.0},
}
THERMAL = {"rthjc": 1.0, "cthj": 1e-5, "rthca": 1e3}
DEFAULTS = {
    **{"vto": 0.0, "kp": 1.0, "lambda": 0.0, "theta": 0.0, "mtriode": 1.0, "ksubthres": 0.1, "subshift": 0.0},
    **{
        "rd": 0.0,
        "rs": 0.0,
        "rg": 0.0,
        "rb": 0.0,
        "rds": 0.0,
        "cgs": 0.0,
        "cgdmin": 0.0,
        "cgdmax": 0.0,
        "a": 1.0,
    },
    **{"tcvth": 0.0, "vtotc": 0.0, "mu": -1.5, "texp0": 0.0, "tksubthres1": 0.0, "tksubthres2": 0.0},
    **{f"tr{which}{order}": 0.0 for which in "dsgb" for order in "12"},
    **{"kf": 0.0, "af": 1.0, "pchan": 0.0, "nchan": 0.0, "subthres": 0.0, **_BODY, **THERMAL},
}

_SPAN_C = -200.0, 1000.0  # keeps the formulas finite on the way to a solution
_ALIASES = {"bex": "mu", "vth0": "vto", "cj0": "cjo", "pb": "vj", "mj": "m"}


class Vdmos(EquationDevice):
    family, kinds, letters, terminals = "VDMOS", {"vdmos": 1}, "m", "dgsb"
    defaults, positive, flags = DEFAULTS, "n vj a ksubthres mtriode", ("pchan", "nchan")
    aliases = _ALIASES

    @classmethod
    def polarity(cls, model: Model) -> int:
        return -1 if model.parameters.get("pchan") else 1

    @classmethod
    def threshold_v(cls, model: Model) -> float:
        return model.parameters.get("vto", 0.0) * cls.polarity(model)

    @classmethod
    def interpret(cls, card: dict[str, float], warn: Callable[[str], None]) -> None:
        warn_of_capacitance(_BODY | card, warn)
        if card.get("tcvth"):
            warn("has TCVTH, by which heat lowers its threshold. On this text, ngspice 39 raises it.")
        if (amps := card.pop("subthres", 0.0)) > 0 and "ksubthres" not in card and card.get("kp", 1.0) > 0:
            # The square law's own slope at that current: I = KP/2·x² grows e-fold for each x/2.
            card["ksubthres"] = math.sqrt(2 * amps / card.get("kp", 1.0))
            warn(
                f"has LTspice's older SUBTHRES, which ngspice ignores. It is approximated by "
                f"KSUBTHRES = {card['ksubthres']:.3g}, so the gain below {amps:g} A is uncertain."
            )
        elif "ksubthres" not in card:
            warn(
                "gives no KSUBTHRES, so ngspice's 0.1 is used. LTspice keeps the square law down to zero "
                "current, and so gives more gain within about 0.3 V of the threshold."
            )
        elif amps:
            warn("gives both SUBTHRES and KSUBTHRES. Only KSUBTHRES is used.")

    def describe(self, element: Semiconductor) -> None:
        p, size, (drain, gate, source, *more) = self.p, self.size, element.nodes
        if more and more[0] not in (source, GROUND):
            raise ValueError("a VDMOS has its bulk on its source, so a fourth node must be the source")
        rise, ratio = CELSIUS - p["tnom"], KELVIN / (p["tnom"] + ZERO_CELSIUS)

        def behind(node: str, which: str) -> str:
            drift = p[f"tr{which}1"], p[f"tr{which}2"], p["tnom"]
            if which == "d" and p["texp0"]:
                return self.behind(node, which, self.now(p["rd"] * power(ratio, p["texp0"])) / size)
            return self.behind(node, which, p[f"r{which}"] / size, drift=drift)

        d, g, s, b = behind(drain, "d"), behind(gate, "g"), behind(source, "s"), behind(source, "b")
        if p["rds"]:
            self.elements.append(Resistor(self.node("rds"), (drain, source), p["rds"] / size, noisy=False))
        body_v, body_a, _ = add_junction(self, self.branch(b, drain), {k: p[k] for k in _BODY}, size, size)
        self.leak((d, s))
        self.add_capacitor("cgs", (g, s), p["cgs"] * size)

        sign = self.polarity(element.model)
        threshold = sign * _moved_vto(p, sign)
        on_v = self.now(threshold) + p["ksubthres"]
        vgs = self.voltage(Control(self.branch(g, s), start_v=on_v, stride_v=1.0, stride_share=0.5))
        vds = self.voltage(Control(self.branch(d, s), start_v=2.0, stride_v=2.0, stride_share=1.0))
        vgd = vgs - vds
        slope_v = p["ksubthres"] * (1 + rise * (p["tksubthres1"] + p["tksubthres2"] * rise))
        overdrive = slope_v * softplus((vgs - minimum(vds, 0.0) - threshold - p["subshift"]) / slope_v)
        across = minimum(p["mtriode"] * magnitude(vds), overdrive)
        beta = p["kp"] * size * power(ratio, p["mu"]) * (1 + p["lambda"] * vds) / (1 + p["theta"] * vgs)
        channel = where(vds < 0, -1.0, 1.0) * beta * across * (overdrive - across / 2)
        self.add(self.branch(d, s), channel, gain=True)
        self.add(self.branch(g, d), size * self._gate_drain_charge(vgd), charge=True)
        flicker = size * p["kf"] * power(magnitude(channel) / size, p["af"])
        self.add_noise(
            (d, s), 8 / 3 * BOLTZMANN * KELVIN * magnitude(self.transconductance(channel, vgs)), flicker
        )
        if more[1:]:
            self._heat(more[1], (drain, d), channel * vds + body_a * body_v)
        elif "rthjc" in element.model.parameters:
            self.warnings.append(
                f"{self.name.upper()} does not heat itself: its line needs two more nodes, and THERMAL after "
                f"the model. Or set device.temperature to the junction's: {p['rthjc']:g} K a watt more."
            )

    def _heat(self, junction: str, drain: Branch, watts: Value) -> None:
        """The node's voltage is the junction's temperature in °C. The drain's resistance follows it too."""
        p, rise = self.p, CELSIUS - self.p["tnom"]
        if p["rd"]:
            growth = power(KELVIN / (p["tnom"] + ZERO_CELSIUS), p["texp0"])
            ohms = p["rd"] / self.size * (growth if p["texp0"] else 1 + rise * (p["trd1"] + p["trd2"] * rise))
            volts = self.voltage(drain)
            self.add(drain, volts / ohms - volts / self.now(ohms))
            watts += volts * volts / ohms
        self.add((GROUND, junction), watts, gain=True)
        ambient = self.conditions.temperature_c
        self.heat_to(
            clip(self.voltage(Control((junction, GROUND), start_v=ambient, stride_v=20.0)), *_SPAN_C)
        )

    def _gate_drain_charge(self, v: Value) -> Value:
        """The integral of C = y + s·tanh(a·v) above zero, and of y + s·atan(a·v) below."""
        p = self.p
        swing, x = (p["cgdmax"] - p["cgdmin"]) / (1 + math.pi / 2), p["a"] * v
        bend = where(x > 0, softplus(2 * x) - x - math.log(2), x * atan(x) - log(1 + x * x) / 2)
        return (p["cgdmax"] - swing) * v + swing / p["a"] * bend

    @classmethod
    def for_ngspice(cls, element: Semiconductor) -> list[Element]:
        """Its defaults have changed between versions, so the card states them. One that heats is formulas."""
        if element.nodes[4:]:
            return cls(element, Conditions(27.0, 1e-12, 1.0)).as_sources()
        stated = {
            name: DEFAULTS[name]
            for name in ("vto", "kp", "ksubthres", "cgs", "cgdmin", "cgdmax", "cjo", "vj")
        }
        card = {
            name: x for name, x in (stated | dict(element.model.parameters)).items() if x or name in stated
        }
        card = {name: x for name, x in card.items() if name not in THERMAL}
        if "bv" in card:
            card["bv"] = abs(card["bv"])
        drain, gate, source = element.nodes[:3]
        body = {name: card.get(name, usual) for name, usual in _BODY.items()}
        extra: list[Element] = []
        if ohms := card.pop("rg", 0.0):  # ngspice 39 gives its own no noise
            inner, drift = f"{element.name} g", [card.pop(name, 0.0) for name in ("trg1", "trg2")]
            extra.append(
                Resistor(inner, (gate, inner), ohms / element.multiplier, drift[0], drift[1], body["tnom"])
            )
            gate = inner
        if ngspice_changes_capacitance(body):
            body |= {"rs": card.get("rb", 0.0), "trs1": card.get("trb1", 0.0), "trs2": card.get("trb2", 0.0)}
            ends = (source, drain)[:: cls.polarity(element.model)]
            model = Model(f"{element.model.name} body", "d", body)
            extra.append(replace(element, name=f"{element.name} body", nodes=ends, model=model))
            card = {name: x for name, x in card.items() if name not in _BODY or name == "tnom"} | {
                "cjo": 0.0,
                "is": 1e-28,
                "n": 10.0,
            }
        model = element.model
        if card.pop("tcvth", 0.0) or card.pop("vtotc", 0.0):  # its versions differ on their sign
            moved = _moved_vto({**DEFAULTS, **model.parameters}, cls.polarity(model))
            model = replace(model, formulas={**model.formulas, "vto": moved})
        chip = replace(element, nodes=(drain, gate, source), model=replace(model, parameters=card))
        return [chip, *extra]


def _moved_vto(p: Mapping[str, float], sign: int) -> Value:
    return p["vto"] + (-sign * p["tcvth"] or p["vtotc"]) * (CELSIUS - p["tnom"])
