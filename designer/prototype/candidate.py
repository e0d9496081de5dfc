"""A finished circuit, judged across the whole band."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from designer.prototype import goal
from designer.prototype.stability import Steadiness, Watch, examine
from designer.prototype.task import Amplifier, Operation, Task
from designer.prototype.tolerance import Builds, Yield
from designer.prototype.trim import Trimmer
from designer.scenario.spec import SpecLine, Verdict, judge
from instrument.interface.limits import LIMITED_FIGURES

_FULL_MARGIN = 0.6  # more than this earns no better rank
_PART_WORTH, _YIELD_WORTH, _STEADY_WORTH = 0.03, 0.005, 0.1


@dataclass(frozen=True, eq=False)
class Candidate:
    task: Task
    operation: Operation  # at `Task.checked_hz`
    steadiness: Steadiness | None
    spread: Yield

    @property
    def amplifier(self) -> Amplifier:
        return self.operation.amplifier

    @cached_property
    def checked(self) -> list[dict[str, float]]:
        """The figures at each frequency checked."""
        figures = {
            key: value[0] for key, value in self.operation.figures.items() if key != "gain_flatness_db"
        }
        return [
            {"frequency_hz": float(hertz)} | {key: float(value[place]) for key, value in figures.items()}
            for place, hertz in enumerate(self.operation.gauge.hertz)
        ]

    @cached_property
    def points(self) -> list[dict[str, float]]:
        """Those at the spec's own frequencies."""
        return [point for point in self.checked if point["frequency_hz"] in self.task.brief.hertz]

    @cached_property
    def worst(self) -> list[Verdict]:
        """Each spec line where it is worst, between the points too."""
        return [
            min(self.judged(line, self.checked), key=lambda v: v.margin) for line in self.task.scenario.spec
        ]

    def judged(self, line: SpecLine, points: list[dict[str, float]]) -> list[Verdict]:
        if line.name == "stability":
            return [Verdict(line, None, self.steadiness.least_mu if self.steadiness else None)]
        return judge([line], self.checked if line.name == "gain_flatness" else points)

    @cached_property
    def limits(self) -> list[dict[str, object]]:
        return limit_rows(self.task, self.operation)

    @property
    def stable(self) -> bool | None:
        return self.steadiness.stable if self.steadiness else None

    @property
    def met(self) -> bool:
        within = all(verdict.met for verdict in self.worst) and all(row["met"] for row in self.limits)
        return within and self.stable is not False

    @cached_property
    def tightest(self) -> tuple[str | None, float]:
        """The spec line with least margin, and that margin in decibels or their like."""
        lines = [v for v in self.worst if v.line.name != "stability" or not v.met]
        margins = {verdict.line.name: verdict.margin / verdict.line.scale for verdict in lines}
        name = min(margins, key=margins.__getitem__, default=None)
        return name, margins[name] if name else np.inf

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Lower is better."""
        margin = max(min(self.tightest[1], _FULL_MARGIN), -100.0)
        if not self.met:
            return True, self.stable is False, -margin + sum(not row["met"] for row in self.limits)
        worth = (margin + min(self.spread.margin_db, _FULL_MARGIN)) / 2 + _YIELD_WORTH * self.spread.pct
        worth -= _PART_WORTH * self.amplifier.part_count
        if found := self.steadiness:
            worth += _STEADY_WORTH * (found.unconditional + (found.reflection_gain_hz is None))
        for bound in (bound for bound in self.task.bounds if not bound.binding):
            worth += (
                float(bound.margin(self.operation.figures).min())
                if bound.key in self.operation.figures
                else 0
            )
        return False, False, -worth


def limit_rows(task: Task, operation: Operation) -> list[dict[str, object]]:
    """The device's limits against the worst over the band, driven or at rest."""
    figures = operation.figures
    worst = {key: float(figures[key].max()) for key in LIMITED_FIGURES.values() if key in figures}
    return goal.limit_rows(task.scenario.limits, worst, operation.gauge.core.resting())


def finished(task: Task, amplifier: Amplifier, watch: Watch, steps: int, seed: int) -> Candidate:
    """Trimmed, put on stock values and judged. Where the judging finds new trouble, it is trimmed again."""
    trimmer = Trimmer(task, amplifier, watch)
    for last in (False, True):
        trimmer.trim(steps)
        trimmer.stock()
        fitted = trimmer.operation
        operation = (
            task.operate(fitted.amplifier, task.checked_hz, fitted) if len(task.checked_hz) > 1 else fitted
        )
        steadiness = examine(task, operation)
        missed_hz, ringing_hz = _unforeseen(task, operation, steadiness) if trimmer.margin > 0 else ([], [])
        pumped = steadiness is not None and steadiness.stable_under_drive is False
        if last or not (missed_hz or ringing_hz or pumped):
            break
        trimmer.also_at(np.array(missed_hz), trimmer.watch.wider(np.array(ringing_hz), pumped))
    spread = Builds(task, fitted, trimmer.watch.hertz).estimate(seed)
    return Candidate(task, operation, steadiness, spread)


def _unforeseen(
    task: Task, operation: Operation, found: Steadiness | None
) -> tuple[list[float], list[float]]:
    """Where a line fails in the band, and where stability does."""
    margins = [
        bound.margin(operation.figures)[0]
        for bound in task.bounds
        if bound.binding and bound.key in operation.figures
    ]
    missed_hz = [float(operation.gauge.hertz[margin.argmin()]) for margin in margins if margin.min() < 0]
    if found is None:
        return missed_hz, []
    spots = [
        *found.unstable_hz,
        *([found.least_mu_hz] * bool(task.scenario.line("stability") and found.least_mu < 1)),
    ]
    near = np.clip(np.outer(spots, (0.98, 1.0, 1.02)), found.from_hz, found.to_hz)
    return missed_hz, near.ravel().tolist()
