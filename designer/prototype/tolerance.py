"""Yield: the share of builds that meet the spec when every part is off by up to its tolerance."""

from dataclasses import dataclass, replace

import numpy as np

from designer.circuit import microstrip
from designer.matching.bias import BIAS, BIAS_RESISTORS
from designer.matching.network import Dimension
from designer.prototype import goal
from designer.prototype.board import Board
from designer.prototype.cascade import Cascade
from designer.prototype.forecast import Forecast, Lever
from designer.prototype.stability import Watch
from designer.prototype.task import Amplifier, Operation, Task, with_biasing
from instrument.common.arrays import Reals
from instrument.interface.limits import LIMITED_FIGURES

BUILDS = 500
_MOST_POLE_TESTS = 12


@dataclass(frozen=True)
class Yield:
    pct: float
    margin_db: float  # on the tightest line, which 95 % of builds keep
    failures: dict[str, float]  # by spec line or limit, the percentage of builds that fail it
    sensitive_parts: list[dict[str, object]]


class Builds:
    """Copies of one amplifier, at its working drive. Each cause of spread is a column, from -1 to 1."""

    def __init__(self, task: Task, operation: Operation, watched_hz: Reals) -> None:
        self.task, self.operation = task, operation
        amplifier, kit = operation.amplifier, task.kit
        self._forecast = Forecast.around(task, operation, Watch(watched_hz))
        board = Board.of(kit, *amplifier.networks, amplifier.biasing)
        dimensions = [*board.input.dimensions, *board.output.dimensions]
        self._nominal = np.array([dimension.value for dimension in dimensions])
        effects: dict[str, Reals] = {}
        for place, dimension in enumerate(dimensions):
            if dimension.part.role != BIAS:
                # One etch widens or narrows every strip alike.
                name = "Etching" if dimension.is_width else dimension.part.name
                effects.setdefault(name, np.zeros(len(dimensions)))[place] = kit.tolerance(
                    dimension.kind, dimension.value
                )
        levers = self._bias_levers(board)
        if "Etching" in effects and kit.board.permittivity_tolerance:
            effects["Permittivity"] = np.array([self._permittivity_effect(each) for each in dimensions])
        self.names = [*effects, *levers]
        self._effects = np.array(list(effects.values()))
        self._forecast.levers = list(levers.values())

    def _permittivity_effect(self, dimension: Dimension) -> float:
        """As the change of length, or of width, that gives the same delay, or the same impedance."""
        if dimension.kind != "line":
            return 0.0
        kit, width = self.task.kit, dimension.part.width_m
        denser = replace(
            kit.board, permittivity=kit.board.permittivity * (1 + kit.board.permittivity_tolerance / 100)
        )
        here, there, wider = (
            np.log(microstrip.properties(board, width * factor, kit.hertz))
            for board, factor in ((kit.board, 1.0), (denser, 1.0), (kit.board, 1.01))
        )
        widening = (there - here)[0] / (wider - here)[0]
        if dimension.is_width:
            return float(0.01 * widening)
        return float((there - here)[1] - widening * (wider - here)[1]) / 2

    def _bias_levers(self, board: Board) -> dict[str, Lever]:
        task, here, levers = self.task, self.operation, {}
        biasing = here.amplifier.biasing
        resistors = [
            each.part for placed in board.placed.values() for each in placed if each.part.role == BIAS
        ]
        for field in BIAS_RESISTORS if biasing and task.stage else ():
            if ohms := getattr(biasing, field):
                assert biasing is not None
                name = next(part.name for part in resistors if part.value == ohms and part.name not in levers)
                off = replace(biasing, **{field: ohms * (1 + task.kit.options.tolerance / 100)})
                there = task.operate(with_biasing(here.amplifier, off), here.gauge.hertz, here)
                levers[name] = Lever(
                    {key: there.figures[key] - value for key, value in here.figures.items()}, -1, 1
                )
        return levers

    def _values(self, draws: Reals) -> list[Reals]:
        values = self._nominal * (1 + draws[:, : len(self._effects)] @ self._effects)
        return np.split(values, [len(self.operation.amplifier.input.values)], axis=1)

    def amplifier(self, draw: Reals) -> Amplifier:
        """One build's networks, on the nominal bias circuit."""
        nominal, (input, output) = self.operation.amplifier, self._values(draw[None])
        return replace(
            nominal, input=nominal.input.with_values(input[0]), output=nominal.output.with_values(output[0])
        )

    def margins(self, draws: Reals) -> dict[str, Reals]:
        forecast, networks = self._forecast, self.operation.amplifier.networks
        before, after = (
            forecast.in_band(forecast.band.response(*pair))
            for pair in zip(networks, self._values(draws), strict=True)
        )
        drive_dbm, pulled = self.operation.figures["drive_dbm"], draws[:, len(self._effects) :]
        return goal.least_margins(self.task.bounds, forecast.figures(before, after, drive_dbm, pulled)[0])

    def unstable(self, draws: Reals) -> np.ndarray:
        """Builds in doubt are grouped by loop gain, and the worst of each group gets the pole test."""
        task, core, forecast = self.task, self.operation.gauge.core, self._forecast
        failed = np.zeros(len(draws), dtype=bool)
        if core.band_hz is None:
            return failed
        pairs = zip(self.operation.amplifier.networks, self._values(draws), strict=True)
        before, after = (forecast.whole.response(*pair)[:, -len(forecast.watched_hz) :] for pair in pairs)
        cascade = Cascade(core.wide_s(forecast.watched_hz), before, after)
        if task.scenario.line("stability"):
            return cascade.rollett_k().min(axis=1) < 1
        margins = np.minimum(*cascade.loop_margins(0.6)).min(axis=1)
        doubtful = np.flatnonzero(margins < 0.02)
        doubtful = doubtful[np.argsort(-margins[doubtful])]
        for group in np.array_split(doubtful, min(len(doubtful), _MOST_POLE_TESTS)) if doubtful.size else ():
            test = core.stability(task.terminations(self.amplifier(draws[group[-1]])))
            failed[group] = test is not None and not test.stable
        return failed

    def estimate(self, seed: int) -> Yield:
        draws = np.random.default_rng(seed).uniform(-1, 1, (BUILDS, len(self.names)))
        margins = self.margins(draws)
        failed = {name: margin < 0 for name, margin in margins.items()}
        lines = [margin for name, margin in margins.items() if name not in LIMITED_FIGURES]
        kept = float(np.quantile(np.min(lines, axis=0), 0.05)) if lines else np.inf
        failed["stability"] = self.unstable(draws)
        failures = {name: 100 * float(builds.mean()) for name, builds in failed.items()}
        pct = 100 * float(1 - np.any(list(failed.values()), axis=0).mean())
        return Yield(pct, kept, failures, self._sensitive())

    def _sensitive(self) -> list[dict[str, object]]:
        """Each part's share of the variance of the line that has least room for its spread."""
        count = len(self.names)
        margins = self.margins(np.vstack([np.zeros(count), np.eye(count), -np.eye(count)]))
        variances = {
            line: (m[1 : count + 1] - m[0]) ** 2 + (m[count + 1 :] - m[0]) ** 2 for line, m in margins.items()
        }
        spread = [line for line, variance in variances.items() if variance.sum() > 0]
        if not spread:
            return []
        line = min(spread, key=lambda line: margins[line][0] / np.sqrt(variances[line].sum()))
        shares = 100 * variances[line] / variances[line].sum()
        return [
            {"name": self.names[place], "line": line, "share_pct": float(shares[place])}
            for place in np.argsort(-shares)[:6]
            if shares[place] >= 1
        ]
