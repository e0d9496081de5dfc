"""Least squares for functions that take many points at once: continuous, then on stock values."""

from collections.abc import Callable, Sequence

import numpy as np

from designer.circuit.graph import Circuit
from designer.circuit.parts import PartLibrary
from instrument.common.arrays import Reals

# Rows of variables to rows of residuals.
Residuals = Callable[[Reals], Reals]

STEP = 1e-4  # of a variable, for a derivative
_DAMPINGS = np.array([0.05, 0.4, 3.0, 30.0])
_LONGEST_STEP = 0.8
_BEAM = 24
_SUPPLY_STEPS = 60  # of a supply's setting, what weighs like a part's change by a factor of e


class Scale:
    """Maps a circuit's values to a fit's variables: logarithms for parts, and steps for supplies."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self._units = np.array([_SUPPLY_STEPS * supply.step_v for supply in circuit.supplies])
        self._parts = len(circuit.values) - len(self._units)
        self.start = self.variables(circuit.values)
        self.low, self.high = self.variables(np.array([each.bounds for each in circuit.dimensions]).T)

    def variables(self, values: Reals) -> Reals:
        return np.concatenate(
            [np.log(values[..., : self._parts]), values[..., self._parts :] / self._units], axis=-1
        )

    def values(self, variables: Reals) -> Reals:
        parts, supplies = variables[..., : self._parts], variables[..., self._parts : len(self.start)]
        return np.concatenate([np.exp(parts), supplies * self._units], axis=-1)

    def circuit_at(self, variables: Reals) -> Circuit:
        """Without the logarithms' rounding error."""
        return self.circuit.with_values(float(f"{value:.9g}") for value in self.values(variables))

    def stock(self, library: PartLibrary) -> list[Reals | None]:
        """What each variable can be bought, drawn or set to."""
        found = [library.stock(dimension) for dimension in self.circuit.dimensions]
        units = zip(found[self._parts :], self._units, strict=True)
        return [*map(np.log, found[: self._parts]), *(values / unit for values, unit in units)]


def costs(residuals: Residuals, points: Reals) -> Reals:
    return np.fmin(np.sum(residuals(points) ** 2, axis=-1), np.inf)


def _linearise(residuals: Residuals, x: Reals, free: np.ndarray) -> tuple[Reals, Reals]:
    """Residuals (starts, R) and their derivatives (starts, free variables, R)."""
    steps = np.zeros((free.size + 1, x.shape[1]))
    steps[np.arange(1, free.size + 1), free] = STEP
    rows = residuals((x[:, None] + steps).reshape(-1, x.shape[1])).reshape(len(x), free.size + 1, -1)
    rows = np.fmax(np.fmin(rows, 1e6), -1e6)  # NaN becomes far off, too
    return rows[:, 0], (rows[:, 1:] - rows[:, :1]) / STEP


def least_squares(
    residuals: Residuals, starts: Reals, low: Reals, high: Reals, rounds: int = 20, gain: float = 0.01
) -> tuple[Reals, Reals]:
    """Levenberg-Marquardt within bounds, from each row of `starts`. Gives the ends and their costs.

    It stops once no start has lowered its cost by the share `gain` for two rounds.
    """
    x = np.clip(np.atleast_2d(starts), low, high)
    free = np.flatnonzero(high > low)
    if not free.size:
        return x, costs(residuals, x)
    each, eye = np.arange(len(x)), np.eye(free.size)
    damping, cost, idle = np.full(len(x), 0.3), np.zeros(len(x)), 0
    for _ in range(rounds):
        r, slopes = _linearise(residuals, x, free)
        cost = np.sum(r**2, axis=1)
        downhill = -(slopes @ r[..., None])[..., 0]
        held = np.where(downhill > 0, x[:, free] >= high[free], x[:, free] <= low[free])
        slopes, downhill = slopes * ~held[..., None], downhill * ~held
        tried = damping[:, None] * _DAMPINGS
        # The diagonal's small share keeps the equations solvable where slopes dwarf the damping.
        normal = (slopes @ slopes.transpose(0, 2, 1) * (1 + 1e-9 * eye))[:, None] + tried[
            ..., None, None
        ] * eye
        steps = np.linalg.solve(normal, downhill[:, None, :, None])[..., 0]
        steps /= np.maximum(1, np.abs(steps).max(axis=-1, keepdims=True) / _LONGEST_STEP)
        trials = np.repeat(x[:, None], _DAMPINGS.size, axis=1)
        trials[..., free] += steps
        trials = np.clip(trials, low, high)
        found = costs(residuals, trials.reshape(-1, x.shape[1])).reshape(len(x), -1)
        best = found.argmin(axis=1)
        lowest = found[each, best]
        better = lowest < cost
        idle = 0 if np.any(lowest < cost * (1 - gain) - 1e-7) else idle + 1
        x = np.where(better[:, None], trials[each, best], x)
        damping = np.clip(np.where(better, tried[each, best], damping * 200), 1e-6, 1e6)
        cost = np.minimum(cost, lowest)
        if idle == 2:
            break
    return x, cost


def on_stock(
    residuals: Residuals, x: Reals, stock: Sequence[Reals | None], low: Reals, high: Reals
) -> tuple[Reals, float]:
    """The best point near `x` whose variables take stock values; None marks one that stays continuous.

    Parts are fixed one at a time, most sensitive first, and after each the rest move to make up
    for it. A beam of such part-way choices is kept, so that the values are chosen together.
    """
    free = np.flatnonzero(high > low)
    slopes = _linearise(residuals, x[None], free)[1][0]
    normal = slopes @ slopes.T + 0.05 * np.eye(free.size)
    waiting = list(np.argsort(-np.diag(normal), kind="stable"))
    beam = x[None]
    for place in [place for place in waiting if stock[free[place]] is not None]:
        waiting.remove(place)
        shift = np.zeros(x.size)
        shift[free[waiting]] = -np.linalg.solve(normal[np.ix_(waiting, waiting)], normal[waiting, place])
        column, values = free[place], np.asarray(stock[free[place]])
        near = np.argsort(np.abs(values - beam[:, column, None]), axis=1, kind="stable")[:, :3]
        moves = values[near] - beam[:, column, None]
        beam = (beam[:, None] + moves[..., None] * shift).reshape(-1, x.size)
        beam = np.where(shift != 0, np.clip(beam, low, high), beam)
        beam[:, column] = values[near].ravel()
        beam = beam[np.argsort(costs(residuals, beam), kind="stable")[:_BEAM]]
    return _descend(residuals, beam[0], stock)


def _descend(residuals: Residuals, x: Reals, stock: Sequence[Reals | None]) -> tuple[Reals, float]:
    """Take single steps to neighbouring stock values while any helps."""
    cost = np.inf
    for _ in range(8):
        trials = [x]
        for column, values in enumerate(stock):
            if values is not None:
                here = int(np.argmin(np.abs(values - x[column])))
                for step in {max(here - 1, 0), min(here + 1, values.size - 1)} - {here}:
                    trials.append(np.where(np.arange(x.size) == column, values[step], x))
        found = costs(residuals, np.array(trials))
        best = int(found.argmin())
        settled = found[best] > 0.99 * found[0]
        x, cost = trials[best], float(found[best])
        if settled:
            break
    return x, cost
