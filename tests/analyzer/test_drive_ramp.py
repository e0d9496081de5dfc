"""The ramp's steps, against closed-form amplifiers."""

import math

import numpy as np
import pytest

from instrument.analyzer.rigs.drive_ramp import START_UNDER_DB, ramp


def class_ab(resting, scale, saturated):
    """The mean of a clipped sine, as a share of the limit, against the drive in dBm."""

    def share(drive_dbm):
        swing = saturated * math.tanh(scale * 10 ** (drive_dbm / 20) / saturated)
        return float(
            np.maximum(resting + swing * np.sin(np.linspace(0, math.tau, 360, endpoint=False)), 0).mean()
        )

    return share


def ramped(share, resting):
    seen = []

    def shares_at(drive_dbm):
        seen.append(share(drive_dbm))
        return {"output_current": seen[-1]}

    reached_dbm, limit = ramp(shares_at, {"output_current": resting}, -START_UNDER_DB, 0.0)
    return reached_dbm, limit, [*seen, share(reached_dbm)]


def test_no_step_passes_a_limit_and_a_drive_that_is_inside_it_is_reached():
    random, held = np.random.default_rng(0), 0
    for resting, scale, saturated in random.uniform((0.02, 0.5, 1), (0.5, 6, 8), (300, 3)):
        share = class_ab(resting, scale, saturated)
        reached_dbm, limit, seen = ramped(share, resting)
        assert max(seen) < 1 and len(seen) < 16
        if share(0.0) < 0.97:
            assert (reached_dbm, limit) == (0.0, None)
        elif share(0.0) > 1:
            held += 1
            assert limit == "output_current" and seen[-1] > 0.89
    assert 50 < held < 250


def test_a_small_signal_takes_three_steps():
    assert ramped(lambda _: 0.3, 0.3) == (0.0, None, pytest.approx([0.3] * 4))
