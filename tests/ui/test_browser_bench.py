"""The app in real Chromium, on emulated instruments with an operator, served by `streamlit run app.py`."""

import re
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from designer.jobs.bench import calibrate_bench
from designer.runs.folder import list_runs, open_run, run_readings
from tests.support.app import PATIENCE_S, STREAMLIT_RUN, App, assert_private, browser_at, server, until
from tests.support.emulated import operated


@pytest.fixture(scope="module")
def lab(tmp_path_factory, chromium):
    folder = tmp_path_factory.mktemp("lab")
    path = folder / "lab.toml"
    with operated("driver", path, detectors="pna-x") as (operator, emulator):
        patient = re.sub(r'timeout = ".*"', f'timeout = "{PATIENCE_S} s"', path.read_text("utf-8"))
        path.write_text(patient, encoding="utf-8")
        calibrate_bench(path, operator=operator)
        with server(folder, STREAMLIT_RUN) as served, browser_at(chromium) as browser:
            app = App(browser, f"{served.url}/bench")
            app.main.get_by_text("Bench file", exact=True).click()
            app.type("Bench file", str(path))
            app.press("Use it")
            app.press("Check the instruments")
            app.shows("Check passed")
            yield SimpleNamespace(
                app=app, served=served, operator=operator, emulator=emulator, runs=folder / "runs"
            )


def is_powered(lab):
    parts = lab.emulator.lab
    return any(part.on for part in (*parts.sources, *parts.references, *parts.bias))


def operate_until(lab, reached):
    """Carries out each step that the page asks for."""
    done = set()

    def step():
        for text in lab.app.page.locator(".st-key-notices .ls-banner").all_text_contents():
            if text not in done:
                done.add(text)
                lab.operator(text)
                lab.app.press("Done, go on")
        return reached()

    until(step, "the run to get there")


@contextmanager
def held_in_mid_search(lab):
    """Starts a run. Its instruments fall silent after one stored measurement, with the device biased."""
    held, released, earlier = threading.Event(), threading.Event(), list_runs(lab.runs)

    def hold():
        runs = [run for run in list_runs(lab.runs) if run not in earlier]
        if lab.emulator.lab.bias[1].on and runs and run_readings(runs[0]):
            held.set()
            released.wait(PATIENCE_S)
        else:
            lab.emulator.at(10, hold)

    lab.emulator.at(1, hold)
    lab.app.go("Set-up")
    lab.app.press("Run design")
    try:
        operate_until(lab, held.is_set)
        yield list_runs(lab.runs)[0]
    finally:
        released.set()


def test_a_run_survives_a_reload_is_stopped_is_found_powered_down_and_resumes(lab):
    app = lab.app
    with held_in_mid_search(lab) as folder:
        app.go("History")
        app.go("Run")
        app.page.reload()
        app.state_is("Designing")
        app.shows(re.compile(rf"^Measurements\s*{len(run_readings(folder))}"))
        assert is_powered(lab)
        app.press("Stop")
        app.state_is("Stopping…")
    app.state_is("Bench powered down")
    assert not is_powered(lab)
    assert open_run(folder).status == "stopped"

    stored = (folder / "journal.jsonl").read_bytes()
    app.press("Resume")
    operate_until(lab, lambda: app.page.url.endswith("/results"))
    app.shows("Spec met")
    assert list_runs(lab.runs)[0] == folder and open_run(folder).met
    assert (folder / "journal.jsonl").read_bytes().startswith(stored)
    assert not is_powered(lab)
    assert_private(lab.served, app)


def test_closing_the_server_powers_the_manual_panel_down(lab):
    app = lab.app
    app.go("Bench")
    app.tab("Manual panel")
    app.press("Power on")
    operate_until(lab, app.page.get_by_text("Dissipation").count)
    assert is_powered(lab)
    lab.served.terminate()
    lab.served.wait(PATIENCE_S)
    assert not is_powered(lab)
