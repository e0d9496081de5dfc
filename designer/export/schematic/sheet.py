"""A drawing on a grid: symbols, wires and texts, with the room that each takes."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, pairwise
from math import ceil, floor
from typing import TypeVar

from designer.circuit.graph import Component
from designer.export.schematic.symbols import Symbol

Box = tuple[float, float, float, float]  # left, bottom, right, top
LETTER, LINE = 0.48, 0.95  # the room for a letter, in grid steps
_BEND, _LONGEST_WIRE = 3, 70


def box_of(points: Iterable[complex], margin: float = 0.0) -> Box:
    xs, ys = zip(*((point.real, point.imag) for point in points), strict=True)
    return min(xs) - margin, min(ys) - margin, max(xs) + margin, max(ys) + margin


def overlap(a: Box, b: Box, gap: float = 0.0) -> bool:
    return a[0] < b[2] + gap and b[0] < a[2] + gap and a[1] < b[3] + gap and b[1] < a[3] + gap


@dataclass(frozen=True)
class Placed:
    """A symbol, first flipped about its x axis and then turned."""

    symbol: Symbol
    at: complex
    turn: complex = 1
    flipped: bool = False
    part: Component | None = None
    net: str = ""  # that a ground, a supply or a connector stands for

    def point(self, own: complex) -> complex:
        return self.at + self.turn * (own.conjugate() if self.flipped else own)

    @cached_property
    def box(self) -> Box:
        return box_of(self.point(p) for stroke in (*self.symbol.strokes, *self.symbol.solids) for p in stroke)


@dataclass(frozen=True)
class Wire:
    at: complex
    run: complex
    net: str

    @cached_property
    def box(self) -> Box:
        return box_of((self.at, self.at + self.run), 0.05)

    @property
    def points(self) -> list[complex]:
        steps = round(abs(self.run))
        return [self.at + self.run / steps * n for n in range(steps + 1)]


@dataclass(frozen=True)
class Text:
    """`at` is halfway up its letters; `align` is -1 where they end there, and 1 where they begin there."""

    at: complex
    text: str
    style: str  # name, value, rail, label, pin, dc, title or note
    align: int = 0
    owner: str = ""  # the part or the net that it speaks of
    anchor: complex = 0  # from `at` to the point of the wire that a label names

    @property
    def point(self) -> complex:
        point = self.at + self.anchor
        return complex(round(point.real), round(point.imag))

    @property
    def scale(self) -> float:
        return {"title": 1.4, "pin": 0.75}.get(self.style, 1.0)

    @cached_property
    def box(self) -> Box:
        half = complex(LETTER * len(self.text), 0.8) * self.scale / 2
        middle = self.at + self.align * half.real
        return box_of((middle - half, middle + half))


@dataclass(frozen=True)
class LooseEnd:
    """A pin that must still be joined to its net. It keeps room ahead for a wire or a label."""

    at: complex
    way: complex
    net: str

    @cached_property
    def box(self) -> Box:
        return box_of((self.at, self.at + self.way), 0.4)


Item = Placed | Wire | Text | LooseEnd
_Kind = TypeVar("_Kind", bound=Item)


@dataclass
class Sheet:
    items: list[Item] = field(default_factory=list)

    def of(self, kind: type[_Kind]) -> list[_Kind]:
        return [item for item in self.items if isinstance(item, kind)]

    @property
    def box(self) -> Box:
        corners = (complex(*item.box[n : n + 2]) for item in self.items for n in (0, 2))
        return box_of([*corners] or [0])

    def add(self, other: "Sheet", at: complex = 0) -> None:
        self.items += [replace(item, at=item.at + at) for item in other.items]

    def wire(self, net: str, *points: complex) -> None:
        self.items += [Wire(start, end - start, net) for start, end in pairwise(points) if start != end]

    def is_free(self, box: Box, gap: float = 0.0) -> bool:
        return not any(overlap(box, item.box, gap) for item in self.items)

    def has_room(self, other: "Sheet", at: complex, gap: float = 0.45) -> bool:
        """Wires and pins may meet at `at` itself."""
        x, y = at.real, at.imag
        for item in other.items:
            left, bottom, right, top = item.box
            box, at_joint = (left + x, bottom + y, right + x, top + y), _touches(item, 0)
            for own in self.items:
                if overlap(box, own.box, gap) and not (at_joint and _meet_only(own, item, at)):
                    return False
        return True

    def write_near(self, places: Iterable[Text]) -> bool:
        """At the first of these places that is free."""
        text = next((each for each in places if self.is_free(each.box, 0.08)), None)
        self.items += [text] if text else []
        return text is not None

    def junctions(self) -> list[complex]:
        """Where three or more ways meet."""
        ways = Counter(placed.point(pin) for placed in self.of(Placed) for pin in placed.symbol.pins)
        for wire in self.of(Wire):
            ways.update(wire.points + wire.points[1:-1])
        return [point for point, number in ways.items() if number > 2]

    def reached(self, start: complex) -> set[complex]:
        """The points that wires and labels join to this one."""
        found, runs = {start}, [set(wire.points) for wire in self.of(Wire)]
        labels = [text for text in self.of(Text) if text.style == "label"]
        runs += [{each.point for each in labels if each.text == label.text} for label in labels]
        while more := {point for run in runs if run & found for point in run} - found:
            found |= more
        return found

    def route(self, end: LooseEnd) -> bool:
        """Joins it to a wire of its net by the plainest way that crosses nothing, if there is one."""
        goals = {point for wire in self.of(Wire) if wire.net == end.net for point in wire.points}
        own = self.reached(end.at)
        goals -= own
        blocked = own | {point for item in self.items for point in _covered(item, end.net)} - goals
        left, bottom, right, top = self.box
        order = count()
        waiting: list[tuple[int, int, complex, tuple[complex, ...]]] = [
            (_BEND * (turn != 1), next(order), end.way * turn, (end.at,)) for turn in (1, 1j, -1j)
        ]
        seen = set()
        while waiting:
            cost, _, way, corners = heapq.heappop(waiting)
            point = corners[-1] + way
            inside = left - 2 <= point.real <= right + 2 and bottom - 2 <= point.imag <= top + 2
            if point in blocked or (point, way) in seen or not inside or cost > _LONGEST_WIRE:
                continue
            seen.add((point, way))
            straight = len(corners) > 1 and ((corners[-1] - corners[-2]) / way).real > 0
            corners = (*corners[: -1 if straight else None], point)
            if point in goals:
                self.wire(end.net, *corners)
                return True
            for turn in (1, 1j, -1j):
                heapq.heappush(waiting, (cost + 1 + _BEND * (turn != 1), next(order), way * turn, corners))
        return False


def _touches(item: Item, point: complex) -> bool:
    if isinstance(item, Placed):
        return any(item.point(pin) == point for pin in item.symbol.pins)
    return not isinstance(item, Text) and point in (
        item.at,
        item.at + (item.run if isinstance(item, Wire) else 0),
    )


def _meet_only(own: Item, new: Item, at: complex) -> bool:
    """Whether two things that both end at `at` leave it different ways."""
    if not _touches(own, at):
        return False
    ways = [complex(item.box[0] + item.box[2], item.box[1] + item.box[3]) / 2 for item in (own, new)]
    ways = [item.at if isinstance(item, Placed) else way for item, way in zip((own, new), ways, strict=True)]
    return ((ways[0] - at) * ways[1].conjugate()).real <= 0


def _covered(item: Item, net: str) -> Iterator[complex]:
    if isinstance(item, Wire | LooseEnd) and item.net == net:
        return
    left, bottom, right, top = item.box
    for x in range(ceil(left - 0.5), floor(right + 0.5) + 1):
        yield from (complex(x, y) for y in range(ceil(bottom - 0.5), floor(top + 0.5) + 1))
