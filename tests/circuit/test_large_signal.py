"""Harmonic balance against ngspice transients, and against itself."""

import numpy as np
import pytest

import designer
from designer.engine.solvers import harmonics
from designer.engine.stage import Stage
from designer.engine.terminations import at_fundamental, matched
from designer.scenario.load import from_document
from instrument.common.units import db, dbm, from_dbm
from instrument.errors import SolveError
from instrument.rf.twoport import terminated
from tests.support import judge, parts

HERTZ = 2e9
SOFT_OHM = 3e3
VENDORS_PARTS = ("BFP420", "BFP740", "BFP193", "BFP640", "BFR92P", "BFP650")


def teed(stage, point, feed_ohm, drive_dbm, warm=None):
    wave = judge.tee_wave(HERTZ, feed_ohm, drive_dbm)
    return stage.drive(point, HERTZ, judge.tee_reflections(feed_ohm), wave, warm=warm)


def compressing(stage, point, feed_ohm, levels_db=(1.0, 3.0)):
    """The first drive, in steps of 0.5 dB, that passes each level of compression, with its state."""
    state, found = teed(stage, point, feed_ohm, -60.0), []
    gain_db = dbm(state.output_power_w) + 60
    for drive_dbm in np.arange(-25.0, 45.0, 0.5):
        state = teed(stage, point, feed_ohm, drive_dbm, state)
        if gain_db + drive_dbm - dbm(state.output_power_w) > levels_db[len(found)]:
            found.append((drive_dbm, state))
            if len(found) == len(levels_db):
                return found
    raise AssertionError("it never compresses")


def check_against_transient(card, point, feed_ohm, drive_dbm, state, within_db, cycles):
    levels_dbm, amps = judge.driven(card, point.supply_v, feed_ohm, HERTZ, drive_dbm, cycles)
    assert dbm(state.output_power_w) == pytest.approx(levels_dbm[0], abs=within_db)
    assert dbm(state.harmonic_power_w[2:4].sum()) == pytest.approx(
        dbm(from_dbm(levels_dbm[1:]).sum()), abs=0.5
    )
    assert state.current_a[1] == pytest.approx(amps, rel=0.01)
    assert not state.too_few_harmonics


@pytest.mark.parametrize("feed_ohm", [0.0, SOFT_OHM])
@pytest.mark.parametrize("name", VENDORS_PARTS)
def test_vendors_parts_agree_up_to_3_db_of_compression(shared, ngspice, name, feed_ohm):
    path = shared / "data/models/infineon_rf_v2.1.lib"
    stage = Stage(parts.library(path).part(name))
    point = stage.bias_for_current(0.015, 3.0, feed_ohm)
    for drive_dbm, state in compressing(stage, point, feed_ohm):
        check_against_transient(judge.vendor_card(path, name), point, feed_ohm, drive_dbm, state, 0.1, 170)


@pytest.mark.parametrize(("feed_ohm", "cycles"), [(0.0, 150), (SOFT_OHM, 500)])
def test_simulate_agrees_with_large_bias_tees(shared, ngspice, feed_ohm, cycles):
    path = shared / "data/models/infineon_rf_v2.1.lib"
    tables = {
        "spec": {"frequency": "2 GHz"},
        "device": {"file": path.name, "part": "BFP420", "input_feed": f"{feed_ohm} ohm"},
        "search": {"output_voltage": "2 V", "quiescent_current": "20 mA", "drive": "0 dBm"},
    }
    result = designer.simulate(from_document(tables, path.parent))
    card, supply_v = judge.vendor_card(path, "BFP420"), (result.bias["input_voltage_v"], 2.0)
    levels_dbm, _ = judge.driven(card, supply_v, feed_ohm, HERTZ, 0.0, cycles, tee=(100e-12, 100e-9))
    assert result.points[0]["compression_db"] > 1
    assert result.points[0]["output_power_dbm"] == pytest.approx(levels_dbm[0], abs=0.1)


@pytest.mark.parametrize(("name", "celsius"), [*((name, 27.0) for name in parts.BIASES), ("npn", 100.0)])
def test_each_model_agrees_at_3_db_of_compression(ngspice, name, celsius):
    stage, point = parts.biased(name, temperature_c=celsius)
    [(drive_dbm, state)] = compressing(stage, point, 0.0, [3.0])
    check_against_transient(parts.card(stage), point, 0.0, drive_dbm, state, 0.05, 40)


@pytest.mark.parametrize("name", parts.BIASES)
def test_the_jacobian_is_exact(name):
    stage, point = parts.biased(name)
    [(_, state)] = compressing(stage, point, 0.0, [3.0])
    around, x = state.inner.surroundings, harmonics.resized(state.inner.controls, 4)
    nonlinear, basis = around.network.nonlinear, harmonics.basis(4)
    z = around.closed(HERTZ * np.arange(5))[0][:, 2:, 2:]

    def residual(controls):
        outputs = basis.spectrum(nonlinear.evaluate(basis.waveform(controls))[0])
        return np.ascontiguousarray(controls.T - harmonics.apply(z, outputs)).view(float).ravel()

    steps = 1e-7 * np.eye(2 * x.size).view(complex).reshape(-1, *x.shape)
    differences = np.array([residual(x + step) - residual(x - step) for step in steps]).T / 2e-7
    exact = harmonics.jacobian(nonlinear, z, nonlinear.evaluate(basis.waveform(x))[1])
    assert (np.abs(exact - differences) < 1e-5 * np.abs(exact).max(axis=1, keepdims=True)).all()


@pytest.mark.parametrize("name", parts.BIASES)
def test_a_weak_drive_gives_the_small_signal_answer(name):
    stage, point = parts.biased(name)
    source, load, g = 0.3 - 0.4j, -0.2 + 0.3j, np.array([1e-6, 2e-6j])
    state = stage.drive(point, HERTZ, at_fundamental(HERTZ, source, load), *g)
    assert state.b[1] == pytest.approx(terminated(stage.s(point, HERTZ), source, load) @ g, rel=1e-5)
    assert state.current_a == pytest.approx(point.current_a, rel=1e-5, abs=1e-10)


def test_sidebands_are_the_answer_to_a_small_probe():
    stage, point = parts.biased("npn")
    around, drive, probe = at_fundamental(HERTZ, -0.4, 0.3j), 0.03, 1e-5 * np.exp(0.7j)
    state = stage.drive(point, HERTZ, around, drive)
    up, down = (stage.drive(point, HERTZ, around, drive, g, state, state.order).b[1] for g in (probe, -probe))
    sidebands = state.sidebands()
    expected = sidebands.direct[:, 1] * probe + sidebands.conjugate[:, 1] * probe.conj()
    assert (up - down) / 2 == pytest.approx(expected, rel=1e-3)
    assert abs(sidebands.conjugate[1, 1]) > 0.03


@pytest.mark.parametrize("name", ["npn", "statz", "gan"])
def test_random_settings_converge_to_one_state_from_any_start(name):
    stage, point = parts.biased(name)
    rng, warm = np.random.default_rng(3), None
    [(top_dbm, _)] = compressing(stage, point, 0.0, [3.0])
    for _ in range(12):
        source, load = 0.6 * np.sqrt(rng.random(2)) * np.exp(2j * np.pi * rng.random(2))
        around, wave = at_fundamental(HERTZ, source, load), np.sqrt(from_dbm(top_dbm - 12 * rng.random()))
        warm, cold = (stage.drive(point, HERTZ, around, wave, warm=start) for start in (warm, None))
        fine = stage.drive(point, HERTZ, around, wave, warm=cold, harmonics=24)
        for state in (warm, cold):
            assert db(state.output_power_w / fine.output_power_w) == pytest.approx(0, abs=0.02)
            assert state.dc_power_w + state.input_power_w > state.harmonic_power_w.sum()


def test_too_few_harmonics_are_reported():
    stage, point = parts.biased("npn")
    assert stage.drive(point, HERTZ, matched, 0.08, harmonics=3).too_few_harmonics
    assert not stage.drive(point, HERTZ, matched, 0.08).too_few_harmonics


def test_a_failed_solve_gives_no_number():
    stage, point = parts.biased("npn")
    with pytest.raises(SolveError):
        stage.drive(point, HERTZ, matched, 1e9, harmonics=4)
    with pytest.raises(SolveError):
        stage.drive(point, HERTZ, at_fundamental(HERTZ, np.nan, 0), 0.01)
