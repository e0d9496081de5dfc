"""Lays a circuit out as a schematic: the signal runs left to right, feeds rise, and shunt parts hang.

What closes a loop is wired where a wire can get there without crossing another, and else labelled.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, product
from math import ceil

from designer.circuit.graph import INPUT_SUPPLY, SUPPLY, Circuit, Component, Role
from designer.circuit.tree import Branch, Island, Node, Step, Tree
from designer.device.load import Device
from designer.engine.netlist import GROUND
from designer.export.parts_list import value_text
from designer.export.schematic.sheet import LETTER, LINE, LooseEnd, Placed, Sheet, Text, Wire
from designer.export.schematic.symbols import SYMBOLS, transistor_symbol
from instrument.common.quantities import format_quantity
from instrument.common.safe import one_line

_UP, _DOWN = 1j, -1j
_SAME_V = 0.02


@dataclass(frozen=True)
class Captions:
    """What a schematic says besides its parts."""

    title: str = ""
    notes: Sequence[str] = ()
    device: Device | None = None
    device_name: str = ""
    net_v: Mapping[str, float] = field(default_factory=dict)
    output_a: Mapping[str, float] = field(default_factory=dict)  # by a transistor's name or key
    ports: tuple[str, str] = ("RF in", "RF out")


def rail_name(net: str) -> str:
    return {SUPPLY: "Vsupply", INPUT_SUPPLY: "Vinput", GROUND: "GND"}.get(net, f"V{net}")


def drawn(circuit: Circuit, captions: Captions) -> Sheet:
    """The circuit's parts are named."""
    return _Draughtsman(Tree(circuit), captions).sheet()


class _Draughtsman:
    def __init__(self, tree: Tree, captions: Captions) -> None:
        self.tree, self.captions = tree, captions
        self.volts = {supply.net: supply.volts for supply in tree.circuit.supplies}
        self._islands = list(tree.islands)  # those not yet drawn
        varactor = captions.device.varactor if captions.device else None
        self._varactor_name = one_line(varactor.part.name)[:24] if varactor else "varactor"
        self.symbol = transistor_symbol(captions.device)
        usual = (captions.device or Device(None, None, None)).electrodes
        self.electrodes = (*usual, *range(len(usual), len(self.symbol.pins)))
        self._set_apart: list[Sheet] = []  # the parts of held pins that have no room beside their transistor

    def sheet(self) -> Sheet:
        sheet = self._path()
        apart = [self._island(island, -1) for island in self._islands]
        apart += self._set_apart
        for node in self.tree.apart:
            apart.append(self._rail(node.net, _UP) if node.net in self.tree.rails else Sheet())
            apart[-1].add(self._node(node, _DOWN, 1))
        _, _, right, top = sheet.box
        for block in apart:
            corner = complex(ceil(right - block.box[2]), ceil(top - block.box[3]))
            sheet.add(block, next(corner + n for n in count() if sheet.has_room(block, corner + n, 1.5)))
        for end in sheet.of(LooseEnd):
            if not sheet.route(end):
                self._label(sheet, end)
            sheet.items.remove(end)
        self._annotate(sheet)
        return sheet

    def _path(self) -> Sheet:
        tree, sheet, at = self.tree, Sheet(), 0j
        used = {net for part in tree.circuit.parts for net in part.nets}
        if tree.path and tree.path[0].net == tree.circuit.ports[0]:
            sheet.add(self._connector(tree.path[0].net, self.captions.ports[0], 1))
        bridges: list[tuple[Branch, complex]] = []
        passed: set[int] = set()  # the stages whose transistors lie behind
        for node, step in zip(tree.path, [*tree.steps, None], strict=False):
            start = at
            for bridge in [each for each in bridges if list(each[0].walk())[-1].end == node.net]:
                bridges.remove(bridge)
                at = self._bridge(sheet, *bridge, at, node.net)
            for branch in node.branches:
                block = self._hanging(
                    branch, 1 if branch.parts[0].place.stage in passed else -1, bool(bridges)
                )
                at = self._next(sheet, block, at, 1, node.net, least=int(at == start and bool(sheet.items)))
                if branch.bridges:
                    bridges.append((branch, at))
            if step is not None:
                block, run = self._step(step, node.net, bool(bridges))
                at = self._next(sheet, block, at, 1, node.net) + run
                passed |= {step.parts[0].place.stage} if step.is_transistor else set() if step.parts else {0}
            elif node.net == tree.circuit.ports[1] and (node.net in used or tree.steps):
                self._next(sheet, self._connector(node.net, self.captions.ports[1], -1), at, 1, node.net)
        return sheet

    def _hanging(self, branch: Branch, side: int, under_bridge: bool) -> Sheet:
        if branch.bridges:  # only its room, until its other end is known
            return Sheet([Wire(0, 4j, "")])
        rises = not (branch.grounded or under_bridge or self._leads_to_common(branch))
        rises |= (
            branch.parts[0].place.connection.startswith("feed")
            and branch.node is not None
            and not under_bridge
        )
        return self._branch(branch, _UP if rises else _DOWN, side)

    def _leads_to_common(self, branch: Branch) -> bool:
        thirds = {step.third.net for step in self.tree.steps if step.third and step.pins[2] == 2}
        return branch.end in thirds

    def _bridge(self, sheet: Sheet, branch: Branch, start: complex, at: complex, net: str) -> complex:
        """Above all that it spans."""
        sheet.items.remove(Wire(start, 4j, ""))
        chain, run, here = Sheet(), 0j, next(n for n in branch.parts[0].nets if n != branch.end)
        first = here
        for link in branch.walk():
            run = self._next(chain, self._bundle(link.parts, here, 1), run, 1, here, least=0) + 4
            here = link.end
        end = at + max(1, ceil((start + run - at).real) + 2)
        while not sheet.is_free((end.real, end.imag + 0.5, end.real, end.imag + 4), 0.4):
            end += 1
        spanned = [i.box[3] for i in sheet.items if i.box[2] > start.real - 0.5 and i.box[0] < end.real + 0.5]
        left = round((start.real + end.real - run.real) / 2)
        lowest = ceil(max(start.imag, at.imag)) + 3
        for height in range(lowest, max(lowest, ceil(max(spanned) - chain.box[1])) + 2):
            trial = Sheet()
            trial.add(chain, complex(left, height))
            trial.wire(first, complex(start.real, height), complex(left, height))
            trial.wire(net, complex(left, height) + run, complex(end.real, height))
            if sheet.has_room(trial, 0):
                break
        sheet.add(chain, complex(left, height))
        sheet.wire(first, start, complex(start.real, height), complex(left, height))
        sheet.wire(net, complex(left, height) + run, complex(end.real, height), end, at)
        return end

    @staticmethod
    def _next(
        sheet: Sheet, block: Sheet, at: complex, way: complex, net: str, least: int = 1, ahead: bool = False
    ) -> complex:
        """Puts a block at the first place along a wire with room. `ahead` keeps it past the origin."""
        left, bottom, right, top = block.box
        behind = -min((corner / way).real for corner in (complex(left, bottom), complex(right, top)))
        first = max(least, ceil(behind + 0.8 - (at / way).real) if ahead else 0)
        place = next(at + way * n for n in count(first) if sheet.has_room(block, at + way * n))
        sheet.wire(net, at, place)
        sheet.add(block, place)
        return place

    def _node(self, node: Node, way: complex, side: complex) -> Sheet:
        """Its last branch goes on along `way`, and the others leave to the `side`."""
        sheet, at = Sheet(), 0j
        on = node.branches[-1:] if not (way == _UP and all(each.grounded for each in node.branches)) else []
        blocks = [
            self._branch(branch, side if way.imag else _DOWN if branch.grounded else _UP, way)
            for branch in node.branches[: len(node.branches) - len(on)]
        ]
        for block in (*blocks, *(self._hung_islands(node.net, side) if way.imag else ())):
            at = self._next(sheet, block, at, way, node.net, ahead=True)
        for branch in on:
            self._next(
                sheet, self._branch(branch, way, side), at, way, node.net, int(self._is_met(node) and not at)
            )
        if not sheet.items:
            sheet.wire(node.net, 0, 2 * way)
        return sheet

    def _is_met(self, node: Node) -> bool:
        """Whether more than two pins are on it, so that it needs a wire for the others to meet."""
        return sum(part.nets.count(node.net) for part in self.tree.circuit.parts) > 2

    def _branch(self, branch: Branch, way: complex, side: complex) -> Sheet:
        first = branch.parts[0]
        start = first.nets[first.nets[0] == branch.end and -1]
        bundle, sheet = self._bundle(branch.parts, start, way), Sheet()
        at = (
            self._next(sheet, bundle, 0, way, start, least=0, ahead=len(branch.parts) > 1 or not way.imag)
            + 4 * way
        )
        if branch.end:
            rest = self._node(branch.node, way, side) if branch.node else self._ending(branch.end, way)
            self._next(sheet, rest, at, way, branch.end, least=int(len(branch.parts) > 1))
        return sheet

    def _ending(self, net: str, way: complex) -> Sheet:
        return self._rail(net, way) if net in self.tree.rails else Sheet([LooseEnd(0, way, net)])

    def _rail(self, net: str, way: complex) -> Sheet:
        """Upright, unless the wire comes at it head on."""
        upright = _DOWN if net == GROUND else _UP
        turn = -1 if way == -upright else 1
        sheet = Sheet([Placed(SYMBOLS["ground" if net == GROUND else "supply"], 0, turn, net=net)])
        if net != GROUND:
            words = [rail_name(net), *([_volts(self.volts[net])] if self.volts[net] else [])]
            for n, text in enumerate(words[::-turn]):
                sheet.items.append(Text(turn * (1.5 + LINE * n) * 1j, text, "rail", owner=net))
        return sheet

    def _connector(self, net: str, name: str, turn: int) -> Sheet:
        connector = Placed(SYMBOLS["connector"], 0, turn, turn < 0, net=net)
        ohms = f"{self.tree.circuit.port_ohms:g} Ω"
        texts = (Text(-turn + 2.1j, name, "name", owner=net), Text(-turn + 1.15j, ohms, "value", owner=net))
        sheet = Sheet([connector, *texts])
        sheet.add(self._rail(GROUND, _DOWN), connector.point(connector.symbol.pins[1]))
        return sheet

    def _bundle(self, parts: Sequence[Component], start: str, way: complex) -> Sheet:
        """From the origin, four steps along `way`."""
        sheet, offset = Sheet(), 0j
        for part in parts:
            name = "stub" if len(part.nets) == 1 else part.kind if part.kind in SYMBOLS else "part"
            turn = way if part.nets[0] == start else -way
            one = Sheet([Placed(SYMBOLS[name], 2 * way, turn, turn.real < 0 or turn == _UP, part)])
            title = str(part.role) if part.kind == "lead" else part.name
            words = [title, self._varactor_name if part.kind == "varactor" else value_text(part)]
            if part.kind == "line":
                words[1:] = f"{1e3 * part.value:.2f} mm long", f"{1e3 * part.width_m:.2f} mm wide"
            reach = max(
                abs(p.imag) for stroke in (*SYMBOLS[name].strokes, *SYMBOLS[name].solids) for p in stroke
            )
            for n, text in enumerate(words):
                lift = LINE * (len(words) - 1 - n)
                beside = complex(reach + 0.35, lift - LINE * (len(words) - 1) / 2)
                at = 2 * way + (beside if way.imag else (reach + 0.6 + lift) * 1j)
                one.items.append(Text(at, text, "value" if n else "name", int(bool(way.imag)), part.name))
            if sheet.items:
                wanted = (sheet.box[2] - one.box[0]) if way.imag else 1j * (sheet.box[3] - one.box[1])
                step = (1 if way.imag else 1j) * ceil(abs(wanted) + 0.3)
                sheet.wire(start, offset, step)
                sheet.wire(part.nets[part.nets[0] == start], offset + 4 * way, step + 4 * way)
                offset = step
            sheet.add(one, offset)
        return sheet

    def _step(self, step: Step, net: str, under_bridge: bool) -> tuple[Sheet, complex]:
        """The block, which begins at the origin, and where the path goes on from it."""
        if not step.parts:
            after, sheet = self.tree.path[self.tree.steps.index(step) + 1].net, Sheet()
            for at, turn, own, text in ((0, -1, net, "device in"), (8, 1, after, "device out")):
                sheet.items += [Placed(SYMBOLS["terminal"], at, turn, net=own)]
                sheet.items += [Text(at - turn + 1.1j, text, "name", owner=own)]
            return sheet, 8
        if not step.is_transistor:
            return self._bundle(step.parts, net, 1), 4
        part, third = step.parts[0], step.third
        branches = third.branches if third else []
        supplied = part.nets[step.pins[2]] in self.volts or not all(each.grounded for each in branches)
        is_lead = any(link.parts[0].kind == "lead" for each in branches for link in each.walk())
        way = (
            _UP if supplied and not (is_lead or under_bridge or self.electrodes[step.pins[2]] == 2) else _DOWN
        )
        enter, leave, other = (self.symbol.pins[self.electrodes[pin]] for pin in step.pins)
        placed = max(
            (
                Placed(self.symbol, 0, turn, flip, part)
                for turn, flip in product((1, 1j, -1, -1j), (False, True))
            ),
            key=lambda each: (each.point(other) == 2 * way, (each.point(leave) - each.point(enter)).real),
        )
        placed = Placed(self.symbol, -placed.point(enter), placed.turn, placed.flipped, part)
        sheet = self._transistor(placed)
        below = self._node(third, way, 1 if way == _DOWN else -1) if third else None
        own = part.nets[step.pins[2]]
        self._next(sheet, below or self._ending(own, way), placed.point(other), way, own, least=1)
        for place, node in enumerate(step.held, 3):
            self._held(sheet, placed, place, node)
        leaving = placed.point(leave) + (way == _UP and third is not None) * 4  # room for its divider's wire
        sheet.wire(part.nets[step.pins[1]], placed.point(leave), leaving)
        return sheet, leaving

    def _held(self, sheet: Sheet, placed: Placed, place: int, node: Node | None) -> None:
        """A pin that points upward has its parts above it. Any other has them apart."""
        assert placed.part is not None
        net, own = placed.part.nets[place], self.symbol.pins[place]
        pin = placed.point(own)
        way = (pin - placed.point(own.real)) / 2
        rest = self._node(node, _UP, -placed.turn if way == _UP else 1) if node else self._ending(net, way)
        if node and way != _UP:
            rest.add(_labelled(net, _DOWN))
            self._set_apart.append(rest)
            rest = _labelled(net, way)
        self._next(sheet, rest, pin, way, net)

    def _transistor(self, placed: Placed) -> Sheet:
        part = placed.part
        assert part is not None
        amps = self.captions.output_a.get(part.name, self.captions.output_a.get(part.key))
        words = [(part.name, "name"), (one_line(self.captions.device_name)[:24], "value")]
        words += [(format_quantity(float(f"{abs(amps):.3g}"), "A"), "dc")] if amps is not None else []
        words = [each for each in words if each[0]]
        sheet, back = Sheet([placed]), placed.turn  # away from the base
        for n, (text, style) in enumerate(words):
            lift = 1j * LINE * ((len(words) - 1) / 2 - n)
            at = placed.at + lift + back * (1.2 if back.real else 1.5 + LINE * (len(words) - 1) / 2)
            sheet.items.append(Text(at, text, style, round(back.real), part.name))
        held = [pin.real - 0.5 + 0.7j * pin.imag for pin in self.symbol.pins[3:]]
        beside = 0.5 + 1.5j, -1.9 + (-0.55j if len(held) == 1 else 0.55j) - bool(held[1:]), 0.5 - 1.5j, *held
        for name, own in zip(self.symbol.pin_names, beside, strict=True):
            wider = LETTER * (len(name) - 1) * 0.4 * (1 if own.real > 0 else -1)
            sheet.items.append(Text(placed.point(own + wider), name, "pin", owner=part.name))
        return sheet

    def _island(self, island: Island, side: complex, hung: bool = False) -> Sheet:
        """Its base faces back from the `side`. The collector of a `hung` one is left bare."""
        part = island.part
        placed = Placed(self.symbol, 0, side, side.real < 0, part)
        block = self._transistor(placed)
        for net, node, electrode in zip(part.nets, island.nodes, self.electrodes, strict=True):
            if electrode > 2:
                self._held(block, placed, electrode, node)
            if electrode > 2 or (hung and electrode == 0):
                continue
            pin = placed.point(self.symbol.pins[electrode])
            rest = (
                self._node(node, pin / 2, side if pin.imag else _DOWN) if node else self._ending(net, pin / 2)
            )
            self._next(block, rest, pin, pin / 2, net, least=0)
        return block

    def _hung_islands(self, net: str, side: complex) -> Iterator[Sheet]:
        """Those whose collectors are on this net, each hanging from a wire that leaves the origin."""
        for island in [each for each in self._islands if each.part.nets[self.electrodes.index(0)] == net]:
            self._islands.remove(island)
            block, sheet = self._island(island, side, hung=True), Sheet()
            above = side * (ceil(block.box[2] if side.real < 0 else -block.box[0]) + 1)
            drop = 1j + 3j * (len(island.nodes) > 3)  # a held pin needs room for its label
            sheet.wire(net, 0, above, above - drop)
            sheet.add(block, above - drop - 2j)
            yield sheet

    def _beside(
        self, sheet: Sheet, net: str, text: str, style: str, near: complex, but: Collection[complex] = ()
    ) -> Iterator[Text]:
        wires = [wire for wire in sheet.of(Wire) if wire.net == net and wire.at not in but]
        points = [(point, wire) for wire in wires for point in wire.points]
        for point, wire in sorted(points, key=lambda each: abs(each[0] - near)):
            ways = [(0.6j, 0), (-0.6j, 0)] if wire.run.real else [(0.3, 1), (-0.3, -1)]
            for offset, align in (*ways, *((0.3 * x + 0.6j * y, x) for x in (1, -1) for y in (1, -1))):
                yield Text(point + offset, text, style, align, net, -offset)

    def _label(self, sheet: Sheet, end: LooseEnd) -> None:
        homes = [each for each in sheet.of(Text) if each.style == "label" and each.owner == end.net]
        name = end.net
        own = sheet.reached(end.at)
        if all(each.point in own for each in homes):
            places = list(self._beside(sheet, end.net, name, "label", end.at, own))
            if not sheet.write_near(places):
                sheet.items.append(places[0])
        sheet.add(_labelled(end.net, end.way), end.at)

    def _annotate(self, sheet: Sheet) -> None:
        """The voltages at the transistors' pins and at the bias resistors, and the title."""
        net_v, shown = self.captions.net_v, set(self.tree.rails)
        symbols = [each for each in sheet.of(Placed) if each.part]
        values: list[float] = [0.0]
        for placed in sorted(symbols, key=lambda each: -len(each.symbol.pins)):
            part = placed.part
            assert part is not None
            is_transistor = len(part.nets) >= 3
            for n, net in enumerate(part.nets if is_transistor or part.role is Role.BIAS else ()):
                volts = net_v.get(net, 0.0)
                if net in shown or any(
                    abs(volts - v) < _SAME_V for v in values[: 1 if is_transistor else None]
                ):
                    continue
                pin = placed.point(placed.symbol.pins[self.electrodes[n] if is_transistor else n])
                if sheet.write_near(self._beside(sheet, net, _volts(volts), "dc", pin)):
                    shown.add(net)
                    values.append(volts)
        left, bottom, _, top = sheet.box
        if self.captions.title:
            sheet.items.append(Text(complex(left, top + 1.8), one_line(self.captions.title), "title", 1))
        for n, note in enumerate(self.captions.notes):
            sheet.items.append(Text(complex(left, bottom - 1.5 - LINE * n), one_line(note), "note", 1))


def _labelled(net: str, way: complex) -> Sheet:
    """A short wire from the origin, which ends in its net's name."""
    return Sheet([Wire(0, way, net), Text(1.55 * way, net, "label", round(way.real), net, -0.55 * way)])


def _volts(value: float) -> str:
    return f"{value:.3g} V" if value != round(value, 3) else f"{value:g} V"
