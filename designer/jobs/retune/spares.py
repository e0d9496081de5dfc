"""Places where a board can take a part that its design lacks. Until then, each holds next to nothing."""

from dataclasses import replace

from designer.circuit.graph import Circuit, Component, Role
from designer.circuit.parts import PartLibrary
from designer.engine.netlist import GROUND
from instrument.common.names import listed

_SIDES = ("input", "output")
_NO_OHMS, _NO_FARADS = 1e-3, 1e-18
_DAMPING_OHMS = (2.2, 150.0)
_LEAST_SHUNT_OHMS = 20.0  # of reactance in the band


def with_spares(circuit: Circuit, library: PartLibrary) -> Circuit:
    """A damping resistor at each transistor's input and output, and a capacitor at each net of the path.

    A spare's name says where it goes.
    """
    parts, added = [], list[Component]()
    for part in circuit.parts:
        for pin, side in enumerate(_SIDES if part.role is Role.AMPLIFYING else ()):
            key, where = (
                f"spare {len(added)}",
                f"in series at the {side} of {part.name}: cut the track for it",
            )
            resistor = Component("resistor", _NO_OHMS, Role.COPPER, _DAMPING_OHMS, library.package.name)
            added.append(replace(resistor, nets=(key, part.nets[pin]), key=key, name=where, place=part.place))
            part = replace(part, nets=(*part.nets[:pin], key, *part.nets[pin + 1 :]))
        parts.append(part)
    path = [part for part in circuit.bought if part.place.connection == "series"]
    farads = library.package.farads[0], 1 / (_LEAST_SHUNT_OHMS * library.omega)
    for net in dict.fromkeys(net for part in path for net in part.nets if farads[0] < farads[1]):
        beside = [part for part in circuit.bought if net in part.nets]
        ends = [f"the {side} connector" for n, side in enumerate(_SIDES) if circuit.ports[n] == net]
        names = [*ends, *(part.name for part in beside)]
        where = "to ground from " + (f"where {listed(names)} meet" if names[1:] else f"{names[0]}'s pad")
        capacitor = Component("capacitor", _NO_FARADS, Role.MATCHING, farads, library.package.name)
        key = f"spare {len(added)}"
        added.append(replace(capacitor, nets=(net, GROUND), key=key, name=where, place=beside[0].place))
    return replace(circuit, parts=(*parts, *added))


def is_spare(part: object) -> bool:
    return isinstance(part, Component) and part.key.startswith("spare ")


def lengthened(circuit: Circuit, library: PartLibrary) -> list[tuple[int, int, float]]:
    """For each spare resistor: its column, that of the track beside it, and the henries that it adds."""
    return [
        (circuit.columns[part.key], circuit.columns[track.key], library.package.lead_h)
        for part in circuit.passives
        if is_spare(part) and part.kind == "resistor"
        for track in circuit.passives
        if track.kind == "lead" and part.key in track.nets
    ]
