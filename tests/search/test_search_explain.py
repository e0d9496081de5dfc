"""What a search says when it cannot meet the spec."""

import re
from dataclasses import replace

import pytest

from designer.scenario.load import load_scenario
from designer.search.run import search
from tests.support.quick_rig import QuickRig


def told(overrides, alter=None):
    scenario = load_scenario("driver", {"search.budget": 30, **overrides})
    outcome = search(QuickRig(scenario, alter=alter), scenario)
    assert not outcome.met
    return outcome, " ".join(outcome.explanation)


def test_too_much_power_names_the_line_the_gap_and_the_bounds():
    outcome, text = told({"spec.output_power.min": "30 dBm"})
    value, gap = map(
        float, re.search(r"Output power is (\S+) dBm: (\S+) dB below the minimum", text).groups()
    )
    assert value == pytest.approx(outcome.points[0].figures["output_power_dbm"], abs=0.01)
    assert value + gap == pytest.approx(30, abs=0.02)
    assert "search.drive is at its maximum of 0 dBm" in text and "larger device" in text
    assert "budget" not in text


def test_a_limit_in_the_way_is_named():
    _, text = told({"limits.output_current": "15 mA", "spec.output_power.min": "16 dBm"})
    assert "limits.output_current is 15 mA" in text


def test_too_much_gain_is_set_against_what_the_s_parameters_allow():
    _, text = told({"spec.gain.min": "35 dB"})
    assert 18 < float(re.search(r"gain at 1.9 GHz is about (\S+) dB", text).group(1)) < 25


def test_a_device_that_always_oscillates_is_reported_as_that():
    def oscillate(reading):
        return replace(reading, figures={}, rejected="oscillation", detail="It oscillates at 9 GHz.")

    _, text = told({}, oscillate)
    assert "No setting gave a reading" in text and "9 GHz" in text


def test_a_figure_that_the_bench_cannot_read_never_passes():
    def deaf(reading):
        return replace(reading, figures={k: v for k, v in reading.figures.items() if k != "noise_figure_db"})

    assert "Noise figure could not be read" in told({}, deaf)[1]
