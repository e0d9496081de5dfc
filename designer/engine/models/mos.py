"""SPICE's MOSFET levels 1 and 3 (Vladimirescu and Liu, UCB/ERL M80/7, 1980), with Meyer's capacitances."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from designer.engine.expression import (
    Value,
    clip,
    exp,
    magnitude,
    maximum,
    minimum,
    power,
    sqrt,
    variable,
    where,
)
from designer.engine.models.base import BOLTZMANN, CHARGE, RATE_UNIT_S, Control
from designer.engine.models.diode import add_junction
from designer.engine.models.equations import KELVIN, THERMAL_V, EquationDevice, outside_transients
from designer.engine.models.junction import band_gap_v, moved_potential_v
from designer.engine.netlist import (
    GROUND,
    Capacitor,
    Element,
    Model,
    Resistor,
    Semiconductor,
    Source,
    current_node,
)
from instrument.common.units import ZERO_CELSIUS

_GEOMETRY = {"l": 1e-4, "w": 1e-4, "ad": 0.0, "as": 0.0, "pd": 0.0, "ps": 0.0, "nrd": 1.0, "nrs": 1.0}
_PSPICE = {"rg": 0.0, "rb": 0.0, "rds": 0.0, "n": 1.0, "tt": 0.0}  # ngspice ignores these
_COMMON = {
    **{"vto": 0.0, "kp": 2e-5, "gamma": 0.0, "phi": 0.6, "uo": 600.0, "nsub": 0.0, "nss": 0.0, "tpg": 1.0},
    **{"rd": 0.0, "rs": 0.0, "rsh": 0.0, "ld": 0.0, "wd": 0.0, "cgso": 0.0, "cgdo": 0.0, "cgbo": 0.0},
    **{
        "is": 1e-14,
        "js": 0.0,
        "cbd": 0.0,
        "cbs": 0.0,
        "cj": 0.0,
        "mj": 0.5,
        "cjsw": 0.0,
        "pb": 0.8,
        "fc": 0.5,
    },
    **{"kf": 0.0, "af": 1.0, "tnom": 27.0, **_GEOMETRY, **_PSPICE},
}
_LEVEL_1 = {**_COMMON, "lambda": 0.0, "tox": 0.0, "mjsw": 0.5}
_LEVEL_3 = {
    **{**_COMMON, "tox": 1e-7, "mjsw": 0.33, "xj": 0.0, "nfs": 0.0, "vmax": 0.0},
    **{"delta": 0.0, "eta": 0.0, "theta": 0.0, "kappa": 0.2},
}
_VACUUM_F_PER_M = 8.854214871e-12
_OXIDE, _SILICON = 3.9 * _VACUUM_F_PER_M, 11.7 * _VACUUM_F_PER_M
_INTRINSIC_PER_CM3 = 1.45e10
# Meyer's capacitances swap ends as the drain passes the source. ngspice spreads that over at least 25 mV,
# which harmonics cannot follow.
_LEAST_SATURATION_V = 0.25
_MEAN_OHM, _MEAN_FARADS = 1e4, 1e-8
_NARROWING, _STEP_V = 1e-4, 1e-4
_LEAST_OVERLAP_F = 2e-14  # heuristic: a discrete part's gate has more than this


class _Channel(NamedTuple):
    amps: Value
    on_v: Value
    saturation_v: Value


class Mos1(EquationDevice):
    family, kinds, letters, terminals = "MOS level 1", {"nmos": 1, "pmos": -1}, "m", "dgsb"
    defaults, may_float = _LEVEL_1, True
    aliases, positive, instance_keys = {"u0": "uo"}, "l w phi pb n", tuple(_GEOMETRY)

    @classmethod
    def interpret(cls, card: dict[str, float], warn: Callable[[str], None]) -> None:
        if unread := [name.upper() for name, usual in _PSPICE.items() if card.get(name, usual) != usual]:
            warn(
                f"has {', '.join(unread)}, read as PSpice and LTspice do. ngspice ignores them, "
                "so the export has them as elements of their own."
            )
        if card.get("tox", 0.0) > 1:
            warn(f"has TOX = {card['tox']:g}, which is taken to be in ångström, as HSPICE takes it.")
            card["tox"] *= 1e-10

    @classmethod
    def threshold_v(cls, model: Model) -> float:
        return cls._process(model)["vto"] * cls.polarity(model)

    @classmethod
    def _process(cls, model: Model) -> dict[str, float]:
        """The card, with what it leaves out worked out from its oxide and doping."""
        card, sign = model.parameters, cls.polarity(model)
        p = {**cls.defaults, **card}
        p["cox"] = _OXIDE / p["tox"] if p["tox"] else 0.0
        if p["cox"]:
            p["kp"] = card.get("kp", 1e-4 * p["uo"] * p["cox"])
        if p["cox"] and p["nsub"]:
            if p["nsub"] <= _INTRINSIC_PER_CM3:
                raise ValueError("NSUB is below silicon's own carrier density")
            nominal_k = p["tnom"] + ZERO_CELSIUS
            fermi_v = BOLTZMANN * nominal_k / CHARGE * math.log(p["nsub"] / _INTRINSIC_PER_CM3)
            p["phi"] = card.get("phi", max(2 * fermi_v, 0.1))
            p["gamma"] = card.get("gamma", math.sqrt(2e6 * _SILICON * CHARGE * p["nsub"]) / p["cox"])
            gap = band_gap_v(nominal_k)
            gate_v = 3.25 + gap / 2 * (1 - sign * p["tpg"]) if p["tpg"] else 3.2  # work functions
            flat_band = gate_v - (3.25 + gap / 2 + sign * p["phi"] / 2) - 1e4 * p["nss"] * CHARGE / p["cox"]
            p["vto"] = card.get("vto", flat_band + sign * (p["gamma"] * math.sqrt(p["phi"]) + p["phi"]))
        return p

    def describe(self, element: Semiconductor) -> None:
        p = self.p = self._process(element.model)
        size, (drain, gate, source, bulk) = self.size, element.nodes
        self.length, self.width = p["l"] - 2 * p["ld"], p["w"] - 2 * p["wd"]
        if min(self.length, self.width) <= 0:
            raise ValueError("LD or WD leaves no channel")
        if "w" not in element.model.parameters and 0 < p["cgso"] * p["w"] < _LEAST_OVERLAP_F:
            self.warnings.append(
                f"{self.name.upper()} gives no W, so SPICE takes 100 µm. CGSO and CGDO are for each "
                f"metre of W, so the gate has only {1e15 * p['cgso'] * p['w']:.3g} fF. If they are meant "
                "as farads, add L=1 W=1 to its line."
            )
        d = self.behind(drain, "d", (p["rd"] or p["rsh"] * p["nrd"]) / size)
        s = self.behind(source, "s", (p["rs"] or p["rsh"] * p["nrs"]) / size)
        g, b = self.behind(gate, "g", p["rg"] / size), self.behind(bulk, "b", p["rb"] / size)
        if p["rds"]:
            self.elements.append(Resistor(self.node("rds"), (drain, source), p["rds"] / size, noisy=False))
        self.add_capacitor("cgso", (g, s), p["cgso"] * self.width * size)
        self.add_capacitor("cgdo", (g, d), p["cgdo"] * self.width * size)
        self.add_capacitor("cgbo", (g, b), p["cgbo"] * self.length * size)

        nominal_k, sign = p["tnom"] + ZERO_CELSIUS, self.polarity(element.model)
        vbs, vbd = (self._junction(b, node, side) for node, side in ((s, "s"), (d, "d")))
        on_v = sign * p["vto"] + 0.2
        vgs = self.voltage(Control(self.branch(g, s), start_v=on_v, stride_v=1.0, stride_share=0.5))
        self.limit(vbs, stride_v=1.0, stride_share=1.0)
        self.limit(vbd, start_v=-1.0, stride_v=2.0, stride_share=1.0)

        self.phi = moved_potential_v(p["phi"], nominal_k, KELVIN)
        gap_change = band_gap_v(nominal_k) - band_gap_v(KELVIN)
        self.built_in = (
            sign * (p["vto"] + gap_change / 2) - p["gamma"] * math.sqrt(p["phi"]) + (self.phi - p["phi"]) / 2
        )
        self.mobility_share = power(KELVIN / nominal_k, -1.5)
        self.beta = p["kp"] * size * self.width / self.length * self.mobility_share
        # Whichever end is lower acts as the source.
        vds = vbs - vbd
        forward, turned = vds >= 0, minimum(vds, 0.0)
        channel = self._channel(vgs - turned, magnitude(vds), vbs - turned)
        amps = where(forward, 1.0, -1.0) * channel.amps
        self.add(self.branch(d, s), amps, gain=True)
        if p["cox"]:
            near, far, under = self._meyer(vgs - turned - channel.on_v, magnitude(vds), channel.saturation_v)
            self._add_capacitances(g, {s: where(forward, near, far), d: where(forward, far, near)}, b, under)
        oxide = p["cox"] or _OXIDE / 1e-7
        flicker = (
            size * p["kf"] * power(magnitude(amps) / size, p["af"]) / (self.width * self.length * oxide**2)
        )
        thermal = 8 / 3 * BOLTZMANN * KELVIN * magnitude(self.transconductance(amps, vgs))
        self.add_noise((d, s), thermal, flicker)

    def _junction(self, bulk: str, node: str, side: str) -> Value:
        p, branch = self.p, self.branch(bulk, node)
        card, nominal_k = _junction_card(p, side), p["tnom"] + ZERO_CELSIUS
        gaps = band_gap_v(nominal_k) / nominal_k - band_gap_v(KELVIN) / KELVIN
        card |= {"is": card["is"] * exp(gaps * CHARGE / BOLTZMANN / p["n"]), "eg": 0.0, "xti": 0.0}
        volts = add_junction(self, branch, card, self.size)[0]
        if sidewall := p["cjsw"] * p[f"p{side}"]:
            add_junction(self, branch, card | {"is": 0.0, "cjo": sidewall, "m": p["mjsw"]}, self.size)
        return volts

    def _channel(self, vgs: Value, vds: Value, vbs: Value) -> _Channel:
        p, root = self.p, sqrt(self.phi)
        body = where(vbs <= 0, sqrt(self.phi - minimum(vbs, 0.0)), maximum(root - vbs / (2 * root), 0.0))
        on_v = self.built_in + p["gamma"] * body
        overdrive = maximum(vgs - on_v, 0.0)
        across = minimum(vds, overdrive)
        return _Channel(
            self.beta * (1 + p["lambda"] * vds) * across * (overdrive - across / 2), on_v, overdrive
        )

    def _meyer(self, overdrive: Value, vds: Value, saturation_v: Value) -> tuple[Value, Value, Value]:
        """From the gate to the lower end, the higher end and the bulk (Meyer, RCA Review 32, 1971)."""
        oxide = self.p["cox"] * self.width * self.length * self.size
        inverted = 2 / 3 * oxide * clip(1 + 2 * overdrive / self.phi, 0.0, 1.0)
        saturation_v = maximum(saturation_v, _LEAST_SATURATION_V)
        spare_v = maximum(saturation_v - vds, 0.0)
        share = spare_v / (saturation_v + spare_v)
        under = oxide * clip(-overdrive / self.phi, 0.0, 1.0)
        return inverted * (1 - share * share), inverted * share * (2 - share), under

    def _add_capacitances(self, gate: str, ends: dict[str, Value], bulk: str, under: Value) -> None:
        """They are no charge's derivatives, and so would draw a false direct current. It is left out."""
        ends[bulk] = ends.get(bulk, 0.0) + under
        for node, farads in ends.items():
            rate = self.voltage(Control(self.branch(gate, node), rate=True))
            self.add(self.branch(gate, node), farads * rate / RATE_UNIT_S, no_dc=True)

    @classmethod
    def for_ngspice(cls, element: Semiconductor) -> list[Element]:
        p, size = cls._process(element.model), element.multiplier
        card = {name: x for name, x in element.model.parameters.items() if name not in (*_PSPICE, "wd")}
        card = {name: x for name, x in card.items() if x or name not in ("nsub", "tox", "rd", "rs")}
        card |= {"l": p["l"], "w": p["w"] - 2 * p["wd"]}
        nodes, extra = list(element.nodes), list[Element]()

        def behind(place: int, ohms: float) -> None:
            if ohms:
                inner = f"{element.name} {cls.terminals[place]}"
                extra.append(Resistor(inner, (nodes[place], inner), ohms / size))
                nodes[place] = inner

        behind(1, p["rg"])
        behind(3, p["rb"])
        if p["rds"]:
            extra.append(Resistor(f"{element.name} rds", (nodes[0], nodes[2]), p["rds"] / size, noisy=False))
        own_junctions = p["n"] != 1 or p["tt"] or 1 in (p["mj"], p["mjsw"])
        own_channel = p.get("vmax", 0) > 0
        if own_junctions or own_channel:
            for place, side in ((0, "d"), (2, "s")):
                behind(place, p[f"r{side}"] or p["rsh"] * p[f"nr{side}"])
            card = {name: x for name, x in card.items() if name not in ("rd", "rs", "rsh")}
        if own_junctions:  # they become diodes, and the chip's own get too low an IS to conduct
            for place, side in ((0, "d"), (2, "s")):
                ends = (nodes[3], nodes[place])[:: cls.polarity(element.model)]
                model = Model(f"{element.model.name} {side}", "d", _junction_card(p, side))
                extra.append(replace(element, name=f"{element.name} b{side}", nodes=ends, model=model))
            card = {name: x for name, x in card.items() if name not in ("cbd", "cbs", "cj", "js", "mj")}
            card["is"] = 1e-60
        if own_channel:
            extra += _channel_apart(replace(element, nodes=tuple(nodes)), p, card)
            card["kp"] = 1e-20
        return [replace(element.with_card(card), nodes=tuple(nodes)), *extra]


def _channel_apart(
    element: Semiconductor, p: Mapping[str, float], card: Mapping[str, float]
) -> list[Element]:
    """With VMAX, ngspice's slopes are not those of its own current, and its AC gain is up to 1 dB out.

    A chip too narrow to have capacitance carries the current. Outside transients its signal current and
    white noise are replaced, by slopes from copies that stand at the bias and at a small step from it.
    """
    name, (drain, gate, source, bulk) = element.name, element.nodes
    bare = {key: x for key, x in card.items() if not key.startswith(("c", "a", "js"))} | {"is": 1e-60}
    bare |= {"kp": p["kp"] / _NARROWING, "w": card["w"] * _NARROWING, "delta": p["delta"] * _NARROWING}
    found: list[Element] = []

    def amps(label: str, nodes: Sequence[str], step_v: float = 0.0) -> Value:
        meter = f"{name} {label}"
        found.append(Source(meter, (nodes[0], meter), "voltage", -step_v))
        found.append(replace(element.with_card(bare), name=meter, nodes=(meter, *nodes[1:])))
        return variable((current_node(meter), GROUND))

    def mean(label: str, value: Value) -> Value:
        node = f"{name} mean {label}"
        found.append(Source.of(node, (GROUND, node), "current", value / _MEAN_OHM))
        found.append(Resistor(node, (node, GROUND), _MEAN_OHM, noisy=False))
        found.append(Capacitor(node, (node, GROUND), _MEAN_FARADS))
        return variable((node, GROUND))

    volts = {key: variable((node, source)) for key, node in zip("dgb", (drain, gate, bulk), strict=True)}
    signals = {key: v - mean(key, v) for key, v in volts.items()}
    held, g, b = f"{name} held", f"{name} mean g", f"{name} mean b"
    found.append(Source.of(held, (held, GROUND), "voltage", variable((f"{name} mean d", GROUND))))
    found += [Source(f"{node} up", (f"{node} up", node), "voltage", _STEP_V) for node in (g, b)]
    resting = amps("at rest", (held, g, GROUND, b))
    stepped = {
        "d": amps("drain up", (held, g, GROUND, b), _STEP_V),
        "g": amps("gate up", (held, f"{g} up", GROUND, b)),
        "b": amps("bulk up", (held, g, GROUND, f"{b} up")),
    }
    siemens = {key: (stepped[key] - resting) / _STEP_V for key in signals}
    hiss = f"{name} noise"
    found.append(Resistor(hiss, (hiss, GROUND), 1.0))
    true = mean("current", resting) + sum(siemens[key] * signals[key] for key in signals)
    true += variable((hiss, GROUND)) * sqrt(2 / 3 * magnitude(siemens["g"]) + 1e-30)
    change = outside_transients(true - amps("channel", element.nodes))
    return [*found, Source.of(f"{name} slopes", (drain, source), "current", change)]


def _junction_card(p: Mapping[str, float], side: str) -> dict[str, Value]:
    by_area = p["js"] and p["ad"] and p["as"]
    return {
        "is": p["js"] * p[f"a{side}"] if by_area else p["is"],
        "cjo": p[f"cb{side}"] or p["cj"] * p[f"a{side}"],
        **{"vj": p["pb"], "m": p["mj"], "fc": p["fc"], "n": p["n"], "tt": p["tt"], "tnom": p["tnom"]},
    }


class Mos3(Mos1):
    family, levels, positive = "MOS level 3", (3,), "l w phi pb n tox uo"
    defaults = _LEVEL_3

    def _channel(self, vgs: Value, vds: Value, vbs: Value) -> _Channel:
        p, phi, length = self.p, self.phi, self.length
        depth2 = 2e-6 * _SILICON / (CHARGE * p["nsub"]) if p["nsub"] else 0.0  # of depletion, in m² a volt
        root = where(vbs <= 0, sqrt(phi - minimum(vbs, 0.0)), sqrt(phi) / (1 + vbs / (2 * phi)))
        gamma: Value = p["gamma"]
        if p["xj"] and depth2:  # a short channel, with Dang's fit to the junction's corner
            plane, side = math.sqrt(depth2) * root / p["xj"], p["ld"] / p["xj"]
            corner = 0.0631353 + plane * (0.8013292 - 0.01110777 * plane)
            gamma *= 1 - p["xj"] / length * ((corner + side) * sqrt(1 - power(plane / (1 + plane), 2)) - side)
        narrow = p["delta"] * math.pi / 2 * _SILICON / (p["cox"] * self.width)
        body, bulk_v = gamma / (4 * root) + narrow, root * (gamma + narrow * root)
        threshold = self.built_in + bulk_v - p["eta"] * 8.15e-22 / (p["cox"] * length**3) * vds
        weak_v = THERMAL_V * (1 + 1e4 * CHARGE * p["nfs"] / p["cox"] + bulk_v / (2 * root * root))
        on_v = threshold + weak_v if p["nfs"] else threshold
        overdrive = maximum(vgs, on_v) - threshold
        slowing = 1 + p["theta"] * overdrive
        saturation_v = overdrive / (1 + body)
        if p["vmax"] > 0:
            critical_v = length * p["vmax"] * slowing / (1e-4 * p["uo"] * self.mobility_share)
            spread = sqrt(saturation_v * saturation_v + critical_v * critical_v)
            saturation_v = 2 * saturation_v * critical_v / (saturation_v + critical_v + spread)
        across = minimum(vds, saturation_v)
        amps = self.beta / slowing * across * (overdrive - (1 + body) / 2 * across)
        if p["vmax"] > 0:
            amps /= 1 + across / critical_v
        if (reach := p["kappa"] * depth2) > 0:  # the saturated part of the channel shortens it
            least_v = maximum(saturation_v, 1e-9)
            if p["vmax"] > 0:
                field = reach / 2 * critical_v * (critical_v + least_v) / (length * least_v)
                lost = sqrt(field * field + reach * (vds - across)) - field
            else:
                lost = sqrt(reach * (vds - across + least_v / 8)) * power(across / least_v, 4)
            amps *= where(lost > length / 2, 4 * lost / length, 1 / (1 - lost / length))
        if p["nfs"]:
            amps *= exp(minimum(vgs - on_v, 0.0) / weak_v)
        return _Channel(amps, on_v, saturation_v)
