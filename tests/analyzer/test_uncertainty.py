"""Stated uncertainties against the truth. benchmarks/accuracy.py runs this at length."""

import numpy as np
import pytest

from instrument.analyzer.sparameters.extraction import magnitude_and_phase_errors, scales
from instrument.interface.measurement_options import MeasurementOptions
from instrument.rf.touchstone import read_touchstone
from tests.support.calibrated import Lab, random_two_port, reflection


def test_the_circles_hold_the_truth_and_averaging_shrinks_the_errors():
    inside, errors = [], {1: [], 8: []}
    for seed in range(8):
        random = np.random.default_rng(seed)
        lab = Lab(np.eye(2, dtype=complex), seed=seed, serial=seed)
        for active in (False, True):
            lab.swap(random_two_port(random, active))
            setting = lab.setting(reflection(random), reflection(random))
            for averages, phases in ((1, 3), (8, 6)):
                measured, truth = lab.measure(setting, averages=averages, phases=phases)
                inside += list((np.abs(measured.s - truth.s) <= measured.s_uncertainty).ravel())
                inside.append(abs(measured.source - truth.source) <= measured.source_uncertainty)
                inside.append(abs(measured.load - truth.load) <= measured.load_uncertainty)
                errors[averages].append(magnitude_and_phase_errors(measured.s, truth.s))
    assert 0.88 < np.mean(inside) < 0.995
    plain, corrected = (np.quantile(errors[averages], 0.95, axis=(0, 2, 3)) for averages in (1, 8))
    assert (plain < [0.08, np.radians(7)]).all()
    assert (corrected < [0.02, np.radians(1.5)]).all()
    assert corrected[0] < 0.8 * plain[0]


def test_noisier_detectors_widen_the_circles():
    s = random_two_port(np.random.default_rng(0), active=True)
    quiet, noisy = (Lab(s, detector_noise=noise) for noise in (0.3, 2.0))
    narrow, wide = (lab.measure(lab.setting(0.4, 0.4j))[0].s_uncertainty for lab in (quiet, noisy))
    assert (wide > 2 * narrow).all()


@pytest.mark.parametrize(("way", "hertz"), [("auto", 2e9), ("files", 1.5e9)])
def test_vendors_data_comes_back_through_real_fixture_halves(shared, way, hertz):
    halves = {
        f"{side.lower()}_fixture": shared / "data" / "bench" / f"{side}deem2.s2p"
        for side in ("Input", "Output")
    }
    options = MeasurementOptions(**halves if way == "files" else {})
    lab, misses = Lab(np.eye(2, dtype=complex), hertz=(hertz,), options=options, **halves), []
    for path in sorted((shared / "data" / "measured").glob("*.s2p")):
        s = read_touchstone(path).s_at(np.array([hertz]))[0]
        lab.swap(s)
        measured, _ = lab.measure(lab.setting(0.3j, -0.3, -20.0))
        assert (measured.s_uncertainty < 0.04 * scales(s)).all()
        misses.append(np.abs(measured.s - s) / measured.s_uncertainty)
    assert len(misses) == 8
    assert np.mean(np.array(misses) <= 1) >= 0.85
    assert np.max(misses) < 1.5
