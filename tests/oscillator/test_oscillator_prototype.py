import json
from dataclasses import replace

import numpy as np
import pytest

import designer
from designer.analysis.oscillation import Oscillating
from designer.analysis.predicted_oscillation import loaded_quality, termination
from designer.analysis.rest import Rest
from designer.analysis.start_up import ABOUT
from designer.analysis.tolerance import MonteCarlo
from designer.circuit.graph import Role
from designer.engine.solvers.oscillator import Oscillation
from designer.jobs.oscillator_bench import build_oscillator
from designer.scenario.spec import SpecLine
from designer.synthesis.oscillator import candidate, explain
from designer.synthesis.oscillator.candidate import Candidate, finished, judged
from designer.synthesis.oscillator.problem import OscillatorProblem
from designer.synthesis.oscillator.trial import Trial
from instrument.common.units import reflection
from instrument.errors import SolveError
from instrument.rf.twoport import loop_determinant
from tests.support.oscillators import assert_ngspice_agrees, kicked


@pytest.fixture(scope="module")
def prototype(measured):
    scenario, device, one = measured
    return build_oscillator(scenario, device, [one])


@pytest.fixture(autouse=True)
def wild_trials_may_overflow():
    with np.errstate(all="ignore"):
        yield


def rejudged(chosen, circuit=None, **changes):
    problem = chosen.problem
    other = OscillatorProblem(
        replace(problem.scenario, **changes), problem.device, problem.measured, problem.targets
    )
    return judged(chosen.design, Trial(other, circuit or chosen.trial.circuit))


def with_line(scenario, line):
    return (*(each for each in scenario.spec if each.name != line.name), line)


def assert_whole_design_holds(scenario, folder):
    designer.design(scenario, out=folder)
    result = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    assert (result["status"], result["prototype"]["status"]) == ("met", "met")
    point = result["points"][0]
    s, targets = np.array(point["s"]) @ [1, 1j], (point["source_reflection"], point["load_reflection"])
    assert abs(loop_determinant(s, *(complex(*target) for target in targets))) <= 0.1
    assert_ngspice_agrees((folder / "prototype.cir").read_text(), result["prototype"]["points"][0])
    assert result["prototype"]["points"][0]["harmonics_dbc"] < -12
    assert "Phase noise" in (folder / "report.html").read_text(encoding="utf-8")


def test_the_bfp420_oscillator_is_met_and_ngspice_agrees(shared, ngspice, tmp_path):
    assert_whole_design_holds(shared / "scenarios" / "oscillator-bfp420.toml", tmp_path / "run")


def test_so_is_the_fet_on_one_supply(ngspice, tmp_path):
    scenario = designer.load_scenario("oscillator-fet", {"matching.supply": "6 V"})
    assert_whole_design_holds(scenario, tmp_path / "run")


def test_ngspice_confirms_the_pushing_and_the_trimmers_range(prototype, ngspice, tmp_path):
    described = prototype.to_dict()
    prototype.write(tmp_path)
    netlist, volts = (tmp_path / "prototype.cir").read_text(), described["bias"]["output_voltage_v"]
    nominal_hz = assert_ngspice_agrees(netlist, described["points"][0])

    low, high = (
        kicked(
            netlist.replace(f"Vsupply supply 0 dc {volts:.10g}", f"Vsupply supply 0 dc {volts + step:.10g}"),
            nominal_hz,
        )[0]
        for step in (-0.05, 0.05)
    )
    assert (high - low) / 0.1 == pytest.approx(described["pushing_hz_per_v"], rel=0.1)

    trimmer = described["trimmer"]
    turned = netlist.replace(f" {trimmer['value_f']:.10g}\n", f" {trimmer['range_f'][1]:.10g}\n")
    assert kicked(turned, trimmer["range_hz"][0])[0] == pytest.approx(trimmer["range_hz"][0], rel=0.003)


def test_the_graphs_phase_noise_is_that_of_the_device_between_its_two_terminations(prototype):
    """There, each network's noise is a reflection's, and no column of the graph's takes part."""
    state, problem = prototype.chosen.nominal, prototype.problem
    circuit, rest = state.rest.circuit, state.rest

    def seen(hertz):
        sides = ("input", "output")
        return tuple(
            termination(circuit, side, problem.library, hertz, circuit.values[None])[0][0] for side in sides
        )

    supplies = {each.net: each.volts for each in circuit.supplies}
    volts = np.array([supplies["input_supply"], supplies["supply"]])
    ohms = np.diag((volts - rest.pin_v[0, 0]) / rest.pin_a[0, 0])
    stage = problem.device.model
    alone: Oscillation = stage.oscillate(stage.bias(*volts, ohms), seen).finer(24)
    assert alone.frequency_hz == pytest.approx(state.frequency_hz, rel=2e-4)
    for offset_hz in (1e3, 1e5, 1e6):
        assert state.phase_noise_dbc_hz(offset_hz) == pytest.approx(
            float(alone.phase_noise(offset_hz)), abs=0.5
        )


def test_it_starts_in_one_mode_on_stock_parts_with_a_real_trimmer_and_no_input(prototype):
    described, circuit = prototype.to_dict(), prototype.export.circuit
    assert described["points"][0]["frequency_hz"] == pytest.approx(2.45e9, rel=1e-4)
    assert len(described["start_up"]["modes_hz"]) == 1
    assert described["start_up"]["steady"]
    assert np.all(np.diff(described["curves"]["tuning"]["frequency_hz"]) < 0)
    least, most = described["trimmer"]["part_range_f"]
    assert least <= described["trimmer"]["range_f"][0] < described["trimmer"]["range_f"][1] <= most
    for part in circuit.bought:
        assert "in" not in part.nets
        if part.kind != "transistor" and part.role is not Role.TRIMMER:
            assert part.value == pytest.approx(prototype.problem.library.fixed(part).value, rel=1e-9, abs=0)


def test_phase_noise_falls_by_30_then_20_db_a_decade(prototype):
    curve = prototype.to_dict()["curves"]["phase_noise"]
    slopes = np.diff(curve["dbc_hz"]) / np.diff(np.log10(curve["offset_hz"]))
    assert slopes[0] == pytest.approx(-30, abs=2)
    assert np.interp(3e6, curve["offset_hz"][1:], slopes) == pytest.approx(-20, abs=2)


def test_a_series_resonators_loaded_q_is_its_reactance_over_its_resistance():
    ohms = 5 + 100j * (ABOUT - 1 / ABOUT)
    assert loaded_quality(reflection(ohms)[None])[0] == pytest.approx(20, rel=0.01)


def test_the_slopes_are_those_of_circuits_solved_afresh(prototype):
    trial = prototype.chosen.trial
    x = trial.start + np.random.default_rng(0).uniform(-0.004, 0.004, len(trial.start)) * (
        trial.high > trial.low
    )
    said, really = trial.figures(x[None]), Trial(trial.problem, trial.scale.circuit_at(x), trial).here
    for key in ("frequency_hz", "output_power_dbm", "growth", "pulling_hz"):
        assert said[key] - trial.here[key] == pytest.approx(really[key] - trial.here[key], rel=0.3), key
    # The loop gain is read between the points of a grid.
    assert said["loop_gain_db"] == pytest.approx(really["loop_gain_db"], abs=0.1)


def test_yield_is_half_where_a_line_has_no_margin_and_builds_bear_it_out(prototype):
    chosen = prototype.chosen
    power = SpecLine("output_power", float(chosen.figures["output_power_dbm"][0, 0]) - 0.01)
    tight = rejudged(chosen, spec=with_line(chosen.problem.scenario, power))
    assert chosen.yield_.pct > 80
    assert 30 < tight.yield_.pct < 70
    assert 30 < tight.yield_.failures["output_power"] < 70

    builds = MonteCarlo(tight.circuit, tight.problem.library).builds(1, 4)
    really = [
        judged(chosen.design, Trial(tight.problem, tight.trial.circuit.with_values(each), tight.trial)).margin
        for each in builds
    ]
    assert tight._margins(builds)["output_power"] == pytest.approx(really, abs=0.1)


def test_a_line_that_cannot_be_judged_fails_in_every_build(prototype, monkeypatch):
    monkeypatch.setattr(Candidate, "pulling", (1e6, 3))
    found = rejudged(
        prototype.chosen, spec=with_line(prototype.problem.scenario, SpecLine("pulling", None, 1e9))
    )
    assert (found.met, found.yield_.pct) == (False, 0)
    assert "Load pulling cannot be judged" in next(explain.shortfall(found))


def test_a_second_mode_or_a_broken_limit_is_not_met(prototype):
    chosen = prototype.chosen
    assert chosen.met
    assert not rejudged(chosen, limits=replace(chosen.problem.scenario.limits, peak_output_voltage=3.2)).met

    # With its output's coils made smaller, the collector rings above the carrier.
    circuit = chosen.trial.circuit
    coils = np.array(
        [
            each.owner in circuit.section("output").passives and each.owner.kind == "inductor"
            for each in circuit.dimensions
        ]
    )
    shrunk = (circuit.with_values(circuit.values * share**coils) for share in (0.6, 0.4, 0.25, 0.15))
    assert any(len(candidate.modes_of(Rest(chosen.problem, each))) > 1 for each in shrunk)
    wild = replace(chosen)
    wild.__dict__["modes_hz"] = (2.45e9, 5e9)
    assert not wild.met
    assert wild.yield_.pct == 0


def test_trimming_buys_the_phase_noise_that_a_circuit_misses(prototype):
    chosen = prototype.chosen
    line = SpecLine("phase_noise", None, float(chosen.figures["phase_noise_dbc_hz"][0, 0]) - 1.5, 1e5)
    start = rejudged(chosen, spec=with_line(chosen.problem.scenario, line))
    assert not start.met
    assert finished(chosen.design, start.trial, 6).verdicts[-1].met


def test_with_no_card_it_predicts_from_measured_s_and_says_what_is_not_shown(measured):
    scenario, device, one = measured
    predicted = build_oscillator(scenario, replace(device, model=None), [one])
    described = predicted.to_dict()
    point = described["points"][0]
    assert (described["status"], described["basis"]) == ("met", "measured")
    assert point["harmonics_dbc"] is described["start_up"] is described["pushing_hz_per_v"] is None
    assert described["yield"] is None
    assert "other modes" in described["not_shown"][0]
    assert "netlist" not in described["files"]

    # The card, which the prediction never saw, is its judge.
    really = Trial(OscillatorProblem(scenario, device), predicted.chosen.circuit).here
    assert really["frequency_hz"] == pytest.approx(point["frequency_hz"], rel=0.02)
    assert really["output_power_dbm"] == pytest.approx(point["output_power_dbm"], abs=1.5)


def test_where_nothing_oscillates_there_is_no_circuit(measured, tmp_path):
    scenario, device, one = measured
    cut_off = replace(one.reading.setting.bias, quiescent_current_a=1e-6)
    reading = replace(one.reading, setting=replace(one.reading.setting, bias=cut_off))
    found = build_oscillator(scenario, device, [replace(one, reading=reading)])
    found.write(tmp_path)
    assert not found.met
    assert "No circuit that was tried oscillates" in found.to_dict()["explanation"][0]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["started", "hertz_per_volt"])
def test_a_solvers_failure_is_called_one_and_keeps_the_targets(method, monkeypatch, tmp_path):
    def failing(*_):
        raise SolveError("no convergence")

    monkeypatch.setattr(Oscillating, method, failing)
    result = designer.design("oscillator-fet", out=tmp_path / "run")
    assert (result.status, result.met) == ("met", False)
    assert "only the targets stand" in result.prototype["explanation"][0]
    assert (tmp_path / "run" / "targets.csv").is_file()


def test_a_steadiness_test_that_fails_is_no_verdict_on_the_circuit(prototype, monkeypatch):
    monkeypatch.setattr(Oscillating, "steady", None)
    unsettled = replace(prototype.chosen)
    assert not unsettled.met
    assert list(explain.shortfall(unsettled)) == [
        "The solver could not settle whether the oscillation is steady, so the circuit is not passed."
    ]
