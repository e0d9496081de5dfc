"""Moves a circuit's values by harmonic balance, where the targets alone leave too little margin.

The tuners had more delay than chip parts can give, and other terminations at the harmonics, so the
best circuit can lie some way from the bench's state.
"""

import numpy as np

from designer.matching import fit
from designer.prototype.oscillator.candidate import BRISK_START, ENOUGH_MARGIN, Candidate, margins, objective
from designer.prototype.oscillator.networks import stock_of, tunes
from designer.prototype.oscillator.simulated import Simulator, Solved
from instrument.arrays import Reals

_ROUNDS = 12
_STEP = 2e-3
_LENGTHS = (1.0, 0.4, 0.12)
_REACH = 0.3  # of each logarithm, in one round
_FREQUENCY_WEIGHT = 60.0  # the trimmer takes up what is left
_AMBITION = 4.0  # how much better the scenario's objective is asked to get


def refined(candidate: Candidate) -> Candidate | None:
    """On stock values and trimmed. None if it then no longer oscillates."""
    assert isinstance(candidate.running, Solved)
    simulator = candidate.running.simulator
    problem = _Problem(simulator, candidate.running)
    for _ in range(_ROUNDS):
        if not problem.step():
            break
    circuit = problem.here.circuit
    stock = stock_of(simulator.task.kit, *circuit.networks)
    logs, _ = fit.on_stock(problem.linearised(), np.log(circuit.values), stock, problem.low, problem.high)
    networks = circuit.with_values(np.array(fit.exact_values(logs))).networks
    running = simulator.trimmed(simulator.biased(*networks), problem.here)
    return Candidate(simulator, running) if running else None


class _Problem:
    def __init__(self, simulator: Simulator, start: Solved) -> None:
        self._simulator, self._scenario, self.here = simulator, simulator.task.scenario, start
        networks, logs = start.circuit.networks, np.log(start.circuit.values)
        self._free = np.concatenate([tunes(network) for network in networks])
        low, high = fit.log_bounds(*networks)
        self.low, self.high = np.where(self._free, low, logs), np.where(self._free, high, logs)
        self._aim = objective(self._scenario, start.figures) + _AMBITION

    def _outcome(self, running: Solved) -> Reals:
        """Frequency, start-up, the objective, then the margins: each nearly straight in the values."""
        figures, growth = running.figures, running.growth
        return np.array(
            [
                np.log(running.frequency_hz / self._simulator.hertz),
                growth / BRISK_START,
                objective(self._scenario, figures),
                *margins(self._scenario, figures).values(),
            ]
        )

    def _residuals(self, outcomes: Reals) -> Reals:
        off, growth, reached, found = np.split(outcomes, [1, 2, 3], axis=-1)
        search = self._scenario.search
        return np.concatenate(
            [
                _FREQUENCY_WEIGHT * off,
                2 * np.maximum(1 - growth, 0),
                0.3 * bool(search.maximise or search.minimise) * np.maximum(self._aim - reached, 0),
                0.5 * np.maximum(ENOUGH_MARGIN - found, 0),
                3 * np.maximum(0.25 - found, 0),
            ],
            axis=-1,
        )

    def _run(self, logs: Reals) -> Solved | None:
        return self._simulator.run(self.here.circuit.with_values(np.exp(logs)), self.here)

    def linearised(self) -> fit.Residuals:
        start, outcome = np.log(self.here.circuit.values), self._outcome(self.here)
        slopes = np.zeros((start.size, outcome.size))
        for place in np.flatnonzero(self._free):
            for step in (_STEP, -_STEP):
                if moved := self._run(start + step * (np.arange(start.size) == place)):
                    slopes[place] = (self._outcome(moved) - outcome) / step
                    break

        def residuals(rows: Reals) -> Reals:
            return np.hstack([self._residuals(outcome + (rows - start) @ slopes), 0.7 * (rows - start)])

        return residuals

    def _cost(self, running: Solved) -> float:
        return float((self._residuals(self._outcome(running)) ** 2).sum())

    def step(self) -> bool:
        """True if it was worth taking."""
        start, cost = np.log(self.here.circuit.values), self._cost(self.here)
        if cost < 0.01:
            return False
        low, high = np.maximum(self.low, start - _REACH), np.minimum(self.high, start + _REACH)
        end = fit.least_squares(self.linearised(), start, np.minimum(low, start), np.maximum(high, start))[0][
            0
        ]
        for length in _LENGTHS:
            moved = self._run(start + length * (end - start))
            trimmed = self._simulator.trimmed(moved.circuit, moved) if moved else None
            if isinstance(trimmed, Solved) and (now := self._cost(trimmed)) < cost:
                self.here = trimmed
                return now < 0.97 * cost
        return False
