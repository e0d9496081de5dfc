"""Chooses which stages go between the tuners, and in what order."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from designer.circuit import microstrip
from designer.circuit.graph import Role
from designer.device.load import Device
from designer.engine.solvers.dc import OperatingPoint
from designer.engine.spice.terminals import Electrode
from designer.engine.stage import Stage
from designer.engine.terminations import matched
from designer.export.parts_list import value_text
from designer.scenario.model import Scenario
from designer.synthesis.oscillator.candidate import Candidate
from designer.synthesis.oscillator.stages import Mounting, with_base_leads, with_divider, with_emitter_leads
from designer.topologies.oscillator import VIAS, Feedback
from instrument.common.units import impedance
from instrument.errors import InputError, SolveError
from instrument.rf.twoport import gamma_in

# Heuristics. Tuners have more loss than a resonator, so the bench may need other feedback than the circuit.
_SCALES = (1.0, 1.5, 0.65, 2.3, 3.5, 0.4)
_LEADS_OHM = (15.0, 25.0, 50.0, 100.0, 250.0, 500.0)
_EMITTER_LEADS_OHM = (30.0, 50.0, 75.0, 125.0)
_UPPER_SCALES, _LEAST_LOWER_OHM = (1.0, 0.3, 3.0), 12.0
_TUNER_REACH, _SURE_GAIN = 0.8, (1.2, 2.0)
_LOADS = (np.array([0.0, 0.25, 0.5])[:, None] * np.exp(2j * np.pi * np.arange(12) / 12)).ravel()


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
            with_divider(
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
            series = list(with_base_leads(scenario, device, leads_h))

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
            others += with_emitter_leads(scenario, device, [x / library.omega for x in _EMITTER_LEADS_OHM])
        likely = [each for doubt, each in ordered(others)[:2] if doubt < 1]
    return [*likely, *(each for _, each in bases)]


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
