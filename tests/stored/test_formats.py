"""What a released format stored must open, whole, for good. Add a folder for a new one; edit none."""

import json
import shutil
from pathlib import Path

import pytest

import designer
from designer.report.design import write_report
from designer.runs.folder import run_readings, run_scenario
from instrument.errors import InputError
from instrument.visa.config.bench_file import read_bench_file


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format-*")), ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_a_run_opens_and_can_be_reported(stored):
    result = designer.open_run(stored / "run")
    assert result.to_dict() == json.loads((stored / "run" / "result.json").read_bytes())
    assert len(run_readings(stored / "run")) == result.measurements
    assert f"{result.points[0]['gain_db']:.2f} dB" in write_report(result).read_text(encoding="utf-8")


def test_a_run_resumes_on_its_scenario_calibration_and_journal(stored):
    before, kept = run_readings(stored / "run"), (stored / "run" / "calibration.json").read_bytes()
    result = designer.design(run_scenario(stored / "run"), out=stored / "run", resume=True, prototype=False)
    assert result.met
    assert run_readings(stored / "run")[: len(before)] == before
    assert json.loads((stored / "run" / "calibration.json").read_bytes()) == json.loads(kept)


def test_a_run_whose_copies_were_edited_does_not_resume(stored):
    card = next((stored / "run" / "inputs" / "device").iterdir())
    card.write_bytes(card.read_bytes() + b"* edited\n")
    with pytest.raises(InputError, match="changed since the run"):
        designer.design(run_scenario(stored / "run"), out=stored / "run", resume=True)


def test_targets_can_be_matched(stored):
    result = designer.match(stored / "run" / "targets.csv", out=stored / "networks")
    assert (result.folder / "input_network.s2p").is_file()


def test_a_bench_file_is_read(stored):
    assert read_bench_file(stored / "lab.toml").meters
