"""Matching networks with no transistor between them."""

from collections.abc import Mapping
from typing import Literal

from designer.circuit.graph import (
    INPUT,
    INPUT_SUPPLY,
    OUTPUT,
    STAGE_INPUT,
    STAGE_OUTPUT,
    SUPPLY,
    Circuit,
    Place,
    Supply,
)
from designer.engine.netlist import GROUND
from designer.topologies.ladders import LadderFactory
from designer.topologies.wiring import Values, Wiring

Side = Literal["input", "output"]
_NETS = {"input": (INPUT, STAGE_INPUT, INPUT_SUPPLY), "output": (OUTPUT, STAGE_OUTPUT, SUPPLY)}


def lone_networks(layouts: Mapping[Side, tuple[LadderFactory, str]], values: Values) -> Circuit:
    """Each feed ends on a supply of its own, whose voltage is not known."""
    wiring = Wiring(values)
    for side, (ladders, layout) in layouts.items():
        connector, plane, supply = _NETS[side]
        if feed := wiring.ladder(ladders.branches(layout, side), connector, plane, Place(side)):
            wiring.extend(feed, ladders.decoupling(side))
            wiring.join(feed.net, supply)
            wiring.supplies.append(Supply(supply, 0.0))
            wiring.add(
                ladders.library.bulk, f"bulk {supply}", (supply, GROUND), Place("bias", "across the supply")
            )
    return wiring.circuit(ladders.library.options.connector_impedance)
