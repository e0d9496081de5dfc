"""The circuit that a board's copper makes of the one that was drawn.

Each net's copper is a tree of strips. Where it forks, or meets a semiconductor or a connector, the circuit
gets a net of its own. A short run out to a passive's pad becomes that part's `Approach`; a run between two
forks becomes a part with the role `COPPER`.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from itertools import combinations

from designer.board.artwork import Pin, Strip, Track
from designer.board.finish import Finish
from designer.board.layout import Board, BoardPlan, laid_out
from designer.circuit.graph import (
    SPLIT,
    STAGE_INPUT,
    STAGE_OUTPUT,
    Approach,
    Circuit,
    Component,
    Group,
    Place,
    Role,
)
from designer.engine.netlist import GROUND
from instrument.errors import SolveError

_LONGEST_LUMP_DEG, _LONGEST_BIAS_LUMP_DEG = 20.0, 45.0  # longer copper is simulated as a line
_LEAST_H, _LEAST_F = 0.01e-9, 2e-15


@dataclass
class _Edge:
    ends: tuple[complex, complex]
    width: float
    length: float
    routed: bool = False
    henries: float = 0.0  # of a step in its width

    def other(self, point: complex) -> complex:
        return self.ends[self.ends[0] == point]

    def way(self, point: complex) -> complex:
        run = self.other(point) - point
        return _rounded(run / abs(run))


def _rounded(point: complex) -> complex:
    return complex(round(point.real, 3) + 0, round(point.imag, 3) + 0)


def on_board(circuit: Circuit, plan: BoardPlan, routed: bool = True) -> Circuit:
    """Raises `SolveError` where the board cannot be laid out, and the plan keeps the reason."""
    try:
        board = laid_out(circuit, plan, routed)
        if routed and (faults := Finish(board, "", {}).faults()):
            raise SolveError(faults[0])
        return extracted(board)
    except SolveError as error:
        plan.failures.append(str(error))
        raise


def with_less_copper(circuit: Circuit, share: float) -> Circuit:
    """Partway from the drawn circuit to the board's."""
    parts = (
        replace(
            part,
            value=part.value * (share if part.role is Role.COPPER else 1),
            approaches=tuple(Approach(*(share * value for value in each)) for each in part.approaches),
        )
        for part in circuit.parts
    )
    return replace(circuit, parts=tuple(parts))


def extracted(board: Board) -> Circuit:
    circuit, art = board.circuit, board.art
    parts = {part.key: part for part in circuit.parts}
    nets = {part.key: list(part.nets) for part in circuit.parts}
    approaches = {part.key: [Approach()] * len(part.nets) for part in circuit.passives}
    added: list[Component] = []
    for pin in art.of(Pin):
        if pin.net == GROUND and pin.key in approaches:
            approaches[pin.key][pin.index] = Approach(0.0, _kept(pin.henries, _LEAST_H), 0.0)
    for net in dict.fromkeys(pin.net for pin in art.of(Pin) if pin.net != GROUND):
        tree = _Net(board, net)
        added += tree.links
        for (key, index), (name, approach) in tree.pins.items():
            nets[key][index] = name
            if key in approaches:
                approaches[key][index] = approach
    for key, part in parts.items():
        own = tuple(approaches.get(key, ()))
        parts[key] = replace(
            part, nets=tuple(nets[key]), approaches=own if part.package or any(map(any, own)) else ()
        )
        if part.kind == "lead":
            siemens = sum(1 / pin.henries for pin in art.of(Pin) if pin.key == key)
            parts[key] = replace(parts[key], value=_kept(1 / siemens, 0.0))
    return replace(circuit, parts=(*parts.values(), *added))


def _kept(value: float, least: float) -> float:
    return float(f"{value:.3g}") if value >= least else 0.0


class _Net:
    def __init__(self, board: Board, net: str) -> None:
        self.net, self.copper = net, board.plan.copper
        self.parts = {part.key: part for part in board.circuit.parts}
        self._is_supply = any(supply.net == net for supply in board.circuit.supplies)
        own = [pin for pin in board.art.of(Pin) if pin.net == net]
        # The pads of one electrode are one point, and so are the tops of all its vias.
        self._same: dict[complex, complex] = {}
        for a, b in combinations(own, 2):
            if (a.key, a.index) == (b.key, b.index):
                self._same[_rounded(b.at)] = self._at(a.at)
        self.at: dict[complex, list[Pin]] = defaultdict(list)
        self.farads: dict[complex, float] = defaultdict(float)
        for pin in own:
            self.at[self._at(pin.at)].append(pin)
            self.farads[self._at(pin.at)] += pin.farads
        self.edges = self._edges(board, own)
        self.around: dict[complex, list[_Edge]] = defaultdict(list)
        for edge in self.edges:
            for point in edge.ends:
                self.around[point].append(edge)
        self._drop_dead_ends()
        self._join_alike()
        for point in self.around.keys() - self._same.values():
            self._junction(point)
        self.nodes = self._nodes()
        self.names = self._names()
        self.pins: dict[tuple[str, int], tuple[str, Approach]] = {}
        self.links: list[Component] = []
        self._reduce()

    def _at(self, point: complex) -> complex:
        point = _rounded(point)
        return self._same.get(point, point)

    def _edges(self, board: Board, pins: list[Pin]) -> list[_Edge]:
        strips = (each for each in board.art.of(Strip) if each.net == self.net)
        edges = [_Edge((self._at(s.at), self._at(s.at + s.run)), s.width, abs(s.run)) for s in strips]
        header = next((pin.at for pin in pins if not pin.key and self.net not in board.circuit.ports), None)
        for track in board.art.of(Track):
            if track.net == self.net and track.joins:
                # A supply's tracks are taken as a star from its header.
                goal = track.at + track.joins if header is None else header
                length = sum(abs(end - start) for start, end, _ in track.runs)
                length += abs(goal - track.at - track.points[-1])
                edges.append(_Edge((self._at(track.at), self._at(goal)), track.width, length, routed=True))
        return [edge for edge in edges if edge.ends[0] != edge.ends[1]]

    def _drop_dead_ends(self) -> None:
        """Copper that leads nowhere is only capacitance. That which leads to vias is in their pin."""
        to_vias = any(pin.henries for pins in self.at.values() for pin in pins)
        while ends := [p for p, edges in self.around.items() if len(edges) == 1 and p not in self.at]:
            edge = self.around.pop(ends[0])[0]
            before = edge.other(ends[0])
            farads = self.farads.pop(ends[0], 0.0) + self.copper.farads(edge.width, edge.length)
            self.farads[before] += 0.0 if to_vias else farads
            self.around[before].remove(edge)
            self.edges.remove(edge)

    def _join_alike(self) -> None:
        """Two strips of one width, end to end, are one."""
        for point, edges in list(self.around.items()):
            if (
                len(edges) != 2
                or point in self.at
                or self.farads[point]
                or any(each.routed for each in edges)
            ):
                continue
            kept, gone = edges
            if kept.width == gone.width and kept.way(point) == -gone.way(point):
                far = gone.other(point)
                kept.ends, kept.length = (kept.other(point), far), kept.length + gone.length
                self.around[far][self.around[far].index(gone)] = kept
                self.edges.remove(gone)
                del self.around[point]

    def _junction(self, point: complex) -> None:
        copper = self.copper
        arms: list[tuple[complex, float, _Edge | None]] = [
            (edge.way(point), edge.width, edge) for edge in self.around[point] if not edge.routed
        ]
        arms += [(pin.way, pin.width, None) for pin in self.at.get(point, ()) if pin.width]
        straight = [(a, b) for a, b in combinations(arms, 2) if a[0] == -b[0]]
        if not straight:
            return
        # The strip that was laid first is the main one.
        main = min(straight, key=lambda pair: abs(pair[0][0].imag) * (len(arms) > 3))
        edges = [edge for _, _, edge in main if edge]
        if len(arms) == 2 and edges:
            henries, farads = copper.step(main[0][1], main[1][1])
            edges[0].henries += henries
            self.farads[point] += farads
        shifts = [0.0]
        for _, width, edge in (arm for arm in arms if arm not in main):
            along, across, farads = copper.tee((main[0][1] * main[1][1]) ** 0.5, width)
            shifts.append(along)
            self.farads[point] += farads
            if edge:
                edge.length -= across
        for edge in edges:
            edge.length -= max(shifts)

    def _is_line(self, edge: _Edge) -> bool:
        longest = _LONGEST_BIAS_LUMP_DEG if edge.routed else _LONGEST_LUMP_DEG
        return not self._is_supply and self.copper.degrees(edge.width, edge.length) > longest

    def _nodes(self) -> list[complex]:
        found = []
        for point in dict.fromkeys((*self.at, *self.around)):
            pins, edges = self.at.get(point, []), self.around.get(point, [])
            held = any(not pin.key or self.parts[pin.key].kind in ("transistor", "varactor") for pin in pins)
            ways = len(edges) + len({(pin.key, pin.index) for pin in pins})
            if held or ways > 2 or (pins and not edges) or any(map(self._is_line, edges)):
                found.append(point)
        return found or [next(iter(self.at))]

    def _groups_beyond(self, point: complex, edge: _Edge | None, seen: set[int]) -> list[Group]:
        """Of the parts that the copper leads to from a point, going on from an edge."""
        found = [self.parts[pin.key].place.group for pin in self.at.get(point, ()) if pin.key]
        for other in self.around.get(point, ()):
            if other is not edge and id(other) not in seen:
                seen.add(id(other))
                found += self._groups_beyond(other.other(point), other, seen)
        return found

    def _names(self) -> dict[complex, str]:
        """One keeps the net's name: a connector's, the last of a network, or a semiconductor's."""

        def keeps(point: complex) -> tuple[bool, float]:
            pins = self.at.get(point, ())
            if self.net in (STAGE_INPUT, STAGE_OUTPUT):
                behind = [
                    self._groups_beyond(edge.other(point), edge, {id(edge)}) for edge in self.around[point]
                ]
                mixed = sum("stage" in groups and len(set(groups)) > 1 for groups in behind)
                return not mixed, point.real * (1 if self.net == STAGE_INPUT else -1)
            return any(not pin.key for pin in pins), max(
                (len(self.parts[p.key].nets) for p in pins if p.key), default=0
            )

        self.nodes.sort(key=keeps, reverse=True)
        return {point: self.net + f"{SPLIT}{n}" * (n > 0) for n, point in enumerate(self.nodes)}

    def _reduce(self) -> None:
        spare = {
            point: self.farads[point] for point in self.nodes
        }  # goes with the first run that starts there
        done: set[int] = set()
        waiting = [self.nodes[0]]
        for node in waiting:
            for edge in self.around.get(node, ()):
                if id(edge) not in done:
                    end = self._run(node, edge, done, spare)
                    waiting += [end] if end in self.names and end not in waiting else []
        for node in self.nodes:
            for pin in self.at.get(node, ()):
                if pin.key and (pin.key, pin.index) not in self.pins:
                    farads = (
                        _kept(spare.pop(node, 0.0), _LEAST_F) if len(self.parts[pin.key].nets) < 3 else 0.0
                    )
                    self.pins[pin.key, pin.index] = self.names[node], Approach(farads, 0.0, 0.0)
        if len(waiting) != len(self.nodes):
            raise SolveError(f"the copper of the net {self.net} is in pieces")

    def _run(self, start: complex, edge: _Edge, done: set[int], spare: dict[complex, float]) -> complex:
        """Follows the copper to the next node or pad."""
        copper, first, point = self.copper, edge, start
        henries = farads = 0.0
        while True:
            done.add(id(edge))
            henries += copper.henries(edge.width, edge.length) + edge.henries
            farads += copper.farads(edge.width, edge.length)
            point = edge.other(point)
            if point in self.names or point in self.at:
                break
            farads += self.farads[point]
            edge = next(other for other in self.around[point] if other is not edge)
        is_line = self._is_line(first)
        half = 0.0 if is_line else max(farads, 0.0) / 2
        near = _kept(half + spare.pop(start, 0.0), _LEAST_F)
        if point not in self.names:
            pin = self.at[point][0]
            far = _kept(half + self.farads[point], _LEAST_F)
            self.pins[pin.key, pin.index] = self.names[start], Approach(near, _kept(henries, _LEAST_H), far)
            return point
        far = _kept(half + spare.pop(point, 0.0), _LEAST_F)
        groups = Counter(self._groups_beyond(point, edge, {id(edge), id(first)}))
        group = groups.most_common(1)[0][0] if groups else "stage"
        step_h = _kept(first.henries, _LEAST_H) * is_line
        link = Component(
            "line" if is_line else "lead",
            round(1e-3 * first.length, 6) if is_line else max(_kept(henries, 0.0), _LEAST_H),
            Role.COPPER,
            width_m=1e-3 * first.width * is_line,
            nets=(self.names[start], self.names[point]),
            key=f"copper {self.net} {len(self.links)}",
            place=Place(group),
            approaches=(Approach(near, step_h, 0.0), Approach(far, 0.0, 0.0))
            if near or far or step_h
            else (),
        )
        self.links.append(link)
        return point
