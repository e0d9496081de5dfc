"""A whole board: the placed circuit, its connectors, headers and holes, and the tracks between them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain

import numpy as np

from designer.board import footprints
from designer.board.artwork import Artwork, LooseEnd, Mounted, Pin, Room, Track, Via
from designer.board.copper import Copper
from designer.board.footprints import CONNECTOR_LENGTH, HEADER, HOLE, Box, Footprint
from designer.board.grounding import Grounding, under_the_body, via_row
from designer.board.package import Exit, Package
from designer.board.placement import Placer
from designer.board.routing import Router, sketch
from designer.board.transistor_pads import best_placing
from designer.circuit import microstrip
from designer.circuit.graph import SUPPLY, Circuit, Component, Role
from designer.circuit.parts import PartLibrary
from designer.circuit.tree import Tree
from designer.engine.netlist import GROUND
from instrument.errors import SolveError

_MARGIN = 3.0  # of ground, beyond the last part
_HOLE_INSET = 3.0
_LEAST_LENGTH, _HEADER_LENGTH = 17.0, 11.0  # of a board, and more for each supply
_LEAST_LAUNCH = 1.5  # of line between a connector and the first part
_JACK_VIAS = (1.0, 2.2, 3.4)  # from the board's edge
_TRACK, _AMPS_PER_MM = 0.35, 2.0
_SHORTEST_LINE_M = 0.4e-3  # each half of a net tie must outreach the clearance
_LEAST_TRACK_H = 0.15e-9


@dataclass(frozen=True)
class BoardPlan:
    """All that a board takes besides its circuit."""

    package: Package
    diode: Footprint
    library: PartLibrary
    amps: float = 0.0  # the most that the supply's tracks may have to carry
    layouts: dict[object, tuple[Artwork, Box]] = field(default_factory=dict, compare=False, repr=False)
    failures: list[str] = field(default_factory=list, compare=False, repr=False)  # why layouts were given up

    @cached_property
    def copper(self) -> Copper:
        return Copper(self.library.board, self.library.hertz)

    @cached_property
    def exits(self) -> list[Exit]:
        """From the transistor's input pad, its output pad and each common pad."""
        _, first, second, thirds = best_placing(self.package, 0, 1, -1j)
        return [first, second, *thirds]

    @cached_property
    def transistor_length(self) -> float:
        return (self.exits[1].edge - self.exits[0].edge).real

    @cached_property
    def _groundings(self) -> tuple[list[Grounding], list[Grounding]]:
        """Beyond the common pads, and between them."""
        turn, *_, commons = best_placing(self.package, 0, 1, -1j)
        beyond = [via_row(self.copper, e.pad.at, e.edge, e.way, e.width, GROUND) for e in commons]
        return beyond, under_the_body(self.copper, commons, self.package.pads(turn), GROUND)

    @cached_property
    def grounding_h(self) -> float:
        """From the common pin to the ground plane, with vias straight at its pads."""
        return round(1 / sum(1 / each.henries for each in chain(*self._groundings)), 12)

    @cached_property
    def lifted_grounding_h(self) -> float:
        """The same where a part lies between, so that there are none under the body."""
        return round(1 / sum(1 / each.henries for each in self._groundings[0]), 12)

    @cached_property
    def grounding_f(self) -> float:
        inner = (self.copper.pad_farads(each.width, each.length) for each in self.exits[2:])
        return sum(inner) + sum(each.farads for each in chain(*self._groundings))

    @property
    def ground_gap(self) -> float:
        """From the pour to other copper: so far off, it leaves a strip a microstrip (heuristic)."""
        return round(float(np.clip(1.5 * self.copper.height, 0.5, 2.0)), 2)


@dataclass(frozen=True)
class Board:
    plan: BoardPlan
    circuit: Circuit  # as drawn, with its parts named
    art: Artwork
    outline: Box

    @cached_property
    def grounds(self) -> set[str]:
        """The nets that are ground to KiCad. The circuit tells apart the tops of a transistor's vias."""
        return {GROUND, *(part.nets[0] for part in self.circuit.parts if part.kind == "lead")}


def buildable(circuit: Circuit, plan: BoardPlan) -> Circuit:
    """With a part for any `device.common_lead`, and a common pin's track at each of the common pads."""
    library, parts = plan.library, []
    for part in circuit.parts:
        if part.kind == "lead" and part.role is Role.COMMON_LEAD:
            henries, top = part.value - plan.lifted_grounding_h, f"{part.nets[0]}_vias"
            if henries > _LEAST_TRACK_H:
                made = library.track(henries, part.role)
                if made.bounds and made.value == made.bounds[1]:
                    made = library.inductor(henries * library.omega, part.role)
                place = replace(part.place, branch=(part.place.branch or 1) - 1)
                parts.append(replace(made, nets=(part.nets[0], top), key=f"{part.key} part", place=place))
                part = replace(part, nets=(top, GROUND))
            part = replace(part, role=Role.GROUNDING)
        parts.append(part)
    tops = {part.nets[0] for part in parts if part.kind == "lead"}
    commons = {part.nets[2] for part in circuit.transistors}
    found = []
    for part in parts:
        alone = (
            sum(part.nets[0] in each.nets for each in parts) == 2
            and sum(part.nets[-1] in each.nets for each in parts) == 2
        )
        copies = (
            plan.package.common_pads
            if part.kind == "line" and alone and part.nets[0] in commons and part.nets[-1] in tops
            else 1
        )
        found += [_long_enough(part, copies, f" pad {n + 1}" * (n > 0)) for n in range(copies)]
    return replace(circuit, parts=tuple(found))


def _long_enough(part: Component, copies: int, suffix: str) -> Component:
    if part.kind != "line":
        return part
    bounds = part.bounds and (max(part.bounds[0], _SHORTEST_LINE_M), max(part.bounds[1], _SHORTEST_LINE_M))
    low, high = bounds or (_SHORTEST_LINE_M, np.inf)
    return replace(
        part, value=float(np.clip(copies * part.value, low, high)), bounds=bounds, key=part.key + suffix
    )


def laid_out(circuit: Circuit, plan: BoardPlan, routed: bool = True) -> Board:
    """Raises `SolveError` where a part cannot be placed or a track not routed.

    Unless it is `routed`, its bias tracks are only sketched, which is enough to simulate it.
    """
    circuit = circuit.named()
    # Of all the values, only a line's move any copper.
    shapes = tuple(part if part.kind == "line" else replace(part, value=0.0) for part in circuit.parts)
    key = shapes, tuple(supply.net for supply in circuit.supplies), circuit.port_ohms, routed
    if key not in plan.layouts:
        plan.layouts[key] = _layout(circuit, plan, routed)
    return Board(plan, circuit, *plan.layouts[key])


def _layout(circuit: Circuit, plan: BoardPlan, routed: bool) -> tuple[Artwork, Box]:
    tree = Tree(circuit)
    placer = Placer(tree, plan.package, plan.diode, plan.copper)
    art, end, _ = placer.path()
    for island in tree.islands:
        placer.island(art, island)
    fed = tree.path[0].net == circuit.ports[0]
    width = round(1e3 * microstrip.width_for(plan.library.board, circuit.port_ohms, plan.library.hertz), 2)
    width = max(width, 1e3 * plan.library.board.min_width)
    ends = [(0j, -1, circuit.ports[0])] * fed + [(end, 1, circuit.ports[1])]
    length = art.box[2] - art.box[0] + len(ends) * (CONNECTOR_LENGTH + _LEAST_LAUNCH)
    more = max(_LEAST_LENGTH + _HEADER_LENGTH * len(circuit.supplies) - length, 0.0)
    left = art.box[0] - _MARGIN - more / 2
    edges = [_launch(art, *each, width, more / 2, f"J{number}") for number, each in enumerate(ends, 1)]
    left, right = edges[0] if fed else left, edges[-1]
    _headers(art, tree, placer, len(ends) + 1, left, right)
    if not routed:
        for loose in art.of(LooseEnd):
            sketch(art, loose, _track_width(loose.net, plan))
        return art, (0, 0, 0, 0)
    outline = _with_holes(art, (left, art.box[1] - _MARGIN, right, art.box[3] + _MARGIN))
    return _routed(art, outline, plan, tree.rails), outline


def _track_width(net: str, plan: BoardPlan) -> float:
    return round(max(_TRACK, (net == SUPPLY) * plan.amps / _AMPS_PER_MM), 2)


def _routed(placed: Artwork, outline: Box, plan: BoardPlan, rails: set[str]) -> Artwork:
    """The links first and the supplies after them; or the other way, if that is shorter or stays on top."""
    found, failure = [], None
    for rails_first in (False, True):
        art = Artwork(list(placed.items))
        router = Router(art, outline, plan.ground_gap)
        try:
            for loose in sorted(art.of(LooseEnd), key=lambda each: (each.net in rails) != rails_first):
                art.items.remove(loose)
                router.route(loose, _track_width(loose.net, plan))
        except SolveError as error:
            failure = error
            continue
        runs = [(abs(end - start), back) for each in art.of(Track) for start, end, back in each.runs]
        found.append((sum(length * (1 + 4 * back) for length, back in runs), art))
        if not any(back for _, back in runs):
            break
    if not found:
        raise failure or SolveError("no track could be routed")
    return min(found, key=lambda each: each[0])[1]


def _launch(art: Artwork, at: complex, way: complex, net: str, width: float, more: float, name: str) -> float:
    """A connector beyond all else on its side, and the matched line out to it. Gives the edge's x."""
    neck = next((pin.width for pin in art.of(Pin) if pin.at == at and pin.width), 0.0)
    line = Artwork()
    line.strip(net, 0, way * 50, width)
    line.items.append(Room(way * 25, complex(50, width), "part"))
    start = art.first_room(line, at, way)
    art.strip(net, at, start, neck or min(width, 0.6))
    box = art.box
    beyond = max((complex(box[n], 0) / way).real for n in (0, 2)) - (start / way).real
    footprint = footprints.connector(width)
    inner = start + way * round(max(beyond + 0.5, _LEAST_LAUNCH) + more, 1)
    edge = inner + way * CONNECTOR_LENGTH
    port = edge - way * footprints.EDGE_GAP
    art.strip(net, start, inner, width)
    art.strip(net, inner, port, footprint.pads[0].size.imag, drawn=False)
    art.items += [Mounted(edge, -way, footprint, name, {"1": net, "2": GROUND}), Pin(port, net, "", 0)]
    # The line's return current passes from the plane to the jack's upper legs through these.
    grounds = (pad for pad in footprint.pads[1:] if not pad.back)
    rows = [pad.at.imag - np.sign(pad.at.imag) * (pad.size.imag - 1.0) / 2 for pad in grounds]
    art.items += [Via(edge + complex(-way.real * x, y)) for x in _JACK_VIAS for y in rows]
    return edge.real


def _headers(art: Artwork, tree: Tree, placer: Placer, first: int, left: float, right: float) -> None:
    """Each supply's, with its bulk capacitor, past the feeds that it serves."""
    rise, apart = placer.rise, list(tree.apart)
    loose, row = art.of(LooseEnd), Artwork()
    supplies = sorted(tree.circuit.supplies, key=lambda each: each.net != SUPPLY)
    for number, supply in enumerate(supplies, first):
        block = Artwork(
            [Mounted(0, 1, HEADER, f"J{number}", {"1": supply.net, "2": GROUND}), Pin(0, supply.net, "", 0)]
        )
        block.items.append(Room(1.27 + 2 * rise, 7 + 2j, "part"))  # for its label
        for node in [each for each in apart if each.net == supply.net]:
            apart.remove(node)
            piece = placer.apart(node)
            block.add(piece, block.first_room(piece, -2.4 + 0.4 * rise, -1))
        aims = [end.at.real for end in loose if end.net == supply.net] or [0.0]
        row.add(block, row.first_room(block, round(float(np.mean(aims)), 1), -1))
    for node in apart:
        piece = placer.apart(node)
        row.add(piece, row.first_room(piece, 0, -1))
    between_holes = left + 2 * _HOLE_INSET - row.box[0], right - 2 * _HOLE_INSET - row.box[2]
    shift = round(min(max(0.0, between_holes[0]), between_holes[1]), 1)
    at, size = footprints.centre_and_size(footprints.around([row.box], 1.0))
    far = 500 * rise
    room = Artwork([Room(at + far / 2, size + 500j, kind) for kind in ("part", "copper")])
    art.add(row, complex(shift, round(art.first_room(room, shift, rise).imag, 1)))


def _with_holes(art: Artwork, outline: Box) -> Box:
    """A hole in each corner. The board grows in height until they have room."""
    left, bottom, right, top = outline
    pair = Artwork([Mounted(x, 1, HOLE, "", {}) for x in (left + _HOLE_INSET, right - _HOLE_INSET)])
    pair.items += [Room(each.at, 5 + 5j, "copper") for each in pair.of(Mounted)]
    rows = []
    for start, way in ((bottom + _HOLE_INSET, -1j), (top - _HOLE_INSET, 1j)):
        rows.append(round(2 * art.first_room(pair, 1j * start, way).imag + way.imag) / 2)
    holes = [each.at + 1j * y for y in rows for each in pair.of(Mounted)]
    art.items += [Mounted(at, 1, HOLE, f"H{n}", {}) for n, at in enumerate(holes, 1)]
    return left, rows[0] - _HOLE_INSET, right, rows[1] + _HOLE_INSET
