"""Whole designs that need more than the bare transistor, and what goes on the bench for them."""

import numpy as np
import pytest

import designer
from designer.circuit import eseries
from designer.circuit.parts import LONGEST_LINE_M, PACKAGES
from tests.support import connectors
from tests.support.amplifiers import built, netlist_of, plain_design, problem_for


@pytest.fixture(scope="module")
def preamplifier(tmp_path_factory):
    return designer.design("preamp-433", out=tmp_path_factory.mktemp("preamp") / "run")


def test_the_stage_is_on_the_bench_and_the_networks_present_its_targets(preamplifier):
    result, prototype = preamplifier, preamplifier["prototype"]
    assert result.met and all(row["met"] for row in result["spec"])
    stage = [part for part in prototype["parts"] if part["name"] in result["mounted"]["parts"]]
    assert {"transistor", "feedback"} <= {part["role"] for part in stage}
    for key in ("source_reflection", "load_reflection"):
        assert result["points"][0][key] == pytest.approx(prototype["points"][0][key], abs=0.08)
    assert abs(complex(*result["points"][0]["s"][0][1])) > 0.02  # the feedback's own path


def test_each_added_part_has_its_reason_and_every_value_can_be_bought(preamplifier):
    parts, reasons = preamplifier["prototype"]["parts"], " ".join(preamplifier["prototype"]["reasons"])
    assert len(parts) <= 18 and any(part["value"] == 1e-6 for part in parts)
    for part in parts:
        assert part["name"] in reasons or part["role"] not in ("feedback", "degeneration", "damping", "bias")
        if part["kind"] in ("capacitor", "inductor") and part["role"] != "supply bypass":
            low, high = getattr(
                PACKAGES[part["package"]], "farads" if part["kind"] == "capacitor" else "henries"
            )
            assert low <= part["value"] == eseries.nearest("E24", part["value"]) <= high
    amps = [corner["quiescent_current_a"] for corner in preamplifier["prototype"]["corners"]]
    assert np.abs(np.array(amps) / amps[0] - 1).max() < 0.25


def test_a_finished_design_resumes_with_no_new_measurement(preamplifier):
    journal = (preamplifier.folder / "journal.jsonl").read_text()
    again = designer.design("preamp-433", out=preamplifier.folder, resume=True)
    assert (again.folder / "journal.jsonl").read_text() == journal
    assert again["prototype"]["parts"] == preamplifier["prototype"]["parts"]


def test_two_stages_give_what_one_cannot_and_go_on_the_bench_together(ngspice, tmp_path):
    scenario = designer.load_scenario(
        "gps-lna",
        {
            "spec.frequency": "1575 MHz",
            "spec.gain.min": "30 dB",
            "spec.noise_figure.max": "1.6 dB",
            "spec.supply_current.max": "16 mA",
            "search.drive": "-50 dBm",
            "matching.stages": 2,
        },
    )
    result = designer.design(scenario, out=tmp_path / "run")
    assert (
        result.met and {"Q1", "Q2"} <= set(result["mounted"]["parts"]) and result["points"][0]["gain_db"] > 30
    )
    found = connectors.small_signal((result.folder / "prototype.cir").read_text(), 1575e6)
    assert found["gain_db"] > 30 and found["supply_a"] < 0.016


def test_rejection_and_75_ohm_connectors_hold_in_ngspice(ngspice, tmp_path):
    rejection = [{"frequency": "150 MHz", "min": "25 dB"}, {"frequency": "900 MHz", "min": "15 dB"}]
    prototype = built(
        "preamp-433",
        {
            "search.drive": "-60 dBm",
            "spec.rejection": rejection,
            "matching.connector_impedance": "75 ohm",
            "spec.noise_figure.max": "2.5 dB",
        },
    )
    band, low, high = (
        connectors.small_signal(netlist_of(prototype, tmp_path), hertz, 75)
        for hertz in (433.92e6, 150e6, 900e6)
    )
    rows = [row["value"] for row in prototype.to_dict()["spec"] if row["name"] == "rejection"]
    assert prototype.met and band["input_return_loss_db"] > 10
    assert rows == pytest.approx([band["gain_db"] - each["gain_db"] for each in (low, high)], abs=0.05)


@pytest.mark.parametrize("megahertz", [30, 300, 900, 5000])
def test_every_line_fits_on_a_board(megahertz):
    problem = problem_for(
        "driver", {"spec.frequency": f"{megahertz} MHz", "matching.technology": "microstrip"}
    )
    design, topology = plain_design(problem), problem.topology
    layouts = [layout for count in range(5) for layout in topology.layouts(design, "output", count)]
    parts = [
        part
        for layout in layouts
        for part in topology.circuit(topology.with_layout(design, "output", layout)).parts
    ]
    lines = [part.bounds[1] for part in parts if part.kind == "line"]
    assert bool(lines) == (megahertz > 100) and max(lines, default=0) <= LONGEST_LINE_M
