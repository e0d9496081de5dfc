"""A transistor on the bench: supplies, drive, probes and oscillation."""

import numpy as np
import pytest
import skrf

from designer.device.mounts import mount
from designer.engine.measured import MeasuredStage
from designer.engine.solvers.periodic_state import PeriodicState
from instrument.common.units import db, dbm
from instrument.errors import MeasurementError, SolveError
from instrument.interface.bench import Connection, Side, Signal, Standard
from instrument.rf.noise import chain_noise_factor
from instrument.rf.touchstone import read_touchstone
from instrument.rf.twoport import cascade, flip
from instrument.simulated.bench import SimulatedBench
from tests.support.bench_devices import EXACT, F0, amplifier, bipolar, oscillator, phasor
from tests.support.true_tuning import controls_for


def test_the_supplies_feed_the_device_through_the_input_feed():
    bench = SimulatedBench(mount(bipolar(), 10e3), [F0], EXACT)
    for side, volts in zip(Side, (2.0, 3.0), strict=True):
        bench.set_supply(side, volts)
        bench.switch_supply(side, True)
    base, collector = (bench.read_supply(side) for side in Side)
    assert 0.75 < 2.0 - 10e3 * base.amps < 0.95
    assert 80 < collector.amps / base.amps < 110 and not collector.limited
    bench.connect(Connection(Standard.THRU))
    assert bench.read_supply(Side.OUTPUT).amps == 0


@pytest.mark.parametrize(("side", "limit_a"), [(Side.OUTPUT, 0.005), (Side.INPUT, 50e-6)])
def test_a_supply_at_its_limit_lowers_its_voltage(side, limit_a):
    bench = amplifier()
    free = bench.read_supply(side)
    bench.set_current_limit(side, limit_a)
    held = bench.read_supply(side)
    assert held.limited and held.amps == pytest.approx(limit_a, rel=1e-3) and held.volts < free.volts


def test_drive_can_take_a_supply_to_its_limit():
    bench = amplifier()
    bench.set_current_limit(Side.OUTPUT, 0.02)
    assert not bench.read_supply(Side.OUTPUT).limited
    bench.set_source(Side.INPUT, Signal(0.0))
    held = bench.read_supply(Side.OUTPUT)
    assert held.limited and held.amps == pytest.approx(0.02, rel=1e-3)


def test_weak_drive_meets_the_small_signal_cascade():
    bench = amplifier(0.4j, -0.2 + 0.3j)
    bench.set_source(Side.INPUT, Signal(-80.0))
    stage = bipolar()
    point = stage.bias_for_current(0.015, 3.0)
    near, far = (cascade(bench.truth.tuner(side), bench.truth.fixture(side)) for side in Side)
    s = stage.s(point, F0)
    assert dbm(bench.read_power()) + 80 == pytest.approx(
        db(abs(cascade(near, s, flip(far))[1, 0]) ** 2), abs=1e-4
    )
    assert bench.truth.s() == pytest.approx(s, abs=1e-4)
    assert bench.read_noise_figure() == pytest.approx(
        db(chain_noise_factor(near, s, stage.noise(point, F0), flip(far)))
    )


def test_the_power_meter_sums_the_tones_that_the_spectrum_shows():
    bench = amplifier()
    bench.set_source(Side.INPUT, Signal(2.0))
    tones = [bench.read_spectrum((n - 0.5) * F0, (n + 0.5) * F0) for n in range(1, 7)]
    assert [tone.frequency_hz for tone in tones[:3]] == [F0, 2 * F0, 3 * F0]
    assert tones[1].level_dbm > tones[0].level_dbm - 50
    assert bench.read_power() == pytest.approx(
        sum(10 ** (t.level_dbm / 10 - 3) for t in tones if t), rel=1e-6
    )
    assert bench.read_spectrum(1.1 * F0, 1.9 * F0) is None


def test_true_s_is_what_phase_cycled_probes_find_in_compression():
    bench = amplifier(-0.3, 0.3j, fixture="none")
    bench.set_source(Side.INPUT, Signal(0.0))
    h = np.diag([bench.truth.reflection(side) for side in Side])
    true_m = bench.truth.s() @ np.linalg.inv(np.eye(2) - h @ bench.truth.s())

    def answers():
        found = []
        for degrees in (0, 90, 180, 270):
            bench.set_source(Side.OUTPUT, Signal(-40.0, degrees, modulated=True))
            found.append(phasor(bench, Side.OUTPUT, modulated=True) / np.exp(1j * np.radians(degrees)))
        return np.array(found)

    on_device = answers()
    bench.connect(Connection(Standard.SHORT))
    t = on_device / answers().mean() * -1 / (1 + h[1, 1])
    assert t.mean() == pytest.approx(true_m[1, 1], abs=1e-4)
    assert abs(t[0] - t.mean()) > 0.02  # the conjugate term


def test_the_demodulated_reading_holds_the_second_order_term():
    bench = amplifier(-0.3, 0.3j)
    bench.set_source(Side.INPUT, Signal(0.0))
    excess = []
    for level_dbm in (-20.0, -40.0):
        bench.set_source(Side.OUTPUT, Signal(level_dbm, modulated=True))
        probe_w = abs(phasor(bench, Side.OUTPUT, -20.0, modulated=True)) ** 2 / 1e-5
        bench.set_reference(Side.OUTPUT, None)
        excess.append(bench.read_detector(Side.OUTPUT, True) / probe_w - 1)
    assert abs(excess[0]) > 0.03 and excess[1] == pytest.approx(excess[0], rel=0.02)


def test_an_offset_probe_on_a_driven_device_has_an_image():
    bench = amplifier(-0.3, 0.3j)
    bench.set_source(Side.INPUT, Signal(0.0))
    bench.set_source(Side.OUTPUT, Signal(-20.0, offset_hz=1e6))
    assert bench.read_spectrum(F0 - 2e6, F0 - 1e3).frequency_hz == F0 - 1e6
    bench.set_source(Side.INPUT, Signal(-60.0))
    assert bench.read_spectrum(F0 - 2e6, F0 - 1e3) is None


def test_an_oscillation_shows_on_every_meter():
    bench = oscillator()
    tone, figures = bench.read_spectrum(1e6, 1e11), bench.truth.figures()
    assert tone.frequency_hz == figures["frequency_hz"] == pytest.approx(F0, rel=0.15)
    assert (
        figures["output_power_dbm"] - 6
        < tone.level_dbm
        <= dbm(bench.read_power())
        < figures["output_power_dbm"] + 0.5
    )
    assert 0 < figures["dc_efficiency_pct"] < 100 and bench.read_detector(Side.OUTPUT) > 0
    near, far = (bench.read_phase_noise(tone.frequency_hz, offset_hz) for offset_hz in (1e5, 1e6))
    assert near - far == pytest.approx(20, abs=0.5) and -160 < far < -80
    with pytest.raises(SolveError):
        bench.read_noise_figure()
    for side in Side:
        bench.set_tuner(side, (0.0, 0.0, 0.0))
    assert bench.read_spectrum(1e6, 1e11) is None and bench.read_power() == 0
    with pytest.raises(MeasurementError):
        bench.read_phase_noise(tone.frequency_hz, 1e6)


def test_probes_beside_an_oscillation_meet_its_condition():
    bench = oscillator()
    hertz = bench.truth.oscillation_hz()
    s, (h1, h2) = bench.truth.s(1e-3 * hertz), (bench.truth.reflection(side, hertz) for side in Side)
    assert abs((1 - s[0, 0] * h1) * (1 - s[1, 1] * h2) - s[0, 1] * s[1, 0] * h1 * h2) < 0.02

    answers = []
    for offset_hz in (1e6, 2e6):  # the answer rises toward the oscillation
        probe_hz = hertz + offset_hz - F0
        bench.set_source(Side.OUTPUT, Signal(-70.0, modulated=True, offset_hz=probe_hz))
        answers.append(abs(phasor(bench, Side.OUTPUT, -20.0, True, probe_hz)))
    assert answers[0] / answers[1] == pytest.approx(2, rel=0.1)


def test_a_signal_that_could_lock_an_oscillation_gives_no_number():
    bench = oscillator()
    hertz = bench.truth.oscillation_hz()
    bench.set_source(Side.OUTPUT, Signal(0.0, offset_hz=hertz + 1e5 - F0))
    assert bench.read_spectrum(1e6, 1e11).frequency_hz == hertz
    with pytest.raises(SolveError, match="lock"):
        bench.read_detector(Side.OUTPUT)


def test_an_unstable_touchstone_device_shows_a_tone_and_gives_no_number(tmp_path):
    hertz = np.linspace(0.2e9, 8e9, 40)
    s = np.tile([[0.5, 0.3], [3.0, 0.5]], (40, 1, 1))
    s[:, 0, 1] *= np.exp(-(((hertz - F0) / 0.5e9) ** 2))  # feedback near F0 alone
    skrf.Network(frequency=skrf.Frequency.from_f(hertz, unit="Hz"), s=s, z0=50).write_touchstone(
        tmp_path / "d.s2p"
    )
    bench = SimulatedBench(mount(MeasuredStage(read_touchstone(tmp_path / "d.s2p"))), [F0], EXACT)
    for side in Side:
        bench.set_tuner(side, controls_for(bench.truth, side, 0))
    bench.set_source(Side.INPUT, Signal(-30.0))
    assert bench.truth.figures()["gain_db"] == pytest.approx(db(9.0))
    for side in Side:
        bench.set_tuner(side, controls_for(bench.truth, side, 0.9))
    assert bench.read_spectrum(1e6, 1e11).frequency_hz != F0
    with pytest.raises(SolveError, match="oscillate"):
        bench.read_power()


def test_an_unsteady_oscillation_shows_only_on_the_spectrum_analyser(monkeypatch):
    monkeypatch.setattr(PeriodicState, "is_stable", lambda orbit: False)
    bench = oscillator()
    tone = bench.read_spectrum(1e9, 3e9)
    for read in (bench.read_power, lambda: bench.read_phase_noise(tone.frequency_hz, 1e6)):
        with pytest.raises(SolveError, match="unsteady"):
            read()
