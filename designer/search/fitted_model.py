"""What is known at one frequency: which reading is the best so far, and a model of all the rest."""

import heapq
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from designer.search.acquisition import Acquisition, RejectionPenalty, normal_draws
from designer.search.goal import Goal, mismatch_penalty, regeneration
from designer.search.history import History
from designer.search.linear import SmallSignal
from designer.search.loadline import PARAMETERS
from designer.search.space import Space, TransferCurve, states_of
from designer.search.surrogate import Surrogate
from instrument.common.arrays import Flags, Reals
from instrument.common.units import from_dbm
from instrument.interface.limits import LIMITED_FIGURES, Limits
from instrument.interface.readings import NEAR_LIMIT, Reading

# All of these are heuristic.
_MEMORY = 64  # readings in one model: the latest, and the nearest to the best
_LATEST = 12
_NEIGHBOURS = 3  # frequencies in one model
_REGENERATION = 0.5  # a pass may lie this far from the reflection limits toward 1
_BEYOND = 1.1  # what a current is taken to be, over the limit that a supply held it to
_SURPRISE = {"gain_db": 0.7, "input_reflection": 0.1}


def holds_figures(reading: Reading) -> bool:
    """Whether it was driven, and either whole or cut short by a limit with something read."""
    if reading.setting.drive_dbm is None or reading.rejected not in (None, NEAR_LIMIT, *LIMITED_FIGURES):
        return False
    return any(
        np.isfinite(reading.figures.get(key, np.nan)) for key in ("gain_db", *LIMITED_FIGURES.values())
    )


def _as_evidence(reading: Reading, limits: Limits) -> Reading:
    """What a reading that broke a limit says of the device, had it been left to run."""
    figures = reading.figures
    if reading.rejected in ("output_current", "input_current"):
        # The supply gave way, so the RF figures belong to a lower voltage.
        key = LIMITED_FIGURES[reading.rejected]
        amps = max(figures.get(key, 0.0), _BEYOND * (getattr(limits, reading.rejected) or 0.0))
        return replace(reading, figures={key: amps}, input_reflection=None)
    if reading.rejected and reading.bias and {"dissipation_w", "output_power_dbm"} <= figures.keys():
        watts = (
            figures["dissipation_w"] + from_dbm(figures["output_power_dbm"]) - from_dbm(figures["drive_dbm"])
        )
        amps = watts / abs(reading.bias.output_voltage_v)
        return replace(reading, figures={"output_current_a": amps} | figures)
    return reading


class FittedModel:
    """Call `refresh` after each measurement. The load line's constants carry over between frequencies."""

    def __init__(self, history: History, random: np.random.Generator) -> None:
        self.history, self.random, self._constants = history, random, np.zeros(PARAMETERS)

    def refresh(self, space: Space) -> None:
        history, self.space = self.history, space
        measured = {m.reading.setting.frequency_hz for m in history.small_signals}
        self._near = heapq.nsmallest(_NEIGHBOURS, measured, lambda hz: (abs(hz - space.frequency_hz), hz))
        self._curve = TransferCurve.through([r for hertz in self._near for r in history.at(hertz)])
        nearby = [m for m in history.small_signals if m.reading.setting.frequency_hz in self._near]
        self._small_signal = SmallSignal(nearby, self._curve)

    def novelty(self, point: Reals) -> float:
        """How far a point's bias lies from the nearest one where S was measured."""
        return float(self._small_signal.distance(self.space.states(point[None], self._curve))[0])

    def penalties(self, readings: Sequence[Reading], goal: Goal) -> tuple[Reals, Flags]:
        states = states_of(readings, self._curve)
        driven = np.array([abs(r.input_reflection or 0) for r in readings])
        ports = self._small_signal.s(states), states.source, states.load, driven
        penalty = mismatch_penalty(*ports, goal.comfort) + goal.detour_penalty(states)
        return penalty, regeneration(*ports) >= _REGENERATION

    def acquisition(self, goal: Goal, focus: Reals) -> Acquisition:
        """A model that is at its best near `focus`."""
        history, space, limits = self.history, self.space, self.history.scenario.limits
        readings = [_as_evidence(reading, limits) for reading in self._remembered(focus)]
        keys = goal.keys | {key for name, key in LIMITED_FIGURES.items() if getattr(limits, name)}
        centre = space.states(focus[None], self._curve)
        if not readings:
            # With no source tried yet, the nearest to a match is the best reference.
            s11 = self._small_signal.s(centre)[:, 0, 0]
            match = 0.8 * np.conj(s11) / np.maximum(np.abs(s11), 1)
            centre = replace(centre, source=match.astype(complex))
        model = Surrogate(
            readings, self._small_signal, self._curve, centre, keys, self._constants, space.biased
        )
        self._constants = model.constants
        rejections = RejectionPenalty(space, history.at(space.frequency_hz))
        last = history.taken[-1] if history.taken else None
        return Acquisition(space, self._curve, model, goal, rejections, normal_draws(self.random), last)

    def surprised_by(self, reading: Reading, model: Surrogate) -> bool:
        """Whether a reading's gain or Γin lies far from all that `model`, made before it, allowed for."""
        if reading.rejected:
            return False
        drawn = model.draw(states_of([reading], self._curve), normal_draws(np.random.default_rng(0)))
        found = reading.figures | {"input_reflection": abs(reading.input_reflection or 0)}
        return any(abs(found[k] - drawn[k].mean()) > gap + 3 * drawn[k].std() for k, gap in _SURPRISE.items())

    def _remembered(self, focus: Reals) -> list[Reading]:
        space = self.space
        readings = [r for hertz in reversed(self._near) for r in self.history.at(hertz) if holds_figures(r)]
        if len(readings) <= _MEMORY:
            return readings
        older, latest = readings[:-_LATEST], readings[-_LATEST:]
        away = [
            np.linalg.norm(space.point(r) - focus) + abs(np.log(r.setting.frequency_hz / space.frequency_hz))
            for r in older
        ]
        return [older[index] for index in np.argsort(away, kind="stable")[: _MEMORY - _LATEST]] + latest
