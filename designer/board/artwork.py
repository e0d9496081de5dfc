"""What lies on a board, or on a piece of one. Lengths are in millimetres, and points are x + jy."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from designer.board.copper import VIA_PAD
from designer.board.footprints import Box, Footprint, Pad, around, box_at, centre_and_size
from designer.circuit.graph import Component
from designer.engine.netlist import GROUND

CLEARANCE = 0.15  # the design rule
_PLACED_APART, _SLANT_STEP = 0.2, 0.2


# A box, its kind and its net. Two of a kind must not meet, unless they are of one net.
Claim = tuple[Box, str, str]


class _Placed:
    def copper(self, back: bool) -> list[tuple[Box, str]]:
        """On one side, with its nets."""
        return []

    def _room(self) -> list[Claim]:
        """What it needs besides its copper."""
        return []

    @cached_property
    def claims(self) -> list[Claim]:
        own = [(around([box], _PLACED_APART / 2), "copper", net) for box, net in self.copper(False)]
        return own + self._room()


@dataclass(frozen=True)
class Mounted(_Placed):
    at: complex
    turn: complex
    footprint: Footprint
    name: str
    nets: Mapping[str, str]  # by pad number; an open pad has none
    part: Component | None = None  # None for a connector, a header or a hole

    def turned(self, box: Box) -> Box:
        centre, size = centre_and_size(box)
        return box_at(self.at + self.turn * centre, self.turn * size)

    def pad_box(self, pad: Pad) -> Box:
        return self.turned(box_at(pad.at, pad.size))

    def copper(self, back: bool) -> list[tuple[Box, str]]:
        pads = (pad for pad in self.footprint.pads if pad.back == back or pad.drill)
        return [(self.pad_box(pad), self.nets.get(pad.number, "")) for pad in pads]

    def _room(self) -> list[Claim]:
        return [(self.turned(self.footprint.courtyard), "part", "")] if self.footprint.body else []


@dataclass(frozen=True)
class Strip(_Placed):
    """Copper along a centre line, level or upright. One within a pad is not `drawn` again."""

    at: complex
    run: complex
    width: float
    net: str
    drawn: bool = True
    corners: bool = False  # it is drawn half its width longer at both ends

    @property
    def box(self) -> Box:
        way = self.run / abs(self.run)
        size = way * complex(abs(self.run) + self.corners * self.width, self.width)
        return box_at(self.at + self.run / 2, size)

    def copper(self, back: bool) -> list[tuple[Box, str]]:
        return [(self.box, self.net)] if self.drawn and not back else []


@dataclass(frozen=True)
class Pin(_Placed):
    """Where the copper meets one of a part's nets."""

    at: complex
    net: str
    key: str  # the part's, or empty for a connector or a header
    index: int
    farads: float = 0.0  # of what is left of its pad beyond this point
    henries: float = 0.0  # from here to the ground plane, where vias follow
    width: float = 0.0  # of a line that begins here
    way: complex = 0  # in which that line runs


@dataclass(frozen=True)
class Via(_Placed):
    at: complex
    net: str = GROUND

    @property
    def box(self) -> Box:
        return box_at(self.at, VIA_PAD * (1 + 1j))

    def copper(self, back: bool) -> list[tuple[Box, str]]:
        return [(self.box, self.net)]

    def _room(self) -> list[Claim]:
        return [(self.box, "part", "")]


@dataclass(frozen=True)
class Track(_Placed):
    """A routed link. `points` count from `at`; `backs` says which of the runs between them lie underneath."""

    at: complex
    points: tuple[complex, ...]
    backs: tuple[bool, ...]
    width: float
    net: str
    joins: complex  # from `at` to the point of its net that it is taken to meet; 0 for a link between pads

    @property
    def ends(self) -> tuple[complex, complex]:
        return self.at + self.points[0], self.at + (self.joins or self.points[-1])

    @property
    def runs(self) -> list[tuple[complex, complex, bool]]:
        ends = zip(self.points, self.points[1:], self.backs, strict=False)
        return [(self.at + start, self.at + end, back) for start, end, back in ends if start != end]

    def copper(self, back: bool) -> list[tuple[Box, str]]:
        """A slanted run counts as a stair of boxes."""
        found = []
        for start, end in ((start, end) for start, end, own in self.runs if own == back):
            slanted = min(abs((end - start).real), abs((end - start).imag))
            points = np.linspace(start, end, 2 + int(slanted / _SLANT_STEP)).tolist()
            found += [(box_at((a + b) / 2, b - a, self.width / 2), self.net) for a, b in pairwise(points)]
        return found


@dataclass(frozen=True)
class LooseEnd(_Placed):
    """The middle of a pad that must still be routed to its net. It keeps room ahead for that."""

    at: complex
    ahead: complex
    net: str

    def _room(self) -> list[Claim]:
        box = box_at(self.at + self.ahead, 1 + 1j)
        return [(box, "part", ""), (box, "copper", self.net)]


@dataclass(frozen=True)
class Room(_Placed):
    """Space that no other of its kind may share."""

    at: complex
    size: complex
    kind: str

    def _room(self) -> list[Claim]:
        return [(box_at(self.at, self.size), self.kind, "")]


Item = Mounted | Strip | Pin | Via | Track | LooseEnd | Room
_Kind = TypeVar("_Kind", bound=Item)


@dataclass
class Artwork:
    items: list[Item] = field(default_factory=list)

    def of(self, kind: type[_Kind]) -> list[_Kind]:
        return [item for item in self.items if isinstance(item, kind)]

    def add(self, other: "Artwork", at: complex = 0) -> None:
        self.items += [replace(item, at=item.at + at) for item in other.items]

    def strip(self, net: str, start: complex, end: complex, width: float, **how: bool) -> None:
        if abs(end - start) > 1e-6:
            self.items.append(Strip(start, end - start, width, net, **how))

    def append(
        self, block: "Artwork", at: complex, way: complex, net: str, width: float, least: float = 0.0
    ) -> complex:
        """Leads a strip on from `at` to the first place where the block has room, and gives that place."""
        place = self.first_room(block, at + way * least, way)
        self.strip(net, at, place, width)
        self.add(block, place)
        return place

    def copper(self, back: bool = False) -> Iterator[tuple[Box, str]]:
        """One side's, with its nets."""
        return (each for item in self.items for each in item.copper(back))

    def claims(self) -> list[Claim]:
        return [each for item in self.items for each in item.claims]

    @property
    def box(self) -> Box:
        return around([box for box, _, _ in self.claims()] or [(0, 0, 0, 0)])

    def clashes(self, other: "Artwork") -> np.ndarray:
        """As rows of left, bottom, right and top: the places at which `other` would meet something here."""
        own, new = self.claims(), other.claims()
        pairs = [
            (a[0] - b[2], a[1] - b[3], a[2] - b[0], a[3] - b[1])
            for a, kind, net in own
            for b, its_kind, its_net in new
            if kind == its_kind and (net != its_net or not net)
        ]
        return np.array(pairs).reshape(-1, 4) + np.array([1, 1, -1, -1]) * 1e-6

    def first_room(self, other: "Artwork", start: complex, way: complex) -> complex:
        """The first place from `start` on, along `way`, where `other` has room."""
        boxes = self.clashes(other)
        low, high = ((boxes[:, n] + 1j * boxes[:, n + 1] - start) / way for n in (0, 2))
        crossed = low.imag * high.imag < 0
        travelled = 0.0
        for begin, end in sorted(np.sort([low.real[crossed], high.real[crossed]], axis=0).T.tolist()):
            if begin < travelled < end:
                travelled = np.ceil(end * 100) / 100
        return start + way * float(travelled)
