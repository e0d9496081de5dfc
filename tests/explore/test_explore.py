import csv
import json
import multiprocessing
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import designer
from designer.cli.main import main
from designer.jobs.explore.distributed import SharedStudy
from designer.jobs.explore.front import undominated
from designer.jobs.explore.plans import disc
from designer.jobs.explore.rigs import open_rig
from designer.jobs.explore.to_scenario import scenario_at
from designer.runs.folder import run_readings
from instrument.errors import InputError, ShutdownUnconfirmed

SOURCE, LOAD = "0.4@170", "0.3@50"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def linear_device(folder, s11=0.5, s12=0.0, s22=0.4j):
    """A scenario on a two-port whose gain has a closed form."""
    row = " ".join(f"{complex(s).real} {complex(s).imag}" for s in (s11, 5.0, s12, s22))
    (folder / "part.s2p").write_text(f"# GHz S RI R 50\n0.5 {row}\n4 {row}\n")
    (folder / "linear.toml").write_text(
        'format = 1\n[spec]\nfrequency = "2 GHz"\ngain = { min = "14.3 dB" }\n'
        '[device]\nfile = "part.s2p"\n[search]\ndrive = "-20 dBm"\n'
    )
    return folder / "linear.toml"


@pytest.mark.parametrize(("ideal", "tolerance_db"), [(True, 1e-9), (False, 0.25)])
def test_a_load_pull_gives_the_gain_circles_of_a_one_way_device(tmp_path, ideal, tolerance_db):
    found = designer.explore(linear_device(tmp_path), points=45, source=0, ideal=ideal)
    load = found.reflections
    expected = 10 * np.log10(25 * (1 - abs(load) ** 2) / abs(1 - 0.4j * load) ** 2)
    inner = abs(load) < 0.8
    assert found.column("gain_db")[inner] == pytest.approx(expected[inner], abs=tolerance_db)
    clear = abs(expected - 14.3) > tolerance_db
    assert list(found.meets[clear]) == list(expected[clear] >= 14.3)
    assert 0 < found.meets.sum() < len(load)


def test_the_unstable_region_is_the_stability_circle(tmp_path):
    found = designer.explore(linear_device(tmp_path, s12=0.15), points=120, source=0.5, ideal=True)
    load = found.reflections
    at_input = abs(0.5 + 0.75 * load / (1 - 0.4j * load))
    assert list(found.unstable) == list(at_input >= 1)
    assert 0 < sum(found.unstable) < len(load)
    assert not (found.meets & np.array(found.unstable)).any()


def test_p1db_is_where_simulate_finds_one_decibel_of_compression():
    scenario = designer.load_scenario("driver", {"search.drive.max": "5 dBm"})
    found = designer.explore(scenario, "drive", source=SOURCE, load=LOAD, ideal=True)
    there = designer.load_scenario("driver", {"search.drive": f"{found.summary['p1db_input_dbm']} dBm"})
    point = designer.simulate(there, source=SOURCE, load=LOAD).points[0]
    assert point["compression_db"] == pytest.approx(1, abs=0.06)
    assert point["output_power_dbm"] == pytest.approx(found.summary["p1db_output_dbm"], abs=0.06)


def test_a_drive_sweep_goes_no_higher_once_a_limit_breaks():
    overrides = {"search.quiescent_current": "8 mA", "limits.output_current": "14 mA"}
    found = designer.explore(designer.load_scenario("driver", overrides), "drive", source=SOURCE, load=LOAD)
    broken = [reading for reading in found.readings if reading.rejected]
    assert [reading.readings > 0 for reading in broken] == [True] + [False] * (len(broken) - 1)
    assert len(broken) > 1
    assert np.nanmax(found.column("output_current_a")) <= 0.014


@pytest.mark.parametrize(("kind", "axis"), [("bias", "quiescent_current_a"), ("frequency", "frequency_hz")])
def test_a_sweep_writes_its_table_and_plots(kind, axis, capsys):
    arguments = ["explore", "driver", kind, "--points", "8", "--source", SOURCE, "--load", LOAD]
    assert main([*arguments, "--ideal", "--out", "swept", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)["points"]
    with open("swept/points.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["gain_db"]) for row in rows] == pytest.approx([row["gain_db"] for row in printed])
    assert len({row[axis] for row in rows}) >= 4
    assert all(row["origin"].startswith("simulated") for row in rows)
    with open("swept/report.html", encoding="utf-8") as file:
        assert "Plotly.newPlot" in file.read()


def test_a_point_of_a_front_can_be_designed():
    scenario = designer.load_scenario("driver")
    found = designer.explore(scenario, "trade-off", figures=["gain", "noise_figure"], points=30, ideal=True)
    gain, noise = (found.column(key)[list(found.front)] for key in ("gain_db", "noise_figure_db"))
    assert (np.diff(gain) > 0).all() and (np.diff(noise) > 0).all()
    assert np.ptp(gain) > 2
    assert (found.column("output_power_dbm")[list(found.front)] >= 13).all()
    point = found.front[len(found.front) // 2]
    onward = designer.load_scenario(found.folder / "front" / f"point-{point}.toml")
    assert onward.spec == scenario_at(scenario, found, point).spec
    assert designer.design(onward, start_from=found.folder, prototype=False).met


def test_no_point_of_a_front_is_bettered_and_every_other_is():
    merit = np.random.default_rng(0).normal(size=(80, 3))
    bettered = [(merit > row).all(1).any() for row in merit]
    assert sorted(undominated(merit)) == [index for index, worse in enumerate(bettered) if not worse]


@pytest.mark.parametrize("points", [2, 7, 400])
def test_a_pull_has_as_many_different_passive_points_as_asked(points):
    assert len(set(disc(points))) == points
    assert abs(disc(points)).max() < 0.93


def test_a_killed_worker_loses_only_its_point():
    options = {"points": 300, "source": SOURCE, "ideal": True}
    killed = []

    def kill_one(event):
        if event.stage == "explore" and not killed:
            # Wait for the other process to be at work, so that the kill lands in mid-run.
            while sum(1 for _ in open("shared.log", "rb")) < 20:  # noqa: SIM115
                multiprocessing.active_children()[0].join(0.01)
            killed.append(multiprocessing.active_children()[0])
            killed[0].kill()

    together = designer.explore("driver", workers=2, storage="shared.log", progress=kill_one, **options)
    alone = designer.explore("driver", **options)
    assert killed[0].exitcode != 0
    assert together.column("gain_db") == pytest.approx(alone.column("gain_db"), abs=1e-3, nan_ok=True)


@pytest.mark.parametrize("storage", ["shared.log", "sqlite:///shared.db"])
def test_a_second_machine_goes_on_where_the_first_stopped(storage, monkeypatch):
    options = {"points": 12, "source": SOURCE, "ideal": True, "storage": storage}
    seen = []
    first = designer.explore("driver", progress=seen.append, stop=lambda: len(seen) > 5, **options)
    assert "stopped after 5 of 12" in " ".join(first.notes)
    assert len(run_readings(first.folder)) == 5
    finished, finish = [], SharedStudy.store
    monkeypatch.setattr(SharedStudy, "store", lambda *given: (finished.append(1), finish(*given)))
    second = designer.explore("driver", **options)
    assert (len(second.readings), len(finished)) == (12, 7)
    assert second.readings[:5] == first.readings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "loadpul"}, "load-pull"),
        ({"points": 0}, "from 2 to"),
        ({"load": 0.2}, "moves the load itself"),
        ({"source": 1.2}, "passive"),
        ({"kind": "trade-off", "figures": ["gain"]}, "two or three"),
        ({"figures": ["noise_figur"]}, "noise_figure"),
        ({"workers": 0}, "from 1 to"),
        ({"ideal": True, "calibration": "saved.json"}, "take none"),
        ({"workers": 2, "bench": "lab.toml"}, "one worker"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        designer.explore("driver", **options)
    assert not list(tmp_path.iterdir())


def test_a_file_that_is_no_journal_is_left_as_it_is(tmp_path):
    (tmp_path / "notes.txt").write_text("my notes")
    with pytest.raises(InputError, match="not an Optuna journal"):
        designer.explore("driver", source=0, ideal=True, storage="notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "my notes"


@pytest.mark.parametrize("ideal", [True, False])
def test_measured_data_is_explored_without_the_bias_keys_that_it_cannot_use(tmp_path, ideal):
    keys = {"search.output_voltage": {"min": "2 V", "max": "3 V"}, "search.quiescent_current": "5 mA"}
    scenario = designer.load_scenario(linear_device(tmp_path), keys)
    found = designer.explore(scenario, points=9, ideal=ideal)
    assert np.isfinite(found.column("gain_db")).all()
    assert "output_voltage_v" not in found.columns
    assert "Not used: search.output_voltage" in " ".join(found.notes)
    with pytest.raises(InputError, match="none to sweep"):
        designer.explore(scenario, "bias", ideal=ideal)


def test_a_silent_oscillator_has_no_frequency_and_does_not_meet_its_window():
    found = designer.explore("oscillator", "bias", points=4, source=0, load=0)
    assert np.isnan(found.column("frequency_hz")).all()
    assert not replace(found, spec=found.spec[:1]).meets.any()
    assert found.spec[0].name == "frequency"
    assert "At 4 of the points the device does not oscillate." in found.notes


def test_the_notes_name_the_limit_that_left_points_empty_and_the_one_frequency_of_a_band():
    keys = {"limits.output_current": "19 mA", "spec.frequency": ["1.8 GHz", "2 GHz"]}
    scenario = designer.load_scenario("driver", keys)
    notes = " ".join(
        designer.explore(scenario, "drive", points=6, source=SOURCE, load=LOAD, ideal=True).notes
    )
    assert "limits.output_current is 19 mA" in notes
    assert "only 2 GHz" in notes


def test_a_reflection_out_of_reach_is_refused_before_the_search():
    events = []
    with pytest.raises(InputError, match="cannot give"):
        designer.explore("driver", "drive", source=0.97, ideal=True, progress=events.append)
    assert not [event for event in events if event.stage == "search"]


def test_the_points_are_written_though_the_shutdown_fails(tmp_path, monkeypatch):
    @contextmanager
    def failing(*given):
        with open_rig(*given) as opened:
            yield opened
        raise ShutdownUnconfirmed("The supply does not answer.")

    monkeypatch.setattr("designer.jobs.explore.run.open_rig", failing)
    with pytest.raises(ShutdownUnconfirmed):
        designer.explore(linear_device(tmp_path), points=9, source=0, ideal=True, out="kept")
    assert len((tmp_path / "kept" / "points.csv").read_text(encoding="utf-8").splitlines()) == 10


def test_a_frequency_sweep_beyond_the_data_says_so(tmp_path):
    scenario = designer.load_scenario(linear_device(tmp_path), {"spec.frequency": "3.5 GHz"})
    with pytest.raises(InputError, match=r"sweep runs from 2\.8 GHz to 4\.2 GHz"):
        designer.explore(scenario, "frequency")
