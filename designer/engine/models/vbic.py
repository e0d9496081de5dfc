"""The VBIC bipolar transistor, version 1.2 (McAndrew et al., IEEE JSSC 31, 1996), with self-heating."""

from collections.abc import Callable
from dataclasses import replace

from designer.engine.expression import (
    CELSIUS,
    Value,
    exp,
    is_number,
    log,
    magnitude,
    maximum,
    power,
    sqrt,
    substitute,
    where,
)
from designer.engine.models.base import BOLTZMANN, CHARGE, Branch, Conditions, Control
from designer.engine.models.equations import KELVIN, EquationDevice
from designer.engine.models.junction import Depletion, junction_control
from designer.engine.netlist import GROUND, Capacitor, Element, Resistor, Semiconductor
from instrument.common.units import ZERO_CELSIUS

DEFAULTS = {
    **{"rcx": 0.0, "rci": 0.1, "rbx": 0.0, "rbi": 0.1, "re": 0.0, "rs": 0.0, "rbp": 0.1},
    **{"vo": 0.0, "gamm": 0.0, "hrcf": 1.0, "qco": 0.0, "avc1": 0.0, "avc2": 0.0},
    **{"is": 1e-16, "isrr": 1.0, "nf": 1.0, "nr": 1.0, "vef": 0.0, "ver": 0.0, "ikf": 0.0, "ikr": 0.0},
    **{"qbm": 0.0, "nkf": 0.5, "isp": 0.0, "wsp": 1.0, "nfp": 1.0, "ikp": 0.0},
    **{
        "ibei": 1e-18,
        "nei": 1.0,
        "iben": 0.0,
        "nen": 2.0,
        "wbe": 1.0,
        "vbbe": 0.0,
        "nbbe": 1.0,
        "ibbe": 1e-6,
    },
    **{"ibci": 1e-16, "nci": 1.0, "ibcn": 0.0, "ncn": 2.0, "ibeip": 0.0, "ibenp": 0.0},
    **{"ibcip": 0.0, "ncip": 1.0, "ibcnp": 0.0, "ncnp": 2.0},
    **{"cbeo": 0.0, "cbco": 0.0, "ccso": 0.0, "cje": 0.0, "cjc": 0.0, "cjep": 0.0, "cjcp": 0.0, "fc": 0.9},
    **{name + side: x for side in "ecs" for name, x in (("p", 0.75), ("m", 0.33), ("aj", -0.5))},
    **{"tf": 0.0, "qtf": 0.0, "xtf": 0.0, "vtf": 0.0, "itf": 0.0, "tr": 0.0, "td": 0.0},
    **dict.fromkeys(("xre", "xrb", "xrbi", "xrbx", "xrbp", "xrc", "xrci", "xrcx", "xrs", "xvo", "xikf"), 0.0),
    **dict.fromkeys(("ea", "eaie", "eaic", "eais", "eane", "eanc", "eans", "eap"), 1.12),
    **{"xis": 3.0, "xii": 3.0, "xin": 3.0, "xisr": 0.0, "dear": 0.0, "tnf": 0.0, "tavc": 0.0},
    **{"rth": 0.0, "cth": 0.0, "kfn": 0.0, "afn": 1.0, "bfn": 1.0, "tnom": 27.0},
}

_LEAST_OHM = 1e-3
# For each saturation current: its exponent of temperature, its activation energy and its ideality.
_SATURATION_LAWS = {
    **{"is": ("xis", "ea", "nf"), "isrr": ("xisr", "dear", "nr"), "isp": ("xis", "eap", "nfp")},
    **{"ibei": ("xii", "eaie", "nei"), "iben": ("xin", "eane", "nen")},
    **{"ibci": ("xii", "eaic", "nci"), "ibcn": ("xin", "eanc", "ncn")},
    **{"ibeip": ("xii", "eaic", "nci"), "ibenp": ("xin", "eanc", "ncn")},
    **{"ibcip": ("xii", "eais", "ncip"), "ibcnp": ("xin", "eans", "ncnp")},
}


def _per(value: Value) -> Value:
    """Zero on a card means infinite."""
    return 1 / value if value != 0 else 0.0


class Vbic(EquationDevice):
    family, kinds, levels, letters, terminals = "VBIC", {"npn": 1, "pnp": -1}, (4, 9), "q", "cbest"
    defaults, positive = DEFAULTS, "is nf nr nei nen nci ncn nfp ncip ncnp pe pc ps nkf nbbe"

    @classmethod
    def interpret(cls, card: dict[str, float], warn: Callable[[str], None]) -> None:
        # Version 1.1 has one exponent for the base's resistances, and one for the collector's.
        for old, names in {"xrb": ("xrbi", "xrbx"), "xrc": ("xrci", "xrcx", "xrbp")}.items():
            if old in card:
                exponent = card.pop(old)
                card.update({name: card.get(name, exponent) for name in names})

    def describe(self, element: Semiconductor) -> None:
        p, size, (collector, base, emitter, substrate, hot) = self.p, self.size, element.nodes
        self.has_flicker_noise = p["kfn"] > 0
        heats = hot != GROUND and p["rth"] > 0
        if p["rth"] > 0 and not heats:
            self.warnings.append(
                f"{self.name.upper()} has no thermal node, so RTH is not used, as in ngspice. Set "
                f"device.temperature to the junction's: {p['rth'] / size:g} K a watt above the case's."
            )
        rise = self.voltage(Control((hot, GROUND), stride_v=20.0)) if heats else 0.0
        self.kelvin = KELVIN + rise
        self.thermal_v = self.kelvin * (BOLTZMANN / CHARGE)
        self.ratio = self.kelvin / (p["tnom"] + ZERO_CELSIUS)
        self._watts: Value = 0.0

        cx, bx = self._outer(collector, "rcx", heats), self._outer(base, "rbx", heats)
        ei, si = self._outer(emitter, "re", heats), self._outer(substrate, "rs", heats)
        ci, bi, bp = self._inner(cx, "rci"), self._inner(bx, "rbi"), self._inner(cx, "rbp")
        self.add_capacitor("cbeo", (base, emitter), p["cbeo"] * size)
        self.add_capacitor("cbco", (base, collector), p["cbco"] * size)
        self.add_capacitor("ccso", (si, bp), p["ccso"] * size)
        self._chip(bx, bi, cx, ci, ei, bp, si)
        if heats:
            self.elements.append(Resistor(self.node("rth"), (hot, GROUND), p["rth"] / size, noisy=False))
            self.add_capacitor("cth", (hot, GROUND), p["cth"] * size)
            self.add((GROUND, hot), self._watts, gain=True)

    def _chip(self, bx: str, bi: str, cx: str, ci: str, ei: str, bp: str, si: str) -> None:
        p, size, thermal_v = self.p, self.size, self.thermal_v
        warmer = self.kelvin - ZERO_CELSIUS - p["tnom"]
        saturation_a = self._saturation("is")
        parasitic_a = self._saturation("isp")
        vbei = self._junction(bi, ei, saturation_a, on=True)
        vbci = self._junction(bi, ci, saturation_a)
        vbcx = self._junction(bi, cx, saturation_a) if ci != cx else vbci
        vrbi = self.voltage(self.branch(bx, bi))
        vbep = self._junction(bx, bp, parasitic_a + size * p["ibeip"])
        vbcp = self._junction(si, bp, parasitic_a + size * p["ibcip"])
        vbex, vrci, vrbp = vbei + vrbi, vbci - vbcx, vrbi + vbcx - vbep

        # Transport, and the base charge that divides it.
        drift = 1 + p["tnf"] * warmer
        forward = saturation_a * (exp(vbei / (p["nf"] * drift * thermal_v)) - 1)
        reverse_a = saturation_a * self._saturation("isrr") / size
        reverse = reverse_a * (exp(vbci / (p["nr"] * drift * thermal_v)) - 1)
        (qbe, scale_e), (qbc, scale_c) = self._depleted(vbei, "e"), self._depleted(vbci, "c")
        early = 1 - 1e-4 + qbe * _per(p["ver"]) + qbc * _per(p["vef"])
        early = (sqrt(early * early + 1e-8) + early) / 2 + 1e-4
        injected = (forward * _per(p["ikf"] * power(self.ratio, p["xikf"])) + reverse * _per(p["ikr"])) / size
        if p["qbm"] < 0.5:
            qb = (early + power(power(early, 1 / p["nkf"]) + 4 * injected, p["nkf"])) / 2
        else:
            qb = early * (1 + power(1 + 4 * injected, p["nkf"])) / 2
        transport = (forward - reverse) / qb
        self._flow(self.branch(ci, ei), transport, vbei - vbci, gain=True)
        self.add_noise((ci, ei), 2 * CHARGE * magnitude(transport))

        # The base's currents, with weak avalanche.
        for node, volts, share in ((bi, vbei, p["wbe"]), (bx, vbex, 1 - p["wbe"])):
            amps = self._pair(volts, "ibei", "iben") / self.conditions.beta_scale
            if p["vbbe"] > 0:
                scale_v = p["nbbe"] * thermal_v
                amps -= size * p["ibbe"] * (exp((-p["vbbe"] - volts) / scale_v) - exp(-p["vbbe"] / scale_v))
            self._flow(self.branch(node, ei), share * amps, volts)
            self._shot((node, ei), share * amps, flickers=True)
        into_collector = self._pair(vbci, "ibci", "ibcn")
        if p["avc1"] > 0:
            room = self._potential("c") - vbci
            room = (sqrt(room * room + 0.01) + room) / 2
            steepness = p["avc2"] * (1 + p["tavc"] * warmer)
            multiplied = p["avc1"] * room * exp(-steepness * power(room, p["mc"] - 1))
            into_collector -= (transport - into_collector) * multiplied
        self._flow(self.branch(bi, ci), into_collector, vbci, gain=p["avc1"] > 0)

        # The parasitic transistor to the substrate.
        scale_v = p["nfp"] * thermal_v
        parasitic = parasitic_a * (p["wsp"] * exp(vbep / scale_v) + (1 - p["wsp"]) * exp(vbci / scale_v) - 1)
        qbp = (1 + sqrt(1 + 4 * parasitic * _per(p["ikp"] * size))) / 2
        onward = (parasitic - parasitic_a * (exp(vbcp / scale_v) - 1)) / qbp
        self._flow(self.branch(bx, si), onward, vbep - vbcp, gain=True)
        self._shot((bx, si), onward)
        parasitic_base = self._pair(vbep, "ibeip", "ibenp")
        self._flow(self.branch(bx, bp), parasitic_base, vbep)
        self._shot((bx, bp), parasitic_base, flickers=True)
        self._flow(self.branch(si, bp), self._pair(vbcp, "ibcip", "ibcnp"), vbcp)

        # Resistances that the charge modulates. The collector's has Kull's quasi-saturation.
        doping = p["gamm"] * self._growth("xis", "ea", 1.0)
        inner, outer = (sqrt(1 + doping * exp(volts / thermal_v)) for volts in (vbci, vbcx))
        if p["rci"]:
            drop = vrci + thermal_v * (inner - outer - log((inner + 1) / (outer + 1)))
            per_v = _per(p["vo"] * power(self.ratio, p["xvo"]))
            crowded = per_v * drop / (1 + per_v * _per(p["hrcf"]) * sqrt(vrci * vrci + 0.01) / 2)
            amps = drop / self._ohms("rci") / sqrt(1 + crowded * crowded)
            self._modulated("rci", (cx, ci), vrci, amps, self.transconductance(amps, vbcx))
        for name, ends, volts, charge in (("rbi", (bx, bi), vrbi, qb), ("rbp", (bp, cx), vrbp, qbp)):
            if p[name]:
                siemens = charge / self._ohms(name)
                self._modulated(name, ends, volts, volts * siemens, siemens)

        share = maximum(forward, 0.0) / (maximum(forward, 0.0) + p["itf"] * size) if p["itf"] else 1.0
        excess = p["xtf"] * exp(vbci * _per(1.44 * p["vtf"])) * share * share
        transit_s = p["tf"] * (1 + p["qtf"] * early) * (1 + where(forward > 0, excess, 0.0))
        qbex, (qbep, _), (qbcp, scale_s) = (
            self._depleted(vbex, "e")[0],
            self._depleted(vbep, "c"),
            self._depleted(vbcp, "s"),
        )
        for first, second, charge in (
            (bi, ei, p["cje"] * p["wbe"] * scale_e * qbe + transit_s * forward / qb),
            (bx, ei, p["cje"] * (1 - p["wbe"]) * scale_e * qbex),
            (bi, ci, p["cjc"] * scale_c * qbc + p["tr"] * reverse + p["qco"] * size * inner),
            (bi, cx, p["qco"] * size * outer),
            (bx, bp, p["cjep"] * scale_c * qbep + p["tr"] * parasitic),
            (si, bp, p["cjcp"] * scale_s * qbcp),
        ):
            self.add(self.branch(first, second), charge, charge=True)
        if p["td"]:
            self.warnings.append(
                f"{self.name.upper()}: the excess delay TD is left out, as in ngspice 39. "
                f"It would turn S21 by {360e9 * p['td']:.2g}° for each GHz."
            )

    def _flow(self, branch: Branch, amps: Value, volts: Value, gain: bool = False) -> None:
        self.add(branch, amps, gain=gain)
        self._watts += amps * volts

    def _shot(self, branch: Branch, amps: Value, flickers: bool = False) -> None:
        p, amps = self.p, magnitude(amps)
        flicker = flickers * self.size * p["kfn"] * power(amps / self.size, p["afn"])
        self.add_noise(branch, 2 * CHARGE * amps, flicker, p["bfn"])

    def _ambient(self, value: Value) -> float:
        """With no self-heating."""
        return self.now(substitute([value], {0: 0.0})[0])

    def _ohms(self, name: str) -> Value:
        return self.p[name] / self.size * power(self.ratio, self.p["x" + name])

    def _inner(self, node: str, name: str) -> str:
        return self.behind(node, name, self._ambient(self._ohms(name)), noisy=False)

    def _outer(self, node: str, name: str, heats: bool) -> str:
        if not heats or not self.p[name]:
            return self.behind(node, name, self._ambient(self._ohms(name)))
        inner = self._inner(node, name)
        volts, siemens = self.voltage(self.branch(node, inner)), 1 / self._ohms(name)
        self._modulated(name, (node, inner), volts, volts * siemens, siemens)
        return inner

    def _modulated(self, name: str, ends: Branch, volts: Value, amps: Value, siemens: Value) -> None:
        """The linear network holds the resistor at rest, so only the difference is added."""
        self.add(self.branch(*ends), amps - volts / self._ambient(self._ohms(name)))
        self.add_noise(ends, 4 * BOLTZMANN * self.kelvin * magnitude(siemens))
        self._watts += amps * volts

    def _junction(self, anode: str, cathode: str, saturation_a: Value, on: bool = False) -> Value:
        branch, amps = self.branch(anode, cathode), self._ambient(saturation_a)
        if anode != cathode:
            self.leak(branch)
        return self.voltage(junction_control(branch, amps, self.conditions.thermal_v, on))

    def _growth(self, exponent: str, gap: str, n: float) -> Value:
        p = self.p
        return exp((p[exponent] * log(self.ratio) + p[gap] * (self.ratio - 1) / self.thermal_v) / n)

    def _saturation(self, name: str) -> Value:
        exponent, gap, n = _SATURATION_LAWS[name]
        return self.p[name] * self.size * self._growth(exponent, gap, self.p[n])

    def _pair(self, volts: Value, *names: str) -> Value:
        """A junction's ideal and non-ideal currents."""
        scales_v = [self.p[_SATURATION_LAWS[name][2]] * self.thermal_v for name in names]
        return sum(
            self._saturation(name) * (exp(volts / v) - 1) for name, v in zip(names, scales_v, strict=True)
        )

    def _potential(self, side: str) -> Value:
        """It stays above zero at any temperature."""
        p, ratio, thermal_v = self.p, self.ratio, self.thermal_v
        nominal_v = BOLTZMANN / CHARGE * (p["tnom"] + ZERO_CELSIUS)
        intrinsic = p[f"p{side}"] + 2 * nominal_v * log(1 - exp(-p[f"p{side}"] / nominal_v))
        moved = intrinsic * ratio - 3 * thermal_v * log(ratio) - p[f"eai{side}"] * (ratio - 1)
        return moved + 2 * thermal_v * log((1 + sqrt(1 + 4 * exp(-moved / thermal_v))) / 2)

    def _depleted(self, v: Value, side: str) -> tuple[Value, Value]:
        """The charge for each farad at zero volts, and the factor for size and temperature."""
        p, potential = self.p, self._potential(side)
        grading, width = p[f"m{side}"], p[f"aj{side}"]
        if p["fc"] >= 1:
            raise ValueError("FC must be below 1")
        knee = p["fc"] * potential
        law = Depletion(1.0, potential, grading, knee)
        scale = self.size * power(p[f"p{side}"] / potential, grading)
        if width <= 0:
            return law.formula(v), scale

        def smoothed(volts: Value) -> Value:
            held = (volts + knee - sqrt((volts - knee) * (volts - knee) + 4 * width * width)) / 2
            return law.formula(held) + (1 - p["fc"]) ** -grading * (volts - held)

        return smoothed(v) - smoothed(0.0), scale

    @classmethod
    def for_ngspice(cls, element: Semiconductor) -> list[Element]:
        """The card is rewritten around three faults of ngspice 39, in ways that a mended one runs alike.

        It keeps the thermal voltage of TNOM, so the card is moved to the deck's temperature and TNOM with it.
        Its AC analysis leaves out CBEO and CBCO, and it puts RBP's noise across RE. Those stand outside.
        """
        (collector, base, emitter, substrate, hot), model = element.nodes, element.model
        vbic = cls(
            replace(element, nodes=(*element.nodes[:4], GROUND), area=1.0, multiplier=1.0),
            Conditions(27.0, 1e-12, 1.0),
        )
        p, size, heats = vbic.p, element.area * element.multiplier, hot != GROUND and vbic.p["rth"] > 0
        moved = {name: x for name, x in vbic._moved_card().items() if not is_number(x)}
        outside = ["td", "cbeo", "cbco"] + ["rth", "cth", "re"] * (not heats)
        extra: list[Element] = [
            Capacitor(vbic.node(name), (base, node), p[name] * size)
            for name, node in (("cbeo", emitter), ("cbco", collector))
            if p[name]
        ]
        if p["re"] and not heats:
            drift = (
                p["xre"] / (nominal_k := p["tnom"] + ZERO_CELSIUS),
                p["xre"] * (p["xre"] - 1) / (2 * nominal_k**2),
            )
            extra.append(
                Resistor(vbic.node("re"), (emitter, vbic.node("re")), p["re"] / size, *drift, p["tnom"])
            )
            emitter = vbic.node("re")
        card = {name: p[name] for name in (*model.parameters, *moved) if name not in outside}
        if heats:  # it then divides by each resistance
            card |= {name: _LEAST_OHM for name in ("rcx", "rbx", "re", "rs") if not p[name]}
        model = replace(model, parameters=card, formulas={**moved, **model.formulas})
        return [
            replace(element, nodes=(collector, base, emitter, substrate, hot)[: 4 + heats], model=model),
            *extra,
        ]

    def _moved_card(self) -> dict[str, Value]:
        """The parameters of the same transistor, had it been measured at the circuit's temperature."""
        p, warmer = self.p, CELSIUS - self.p["tnom"]
        moved = {name: self._ohms(name) for name in ("rcx", "rci", "rbx", "rbi", "re", "rs", "rbp")}
        moved |= {name: self._saturation(name) for name in _SATURATION_LAWS}
        moved |= {name: p[name] * power(self.ratio, p["x" + name]) for name in ("vo", "ikf")}
        for side, names in (("e", ["cje"]), ("c", ["cjc", "cjep"]), ("s", ["cjcp"])):
            moved[f"p{side}"] = self._potential(side)
            moved |= {name: p[name] * self._depleted(0.0, side)[1] for name in names}
        drifts = {"avc2": "tavc", "nf": "tnf", "nr": "tnf"}
        moved |= {name: p[name] * (1 + p[drift] * warmer) for name, drift in drifts.items()}
        return moved | {"gamm": p["gamm"] * self._growth("xis", "ea", 1.0), "tnom": CELSIUS}
