"""Trimming against the exact simulation: continuous values first, then values that can be bought.

The local model is corrected so that its figures, and their slopes, are the exact ones at the circuit in
hand. Every value is a variable here, the bias resistors and the supplies too.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self, TypeVar

import numpy as np

from designer.analysis.estimated_drive import DrivenState
from designer.analysis.figures import Figures, band_figures
from designer.analysis.mismatch import stress_figures
from designer.analysis.rest import Rest
from designer.analysis.simulation import SimulatedCircuit
from designer.analysis.stability import dense_grid, line_models, wide_answers
from designer.analysis.targets import weights
from designer.circuit.admittances import Sweep
from designer.circuit.graph import INPUT_SUPPLY, SUPPLY, Circuit
from designer.circuit.small_signal import SmallSignal
from designer.scenario.spec import least_margins
from designer.synthesis import fit
from designer.synthesis.local_model import UNLINED, Estimate, LocalModel, StabilityGrid
from designer.synthesis.objective import Objective, conductance_margins, stacked
from designer.synthesis.proposal import DRIVE_UNIT_DB
from instrument.common.arrays import Complexes, Reals
from instrument.errors import SolveError

_BIAS_KEYS = ("quiescent_current_a", "transistor_voltage_v", "output_voltage_v", "input_voltage_v")
_STEEPEST_DB = 30.0  # for each unit of a variable: a return loss near its null is steeper, and no guide
_NEAREST_POINT = 0.001  # in log frequency, to one that the grid has already
_MOST_NEW_POINTS = 10


def driven_state(simulated: SimulatedCircuit, hertz: Reals) -> tuple[DrivenState, Complexes] | None:
    """The last transistor's, as a `LocalModel` takes it."""
    if simulated.driven is None:
        return None
    last = simulated.circuit.amplifying[-1]
    admittance = np.array(simulated.rest.transistors(hertz, rows=1)[0][last])[:, :, 0].transpose(2, 0, 1)
    return DrivenState.simulated(simulated.driven, last, hertz), admittance


@dataclass(frozen=True, eq=False)
class Aim:
    """What a circuit is trimmed for, and where."""

    objective: Objective
    hertz: Reals
    grid: StabilityGrid


class Trial:
    """One circuit, simulated exactly with its slopes. Its variables are the circuit's, then the drive's."""

    def __init__(self, aim: Aim, circuit: Circuit, drive_dbm: Reals, warm: "Trial | None" = None) -> None:
        problem = self.problem = aim.objective.problem
        self.aim, self.circuit, self.drive_dbm, self.scale = aim, circuit, drive_dbm, fit.Scale(circuit)
        self.start = np.concatenate([self.scale.start, drive_dbm / DRIVE_UNIT_DB])
        moves = problem.large_signal or not problem.has_card
        span = np.array([problem.drive_span.min, problem.drive_span.max])[:, None] if moves else drive_dbm
        self.low, self.high = np.hstack(
            [[self.scale.low, self.scale.high], np.broadcast_to(span, (2, len(drive_dbm))) / DRIVE_UNIT_DB]
        )
        self._drive_weights = DRIVE_UNIT_DB * weights(aim.hertz, problem.knots_hz).T
        self._rows = self.start + fit.STEP * np.eye(len(self.start) + 1, len(self.start), -1)
        values, drives = self.scale.values(self._rows), self._drives(self._rows)
        values[0] = circuit.values
        self.simulated: list[SimulatedCircuit] = [
            SimulatedCircuit(
                Rest(problem, circuit, corner, values, warm.simulated[n].rest if warm else None),
                aim.hertz,
                drives if moves else drives[:1],
                warm.simulated[n] if warm else None,
            )
            for n, corner in enumerate(problem.held_corners)
        ]
        if problem.has_card and (line := problem.scenario.line("load_vswr")) and line.min:
            for each in self.simulated:
                each.figures |= stress_figures(each, line.min)

    def _drives(self, rows: Reals) -> Reals:
        return rows[:, len(self.scale.start) :] @ self._drive_weights

    @cached_property
    def model(self) -> LocalModel:
        state = driven_state(self.simulated[0], self.aim.hertz) if self.problem.large_signal else None
        model = LocalModel(self.problem, self.aim.hertz, self.aim.grid, state)
        model.made_exact([each.rest for each in self.simulated])
        return model

    def _linear(self, samples: Reals) -> tuple[Reals, Reals]:
        return samples[0], (samples[1:] - samples[0]) / fit.STEP

    @cached_property
    def _bias(self) -> dict[str, tuple[Reals, Reals]]:
        """A current by its logarithm, which is straighter in the values that set it."""
        figures = self.simulated[0].figures
        return {
            key: self._linear(np.log(figures[key] + 1e-12) if key.endswith("_a") else figures[key])
            for key in _BIAS_KEYS
            if key in figures
        }

    def _estimate(self, rows: Reals) -> tuple[Estimate, Figures]:
        moved, values, circuit = rows - self.start, self.scale.values(rows), self.circuit
        bias = {key: value + moved @ slopes for key, (value, slopes) in self._bias.items()}
        amps = volts = np.zeros((1, len(circuit.amplifying)))
        if bias:
            amps = bias["quiescent_current_a"] = np.exp(bias["quiescent_current_a"])
            volts = np.abs(bias["transistor_voltage_v"])
        place = [supply.net for supply in circuit.supplies].index(SUPPLY) - len(circuit.supplies)
        return self.model.estimate(
            circuit, values, amps, volts, self._drives(rows), np.abs(values[:, place, None])
        ), bias

    @cached_property
    def _corrections(self) -> dict[str, tuple[Reals, Reals]]:
        """By figure, with the held corners side by side."""
        own, keys = self._estimate(self._rows)[0].figures, {bound.key for bound in self.aim.objective.bounds}
        keys |= {"gain_db", "noise_figure_db", "rejected_gain_db"}
        found = {}
        for key in keys.intersection(*(each.figures for each in self.simulated)):
            gaps = np.hstack([each.figures[key] - own.get(key, 0.0) for each in self.simulated])
            offset, slopes = self._linear(gaps)
            found[key] = (
                offset,
                np.clip(slopes, -_STEEPEST_DB, _STEEPEST_DB) if "return_loss" in key else slopes,
            )
        return found

    def figures(self, rows: Reals) -> tuple[Figures, Estimate, Figures]:
        """Corrected; then the model's own estimate, and the bias."""
        estimate, bias = self._estimate(rows)
        moved, corners, figures = rows - self.start, len(self.simulated), {}
        for key, (offset, slopes) in self._corrections.items():
            change = (offset + moved @ slopes).reshape(len(rows), corners, -1)
            own = estimate.figures.get(key)
            figures[key] = change if own is None else change + own[:, None]
        spanning = [
            band_figures({key: value[:, n] for key, value in figures.items()}, self.problem.rejected_hz)
            for n in range(corners)
        ]
        figures = {key: value.reshape(len(rows), -1) for key, value in figures.items()}
        return (
            figures | {key: np.hstack([each[key] for each in spanning]) for key in spanning[0]},
            estimate,
            bias,
        )

    @cached_property
    def _surplus_offset(self) -> Reals | float:
        """Fits see lines by their formulas. Where the netlist's have less K, that counts."""
        rest, model, grid = self.simulated[0].rest, self.model, self.aim.grid
        if len(line_models(rest)) == 1:
            return 0.0
        blocks = rest.transistors(grid.hertz, rows=1)[0]
        sweeps = (
            Sweep(model.problem.library, grid.hertz, lines, grid.lead_offset_h, grid.corner == UNLINED)
            for lines in line_models(rest)
        )
        netlist, formulas = (
            SmallSignal(self.circuit, sweep.stamps(self.circuit, rest.values[:1]), blocks).rollett_k
            for sweep in sweeps
        )
        return np.minimum(np.arcsinh(netlist - 1) - np.arcsinh(formulas - 1), 0)

    def residuals(self, rows: Reals) -> Reals:
        figures, estimate, bias = self.figures(rows)
        objective = self.aim.objective
        found = objective.in_band(self.model, figures, estimate.linear, self._drives(rows))
        found += objective.beyond_band(self.model, estimate.linear, self._surplus_offset)
        return stacked(found + self._within_ranges(bias), len(rows))

    def _within_ranges(self, bias: Figures) -> list[Reals]:
        """The bias stays within what `[search]` gives, as far as the supplies' own bounds do not see to
        that.
        """
        search, found = self.problem.scenario.search, []
        spans = {"quiescent_current_a": search.quiescent_current_a}
        if all(each.net != INPUT_SUPPLY for each in self.circuit.supplies):
            spans["input_voltage_v"] = search.input_voltage_v
            spans["output_voltage_v"] = None if self.problem.works_at_its_voltage else search.output_voltage_v
        for key, span in spans.items():
            if span is not None and key in bias:
                size = max(abs(span.min), abs(span.max), 0.1 * key.endswith("_v"))
                clear = min(0.01 * size, (span.max - span.min) / 2)
                outside = np.maximum(
                    np.maximum(span.min + clear - bias[key], bias[key] - span.max + clear), 0
                )
                found.append(outside * ((6 if span.fixed else 25) / size))
        return found

    @cached_property
    def cost(self) -> float:
        return float(fit.costs(self.residuals, self.start[None])[0])

    @property
    def margin(self) -> float:
        margins = least_margins(self.problem.bounds, self.figures(self.start[None])[0])
        return min((float(margin[0]) for margin in margins.values()), default=np.inf)

    def solved(self, rounds: int, radius: float, held: int = 0) -> tuple[Reals, float]:
        """The best point within `radius` of this one, with the first `held` variables fixed."""
        reach = np.where(np.arange(len(self.start)) < held, 0.0, radius)
        low, high = (
            np.clip(self.low, self.start - reach, self.start),
            np.clip(self.high, self.start, self.start + reach),
        )
        ends, costs = fit.least_squares(self.residuals, self.start, low, high, rounds, 0.02)
        return ends[0], float(costs[0])

    def at(self, x: Reals) -> "Trial":
        return Trial(self.aim, self.scale.circuit_at(x), DRIVE_UNIT_DB * x[len(self.scale.start) :], self)

    def weak_spots(self) -> StabilityGrid:
        """Points that a fit should watch too, because trouble hides between those that it does."""
        problem, grid, found = self.problem, self.aim.grid, []
        hertz = dense_grid(problem, problem.span_hz) if problem.span_hz else np.zeros(0)
        for corner, simulated in enumerate(self.simulated if hertz.size else ()):
            for (_, offset_h), answer in wide_answers(simulated.rest, hertz).items():
                margins = 10 * (answer.rollett_k[0] - 1.012)
                if not self.aim.objective.unconditional:
                    margins = np.maximum(
                        margins, np.min(conductance_margins(answer, slice(None)), axis=0)[0] + 0.3
                    )
                around = np.pad(margins, 1, constant_values=np.inf)
                known = grid.hertz[(grid.corner == corner) & (grid.lead_offset_h == offset_h)]
                for dip in np.flatnonzero((margins < 0) & (margins <= around[:-2]) & (margins <= around[2:])):
                    if np.abs(np.log(hertz[dip] / known)).min(initial=1) > _NEAREST_POINT:
                        found.append((margins[dip], hertz[dip], offset_h, corner))
        columns = np.array(sorted(set(found))[:_MOST_NEW_POINTS]).reshape(-1, 4).T
        return StabilityGrid(columns[1], columns[2], columns[3].astype(int))

    def aimed(self, aim: Aim) -> "Trial":
        """The same circuit. It is simulated again only for other frequencies in the band."""
        if not np.array_equal(aim.hertz, self.aim.hertz):
            return Trial(aim, self.circuit, self.drive_dbm, self)
        twin = copy(self)
        twin.aim = aim
        for name in ("model", "cost", "_surplus_offset"):  # what was worked out on the old grid
            vars(twin).pop(name, None)
        return twin

    def watchful(self) -> "Trial":
        """With its weak spots in the grid."""
        spots = self.weak_spots()
        return self.aimed(replace(self.aim, grid=self.aim.grid.joined(spots))) if spots.hertz.size else self


class Trimmable(Protocol):
    @property
    def cost(self) -> float: ...

    def solved(self, rounds: int, radius: float) -> tuple[Reals, float]: ...

    def at(self, x: Reals) -> Self: ...

    def watchful(self) -> Self: ...


T = TypeVar("T", bound=Trimmable)


def trimmed(trial: T, steps: int) -> T:
    """It moves only where the exact simulation agrees that the circuit is better."""
    trial, radius = trial.watchful(), 0.5
    for _ in range(steps):
        x, promised = trial.solved(8, radius)
        if trial.cost - promised < 0.002 + 0.03 * trial.cost:
            break
        try:
            moved = trial.at(x)
            gained = (trial.cost - moved.cost) / (trial.cost - promised)
        except SolveError:
            gained = -1.0
        radius = min(radius * (1.6 if gained > 0.7 else 1.0 if gained > 0.3 else 0.4), 1.0)
        if gained > 0:
            trial = moved.watchful()
    return trial


def on_stock(trial: Trial) -> Trial:
    """With every value on its series or its grid, and the drive set again to suit."""
    best, aim, count = None, trial.cost, len(trial.scale.start)
    for _ in range(3):
        stock = [*trial.scale.stock(trial.problem.library), *[None] * (len(trial.start) - count)]
        x, _ = fit.on_stock(trial.residuals, trial.solved(3, 0.15)[0], stock, trial.low, trial.high)
        trial = trial.at(x).watchful()
        if best is None or trial.cost < best.aimed(trial.aim).cost:
            best = trial
        if best.cost < 1.4 * aim + 0.03:
            break
    assert best is not None
    return _with_round_drive(best)


def _with_round_drive(trial: Trial) -> Trial:
    """One drive for the whole band if that costs next to nothing; else the fit's."""
    count = len(trial.scale.start)
    best = trial.solved(5, 0.15, held=count)[0]
    level = np.concatenate([best[:count], np.full(len(best) - count, best[count:].mean())])
    costs = fit.costs(trial.residuals, np.array([level, best]))
    drive_dbm = DRIVE_UNIT_DB * (level if costs[0] < costs[1] + 0.004 else best)[count:]
    span = trial.problem.drive_span
    drive_dbm = np.clip(np.round(drive_dbm, 2), span.min, span.max)
    if np.array_equal(drive_dbm, trial.drive_dbm):
        return trial
    return Trial(trial.aim, trial.circuit, drive_dbm, trial)
