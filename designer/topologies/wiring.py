"""Lays ladders of parts onto nets, and so builds a circuit graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from designer.circuit.graph import Circuit, Component, Place, Supply
from designer.engine.netlist import GROUND

# By a part's key: its value and, for a line, its width.
Values = Mapping[str, tuple[float, float]]
_LETTERS = {"resistor": "R", "inductor": "L", "capacitor": "C"}


@dataclass(frozen=True)
class Branch:
    """One rung of a ladder.

    series  its parts side by side in the path, or one line
    shunt   its parts in a chain to ground
    stub    one line, open at its far end
    feed    a ladder of its own, out to where the bias is brought in; an empty one takes it on the path
    """

    connection: Literal["series", "shunt", "stub", "feed"]
    parts: tuple[Component, ...] = ()
    ladder: tuple["Branch", ...] = ()
    key: str = ""

    def keyed(self, key: str) -> "Branch":
        return replace(self, key=key)

    def describe(self) -> str:
        if self.connection == "feed":
            kind = self.ladder[0].parts[0].kind if self.ladder else "resistor"
            return f"{_LETTERS.get(kind, kind)} feed"
        if self.parts[0].kind == "line":
            return "line" if self.connection == "series" else "open stub"
        joint = "∥" if self.connection == "series" else "+"
        return f"{self.connection} {joint.join(_LETTERS[part.kind] for part in self.parts)}"


def series(*parts: Component) -> Branch:
    return Branch("series", parts)


def shunt(*parts: Component) -> Branch:
    return Branch("shunt", parts)


def stub(line: Component) -> Branch:
    return Branch("stub", (line,))


def feed(*ladder: Branch) -> Branch:
    return Branch("feed", (), ladder)


@dataclass
class Feed:
    """The far end of a feed, to which the bias adds its own rungs."""

    net: str
    place: Place


class Wiring:
    def __init__(self, values: Values) -> None:
        """`values` replace those that parts come with, as far as their bounds allow."""
        self._values = values
        self._parts: list[Component] = []
        self._joined: dict[str, str] = {}
        self._counts: dict[str, int] = {}
        self.supplies: list[Supply] = []

    def new_net(self, stem: str) -> str:
        self._counts[stem] = self._counts.get(stem, 0) + 1
        return f"{stem}_{self._counts[stem]}"

    def join(self, net: str, kept: str) -> None:
        """Make two nets one, under the second's name."""
        if (net := self.resolved(net)) != (kept := self.resolved(kept)):
            self._joined[net] = kept

    def resolved(self, net: str) -> str:
        while net in self._joined:
            net = self._joined[net]
        return net

    def add(self, part: Component, key: str, nets: tuple[str, ...], place: Place) -> None:
        value, width = (
            self._values.get(key, (part.value, part.width_m)) if part.bounds else (part.value, part.width_m)
        )
        low, high = part.bounds or (value, value)
        value = min(max(value, low), high)
        self._parts.append(
            Component(
                part.kind,
                value,
                part.role,
                part.bounds,
                part.package,
                width,
                part.width_bounds,
                nets,
                key,
                "",
                place,
                part.series,
            )
        )

    def chain(self, branch: Branch, start: str, end: str, place: Place) -> None:
        """Its parts one after another between two nets."""
        nets = [start, *(self.new_net(place.group) for _ in branch.parts[1:]), end]
        for n, part in enumerate(branch.parts):
            self.add(part, f"{branch.key} {n}", (nets[n], nets[n + 1]), place)

    def rung(self, branch: Branch, here: str, place: Place) -> str:
        """Wires one branch, and gives the net that the path goes on from."""
        if branch.connection == "series":
            after = self.new_net(place.group)
            for n, part in enumerate(branch.parts):
                self.add(part, f"{branch.key} {n}", (here, after), place)
            return after
        if branch.connection == "stub":
            self.add(branch.parts[0], f"{branch.key} 0", (here,), place)
        else:
            self.chain(branch, here, GROUND, place)
        return here

    def extend(self, feed: Feed, branch: Branch) -> None:
        feed.place = replace(
            feed.place, connection=f"feed, {branch.connection}", rung=(feed.place.rung or 0) + 1
        )
        feed.net = self.rung(branch, feed.net, feed.place)

    def ladder(self, branches: Sequence[Branch], start: str, end: str, place: Place) -> Feed | None:
        """From `start` to `end`, which becomes the name of its last net. Gives its feed, if it has one."""
        here, found = start, None
        for number, branch in enumerate(branches, (place.branch or 0) + 1):
            how = place.connection or ("open stub" if branch.connection == "stub" else branch.connection)
            at = Place(place.group, how, number, None, place.stage)
            if branch.connection == "feed":
                found = Feed(here, at)
                for rung in branch.ladder:
                    self.extend(found, rung)
            else:
                here = self.rung(branch, here, at)
        self.join(*((here, end) if here != start else (end, start)))
        return found

    def circuit(self, port_ohms: float) -> Circuit:
        parts = tuple(
            replace(part, nets=tuple(map(self.resolved, part.nets)))
            if self._joined.keys() & part.nets
            else part
            for part in self._parts
        )
        return Circuit(parts, tuple(self.supplies), port_ohms=port_ohms)
