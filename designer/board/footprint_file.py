"""Reads a user's own footprint, from a .kicad_mod file of KiCad 5 or later."""

from cmath import isfinite, rect
from collections.abc import Iterator
from math import radians
from pathlib import Path
from typing import Any

from designer.board.footprints import Footprint, Pad, around, box_at, centre_and_size
from designer.board.sexpr import children, parse
from instrument.common.files import read_text
from instrument.common.safe import one_line
from instrument.errors import InputError

_MOST_BYTES, _LARGEST_MM = 2_000_000, 100.0
_SHAPES = ("fp_line", "fp_rect", "fp_circle", "fp_arc", "fp_poly")


def read_footprint(path: Path) -> Footprint:
    text = read_text(path, _MOST_BYTES)
    try:
        tree = parse(text)
        if tree[:1] not in (["footprint"], ["module"]):
            raise ValueError('it does not begin with "footprint"')
        pads = tuple(pad for each in children(tree, "pad") for pad in _pads(each))
        shapes = [(_layer(shape), shape) for shape in children(tree, *_SHAPES)]
        if any(layer.endswith(".Cu") for layer, _ in shapes) or children(tree, "zone"):
            raise ValueError("it has copper or zones besides its pads, which cannot be simulated")
        outline = [point for layer, shape in shapes if layer == "F.CrtYd" for point in _points(shape)]
        footprint = Footprint(one_line(path.stem), pads)
        if len(footprint.numbers) < 3:
            raise ValueError(
                f"it has {len(footprint.numbers)} numbered pads on top, and a transistor needs 3"
            )
    except (ValueError, IndexError, TypeError, AttributeError) as error:
        cause = error if isinstance(error, ValueError) else "an entry is incomplete"
        raise InputError(f"it cannot serve as a KiCad footprint: {cause}.", path) from None
    body = around([box_at(point, 0) for point in outline], 0.03) if outline else footprint.courtyard
    return Footprint(footprint.name, pads, body, text)


def _layer(item: list[Any]) -> str:
    return str(children(item, "layer")[0][1].strip('"'))


def _point(item: list[Any]) -> complex:
    point = complex(float(item[1]), -float(item[2]))
    if not isfinite(point) or abs(point) > _LARGEST_MM:
        raise ValueError(f"({' '.join(item[:3])}) is out of range")
    return point


def _points(shape: list[Any]) -> list[complex]:
    points = [_point(each) for each in children(shape, "center", "start", "mid", "end")]
    if shape[0].endswith("circle"):
        return [points[0] + abs(points[1] - points[0]) * corner for corner in (1 + 1j, -1 - 1j)]
    return points + [_point(each) for listed in children(shape, "pts") for each in children(listed, "xy")]


def _pads(item: list[Any]) -> Iterator[Pad]:
    """Any shape is taken as the box around it. A custom pad gives one more for each of its shapes."""
    layers = [each.strip('"') for each in children(item, "layers")[0][1:]]
    if not any(layer.endswith(".Cu") for layer in layers):
        return
    place, half = children(item, "at")[0], _point(children(item, "size")[0]) / 2
    turn = rect(1, radians(float(place[3]))) if len(place) > 3 else 1
    drills = [
        float(x) for each in children(item, "drill") for x in each[1:] if isinstance(x, str) and x != "oval"
    ]
    outlines = [[half, -half, half.conjugate(), -half.conjugate()]]
    outlines += [_points(shape) for each in children(item, "primitives") for shape in each[1:]]
    for outline in outlines:
        at, size = centre_and_size(around([box_at(_point(place) + turn * point, 0) for point in outline]))
        at, size = (complex(round(z.real, 5), round(z.imag, 5)) for z in (at, size))
        if not size.real * size.imag > 0:
            raise ValueError(f"pad {item[1]} has no size")
        yield Pad(item[1].strip('"'), at, size, max(drills, default=0.0), "B.Cu" in layers and not drills)
