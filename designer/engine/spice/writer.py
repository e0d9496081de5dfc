"""Writes a part as a subcircuit that ngspice runs. Names are rebuilt, so a user's text stays text."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from designer.engine import netlist
from designer.engine.expression import Value, is_number, variables, written
from designer.engine.models.catalog import model_class
from designer.engine.netlist import GROUND, Element, Part, Semiconductor, Source, current_node
from designer.engine.solvers.nodal import ISLAND_SIEMENS, islands
from instrument.common.safe import one_line

# Behavioural sources round by more than the default 1 pA, and a transient then stalls now and again.
_LOOSER_CURRENTS = ".options abstol=1e-6"
_LEAST_SATURATION_A = 1e-28  # ngspice raises a smaller IS to its option EPSMIN
_LOOP_OHM = 1e-5
_FARADS, _STIFF_SIEMENS = 1e-12, 100.0  # together they delay a charge by 10 fs


def subcircuit(part: Part, name: str) -> str:
    """Text for a deck's top level, with the part's pins in their order and its cards inside."""
    elements = list(_without_loops(part, _for_ngspice(part.elements)))
    leaks = [
        netlist.Resistor(f"leak {node}", (node, GROUND), 1 / ISLAND_SIEMENS, noisy=False)
        for node in _floating(part, elements)
    ]
    writer = _Writer(elements)
    head = [f"* {one_line(part.name)}", f".subckt {name} {writer.nodes(part.pins)}"]
    for element in (*elements, *leaks):
        writer.add(element)
    return "\n".join([*head, *writer.lines, *writer.cards, f".ends {name}", *writer.options, ""])


def _for_ngspice(elements: Iterable[Element], written_by: type | None = None) -> Iterator[Element]:
    for element in elements:
        if isinstance(element, Semiconductor) and (model := model_class(element.model)) is not written_by:
            yield from _for_ngspice(model.for_ngspice(element), model)
        else:
            yield element


def _without_loops(part: Part, elements: Iterable[Element]) -> Iterator[Element]:
    """A loop of inductors, as two emitter leads make, is singular at DC. It gets a little resistance."""
    joined = dict.fromkeys(part.pins, GROUND)

    def root(node: str) -> str:
        while node in joined:
            node = joined[node]
        return node

    for element in elements:
        if isinstance(element, netlist.Inductor):
            first, second = map(root, element.nodes)
            if first == second:
                inner = f"{element.name} loop"
                yield netlist.Resistor(inner, (inner, element.nodes[1]), _LOOP_OHM, noisy=False)
                element = replace(element, nodes=(element.nodes[0], inner))
            else:
                joined[first] = second
        yield element


def _floating(part: Part, elements: list[Element]) -> list[str]:
    """A node of each group that no DC path joins to a pin or to ground. The engine gives it the same leak."""
    links: list[tuple[str, ...]] = [(pin, GROUND) for pin in part.pins]
    for e in elements:
        if isinstance(e, Semiconductor):
            insulated = model_class(e.model).letters == "m"
            links += [(node, e.nodes[0]) for n, node in enumerate(e.nodes[:4]) if not (insulated and n == 1)]
        elif isinstance(e, Source) and e.quantity != "charge" and (e.quantity == "voltage" or e.probes):
            links.append(e.branch)
    return [
        group[0]
        for group in islands(
            [e for e in elements if not isinstance(e, Source)],
            links,
            [n for e in elements if isinstance(e, Source) for n in e.branch],
        )
    ]


class _Writer:
    def __init__(self, elements: list[Element]) -> None:
        self.lines: list[str] = []
        self.cards: list[str] = []
        self.options: dict[str, None] = {}
        self._names: dict[Hashable, str] = {}
        self._taken: set[str] = set()
        self._shared: dict[str, str] = {}
        sources = [e for e in elements if isinstance(e, Source)]
        probed = {node for source in sources for node in source.nodes[2:]}
        self._meters = {node: e.name for e in sources if (node := current_node(e.name)) in probed}

    def _name(self, prefix: str, text: str, identity: Hashable = None) -> str:
        key = prefix, text, identity
        if key not in self._names:
            name = prefix + re.sub(r"[^a-z0-9]", "_", text.removeprefix(prefix.lower()))[:40]
            self._names[key] = name if name not in self._taken else f"{name}_{len(self._taken)}_"
            self._taken.add(self._names[key])
        return self._names[key]

    def nodes(self, nodes: tuple[str, ...]) -> str:
        return " ".join(node if node == GROUND else self._name("n_", node) for node in nodes)

    def _card(self, name: str, kind: str, parameters: Mapping[str, Value], flags: Iterable[str] = ()) -> str:
        values = [key for key in flags if parameters.get(key)]
        for key, x in parameters.items():
            if key not in flags:
                values.append(f"{key}={x:.12g}" if is_number(x) else f"{key}='{written(x, str)}'")
        known = len(self._names)
        label = self._name("m_", name, (kind, *values))
        if len(self._names) > known:
            self.cards.append(f".model {label} {kind}")
            self.cards += ["+ " + " ".join(values[n : n + 6]) for n in range(0, len(values), 6)]
        return label

    def _line(self, letter: str, name: str, nodes: tuple[str, ...], value: str) -> None:
        # Couplings and formulas know an L or a V by its name alone. A model's inner elements may share one.
        identity = None if letter in "LV" else nodes
        self.lines.append(f"{self._name(letter, name, identity)} {self.nodes(nodes)} {value}")

    def add(self, element: Element) -> None:
        match element:
            case netlist.Coupling():
                coils = " ".join(self._name("L", coil) for coil in element.inductors)
                self.lines.append(f"{self._name('K', element.name)} {coils} {element.factor:.12g}")
                return
            case Source():
                self._source(element)
                return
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
            case Semiconductor():
                letter, value = model_class(element.model).letters[0].upper(), self._chip(element)
        self._line(letter, element.name, element.nodes, value)

    def _chip(self, element: Semiconductor) -> str:
        model, described = element.model, model_class(element.model)
        card = {"level": model.level} if model.level != 1 else {}
        card |= {key: model.formulas.get(key, x) for key, x in model.parameters.items()}
        if 0 < model.parameters.get("is", 1) < _LEAST_SATURATION_A:
            self.options[".options epsmin=1e-60"] = None
        own = {key: card.pop(key) for key in described.instance_keys if key in card}
        own |= {key: x for key, x in (("area", element.area), ("m", element.multiplier)) if x != 1}  # type: ignore[misc]
        label = self._card(model.name, model.kind, card, described.flags)
        return " ".join([label, *(f"{key}={x:.12g}" for key, x in own.items())])

    def _source(self, source: Source) -> None:
        name, (first, second), formula = source.name, source.branch, source.by_branch()
        if source.quantity == "charge" or "time" in variables(formula):
            self.options[_LOOSER_CURRENTS] = None
        if source.quantity == "charge":
            # A stiff source holds a fixed capacitor at the voltage that stores the charge. The usual
            # way, an inductor that carries it, stalls ngspice's time step.
            inner = f"{name} charge"
            self._line("B", name, (inner, second), "I=" + self._text(formula * (_STIFF_SIEMENS / _FARADS)))
            self.add(netlist.Capacitor(inner, (first, inner), _FARADS))
            self.add(netlist.Transconductance(inner, (second, inner, first, inner), _STIFF_SIEMENS))
        elif is_number(formula):
            self._line(
                "V" if source.quantity == "voltage" else "I", name, source.branch, f"dc {formula:.12g}"
            )
        elif source.quantity == "current":
            self._line("B", name, source.branch, "I=" + self._text(formula))
        else:
            if current_node(name) in self._meters:
                self.add(Source(name, (f"{name} meter", second), "voltage", 0.0))
                second = f"{name} meter"
            self._line("B", name, (first, second), "V=" + self._text(formula))

    def _text(self, formula: Value) -> str:
        return written(formula, self._probe, self._share)

    def _probe(self, key: Any) -> str:
        if key == "time":
            return "time"
        if key[0] in self._meters or key[1] in self._meters:
            first, second = (
                f"i({self._name('V', self._meters[n])})" if n in self._meters else "0" for n in key
            )
            return first if second == "0" else f"({first}-{second})"
        return f"v({self.nodes(key[:1] if key[1] == GROUND else key).replace(' ', ',')})"

    def _share(self, text: str) -> str:
        """The value gets a node that holds it across 1 Ω."""
        if text not in self._shared:
            node = self._shared[text] = f"shared value {len(self._shared)}"
            self.add(netlist.Resistor(node, (node, GROUND), 1.0, noisy=False))
            self._line("B", node, (GROUND, node), "I=" + text)
        return self._probe((self._shared[text], GROUND))
