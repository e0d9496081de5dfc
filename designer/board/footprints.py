"""Land patterns, in millimetres. Points are x + jy, seen from above with y upward."""

from dataclasses import dataclass, replace
from functools import cached_property

Box = tuple[float, float, float, float]  # left, bottom, right, top
_COURTYARD = 0.12  # beyond pads and body; two parts so stay at least twice this apart


def box_at(centre: complex, size: complex, margin: float = 0.0) -> Box:
    x, y = abs(size.real) / 2 + margin, abs(size.imag) / 2 + margin
    return centre.real - x, centre.imag - y, centre.real + x, centre.imag + y


def around(boxes: list[Box], margin: float = 0.0) -> Box:
    left, bottom, right, top = zip(*boxes, strict=True)
    return min(left) - margin, min(bottom) - margin, max(right) + margin, max(top) + margin


def meet(a: Box, b: Box) -> bool:
    return a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]


def centre_and_size(box: Box) -> tuple[complex, complex]:
    return complex(box[0] + box[2], box[1] + box[3]) / 2, complex(box[2] - box[0], box[3] - box[1])


@dataclass(frozen=True)
class Pad:
    number: str  # empty for a bare hole
    at: complex
    size: complex
    drill: float = 0.0
    back: bool = False
    soldered: bool = True  # a line's pads stay under the solder mask


@dataclass(frozen=True)
class Footprint:
    name: str
    pads: tuple[Pad, ...]
    body: Box | None = None  # None for a line, which is only copper
    source: str = ""  # a user's own file, which goes into the board as it is

    @property
    def numbers(self) -> list[str]:
        """Of its pads, in order."""
        return sorted({pad.number for pad in self.pads} - {""}, key=lambda each: (len(each), each))

    @property
    def extent(self) -> Box:
        return around([box_at(pad.at, pad.size) for pad in self.pads] + ([self.body] if self.body else []))

    @cached_property
    def courtyard(self) -> Box:
        return around([self.extent], 0.0 if self.source else _COURTYARD)

    @property
    def first_pad_mark(self) -> complex:
        """Where a dot shows which pad is the first."""
        pad = self.pads[0]
        return pad.at + (-1j if pad.at.imag < 0 else 1j) * (pad.size.imag / 2 + 0.3)


def _two_pads(name: str, offset: float, pad: complex, body: complex) -> Footprint:
    return Footprint(name, (Pad("1", -offset, pad), Pad("2", offset, pad)), box_at(0, body))


def _numbered(name: str, body: Box, *pads: tuple[complex, complex], drill: float = 0.0) -> Footprint:
    return Footprint(name, tuple(Pad(str(n), *pad, drill) for n, pad in enumerate(pads, 1)), body)


def _three_leads(name: str, row: float, pitch: float, pad: complex, body: complex) -> Footprint:
    places = complex(-row, pitch / 2), complex(-row, -pitch / 2), row
    return _numbered(name, box_at(0, body), *((at, pad) for at in places))


def _four_leads(name: str, corner: complex, pad: complex, body: complex) -> Footprint:
    """Makers differ in which lead is the wide one, so every pad takes either."""
    places = -corner.conjugate(), -corner, corner.conjugate(), corner
    return _numbered(name, box_at(0, body), *((at, pad) for at in places))


def _reversed(footprint: Footprint) -> Footprint:
    pads = tuple(replace(pad, at=pad.at.conjugate()) for pad in footprint.pads)
    return replace(footprint, name=f"{footprint.name}R", pads=pads)


def _in_line(name: str, body: Box, pad: complex, drill: float) -> Footprint:
    return _numbered(name, body, *((2.54 * n, pad) for n in (-1, 0, 1)), drill=drill)


CHIPS = {
    each.name: each
    for each in (
        _two_pads("0201", 0.32, 0.4 + 0.4j, 0.6 + 0.3j),
        _two_pads("0402", 0.48, 0.55 + 0.6j, 1 + 0.5j),
        _two_pads("0603", 0.75, 0.8 + 0.95j, 1.6 + 1j),
        _two_pads("0805", 0.95, 1 + 1.4j, 2 + 1.5j),
        _two_pads("1206", 1.5, 1.15 + 1.8j, 3.2 + 1.6j),
        _two_pads("1210", 1.5, 1.15 + 2.7j, 3.2 + 2.5j),
        _two_pads("2512", 2.95, 1.25 + 3.35j, 6.3 + 3.2j),
        _two_pads("wound", 6.0, 3 + 3j, 12 + 12j),  # pads for a coil's wire ends, with room for the coil
    )
}
TRIMMER = _two_pads("Trimmer", 1.9, 1.5 + 1.5j, 4.5 + 3.2j)
# Pad 1 is the cathode, under the band.
DIODES = {
    each.name: each
    for each in (
        _two_pads("SOD-323", 1.1, 0.8 + 0.55j, 1.7 + 1.3j),
        _two_pads("SOD-523", 0.7, 0.6 + 0.6j, 1.2 + 0.8j),
    )
}
_SOT_143 = _four_leads("SOT-143", 1.05 + 0.75j, 0.9 + 1j, 1.3 + 2.9j)
_SOT_343 = _four_leads("SOT-343", 0.9 + 0.55j, 0.8 + 0.7j, 1.25 + 2j)
_SOT_89 = _numbered("SOT-89", box_at(0, 2.5 + 4.5j), *((-1.95 + 1.5j * n, 1.3 + 0.9j) for n in (1, 0, -1)))
# Numbered against the clock, as seen from above; a name that ends in R, with it.
TRANSISTORS = {
    each.name: each
    for each in (
        _three_leads("SOT-23", 1.05, 1.9, 1 + 0.65j, 1.3 + 2.9j),
        _three_leads("SOT-323", 0.92, 1.3, 0.85 + 0.55j, 1.25 + 2j),
        _SOT_143,
        _reversed(_SOT_143),
        _SOT_343,
        _reversed(_SOT_343),
        replace(_SOT_89, pads=(*_SOT_89.pads, Pad("2", -1.2, 0.4 + 0.9j), Pad("2", 0.45, 3.1 + 1.75j))),
        _numbered(
            "SOT-223",
            box_at(0, 3.5 + 6.5j),
            *((-3.15 + 2.3j * n, 2 + 1.4j) for n in (1, 0, -1)),
            (3.15, 2 + 3.7j),
        ),
        _in_line("TO-92", (-2.6, -1.7, 2.6, 2.6), 1.5 + 1.5j, 0.8),
        _in_line("TO-220", (-5.1, -1.4, 5.1, 3.3), 1.9 + 2j, 1.1),
    )
}
HEADER = _numbered(
    "Header_2.54mm", box_at(1.27, 5.08 + 2.54j), (0, 1.7 + 1.7j), (2.54, 1.7 + 1.7j), drill=1.0
)
HOLE = Footprint("Hole_M2.5", (Pad("", 0, 2.7 + 2.7j, 2.7),), box_at(0, 5 + 5j))
EDGE_GAP, CONNECTOR_LENGTH = 0.3, 4.0


def connector(line_width: float) -> Footprint:
    """An end-launch SMA on the board's edge, at the origin. Its ground pads take the usual leg spacings."""
    width = min(max(line_width, 0.9), 3.0)
    inner, outer, length = max(2.1, width / 2 + 0.9), 5.0, CONNECTOR_LENGTH - EDGE_GAP
    middle = EDGE_GAP + length / 2
    grounds = (
        Pad("2", complex(middle, side * (inner + outer) / 2), complex(length, outer - inner), back=back)
        for side in (1, -1)
        for back in (False, True)
    )
    pads = Pad("1", middle, complex(length, width)), *grounds
    return Footprint("SMA_edge", pads, (0.0, -outer, CONNECTOR_LENGTH, outer))


def line(length: float, width: float, is_stub: bool) -> Footprint:
    """Between two nets it is two halves that meet, which KiCad knows as a net tie."""
    name = f"{'Stub' if is_stub else 'Line'}_{length:.2f}x{width:.2f}mm"
    if is_stub:
        return Footprint(name, (Pad("1", 0, complex(length, width), soldered=False),))
    half = complex(length / 2, width)
    return Footprint(
        name, tuple(Pad(n, x * length / 4, half, soldered=False) for n, x in (("1", -1), ("2", 1)))
    )
