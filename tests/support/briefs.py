"""Prototypes of the built-in scenarios from stated targets, with no bench run."""

from dataclasses import replace

import numpy as np

from designer.device.load import load_device
from designer.prototype.brief import Brief
from designer.prototype.build import build_amplifier
from designer.prototype.candidate import Candidate
from designer.prototype.stability import examine
from designer.prototype.task import Task
from designer.scenario.load import load_scenario
from instrument.interface.readings import BiasRequest

# Source, load, drive in dBm and bias, near where the simulated bench ends.
STATES = {
    "driver": (-0.4 + 0.04j, 0.27 + 0.3j, -3.8, BiasRequest(3.39, 0.0134)),
    "lna": (-0.06 + 0.17j, 0.08 + 0.09j, -23.2, BiasRequest(2.7, 0.0088)),
}


def task_for(name, overrides=None, state=None):
    scenario = load_scenario(name, overrides)
    *values, request = state or STATES[name]
    hertz = np.array(scenario.frequencies_hz)
    brief = Brief(hertz, *(np.full(len(hertz), value) for value in values), request, {})
    return Task(scenario, load_device(scenario), brief)


def built(name, overrides=None, state=None):
    task = task_for(name, overrides, state)
    return build_amplifier(task.scenario, task.device, task.brief)


def netlist_of(prototype, folder):
    prototype.write(folder)
    return (folder / "prototype.cir").read_text()


def judged_as_it_is(candidate, task, amplifier=None):
    """Another task's verdict on a circuit, with no trimming."""
    operation = task.operate(amplifier or candidate.amplifier, task.checked_hz)
    return Candidate(task, operation, examine(task, operation), candidate.spread)


def respecified(task, *lines):
    return Task(replace(task.scenario, spec=lines), task.device, task.brief)
