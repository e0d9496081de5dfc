"""The scenario behind the forms, and what an upload may do to it."""

import pickle

import pytest

from designer.engine.spice.library import read_part
from designer.runs.inputs import fingerprint
from designer.scenario import builtin
from designer.scenario.load import dump, load_scenario
from designer.ui.scenario_editor import ScenarioEditor
from designer.ui.uploads import bare_name, with_uploads
from designer.ui.views.forms import terminal_names
from instrument.errors import InputError

CARD = (builtin.folder() / "cards" / "npn_low_noise.lib").read_bytes()
TWO_PORT = b"# GHz S MA R 50\n1 .6 -120 9 100 .03 50 .5 -40\n3 .6 -150 5 70 .05 45 .4 -60\n"
SCENARIO = b"""name = "Sent"
[spec]
frequency = { from = "1.7 GHz", to = "2 GHz", points = 3 }
gain = { min = "12 dB" }
[device]
file = "../models/mine.lib"
[search]
output_voltage = "2 V"
quiescent_current = "8 mA"
drive = "-30 dBm"
"""


@pytest.fixture
def editor():
    made = ScenarioEditor.of_example("driver")
    made.fields["name"] = "Typed by hand"
    return made


@pytest.mark.parametrize("name", builtin.names())
def test_an_example_comes_through_the_forms_and_the_download_unchanged(name):
    editor, original = ScenarioEditor.of_example(name), load_scenario(name)
    downloaded = editor.folder / "scenario.toml"
    downloaded.write_text(dump(editor.document()), encoding="utf-8")
    for scenario in (editor.ready(for_design=True), load_scenario(downloaded)):
        assert fingerprint(scenario) == fingerprint(original)
        assert (scenario.name, scenario.matching) == (original.name, original.matching)


def test_every_wrong_field_gets_its_own_error(editor):
    wrong = {"spec.gain.min": "a lot", "limits.output_current": "60 mV", "search.drive.max": "-40 dBm"}
    editor.fields |= wrong
    assert set(editor.check().errors) == {"spec.gain", "limits.output_current", "search.drive"}
    with pytest.raises(InputError, match="not ready"):
        editor.ready()


@pytest.mark.parametrize(
    "files",
    [
        {"empty.lib": b""},
        {"picture.lib": b"\x89PNG\r\n\x1a\n" + bytes(range(256))},
        {"network.s2p": pickle.dumps({"s": 1})},
        {"short.s2p": TWO_PORT[:-12]},
        {"broken.toml": b"[spec\n"},
        {"typo.toml": SCENARIO.replace(b"gain", b"gian")},
        {"one.toml": SCENARIO, "two.toml": SCENARIO},
    ],
    ids=lambda files: next(iter(files)),
)
def test_a_bad_upload_is_refused_and_changes_nothing(editor, files):
    fields, names = dict(editor.fields), sorted(editor.folder.rglob("*"))
    with pytest.raises(InputError) as refusal:
        with_uploads(editor, files)
    assert "loadsmith-" not in str(refusal.value)
    assert (editor.fields, sorted(editor.folder.rglob("*"))) == (fields, names)
    assert not editor.check().errors


def test_a_scenario_and_its_card_may_come_one_after_the_other(editor):
    waiting = with_uploads(editor, {"sent.toml": SCENARIO})
    assert list(waiting.check().errors) == ["device.file"]
    scenario = with_uploads(waiting, {"mine.lib": CARD}).ready(for_design=True)
    assert (scenario.name, len(scenario.frequencies_hz)) == ("Sent", 3)


def test_an_upload_reads_no_file_outside_its_folder(editor, tmp_path):
    (outside := tmp_path / "outside.lib").write_bytes(CARD)
    with pytest.raises(InputError):
        with_uploads(editor, {"wrapper.lib": f'.include "{outside}"\n'.encode()}).ready()
    naming = SCENARIO.replace(b"../models/mine.lib", outside.as_posix().encode())
    assert "device.file" in with_uploads(editor, {"sent.toml": naming}).check().errors


@pytest.mark.parametrize(
    ("sent", "kept"), [("../../a.lib", "a.lib"), ("C:\\x\\b.lib", "b.lib"), ("..", "upload")]
)
def test_an_uploads_name_leads_nowhere_else(sent, kept):
    assert bare_name(sent) == kept


def test_rejection_and_the_other_finished_circuit_keys_come_through_the_forms(editor):
    more = b"""supply_current = { max = "10 mA" }
temperature = { min = "-40 C", max = "85 C" }
rejection = [{ frequency = "900 MHz", min = "20 dB" }, { Frequency = "3 GHz", min = 30 }]
[matching]
supply = "5 V"
connector_impedance = "75 ohm"
stages = 2
bias = "active"
[device]"""
    sent = with_uploads(editor, {"sent.toml": SCENARIO.replace(b"[device]", more), "mine.lib": CARD})
    scenario = sent.ready()
    assert [(line.at_hz, line.min) for line in scenario.spec if line.at_hz] == [(9e8, 20), (3e9, 30)]
    assert (scenario.line("supply_current").max, scenario.temperature_c.min) == (0.01, -40)
    assert (scenario.matching.connector_impedance, scenario.matching.stages) == (75, 2)
    assert scenario.matching.bias == "active"
    sent.fields["spec.rejection.0.min"] = ""
    assert sent.check().errors == {"spec.rejection": "Each row needs a frequency and a min."}
    sent.fields["spec.rejection.0.frequency"] = ""
    assert [line.at_hz for line in sent.ready().spec if line.at_hz] == [3e9]


def test_pins_are_named_by_the_terminal_that_they_lead_to(tmp_path):
    (path := tmp_path / "parts.lib").write_text(
        ".subckt bjt 1 2 3 4\nL1 1 b 1n\nQ1 3 b 2 q\nC1 4 2 1p\n.model q npn\n.ends\n"
        ".subckt fet a b c\nZ1 c a b z\n.model z nmf\n.ends\n"
    )
    assert terminal_names(read_part(path, "bjt")) == ["base", "emitter", "collector", "“4”, no terminal"]
    assert terminal_names(read_part(path, "fet")) == ["gate", "source", "drain"]
