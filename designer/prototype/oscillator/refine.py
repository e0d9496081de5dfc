"""Moves a circuit's values by harmonic balance, where the targets alone leave too little margin.

The tuners had more delay than chip parts can give, and other terminations at the harmonics, so the
best circuit can lie some way from the bench's state.
"""

import numpy as np

from designer.matching import fit
from designer.prototype.oscillator.candidate import (
    BRISK_START,
    CLEAN_DBC,
    ENOUGH_MARGIN,
    WELL_DAMPED,
    Candidate,
    margins,
    objective,
)
from designer.prototype.oscillator.circuit import Running
from designer.prototype.oscillator.networks import stock_of, tunes
from designer.prototype.oscillator.simulated import Solved
from instrument.common.arrays import Reals

_ROUNDS, _STOCK_ROUNDS = 12, 3
_STEP = 3e-3
_LENGTHS = (1.0, 0.4, 0.12)
_REACH = 0.25  # of each logarithm, in one round
_FREQUENCY_WEIGHT = 60.0  # the trimmer takes up what is left
_PURITY_SCALE_DB = 6.0
_AMBITION = 4.0  # how much better the scenario's objective is asked to get


def refined(candidate: Candidate) -> Candidate | None:
    """On stock values and trimmed. None if it then no longer oscillates in its one mode."""
    assert isinstance(candidate.running, Solved)
    problem = _Problem(candidate.running)
    for _ in range(_ROUNDS):
        if not problem.step():
            break
    stocked: list[Candidate] = []
    for _ in range(_STOCK_ROUNDS):
        if not problem.stock():
            break
        stocked.append(Candidate(candidate.tester, problem.here))
        if stocked[-1].met and stocked[-1].clean:
            break
    return min(stocked, key=lambda each: each.rank, default=None)


class _Problem:
    def __init__(self, start: Solved) -> None:
        self._simulator, self._scenario, self.here = start.simulator, start.simulator.task.scenario, start
        self._free = np.concatenate([tunes(network) for network in start.circuit.networks])
        self._aim = objective(self._scenario, start.figures) + _AMBITION

    @property
    def _logs(self) -> Reals:
        return np.log(self.here.circuit.values)

    def step(self) -> bool:
        """True if another is worth taking."""
        start, cost = self._logs, self._cost(self.here)
        if cost < 0.01:
            return False
        end = fit.least_squares(self._linearised(), start, *self._bounds(_REACH))[0][0]
        for length in _LENGTHS:
            circuit = self.here.circuit.with_values(np.exp(start + length * (end - start)))
            moved = _steady(self._simulator.trimmed(circuit, self.here))
            if moved and (now := self._cost(moved)) < cost:
                self.here = moved
                return now < 0.97 * cost
        return False

    def stock(self) -> bool:
        """Move to the best stock values nearby. True if they run."""
        simulator, circuit = self._simulator, self.here.circuit
        stock = stock_of(simulator.task.kit, *circuit.networks)
        logs, _ = fit.on_stock(self._linearised(), self._logs, stock, *self._bounds(np.inf))
        networks = circuit.with_values(np.array(fit.exact_values(logs))).networks
        moved = _steady(simulator.trimmed(simulator.biased(*networks), self.here))
        self.here = moved or self.here
        return moved is not None

    def _bounds(self, reach: float) -> tuple[Reals, Reals]:
        """They always hold the present values: trimming may have taken the trimmer past its own."""
        logs, reaches = self._logs, np.where(self._free, reach, 0.0)
        low, high = fit.log_bounds(*self.here.circuit.networks)
        return np.clip(low, logs - reaches, logs), np.clip(high, logs, logs + reaches)

    def _outcome(self, running: Solved) -> Reals:
        """The frequency, the objective, start-up, damping and purity, then the margins."""
        return np.array(
            [
                np.log(running.frequency_hz / self._simulator.hertz),
                objective(self._scenario, running.figures),
                running.growth / BRISK_START,
                abs(running.state.start_up.margin) / WELL_DAMPED,
                1 + (CLEAN_DBC - running.figures["harmonics_dbc"]) / _PURITY_SCALE_DB,
                *margins(self._scenario, running.figures).values(),
            ]
        )

    def _residuals(self, outcomes: Reals) -> Reals:
        off, reached, sureness, found = np.split(outcomes, [1, 2, 5], axis=-1)
        search = self._scenario.search
        rows = [
            _FREQUENCY_WEIGHT * off,
            0.3 * bool(search.maximise or search.minimise) * np.maximum(self._aim - reached, 0),
            np.maximum(1 - sureness, 0) + 12 * np.maximum(0.4 - sureness, 0),
            0.5 * np.maximum(ENOUGH_MARGIN - found, 0),
            3 * np.maximum(0.25 - found, 0),
        ]
        return np.concatenate(rows, axis=-1)

    def _cost(self, running: Solved) -> float:
        return float((self._residuals(self._outcome(running)) ** 2).sum())

    def _linearised(self) -> fit.Residuals:
        start, outcome = self._logs, self._outcome(self.here)
        slopes = np.zeros((start.size, outcome.size))
        for place in np.flatnonzero(self._free):
            for step in (_STEP, -_STEP):
                values = np.exp(start + step * (np.arange(start.size) == place))
                if moved := self._simulator.run(self.here.circuit.with_values(values), self.here):
                    slopes[place] = (self._outcome(moved) - outcome) / step
                    break

        def residuals(rows: Reals) -> Reals:
            return np.hstack([self._residuals(outcome + (rows - start) @ slopes), 1.5 * (rows - start)])

        return residuals


def _steady(running: Running | None) -> Solved | None:
    return running if isinstance(running, Solved) and running.steady else None
