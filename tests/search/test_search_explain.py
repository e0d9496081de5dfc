"""What a search says when it cannot meet the spec."""

import re
from dataclasses import replace

import pytest

from designer.scenario.load import load_scenario
from designer.scenario.spec import judge
from designer.search.run import search
from instrument.interface.limits import Range
from tests.support.quick_rig import QuickRig


def told(overrides, alter=None, most_volts=None):
    scenario = load_scenario("driver", {"search.budget": 30, **overrides})
    if most_volts:  # as a job does, to leave the supply some room
        scenario = replace(scenario, search=replace(scenario.search, output_voltage_v=Range(2.0, most_volts)))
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


def test_the_change_that_it_names_does_what_it_forecast():
    asked = {"spec.gain.min": "14 dB", "spec.output_power.min": "12.8 dBm", "search.budget": 14}
    _, text = told(asked | {"search.drive.max": "-8 dBm"})
    drive, forecast = re.search(r"search.drive go to (\S+ dBm) .*? about (\S+) dBm, and meet", text).groups()
    scenario = load_scenario("driver", asked | {"search.drive.max": drive})
    outcome = search(QuickRig(scenario), scenario)
    assert outcome.met
    assert outcome.points[0].figures["output_power_dbm"] == pytest.approx(float(forecast), abs=0.7)


def test_the_spec_that_it_offers_is_met_by_what_was_read():
    outcome, text = told({"spec.noise_figure.max": "1.2 dB", "search.budget": 14})
    offered = load_scenario("driver", dict(re.findall(r'(spec\S+) = "(.*?)"', text)))
    assert offered.line("noise_figure").max < 2.2
    assert all(verdict.met for verdict in judge(offered.spec, [outcome.points[0].figures]))


def test_a_voltage_that_the_supply_capped_is_put_down_to_the_supply():
    _, text = told({"matching.supply": "2.7 V", "spec.output_power.min": "25 dBm"}, most_volts=2.4)
    assert "matching.supply is 2.7 V, which leaves the device 2.4 V" in text and "a higher supply" in text
    assert "search.output_voltage" not in text


def test_a_match_that_costs_noise_points_to_feedback():
    lines = {"spec.noise_figure.max": "1.9 dB", "spec.input_return_loss.min": "20 dB", "search.budget": 12}
    _, text = told(lines)
    assert "device.common_lead" in text and "feedback resistor" in text
