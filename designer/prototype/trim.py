"""Trimming against the exact simulation: continuous values first, then values that can be bought."""

from dataclasses import replace

import numpy as np

from designer.matching import fit
from designer.prototype import goal
from designer.prototype.forecast import Forecast, Lever, Problem
from designer.prototype.stability import Watch, weak_spots
from designer.prototype.task import Amplifier, Operation, Task
from instrument.common.arrays import Reals
from instrument.errors import SolveError
from instrument.interface.readings import BiasRequest

_ENOUGH = 0.15  # of margin: with less, the bias is trimmed as well
_BIAS_STEP, _BIAS_REACH = 0.03, 0.2  # as shares of the ranges searched


class Trimmer:
    """Holds one amplifier, and moves it only where the exact simulation agrees that it is better."""

    def __init__(self, task: Task, amplifier: Amplifier, watch: Watch) -> None:
        self.task, self.watch = task, watch
        self._accept(task.operate(task.biased(amplifier), task.fitted_hz))

    def _accept(self, operation: Operation) -> None:
        self.operation = operation
        spots = weak_spots(self.task, operation.amplifier, operation.gauge.core, self.watch.hertz)
        self.watch = self.watch.wider(spots)
        self.forecast = Forecast.around(self.task, operation, self.watch)
        self.cost = self.forecast.exact_cost(operation)

    @property
    def margin(self) -> float:
        margins = goal.least_margins(self.task.bounds, self.operation.figures)
        return min((float(margin[0]) for margin in margins.values()), default=np.inf)

    def also_at(self, hertz: Reals, watch: Watch) -> None:
        """Hold the spec, and stability, at more frequencies from now on."""
        self.watch = watch
        hertz = np.union1d(self.operation.gauge.hertz, hertz)
        self._accept(self.task.operate(self.operation.amplifier, hertz, self.operation))

    def _tried(self, amplifier: Amplifier) -> tuple[Operation | None, float]:
        try:
            operation = self.task.operate(amplifier, self.operation.gauge.hertz, self.operation)
            return operation, Forecast.around(self.task, operation, self.watch).exact_cost(operation)
        except SolveError:
            return None, np.inf

    def trim(self, steps: int) -> None:
        leash, radius = 0.5, 0.8
        for step in range(steps):
            short = self.margin < _ENOUGH
            moved = self._bias_names() if short and step >= 2 else []
            if moved and not self.forecast.levers:
                self.forecast.levers = [self._bias_lever(name) for name in moved]
            self.forecast.leash = leash
            problem = Problem(self.forecast, self.operation.amplifier)
            x, promised = problem.solve(8, radius)
            if self.cost - promised < 0.003 + 0.03 * self.cost and (
                not short or moved or not self._bias_names()
            ):
                return
            amplifier = problem.amplifier_at(x)
            request = self._shifted(dict(zip(moved, problem.pulled_at(x), strict=False)))
            try:
                operation, cost = self._tried(self.task.biased(replace(amplifier, request=request)))
            except SolveError:
                operation, cost = None, np.inf
            if self.cost - cost > 0.6 * (self.cost - promised):
                leash /= 1.6
            elif self.cost - cost < 0.2 * (self.cost - promised):
                leash, radius = 3 * leash, radius / 2
            if operation and cost < self.cost:
                self._accept(operation)

    def _bias_names(self) -> list[str]:
        """Only a card can tell what another bias would do."""
        search, request = self.task.scenario.search, self.operation.amplifier.request
        if self.task.stage is None or request is None:
            return []
        spans = {name: getattr(search, name) for name, value in vars(request).items() if value is not None}
        return [name for name, span in spans.items() if span is not None and not span.fixed]

    def _shifted(self, shares: dict[str, float]) -> BiasRequest | None:
        request = self.operation.amplifier.request
        for name, share in shares.items():
            assert request is not None
            span = getattr(self.task.scenario.search, name)
            value = np.clip(getattr(request, name) + share * (span.max - span.min), span.min, span.max)
            request = replace(request, **{name: float(value)})
        return request

    def _bias_lever(self, name: str) -> Lever:
        here, span = self.operation, getattr(self.task.scenario.search, name)
        share = (getattr(here.amplifier.request, name) - span.min) / (span.max - span.min)
        step = _BIAS_STEP if share < 0.5 else -_BIAS_STEP
        nudged = self.task.biased(replace(here.amplifier, request=self._shifted({name: step})))
        there = self.task.operate(nudged, here.gauge.hertz, here)
        slopes = {key: (there.figures[key] - value) / step for key, value in here.figures.items()}
        return Lever(slopes, max(-share, -_BIAS_REACH), min(1 - share, _BIAS_REACH))

    def stock(self) -> None:
        """Leaves every value on its series or its grid, with the drive set again to suit."""
        task = self.task
        self._accept(
            task.operate(
                task.biased(self.operation.amplifier, True), self.operation.gauge.hertz, self.operation
            )
        )
        best: tuple[Operation, float] | None = None
        aim = self.cost
        for _ in range(3):
            self.forecast.leash = 1.5
            problem = Problem(self.forecast, self.operation.amplifier)
            values: list[Reals | None] = [*fit.log_stock(task.kit, *self.operation.amplifier.networks)]
            values += [None] * (len(problem.start) - len(values))
            x, _ = fit.on_stock(
                problem.residuals, problem.solve(3, 0.2)[0], values, problem.low, problem.high
            )
            self._accept(
                task.operate(
                    task.biased(problem.amplifier_at(x), True), self.operation.gauge.hertz, self.operation
                )
            )
            self._set_drive()
            if best is None or self.cost < best[1]:
                best = self.operation, self.cost
            if best[1] < 1.5 * aim + 0.05:
                break
        assert best is not None
        if best[0] is not self.operation:
            self._accept(best[0])

    def _set_drive(self) -> None:
        problem = Problem(self.forecast, self.operation.amplifier)
        held = slice(problem.value_count)
        problem.low[held] = problem.high[held] = problem.start[held]
        best = problem.amplifier_at(problem.solve(5, 0.3)[0]).drive_dbm
        span = self.task.scenario.search.drive_dbm
        # One drive for the whole band if that costs next to nothing; else the fit's; else the present one.
        drives = [np.full_like(best, best.mean())] * (len(best) > 1) + [
            best,
            self.operation.amplifier.drive_dbm,
        ]
        for drive_dbm in drives:
            rounded = np.clip(np.round(drive_dbm, 2), span.min, span.max) if span else drive_dbm
            operation, cost = self._tried(replace(self.operation.amplifier, drive_dbm=rounded))
            if operation and (cost < self.cost + 0.004 or drive_dbm is drives[-1]):
                self._accept(operation)
                return
