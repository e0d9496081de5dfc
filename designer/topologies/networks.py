"""Matching networks alone, or around a transistor whose bias is brought from outside."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

from designer.circuit.graph import (
    INPUT,
    INPUT_SUPPLY,
    OUTPUT,
    STAGE_INPUT,
    STAGE_OUTPUT,
    SUPPLY,
    Circuit,
    Component,
    Place,
    Role,
    Supply,
)
from designer.engine.netlist import GROUND
from designer.topologies.ladders import LadderFactory
from designer.topologies.wiring import Branch, Values, Wiring

Side = Literal["input", "output"]
_NETS = {"input": (INPUT, STAGE_INPUT, INPUT_SUPPLY), "output": (OUTPUT, STAGE_OUTPUT, SUPPLY)}


def lone_networks(
    layouts: Mapping[Side, tuple[LadderFactory, str]], values: Values, damping: Sequence[Branch] = ()
) -> Circuit:
    """Each feed ends on a supply of its own, whose voltage is not known. `damping` ends the input's."""
    wiring = Wiring(values)
    for side, (ladders, layout) in layouts.items():
        connector, plane, supply = _NETS[side]
        branches = [*ladders.branches(layout, side), *(damping if side == "input" else ())]
        if feed := wiring.ladder(branches, connector, plane, Place(side)):
            wiring.extend(feed, ladders.decoupling(side))
            wiring.join(feed.net, supply)
            wiring.supplies.append(Supply(supply, 0.0))
            wiring.add(
                ladders.library.bulk, f"bulk {supply}", (supply, GROUND), Place("bias", "across the supply")
            )
    return wiring.circuit(ladders.library.options.connector_impedance)


def around_a_transistor(networks: Circuit) -> Circuit:
    """Its common pin is grounded as it was when it was measured."""
    nets = (STAGE_INPUT, STAGE_OUTPUT, GROUND)
    transistor = Component("transistor", 0.0, Role.AMPLIFYING, nets=nets, key="transistor")
    return replace(networks, parts=(*networks.parts, transistor))
