"""A circuit seen as its signal path with branches hanging from it, which is how drawings lay it out.

Every part appears exactly once. Each net has one `Node`, except ground and the supplies, which have none.
A branch that reaches a net with its node elsewhere ends loose, and the drawing must join it there.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from math import inf

from designer.circuit.graph import STAGE_INPUT, STAGE_OUTPUT, Circuit, Component, Role
from designer.engine.netlist import GROUND

# What the signal's path pays to pass a transistor between two of its pins, and a part beside the path.
_THROUGH = {(0, 1): 0.1, (2, 1): 0.2, (0, 2): 0.3}
_ASIDE = 100.0
_INTERSTAGE_BRANCH = 10  # from this number on, a branch of the stage group lies between two stages


@dataclass
class Node:
    net: str
    branches: list["Branch"] = field(default_factory=list)  # the one that goes straight on comes last


@dataclass
class Branch:
    """Parts side by side between the same two nets."""

    parts: tuple[Component, ...]
    end: str  # empty for an open stub
    node: Node | None = None
    bridges: bool = False  # it starts a plain chain that ends further along the signal's path

    def walk(self) -> Iterator["Branch"]:
        yield self
        for branch in self.node.branches if self.node else ():
            yield from branch.walk()

    @property
    def grounded(self) -> bool:
        """Whether it leads nowhere but to ground or to open ends."""
        return all(each.node or each.end in (GROUND, "") for each in self.walk())


@dataclass
class Step:
    """From one node of the path to the next. With no parts, it is the gap where a device would be."""

    parts: tuple[Component, ...]
    pins: tuple[int, ...] = ()  # a transistor's: where the path enters, where it leaves, and the third
    third: Node | None = None
    held: tuple[Node | None, ...] = ()  # for each of its further pins

    @property
    def is_transistor(self) -> bool:
        return bool(self.pins)


@dataclass
class Island:
    """A transistor beside the path, with a node for each net that is first met at it."""

    part: Component
    nodes: list[Node | None]


class Tree:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.rails = {GROUND, *(supply.net for supply in circuit.supplies)}
        self._left = list(circuit.parts)
        self._nodes: dict[str, Node] = {}
        nets, parts = self._signal_path()
        self.path = [self._nodes.setdefault(net, Node(net)) for net in nets]
        self.steps = [self._step(*each) for each in zip(parts, nets, nets[1:], strict=False)]
        self._grow(biasing=False)
        aside = [part for part in self._left if len(part.nets) > 2]
        self._left = [part for part in self._left if part not in aside]
        self._grow(biasing=True, inside=True)
        self.islands = [Island(part, [self._claim(net) for net in part.nets]) for part in aside]
        self._grow(biasing=True)
        self.apart: list[Node] = []  # what hangs from a rail alone, such as the bulk capacitors
        self._close()
        self._arrange()

    @property
    def nodes(self) -> list[Node]:
        return list(self._nodes.values())

    def _signal_path(self) -> tuple[list[str], list[Component | None]]:
        circuit, (start, end) = self.circuit, self.circuit.ports
        used = {net for part in circuit.parts for net in part.nets}
        nets: list[str] = []
        parts: list[Component | None] = []
        if start not in used and circuit.transistors:  # an oscillator: its path begins in the resonator
            start = STAGE_INPUT if STAGE_INPUT in used else circuit.transistors[0].nets[0]
            while before := next(
                (
                    part
                    for part in circuit.passives
                    if part.place.connection == "series"
                    and part.place.group == "input"
                    and start in part.nets
                    and part not in parts
                    if not {*nets, *self.rails} & {*part.nets} - {start}
                ),
                None,
            ):
                nets, parts = [start, *nets], [before, *parts]
                start = _other(before, start)
            nets, parts = [start, *nets], parts
        nets = nets or [start]
        order = count()
        waiting = [(0.0, next(order), nets, parts)]
        seen = set(nets[:-1]) | self.rails
        while waiting:
            cost, _, found, through = heapq.heappop(waiting)
            if found[-1] == end:
                return found, through
            if found[-1] not in seen:
                seen.add(found[-1])
                for step, net, part in self._ways(found[-1]):
                    heapq.heappush(waiting, (cost + step, next(order), [*found, net], [*through, part]))
        return [net for net in nets if net not in self.rails], parts

    def _ways(self, net: str) -> Iterator[tuple[float, str, Component | None]]:
        if net == STAGE_INPUT and not self.circuit.transistors:
            yield _ASIDE, STAGE_OUTPUT, None
        for part in self.circuit.parts:
            if len(part.nets) == 2 and net in part.nets:
                yield 1 + _ASIDE * (part.role in (Role.BIAS, Role.FEEDBACK)), _other(part, net), part
            elif len(part.nets) >= 3 and part.role is not Role.REFERENCE:
                yield from (
                    (cost, part.nets[b], part) for (a, b), cost in _THROUGH.items() if part.nets[a] == net
                )

    def _claim(self, net: str) -> Node | None:
        if net in self.rails or net in self._nodes:
            return None
        return self._nodes.setdefault(net, Node(net))

    def _taken(self, part: Component) -> tuple[Component, ...]:
        """It and all that stand beside it."""
        beside = [
            each for each in self._left if len(part.nets) == 2 and sorted(each.nets) == sorted(part.nets)
        ]
        found = tuple(beside) if beside and GROUND not in part.nets else (part,)
        self._left = [each for each in self._left if each not in found]
        return found

    def _step(self, part: Component | None, start: str, end: str) -> Step:
        if part is None or len(part.nets) == 2:
            return Step(self._taken(part) if part else ())
        pins = part.nets.index(start), part.nets.index(end)
        third = 3 - sum(pins)
        taken, below = self._taken(part), self._claim(part.nets[third])
        return Step(taken, (*pins, third), below, tuple(map(self._claim, part.nets[3:])))

    def _grow(self, biasing: bool, inside: bool = False) -> None:
        """Breadth first. Bias resistors come last, or a divider would lead one feed into another."""
        nodes = list(self._nodes.values())
        for node in nodes:
            for part in list(self._left):
                held_back = (part.role is Role.BIAS and not biasing) or (
                    inside and part.place.group == "bias"
                )
                if len(part.nets) != 2 or node.net not in part.nets or held_back:
                    continue
                if after := self._claim(_other(part, node.net)):
                    node.branches.append(Branch(self._taken(part), after.net, after))
                    nodes.append(after)

    def _close(self) -> None:
        """Hangs on the parts whose nets all have their nodes."""
        in_islands = {node.net for island in self.islands for node in island.nodes if node}
        while self._left:
            part = self._left[0]
            homes = sorted(
                (net for net in part.nets if net in self._nodes), key=lambda net: net not in in_islands
            )
            if homes:
                end = _other(part, homes[0]) if len(part.nets) == 2 else ""
                self._nodes[homes[0]].branches.append(Branch(self._taken(part), end))
                continue
            net = next((net for net in part.nets if net != GROUND), GROUND)
            if node := self._claim(net):
                self.apart.append(node)
                self._grow(biasing=True)
            else:
                end = _other(part, net) if len(part.nets) == 2 else ""
                self.apart.append(Node(net, [Branch(self._taken(part), end)]))

    def _arrange(self) -> None:
        places = {node.net: n for n, node in enumerate(self.path)}
        self._join_bridges(places)
        for node in self._nodes.values():
            if node.net not in places:
                node.branches.sort(key=self._straightness)
                continue
            passed = {
                step.parts[0].place.stage for step in self.steps[: places[node.net]] if step.is_transistor
            }
            node.branches.sort(key=lambda branch: _along(branch, passed))

    def _join_bridges(self, places: dict[str, int]) -> None:
        """A chain between two nets of the path, such as feedback, becomes one branch of the earlier."""
        for node in self.path:
            for branch in list(node.branches):
                chain = list(branch.walk())
                if any(each.node and len(each.node.branches) > 1 for each in chain) or chain[-1].node:
                    continue
                # It may have been grown from both of its ends.
                meeting = chain[-1].end
                home, other = self._nodes.get(meeting), None
                if home is not None and meeting not in places and not home.branches:
                    ends = ((each, its) for each in self.path for its in each.branches if its is not branch)
                    home, other = next(((a, b) for a, b in ends if _plain_end(b) == meeting), (None, None))
                if home is None or home.net not in places or home is node:
                    continue
                rest = list(other.walk())[::-1] if other else []
                bundles = [each.parts for each in (*chain, *rest)]
                node.branches.remove(branch)
                if other:
                    home.branches.remove(other)
                first = min(node, home, key=lambda each: places[each.net])
                first.branches.append(self._chain(first.net, bundles if first is node else bundles[::-1]))

    def _chain(self, net: str, bundles: list[tuple[Component, ...]], bridges: bool = True) -> Branch:
        end = _other(bundles[0][0], net)
        node = Node(end, [self._chain(end, bundles[1:], False)]) if bundles[1:] else None
        if node:
            self._nodes[end] = node
        return Branch(bundles[0], end, node, bridges)

    def _straightness(self, branch: Branch) -> tuple[bool, bool, bool, int]:
        all_ = list(branch.walk())
        supplied = any(each.end in self.rails - {GROUND} for each in all_)
        is_lead = any(each.parts[0].kind == "lead" for each in all_)
        return is_lead, supplied, not branch.grounded, len(all_)


def _other(part: Component, net: str) -> str:
    return part.nets[part.nets[0] == net]


def _plain_end(branch: Branch) -> str | None:
    chain = list(branch.walk())
    return chain[-1].end if all(each.node and len(each.node.branches) < 2 for each in chain) else None


def _along(branch: Branch, passed: set[int]) -> tuple[float, ...]:
    """Its order among the branches of one net, from the input to the output."""
    place = branch.parts[0].place
    number = place.branch or (inf if branch.parts[0].role is Role.FEEDBACK else 0)
    if place.group != "stage":
        return (0, number) if place.group == "input" else (2, -number)
    ring = (
        1 if branch.bridges else 2 * ((place.branch or 0) >= _INTERSTAGE_BRANCH)
    )  # how far from its transistor
    return (1, place.stage, ring, -number) if place.stage in passed else (1, place.stage, -ring, number)
