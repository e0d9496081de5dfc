"""What a release stored must open, whole, for good. That release wrote each folder here: edit none."""

import dataclasses
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import designer
from designer.report.design import write_report
from designer.runs import recorded, records
from designer.runs.folder import run_readings, run_scenario
from designer.runs.journal import Journal, read_entries
from instrument.analyzer.calibration import file_format
from instrument.analyzer.rigs.vector import CalibratedRig
from instrument.common.json_codec import Schema, plain, restore
from instrument.errors import InputError
from instrument.interface.readings import BiasRequest, Setting
from instrument.visa.config.bench_file import read_bench_file

FINISHED = ["amplifier", "oscillator"]
RUNS = [*FINISHED, "unfinished"]


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format-*")), ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


@pytest.fixture
def taken(monkeypatch):
    """Every setting at which the bench is read."""
    settings = []

    def watched(real):
        return lambda rig, asked, *more: settings.append(asked) or real(rig, asked, *more)

    for name in ("read", "small_signal", "measure_all"):
        monkeypatch.setattr(CalibratedRig, name, watched(getattr(CalibratedRig, name)))
    return settings


@pytest.fixture
def changed_search(monkeypatch):
    """A search that asks for other settings than the stored ones. It gives the data of each call."""
    given, search = [], recorded.search

    def other(rig, scenario, seed, sampler, margins, earlier, progress):
        given.append(list(earlier))
        if not earlier:
            rig.read(Setting(scenario.frequencies_hz[0], BiasRequest(2.0, 0.01), -20.0, 0.1j, 0.2j))
        return search(rig, scenario, seed + 7, sampler, margins, earlier, progress)

    monkeypatch.setattr(recorded, "search", other)
    return given


def resume(folder, **changes):
    scenario = designer.load_scenario(folder / "inputs" / "scenario.toml", changes)
    return designer.design(scenario, out=folder, resume=True, prototype=False)


@pytest.mark.parametrize("name", FINISHED)
def test_a_run_opens_and_can_be_reported(stored, name):
    result = designer.open_run(stored / name)
    assert result == result.to_dict() == json.loads((stored / name / "result.json").read_bytes())
    assert len(run_readings(stored / name)) == result.measurements
    assert f"{result.points[0]['output_power_dbm']:.2f} dBm" in write_report(result).read_text("utf-8")


@pytest.mark.parametrize("name", RUNS)
def test_a_journal_is_read_whole(stored, name):
    copy = Journal(stored / "copy.jsonl", synced=False)
    for entry in read_entries(stored / name / "journal.jsonl"):
        copy.append(entry)
    old, new = (path.read_bytes().splitlines() for path in (stored / name / "journal.jsonl", copy.path))
    assert len(old) == len(new) > 4
    assert all(holds(json.loads(b), json.loads(a) | {"time": {}}) for a, b in zip(old, new, strict=True))


@pytest.mark.parametrize("name", FINISHED)
def test_a_calibration_is_read_whole(stored, name):
    paths = stored / name / "calibration.json", stored / "again.json"
    file_format.read(paths[0]).save(paths[1])
    old, new = (json.loads(path.read_bytes()) for path in paths)
    assert holds(new["calibration"], old["calibration"])


def holds(new, old):
    """Keys may have been added."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], item) for key, item in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


def test_a_field_may_be_renamed_or_added_but_not_left_out_of_the_schema():
    later = dataclasses.make_dataclass("Later", [("setup", complex), ("added", float, 2.0)])
    schema = Schema({later: "station=setup added"})
    assert restore(later, {"station": [1, 2]}, schema) == later(1 + 2j, 2.0)
    assert plain(later(1j), schema) == {"station": [0, 1], "added": 2}
    with pytest.raises(TypeError, match="added"):
        Schema({later: "station=setup"})


def test_an_unfinished_run_goes_on_under_another_search(stored, changed_search, taken):
    folder = stored / "unfinished"
    before, journal = run_readings(folder), (folder / "journal.jsonl").read_bytes()
    result = resume(folder)
    assert changed_search == [[], before]
    assert (folder / "journal.jsonl").read_bytes().startswith(journal)
    fresh = run_readings(folder)[len(before) :]
    assert 0 < len(fresh) == result.measurements - len(before) <= 12 - len(before)
    assert result.readings == sum(reading.readings for reading in before + fresh)
    for new in (reading.setting for reading in fresh if reading.figures):
        for old in (reading.setting for reading in before if reading.figures):
            assert max(abs(new.load - old.load), abs(new.drive_dbm - old.drive_dbm)) > 1e-3
    small_signal_biases = [reading.setting.bias for reading in before + fresh if not reading.figures]
    assert len(set(small_signal_biases)) == len(small_signal_biases)
    assert (result.status, result.points[0].gain_db > 15) == ("not_met", True)

    taken.clear()
    assert resume(folder).to_dict() == result.to_dict()
    assert taken == []


@pytest.mark.parametrize("budget", [6, 7])
def test_with_little_or_no_budget_left_it_ends_on_its_best_reading(stored, changed_search, budget):
    gains = [reading.figures.get("gain_db", 0) for reading in run_readings(stored / "unfinished")]
    result = resume(stored / "unfinished", **{"search.budget": budget})
    assert result.status == "not_met" and 6 <= result.measurements <= budget
    assert result.points[0].gain_db > max(gains) - 1


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_run_needs_no_bench_time_under_another_search(stored, name, changed_search, taken):
    before = designer.open_run(stored / name)
    result = resume(stored / name)
    assert (result.met, result.measurements, taken) == (True, before.measurements, [])
    assert np.allclose(result.points[0].s, before.points[0].s)


def test_an_unfinished_run_goes_on_under_this_search(stored):
    before = run_readings(stored / "unfinished")
    assert len(before) < resume(stored / "unfinished").measurements <= 12
    assert run_readings(stored / "unfinished")[: len(before)] == before


def test_a_run_whose_copies_were_edited_does_not_resume(stored):
    card = next((stored / "amplifier" / "inputs" / "device").iterdir())
    card.write_bytes(card.read_bytes() + b"* edited\n")
    with pytest.raises(InputError, match="changed since the run"):
        designer.design(run_scenario(stored / "amplifier"), out=stored / "amplifier", resume=True)


def test_a_damaged_manifest_is_named(stored):
    path = stored / "unfinished" / "run.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"seed": "none"}))
    with pytest.raises(InputError, match=r"run\.json, seed"):
        resume(stored / "unfinished")


def test_a_bench_file_is_read(stored):
    assert read_bench_file(stored / "lab.toml").meters


def test_a_result_is_typed_and_still_made_of_dicts(stored):
    result = designer.open_run(stored / "amplifier")
    (point,), prototype = result.points, result.prototype
    assert point.gain_db == point["gain_db"] == result["points"][0].get("gain_db") > 15
    assert point.harmonics_dbc is None and "harmonics_dbc" not in point
    assert not hasattr(point, "gain") and not hasattr(result, "gain")
    assert isinstance(prototype.parts[0], records.Part) and prototype.parts[0].name
    assert point.uncertainty.load_reflection > 0 and result.spec[0].met and prototype.bias.scheme
    assert json.loads(json.dumps(dict(result))) == result.to_dict() == pickle.loads(pickle.dumps(result))
    assert type(result.to_dict()["points"][0]) is dict


def test_each_typed_attribute_is_a_key_of_real_results(tmp_path):
    result = designer.design("power", out=tmp_path / "run")
    built = result.prototype
    points = [*result.points, *built.points]
    for found in (points, [built], built.parts, built.spec, [built.bias], [points[0].uncertainty]):
        later = {"gain_db", "output_power_dbm"} if isinstance(found[0], records.Uncertainty) else set()
        assert set(records.declared(type(found[0]))) - later <= {key for record in found for key in record}
