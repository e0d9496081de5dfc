"""What changed parts do to the boards that explain a file, by the synthesis's own simulation."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from designer.analysis.figures import Figures
from designer.analysis.stability import dense_grid, encirclements
from designer.circuit.admittances import Sweep
from designer.circuit.graph import Circuit
from designer.circuit.small_signal import SmallSignal
from designer.jobs.retune.spares import lengthened
from designer.jobs.retune.strays import Boards
from designer.scenario.spec import least_margins
from designer.synthesis.candidate import Candidate, judged
from designer.synthesis.local_model import StabilityGrid
from designer.synthesis.objective import Objective, conductance_margins, stacked
from designer.synthesis.problem import DesignProblem
from designer.synthesis.proposal import DRIVE_UNIT_DB
from designer.synthesis.trim import Aim, Trial
from designer.topologies.amplifier import Design
from designer.topologies.bias import Scheme
from instrument.common.arrays import Reals

# By the place among the circuit's values, the new part's marked value. `DRIVE` has a ratio of powers.
Changes = Mapping[int, float]
DRIVE = -1
_K_SCALE, _CLEAR_K, _CLEAR_CONDUCTANCE = 0.1, 0.03, 0.15
_WORST_STABILITY = 5.0
# Heuristics: what S cannot tell, as standard deviations. The analyser's own error is among them.
_UNSEEN = {"gain_db": 0.03, "output_power_dbm": 0.03, "noise_figure_db": 0.02, "efficiency_pct": 0.3}
_UNSEEN |= {"dc_efficiency_pct": 0.3}
_LEAST_REFLECTION_ERROR = 0.004
_NO_DESIGN = Design({}, (), Scheme.TWO_SUPPLIES)  # a verdict needs only the circuit


class Changed:
    """The boards with some changes. The mean one is simulated exactly, and the rest are estimated from it."""

    def __init__(
        self,
        problem: DesignProblem,
        circuit: Circuit,
        boards: Boards,
        drive_dbm: Reals,
        changes: Changes,
        warm: "Changed | None" = None,
        each_step: Callable[[], None] = lambda: None,
        unconditional: bool = False,
    ) -> None:
        """`drive_dbm` is the design's, at the problem's knots. `each_step` may stop a search.

        With `unconditional`, stability with any load counts even where the spec does not ask for it.
        """
        self.each_step = each_step
        self.problem, self.circuit, self.boards, self.changes = problem, circuit, boards, changes
        self._drive_dbm, self._asked = (
            drive_dbm,
            unconditional or problem.scenario.line("stability") is not None,
        )
        self._mean = np.append(boards.values.mean(axis=0), 1.0), np.append(boards.new_over_marked.mean(0), 1)
        self._lengthened = lengthened(circuit, problem.library)
        grid = warm.trial.aim.grid if warm else self._first_grid()
        aim = Aim(Objective(problem, self._asked), problem.fitted_hz, grid)
        values = self._on_mean(self.table([changes]))[0]
        trial = Trial(
            aim,
            circuit.with_values(values[:-1]),
            drive_dbm + 10 * np.log10(values[-1]),
            warm.trial if warm else None,
        )
        self.trial: Trial = self._watchful(trial)
        random = np.random.default_rng(1)
        self._draws = {
            key: random.standard_normal((len(boards.values), 1)) for key in (*_UNSEEN, "s11", "s22")
        }
        self._lost_at_input = random.random((len(boards.values), 1))

    def _first_grid(self) -> StabilityGrid:
        """The vias are fitted, so they are not varied. Where μ is not asked for, a few points will do."""
        hertz = np.unique(StabilityGrid.first(self.problem).hertz)
        return StabilityGrid.of(hertz if self._asked else hertz[::2])

    def with_changes(self, changes: Changes) -> "Changed":
        return Changed(
            self.problem,
            self.circuit,
            self.boards,
            self._drive_dbm,
            changes,
            self,
            self.each_step,
            self._asked,
        )

    def held_unconditional(self) -> "Changed":
        own = self.problem, self.circuit, self.boards, self._drive_dbm, self.changes
        return Changed(*own, None, self.each_step, unconditional=True)

    def table(self, each: list[Changes]) -> Reals:
        """A row for each set of changes, with NaN for what stays. Its last column is the drive's."""
        found = np.full((len(each), len(self._mean[0])), np.nan)
        for row, changes in zip(found, each, strict=True):
            row[list(changes)] = list(changes.values())
        return found

    def _on_mean(self, table: Reals) -> Reals:
        return self._values(table, *self._mean)

    def _values(self, table: Reals, old: Reals, new_over_marked: Reals) -> Reals:
        values = np.where(np.isnan(table), old, table * new_over_marked)
        for column, track, henries in self._lengthened:
            values[..., track] += henries * ~np.isnan(table[..., column])
        return values

    def _on_each(self, table: Reals, count: int | None) -> Reals:
        old, new = (
            np.pad(each[:count], ((0, 0), (0, 1)), constant_values=1.0)
            for each in (self.boards.values, self.boards.new_over_marked)
        )
        return self._values(table[:, None], old, new).reshape(-1, table.shape[1])

    def _stability(self, linear: SmallSignal, columns: slice) -> Reals:
        """By frequency. Unless it is asked for with any load, it is enough between the board's own ports."""
        found = surplus = np.arcsinh(linear.rollett_k[:, columns] - 1) / _K_SCALE
        if not self._asked:
            found = np.maximum(
                found, np.min(conductance_margins(linear, columns), axis=0) + _CLEAR_CONDUCTANCE
            )
            # Gain is not bought with regeneration, which shows as a port that returns more than it gets.
            returned = np.maximum(np.abs(linear.s11[:, columns]), np.abs(linear.s22[:, columns]))
            found = np.minimum(found, np.maximum(surplus, (1 - returned) / _K_SCALE))
        return np.maximum(found, -_WORST_STABILITY)

    def _watchful(self, trial: Trial) -> Trial:
        """With the frequencies in its grid at which stability dips."""
        if (span := self.problem.span_hz) is None:
            return trial
        hertz = dense_grid(self.problem, span)[::2]
        margins = self._stability(trial.simulated[0].rest.small_signal(hertz), slice(None))[0]
        around = np.pad(margins, 1, constant_values=np.inf)
        dips = (margins <= around[:-2]) & (margins <= around[2:]) & (margins < 3 * _CLEAR_K / _K_SCALE)
        grid = StabilityGrid.of(np.union1d(trial.aim.grid.hertz, hertz[dips]))
        return trial.aimed(replace(trial.aim, grid=grid))

    def _estimated(self, values: Reals, gain_db: Reals | float) -> tuple[Figures, Reals, Figures]:
        """The figures, the margins of stability, and the bias."""
        drive_dbm = self._drive_dbm + 10 * np.log10(values[:, -1:])
        rows = np.hstack([self.trial.scale.variables(values[:, :-1]), drive_dbm / DRIVE_UNIT_DB])
        figures, estimate, bias = self.trial.figures(rows)
        stability = self._stability(estimate.linear, self.trial.model.wide)
        return _with_gain(figures, gain_db), stability, bias

    def _margins(self, figures: Figures, stability: Reals) -> Reals:
        rows = [bound.margin(figures) for bound in self.problem.bounds if bound.key in figures]
        return np.nan_to_num(stacked([*rows, stability], len(stability)), nan=-100.0)

    def on_mean(self, table: Reals) -> tuple[Reals, Figures]:
        """(sets of changes, bounds at each frequency): the margins in weighed decibels. Then the bias."""
        figures, stability, bias = self._estimated(self._on_mean(table), float(self.boards.gain_db.mean()))
        return self._margins(figures, stability), bias

    def _of_each(self, table: Reals, count: int | None = None) -> tuple[Figures, Reals]:
        def tiled(by_board: Reals) -> Reals:
            return np.tile(by_board[:count], (len(table), 1))

        gain_db = tiled(self.boards.gain_db[:, None])
        figures, stability, _ = self._estimated(self._on_each(table, count), gain_db)
        for key in _UNSEEN.keys() & figures.keys():
            figures[key] = figures[key] + _UNSEEN[key] * tiled(self._draws[key])
        if "noise_figure_db" in figures:  # gain that is missing may have been lost before the transistor
            figures["noise_figure_db"] += np.maximum(-gain_db, 0) * tiled(self._lost_at_input)
        for key, name in (("input_return_loss_db", "s11"), ("output_return_loss_db", "s22")):
            if key in figures:
                error = max(self.boards.misfit / 2, _LEAST_REFLECTION_ERROR) * tiled(self._draws[name])
                figures[key] = -20 * np.log10(np.abs(10 ** (-figures[key] / 20) + error))
        return figures, stability

    def on_each(self, table: Reals, count: int | None = None) -> Reals:
        """(sets of changes, the first `count` boards, bounds at each frequency)."""
        margins = self._margins(*self._of_each(table, count))
        return margins.reshape(len(table), -1, margins.shape[1])

    @cached_property
    def verdict(self) -> Candidate:
        """On the mean board."""
        found = judged(_NO_DESIGN, self.trial)
        for each in found.simulated:
            each.figures = _with_gain(each.figures, float(self.boards.gain_db.mean()))
        return found

    @cached_property
    def margins(self) -> dict[str, Reals]:
        """Of each line and limit, by board. What the exact simulation finds worse is taken off."""
        table, bounds = self.table([self.changes]), self.problem.bounds
        mean = self._estimated(self._on_mean(table), float(self.boards.gain_db.mean()))[0]
        estimated, found = least_margins(bounds, mean), least_margins(bounds, self._of_each(table)[0])
        exact = [least_margins(bounds, each.judged) for each in self.verdict.simulated]
        for name in found:
            least = min((float(each[name][0]) for each in exact if name in each), default=np.inf)
            found[name] = found[name] + min(least - estimated[name][0], 0.0)
        if self._wide is not None:
            surplus = (self._wide.rollett_k[1:].min(axis=1) - 1) / _K_SCALE if self._asked else np.inf
            found["stability"] = np.where(self.oscillating, -2.0, np.maximum(surplus, -1.0))
        return found

    @cached_property
    def _wide(self) -> SmallSignal | None:
        """Of the mean board and then of each, wherever the transistor has gain."""
        if self.problem.span_hz is None:
            return None
        hertz, circuit = dense_grid(self.problem, self.problem.span_hz)[::2], self.trial.circuit
        values = np.vstack([circuit.values, self._on_each(self.table([self.changes]), None)[:, :-1]])
        stamps = Sweep(self.problem.library, hertz, "netlist").stamps(circuit, values)
        return SmallSignal(circuit, stamps, self.trial.simulated[0].rest.transistors(hertz, rows=1)[0])

    @cached_property
    def oscillating(self) -> np.ndarray:
        """By board. One has other unstable poles than the mean board if its determinant turns otherwise."""
        if self.verdict.stable is False or self._wide is None:
            return np.full(len(self.boards.values), self.verdict.stable is False)
        turns = encirclements(self._wide).sum(axis=1)
        return turns[1:] != turns[0]

    @cached_property
    def least(self) -> Reals:
        """Each board's least margin."""
        return np.min([np.full(len(self.boards.values), np.inf), *self.margins.values()], axis=0)

    @property
    def chance(self) -> float:
        """That the board is in spec."""
        return float(np.mean(self.least >= 0)) if self.verdict.met else 0.0


def _with_gain(figures: Figures, gain_db: Reals | float) -> Figures:
    found = dict(figures)
    for key in figures.keys() & {"gain_db", "output_power_dbm", "rejected_gain_db"}:
        found[key] = figures[key] + gain_db
    for key in figures.keys() & {"efficiency_pct", "dc_efficiency_pct"}:
        found[key] = figures[key] * 10 ** (gain_db / 10)
    return found
