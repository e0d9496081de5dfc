"""A board drawn as SVG: the signal runs left to right, shunt parts hang below it and feeds rise above."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import schemdraw
from schemdraw import elements as symbols

from designer.matching.bias import BIAS, Scheme
from designer.matching.network import Branch
from designer.matching.parts import Component
from designer.prototype.board import INPUT_SUPPLY, SUPPLY, Board
from designer.prototype.parts_list import value_text
from instrument.common.quantities import format_quantity
from instrument.common.safe import one_line
from instrument.interface.limits import DeviceType

Point = tuple[float, float]
_SYMBOLS = {
    "resistor": symbols.Resistor,
    "inductor": symbols.Inductor,
    "capacitor": symbols.Capacitor,
    "line": symbols.RBox,
}
_STEP, _TALL, _BESIDE = 2.4, 1.9, 2.3
_FONT = 10


def schematic(
    board: Board,
    device_name: str = "",
    device_type: DeviceType | None = None,
    common_lead_h: float = 0.0,
    input_carries_current: bool = False,
) -> str:
    """`input_carries_current` marks a common-base or common-gate stage."""
    sheet = _Sheet(board)
    sheet.device(device_name, device_type, input_carries_current)
    sheet.common(common_lead_h)
    sheet.network("output", 1)
    sheet.network("input", -1)
    return sheet.drawing.get_imagedata("svg").decode()


class _Sheet:
    """The device stands at the origin. `way` is +1 on the output's side and -1 on the input's."""

    def __init__(self, board: Board) -> None:
        self.board = board
        self.drawing = schemdraw.Drawing(canvas="svg", show=False, fontsize=_FONT, lw=1.3, bgcolor="white")

    def _add(self, element: Any) -> Any:
        return self.drawing.add(element)

    def _wire(self, *points: Point) -> None:
        for start, end in pairwise(points):
            self._add(symbols.Line().endpoints(start, end))

    def _text(self, at: Point, text: str, align: str = "center") -> None:
        self._add(symbols.Label().at(at).theta(0).label(text, halign=align, valign="center", ofst=(0, 0)))

    def _dot(self, at: Point, hollow: bool = False) -> None:
        self._add(symbols.Dot(open=hollow, radius=0.11 if hollow else 0.06).at(at))

    def _ground(self, at: Point) -> None:
        self._add(symbols.Ground().at(at).theta(0))

    def _part(self, part: Component, start: Point, end: Point, way: int = 1) -> None:
        """Labelled above where it lies flat, and else toward `way`."""
        symbol = symbols.CapacitorVar if "trimmer" in part.role else _SYMBOLS[part.kind]
        self._add(symbol().endpoints(*sorted((start, end))))
        x, y = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
        text = f"{part.name}\n{value_text(part)}".strip()
        if start[1] == end[1]:
            self._text((x, y + 0.7), text)
        else:
            self._text(
                (x + 0.48 * way - 0.08, y), text.replace(" × ", " ×\n"), "left" if way > 0 else "right"
            )

    def device(self, name: str, kind: DeviceType | None, turned: bool) -> None:
        # Only plain characters: schemdraw reads markup in labels.
        label = "".join(c if c.isalnum() or c in " -+./" else " " for c in one_line(name))[:24]
        self._text((0, 1.35), label or "Device")
        if kind is None:
            self._wire((-0.7, -0.7), (0.7, -0.7), (0.7, 0.7), (-0.7, 0.7), (-0.7, -0.7))
            self._wire((-1.2, 0), (-0.7, 0))
            self._wire((0.7, 0), (1.2, 0))
            self._wire((0, -0.7), (0, -1.2))
            return

        # Drawn with its control pin on the left, then turned so that this pin becomes the common one.
        def at(x: float, y: float) -> Point:
            return (y, x + 0.35) if turned else (x, y)

        bipolar = kind in (DeviceType.NPN, DeviceType.PNP)
        slant = 0.6 if bipolar else 0.25
        self._add(symbols.Line(lw=2.6).endpoints(at(-0.6, -0.42), at(-0.6, 0.42)))
        for way in (1, -1):
            self._wire(at(-0.6, 0.25 * way), at(0, slant * way), at(0, 0.7 * way))
        arrows = {DeviceType.NPN: ((-0.6, -0.25), (0, -0.6)), DeviceType.PNP: ((0, -0.6), (-0.6, -0.25))}
        tail, head = arrows.get(kind, ((-1.2, 0), (-0.6, 0)))
        self._add(symbols.Arrow(headwidth=0.17, headlength=0.25).endpoints(at(*tail), at(*head)))
        self._wire(at(-0.6, 0), (0, -1.2) if turned else (-1.2, 0))
        if turned:
            for way in (1, -1):
                self._wire((0.7 * way, 0.35), (0.9 * way, 0.35), (0.9 * way, 0), (1.2 * way, 0))
        else:
            self._wire((0, 0.7), (0.75, 0.7), (0.75, 0), (1.2, 0))
            self._wire((0, -0.7), (0, -1.2))

    def common(self, lead_h: float) -> None:
        y, parts = -1.2, self.board.common
        if lead_h:
            self._part(Component("inductor", lead_h, name="Lead"), (0, y), (0, y - _TALL))
            y -= _TALL
        if not parts:
            self._ground((0, y))
            return
        rail = min(y, -3 * _TALL - 1.0 if self._deepest() > 2 else -self._deepest() * _TALL - 1.2)
        xs = [(place - (len(parts) - 1) / 2) * _BESIDE for place in range(len(parts))]
        self._wire((0, y), (0, rail))
        self._wire((xs[0], rail), (xs[-1], rail))
        self._dot((0, rail))
        for place, (x, part) in enumerate(zip(xs, parts, strict=True)):
            self._part(part, (x, rail), (x, rail - _TALL))
            if place == 0 and self.board.scheme is Scheme.LIFTED:
                self._dot((x, rail - _TALL), hollow=True)
                self._text((x, rail - _TALL - 0.45), self._supply_text(SUPPLY))
            else:
                self._ground((x, rail - _TALL))

    def _deepest(self) -> int:
        branches = (*self.board.input.branches, *self.board.output.branches)
        return max((len(b.parts) for b in branches if b.connection in ("shunt", "stub")), default=0)

    def network(self, side: str, way: int) -> None:
        x, taken = 1.2 * way, 0.0  # `taken` is how far outward the last hanging branch's label reaches
        for branch in reversed(self.board.networks[side].branches):
            if branch.connection == "series":
                x = self._in_series(branch.parts, x, way)
                continue
            # A resistor across the choke stands on the device's side, with its label.
            lead = 1.4 * len(branch.ladder[0].parts) ** 1.2 if branch.ladder else 0.5
            at = way * max(abs(x) + lead, taken)
            end = at + way * (1.6 if branch.connection == "feed" else 0.5)
            self._wire((x, 0), (end, 0))
            self._dot((at, 0))
            if branch.connection == "feed":
                self._feed(branch.ladder, at, way)
            else:
                self._hanging(branch, at, way)
                taken = abs(at) + _BESIDE
            x = end
        self._wire((x, 0), (x + 0.6 * way, 0))
        self._dot((x + 0.6 * way, 0), hollow=True)
        self._text((x + 0.95 * way - 0.08, 0), f"{side.capitalize()}\n50 Ω", "left" if way > 0 else "right")

    def _in_series(self, parts: Sequence[Component], x: float, way: int) -> float:
        end = x + way * (_STEP + 0.8 * (parts[0].kind == "line"))
        for place, part in enumerate(parts):
            y = 1.6 * place
            self._part(part, (x, y), (end, y))
            if place:
                for edge in (x, end):
                    self._wire((edge, y - 1.6), (edge, y))
                    self._dot((edge, y - 1.6))
        return end

    def _hanging(self, branch: Branch, x: float, way: int) -> None:
        for place, part in enumerate(branch.parts):
            self._part(part, (x, -place * _TALL), (x, -(place + 1) * _TALL), way)
        if branch.connection == "stub":
            self._text((x, -_TALL - 0.25), "open")
        else:
            self._ground((x, -len(branch.parts) * _TALL))

    def _feed(self, ladder: Sequence[Branch], x: float, way: int) -> None:
        y = 0.9
        self._wire((x, 0), (x, y))
        for rung in ladder:
            if rung.connection != "series":
                y = self._sideways(rung.parts, x, y, way)
                continue
            if way > 0 and rung.parts[0].role == BIAS and self.board.scheme is Scheme.FEEDBACK:
                self._dot((x, y))
                self._wire((x, y), (x - 1, y))
                self._dot((x - 1, y), hollow=True)
                self._text((x - 1.3, y), "A", "right")
            self._part(rung.parts[0], (x, y), (x, y + _TALL), way)
            for part in rung.parts[1:]:
                beside = x - way
                self._part(part, (beside, y), (beside, y + _TALL), -way)
                for level in (y, y + _TALL):
                    self._wire((x, level), (beside, level))
                    self._dot((x, level))
            y += _TALL
        self._terminal(x, y, way)

    def _sideways(self, parts: Sequence[Component], x: float, y: float, way: int) -> float:
        """A chain to ground off a feed. Gives the height at which the feed goes on."""
        level = y + 0.5
        self._wire((x, y), (x, y + 1.6))
        self._dot((x, level))
        for place, part in enumerate(parts):
            self._part(part, (x + way * place * _STEP, level), (x + way * (place + 1) * _STEP, level))
        self._ground((x + way * len(parts) * _STEP, level))
        return y + 1.6

    def _terminal(self, x: float, y: float, way: int) -> None:
        scheme, node = self.board.scheme, SUPPLY if way > 0 else INPUT_SUPPLY
        if node in self.board.reservoirs:
            y = self._sideways([self.board.reservoirs[node]], x, y, way)
        elif scheme in (Scheme.SELF, Scheme.LIFTED):
            self._wire((x, y), (x, y + 0.5), (x - 1, y + 0.5))
            self._ground((x - 1, y + 0.5))
            return
        self._dot((x, y), hollow=True)
        self._text((x, y + 0.45), "A" if way < 0 and scheme is Scheme.FEEDBACK else self._supply_text(node))

    def _supply_text(self, node: str) -> str:
        biasing = self.board.biasing
        if biasing is None:
            return "Output bias" if node == SUPPLY else "Input bias"
        own = node == INPUT_SUPPLY and node in self.board.reservoirs
        return format_quantity(biasing.input_v if own else biasing.output_v, "V")
