"""What each pin of a part leads to. A card says so only in its comments, if at all."""

import heapq
import re
from collections import defaultdict
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from designer.engine.netlist import GROUND, Inductor, Line, Part, Resistor, Semiconductor, Source

_WIRE_OHM = 1e-6


class Electrode(IntEnum):
    """A FET's drain, gate and source go by the same three."""

    COLLECTOR = 0
    BASE = 1
    EMITTER = 2


@dataclass(frozen=True)
class Transistor:
    element: Semiconductor | Source = field(compare=False)
    nodes: tuple[str, ...]  # by electrode

    @property
    def bipolar(self) -> bool:
        return isinstance(self.element, Semiconductor) and self.element.model.kind.endswith(("npn", "pnp"))


class Terminal(NamedTuple):
    transistor: Transistor
    electrode: Electrode


class HeatPin(NamedTuple):
    ohms: float  # the thermal resistance from where the heat is made
    is_rise: bool  # its voltage is the rise over the ambient, and not the temperature itself


def transistors(part: Part) -> list[Transistor]:
    """A behavioural current is one where it depends on a third node's voltage against one of its own."""
    chips = [
        Transistor(e, e.nodes[:3]) for e in part.elements if isinstance(e, Semiconductor) and e.nodes[2:]
    ]
    paths, formulas = _paths(part), []
    for e in part.elements:
        if isinstance(e, Source) and e.quantity == "current" and GROUND not in e.branch:
            for probe, source in ((probe, source) for source in e.branch[::-1] for probe in e.probes):
                near = _distances(source, paths) if GROUND not in probe and {*probe} != {*e.branch} else {}
                gate, against = sorted(probe, key=lambda node: -near.get(node, float("inf")))
                if against in near and gate not in e.branch:
                    formulas.append(Transistor(e, (e.branch[source == e.branch[0]], gate, source)))
                    break
    # A chip whose ends are joined serves as a capacitor.
    return [chip for chip in chips if chip.nodes[0] != chip.nodes[2]] or formulas or chips or _by_name(part)


def _by_name(part: Part) -> list[Transistor]:
    """Formulas whose shape does not show a transistor are taken for one between the pins."""
    formula = next((e for e in part.elements if isinstance(e, Source) and e.probes), None)
    if formula is None or len(part.pins) < 3:
        return []
    return [Transistor(formula, _named_pins(part) or part.pins[:3])]


def _named_pins(part: Part) -> tuple[str, ...]:
    """The drain, the gate and the source, if the pins are called so."""
    words = ("drain", "gate", "source")
    named = [[pin for pin in part.pins if re.match(rf"{word[0]}\d*$|{word}", pin)] for word in words]
    return tuple(pins[0] for pins in named) if all(named) else ()


def terminals(part: Part) -> list[Terminal | None]:
    """For each pin, the terminal at the end of the DC path of least resistance, if there is one."""
    paths, at_node = _paths(part), dict[str, Terminal]()
    found = transistors(part)
    for electrode in (Electrode.COLLECTOR, Electrode.EMITTER, Electrode.BASE):
        for transistor in found:
            at_node.setdefault(transistor.nodes[electrode], Terminal(transistor, electrode))
    ends = [
        next((at_node[node] for node in _distances(pin, paths) if node in at_node), None) for pin in part.pins
    ]
    # A controlled source can stand between a pin and its terminal.
    if found and len({end.electrode for end in ends if end}) < len(Electrode):
        for pin, electrode in zip(_named_pins(part), Electrode, strict=False):
            ends[part.pins.index(pin)] = Terminal(found[0], electrode)
    return ends


def pin_nearest(part: Part, node: str) -> str | None:
    return next((each for each in _distances(node, _paths(part)) if each in part.pins), None)


def heat_pins(part: Part) -> dict[str, HeatPin]:
    """The pins that lead to no terminal, but to a node into which a transistor's heat flows."""
    chips = [e for e in part.elements if isinstance(e, Semiconductor) and e.nodes[4:]]
    heated = {chip.nodes[4]: chip.model.kind != "vdmos" for chip in chips}
    for e in part.elements:
        if isinstance(e, Source) and e.quantity == "current" and GROUND in e.branch and e.probes:
            heated.update(dict.fromkeys(e.branch, False))
    paths, found = _paths(part), {}
    for pin, end in zip(part.pins, terminals(part), strict=True):
        reached = [(ohms, heated[node]) for node, ohms in _distances(pin, paths).items() if node in heated]
        if end is None and (reached or re.fullmatch(r"t_?(j|c|a|amb|case|junction|emp)", pin)):
            found[pin] = HeatPin(*(reached[0] if reached else (float("inf"), False)))
    return found


def _paths(part: Part) -> dict[str, list[tuple[float, str]]]:
    paths = defaultdict(list)
    for element in part.elements:
        match element:
            case Resistor():
                ohms, (a, b) = abs(element.ohms), element.nodes
            case Inductor():
                ohms, (a, b) = _WIRE_OHM, element.nodes
            case Line():
                ohms, (a, b) = _WIRE_OHM, element.nodes[::2]
            case Source() if element.quantity == "voltage":
                ohms, (a, b) = _WIRE_OHM, element.branch
            case Source() if element.quantity == "current" and _is_resistor(element):
                ohms, (a, b) = 1.0, element.branch
            case _:
                continue
        paths[a].append((ohms, b))
        paths[b].append((ohms, a))
    return paths


def _is_resistor(source: Source) -> bool:
    """One whose value is a formula, of the temperature for instance."""
    return source.name.rpartition(".")[2].startswith("r") and source.branch in source.probes


def _distances(start: str, paths: dict[str, list[tuple[float, str]]]) -> dict[str, float]:
    """The nodes that it reaches without passing through ground, nearest first."""
    queue, reached = [(0.0, start)], dict[str, float]()
    while queue:
        ohms, node = heapq.heappop(queue)
        if node not in reached and node != GROUND:
            reached[node] = ohms
            for step, neighbour in paths.get(node, ()):
                heapq.heappush(queue, (ohms + step, neighbour))
    return reached
