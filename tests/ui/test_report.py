"""The report and the figures that it shares with the app."""

import json
import re
from html import unescape

import numpy as np
import pytest
import skrf
from plotly import graph_objects

from designer.jobs.explore.files import rows
from designer.jobs.explore.run import explore
from designer.report import design
from designer.report.markup import Html
from designer.report.plots import bench, comparison, exploration
from designer.report.plots.smith import unstable_region
from designer.runs.result import Result
from designer.runs.stored_exploration import open_exploration
from designer.scenario import builtin
from designer.ui.preview import preview
from designer.ui.scenario_editor import ScenarioEditor
from instrument.common.units import impedance, reflection
from instrument.rf import twoport


def check_figures(panels):
    """The app leaves out Plotly's check of every key and value, so it is made here."""
    figures = [panel.content for panel in panels if not isinstance(panel.content, Html)]
    for figure in figures:
        json.dumps(graph_objects.Figure(figure) and figure, allow_nan=False)
    return figures


def trace(figure, name):
    (found,) = (one for one in figure["data"] if one["name"] == name and one.get("mode") == "markers")
    return np.array(found["x"]) + 1j * np.array(found["y"])


def test_the_report_holds_what_it_promises_and_users_text_stays_text(result):
    page = (result.folder / "report.html").read_text("utf-8").partition('<script type="application/json"')[0]
    titles = {unescape(title) for title in re.findall(r"<h\d[^>]*>(.*?)</h\d>", page)}
    promised = {"Targets on the Smith chart", "Gain", "Noise figure", "Stability", "Power sweep at 1.9 GHz"}
    assert titles >= promised | {"Schematic", "Parts", "Ranked networks", "Yield", result.name}
    assert "<script" not in page
    assert re.findall(r'(?:src|href)="(?!data:|#)', page) == []
    contents = re.findall(r'<a href="#(.*?)">(.*?)</a>', page)
    assert contents == re.findall(r'<h2 id="(.*?)">(.*?)</h2>', page) and len(contents) >= 5
    assert "npn_driver.lib" in page.partition("<nav>")[0]
    least = result.spec[0]["min"]
    gains = [column[0]["value"] for column in (result.spec, result.prototype["spec"])]
    row = re.sub("<.*?>", " ", re.search("<tr><td>Gain</td>.*?</tr>", page)[0]).split()
    assert (
        " ".join(row)
        == f"Gain ≥ {least:.2f} dB ✓ {gains[0]:.2f} dB ✓ {gains[1]:.2f} dB {gains[1] - least:.2f} dB"
    )
    assert len(check_figures(panel for panels in design.sections(result).values() for panel in panels)) >= 10


def test_targets_are_drawn_in_the_runs_impedance_with_their_circles(result):
    (point,), (built,) = result.points, result.prototype["points"]
    figure = bench.targets(result.points, result.z0_ohm, [built])
    load = reflection(complex(*point["load_impedance_ohm"]), 25)
    assert trace(figure, "Load") == pytest.approx([load], abs=1e-4)
    presented = complex(*built["load_reflection"])
    assert trace(figure, "Load network") == pytest.approx([presented], abs=1e-4)
    network = skrf.Network(result.folder / "output_network.s2p")[f"{point['frequency_hz']:.0f}hz"]
    assert network.f == [point["frequency_hz"]]
    assert presented == pytest.approx(reflection(impedance(network.s[0, 1, 1]), 25), abs=1e-3)
    ring = [one for one in figure["data"] if one["name"] == "95 %"][1]
    radii = np.abs(np.array(ring["x"][:-1]) + 1j * np.array(ring["y"][:-1]) - load)
    assert radii == pytest.approx(point["uncertainty"]["load_reflection"], abs=3e-5)
    side_by_side = comparison.targets({"A": result, "B": result})
    assert trace(side_by_side, "B load") == pytest.approx([reflection(impedance(load, 25))], abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "headline"),
    [
        ({}, "Spec met"),
        ({"prototype": None}, "Spec met on the bench"),
        ({"prototype": {"status": "not_met", "spec": [], "points": []}}, "Met on the bench, but not by"),
        ({"status": "not_met", "prototype": None}, "Spec not met"),
        ({"status": "stopped", "prototype": None, "points": [], "spec": [], "bias": None}, "Not finished"),
    ],
)
def test_the_verdict_comes_first_however_the_run_ended(result, changes, headline):
    ended = Result(result.to_dict() | changes, result.folder)
    assert f"<strong>{headline}" in design.verdict(ended)
    assert ended.met or "ls-good-box" not in design.verdict(ended)
    assert ("Circuit" in design.sections(ended)) == (not changes)


def inside(outline, point):
    turns = np.angle(np.roll(outline - point, -1) / (outline - point)).sum() / (2 * np.pi)
    return round(turns) % 2 == 1


def test_the_shaded_region_is_where_the_input_reflects_more_than_it_gets():
    random, unstable = np.random.default_rng(1), 0
    for _ in range(60):
        s = (
            np.array([[1.1, 0.15], [6, 1.1]])
            * random.random((2, 2))
            * np.exp(2j * np.pi * random.random((2, 2)))
        )
        shaded = unstable_region(twoport.load_stability_circle(s), "Unstable", "#ff0000")
        outlines = [np.array(one["x"]) + 1j * np.array(one["y"]) for one in shaded]
        for load in 0.98 * np.sqrt(random.random(20)) * np.exp(2j * np.pi * random.random(20)):
            if abs((size := abs(twoport.gamma_in(s, load))) - 1) > 0.03:
                assert any(inside(outline, load) for outline in outlines) == (size > 1)
                unstable += size > 1
    assert unstable > 50


@pytest.mark.parametrize("name", builtin.names())
def test_every_example_has_its_device_pictures(name):
    editor = ScenarioEditor.of_example(name)
    assert len(check_figures(preview(editor.check())[2])) == 4


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("load-pull", {"source": "0.4@175"}),
        ("bias", {"source": "0.4@175", "load": "0.3@50"}),
        ("trade-off", {"figures": ["gain", "efficiency", "noise_figure"]}),
    ],
)
def test_each_drawn_point_of_an_exploration_names_its_own_row(kind, options, tmp_path):
    found = explore("driver", kind, points=21, ideal=True, out=tmp_path, **options)
    figure, *_ = check_figures(exploration.exploration_panels(found, exploration.best_row(found)))
    assert not [one for one in figure["data"] if one["name"].startswith("Best")]
    assert sum(one["name"] == exploration.best_row_text(found) for one in figure["data"]) == 1
    assert "Device: npn_driver.lib (SHA-256 " in (tmp_path / "report.html").read_text("utf-8")
    reopened = open_exploration(tmp_path)
    assert (rows(reopened), reopened.spec, reopened.axes) == (rows(found), found.spec, found.axes)
    across = found.reflections.real if kind == "load-pull" else found.column(found.axes[0])
    drawn = {
        row: x
        for one in figure["data"]
        for (row,), x in zip(one.get("customdata", ()), one["x"], strict=False)
    }
    assert len(drawn) >= 15
    assert list(drawn.values()) == pytest.approx(across[list(drawn)], abs=1e-6)
