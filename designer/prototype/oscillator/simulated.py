"""An oscillator whose device has a card, by free-running harmonic balance."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from designer.engine.solvers.oscillator import Oscillation
from designer.matching.bias import Biasing
from designer.prototype.modelled import Modelled
from designer.prototype.oscillator.circuit import Circuit, Running, Tester
from designer.prototype.task import Task
from instrument.common.units import db, dbm
from instrument.errors import SolveError

_USUAL_OFFSET = 5e-4  # of the frequency, to the nearest decade: 1 MHz at 2 GHz
_EXACT_ORDER = 24
_GENTLE = 0.4  # nepers and radians of one round trip
_FAINTEST, _NUDGE = 1e-15, 1e-4


class Simulator(Tester):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        line = task.scenario.line("phase_noise")
        self.offset_hz = (line and line.offset_hz) or float(
            10 ** np.round(np.log10(_USUAL_OFFSET * self.hertz))
        )
        self._core = lru_cache(maxsize=8)(self._new_core)
        self._least_order = 0

    @cached_property
    def exact(self) -> "Simulator":
        """Harmonics too weak to change the power can still move the frequency by 0.2 %."""
        finer = copy(self)
        finer._least_order = _EXACT_ORDER
        return finer

    def _new_core(self, biasing: Biasing, ohms: tuple[float, float]) -> Modelled:
        assert self.task.stage is not None
        return Modelled(self.task.stage, self.task.kit, biasing, ohms)

    def run(self, circuit: Circuit, warm: Running | None = None, load: complex = 0) -> "Solved | None":
        assert circuit.biasing is not None
        terminations, near = self.terminations(circuit, load), warm.state if warm else None
        try:
            core = self._core(circuit.biasing, self.ohms(circuit))
            if near and core.stability(terminations).growing_poles > near.start_up.growing_poles:
                return None
            state = core.stage.oscillate(core.point, terminations, near)
            if state and state.order < self._least_order:
                state = state.finer(self._least_order)
        except SolveError:
            return None
        return Solved(self, circuit, core, state, state.frequency_hz) if state else None


@dataclass(eq=False)
class Solved(Running):
    simulator: Simulator
    circuit: Circuit
    core: Modelled
    state: Oscillation
    frequency_hz: float

    @cached_property
    def steady(self) -> bool:
        """Whether it holds its amplitude, with no squegging or second tone."""
        try:
            return self.state.stable
        except SolveError:
            return False

    @cached_property
    def growth(self) -> float:
        """At start-up, in nepers a cycle: for a gentle loop, the round trip's gain over its delay."""
        hertz = self.frequency_hz * np.array([1.0, 1 + _NUDGE])
        gammas = np.transpose(self.simulator.terminations(self.circuit)(hertz))
        trips = np.linalg.eigvals(self.core.s(hertz) * gammas[:, None, :])
        here = trips[0, trips[0].real.argmax()]
        beside = trips[1, np.abs(trips[1] - here).argmin()]
        growth = float(2 * np.pi * (_NUDGE * np.log(here) / np.log(beside / here)).imag)
        if growth > 0 and abs(np.log(here)) < _GENTLE:
            return growth
        return self.state.modes[0].growth_per_s / self.frequency_hz

    @cached_property
    def figures(self) -> dict[str, float]:
        state, biasing = self.state, self.circuit.biasing
        assert biasing is not None
        hertz = np.linspace(1, state.order, state.order) * self.frequency_hz
        _, after = self.simulator.responses(self.circuit, hertz)
        watts = np.maximum(np.abs(after.through * state.b[1:, 1]) ** 2, _FAINTEST)
        common_v = biasing.thevenin()[2] * state.current_a.sum()
        leaving_w = (np.abs(state.b) ** 2 - np.abs(state.a) ** 2).sum()
        efficiency = 100 * watts[0] / max(biasing.power_w(*state.current_a), _FAINTEST)
        figures = {
            "frequency_hz": self.frequency_hz,
            "output_power_dbm": dbm(watts[0]),
            "phase_noise_dbc_hz": state.phase_noise(self.simulator.offset_hz),
            "harmonics_dbc": db(watts[1:].max() / watts[0]),
            "efficiency_pct": efficiency,
            "dc_efficiency_pct": efficiency,
            "output_loss_db": -db(after.efficiency[0]),
            "output_current_a": abs(state.current_a[1]),
            "input_current_a": abs(state.current_a[0]),
            "dissipation_w": (state.port_v - common_v) @ state.current_a - leaving_w,
            "peak_output_voltage_v": state.peak_output_v - abs(common_v),
        }
        return {key: float(value) for key, value in figures.items()}
