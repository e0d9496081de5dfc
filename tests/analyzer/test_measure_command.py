import json

import numpy as np
import pytest

import designer.jobs.measure.verification
from designer.cli.main import main
from designer.jobs.measure.comparison import PATCHED, compare_methods
from designer.jobs.measure.single import measure
from designer.jobs.simulate import simulate
from designer.scenario.load import load_scenario
from instrument.analyzer.calibration.air_lines import AirLine
from instrument.rf.touchstone import read_touchstone, write_touchstone

WAVES = ["--set", "simulation.receivers=waves"]


def complexes(pairs):
    return np.array(pairs) @ [1, 1j]


def test_measure_agrees_with_simulate_in_another_impedance(capsys, tmp_path):
    keys = [
        "--set",
        "search.drive=-30 dBm",
        "--set",
        "measurement.z0=25 ohm",
        "--source",
        "0.4@150",
        "--json",
    ]
    assert main(["simulate", "driver", *keys]) == 0
    expected = json.loads(capsys.readouterr().out)["points"][0]
    assert main(["measure", "driver", *keys, "--touchstone", str(tmp_path / "s.s2p")]) == 0
    result = json.loads(capsys.readouterr().out)
    point = result["points"][0]
    assert (result["z0_ohm"], result["bias"]["output_voltage_v"]) == (25, 2.8)
    misses = np.abs(complexes(point["s"]) - complexes(expected["s"]))
    assert (misses < 1.5 * np.array(point["uncertainty"]["s"])).all()
    assert complexes(point["source_reflection"]) == pytest.approx(
        complexes(expected["source_reflection"]), abs=0.02
    )
    in_50_ohm = complexes(simulate("driver").points[0]["s"])
    np.testing.assert_allclose(
        read_touchstone(tmp_path / "s.s2p").s_at(np.array([1.9e9]))[0], in_50_ohm, rtol=0.04
    )


def test_a_touchstone_device_with_no_drive_is_recovered_exactly(tmp_path):
    s = np.array([[0.3 - 0.3j, 0.02j], [-2 + 3j, 0.1 - 0.4j]])
    write_touchstone(tmp_path / "part.s2p", np.array([1e9, 3e9]), np.array([s, s]), 50.0, [])
    text = '[spec]\nfrequency = "2 GHz"\n[device]\nfile = "part.s2p"\n'
    text += '[simulation]\nerrors = false\nfixture = "line"'
    (tmp_path / "part.toml").write_text(f'format = 1\nname = "part"\nkind = "amplifier"\n{text}')
    result = measure(load_scenario(tmp_path / "part.toml"), source="0.6@100", load="20+10j ohm")
    np.testing.assert_allclose(complexes(result.points[0]["s"]), s, atol=1e-6)
    assert complexes(result.points[0]["load_impedance_ohm"]) == pytest.approx(20 + 10j, abs=0.02)
    assert "no drive" in result.notes[-1]


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--method", "modified", *WAVES], "can destroy a driven device"),
        (["--load", "0.99@0", *WAVES], "the tuner reaches"),
        (["--load", "1.2@0"], "passive"),
        (["--compare", "--method", "classical"], "no meaning"),
        (["--verify", "--mismatch", "1.5"], "from 0 to under 1"),
        (["--verify", "--length", "5 Hz"], "--length"),
        (["--verify", "--plot", "nowhere/page.html"], "folder that exists"),
        (["--set", "measurement.phases=5"], "3, 4, 6 or 12"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(capsys, words, complaint):
    assert main(["measure", "driver", *words]) == 2
    assert complaint in " ".join(capsys.readouterr().err.split())


def test_the_summary_has_an_uncertainty_on_every_number(capsys):
    assert main(["measure", "driver", "--method", "classical", "--load", "0.5@30", *WAVES]) == 0
    printed = capsys.readouterr()
    assert printed.out.count("° ± ") == 6
    assert "simulated" in printed.out
    assert "Warning: The classical method holds for matched sides" in printed.err


def test_the_comparison_shows_where_each_method_fails():
    scenario = load_scenario("driver", {"simulation.receivers": "waves"})
    rows = compare_methods(scenario, mismatches=(0, 0.6), drives_dbm=(0,)).rows
    errors = {(row["sweep"], row["mismatch"], row["method"]): row["error_pct"] for row in rows}
    assert max(errors["mismatch", 0, method] for method in ("classical", "two-signal", "modified")) < 3
    assert min(errors["mismatch", 0.6, method] for method in ("classical", "two-signal", PATCHED)) > 20
    assert errors["mismatch", 0.6, "modified"] < 2
    assert errors["drive", 0, "classical"] > 8
    assert errors["drive", 0, "modified"] is errors["drive", 0, "two-signal"] is None


def test_the_comparison_as_a_table_and_a_page(capsys, tmp_path):
    page = tmp_path / "methods.html"
    assert main(["measure", "driver", "--compare", "--mismatch", "0.3", "--plot", str(page), *WAVES]) == 0
    assert "Classical" in capsys.readouterr().out
    assert "Patched two-signal" in page.read_text(encoding="utf-8")


def test_verification_passes_a_sound_bench_and_fails_a_wrong_line(capsys, monkeypatch):
    assert main(["measure", "driver", "--verify", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["rows"]) == 12

    class Worn(AirLine):
        def connection(self, length_m):
            return AirLine(2.45, 2.45).connection(length_m)

    monkeypatch.setattr(designer.jobs.measure.verification, "LINES", (Worn(2.5, 2.5),))
    assert main(["measure", "driver", "--verify", *WAVES]) == 1
    assert "FAILED" in capsys.readouterr().out


def test_measured_data_is_never_overwritten(capsys, tmp_path):
    (file := tmp_path / "part.s2p").write_text("the vendor's")
    assert main(["measure", "driver", "--touchstone", str(file)]) == 2
    assert "exists already" in capsys.readouterr().err
    assert file.read_text() == "the vendor's"


def test_the_bias_is_one_that_the_scenarios_supply_can_give():
    scenario = load_scenario("driver", {"matching.supply": "2.7 V", "simulation.receivers": "waves"})
    assert measure(scenario).bias["output_voltage_v"] < 2.7
