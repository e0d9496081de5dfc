"""A characterised tuner at one frequency: controls to reflection, and back."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from instrument.analyzer.tuners.model import TunerModel
from instrument.common.arrays import Complexes, Reals
from instrument.interface.bench import Controls

_RAYS = 72
_RING_STEP = 0.02
_RINGS = 49
_TOLERANCE = 1e-10
_ROUGH = 2e-3  # near enough for a node of the table, which is only a starting point
_NUDGE = 1e-6
_LONGEST_STEP = 0.25
_SAME_BRANCH = 0.35
_LEAST_EFFICIENCY = 0.3  # of the tuner's best. Past it a stub's resonance absorbs the signal
_CLOUD = 6000


class TunerState(NamedTuple):
    controls: Controls
    reflection: complex
    transmission: complex


@dataclass(frozen=True)
class _Table:
    centre: complex
    positions: Reals  # shape (rings, rays, moving controls)
    reach: list[float]  # along each ray
    outline: Complexes


@dataclass(frozen=True)
class TunerMap:
    """`knots` spreads each control's values evenly over the model's −1 to 1. One knot fixes a control."""

    model: TunerModel
    knots: tuple[tuple[float, ...], ...]
    whole_steps: bool
    error: float  # root mean square of a setting's reflection: the fit's and the tuner's own

    @staticmethod
    def fixed(reflection: complex, transmission: complex, error: float) -> "TunerMap":
        """For a side that has no tuner."""
        return TunerMap(TunerModel((), np.array([[1, reflection]], complex) / transmission), (), False, error)

    def state(self, controls: Controls) -> TunerState:
        reflection, transmission = self.model.at(np.array([to_position(self.knots, controls)]))
        return TunerState(controls, complex(reflection[0]), complex(transmission[0]))

    def nearest(self, reflection: complex) -> complex:
        """`reflection` itself, or the closest point on the edge of the tuner's reach."""
        if not self.knots:
            return self.state(()).reflection
        table = self._table
        ray, share, radius = _polar(reflection - table.centre)
        if radius <= (1 - share) * table.reach[ray] + share * table.reach[(ray + 1) % _RAYS] + 1e-9:
            return reflection
        starts, spans = table.outline, np.roll(table.outline, -1) - table.outline
        along = np.clip(((reflection - starts) * spans.conj()).real / (np.abs(spans) ** 2 + 1e-30), 0, 1)
        points = starts + along * spans
        return complex(points[np.argmin(np.abs(points - reflection))])

    def tune(self, reflection: complex) -> TunerState:
        """The setting for the nearest reflection in reach. It depends on that alone, and smoothly."""
        if not self.knots:
            return self.state(())
        table, wanted = self._table, self.nearest(reflection)
        ray, share, radius = _polar(wanted - table.centre)
        ring = min(int(radius / _RING_STEP), _RINGS - 2)
        outward = min(radius / _RING_STEP - ring, 1.0)
        corners = table.positions[ring : ring + 2, [ray, (ray + 1) % _RAYS]].reshape(4, -1)
        weights = np.outer([1 - outward, outward], [1 - share, share]).ravel()
        weights *= np.abs(corners - corners[weights.argmax()]).max(axis=1) < _SAME_BRANCH
        targets = np.array([wanted])
        positions, gaps = self._solve((weights @ corners / weights.sum())[None], targets, _TOLERANCE)
        if gaps[0] > _ROUGH:
            starts = np.vstack([positions, corners, self._from_cloud(targets, 4)[0]])
            positions, gaps = self._solve(starts, np.repeat(targets, len(starts)), _TOLERANCE)
        best = positions[np.argmin(np.maximum(gaps, _ROUGH))]
        return self.state(to_controls(self.knots, best, self.whole_steps))

    def _solve(self, positions: Reals, targets: Complexes, tolerance: float) -> tuple[Reals, Reals]:
        """Newton's method by the shortest steps that stay in range. Gives the positions and their misses."""
        count, axes = positions.shape
        positions, probes = np.clip(positions, -1, 1), np.vstack([np.zeros(axes), np.eye(axes)])[:, None]
        for last in (*9 * [False], True):
            nudges = np.where(positions > 0, -_NUDGE, _NUDGE)
            found = self.model.at((positions + probes * nudges).reshape(-1, axes))[0].reshape(-1, count)
            gaps = targets - found[0]
            if last or np.abs(gaps).max() < tolerance:
                break
            slopes = (found[1:] - found[0]).T / nudges
            steps = _shortest_steps(slopes, gaps)
            blocked = (np.abs(positions) == 1) & (steps * positions > 0)
            if blocked.any():
                steps = _shortest_steps(np.where(blocked, 0, slopes), gaps)
            steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
            positions = np.clip(positions + steps, -1, 1)
        return positions, np.abs(gaps)

    def _efficiency(self, positions: Reals) -> tuple[Complexes, Reals]:
        reflections, transmissions = self.model.at(positions)
        return reflections, np.abs(transmissions) ** 2 / np.maximum(1 - np.abs(reflections) ** 2, 0.02)

    @cached_property
    def _cloud(self) -> tuple[Reals, Complexes, Reals]:
        """Settings all over the range, with their reflections and their share of the best efficiency."""
        axes = len(self.model.series)
        positions = np.sin(np.pi / 2 * scattered(_CLOUD, axes))
        reflections, efficiency = self._efficiency(positions)
        return positions, reflections, efficiency / self._best_efficiency

    @cached_property
    def _best_efficiency(self) -> float:
        return float(np.quantile(self._efficiency(scattered(200, len(self.model.series)))[1], 0.9))

    def _from_cloud(self, targets: Complexes, count: int) -> Reals:
        positions, reflections, efficiency = self._cloud
        costs = np.abs(reflections - targets[:, None]) + 0.2 * np.maximum(1 - efficiency, 0)
        return positions[np.argpartition(costs, count, axis=1)[:, :count]]

    @cached_property
    def _table(self) -> _Table:
        """Settings on rings about the match, each ring continued from the one inside it."""
        starts = self._from_cloud(np.zeros(1, complex), 30)[0]
        matches, gaps = self._solve(starts, np.zeros(len(starts), complex), _ROUGH)
        reflections, efficiency = self._efficiency(matches)
        best = np.argmin(np.maximum(gaps, _ROUGH) - 0.01 * efficiency)
        centre = complex(reflections[best])
        directions = np.exp(2j * np.pi * np.arange(_RAYS) / _RAYS).astype(complex)
        rings, reach, alive = [np.tile(matches[best], (_RAYS, 1))], np.zeros(_RAYS), np.ones(_RAYS, bool)
        for ring in range(1, _RINGS):
            positions = rings[-1].copy()
            if alive.any():
                alive &= self._extend(positions, centre + ring * _RING_STEP * directions, alive)
                reach[alive] = ring * _RING_STEP
            rings.append(positions)
        reach = np.maximum(reach, 1e-6)
        return _Table(centre, np.array(rings), reach.tolist(), centre + reach * directions)

    def _extend(self, positions: Reals, targets: Complexes, alive: np.ndarray) -> np.ndarray:
        """Move each live ray's position to its target, in place. A ray that sticks borrows a neighbour's."""
        done = np.zeros(_RAYS, bool)

        def attempt(rays: np.ndarray, starts: Reals) -> bool:
            rays = np.flatnonzero(rays)
            if not len(rays):
                return False
            found, gaps = self._solve(starts, targets[rays], _ROUGH / 10)
            good = (gaps < _ROUGH) & (self._efficiency(found)[1] > _LEAST_EFFICIENCY * self._best_efficiency)
            positions[rays[good]], done[rays[good]] = found[good], True
            return bool(good.any())

        attempt(alive, positions[alive])
        for shift in (1, -1):
            while attempt(
                rays := alive & ~done & np.roll(done, shift), np.roll(positions, shift, axis=0)[rays]
            ):
                pass
        for choice in range(3):
            if (rays := alive & ~done).any():
                attempt(rays, self._from_cloud(targets[rays], 3)[:, choice])
        return done


def _polar(offset: complex) -> tuple[int, float, float]:
    """The ray before a point, its share of the way to the next, and its radius."""
    turns = cmath.phase(offset) % math.tau / math.tau * _RAYS
    return int(turns) % _RAYS, turns % 1, abs(offset)


def _shortest_steps(slopes: Complexes, gaps: Complexes) -> Reals:
    """The least real steps for which slopes·steps = gaps, damped where the slopes lie along one line."""
    size = (np.abs(slopes) ** 2).sum(axis=1) * (1 + 1e-5) + 1e-12
    skew = (slopes**2).sum(axis=1)
    pull = 2 * (size * gaps - skew * gaps.conj()) / (size**2 - np.abs(skew) ** 2)
    return (slopes.conj() * pull[:, None]).real


def scattered(count: int, axes: int) -> Reals:
    """Evenly scattered points between −1 and 1: a Kronecker sequence on the generalised golden ratio."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (axes + 1))
    return (0.5 + np.outer(np.arange(1, count + 1), ratio ** -np.arange(1.0, axes + 1))) % 1 * 2 - 1


def covers(knots: tuple[tuple[float, ...], ...], controls: Controls) -> bool:
    return all(
        min(values) - 0.5 <= value <= max(values) + 0.5 for value, values in zip(controls, knots, strict=True)
    )


def spread_settings(tuner: TunerMap, count: int, largest: float = 0.85) -> list[Controls]:
    """The setting that reflects least, and then `count` that lie far apart on the chart."""
    positions = np.sin(np.pi / 2 * scattered(400, len(tuner.model.series)))
    reflections = tuner.model.at(positions)[0]
    sizes = np.abs(reflections)
    picks = [int(sizes.argmin())]
    for _ in range(count):
        gaps = np.abs(reflections[:, None] - reflections[picks]).min(axis=1)
        picks.append(int(np.argmax(gaps * (sizes <= max(largest, np.median(sizes))))))
    return [to_controls(tuner.knots, positions[pick], tuner.whole_steps) for pick in picks]


def shortest_round(start: Controls | None, settings: Sequence[Controls]) -> list[Controls]:
    """Each next the nearest, as a motor tuner travels: all its axes move at once."""
    left, order = list(settings), []
    while left:
        here = np.array(start or left[0])
        order.append(start := min(left, key=lambda controls: np.abs(controls - here).max()))
        left.remove(start)
    return order


def to_controls(knots: tuple[tuple[float, ...], ...], position: Reals, whole_steps: bool) -> Controls:
    moving = iter(position.tolist())
    controls = []
    for values in knots:
        value = values[0]
        if len(values) > 1:
            place = (next(moving) + 1) / 2 * (len(values) - 1)
            index = min(int(place), len(values) - 2)
            value = values[index] + (place - index) * (values[index + 1] - values[index])
        controls.append(float(round(value)) if whole_steps else value)
    return tuple(controls)


def to_position(knots: tuple[tuple[float, ...], ...], controls: Controls) -> list[float]:
    return [
        2 * float(np.interp(value, values, range(len(values)))) / (len(values) - 1) - 1
        for value, values in zip(controls, knots, strict=True)
        if len(values) > 1
    ]
