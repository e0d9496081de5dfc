import json
from dataclasses import replace

import numpy as np
import pytest

import designer
from designer.analysis.context import Context
from designer.cli.main import main
from designer.device.load import load_device
from designer.jobs.bench_fit import corrected_by_bench
from designer.jobs.session import open_session
from designer.report.card_fit import card_fit_panels
from designer.runs.folder import run_scenario
from designer.runs.inputs import copy_inputs, fingerprint
from instrument.interface.readings import BiasRequest, Method, Setting
from instrument.rf.touchstone import write_touchstone
from tests.support import judge
from tests.support.wrong_cards import TRUE, WRONG, scenario_with, wrong_card

PINS = ("output", "input", "common", "common")
WORKING = Setting(1.9e9, BiasRequest(3.39, 0.0134), -3.8, -0.4 + 0.04j, 0.27 + 0.3j)


def in_ngspice(text, base_v, volts=3.0):
    text = text.replace("LE2    e2", "RJOINT e2 e3 1e-4\nLE2 e3")  # ngspice cannot solve a loop of inductors
    hertz, amps, s, _ = judge.small_signal(
        judge.Card(text, "NPN_DRIVER", PINS), (base_v, volts), 2e8, 6e9, 30
    )
    return hertz, amps[1], s


@pytest.fixture
def files(ngspice, tmp_path):
    for base_v in (0.85, 0.89):
        hertz, amps, s = in_ngspice(TRUE, base_v)
        bias = f"VCE = 3 V, IC = {1e3 * amps:.4f} mA, VBE = {base_v} V"
        write_touchstone(tmp_path / f"at-{base_v}.s2p", hertz, s, 50.0, [bias])
    return sorted(tmp_path.glob("*.s2p"))


def test_the_written_card_is_near_the_true_one_in_ngspice_at_another_bias(files, tmp_path, capsys):
    card, out = tmp_path / "wrong.lib", tmp_path / "fitted.lib"
    card.write_text(wrong_card(WRONG["slow"] | WRONG["short leads"]))
    plot = tmp_path / "fit.html"
    assert main(["fit", str(card), *map(str, files), "--out", str(out), "--json", "--plot", str(plot)]) == 0
    true, before, after = (in_ngspice(text, 0.87)[2] for text in (TRUE, card.read_text(), out.read_text()))
    assert np.abs(before / true - 1)[:, 1, 0].max() > 0.2 and np.abs(after / true - 1)[:, 1, 0].max() < 0.02
    assert np.abs(after - true)[:, [0, 1], [0, 1]].max() < 0.02
    frequencies, biases = json.loads(capsys.readouterr().out)["card_fit"]["checks"]
    assert all(row["after"] < row["before"] / 2 for row in frequencies["errors"] + biases["errors"])
    assert (
        designer.compare_card(
            designer.load_scenario("driver", {"device.file": str(out)}), files[0]
        ).summary()["s21_db"]["worst"]
        < 0.2
    )
    assert "left out of the fit" in plot.read_text()


def test_a_scenario_s_files_correct_its_card_and_go_into_its_run(files, tmp_path):
    scenario = scenario_with(WRONG["slow"], tmp_path, **{"device.measured": [files[0]]})
    gains = [designer.simulate(each).points[0]["gain_db"] for each in (scenario, "driver")]
    assert gains[0] == pytest.approx(gains[1], abs=0.2)
    copy_inputs(scenario, None, tmp_path / "inputs")
    assert fingerprint(run_scenario(tmp_path)) == fingerprint(scenario)
    files[0].write_text(files[1].read_text())
    assert fingerprint(run_scenario(tmp_path)) != fingerprint(scenario)


def test_a_vendor_s_card_halves_its_error(shared):
    data = shared / "data"
    result = designer.fit_card(data / "models/ltspice_BFU520W.sub", next((data / "measured").glob("BFU520*")))
    rows = [row for row in result["card_fit"]["checks"][0]["errors"] if row["name"].startswith("s")]
    assert len(rows) == 6 and all(row["after"] < row["before"] / 2 for row in rows)


@pytest.mark.parametrize(
    ("comment", "s", "count", "out", "cause"),
    [
        ("", [[0, 0.1], [5, 0]], 9, "new.lib", "states no bias"),
        ("VCE = 3 V, IC = 9 mA", [[0, 5], [0.1, 0]], 9, "new.lib", "ports look swapped"),
        ("VCE = 3 V, IC = 9 mA", [[0, 0.1], [5, 0]], 2, "new.lib", "at least 4 frequencies"),
        ("VCE = 3 V, IC = 9 mA", [[0, 0.1], [5, 0]], 9, "card.lib", "would be lost"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tmp_path, comment, s, count, out, cause):
    (tmp_path / "card.lib").write_text(TRUE)
    write_touchstone(
        tmp_path / "a.s2p", np.linspace(1e9, 2e9, count), np.array([s] * count, complex), 50.0, [comment]
    )
    with pytest.raises(designer.InputError, match=cause):
        designer.fit_card(tmp_path / "card.lib", tmp_path / "a.s2p", out=tmp_path / out)
    assert (tmp_path / "card.lib").read_text() == TRUE


@pytest.fixture(scope="module")
def measured():
    with open_session(designer.load_scenario("driver")) as session:
        return session.rig.measure_all([WORKING], Method.ADEQUATE)


def corrected(factors, folder, measured):
    scenario = scenario_with(factors, folder)
    return corrected_by_bench(scenario, load_device(scenario), measured, [], [])


def test_the_adequate_s_corrects_what_power_and_current_cannot_show(measured, tmp_path):
    def s11(device):
        return device.model.s(device.model.bias_for_current(0.0134, 3.39), 1.9e9)[0, 0]

    true, wrong = (load_device(scenario_with(factors, tmp_path)) for factors in ({}, {"LBWIRE": 2.5}))
    device = corrected({"LBWIRE": 2.5}, tmp_path, measured)
    assert abs(s11(wrong) - s11(true)) > 0.2 and abs(s11(device) - s11(true)) < 0.05
    assert device.fit["used"] and "In the working state" in [
        each.title for each in card_fit_panels(device.fit)
    ]


def test_a_design_on_a_fitted_card_aims_beyond_its_spec(measured, tmp_path):
    scenario, device = scenario_with({"CJC": 1.4}, tmp_path), corrected({"CJC": 1.4}, tmp_path, measured)
    plain, kept = (
        {bound.name: bound.limit for bound in Context(scenario, each, None).bounds}
        for each in (load_device(scenario), device)
    )
    assert (
        0.1 <= kept["gain"] - plain["gain"] < 0.2 and 0.1 < plain["noise_figure"] - kept["noise_figure"] < 0.2
    )
    assert kept["dissipation"] == plain["dissipation"]


def test_a_true_card_is_left_alone(measured, tmp_path):
    assert corrected({}, tmp_path, measured).fit is None


def test_where_no_card_comes_near_the_measurement_is_trusted(measured, tmp_path):
    turned = [replace(one, s=one.s * np.array([[1, -1], [-1, 1]])) for one in measured]
    device = corrected({}, tmp_path, turned)
    assert device.model is None and "rests on the adequate S" in device.fit["warnings"][-1]
