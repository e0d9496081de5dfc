"""Pages that the browser tests pass by, and the server's settings."""

import re
import shutil
import socket
import tomllib

import pytest
from streamlit.testing.v1 import AppTest

from designer.cli.main import main
from designer.cli.ui import SETTINGS
from designer.jobs.explore.run import explore
from designer.runs.folder import open_run
from designer.ui import lab
from designer.ui.app_state import AppState
from designer.ui.tab_state import shared_state
from instrument.errors import InputError
from instrument.visa.config.bench_file import read_bench_file
from tests.support.app import PATIENCE_S, ROOT, until

TARGETS = b"frequency_hz,source_re,source_im,load_re,load_im\n1.8e9,-0.44,-0.1,0.1,0.33\n"


@pytest.fixture
def state(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shared_state.clear()
    made = shared_state()
    yield made
    until(lambda: not made.busy, "the job's end")
    made.use_bench(None)
    shared_state.clear()


def page(name, tab=None):
    script = f"""
from designer.ui.views import {name}
from designer.ui.tab_state import this_tab
this_tab().apply_pending()
assert not this_tab().error
{name}.show()
"""
    app = AppTest.from_string(script, default_timeout=PATIENCE_S)
    app.open_tab = tab and (f"{name}_tab", tab)
    return app


def text_of(app):
    if app.open_tab:
        app.session_state[app.open_tab[0]] = app.open_tab[1]
    assert not app.run().exception
    return " ".join(element.proto.body for element in app.get("html"))


def after_pressing(app, label, state):
    text_of(app)
    next(button for button in app.button if button.label == label).click()
    text_of(app)
    until(lambda: not state.busy, "the job's end")
    return text_of(app)


@pytest.mark.parametrize("name", ["run", "results", "explore", "match", "history"])
def test_an_empty_page_says_what_to_do(state, name):
    assert "ls-empty" in text_of(page(name))


@pytest.mark.parametrize(
    ("name", "tab", "button", "shown"),
    [
        ("bench", "Calibration", "Calibrate", "What the tuners reach at 1.9 GHz"),
        ("bench", "Verification", "Run", "<strong>Verified"),
        ("explore", "Methods", "Run", "Patched two-signal"),
    ],
)
def test_a_job_on_the_analyzer_shows_its_outcome(state, name, tab, button, shown):
    assert shown in after_pressing(page(name, tab), button, state)


def test_uploaded_targets_get_their_networks(state):
    app = page("match")
    text_of(app)
    app.file_uploader[0].set_value(("mine.csv", TARGETS, "text/csv"))
    state.editor.fields["matching.max_elements"] = "2"
    assert "Targets reached" in after_pressing(app, "Match", state)
    state.jobs.clear()
    assert "Targets reached" in after_pressing(page("history"), "Open", state)
    assert "Load networks" in text_of(page("match"))


def test_history_reopens_an_exploration_on_its_own_tab(state):
    found = explore("driver", "drive", points=5, ideal=True, source="0.4@175", load="0.3@50")
    assert "5 points" in after_pressing(page("history"), "Open", state)
    assert f"{found.summary['linear_gain_db']:.2f} dB" in text_of(page("explore"))
    (found.folder / "exploration.json").unlink()
    assert "Its report only" in text_of(page("history"))


def test_the_bench_template_is_a_bench_file_and_overwrites_nothing(state, tmp_path):
    assert main(["bench", "template", "lab.toml"]) == 0
    text = (tmp_path / "lab.toml").read_text("utf-8")
    meters = read_bench_file(tmp_path / "lab.toml").meters  # read, and never opened
    with_noise = re.sub(r"(?m)^# (?=\[noise|\w+ = )", "", text)
    (tmp_path / "lab.toml").write_text(with_noise, encoding="utf-8")
    assert len(read_bench_file(tmp_path / "lab.toml").meters) == len(meters) + 1
    assert main(["bench", "template", "lab.toml"]) == 2
    assert (tmp_path / "lab.toml").read_text("utf-8") == with_noise


def test_another_rank_is_built_from_the_same_measurements_and_compared(state, result, tmp_path):
    first = shutil.copytree(result.folder, tmp_path / "runs" / "first")
    assert "Spec met" in after_pressing(page("results", "Circuit"), "Build rank 2", state)
    second = open_run(state.shown_run)
    assert [row["rank"] for row in second.prototype["candidates"] if row["chosen"]] == [2]
    assert (second.folder / "journal.jsonl").read_bytes().startswith((first / "journal.jsonl").read_bytes())
    assert open_run(first).to_dict() == result.to_dict()

    after_pressing(page("results"), "Edit its set-up", state)
    assert (state.editor.ready().name, state.editor.ready().matching.candidate) == (result.name, 2)

    app = page("history")
    for row in (0, 1):
        text_of(app)
        app.checkbox[row].check()
    text = text_of(app)
    assert "<td>Matching › Candidate</td><td>2</td><td>-</td>" in text
    assert "<script>" not in text and "&lt;script&gt;" in text


def test_a_damaged_run_gets_a_message(state, tmp_path):
    state.shown_run = tmp_path
    assert "It is not a run folder" in text_of(page("results"))


def test_an_uploaded_bench_file_is_kept_unless_it_would_write_elsewhere(state, tmp_path):
    emulated = AppState()
    emulated.use_bench(None, emulated=True)
    text = emulated.bench.read_bytes()
    emulated.use_bench(None)
    with pytest.raises(InputError, match="calibration beside it"):
        lab.use_upload(state, {"lab.toml": b'calibration = "../other.json"\n' + text})
    assert state.bench is None and not (tmp_path / "runs").exists()
    lab.use_upload(state, {"lab.toml": text})
    assert state.bench.read_bytes() == text and state.bench.is_relative_to(tmp_path / "runs")


def test_both_ways_of_starting_the_app_have_the_same_settings():
    def flat(table, prefix=""):
        for key, value in table.items():
            yield from flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]

    assert dict(flat(tomllib.loads((ROOT / ".streamlit" / "config.toml").read_text("utf-8")))) == SETTINGS
    assert (SETTINGS["server.address"], SETTINGS["browser.gatherUsageStats"]) == ("127.0.0.1", False)


def test_a_port_in_use_is_refused_by_name(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["ui", "--port", str(taken.getsockname()[1])]) == 2
    assert "is in use" in capsys.readouterr().err


def test_a_bench_file_is_built_from_a_line_up(state):
    state.choices |= {"bench_source": "Bench file", "build:lineup": "vna"}
    for role, port in (("vna", 1), ("bias", 2)):
        state.choices[f"build:vna:{role}.address"] = f"TCPIP::{role}.invalid::{port}::SOCKET"
    shown = page("bench").run()
    next(button for button in shown.button if button.label == "Use this bench").click().run()
    built = read_bench_file(state.bench)  # read, and never opened
    assert not shown.exception and built.vna and built.instruments["bias"].address.endswith("::2::SOCKET")
