"""Places a circuit's parts: the signal runs straight from left to right, with the feeds on one side of it.

Pieces are built at the origin and pushed along their strip until they have room, so all copper is as short
as the parts' courtyards allow.
"""

from dataclasses import replace

import numpy as np

from designer.board import footprints
from designer.board.artwork import Artwork, LooseEnd, Pin, Room
from designer.board.branches import BESIDE_STRIP, BranchPlacer
from designer.board.copper import Copper
from designer.board.footprints import Footprint
from designer.board.package import Package
from designer.board.transistor_pads import TransistorPlacer, best_placing
from designer.circuit.graph import Role
from designer.circuit.tree import Branch, Island, Node, Step, Tree
from designer.engine.netlist import GROUND

_ISLAND_GAP, _DEVICE_GAP = 1.0, 3.0
BRIDGE_WIDTH = 0.25  # of a feedback path's tracks, whose capacitance hangs on the signal's path


class Placer:
    def __init__(self, tree: Tree, package: Package, diode: Footprint, copper: Copper) -> None:
        self.tree, self.copper = tree, copper
        first = next((step for step in tree.steps if step.is_transistor), None)
        # The feeds take the side that the common pin leaves free.
        self.rise = -best_placing(package, first.pins[0], first.pins[1], -1j)[3][0].way if first else 1j
        for branch in (each for node in tree.path for each in node.branches):
            # A bias resistor stands at its pin, and its track is routed: a bridge would be two open stubs.
            branch.bridges &= branch.parts[0].role is not Role.BIAS
        self.branches = BranchPlacer(tree, diode, copper)
        self.transistors = TransistorPlacer(package, self.branches, self.rise)

    def path(self) -> tuple[Artwork, complex, float]:
        """From the origin. Gives where it ends too, and how wide it is at its two ends."""
        tree, art, at = self.tree, Artwork(), 0j
        bridges: list[tuple[Branch, complex, str]] = []
        passed: set[int] = set()
        before: tuple[float, bool] | None = None
        width = 0.0
        for node, step in zip(tree.path, [*tree.steps, None], strict=True):
            block, run, widths = self._step(step, node.net, bool(bridges)) if step else (Artwork(), 0j, ())
            is_line = step is not None and any(part.kind == "line" for part in step.parts)
            ends = [each for each in (before, (widths[0], is_line) if step else None) if each]
            lines = [own for own, line in ends if line]
            beside_transistor = any(s.is_transistor and node.net in s.parts[0].nets for s in tree.steps)
            width = max(lines) if lines and not beside_transistor else min(own for own, _ in ends)
            start, clear = at, 0.0
            for bridge in [each for each in bridges if list(each[0].walk())[-1].end == node.net]:
                bridges.remove(bridge)
                at = self._bridge(art, *bridge, at, node.net, width)
                clear = self.branches.width(bridge[0].parts[0]) / 2
            for branch in node.branches:
                own = self.branches.width(branch.parts[0])
                side = 1 if branch.parts[0].place.stage in passed else -1
                tap = self.branches.beside(branch, self._way(branch, bool(bridges)), side, width)
                half = max(own / 2, self.copper.tee(width, own)[0])
                at = art.append(tap, at, 1, node.net, width, half if at == start else 0.0)
                clear = half
                if branch.bridges:
                    bridges.append((branch, at, node.net))
            if step is None:
                art.strip(node.net, at, at + clear, width)
                return art, at + clear, width
            at = art.append(block, at, 1, node.net, width, clear) + run
            before = widths[1], is_line
            passed |= {step.parts[0].place.stage} if step.is_transistor else set() if step.parts else {0}
        raise AssertionError

    def _way(self, branch: Branch, under_bridge: bool) -> complex:
        thirds = {step.third.net for step in self.tree.steps if step.third}
        is_feed = branch.parts[0].place.connection.startswith("feed") and branch.node is not None
        falls = under_bridge or branch.end in thirds or (branch.grounded and not is_feed)
        return -self.rise if falls else self.rise

    def _bridge(
        self, art: Artwork, branch: Branch, start: complex, first: str, at: complex, last: str, main: float
    ) -> complex:
        """Over the transistor, as close as it fits."""
        rise, width = self.rise, self.branches.width(branch.parts[0])
        post = self.branches.beside(branch, rise, 1, main)
        art.items = [
            item
            for item in art.items
            if not (isinstance(item, Room) and abs(item.at - start - 2 * rise) < 1e-6)
        ]
        chain, run, here = Artwork(), 0j, first
        for link in branch.walk():
            block, length = self.branches.bundle(link.parts, here, 1, rise)
            run = chain.append(block, run, 1, here, width) + length
            here = link.end
        tall = Artwork([replace(each, at=10 * rise, size=each.size.real + 19j) for each in post.of(Room)])
        end = art.first_room(
            tall, max(at + width / 2, complex((start + run).real + width, at.imag), key=np.real), 1
        )
        art.strip(last, at, end, main)
        left = (start.real + end.real - run.real) / 2
        top, track = Artwork(), min(width, BRIDGE_WIDTH)
        top.add(chain, left)
        top.strip(first, start.real, left, track)
        top.strip(last, left + run, end.real, track)
        lowest = rise * (
            max((start / rise).real, (end / rise).real) + main / 2 + width / 2 + 2 * BESIDE_STRIP
        )
        lift = art.first_room(top, lowest, rise)
        art.add(top, lift)
        for net, foot in ((first, start), (last, end)):
            art.strip(net, foot, foot.real + lift, track)
            art.strip(net, foot.real + lift, foot.real + lift + rise * track / 2, track)
            art.items.append(
                Room((foot + foot.real + lift) / 2, complex(width, abs(lift.imag - foot.imag)), "part")
            )
        return end

    def _step(self, step: Step, net: str, under_bridge: bool) -> tuple[Artwork, complex, tuple[float, ...]]:
        """The block, where the path goes on from it, and its widths at both ends."""
        if not step.parts:
            return Artwork([Room(_DEVICE_GAP / 2, _DEVICE_GAP * (1 + 1j), "part")]), _DEVICE_GAP, (0.6, 0.6)
        if not step.is_transistor:
            art, length = self.branches.bundle(step.parts, net, 1, -self.rise)
            return art, length, (self.branches.width(step.parts[0]),) * 2
        links = [link for each in (step.third.branches if step.third else ()) for link in each.walk()]
        fed = not (under_bridge or any(link.parts[0].kind == "lead" or link.end == "" for link in links))
        fed &= any(link.node is None and link.end != GROUND for link in links) and step.pins[0] == 2
        nodes: list[Node | None] = [None, None, None, *step.held]
        nodes[step.pins[2]] = step.third
        whole, first, second = self.transistors.placed(
            step.parts[0], step.pins, nodes, self.rise if fed else -self.rise
        )
        art = Artwork()
        art.add(whole, -first.edge)
        return art, second.edge - first.edge, (first.width, second.width)

    def island(self, art: Artwork, island: Island) -> None:
        """In the nearest free room to the net that it serves, on the feeds' side."""
        part = island.part
        block, *exits = self.transistors.placed(part, (0, 1, 2), island.nodes, -self.rise)
        for pin, exit in enumerate(exits):
            self.transistors.hang(block, exit, island.nodes[pin], part.nets[pin])
        wanted = {end.net for end in block.of(LooseEnd)}
        near = [pin.at for pin in art.of(Pin) if pin.net in wanted] or [0j]
        aim = max(near, key=lambda point: (point / self.rise).real)
        at, size = footprints.centre_and_size(footprints.around([block.box], _ISLAND_GAP))
        clashes = art.clashes(Artwork([Room(at, size, kind) for kind in ("part", "copper")]))
        steps = np.arange(-60, 61) / 2
        places = np.round(aim - at + (steps[:, None] + self.rise * (steps + 30)).ravel(), 1)
        x, y = places.real[:, None], places.imag[:, None]
        taken = ((clashes[:, 0] < x) & (x < clashes[:, 2]) & (clashes[:, 1] < y) & (y < clashes[:, 3])).any(
            axis=1
        )
        art.add(block, complex(min(places[~taken], key=lambda place: abs(place + at - aim))))

    def apart(self, node: Node) -> Artwork:
        """What hangs from a supply alone. Its first pad is at the origin."""
        art = self.branches.node(node, -self.rise, 1, 1.0)
        first = next(pin for pin in art.of(Pin) if pin.net == node.net)
        art.items.append(LooseEnd(first.at, self.rise * 1.1, node.net))
        return art
