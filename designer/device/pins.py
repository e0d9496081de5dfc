"""What kind of transistor a scenario has, and how it is wired."""

import json
from dataclasses import dataclass, replace

from designer.engine.models.catalog import model_class
from designer.engine.netlist import Model, Part
from designer.engine.spice.terminals import Electrode, terminals, transistors
from designer.scenario.load import blame
from designer.scenario.model import Scenario
from instrument.interface.limits import DeviceType

_USUAL_ROLES = {Electrode.COLLECTOR: "output", Electrode.BASE: "input", Electrode.EMITTER: "common"}
_BIPOLAR = (DeviceType.NPN, DeviceType.PNP)


@dataclass(frozen=True)
class Wiring:
    type: DeviceType
    polarity: int  # +1 for NPN and n-channel
    common: Electrode = Electrode.EMITTER
    threshold_v: float | None = None  # a FET card's, as for an n-channel
    warnings: tuple[str, ...] = ()

    @property
    def bipolar(self) -> bool:
        return self.type in _BIPOLAR


def pin_roles(scenario: Scenario, part: Part) -> tuple[str, ...]:
    count, roles = len(part.pins), scenario.device.pins
    if count < 3 or not transistors(part):
        lack = "no transistor" if count >= 3 else f"{count} pins, and a transistor needs at least 3"
        raise blame(scenario, "device.part", f"{part.name} has {lack}.")
    if roles is not None and len(roles) != count:
        cause = f"it gives {len(roles)} roles, and {part.name} has {count} pins ({' '.join(part.pins)})."
        raise blame(scenario, "device.pins", cause)
    roles = roles or ("output", "input", *["common"] * (count - 2))
    wired = {node for element in part.elements for node in getattr(element, "nodes", ())}
    for role in ("output", "input"):
        pins = [pin for pin, its in zip(part.pins, roles, strict=True) if its == role]
        if wired.isdisjoint(pins):
            cause = f"pin {pins[0]} of {part.name}, the {role}, connects to nothing inside its subcircuit."
            raise blame(scenario, "device.pins" if scenario.device.pins else "device.part", cause)
    return roles


def wiring_of_card(scenario: Scenario, part: Part, roles: tuple[str, ...]) -> Wiring:
    ends = terminals(part)
    driven = ends[roles.index("input")]
    wiring = _kind((driven.transistor if driven else transistors(part)[0]).model)
    if scenario.device.type not in (None, wiring.type):
        raise blame(scenario, "device.type", f"the card of {part.name} is of type {wiring.type}.")
    reached = {
        role: {end.electrode for end, its in zip(ends, roles, strict=True) if end and its == role}
        for role in _USUAL_ROLES.values()
    }
    collector, base, emitter = ({electrode} for electrode in Electrode)
    ports, volts = (reached["input"], reached["output"]), scenario.search.output_voltage_v
    # A dual's spare transistor is all on common, so only a lone one's commons say anything.
    shorted = len(transistors(part)) == 1 and reached["common"] & (ports[0] | ports[1])
    if ports == (base, collector) and not shorted:
        return wiring
    if ports == (emitter, collector) and not shorted and scenario.device.pins:
        return replace(wiring, common=Electrode.BASE)
    if ports == (base, emitter) and scenario.device.pins and volts and volts.middle * wiring.polarity < 0:
        return replace(wiring, common=Electrode.COLLECTOR)
    words = ("collector", "base", "emitter") if wiring.bipolar else ("drain", "gate", "source")
    found = ", ".join(
        f"{pin} ({role}) to {f'the {words[end.electrode]}' if end else 'no terminal'}"
        for pin, role, end in zip(part.pins, roles, ends, strict=True)
    )
    usual = json.dumps([_USUAL_ROLES[end.electrode] if end else "common" for end in ends])
    warning = f"The pins of {part.name} look swapped. At DC they lead: {found}."
    if all(role in usual for role in reached) and len(transistors(part)) == 1:
        warning += f" For a common-{words[2]} stage, set pins = {usual}."
    return replace(wiring, warnings=(warning,))


def wiring_as_declared(scenario: Scenario) -> Wiring | None:
    """With no card, the pins are taken to be in the usual order: collector, base, emitter."""
    device, volts = scenario.device, scenario.search.output_voltage_v
    if device.type is None:
        return None
    if device.type is DeviceType.DEPLETION_FET and device.pinch_off_v is None:
        raise blame(scenario, "device.pinch_off", 'a depletion FET with no card needs it, such as "-3 V".')
    roles = (device.pins or tuple(_USUAL_ROLES.values()))[:3]
    if roles not in (("output", "input", "common"), ("output", "common", "input")):
        cause = (
            'with no card, they are collector, base and emitter, or drain, gate and source: "output" first.'
        )
        raise blame(scenario, "device.pins", cause)
    # Only a depletion FET's pinch-off can show that a negative supply is meant, and is not a slip.
    p_channel = device.type not in _BIPOLAR and volts and volts.max < 0 and (device.pinch_off_v or 0) > 0
    polarity = -1 if device.type is DeviceType.PNP or p_channel else 1
    return Wiring(device.type, polarity, Electrode(roles.index("common")))


def _kind(model: Model) -> Wiring:
    described = model_class(model)
    polarity, threshold = described.kinds[model.kind], described.threshold_v(model.parameters)
    if threshold is None:
        return Wiring(DeviceType.NPN if polarity > 0 else DeviceType.PNP, polarity)
    kind = DeviceType.DEPLETION_FET if threshold < 0 else DeviceType.ENHANCEMENT_FET
    return Wiring(kind, polarity, threshold_v=threshold)
