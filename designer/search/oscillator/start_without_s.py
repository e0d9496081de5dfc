"""A start for a device that never keeps still, so that its S cannot be measured.

Each oscillation near the aim is one point of the condition (16), Δ = 0. That is linear in S11, S22
and the determinant of S, so a few such points give a first S to steer by.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from designer.search.goal import Goal
from designer.search.oscillator.surrogate import USUAL_DELAY, detuning
from designer.search.runner import Runner
from designer.search.space import LOAD, SOURCE, Space
from instrument.common.arrays import Complexes
from instrument.interface.readings import Reading
from instrument.rf.twoport import matrix

_TRIES, _ENOUGH = 30, 4
_LOOP_GAIN = 1.15  # taken to be what started each of them
_FORWARD_GAIN = 2.0  # Δ shows only the product of S12 and S21
_RIDGE = 0.15
_TURN = np.pi * (3 - np.sqrt(5)) / 2  # twice this is the golden angle, which never repeats


def guessed_s(runner: Runner, space: Space, goal: Goal, random: np.random.Generator) -> Complexes | None:
    """None if no try ran near the aim. Once one has, the next stay beside it."""
    for attempt in range(min(_TRIES, runner.left(space.frequency_hz) // 2)):
        if len(near := _near(runner, space)) >= _ENOUGH:
            break
        point = random.uniform(0.1, 0.9, len(space.axes))
        if near:
            point = space.point(near[random.integers(len(near))]) + random.normal(0, 0.05, len(point))
        elif attempt % 2:
            turned = 0.5 + 0.35 * np.array([np.cos(attempt * _TURN), np.sin(attempt * _TURN)])
            point = space.moved(point, SOURCE, turned)
        else:  # a common base or gate has most gain from a low impedance into a high one
            point = space.moved(point, SOURCE + LOAD, random.normal([0.15, 0.5, 0.7, 0.5], [0.04, 0.11] * 2))
        runner.read(replace(space.setting(point), drive_dbm=None), goal)
    return fitted_s(near) if (near := _near(runner, space)) else None


def _near(runner: Runner, space: Space) -> list[Reading]:
    return [reading for reading in runner.history.at(space.frequency_hz) if detuning(reading) is not None]


def fitted_s(readings: Sequence[Reading]) -> Complexes:
    turned = np.exp(-1j * USUAL_DELAY * np.array([detuning(reading) for reading in readings])) / _LOOP_GAIN
    source, load = (np.array([(r.source, r.load) for r in readings]) * turned[:, None]).T
    rows = np.column_stack([source, load, -source * load])
    s11, s22, determinant = np.linalg.solve(
        rows.conj().T @ rows + _RIDGE**2 * np.eye(3), rows.conj().sum(axis=0)
    )
    return matrix(s11, (s11 * s22 - determinant) / _FORWARD_GAIN, _FORWARD_GAIN, s22)
