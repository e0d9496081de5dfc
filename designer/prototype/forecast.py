"""A cheap model of the amplifier around one exact simulation, and the least-squares fits made with it.

The networks and the small-signal device are exact in it, whatever their shape. Only what the drive
and the bias do is estimated, so a fit can try thousands of circuits for one harmonic-balance solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from designer.matching import fit
from designer.matching.response import Response, Sweep
from designer.matching.synthesis import mismatch
from designer.prototype import goal
from designer.prototype.brief import weights
from designer.prototype.cascade import Cascade
from designer.prototype.core import TOP_HARMONIC, Estimate, Loading, Row, Seen
from designer.prototype.figures import Gauge, by_harmonic, harmonic_grid
from designer.prototype.stability import Watch, pumped_s
from designer.prototype.task import Amplifier, Operation, Task
from instrument.common.arrays import Complexes, Reals

_DRIVE_UNIT_DB = 4.0  # so that a fit's steps in drive and in log values are alike in size
_TARGET_PULL, _DRIVE_PULL, _LEVEL_DRIVE_PULL = 0.3, 0.01, 0.25
_BLIND_DRIVE_PULL = 0.3  # without a card, the gain is known at the bench's drive alone
_K_WISH, _PASSIVE_WISH = 0.05, 0.3  # for K above 1, and for connectors that reflect less than they get


@dataclass(frozen=True)
class Lever:
    """A change outside the networks, such as of the bias, and its effect on each figure."""

    slopes: dict[str, Reals]
    low: float
    high: float


def ideal(gammas: Complexes, harmonics: int) -> Response:
    """A lossless network that presents these reflections, and 50 Ω at harmonics."""
    inner = np.zeros((1, harmonics, len(gammas)), dtype=complex)
    inner[0, 0] = gammas
    return Response(-np.conj(inner), np.sqrt(1 - np.abs(inner) ** 2) + 0j, inner)


class Forecast:
    def __init__(
        self,
        task: Task,
        gauge: Gauge,
        loading: Loading,
        watched_hz: Reals,
        local: bool,
        pumped: tuple[Reals, Complexes] | None = None,
    ) -> None:
        """A `local` one follows the second harmonic's terminations, and so serves only nearby circuits."""
        self.task, self.gauge, self.loading, self.local = task, gauge, loading, local
        self.hertz, self.watched_hz = gauge.hertz, watched_hz
        self.keys = {bound.key for bound in task.bounds}
        self.harmonics = TOP_HARMONIC if "harmonics_dbc" in self.keys else 2 if local else 1
        self.offsets: dict[str, Reals] = {}
        self.levers: Sequence[Lever] = ()
        self.leash = 1.0  # how hard a fit is held to where the estimate is good
        self.drive_weights = weights(self.hertz, task.knots_hz)
        self._targets = task.targets(self.hertz)
        self._bench_dbm = task.brief.at(self.hertz, task.brief.drive_dbm)
        self._saturation = np.clip(np.abs(loading.rows[Row.DROP_DB]) / 0.5, 0.05, 1.0)
        band_hz = harmonic_grid(self.hertz, self.harmonics)
        self.band = Sweep(task.kit, band_hz, "table")
        pumped_hz = pumped[0] if pumped else np.zeros(0)
        self._pumped_s: Complexes = pumped[1] if pumped else np.zeros((0, 2, 2), dtype=complex)
        self.whole = Sweep(task.kit, np.concatenate([band_hz, pumped_hz, watched_hz]), "table")

    @classmethod
    def at_targets(cls, task: Task, watch: Watch) -> "Forecast":
        hertz, brief = task.fitted_hz, task.brief
        gauge = Gauge(task.bare_core(), hertz)
        before, after = (ideal(gammas, 2) for gammas in task.targets(hertz))
        _, seen = gauge.look(before, after, brief.at(hertz, brief.drive_dbm)[None])
        return cls(task, gauge, gauge.core.load(seen), watch.hertz, local=False)

    @classmethod
    def around(cls, task: Task, operation: Operation, watch: Watch, local: bool = True) -> "Forecast":
        pumped = pumped_s(task, operation) if watch.pumped else None
        forecast = cls(task, operation.gauge, operation.loading, watch.hertz, local, pumped)
        if local:
            amplifier, rows = operation.amplifier, operation.loading.rows
            before, after = (forecast.in_band(forecast.band.response(n)) for n in amplifier.networks)
            drive_dbm = operation.figures["drive_dbm"]
            cascade, _ = forecast.gauge.look(before, after, drive_dbm)
            # Fits see lines by their formulas, and the exact simulation as the netlist has them.
            own = forecast.gauge.figures(cascade, after, drive_dbm, rows, forecast.keys)
            forecast.offsets = {key: operation.figures[key] - value for key, value in own.items()}
        return forecast

    @cached_property
    def _estimate(self) -> Estimate:
        return self.gauge.core.near(self.loading, self.local)

    @cached_property
    def _wide_s(self) -> Complexes:
        core = self.gauge.core
        resting = core.wide_s(self.watched_hz) if core.band_hz else core.s(self.watched_hz)
        return np.concatenate([self._pumped_s, resting])

    def in_band(self, response: Response) -> Response:
        return by_harmonic(response, len(self.hertz), self.harmonics)

    def figures(
        self, before: Response, after: Response, drive_dbm: Reals, pulled: Reals | None = None
    ) -> tuple[dict[str, Reals], Cascade, Seen]:
        """The responses come `in_band`; `pulled` has a column for each lever."""
        cascade, seen = self.gauge.look(before, after, drive_dbm)
        figures = self.gauge.figures(cascade, after, drive_dbm, self._estimate(seen), self.keys)
        for key in figures:
            figures[key] = figures[key] + self.offsets.get(key, 0.0)
            for place, lever in enumerate(self.levers if pulled is not None else ()):
                figures[key] = figures[key] + pulled[:, place, None] * lever.slopes[key]  # type: ignore[index]
        return figures, cascade, seen

    def band_residuals(
        self, before: Response, after: Response, drive_dbm: Reals, pulled: Reals | None = None
    ) -> Reals:
        figures, _, seen = self.figures(before, after, drive_dbm, pulled)
        anchor, leash = self.loading.seen, self.leash * self._saturation
        source, load = seen.moved_from(anchor)
        strays = [1.5 * leash * load, 0.4 * leash * source]
        if self.local:
            strays += [0.25 * leash * (seen.source[:, 1] - anchor.source[:, 1])]
            strays += [0.25 * leash * (seen.load[:, 1] - anchor.load[:, 1])]
        rows = [part for stray in strays for part in (stray.real, stray.imag)]
        rows.append(0.1 * leash * (seen.level_dbm - anchor.level_dbm))
        return np.concatenate([self._wishes(figures, seen, drive_dbm), *self._averaged(rows)], axis=1)

    def _wishes(self, figures: goal.Figures, seen: Seen, drive_dbm: Reals) -> Reals:
        """The spec first. Then the bench's targets, its drive, and one drive for the whole band."""
        rows = goal.residuals(self.task.bounds, figures)
        for gammas, target in zip((seen.source, seen.load), self._targets, strict=True):
            off = _TARGET_PULL * mismatch(gammas[:, 0], target)
            rows += [off.real, off.imag]
        drive_dbm = np.broadcast_to(drive_dbm, seen.level_dbm.shape)
        rows.append((_DRIVE_PULL if self.task.stage else _BLIND_DRIVE_PULL) * (drive_dbm - self._bench_dbm))
        rows.append(_LEVEL_DRIVE_PULL * (drive_dbm - drive_dbm.mean(axis=1, keepdims=True)))
        return np.concatenate(self._averaged(rows), axis=1)

    def _averaged(self, rows: list[Reals]) -> list[Reals]:
        return [row / np.sqrt(len(self.hertz)) for row in rows]

    def wide_residuals(self, before: Response, after: Response) -> Reals:
        """For responses on the `whole` sweep."""
        count = len(self._wide_s)
        cascade = Cascade(self._wide_s, before[:, -count:], after[:, -count:])
        phase_share = 0.4 if self.task.kit.options.technology == "lumped" else 0.25
        rows = [0.4 * goal.hinges(margin, 0.12, 0.5) for margin in cascade.loop_margins(phase_share)]
        surplus = np.arcsinh(cascade.rollett_k()[:, len(self._pumped_s) :] - 1)
        if self.task.scenario.line("stability"):
            rows.append(0.5 * goal.hinges(3 * surplus, 0.12, 0.3))
        else:
            returned = np.log(cascade.most_reflected()[:, len(self._pumped_s) :])
            wishes = _K_WISH * np.maximum(0.03 - surplus, 0), _PASSIVE_WISH * np.clip(returned, 0, 1)
            rows.append(np.hypot(*wishes))
        return np.concatenate(rows, axis=1)

    def exact_cost(self, operation: Operation) -> float:
        """Of the circuit that this forecast was made around."""
        wishes = self._wishes(operation.figures, self.loading.seen, operation.figures["drive_dbm"])
        wide = self.wide_residuals(*map(self.whole.response, operation.amplifier.networks))
        return float(np.sum(wishes**2) + np.sum(wide**2))

    def drive_variables(self, drive_dbm: Reals) -> tuple[Reals, Reals, Reals]:
        """A fit's start and bounds for the drive."""
        span = self.task.scenario.search.drive_dbm
        ends = (span.min, span.max) if span else (drive_dbm, drive_dbm)
        low, high = (np.broadcast_to(end, drive_dbm.shape) / _DRIVE_UNIT_DB for end in ends)
        return np.clip(drive_dbm / _DRIVE_UNIT_DB, low, high), low, high

    def knots_of(self, variables: Reals) -> Reals:
        return _DRIVE_UNIT_DB * variables

    def drive_of(self, variables: Reals) -> Reals:
        return self.knots_of(variables) @ self.drive_weights.T


class Problem:
    """One amplifier's values as a fit's variables: both networks' logarithms, the drive, then the levers."""

    def __init__(self, forecast: Forecast, amplifier: Amplifier) -> None:
        self.forecast, self.amplifier = forecast, amplifier
        logs = np.log(np.concatenate([network.values for network in amplifier.networks]))
        drive, *drive_bounds = forecast.drive_variables(amplifier.drive_dbm)
        ends = np.array([(lever.low, lever.high) for lever in forecast.levers]).reshape(-1, 2).T
        self.start = np.concatenate([logs, drive, np.zeros(len(forecast.levers))])
        self.low, self.high = map(
            np.concatenate, zip(fit.log_bounds(*amplifier.networks), drive_bounds, ends, strict=True)
        )
        self.value_count = len(logs)
        self._cuts = np.cumsum([len(amplifier.input.values), len(amplifier.output.values), len(drive)])

    def residuals(self, rows: Reals) -> Reals:
        forecast, (one, two, three) = self.forecast, self._cuts
        values = np.exp(rows[:, :two])
        before = forecast.whole.response(self.amplifier.input, values[:, :one])
        after = forecast.whole.response(self.amplifier.output, values[:, one:])
        drive_dbm = forecast.drive_of(rows[:, two:three])
        band = forecast.band_residuals(
            forecast.in_band(before), forecast.in_band(after), drive_dbm, rows[:, three:]
        )
        return np.concatenate([band, forecast.wide_residuals(before, after)], axis=1)

    def solve(self, rounds: int, radius: float = np.inf, gain: float = 0.02) -> tuple[Reals, float]:
        """The best point within `radius` of the start, and its cost."""
        low, high = np.maximum(self.low, self.start - radius), np.minimum(self.high, self.start + radius)
        ends, costs = fit.least_squares(self.residuals, self.start, low, np.maximum(low, high), rounds, gain)
        return ends[0], float(costs[0])

    def amplifier_at(self, x: Reals) -> Amplifier:
        one, two, three = self._cuts
        values = fit.exact_values(x[:two])
        return replace(
            self.amplifier,
            input=self.amplifier.input.with_values(values[:one]),
            output=self.amplifier.output.with_values(values[one:]),
            drive_dbm=self.forecast.knots_of(x[two:three]),
        )

    def pulled_at(self, x: Reals) -> Reals:
        return x[self._cuts[2] :]
