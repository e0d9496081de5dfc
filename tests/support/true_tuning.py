"""Tuner controls found from the simulator's truth, with no calibration."""

import itertools
from dataclasses import replace

import numpy as np

from instrument.simulated.tuner import CONTROL_V, STUBS

_GRID = np.array(list(itertools.product(np.linspace(0.3, 9.9, 15), repeat=STUBS))).T
_TRIALS, _NEWTON_STEPS, _NUDGE_V = 30, 14, 1e-6
_NUDGES = _NUDGE_V * np.eye(STUBS, STUBS + 1, 1)  # none, then each control in turn


def controls_for(truth, side, gamma):
    """Low-loss controls for `gamma` at the device, or for the nearest. A move adds its own error."""
    tuning, half = truth._state.tunings[side], truth._state.halves[side](truth._hertz)

    def side_at(controls):
        return replace(tuning, controls=controls, slip=0j).two_port(truth._hertz).then(half)

    trials = _GRID[:, np.argsort(np.abs(side_at(_GRID).s22 - gamma))[:_TRIALS]]
    for _ in range(_NEWTON_STEPS):
        reached = side_at(trials[:, None] + _NUDGES[:, :, None]).s22
        slopes, miss = (reached[1:] - reached[0]) / _NUDGE_V, gamma - reached[0]
        downhill = (slopes.conj() * miss).real
        slopes[np.where(downhill > 0, trials >= CONTROL_V.max, trials <= CONTROL_V.min)] = 0
        inverse = np.linalg.pinv(np.stack([slopes.real.T, slopes.imag.T], axis=1), rcond=1e-3)
        step = inverse[..., 0].T * miss.real + inverse[..., 1].T * miss.imag
        trials = np.clip(
            trials + step / np.maximum(np.abs(step).max(axis=0), 1), CONTROL_V.min, CONTROL_V.max
        )
    found = side_at(trials)
    best = np.argmin(np.abs(found.s22 - gamma) - 1e-11 * np.abs(found.s21))  # loss settles a tie
    return tuple(trials[:, best].tolist())
