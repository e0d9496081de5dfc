"""The circuit graph: parts on nets, two RF ports, and supplies. Every analysis and every export reads it."""

import heapq
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np

from designer.engine.netlist import GROUND
from instrument.common.arrays import Reals
from instrument.common.units import Z0

# A "lead" is inductance that nobody buys: the vias under the common pin, or `device.common_lead`.
Kind = Literal["resistor", "inductor", "capacitor", "line", "lead", "transistor", "varactor"]
# The stage is what lies between the two networks: the transistors, with their degeneration and feedback.
Group = Literal["input", "stage", "output", "bias"]
Bounds = tuple[float, float]

INPUT, OUTPUT = "in", "out"
STAGE_INPUT, STAGE_OUTPUT = "device_in", "device_out"
SUPPLY, INPUT_SUPPLY, TUNE = "supply", "input_supply", "tune"
SPLIT = "__"  # between a net's name and the number of one of its forks on a board
_LETTERS = {
    "resistor": "R",
    "inductor": "L",
    "capacitor": "C",
    "line": "TL",
    "transistor": "Q",
    "varactor": "D",
}
_SEMICONDUCTORS = ("transistor", "varactor")


class Role(StrEnum):
    MATCHING = "matching"
    MATCHING_BLOCK = "matching, DC block"
    MATCHING_FEED = "matching, bias feed"
    BLOCK = "DC block"
    FEED = "bias feed"
    BYPASS = "bypass"
    DECOUPLING = "decoupling"
    DAMPING = "damping"
    FILTER = "harmonic filter"
    TRAP = "rejection filter"
    DEGENERATION = "degeneration"
    FEEDBACK = "feedback"
    RESONATOR = "resonator"
    TRIMMER = "trimmer"  # its bounds are its range
    TUNING = "tuning"
    PAD = "pad"
    BIAS = "bias"
    BULK = "supply bypass"
    GROUNDING = "vias"
    COMMON_LEAD = "common lead"
    COPPER = "board copper"  # a track between two forks of a net
    AMPLIFYING = "transistor"
    REFERENCE = "bias reference"

    @property
    def tunes(self) -> bool:
        """Whether it shapes the response in the band, as against bias and damping."""
        return self in (Role.MATCHING, Role.MATCHING_BLOCK, Role.MATCHING_FEED)


@dataclass(frozen=True)
class Place:
    """Where a part stands, for drawings and the parts list. It has no electrical meaning."""

    group: Group = "stage"
    # "series", "shunt", "open stub", "feed, series", "feed, shunt", "common pin", "feedback", "bias"...
    connection: str = ""
    branch: int | None = None  # along a network, counted from 1 at its connector
    rung: int | None = None  # along a feed, counted from 1 at the signal's path
    stage: int = 0  # which transistor it serves


class Approach(NamedTuple):
    """A board's copper between a net and a part's pad, as a Π."""

    net_f: float = 0.0
    henries: float = 0.0
    pad_f: float = 0.0


@dataclass(frozen=True)
class Component:
    """One part. A line's value is its length, and a line with one net is an open stub.

    A transistor's nets are those of its input, output and common pins, as `device.pins` names them, and
    then any held pins. A varactor's are its anode's and its cathode's.
    """

    kind: Kind
    value: float
    role: Role
    bounds: Bounds | None = None  # within which a fit may move the value; None fixes it
    package: str = ""
    width_m: float = 0.0
    width_bounds: Bounds | None = None
    nets: tuple[str, ...] = ()
    key: str = ""  # the same in every circuit that has this part, so that its value carries over
    name: str = ""  # C1, L1 and so on
    place: Place = Place()
    series: str = ""  # the maker's, where it is one of `matching.parts`
    approaches: tuple[Approach, ...] = ()  # on a board, one for each net


@dataclass(frozen=True)
class Supply:
    """A DC source from a net to ground."""

    net: str
    volts: float
    bounds: Bounds | None = None
    step_v: float = 0.01  # it is set to a whole number of these


@dataclass(frozen=True)
class Dimension:
    """One number of a circuit: a part's value, a line's width, or a supply's voltage."""

    owner: Component | Supply
    value: float
    bounds: Bounds
    is_width: bool = False


@dataclass(frozen=True)
class Circuit:
    parts: tuple[Component, ...]
    supplies: tuple[Supply, ...] = ()
    ports: tuple[str, str] = (INPUT, OUTPUT)
    port_ohms: float = Z0

    @cached_property
    def passives(self) -> tuple[Component, ...]:
        return tuple(part for part in self.parts if part.kind not in _SEMICONDUCTORS)

    @cached_property
    def transistors(self) -> tuple[Component, ...]:
        return tuple(part for part in self.parts if part.kind == "transistor")

    @cached_property
    def varactors(self) -> tuple[Component, ...]:
        return tuple(part for part in self.parts if part.kind == "varactor")

    @cached_property
    def amplifying(self) -> tuple[int, ...]:
        """Which of the transistors carry the signal, from the input on."""
        return tuple(n for n, part in enumerate(self.transistors) if part.role is Role.AMPLIFYING)

    @cached_property
    def bought(self) -> tuple[Component, ...]:
        """The lines of the parts list."""
        return tuple(part for part in self.parts if part.kind != "lead" and part.role is not Role.COPPER)

    @cached_property
    def drawn(self) -> "Circuit":
        """Without a board's copper, as the schematic shows it."""
        parts = tuple(
            replace(part, nets=tuple(net.partition(SPLIT)[0] for net in part.nets), approaches=())
            for part in self.parts
            if part.role is not Role.COPPER
        )
        return replace(self, parts=parts)

    @cached_property
    def from_makers(self) -> tuple[tuple[int, Component], ...]:
        """Each chip of a maker's series, with its place among the passives as `branches` orders them."""
        parts = {part.key: part for part, _, _ in self.branches}.values()
        return tuple((n, part) for n, part in enumerate(parts) if part.series)

    @cached_property
    def is_on_board(self) -> bool:
        return any(part.approaches for part in self.parts)

    @cached_property
    def beside_common_pads(self) -> list[int]:
        """Of `branches`, for each degenerated transistor the first from its common pin."""
        under = [(n, ends) for n, (part, *ends) in enumerate(self.branches) if part.role is Role.DEGENERATION]
        found = (next((n for n, ends in under if q.nets[2] in ends), None) for q in self.transistors)
        return [n for n in found if n is not None]

    @cached_property
    def is_cascode(self) -> bool:
        own = [self.transistors[n].nets for n in self.amplifying]
        return len(own) > 1 and own[0][1].partition(SPLIT)[0] == own[1][2].partition(SPLIT)[0]

    @cached_property
    def nets(self) -> tuple[str, ...]:
        """All but ground and the supplies, the ports first."""
        held = {GROUND, *(supply.net for supply in self.supplies)}
        named = (*self.ports, *(net for part in self.parts for net in part.nets))
        return tuple(net for net in dict.fromkeys(named) if net not in held)

    @cached_property
    def dimensions(self) -> tuple[Dimension, ...]:
        """The passives in order, each line's width after its length, and then the supplies."""
        found = []
        for part in self.passives:
            found.append(Dimension(part, part.value, part.bounds or (part.value, part.value)))
            if part.kind == "line":
                found.append(Dimension(part, part.width_m, part.width_bounds or (part.width_m,) * 2, True))
        supplies = (Dimension(each, each.volts, each.bounds or (each.volts,) * 2) for each in self.supplies)
        return (*found, *supplies)

    @cached_property
    def values(self) -> Reals:
        return np.array([dimension.value for dimension in self.dimensions])

    @cached_property
    def columns(self) -> dict[str, int]:
        """By each passive's key, the place of its value among `values`."""
        owners = ((n, each.owner) for n, each in enumerate(self.dimensions) if not each.is_width)
        return {owner.key: n for n, owner in owners if isinstance(owner, Component)}

    @cached_property
    def branches(self) -> tuple[tuple[Component, str, str], ...]:
        """Every passive as admittances between two nets, ordered by kind. A line, or a part on a board, is
        a Π, and a stub one leg.
        """
        found = []
        for part in sorted(self.passives, key=lambda part: get_args(Kind).index(part.kind)):
            legs = [(net, GROUND) for net in part.nets] if part.kind == "line" or part.approaches else []
            found += [(part, start, end) for start, end in [part.nets] * (len(part.nets) == 2) + legs]
        return tuple(found)

    @cached_property
    def wiring(self) -> str:
        """The same text for circuits that differ only in their values."""
        return repr(
            (
                self.ports,
                self.nets,
                [
                    (part.kind, part.role is Role.AMPLIFYING, part.nets, not part.approaches)
                    for part in self.parts
                ],
            )
        )

    @cached_property
    def incidence(self) -> Reals:
        """(branches, nets and then supplies): 1 where a branch starts, and -1 where it ends."""
        nets = (*self.nets, *(supply.net for supply in self.supplies))
        rows = [[(net == start) - (net == end) for net in nets] for _, start, end in self.branches]
        return np.array(rows, dtype=float)

    def with_values(self, values: Iterable[float]) -> "Circuit":
        numbers = map(float, values)

        def change(part: Component) -> Component:
            if part.kind in _SEMICONDUCTORS:
                return part
            return replace(part, value=next(numbers), width_m=next(numbers) if part.kind == "line" else 0.0)

        parts = tuple(map(change, self.parts))
        supplies = tuple(replace(supply, volts=next(numbers)) for supply in self.supplies)
        return replace(self, parts=parts, supplies=supplies)

    def named(self) -> "Circuit":
        """With its parts called C1, L1, C2 and so on, from the input to the output."""
        counts: Counter[str] = Counter()
        names = {}
        for part in sorted(self.parts, key=listing_order):
            letters = _LETTERS.get(part.kind, "Lcommon")
            if part.role is Role.COPPER:
                letters = "TLcopper" if part.kind == "line" else "Lcopper"
            counts[letters] += 1
            names[part.key] = letters + str(counts[letters]) * (letters != "Lcommon" or counts[letters] > 1)
        return replace(self, parts=tuple(replace(part, name=names[part.key]) for part in self.parts))

    def section(self, group: Group, volts: Mapping[str, float] | None = None) -> "Circuit":
        """One group alone, between its own two planes. A network's port 1 is its connector.

        Each net on which it takes bias from the rest becomes a supply, of the `volts` given or none.
        """
        planes = {"input": (INPUT, STAGE_INPUT), "output": (OUTPUT, STAGE_OUTPUT)}
        ports = planes.get(group, (STAGE_INPUT, STAGE_OUTPUT))
        parts = tuple(part for part in self.parts if part.place.group == group)
        inside = Counter(net for part in parts for net in part.nets)
        outside = {net for part in self.parts if part.place.group != group for net in part.nets}
        supplied = {supply.net for supply in self.supplies}
        held = [
            net
            for net, count in inside.items()
            if net not in (*ports, GROUND) and (net in supplied or (net in outside and count == 1))
        ]
        return Circuit(parts, tuple(Supply(net, (volts or {}).get(net, 0.0)) for net in held), ports)

    def dc_path(self, start: str, ends: Callable[[str], bool]) -> list[Component]:
        """The parts on the path of least DC resistance from a net to one that `ends` accepts.

        Bias resistors are not passed. Empty where there is no such path.
        """
        waiting: list[tuple[float, int, str, list[Component]]] = [(0.0, 0, start, [])]
        seen, count = set(), 0
        while waiting:
            ohms, _, net, path = heapq.heappop(waiting)
            if ends(net):
                return path
            if net in seen or net == GROUND:
                continue
            seen.add(net)
            for part in self.passives:
                if net in part.nets and part.kind != "capacitor" and part.role is not Role.BIAS:
                    count += 1
                    step = part.value * (part.kind == "resistor")
                    heapq.heappush(
                        waiting, (ohms + step, count, part.nets[part.nets[0] == net and -1], [*path, part])
                    )
        return []


def listing_order(part: Component) -> tuple[int, int, int, int]:
    """Each network from its connector inward, then the stage, then the bias."""
    place = part.place
    rank = ("input", "output", "stage", "bias").index(place.group)
    return rank, place.stage * (rank > 1), place.branch or 0, place.rung or 0
