"""What only a card gives: intercepts, compression points and harmonic terminations."""

import numpy as np
import pytest

import designer
from designer.cli.main import main
from designer.device.linearity import linearity_figures
from designer.engine.spice.library import Library
from designer.engine.stage import Stage
from designer.engine.terminations import at_fundamental
from designer.jobs.explore.to_scenario import scenario_at
from designer.runs.stored_exploration import open_exploration
from tests.support.parts import biased

GAMMAS = {"source": "0.4@170", "load": "0.3@50"}
CUBIC = ".subckt cubic d g s\nRg g s 50\nRd d s 50\nB1 d s I=0.1*v(g,s)-0.02*v(g,s)*v(g,s)*v(g,s)\n.ends\n"


def test_a_cubic_between_any_reflections_has_its_closed_forms(tmp_path):
    """For i = a1·v + a3·v³ the intercept is at v² = 4/3·|a1/a3|, and P1dB is 9.64 dB below that."""
    (card := tmp_path / "cubic.lib").write_text(CUBIC)
    stage = Stage(Library(card).part("cubic"))
    terminations = at_fundamental(1e9, 0.5j, -0.3)
    found = linearity_figures(stage, stage.bias(0, 3), 1e9, 1e6, terminations, {"iip3_dbm", "input_p1db_dbm"})
    iip3_dbm = 10 * np.log10(4 / 3 * 5 / 100 / 0.75) + 30
    assert found["iip3_dbm"] == pytest.approx(iip3_dbm, abs=1e-4)
    assert found["oip3_dbm"] == pytest.approx(iip3_dbm + 10 * np.log10(2.5**2 * 0.75 * 0.91), abs=1e-4)
    assert found["input_p1db_dbm"] == pytest.approx(iip3_dbm + 10 * np.log10(1 - 10**-0.05), abs=0.002)


def test_an_ideal_pull_gives_what_simulate_does_and_holds_its_points_to_the_line(tmp_path):
    lines = {"spec": {"frequency": "1.9 GHz", "oip3": {"min": "25 dBm"}}, "search.drive": "-20 dBm"}
    scenario = designer.load_scenario("driver", lines | {"matching.supply": None})
    found = designer.explore(scenario, points=12, source=0j, ideal=True, out=tmp_path / "pull")
    oip3_dbm, row = found.column("oip3_dbm"), int(np.flatnonzero(found.meets)[0])
    assert 0 < found.meets.sum() < 12 and (oip3_dbm[found.meets] >= 25).all()
    alone = designer.simulate(scenario, load=found.reflections[row])
    assert alone.points[0].oip3_dbm == pytest.approx(oip3_dbm[row], abs=1e-3)


def test_a_trade_off_buys_its_intercept_with_gain(tmp_path):
    lines = {"spec": {"frequency": "1.9 GHz", "iip3": {"min": 0, "spacing": 5e6}}, "search.drive": "-25 dBm"}
    scenario, traded = designer.load_scenario("driver", lines), ["gain", "iip3"]
    found = designer.explore(
        scenario, "trade-off", figures=traded, points=14, ideal=True, out=tmp_path / "front"
    )
    gain_db, iip3_dbm = (found.column(key)[list(found.front)] for key in ("gain_db", "iip3_dbm"))
    assert len(gain_db) > 2 and gain_db[-1] > gain_db[0] + 2 and iip3_dbm[0] > iip3_dbm[-1] + 3
    line = scenario_at(scenario, found, found.front[0]).line("iip3")
    assert line.spacing_hz == 5e6 and iip3_dbm[0] - 2 < line.min < iip3_dbm[0]


def test_a_harmonic_pull_moves_the_efficiency_as_simulate_does_and_can_be_opened_again(tmp_path):
    scenario = designer.load_scenario("driver", {"matching.supply": None, "search.drive": "-3 dBm"})
    found = designer.explore(scenario, "second-harmonic-pull", points=9, out=tmp_path / "pull", **GAMMAS)
    efficiency = found.column("efficiency_pct")
    row = int(np.nanargmax(efficiency))
    assert np.nanmax(efficiency) > np.nanmin(efficiency) + 0.5
    alone = designer.simulate(scenario, harmonics={"load2": found.reflections[row]}, **GAMMAS)
    assert alone.points[0].efficiency_pct == pytest.approx(efficiency[row], abs=0.01)
    assert open_exploration(tmp_path / "pull").reflections == pytest.approx(found.reflections)


def test_a_short_at_the_second_harmonic_leaves_no_voltage_there():
    stage, point = biased("npn")
    state = stage.drive(point, 1e9, at_fundamental(1e9, 0, 0, {"load2": -1}), 0.02)
    volts = np.abs(state.a + state.b)[:, 1]
    assert volts[2] < 1e-12 < 1e-4 * volts[1] < volts[3]


def test_the_command_takes_a_short_and_refuses_gain(capsys):
    assert main(["simulate", "driver", "--load2", "1@180", "--source2", "0 ohm"]) == 0
    assert main(["simulate", "driver", "--load3", "1.2@0"]) == 2
    assert "load3" in capsys.readouterr().err
