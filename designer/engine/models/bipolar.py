"""The Gummel-Poon transistor (Massobrio and Antognetti, 1993, ch. 2), with ngspice's temperature laws."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from designer.engine.models.base import BOLTZMANN, CHARGE, Conditions, Control, Device, Output
from designer.engine.models.junction import Depletion, depletion, exponential, junction_control
from designer.engine.netlist import GROUND, Element, Semiconductor
from instrument.common.arrays import Reals
from instrument.common.units import ZERO_CELSIUS

DEFAULTS = {
    **{"is": 1e-16, "bf": 100.0, "nf": 1.0, "vaf": 0.0, "ikf": 0.0, "ise": 0.0, "ne": 1.5, "nkf": 0.5},
    **{"br": 1.0, "nr": 1.0, "var": 0.0, "ikr": 0.0, "isc": 0.0, "nc": 2.0},
    **{"rb": 0.0, "irb": 0.0, "rbm": 0.0, "re": 0.0, "rc": 0.0},
    **{"cje": 0.0, "vje": 0.75, "mje": 0.33, "cjc": 0.0, "vjc": 0.75, "mjc": 0.33, "xcjc": 1.0},
    **{"cjs": 0.0, "vjs": 0.75, "mjs": 0.0, "fc": 0.5, "subs": 1.0},
    **{"tf": 0.0, "xtf": 0.0, "vtf": 0.0, "itf": 0.0, "ptf": 0.0, "tr": 0.0},
    **{"eg": 1.11, "xtb": 0.0, "xti": 3.0, "kf": 0.0, "af": 1.0, "tnom": 27.0},
}
_ALIASES = {
    **{"ik": "ikf", "va": "vaf", "vb": "var", "nk": "nkf", "ccs": "cjs", "csub": "cjs"},
    **{
        "pe": "vje",
        "me": "mje",
        "pc": "vjc",
        "mc": "mjc",
        "ps": "vjs",
        "ms": "mjs",
        "c2": "ise",
        "c4": "isc",
    },
}
_CROWDING, _CROWDING_ANGLE = 14.59025, 2.4317  # 144/π² and 24/π² in Hauser's base resistance, as in SPICE
_MOST_GRADING = 0.999
_MOST_LEAK_A = 1e-4  # above it, ngspice takes ISE and ISC as multiples of IS
_BE, _BC = 0, 1
_TWICE = np.array([_BE, _BC, _BE, _BC])


def _reciprocal(value: float) -> float:
    """Zero on a card means infinite."""
    return 1 / value if value else 0.0


class Bipolar(Device):
    family, kinds, letters, terminals = "Gummel-Poon", {"npn": 1, "pnp": -1, "lpnp": -1}, "q", "cbes"
    defaults, aliases, positive = DEFAULTS, _ALIASES, "bf br nf nr ne nc vje vjc"

    @classmethod
    def interpret(cls, card: dict[str, float], warn: Callable[[str], None]) -> None:
        for name in ("ise", "isc"):
            if (multiple := card.get(name, 0.0)) > _MOST_LEAK_A:
                card[name] *= card.get("is", DEFAULTS["is"])
                warn(
                    f"has {name.upper()} = {multiple:g}. As in SPICE 2, that is a multiple of IS: "
                    f"{card[name]:.4g} A."
                )
        for name in ("mje", "mjc", "mjs"):
            if card.get(name, 0.0) > _MOST_GRADING:
                warn(f"has {name.upper()} = {card[name]:g}. {_MOST_GRADING} is used, as in ngspice.")
                card[name] = _MOST_GRADING
        if not 0 <= (share := card.get("xcjc", 1.0)) <= 1:
            card["xcjc"] = min(max(share, 0.0), 1.0)
            warn(f"has XCJC = {share:g}, which is a share of CJC. {card['xcjc']:g} is used, as in ngspice.")

    @classmethod
    def for_ngspice(cls, element: Semiconductor) -> list[Element]:
        model = element.model
        if model.kind == "npn":
            return [element]
        card = {"subs": -1.0 if model.kind == "lpnp" else 1.0, **model.parameters}
        return [replace(element, model=replace(model, kind="pnp", parameters=card))]

    def __init__(self, element: Semiconductor, conditions: Conditions) -> None:
        super().__init__(element, conditions)
        card = element.model.parameters
        p = self._p = {**DEFAULTS, "rbm": card.get("rb", 0.0), **card}
        self._count = element.multiplier
        size = self._size = element.area * element.multiplier
        self._scale_currents()
        self._rb, self._rbm = p["rb"] / size, p["rbm"] / size
        self._base_varies = self._rb > 0 and self._rb != self._rbm

        collector, outer_base, emitter, substrate = (*element.nodes, GROUND)[:4]
        c = self.behind(collector, "c", p["rc"] / size)
        b = self.behind(outer_base, "b", self._rb, noisy=not self._base_varies)
        e = self.behind(emitter, "e", p["re"] / size)
        be, bc, bx = self.branch(b, e), self.branch(b, c), self.branch(outer_base, c)
        lateral = p["subs"] < 0 or element.model.kind == "lpnp"
        under = self.branch(b, substrate) if lateral else self.branch(substrate, c)
        if element.model.kind == "pnp" and p["cjs"] and "subs" not in card:
            self.warnings.append(
                f"{self.name.upper()} has CJS at its collector, as in SPICE 3, PSpice and LTspice. "
                "ngspice takes a PNP for a lateral one, with CJS at its base, so the export says SUBS=1."
            )
        for branch in (be, bc, under):
            self.leak(branch, self._count)

        self.controls = [
            junction_control(be, self._saturation[_BE, 0], self._scale_v[_BE, 0], on=True),
            junction_control(bc, self._saturation[_BC, 0], self._scale_v[_BC, 0], transit_s=p["tr"]),
        ]
        delay_s = math.radians(p["ptf"]) * p["tf"]
        if delay_s < 0:
            self.warnings.append(
                f"{self.name}: a negative PTF is not causal, so it enters only the reported S and noise."
            )
        self.outputs = [
            Output(self.delayed(self.branch(c, e), delay_s), (_BE, _BC), gain=True, delay_s=delay_s),
            Output(self.branch(e, c), (_BE, _BC), gain=True),
            Output(be, (_BE,)),
            Output(bc, (_BC,)),
            Output(be, (_BE, _BC), charge=True),
            Output(bc, (_BC,), charge=True),
        ]
        self.noise_branches = [(c, e), (b, e)]

        inner_share = min(max(p["xcjc"], 0.0), 1.0) if self._rb else 1.0
        junctions = [self._junction("e"), self._junction("c", inner_share)]
        if self._base_varies or inner_share < 1:
            self.outputs.append(Output(bx, (len(self.controls),), charge=True))
            self.controls.append(Control(bx))
            junctions.append(self._junction("c", 1 - inner_share))
        if p["cjs"]:
            self.outputs.append(Output(under, (len(self.controls),), charge=True))
            self.controls.append(Control(under))
            junctions.append(self._junction("s"))
        if self._base_varies:
            self.outputs.append(Output(self.branch(outer_base, b), (_BE, _BC, 2)))
            self.noise_branches.append((outer_base, b))
        self._depletion = Depletion.stack(junctions)

    def _scale_currents(self) -> None:
        p, size, thermal_v = self._p, self._size, self.conditions.thermal_v
        ratio = self.conditions.kelvin / (p["tnom"] + ZERO_CELSIUS)
        growth = (ratio - 1) * p["eg"] / thermal_v + p["xti"] * math.log(ratio)
        beta_growth = ratio ** p["xtb"]
        ideal = p["is"] * math.exp(growth)
        emitter_leak = p["ise"] * math.exp(growth / p["ne"]) / beta_growth / self.conditions.beta_scale
        collector_leak = p["isc"] * math.exp(growth / p["nc"]) / beta_growth
        self._saturation = size * np.array([[ideal], [ideal], [emitter_leak], [collector_leak]])
        self._scale_v = thermal_v * np.array([[p["nf"]], [p["nr"]], [p["ne"]], [p["nc"]]])
        self._per_beta = np.array([[1 / (p["bf"] * self.conditions.beta_scale)], [1 / p["br"]]]) / beta_growth
        self._per_early = np.array([_reciprocal(p["var"]), _reciprocal(p["vaf"])])
        self._per_knee = np.array([_reciprocal(p["ikf"]), _reciprocal(p["ikr"])]) / size

    def _junction(self, which: str, share: float = 1.0) -> Depletion:
        p = self._p
        return depletion(
            self,
            p[f"cj{which}"] * self._size * share,
            p[f"vj{which}"],
            min(p[f"mj{which}"], _MOST_GRADING),
            0.0 if which == "s" else p["fc"],
            p["tnom"] + ZERO_CELSIUS,
            self.conditions.kelvin,
        )

    def evaluate(self, v: Reals) -> tuple[list[Any], list[Any]]:
        currents, conductances = exponential(v[_TWICE], self._saturation, self._scale_v)
        ideal, g_ideal = currents[:2], conductances[:2]
        base, g_base = ideal * self._per_beta + currents[2:], g_ideal * self._per_beta + conductances[2:]

        # The floors only matter to wild iterates: 1/qb, and the slopes of ln(qb).
        early = np.maximum(1 - self._per_early @ v[:2], 1e-3)
        crowding = np.maximum(1 + 4 * (self._per_knee @ ideal), 1e-6)
        root = crowding ** self._p["nkf"]
        per_qb = 2 * early / (1 + root)
        steepness = 4 * self._p["nkf"] * root / (crowding * (1 + root))
        log_slopes = self._per_early[:, None] / early + self._per_knee[:, None] * g_ideal * steepness

        transport, g_own = ideal * per_qb, g_ideal * per_qb
        g_forward, g_reverse = -transport[0] * log_slopes, -transport[1] * log_slopes
        g_forward[_BE] += g_own[0]
        g_reverse[_BC] += g_own[1]

        q, c = self._depletion.charge(v)
        transit, c_be, c_cross = self._transit_charge(v, ideal[0], g_ideal[0], transport[0], g_forward)
        tr = self._p["tr"]
        values = [transport[0], transport[1], base[0], base[1], q[0] + transit, q[1] + tr * ideal[1], *q[2:]]
        slopes = [g_forward[0], g_forward[1], g_reverse[0], g_reverse[1], g_base[0], g_base[1]]
        slopes += [c[0] + c_be, c_cross, c[1] + tr * g_ideal[1], *c[2:]]
        if self._base_varies:
            # The linear network holds RB; this is the current that a lower resistance adds.
            ohms, ohm_slopes = self._base_resistance(base, g_base, per_qb, log_slopes)
            drop, siemens = v[2] - v[_BC], 1 / ohms
            extra, modulation = siemens - 1 / self._rb, ohm_slopes * (-drop * siemens * siemens)
            values.append(drop * extra)
            slopes += [modulation[0], modulation[1] - extra, extra]
        return values, slopes

    def _transit_charge(
        self, v: Reals, ideal: Reals, g_ideal: Reals, forward: Reals, g_forward: Reals
    ) -> tuple[Reals, Reals, Reals]:
        p = self._p
        per_vtf = _reciprocal(1.44 * p["vtf"])
        excess = p["tf"] * p["xtf"] * np.exp(np.minimum(v[_BC] * per_vtf, 100.0))
        from_current: Any = 0.0
        if p["itf"]:
            knee_a = p["itf"] * self._size
            per_total = 1 / (np.abs(ideal) + knee_a)
            share = ideal * per_total
            excess = excess * share
            from_current = (2 * knee_a) * forward * excess * g_ideal * per_total * per_total
            excess = excess * share
        delay = p["tf"] + excess
        stored = delay * forward
        return stored, delay * g_forward[0] + from_current, delay * g_forward[1] + per_vtf * excess * forward

    def _base_resistance(
        self, base: Reals, g_base: Reals, per_qb: Reals, log_slopes: Reals
    ) -> tuple[Any, Any]:
        span = self._rb - self._rbm
        if not self._p["irb"]:
            varying = span * per_qb
            return self._rbm + varying, -varying * log_slopes
        half_a = self._p["irb"] * self._size
        x = np.maximum((base[0] + base[1]) / half_a, 1e-9)
        root = np.sqrt(1 + _CROWDING * x)
        z = (_CROWDING / _CROWDING_ANGLE) * np.sqrt(x) / (1 + root)
        cot = 1 / np.tan(z)
        shape = cot / z - cot * cot
        shape_slope = (1 + cot * cot) * (2 * cot - 1 / z) - cot / (z * z)
        per_amp = np.where(x > 1e-7, shape_slope * z / (2 * half_a * x * root), 0.0)
        return self._rbm + 3 * span * shape, 3 * span * per_amp * g_base

    def noise(self, v: Reals) -> list[tuple[Any, Any]]:
        values, slopes = self.evaluate(v)
        collector, base = np.abs(values[0] - values[1] - values[3]), np.abs(values[2] + values[3])
        flicker = self._count * self._p["kf"] * (base / self._count) ** self._p["af"]
        sources: list[tuple[Any, Any]] = [(2 * CHARGE * collector, 0.0), (2 * CHARGE * base, flicker)]
        if self._base_varies:
            sources.append((4 * BOLTZMANN * self.conditions.kelvin * (slopes[-1] + 1 / self._rb), 0.0))
        return sources
