"""What every Bench promises, held against the simulator's truth: directly, and through each line-up."""

import cmath
import math
from contextlib import contextmanager

import numpy as np
import pytest

from instrument.common.units import db, dbm, from_dbm
from instrument.emulator.lineup import LINEUPS
from instrument.errors import BenchFault
from instrument.interface.bench import Connection, Meter, Side, Signal, Standard
from instrument.rf.twoport import cascade
from instrument.visa.config.profile import shipped_profiles
from tests.support.bench_devices import F0, bipolar, oscillator, phasor
from tests.support.emulated import (
    DEVICE,
    THRU,
    TWO_TUNER_LINEUPS,
    exact_bench,
    power_up,
    set_tuner,
    through_visa,
)
from tests.support.true_tuning import controls_for

INPUT, OUTPUT = Side
BRIDGED = ["direct", "keysight", "rohde-schwarz"]
WITH_WAVES = ["direct waves", "pna"]
everywhere = pytest.mark.parametrize("kind", ["direct", *TWO_TUNER_LINEUPS])


@contextmanager
def opened(kind, folder, device=None, feed_ohm=0.0, signs=(1, 1)):
    """The bench under test, and a function that gives the truth about it."""
    simulated = exact_bench("pna" if kind in WITH_WAVES else kind, device, feed_ohm)
    if kind.startswith("direct"):
        yield simulated, lambda: simulated.truth
    else:
        with through_visa(simulated, folder, kind, signs=signs) as (bench, emulator):
            yield bench, lambda: emulator.lab.settled().truth


@pytest.fixture
def rig(kind, tmp_path):
    with opened(kind, tmp_path) as (bench, truth):
        bench.connect(DEVICE)
        bench.set_frequency(F0)
        set_tuner(bench, INPUT, (0.2, 0.5, 0.3))
        set_tuner(bench, OUTPUT, (0.4, 0.1, 0.6))
        yield bench, truth


def test_the_line_ups_use_every_shipped_profile(tmp_path):
    used = set()
    for name in LINEUPS:
        with through_visa(exact_bench(name), tmp_path, name) as (_, emulator):
            used |= {"maury-mt986"} & set(emulator.rack.profiles.values())  # it is silent until it moves
            used |= {profile for one, profile in emulator.rack.profiles.items() if emulator.heard[one]}
    # tests/visa/test_lineups.py has the others.
    assert set(shipped_profiles()) - used == {"librevna", "nanovna", "maury-mtune", "rigol-dp831"}


@everywhere
def test_sources_switch_and_read_back(rig):
    bench, _ = rig
    assert bench.info.simulated
    assert not any(bench.source_is_on(side) for side in Side)
    bench.set_source(OUTPUT, Signal(-20.0))
    assert [bench.source_is_on(side) for side in Side] == [False, True]
    bench.set_source(OUTPUT, None)
    assert not bench.source_is_on(OUTPUT)


@everywhere
def test_levels_hold_at_the_tuners_outer_ports(rig):
    bench, truth = rig
    bench.connect(THRU)
    near, far = (truth().tuner(side) for side in Side)
    expected = -7 + db(abs(near[1, 0] * far[0, 1] / (1 - near[1, 1] * far[1, 1])) ** 2)
    bench.set_source(INPUT, Signal(-7.0))
    assert dbm(bench.read_power()) == pytest.approx(expected, abs=1e-4)
    tone = bench.read_spectrum(1e9, 3e9)
    assert (tone.frequency_hz, tone.level_dbm) == (
        pytest.approx(F0, abs=1),
        pytest.approx(expected, abs=1e-3),
    )
    assert bench.read_spectrum(3e9, 9e9) is None
    bench.set_source(INPUT, None)
    assert bench.read_power() == pytest.approx(0, abs=1e-12)


@everywhere
def test_the_moved_sensor_reads_the_coaxial_plane(rig):
    bench, truth = rig
    bench.connect(Connection(Standard.SENSOR))
    bench.set_source(INPUT, Signal(-7.0))
    assert bench.read_power() == pytest.approx(from_dbm(-7) * abs(truth().tuner(INPUT)[1, 0]) ** 2, rel=1e-5)


@everywhere
def test_supplies_bias_the_device_and_tell_their_limit(rig):
    bench, _ = rig
    assert not bench.read_supply(OUTPUT).on
    point = bipolar().bias_for_current(0.015, 3.0)
    power_up(bench, point.supply_v)
    reading = bench.read_supply(OUTPUT)
    assert (reading.on, reading.limited) == (True, False)
    assert (reading.volts, reading.amps) == (pytest.approx(3.0), pytest.approx(0.015, rel=0.03))
    bench.set_current_limit(OUTPUT, 0.005)
    assert bench.read_supply(OUTPUT).limited
    bench.switch_supply(OUTPUT, False)
    assert [bench.read_supply(side).on for side in Side] == [True, False]


@everywhere
def test_the_noise_figure_is_that_between_the_outer_ports(rig, kind):
    bench, truth = rig
    bench.connect(THRU)
    chain = cascade(truth().tuner(INPUT), truth().tuner(OUTPUT)[::-1, ::-1])
    available_gain = abs(chain[1, 0]) ** 2 / (1 - abs(chain[1, 1]) ** 2)
    assert bench.read_noise_figure() == pytest.approx(-db(available_gain), abs=0.01)
    bench.connect(DEVICE)
    power_up(bench)
    twin = exact_bench(kind)
    set_tuner(twin, INPUT, (0.2, 0.5, 0.3))
    set_tuner(twin, OUTPUT, (0.4, 0.1, 0.6))
    power_up(twin)
    bench.set_source(INPUT, Signal(-30.0))
    before = bench.read_power()
    assert bench.read_noise_figure() == pytest.approx(twin.read_noise_figure(), abs=0.01)
    assert bench.source_is_on(INPUT)
    assert bench.read_power() == pytest.approx(before)


@everywhere
def test_a_setting_out_of_reach_is_a_fault_and_is_not_clipped(rig):
    bench, truth = rig
    before = truth().reflection(INPUT)
    with pytest.raises(BenchFault):
        set_tuner(bench, INPUT, (0.2, 1.5, 0.3))
    with pytest.raises(BenchFault):
        bench.set_frequency(1e3)
    with pytest.raises(BenchFault):
        bench.read_detector(INPUT) if Meter.WAVE_RECEIVERS in bench.info.meters else bench.read_waves(INPUT)
    assert truth().reflection(INPUT) == before


@pytest.mark.parametrize("kind", BRIDGED)
def test_a_bridge_follows_its_reference_and_overloads(rig):
    bench, _ = rig
    bench.connect(THRU)
    bench.set_reference(INPUT, Signal(-13.0))
    assert bench.read_detector(INPUT) == pytest.approx(from_dbm(-13.0), rel=1e-6)
    bench.set_source(INPUT, Signal(0.0))
    first = phasor(bench, OUTPUT)
    bench.set_source(INPUT, Signal(-6.0, 400.0))
    assert phasor(bench, OUTPUT) / first == pytest.approx(cmath.rect(10**-0.3, math.radians(40)), abs=1e-5)
    bench.connect(THRU)
    bench.set_source(INPUT, None)
    bench.connect(Connection(Standard.SHORT, 0.01))
    bench.set_source(INPUT, Signal(27.0))
    assert bench.read_detector(INPUT) == math.inf


@pytest.mark.parametrize("kind", BRIDGED)
def test_a_modulated_probe_is_picked_out_from_under_the_drive(rig):
    bench, _ = rig
    bench.connect(THRU)
    bench.set_source(OUTPUT, Signal(-25.0, 30.0))
    alone = phasor(bench, INPUT)
    bench.set_source(OUTPUT, Signal(-25.0, 30.0, modulated=True))
    bench.set_source(INPUT, Signal(5.0))
    assert phasor(bench, INPUT, modulated=True) == pytest.approx(alone, rel=1e-4)
    assert bench.source_is_on(OUTPUT)
    bench.set_source(OUTPUT, None)
    assert bench.read_detector(INPUT, demodulated=True) == pytest.approx(from_dbm(-20.0), rel=1e-4)


@pytest.mark.parametrize("kind", BRIDGED[1:])
def test_the_stepped_envelope_gives_a_compressed_devices_modulated_response(rig):
    bench, _ = rig
    twin = exact_bench()
    set_tuner(twin, INPUT, (0.2, 0.5, 0.3))
    set_tuner(twin, OUTPUT, (0.4, 0.1, 0.6))
    for one in (bench, twin):
        power_up(one)
        one.set_source(INPUT, Signal(0.0))
        one.set_source(OUTPUT, Signal(-15.0, 70.0, modulated=True))
    assert phasor(bench, OUTPUT, modulated=True) == pytest.approx(
        phasor(twin, OUTPUT, modulated=True), rel=0.01
    )


@pytest.mark.parametrize("kind", WITH_WAVES)
def test_both_sides_waves_share_a_phase_frame(rig):
    bench, truth = rig
    bench.connect(THRU)
    bench.set_source(INPUT, Signal(-10.0))
    bench.set_source(OUTPUT, Signal(-30.0, offset_hz=1e6))

    def receiver_gains(far, offset_hz):
        """What is left of two ratios once the true waves are taken out."""
        forward, backward = bench.read_waves(far.other, offset_hz)
        echo = truth().coaxial_reflection(far, F0 + offset_hz)
        return backward / forward / echo, bench.read_waves(far, offset_hz)[1] / forward

    for offset_hz, far in ((0.0, OUTPUT), (1e6, INPUT)):
        first = receiver_gains(far, offset_hz)
        set_tuner(bench, far, (0.7, 0.8, 0.0))
        assert receiver_gains(far, offset_hz) == pytest.approx(first, rel=1e-6)


@everywhere
def test_an_oscillation_shows_with_its_phase_noise(kind, tmp_path):
    twin = oscillator()
    volts = [twin.read_supply(side).volts for side in Side]
    stage = bipolar(("output", "common", "input"), 2e-9)
    with opened(kind, tmp_path, stage, 100.0, signs=(-1, 1)) as (bench, truth):
        bench.connect(DEVICE)
        bench.set_frequency(F0)
        for side in Side:
            controls = controls_for(truth(), side, twin.truth.reflection(side))
            set_tuner(bench, side, np.array(controls) / 10)
        power_up(bench, volts)
        feed = bench.read_supply(INPUT)
        assert feed.volts == pytest.approx(volts[INPUT], abs=1e-3)
        assert feed.amps < -0.01
        tone = bench.read_spectrum(1e8, 2e10)
        assert tone.frequency_hz == pytest.approx(truth().oscillation_hz(), abs=10)
        assert bench.read_phase_noise(tone.frequency_hz, 1e6) == pytest.approx(
            truth().phase_noise(1e6), abs=0.1
        )
