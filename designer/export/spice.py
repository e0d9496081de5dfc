"""A circuit as SPICE subcircuits that ngspice runs."""

from collections.abc import Iterable, Mapping

from designer.circuit.graph import INPUT_SUPPLY, SUPPLY, Circuit, Component, Role, listing_order
from designer.circuit.parts import PartLibrary
from designer.device.roles import as_mounted
from designer.engine.netlist import GROUND, Capacitor, Element, Inductor, Line, Resistor
from designer.engine.spice.writer import subcircuit
from designer.engine.stage import Stage
from designer.export.parts_list import ascii_text, value_text
from instrument.common.safe import one_line

_SPICE_GMIN = 1e-12
_SPICE_CELSIUS = 27.0
_JOINT_OHM, _LEAK_OHM = 1e-4, 1e12
_CYCLE_CHARGE_A = 0.2  # ngspice's charge tolerance is what this current carries in one cycle
_SOURCES = {SUPPLY: "Vsupply", INPUT_SUPPLY: "Vinput"}


def prototype_netlist(
    circuit: Circuit,
    library: PartLibrary,
    card: Stage,
    comments: Iterable[str] = (),
    varactor: Stage | None = None,
) -> str:
    """`.subckt prototype in out`, with its supplies and the device's card. The circuit's parts are named."""
    lines = _comments(comments)
    lines += [
        "* Without this, a transient with a tight reltol can stall on the smallest parasitics.",
        f".options chgtol={_CYCLE_CHARGE_A / library.hertz:.1g}",
    ]
    if card.temperature_c != _SPICE_CELSIUS:
        lines.append(f".options temp={card.temperature_c:g}")
    if card.part.gmin != _SPICE_GMIN:
        lines.append(f".options gmin={card.part.gmin:g}")
    lines += [subcircuit(varactor.part, "prototype_varactor")] if varactor else []
    device, places = as_mounted(card)
    lines += [subcircuit(device, "prototype_device"), f".subckt prototype {' '.join(circuit.ports)}"]
    for supply in sorted(circuit.supplies, key=lambda each: each.net != SUPPLY):
        lines.append(f"{_SOURCES.get(supply.net, f'V{supply.net}')} {supply.net} 0 dc {supply.volts:.10g}")
    for number, part in enumerate(
        sorted(circuit.transistors, key=lambda each: each.role is not Role.AMPLIFYING)
    ):
        lines += _transistor(part, device.name, places, "device" if number == 0 else part.name.lower())
    for part in circuit.varactors:
        assert varactor is not None
        at = dict(zip(("input", "output"), part.nets, strict=True))
        pins = (at.get(role, f"{part.name.lower()}_open_{n}") for n, role in enumerate(varactor.pins))
        lines += [
            *_comments([f"{part.name}: {varactor.part.name}"]),
            f"X{part.name.lower()} {' '.join(pins)} prototype_varactor",
        ]
    return "\n".join([*lines, *_passives(circuit, library), ".ends prototype", ""])


def networks_netlist(circuit: Circuit, library: PartLibrary, comments: Iterable[str] = ()) -> str:
    """Each network alone, from its connector to the device, with its feed's terminal as a third pin."""
    lines = _comments(comments)
    for side in ("input", "output"):
        if (network := circuit.section(side)).varactors:
            continue
        pins = dict(zip(network.ports, ("connector", "device"), strict=True))
        pins |= {supply.net: "bias" for supply in network.supplies}
        lines.append(f".subckt {side}_network {' '.join(dict.fromkeys(pins.values()))}")
        lines += [*_passives(network, library, pins), f".ends {side}_network"]
    return "\n".join([*lines, ""])


def _comments(texts: Iterable[str]) -> list[str]:
    return [f"* {ascii_text(one_line(text)).encode('ascii', 'replace').decode()}" for text in texts]


def _transistor(part: Component, device_name: str, places: list[int | None], label: str) -> list[str]:
    pins = [f"{label}_open_{n}" if place is None else part.nets[place] for n, place in enumerate(places)]
    lines = _comments([f"{part.name}: {device_name}, {part.role}"])
    for place, node in enumerate(pins):
        if node in pins[:place]:
            # Two leads on one node would close a loop of inductors, for which SPICE finds no DC solution.
            pins[place] = f"{label}_pin_{place + 1}"
            lines.append(f"R{pins[place]} {pins[place]} {node} {_JOINT_OHM:g}")
    return [*lines, f"X{label} {' '.join(pins)} prototype_device"]


def _passives(circuit: Circuit, library: PartLibrary, pins: Mapping[str, str] = {}) -> list[str]:
    lines = []
    for part in sorted(circuit.passives, key=listing_order):
        lines += _comments([f"{part.name}: {value_text(part)}, {part.role}"])
        elements = library.elements(part)
        if part.kind == "capacitor" and {GROUND, *(each.net for each in circuit.supplies)} >= set(part.nets):
            # Across an ideal supply its parasitics do nothing, but stall a transient with their rounding.
            elements = [Capacitor(part.name.lower(), (part.nets[0], part.nets[1]), part.value)]
        lines += [_element(element, pins) for element in elements]
    for net in _floating(circuit):
        lines += [f"* SPICE needs a path at DC from every node.\nRleak_{net} {net} 0 {_LEAK_OHM:g}"]
    return lines


def _floating(circuit: Circuit) -> list[str]:
    """The nets that only capacitors join to the rest."""
    reached = {GROUND, *circuit.ports, *(supply.net for supply in circuit.supplies)}
    reached |= {net for part in circuit.transistors for net in part.nets}
    conducting = [set(part.nets) for part in circuit.passives if part.kind != "capacitor"]
    while more := {net for nets in conducting if nets & reached for net in nets} - reached:
        reached |= more
    return [net for net in circuit.nets if net not in reached]


def _element(element: Element, pins: Mapping[str, str]) -> str:
    match element:
        case Resistor(ohms=value) | Capacitor(farads=value) | Inductor(henries=value):
            text = f"{value:.10g}"
        case Line():
            # With its default `rel`, ngspice sets breakpoints at every echo until its time step collapses.
            text = f"z0={element.ohms:.10g} td={element.delay_s:.10g} rel=10"
        case _:
            raise TypeError(f"a passive holds no {type(element).__name__}")
    return f"{element.name.capitalize()} {' '.join(pins.get(node, node) for node in element.nodes)} {text}"
