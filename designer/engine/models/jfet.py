"""The JFET of Shichman and Hodges (IEEE JSSC, 1968), with PSpice's gate junctions and impact ionisation."""

from dataclasses import replace

from designer.engine.expression import CELSIUS, Value, exp, magnitude, maximum, power, where
from designer.engine.models.base import BOLTZMANN, CHARGE, Conditions
from designer.engine.models.diode import add_junction
from designer.engine.models.equations import KELVIN, EquationDevice
from designer.engine.netlist import Element, Model, Semiconductor
from instrument.common.units import ZERO_CELSIUS

DEFAULTS = {
    **{"vto": -2.0, "beta": 1e-4, "lambda": 0.0, "rd": 0.0, "rs": 0.0, "alpha": 0.0, "vk": 0.0},
    **{"is": 1e-14, "n": 1.0, "isr": 0.0, "nr": 2.0, "cgs": 0.0, "cgd": 0.0, "pb": 1.0, "m": 0.5, "fc": 0.5},
    **{"vtotc": 0.0, "tcv": 0.0, "betatce": 0.0, "bex": 0.0, "xti": 0.0, "eg": 1.11},
    **{"b": 1.0, "kf": 0.0, "af": 1.0, "tnom": 27.0},
}
_NOT_IN_NGSPICE = ("m", "n", "isr", "nr", "alpha", "vk")
_CHANNEL = ("vto", "beta", "lambda", "vtotc", "tcv", "betatce", "bex", "kf", "af", "tnom")


class Jfet(EquationDevice):
    family, kinds, letters = "JFET", {"njf": 1, "pjf": -1}, "j"
    defaults, aliases, positive = DEFAULTS, {"mj": "m"}, "n nr pb"

    def describe(self, element: Semiconductor) -> None:
        p, size, (drain, g, source) = self.p, self.size, element.nodes
        d, s = self.behind(drain, "d", p["rd"] / size), self.behind(source, "s", p["rs"] / size)
        self.chip, self.resistors = (d, g, s), list(self.elements)
        if unread := [name.upper() for name in _NOT_IN_NGSPICE if p[name] != DEFAULTS[name]]:
            self.warnings.append(
                f"The model {element.model.name.upper()} has {', '.join(unread)}, read as PSpice and "
                "LTspice do. ngspice ignores them, so the export has them as elements of their own."
            )
        gate = {side: self.branch(g, node) for side, node in (("cgs", s), ("cgd", d))}
        (vgs, into_source, _), (vgd, into_drain, _) = (
            add_junction(self, branch, self._gate(side), size) for side, branch in gate.items()
        )
        self.limit(vgs, start_v=min(p["vto"] / 2, 0.0), stride_v=1.0, stride_share=0.5)
        self.limit(vgd, start_v=1.5 * min(p["vto"], 0.0), stride_v=2.0, stride_share=1.0)

        rise = CELSIUS - p["tnom"]
        pinch_off = p["vto"] + (p["vtotc"] or -p["tcv"]) * rise
        ratio = KELVIN / (p["tnom"] + ZERO_CELSIUS)
        beta = (
            p["beta"] * size * (power(1.01, p["betatce"] * rise) if p["betatce"] else power(ratio, p["bex"]))
        )
        # The square law in triode and saturation, in either direction, is a difference of two squares.
        near, far, vds = maximum(vgs - pinch_off, 0.0), maximum(vgd - pinch_off, 0.0), vgs - vgd
        # B adds a cube, for a doping tail (Parker and Skellern's form, as in SPICE 3).
        if p["b"] != 1 and p["pb"] <= p["vto"]:
            raise ValueError("with B, VTO must be below PB")
        cube = (1 - p["b"]) / (p["pb"] - p["vto"]) if p["b"] != 1 else 0.0
        near, far = (each * each * (p["b"] + cube * each) for each in (near, far))
        channel = beta * (near - far) * (1 + p["lambda"] * magnitude(vds))
        self.add(self.branch(d, s), channel, gain=True)
        self.ionised: Value = 0.0
        if p["alpha"]:
            beyond = maximum(pinch_off - vgd, 1e-3)
            self.ionised = where(vgd < pinch_off, channel * p["alpha"] * beyond * exp(-p["vk"] / beyond), 0.0)
            self.add(self.branch(d, g), self.ionised, gain=True)

        gm = self.transconductance(channel, vgs, vgd)
        flicker = element.multiplier * p["kf"] * power(magnitude(channel) / element.multiplier, p["af"])
        self.add_noise((d, s), 8 / 3 * BOLTZMANN * KELVIN * magnitude(gm), flicker)
        self.add_noise((g, s), 2 * CHARGE * magnitude(into_source))
        self.add_noise((g, d), 2 * CHARGE * (magnitude(into_drain) + magnitude(self.ionised)))

    def _gate(self, side: str) -> dict[str, float]:
        kept = {name: self.p[name] for name in ("is", "n", "isr", "nr", "m", "fc", "xti", "eg", "tnom")}
        return kept | {"cjo": self.p[side], "vj": self.p["pb"]}

    @classmethod
    def for_ngspice(cls, element: Semiconductor) -> list[Element]:
        card = element.model.parameters
        if all(card.get(name, DEFAULTS[name]) == DEFAULTS[name] for name in _NOT_IN_NGSPICE):
            return [element.with_card({name: x for name, x in card.items() if name not in _NOT_IN_NGSPICE})]
        jfet = cls(element, Conditions(27.0, 1e-12, 1.0))
        d, g, s = jfet.chip
        channel = element.with_card(
            {name: card[name] for name in _CHANNEL if card.get(name)}
            | {name: jfet.p[name] for name in ("b", "pb") if "b" in card}
            | {"is": 1e-28, "vto": jfet.p["vto"], "tnom": jfet.p["tnom"]}
        )
        found = [*jfet.resistors, replace(channel, nodes=jfet.chip)]
        for side, node in (("cgs", s), ("cgd", d)):
            model = Model(f"{element.model.name} {side}", "d", jfet._gate(side))
            found.append(replace(element, name=jfet.node(side), nodes=jfet.branch(g, node), model=model))
        if jfet.ionised != 0:
            found.append(jfet.source("ionisation", jfet.branch(d, g), "current", jfet.ionised))
        return found
