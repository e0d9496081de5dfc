"""An oscillator's transistor with its feedback parts, as it is mounted between the tuners."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from designer.circuit.graph import Component, Role
from designer.circuit.parts import PartLibrary
from designer.device.load import Device, load_device
from designer.device.roles import pin_roles
from designer.engine.netlist import Element, Part, renamed
from designer.engine.spice.library import read_part
from designer.engine.spice.terminals import Electrode, terminals
from designer.engine.stage import Stage
from designer.export.parts_list import value_text
from designer.scenario.model import Scenario
from designer.topologies.oscillator import VIAS
from instrument.common.quantities import format_quantity
from instrument.interface.limits import Range

# Heuristics.
_FEED_V = 1.5  # across a bipolar's feed, which holds its current once it oscillates
_BASE_V, _EMITTER_V, _BYPASS_SHARE = 0.85, 1.2, 0.3


@dataclass(frozen=True)
class Mounting:
    scenario: Scenario
    device: Device
    description: str = ""  # empty for the scenario's own
    divider: bool = False  # whether its feedback is a Colpitts's or a Clapp's


def _common_base_pins(scenario: Scenario) -> tuple[str, ...]:
    table = scenario.device
    assert table.file is not None
    part = read_part(table.file, table.part, table.confined)
    swapped = {("input", Electrode.BASE): "common", ("common", Electrode.EMITTER): "input"}
    ends = zip(pin_roles(scenario, part)[0], terminals(part), strict=True)
    return tuple(swapped.get((role, end.electrode), role) if end else role for role, end in ends)


def _feed_ohm(scenario: Scenario, device: Device) -> float:
    amps = scenario.search.quiescent_current_a
    if (
        "input_feed" in scenario.device.given
        or amps is None
        or not (device.bias_plan and device.bias_plan.bipolar)
    ):
        return scenario.device.input_feed_ohm
    ohms = _FEED_V / amps.middle
    return (
        PartLibrary(replace(scenario.matching, series="E6"), (1.0, 1.0))
        .fixed(Component("resistor", ohms, Role.BIAS))
        .value
    )


def _names(device: Device) -> tuple[str, ...]:
    return (
        ("collector", "base", "emitter")
        if device.bias_plan and device.bias_plan.bipolar
        else ("drain", "gate", "source")
    )


def _fed(ohms: float, pin: str) -> str:
    return f"; {format_quantity(ohms, 'ohm').replace('ohm', 'Ω')} in the {pin}'s DC feed" if ohms else ""


def as_written(scenario: Scenario, device: Device) -> Mounting:
    """But with a resistor in a bipolar's emitter feed, where the scenario names none."""
    ohms = (
        _feed_ohm(scenario, device)
        if device.common is Electrode.BASE and isinstance(device.model, Stage)
        else 0.0
    )
    if not ohms or ohms == scenario.device.input_feed_ohm:
        return Mounting(scenario, device)
    fed = replace(scenario, device=replace(scenario.device, input_feed_ohm=ohms))
    return Mounting(fed, load_device(fed), f"the transistor as the scenario has it{_fed(ohms, 'emitter')}")


def with_emitter_leads(scenario: Scenario, device: Device, leads_h: Sequence[float]) -> list[Mounting]:
    card, (_, base, emitter) = device.model, _names(device)
    assert isinstance(card, Stage)
    return [
        Mounting(
            replace(scenario, device=replace(scenario.device, common_lead_h=henries)),
            replace(device, model=card.varied(common_lead_h=henries)),
            f"the {base} as the input, with {format_quantity(henries, 'H')} from the {emitter} to ground",
        )
        for henries in (float(f"{each:.2g}") for each in leads_h)
    ]


def with_base_leads(scenario: Scenario, device: Device, leads_h: Sequence[float]) -> Iterator[Mounting]:
    """Against a grounded base, a bipolar's collector is lower by the base's own voltage."""
    ohms, (_, base, emitter) = _feed_ohm(scenario, device), _names(device)
    if device.common is not Electrode.BASE:
        search, limits, sign = scenario.search, scenario.limits, device.polarity
        assert search.output_voltage_v is not None
        lower_v = _BASE_V * (base == "base")
        volts = Range(
            *sorted(sign * max(abs(each) - lower_v, 0.3) for each in vars(search.output_voltage_v).values())
        )
        peak_v = limits.peak_output_voltage and limits.peak_output_voltage - lower_v
        # The input is now the emitter, for which the base's limits do not hold.
        limits = replace(limits, peak_output_voltage=peak_v, input_current=None, input_voltage=None)
        scenario = replace(
            scenario,
            device=replace(scenario.device, pins=_common_base_pins(scenario)),
            search=replace(search, output_voltage_v=volts),
            limits=limits,
        )
    scenario = replace(scenario, device=replace(scenario.device, input_feed_ohm=ohms))
    device = load_device(scenario)
    assert isinstance(device.model, Stage)
    for henries in (float(f"{each:.2g}") if len(leads_h) > 1 else each for each in leads_h):
        yield Mounting(
            replace(scenario, device=replace(scenario.device, common_lead_h=henries)),
            replace(device, model=device.model.varied(common_lead_h=henries)),
            f"a common {base}, with {format_quantity(henries, 'H')} from the {base} to ground "
            f"and the {emitter} as the input{_fed(ohms, emitter)}",
        )


def with_divider(
    scenario: Scenario, device: Device, library: PartLibrary, upper: Component, ohms: float
) -> Mounting:
    """A resistor under the emitter holds the current, so the bench's output voltage is higher by its drop."""
    card, (_, base, emitter), search = device.model, _names(device), scenario.search
    amps, volts = search.quiescent_current_a, search.output_voltage_v
    resistor = library.resistor(_EMITTER_V / amps.max if amps else 1.0, Role.BIAS)
    if amps and volts:
        lift_v = device.polarity * resistor.value * amps.min
        scenario = replace(
            scenario, search=replace(search, output_voltage_v=Range(volts.min + lift_v, volts.max + lift_v))
        )
    assert isinstance(card, Stage)
    nets = {"input": "base", "output": "collector", "common": "emitter"}
    elements: list[Element] = renamed(
        card.part,
        "q ",
        {pin: nets[role] for pin, role in zip(card.part.pins, card.pins, strict=True) if role in nets},
    )
    # A divider's negative resistance grows below the band, where tuners still reflect. A coil across a
    # capacitor of twice the value leaves the same reactance in the band, and none of that below it.
    span = 0.05, 3000.0
    parts = [
        library.fixed(each)
        for each in (
            upper,
            library.capacitor(ohms / 2, Role.FEEDBACK, span),
            library.inductor(ohms * (1 + _BYPASS_SHARE), Role.FEEDBACK, span),
            resistor,
            library.capacitor(ohms * _BYPASS_SHARE, Role.BYPASS, span),
        )
    ]
    ends = ("base", "emitter"), ("emitter", "common"), ("emitter", "under"), *[("under", "common")] * 2
    for n, (part, own) in enumerate(zip(parts, ends, strict=True)):
        elements += library.elements(replace(part, name=f"part{n}", nets=own))
    stage = Stage(
        Part(card.part.name, ("collector", "base", "common"), tuple(elements), card.part.gmin),
        None,
        card.common_lead_h or library.via_h(VIAS),
        card.temperature_c,
    )
    across, lower, coil, held, bypass = map(value_text, parts)
    text = (
        f"the {base} as the input, with {across} from it to the {emitter}, and from the {emitter} to ground "
        f"both {lower} and {coil} in series with {held} ∥ {bypass}"
    )
    return Mounting(scenario, replace(device, model=stage), text, divider=True)
