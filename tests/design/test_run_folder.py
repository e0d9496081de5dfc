import csv
import json
import shutil

import numpy as np
import pytest
import skrf

import designer
from designer.runs.folder import run_readings, run_scenario
from designer.runs.inputs import fingerprint
from instrument.errors import InputError


def touchstone(path):
    network = skrf.Network()
    network.read_touchstone(str(path))
    return network


def targets(folder):
    with open(folder / "targets.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_result_object_has_every_promised_name(finished):
    stored = json.loads((finished.folder / "result.json").read_text(encoding="utf-8"))
    assert stored == finished.to_dict() == designer.open_run(finished.folder).to_dict()
    assert (stored["format"], stored["status"], stored["prototype"]["status"]) == (1, "met", "met")
    assert stored["simulated"] is True
    assert stored["readings"] > stored["measurements"] == len(run_readings(finished.folder)) > 1
    assert set(stored["spec"][0]) == {"name", "frequency_hz", "unit", "min", "max", "value", "met"}
    assert {"input_voltage_v", "output_voltage_v", "quiescent_current_a"} <= set(stored["bias"])
    (point,) = stored["points"]
    figures = {
        "frequency_hz",
        "drive_dbm",
        "gain_db",
        "output_power_dbm",
        "noise_figure_db",
        "efficiency_pct",
    }
    assert figures <= set(point) & set(stored["prototype"]["points"][0])
    assert point["phase_noise_dbc_hz"] is None
    assert [len(point["tuner_voltages_v"][side]) for side in ("source", "load")] == [3, 3]
    assert np.shape(point["s"]) == (2, 2, 2)
    assert np.shape(point["uncertainty"]["s"]) == (2, 2)


def test_the_tables_and_touchstone_files_hold_the_results_numbers(finished):
    (point,), (row,) = finished.points, targets(finished.folder)
    assert list(row)[:6] == ["frequency_hz", "source_re", "source_im", "load_re", "load_im", "z0_ohm"]
    for side in ("source", "load"):
        gamma = complex(*point[f"{side}_reflection"])
        network = touchstone(finished.folder / f"{side}.s1p")
        assert complex(float(row[f"{side}_re"]), float(row[f"{side}_im"])) == gamma
        assert network.s[0, 0, 0] == pytest.approx(gamma, abs=1e-7)
        assert network.z[0, 0, 0].real == pytest.approx(float(row[f"{side}_resistance_ohm"]), rel=1e-6)
        assert "simulated" in network.comments
    s = touchstone(finished.folder / "adequate.s2p").s[0]
    assert s == pytest.approx(np.array(point["s"]) @ [1, 1j], abs=1e-6)


def test_the_model_at_the_targets_gives_what_the_bench_read(finished):
    (point,), bias = finished.points, finished.bias
    state = {
        "search.output_voltage": f"{bias['output_voltage_v']} V",
        "search.quiescent_current": f"{bias['quiescent_current_a']} A",
        "search.drive": f"{point['drive_dbm']} dBm",
    }
    gammas = {side: complex(*point[f"{side}_reflection"]) for side in ("source", "load")}
    (model,) = designer.simulate(designer.load_scenario("driver", state), **gammas).points
    assert model["gain_db"] == pytest.approx(point["gain_db"], abs=0.3)
    assert model["noise_figure_db"] == pytest.approx(point["noise_figure_db"], abs=0.2)


def test_another_z0_changes_the_reflections_but_not_the_impedances(finished):
    scenario = designer.load_scenario("driver", {"measurement.z0": "75 ohm"})
    result = designer.design(scenario, prototype=False, calibration=finished.folder / "calibration.json")
    (point,) = result.points
    assert result.prototype is None and result.met
    load = touchstone(result.folder / "load.s1p")
    assert load.z0[0, 0] == float(targets(result.folder)[0]["z0_ohm"]) == 75
    assert load.z[0, 0, 0] == pytest.approx(complex(*point["load_impedance_ohm"]), rel=1e-6)
    ohms = complex(*point["load_impedance_ohm"])
    assert complex(*point["load_reflection"]) == pytest.approx((ohms - 75) / (ohms + 75))


def test_a_moved_run_holds_all_its_inputs(finished, tmp_path):
    moved = shutil.copytree(finished.folder, tmp_path / "elsewhere")
    scenario = run_scenario(moved)
    assert scenario.device.file.is_relative_to(moved)
    assert fingerprint(scenario) == fingerprint(designer.load_scenario("driver"))


def test_a_run_never_overwrites_another(finished):
    before = (finished.folder / "result.json").read_bytes()
    with pytest.raises(InputError, match="never overwrites"):
        designer.design("driver", out=finished.folder)
    assert (finished.folder / "result.json").read_bytes() == before


def test_a_newer_format_is_refused_by_name(finished, tmp_path):
    newer = shutil.copytree(finished.folder, tmp_path / "newer")
    (newer / "result.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="format 2"):
        designer.open_run(newer)
