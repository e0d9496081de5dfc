import json
import math
from dataclasses import replace

import numpy as np
import pytest

from instrument.analyzer.calibration.procedure import calibrate, load_calibration
from instrument.analyzer.receivers.detector import Saturated
from instrument.errors import InputError, MeasurementError
from instrument.interface.bench import Side, Standard
from instrument.interface.measurement_options import MeasurementOptions
from instrument.interface.simulation_options import SimulationOptions
from instrument.rf.touchstone import write_touchstone
from instrument.rf.twoport import cascade, gamma_in, line, series, shunt
from instrument.safety.guard import Guard
from instrument.simulated.bench import SimulatedBench
from instrument.simulated.generators import Generators
from tests.support.calibrated import F0, Lab, reflection

S = np.array([[0.5 - 0.3j, 0.03 + 0.02j], [-2 + 6j, 0.1 - 0.4j]])


def held(measured, truth, radii=1.5):
    targets = np.abs([measured.source - truth.source, measured.load - truth.load])
    return (np.abs(measured.s - truth.s) < radii * measured.s_uncertainty).all() and (
        targets < radii * np.array([measured.source_uncertainty, measured.load_uncertainty])
    ).all()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    lab, path = Lab(S), tmp_path_factory.mktemp("calibration") / "bench.json"
    lab.calibration.save(path)
    return lab, path


def test_a_sound_calibration_reports_small_residuals_and_no_doubt(saved):
    calibration = saved[0].calibration
    assert set(calibration.residuals) == {"shorts", "thru", "fixture", "input tuner", "output tuner"}
    assert all(1e-4 < size < 0.007 for size in calibration.residuals.values())
    assert (calibration.fixture, calibration.warnings) == ("match", ())


def test_the_maps_give_reflection_and_loss_and_know_their_reach(saved):
    lab, random = saved[0], np.random.default_rng(0)
    for side, tuner in zip(Side, lab.calibration.points[0].tuners, strict=True):
        misses, losses_db = [], []
        for wanted in (reflection(random, 0.85) for _ in range(40)):
            state = tuner.tune(wanted)
            lab.bench.set_tuner(side, state.controls)
            true = lab.bench.truth.tuner(side)
            misses.append(abs(true[1, 1] - wanted))
            read = abs(state.transmission) ** 2 / (1 - abs(state.reflection) ** 2)
            losses_db.append(10 * math.log10(read * (1 - abs(true[1, 1]) ** 2) / abs(true[1, 0]) ** 2))
        assert np.quantile(misses, 0.9) < 0.012
        assert np.std(losses_db) < 0.08
        assert 0.85 < abs(tuner.nearest(0.999j)) < 0.97


@pytest.mark.parametrize(
    ("mistake", "fixture", "complaint"),
    [
        ("short", "auto", "shorts|thru"),
        ("open", "auto", "short"),
        ("thru", "auto", "thru"),
        ("match", "match", "matched standard"),
        ("line", "lines", "line reads the same"),
    ],
)
def test_a_wrong_standard_is_noticed(mistake, fixture, complaint):
    with pytest.raises(MeasurementError, match=complaint):
        Lab(S, options=MeasurementOptions(fixture=fixture), wrong_standard=mistake)


@pytest.mark.parametrize("simulation", [{"fixture": "line"}, {"wrong_standard": "match"}])
def test_lines_take_over_where_the_matched_standard_fails(simulation):
    lab = Lab(S, **simulation)
    assert lab.calibration.fixture == "lines"
    assert held(*lab.measure(lab.setting(0.5j, -0.6)))


def test_a_fixture_from_the_users_files(tmp_path):
    files = {}
    for key, x in (("input_fixture", 7j), ("output_fixture", -11j)):
        half = cascade(series(x), line(44, 0.03 + 2j), shunt(0.003j))
        write_touchstone(
            path := tmp_path / f"{key}.s2p", np.array([1e9, 3e9]), np.array([half, half]), 50.0, []
        )
        files[key] = path
    lab = Lab(S, options=MeasurementOptions(**files), errors=False, **files)
    measured, truth = lab.measure(lab.setting(0.5j, -0.6), averages=1)
    np.testing.assert_allclose(measured.s, S, atol=1e-9)
    assert measured.load == pytest.approx(truth.load, abs=1e-9)

    lab.calibration.save(tmp_path / "saved.json")
    load_calibration(tmp_path / "saved.json", lab.guard.info, [F0], MeasurementOptions(**files))
    swapped = MeasurementOptions(input_fixture=files["output_fixture"], output_fixture=files["input_fixture"])
    with pytest.raises(InputError, match="another way"):
        load_calibration(tmp_path / "saved.json", lab.guard.info, [F0], swapped)
    with pytest.raises(InputError, match="both halves"):
        calibrate(lab.guard, [F0], MeasurementOptions(input_fixture=files["input_fixture"]))


def test_self_calibration_removes_gross_step_and_law_errors():
    lab = Lab(S, phase_step=5.0, detector_law=15.0, attenuator_step=0.5, attenuator_phase=3.0)
    for detector in lab.calibration.points[0].setup.detectors:
        assert np.degrees(np.std(detector.phase_errors_rad)) == pytest.approx(5, rel=0.1)
        assert 0.11 < detector.droop_per_w * lab.guard.info.detector_full_scale_w < 0.19
    measured, truth = lab.measure(lab.setting(0.5j, -0.6, 5.0))
    assert (np.abs(measured.s - truth.s) < 0.02 * np.abs(truth.s)).all()


def test_a_saved_calibration_serves_after_the_generators_have_lost_their_phases(saved):
    lab = Lab(S, seed=5)
    lab.calibration = load_calibration(saved[1], lab.guard.info, [F0])
    for channel, delay in zip(lab.bench._generators._source_channels, (0.1e-9, 0.23e-9), strict=True):
        channel._delay_s += delay
    lab.bench._generators._reference_channels[1]._delay_s += 0.17e-9
    rig, setting = lab.rig(), lab.setting(0.5j, -0.6)
    assert (np.abs(rig.small_signal(setting).s - S) < 0.04 * np.abs(S)).all()
    assert held(*lab.measure(setting))


@pytest.mark.parametrize("band", [(F0,), (1.9e9, 2.1e9)])
def test_generators_that_all_jump_at_each_change_of_frequency(monkeypatch, band):
    tune, random = Generators.tune, np.random.default_rng(0)

    def jumping(generators, hertz):
        for channel in (*generators._source_channels, *generators._reference_channels):
            channel._delay_s = random.uniform(0, 1e-9)
        tune(generators, hertz)

    monkeypatch.setattr(Generators, "tune", jumping)
    lab = Lab(S, hertz=band)
    rig, settings = lab.rig(), [replace(lab.setting(0.5j, -0.6), frequency_hz=hertz) for hertz in band]
    for setting in settings:
        assert rig.read(setting).input_reflection == pytest.approx(gamma_in(S, -0.6), abs=0.03)
    for measured in rig.measure_all(settings):
        assert (np.abs(measured.s - S) < np.minimum(1.5 * measured.s_uncertainty, 0.03 * np.abs(S))).all()
        assert measured.source == pytest.approx(0.5j, abs=0.02)


def test_a_saved_calibration_is_refused_where_it_does_not_belong(saved):
    lab, path = saved
    with pytest.raises(InputError, match=r"for 2 GHz, and not for 2\.1 GHz"):
        load_calibration(path, lab.guard.info, [2.1e9])
    with pytest.raises(InputError, match="another bench"):
        load_calibration(path, replace(lab.guard.info, identity="the one next door"), [F0])
    with pytest.raises(InputError, match="another way"):
        load_calibration(path, lab.guard.info, [F0], MeasurementOptions(fixture="none"))


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: text.replace('"level_dbm":0.0', '"level_dbm":1.0'), "edited or damaged"),
        (lambda text: json.dumps(json.loads(text) | {"format": 99}), "format 99"),
        (lambda text: "[]", "not a saved calibration"),
    ],
)
def test_a_damaged_calibration_is_refused(saved, tmp_path, damage, complaint):
    (path := tmp_path / "damaged.json").write_text(damage(saved[1].read_text()))
    with pytest.raises(InputError, match=complaint):
        load_calibration(path, saved[0].guard.info, [F0])


def test_wave_receivers_notice_a_tuner_that_is_off_its_map():
    lab = Lab(S, receivers="waves")
    lab.bench.set_tuner = lambda side, volts: None
    with pytest.raises(MeasurementError, match=r"tuner's map|its map"):
        lab.rig().measure_all([lab.setting(0.5j, -0.6)])


def test_a_tuner_that_has_changed_since_is_noticed():
    lab = Lab(S)
    move = lab.bench.set_tuner
    lab.bench.set_tuner = lambda side, volts: move(side, (0.8 * volts[0], *volts[1:]))
    with pytest.raises(MeasurementError, match="calibrate again"):
        lab.measure(lab.setting())


def test_each_standard_is_connected_once():
    bench, made = SimulatedBench(S, [1.9e9, 2.1e9], SimulationOptions(receivers="waves")), []
    connect = bench.connect
    bench.connect = lambda connection: (made.append(connection), connect(connection))
    calibrate(Guard(bench), [1.9e9, 2.1e9])
    assert len(made) == len(set(made)) == 8
    assert [each.standard for each in made[-3:]] == [
        Standard.SENSOR,
        Standard.FIXTURE_MATCH,
        Standard.FIXTURE_THRU,
    ]


FAULTS = {
    "dead": (lambda watts: 0.0, "dead"),
    "stuck": (lambda watts: 1e-5, "dead"),
    "saturated": (lambda watts: math.inf, "saturated"),
    "no number": (lambda watts: math.nan, "no valid number"),
}


@pytest.mark.parametrize("side", Side)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_failed_detector_gives_a_named_error_and_never_a_number(saved, monkeypatch, fault, side):
    lab, (spoil, complaint) = saved[0], FAULTS[fault]
    read = lab.bench.read_detector
    monkeypatch.setattr(
        lab.bench, "read_detector", lambda s, m=False: spoil(read(s, m)) if s is side else read(s, m)
    )
    setting = lab.setting(0.2, 0.2j)
    for job in (
        lambda: lab.rig().read(setting),
        lambda: lab.rig().measure_all([setting]),
        lambda: calibrate(lab.guard, [F0]),
    ):
        with pytest.raises(MeasurementError, match=complaint):
            job()


def test_passing_glitches_are_read_again(saved, monkeypatch):
    lab, random = saved[0], np.random.default_rng(3)
    read = lab.bench.read_detector

    def glitching(side, demodulated=False):
        return random.choice([math.nan, math.inf]) if random.uniform() < 0.004 else read(side, demodulated)

    monkeypatch.setattr(lab.bench, "read_detector", glitching)
    assert held(*lab.measure(lab.setting(0.5j, -0.6)))


def test_too_much_drive_saturates_by_name(saved):
    with pytest.raises(Saturated, match="output bridge"):
        saved[0].rig().read(saved[0].setting(drive_dbm=18.0))
