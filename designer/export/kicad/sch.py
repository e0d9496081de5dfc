"""The schematic's file: the same drawing as the SVG, with the headers added and the vias as plain ground."""

from cmath import phase
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from math import ceil, degrees
from typing import Any

from designer.board.artwork import Mounted
from designer.board.footprints import HEADER
from designer.board.layout import Board
from designer.board.sexpr import quoted, written
from designer.circuit.graph import TUNE
from designer.engine.netlist import GROUND
from designer.export.kicad.names import LIBRARY, identity, uuid_of
from designer.export.schematic.drawing import Captions, drawn, rail_name
from designer.export.schematic.sheet import Placed, Sheet, Text, Wire
from designer.export.schematic.symbols import SYMBOLS

_STEP, _FONT = 2.54, 1.27
_PAPERS = {"A4": (297, 210), "A3": (420, 297), "A2": (594, 420), "A1": (841, 594)}
_BORDER = 8 + 20j  # in steps, with the title block
_FAINT = ["font", ["size", 0.5, 0.5], ["thickness", 0.05], ["color", 150, 150, 150, 1]]
_STROKE = ["stroke", ["width", 0], ["type", "default"]]


def schematic_text(
    board: Board, captions: Captions, values: Mapping[str, str], numbers: Mapping[str, str]
) -> str:
    """`values` and the part `numbers` are by the parts' names."""
    items = _Writer(board, captions, values, numbers).items()
    return "(kicad_sch\n" + "\n".join(map(written, items)) + "\n)\n"


def _effects(size: float = _FONT, hidden: bool = False, *more: Any) -> list[Any]:
    return ["effects", ["font", ["size", size, size]], *more, *[["hide", "yes"]] * hidden]


def _scaled(point: complex) -> tuple[float, float]:
    return _STEP * point.real, _STEP * point.imag


class _Writer:
    def __init__(
        self, board: Board, captions: Captions, values: Mapping[str, str], numbers: Mapping[str, str]
    ) -> None:
        self.board, self.captions, self.values, self.numbers = board, captions, values, numbers
        parts = tuple(
            replace(part, nets=tuple(GROUND if net in board.grounds else net for net in part.nets))
            for part in board.circuit.bought
        )
        self.sheet = drawn(replace(board.circuit, parts=parts), captions)
        self.mounted = {each.name: each for each in board.art.of(Mounted)}
        self.outlets = {each.nets["1"]: each for each in self.mounted.values() if each.nets and not each.part}
        for net in (net for net, each in self.outlets.items() if each.footprint is HEADER):
            block = Sheet([Placed(SYMBOLS["header_2"], 0, net=net), Text(-1.5 + 1.2j, "", "name")])
            block.items += [
                Placed(SYMBOLS["supply"], 1, net=net),
                Text(1 + 1.5j, rail_name(net), "rail", owner=net),
            ]
            block.items += [
                Placed(SYMBOLS["ground"], 1 - 1j, net=GROUND),
                Wire(0, 1, net),
                Wire(-1j, 1, GROUND),
            ]
            if volts := next(each.volts for each in board.circuit.supplies if each.net == net):
                block.items += [Text(3 + 0.2j, f"{volts:.4g} V", "dc")] * (net != TUNE)
            _, _, right, top = self.sheet.box
            self.sheet.add(block, complex(ceil(right) + 5, ceil(top) - 7))
        left, bottom, right, top = self.sheet.box
        size = complex(right - left, top - bottom) + _BORDER + 8
        fitting = (
            name for name, (w, h) in _PAPERS.items() if _STEP * size.real < w and _STEP * size.imag < h
        )
        self.paper = next(fitting, "A0")
        spare = complex(*_PAPERS.get(self.paper, (0, 0))) / _STEP - size
        self.shift = complex(
            ceil(_BORDER.real - left + max(spare.real, 0) / 2), -ceil(8 + top + max(spare.imag, 0) / 2)
        )

    def _xy(self, point: complex) -> tuple[float, float]:
        return _scaled((point + self.shift).conjugate())

    def _own(self, placed: Placed) -> Mounted | None:
        if placed.part:
            return self.mounted[placed.part.name]
        return None if placed.symbol.name in ("ground", "supply") else self.outlets[placed.net]

    def _library_name(self, placed: Placed) -> str:
        # One pin alone may drive ground, so the first header has a symbol of its own.
        first = placed.symbol.name == "header_2" and placed.net == self.board.circuit.supplies[0].net
        return placed.symbol.name + "_first" * first

    def items(self) -> Iterator[Any]:
        sheet, symbols = self.sheet, self.sheet.of(Placed)
        yield from (
            ["version", 20231120],
            ["generator", quoted(LIBRARY)],
            uuid_of("sheet"),
            ["paper", quoted(self.paper)],
        )
        yield ["title_block", ["title", quoted(self.captions.title)]]
        yield [
            "lib_symbols",
            *map(self._definition, {self._library_name(each): each for each in symbols}.values()),
        ]
        joints = sheet.junctions()
        yield from (["junction", ["at", *self._xy(at)]] for at in joints)
        for wire in sheet.of(Wire):
            points = wire.points
            for ends in pairwise([points[0], *(each for each in points[1:-1] if each in joints), points[-1]]):
                yield ["wire", ["pts", *(["xy", *self._xy(end)] for end in ends)], _STROKE]
        named = {each.net for each in symbols if self._own(each) is None}
        for text in sheet.of(Text):
            if text.style == "label":
                named.add(text.owner)
                yield [
                    "label",
                    quoted(text.owner),
                    ["at", *self._xy(text.point), 0],
                    _effects(_FONT, False, ["justify", "left", "bottom"]),
                ]
            elif text.style in ("dc", "note", "title", "pin"):
                colour = ["color", 11, 98, 196, 1] if text.style == "dc" else ["color", 80, 80, 80, 1]
                font = ["font", ["size", _FONT * text.scale, _FONT * text.scale], colour]
                justify = [["justify", "left" if text.align > 0 else "right"]] * abs(text.align)
                yield ["text", quoted(text.text), ["at", *self._xy(text.at), 0], ["effects", font, *justify]]
        for placed in symbols:  # small labels give the other nets the names that the board has
            own = self._own(placed)
            for number, pin, _ in self._pins(placed) if own else ():
                if own and (net := own.nets[number]) not in named | self.board.grounds:
                    named.add(net)
                    yield [
                        "label",
                        quoted(net),
                        ["at", *self._xy(placed.point(pin)), 0],
                        ["effects", _FAINT, ["justify", "left", "top"]],
                    ]
        yield from (self._symbol(number, placed) for number, placed in enumerate(symbols, 1))
        yield ["sheet_instances", ["path", '"/"', ["page", '"1"']]]

    def _pins(self, placed: Placed) -> list[tuple[str, complex, str]]:
        """Each one's number, place and name."""
        symbol, device = placed.symbol, self.captions.device
        if symbol.pin_names and device:
            electrodes = {
                number: device.electrodes[pin] if pin < 3 else pin
                for number, pin in self.board.plan.package.pins.items()
            }
            return [
                (number, symbol.pins[each], symbol.pin_names[each]) for number, each in electrodes.items()
            ]
        numbers = "21" if symbol.name == "varactor" else "12"
        return [(number, pin, "~") for number, pin in zip(numbers, symbol.pins, strict=False)]

    def _definition(self, placed: Placed) -> list[Any]:
        symbol, name, is_rail = placed.symbol, self._library_name(placed), self._own(placed) is None
        lines: list[Any] = [
            [
                "polyline",
                ["pts", *(["xy", *_scaled(complex(point))] for point in stroke)],
                _STROKE,
                ["fill", ["type", fill]],
            ]
            for strokes, fill in ((symbol.strokes, "none"), (symbol.solids, "outline"))
            for stroke in strokes
        ]
        for number, at, word in self._pins(placed):
            drives = name.startswith("header") and (number == "1" or name.endswith("first"))
            kind = "power_in" if is_rail else "power_out" if drives else "passive"
            texts = ["name", quoted(word), _effects()], ["number", quoted(number), _effects()]
            lines.append(["pin", kind, "line", ["at", *_scaled(complex(at)), 0], ["length", 0], *texts])
        head = [
            "symbol",
            quoted(f"{LIBRARY}:{name}"),
            *[["power"]] * is_rail,
            ["pin_numbers", "hide"],
            ["pin_names", "hide"],
        ]
        return [*head, ["in_bom", "yes"], ["on_board", "yes"], ["symbol", quoted(f"{name}_1_1"), *lines]]

    def _symbol(self, number: int, placed: Placed) -> list[Any]:
        own = self._own(placed)
        name = own.name if own else f"#PWR{number:03}"
        # KiCad turns a symbol before it mirrors it.
        angle = round(degrees(phase(placed.turn)) * (-1 if placed.flipped else 1)) % 360
        owner = placed.part.name if placed.part else placed.net
        texts = [
            t
            for t in self.sheet.of(Text)
            if t.owner == owner
            and t.style in ("name", "value", "rail")
            and (placed.part or abs(t.at - placed.at) < 3)
        ]
        places = [complex(t.box[0] + t.box[2], t.box[1] + t.box[3]) / 2 for t in texts]
        if placed.symbol.name == "header_2":
            places = [placed.at - 1.5 + 1.1j, placed.at - 1.5 - 2.1j]
        fields = [("Reference", name), ("Value", self.values[name] if own else rail_name(placed.net))]
        if own is None:
            fields.reverse()
            places = [min(places, key=lambda at: abs(at - placed.at))] if places else []
        else:
            places = places[:2]
            fields += [("Footprint", f"{LIBRARY}:{own.footprint.name}")]
            fields += [("MPN", self.numbers[name])] if name in self.numbers else []
        bought = own is not None and own.footprint.body is not None
        return [
            *("symbol", ["lib_id", quoted(f"{LIBRARY}:{self._library_name(placed)}")]),
            *(["at", *self._xy(placed.at), angle], *[["mirror", "x"]] * placed.flipped, ["unit", 1]),
            *(["in_bom", "yes" if bought else "no"], ["on_board", "yes"], uuid_of(name)),
            *(
                [
                    "property",
                    quoted(key),
                    quoted(text),
                    ["at", *self._xy((*places, *[placed.at] * 4)[n]), angle % 180],
                    _effects(hidden=n >= len(places)),
                ]
                for n, (key, text) in enumerate(fields)
            ),
            [
                "instances",
                [
                    "project",
                    '"board"',
                    ["path", quoted(f"/{identity('sheet')}"), ["reference", quoted(name)], ["unit", 1]],
                ],
            ],
        ]
