"""Another device takes over nothing that was the last one's, or that the user never wrote."""

import pytest

from designer.scenario import builtin
from designer.ui.device_change import change_device
from designer.ui.scenario_editor import ScenarioEditor
from designer.ui.uploads import with_uploads
from instrument.interface.limits import Limits

CARD = (builtin.folder() / "cards" / "npn_low_noise.lib").read_bytes()
LIBRARY = b".model QA npn (is=1e-16 bf=100 tf=10p)\n.model QB pnp (is=1e-16 bf=100 tf=10p)\n"


def two_port(*gigahertz):
    return b"# GHz S MA R 50\n" + b"".join(b"%g .6 -120 9 100 .03 50 .5 -40\n" % one for one in gigahertz)


def test_the_opening_example_lends_no_name_spec_or_limits():
    editor = with_uploads(ScenarioEditor.of_example("driver"), {"mine.lib": CARD})
    scenario = editor.ready()
    assert (scenario.name, scenario.spec, scenario.limits) == ("mine", (), Limits())
    assert list(editor.check().errors) == ["spec"]
    assert "output current 60 mA" in editor.notices[0]


def test_what_the_user_typed_stays():
    editor = ScenarioEditor.of_example("driver")
    editor.fields |= {"name": "Mine", "spec.gain.min": "12 dB", "limits.output_current": "45 mA"}
    scenario = with_uploads(editor, {"mine.lib": CARD}).ready(for_design=True)
    assert (scenario.name, [(line.name, line.min) for line in scenario.spec]) == ("Mine", [("gain", 12)])
    assert scenario.limits == Limits(output_current=0.045)


def test_a_picked_example_lends_its_spec_but_not_its_limits():
    editor = ScenarioEditor.of_example("driver", picked=True)
    scenario = with_uploads(editor, {"mine.lib": CARD}).ready(for_design=True)
    assert (scenario.spec, scenario.limits) == (editor.ready().spec, Limits())
    assert scenario.name == f"{builtin.describe('driver')}, with mine"


@pytest.mark.parametrize("example", builtin.names())
@pytest.mark.parametrize("data", [two_port(0.01, 6), two_port(10, 12, 14)], ids=["wide", "elsewhere"])
def test_a_touchstone_file_opens_on_no_error_about_an_examples_line(example, data):
    editor = with_uploads(ScenarioEditor.of_example(example, picked=True), {"part.s2p": data})
    assert [key for key in editor.check().errors if key != "spec" and editor.given(key)] == []
    assert editor.check().device is not None
    assert not editor.given("search.output_voltage") and not editor.given("limits")


def test_limits_follow_one_part_of_a_library_and_a_pnp_gets_negative_ranges():
    editor = with_uploads(ScenarioEditor.of_example("driver", picked=True), {"two.lib": LIBRARY})
    editor.fields["limits.output_current"] = "99 mA"
    change_device(editor, "two.lib", "QA")
    assert editor.ready(for_design=True).limits.output_current == 0.099
    assert with_uploads(editor, {"two.lib": LIBRARY + b"* corrected\n"}).fields == editor.fields
    volts = editor.ready().search.output_voltage_v
    change_device(editor, "two.lib", "QB")
    scenario = editor.ready(for_design=True)
    assert scenario.limits == Limits() and scenario.name.endswith("with QB")
    assert (scenario.search.output_voltage_v.min, scenario.search.output_voltage_v.max) == (
        -volts.max,
        -volts.min,
    )
