import numpy as np
import pytest
import skrf

import designer
from designer.cli.main import main
from designer.ui.scenario_editor import ScenarioEditor
from designer.ui.uploads import with_uploads
from instrument.rf import twoport
from instrument.rf.load_pull.read import read_load_pull
from instrument.rf.touchstone import write_touchstone
from tests.measured.test_card_fit import PINS
from tests.support import connectors, judge
from tests.support.wrong_cards import TRUE

BEST = -0.3 + 0.2j
AWR = (19.71, 0.2, 150)


def output_dbm(load):
    """A linear source that wants `BEST`: the mismatch loss in closed form."""
    return 30 + 10 * np.log10(1 - np.abs((load - BEST) / (1 - np.conj(BEST) * load)) ** 2)


def table(reach=0.6, head="Freq (GHz),Pin (dBm),Gamma mag,Gamma phase (deg),Pout (dBm),Drain Eff (%)"):
    rows = [(size, angle) for size in np.linspace(0.1, reach, 5) for angle in range(0, 360, 24)]
    lines = [f"2,18,{m:.4f},{a},{output_dbm(m * np.exp(1j * np.radians(a))):.4f},50" for m, a in rows]
    return "\n".join([head, *lines])


def scenario(folder, text, spec='output_power = { min = "28 dBm" }', name="pull.csv", hertz="2 GHz"):
    (folder / name).write_text(text)
    (folder / "s.toml").write_text(f'[spec]\nfrequency = "{hertz}"\n{spec}\n[device]\nfile = "{name}"\n')
    return folder / "s.toml"


@pytest.mark.parametrize(
    ("name", "power", "efficiency"),
    [
        ("awr_2GHz_61loads.mdf", AWR, (67.59, 0.4, 60)),
        *((f"layouts/sample.{ending}", AWR, (66.25, 0.2, 90)) for ending in ("cst", "spl", "lpcwave")),
        ("gomez_9p9GHz.csv", (21.53, 0.1, 175), (21.76, 0.4, 135)),
    ],
)
def test_files_give_their_known_answers_and_refuse_damage(shared, tmp_path, name, power, efficiency):
    path = shared / "data/loadpull" / name
    pull = read_load_pull(path)
    for key, (value, size, angle) in (("output_power_dbm", power), ("dc_efficiency_pct", efficiency)):
        assert pull.figures[key].max() == pytest.approx(value, abs=0.011)
        assert pull.load[pull.figures[key].argmax()] == pytest.approx(
            size * np.exp(1j * np.radians(angle)), abs=0.006
        )
    text = path.read_text()
    middle = text.index("\n", len(text) // 2) + 40
    for damaged in (text[: middle - 20], text[: middle - 32] + "x?" + text[middle - 32 :], ""):
        (tmp_path / path.name).write_text(damaged)
        with pytest.raises(designer.InputError):
            read_load_pull(tmp_path / path.name)


def test_an_lpd_agrees_with_the_waves_that_it_was_made_from(shared):
    lpd, mdf = (
        read_load_pull(shared / "data/loadpull" / n) for n in ("layouts/sample.lpd", "awr_2GHz_61loads.mdf")
    )
    rows = np.abs(mdf.figures["drive_dbm"] - 10) < 0.1
    assert lpd.load == pytest.approx(mdf.load[rows], abs=1e-3)
    assert lpd.figures["output_power_dbm"] == pytest.approx(mdf.figures["output_power_dbm"][rows], abs=0.01)
    over = lpd.figures["dc_efficiency_pct"] > mdf.figures["dc_efficiency_pct"][rows] + 0.01
    assert over.mean() < 0.5 and (np.abs(mdf.input_reflection[rows][over]) > 1).all()


def test_a_design_finds_the_best_load_and_its_network_gives_the_power(tmp_path, capsys):
    assert main(["design", str(scenario(tmp_path, table())), "--out", str(tmp_path / "run")]) == 0
    said, result = capsys.readouterr().out, designer.open_run(tmp_path / "run")
    point = result.points[0]
    assert (
        abs(complex(*point["load_reflection"]) - BEST)
        < point["uncertainty"]["load_reflection"] + 0.005
        < 0.06
    )
    assert point["source_reflection"] is None and "stability is not known" in said
    s = skrf.Network(str(tmp_path / "run/output_network.s2p"))["2ghz"].s[0]
    delivered = output_dbm(s[1, 1]) + 10 * np.log10(abs(s[0, 1]) ** 2 / (1 - abs(s[1, 1]) ** 2))
    assert result.prototype["points"][0]["output_power_dbm"] == pytest.approx(delivered, abs=0.03)


def test_a_design_never_leaves_the_measured_region(tmp_path):
    result = designer.design(scenario(tmp_path, table(0.2)), out=tmp_path / "run", prototype=False)
    assert abs(complex(*result.points[0]["load_reflection"])) <= 0.2001 and "at the edge" in " ".join(
        result.warnings
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"spec": 'noise_figure = { max = "2 dB" }'}, "cannot tell it"),
        ({"hertz": "2.1 GHz"}, "holds 2 GHz, and not 2.1 GHz"),
        ({"spec": 'gain = { min = "9 dB" }\n[search]\ndrive = "25 dBm"'}, "holds drives from 18.00"),
        ({"name": "pull.lpc"}, "layout is not read"),
    ],
)
def test_what_a_file_cannot_tell_is_refused(tmp_path, changes, cause):
    with pytest.raises(designer.InputError, match=cause):
        designer.design(scenario(tmp_path, table(), **changes), out=tmp_path / "run")


def test_an_exploration_reads_back_from_its_mdif_and_its_table(tmp_path):
    found = designer.explore("driver", points=12, source="0.4@170", ideal=True, out=tmp_path / "a")
    kept = ~np.array(found.unstable)
    for name, rows in (("points.mdf", kept), ("points.csv", np.isfinite(found.column("gain_db")))):
        pull = read_load_pull(tmp_path / "a" / name)
        assert pull.load == pytest.approx(found.reflections[rows], abs=1e-6)
        for key in ("drive_dbm", "output_power_dbm", "efficiency_pct"):
            assert pull.figures[key] == pytest.approx(found.column(key)[rows], abs=1e-5)


def test_a_file_is_explored_at_its_highest_drive_and_its_best_load(shared, tmp_path):
    text = (shared / "data/loadpull/layouts/sample.spl").read_text()
    path = scenario(tmp_path, text, "", "pull.spl")
    pull, sweep = (designer.explore(path, kind, out=tmp_path / kind) for kind in ("load-pull", "drive"))
    assert (
        pull.column("output_power_dbm").max()
        == sweep.column("output_power_dbm")[-1]
        == pytest.approx(19.71, abs=0.01)
    )
    assert np.nanmax(pull.grid(pull.column("output_power_dbm"))[2]) == pytest.approx(19.71, abs=0.1)
    assert len(sweep.readings) == 9 and "untried" in " ".join(pull.notes)


def test_the_app_takes_a_load_pull_as_its_device():
    editor = with_uploads(ScenarioEditor.of_example("driver"), {"pull.csv": table().encode()})
    editor.fields["spec.gain.min"] = "10 dB"
    assert editor.ready(for_design=True).frequencies_hz == (2e9,)


def test_with_its_s_parameters_a_pulled_device_is_damped_and_ngspice_agrees(ngspice, tmp_path):
    card = judge.Card(TRUE.replace("LE2    e2", "RJOINT e2 e3 1e-4\nLE2 e3"), "NPN_DRIVER", PINS)
    hertz, _, s, _ = judge.small_signal(card, (0.87, 3.0), 5e7, 1e10, 200)
    write_touchstone(tmp_path / "part.s2p", hertz, s, 50.0)
    path = scenario(tmp_path, table(), 'output_power = { min = "28 dBm" }\nstability = "unconditional"')
    with pytest.raises(designer.InputError, match=r"device\.measured"):
        designer.design(path, out=tmp_path / "refused")
    path.write_text(path.read_text() + 'measured = ["part.s2p"]\n')
    result = designer.design(path, out=tmp_path / "run")
    assert result.met and "damping" in [part["role"] for part in result.prototype["parts"]]
    whole = [
        (tmp_path / "run/networks.cir").read_text(),
        card.text,
        ".subckt transistor c b e\nX1 c b e e NPN_DRIVER\n.ends",
        ".subckt prototype in out\nVb b 0 0.874\nVc c 0 3\nXa in out b c amplifier\n.ends",
    ]
    swept, found = connectors.s_parameters("\n".join(whole), 5e7, 1e10, 30)
    ours = skrf.Network(str(tmp_path / "run/prototype.s2p"))
    assert connectors.least_mu(found) >= 1 > twoport.mu(s).min()
    near = np.abs(swept - 2e9).argmin()
    assert np.interp(swept[near], ours.f, ours.s_db[:, 1, 0]) == pytest.approx(
        20 * np.log10(abs(found[near, 1, 0])), abs=0.3
    )
