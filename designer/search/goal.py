"""What the search is after at one frequency, as one number to raise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from designer.scenario.model import Scenario
from designer.scenario.spec import FIGURES, Bound, SpecLine, single_reading_lines
from designer.search.space import States
from instrument.common.arrays import Complexes, Reals
from instrument.interface.readings import Reading
from instrument.rf.twoport import gamma_in, gamma_out

# All of these are heuristic. Scores and margins are in weighed decibels; a decibel of shortfall costs 1.
_DAMPING_DB = 2.0  # more gain, where the amplifier must be damped until it is unconditionally stable
_CLEAR = 0.05  # the margin that keeps a pass clear of meter noise
_MARGIN_WEIGHT = 0.12  # a decibel of margin scores about twice this
_ASKED_WEIGHT = 0.25  # and this on top, where it was asked for by name
_PASS_BONUS, _OBJECTIVE_WEIGHT = 0.15, 0.2
_COMFORT_UNDER_OBJECTIVE = 0.2
_DETOUR_WEIGHT, _DRIVE_STEP_WEIGHT = 0.5, 0.08
_REGENERATION_WEIGHT, _NETWORK_Q_WEIGHT, _PORT_Q_WEIGHT = 12.0, 0.012, 0.004
_REFLECTION_LIMITS = (0.92, 0.99)  # of |Γin| and |Γout|: the usual, and for a port that reflects nearly all
_TURN = 0.5  # radians that a short network turns its reflection by, as frequency rises by a factor of e
_LEEWAY = 0.6  # and how far a longer one can steer it from there


def _bounds(line: SpecLine, asked: float) -> list[Bound]:
    above, below = (line.figure.headroom * (line.figure.better == sign) for sign in (1, -1))
    if line.max is None or (line.min is not None and above):
        above = max(above, asked)
    else:
        below = max(below, asked)
    above, below = (max(side / line.scale, 3 * _CLEAR) for side in (above, below))
    if line.min is not None and line.max is not None:
        share = min(1.0, max(line.max - line.min, 1e-3) / line.scale / (above + below))
        above, below = above * share, below * share
    return [replace(bound, wanted=above if bound.sign > 0 else below) for bound in line.bounds]


@dataclass(frozen=True)
class Goal:
    bounds: tuple[Bound, ...]
    objective: tuple[Bound, ...] = ()  # to improve once the spec is met; of several, the one that lags most
    insists: frozenset[str] = frozenset()  # the lines whose margin was asked for by name
    beside: Reading | None = None  # the answer at a neighbouring frequency
    comfort: float = 1.0  # the weight of the usual margins and of mild reflections

    @classmethod
    def of(cls, scenario: Scenario, margins: Mapping[str, float]) -> "Goal":
        asked = dict(margins)
        if scenario.line("stability"):
            asked["gain"] = max(asked.get("gain", 0.0), FIGURES["gain"].headroom + _DAMPING_DB)
        lines = single_reading_lines(scenario.spec)
        bounds = tuple(bound for line in lines for bound in _bounds(line, asked.get(line.name, 0.0)))
        name = scenario.search.maximise or scenario.search.minimise
        objective: tuple[Bound, ...] = ()
        if name:
            figure = FIGURES[name]
            sign = 1 if scenario.search.maximise else -1
            objective = (Bound(name, figure.key, 0.0, sign, figure.scale, binding=False),)
        insists = frozenset(name for name, margin in margins.items() if margin > 0)
        return cls(bounds, objective, insists, comfort=_COMFORT_UNDER_OBJECTIVE if objective else 1.0)

    def with_gain_between(self, low: float, high: float, aim: float) -> "Goal":
        """With a window on the gain for the sake of flatness, and a pull toward `aim` inside it."""
        window = tuple(
            Bound("gain_flatness", "gain_db", limit, sign, 1.0, wanted=max(0.7 * sign * (aim - limit), 0.01))
            for limit, sign in ((low, 1), (high, -1))
        )
        return replace(self, bounds=self.bounds + window)

    @property
    def keys(self) -> frozenset[str]:
        return frozenset(bound.key for bound in self.bounds + self.objective)

    def shortfall(self, figures: Mapping[str, Any]) -> Any:
        """The sum of what the lines miss by, in weighed decibels. Zero is a pass."""
        return sum(np.maximum(-bound.margin(figures), 0) for bound in self.bounds)

    def columns(self, readings: Sequence[Reading]) -> dict[str, Reals]:
        return {k: np.array([r.figures.get(k, np.nan) for r in readings]) for k in {"gain_db", *self.keys}}

    def passed_by(self, reading: Reading) -> bool:
        return not reading.rejected and self.shortfall(reading.figures) == 0

    def has_its_margins(self, figures: Mapping[str, float]) -> bool:
        """Whether all the margin that was asked for is there, and most of the usual one."""
        return all(
            b.margin(figures) >= (1 if b.name in self.insists else 0.75) * b.wanted for b in self.bounds
        )

    def detour_penalty(self, states: States) -> Reals | float:
        """What to take off a state's score for lying where one circuit could not sweep to from `beside`."""
        if self.beside is None:
            return 0.0
        step = float(np.log(states.frequency_hz[0] / self.beside.setting.frequency_hz))
        pairs = ((states.source, self.beside.source), (states.load, self.beside.load))
        detours = sum(_detour(gamma, neighbour, step) for gamma, neighbour in pairs)
        # Without this, gain could be levelled by compressing the device, which holds at one drive alone.
        drive_step = np.abs(states.drive_dbm - self.beside.figures["drive_dbm"])
        return _DETOUR_WEIGHT * detours + _DRIVE_STEP_WEIGHT * drive_step

    def score(self, figures: Mapping[str, Any]) -> Any:
        """Higher is better: first a pass, then margin or the objective."""
        score: Any = np.zeros(np.shape(figures.get("gain_db", 0.0)))
        passes: Any = True
        for bound in self.bounds:
            margin = bound.margin(figures)
            passes = passes & (margin >= 0)
            score = score + np.minimum(margin - min(_CLEAR, bound.wanted), 0)
            lacking = 1 - np.clip(margin / bound.wanted, 0, 1)
            score = score - self.comfort * _MARGIN_WEIGHT * min(bound.wanted, 1.5) * lacking**2
            if bound.name in self.insists:
                score = score - _ASKED_WEIGHT * np.clip(bound.wanted + _CLEAR - margin, 0, bound.wanted)
        if self.objective:
            gains = np.broadcast_arrays(*(bound.margin(figures) for bound in self.objective))
            score = score + _OBJECTIVE_WEIGHT * (0.95 * np.min(gains, axis=0) + 0.05 * np.mean(gains, axis=0))
        return score + _PASS_BONUS * (passes - 1.0)


def _detour(gamma: Complexes, neighbour: complex, step: float) -> Reals:
    """How far `gamma` lies from where a simple network would take `neighbour`, `step` up in log frequency.

    A passive reflection turns clockwise as frequency rises. Lengths are hyperbolic, like mismatches.
    """
    expected = neighbour * np.exp(-1j * _TURN * step)
    mismatch = np.abs((gamma - expected) / (1 - np.conj(expected) * gamma))
    return np.maximum(np.arctanh(np.minimum(mismatch, 0.99)) - _LEEWAY * abs(step), 0)


def regeneration(s: Complexes, source: Complexes, load: Complexes, driven: Reals) -> Reals:
    """How far the worse port has gone from its limit (0) to reflecting all (1). `driven` is a |Γin|."""
    limit_in, limit_out = (np.clip((1 + np.abs(s[..., n, n])) / 2, *_REFLECTION_LIMITS) for n in (0, 1))
    at_input = (np.fmax(np.abs(gamma_in(s, load)), driven) - limit_in) / (1 - limit_in)
    return np.maximum(at_input, (np.abs(gamma_out(s, source)) - limit_out) / (1 - limit_out))


def mismatch_penalty(
    s: Complexes, source: Complexes, load: Complexes, driven: Reals, comfort: float
) -> Reals:
    """What to take off a state's score for regeneration, and for needing networks of high Q."""

    def quality(gamma: Complexes) -> Reals:
        # The highest node Q on the circle of this |Γ|.
        size = np.minimum(np.abs(gamma), 0.99)
        return 2 * size / np.sqrt(1 - size**2)

    networks = quality(source) + quality(load)
    ports = quality(gamma_in(s, load)) + quality(gamma_out(s, source))
    excess = np.maximum(regeneration(s, source, load, driven), 0)
    return _REGENERATION_WEIGHT * excess + comfort * (_NETWORK_Q_WEIGHT * networks + _PORT_Q_WEIGHT * ports)
