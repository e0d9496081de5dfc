"""The rig with a transistor in it: figures, safety, adequacy and oscillation."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from instrument.analyzer.rigs.vector import CalibratedRig
from instrument.analyzer.sparameters.extraction import distance
from instrument.common.units import db
from instrument.interface.bench import Side, Standard
from instrument.interface.limits import BiasPlan, Limits
from instrument.interface.readings import METHODS, BiasRequest, Method
from instrument.rf.twoport import gamma_in, loop_determinant, transducer_gain
from tests.support.bench_devices import bipolar
from tests.support.calibrated import F0, Lab

BIAS = BiasRequest(3.0, 0.015)
COMMON_EMITTER, COMMON_BASE = BiasPlan(0.0, 1, True), BiasPlan(0.0, -1, True, 100.0, True)
SOURCE, LOAD = -0.45 + 0.1j, 0.3 + 0.25j
EXTRAS = ("noise_figure_db", "compression_db", "output_return_loss_db", "harmonics_dbc")


@cache
def amplifier(errors=True, receivers="bridges"):
    return Lab(bipolar(), COMMON_EMITTER, errors=errors, receivers=receivers, fixture="line")


@cache
def compressed():
    """The setting at 3 dB of compression."""
    lab = amplifier(False)
    drives = np.arange(-4.0, 9.0, 2.0)
    settings = [lab.setting(SOURCE, LOAD, drive, BIAS) for drive in drives]
    compression = [
        lab.rig().read(setting, ["compression_db"]).figures["compression_db"] for setting in settings
    ]
    assert compression[0] < 3 < compression[-1]
    return lab.setting(SOURCE, LOAD, float(np.interp(3, compression, drives)), BIAS)


@pytest.mark.parametrize(
    ("errors", "receivers", "slack"),
    [(False, "bridges", 0.01), (True, "bridges", 0.15), (True, "waves", 0.15)],
)
def test_figures_hold_at_the_devices_planes(errors, receivers, slack):
    lab = amplifier(errors, receivers)
    setting = lab.setting(SOURCE, LOAD, -6.0, BIAS)
    reading, truth = lab.rig().read(setting, EXTRAS), lab.truth(setting)
    for key in ("drive_dbm", "gain_db", "output_power_dbm", "noise_figure_db"):
        assert reading.figures[key] == pytest.approx(truth.figures[key], abs=slack), key
    for key in (
        "efficiency_pct",
        "dc_efficiency_pct",
        "output_current_a",
        "dissipation_w",
        "input_return_loss_db",
    ):
        assert reading.figures[key] == pytest.approx(truth.figures[key], rel=slack / 3), key
    assert reading.figures["peak_output_voltage_v"] == pytest.approx(
        truth.figures["peak_output_voltage_v"], rel=0.1
    )
    assert reading.input_reflection == pytest.approx(gamma_in(truth.s, truth.load), abs=slack / 5)
    assert reading.output_reflection == pytest.approx(gamma_in(truth.s[::-1, ::-1], truth.source), abs=0.04)
    expected = truth.s[1, 0] / (1 - truth.s[1, 1] * truth.load)
    assert reading.transmission == pytest.approx(expected, rel=slack / 3)
    assert not any(map(lab.bench.source_is_on, Side))


def test_a_plain_reading_is_cheap():
    lab = amplifier()
    rig, setting = lab.rig(), lab.setting(SOURCE, LOAD, -6.0, BIAS)
    rig.read(setting)
    assert rig.read(replace(setting, load=0.2j)).readings <= 15


def test_noise_figure_does_not_follow_the_load():
    lab = amplifier(False)
    loads = [0, *(0.85 * np.exp(1j * np.array([3.0, 4.0, 5.0])))]
    figures = [lab.rig().read(lab.setting(0j, load, -10.0, BIAS), EXTRAS[:1]).figures for load in loads]
    assert np.ptp([each["noise_figure_db"] for each in figures]) < 0.08


@pytest.mark.parametrize("receivers", ["bridges", "waves"])
def test_adequate_s_describes_a_compressed_device_and_small_signal_s_does_not(receivers):
    lab, setting = amplifier(True, receivers), compressed()
    measured, truth = lab.measure(setting)
    small = lab.rig().small_signal(setting)
    assert measured.reading.figures["compression_db"] == pytest.approx(3, abs=0.3)
    assert distance(measured.s, truth.s) < 0.04
    gain_db = db(transducer_gain(measured.s, measured.source, measured.load))
    assert gain_db == pytest.approx(measured.reading.figures["gain_db"], abs=0.2)
    assert gamma_in(measured.s, measured.load) == pytest.approx(measured.reading.input_reflection, abs=0.02)
    assert measured.conjugate_term > 0.1
    assert any("conjugate term" in warning for warning in measured.warnings)
    assert measured.cross_check < 0.01
    for step in 0.05 * 1j ** np.arange(4):
        moved = lab.truth(replace(setting, load=LOAD + step))
        errors = [
            db(transducer_gain(s, moved.source, moved.load)) - moved.figures["gain_db"]
            for s in (measured.s, small.s)
        ]
        assert abs(errors[0]) < 0.5
        assert abs(errors[1]) > 2


def test_the_probe_leaves_no_trace_with_exact_instruments():
    measured, truth = amplifier(False).measure(compressed())
    assert distance(measured.s, truth.s) < 2e-4
    assert measured.probe_dbc < -30


def test_the_conjugate_term_is_the_devices_own():
    lab = amplifier(False)
    assert lab.measure(replace(compressed(), drive_dbm=-30.0))[0].conjugate_term < 1e-3
    by_bridges, by_waves = (amplifier(False, kind).measure(compressed())[0] for kind in ("bridges", "waves"))
    assert by_bridges.conjugate_term == pytest.approx(by_waves.conjugate_term, rel=0.02)


def test_the_cross_check_sees_a_drive_that_changes(monkeypatch):
    lab = amplifier(False)
    send = lab.bench.set_source

    def leaking(side, signal):
        """The drive sags while a steady signal is on the other side."""
        send(side, signal)
        drive = lab.bench._generators.sources[Side.INPUT]
        if side is Side.OUTPUT and signal and drive and not signal.modulated:
            send(Side.INPUT, replace(drive, phase_deg=15.0))

    monkeypatch.setattr(lab.bench, "set_source", leaking)
    measured, _ = lab.measure(compressed())
    assert measured.cross_check > 0.01
    assert any("cross-check" in warning for warning in measured.warnings)


@pytest.mark.parametrize("method", [Method.TWO_SIGNAL, Method.MODIFIED])
def test_a_strong_signal_never_enters_a_driven_output(monkeypatch, method):
    lab, setting, sent = amplifier(), compressed(), []
    lab.truth(setting)
    send = lab.bench.set_source
    monkeypatch.setattr(
        lab.bench, "set_source", lambda side, signal: (sent.append((side, signal)), send(side, signal))
    )
    measured = lab.rig().measure_all([setting], method)[0]
    assert measured.reading.rejected == "method"
    assert np.isnan(measured.s).all()
    assert not any(side is Side.OUTPUT and signal for side, signal in sent)


def test_the_small_signal_methods_serve_at_small_signal():
    lab = amplifier()
    for method in METHODS:
        measured, truth = lab.measure(lab.setting(0j, 0j, -25.0, BIAS), method)
        assert distance(measured.s, truth.s) < 0.03, method
        assert not measured.warnings
    assert "driven" in lab.measure(replace(compressed(), source=0j, load=0j), Method.CLASSICAL)[0].warnings[0]


def test_a_broken_limit_backs_off_and_keeps_what_was_read():
    lab = Lab(bipolar(), COMMON_EMITTER, Limits(peak_output_voltage=4.5), receivers="waves")
    rig = lab.rig()
    reading = rig.read(lab.setting(SOURCE, LOAD, 0.0, BIAS))
    assert reading.rejected == "peak_output_voltage"
    assert reading.figures["peak_output_voltage_v"] > 4.5
    assert abs(lab.bench.read_supply(Side.OUTPUT).amps) < 1e-4
    assert not rig.read(lab.setting(SOURCE, LOAD, -20.0, BIAS)).rejected
    assert rig.read(lab.setting(SOURCE, LOAD, 80.0, BIAS)).rejected == "drive"


def test_a_new_bias_is_never_set_between_strong_reflections(monkeypatch):
    lab, seen = amplifier(), []
    rig, move = lab.rig(), lab.bench.set_supply
    assert not rig.read(lab.setting(-0.8, LOAD, -20.0, BIAS)).rejected

    def watched(side, volts):
        seen.append(abs(lab.bench.truth.reflection(Side.INPUT)))
        move(side, volts)

    monkeypatch.setattr(lab.bench, "set_supply", watched)
    assert not rig.read(lab.setting(-0.8, LOAD, -20.0, BiasRequest(2.5, 0.008))).rejected
    assert 0 < max(seen) < 0.6


def test_an_imitated_feed_sags_the_supplies_under_drive():
    lab, setting = amplifier(False), compressed()
    stiff = lab.rig().read(setting).figures
    soft = (
        CalibratedRig(lab.guard, lab.calibration, feed=lambda bias: np.diag([5e3, 0.0])).read(setting).figures
    )
    assert soft["output_current_a"] < stiff["output_current_a"] - 0.003


def oscillator(**simulation):
    stage = bipolar(("output", "common", "input"), 2e-9)
    s = stage.s(stage.bias_for_current(0.015, 3.0, 100.0), F0)
    source = 0.85 * np.exp(-1j * np.angle(s[0, 0]))
    load = 0.6 * np.exp(-1j * np.angle(gamma_in(s[::-1, ::-1], source)))
    lab = Lab(stage, COMMON_BASE, diplexer="narrow", **simulation)
    return lab, lab.setting(source, load, None, BIAS)


def test_an_unwanted_oscillation_gets_no_drive(monkeypatch):
    (lab, setting), sent = oscillator(receivers="waves"), []
    monkeypatch.setattr(lab.bench, "set_source", lambda side, signal: sent.append(signal))
    reading = lab.rig().read(replace(setting, drive_dbm=-20.0))
    assert reading.rejected == "oscillation"
    assert reading.oscillation_hz == pytest.approx(F0, rel=0.01)
    assert not any(sent)
    assert abs(lab.bench.read_supply(Side.OUTPUT).amps) < 1e-4
    assert lab.rig().small_signal(setting).reading.rejected == "oscillation"


@pytest.mark.parametrize(
    ("simulation", "swept"),
    [({"errors": False}, True), ({"fixture": "line"}, True), ({}, False), ({"receivers": "waves"}, True)],
)
def test_s_measured_in_generation_meets_the_condition_for_oscillation(simulation, swept):
    lab, setting = oscillator(**simulation)
    if not swept:
        points = tuple(replace(point, span=None) for point in lab.calibration.points)
        lab.calibration = replace(lab.calibration, points=points)
    rig, truth = lab.rig(), lab.bench.truth
    reading = rig.read(setting)
    hertz = truth.oscillation_hz()
    assert reading.oscillation_hz == pytest.approx(hertz, rel=1e-7)
    assert reading.figures["output_power_dbm"] == pytest.approx(truth.figures()["output_power_dbm"], abs=0.15)
    assert reading.bias.quiescent_current_a == pytest.approx(0.015, rel=0.01)
    true_s = {offset: truth.s(offset) for offset in F0 * np.array([0.0012, 0.003, 0.006, 0.012])}
    targets, further = ([truth.reflection(side, f) for side in Side] for f in (hertz, hertz + 1e3))
    made, connect = [], lab.bench.connect
    lab.bench.connect = lambda connection: (made.append(connection.standard), connect(connection))

    measured = rig.measure_all([setting])[0]
    assert abs(loop_determinant(measured.s, measured.source, measured.load)) == pytest.approx(
        measured.loop_residual
    )
    assert measured.loop_residual < 0.04
    s = true_s[min(true_s, key=lambda offset: abs(offset - measured.probe_offset_hz))]
    assert (np.abs(measured.s - s) < 1.5 * measured.s_uncertainty).all()
    assert distance(measured.s, s) < (0.03 if simulation.get("errors", True) else 1e-4)
    assert [measured.source, measured.load] == pytest.approx(targets, abs=0.012)
    slopes = np.subtract(further, targets) / 1e3
    assert [measured.source_slope_per_hz, measured.load_slope_per_hz] == pytest.approx(slopes, rel=0.08)
    assert (Standard.SHORT in made) != swept


def test_a_silent_oscillator_is_an_ordinary_reading():
    lab, setting = oscillator(receivers="waves")
    silent = replace(setting, source=0j, load=0j)
    reading = lab.rig().read(silent)
    assert (reading.rejected, reading.oscillation_hz) == (None, None)
    assert "does not oscillate" in lab.rig().measure_all([silent])[0].warnings[0]
