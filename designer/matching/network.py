"""A network as plain data: a ladder from its 50 Ω connector (port 1) to the device (port 2)."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from designer.matching.parts import Bounds, Component, Kind, Kit
from instrument.common.arrays import Reals

_LETTERS = {"resistor": "R", "inductor": "L", "capacitor": "C", "line": "TL"}


@dataclass(frozen=True)
class Branch:
    """One rung of a ladder.

    series  its parts side by side in the signal's path, or one line
    shunt   its parts in a chain to ground
    stub    one line, open at its far end
    feed    a ladder of its own, out to a bias terminal, which is ground for signals
    """

    connection: Literal["series", "shunt", "stub", "feed"]
    parts: tuple[Component, ...] = ()
    ladder: tuple["Branch", ...] = ()

    def walk(self) -> Iterator[Component]:
        yield from self.parts
        for branch in self.ladder:
            yield from branch.walk()

    def mapped(self, change: Callable[[Component], Component]) -> "Branch":
        """With each part changed, in the order of `walk`."""
        parts = tuple(change(part) for part in self.parts)
        return Branch(self.connection, parts, tuple(branch.mapped(change) for branch in self.ladder))

    def describe(self) -> str:
        if self.connection == "feed":
            return f"{'line' if self.ladder[0].parts[0].kind == 'line' else 'L'} feed"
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


@dataclass(frozen=True)
class Dimension:
    """One number of a network: a part's value, or a line's length or width."""

    part: Component
    is_width: bool = False

    @property
    def kind(self) -> Kind:
        return self.part.kind

    @property
    def value(self) -> float:
        return self.part.width_m if self.is_width else self.part.value

    @property
    def bounds(self) -> Bounds:
        return (self.part.width_bounds if self.is_width else self.part.bounds) or (self.value, self.value)


@dataclass(frozen=True)
class Network:
    branches: tuple[Branch, ...]

    @cached_property
    def parts(self) -> tuple[Component, ...]:
        return tuple(part for branch in self.branches for part in branch.walk())

    @cached_property
    def dimensions(self) -> tuple[Dimension, ...]:
        """In the order of `parts`, with each line's width after its length."""
        return tuple(
            Dimension(part, is_width)
            for part in self.parts
            for is_width in ((False, True) if part.kind == "line" else (False,))
        )

    @cached_property
    def values(self) -> Reals:
        return np.array([dimension.value for dimension in self.dimensions])

    @property
    def feed(self) -> Branch | None:
        return next((branch for branch in self.branches if branch.connection == "feed"), None)

    def mapped(self, change: Callable[[Component], Component]) -> "Network":
        return Network(tuple(branch.mapped(change) for branch in self.branches))

    def with_values(self, values: Iterable[float]) -> "Network":
        numbers = map(float, values)

        def change(part: Component) -> Component:
            value = next(numbers)
            return replace(part, value=value, width_m=next(numbers) if part.kind == "line" else 0.0)

        return self.mapped(change)

    def with_feed(self, ladder: Sequence[Branch]) -> "Network":
        return Network(tuple(feed(*ladder) if b.connection == "feed" else b for b in self.branches))

    def describe(self) -> str:
        return ", ".join(branch.describe() for branch in self.branches)

    def dc_ohms(self, kit: Kit, leaving_out: Sequence[str] = ()) -> float:
        """From the device to the feed's terminal, but for parts with the roles left out."""
        total = 0.0
        for branch in reversed(self.branches):
            for rung in branch.ladder or (branch,):
                if rung.connection == "series" and rung.parts[0].role not in leaving_out:
                    ohms = [kit.dc_ohms(part) for part in rung.parts]
                    total += 0.0 if min(ohms) == 0 else np.inf if min(ohms) == np.inf else _parallel(ohms)
            if branch.connection == "feed":
                return total
        return np.inf


def _parallel(ohms: Sequence[float]) -> float:
    return 1 / sum(1 / each for each in ohms)


def namer() -> Callable[[Component], Component]:
    """For `Network.mapped`: gives parts the names C1, L1, C2 and so on, counting on across networks."""
    counts: Counter[str] = Counter()

    def name(part: Component) -> Component:
        counts[part.kind] += 1
        return replace(part, name=f"{_LETTERS[part.kind]}{counts[part.kind]}")

    return name
