"""The app in real Chromium, on the simulated bench, served by `loadsmith ui`."""

import csv
import io
import json
import zipfile

import pytest
from playwright.sync_api import expect

from designer.runs.folder import list_runs, open_run
from designer.scenario import builtin
from tests.support.app import App, assert_private, browser_at, server

MARKUP = "**Q1** <img src=x onerror=alert(1)> [a](b) $x$"


@pytest.fixture(scope="module")
def browser(chromium):
    with browser_at(chromium) as opened:
        yield opened


@pytest.fixture(scope="module")
def served(tmp_path_factory, chromium):
    with server(tmp_path_factory.mktemp("app")) as process:
        yield process


@pytest.fixture(scope="module")
def first_screen(browser, served):
    return App(browser, served.url)


@pytest.fixture
def app(first_screen, served):
    yield first_screen
    assert_private(served, first_screen)
    first_screen.go("Set-up")


def begin_with(app, example):
    """Every test starts from a set-up of its own, whatever ran before it."""
    text = builtin.path(example).read_text("utf-8").replace('name = "', 'name = "Uploaded ')
    card = text.partition('file = "')[2].partition('"')[0]
    app.upload({"own.toml": text.encode(), card: (builtin.folder() / card).read_bytes()})
    app.tab("Spec")
    expect(app.field("Name")).to_have_value(f"Uploaded {builtin.describe(example)}")


def test_an_amplifier_from_a_vendors_library_through_to_a_download(app, shared):
    begin_with(app, "driver")
    app.upload({"infineon.lib": (shared / "data" / "models" / "infineon_rf_v2.1.lib").read_bytes()})
    app.choose("Part", "BFP420")
    expect(app.page.get_by_role("heading", name="BFP420")).to_be_visible()
    app.tab("Spec")
    app.type("Name", MARKUP)
    app.field("Frequency min").fill("1.8 GHz")  # with no Enter: the click must carry it
    app.press("Run design")
    app.shows("Spec met")
    expect(app.page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    app.tab("Downloads")
    (row,) = csv.DictReader(io.StringIO(app.download("targets.csv").decode()))
    assert float(row["frequency_hz"]) == 1.8e9
    files = zipfile.ZipFile(io.BytesIO(app.download("All files")))
    (netlist,) = (name for name in files.namelist() if name.endswith("prototype.cir"))
    assert b"bfp420" in files.read(netlist).lower()


def test_an_oscillator_in_three_clicks_and_its_report(app, served, browser, tmp_path):
    app.choose("Start from", builtin.describe("oscillator"))
    app.press("Run design")
    app.shows("Spec met")
    (point,) = open_run(list_runs(served.folder / "runs")[0]).points
    app.shows(f"{abs(complex(*point['load_reflection'])):.3f} ∠")
    app.tab("Response")
    app.shows("Tuning with the trimmer")
    app.tab("Downloads")
    result = json.loads(app.download("result.json"))
    assert 2.445e9 <= result["prototype"]["points"][0]["frequency_hz"] <= 2.455e9

    (report := tmp_path / "report.html").write_bytes(app.download("report.html"))
    with browser.new_context(offline=True) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(report.as_uri())
        assert page.locator(".figure").count() >= 5
        expect(page.locator(".figure:has(.scatterlayer .trace, .barlayer .trace)")).to_have_count(
            page.locator(".figure").count()
        )
        assert page.locator(".ls-drawing img").evaluate("image => image.naturalWidth") > 0
        assert not errors


def test_a_bad_upload_gets_a_message_and_keeps_what_was_typed(app):
    begin_with(app, "lna")
    app.type("Name", MARKUP)
    app.type("Gain min", "plenty")
    expect(app.page.locator(".ls-error")).to_contain_text("plenty")
    app.upload({"*my* [part].s2p": b"# GHz S MA R 50\n1 0.5 oops\n"})
    app.shows("_my_ [part].s2p, line 2")
    app.page.reload()
    expect(app.field("Name")).to_have_value(MARKUP)
    expect(app.field("Gain min")).to_have_value("plenty")
    expect(app.button("Run design")).to_be_disabled()
    app.type("Gain min", "15 dB")
    expect(app.button("Run design")).to_be_enabled()
    assert b'"15 dB"' in app.download("Scenario")


def test_a_clicked_point_of_a_load_pull_gives_its_power_sweep(app):
    begin_with(app, "driver")
    app.go("Explore")
    app.page.get_by_text("Ideal instruments").click()
    app.type("Source Γ", "0.4@175")
    app.type("Points", "37")
    app.press("Run")
    app.shows("Click any other point")
    app.click_point(0, 12)
    app.shows("Chosen point")
    app.shows("Drive (dBm)")
    assert len(list(csv.DictReader(io.StringIO(app.download("CSV").decode())))) == 37


def test_the_benchs_state_shows_in_a_narrow_window(app):
    app.page.set_viewport_size({"width": 700, "height": 768})
    try:
        expect(app.page.locator(".ls-state")).to_be_in_viewport(ratio=1)
    finally:
        app.page.set_viewport_size({"width": 1366, "height": 768})
