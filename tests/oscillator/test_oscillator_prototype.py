import json
from dataclasses import replace

import numpy as np
import pytest

import designer
from designer.matching.network import Network, series, shunt
from designer.matching.parts import Component, Kit
from designer.prototype.oscillator import behaviour
from designer.prototype.oscillator.build import build_oscillator
from designer.prototype.oscillator.candidate import Candidate
from designer.prototype.oscillator.circuit import with_supply
from designer.prototype.oscillator.networks import close_sweep, loaded_quality
from designer.prototype.oscillator.refine import refined
from designer.prototype.oscillator.simulated import Simulator
from designer.prototype.task import Task
from designer.scenario.matching import MatchingOptions
from designer.scenario.spec import SpecLine
from instrument.rf.twoport import loop_determinant
from tests.support.oscillators import kicked, vendor_scenario


@pytest.fixture(autouse=True)
def few_builds(monkeypatch):
    monkeypatch.setattr(behaviour, "BUILDS", 4)


@pytest.fixture(scope="module")
def prototype(measured):
    scenario, device, one = measured
    return build_oscillator(scenario, device, [one])


def assert_ngspice_agrees(folder, point):
    hertz, power_dbm, ripple_db = kicked((folder / "prototype.cir").read_text(), point["frequency_hz"])
    assert hertz == pytest.approx(point["frequency_hz"], rel=0.003)
    assert power_dbm == pytest.approx(point["output_power_dbm"], abs=0.5)
    assert ripple_db < 0.1
    return hertz


def assert_whole_design_holds(scenario, folder):
    designer.design(scenario, out=folder)
    result = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    assert (result["status"], result["prototype"]["status"]) == ("met", "met")
    point = result["points"][0]
    s, targets = np.array(point["s"]) @ [1, 1j], (point["source_reflection"], point["load_reflection"])
    assert abs(loop_determinant(s, *(complex(*target) for target in targets))) <= 0.1
    assert_ngspice_agrees(folder, result["prototype"]["points"][0])
    assert result["prototype"]["points"][0]["harmonics_dbc"] < -12
    assert "Phase noise" in (folder / "report.html").read_text(encoding="utf-8")


def test_the_bfp420_oscillator_is_met_and_ngspice_agrees(shared, ngspice, tmp_path):
    assert_whole_design_holds(shared / "scenarios" / "oscillator-bfp420.toml", tmp_path / "run")


def test_so_is_another_vendors_part_at_another_frequency(shared, ngspice, tmp_path):
    assert_whole_design_holds(vendor_scenario(shared, "BFU520W"), tmp_path / "run")


def test_so_is_the_fet_on_one_supply(ngspice, tmp_path):
    scenario = designer.load_scenario("oscillator-fet", {"matching.supply": "6 V"})
    assert_whole_design_holds(scenario, tmp_path / "run")


def test_ngspice_confirms_the_pushing_and_the_trimmers_range(prototype, ngspice, tmp_path):
    described, chosen = prototype.to_dict(), prototype.chosen
    prototype.write(tmp_path)
    point, netlist = described["points"][0], (tmp_path / "prototype.cir").read_text()
    nominal_hz = assert_ngspice_agrees(tmp_path, point)

    volts = chosen.circuit.biasing.output_v
    pushed = netlist.replace(f"Vsupply supply 0 dc {volts:.10g}", f"Vsupply supply 0 dc {volts + 0.1:.10g}")
    moved_hz = kicked(pushed, nominal_hz)[0] - nominal_hz
    assert moved_hz / 0.1 == pytest.approx(described["pushing_hz_per_v"], rel=0.2)

    trimmer = described["trimmer"]
    turned = netlist.replace(f" {trimmer['value_f']:.10g}\n", f" {trimmer['range_f'][1]:.10g}\n")
    lowest_hz, _, ripple_db = kicked(turned, trimmer["range_hz"][0])
    assert lowest_hz == pytest.approx(trimmer["range_hz"][0], rel=0.003)
    assert ripple_db < 0.5


def test_it_starts_in_one_mode_and_is_trimmed_on_stock_parts(prototype):
    described, kit = prototype.to_dict(), prototype.task.kit
    assert described["points"][0]["frequency_hz"] == pytest.approx(2.45e9, rel=1e-4)
    assert len(described["start_up"]["modes_hz"]) == 1
    assert described["start_up"]["steady"]
    assert np.all(np.diff(described["curves"]["tuning"]["frequency_hz"]) < 0)
    assert 0 < described["pulling"]["peak_to_peak_hz"] < 0.1 * 2.45e9
    for part in described["parts"]:
        if part["name"] != described["trimmer"]["name"]:
            assert part["value"] == kit.fixed(part["kind"], part["value"], "").value


def test_phase_noise_falls_by_30_then_20_db_a_decade(prototype):
    curve = prototype.to_dict()["curves"]["phase_noise"]
    slopes = np.diff(curve["dbc_hz"]) / np.diff(np.log10(curve["offset_hz"]))
    assert slopes[0] == pytest.approx(-30, abs=1.5)
    assert np.interp(2e6, curve["offset_hz"][1:], slopes) == pytest.approx(-20, abs=1.5)


def test_a_series_resonators_loaded_q_is_its_reactance_over_its_resistance():
    kit = Kit(MatchingOptions(inductor_q=1e4, capacitor_q=1e5, package="0201"), 1e7)
    tank = (
        series(Component("capacitor", 1 / (100 * kit.omega))),
        series(Component("inductor", 100 / kit.omega)),
    )
    network = Network((shunt(Component("resistor", 50 / 9)), *tank))  # 5 Ω with the connector
    assert loaded_quality(close_sweep(kit).response(network))[0] == pytest.approx(20, rel=0.01)


def test_a_second_mode_or_a_broken_limit_is_not_met(prototype):
    chosen = prototype.chosen
    overdriven = chosen.tester.trimmed(with_supply(chosen.circuit, 7.0))
    assert chosen.met
    assert not all(row["met"] for row in Candidate(chosen.tester, overdriven).limits)

    # Above the carrier, this makes the collector's load a coil of high Q.
    coil = shunt(Component("capacitor", 0.8e-12)), series(Component("inductor", 1.5e-9))
    ringing = chosen.tester.biased(chosen.circuit.input, Network((*chosen.circuit.output.branches, *coil)))
    wild = Candidate(chosen.tester, chosen.tester.run(ringing))
    assert wild.one_mode is False
    assert not wild.met


def test_refining_buys_the_phase_noise_that_the_targets_alone_miss(prototype):
    chosen, task = prototype.chosen, prototype.task
    asked = chosen.running.figures["phase_noise_dbc_hz"] - 1.5
    lines = [line for line in task.scenario.spec if line.name != "phase_noise"]
    scenario = replace(task.scenario, spec=(*lines, SpecLine("phase_noise", None, asked, 1e5)))
    simulator = Simulator(Task(scenario, task.device, task.brief))
    start = Candidate(simulator, simulator.run(chosen.circuit))
    assert not start.met
    assert refined(start).met


def test_with_no_card_it_predicts_from_measured_s_and_says_what_is_not_shown(measured):
    scenario, device, one = measured
    predicted = build_oscillator(scenario, replace(device, model=None), [one])
    described = predicted.to_dict()
    point = described["points"][0]
    assert (described["status"], described["basis"]) == ("met", "measured")
    assert point["harmonics_dbc"] is described["start_up"] is described["pushing_hz_per_v"] is None
    assert "other modes" in described["not_shown"][0]
    assert "netlist" not in described["files"]

    # The card, which the prediction never saw, is its judge.
    simulator = Simulator(Task(scenario, device, predicted.task.brief))
    really = simulator.run(simulator.biased(*predicted.chosen.circuit.networks)).figures
    assert really["frequency_hz"] == pytest.approx(point["frequency_hz"], rel=0.02)
    assert really["output_power_dbm"] == pytest.approx(point["output_power_dbm"], abs=1.5)


def test_where_nothing_oscillates_there_is_no_circuit(measured, tmp_path):
    scenario, device, one = measured
    cut_off = replace(one.reading.setting.bias, quiescent_current_a=1e-6)
    reading = replace(one.reading, setting=replace(one.reading.setting, bias=cut_off))
    small = replace(scenario, matching=replace(scenario.matching, max_elements=1))
    found = build_oscillator(small, device, [replace(one, reading=reading)])
    found.write(tmp_path)
    assert not found.met
    assert "No circuit that was tried oscillates" in found.to_dict()["explanation"][0]
    assert not list(tmp_path.iterdir())
