"""Which transistor terminal each pin leads to. A card says so only in its comments, if at all."""

import heapq
from collections import defaultdict
from enum import IntEnum
from typing import NamedTuple

from designer.engine.netlist import GROUND, Inductor, Line, Part, Resistor, Semiconductor


class Electrode(IntEnum):
    """A FET's drain, gate and source go by the same three."""

    COLLECTOR = 0
    BASE = 1
    EMITTER = 2


class Terminal(NamedTuple):
    transistor: Semiconductor
    electrode: Electrode


def transistors(part: Part) -> list[Semiconductor]:
    return [e for e in part.elements if isinstance(e, Semiconductor) and len(e.nodes) > 2]


def terminals(part: Part) -> list[Terminal | None]:
    """For each pin, the terminal at the end of the DC path of least resistance, if there is one."""
    paths = defaultdict(list)
    for element in part.elements:
        if isinstance(element, Resistor | Inductor | Line):
            a, b = element.nodes[::2] if isinstance(element, Line) else element.nodes
            ohms = abs(element.ohms) if isinstance(element, Resistor) else 1e-6
            paths[a].append((ohms, b))
            paths[b].append((ohms, a))
    at_node: dict[str, Terminal] = {}
    for electrode in Electrode:
        for transistor in transistors(part):
            at_node.setdefault(transistor.nodes[electrode], Terminal(transistor, electrode))
    return [_nearest(pin, paths, at_node) for pin in part.pins]


def _nearest(
    pin: str, paths: dict[str, list[tuple[float, str]]], at_node: dict[str, Terminal]
) -> Terminal | None:
    queue, seen = [(0.0, pin)], {GROUND}
    while queue:
        ohms, node = heapq.heappop(queue)
        if node in at_node:
            return at_node[node]
        if node not in seen:
            seen.add(node)
            for step, neighbour in paths.get(node, ()):
                heapq.heappush(queue, (ohms + step, neighbour))
    return None
