"""What kind of transistor a scenario has, and how it is wired."""

import json
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from designer.device.roles import usual_roles, with_pins_held
from designer.engine.models.catalog import model_class
from designer.engine.netlist import Part, Semiconductor
from designer.engine.spice.terminals import Electrode, Terminal, Transistor, terminals, transistors
from designer.engine.stage import Stage
from designer.scenario.load import blame
from designer.scenario.model import Scenario
from instrument.errors import InputError, SolveError
from instrument.interface.limits import DeviceType

_USUAL_ROLES = {Electrode.COLLECTOR: "output", Electrode.BASE: "input", Electrode.EMITTER: "common"}
_BIPOLAR = (DeviceType.NPN, DeviceType.PNP)
# Heuristics for the transfer curve. The drain's voltage is low, so that a power FET stays cool.
_STEP_V, _DRAIN_V, _LEAST_A, _THRESHOLD_SHARE = 0.25, 0.1, 1e-5, 1e-3
_GATES_V = np.arange(-8, 8, _STEP_V)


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


def wiring_of_card(scenario: Scenario, part: Part, roles: tuple[str, ...]) -> Wiring:
    ends = terminals(part)
    wiring = _kind(part, _driven(part, ends, ends[roles.index("input")]))
    if not any(isinstance(chip.element, Semiconductor) for chip in transistors(part)):
        silent = (
            f"The channel of {part.name} is a formula, which has no noise, so its noise figure is too low."
        )
        wiring = replace(wiring, warnings=(silent,))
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
    warning = f"The pins of {part.name} look swapped. At DC they lead: {found}."
    if (usual := usual_roles(part)) != roles and "common" in usual:
        warning += f" For a common-{words[2]} stage, set pins = {json.dumps(usual)}."
    return replace(wiring, warnings=(*wiring.warnings, warning))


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


def _driven(part: Part, ends: list[Terminal | None], end: Terminal | None) -> Transistor:
    """Some cards put a second chip on the gate, to shape its capacitance. The real one has the source pin."""
    first = end.transistor if end else transistors(part)[0]
    grounded = (e.transistor for e in ends if e and e.electrode is Electrode.EMITTER)
    return next((chip for chip in grounded if chip.nodes[1] == first.nodes[1]), first)


def _kind(part: Part, transistor: Transistor) -> Wiring:
    if isinstance(chip := transistor.element, Semiconductor):
        described = model_class(chip.model)
        polarity, threshold = described.polarity(chip.model), described.threshold_v(chip.model)
    else:
        polarity, threshold = _swept(part)
    if threshold is None:
        return Wiring(DeviceType.NPN if polarity > 0 else DeviceType.PNP, polarity)
    kind = DeviceType.DEPLETION_FET if threshold < 0 else DeviceType.ENHANCEMENT_FET
    return Wiring(kind, polarity, threshold_v=threshold)


def _swept(part: Part) -> tuple[int, float]:
    """The polarity and the threshold of a FET that is only formulas, from its transfer curve."""
    stage = Stage(*with_pins_held(part, usual_roles(part)))
    for polarity in (1, -1):
        point, curve = None, {}
        for gate_v in _GATES_V:
            with suppress(SolveError):
                point = stage.bias(polarity * gate_v, polarity * _DRAIN_V, warm=point)
                curve[float(gate_v)] = polarity * point.current_a[1]
        # Far from the threshold the gate leaks into the drain, so the curve is followed down from its top.
        top_v = max(curve, key=curve.__getitem__, default=0.0)
        off = [v for v, amps in curve.items() if v < top_v and amps < _THRESHOLD_SHARE * curve[top_v]]
        if off and curve[top_v] > _LEAST_A:
            return polarity, max(off)
    raise InputError(
        "no gate voltage within ±8 V turns it on and off. Check device.pins.", place=f"part {part.name}"
    )
