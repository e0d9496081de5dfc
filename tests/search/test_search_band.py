"""The search across a band."""

import numpy as np

from designer.scenario.load import load_scenario
from designer.search.run import search
from tests.support.quick_rig import QuickRig, shifted


def run(overrides, alter=None, band=("1.7 GHz", "2.1 GHz", 5)):
    frequency = dict(zip(("from", "to", "points"), band, strict=True))
    scenario = load_scenario("driver", {"spec.frequency": frequency, "spec.gain.min": "16 dB", **overrides})
    rig = QuickRig(scenario, alter=alter)
    return search(rig, scenario), rig


def column(outcome, key):
    return np.array([point.figures[key] for point in outcome.points])


def test_every_line_that_a_bench_can_read_is_met_at_one_bias():
    lines = {
        "spec.efficiency.min": "18 %",
        "spec.output_power.min": "10 dBm",
        "spec.noise_figure.max": "3.2 dB",
        "spec.dc_efficiency.min": "18 %",
        "spec.compression.max": "1 dB",
        "spec.harmonics.max": "-22 dBc",
        "spec.input_return_loss.min": "10 dB",
        "spec.output_return_loss.min": "8 dB",
        "spec.gain_flatness.max": "1.5 dB",
        "spec.stability": "unconditional",
    }
    outcome, _ = run(lines)
    assert outcome.met and outcome.measurements <= 50
    assert len({point.setting.bias for point in outcome.points}) == 1
    assert np.diff([point.setting.frequency_hz for point in outcome.points]).min() > 0
    assert len(outcome.verdicts) == 9 * 5 + 1


def test_an_octave_is_levelled_by_mismatch_along_a_smooth_locus_and_not_by_compression():
    loose = {"spec.efficiency.min": "5 %", "spec.output_power.min": "8 dBm", "spec.gain_flatness.max": "1 dB"}
    outcome, _ = run(loose, band=("1 GHz", "2 GHz", 6))
    assert outcome.met and np.ptp(column(outcome, "gain_db")) <= 1
    assert np.ptp(column(outcome, "drive_dbm")) < 1.5
    for side in ("source", "load"):
        assert np.abs(np.diff([getattr(point, side) for point in outcome.points])).max() < 0.35


def test_the_bias_moves_when_the_bottom_of_the_band_needs_another():
    def starve(reading):
        low = reading.setting.frequency_hz < 1.75e9
        lack = max(0.024 - reading.setting.bias.quiescent_current_a, 0)
        return shifted(reading, gain_db=-800 * lack * low)

    outcome, rig = run({"spec.efficiency.min": "20 %", "spec.noise_figure.max": "3.5 dB"}, starve)
    assert rig.driven[0].setting.bias.quiescent_current_a < 0.018
    assert outcome.met and len({point.setting.bias for point in outcome.points}) == 1
    assert outcome.points[0].setting.bias.quiescent_current_a > 0.018


def test_measurements_grow_in_step_with_the_points():
    outcome, _ = run({}, band=("1.7 GHz", "2.1 GHz", 20))
    assert outcome.met and outcome.measurements <= 4 * 20


def test_a_band_out_of_reach_names_its_worst_frequency_and_gives_up_soon():
    outcome, _ = run({"spec.gain.min": "32 dB"})
    assert not outcome.met and len(outcome.points) == 5 and outcome.measurements < 70
    assert "at 2.1 GHz" in outcome.explanation[0] and "4 more of the 5" in outcome.explanation[0]
