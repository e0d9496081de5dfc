"""Whole designs through pyvisa-py and loopback sockets. benchmarks/emulated_runs.py has more seeds."""

from dataclasses import replace

import numpy as np
import pytest

from designer.jobs.bench import calibrate_bench
from designer.jobs.design import design
from designer.scenario.load import load_scenario
from instrument.emulator.lineup import LINEUPS
from instrument.emulator.slide_screw import SlideScrew
from instrument.interface.bench import Side, Standard
from instrument.simulated.diplexer import DIPLEXERS
from tests.support.agreement import design_emulated, measure_directly, radii, values
from tests.support.emulated import operated
from tests.support.maury_tuner import RecordedTuner, write_tun

WAVES = replace(LINEUPS["keysight"], detectors="pna-x")
QUICK = {"measurement.averages": 1}
# A 95 % radius times this holds all but one error in a thousand.
SURE = 1.52


def assert_true_and_met(run):
    assert run.result["status"] == "met"
    assert run.result["simulated"]
    assert (np.abs(values(run.measured) - run.truth) < SURE * radii(run.measured)).all()


@pytest.mark.parametrize(
    ("name", "mix"),
    [("driver", LINEUPS["keysight"]), ("driver", WAVES), ("oscillator", WAVES)],
    ids=["amplifier with bridges", "amplifier with wave receivers", "oscillator"],
)
def test_a_design_agrees_with_the_truth_and_with_the_direct_bench(tmp_path, name, mix):
    scenario = load_scenario(name, QUICK | ({"simulation.receivers": "waves"} if mix is WAVES else {}))
    run = design_emulated(scenario, tmp_path, mix, prototype=False)
    assert_true_and_met(run)
    direct = measure_directly(scenario, run.measured.reading.setting)
    gaps = np.abs(values(run.measured) - values(direct))
    assert (gaps[:4] < SURE * np.hypot(radii(run.measured), radii(direct))[:4]).all()
    assert gaps[4:].max() < 0.03  # the tuners' repeatability and maps, on two benches
    for figure in ["output_power_dbm", "efficiency_pct", *(["gain_db"] if name == "driver" else [])]:
        tolerance = 3 if figure == "efficiency_pct" else 0.3
        assert run.measured.reading.figures[figure] == pytest.approx(
            direct.reading.figures[figure], abs=tolerance
        )
    assert all(line["value"] is not None for line in run.result["spec"])


@pytest.mark.parametrize("name", ["driver", "oscillator"])
def test_with_no_instrument_errors_a_design_equals_the_direct_one(tmp_path, name):
    scenario = load_scenario(name, QUICK | {"simulation.receivers": "waves", "simulation.errors": False})
    emulated = design_emulated(scenario, tmp_path, WAVES, prototype=False).result
    direct = design(scenario, out=tmp_path / "direct", prototype=False)
    assert emulated["measurements"] == direct["measurements"]
    for key in ("source_reflection", "load_reflection", "s", "output_power_dbm"):
        assert np.allclose(emulated["points"][0][key], direct["points"][0][key], rtol=0, atol=1e-4)


def with_map(tun):
    def prepare(emulator, path):
        text = path.read_text(encoding="utf-8").replace(
            "max = 0 ", "max = 5000 " if "MT982" in tun.name else "max = 0 "
        )
        mapped = f'instrument = "output_tuner", map = "{tun.as_posix()}",'
        path.write_text(text.replace('instrument = "output_tuner",', mapped), encoding="utf-8")

    return prepare


def test_focus_tuners_serve_one_surveyed_and_one_with_a_maury_map(tmp_path):
    write_tun(tmp_path / "output.tun", SlideScrew(DIPLEXERS["wide"]), 1.9e9)
    scenario, prepare = load_scenario("driver", QUICK), with_map(tmp_path / "output.tun")
    run = design_emulated(scenario, tmp_path, LINEUPS["pna"], prepare=prepare, prototype=False)
    assert_true_and_met(run)
    assert run.result["calibration_residuals"]["output tuner"] < 0.01
    assert run.heard["output_tuner"] < 0.8 * run.heard["input_tuner"]


def test_a_real_maury_file_serves_as_the_map(tmp_path, shared):
    tun = shared / "data" / "bench" / "maury_MT982.tun"

    def prepare(emulator, path):
        emulator.bench.fit_tuner(Side.OUTPUT, RecordedTuner(tun, 2.01e9))
        with_map(tun)(emulator, path)

    scenario = load_scenario("driver", QUICK | {"spec.frequency": "2.01 GHz"})
    run = design_emulated(scenario, tmp_path, LINEUPS["pna"], prepare=prepare, prototype=False)
    assert_true_and_met(run)
    assert abs(run.truth[5] - run.measured.reading.setting.load) < 0.02


def test_an_operator_calibrates_in_eight_steps_and_runs_a_band_in_one(tmp_path):
    band = {"spec.frequency": {"from": "1.85 GHz", "to": "1.95 GHz", "points": 2}}
    scenario, path = load_scenario("driver", QUICK | band), tmp_path / "lab.toml"
    with operated(scenario, path, detectors="pna-x", tuners="focus") as (operator, _):
        calibrate_bench(path, operator=operator)
        standards = [Standard.SENSOR, Standard.FIXTURE_MATCH, Standard.FIXTURE_THRU]
        assert operator.asked == [Standard.THRU, *[Standard.SHORT] * 4, *standards]
        result = design(scenario, bench=path, out=tmp_path / "run", operator=operator, prototype=False)
    assert operator.asked[8:] == [Standard.DEVICE]
    assert [point["s"] is not None for point in result["points"]] == [True, True]
