"""Places a transistor: its turn, the copper at its pads, and all that hangs from its other pins."""

from collections.abc import Sequence
from itertools import combinations, pairwise

from designer.board.artwork import CLEARANCE, Artwork, LooseEnd, Mounted, Pin, Track
from designer.board.branches import BranchPlacer
from designer.board.footprints import box_at, meet
from designer.board.grounding import under_the_body, via_row
from designer.board.package import Exit, Package
from designer.circuit.graph import Component
from designer.circuit.tree import Node
from designer.engine.netlist import GROUND
from instrument.errors import SolveError

_LINK_WIDTH = 0.3


def best_placing(
    package: Package, enter: int, leave: int, third_way: complex
) -> tuple[complex, Exit, Exit, list[Exit]]:
    """The turn with most common pads free, and then with the straightest path."""
    placings = list(package.placings(enter, leave))
    if not placings:
        raise SolveError(f"{package.footprint.name} cannot be turned to suit this circuit's path")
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


class TransistorPlacer:
    def __init__(self, package: Package, branches: BranchPlacer, rise: complex) -> None:
        """`rise` points to the feeds' side of the path."""
        self.package, self.branches, self.rise = package, branches, rise

    def placed(
        self, part: Component, pins: Sequence[int], nodes: Sequence[Node | None], third_way: complex
    ) -> tuple[Artwork, Exit, Exit]:
        """With all that hangs from its other pins. `pins` are those at the left, the right and the side."""
        package = self.package
        turn, first, second, thirds = best_placing(package, pins[0], pins[1], third_way)
        nets = {number: part.nets[pin] for number, pin in package.pins.items()}
        art = Artwork([Mounted(0, turn, package.footprint, part.name, nets, part)])
        node, net = nodes[pins[2]], part.nets[pins[2]]
        chain = list(node.branches[0].walk()) if node and len(node.branches) == 1 else []
        lead = chain[-1].parts[0] if chain and chain[-1].parts[0].kind == "lead" else None
        lines = chain[0].parts if lead and len(chain) == 2 and chain[0].parts[0].kind == "line" else ()
        each_pad = net == GROUND or (lead and len(chain) == 1) or len(lines) == len(thirds)
        used = [first, second, *(thirds if each_pad else thirds[:1])]
        for exit, pin in zip(used, [*pins, *[pins[2]] * len(thirds)], strict=False):
            self.branches.pad(art, part, pin, exit, drawn=bool(each_pad and lines and pin == pins[2]))
        for n, exit in enumerate(used[2:]):
            start, edge, width = exit.pad.at, exit.edge, exit.width
            if not each_pad:
                self.hang(art, exit, node, net)
                continue
            if lines:
                line, length = self.branches.two_pin(lines[n], net, exit.way)
                line.items = line.items[: 1 + len(lines[n].nets)]  # it may begin within the courtyard
                art.add(line, edge)
                start = edge = edge + exit.way * length
                width = 1e3 * lines[n].width_m
            vias, henries, farads = via_row(
                self.branches.copper, start, edge, exit.way, width, lead.nets[0] if lead else GROUND
            )
            art.add(vias)
            art.items += [Pin(start, lead.nets[0], lead.key, 0, farads, henries)] if lead else []
        if each_pad and not lines:
            inner = under_the_body(self.branches.copper, thirds, package.pads(turn), net)
            for exit, (vias, henries, farads) in zip(thirds, inner, strict=False):
                art.add(vias)
                art.items += [Pin(exit.pad.at, net, lead.key, 0, farads, henries)] if lead else []
        for pin in sorted({*package.pins.values()} - {*pins}):
            self._held(
                art, part, pin, nodes[pin], package.exits(turn, pin, (-thirds[0].way, thirds[0].way, -1, 1))
            )
        self._link_pads(art, used, bool(each_pad and not lines))
        return art, first, second

    def _held(self, art: Artwork, part: Component, pin: int, node: Node | None, exits: list[Exit]) -> None:
        if not exits:
            raise SolveError(f"no track can leave the pad of a held pin of {self.package.footprint.name}")
        self.branches.pad(art, part, pin, exit := exits[0])
        if part.nets[pin] == GROUND:
            self.branches.end(art, part, pin, exit.edge, exit.way, exit.width)
        else:
            self.hang(art, exit, node, part.nets[pin])

    def hang(self, art: Artwork, exit: Exit, node: Node | None, net: str) -> None:
        if node is None or not node.branches:
            art.items += [] if node else [LooseEnd(exit.pad.at, exit.way * (exit.length / 2 + 0.65), net)]
            return
        side = -self.rise if exit.way.real else -1 if exit.way == self.rise else 1
        art.append(
            self.branches.node(node, exit.way, side, exit.width),
            exit.edge,
            exit.way,
            net,
            min(exit.width, 1.5),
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
                if not any(meet(run, other) for run in runs for other in others):
                    art.items.append(Track(0, points, (False,) * 3, _LINK_WIDTH, net, 0))
                    break
            else:
                spare = start if any(exit.pad.number == b for exit in used) else end
                art.items.append(LooseEnd(spare, 0, net))
