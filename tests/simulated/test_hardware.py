"""The passive parts, against scikit-rf."""

import itertools

import numpy as np
import pytest
import skrf
from scipy.signal import butter, freqs
from skrf.media import Coaxial, DefinedGammaZ0

from instrument.common.units import LIGHT_SPEED
from instrument.errors import BenchFault, InputError
from instrument.interface.bench import Connection, Side, Signal, Standard
from instrument.interface.simulation_options import SimulationOptions
from instrument.simulated.bench import SimulatedBench
from instrument.simulated.tuner import tuners
from tests.support.true_tuning import controls_for

F0 = 2e9
TUNERS, NARROW = tuners("wide"), tuners("narrow")
EXACT = SimulationOptions(errors=False)
DEVICE = np.array([[0.3 + 0.4j, 0.02 + 0.05j], [3 - 2j, -0.2 + 0.1j]])


def network(s, hertz=F0):
    hertz = np.atleast_1d(hertz)
    return skrf.Network(frequency=skrf.Frequency.from_f(hertz, unit="Hz"), s=np.reshape(s, (-1, 2, 2)), z0=50)


@pytest.mark.parametrize("tuner", TUNERS + NARROW)
def test_a_tuner_is_the_circuit_that_scikit_rf_builds(tuner):
    controls, ratio = (0.7, 6.0, 2.5), np.array([0.2, 1.0, 2.0, 3.0, 7.0])
    frequency = skrf.Frequency.from_f(F0 * ratio, unit="Hz")
    medium = DefinedGammaZ0(frequency, z0=50, gamma=1j * ratio + 0.003 * (1 + 1j) * np.sqrt(ratio))
    chain = medium.thru()
    for volts, largest, degrees in zip(controls, tuner.susceptances, tuner.lines_deg, strict=True):
        farads = largest / (50 * 2 * np.pi * F0) / (1 + (tuner.tuning_ratio**0.5 - 1) * (1 - volts / 10)) ** 2
        varactor = (
            medium.resistor(50 * tuner.varactor_resistance) ** medium.capacitor(farads) ** medium.short()
        )
        chain = chain ** medium.shunt(varactor) ** medium.line(np.radians(degrees), "m")
    order, corner = tuner.diplexer.order, tuner.diplexer.corner
    low, high = (freqs(*butter(order, corner, kind, analog=True), ratio)[1] for kind in ("low", "high"))
    arm = 10 ** (-tuner.arm_loss_db / 20) * (low + 0.05 * high / 1j**order)
    chain = chain ** network([[[0, t], [t, 0]] for t in arm], F0 * ratio)

    assert tuner.two_port(controls, ratio).matrix() == pytest.approx(chain.s, abs=1e-8)
    assert tuner.two_port(controls, 2.0).matrix() == pytest.approx(chain.s[2], abs=1e-8)


@pytest.mark.parametrize(
    ("tuner", "ratio"), [*itertools.product(TUNERS, [0.905, 1.0, 1.105]), *itertools.product(NARROW, [1.0])]
)
def test_a_tuner_reaches_all_round_the_chart_and_its_centre(tuner, ratio):
    grid = np.array(list(itertools.product(np.linspace(0, 10, 41), repeat=3))).T
    gamma = tuner.two_port(grid, ratio).s22
    sector = (np.angle(gamma, deg=True) % 360 // 10).astype(int)
    reach = [np.abs(gamma[sector == n]).max() for n in range(36)]
    assert min(reach) > 0.9 and max(reach) < 0.96
    assert np.abs(gamma).min() < 0.03


@pytest.mark.parametrize("tuner", TUNERS + NARROW)
def test_a_tuner_is_passive_loads_harmonics_and_absorbs_far_out(tuner):
    ratio = np.geomspace(1e-4, 500, 300)
    for controls in np.random.default_rng(0).uniform(0, 10, (20, 3)):
        s = tuner.two_port(controls, ratio, slip=0.01 - 0.02j).matrix()
        assert np.linalg.norm(s, 2, axis=(1, 2)).max() < 1
        assert np.abs(s[(ratio > 3) | (ratio < 1e-3), 1, 1]).max() < 0.1
        harmonic = abs(tuner.two_port(controls, 2.0).s22)
        assert harmonic > 0.15 if tuner in TUNERS else harmonic < 0.01


def test_every_frequency_of_a_wide_band_has_the_full_reach():
    band = np.linspace(1e9, 3e9, 5)
    bench = SimulatedBench(DEVICE, band, EXACT)
    for hertz, angle in zip(band, range(0, 360, 72), strict=True):
        bench.set_frequency(hertz)
        gamma = 0.89 * np.exp(1j * np.radians(angle))
        bench.set_tuner(Side.OUTPUT, controls_for(bench.truth, Side.OUTPUT, gamma))
        assert bench.truth.reflection(Side.OUTPUT) == pytest.approx(gamma, abs=1e-8)


@pytest.mark.parametrize("fixture", ["shunt", "line", "choked"])
def test_the_meters_read_the_cascade_that_scikit_rf_makes(fixture):
    bench = SimulatedBench(DEVICE, [F0], SimulationOptions(errors=False, fixture=fixture))
    bench.set_tuner(Side.INPUT, (1.0, 7.0, 3.0))
    bench.set_tuner(Side.OUTPUT, (6.0, 2.0, 9.0))
    near, far = (network(bench.truth.tuner(side)) ** network(bench.truth.fixture(side)) for side in Side)
    whole = (near ** network(DEVICE) ** far.flipped()).s[0]
    for side in Side:
        bench.set_source(side, Signal(0.0))
        assert bench.read_power() == pytest.approx(1e-3 * abs(whole[1, side]) ** 2, rel=1e-12)
        assert bench.truth.reflection(side) == pytest.approx((near, far)[side].s[0, 1, 1], abs=1e-12)
        assert bench.truth.s() == pytest.approx(DEVICE, abs=1e-12)
        bench.set_source(side, None)


def test_the_default_fixture_is_two_unequal_shunt_steps():
    bench = SimulatedBench(None, [F0], EXACT)
    bench.connect(Connection(Standard.FIXTURE_MATCH))
    expected = [-1j * b / (2 + 1j * b) for b in (0.04, 0.15)]
    assert np.diag(bench.truth.standard_s()) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("first", "last"), [(1.5, 1.5), (3.0, 3.0), (1.5, 3.0), (2.5, 2.0)])
def test_air_lines_match_scikit_rf(first, last):
    frequency, length_m, sections = skrf.Frequency.from_f([F0], unit="Hz"), 0.05, 1 if first == last else 60
    chain = network([[0, 1], [1, 0]])
    for diameter in first + (last - first) * (np.arange(sections) + 0.5) / sections:
        coax = Coaxial(frequency, Dint=diameter * 1e-3, Dout=3.5e-3, sigma=np.inf, z0_port=50)
        chain = chain ** coax.line(length_m / sections, "m")
    bench = SimulatedBench(None, [F0], EXACT)
    bench.connect(Connection(Standard.AIR_LINE, length_m, (first * 1e-3, last * 1e-3)))
    assert bench.truth.standard_s() == pytest.approx(chain.s[0], abs=1e-7 if first == last else 3e-4)


def test_a_sliding_short_turns_back_with_its_offset():
    bench = SimulatedBench(None, [F0], EXACT)
    bench.connect(Connection(Standard.SHORT, LIGHT_SPEED / F0 / 8))
    assert bench.truth.standard_s() == pytest.approx(1j * np.eye(2))


@pytest.mark.parametrize(
    ("wrong", "spoilt"),
    [
        ("short", Connection(Standard.SHORT, 0.02)),
        ("open", Connection(Standard.SHORT)),
        ("thru", Connection(Standard.THRU)),
        ("match", Connection(Standard.FIXTURE_MATCH)),
        ("line", Connection(Standard.FIXTURE_LINE, 0.02)),
    ],
)
def test_a_wrong_standard_spoils_that_standard_alone(wrong, spoilt):
    good, bad = (
        SimulatedBench(None, [F0], SimulationOptions(wrong_standard=name)) for name in ("none", wrong)
    )
    for connection in (spoilt, Connection(Standard.FIXTURE_THRU)):
        good.connect(connection)
        bad.connect(connection)
        change = np.abs(good.truth.standard_s() - bad.truth.standard_s()).max()
        assert change > 0.1 if connection is spoilt else change == 0


def test_a_users_fixture_is_used_and_must_cover_the_band(tmp_path):
    half = np.array([[0.1j, 0.8], [0.9, -0.2]])
    network([half, half], [1e9, 3e9]).write_touchstone(tmp_path / "half.s2p")
    options = SimulationOptions(output_fixture=tmp_path / "half.s2p")
    assert SimulatedBench(None, [F0], options).truth.fixture(Side.OUTPUT) == pytest.approx(half)
    with pytest.raises(InputError, match=r"half\.s2p"):
        SimulatedBench(None, [4e9], options)


def test_identity_follows_the_hardware_alone():
    def identity(device=None, band=(F0,), seed=0, **options):
        return SimulatedBench(device, band, SimulationOptions(**options), seed).info.identity

    assert identity() == identity(DEVICE, seed=5) == identity(input_range=20)
    others = [identity(band=[1e9]), identity(serial=1), identity(errors=False), identity(fixture="line")]
    assert len({identity(), *others}) == 5


@pytest.mark.parametrize(
    "setting",
    [
        lambda bench: bench.set_tuner(Side.INPUT, (1.0, 2.0, 10.5)),
        lambda bench: bench.set_tuner(Side.INPUT, (1.0, 2.0)),
        lambda bench: bench.set_tuner(Side.INPUT, (1.0, 2.0, float("nan"))),
        lambda bench: bench.set_source(Side.INPUT, Signal(80.0)),
        lambda bench: bench.set_reference(Side.INPUT, Signal(-10.0, float("nan"))),
        lambda bench: bench.set_frequency(0.0),
        lambda bench: bench.set_supply(Side.INPUT, float("inf")),
        lambda bench: bench.set_current_limit(Side.INPUT, -1.0),
        lambda bench: bench.read_waves(Side.INPUT),
    ],
)
def test_what_no_instrument_could_do_is_a_fault(setting):
    with pytest.raises(BenchFault):
        setting(SimulatedBench(None, [F0]))
