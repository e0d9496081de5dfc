"""The copper that a board will most likely add, for a search that cannot lay out each of its circuits.

The lengths are those that the placer gives when nothing is in the way (heuristic).
"""

from dataclasses import replace
from functools import cache

from designer.board.copper import Copper
from designer.board.footprints import CHIPS
from designer.board.grounding import via_row
from designer.board.layout import BoardPlan
from designer.board.placement import BRIDGE_WIDTH
from designer.circuit.graph import SPLIT, STAGE_INPUT, STAGE_OUTPUT, Approach, Circuit, Component, Place, Role
from designer.engine.netlist import GROUND

_APART = 0.12  # from a pad's edge, halfway to the next part's
_TO_FIRST_FORK = 0.6  # from the edge of a transistor's pad
_AROUND = 1.0  # a feedback path's track on each side, in lengths of the transistor


def with_typical_copper(circuit: Circuit, plan: BoardPlan) -> Circuit:
    parts = {part.key: _mounted(part, circuit, plan) for part in circuit.parts}
    for transistor in (circuit.transistors[n] for n in circuit.amplifying):
        for pin, exit in enumerate(plan.exits[:2]):
            net, copper = transistor.nets[pin], plan.copper
            fork, key = f"{net}{SPLIT}{transistor.key[0]}{pin}", f"copper {transistor.key} {pin}"
            others = [part for part in parts.values() if net in part.nets and part.key != transistor.key]
            # A network ends at the stage's plane, and with no other part in the stage that is at the pin.
            at_plane = net in (STAGE_INPUT, STAGE_OUTPUT) and all(p.place.group != "stage" for p in others)
            for part in others if at_plane else [parts[transistor.key]]:
                parts[part.key] = replace(part, nets=tuple(fork if n == net else n for n in part.nets))
            run = exit.length / 2 + _TO_FIRST_FORK
            half = copper.farads(exit.width, run) / 2
            inner = copper.pad_farads(exit.width, exit.length)
            parts[key] = Component(
                "lead",
                copper.henries(exit.width, run),
                Role.COPPER,
                nets=(net, fork) if at_plane else (fork, net),
                key=key,
                place=Place(("input", "output")[pin] if at_plane else "stage"),
                approaches=(Approach(half + inner), Approach(half)),
            )
    return replace(circuit, parts=tuple(parts.values()))


def _mounted(part: Component, circuit: Circuit, plan: BoardPlan) -> Component:
    if part.kind == "lead":
        direct = any(part.nets[0] in each.nets for each in circuit.transistors)
        henries = plan.grounding_h if direct else plan.lifted_grounding_h
        return replace(part, value=henries, approaches=(Approach(plan.grounding_f), Approach()))
    if part.package not in CHIPS or part.role is Role.BULK:
        return part
    beside, along, grounded, around = _approaches(plan.copper, part.package, plan.transistor_length)
    if part.role is Role.FEEDBACK:
        chain = [each for each in circuit.parts if each.place == part.place]
        ends = tuple(around if part is chain[end] else along for end in (0, -1))
    else:
        first = along if part.place.connection in ("series", "common pin") else beside
        ends = first, grounded if part.nets[1] == GROUND else along
    return replace(part, approaches=ends)


@cache
def _approaches(copper: Copper, package: str, transistor_length: float) -> tuple[Approach, ...]:
    """To a pad beside a strip, to one in line with it, to a grounded one, and to the end of a bridge."""
    size = CHIPS[package].pads[0].size
    length, width = size.real, size.imag
    inner = copper.pad_farads(width, length)

    def track(run: float, wide: float = width) -> Approach:
        half = copper.farads(wide, run) / 2
        return Approach(half, copper.henries(wide, run), half + inner)

    vias = via_row(copper, 0, length / 2, 1, width, GROUND)
    along = length / 2 + width / 2 + _APART
    around = track(_AROUND * transistor_length, BRIDGE_WIDTH)
    return track(_APART), track(along), Approach(0.0, vias.henries), around
