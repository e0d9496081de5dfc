"""The role of each pin of a card: as the scenario gives it, or as the card's wiring shows it."""

import json
from dataclasses import replace

from designer.engine.expression import CELSIUS, Value, is_number
from designer.engine.models.catalog import model_class
from designer.engine.netlist import GROUND, Part, Semiconductor, Source
from designer.engine.spice.terminals import Electrode, Terminal, heat_pins, terminals, transistors
from designer.engine.stage import HELD, Stage
from designer.scenario.load import blame
from designer.scenario.model import Scenario
from instrument.common.quantities import parse_quantity

AMBIENT = "ambient"
_SECOND_GATE_V = 4  # as in the data sheets of dual-gate MOSFETs
_HOLD = "hold "  # no card can put a blank in a name


def _in_order(part: Part) -> tuple[str, ...]:
    return ("output", "input", *["common"] * (len(part.pins) - 2))


def usual_roles(part: Part) -> tuple[str, ...]:
    """For a common emitter or source. Where the wiring does not tell, the order is output, input, common."""
    ends, heat = terminals(part), heat_pins(part)
    gates, drains = (
        [end for end in ends if end and end.electrode is e] for e in (Electrode.BASE, Electrode.COLLECTOR)
    )
    roles = list(_in_order(part))
    if gates and drains:
        # The first gate whose transistor does not stand on another's drain.
        stacked = {chip.nodes[0] for chip in transistors(part)}
        gate = next((end for end in gates if end.transistor.nodes[2] not in stacked), gates[0])
        drain = next((end for end in drains if end.transistor == gate.transistor), drains[0])
        if ends[0] not in drains or ends[1] != gate:
            roles = ["input" if end == gate else "output" if end == drain else "common" for end in ends]
        for place, end in enumerate(ends):
            if end in gates and end != gate and (volts := _second_gate_v(end, gate)):
                roles[place] = f"{volts} V"
    inward = sorted(heat, key=lambda pin: (heat[pin].ohms, "j" not in pin))
    for pin in inward:
        roles[part.pins.index(pin)] = AMBIENT if pin == inward[-1] and not heat[pin].is_rise else "open"
    return tuple(roles) if {"input", "output"} <= {*roles} else _in_order(part)


def _second_gate_v(upper: Terminal, lower: Terminal) -> int:
    """Zero unless it is a MOSFET that stands on the other's drain."""
    chip = upper.transistor.element
    if not isinstance(chip, Semiconductor) or chip.nodes[2] != lower.transistor.nodes[0]:
        return 0
    model = model_class(chip.model)
    return _SECOND_GATE_V * model.polarity(chip.model) if model.letters == "m" else 0


def pin_roles(scenario: Scenario, part: Part) -> tuple[tuple[str, ...], list[str]]:
    """The roles, and what the user should know of them."""
    count, roles, notes = len(part.pins), scenario.device.pins, []
    if count < 3 or not transistors(part):
        lack = "no transistor" if count >= 3 else f"{count} pins, and a transistor needs at least 3"
        raise blame(scenario, "device.part", f"{part.name} has {lack}.")
    if roles is not None and len(roles) != count:
        cause = f"it gives {len(roles)} roles, and {part.name} has {count} pins ({' '.join(part.pins)})."
        raise blame(scenario, "device.pins", cause)
    roles = roles or usual_roles(part)
    if scenario.device.pins is None and roles != _in_order(part):
        notes.append(
            f"The pins of {part.name} ({' '.join(part.pins)}) were recognised from its wiring: "
            f"pins = {json.dumps(roles)}. Set device.pins if that is not what you mean."
        )
    wired = {node for element in part.elements for node in getattr(element, "nodes", ())}
    for role in ("output", "input"):
        pins = [pin for pin, its in zip(part.pins, roles, strict=True) if its == role]
        if wired.isdisjoint(pins):
            cause = f"pin {pins[0]} of {part.name}, the {role}, connects to nothing inside its subcircuit."
            raise blame(scenario, "device.pins" if scenario.device.pins else "device.part", cause)
    heat = heat_pins(part)
    for pin, role, end in zip(part.pins, roles, terminals(part), strict=True):
        if end and (role == AMBIENT or role.endswith(" C")):
            raise blame(
                scenario,
                "device.pins",
                f"pin {pin} leads to a transistor, and cannot be held at a temperature.",
            )
        if pin in heat and role == "common" and not heat[pin].is_rise:
            notes.append(f'Pin {pin} carries heat, so "common" holds it at 0 °C. Give it a temperature.')
        if role.endswith(" V") and not (end and end.electrode is Electrode.BASE) and pin not in heat:
            notes.append(
                f"What pin {pin} draws from its {role} counts in the prototype's supply current and "
                "efficiency, but not in the bench's, nor in the transistor's dissipation."
            )
    if heat and all(roles[part.pins.index(pin)] == "open" and not its.is_rise for pin, its in heat.items()):
        cause = f'heat cannot leave. Hold one of the pins {" ".join(heat)} at a temperature, such as "25 C".'
        if len(heat) > 1:
            raise blame(scenario, "device.pins", cause)
        notes.append(f"Unless the card cools itself, {cause}")
    return roles, notes


def with_pins_held(part: Part, roles: tuple[str, ...]) -> tuple[Part, tuple[str, ...]]:
    """A pin at a voltage or a temperature gets its source inside the part."""
    heat, held = heat_pins(part), dict[str, Value]()
    for pin, role in zip(part.pins, roles, strict=True):
        if role.endswith(" V"):
            held[pin] = parse_quantity(role, "V")
        elif role == AMBIENT or role.endswith(" C"):
            celsius = CELSIUS if role == AMBIENT else parse_quantity(role, "C")
            held[pin] = celsius - CELSIUS if pin in heat and heat[pin].is_rise else celsius
    sources = [Source(_HOLD + pin, (pin, GROUND), "voltage", value) for pin, value in held.items()]
    outside = tuple(
        HELD if role.endswith(" V") and pin not in heat else "open" if pin in held else role
        for pin, role in zip(part.pins, roles, strict=True)
    )
    return replace(part, elements=(*part.elements, *sources)), outside


def held_pins(card: Stage) -> list[str]:
    """Those that a circuit must supply and bypass."""
    return [pin for pin, role in zip(card.part.pins, card.pins, strict=True) if role == HELD]


def held_voltages(part: Part) -> dict[str, float]:
    """By each of those pins."""
    bare = replace(part, elements=tuple(e for e in part.elements if not e.name.startswith(_HOLD)))
    held = [e for e in part.elements if isinstance(e, Source) and e.name.startswith(_HOLD)]
    return {e.nodes[0]: e.formula for e in held if e.nodes[0] not in heat_pins(bare) and is_number(e.formula)}


def as_mounted(card: Stage) -> tuple[Part, list[int | None]]:
    """The part with its held pins let go, and each pin's place among its nets in a circuit. None is open."""
    held, usual = held_pins(card), ("input", "output", "common")
    sources = {_HOLD + pin for pin in held}
    places = [
        usual.index(role) if role in usual else len(usual) + held.index(pin) if role == HELD else None
        for pin, role in zip(card.part.pins, card.pins, strict=True)
    ]
    return replace(card.part, elements=tuple(e for e in card.part.elements if e.name not in sources)), places
