"""The paper's formulas against plain wave algebra and scikit-rf, with no bench."""

import numpy as np
import pytest
import skrf

from instrument.analyzer.calibration import kit
from instrument.analyzer.calibration.air_lines import AirLine
from instrument.analyzer.correction import fixture
from instrument.analyzer.receivers import bridge
from instrument.analyzer.sparameters import equations
from instrument.errors import InputError
from instrument.rf.twoport import cascade, flip, gamma_in, line, series, shunt
from tests.support.calibrated import random_two_port, reflection


def network(s):
    return skrf.Network(frequency=skrf.Frequency(1, 1, 1, "GHz"), s=s[None], z0=50)


@pytest.mark.parametrize("phases", [(0, 120, 240), (0, 90, 180), (0, -50, -170, -260, -300)])
def test_powers_give_rho_with_and_without_the_root(phases):
    angles, random = np.radians(phases), np.random.default_rng(0)
    mean_weights, weights = bridge.fringe_weights(angles)
    for _ in range(50):
        rho = reflection(random, 4)
        powers = 2.5 * np.abs(1 + rho * np.exp(1j * angles)) ** 2
        fringe = np.dot(weights, powers)
        assert fringe / 2.5 == pytest.approx(rho)
        on_its_branch = rho if abs(rho) > 1 else 1 / rho.conjugate()
        assert bridge.rho_by_root(np.dot(mean_weights, powers), fringe) == pytest.approx(on_its_branch)


def test_noise_that_pushes_beta_under_two_gives_no_number():
    assert bridge.rho_by_root(1.99, 1 + 0j) is None


def test_shorts_give_the_bridge_constants_and_g3_is_minus_h():
    u, v, h = 0.03 + 0.01j, 0.7 - 0.4j, 0.5j
    shorts = kit.short_reflections([0, 0.02, 0.045], 2e9)
    constants = bridge.constants((u + v * shorts) / (1 - h * shorts), shorts)
    assert constants[2] == pytest.approx(-h)
    gamma = 0.3 - 0.2j
    assert bridge.reflection((u + v * gamma) / (1 - h * gamma), *constants) == pytest.approx(gamma)


@pytest.mark.parametrize("seed", range(40))
def test_each_method_inverts_the_wave_equations(seed):
    random = np.random.default_rng(seed)
    s = random_two_port(random, active=seed % 2)
    s[0, 1] *= seed % 5 > 0
    h = np.array([reflection(random), reflection(random)]) * (seed % 4 > 0)

    def waves(g):
        b = np.linalg.solve(np.eye(2) - s * h, s @ g)
        return g + h * b, b

    (a1, b1), (a2, b2) = waves(np.array([1, 0])), waves(np.array([0, 1]))
    one = equations.OneSignal(b1[0] / a1[0], b2[1] / a2[1], b2[0], b1[1])
    sources = [np.array([1, 2.0]), np.array([1, 2j])]
    gammas = [waves(g)[1] / waves(g)[0] for g in sources]
    sides = [equations.TwoSignal([x[i] for x in gammas], [g[1 - i] / g[i] for g in sources]) for i in (0, 1)]
    found = [
        equations.modified(one, sides, h),
        equations.adequate(one, gammas[0][1], 0.5, h),
        equations.from_one_signal(one, h),
    ]
    matched = [equations.classical(one), equations.two_signal(sides)]
    for each in found + (matched if not h.any() else []):
        np.testing.assert_allclose(each, s, atol=1e-11)
    if h.any() and s[0, 1]:
        assert all(np.abs(each - s).max() > 1e-3 for each in matched)


def test_the_worked_case():
    halves = [shunt(0.1j / 50), shunt(0.2j / 50)]
    readings = [half[0, 0] for half in halves]
    assert readings == pytest.approx([-0.002494 - 0.049875j, -0.009901 - 0.099010j], abs=1e-6)
    near, far = map(fixture.from_match, readings)
    h2 = 0.5 * np.exp(1j * np.pi / 3)
    y = gamma_in(cascade(near, flip(far)), h2)
    assert y == pytest.approx(0.374425 + 0.187486j, abs=1e-6)
    assert fixture.target(far, h2) == pytest.approx(0.342790 + 0.277166j, abs=1e-6)
    assert fixture.coaxial_for(flip(near), y) == pytest.approx(0.342790 + 0.277166j, abs=1e-6)
    # The coaxial-plane reflection, put into the first form as the paper has it.
    assert fixture.coaxial_for(flip(near), h2) == pytest.approx(0.193 + 0.497j, abs=1e-3)


def test_the_matched_standard_misses_a_series_reactance_by_its_size():
    half = series(0.1j * 50)
    assert np.abs(fixture.from_match(half[0, 0]) - half).max() == pytest.approx(0.1, rel=0.05)


def test_a_matched_standard_of_another_impedance():
    half = shunt(0.3j / 50)
    np.testing.assert_allclose(fixture.from_match(gamma_in(half, 0.2), 75.0), half, atol=1e-12)


def test_taking_off_unequal_halves_agrees_with_scikit_rf():
    random = np.random.default_rng(1)
    near, far = (cascade(series(x), shunt(y), line(45, 0.02 + 1j)) for x, y in ((9j, 0.002j), (-4j, 0.005j)))
    s = random_two_port(random, active=True)
    whole = (network(near) ** network(s) ** network(far).flipped()).s[0]
    np.testing.assert_allclose(fixture.remove(whole, (near, far)), s, atol=1e-12)
    a = np.array([0.3 + 1j, -0.2j])
    sides = zip((near, far), a, whole @ a, strict=True)
    inner_a, inner_b = np.array([fixture.inner_waves(*side) for side in sides]).T
    np.testing.assert_allclose(s @ inner_a, inner_b, atol=1e-12)


def test_a_uniform_air_line_is_a_transmission_line():
    expected = line(59.9585 * np.log(3.5 / 2.5), 1j * 2 * np.pi * 2e9 * 0.05 / 299_792_458)
    np.testing.assert_allclose(AirLine(2.5, 2.5).s(0.05, 2e9), expected, atol=1e-6)


def test_badly_spaced_standards_are_refused():
    with pytest.raises(InputError, match="badly spaced"):
        kit.short_lengths([2e9], 0.0749)
    with pytest.raises(InputError, match="badly spaced"):
        kit.line_lengths([1e9, 2e9], 0.0749)


def test_a_wide_band_gets_more_shorts_and_lines():
    band = [0.5e9, 1e9, 2e9, 4e9, 8e9]
    lengths = kit.short_lengths(band, None)
    assert all(np.linalg.cond(np.vander(kit.short_reflections(lengths, f), 3)) < 6 for f in band)
    for hertz, length in zip(band, kit.line_lengths(band, None), strict=True):
        assert 20 < np.degrees(kit.radians(length, hertz)) < 160
