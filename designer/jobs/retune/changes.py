"""The fewest parts to change, on stock values, that bring a board with known strays into its spec."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from designer.analysis.context import Context
from designer.analysis.figures import DriveEffects, Figures, amplifier_figures, band_figures
from designer.analysis.rest import Rest
from designer.analysis.simulation import SimulatedCircuit
from designer.analysis.stability import StabilityReport, examine, log_grid
from designer.analysis.targets import interpolated
from designer.circuit import eseries
from designer.circuit.admittances import Sweep
from designer.circuit.graph import Circuit, Role
from designer.circuit.small_signal import SmallSignal
from designer.jobs.retune.strays import CHIPS, is_stray
from designer.scenario.spec import least_margins
from designer.synthesis.fit import STEP
from instrument.common.arrays import Reals
from instrument.errors import SolveError

MOST_CHANGES = 4
_REACH = 2.3  # the most that a value is multiplied or divided by
_BEAM, _TRIES = 8, 2
_ENOUGH = 0.12  # weighed decibels of margin, for the new parts' own tolerance
_CAUTION = 0.25  # margin charged for a change by a factor of e, since far changes are less sure
_MU_SCALE, _SPARE_MU_DB = 0.1, 0.3
_NO_DC_V = 2e-3

Changes = Mapping[int, float]  # by the place among the circuit's values, the new part's marked value


@dataclass(frozen=True)
class Outcome:
    changes: Changes
    simulated: SimulatedCircuit
    figures: Figures
    stability: StabilityReport | None
    margin: float


class Retuner:
    def __init__(
        self,
        context: Context,
        designed: Circuit,
        board: Circuit,
        drive_dbm: Reals,
        offset_db: float,
        span: tuple[float, float] | None,
    ) -> None:
        """`designed` and `board` differ only in values. `offset_db` is gain that no stray explains."""
        self._context, self._board = context, board
        self._drive, self._offset_db, self._span = drive_dbm, offset_db, span
        self._rest, self._options = Rest(context, board), {}
        for part in designed.passives:
            across = abs(np.diff([self._rest.net_v.get(net, 0.0) for net in part.nets]).sum())
            sets_bias = part.kind == "resistor" and (across > _NO_DC_V or part.role is Role.BIAS)
            if part.kind in CHIPS and part.bounds and not is_stray(part) and not sets_bias:
                low, high = max(part.bounds[0], part.value / _REACH), min(part.bounds[1], part.value * _REACH)
                stock = eseries.between(context.library.options.series, low, high) if low < high else ()
                self._options[designed.columns[part.key]] = [
                    float(x) for x in stock if not np.isclose(x / part.value, 1)
                ]
        self._columns = list(self._options)
        self._wide_hz = log_grid(*span, 12) if span and context.scenario.line("stability") else np.zeros(0)

    def _values(self, changes: Changes) -> Reals:
        """A new part is taken to have its marked value: the old one's error leaves with it."""
        values = self._board.values.copy()
        for column, marked in changes.items():
            values[column] = marked
        return values

    def _corrected(self, figures: Figures) -> Figures:
        moved = {key: figures[key] + self._offset_db for key in ("gain_db", "output_power_dbm")}
        return figures | moved

    def _margins(self, figures: Figures) -> Reals:
        whole = figures | band_figures(figures, self._context.rejected_hz)
        found = least_margins(self._context.bounds, whole).values()
        return np.min(np.broadcast_arrays(np.full(len(figures["gain_db"]), 100.0), *found), axis=0)

    def _simulated(self, rows: Reals, hertz: Reals) -> SimulatedCircuit:
        rest = Rest(self._context, self._board.with_values(rows[0]), values=rows, warm=self._rest)
        drive = interpolated(hertz, self._context.hertz, self._drive)
        return SimulatedCircuit(rest, hertz, np.tile(drive, (len(rows), 1)))

    def judged(self, changes: Changes) -> Outcome:
        simulated = self._simulated(self._values(changes)[None], self._context.checked_hz)
        figures = self._corrected(simulated.figures)
        margin = float(self._margins(figures)[0])
        stability = examine(simulated, self._span) if self._span else None
        if stability and not stability.stable:
            margin = min(margin, -10.0)
        elif stability and len(self._wide_hz) and not stability.unconditional:
            margin = min(margin, (stability.least_mu - 1) / _MU_SCALE)
        return Outcome(changes, simulated, figures, stability, margin)

    def _small_signal(self, rows: Reals, hertz: Reals) -> tuple[Figures, Reals]:
        """The figures as if the transistor were linear, and the margin of stability."""
        context, board = self._context, self._board

        def answer(at: Reals) -> SmallSignal:
            stamps = Sweep(context.library, at, "netlist").stamps(board, rows)
            return SmallSignal(board, stamps, self._rest.transistors(at)[0])

        linear, noises = answer(hertz), self._rest.transistors(hertz, noise=True)[1]
        factor = linear.noise_factor(noises, context.kelvin(), slice(None)) if noises else None
        drive = interpolated(hertz, context.hertz, self._drive)
        figures = amplifier_figures(linear, slice(None), drive, DriveEffects(), factor)
        if not len(self._wide_hz):
            return figures, np.full(len(rows), np.inf)
        # Behind a DC block μ tends to 1, so no margin can be asked of it: only that it is not below.
        short = (answer(self._wide_hz).mu.min(axis=1) - 1) / _MU_SCALE
        return figures, np.where(short > -1e-5, np.inf, short - _SPARE_MU_DB)

    def _proposed(self, near: Changes, count: int) -> Changes:
        """By a beam search. What the drive does is taken as linear in the values, about those of `near`."""
        hertz, centre, columns = self._context.fitted_hz, self._values(near), self._columns
        rows = np.tile(centre, (len(columns) + 1, 1))
        rows[np.arange(1, len(rows)), columns] *= np.exp(STEP)
        exact, linear = (
            self._corrected(self._simulated(rows, hertz).figures),
            self._small_signal(rows, hertz)[0],
        )
        beyond = {
            key: np.broadcast_to(own, (len(rows), own.shape[-1])) - linear.get(key, 0.0)
            for key, own in exact.items()
        }

        def merits(tried: list[dict[int, float]]) -> Reals:
            values = np.array([self._values(each) for each in tried])
            moves = np.log(values[:, columns] / centre[columns])
            own, stable = self._small_signal(values, hertz)
            figures = {
                key: own.get(key, 0.0) + x[0] + moves @ (x[1:] - x[0]) / STEP for key, x in beyond.items()
            }
            return np.minimum(self._margins(figures), stable) - _CAUTION * np.sum(moves**2, axis=1)

        beam: list[dict[int, float]] = [{}]
        for _ in range(count + 1):  # the last round may change a part's value again
            sets = (each | {n: x} for each in beam for n in columns for x in self._options[n])
            distinct = {tuple(sorted(each.items())): each for each in (*beam, *sets) if len(each) <= count}
            tried = list(distinct.values())
            beam = [tried[n] for n in np.argsort(-np.nan_to_num(merits(tried), nan=-np.inf))[:_BEAM]]
        return beam[0]

    def best(self, now: Outcome, most: int) -> Outcome:
        best = now
        for count in range(1, most + 1 if now.margin < 0 and self._columns else 0):
            near = best.changes
            for _ in range(_TRIES):
                try:
                    if (proposed := self._proposed(near, count)) == near:
                        break
                    found, near = self.judged(proposed), proposed
                except SolveError:
                    break
                best = found if found.margin > best.margin + 0.01 else best
                if best.margin >= _ENOUGH:
                    return best
        return best
