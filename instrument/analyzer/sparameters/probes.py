"""Weak signals into a driven device's output, stepped in phase to part the direct term from the conjugate.

A bridge tells a probe from the carrier by its modulation. Wave receivers read the sum of the two finely
enough for the probe's part to be found by difference.
"""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from instrument.analyzer.correction.deembedding import Deembedder
from instrument.analyzer.receivers.raw_waves import BOTH, Averaging, RawWaves, phasor
from instrument.analyzer.receivers.receivers import Bridges
from instrument.analyzer.state import State
from instrument.common.units import db, from_db
from instrument.interface.bench import Side, Signal
from instrument.safety.guard import Guard

STRONGEST_DBC = -20.0  # against a compressed device's output wave
CIRCLE_DEG = (0.0, 90.0, 180.0, 270.0)
_HALF_CIRCLE_DEG = (0.0, 90.0, 45.0, 135.0)  # a modulated probe swings both ways
_STEP_DB, _MOST_STEPS = 6.0, 3
_SLIGHT = 0.008  # a change in the output's reflection between two levels
_CURVE = 0.1  # how much of a probe's effect may not follow its power
_PILOT_DB = 10.0
_WEAKEST_DB = 15.0  # under the strongest level allowed
_NOISE_WANTED = 5e-4


class Answer(NamedTuple):
    """δb = direct·g2 + conjugate·conj(g2), for b1 and for b2."""

    direct: Any
    conjugate: Any


def answer(deembedder: Deembedder, captures: Sequence[RawWaves]) -> Answer:
    """Least squares over the probe's phases, as they really were."""
    waves = [deembedder.waves(capture) for capture in captures]
    leaving, probes = np.array([each.b for each in waves]), np.array([each.g[1:] for each in waves])
    if captures[0].signals[Side.INPUT]:
        drives = np.array([each.g[:1] for each in waves])
        leaving, probes = (part - part.mean(axis=0) for part in (leaving / drives, probes / drives))
    size, skew = (np.abs(probes) ** 2).sum(axis=0), (probes**2).sum(axis=0)
    along, against = (leaving * probes.conj()).sum(axis=0), (leaving * probes).sum(axis=0)
    determinant = size**2 - np.abs(skew) ** 2
    return Answer(
        (size * along - skew.conj() * against) / determinant, (size * against - skew * along) / determinant
    )


def vanishing(deembedder: Deembedder, captures: Sequence[RawWaves]) -> Answer:
    """What a vanishing probe would give, from draws at one level or at two.

    A probe's own effect grows with its power, so two levels show it and can take it out. That costs
    noise, so it is done as far as their difference warrants, and what may be left joins the draws.
    """
    levels = [list(group) for _, group in groupby(captures, key=level_of)]
    if len(levels) == 1 or deembedder.draws is None:
        return answer(deembedder, captures)
    strong, weak = (answer(deembedder, group) for group in levels)
    share = from_db(level_of(levels[1][0]) - level_of(levels[0][0]))
    gaps, direct = strong.direct - weak.direct, []
    for gap, high, low in zip(gaps, strong.direct, weak.direct, strict=True):
        effect, noise = abs(gap[0]) / (1 - share), gap.var()
        # The weak level's noise is the strong one's over `share`. This weight gives the least square error.
        weight = (noise / (1 + share) - effect**2 * share * (1 - share)) / (noise + abs(gap[0]) ** 2 + 1e-300)
        left = effect * (share + weight * (1 - share))
        direct.append(
            weight * high + (1 - weight) * low + deembedder.draws.noise(abs(left) + _CURVE * effect)
        )
    return Answer(np.array(direct), weak.conjugate)


def level_of(capture: RawWaves) -> float:
    probe = capture.signals[Side.OUTPUT]
    assert probe is not None
    return probe.level_dbm


def within_reach(guard: Guard, level_dbm: float) -> float:
    """A level of the analyzer's own choosing, on a whole decibel so that sources repeat it."""
    return guard.info.source_dbm.clip(min(float(math.floor(level_dbm)), guard.info.probe_max_dbm))


class Prober:
    """`drive` must be on, and stays on."""

    def __init__(self, guard: Guard, state: State, drive: Signal) -> None:
        self._guard, self._state, self._drive = guard, state, drive
        self._receivers = state.point.setup.receivers(guard)

    def choose_level(self, most_w: float, averaging: Averaging, fixed: bool) -> tuple[float, float]:
        """A source level, and the larger of the two waves that it makes at the device's output, in watts.

        That wave is `most_w` at most, and less where a pilot shows that the noise allows it.
        """
        self._note_carrier(BOTH)
        state, load = self._state, self._state.arms[Side.OUTPUT]
        level = within_reach(self._guard, state.level_for(Side.OUTPUT, most_w) - _PILOT_DB)
        captures = self.read(level, Averaging(averaging.phases, 1), quickly=True)
        back, own = answer(state.deembedder, captures).direct
        injected = abs(phasor(Signal(level)) * load.transmission)
        watts = (injected * max(abs(own), abs(1 + load.reflection * own))) ** 2
        rise = float(db(most_w / watts))
        if not fixed:
            noise = state.wave_noise(Side.INPUT, captures[0]) / max(abs(back) * injected, 1e-30)
            wanted = float(db(noise**2 / len(CIRCLE_DEG) / averaging.repeats / _NOISE_WANTED**2))
            rise = min(max(wanted, rise - _WEAKEST_DB), rise)
        chosen = within_reach(self._guard, level + rise)
        return chosen, watts * 10 ** ((chosen - level) / 10)

    def read(
        self, level_dbm: float, averaging: Averaging, sides: Sequence[Side] = BOTH, quickly: bool = False
    ) -> list[RawWaves]:
        modulated, captures = isinstance(self._receivers, Bridges), []
        if not (modulated or quickly):  # a difference is noisy, and these readings are few
            averaging = Averaging(averaging.phases, averaging.repeats * averaging.phases // 2)
        for degrees in _HALF_CIRCLE_DEG[: 2 if quickly else None] if modulated else CIRCLE_DEG:
            self._guard.set_source(Side.OUTPUT, probe := Signal(level_dbm, degrees, modulated))
            captures.append(
                self._receivers.read((None if modulated else self._drive, probe), sides, averaging)
            )
        self._guard.set_source(Side.OUTPUT, None)
        return captures

    def descend(self, level_dbm: float, averaging: Averaging) -> list[RawWaves]:
        """Captures at two levels: the first pair, going down, between which the answer hardly changes."""
        state, load = self._state, self._state.arms[Side.OUTPUT]
        strong: list[RawWaves] = []
        weak = self.read(level_dbm, averaging)
        for _ in range(_MOST_STEPS):
            level_dbm = within_reach(self._guard, level_dbm - _STEP_DB)
            if level_dbm == level_of(weak[0]):
                break
            strong, weak = weak, self.read(level_dbm, averaging)
            high, low = (answer(state.deembedder, captures).direct[1] for captures in (strong, weak))
            noise = state.wave_noise(Side.OUTPUT, weak[0]) / abs(
                phasor(Signal(level_dbm)) * load.transmission
            )
            if abs(high - low) < max(_SLIGHT * abs(1 + load.reflection * low) ** 2, 2 * noise):
                break
        return strong + weak

    def output_reflection(self, output_w: float) -> complex:
        """Quickly, from the output side alone."""
        self._note_carrier((Side.OUTPUT,), readings=4)
        state, load = self._state, self._state.arms[Side.OUTPUT].reflection
        # A matched device builds the injected wave up by 1/(1 − |H|²), as it has done its own.
        level = state.level_for(Side.OUTPUT, output_w * (1 - abs(load) ** 2)) + STRONGEST_DBC
        level = within_reach(self._guard, max(level, state.point.setup.level_dbm + STRONGEST_DBC))
        with np.errstate(invalid="ignore"):
            own = answer(
                state.deembedder, self.read(level, Averaging(4, 2), (Side.OUTPUT,), quickly=True)
            ).direct[1]
        return complex(own / (1 + load * own))

    def _note_carrier(self, sides: Sequence[Side], readings: int = 24) -> None:
        if isinstance(self._receivers, Bridges):
            self._receivers.note_carrier(sides, readings)
