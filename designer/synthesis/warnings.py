"""What the user should know about an amplifier's prototype, met or not."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from designer.analysis.corners import HOLDING
from designer.analysis.simulation import stresses
from designer.circuit.graph import SUPPLY
from designer.circuit.parts import PACKAGES
from designer.device.transistor import MeasuredTransistor
from designer.engine.terminations import at_fundamental
from designer.export.schematic.drawing import rail_name
from designer.scenario.figures import FIGURES
from designer.synthesis.candidate import Candidate
from designer.synthesis.explain import broken_limit, hertz_text, mismatch_text
from designer.synthesis.problem import DesignProblem
from designer.topologies.bias import Scheme
from designer.topologies.ladders import uses_lines
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.common.units import dbm, from_dbm
from instrument.errors import SolveError

_CARD_MISFIT_DB = 1.0
_USUAL_VSWR = 2.0
_LOW_YIELD_PCT = 80.0


def warnings(candidate: Candidate, corners: Sequence[dict[str, Any]]) -> list[str]:
    problem, scheme = candidate.problem, candidate.design.scheme
    said = [*card_misfit(problem), *problem.notes, *_stability(candidate), *_within_doubt(candidate)]
    mismatch, asked = candidate.mismatch, problem.scenario.line("load_vswr")
    if mismatch and mismatch.failure and not asked:
        risky = mismatch.oscillation is not None or mismatch.survived_vswr < _USUAL_VSWR
        said += [f"μ holds only at rest: {mismatch_text(mismatch)}. spec.load_vswr asks for more."] * risky
    if (goal := problem.scenario.search.maximise_in_circuit) and not problem.has_card:
        said.append(
            f"Only the bench maximised {FIGURES[goal].label}: the circuit needs a SPICE card for that."
        )
    for corner in corners[1:]:
        start = f"At the corner {corner['name'].replace('Current', 'current')}"
        if broken := [broken_limit(row) for row in corner["limits"] if not row["met"]]:
            fixed = scheme is Scheme.TWO_SUPPLIES and corner["current_gain_scale"] == 1
            hint = " A fixed input voltage does that: set matching.supply for a bias that holds." * fixed
            said.append(f"{start}, {listed(broken)}.{hint}")
        if corner.get("stable") is False and candidate.stable:
            said.append(f"{start}, the prototype oscillates.")
        if not corner["solved"]:
            said.append(f"{start}, the simulation found no steady state.")
    if candidate.drift > HOLDING:
        said.append(
            f"The quiescent current moves by up to {100 * candidate.drift:.0f} % over temperature and "
            "current gain."
        )
    resting_v = abs(float(candidate.simulated[0].figures.get("output_voltage_v", np.zeros((1, 1)))[0, -1]))
    if problem.works_at_its_voltage and resting_v > problem.most_volts:
        said.append(
            f"With no drive the output rests at {resting_v:.2f} V, above search.output_voltage. It falls to "
            f"{problem.most_volts:g} V as the current rises; a larger resistor would cost power."
        )
    if candidate.met and candidate.yield_.pct < _LOW_YIELD_PCT:
        said.append(
            f"Only {candidate.yield_.pct:.0f} % of builds meet the spec untrimmed: its margins are thin."
        )
    if (driven := candidate.simulated[0].driven) and any(state.too_few_harmonics for state in driven.states):
        said.append("The drive needs more harmonics than were solved for, so the figures are less exact.")
    if problem.scenario.matching.supply is None and scheme is not Scheme.TWO_SUPPLIES:
        volts = next(each.volts for each in candidate.circuit.supplies if each.net == SUPPLY)
        said.append(
            f"This circuit takes one supply, and {volts:g} V was chosen. matching.supply sets another."
        )
    if problem.scenario.matching.supply is not None and problem.request is None:
        said.append("matching.supply is not used: the device's bias is not known.")
    if problem.library.options.technology == "microstrip" and not uses_lines(problem.library):
        said.append("At this frequency lines would not fit on a board, so coils and capacitors are used.")
    return said + _held_pins(candidate) + _ratings(candidate)


def _within_doubt(candidate: Candidate) -> list[str]:
    """Lines that are met by less than a fitted card may be off."""
    thin = [
        each.line.figure.label.lower()
        for each in candidate.worst
        if each.met
        and (limit := each.line.max if each.line.min is None else each.line.min) is not None
        and each.margin < candidate.problem.card_doubt(each.line.name, limit)
    ]
    if not thin:
        return []
    return [f"The margin in {listed(thin)} is less than the fitted card may be off, so it may not hold."]


def _stability(candidate: Candidate) -> list[str]:
    found = candidate.stability
    if found is None or not found.stable:
        return []
    if found.least_mu < 1 and candidate.problem.scenario.line("stability") is None:
        return [
            "It is stable between its own ports, but not with every source and load: μ falls to "
            f"{found.least_mu:.2f} "
            f'near {hertz_text(found.least_mu_hz)}. To rule that out, add stability = "unconditional" to '
            "the spec, "
            "and expect to give up some gain."
        ]
    if found.least_mu >= 1 > found.least_mu_vias_off:
        return [
            "With the vias 0.1 nH off, and pads on any degeneration, μ falls to "
            f"{found.least_mu_vias_off:.2f}. "
            "Ground the common pin as it is modelled, or give [board], which holds the real copper."
        ]
    return []


def _ratings(candidate: Candidate) -> list[str]:
    borne = stresses(candidate.simulated[0].rest, candidate.simulated[0].running)
    return [
        f"{part.name} turns {format_quantity(borne[part.key].heat_w, 'W', 2)} into heat, too much for a "
        f"{part.package} chip. Use several, or a part that is rated for it."
        for part in candidate.circuit.named().passives
        if part.key in borne
        and part.package in PACKAGES
        and borne[part.key].heat_w > PACKAGES[part.package].resistor_w
    ]


def _held_pins(candidate: Candidate) -> list[str]:
    if candidate.design.scheme is Scheme.TWO_SUPPLIES:
        return []
    return [
        f"A held pin needs a supply of its own, {rail_name(each.net)} at {each.volts:g} V: no divider from "
        "the one supply can give that voltage and current."
        for each in candidate.circuit.supplies
        if each.net != SUPPLY
    ]


def card_misfit(problem: DesignProblem) -> list[str]:
    """The prototype is simulated with the card, which is only as good as its agreement with the bench."""
    card, targets, request = problem.transistor.card, problem.targets, problem.request
    if card is None or targets is None or request is None or "gain_db" not in targets.figures:
        return []
    hertz, (source, load) = float(targets.hertz[0]), (each[0] for each in targets.reflections(targets.hertz))
    wave = np.sqrt(from_dbm(targets.drive_dbm[0]) * (1 - abs(source) ** 2))
    try:
        state = card.drive(problem.powering.point(request), hertz, at_fundamental(hertz, source, load), wave)
    except SolveError:
        return []
    misfit = dbm(state.output_power_w) - targets.drive_dbm[0] - targets.figures["gain_db"][0]
    if abs(misfit) < _CARD_MISFIT_DB:
        return []
    return [
        f"At the targets, the card gives {abs(misfit):.1f} dB {'more' if misfit > 0 else 'less'} gain "
        "than the bench read. The prototype is simulated with the card, so a built one may differ as much."
    ]


def not_shown(candidate: Candidate) -> list[str]:
    """What a prediction without a card leaves open."""
    transistor, found = candidate.problem.transistor, candidate.stability
    if not isinstance(transistor, MeasuredTransistor):
        return []
    said = ["stability outside the band, where nothing was measured. Give a Touchstone file to check it."]
    if found is not None:
        said = [
            f"stability below {hertz_text(found.from_hz)} and above {hertz_text(found.to_hz)}, where the "
            "data ends."
        ]
    if transistor.readings is None:
        said.append("compression, harmonics and efficiency: the data is small-signal.")
    else:
        said.append("the effect of the networks' own harmonic terminations on power and efficiency.")
        said.append("oscillation under drive, and any other bias or drive than the bench's.")
    if transistor.dc_card is None:
        said.append(
            "the bias. Set the data's own at the device's pins, allowing for the resistors in the feeds."
        )
    return [*said, "corners of temperature and current gain."]
