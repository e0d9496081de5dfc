"""The app speaks of its forms' labels, where a message names a scenario's keys."""

import ast
import re

import pytest

from designer.scenario.keys import KEYS
from designer.ui.scenario_editor import ScenarioEditor
from designer.ui.uploads import with_uploads
from designer.ui.wording import in_form_words
from instrument.errors import InputError
from tests.support.app import ROOT

DOTTED = "|".join(re.escape(key) for key in KEYS if "." in key)
FILE_SYNTAX = re.compile(
    rf"\b(?:{DOTTED})\b|\{{ ?(?:min|max|from|frequency)\b.*\}}|\[(?:spec|search|matching)\]"
)


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("1 of 3; matching.candidate picks another", "1 of 3; Matching › Candidate picks another"),
        ("It is above limits.output_current.", "It is above Limits › Output current."),
        ("Lower search.drive.max", "Lower Ranges › Drive max"),
        ('Add stability = "unconditional".', "Add “Stability: unconditional”."),
        ('Such as gain = { min = "15 dB" }.', "Such as “Gain: min 15 dB”."),
        ("A window: { min = ..., max = ... }.", "A window: min and max."),
        ("Give it, or input_voltage instead.", "Give it, or input voltage instead."),
        (
            "device.lib and my/spec.gain and input_voltage.lib",
            "device.lib and my/spec.gain and input_voltage.lib",
        ),
    ],
)
def test_a_message_is_put_in_the_forms_words(message, shown):
    assert in_form_words(message) == shown


def test_no_sentence_in_the_source_keeps_its_file_syntax():
    texts = {
        node.value
        for package in ("designer", "instrument/analyzer")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and "\n" not in node.value
    }
    found = [text for text in texts if FILE_SYNTAX.search(text) and len(text.split()) > 3]
    assert len(found) > 20
    assert [text for text in map(in_form_words, found) if FILE_SYNTAX.search(text)] == []


def test_a_fields_error_has_the_forms_words_and_a_files_error_the_files():
    editor = ScenarioEditor.of_example("driver")
    editor.fields["limits.output_current"] = "1 uA"
    assert "above Limits › Output current" in editor.check().errors["search.quiescent_current"]
    with pytest.raises(InputError, match=r"mine.toml, spec.gain.*\{ min = ") as refusal:
        with_uploads(editor, {"mine.toml": b'[spec]\nfrequency = "1 GHz"\ngain = "9 dB"\n'})
    assert refusal.value.file == "mine.toml"
