import numpy as np

from designer.ui.uploads import with_measured, with_uploads
from instrument.rf.touchstone import write_touchstone
from tests.measured.test_load_pull import table
from tests.ui.test_pages import page, state, text_of  # noqa: F401


def test_the_card_is_fitted_to_an_upload(state, tmp_path):  # noqa: F811
    stage, hertz = state.editor.check().device.model, np.linspace(5e8, 4e9, 12)
    s = stage.s(stage.bias_for_current(0.01, 3.0), hertz)
    write_touchstone(tmp_path / "a.s2p", hertz, s, 50.0, ["VCE = 3 V, IC = 10 mA"])
    state.editor = with_measured(state.editor, {"a.s2p": (tmp_path / "a.s2p").read_bytes()})
    assert "At frequencies left out of the fit" in text_of(page("measured"))
    assert "No run has" in text_of(page("measured", "Retune a board"))


def test_a_load_pull_shows_how_it_was_read(state):  # noqa: F811
    state.editor = with_uploads(state.editor, {"pull.csv": table().encode()})
    assert "Read as CSV" in text_of(page("setup"))
