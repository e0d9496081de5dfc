"""The command's summary, the app and the report tell what "met" leaves out."""

import copy
import re
from html import unescape

import pytest

from designer.cli.summary import design_summary
from designer.report import design, tables
from designer.report.markup import Html
from designer.runs.result import Result

HOLDS = {"name": "85 °C", "temperature_c": 85.0, "met": True}
COLD = {
    "name": "-40 °C",
    "temperature_c": -40.0,
    "met": False,
    "failed": ["gain"],
    "quiescent_current_a": 8e-4,
}
STABLE = {
    "stable": True,
    "unconditional": True,
    "least_mu": 1.02,
    "least_mu_hz": 3e9,
    "from_hz": 1e6,
    "to_hz": 2e10,
}


def with_prototype(result, top=None, **changes):
    data = result.to_dict() | (top or {})
    data["prototype"] |= {"corners": [HOLDS], "stability": STABLE} | changes
    return Result(data, result.folder)


def words_of(markup):
    return " ".join(unescape(re.sub("<.*?>", " ", markup)).split())


def top_and_summary(result):
    return words_of(design.verdict(result)), " ".join(design_summary(result).split())


def test_a_sound_design_is_green_and_shows_what_nobody_asked_for(result):
    point = result.prototype["points"][0] | {"supply_current_a": 0.0172}
    points = [
        point | {"frequency_hz": 1.8e9, "input_return_loss_db": 14.0, "output_return_loss_db": 8.5},
        point | {"frequency_hz": 2e9, "input_return_loss_db": 11.25, "output_return_loss_db": 20.0},
    ]
    sound = with_prototype(result, points=points)
    assert "ls-good-box" in design.verdict(sound)
    for text in top_and_summary(sound):
        assert "Least μ 1.020 at 3 GHz" in text and "Supply current 17.2 mA" in text
        assert "Input return loss 11.25 dB least, at 2 GHz" in text
        assert "Output return loss 8.50 dB least, at 1.8 GHz" in text


@pytest.mark.parametrize(
    ("changes", "reservation", "detail"),
    [
        (
            {"stability": STABLE | {"unconditional": False, "least_mu": 0.13}},
            "only conditionally stable",
            "0.130",
        ),
        ({"stability": STABLE | {"unconditional": False, "least_mu": 0.9996}}, "only conditionally", "0.999"),
        (
            {"stability": STABLE | {"least_mu_vias_off": 0.93}},
            "only conditionally stable if its vias",
            "0.930",
        ),
        ({"corners": [HOLDS | {"least_mu": 0.9}]}, "only conditionally stable at 85 °C", "all 1 hold"),
        ({"stability": None}, "its stability is not known", "not known"),
        ({"corners": [COLD, HOLDS]}, "it fails at 1 corner", "-40 °C: fails gain (quiescent current 800 µA)"),
        ({"corners": [HOLDS | {"met": False, "solved": False}]}, "it fails at 1", "85 °C: no steady state"),
    ],
)
def test_a_design_with_a_weakness_is_not_plainly_met(result, changes, reservation, detail):
    weak = with_prototype(result, **changes)
    assert weak.met and "ls-good-box" not in design.verdict(weak)
    for text in top_and_summary(weak):
        assert f", but {reservation}" in text and detail in text


def test_with_no_prototype_the_bench_s_own_stability_is_shown(result):
    data = result.to_dict() | {"prototype": None}
    data["points"][0]["small_signal_s"] = [[[0, 0], [0.25, 0]], [[8, 0], [0, 0]]]  # μ = 1 / |S12·S21|
    data["points"][0] |= {
        "source_reflection": [0, 0],
        "load_reflection": [0.1, 0],
        "output_return_loss_db": None,
    }
    top, _ = top_and_summary(Result(data, result.folder))
    assert "on the bench, but only conditionally stable" in top and "0.500 at 1.9 GHz" in top
    assert "Output return loss 20.00 dB" in top


@pytest.mark.parametrize(
    ("stored", "shown"),
    [
        ({"margin_db": 0.4, "limiting": "noise_figure"}, "0.20 dB of noise figure"),
        ({"margin_db": 0.5, "limiting": "efficiency"}, "3.0 points of efficiency"),
        ({"margin_db": 2.0, "limiting": "output_current"}, "in output current"),
        (
            {"margin": 0.2, "margin_unit": "dB", "margin_db": 0.2, "limiting": "noise_figure"},
            "0.20 dB of noise",
        ),
        (
            {"margin": 0.0012, "margin_unit": "A", "margin_db": None, "limiting": "supply_current"},
            "1.2 mA of",
        ),
    ],
)
def test_a_candidates_margin_is_in_its_own_unit_in_old_and_new_results(stored, shown):
    row = {"rank": 1, "met": True, "input": "series C", "output": "series C", "part_count": 9}
    assert shown in tables.candidates_table([row | stored]).text


def test_each_spec_line_has_its_own_row_and_margin():
    def row(name, value, met=True, **more):
        return {"name": name, "unit": "dB", "min": None, "max": None, "value": value, "met": met} | more

    bench = [row("input_return_loss", 4.0, False, min=10.0, left_to_prototype=True)]
    built = [row("input_return_loss", 12.0, min=10.0), row("noise_figure", 0.9, max=1.1)]
    built += [row("rejection", 25.0, min=20.0, at_hz=9e8), row("rejection", 28.0, False, min=30.0, at_hz=3e9)]
    text = tables.spec_table({"Bench": bench, "Prototype": built}).text
    assert [" ".join(line.split()) for line in text.splitlines()[1:]] == [
        "Input return loss ≥ 10.00 dB 4.00 dB, left to the prototype 12.00 dB ok 2.00 dB",
        "Noise figure ≤ 1.10 dB - 0.90 dB ok 0.20 dB",
        "Rejection at 900 MHz ≥ 20.00 dB - 25.00 dB ok 5.00 dB",
        "Rejection at 3 GHz ≥ 30.00 dB - 28.00 dB FAILS -2.00 dB",
    ]


def test_the_chosen_circuit_and_the_stage_on_the_bench_are_explained(result):
    coil = {"name": "L9", "kind": "inductor", "text": "0.6 nH", "network": "stage", "role": "degeneration"}
    parts = [
        *copy.deepcopy(result.prototype["parts"]),
        coil,
        {"name": "Q1", "kind": "transistor", "value": None},
    ]
    told = with_prototype(
        result,
        {"mounted": {"description": "common emitter on 0.6 nH", "parts": ["L9"]}},
        topology="One degenerated stage",
        reasons=["L9 brings the noise match near the power match."],
        connector_ohm=75.0,
        parts=parts,
    )
    panels = [panel for section in design.sections(told).values() for panel in section]
    page = words_of(" ".join(panel.content for panel in panels if isinstance(panel.content, Html)))
    for text in (page, top_and_summary(told)[1]):
        assert "One degenerated stage" in text and "L9 brings the noise" in text and "75 Ω connectors" in text
        assert "Common emitter on 0.6 nH" in text and "not the bare transistor's" in text
        assert "L9 0.6 nH degeneration" in text
    assert "Q1" in page
