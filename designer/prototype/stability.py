"""Whether the finished amplifier oscillates: at rest between 50 Ω ports, under drive, and with any load."""

from dataclasses import dataclass, replace

import numpy as np

from designer.matching.bias import Scheme
from designer.matching.response import LineModel, Sweep
from designer.matching.synthesis import spread_out
from designer.prototype import board as nodes
from designer.prototype.board import Board
from designer.prototype.cascade import Cascade
from designer.prototype.core import Core
from designer.prototype.modelled import Modelled, embedded
from designer.prototype.task import Amplifier, Operation, Task
from instrument.arrays import Reals
from instrument.circuit.devices.base import Conditions
from instrument.circuit.netlist import GROUND, Resistor
from instrument.circuit.network import Network
from instrument.circuit.stability import Stability, StabilityTest
from instrument.circuit.terminations import matched
from instrument.errors import SolveError
from instrument.rf import twoport

_LOWEST_HZ, _HIGHEST_HZ = 1e6, 2e11
_DRIVEN_POINTS = 3


@dataclass(frozen=True)
class Steadiness:
    from_hz: float
    to_hz: float
    unstable_hz: tuple[float, ...]  # at rest
    stable_under_drive: bool | None  # None where there is no card to tell
    least_mu: float
    least_mu_hz: float
    reflection_gain_hz: float | None  # where a connector returns most over what it gets, if anywhere

    @property
    def stable(self) -> bool:
        return not self.unstable_hz and self.stable_under_drive is not False

    @property
    def unconditional(self) -> bool:
        return self.stable and self.least_mu >= 1


def log_grid(low: float, high: float, per_decade: float) -> Reals:
    return np.geomspace(low, high, max(int(per_decade * np.log10(high / low)), 1) + 1)


def span_hz(task: Task, core: Core) -> tuple[float, float] | None:
    """From 1 MHz to where the device's gain ends, as far as it is known."""
    if core.band_hz is None:
        return None
    low, high = core.band_hz
    if np.isfinite(high):
        return max(low, min(_LOWEST_HZ, task.kit.hertz / 100)), high
    hertz = log_grid(task.brief.hertz[-1], _HIGHEST_HZ, 30)
    s = core.wide_s(hertz)
    active = np.linalg.norm(s, 2, axis=(1, 2)) > 1.001
    last = hertz[min(np.flatnonzero(active).max(initial=0) + 1, len(hertz) - 1)]
    return min(_LOWEST_HZ, task.kit.hertz / 100), float(max(last, 4 * task.brief.hertz[-1]))


def watch_list(task: Task, core: Core) -> Reals:
    """The band, and a coarse grid of the frequencies at which the bare device could be made to oscillate."""
    band_hz = task.fitted_hz[spread_out(len(task.fitted_hz), 3)]
    if (span := span_hz(task, core)) is None:
        return band_hz
    low, high = span
    knee = float(np.clip(task.kit.hertz / 60, low, high))
    hertz = np.union1d(log_grid(low, knee, 4), log_grid(knee, high, 18))
    if task.kit.options.technology == "microstrip":
        hertz = np.union1d(hertz[hertz < task.kit.hertz], log_grid(task.kit.hertz, high, 45))
    return np.union1d(band_hz, hertz[twoport.mu(core.wide_s(hertz)) < 1.02])


def wide_cascade(task: Task, amplifier: Amplifier, core: Core, hertz: Reals, lines: LineModel) -> Cascade:
    sweep = Sweep(task.kit, hertz, lines)
    return Cascade(core.wide_s(hertz), sweep.response(amplifier.input), sweep.response(amplifier.output))


def weak_spots(task: Task, amplifier: Amplifier, core: Core, watched_hz: Reals) -> Reals:
    """Frequencies that a fit should watch too, because trouble hides between those that it does."""
    if core.band_hz is None:
        return np.zeros(0)
    hertz = log_grid(watched_hz[0], watched_hz[-1], 120)
    cascade = wide_cascade(task, amplifier, core, hertz, "table")
    margins = np.minimum(*cascade.loop_margins(0.6))[0]
    if task.scenario.line("stability"):
        margins = np.minimum(margins, 3 * (cascade.rollett_k()[0] - 1))
    around = np.pad(margins, 1, constant_values=np.inf)
    dips = hertz[(margins < 0.08) & (margins <= around[:-2]) & (margins <= around[2:])]
    return dips[np.abs(np.log(dips[:, None] / watched_hz)).min(axis=1) > 0.008]


def unstable_modes(task: Task, amplifier: Amplifier, core: Core) -> tuple[float, ...]:
    """At rest, between 50 Ω ports. Lines must pass both as the netlist has them and by their formulas."""
    models: list[LineModel] = ["netlist", "microstrip"]
    has_lines = any(part.kind == "line" for network in amplifier.networks for part in network.parts)
    tests = [core.stability(task.terminations(amplifier, lines)) for lines in models[: 1 + has_lines]]
    if task.scheme is Scheme.FEEDBACK and isinstance(core, Modelled):
        tests.append(_whole_circuit(task, amplifier, core))
    failed = next((test for test in tests if test is not None and not test.stable), None)
    return tuple(mode.frequency_hz for mode in failed.modes) if failed else ()


def _whole_circuit(task: Task, amplifier: Amplifier, core: Modelled) -> Stability:
    """Bias from the output's feed joins the two networks, so they cannot be taken one at a time."""
    assert task.stage is not None
    board = Board.of(task.kit, *amplifier.networks, amplifier.biasing)
    elements = [element for placed in board.placed.values() for each in placed for element in each.elements]
    elements.append(Resistor("supply", (nodes.SUPPLY, GROUND), 1e-3))
    part = embedded(task.stage, elements, board.common_node, (nodes.INPUT, nodes.OUTPUT))
    conditions = Conditions(core.stage.temperature_c, part.gmin, core.stage.beta_scale)
    return StabilityTest(Network(part, ("input", "output"), 0.0, conditions), core.point.slopes)(matched)


def _stable_under_drive(task: Task, operation: Operation) -> bool | None:
    """No subharmonic or parametric oscillation, at the band's ends and middle."""
    core, states = operation.gauge.core, operation.loading.states
    if not isinstance(core, Modelled):
        return None
    terminations = task.terminations(operation.amplifier)
    try:
        for state in (states[place] for place in spread_out(len(states), _DRIVEN_POINTS)):
            incident = state.a[1, 0] - terminations(np.array([state.frequency_hz]))[0][0] * state.b[1, 0]
            if not core.stage.drive(
                core.point, state.frequency_hz, terminations, incident, warm=state
            ).stable:
                return False
    except SolveError:
        return False
    return True


def examine(task: Task, operation: Operation) -> Steadiness | None:
    """None where nothing is known of the device outside the band."""
    amplifier, core = operation.amplifier, operation.gauge.core
    if (span := span_hz(task, core)) is None:
        return None
    hertz = np.union1d(log_grid(*span, 150), task.checked_hz)
    cascade = wide_cascade(task, amplifier, core, hertz, "netlist")
    mu = cascade.mu()[0]
    returned = np.maximum(np.abs(cascade.input_reflection()), np.abs(cascade.output_reflection()))[0]
    gain_hz = float(hertz[returned.argmax()]) if returned.max() > 1.01 else None
    unstable_hz = unstable_modes(task, amplifier, core)
    found = Steadiness(*span, unstable_hz, None, float(mu.min()), float(hertz[mu.argmin()]), gain_hz)
    return found if unstable_hz else replace(found, stable_under_drive=_stable_under_drive(task, operation))
