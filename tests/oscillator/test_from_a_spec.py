"""Oscillators whose configuration loadsmith chooses, and VCOs."""

import csv

import numpy as np
import pytest

import designer
from designer.device.load import load_device
from designer.jobs.bench import emulate_bench
from designer.jobs.session import Session
from designer.scenario import builtin
from designer.scenario.checks import check_for_design
from designer.scenario.load import from_document
from designer.synthesis.oscillator import explain
from designer.synthesis.oscillator.candidate import finished
from designer.synthesis.oscillator.first_values import first_values
from designer.synthesis.oscillator.problem import OscillatorProblem
from designer.synthesis.oscillator.result import OscillatorPrototype
from designer.synthesis.oscillator.trial import Trial
from designer.topologies.oscillator import Design, Feedback
from designer.ui.scenario_editor import ScenarioEditor
from instrument.common.toml import read_toml
from instrument.errors import InputError
from tests.support.oscillators import assert_ngspice_agrees, kicked, tuned

FREE = {"device.pins": None, "device.common_lead": None, "device.input_feed": None}
SPEC = {"spec.frequency": {"min": "432 MHz", "max": "436 MHz"}, "spec.output_power.min": "3 dBm"}


@pytest.fixture(scope="module")
def vco(tmp_path_factory):
    return designer.design("vco", out=tmp_path_factory.mktemp("vco") / "run")


def test_a_vco_covers_its_range_with_every_line_held_across_it(vco):
    rows = vco.prototype["tuning"]
    assert vco.met
    assert [rows[0]["voltage_v"], rows[-1]["voltage_v"]] == [0.5, 4.5]
    assert rows[0]["frequency_hz"] <= 868e6 < 928e6 <= rows[-1]["frequency_hz"]
    spec = {row["name"]: row["value"] for row in vco.prototype["spec"]}
    assert spec["output_power"] == min(row["output_power_dbm"] for row in rows) >= 3
    assert spec["phase_noise"] == max(row["phase_noise_dbc_hz"] for row in rows) <= -100
    volts, hertz, gains = np.array(
        [[row[key] for row in rows] for key in ("voltage_v", "frequency_hz", "gain_hz_per_v")]
    )
    assert np.diff(hertz) / np.diff(volts) == pytest.approx((gains[1:] + gains[:-1]) / 2, rel=0.05)
    assert all(row["varactor_least_v"] < row["voltage_v"] < row["varactor_most_v"] for row in rows)


def test_ngspice_agrees_at_both_ends_and_the_middle(vco, ngspice):
    netlist = (vco.folder / "prototype.cir").read_text()
    for row in vco.prototype["tuning"][::4]:
        assert_ngspice_agrees(tuned(netlist, row["voltage_v"]), row)


def test_ngspice_pulls_it_no_further_than_is_said(vco, ngspice):
    """Resistances reach two of the load's phases."""
    netlist, row = (vco.folder / "prototype.cir").read_text(), vco.prototype["tuning"][4]
    low, high = (kicked(netlist, row["frequency_hz"], load_ohm=ohms)[0] for ohms in (29.9, 83.5))
    assert 0 < abs(high - low) <= 1.02 * vco.prototype["pulling"]["peak_to_peak_hz"] <= 1.02 * 10e6


def test_its_folder_has_the_targets_the_varactor_and_the_tuning(vco):
    assert vco["points"][0]["s"] is not None
    assert "from the emitter to ground" in vco["mounted"]["description"]
    with (vco.folder / "parts.csv").open(encoding="utf-8") as file:
        assert [row["text"] for row in csv.DictReader(file) if row["kind"] == "varactor"] == ["TUNING_DIODE"]
    assert "TUNING_DIODE" in (vco.folder / "schematic.svg").read_text(encoding="utf-8")
    assert "Tuning gain" in (vco.folder / "report.html").read_text(encoding="utf-8")
    assert designer.load_scenario(vco.folder / "inputs" / "scenario.toml").varactor.file.is_relative_to(
        vco.folder
    )


def test_the_form_gives_back_the_vco():
    editor, written = ScenarioEditor.of_example("vco"), designer.load_scenario("vco")
    editor.fields["spec.frequency.min"] = "1 GHz"  # left over from another design
    found = editor.ready(for_design=True)
    assert (found.spec, found.varactor.voltage_v) == (written.spec, written.varactor.voltage_v)
    assert not found.device.fixes_feedback


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"spec.frequency": "1 GHz"}, "not both"),
        ({"spec.tuning_range": {"from": "1 GHz", "to": "900 MHz"}}, "must be below"),
        ({"spec.tuning_range": "900 MHz"}, "needs both ends"),
        ({"varactor.voltage": "3 V"}, "needs a range"),
        ({"varactor.voltage.max": "20 V"}, "breaks down at 15 V"),
        ({"varactor.file": str(builtin.folder() / "cards" / "npn_driver.lib")}, "is no tuning diode"),
        ({"varactor.part": "BB135"}, "there is no part"),
        ({"varactor.file": None}, "a VCO needs it"),
        ({"spec.pushing": {"max": "2 MHz"}}, "2 MHz/V"),
    ],
)
def test_a_faulty_vco_is_refused_by_name(changes, said):
    def checked():
        scenario = designer.load_scenario("vco", changes)
        check_for_design(scenario)
        load_device(scenario)

    with pytest.raises(InputError, match=said):
        checked()


def test_a_varactor_without_a_range_is_refused():
    document = read_toml(builtin.path("oscillator")) | {
        "varactor": read_toml(builtin.path("vco"))["varactor"]
    }
    with pytest.raises(InputError, match="tuning_range"):
        from_document(document, builtin.folder())


def test_advice_has_been_tried_in_simulation(tmp_path):
    wrong = {
        "device.pins": ["output", "input", "common", "common"],
        "device.common_lead": "0.1 nH",
        "spec.output_power.min": "5 dBm",
    }
    result = designer.design(designer.load_scenario("oscillator", wrong), out=tmp_path / "run")
    assert not result.met
    assert any("Leave out device.pins" in each and "meets the spec" in each for each in result["explanation"])


def test_a_lab_is_told_what_to_mount_before_anything_is_powered(tmp_path, monkeypatch):
    scenario, told, refit = designer.load_scenario("oscillator", FREE | SPEC), [], Session.refit

    def noting(session, scenario, device, feed, instruction):
        told.extend([instruction] * (not session.simulated_here))
        refit(session, scenario, device, feed, instruction)

    monkeypatch.setattr(Session, "refit", noting)
    with emulate_bench(scenario, tmp_path / "lab.toml", lineup="pna") as bench:
        result = designer.design(scenario, bench=bench, out=tmp_path / "run")
    assert result.met
    assert told == [f"Mount {result['mounted']['description']}."]


def test_a_buffer_meets_a_tight_pulling_line(ngspice, tmp_path):
    more = {"spec.pulling": {"max": "400 kHz"}, "spec.pushing": {"max": "10 MHz/V"}, "matching.supply": "6 V"}
    scenario = designer.load_scenario("oscillator", FREE | SPEC | more)
    problem, found = OscillatorProblem(scenario, load_device(scenario)), []
    with np.errstate(all="ignore"):
        for buffer in (False, True):
            design = Design(Feedback.DIVIDER, True, "FCLc", problem.request(), buffer=buffer)
            found.append(Trial(problem, first_values(problem, design, np.random.default_rng(0), 0.9)))
        prototype = OscillatorPrototype([finished(design, found[1], 6)])
    assert found[1].here["pulling_hz"] < found[0].here["pulling_hz"] / 2
    assert prototype.met, list(explain.shortfall(prototype.chosen))
    prototype.write(tmp_path)
    assert_ngspice_agrees((tmp_path / "prototype.cir").read_text(), prototype.to_dict()["points"][0])


def test_a_weak_jfet_runs_between_the_tuners_behind_a_coil_and_its_gate_stays_off(tmp_path):
    (tmp_path / "j.lib").write_text(".model WEAK NJF(VTO=-3 BETA=3m LAMBDA=6m CGS=6p CGD=5p IS=1e-13)\n")
    keys = {
        "device.file": "j.lib",
        "spec.frequency": {"min": "7.03 MHz", "max": "7.07 MHz"},
        "spec.output_power.min": "0 dBm",
        "search.output_voltage": {"min": "4 V", "max": "7 V"},
        "search.quiescent_current": {"min": "3 mA", "max": "12 mA"},
        "limits.output_current": "30 mA",
        "matching.supply": "9 V",
    }
    scenario = from_document({"name": "VFO", "kind": "oscillator"}, tmp_path, overrides=keys)
    result = designer.design(scenario, out=tmp_path / "run")
    assert result.met
    assert result["mounted"]["description"].endswith("in series with the input")
    assert result.prototype.points[0].input_current_a < 2e-5
