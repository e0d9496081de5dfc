"""Spec lines at the connectors, across bands, and what is said when they cannot be met."""

import numpy as np
import pytest

import designer
from designer.circuit import eseries
from designer.cli.summary import design_summary
from designer.jobs.match import match
from designer.scenario.spec import FIGURES, SpecLine
from designer.synthesis import trim
from instrument.errors import SolveError
from tests.support import connectors
from tests.support.amplifiers import TWO_SUPPLIES, as_it_is, built, judged_by, netlist_of, problem_for

FURTHER_LINES = {
    "spec.gain.min": "16 dB",
    "spec.output_power.min": "12 dBm",
    "spec.efficiency": None,
    "spec.dc_efficiency.min": "28 %",
    "spec.compression.max": "1 dB",
    "spec.harmonics.max": "-40 dBc",
    "spec.input_return_loss.min": "12 dB",
    "spec.output_return_loss.min": "8 dB",
}


def test_ngspice_confirms_every_further_line(ngspice, tmp_path):
    prototype = built("driver", FURTHER_LINES | TWO_SUPPLIES)
    assert prototype.met
    netlist, point = netlist_of(prototype, tmp_path), prototype.to_dict()["points"][0]
    hertz = point["frequency_hz"]
    small, large = (
        connectors.small_signal(netlist, hertz),
        connectors.driven(netlist, hertz, point["drive_dbm"], 80),
    )
    assert large["harmonics_dbc"] == pytest.approx(point["harmonics_dbc"], abs=0.3)
    assert large["dc_efficiency_pct"] == pytest.approx(point["dc_efficiency_pct"], abs=0.3)
    assert small["gain_db"] - large["gain_db"] == pytest.approx(point["compression_db"], abs=0.03)
    assert small["input_return_loss_db"] >= point["input_return_loss_db"] - 0.1
    s22 = connectors.s_parameters(netlist, hertz, 10 * hertz, 1)[1][0, 1, 1]
    assert -20 * np.log10(abs(s22)) == pytest.approx(point["output_return_loss_db"], abs=0.1)


def test_a_band_is_flat_between_its_points_too(ngspice, tmp_path):
    band = {"spec.frequency": {"from": "1.5 GHz", "to": "2.5 GHz", "points": 2}, "spec.gain.min": "16 dB"}
    prototype = built(
        "lna",
        band
        | {"spec.gain_flatness.max": "0.6 dB", "spec.output_power": None, "spec.noise_figure.max": "2 dB"},
    )
    assert prototype.met
    netlist = netlist_of(prototype, tmp_path)
    gains = [connectors.small_signal(netlist, hertz)["gain_db"] for hertz in np.linspace(1.5e9, 2.5e9, 8)]
    assert np.ptp(gains) < 0.6 and min(gains) > 16


def test_a_line_that_fails_only_between_the_points_is_not_met(driver):
    band, chosen = (
        TWO_SUPPLIES | {"spec.frequency": {"from": "0.3 GHz", "to": "4 GHz", "points": 2}},
        driver.chosen,
    )

    def judged(*spec):
        return as_it_is(problem_for("driver", band, spec=spec), chosen.design, chosen.circuit, -15.0)

    described = judged(
        SpecLine("gain", max=max(point["gain_db"] for point in judged().chosen.points) + 0.1)
    ).to_dict()
    assert described["status"] == "not_met"
    assert [row["met"] for row in described["spec"]] == [True, True, False]
    assert 0.3e9 < described["spec"][2]["frequency_hz"] < 4e9


def test_a_broken_limit_is_not_met(driver):
    judged = judged_by(problem_for("driver", TWO_SUPPLIES | {"limits.peak_output_voltage": "3.5 V"}), driver)
    assert all(verdict.met for verdict in judged.chosen.worst) and not judged.met
    assert "peak output voltage" in judged.to_dict()["explanation"][0]


def test_not_met_names_the_line_its_best_value_and_a_change_that_helps():
    tight = {"spec.stability": "unconditional", "spec.output_power.min": "-6 dBm", "search.drive": "-30 dBm"}
    prototype = built("lna", tight | {"spec.noise_figure": None, "matching.max_elements": 1})
    found = prototype.to_dict()
    row = next(row for row in found["worst"] if not row["met"])
    assert not prototype.met and prototype.margins_wanted
    assert f"{FIGURES[row['name']].label} at the connectors is {row['value']:.2f}" in found["explanation"][0]
    assert "meets the spec with" in found["explanation"][-1] and "search.drive" in found["explanation"][-1]


def test_a_circuit_that_cannot_be_simulated_leaves_the_targets_standing(tmp_path, monkeypatch):
    def fail(*arguments, **options):
        raise SolveError("harmonic balance did not converge")

    monkeypatch.setattr(trim, "SimulatedCircuit", fail)
    result = designer.design("lna", out=tmp_path / "run")
    assert result.status == "met" and result.prototype["status"] == "not_met"
    assert "only the targets stand" in design_summary(result)
    assert (result.folder / "targets.csv").exists() and not (result.folder / "prototype.cir").exists()


def test_candidates_are_stocked_ranked_and_can_be_picked(driver):
    ranked = driver.to_dict()["candidates"]
    assert len(ranked) >= 3 and len({each.shape for each in driver.ranked}) == len(ranked)
    assert all(
        part["value"] == eseries.nearest("E24", part["value"])
        for part in driver.to_dict()["parts"]
        if part["package"]
    )
    second = built("driver", TWO_SUPPLIES | {"matching.candidate": 2}).to_dict()
    assert second["networks"] == {side: ranked[1][side] for side in ("input", "output")}
    assert [row["chosen"] for row in second["candidates"]][:2] == [False, True]


@pytest.fixture(scope="module")
def without_a_card(tmp_path_factory):
    """The driver's bench run, and a prototype from nothing but what the bench read."""
    result = designer.design(
        designer.load_scenario("driver", TWO_SUPPLIES),
        out=tmp_path_factory.mktemp("bench") / "run",
        prototype=False,
    )
    blind = TWO_SUPPLIES | {"spec.gain.min": "17 dB", "device.file": None, "device.type": "npn"}
    return result, match(
        result.folder / "targets.csv", scenario="driver", overrides=blind, out=result.folder / "match"
    )


def test_without_a_card_it_predicts_from_the_bench_and_says_what_it_cannot_show(
    ngspice, without_a_card, driver
):
    bench, result = without_a_card
    predicted = result.prototype
    assert predicted["status"] == "met" and predicted["basis"] == "measured"
    assert predicted["stability"] is None and "stability outside the band" in predicted["not_shown"][0]
    assert not (result.folder / "prototype.cir").exists()

    card, point = (
        netlist_of(driver, bench.folder).partition(".subckt prototype in out")[0],
        predicted["points"][0],
    )
    bias = predicted["bias"]
    whole = f"""{card}{(result.folder / "networks.cir").read_text()}
.subckt prototype in out
Vsupply supply 0 {bias["output_voltage_v"]}
Vinput input_supply 0 {bias["input_voltage_v"]}
Xin in b input_supply input_network
Xout out c supply output_network
Xq c b e e2 prototype_device
Re2 e2 e 1e-4
Lvias e 0 0.1n
.ends"""
    truth = connectors.small_signal(whole, point["frequency_hz"])
    truth |= connectors.driven(whole, point["frequency_hz"], point["drive_dbm"], 60)
    assert truth["gain_db"] == pytest.approx(point["gain_db"], abs=0.5)
    assert truth["noise_figure_db"] == pytest.approx(point["noise_figure_db"], abs=0.25)
    assert truth["efficiency_pct"] == pytest.approx(point["efficiency_pct"], abs=5)
