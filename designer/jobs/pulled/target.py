"""The measured region's best load for a spec, and how sure that is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.device.pull_surface import PullSurface
from designer.scenario.figures import FIGURES
from designer.scenario.model import Scenario
from designer.scenario.spec import bounds_of
from instrument.common.arrays import Complexes, Reals

_STEP = 0.0125  # of the grid of loads
_GRID: Any = (np.arange(-80, 81)[:, None] + 1j * np.arange(-80, 81)).ravel() * _STEP
_FOLDS = 8
_GOAL_MARGIN = 0.3  # weighed decibels kept for the network while a goal is improved
_MET = 1e3  # added to the merit of a load that keeps that margin
_AROUND: Any = 2 * _STEP * np.exp(2j * np.pi * np.arange(8) / 8)


@dataclass(frozen=True)
class Target:
    surface: PullSurface
    load: complex
    figures: dict[str, float]
    radius: float  # 95 %
    on_edge: bool


def margin(scenario: Scenario, figures: Mapping[str, Reals]) -> Reals:
    """The least, of the spec's lines and those limits that the file tells."""
    found = [
        each.margin(figures) for each in bounds_of(scenario.spec, scenario.limits) if each.key in figures
    ]
    return np.min([np.full(np.shape(figures["gain_db"]), _MET), *found], axis=0)


def merit(scenario: Scenario, figures: Mapping[str, Reals]) -> Reals:
    least, search = margin(scenario, figures), scenario.search
    if not (goal := search.maximise or search.minimise):
        return least
    value = figures[FIGURES[goal].key] * (1 if search.maximise else -1)
    return np.where(least >= _GOAL_MARGIN, _MET + value, least)


def best_target(scenario: Scenario, surfaces: Sequence[PullSurface], seed: int) -> Target:
    def best(surface: PullSurface, loads: Complexes, kept: Any = None) -> tuple[float, complex]:
        merits = merit(scenario, surface.at(loads, kept))
        return float(merits.max()), complex(loads[merits.argmax()])

    def inside(surface: PullSurface) -> Complexes:
        return np.concatenate([_GRID[surface.covers(_GRID)], surface.loads])

    (_, load), surface = max(((best(each, inside(each)), each) for each in surfaces), key=lambda x: x[0][0])
    # The grouped jackknife: the best load again without each fold. A 95 % circle is 1.73 RMS radii.
    folds, loads = np.random.default_rng(seed).permutation(len(surface.loads)) % _FOLDS, inside(surface)
    moved = np.array([best(surface, loads, folds != fold)[1] for fold in range(_FOLDS)]) - load
    radius = 1.73 * np.sqrt((_FOLDS - 1) * np.mean(np.abs(moved) ** 2) + _STEP**2 / 6)
    figures = {key: float(values[0]) for key, values in surface.at(np.array([load])).items()}
    return Target(surface, load, figures, float(radius), not surface.covers(load + _AROUND).all())
