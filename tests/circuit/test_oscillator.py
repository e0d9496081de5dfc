"""Free-running states against ngspice transients, and phase noise against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from designer.engine.netlist import Capacitor, Model, Part, Semiconductor
from designer.engine.stage import Stage
from designer.engine.terminations import matched
from instrument.common.units import db
from instrument.errors import SolveError
from tests.support import parts
from tests.support.lumped import Branch, Lumped

LEAD_H = 3e-9
FEED, CHOKE = Branch(150.0, 30e-9), Branch(2.0, 15e-9)
PLAIN = Lumped((FEED, Branch(1.0, 0.5e-9, 1.5e-12)), (CHOKE, Branch(50.0, 6e-9, 2e-12)))


def grounded_base(name, around, lead_h=LEAD_H):
    return parts.biased(name, around.feed_ohm, pins=parts.COMMON_BASE, common_lead_h=lead_h)


def check_against_transient(stage, point, around, state, cycles=70):
    hertz, volts = around.settled(
        parts.card(stage), point.supply_v, stage.common_lead_h, state.frequency_hz, cycles
    )
    assert state.frequency_hz == pytest.approx(hertz, rel=1e-3)
    assert 2 * db(around.load_volts(state) / volts) == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("name", ["npn", "pnp", "statz"])
def test_it_settles_where_ngspice_does(ngspice, name):
    stage, point = grounded_base(name, PLAIN)
    state = stage.oscillate(point, PLAIN)
    assert state.stable and state.loop_gain > 1 and not state.too_few_harmonics
    check_against_transient(stage, point, PLAIN, state)


def test_a_warm_start_gives_the_same_state():
    stage, point = grounded_base("npn", PLAIN)
    moved = replace(PLAIN, source=(FEED, Branch(1.0, 0.5e-9, 1.55e-12)))
    warm, cold = stage.oscillate(point, moved, stage.oscillate(point, PLAIN)), stage.oscillate(point, moved)
    assert warm.frequency_hz == pytest.approx(cold.frequency_hz, rel=1e-4)
    assert warm.output_power_w == pytest.approx(cold.output_power_w, rel=3e-3)


def test_a_state_can_be_solved_again_with_more_harmonics():
    stage, point = grounded_base("npn", PLAIN)
    state = stage.oscillate(point, PLAIN)
    finer = state.finer(24)
    assert state.order < finer.order == 24 and finer.finer(16) is finer
    assert 0 < abs(finer.frequency_hz / state.frequency_hz - 1) < 1e-3


def test_a_stable_circuit_stays_at_rest():
    stage, point = parts.biased("npn")
    assert stage.oscillate(point, matched) is None


TANK_F, SHARE, TANK_OHM, CARRIER_HZ = 200e-12, 0.25, 1500.0, 1e8


def colpitts(**card):
    """An all but ideal transistor. The capacitors are in the part; the coil and the loss are its load."""
    chip = Semiconductor("q", ("c", "b", "e", "0"), Model("q", "npn", {"is": 1e-15, "bf": 1e4, **card}))
    divider = Capacitor("c1", ("c", "e"), TANK_F / (1 - SHARE)), Capacitor("c2", ("e", "b"), TANK_F / SHARE)
    henries = 1 / ((2 * np.pi * CARRIER_HZ) ** 2 * TANK_F)

    def around(hertz):
        siemens = 1 / TANK_OHM + 1 / (2j * np.pi * hertz * henries)
        return np.ones(len(hertz), complex), (1 - 50 * siemens) / (1 + 50 * siemens)

    return Stage(Part("colpitts", ("c", "b", "e"), (chip, *divider)), parts.COMMON_BASE), around


def running(stage, around, feed_ohm=1e6, amps=4e-4):
    return stage.oscillate(stage.bias(-amps * feed_ohm, 5.0, feed_ohm), around)


def test_phase_noise_is_that_of_an_ideal_colpitts():
    state = running(*colpitts())
    volts, offsets = 10 * abs(state.a[1, 1] + state.b[1, 1]), np.array([1e2, 1e3, 1e4])
    assert volts == pytest.approx(2 * 4e-4 * TANK_OHM * (1 - SHARE), rel=0.1)
    # The tank's thermal noise, and the collector's shot noise as a share of it.
    thermal = 1.380649e-23 * 300.15 / (TANK_OHM * (TANK_F * volts * 2 * np.pi * offsets) ** 2)
    assert state.phase_noise(offsets) == pytest.approx(db(thermal * (1 + (1 - SHARE) / (2 * SHARE))), abs=0.1)


def test_flicker_noise_wanders_the_frequency_as_the_current_gain_would():
    """With AF = 2, flicker noise is a slow wander of 1/β with the density KF/f."""
    stage, around = colpitts(bf=50.0, cjc=20e-12, kf=1e-6, af=2.0)
    state, offsets = running(stage, around), np.array([0.1, 1.0])
    up, down = (
        running(stage.varied(beta_scale=scale), around).frequency_hz for scale in np.exp([0.02, -0.02])
    )
    expected = ((up - down) / 0.04) ** 2 * 1e-6 / offsets / (2 * offsets**2)
    assert state.phase_noise(offsets) == pytest.approx(db(expected), abs=0.3)


def test_the_slopes_are_30_and_20_db_a_decade():
    levels = running(*colpitts(bf=50.0, cjc=20e-12, kf=1e-8, af=2.0)).phase_noise([0.01, 0.1, 1e3, 1e4])
    assert np.diff(levels)[::2] == pytest.approx([-30, -20], abs=0.5)


def test_a_probe_or_an_offset_at_the_carrier_is_refused():
    stage, point = grounded_base("npn", PLAIN)
    state = stage.oscillate(point, PLAIN)
    for ask in (state.sidebands, state.phase_noise):
        with pytest.raises(SolveError):
            ask(0.0)
