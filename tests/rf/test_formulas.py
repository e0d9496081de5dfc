"""Two-port and noise formulas against scikit-rf, on random networks that are not reciprocal."""

import numpy as np
import pytest
import skrf
from skrf.circuit import Circuit
from skrf.media import DefinedGammaZ0
from skrf.network import a2s, s2y

from instrument.common.units import impedance, peak_volts, reflection
from instrument.rf import noise, twoport

POINTS = 40
GRID = skrf.Frequency(1, 2, POINTS, "GHz")


def disc(rng, radius, *shape):
    return radius * np.sqrt(rng.random((POINTS, *shape))) * np.exp(2j * np.pi * rng.random((POINTS, *shape)))


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def s(rng):
    return disc(rng, 0.7, 2, 2) * [[1, 0.2], [6, 1]]


def network(s, name="device"):
    return skrf.Network(frequency=GRID, s=s, z0=50, name=name)


def one_port(gamma):
    return network(gamma[:, None, None])


def test_conversions(s):
    assert twoport.s_to_y(s) == pytest.approx(s2y(s, 50))
    assert twoport.abcd_to_s(s) == pytest.approx(a2s(s, 50))


def test_cascade_and_deembedding(rng, s):
    left, right = disc(rng, 0.6, 2, 2), disc(rng, 0.6, 2, 2)
    whole = network(left) ** network(s) ** network(right)
    assert twoport.cascade(left, s, right) == pytest.approx(whole.s)
    assert twoport.deembed(left, whole.s, right) == pytest.approx(s)


def test_renormalising(s):
    moved = network(s)
    moved.renormalize([20, 75])
    assert twoport.renormalise(s, 50, (20, 75)) == pytest.approx(moved.s)


def test_elements():
    medium, omega = DefinedGammaZ0(GRID, z0_port=50, z0=30, gamma=0.4 + 1j * GRID.w / 2e8), GRID.w
    assert twoport.line(30, medium.gamma * 0.03) == pytest.approx(medium.line(0.03, "m").s)
    assert twoport.series(1j * omega * 3e-9) == pytest.approx(medium.inductor(3e-9).s)
    assert twoport.shunt(1j * omega * 2e-12) == pytest.approx(medium.shunt_capacitor(2e-12).s)


def test_reflections_and_gains(rng, s):
    source, load = disc(rng, 0.6), disc(rng, 0.6)
    into, out_of = twoport.gamma_in(s, load), twoport.gamma_out(s, source)
    assert into == pytest.approx((network(s) ** one_port(load)).s[:, 0, 0])
    assert out_of == pytest.approx((network(s).flipped() ** one_port(source)).s[:, 0, 0])
    between = network(s)
    between.renormalize(np.stack([impedance(source), impedance(load)], axis=1), s_def="power")
    assert twoport.transducer_gain(s, source, load) == pytest.approx(np.abs(between.s[:, 1, 0]) ** 2)
    g = disc(rng, 1, 2, 1)
    b = twoport.terminated(s, source, load) @ g
    assert b == pytest.approx(s @ (g + np.stack([source, load], axis=1)[..., None] * b))


def test_stability_and_the_most_gain(s):
    assert twoport.rollett_k(s) == pytest.approx(network(s).stability)
    assert twoport.max_gain(s) == pytest.approx(network(s).max_gain)
    safe = twoport.mu(s) > 1
    assert 5 < safe.sum() < POINTS - 5
    assert (safe == ((network(s).stability > 1) & (np.abs(np.linalg.det(s)) < 1))).all()


def test_stability_circles(s):
    for port, circle, seen in (
        (0, twoport.source_stability_circle(s), twoport.gamma_out),
        (1, twoport.load_stability_circle(s), twoport.gamma_in),
    ):
        theirs = network(s).stability_circle(port, 9)
        assert np.abs(theirs - circle.centre) == pytest.approx(np.tile(circle.radius, (9, 1)))
        assert ((np.abs(seen(s, circle.centre)) < 1) == circle.good_inside).all()


@pytest.fixture
def noisy(rng, s):
    parameters = noise.NoiseParameters(
        1.1 + 0.3 * rng.random(POINTS), disc(rng, 0.4), 15 + 9 * rng.random(POINTS)
    )
    device = network(s)
    device.set_noise_a(GRID, 10 * np.log10(parameters.fmin), parameters.gamma_opt, parameters.rn_ohm)
    return parameters, device


def test_noise_factor_and_parameters(rng, s, noisy):
    (parameters, device), source = noisy, disc(rng, 0.8)
    assert noise.noise_factor(parameters, source) == pytest.approx(device.nf(impedance(source)))
    again = noise.noise_parameters(s, noise.correlation(s, parameters))
    for name in ("fmin", "gamma_opt", "rn_ohm"):
        assert getattr(again, name) == pytest.approx(getattr(parameters, name))


def test_noise_of_a_chain_with_lossy_passives(rng, s, noisy):
    (parameters, device), before, after = noisy, disc(rng, 0.45, 2, 2), disc(rng, 0.45, 2, 2)
    first, last = network(before, "before"), network(after, "after")
    near, far = (Circuit.Port(GRID, name, z0=50) for name in ("near", "far"))
    joints = [
        [(near, 0), (first, 0)],
        [(first, 1), (device, 0)],
        [(device, 1), (last, 0)],
        [(last, 1), (far, 0)],
    ]
    expected = Circuit(joints, temperature=290).network.nf(50)
    assert noise.chain_noise_factor(before, s, parameters, after) == pytest.approx(expected, rel=1e-5)


def test_a_wave_carries_its_square_in_watts():
    gamma = reflection(20 + 30j)
    assert (abs(peak_volts(1, gamma)) ** 2 / (20 + 30j)).real / 2 == pytest.approx(1 - abs(gamma) ** 2)
