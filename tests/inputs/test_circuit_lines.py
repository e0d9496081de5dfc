"""The spec lines and matching keys that only a finished circuit can answer."""

import pytest

from designer import load_scenario
from designer.scenario.load import from_document
from designer.scenario.overrides import parse_overrides
from designer.scenario.spec import SpecLine, bounds_of, least_margins
from designer.ui.scenario_editor import ScenarioEditor
from instrument.errors import InputError
from instrument.interface.limits import Range

TYPED = [
    "spec.rejection=[{frequency=900 MHz, min=20 dB}, {frequency=2.4 GHz, min=12 dB}]",
    "spec.supply_current.max=25 mA",
    "spec.temperature={min=-40 C, max=85 C}",
    "matching.connector_impedance=75 ohm",
    "matching.stages=2",
    "matching.bias=active",
]


def test_they_are_read_and_survive_the_editor():
    scenario = load_scenario("driver", parse_overrides(TYPED))
    editor = ScenarioEditor(scenario.document, scenario.path.parent)
    for read in (scenario, from_document(editor.document(), editor.folder)):
        assert [line for line in read.spec if line.name == "rejection"] == [
            SpecLine("rejection", 20.0, at_hz=9e8),
            SpecLine("rejection", 12.0, at_hz=2.4e9),
        ]
        assert read.line("supply_current").scale == pytest.approx(0.002)
        assert read.temperature_c == Range(-40, 85)
        matching = read.matching
        assert (matching.connector_impedance, matching.stages, matching.bias) == (75, 2, "active")


def test_short_forms():
    short = {
        "spec.rejection.frequency": "1 GHz",
        "spec.rejection.min": "9 dB",
        "spec.temperature.max": "85 C",
    }
    scenario = load_scenario("driver", short)
    assert scenario.line("rejection") == SpecLine("rejection", 9.0, at_hz=1e9)
    assert scenario.temperature_c == Range(27, 85)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("spec.rejection", "{frequency=1.9 GHz, min=20 dB}", "lies in the band"),
        ("spec.rejection", "20 dB", "needs a frequency and a min"),
        ("spec.rejection", "{frequency=1 GHz, min=-20 dB}", "Rejection is positive"),
        ("spec.temperature", "{min=85 C, max=-40 C}", "is above max"),
        ("search.minimise", "supply_current", "is not one of"),
        ("matching.stages", "3", "at most 2"),
    ],
)
def test_mistakes_are_named(key, value, words):
    with pytest.raises(InputError, match=words):
        load_scenario("driver", {key: value})


def test_margins_are_weighed_alike_for_lines_and_limits():
    scenario = load_scenario("driver", {"spec.noise_figure.max": "3 dB", "limits.output_current": "50 mA"})
    figures = {"noise_figure_db": 2.5, "output_current_a": 0.054}
    margins = least_margins(bounds_of(scenario.spec, scenario.limits), figures)
    assert margins == pytest.approx({"noise_figure": 1.0, "output_current": -1.0})
