"""Writes a part as a subcircuit that ngspice runs. Names are rebuilt, so a user's text stays text."""

import re
from collections.abc import Hashable

from designer.engine import netlist
from designer.engine.models.behavioural import Behavioural, expand
from designer.engine.models.catalog import model_class
from designer.engine.netlist import GROUND, Element, Part
from instrument.common.safe import one_line

# Behavioural sources round by more than the default 1 pA, and a transient then stalls now and again.
_LOOSER_CURRENTS = ".options abstol=1e-6"


def subcircuit(part: Part, name: str) -> str:
    """Text for a deck's top level, with the part's pins in their order and its cards inside."""
    writer = _Writer()
    lines = [f"* {one_line(part.name)}", f".subckt {name} {writer.nodes(part.pins)}"]
    options: list[str] = []
    for element in part.elements:
        if isinstance(element, netlist.Semiconductor) and not model_class(element.model).in_ngspice:
            lines += map(writer.element, expand(element, part.gmin))
            options = [_LOOSER_CURRENTS]
        else:
            lines.append(writer.element(element))
    return "\n".join([*lines, *writer.cards, f".ends {name}", *options, ""])


class _Writer:
    def __init__(self) -> None:
        self.cards: list[str] = []
        self._names: dict[Hashable, str] = {}
        self._taken: set[str] = set()

    def _name(self, prefix: str, written: str, identity: Hashable = None) -> str:
        key = prefix, written, identity
        if key not in self._names:
            name = prefix + re.sub(r"[^a-z0-9]", "_", written.removeprefix(prefix.lower()))[:40]
            self._names[key] = name if name not in self._taken else f"{name}_{len(self._taken)}_"
            self._taken.add(self._names[key])
        return self._names[key]

    def nodes(self, nodes: tuple[str, ...]) -> str:
        return " ".join(node if node == GROUND else self._name("n_", node) for node in nodes)

    def _card(self, name: str, kind: str, parameters: dict[str, float]) -> str:
        known = len(self._names)
        label = self._name("m_", name, (kind, *parameters.items()))
        if len(self._names) > known:
            values = [f"{key}={value:.12g}" for key, value in parameters.items()]
            self.cards.append(f".model {label} {kind}")
            self.cards += ["+ " + " ".join(values[n : n + 6]) for n in range(0, len(values), 6)]
        return label

    def element(self, element: Element | Behavioural) -> str:
        if isinstance(element, netlist.Coupling):
            coils = " ".join(self._name("L", coil) for coil in element.inductors)
            return f"{self._name('K', element.name)} {coils} {element.factor:.12g}"
        match element:
            case netlist.Resistor():
                letter, value = "R", f"{element.ohms:.12g}"
                if element.tc1 or element.tc2:
                    drift = {"tc1": element.tc1, "tc2": element.tc2, "tnom": element.tnom_c}
                    value += " " + self._card(element.name, "r", drift)
                value += "" if element.noisy else " noisy=0"
            case netlist.Capacitor():
                letter, value = "C", f"{element.farads:.12g}"
            case netlist.Inductor():
                letter, value = "L", f"{element.henries:.12g}"
            case netlist.Transconductance():
                letter, value = "G", f"{element.siemens:.12g}"
            case netlist.Line():
                # Without rel, ngspice sets a breakpoint at every echo, and its transient stalls.
                letter, value = "T", f"z0={element.ohms:.12g} td={element.delay_s:.12g} rel=10"
            case Behavioural():
                letter, value = "B", "I=" + element.current.format(*self.nodes(element.probed).split())
            case netlist.Semiconductor():
                model = element.model
                letter = model_class(model).letters[0].upper()
                value = self._card(model.name, model.kind, dict(model.parameters))
                value += f" area={element.area:.12g}" if element.area != 1 else ""
                value += f" m={element.multiplier:.12g}" if element.multiplier != 1 else ""
        # Couplings know an inductor by its name alone. A model's inner elements may share one.
        identity = None if letter == "L" else element.nodes
        return f"{self._name(letter, element.name, identity)} {self.nodes(element.nodes)} {value}"
