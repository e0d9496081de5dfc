"""What a board gets once it is routed: labels, ground pours, and the vias that stitch them together."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from shapely import LineString, Point, Polygon

from designer.board.artwork import CLEARANCE, Mounted, Strip, Track, Via
from designer.board.copper import VIA_PAD
from designer.board.footprints import EDGE_GAP, Box, around, box_at, centre_and_size
from designer.board.layout import Board

TEXT_HEIGHT, BACK_GAP, NARROWEST_POUR, SPOKE = 0.8, 0.3, 0.25, 0.5
_LETTER = 0.95  # of a text's height
_STITCH_DEG, _STITCH_RANGE = 8.0, (1.6, 3.0)  # between vias: in degrees at the design frequency, and in mm
_FURTHEST_LABEL, _MISREADING = 12.0, 3.0


@dataclass(frozen=True)
class Label:
    text: str
    at: complex
    upright: bool = False
    height: float = TEXT_HEIGHT

    @property
    def box(self) -> Box:
        size = self.height * complex(_LETTER * len(self.text) + 0.15, 1.3)
        return box_at(self.at, size * (1j if self.upright else 1))


@dataclass(frozen=True)
class Shape:
    outline: Polygon
    net: str
    back: bool
    owner: Mounted | None = None
    is_line: bool = False
    drilled: bool = False


class Finish:
    def __init__(self, board: Board, title: str, captions: Mapping[str, str]) -> None:
        """`captions` stand by the connectors and headers of those names."""
        self.board, self._title, self._captions = board, title, captions

    @cached_property
    def shapes(self) -> list[Shape]:
        """All copper but the pours and their stitching."""
        found = []
        for item in self.board.art.items:
            if isinstance(item, Mounted):
                for pad in item.footprint.pads:
                    outline, net = shapely.box(*item.pad_box(pad)), item.nets.get(pad.number, "")
                    if pad.drill and pad.number != "1" and not item.footprint.source:
                        outline = outline.centroid.buffer(max(pad.size.real, pad.size.imag) / 2, 8)
                    sides = (False, True) if pad.drill else (pad.back,)
                    found += [
                        Shape(outline, net, back, item, not pad.soldered, pad.drill > 0) for back in sides
                    ]
            elif isinstance(item, Strip) and item.drawn:
                found.append(Shape(shapely.box(*item.box), item.net, False))
            elif isinstance(item, Via):
                found += [
                    Shape(_point(item.at).buffer(VIA_PAD / 2, 4), item.net, back) for back in (False, True)
                ]
            elif isinstance(item, Track):
                for start, end, back in item.runs:
                    run = LineString([_point(start), _point(end)]).buffer(item.width / 2, 4)
                    found.append(Shape(run, item.net, back))
        return found

    def faults(self) -> list[str]:
        """Where copper of two nets comes closer than the design rule."""
        grounds, outlines = self.board.grounds, [shape.outline for shape in self.shapes]
        near = shapely.STRtree(outlines).query(outlines, "dwithin", CLEARANCE - 1e-3)
        return [
            f"{a.net or 'a bare pad'} and {b.net or 'a bare pad'} come within {CLEARANCE} mm of each other"
            for a, b in ((self.shapes[i], self.shapes[j]) for i, j in near.T if i < j)
            if a.back == b.back and a.net != b.net and not {a.net, b.net} <= grounds
            if a.owner is None or a.owner is not b.owner
        ]

    @cached_property
    def labels(self) -> dict[str, Label]:
        """By the part's name; a caption under its name and " caption"; and the "title"."""
        mounted, (left, _, right, top) = self.board.art.of(Mounted), self.board.outline
        bodies = [each.turned(each.footprint.courtyard) for each in mounted if each.footprint.body]
        taken = list(bodies)
        taken += [via.box for via in self.board.art.of(Via)]
        taken += [each.box for each in self.board.art.of(Strip) if each.net in self.board.circuit.ports]
        wanted = [
            (each.name, each.name, each.turned(each.footprint.courtyard), TEXT_HEIGHT)
            for each in sorted(mounted, key=_labelling_order)
            if each.nets
        ]
        wanted[:0] = [
            (f"{name} caption", self._captions[name], box, 1.0)
            for name, _, box, _ in wanted
            if name in self._captions
        ]
        letters = int((right - left - 12) / (_LETTER * TEXT_HEIGHT))
        title = self._title if len(self._title) <= letters else self._title[: max(letters - 2, 0)] + ".."
        bottom = self.board.outline[1]
        emptier = bottom + 1 if np.mean([each.at.imag for each in mounted]) > (bottom + top) / 2 else top - 1
        wanted.append(("title", title, box_at(complex((left + right) / 2, emptier), 0), TEXT_HEIGHT))
        found = {}
        for key, text, box, height in wanted:
            is_name = not key.endswith(("caption", "title"))
            rivals = np.array([each for each in bodies if each != box and is_name]).reshape(-1, 4)
            if label := self._nearest_free(text, box, height, np.array(taken), rivals, is_name):
                found[key] = label
                taken.append(label.box)
        return found

    def _nearest_free(
        self, text: str, beside: Box, height: float, taken: np.ndarray, rivals: np.ndarray, turns: bool
    ) -> Label | None:
        """It keeps away from the `rivals`, which it could be taken to name."""
        centre, size = centre_and_size(beside)
        inside, best = around([self.board.outline], -0.6), []
        for upright in (False, True)[: 1 + turns]:
            half = centre_and_size(Label(text, 0, upright, height).box)[1] / 2
            reach = np.arange(-_FURTHEST_LABEL, _FURTHEST_LABEL + 0.1, 0.2 if turns else 0.4)
            reach = reach[np.abs(reach) < (5 + half.real if turns else np.inf)]
            x, y = (each.ravel() for each in np.meshgrid(reach, reach))
            gap = np.hypot(
                np.maximum(abs(x) - half.real - size.real / 2, 0),
                np.maximum(abs(y) - half.imag - size.imag / 2, 0),
            )
            cost = gap + 0.3 * np.minimum(abs(x), abs(y)) + 0.02 * np.hypot(x, y) + 0.25 * upright
            x, y = x + centre.real, y + centre.imag
            boxes = np.stack([x - half.real, y - half.imag, x + half.real, y + half.imag], axis=1)
            free = (boxes[:, :2] > inside[:2]).all(axis=1) & (boxes[:, 2:] < inside[2:]).all(axis=1)
            for left, bottom, right, top in taken.tolist():
                free &= (
                    (boxes[:, 0] >= right)
                    | (boxes[:, 1] >= top)
                    | (boxes[:, 2] <= left)
                    | (boxes[:, 3] <= bottom)
                )
            x, y, cost = x[free], y[free], cost[free]
            own, others = (_distances(x, y, each) for each in (np.array([beside]), rivals))
            cost += _MISREADING * np.maximum(own[:, 0] + 0.2 - others.min(axis=1, initial=np.inf), 0)
            if free.any():
                n = cost.argmin()
                best.append((cost[n], Label(text, complex(round(x[n], 2), round(y[n], 2)), upright, height)))
        return min(best, key=lambda each: each[0])[1] if best else None

    @cached_property
    def _open_ground(self) -> list[Polygon]:
        """The front's and the back's, islands and all."""
        found = []
        for back, gap in ((False, self.board.plan.ground_gap), (True, BACK_GAP)):
            kept_clear = []
            for shape in (each for each in self.shapes if each.back == back):
                if shape.net not in self.board.grounds or shape.is_line:
                    kept_clear.append(shape.outline.buffer(1.03 * gap + 0.03, 4))
                elif shape.drilled:  # thermal relief, so that it can be soldered by hand
                    middle = complex(*shape.outline.centroid.coords[0])
                    spokes = [shapely.box(*box_at(middle, turn * complex(9, SPOKE))) for turn in (1, 1j)]
                    kept_clear.append(shape.outline.buffer(BACK_GAP, 4) - shapely.union_all(spokes))
            whole = shapely.box(*around([self.board.outline], -EDGE_GAP)) - shapely.union_all(kept_clear)
            found.append(whole.buffer(-NARROWEST_POUR / 2, 4).buffer(NARROWEST_POUR / 2, 4) & whole)
        return found

    @cached_property
    def stitches(self) -> list[complex]:
        """A fence along every edge of the front's pour, and a grid between."""
        board, (left, bottom, right, top) = self.board, self.board.outline
        pitch = float(np.clip(_STITCH_DEG / board.plan.copper.degrees(1.0, 1.0), *_STITCH_RANGE))
        covered = [each.turned(each.footprint.courtyard) for each in board.art.of(Mounted)]
        covered += [label.box for label in self.labels.values()]
        covered += [via.box for via in board.art.of(Via)]
        room = self._open_ground[0] & self._open_ground[1]
        fence = room.buffer(-VIA_PAD / 2 - 0.2, 2)
        free = room.buffer(-VIA_PAD / 2 - 0.1, 2) - shapely.union_all(
            [shapely.box(*around([box], 0.45)) for box in covered]
        )
        rings = [ring for each in _polygons(fence) for ring in (*each.interiors, each.exterior)]
        along = [shapely.line_interpolate_point(ring, np.arange(0, ring.length, pitch / 4)) for ring in rings]
        edge = shapely.get_coordinates(np.concatenate(along)) @ [1, 1j]
        grid = (
            np.arange(left, right, 1.25 * pitch)[:, None] + 1j * np.arange(bottom, top, 1.25 * pitch)
        ).ravel()
        found = np.zeros(0, dtype=complex)
        for points in (edge, grid):
            for point in np.round(points[shapely.contains_xy(free, points.real, points.imag)], 2):
                if np.abs(found - point).min(initial=np.inf) > 0.9 * pitch:
                    found = np.append(found, point)
        return found.tolist()

    def pour(self, back: bool) -> list[Polygon]:
        """Without the islands that no via grounds."""
        vias = [*self.stitches, *(via.at for via in self.board.art.of(Via) if via.net in self.board.grounds)]
        points = shapely.multipoints([_point(at) for at in vias])
        return [
            each.simplify(0.002) for each in _polygons(self._open_ground[back]) if each.intersects(points)
        ]


def _labelling_order(mounted: Mounted) -> tuple[bool, bool, bool]:
    """Chips first, since they look alike. A transistor is known by its shape."""
    return mounted.part is None, mounted.footprint.body is None, len(mounted.footprint.pads) > 2


def _distances(x: np.ndarray, y: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """(points, boxes)"""
    gaps = (
        np.maximum(boxes[:, n] - at[:, None], at[:, None] - boxes[:, n + 2]) for n, at in enumerate((x, y))
    )
    return np.hypot(*(np.maximum(gap, 0) for gap in gaps))


def _point(at: complex) -> Point:
    return Point(at.real, at.imag)


def _polygons(geometry: shapely.Geometry) -> Iterator[Polygon]:
    return (each for each in shapely.get_parts(geometry) if isinstance(each, Polygon) and each.area > 0)


def one_outline(polygon: Polygon) -> list[complex]:
    """Each hole is joined to the outside by a slit of no width, as KiCad and Gerber files have them."""
    polygon = shapely.geometry.polygon.orient(polygon)
    outline, *holes = (
        [complex(*xy) for xy in ring.coords[:-1]] for ring in (polygon.exterior, *polygon.interiors)
    )
    for hole in sorted(holes, key=lambda hole: min(point.real for point in hole)):
        first = min(range(len(hole)), key=lambda n: hole[n].real)
        start, crossings = hole[first], []
        for n, (a, b) in enumerate(zip(outline, outline[1:] + outline[:1], strict=True)):
            if a.imag >= start.imag > b.imag:  # the copper lies to the right of an edge that runs down
                x = a.real + (b - a).real * (start - a).imag / (b - a).imag
                crossings += [(x, n)] * (x <= start.real)
        x, n = max(crossings)
        foot = complex(x, start.imag)
        outline[n + 1 : n + 1] = [foot, *hole[first:], *hole[: first + 1], foot]
    return outline
