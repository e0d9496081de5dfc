"""What goes between the tuners: the transistor with the feedback that loadsmith has chosen for it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from designer.circuit import microstrip
from designer.circuit.graph import Component, Role
from designer.circuit.parts import PartLibrary
from designer.device.load import Device, load_device
from designer.device.roles import pin_roles
from designer.engine.netlist import Element, Part, renamed
from designer.engine.solvers.dc import OperatingPoint
from designer.engine.spice.library import read_part
from designer.engine.spice.terminals import Electrode, terminals
from designer.engine.stage import Stage
from designer.engine.terminations import matched
from designer.export.parts_list import value_text
from designer.scenario.model import Scenario
from designer.synthesis.oscillator.candidate import Candidate
from designer.topologies.oscillator import VIAS, Feedback
from instrument.common.quantities import format_quantity
from instrument.common.units import impedance
from instrument.errors import InputError, SolveError
from instrument.interface.limits import Range
from instrument.rf.twoport import gamma_in

# Heuristics. Tuners have more loss than a resonator, so the bench may need other feedback than the circuit.
_SCALES = (1.0, 1.5, 0.65, 2.3, 3.5, 0.4)
_LEADS_OHM = (15.0, 25.0, 50.0, 100.0, 250.0, 500.0)
_EMITTER_LEADS_OHM = (30.0, 50.0, 75.0, 125.0)
_UPPER_SCALES, _LEAST_LOWER_OHM = (1.0, 0.3, 3.0), 12.0
_TUNER_REACH, _SURE_GAIN = 0.8, (1.2, 2.0)
_LOADS = (np.array([0.0, 0.25, 0.5])[:, None] * np.exp(2j * np.pi * np.arange(12) / 12)).ravel()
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


def feedbacks(scenario: Scenario, device: Device) -> list[Feedback]:
    """Those that the scenario leaves open."""
    if (
        not isinstance(device.model, Stage)
        or scenario.device.fixes_feedback
        or device.common is Electrode.COLLECTOR
    ):
        return [Feedback.GIVEN]
    if scenario.device.pins is None:
        return [Feedback.DIVIDER, Feedback.SERIES]
    return [Feedback.SERIES if device.common is Electrode.BASE else Feedback.DIVIDER]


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


def mountings(best: Candidate) -> list[Mounting]:
    """Its own stage and others like it, then series feedback. Sure starters come first."""
    problem, parts = best.problem, {part.key: part for part in best.circuit.passives}
    scenario, device, library = problem.scenario, problem.device, problem.library
    own: list[Mounting] = []
    leads_h = (
        [ohms / library.omega for ohms in _LEADS_OHM]
        if "common_lead" not in scenario.device.given
        else [scenario.device.common_lead_h]
    )
    if best.design.feedback is Feedback.DIVIDER:
        upper, lower = parts["divider upper"], parts["divider lower"]
        lower_ohm = max(1 / (library.omega * lower.value), _LEAST_LOWER_OHM)
        own = [
            _with_divider(
                scenario, device, library, replace(upper, value=upper.value * more), lower_ohm * scale
            )
            for more, scale in product(_UPPER_SCALES, _SCALES[:4])
        ]
    elif (coil := parts.get("feedback 0")) is not None:
        per_unit = (
            microstrip.per_metre(library.board, coil.width_m, library.hertz)[0].imag / library.omega
            if coil.kind == "line"
            else 1.0
        )
        leads_h = [scale * (coil.value * float(per_unit) + library.via_h(VIAS)) for scale in _SCALES]
    series: list[Mounting] = []
    if Feedback.SERIES in feedbacks(scenario, device):
        with suppress(InputError):  # the scenario's limits may rule a common base out
            series = list(_with_leads(scenario, device, leads_h))

    def ordered(found: list[Mounting]) -> list[tuple[float, Mounting]]:
        distinct = {each.description: each for each in found}.values()
        return sorted(((_doubt(each, best), each) for each in distinct), key=lambda pair: pair[0])

    likely = [each for doubt, each in ordered(own)[: 1 if series else 3] if doubt < 1 or not series]
    bases = ordered(series)[:2]
    if own and not likely and all(doubt >= 1 for doubt, _ in bases):
        # A weak transistor's reactance hides its negative resistance from the tuners. Near a package's own
        # resonances, a divider and a common base both ring below the band, and a plain lead does not.
        others = [each for plain in own for each in _with_input_coil(plain, best)]
        if "common_lead" not in scenario.device.given:
            others += _with_emitter_leads(scenario, device, [x / library.omega for x in _EMITTER_LEADS_OHM])
        likely = [each for doubt, each in ordered(others)[:2] if doubt < 1]
    return [*likely, *(each for _, each in bases)]


def _with_emitter_leads(scenario: Scenario, device: Device, leads_h: Sequence[float]) -> list[Mounting]:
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


def _at_rest(mounting: Mounting, candidate: Candidate) -> tuple[Stage, OperatingPoint]:
    stage, search = mounting.device.model, mounting.scenario.search
    assert isinstance(stage, Stage) and search.output_voltage_v
    amps = float(candidate.nominal.rest.figures["quiescent_current_a"][0, 0])
    return stage, stage.bias_for_current(amps, search.output_voltage_v.middle)


def _doubt(mounting: Mounting, candidate: Candidate) -> float:
    """Under 1 where tuners can start it, and it rests between 50 Ω ports, where its S is read."""
    with suppress(SolveError):
        stage, point = _at_rest(mounting, candidate)
        gain = _TUNER_REACH * np.abs(gamma_in(stage.s(point, candidate.problem.aim_hz), _LOADS)).max()
        off = max(np.log(_SURE_GAIN[0] / gain) * 5, np.log(gain / _SURE_GAIN[1]) / 2, 0.0)
        return float(off + 2 * (not stage.stability(point, matched).stable))
    return np.inf


def _with_input_coil(plain: Mounting, candidate: Candidate) -> Iterator[Mounting]:
    """In series, to cancel the input's reactance as a Clapp's does."""
    with suppress(SolveError):
        (stage, point), library = _at_rest(plain, candidate), candidate.problem.library
        if (ohms := -impedance(stage.s(point, candidate.problem.aim_hz)[0, 0]).imag) > 0:
            coil = library.fixed(library.inductor(float(ohms), Role.RESONATOR))
            added = library.elements(replace(coil, name="coil", nets=("input", "base")))
            part = replace(
                stage.part, pins=("collector", "input", "common"), elements=(*stage.part.elements, *added)
            )
            model = Stage(part, None, stage.common_lead_h, stage.temperature_c)
            text = f"{plain.description}; {value_text(coil)} in series with the input"
            yield replace(plain, device=replace(plain.device, model=model), description=text)


def _with_leads(scenario: Scenario, device: Device, leads_h: Sequence[float]) -> Iterator[Mounting]:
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


def _with_divider(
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
