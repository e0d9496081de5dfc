"""What one of a circuit's two networks does, taken alone."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from designer.circuit.admittances import Sweep
from designer.circuit.graph import Circuit, Group, listing_order
from designer.circuit.small_signal import SmallSignal, squared
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, reflection

_LETTERS = {"resistor": "R", "inductor": "L", "capacitor": "C", "varactor": "varactor"}


def network_of(circuit: Circuit, side: Group) -> Circuit:
    return replace(circuit.section(side), port_ohms=circuit.port_ohms)


def presented(
    network: Circuit, sweep: Sweep, values: Reals | None = None, load: complex = 0
) -> tuple[Complexes, Reals]:
    """By set of values and frequency: the reflection at the device's plane against 50 Ω, and the loss in
    dB.
    """
    answer = SmallSignal(
        network, sweep.stamps(network, network.values[None] if values is None else values), []
    )
    shift, own = reflection(network.port_ohms), answer.s22
    if load:  # the connector's own reflection
        own = own + answer.s12 * answer.s21 * load / (1 - answer.s11 * load)
    return (own + shift) / (1 + shift * own), -db(squared(answer.s12) / np.maximum(1 - squared(own), 1e-15))


def described(circuit: Circuit, side: Group) -> str:
    """Its branches from the connector inward, such as "series C, L feed"."""
    parts = sorted(
        (part for part in circuit.drawn.passives + circuit.varactors if part.place.group == side),
        key=listing_order,
    )
    words = []
    for _, (first, *others) in groupby(parts, lambda part: part.place.branch):
        how = first.place.connection
        if how.startswith("feed"):
            words.append(f"{_LETTERS.get(first.kind, 'line')} feed")
        elif first.kind == "line":
            words.append("line" if how == "series" else how)
        else:
            joint = "∥" if how == "series" else "+"
            words.append(f"{how} {joint.join(_LETTERS[part.kind] for part in (first, *others))}")
    return ", ".join(words)
