"""Prototypes of the built-in scenarios from stated targets, with no bench run."""

from dataclasses import replace

import numpy as np

from designer.analysis.targets import BenchTargets
from designer.device.load import load_device
from designer.scenario.load import load_scenario
from designer.synthesis.amplifier_result import AmplifierPrototype, build_amplifier
from designer.synthesis.candidate import judged
from designer.synthesis.local_model import StabilityGrid
from designer.synthesis.objective import Objective
from designer.synthesis.problem import DesignProblem
from designer.synthesis.trim import Aim, Trial
from designer.topologies.amplifier import Design
from designer.topologies.supply import within_supply
from instrument.interface.readings import BiasRequest

TWO_SUPPLIES = {"matching.supply": None}
# Source, load, drive in dBm and bias, near where the simulated bench ends.
STATES = {
    "driver": (-0.4 + 0.04j, 0.27 + 0.3j, -3.8, BiasRequest(3.39, 0.0134)),
    "lna": (-0.06 + 0.17j, 0.08 + 0.09j, -23.2, BiasRequest(2.7, 0.0088)),
}


def _inputs(name, overrides, state):
    scenario, targets = load_scenario(name, overrides), None
    if state := state or STATES.get(name):
        *values, request = state
        hertz = np.array(scenario.frequencies_hz)
        targets = BenchTargets(hertz, *(np.full(len(hertz), value) for value in values), request, {})
    return scenario, load_device(scenario), targets


def problem_for(name, overrides=None, state=None, spec=None):
    scenario, device, targets = _inputs(name, overrides, state)
    return DesignProblem(
        within_supply(scenario if spec is None else replace(scenario, spec=spec)), device, targets
    )


def built(name, overrides=None, state=None):
    return build_amplifier(*_inputs(name, overrides, state))


def netlist_of(prototype, folder):
    prototype.write(folder)
    return (folder / "prototype.cir").read_text()


def plain_design(problem, input="KB", output="KB", **choices):
    scheme = choices.pop("scheme", problem.powering.schemes(problem.request)[0])
    layouts = {"input": input, "output": output, **choices.pop("layouts", {})}
    return Design(layouts, (problem.request,) * (len(layouts) - 1), scheme, **choices)


def as_it_is(problem, design, circuit=None, drive_dbm=None):
    """The verdict on a circuit, with no trimming."""
    aim = Aim(Objective(problem, True), problem.fitted_hz, StabilityGrid.first(problem))
    drives = (
        problem.first_drive_dbm if drive_dbm is None else np.broadcast_to(drive_dbm, len(problem.knots_hz))
    )
    with np.errstate(all="ignore"):
        return AmplifierPrototype(
            [judged(design, Trial(aim, circuit or problem.topology.circuit(design), drives))]
        )


def judged_by(problem, prototype):
    chosen = prototype.chosen
    return as_it_is(problem, chosen.design, chosen.circuit, chosen.trial.drive_dbm)
