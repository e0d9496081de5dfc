"""The few physical parameters of a card and its package that a fit may move, and how far each is trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from designer.engine.models.catalog import is_transistor, model_class
from designer.engine.netlist import Capacitor, Element, Inductor, Part, Resistor, Semiconductor, renamed
from instrument.common.arrays import Reals

# Heuristic: how far a real part usually lies from its card, as the logarithm of a ratio.
# Names joined by a slash move together.
_MODEL_SPREADS = {
    **{"is": 0.7, "bf": 0.35, "vaf": 0.5, "ikf": 0.5, "rb/rbm": 0.4, "re": 0.5, "rc": 0.5},
    **{"cje": 0.35, "cjc": 0.35, "cjs": 0.5, "tf": 0.35, "xtf": 0.5, "ptf": 0.5},
    **{"ibei": 0.7, "vef": 0.5, "rbx/rbi": 0.4, "rcx/rci": 0.5, "cjep": 0.35, "cjcp": 0.5, "td": 0.5},
    **{"beta": 0.3, "kp": 0.3, "ipk0": 0.3, "p1": 0.2, "lambda": 0.6, "alpha": 0.3, "alphar/alphas": 0.3},
    **{"rg": 0.6, "rs": 0.5, "rd": 0.5, "ri": 0.6, "tau": 0.5, "lg": 0.3, "ld": 0.3, "ls": 0.3},
    **{"cgs": 0.35, "cgs0/cgspi": 0.35, "cgso": 0.35, "cds": 0.35, "cbd": 0.35, "cjo": 0.35},
    **{"cgd": 0.35, "cgd0/cgdpi/cgdpe": 0.35, "cgdo": 0.35, "cgdmin/cgdmax": 0.35},
}
_THRESHOLDS, _THRESHOLD_SPREAD_V = ("vto", "vpks"), 0.2
_PACKAGE_SPREAD, _STRAY_SPREAD = 0.3, 1.5
_MOST_OF_A_KIND = 7  # of the package's inductors, capacitors or resistors, that move one by one
_RF_OHMS = (0.2, 5e3)  # other resistors are joints and leaks
# Strays that the card may lack start too small to matter: reactances and susceptances in the band.
_LEAD_OHMS = {"input": 0.3, "output": 0.3, "common": 0.04}
_PAD_SIEMENS, _FEEDBACK_SIEMENS = 1e-4, 1e-5
_FIELDS: dict[type, tuple[str, str]] = {
    Inductor: ("henries", "H"),
    Capacitor: ("farads", "F"),
    Resistor: ("ohms", "ohm"),
}


@dataclass(frozen=True)
class Parameter:
    name: str
    start: float
    spread: float
    unit: str = ""
    added: bool = False  # the card has no such element

    def at(self, steps: float) -> float:
        """That many spreads from the start."""
        shift = steps * self.spread
        return float(self.start + shift if self.unit == "V" else self.start * np.exp(shift))


class Parameters:
    """A fit's variables count spreads from the card's own values."""

    def __init__(self, part: Part, roles: Sequence[str], hertz: float) -> None:
        self._pins = {
            role: [pin for pin, its in zip(part.pins, roles, strict=True) if its == role]
            for role in _LEAD_OHMS
        }
        self._pins = {role: pins for role, pins in self._pins.items() if pins}
        omega = 2 * np.pi * hertz
        self.all = [*_of_chips(part), *_of_package(part)]
        for role in self._pins:
            self.all.append(Parameter(f"{role} lead", _LEAD_OHMS[role] / omega, _STRAY_SPREAD, "H", True))
        for first, second in combinations(self._pins, 2):
            siemens = _PAD_SIEMENS if second == "common" else _FEEDBACK_SIEMENS
            self.all.append(Parameter(f"{first} to {second}", siemens / omega, _STRAY_SPREAD, "F", True))

    def applied(self, part: Part, steps: Reals) -> Part:
        """With the same pins in the same order."""
        moved = {each.name: (each, each.at(x)) for each, x in zip(self.all, steps, strict=True)}
        inner = {pin: f"{pin} fitted" for pins in self._pins.values() for pin in pins}
        while {*inner.values()} & {node for e in part.elements for node in getattr(e, "nodes", ())}:
            inner = {pin: f"{node} again" for pin, node in inner.items()}
        elements = renamed(replace(part, elements=tuple(_moved(e, moved) for e in part.elements)), "", inner)
        for role, pins in self._pins.items():
            henries = moved[f"{role} lead"][1] * len(pins)
            elements += [Inductor(inner[pin], (pin, inner[pin]), henries) for pin in pins]
        for first, second in combinations(self._pins, 2):
            ends = inner[self._pins[first][0]], inner[self._pins[second][0]]
            elements.append(Capacitor(" ".join(ends), ends, moved[f"{first} to {second}"][1]))
        return replace(part, elements=tuple(elements))

    def changes(self, steps: Reals) -> list[dict[str, Any]]:
        """The largest first, in spreads."""
        rows = [
            {"name": p.name, "unit": p.unit, "before": 0.0 if p.added else p.start, "after": p.at(x)}
            | {"spreads": float(x)}
            for p, x in zip(self.all, steps, strict=True)
        ]
        return [rows[n] for n in np.argsort(-np.abs(steps), kind="stable")]


def _is_chip(element: Element) -> bool:
    return isinstance(element, Semiconductor) and is_transistor(element.model.kind)


def _of_chips(part: Part) -> list[Parameter]:
    """Where a part has several transistors, they move together."""
    found: dict[str, Parameter] = {}
    for chip in (e for e in part.elements if isinstance(e, Semiconductor) and _is_chip(e)):
        model, described = chip.model, model_class(chip.model)
        card = {key: x for key, x in model.parameters.items() if key not in model.formulas}
        for names, spread in _MODEL_SPREADS.items():
            start = next((card[key] for key in names.split("/") if card.get(key)), 0.0)
            if start and (names != "is" or described.letters == "q"):
                found.setdefault(names, Parameter(names.upper(), start, spread, _unit(names)))
        for key in (key for key in _THRESHOLDS if key in card):
            found.setdefault(key, Parameter(key.upper(), card[key], _THRESHOLD_SPREAD_V, "V"))
    return list(found.values())


def _unit(names: str) -> str:
    """Volts are left out: a parameter in them is shifted, and these are scaled."""
    if names in ("is", "ikf", "ibei", "ipk0"):
        return "A"
    by_letter = {"c": "F", "r": "ohm", "t": "s"}
    return "H" if names in ("lg", "ld", "ls") else by_letter.get(names[0], "")


def _of_package(part: Part) -> list[Parameter]:
    found = []
    for kind, (field, unit) in _FIELDS.items():
        low, high = _RF_OHMS if kind is Resistor else (0.0, np.inf)
        values = {e.name: getattr(e, field) for e in part.elements if type(e) is kind}
        largest = sorted((name for name in values if low < values[name] < high), key=lambda n: -values[n])
        found += [Parameter(name, values[name], _PACKAGE_SPREAD, unit) for name in largest[:_MOST_OF_A_KIND]]
    return found


def _moved(element: Element, moved: dict[str, tuple[Parameter, float]]) -> Element:
    if type(element) in _FIELDS and element.name in moved:
        changed: dict[str, Any] = {_FIELDS[type(element)][0]: moved[element.name][1]}
        return replace(element, **changed)
    if not (isinstance(element, Semiconductor) and _is_chip(element)):
        return element
    card = dict(element.model.parameters)
    for names in (*_MODEL_SPREADS, *_THRESHOLDS):
        if names.upper() in moved:
            own, value = moved[names.upper()]
            for key in card.keys() & names.split("/"):
                card[key] = (
                    card[key] + value - own.start if own.unit == "V" else card[key] * value / own.start
                )
    return element.with_card(card)
