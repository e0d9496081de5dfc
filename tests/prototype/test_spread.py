"""Yield and corners."""

from dataclasses import replace

import numpy as np
import pytest

from designer.analysis.rest import Rest
from designer.analysis.tolerance import MonteCarlo
from designer.scenario.spec import SpecLine
from tests.support import connectors
from tests.support.amplifiers import TWO_SUPPLIES, as_it_is, judged_by, netlist_of, plain_design, problem_for


def with_tolerance(prototype, tolerance):
    return judged_by(problem_for("driver", TWO_SUPPLIES | {"matching.tolerance": tolerance}), prototype)


def test_yield_falls_as_parts_get_looser(driver):
    exact, usual, loose = (with_tolerance(driver, text).to_dict()["yield"] for text in ("0 %", "2 %", "30 %"))
    assert exact["pct"] == 100 >= usual["pct"] > loose["pct"] + 3
    assert max(loose["failures"].values()) <= 100 - loose["pct"] + 1e-9
    assert usual["sensitive_parts"][0]["name"] in {part["name"] for part in driver.to_dict()["parts"]}


def test_the_builds_that_yield_counts_agree_with_exact_simulation(driver):
    chosen = with_tolerance(driver, "15 %").chosen
    builds = MonteCarlo(chosen.circuit, chosen.problem.library).builds(1, 12)
    margins = chosen.margins(builds)
    estimated = np.min([margins[line.name] for line in chosen.problem.scenario.spec], axis=0)
    exact = [
        as_it_is(
            chosen.problem, chosen.design, chosen.circuit.with_values(each), chosen.trial.drive_dbm
        ).chosen.margin
        for each in builds
    ]
    assert np.ptp(exact) > 0.2
    assert np.abs(estimated - exact).mean() < 0.08


def plain_lna(overrides, spec, **choices):
    problem = problem_for("lna", overrides, spec=spec)
    return as_it_is(problem, plain_design(problem, **choices))


def test_the_bias_resistors_spread_the_current():
    nominal_a = plain_lna({}, ()).rest.figures["supply_current_a"].item()
    found = plain_lna(
        {"matching.tolerance": "5 %"}, (SpecLine("supply_current", max=1.01 * nominal_a),)
    ).to_dict()
    roles = {part["name"]: part["role"] for part in found["parts"]}
    assert 20 < found["yield"]["failures"]["supply_current"] < 50
    assert roles[found["yield"]["sensitive_parts"][0]["name"]] == "bias"


def test_the_permittivity_spreads_a_line_as_a_denser_board_would():
    problem = problem_for("lna", {"matching.technology": "microstrip"})
    circuit = problem.topology.circuit(plain_design(problem, "TKOB", "TFC"))
    builds = MonteCarlo(circuit, problem.library)
    stood_in = circuit.with_values(builds.values(np.array([name == "Permittivity" for name in builds.names])))
    denser = problem_for(
        "lna", {"matching.technology": "microstrip", "matching.substrate.permittivity": 3.66 * 1.015}
    )
    nominal, ours, true = (
        Rest(*pair).small_signal(problem.hertz, "microstrip").s
        for pair in ((problem, circuit), (problem, stood_in), (denser, circuit))
    )
    assert np.abs(ours - true).max() < 0.1 * np.abs(true - nominal).max()


def test_a_line_that_cannot_be_judged_fails_in_every_build(shared):
    data = shared / "data" / "measured" / "BFU520_05V0_010mA_NF_SP.s2p"
    beyond = SpecLine("rejection", min=10.0, at_hz=9e9)
    problem = problem_for(
        shared / "scenarios" / "lna-bfu520-touchstone.toml", {"device.file": str(data)}, spec=(beyond,)
    )
    found = as_it_is(problem, plain_design(problem)).to_dict()
    assert found["status"] == "not_met" and found["yield"]["pct"] == 0
    assert "cannot be judged" in found["explanation"][0]


def hot_corner(prototype):
    return next(corner for corner in prototype.to_dict()["corners"] if corner["temperature_c"] == 85)


def test_a_fixed_base_voltage_runs_away_when_hot_and_one_supply_does_not(ngspice, tmp_path):
    limit = {"limits.output_current": "20 mA"}
    fixed, fed = plain_lna(limit | TWO_SUPPLIES, ()), plain_lna(limit | {"matching.supply": "5 V"}, ())
    for prototype in (fixed, fed):
        found = connectors.small_signal(".options temp=85\n" + netlist_of(prototype, tmp_path), 2.45e9)
        assert found["supply_a"] == pytest.approx(hot_corner(prototype)["quiescent_current_a"], abs=4e-4)
        assert found["noise_figure_db"] == pytest.approx(hot_corner(prototype)["noise_figure_db"], abs=0.02)
    assert "output_current" in hot_corner(fixed)["broken_limits"] and not hot_corner(fed)["broken_limits"]
    assert any("85 °C, output current" in text for text in fixed.to_dict()["warnings"])


def test_a_line_that_fails_only_when_hot_is_not_met_over_temperature():
    noise_db = plain_lna({}, ()).to_dict()["points"][0]["noise_figure_db"]
    spec = (SpecLine("noise_figure", max=noise_db + 0.03),)
    hot = plain_lna({"spec.temperature": {"min": "-40 C", "max": "85 C"}}, spec).to_dict()
    assert plain_lna({}, spec).chosen.worst[0].met and hot["status"] == "not_met"
    assert hot["spec"][-1]["temperature_c"] == 85 and "and 85 °C" in hot["explanation"][0]


def test_a_card_that_disagrees_with_the_bench_is_warned_of(driver):
    problem, chosen = problem_for("driver", TWO_SUPPLIES), driver.chosen

    def warned(read_db):
        problem.targets = replace(problem.targets, figures={"gain_db": np.array([read_db])})
        return any(
            "than the bench read" in text
            for text in as_it_is(problem, chosen.design, chosen.circuit).to_dict()["warnings"]
        )

    assert [warned(read_db) for read_db in (15.0, 18.5, 22.0)] == [True, False, True]
