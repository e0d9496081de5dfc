"""The model-based search at one frequency: fit, propose, measure, and confirm a pass."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from designer.search.first_bias import first_point, survey
from designer.search.fitted_model import Knowledge, Ranked, columns, holds_figures
from designer.search.goal import Goal
from designer.search.history import Logbook
from designer.search.optuna_samplers import restart_points, visit_with_sampler
from designer.search.outcome import Ending, Visit
from designer.search.propose import climb
from designer.search.space import Space
from instrument.common.arrays import Reals
from instrument.interface.readings import Reading

_NEW_BIAS = 0.3  # how far from a measured S the bias may go before S is measured again
_MOST_SMALL_SIGNALS = 6
_HOPE = 0.45  # the luckiest share of a forecast's draws, by which a point is judged
_PATIENCE = 10  # measurements without progress before a restart
_WORTH_A_MEASUREMENT = 0.025


class ModelSearch:
    """Keeps what has been learnt from one frequency to the next."""

    def __init__(self, book: Logbook, seed: int) -> None:
        self._book, self._seed, self._known = book, seed, Knowledge(book)
        self._random = np.random.default_rng([seed, len(book.earlier)])
        self._earlier_tested = False
        self._own: list[Reading] = []  # the driven readings of the present visit
        self._doubted: list[Reading] = []  # passes that a second reading did not confirm

    def visit(self, space: Space, goal: Goal, hints: Sequence[Reading], effort: int | None = None) -> Visit:
        """Search one frequency. `hints` are good places to start; `effort` caps the restarts."""
        if not self._begin(space, goal, hints):
            return visit_with_sampler(self._book, space, goal, "random", self._seed, most=12)
        self._test_earlier()
        return self._pursue(effort)

    def step(self, space: Space, goal: Goal) -> Reading:
        """One driven reading toward a goal that may change from step to step, as along a front."""
        if not self._begin(space, goal, ()):
            return visit_with_sampler(self._book, space, goal, "random", self._draw_seed(), most=1).reading
        known = [reading for reading in self._book.at(space.frequency_hz) if holds_figures(reading)]
        self._own = known[:]
        while len(self._own) == len(known):
            self._measure(self._explore(self._best(), 0, None))
        return self._own[-1]

    def _draw_seed(self) -> int:
        return int(self._random.integers(2**31))

    def _begin(self, space: Space, goal: Goal, hints: Sequence[Reading]) -> bool:
        """False where the device gave no S-parameters to build a model on."""
        book, hertz = self._book, space.frequency_hz
        self._space, self._goal = space, goal
        self._own, self._doubted = [], []
        known = [r for r in book.at(hertz) if holds_figures(r) and not r.rejected]
        if not known and not hints:
            known = [r for r in book.earlier if holds_figures(r) and not r.rejected]
        best = [known[index] for index in np.argsort(-goal.worth(columns(known, goal)), kind="stable")[:2]]
        self._starts = [space.point(r) for r in (*best, *hints)] or [first_point(space, book.scenario)]
        if not any(m.reading.setting.frequency_hz == hertz for m in book.small_signals):
            found = survey(book, space, self._starts[0], self._random)
            if found is None:
                return False
            self._starts.append(found)
        self._known.refresh(space)
        return True

    def _test_earlier(self) -> None:
        """Read the best earlier setting again. That finds out readings of some other device."""
        book, space = self._book, self._space
        here = [r for r in book.earlier if r.setting.frequency_hz == space.frequency_hz and holds_figures(r)]
        if self._earlier_tested or not here or book.left(space.frequency_hz) < 3:
            return
        self._earlier_tested = True
        model = self._known.prospects(self._goal, self._starts[0], self._random).model
        self._own.append(book.read(book.reachable(space.setting(self._starts[0])), self._goal.keys))
        if self._known.surprised_by(self._own[-1], model):
            book.forget_earlier()
            self._known = Knowledge(book)
        self._known.refresh(space)

    def _pursue(self, effort: int | None) -> Visit:
        record, stalled, restarts, polished = -np.inf, 0, 0, 0
        patience = _PATIENCE if effort != 0 else _PATIENCE // 3
        around: Reals | None = None
        while True:
            best, left = self._best(), self._book.left(self._space.frequency_hz)
            if best and best.worth > record + max(0.02, 0.15 * min(best.shortfall, 1)):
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
                if left < 1 or (stalled >= patience and restarts >= _restarts_allowed(best, effort)):
                    return self._give_up(best, Ending.BUDGET if left < 1 else Ending.STALLED)
                if stalled >= patience:
                    stalled, restarts = 0, restarts + 1
                    around = self._restart(best)
                point = self._explore(best, stalled, around if stalled < _PATIENCE // 2 else None)
            self._measure(point)
            stalled += 1

    def _give_up(self, best: Ranked | None, ending: Ending) -> Visit:
        if best is None:
            return Visit((self._own or self._book.at(self._space.frequency_hz))[-1], ending)
        if best.shortfall == 0:
            ending = Ending.UNCONFIRMED if best.reading in self._doubted else Ending.REGENERATIVE
        return Visit(best.reading, ending)

    def _explore(self, best: Ranked | None, stalled: int, around: Reals | None) -> Reals:
        starts, radius = (self._known_points(best), 1.0) if around is None else (around[None], 0.2)
        prospects = self._known.prospects(self._goal, starts[0], self._random)
        # While nothing improves, every second step believes the model less, and so looks further afield.
        doubt = 1 + 0.8 * stalled if stalled % 2 == 0 and around is None else 1.0
        return climb(
            lambda x: prospects.worth(x, _HOPE, doubt), starts, self._space.free, self._random, radius
        )[0]

    def _polish(self, best: Ranked, polished: int, stalled: int) -> Reals | None:
        """A point that should better a pass, or None where that is not worth a measurement."""
        goal = self._goal
        if goal.objective:
            return self._explore(best, stalled, None) if stalled < _PATIENCE else None
        hope, least, most = (0.7, 0.01, 12) if goal.insists else (1.0, _WORTH_A_MEASUREMENT, 3)
        if goal.comfortable(best.reading.figures) or polished >= most:
            return None
        starts = self._known_points(best)
        prospects = self._known.prospects(goal, starts[0], self._random)
        point, worth = climb(lambda x: prospects.worth(x, hope), starts, self._space.free, self._random)
        return point if worth > max(best.worth, prospects.worth(starts[:1], hope)[0]) + least else None

    def _restart(self, best: Ranked | None) -> Reals:
        """Of the places that Optuna proposes, the most promising one that lies away from the best."""
        points, focus = (
            restart_points(self._space, self._goal, self._own, self._draw_seed()),
            self._known_points(best)[0],
        )
        worth = self._known.prospects(self._goal, focus, self._random).worth(points, 0.2, 3.0)
        distance = np.linalg.norm((points - focus) * self._space.free, axis=1)
        return points[np.argmax(worth - 100 * (distance < 0.3))]

    def _measure(self, point: Reals) -> None:
        """Read the device at this point, unless its bias is so new that S should be measured there first."""
        book, space = self._book, self._space
        setting = book.reachable(space.setting(point))
        self._starts = [point, *self._starts[:3]]
        affordable = book.small_signals_tried[space.frequency_hz] < _MOST_SMALL_SIGNALS
        if affordable and book.left(space.frequency_hz) > 3 and self._known.novelty(point) > _NEW_BIAS:
            quiet = book.small_signals[-1].reading.setting
            book.small_signal(book.reachable(replace(setting, source=quiet.source, load=quiet.load)))
        else:
            self._own.append(book.read(setting, self._goal.keys))
        self._known.refresh(space)

    def _confirm(self, reading: Reading) -> Reading | None:
        again = self._book.read(reading.setting, self._goal.keys)
        self._own.append(again)
        if not again.rejected and self._goal.shortfall(again.figures) == 0:
            return again
        self._doubted.append(reading)
        return None

    def _best(self) -> Ranked | None:
        return self._known.best(self._own, self._goal, self._doubted)

    def _known_points(self, best: Ranked | None) -> Reals:
        return np.array([*([self._space.point(best.reading)] if best else []), *self._starts])


def _restarts_allowed(best: Ranked | None, effort: int | None) -> int:
    """The further out the best reading is, the fewer restarts it is worth."""
    if best is None:
        return 4
    allowed = 0 if best.shortfall > 5 else 2 if best.shortfall > 1 else 5 if best.shortfall > 0.3 else 10
    return allowed if effort is None else min(allowed, effort)
