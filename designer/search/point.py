"""The model-based search at one frequency: fit, propose, measure, and confirm a pass."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from designer.search.goal import Goal, awkwardness, regeneration
from designer.search.linear import SmallSignal
from designer.search.loadline import PARAMETERS
from designer.search.logbook import Logbook
from designer.search.outcome import Ending, Visit
from designer.search.propose import LIMITED_FIGURES, Hazards, Prospects, chances, climb
from designer.search.space import Space, TransferCurve, states_of
from designer.search.stock import restart_points, visit_with_sampler
from designer.search.surrogate import Surrogate
from designer.search.survey import first_point, survey
from instrument.arrays import Reals
from instrument.readings import Reading

_MEMORY = 64  # readings in one model: the nearest to the best so far
_NEW_BIAS = 0.3  # how far from a measured S the bias may go before S is measured again
_MOST_SMALL_SIGNALS = 5
_HOPE = 0.45
_PATIENCE = 10  # measurements without progress before a restart
_REGENERATION = 0.5  # a pass may lie this far from the reflection limits toward 1
_WORTH_A_MEASUREMENT = 0.025


@dataclass(frozen=True)
class _Best:
    reading: Reading
    worth: float
    shortfall: float
    passes: bool


class ModelSearch:
    """Keeps what has been learnt from one frequency to the next."""

    def __init__(self, book: Logbook, seed: int) -> None:
        self._book, self._seed = book, seed
        self._random = np.random.default_rng(seed)
        self._constants = np.zeros(PARAMETERS)

    def visit(self, space: Space, goal: Goal, hints: Sequence[Reading], effort: int | None = None) -> Visit:
        """Search one frequency. `hints` are good places to start; `effort` caps the restarts."""
        if not self._begin(space, goal, hints):
            return visit_with_sampler(self._book, space, goal, "random", self._seed, most=12)
        return self._pursue(effort)

    def step(self, space: Space, goal: Goal) -> Reading:
        """One driven reading toward a goal that may change from step to step, as along a front."""
        if not self._begin(space, goal, ()):
            return visit_with_sampler(self._book, space, goal, "random", self._draw_seed(), most=1).reading
        known = [reading for reading in self._book.at(space.frequency_hz) if _holds_figures(reading)]
        self._own = known[:]
        while len(self._own) == len(known):
            self._measure(self._explore(self._best(), 0, 0, None), goal)
        return self._own[-1]

    def _draw_seed(self) -> int:
        return int(self._random.integers(2**31))

    def _begin(self, space: Space, goal: Goal, hints: Sequence[Reading]) -> bool:
        """False where the device gave no S-parameters to build a model on."""
        book, hertz = self._book, space.frequency_hz
        self._space, self._goal = space, goal
        self._own: list[Reading] = []
        self._failed_again: list[Reading] = []
        known = [r for r in book.at(hertz) if _holds_figures(r) and not r.rejected]
        worth = goal.worth(_columns(known, goal))
        best = [known[index] for index in np.argsort(-worth, kind="stable")[:2]]
        self._starts = [space.point(r) for r in (*best, *hints)] or [first_point(space, book.scenario)]
        if not any(m.reading.setting.frequency_hz == hertz for m in book.small_signals):
            found = survey(book, space, self._starts[0], self._random)
            if found is None:
                return False
            self._starts.append(found)
        self._refresh()
        return True

    def _pursue(self, effort: int | None) -> Visit:
        book, goal = self._book, self._goal
        record, stalled, restarts, polished = -np.inf, 0, 0, 0
        around: Reals | None = None
        while True:
            best, left = self._best(), book.left(self._space.frequency_hz)
            if best and best.worth > record + max(0.02, 0.02 * best.shortfall):
                record, stalled, around = best.worth, 0, None
            if best and best.passes:
                point = self._polish(best, polished, stalled) if left > 1 else None
                if point is None:
                    if left < 1:
                        return Visit(best.reading, Ending.UNCONFIRMED)
                    if confirmed := self._confirm(best.reading):
                        return Visit(confirmed, Ending.CONFIRMED)
                    continue
                polished += 1
            else:
                if left < 1 or (best and stalled >= _PATIENCE and self._hopeless(best, restarts, effort)):
                    return self._give_up(best, Ending.BUDGET if left < 1 else Ending.STALLED)
                if stalled >= _PATIENCE:
                    if best is None and restarts >= 4:
                        return self._give_up(None, Ending.STALLED)
                    stalled, restarts = 0, restarts + 1
                    around = self._restart(best) if restarts % 2 == 0 else None
                point = self._explore(best, stalled, restarts, around)
            self._measure(point, goal)
            stalled += 1

    def _give_up(self, best: _Best | None, ending: Ending) -> Visit:
        if best is None:
            return Visit((self._own or self._book.at(self._space.frequency_hz))[-1], ending)
        if best.shortfall == 0:
            ending = Ending.UNCONFIRMED if best.reading in self._failed_again else Ending.REGENERATIVE
        return Visit(best.reading, ending)

    def _hopeless(self, best: _Best, restarts: int, effort: int | None) -> bool:
        """The further out the best reading is, the fewer restarts it is worth."""
        allowed = 0 if best.shortfall > 3 else 2 if best.shortfall > 1 else 4 if best.shortfall > 0.3 else 8
        return restarts >= (allowed if effort is None else min(allowed, effort))

    def _explore(self, best: _Best | None, stalled: int, restarts: int, around: Reals | None) -> Reals:
        prospects = self._prospects(best)
        # The longer nothing improves, the less the model is believed.
        doubt = 1 + 0.15 * max(stalled - 2, 0) + 0.5 * min(restarts, 3)
        starts, radius = self._known_points(best), 1.0
        if around is not None and stalled < _PATIENCE // 2:
            starts, radius = around[None], 0.15
        point, _ = climb(
            lambda x: prospects.worth(x, _HOPE, doubt), starts, self._space.free, self._random, radius
        )
        return point

    def _polish(self, best: _Best, polished: int, stalled: int) -> Reals | None:
        """A point that should better a pass, or None where that is not worth a measurement."""
        goal = self._goal
        if goal.objective:
            hope, least, done = _HOPE, 0.004, stalled >= _PATIENCE
        else:
            hope, least = (0.7, 0.01) if goal.insists else (1.0, _WORTH_A_MEASUREMENT)
            done = goal.comfortable(best.reading.figures) or polished >= (12 if goal.insists else 3)
        if done:
            return None
        prospects, starts = self._prospects(best), self._known_points(best)
        point, worth = climb(lambda x: prospects.worth(x, hope), starts, self._space.free, self._random)
        return point if worth > max(best.worth, prospects.worth(starts[:1], hope)[0]) + least else None

    def _restart(self, best: _Best | None) -> Reals:
        """Of the places that Optuna proposes, the most promising one that lies away from the best."""
        points = restart_points(self._space, self._goal, self._own, self._draw_seed())
        worth = self._prospects(best).worth(points, 0.2, 3.0)
        distance = np.linalg.norm((points - self._known_points(best)[0]) * self._space.free, axis=1)
        return points[np.argmax(worth - 100 * (distance < 0.3))]

    def _measure(self, point: Reals, goal: Goal) -> None:
        book, space = self._book, self._space
        setting = book.reachable(space.setting(point))
        self._starts = [point, *self._starts[:3]]
        tried = book.small_signals_tried[space.frequency_hz]
        far = self._small_signal.distance(space.states(point[None], self._curve))[0] > _NEW_BIAS
        if far and tried < _MOST_SMALL_SIGNALS and book.left(space.frequency_hz) > 3:
            quiet = next(m.reading.setting for m in reversed(book.small_signals))
            book.small_signal(book.reachable(replace(setting, source=quiet.source, load=quiet.load)))
        else:
            self._own.append(book.read(setting, goal.keys))
        self._refresh()

    def _confirm(self, reading: Reading) -> Reading | None:
        again = self._book.read(reading.setting, self._goal.keys)
        self._own.append(again)
        if not again.rejected and self._goal.shortfall(again.figures) == 0:
            return again
        self._failed_again.append(reading)
        return None

    def _refresh(self) -> None:
        book, hertz = self._book, self._space.frequency_hz
        measured = {m.reading.setting.frequency_hz for m in book.small_signals}
        self._near = sorted(measured, key=lambda other: abs(other - hertz))[:3]
        self._curve = TransferCurve.through([r for other in self._near for r in book.at(other)])
        nearby = [m for m in book.small_signals if m.reading.setting.frequency_hz in self._near]
        self._small_signal = SmallSignal(nearby, self._curve)

    def _best(self) -> _Best | None:
        readings = [reading for reading in self._own if not reading.rejected]
        if not readings:
            return None
        states = states_of(readings, self._curve)
        figures = _columns(readings, self._goal)
        driven = np.array([abs(r.input_reflection or 0) for r in readings])
        ports = self._small_signal.s(states), states.source, states.load, driven
        worth = self._goal.worth(figures) - awkwardness(*ports)
        shortfall = self._goal.shortfall(figures) + np.zeros(len(readings))
        doubted = np.array([any(r is other for other in self._failed_again) for r in readings])
        passes = (shortfall == 0) & (regeneration(*ports) < _REGENERATION) & ~doubted
        index = int(np.argmax(worth + 1e4 * passes - 0.2 * doubted))
        return _Best(
            readings[index],
            float(worth[index] - 0.2 * doubted[index]),
            float(shortfall[index]),
            bool(passes[index]),
        )

    def _known_points(self, best: _Best | None) -> Reals:
        return np.array([*([self._space.point(best.reading)] if best else []), *self._starts])

    def _prospects(self, best: _Best | None) -> Prospects:
        book, space, limits = self._book, self._space, self._book.scenario.limits
        focus = self._known_points(best)[0]
        readings = [r for hertz in self._near for r in book.at(hertz) if _holds_figures(r)]
        if len(readings) > _MEMORY:
            away = [
                np.linalg.norm(space.point(r) - focus)
                + abs(np.log(r.setting.frequency_hz / space.frequency_hz))
                for r in readings
            ]
            keep = {*np.argsort(away, kind="stable")[: _MEMORY - 12].tolist()}
            readings = [
                r for i, r in enumerate(readings) if i in keep or any(r is own for own in self._own[-12:])
            ]
        keys = self._goal.keys | {key for name, key in LIMITED_FIGURES.items() if getattr(limits, name)}
        centre = space.states(focus[None], self._curve)
        if not readings:
            # With no source tried yet, the nearest to a match is the best reference.
            s11 = self._small_signal.s(centre)[:, 0, 0]
            centre = replace(centre, source=0.8 * np.conj(s11) / np.maximum(np.abs(s11), 1))
        model = Surrogate(
            readings, self._small_signal, self._curve, centre, keys, self._constants, space.biased
        )
        self._constants = model.constants
        hazards = Hazards(space, book.at(space.frequency_hz)[-150:])
        return Prospects(space, self._curve, model, self._goal, limits, hazards, chances(self._random))


def _columns(readings: Sequence[Reading], goal: Goal) -> dict[str, Reals]:
    return {key: np.array([r.figures.get(key, np.nan) for r in readings]) for key in {"gain_db", *goal.keys}}


def _holds_figures(reading: Reading) -> bool:
    """Whether it was driven, and either whole or cut short by a limit with something read."""
    if reading.setting.drive_dbm is None or reading.rejected not in (None, *LIMITED_FIGURES):
        return False
    return any(
        np.isfinite(reading.figures.get(key, np.nan)) for key in ("gain_db", *LIMITED_FIGURES.values())
    )
