"""The fewest parts to change, on stock values, that make a board sure to meet its spec.

Sets of parts grow one part at a time. Each set's values are fitted for the greatest chance, put on stock
values, and tried on the boards that explain the file. The best is then simulated exactly.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from math import isclose

import numpy as np
from scipy.special import log_ndtr, ndtr

from designer.circuit.graph import Component, Dimension, Role, Supply
from designer.circuit.parts import PartLibrary
from designer.engine.netlist import GROUND
from designer.jobs.retune.boards import DRIVE, Changed, Changes
from designer.jobs.retune.spares import is_spare, lengthened
from designer.jobs.retune.strays import CHIPS, is_stray
from designer.synthesis import fit
from instrument.common.arrays import Reals
from instrument.errors import SolveError

MOST_CHANGES = 4
SURE = 0.95  # the chance from which a board is said to meet its spec
# Heuristics.
_REACH, _BIAS_REACH, _DRIVE_REACH_DB = 5.0, 1.6, 2.0  # the most that a value is multiplied or divided by
_BEAM, _STOCKED, _FEW_BOARDS = 5, 3, 40
_LEAST_SPREAD, _MOST_SPREAD = 0.03, 1.0  # of a margin, in weighed decibels
_CAUTION = 0.3  # in a fit's cost, the root of what a change by a factor of e costs: far changes are less sure
SPAN = 2.5  # of a fit's variable, from a part's least value to its greatest
_WORTH_A_PART, _WORTH_A_KNIFE = 0.03, 0.1  # in chance
_DAMPING_OHMS = (10.0, 22.0, 47.0, 68.0, 100.0)
_SWAPS, _HOPEFUL = 2, 0.25
_ROWS_AT_ONCE = 120

Places = dict[int, float]  # by column, a fit's variable


def best_changes(now: Changed, most: int, kept: list[int], was_unconditional: bool) -> Changed:
    """A design's stability with any load is kept if it can be, though the spec may not ask for it.

    Parts are added, copper is cut and the drive is moved only where new values alone fall short.
    """
    parts, others = choices(now, kept)
    if was_unconditional and now.chance < SURE and now.problem.scenario.line("stability") is None:
        with suppress(SolveError):
            if (safe := Search(now.held_unconditional(), parts).best(most)).chance >= SURE:
                return safe
    best = Search(now, parts).best(most)
    if best.chance < SURE and others:
        wider = wider_search(now, parts | others, most)
        best = wider if _merit(wider) > _merit(best) + _WORTH_A_KNIFE else best
    return best


def wider_search(now: Changed, stock: dict[int, Reals], most: int, beam: int = _BEAM) -> Changed:
    """A loop that the connectors hardly see can oscillate with K above 1, so no fit would find its damping.

    Where that may be, the search starts from the least new resistor that stops it.
    """
    dampers = [n for n, _, _ in lengthened(now.circuit, now.problem.library) if n in stock and most]
    start, held = now, {}
    for ohms, column in product(_DAMPING_OHMS, dampers[::-1]):  # at the output it adds less noise
        if start.oscillating.mean() <= 1 - SURE:
            break
        values = stock[column][stock[column] >= ohms]
        with suppress(SolveError):
            damped = now.with_changes({column: float(values[0])})
            if damped.oscillating.mean() < start.oscillating.mean():
                start, held = damped, {column: values}
    return Search(start, stock | held, beam).best(most)


def choices(now: Changed, kept: list[int]) -> tuple[dict[int, Reals], dict[int, Reals]]:
    """By column, the values to be had: for the design's own parts, and for the rest. Those `kept` stay."""
    library = now.problem.library
    parts, others = dict[int, Reals](), dict[int, Reals]()
    for column, dimension in enumerate(now.circuit.dimensions):
        if column not in kept and len(stock := _stock(dimension, library, now)):
            on_its_pads = getattr(dimension.owner, "kind", "") != "line" and not is_spare(dimension.owner)
            (parts if on_its_pads else others)[column] = stock
    if now.problem.large_signal:
        span, drive = now.problem.drive_span, now.trial.drive_dbm
        steps = np.arange(-_DRIVE_REACH_DB, _DRIVE_REACH_DB + 0.01, 0.25)
        steps = steps[(drive.min() + steps >= span.min) & (drive.max() + steps <= span.max)]
        others |= {DRIVE: 10 ** (steps / 10)} if len(steps) > 1 else {}
    return parts, others


def _stock(dimension: Dimension, library: PartLibrary, now: Changed) -> Reals:
    """What can take its place. Copper can only be shortened: a stub by a cut, a grounded line by a via."""
    owner, value = dimension.owner, dimension.value
    low, high = dimension.bounds
    if isinstance(owner, Supply) or is_spare(owner):
        return library.stock(dimension) if low < high else np.zeros(0)
    if is_stray(owner) or dimension.is_width or owner.role in (Role.BULK, Role.COPPER):
        return np.zeros(0)
    if owner.kind == "line" and (len(owner.nets) == 1 or _is_grounded(owner, now)):
        low, high = max(low, value / _REACH), value
    elif owner.kind in CHIPS:
        reach = _BIAS_REACH if owner.role is Role.BIAS else _REACH
        low, high = (low, high) if owner.bounds else (value / _BIAS_REACH, value * _BIAS_REACH)
        low, high = max(low, value / reach), min(high, value * reach)
    else:
        return np.zeros(0)
    stock = library.stock(replace(dimension, bounds=(low, high))) if low < high else np.zeros(0)
    return stock if len(stock) > 1 else np.zeros(0)


def _is_grounded(line: Component, now: Changed) -> bool:
    vias = {part.nets[0] for part in now.circuit.parts if part.role is Role.GROUNDING}
    return line.role is Role.DEGENERATION or not {GROUND, *vias}.isdisjoint(line.nets)


def _distinct(sets: list[Places]) -> list[Places]:
    """Of those with the same parts, the first."""
    return list({frozenset(each): each for each in reversed(sets)}.values())[::-1]


def _count(changes: Changes) -> int:
    return len(changes.keys() - {DRIVE})


def _smooth_merit(least: Reals) -> Reals:
    """The chance, from each board's least margin; and where there is none, how near they come."""
    return np.mean(ndtr(least / _LEAST_SPREAD) + 0.1 * np.clip(least, -30, 0.3), axis=-1)


def _merit(one: Changed) -> float:
    return float(_smooth_merit(one.least if one.verdict.met else np.minimum(one.least, -_LEAST_SPREAD)))


class Search:
    def __init__(self, now: Changed, stock: dict[int, Reals], beam: int = _BEAM) -> None:
        self._beam = beam
        self._now, self._near, self._stock = now, now, stock
        self._marked = np.append(now.circuit.values, 1.0)
        # Supplies may be negative, so values are placed by their rank in the stock.
        self._ranks = {n: np.linspace(0, SPAN, len(values)) for n, values in stock.items()}
        self._home = {n: float(np.interp(self._marked[n], stock[n], self._ranks[n])) for n in stock}
        self._resting = now.on_mean(now.table([{}]))[1]

    def best(self, most: int, more: Sequence[Places] = ()) -> Changed:
        """`more` are other sets of `most` parts to start from."""
        best = self._now
        held = [n for n in self._stock if n == DRIVE or n in best.changes]  # in every set
        beam, parts = [{n: self._home[n] for n in held}], [n for n in self._stock if n not in held]
        fewest = _count(beam[0])
        most = min(most, fewest + len(parts))
        for count in range(fewest + (not held), most + 1 + _SWAPS * (most > fewest)):
            if best.chance >= SURE:
                break
            best.each_step()
            if count > most:  # the best set, with each part swapped for another
                first = beam[0]
                fewer = [{n: x for n, x in first.items() if n != old} for old in first if old not in held]
                beam = _distinct([*beam, *self._grown(fewer, parts)])
            elif count > fewest:
                beam = _distinct([*self._grown(beam, parts), *(more if count == most else ())])
            beam = self._fitted(self._fitted(beam, 4)[: self._beam], 6)
            changes, hope = self._on_stock(beam)
            if changes == self._near.changes and count > most:
                break
            # A set that leaves little chance is worth an exact simulation only as the last.
            if changes != self._near.changes and (hope > _HOPEFUL or count >= most):
                with suppress(SolveError):
                    found = self._near = self._near.with_changes(changes)
                    added = max(_count(found.changes) - _count(best.changes), 0)
                    price = _WORTH_A_PART * added * (0.1 if found.chance < 0.5 else found.chance < SURE)
                    best = found if _merit(found) > _merit(best) + price else best
            if count > most and hope < 0:
                break
        return best

    def _grown(self, sets: list[Places], parts: list[int]) -> list[Places]:
        return [each | {n: self._home[n]} for each in sets for n in parts if n not in each]

    def _spreads(self, changes: Changes) -> Reals:
        """Of each margin, as a standard deviation, from how far it falls on the worse boards."""
        margins = self._near.on_each(self._near.table([changes]), _FEW_BOARDS)[0]
        usual, low = np.quantile(margins, [0.5, 0.1], axis=0)
        # A wide margin spreads widely too, as a return loss does near its null, and that is no guide.
        return np.hypot(np.minimum((usual - low) / 1.28 / np.maximum(low, 1), _MOST_SPREAD), _LEAST_SPREAD)

    def _doubts(self, table: Reals, spreads: Reals) -> Reals:
        """Their squares sum to minus the logarithm of the chance, if the margins were independent."""
        found = []
        for some in np.array_split(table, -(-len(table) // _ROWS_AT_ONCE)):
            margins, bias = self._near.on_mean(some)
            found.append(np.hstack([np.sqrt(1e-9 - log_ndtr(margins / spreads)), *self._beyond(bias)]))
        return np.vstack(found)

    def _beyond(self, bias: dict[str, Reals]) -> list[Reals]:
        """A new bias stays within what `[search]` gives, or goes no further from it."""
        search, found = self._near.problem.scenario.search, []
        spans = {
            "quiescent_current_a": search.quiescent_current_a,
            "output_voltage_v": search.output_voltage_v,
        }
        for key, span in spans.items():
            if span is not None and key in bias:
                low, high = np.minimum(span.min, self._resting[key]), np.maximum(span.max, self._resting[key])
                size = max(abs(span.min), abs(span.max))
                found.append(200 * np.abs(bias[key] - np.clip(bias[key], low, high)) / size)
        return found

    def _values(self, places: Places) -> dict[int, float]:
        return {n: float(np.interp(x, self._ranks[n], self._stock[n])) for n, x in places.items()}

    def _fitted(self, sets: list[Places], rounds: int) -> list[Places]:
        """Each set's best places in the stock, the best set first. All are of one size."""
        columns, starts = np.array([list(each) for each in sets]), np.array([[*x.values()] for x in sets])
        spreads, blank = self._spreads(self._values(sets[0])), self._near.table([{}])

        def residuals(rows: Reals) -> Reals:
            own = np.repeat(columns, len(rows) // len(sets), axis=0)  # rows come in their starts' order
            table, homes = np.repeat(blank, len(rows), axis=0), np.zeros_like(rows)
            for n in np.unique(columns).tolist():
                at = own == n
                table[at.any(axis=1), n] = np.interp(rows[at], self._ranks[n], self._stock[n])
                homes[at] = self._home[n]
            return np.hstack([self._doubts(table, spreads), _CAUTION * (rows - homes)])

        low, high = np.zeros(columns.shape[1]), np.full(columns.shape[1], SPAN - 2 * fit.STEP)
        ends, costs = fit.least_squares(residuals, starts, low, high, rounds, 0.05)
        return [dict(zip(columns[n].tolist(), ends[n].tolist(), strict=True)) for n in np.argsort(costs)]

    def _on_stock(self, sets: list[Places]) -> tuple[Changes, float]:
        """The best stock values near any of these, and their merit."""
        near, spreads, tried = self._near, self._spreads(self._values(sets[0])), list[Changes]()
        for rank, places in enumerate(sets):
            around = (self._stock[n][np.argsort(np.abs(self._ranks[n] - x))[:3]] for n, x in places.items())
            own: list[Changes] = [
                {n: x for n, x in zip(places, values, strict=True) if not isclose(x, self._marked[n])}
                for values in product(*(each.tolist()[: 3 if rank < _STOCKED else 2] for each in around))
            ]
            costs = np.sum(self._doubts(near.table(own), spreads) ** 2, axis=1)
            tried += [own[n] for n in np.argsort(costs)[: 1 + 2 * (rank < _STOCKED)]]
        merits = _smooth_merit(near.on_each(near.table(tried), _FEW_BOARDS).min(axis=2))
        return tried[merits.argmax()], float(merits.max())
