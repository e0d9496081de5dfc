"""The four methods on the simulated bench, with linear devices."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from instrument.analyzer.calibration.air_lines import LINES
from instrument.errors import MeasurementError
from instrument.interface.bench import Standard
from instrument.interface.readings import METHODS, Method
from tests.support.calibrated import F0, Lab, random_two_port, reflection

AMPLIFIER = np.array([[0.5 - 0.3j, 0.03 + 0.02j], [-2 + 6j, 0.1 - 0.4j]])


@cache
def exact(receivers):
    return Lab(AMPLIFIER, errors=False, receivers=receivers, fixture="line")


@cache
def matched(receivers):
    """The setting that leaves no reflection at all, by correcting the maps' last digits."""
    lab = exact(receivers)
    lab.swap(AMPLIFIER)
    setting = lab.setting()
    for _ in range(3):
        measured = lab.rig().measure_all([setting])[0]
        setting = replace(setting, source=setting.source - measured.source, load=setting.load - measured.load)
    return setting


@pytest.mark.parametrize("receivers", ["bridges", "waves"])
@pytest.mark.parametrize("method", METHODS)
def test_random_two_ports_come_back_exactly(method, receivers):
    lab, random, at_match = exact(receivers), np.random.default_rng(7), matched(receivers)
    for trial in range(8):
        s = random_two_port(random, active=trial % 2)
        s[0, 1] *= trial not in (2, 3)
        lab.swap(s)
        setting = replace(at_match, drive_dbm=-15.0)
        if method in (Method.MODIFIED, Method.ADEQUATE) and trial not in (0, 3):
            setting = replace(setting, source=reflection(random), load=reflection(random))
        measured, truth = lab.measure(setting, method, averages=1)
        np.testing.assert_allclose(measured.s, s, rtol=0, atol=1e-9)
        assert [measured.source, measured.load] == pytest.approx([truth.source, truth.load], abs=1e-9)
        assert abs(measured.source - setting.source) + abs(measured.load - setting.load) < 1e-3


@pytest.mark.parametrize("phases", [3, 4, 12])
@pytest.mark.parametrize("form", ["linear", "root"])
def test_both_forms_of_the_bridge_at_any_count_of_phases(form, phases):
    lab = exact("bridges")
    lab.swap(AMPLIFIER)
    measured, _ = lab.measure(lab.setting(0.6j, -0.7), bridge_form=form, phases=phases, averages=1)
    np.testing.assert_allclose(measured.s, AMPLIFIER, rtol=0, atol=1e-9)


def test_the_root_form_keeps_its_branch_in_noise():
    lab = Lab(AMPLIFIER)
    for drive_dbm in (-30, -15, 0):
        measured, _ = lab.measure(lab.setting(0.3j, -0.5, drive_dbm), bridge_form="root")
        assert (np.abs(measured.s - AMPLIFIER) < 1.5 * measured.s_uncertainty).all()
        assert (measured.s_uncertainty < 0.08 * np.abs(AMPLIFIER)).all()


@pytest.mark.parametrize("method", [Method.CLASSICAL, Method.TWO_SIGNAL])
def test_the_matched_methods_warn_of_mismatch_and_own_up_to_it(method):
    lab = exact("bridges")
    lab.swap(AMPLIFIER)
    assert not lab.measure(lab.setting(), method)[0].warnings
    measured, _ = lab.measure(lab.setting(0.5, 0.5j), method)
    assert "matched sides" in measured.warnings[0]
    assert np.abs(measured.s - AMPLIFIER).max() > 0.1
    np.testing.assert_allclose(measured.s_uncertainty, np.abs(measured.s - AMPLIFIER), rtol=1e-6)


def test_the_patch_is_exact_only_at_match():
    lab, setting = exact("bridges"), matched("bridges")
    lab.swap(AMPLIFIER)
    np.testing.assert_allclose(lab.measure(setting, Method.TWO_SIGNAL)[0].patched_s, AMPLIFIER, atol=1e-7)
    assert (
        np.abs(lab.measure(lab.setting(0.3, 0.3j), Method.TWO_SIGNAL)[0].patched_s - AMPLIFIER).max() > 0.01
    )


@pytest.mark.parametrize("method", [Method.TWO_SIGNAL, Method.MODIFIED])
def test_a_source_that_ignores_its_phase_steps_leaves_a_singular_state(method):
    lab = Lab(AMPLIFIER, receivers="waves")
    send = lab.bench.set_source
    lab.bench.set_source = lambda side, signal: send(side, signal and replace(signal, phase_deg=0.0))
    with pytest.raises(MeasurementError, match="do not determine S"):
        lab.measure(lab.setting(), method)


def test_a_drive_lost_in_noise_gives_no_number():
    lab = Lab(AMPLIFIER)
    with pytest.raises(MeasurementError, match="too weak"):
        lab.measure(lab.setting(drive_dbm=-90.0))


def test_a_device_that_passes_nothing_either_way():
    lab, s = exact("bridges"), np.diag([0.4j, -0.3])
    lab.swap(s)
    np.testing.assert_allclose(lab.measure(lab.setting(0.5, 0.5j))[0].s, s, atol=1e-9)


def test_air_lines_match_their_dimensions():
    lab = exact("bridges")
    for line in LINES[3:]:
        measured, _ = lab.measure(lab.setting(0.8j, -0.8), connection=line.connection(0.06), averages=1)
        np.testing.assert_allclose(measured.s, line.s(0.06, F0), atol=2e-5)


def connections(lab, by_hand):
    made, connect = [], lab.bench.connect
    lab.guard.info = replace(lab.guard.info, by_hand=by_hand)
    lab.bench.connect = lambda connection: (made.append(connection.standard), connect(connection))
    return made


@pytest.mark.parametrize(
    ("simulation", "by_hand", "thrus"),
    [
        ({}, False, 2),
        ({}, True, 1),
        ({"phase_jump": 120.0, "fixture": "line"}, True, 2),
        ({"receivers": "waves"}, True, 0),
    ],
)
def test_a_band_asks_for_no_more_thrus_than_it_needs(simulation, by_hand, thrus):
    band = (1.9e9, 2.1e9)
    lab = Lab(AMPLIFIER, hertz=band, **simulation)
    made = connections(lab, by_hand)
    settings = [replace(lab.setting(0.6j, -0.5), frequency_hz=hertz) for hertz in band]
    for measured in lab.rig().measure_all(settings):
        assert (np.abs(measured.s - AMPLIFIER) < 1.5 * measured.s_uncertainty).all()
        assert (measured.s_uncertainty < 0.05 * np.abs(AMPLIFIER)).all()
        assert abs(measured.source - 0.6j) < 0.03
    assert made.count(Standard.THRU) == thrus
