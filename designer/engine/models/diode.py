"""The junction diode (Massobrio and Antognetti, 1993, ch. 1), with PSpice's recombination current."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from designer.engine.expression import CELSIUS, Value, exp, magnitude, maximum, power, sqrt
from designer.engine.models.base import CHARGE, SHUNT_OHM, Branch, Conditions
from designer.engine.models.equations import KELVIN, THERMAL_V, EquationDevice
from designer.engine.models.junction import depletion, junction_control
from designer.engine.netlist import Element, Resistor, Semiconductor
from instrument.common.units import ZERO_CELSIUS

DEFAULTS = {
    **{"is": 1e-14, "n": 1.0, "isr": 0.0, "nr": 2.0, "ikf": 0.0, "rs": 0.0, "trs1": 0.0, "trs2": 0.0},
    **{
        "cjo": 0.0,
        "vj": 1.0,
        "m": 0.5,
        "fc": 0.5,
        "tt": 0.0,
        "bv": 0.0,
        "ibv": 1e-3,
        "nbv": 0.0,
        "tbv1": 0.0,
    },
    **{"eg": 1.11, "xti": 3.0, "kf": 0.0, "af": 1.0, "tnom": 27.0},
}
_ALIASES = {"cj0": "cjo", "cj": "cjo", "pb": "vj", "mj": "m", "js": "is", "trs": "trs1", "ik": "ikf"}
# ngspice changes a card that is beyond these. The last is FC·VJ, with room for its rise in the cold.
_NGSPICE_MOST_M, _NGSPICE_MOST_FC, _NGSPICE_MOST_KNEE_V = 0.9, 0.95, 0.8


class Diode(EquationDevice):
    family, kinds, letters, terminals = "diode", {"d": 1}, "d", "ak"
    defaults, aliases, positive = DEFAULTS, _ALIASES, "n nr vj"

    @classmethod
    def interpret(cls, card: dict[str, float], warn: Callable[[str], None]) -> None:
        warn_of_capacitance(DEFAULTS | card, warn)

    def describe(self, element: Semiconductor) -> None:
        p, (anode, cathode) = self.p, element.nodes
        inner = self.behind(anode, "a", p["rs"] / self.size, drift=(p["trs1"], p["trs2"], p["tnom"]))
        self.junction = inner, cathode
        self.resistors = list(self.elements)
        _, current, self.depletion_charge = add_junction(
            self, self.junction, p, self.size, element.multiplier
        )
        amps, count = magnitude(current), element.multiplier
        self.add_noise(self.junction, 2 * CHARGE * amps, count * p["kf"] * power(amps / count, p["af"]))

    @classmethod
    def for_ngspice(cls, element: Semiconductor) -> list[Element]:
        """A capacitance that ngspice would change is written as a formula, beside a diode that has none."""
        card = dict(element.model.parameters)
        if card.get("isr"):
            card.setdefault("nr", DEFAULTS["nr"])
        if "bv" in card:
            card["bv"] = abs(card["bv"])
        if drift := card.pop("tbv1", 0.0):
            card["tcv"] = -drift * card.get("bv", 0.0)
        card = {name: x for name, x in card.items() if x or name not in ("bv", "nbv", "isr", "ikf")}
        if not ngspice_changes_capacitance(DEFAULTS | card):
            return [element.with_card(card)]
        diode = cls(element, Conditions(27.0, 1e-12, 1.0))
        bare = {
            name: x for name, x in card.items() if name not in ("rs", "trs1", "trs2", "cjo", "m", "vj", "fc")
        }
        charge = diode.source("charge", diode.junction, "charge", diode.depletion_charge)
        return [*diode.resistors, replace(element.with_card(bare), nodes=diode.junction), charge]


def warn_of_capacitance(p: Mapping[str, float], warn: Callable[[str], None]) -> None:
    if p["cjo"] and (p["m"] > _NGSPICE_MOST_M or p["fc"] > _NGSPICE_MOST_FC or p["fc"] * p["vj"] > 1):
        warn(
            f"has M = {p['m']:g}, VJ = {p['vj']:g} and FC = {p['fc']:g}, which are followed. "
            "ngspice would lower them, so the export has the capacitance as a formula."
        )


def ngspice_changes_capacitance(p: Mapping[str, float]) -> bool:
    steep = p["m"] > _NGSPICE_MOST_M or p["fc"] > _NGSPICE_MOST_FC
    return bool(p["cjo"]) and (steep or p["fc"] * p["vj"] > _NGSPICE_MOST_KNEE_V)


def add_junction(
    device: EquationDevice, branch: Branch, card: Mapping[str, Value], size: float, count: float = 1.0
) -> tuple[Value, Value, Value]:
    """A diode with no resistance, inside any device. Gives its voltage, current and depletion charge."""
    if branch[0] == branch[1]:
        return 0.0, 0.0, 0.0
    p = {**DEFAULTS, **card}
    nominal_k = p["tnom"] + ZERO_CELSIUS
    ratio = KELVIN / nominal_k

    def saturation(amps: Value, n: float) -> Value:
        return amps * size * exp((ratio - 1) * p["eg"] / (n * THERMAL_V)) * power(ratio, p["xti"] / n)

    ideal_a, scale_v = saturation(p["is"], p["n"]), p["n"] * THERMAL_V
    control = junction_control(branch, device.now(ideal_a), device.now(scale_v), transit_s=p["tt"])
    breakdown_scale_v = (p["nbv"] or p["n"]) * THERMAL_V
    breaks_down = bool(p["bv"]) and p["is"] != 0
    if breaks_down:
        breakdown_v = _breakdown_start(device, p, device.now(ideal_a) / count, device.now(breakdown_scale_v))
        knee = junction_control(branch, device.now(ideal_a), device.now(breakdown_scale_v)).knee_v
        control = replace(control, reverse_knee_v=-breakdown_v - knee)
    v = device.voltage(control)
    junction = depletion(device, p["cjo"] * size, p["vj"], p["m"], p["fc"], nominal_k, KELVIN)
    current = ideal_a * (exp(v / scale_v) - 1)
    if p["isr"]:
        width = 1 - v / (junction.potential_v if p["cjo"] else p["vj"])
        generation = power(width * width + 0.005, p["m"] / 2)
        current += saturation(p["isr"], p["nr"]) * (exp(v / (p["nr"] * THERMAL_V)) - 1) * generation
    if p["ikf"]:
        current /= 1 + sqrt(maximum(current, 0.0) / (p["ikf"] * size))
    if breaks_down:
        current -= ideal_a * exp((-breakdown_v - v) / breakdown_scale_v)
    stored = junction.formula(v)
    # A node between two FETs would have only GMIN in the linear network, and rounding would swamp it.
    # So that network gets a resistor, whose current the junction gives back.
    device.elements.append(Resistor(device.node("shunt"), branch, SHUNT_OHM, noisy=False))
    device.add(branch, current + (device.conditions.gmin * count - 1 / SHUNT_OHM) * v)
    device.add(branch, stored + p["tt"] * current, charge=True)
    return v, current, stored


def _breakdown_start(
    device: EquationDevice, p: Mapping[str, float], saturation_a: float, scale_v: float
) -> float:
    """The reverse voltage from which the current grows, so as to reach IBV at BV."""
    volts = device.now(abs(p["bv"]) * (1 + p["tbv1"] * (CELSIUS - p["tnom"])))
    ratio, thermal_v = p["ibv"] / saturation_a, device.conditions.thermal_v
    if ratio < volts / thermal_v:
        return volts
    start = volts
    for _ in range(25):
        start = volts - scale_v * math.log(ratio + 1 - start / thermal_v)
    return start
