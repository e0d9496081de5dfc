"""Two-tone harmonic balance against a closed form, the Volterra series and itself."""

import numpy as np
import pytest

from designer.device.linearity import linearity_figures
from designer.engine.solvers.periodic_state import Surroundings
from designer.engine.solvers.two_tone import solve_two_tones
from designer.engine.spice.library import Library
from designer.engine.stage import Stage
from designer.engine.terminations import matched
from instrument.common.units import dbm, from_dbm
from tests.support import families
from tests.support.bench_devices import F0, bipolar

CUBIC = ".subckt cubic d g s\nRg g s 50\nRd d s 50\nB1 d s I=0.1*v(g,s)-0.02*v(g,s)*v(g,s)*v(g,s)\n.ends\n"
TONES_HZ = (F0 - 5e6, F0 + 5e6)


def between(point, terminations=matched):
    return Surroundings(point.network, point, terminations)


def slow_bias(hertz):
    """A coil in each feed, which shows at the tones' difference alone."""
    gamma = np.where(hertz < 1e8, (1j * hertz / 1e7 - 1) / (1j * hertz / 1e7 + 1), 0.3 + 0.2j)
    return gamma, gamma


def test_a_cubic_gives_its_closed_forms_for_unequal_tones_of_any_size(tmp_path):
    (card := tmp_path / "cubic.lib").write_text(CUBIC)
    stage, (u, v) = Stage(Library(card).part("cubic")), (0.7, 0.4)
    state = solve_two_tones(between(stage.bias(0, 3)), TONES_HZ, (0, u / 10, 1j * v / 10, 0))
    amps = np.array([0, 0.1 * u, 0.1 * v, 0]) - 0.015 * np.array(
        [u * u * v, u**3 + 2 * u * v * v, v**3 + 2 * v * u * u, v * v * u]
    )
    assert state.output_w == pytest.approx((25 * amps) ** 2 / 100, rel=1e-6)


def test_weak_tones_give_the_volterra_series_on_sidebands_that_differ():
    stage, wave = bipolar(), np.sqrt(from_dbm(-55))
    point = stage.bias_for_current(0.015, 3.0)
    weak = stage.two_tones(point, F0, 1e7, slow_bias)
    state = solve_two_tones(between(point, slow_bias), TONES_HZ, (0, wave, wave, 0))
    leaving = state.b[state.in_band, 1]
    assert leaving[::3] == pytest.approx(weak.products.ravel() * (5 * wave) ** 2 * wave, rel=2e-3)
    assert abs(np.ptp(weak.iip3_dbm)) > 0.3


@pytest.mark.parametrize("drive_dbm", [-24, -14, -6])
def test_the_order_that_is_chosen_leaves_the_products_settled(drive_dbm):
    stage, wave = bipolar(), np.sqrt(from_dbm(drive_dbm))
    around, waves = between(stage.bias_for_current(0.015, 3.0), slow_bias), (0, wave, wave, 0)
    state = solve_two_tones(around, TONES_HZ, waves)
    finer = solve_two_tones(around, TONES_HZ, waves, state, state.order + 4)
    assert not state.too_few_lines
    assert dbm(state.output_w) == pytest.approx(dbm(finer.output_w), abs=0.05)


def test_a_card_that_rectifies_microvolts_gives_no_intercept(shared):
    case = families.case(shared / "data/models/philips_nmos.lib", "2N7000", volts=11.0, amps=0.0275)
    assert case.stage.two_tones(case.point, 14e6, 14e4, matched).figures()["oip3_dbm"] < -15
    assert linearity_figures(case.stage, case.point, 14e6, 14e4, matched, {"oip3_dbm"}) == {}


def test_a_faint_second_tone_is_a_sideband_of_the_first():
    stage, wave = bipolar(), np.sqrt(from_dbm(-10))
    point = stage.bias_for_current(0.015, 3.0)
    state = solve_two_tones(between(point, slow_bias), TONES_HZ, (0, wave, 1e-4 * wave, 0), None, 9)
    alone = stage.drive(point, TONES_HZ[0], slow_bias, wave)
    beside = alone.sidebands(1e7)
    expected = [beside.conjugate[1, 0] * 1e-4 * wave, alone.b[1, 1], beside.direct[1, 0] * 1e-4 * wave]
    assert state.b[state.in_band[:3], 1] == pytest.approx(expected, rel=3e-3)
    assert state.current_a == pytest.approx(alone.current_a, rel=1e-3)
