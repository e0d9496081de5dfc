"""Places two-pin parts, and the branches of them that leave a strip."""

from collections.abc import Sequence
from dataclasses import replace

from designer.board import footprints
from designer.board.artwork import Artwork, LooseEnd, Mounted, Pin, Room
from designer.board.copper import VIA_PITCH, Copper
from designer.board.footprints import CHIPS, Footprint
from designer.board.grounding import via_row
from designer.board.package import Exit
from designer.circuit.graph import Component, Role
from designer.circuit.tree import Branch, Node, Tree
from designer.engine.netlist import GROUND

BESIDE_STRIP = 0.2
_LANDING = 2.0  # of bare track on a feed, for a bias link to meet


class BranchPlacer:
    def __init__(self, tree: Tree, diode: Footprint, copper: Copper) -> None:
        self.tree, self.diode, self.copper = tree, diode, copper
        links = (link for node in tree.nodes for branch in node.branches for link in branch.walk())
        self._linked = {each.end for each in links if not each.node and each.parts[0].role is Role.BIAS}
        for island in tree.islands:
            self._linked |= {
                net for net, node in zip(island.part.nets, island.nodes, strict=True) if not node
            }
        self._linked -= tree.rails

    def footprint(self, part: Component) -> Footprint:
        if part.kind == "line":
            return footprints.line(1e3 * part.value, 1e3 * part.width_m, len(part.nets) == 1)
        if part.kind == "varactor":
            return self.diode
        return footprints.TRIMMER if part.role is Role.TRIMMER else CHIPS[part.package]

    def width(self, part: Component) -> float:
        return 2 * VIA_PITCH if part.kind == "lead" else self.footprint(part).pads[0].size.imag

    def beside(self, branch: Branch, way: complex, side: complex, main: float) -> Artwork:
        """A branch that leaves a strip of the width `main`, from its centre line."""
        first, art = branch.parts[0], Artwork()
        start, own = first.nets[first.nets[0] == branch.end and -1], self.width(first)
        if branch.bridges:  # only its room, until its other end is known
            art.items += [Room(way * 2, way * complex(3, own + 0.1), "part")]
            art.items += [Room(way * 2, way * complex(3, own + 2 * BESIDE_STRIP), "copper")]
            return art
        block = self._branch(branch, way, side)
        # A line is measured from the tee's own plane, so that its length is the one simulated.
        least = max(main / 2, self.copper.tee(main, own)[1] * (first.kind == "line"))
        for (left, bottom, right, top), kind, net in block.claims():
            behind = -min((complex(left, bottom) / way).real, (complex(right, top) / way).real)
            if kind == "copper" and (net != start or behind > BESIDE_STRIP):
                least = max(least, main / 2 + behind + BESIDE_STRIP / 2)
        least += 0.1 * (first.kind != "line")
        art.strip(start, 0, way * least, own)
        art.add(block, way * least)
        return art

    def node(self, node: Node, way: complex, side: complex, width: float) -> Artwork:
        """Its last branch goes on along `way`, and the others leave to the sides."""
        art, at, clear = Artwork(), 0j, 0.0
        width = min([width, *(self.width(each.parts[0]) for each in node.branches[-1:])])
        for n, branch in enumerate(node.branches[:-1]):
            clear = self.width(branch.parts[0]) / 2
            tap = self.beside(branch, side, way, width)
            at = art.append(tap, at, way, node.net, width, (clear + 0.45) * (n == 0))
        if node.net in self._linked:
            landing = at + way * (clear + _LANDING)
            art.strip(node.net, at, landing, width)
            at, clear = landing, 0.5
        for branch in node.branches[-1:]:
            art.append(self._branch(branch, way, side), at, way, node.net, width, clear)
        return art

    def _branch(self, branch: Branch, way: complex, side: complex) -> Artwork:
        first = branch.parts[0]
        start = first.nets[first.nets[0] == branch.end and -1]
        if first.kind == "lead":
            art, henries, farads = via_row(self.copper, 0, 0, way, VIA_PITCH, start)
            art.items.append(Pin(0, start, first.key, 0, farads, henries))
            return art
        art, length = self.bundle(branch.parts, start, way, side)
        if branch.node:
            rest = self.node(branch.node, way, side, self.width(first))
            art.append(rest, way * length, way, branch.end, self.width(first))
        elif bypass := self._bypass_of(first, branch.end):
            width, edge = self.width(first), way * length
            tap = self.beside(bypass, side, way, width)
            at = art.append(tap, edge, way, branch.end, width, self.width(bypass.parts[0]) / 2)
            art.strip(branch.end, at, at + way, width)
            art.items.append(LooseEnd(at + way, way, branch.end))
        elif branch.end:
            self.end(art, first, first.nets.index(branch.end), way * length, way, self.width(first))
        return art

    def _bypass_of(self, part: Component, net: str) -> Branch | None:
        """A feed that goes straight to a supply keeps its bypass beside it, and not at the header."""
        for node in self.tree.apart:
            place = node.branches[0].parts[0].place
            if (
                node.net == net
                and place.rung
                and replace(place, rung=None, connection="") == replace(part.place, rung=None, connection="")
            ):
                self.tree.apart.remove(node)
                return node.branches[0]
        return None

    def end(
        self, art: Artwork, part: Component, index: int, edge: complex, way: complex, width: float
    ) -> None:
        """A pad that goes to ground, or that a track must take on."""
        pin = next(each for each in art.of(Pin) if (each.key, each.index) == (part.key, index))
        if pin.net == GROUND:
            vias, henries, _ = via_row(self.copper, pin.at, edge, way, width, GROUND)
            art.items[art.items.index(pin)] = replace(pin, farads=0.0, henries=henries)
            art.add(vias)
        else:
            art.items.append(LooseEnd(pin.at, edge - pin.at + 0.65 * way, pin.net))

    def bundle(
        self, parts: Sequence[Component], start: str, way: complex, side: complex
    ) -> tuple[Artwork, float]:
        """From the origin along `way`, the further ones toward the `side`. Gives its length too."""
        art, length = self.two_pin(parts[0], start, way)
        ends = art.of(Pin)
        for part in parts[1:]:
            one, own = self.two_pin(part, start, way)
            place = art.first_room(one, way * (length - own) / 2, side)
            art.add(one, place)
            pins = art.of(Pin)[-2:]
            for before, pin in zip(ends, pins, strict=True):
                corner = before.at + side * ((pin.at - before.at) / side).real
                width = min(self.footprint(each).pads[0].size.real for each in parts)
                art.strip(pin.net, before.at, corner, min(width, 1.0))
                art.strip(pin.net, corner, pin.at, min(width, self.width(parts[0]), 1.0), corners=True)
            ends = pins
        return art, length

    def two_pin(self, part: Component, start: str, way: complex) -> tuple[Artwork, float]:
        footprint, first = self.footprint(part), part.nets.index(start)
        pad = footprint.pads[0]
        length, width = 2 * abs(pad.at) + pad.size.real, pad.size.imag
        numbers = ("2", "1") if part.kind == "varactor" else ("1", "2")
        turn = way if numbers[first] == "1" else -way
        nets = dict(zip(numbers, part.nets, strict=False))
        art = Artwork([Mounted(way * length / 2, turn, footprint, part.name, nets, part)])
        for index, edge, inward in ((first, 0j, way), (1 - first, way * length, -way))[: len(part.nets)]:
            net = part.nets[index]
            if part.kind == "line":
                art.items.append(Pin(edge, net, part.key, index, width=width, way=inward))
            else:
                self.pad(
                    art,
                    part,
                    index,
                    Exit(replace(pad, at=edge + inward * pad.size.real / 2, size=pad.size * way), -inward),
                )
        if part.kind == "line":
            art.items.append(Room(way * length / 2, way * complex(length, width + 2 * BESIDE_STRIP), "part"))
            if length > 3 * self.copper.height:  # lines side by side would couple
                size = way * complex(length, width + 3 * self.copper.height)
                art.items.append(Room(way * length / 2, size, "upright line" if way.imag else "level line"))
        return art, length

    def pad(self, art: Artwork, part: Component, index: int, exit: Exit, drawn: bool = False) -> None:
        """The part meets its pad in the middle. The outer half is in the path; the inner is a stub.

        That half is `drawn` too where a line begins at the edge: pads that only abut can part in rounding.
        """
        farads = self.copper.pad_farads(exit.width, exit.length)
        art.items.append(Pin(exit.pad.at, part.nets[index], part.key, index, farads))
        art.strip(part.nets[index], exit.pad.at, exit.edge, exit.width, drawn=drawn)
