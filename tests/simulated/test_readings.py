"""Bridges and receivers on linear two-ports: exact without errors, and each error at its stated size."""

import math
from dataclasses import fields

import numpy as np
import pytest

from instrument.interface.bench import Connection, Side, Signal, Standard
from instrument.interface.simulation_options import SimulationOptions
from instrument.simulated.bench import SimulatedBench
from tests.support.bench_devices import EXACT, F0, phasor

DEVICE = np.array([[0.3 + 0.4j, 0.02 + 0.05j], [3 - 2j, -0.2 + 0.1j]])
REJECTIONS = ("detector_floor", "directivity", "harmonic_rejection")


def only(key, **more):
    """Options with one error at its default size, and the rest gone."""
    names = [field.name for field in fields(SimulationOptions)]
    sizes = names[names.index("serial") + 1 :]
    return SimulationOptions(**{n: 300.0 * (n in REJECTIONS) for n in sizes if n != key} | more)


def on_thru(options, seed=0):
    bench = SimulatedBench(None, [F0], options, seed)
    bench.connect(Connection(Standard.THRU))
    bench.set_source(Side.INPUT, Signal(0.0))
    return bench


def test_a_bridge_reads_the_returning_wave_exactly():
    bench = SimulatedBench(DEVICE, [F0], EXACT)
    bench.set_tuner(Side.INPUT, (1.0, 7.0, 3.0))
    bench.set_tuner(Side.OUTPUT, (6.0, 2.0, 9.0))
    bench.set_source(Side.INPUT, Signal(-10.0))
    h1, h2 = (bench.truth.coaxial_reflection(side) for side in Side)
    s = bench.truth.standard_s()
    gamma = s[0, 0] + s[0, 1] * s[1, 0] * h2 / (1 - s[1, 1] * h2)
    on_device = phasor(bench, Side.INPUT)
    bench.connect(Connection(Standard.SHORT))
    assert on_device / phasor(bench, Side.INPUT) == pytest.approx(
        -gamma * (1 + h1) / (1 - gamma * h1), rel=1e-11
    )


def test_the_sensor_reads_what_the_tuner_passes():
    bench = SimulatedBench(DEVICE, [F0], EXACT)
    bench.set_tuner(Side.INPUT, (1.0, 7.0, 3.0))
    bench.connect(Connection(Standard.SENSOR))
    bench.set_source(Side.INPUT, Signal(0.0))
    assert bench.read_power() == pytest.approx(1e-3 * abs(bench.truth.tuner(Side.INPUT)[1, 0]) ** 2)


@pytest.mark.parametrize("modulated", [True, False])
def test_a_probe_is_told_from_a_carrier_by_modulation_or_by_offset(modulated):
    bench, offset_hz = SimulatedBench(DEVICE, [F0], EXACT), 0.0 if modulated else 1e6
    bench.set_source(Side.OUTPUT, Signal(-30.0, offset_hz=offset_hz))
    alone = phasor(bench, Side.OUTPUT, offset_hz=offset_hz)
    bench.set_source(Side.INPUT, Signal(5.0))
    bench.set_source(Side.OUTPUT, Signal(-30.0, modulated=modulated, offset_hz=offset_hz))
    assert phasor(bench, Side.OUTPUT, -20.0, modulated, offset_hz) == pytest.approx(alone, rel=1e-9)


def test_the_demodulated_reading_is_that_of_the_total_wave():
    bench = on_thru(only("detector_law"))
    bench.set_source(Side.INPUT, Signal(25.0))
    powers = []
    for degrees in (40, None, 220):
        bench.set_source(Side.OUTPUT, degrees and Signal(15.0, degrees))
        bench.set_reference(Side.OUTPUT, degrees and Signal(-5.0, degrees + 70))
        powers.append(bench.read_detector(Side.OUTPUT))
    bench.set_source(Side.OUTPUT, Signal(15.0, 40, modulated=True))
    bench.set_reference(Side.OUTPUT, Signal(-5.0, 110, modulated=True))
    assert bench.read_detector(Side.OUTPUT, True) == pytest.approx((powers[0] + powers[2]) / 2 - powers[1])
    assert bench.read_detector(Side.OUTPUT) == pytest.approx((sum(powers) + powers[1]) / 4)


def test_wave_receivers_read_ratios_exactly():
    bench = SimulatedBench(DEVICE, [F0], SimulationOptions(errors=False, receivers="waves"))
    bench.set_source(Side.OUTPUT, Signal(-10.0))
    s, h1 = bench.truth.standard_s(), bench.truth.coaxial_reflection(Side.INPUT)
    a, b = bench.read_waves(Side.OUTPUT)
    assert bench.read_waves(Side.OUTPUT, 1e6) == (0, 0)
    bench.connect(Connection(Standard.SHORT))
    a_short, b_short = bench.read_waves(Side.OUTPUT)
    assert -b / a * a_short / b_short == pytest.approx(s[1, 1] + s[0, 1] * s[1, 0] * h1 / (1 - s[0, 0] * h1))


def test_a_detector_saturates():
    bench = on_thru(EXACT)
    bench.set_source(Side.INPUT, Signal(29.0))
    assert bench.read_detector(Side.OUTPUT) < bench.info.detector_full_scale_w
    bench.set_source(Side.INPUT, Signal(32.0))
    assert bench.read_detector(Side.OUTPUT) == bench.read_detector(Side.OUTPUT, True) == math.inf


def test_detector_noise_floor_and_law():
    bench = on_thru(only("detector_noise"))
    bench.set_source(Side.OUTPUT, Signal(-20.0, modulated=True))
    for demodulated in (False, True):
        powers = [bench.read_detector(Side.OUTPUT, demodulated) for _ in range(2000)]
        assert np.std(powers) / np.mean(powers) == pytest.approx(0.003, rel=0.06)
    dark = SimulatedBench(None, [F0], only("detector_floor"))
    assert np.std([dark.read_detector(Side.INPUT) for _ in range(2000)]) == pytest.approx(1e-9, rel=0.06)
    bent = SimulatedBench(None, [F0], only("detector_law"))
    bent.set_reference(Side.INPUT, Signal(0.0))
    assert 1 - bent.read_detector(Side.INPUT) / 1e-3 == pytest.approx(0.002, rel=0.21)


def test_phase_steps_are_off_by_half_a_degree():
    benches, errors = [on_thru(only(key, receivers="waves")) for key in ("phase_step", None)], []
    for degrees in range(0, 360, 15):
        for bench in benches:
            bench.set_source(Side.INPUT, Signal(0.0, degrees))
        stepped, exact = (bench.read_waves(Side.INPUT)[0] for bench in benches)
        errors.append(np.angle(stepped / exact, deg=True))
    assert np.std(errors) == pytest.approx(0.5, rel=0.01)


def test_attenuator_steps_are_off_by_a_fixed_twentieth_of_a_decibel():
    errors = []
    for serial in range(20):
        bench = SimulatedBench(None, [F0], only("attenuator_step", serial=serial))
        for level_dbm in (*range(-61, 5, 5), -61):
            bench.set_reference(Side.INPUT, Signal(level_dbm))
            errors.append(10 * math.log10(bench.read_detector(Side.INPUT)) + 30 - level_dbm)
        assert errors.pop() == pytest.approx(errors[-14])
    assert np.std(errors) == pytest.approx(0.05, rel=0.15)


def test_directivity_is_thirty_decibels():
    bench = on_thru(only("directivity"))
    bench.connect(Connection(Standard.SENSOR))
    assert bench.read_detector(Side.INPUT) / bench.read_power() == pytest.approx(0.1 * 1e-3)


def test_a_tuner_errs_anew_only_when_it_moves():
    bench, seen = SimulatedBench(None, [F0], only("tuner_repeatability")), []
    for _ in range(300):
        bench.set_tuner(Side.INPUT, (9.0, 9.0, 9.0))
        bench.set_tuner(Side.INPUT, (1.0, 1.0, 1.0))
        seen.append(bench.truth.coaxial_reflection(Side.INPUT))
    assert np.std(seen) == pytest.approx(0.003, rel=0.1)
    bench.set_tuner(Side.INPUT, (1.0, 1.0, 1.0))
    bench.connect(Connection(Standard.THRU))
    assert bench.truth.coaxial_reflection(Side.INPUT) == seen[-1]


def test_the_sides_drift_apart_slowly():
    turns = []
    for seed in range(30):
        bench = on_thru(only("phase_drift"), seed)
        first = phasor(bench, Side.OUTPUT)
        for _ in range(996):
            bench.read_detector(Side.OUTPUT)
        turns.append(np.angle(phasor(bench, Side.OUTPUT) / first, deg=True))
    assert np.sqrt(np.mean(np.square(turns))) == pytest.approx(0.3, rel=0.3)


def test_phase_can_jump_at_a_retune():
    bench = on_thru(only("phase_jump", phase_jump=60.0))
    before = phasor(bench, Side.OUTPUT)
    bench.set_frequency(F0 * 1.01)
    bench.set_frequency(F0)
    turn = phasor(bench, Side.OUTPUT) / before
    assert abs(turn) == pytest.approx(1) and abs(turn - 1) > 0.01


def test_a_seed_repeats_its_readings():
    def readings(seed):
        bench = on_thru(SimulationOptions(), seed)
        return phasor(bench, Side.OUTPUT), bench.read_power(), bench.read_noise_figure()

    assert readings(3) == readings(3)
    assert all(one != other for one, other in zip(readings(3), readings(4), strict=True))


def test_a_passive_chain_is_as_noisy_as_it_is_lossy():
    bench = on_thru(EXACT)
    bench.set_tuner(Side.INPUT, (1.0, 7.0, 3.0))
    gain = bench.read_power() / 1e-3
    bench.set_source(Side.INPUT, None)
    bench.set_source(Side.OUTPUT, Signal(0.0))
    available_gain = gain / (1 - bench.read_power() / 1e-3)
    assert bench.read_noise_figure() == pytest.approx(-10 * math.log10(available_gain), abs=1e-6)
