"""An amplifier in sentences: what it is, why each added part is there, and why it is not met."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from designer.analysis.feasibility import obstacles
from designer.analysis.mismatch import Mismatch
from designer.analysis.rest import Rest
from designer.analysis.stability import dense_grid, wide_answers
from designer.circuit.graph import Role
from designer.engine.terminations import matched
from designer.export.parts_list import value_text
from designer.scenario.model import Scenario
from designer.scenario.spec import Verdict
from designer.synthesis.candidate import Candidate, as_proposed
from designer.synthesis.local_model import LocalModel
from designer.synthesis.objective import Objective
from designer.synthesis.problem import DesignProblem
from designer.synthesis.proposal import DesignFit
from designer.synthesis.trim import driven_state
from designer.topologies.amplifier import Choice, addition_key
from designer.topologies.bias import Scheme
from designer.topologies.supply import within_supply
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.errors import SolveError
from instrument.interface.limits import Range

_BIAS_REASONS = {
    Scheme.FEEDBACK: "bias the input from the output's feed, so that more current lowers the input's voltage",
    Scheme.MIRROR: "are a current mirror, which holds the current better than resistors alone can here",
    Scheme.STIFF_MIRROR: "are a current mirror, which holds the current at rest and lets it rise under drive",
    Scheme.SELF: "let the transistor's own current set its bias",
    Scheme.LIFTED: "lift the common pin, so that the resistor under the input sets the current",
    Scheme.DIVIDER: "set the input's voltage from the supply",
}
_MORE_CURRENT, _MORE_VOLTS = 1.5, 1.25
_SURE_MARGIN = 0.4  # a fit stops raising a margin not far above this
_MOST_CHANGES, _ROUNDS = 3, 12


def hertz_text(value: float) -> str:
    return format_quantity(value, "Hz", 4)


def mismatch_text(found: Mismatch) -> str:
    passed = f"survives a VSWR of {found.survived_vswr:g} at {found.phases} phases"
    said = f"at the working drive it {passed if found.survived_vswr > 1 else 'needs a matched load'}"
    for failure in filter(None, dict.fromkeys((found.failure, found.oscillation))):
        resistance, reactance = failure.load_ohm
        load = f"{resistance:.1f} {'-' if reactance < 0 else '+'} j{abs(reactance):.1f} Ω"
        where = f"a VSWR of {failure.vswr:g} ({load} at {hertz_text(failure.frequency_hz)})"
        said += f"; into {where}, {failure.cause}"
    return said


def topology(candidate: Candidate) -> str:
    design = candidate.design
    words = {
        "degeneration L": "inductive degeneration",
        "degeneration R": "resistive degeneration",
        "feedback": "shunt feedback",
        **dict.fromkeys(("input envelope", "output envelope"), "low-frequency decoupling"),
    }
    added = (
        words.get(slot, "a filter" if "filter" in slot or "rejection" in slot else "damping")
        for _, slot, _ in sorted(design.choices)
    )
    said = list(dict.fromkeys(added))
    return str(design.arrangement).capitalize() + (f" with {listed(said)}" if said else "")


def reasons(candidate: Candidate) -> list[str]:
    design, circuit, said = candidate.design, candidate.circuit.named(), []
    for choice in sorted(design.choices):
        own = [part for part in circuit.passives if part.key.startswith(addition_key(choice) + " ")]
        if own:
            names = listed([f"{part.name} ({value_text(part)})" for part in own])
            purpose = candidate.problem.topology.addition(choice).purpose
            effect = _without(candidate, choice) if own[0].role is Role.DAMPING else ""
            said.append(f"{names}, {purpose}.{effect}")
    biasing = [part.name for part in circuit.parts if part.role in (Role.BIAS, Role.REFERENCE)]
    if design.scheme in _BIAS_REASONS:
        held = f" The current stays within {100 * candidate.drift:.0f} % at every corner." * bool(
            candidate.drift and candidate.problem.has_card
        )
        beside = " Mount the reference transistor beside the amplifying one." * design.scheme.is_active
        said.append(f"{listed(sorted(biasing))} {_BIAS_REASONS[design.scheme]}.{held}{beside}")
    if vias := next((part for part in circuit.parts if part.role is Role.GROUNDING), None):
        count = "the board's" if candidate.problem.board else candidate.problem.topology.vias
        said.append(f"The common pin goes to ground through {count} vias, taken as {value_text(vias)}.")
    return said


def _without(candidate: Candidate, choice: Choice) -> str:
    """What μ would be, with nothing else changed."""
    problem, design = candidate.problem, as_proposed(candidate).design
    if problem.span_hz is None:
        return ""
    hertz = dense_grid(problem, problem.span_hz)[::3]
    try:
        rest = Rest(problem, problem.topology.circuit(replace(design, choices=design.choices - {choice})))
    except SolveError:
        return ""
    mu = np.min([answer.mu[0] for answer in wide_answers(rest, hertz).values()], axis=0)
    return (
        f" Without that, μ would fall to {mu.min():.2f} near {format_quantity(hertz[mu.argmin()], 'Hz', 2)}."
        * bool(mu.min() < 0.995)
    )


def shortfall(candidate: Candidate, losses_db: Sequence[float]) -> list[str]:
    """Why the prototype is not met, with the best that was had and what would help."""
    if candidate.met:
        return []
    problem, found = candidate.problem, candidate.stability
    celsius = [corner.celsius for corner in problem.held_corners]
    said = [
        f"The load's mismatch is not survived: {mismatch_text(candidate.mismatch)}."
        if each.line.name == "load_vswr" and candidate.mismatch
        else _missed(each, celsius[n])
        for each, n in candidate.worst_corners
        if not each.met
    ]
    said += [
        f"The prototype breaks a limit: {broken_limit(row)}." for row in candidate.limits if not row["met"]
    ]
    if found and found.unstable_hz:
        where = listed([hertz_text(hertz) for hertz in found.unstable_hz])
        said.append(f"The prototype oscillates near {where}, and no damping that was tried stops it.")
        if (
            problem.transistor.card
            and problem.request
            and problem.transistor.card.unstable_modes(problem.powering.point(problem.request), matched)
        ):
            said.append(
                "The card oscillates by itself between 50 Ω ports. Where that is far above its band, it "
                "may be a flaw of the card's package model: try another card of this part."
            )
    elif found and not found.stable:
        said.append("The prototype is stable at rest, but oscillates at the working drive.")
    elif found and found.unsettled:
        said.append(
            "Whether it is stable at the working drive cannot be judged: the solver gave no answer. Try "
            "less drive."
        )
    if not candidate.judged_in_temperature:
        said.append(
            "spec.temperature cannot be judged: only a SPICE card tells what the device does when hot or "
            "cold."
        )
    failing = {each.line.name for each in candidate.worst if not each.met and each.value is not None}
    if candidate.design.scheme is not Scheme.TWO_SUPPLIES and failing & {"efficiency", "dc_efficiency"}:
        said.append(
            "Efficiency counts what the bias circuit burns. A supply nearer the output voltage wastes less."
        )
    if failing and (targets := problem.targets) is not None and not candidate.design.has_stage:
        said += obstacles("source", targets.hertz, targets.source) + obstacles(
            "load", targets.hertz, targets.load
        )
    if "load_vswr" in failing:  # a quick fit cannot tell what would help here
        said.append("Less drive or supply voltage, a pad or an isolator at the output would each ease that.")
    elif failing:
        said.append(
            f"Its networks lose {losses_db[0]:.2f} dB at the input and {losses_db[1]:.2f} dB at the output."
        )
        said += _what_would_help(candidate, failing)
    return said


def _missed(verdict: Verdict, celsius: float | None) -> str:
    line, label, unit = verdict.line, verdict.line.figure.label, verdict.line.figure.unit
    if verdict.value is None:
        return f"{label} cannot be judged: nothing that was measured shows it for the prototype."
    where = f" at {hertz_text(verdict.frequency_hz)}" if verdict.frequency_hz else ""
    where += "" if celsius is None else f" and {celsius:g} °C" if where else f" at {celsius:g} °C"
    value, miss = (
        format_quantity(n, "A", 3) if unit == "A" else f"{n:.2f} {unit}".rstrip()
        for n in (verdict.value, -verdict.margin)
    )
    miss = miss.replace(unit, "dB") if unit.startswith("dB") else miss  # a difference of levels
    way = "short" if line.min is not None and verdict.value < line.min else "over"
    return f"{label} at the connectors is {value}{where}: {miss} {way}."


def broken_limit(row: Any) -> str:
    end = row["max"] if row["value"] > row["max"] else row["min"]
    value, limit = (format_quantity(number, row["unit"], 3) for number in (row["value"], end))
    return f"{row['name'].replace('_', ' ')} is {value} against {limit}"


def _changes(
    scenario: Scenario, failing: set[str], has_card: bool, room_db: float
) -> Iterator[tuple[str, Scenario]]:
    search, options, limits = scenario.search, scenario.matching, scenario.limits
    amps, volts, drive = search.quiescent_current_a, search.output_voltage_v, search.drive_dbm
    yield (
        f"inductors of Q {2 * options.inductor_q:g}",
        replace(scenario, matching=replace(options, inductor_q=2 * options.inductor_q)),
    )
    if (
        has_card
        and amps
        and (most := min(_MORE_CURRENT * amps.max, 0.85 * (limits.output_current or np.inf))) > amps.max
    ):
        wider = replace(search, quiescent_current_a=Range(amps.min, most))
        yield f"a quiescent current of up to {format_quantity(most, 'A', 2)}", replace(scenario, search=wider)
    if has_card and volts and volts.min > 0:
        higher = replace(
            scenario, search=replace(search, output_voltage_v=Range(volts.min, _MORE_VOLTS * volts.max))
        )
        text = f"an output voltage of up to {_MORE_VOLTS * volts.max:.2g} V"
        if options.supply is not None:
            higher = replace(higher, matching=replace(options, supply=_MORE_VOLTS * options.supply))
            text += f" from a {_MORE_VOLTS * options.supply:.2g} V supply"
        yield f"{text}, if the part can bear it", higher
    if drive and failing & {"output_power", "compression", "gain"}:
        yield (
            f"{room_db:g} dB more room at each end of search.drive",
            replace(
                scenario, search=replace(search, drive_dbm=Range(drive.min - room_db, drive.max + room_db))
            ),
        )
    for line in scenario.spec if len(scenario.spec) > 1 else ():
        if failing != {line.name}:
            yield (
                f"no line on {line.figure.label.lower()}",
                replace(scenario, spec=tuple(each for each in scenario.spec if each is not line)),
            )


def _what_would_help(candidate: Candidate, failing: set[str]) -> list[str]:
    """Each change is tried by fitting this circuit again, and must gain as much as the exact one lacks."""
    problem, start = candidate.problem, as_proposed(candidate)
    state = driven_state(candidate.simulated[0], problem.fitted_hz) if problem.large_signal else None

    def margin(scenario: Scenario) -> float:
        try:
            changed = DesignProblem(
                within_supply(scenario), problem.device, problem.targets, problem.powering.driven_a
            )
            objective = Objective(changed, scenario.line("stability") is not None)
            model = LocalModel(changed, problem.fitted_hz, candidate.trial.aim.grid, state)
            design = replace(
                start.design, choices=start.design.choices & set(changed.topology.choices(start.design))
            )
            found = DesignFit(model, objective, design, start.drive_dbm).solved(_ROUNDS)
            # The model's K is exact, so it need not make up for the model's optimism as a figure must.
            return DesignFit(model, objective, found.design, found.drive_dbm).margin(_SURE_MARGIN)
        except SolveError:
            return -np.inf

    needed = float(np.clip(margin(problem.scenario) - candidate.margin, 0.0, _SURE_MARGIN))
    changes = _changes(problem.scenario, failing, problem.has_card, np.ceil(min(-candidate.margin, 10)) + 2)
    helpful = [text for text, scenario in changes if margin(scenario) > needed]
    if helpful:
        return [
            "A quick fit of this circuit meets the spec with any one of these: "
            f"{'; '.join(helpful[:_MOST_CHANGES])}."
        ]
    second = problem.library.options.stages == 1 and "gain" in failing
    more = "A second transistor (matching.stages = 2) adds gain; else ask" if second else "Ask"
    return [
        f"No single change of parts, bias or another line that was tried meets the spec. {more} for the "
        "values above, or use another transistor."
    ]
