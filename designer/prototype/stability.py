"""Whether the finished amplifier oscillates: at rest between 50 Ω ports, under drive, and with any load."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from designer.engine.models.base import Conditions
from designer.engine.netlist import GROUND, Resistor
from designer.engine.solvers.reduced_circuit import Network
from designer.engine.solvers.stability import Stability, StabilityTest
from designer.engine.state import SteadyState
from designer.engine.terminations import matched, reflections
from designer.matching.bias import Scheme
from designer.matching.response import LineModel, Sweep
from designer.matching.synthesis import spread_out
from designer.prototype import board as nodes
from designer.prototype.board import Board
from designer.prototype.cascade import Cascade
from designer.prototype.core import Core
from designer.prototype.modelled import Modelled, embedded
from designer.prototype.task import Amplifier, Operation, Task
from instrument.common.arrays import Complexes, Reals
from instrument.errors import SolveError
from instrument.rf import twoport

_LOWEST_HZ, _HIGHEST_HZ = 1e6, 2e11
_DRIVEN_POINTS = 3
_PUMPED_SHARES = (0.02, 0.04, 0.07, 0.11, 0.16, 0.22, 0.28, 0.34, 0.4, 0.45, 0.5, 0.55, 0.6, 0.67, 0.75, 0.85)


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


@dataclass(frozen=True)
class Watch:
    """Where a fit holds the loop gains down: at these frequencies, and if `pumped`, under drive too."""

    hertz: Reals
    pumped: bool = False

    def wider(self, hertz: Reals, pumped: bool = False) -> "Watch":
        return Watch(np.union1d(self.hertz, hertz), self.pumped or pumped)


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


def first_watch(task: Task, core: Core) -> Watch:
    """The band, and a coarse grid of the frequencies at which the bare device could be made to oscillate."""
    band_hz = task.fitted_hz[spread_out(len(task.fitted_hz), 3)]
    if (span := span_hz(task, core)) is None:
        return Watch(band_hz)
    low, high = span
    knee = float(np.clip(task.kit.hertz / 60, low, high))
    hertz = np.union1d(log_grid(low, knee, 4), log_grid(knee, high, 18))
    if task.kit.options.technology == "microstrip":
        hertz = np.union1d(hertz[hertz < task.kit.hertz], log_grid(task.kit.hertz, high, 45))
    return Watch(np.union1d(band_hz, hertz[twoport.mu(core.wide_s(hertz)) < 1.02]))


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


def _driven_states(task: Task, operation: Operation) -> Iterator[SteadyState]:
    """At the band's ends and middle, and knowing the networks between the harmonics too."""
    core, states = operation.gauge.core, operation.loading.states
    assert isinstance(core, Modelled)
    terminations = task.terminations(operation.amplifier)
    for state in (states[place] for place in spread_out(len(states), _DRIVEN_POINTS)):
        incident = state.a[1, 0] - terminations(np.array([state.frequency_hz]))[0][0] * state.b[1, 0]
        yield core.stage.drive(core.point, state.frequency_hz, terminations, incident, warm=state)


def _stable_under_drive(task: Task, operation: Operation) -> bool | None:
    """No subharmonic or parametric oscillation."""
    try:
        return all(state.stable for state in _driven_states(task, operation)) if task.stage else None
    except SolveError:
        return False


def pumped_s(task: Task, operation: Operation) -> tuple[Reals, Complexes]:
    """Frequencies below the drive's, and the S that a small signal finds there in the driven device.

    Every mixing product keeps its termination, so the negative resistance of a pumped junction shows.
    """
    hertz, closed = [], []
    for state in _driven_states(task, operation):
        hertz += [share * state.frequency_hz for share in _PUMPED_SHARES]
        closed += [state.sidebands((share - 1) * state.frequency_hz).direct for share in _PUMPED_SHARES]
    gammas = reflections(task.terminations(operation.amplifier), np.array(hertz))
    return np.array(hertz), closed @ twoport.inverse(np.eye(2) + gammas[:, :, None] * closed)


def examine(task: Task, operation: Operation) -> Steadiness | None:
    """None where nothing is known of the device outside the band."""
    amplifier, core = operation.amplifier, operation.gauge.core
    if (span := span_hz(task, core)) is None:
        return None
    hertz = np.union1d(log_grid(*span, 150), task.checked_hz)
    cascade = wide_cascade(task, amplifier, core, hertz, "netlist")
    mu = cascade.mu()[0]
    returned = cascade.most_reflected()[0]
    gain_hz = float(hertz[returned.argmax()]) if returned.max() > 1.02 else None
    unstable_hz = unstable_modes(task, amplifier, core)
    found = Steadiness(*span, unstable_hz, None, float(mu.min()), float(hertz[mu.argmin()]), gain_hz)
    return found if unstable_hz else replace(found, stable_under_drive=_stable_under_drive(task, operation))
