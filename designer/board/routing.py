"""Routes the bias links and the supplies on a grid. The back is the ground plane, and a last resort."""

import heapq
from itertools import count, groupby, pairwise, product

import numpy as np

from designer.board.artwork import CLEARANCE, Artwork, LooseEnd, Mounted, Pin, Strip, Track, Via
from designer.board.copper import VIA_PAD
from designer.board.footprints import Box, around, centre_and_size
from instrument.errors import SolveError

# Costs, in steps (heuristic).
_BEND, _VIA, _ON_THE_BACK, _NEAR_RF, _UNDER_A_PART = 3.0, 40.0, 6.0, 2.0, 2.0
_SLANTING = 1.2  # more than the longer step alone, so that slants are kept for corners
_WAYS = ((1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1))
_GREED = 1.6  # above 1, the search is quicker and its ways a little less than the best
_MOST_CELLS = 60_000
_LEAD_OUT = 2.0  # a track leaves its pad straight ahead, for this many times the room that was kept there


class Router:
    def __init__(self, art: Artwork, outline: Box, rf_gap: float) -> None:
        self.art, self.rf_gap = art, rf_gap
        left, bottom, right, top = around([outline], -1.0)
        self.pitch = 0.25 if (right - left) * (top - bottom) < _MOST_CELLS / 16 else 0.4
        self.x, self.y = np.arange(left, right, self.pitch), np.arange(bottom, top, self.pitch)

    def _cells(self, box: Box, margin: float = 0.0) -> tuple[slice, slice]:
        left, bottom, right, top = around([box], margin)
        return slice(*np.searchsorted(self.x, (left, right))), slice(*np.searchsorted(self.y, (bottom, top)))

    def _point(self, i: int, j: int) -> complex:
        return complex(round(self.x[i], 4), round(self.y[j], 4))

    def route(self, end: LooseEnd, width: float) -> None:
        art, shape = self.art, (2, len(self.x), len(self.y))
        cost, no_via = np.ones(shape), np.zeros(shape[1:], dtype=bool)
        cost[1] = _ON_THE_BACK
        for strip in art.of(Strip):
            cost[:, *self._cells(strip.box, self.rf_gap)] += _NEAR_RF * (strip.net != end.net) / 2
        for each in art.of(Mounted):
            is_line = each.footprint.body is None
            cells = self._cells(each.turned(each.footprint.courtyard), self.rf_gap * is_line)
            cost[:, *cells] += _NEAR_RF if is_line else _UNDER_A_PART
            cost[1, *cells] += _VIA * (each.part is not None)
            if each.part is None and end.net not in each.nets.values():
                cost[:, *cells] = np.inf
        for other in art.of(LooseEnd):
            cost[0, *self._cells(_spot(other.at + other.ahead), 0.7)] += 20 * (other.net != end.net)
        for back in (0, 1):
            for box, net in art.copper(bool(back)):
                no_via[self._cells(box, VIA_PAD / 2 + CLEARANCE + 0.05)] = True
                if net != end.net:
                    cost[back, *self._cells(box, width / 2 + CLEARANCE + self.pitch / 4)] = np.inf
        boxes, tracks = _copper_of(art, end.net)
        own, own_tracks = _piece(end.at, boxes, tracks)
        if not (others := [box for box in boxes if box not in own]):
            return
        goals: dict[tuple[int, int], complex] = {}  # each with a point of the copper that it belongs to
        for track in (each for each in tracks if each.joins and each not in own_tracks):
            for start, stop, back in track.runs[1:]:
                steps = round(max(abs((stop - start).real), abs((stop - start).imag)) / self.pitch)
                for point in np.linspace(start, stop, steps + 1)[: 0 if back else None]:
                    goals |= dict.fromkeys(self._within(_spot(point), 1e-3), track.at)
        for box in others:
            centre, size = centre_and_size(box)
            goals |= dict.fromkeys(
                self._within(box, -min(0.15, max(min(size.real, size.imag) - self.pitch, 0) / 2)), centre
            )
        wanted = np.zeros(shape[1:], dtype=bool)
        for cell in goals:
            wanted[cell] = np.isfinite(cost[0][cell])
        way = self._search(end, cost, no_via, wanted)
        self._lay(end, way, width, _piece(goals[way[-1][1:]], boxes, tracks)[0])

    def _within(self, box: Box, margin: float) -> list[tuple[int, int]]:
        xs, ys = self._cells(box, margin)
        return list(product(range(xs.start, xs.stop), range(ys.start, ys.stop)))

    def _search(
        self, end: LooseEnd, cost: np.ndarray, no_via: np.ndarray, goals: np.ndarray
    ) -> list[tuple[int, int, int]]:
        from scipy.ndimage import distance_transform_edt

        left = (_GREED * distance_transform_edt(~goals)).tolist()
        costs, (_, columns, rows), order = cost.tolist(), cost.shape, count()
        starts = [(0, i, j) for i, j in self._within(_spot(end.at), 0.75 * self.pitch)]
        waiting: list[tuple[float, int, float, tuple[int, int, int], int, tuple | None]] = [
            (0.0, next(order), 4 * abs(self._point(*cell[1:]) - end.at), cell, -1, None)
            for cell in starts
            if cost[cell] < np.inf and goals.any()
        ]
        seen = set()
        while waiting:
            _, _, spent, cell, way, before = heapq.heappop(waiting)
            if (cell, way) in seen:
                continue
            seen.add((cell, way))
            (back, i, j), trail = cell, (cell, before)
            if not back and goals[i, j]:
                found = []
                while trail is not None:
                    found.append(trail[0])
                    trail = trail[1]  # type: ignore[assignment]
                return found[::-1]
            steps = [((1 - back, i, j), -1, _VIA)] * (not no_via[i, j])
            for new in range(8) if way < 0 else ((way - 1) % 8, way, (way + 1) % 8):
                x, y = i + _WAYS[new][0], j + _WAYS[new][1]
                if 0 <= x < columns and 0 <= y < rows:
                    steps.append(
                        (
                            (back, x, y),
                            new,
                            costs[back][x][y] * (1 + _SLANTING * (new % 2)) + _BEND * (new != way),
                        )
                    )
            for after, new, price in steps:
                if (
                    price < np.inf
                    and costs[after[0]][after[1]][after[2]] < np.inf
                    and (after, new) not in seen
                ):
                    total = spent + price
                    heapq.heappush(
                        waiting, (total + left[after[1]][after[2]], next(order), total, after, new, trail)
                    )
        raise SolveError(f"no track could be routed to the net {end.net}")

    def _lay(
        self, end: LooseEnd, cells: list[tuple[int, int, int]], width: float, reached: list[Box]
    ) -> None:
        points, backs = [end.at, self._point(*cells[0][1:])], [False]
        moves = [(tuple(np.subtract(b, a)), b) for a, b in pairwise(cells)]
        for move, run in groupby(moves, lambda each: each[0]):
            back, i, j = list(run)[-1][1]
            if move[0]:
                self.art.items.append(Via(self._point(i, j), end.net))
            else:
                points.append(self._point(i, j))
                backs.append(bool(back))
        joins = _nearest_anchor(self.art, end.net, reached, points[-1])
        relative = tuple(point - end.at for point in points)
        self.art.items.append(Track(end.at, relative, tuple(backs), width, end.net, joins - end.at))


def sketch(art: Artwork, end: LooseEnd, width: float) -> None:
    """A track about as long as the routed one will be, with no regard for what is in its way."""
    boxes, tracks = _copper_of(art, end.net)
    own = _piece(end.at, boxes, tracks)[0]
    if others := [box for box in boxes if box not in own]:
        run = _nearest_anchor(art, end.net, others, end.at + _LEAD_OUT * end.ahead) - end.at
        points = 0j, end.ahead, complex(end.ahead.real, run.imag), run
        art.items.append(Track(end.at, points, (False,) * 3, width, end.net, run))


def _copper_of(art: Artwork, net: str) -> tuple[list[Box], list[Track]]:
    """What was placed, and what was routed."""
    placed = Artwork([item for item in art.items if isinstance(item, Mounted | Strip)])
    return [box for box, own in placed.copper() if own == net], [t for t in art.of(Track) if t.net == net]


def _piece(start: complex, boxes: list[Box], tracks: list[Track]) -> tuple[list[Box], list[Track]]:
    """Of one net's copper, all that is joined to a point."""
    found: list[Box] = []
    waiting = [_spot(start)]
    while waiting:
        box = waiting.pop()
        fresh = [each for each in boxes if each not in found and _touch(box, each)]
        for ends in ([_spot(end) for end in track.ends] for track in tracks):
            fresh += [end for end in ends if end not in found] * any(_touch(box, end) for end in ends)
        found += fresh
        waiting += fresh
    return found, [track for track in tracks if _spot(track.ends[0]) in found]


def _nearest_anchor(art: Artwork, net: str, boxes: list[Box], point: complex) -> complex:
    """A pin or a strip's end within the boxes: the points that the circuit is extracted between."""
    anchors = [pin.at for pin in art.of(Pin) if pin.net == net]
    anchors += [at for s in art.of(Strip) if s.net == net for at in (s.at, s.at + s.run)]
    within = [at for at in anchors if any(_touch(box, _spot(at)) for box in boxes)]
    if not within:
        raise SolveError(f"no track could be routed to the net {net}")
    return min(within, key=lambda at: abs(at - point))


def _spot(at: complex) -> Box:
    return at.real, at.imag, at.real, at.imag


def _touch(a: Box, b: Box) -> bool:
    return a[0] <= b[2] + 1e-6 and b[0] <= a[2] + 1e-6 and a[1] <= b[3] + 1e-6 and b[1] <= a[3] + 1e-6
