"""A network as the circuit elements that stand for its parts."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from designer.circuit import microstrip
from designer.circuit.line_circuit import line_circuit
from designer.engine.netlist import GROUND, Element
from designer.matching.network import Branch, Network
from designer.matching.parts import Component, Kit


@dataclass(frozen=True)
class Placed:
    part: Component
    nodes: tuple[str, str]
    elements: list[Element]


@dataclass
class Wiring:
    """Collects named parts, each between its two nodes."""

    kit: Kit
    placed: list[Placed] = field(default_factory=list)

    def add(self, part: Component, start: str, end: str, open_ended: bool = False) -> None:
        if part.kind == "line":
            board = self.kit.board
            length = part.value + (float(microstrip.open_end(board, part.width_m)) if open_ended else 0.0)
            circuit = line_circuit(board, part.width_m, length, self.kit.hertz)
            elements = circuit.elements(part.name.lower(), start, end)
        else:
            elements = self.kit.elements(part, start, end)
        self.placed.append(Placed(part, (start, end), elements))

    def add_network(self, network: Network, connector: str, device: str, terminal: str) -> None:
        """`terminal` is the node that the network's feed ends on."""
        self._ladder(network.branches, connector, device, terminal)

    def _ladder(self, branches: Sequence[Branch], start: str, end: str, terminal: str) -> None:
        last = max(place for place, branch in enumerate(branches) if branch.connection == "series")
        here = start
        for place, branch in enumerate(branches):
            if branch.connection == "series":
                after = end if place == last else _node_after(branch.parts[0])
                for part in branch.parts:
                    self.add(part, here, after)
                here = after
            elif branch.connection == "feed":
                self._ladder(branch.ladder, here, terminal, terminal)
            elif branch.connection == "stub":
                self.add(branch.parts[0], here, _node_after(branch.parts[0]), open_ended=True)
            else:
                nodes = [here, *map(_node_after, branch.parts[:-1]), GROUND]
                for part, top, bottom in zip(branch.parts, nodes, nodes[1:], strict=False):
                    self.add(part, top, bottom)


def _node_after(part: Component) -> str:
    return f"n_{part.name.lower()}"
