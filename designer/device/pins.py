"""What kind of transistor a scenario has, how it is wired, and so how its bias must be applied."""

import json
from dataclasses import dataclass, replace

from designer.engine.models import angelov, statz
from designer.engine.netlist import Model, Part
from designer.engine.spice.terminals import Electrode, terminals, transistors
from designer.scenario.load import blame
from designer.scenario.model import Scenario
from instrument.interface.limits import BiasPlan, DeviceType

_USUAL_ROLES = {Electrode.COLLECTOR: "output", Electrode.BASE: "input", Electrode.EMITTER: "common"}
_BIPOLAR = (DeviceType.NPN, DeviceType.PNP)


@dataclass(frozen=True)
class Wiring:
    type: DeviceType
    polarity: int  # +1 for NPN and n-channel
    common: Electrode = Electrode.EMITTER
    threshold_v: float | None = None  # a FET card's, as for an n-channel
    warnings: tuple[str, ...] = ()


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
    words = ("collector", "base", "emitter") if wiring.type in _BIPOLAR else ("drain", "gate", "source")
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


def bias_plan(scenario: Scenario, wiring: Wiring) -> BiasPlan:
    common_base = wiring.common is Electrode.BASE
    direction = -wiring.polarity if common_base else wiring.polarity
    _check_output_sign(scenario, wiring)
    off, threshold = _off_and_threshold(scenario, wiring)
    off, threshold = direction * off + 0.0, direction * threshold
    if wiring.common is Electrode.COLLECTOR and (volts := scenario.search.output_voltage_v):
        furthest = max(volts.min, volts.max, key=abs)  # the emitter sits at the output supply
        off, threshold = off + furthest, threshold + furthest
    allowed = scenario.limits.input_voltage
    if allowed and off not in allowed and wiring.type is DeviceType.DEPLETION_FET:
        nearest = min(max(off, allowed.min), allowed.max)
        if scenario.device.pinch_off_v is not None or (nearest - threshold) * direction > 0:
            cause = f"it leaves out {off:.3g} V, which holds the device off while its supply comes up."
            raise blame(scenario, "limits.input_voltage", cause)
        off = nearest
    _check_input_sign(scenario, wiring, off, direction)
    return BiasPlan(off, direction, wiring.type in _BIPOLAR, scenario.device.input_feed_ohm, common_base)


def _kind(model: Model) -> Wiring:
    if model.kind in ("npn", "pnp"):
        return Wiring(DeviceType(model.kind), 1 if model.kind == "npn" else -1)
    card = model.parameters
    threshold = (
        angelov.threshold_v(card) if model.kind == "angelov" else card.get("vto", statz.DEFAULTS["vto"])
    )
    kind = DeviceType.DEPLETION_FET if threshold < 0 else DeviceType.ENHANCEMENT_FET
    return Wiring(kind, -1 if model.kind == "pmf" else 1, threshold_v=threshold)


def _off_and_threshold(scenario: Scenario, wiring: Wiring) -> tuple[float, float]:
    """Gate-source volts, as for an n-channel."""
    given, threshold = scenario.device.pinch_off_v, wiring.threshold_v
    if wiring.type in _BIPOLAR:
        if given is not None:
            raise blame(scenario, "device.pinch_off", f"it is for FETs, and this device is {wiring.type}.")
        return 0.0, 0.0
    if given is None:
        threshold = threshold or 0.0
        return (round(threshold - max(0.3, 0.2 * abs(threshold)), 2) if threshold < 0 else 0.0), threshold
    off = given * wiring.polarity
    if threshold is not None and off > threshold:
        cause = (
            f"{given:g} V does not hold it off: its card conducts from {threshold * wiring.polarity:.3g} V."
        )
        raise blame(scenario, "device.pinch_off", cause)
    if off >= 0 and wiring.type is DeviceType.DEPLETION_FET:
        raise blame(
            scenario, "device.pinch_off", "it is signed, and an n-channel depletion FET's is negative."
        )
    return off, off if threshold is None else threshold


def _check_output_sign(scenario: Scenario, wiring: Wiring) -> None:
    volts = scenario.search.output_voltage_v
    sign = -wiring.polarity if wiring.common is Electrode.COLLECTOR else wiring.polarity
    if volts is None:
        return
    least, most = sorted((sign * volts.min, sign * volts.max))
    # A grounded base works with its collector at ground too.
    if least < 0 or (most == 0 and wiring.common is not Electrode.BASE):
        side = "above" if sign > 0 else "below"
        cause = f"voltages are signed, against ground, and this {wiring.type} needs its output {side} 0 V."
        raise blame(scenario, "search.output_voltage", cause)


def _check_input_sign(scenario: Scenario, wiring: Wiring, off: float, direction: int) -> None:
    """Class C may sit at the off voltage or beyond it; a window wholly there with a DC target cannot work."""
    side = "above" if direction > 0 else "below"
    cause = f"voltages are signed, and this {wiring.type} conducts only with its input {side} {off:g} V."
    asked, allowed = scenario.search.input_voltage_v, scenario.limits.input_voltage
    if (
        asked
        and wiring.type in _BIPOLAR
        and max(direction * (v - off) for v in (asked.min, asked.max)) < -0.5
    ):
        raise blame(scenario, "search.input_voltage", cause)
    if allowed and not asked and max(direction * (v - off) for v in (allowed.min, allowed.max)) <= 0:
        raise blame(scenario, "limits.input_voltage", cause)
