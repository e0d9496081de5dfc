"""Places a circuit's parts: the signal runs straight from left to right, with the feeds on one side of it.

Pieces are built at the origin and pushed along their strip until they have room, so all copper is as short
as the parts' courtyards allow.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from designer.board import footprints
from designer.board.artwork import CLEARANCE, Artwork, LooseEnd, Mounted, Pin, Room, Track, Via
from designer.board.copper import VIA_PAD, VIA_PITCH, Copper
from designer.board.footprints import CHIPS, Footprint, box_at
from designer.board.package import Exit, Package
from designer.circuit.graph import Component, Role
from designer.circuit.tree import Branch, Island, Node, Step, Tree
from designer.engine.netlist import GROUND
from instrument.errors import SolveError

_VIA_SETBACK = 0.15  # from a pad's edge to its vias' rings, which keeps solder out of them
_MOST_VIAS = 4
_BESIDE_STRIP = 0.2
_LINK_WIDTH = 0.3
_LANDING = 2.0  # of bare track on a feed, for a bias link to meet
_ISLAND_GAP, _DEVICE_GAP = 1.0, 3.0


def via_row(
    copper: Copper, start: complex, edge: complex, way: complex, width: float, net: str
) -> tuple[Artwork, float]:
    """A row of them past a pad's `edge`, and the inductance from `start` to the ground plane."""
    count = int(np.clip(width / VIA_PITCH + 0.5, 2, _MOST_VIAS))
    row, land = edge + way * (_VIA_SETBACK + VIA_PAD / 2), VIA_PITCH * (count - 1) + VIA_PAD
    art = Artwork([Via(row + 1j * way * VIA_PITCH * (n - (count - 1) / 2), net) for n in range(count)])
    neck = edge + way * _VIA_SETBACK
    art.strip(net, edge, neck, width)
    art.strip(net, neck, neck + way * VIA_PAD, max(land, width))
    henries = copper.henries(width, abs(neck - start)) + copper.henries(land, VIA_PAD / 2)
    return art, henries + copper.via_henries(count)


class Placer:
    def __init__(self, tree: Tree, package: Package, diode: Footprint, copper: Copper) -> None:
        self.tree, self.package, self.diode, self.copper = tree, package, diode, copper
        links = (link for node in tree.nodes for branch in node.branches for link in branch.walk())
        self._linked = {each.end for each in links if not each.node and each.parts[0].role is Role.BIAS}
        for island in tree.islands:
            self._linked |= {
                net for net, node in zip(island.part.nets, island.nodes, strict=True) if not node
            }
        self._linked -= tree.rails
        first = next((step for step in tree.steps if step.is_transistor), None)
        # The feeds take the side that the common pin leaves free.
        self.rise = -self._placing(first.pins[0], first.pins[1], -1j)[3][0].way if first else 1j

    def footprint(self, part: Component) -> Footprint:
        if part.kind == "line":
            return footprints.line(1e3 * part.value, 1e3 * part.width_m, len(part.nets) == 1)
        if part.kind == "varactor":
            return self.diode
        return footprints.TRIMMER if part.role is Role.TRIMMER else CHIPS[part.package]

    def _width(self, part: Component) -> float:
        return 2 * VIA_PITCH if part.kind == "lead" else self.footprint(part).pads[0].size.imag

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
                clear = self._width(bridge[0].parts[0]) / 2
            for branch in node.branches:
                own = self._width(branch.parts[0])
                side = 1 if branch.parts[0].place.stage in passed else -1
                tap = self._beside(branch, self._way(branch, bool(bridges)), side, width)
                half = max(own / 2, self.copper.tee(width, own)[0])
                at = self._next(art, tap, at, 1, node.net, width, half if at == start else 0.0)
                clear = half
                if branch.bridges:
                    bridges.append((branch, at, node.net))
            if step is None:
                art.strip(node.net, at, at + clear, width)
                return art, at + clear, width
            at = self._next(art, block, at, 1, node.net, width, clear) + run
            before = widths[1], is_line
            passed |= {step.parts[0].place.stage} if step.is_transistor else set() if step.parts else {0}
        raise AssertionError

    def _way(self, branch: Branch, under_bridge: bool) -> complex:
        thirds = {step.third.net for step in self.tree.steps if step.third}
        is_feed = branch.parts[0].place.connection.startswith("feed") and branch.node is not None
        falls = under_bridge or branch.end in thirds or (branch.grounded and not is_feed)
        return -self.rise if falls else self.rise

    @staticmethod
    def _next(
        art: Artwork, block: Artwork, at: complex, way: complex, net: str, width: float, least: float = 0.0
    ) -> complex:
        place = art.first_room(block, at + way * least, way)
        art.strip(net, at, place, width)
        art.add(block, place)
        return place

    def _beside(self, branch: Branch, way: complex, side: complex, main: float) -> Artwork:
        """A branch that leaves a strip of the width `main`, from its centre line."""
        first, art = branch.parts[0], Artwork()
        start, own = first.nets[first.nets[0] == branch.end and -1], self._width(first)
        if branch.bridges:  # only its room, until its other end is known
            art.items += [Room(way * 2, way * complex(3, own + 0.1), "part")]
            art.items += [Room(way * 2, way * complex(3, own + 2 * _BESIDE_STRIP), "copper")]
            return art
        block = self._branch(branch, way, side)
        # A line is measured from the tee's own plane, so that its length is the one simulated.
        least = max(main / 2, self.copper.tee(main, own)[1] * (first.kind == "line"))
        for (left, bottom, right, top), kind, net in block.claims():
            behind = -min((complex(left, bottom) / way).real, (complex(right, top) / way).real)
            if kind == "copper" and (net != start or behind > _BESIDE_STRIP):
                least = max(least, main / 2 + behind + _BESIDE_STRIP / 2)
        least += 0.1 * (first.kind != "line")
        art.strip(start, 0, way * least, own)
        art.add(block, way * least)
        return art

    def _bridge(
        self, art: Artwork, branch: Branch, start: complex, first: str, at: complex, last: str, main: float
    ) -> complex:
        """Over the transistor, as close as it fits."""
        rise, width = self.rise, self._width(branch.parts[0])
        post = self._beside(branch, rise, 1, main)
        art.items = [
            item
            for item in art.items
            if not (isinstance(item, Room) and abs(item.at - start - 2 * rise) < 1e-6)
        ]
        chain, run, here = Artwork(), 0j, first
        for link in branch.walk():
            block, length = self._bundle(link.parts, here, 1, rise)
            run = self._next(chain, block, run, 1, here, width) + length
            here = link.end
        tall = Artwork([replace(each, at=10 * rise, size=each.size.real + 19j) for each in post.of(Room)])
        end = art.first_room(
            tall, max(at + width / 2, complex((start + run).real + width, at.imag), key=np.real), 1
        )
        art.strip(last, at, end, main)
        left = (start.real + end.real - run.real) / 2
        top = Artwork()
        top.add(chain, left)
        top.strip(first, start.real, left, width)
        top.strip(last, left + run, end.real, width)
        lowest = rise * (
            max((start / rise).real, (end / rise).real) + main / 2 + width / 2 + 2 * _BESIDE_STRIP
        )
        lift = art.first_room(top, lowest, rise)
        art.add(top, lift)
        for net, foot in ((first, start), (last, end)):
            art.strip(net, foot, foot.real + lift, width)
            art.strip(net, foot.real + lift, foot.real + lift + rise * width / 2, width)
            art.items.append(
                Room((foot + foot.real + lift) / 2, complex(width, abs(lift.imag - foot.imag)), "part")
            )
        return end

    def _node(self, node: Node, way: complex, side: complex, width: float) -> Artwork:
        """Its last branch goes on along `way`, and the others leave to the sides."""
        art, at, clear = Artwork(), 0j, 0.0
        width = min([width, *(self._width(each.parts[0]) for each in node.branches[-1:])])
        for n, branch in enumerate(node.branches[:-1]):
            clear = self._width(branch.parts[0]) / 2
            tap = self._beside(branch, side, way, width)
            at = self._next(art, tap, at, way, node.net, width, (clear + 0.45) * (n == 0))
        if node.net in self._linked:
            landing = at + way * (clear + _LANDING)
            art.strip(node.net, at, landing, width)
            at, clear = landing, 0.5
        for branch in node.branches[-1:]:
            self._next(art, self._branch(branch, way, side), at, way, node.net, width, clear)
        return art

    def _branch(self, branch: Branch, way: complex, side: complex) -> Artwork:
        first = branch.parts[0]
        start = first.nets[first.nets[0] == branch.end and -1]
        if first.kind == "lead":
            art, henries = via_row(self.copper, 0, 0, way, VIA_PITCH, start)
            art.items.append(Pin(0, start, first.key, 0, henries=henries))
            return art
        art, length = self._bundle(branch.parts, start, way, side)
        if branch.node:
            rest = self._node(branch.node, way, side, self._width(first))
            self._next(art, rest, way * length, way, branch.end, self._width(first))
        elif bypass := self._bypass_of(first, branch.end):
            width, edge = self._width(first), way * length
            tap = self._beside(bypass, side, way, width)
            at = self._next(art, tap, edge, way, branch.end, width, self._width(bypass.parts[0]) / 2)
            art.strip(branch.end, at, at + way, width)
            art.items.append(LooseEnd(at + way, way, branch.end))
        elif branch.end:
            self._finish(art, first, first.nets.index(branch.end), way * length, way)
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

    def _finish(self, art: Artwork, part: Component, index: int, edge: complex, way: complex) -> None:
        """A pad that goes to ground, or that a track must take on."""
        pin = next(each for each in art.of(Pin) if (each.key, each.index) == (part.key, index))
        if pin.net == GROUND:
            vias, henries = via_row(self.copper, pin.at, edge, way, self._width(part), GROUND)
            art.items[art.items.index(pin)] = replace(pin, farads=0.0, henries=henries)
            art.add(vias)
        else:
            art.items.append(LooseEnd(pin.at, edge - pin.at + 0.65 * way, pin.net))

    def _bundle(
        self, parts: Sequence[Component], start: str, way: complex, side: complex
    ) -> tuple[Artwork, float]:
        """From the origin along `way`, the further ones toward the `side`. Gives its length too."""
        art, length = self._two_pin(parts[0], start, way)
        ends = art.of(Pin)
        for part in parts[1:]:
            one, own = self._two_pin(part, start, way)
            place = art.first_room(one, way * (length - own) / 2, side)
            art.add(one, place)
            pins = art.of(Pin)[-2:]
            for before, pin in zip(ends, pins, strict=True):
                corner = before.at + side * ((pin.at - before.at) / side).real
                width = min(self.footprint(each).pads[0].size.real for each in parts)
                art.strip(pin.net, before.at, corner, min(width, 1.0))
                art.strip(pin.net, corner, pin.at, min(width, self._width(parts[0]), 1.0), corners=True)
            ends = pins
        return art, length

    def _two_pin(self, part: Component, start: str, way: complex) -> tuple[Artwork, float]:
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
                self._pad(
                    art,
                    part,
                    index,
                    Exit(replace(pad, at=edge + inward * pad.size.real / 2, size=pad.size * way), -inward),
                )
        if part.kind == "line":
            art.items.append(Room(way * length / 2, way * complex(length, width + 2 * _BESIDE_STRIP), "part"))
            if length > 3 * self.copper.height:  # lines side by side would couple
                size = way * complex(length, width + 3 * self.copper.height)
                art.items.append(Room(way * length / 2, size, "upright line" if way.imag else "level line"))
        return art, length

    def _pad(self, art: Artwork, part: Component, index: int, exit: Exit, drawn: bool = False) -> None:
        """The part meets its pad in the middle. The outer half is in the path; the inner is a stub.

        That half is `drawn` too where a line begins at the edge: pads that only abut can part in rounding.
        """
        farads = self.copper.farads(exit.width, exit.length / 2) + self.copper.end_farads(exit.width)
        art.items.append(Pin(exit.pad.at, part.nets[index], part.key, index, farads))
        art.strip(part.nets[index], exit.pad.at, exit.edge, exit.width, drawn=drawn)

    def _placing(self, enter: int, leave: int, third_way: complex) -> tuple[complex, Exit, Exit, list[Exit]]:
        """The turn with most common pads free, and then with the straightest path."""
        placings = list(self.package.placings(enter, leave))
        if not placings:
            raise SolveError(f"{self.package.footprint.name} cannot be turned to suit this circuit's path")
        turn, first, second, thirds = min(
            placings,
            key=lambda each: (
                -len(each[3]),
                (each[1].pad.at - each[2].pad.at).real > 0,
                round(abs((each[1].pad.at - each[2].pad.at).imag), 2),
                all(third.way != third_way for third in each[3]),
            ),
        )
        return turn, first, second, sorted(thirds, key=lambda each: each.way != third_way)

    def _step(self, step: Step, net: str, under_bridge: bool) -> tuple[Artwork, complex, tuple[float, ...]]:
        """The block, where the path goes on from it, and its widths at both ends."""
        if not step.parts:
            return Artwork([Room(_DEVICE_GAP / 2, _DEVICE_GAP * (1 + 1j), "part")]), _DEVICE_GAP, (0.6, 0.6)
        if not step.is_transistor:
            art, length = self._bundle(step.parts, net, 1, -self.rise)
            return art, length, (self._width(step.parts[0]),) * 2
        links = [link for each in (step.third.branches if step.third else ()) for link in each.walk()]
        fed = not (under_bridge or any(link.parts[0].kind == "lead" or link.end == "" for link in links))
        fed &= any(link.node is None and link.end != GROUND for link in links) and step.pins[0] == 2
        nodes: list[Node | None] = [None] * 3
        nodes[step.pins[2]] = step.third
        whole, first, second = self._transistor(
            step.parts[0], step.pins, nodes, self.rise if fed else -self.rise
        )
        art = Artwork()
        art.add(whole, -first.edge)
        return art, second.edge - first.edge, (first.width, second.width)

    def _transistor(
        self, part: Component, pins: Sequence[int], nodes: Sequence[Node | None], third_way: complex
    ) -> tuple[Artwork, Exit, Exit]:
        """With all that hangs from its third pin. `pins` are the ones at the left, the right and the side."""
        package = self.package
        turn, first, second, thirds = self._placing(pins[0], pins[1], third_way)
        nets = {number: part.nets[pin] for number, pin in package.pins.items()}
        art = Artwork([Mounted(0, turn, package.footprint, part.name, nets, part)])
        node, net = nodes[pins[2]], part.nets[pins[2]]
        chain = list(node.branches[0].walk()) if node and len(node.branches) == 1 else []
        lead = chain[-1].parts[0] if chain and chain[-1].parts[0].kind == "lead" else None
        lines = chain[0].parts if lead and len(chain) == 2 and chain[0].parts[0].kind == "line" else ()
        each_pad = net == GROUND or (lead and len(chain) == 1) or len(lines) == len(thirds)
        used = [first, second, *(thirds if each_pad else thirds[:1])]
        for exit, pin in zip(used, [*pins, *[pins[2]] * len(thirds)], strict=False):
            self._pad(art, part, pin, exit, drawn=bool(each_pad and lines and pin == pins[2]))
        for n, exit in enumerate(used[2:]):
            start, edge, width = exit.pad.at, exit.edge, exit.width
            if not each_pad:
                self._hang(art, exit, node, net)
                continue
            if lines:
                line, length = self._two_pin(lines[n], net, exit.way)
                line.items = line.items[: 1 + len(lines[n].nets)]  # it may begin within the courtyard
                art.add(line, edge)
                start = edge = edge + exit.way * length
                width = 1e3 * lines[n].width_m
            vias, henries = via_row(
                self.copper, start, edge, exit.way, width, lead.nets[0] if lead else GROUND
            )
            art.add(vias)
            art.items += [Pin(start, lead.nets[0], lead.key, 0, henries=henries)] if lead else []
        self._link_pads(art, used, bool(each_pad and not lines))
        return art, first, second

    def _hang(self, art: Artwork, exit: Exit, node: Node | None, net: str) -> None:
        if node is None or not node.branches:
            art.items += [] if node else [LooseEnd(exit.pad.at, exit.way * (exit.length / 2 + 0.65), net)]
            return
        side = -self.rise if exit.way.real else -1 if exit.way == self.rise else 1
        self._next(
            art, self._node(node, exit.way, side, exit.width), exit.edge, exit.way, net, min(exit.width, 1.5)
        )

    def _link_pads(self, art: Artwork, used: list[Exit], thirds_grounded: bool) -> None:
        """Joins each electrode's pads under the package, or leaves them to be routed."""
        mounted, pins = art.of(Mounted)[0], self.package.pins
        boxes = [(mounted.pad_box(pad), mounted.nets.get(pad.number, "")) for pad in mounted.footprint.pads]
        centres = {pad.number: mounted.turn * pad.at for pad in mounted.footprint.pads}
        grounded = {exit.pad.number for exit in used[2:]} if thirds_grounded else set()
        for a, b in combinations(mounted.nets, 2):
            net, start, end = mounted.nets[a], centres[a], centres[b]
            first = next(number for number, pin in pins.items() if pin == pins[a])
            if pins[a] != pins[b] or a != first or {a, b} <= grounded:
                continue
            middle, others = (start + end) / 2, [box for box, own in boxes if own != net]
            ways = (
                (start, complex(middle.real, start.imag), complex(middle.real, end.imag), end),
                (start, complex(start.real, middle.imag), complex(end.real, middle.imag), end),
            )
            for points in ways:
                runs = [box_at((p + q) / 2, q - p, _LINK_WIDTH / 2 + CLEARANCE) for p, q in pairwise(points)]
                if not any(
                    r[0] < o[2] and o[0] < r[2] and r[1] < o[3] and o[1] < r[3] for r in runs for o in others
                ):
                    art.items.append(Track(0, points, (False,) * 3, _LINK_WIDTH, net, 0))
                    break
            else:
                spare = start if any(exit.pad.number == b for exit in used) else end
                art.items.append(LooseEnd(spare, 0, net))

    def island(self, art: Artwork, island: Island) -> None:
        """In the nearest free room to the net that it serves, on the feeds' side."""
        part = island.part
        block, *exits = self._transistor(part, (0, 1, 2), island.nodes, -self.rise)
        for pin, exit in enumerate(exits):
            self._hang(block, exit, island.nodes[pin], part.nets[pin])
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
        art = self._node(node, -self.rise, 1, 1.0)
        first = next(pin for pin in art.of(Pin) if pin.net == node.net)
        art.items.append(LooseEnd(first.at, self.rise * 1.1, node.net))
        return art
