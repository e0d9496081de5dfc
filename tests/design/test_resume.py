import json
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import designer
from designer.runs.folder import run_readings
from designer.runs.journal import Journal
from designer.runs.recorded import RecordedRig
from instrument.analyzer.rigs.vector import CalibratedRig
from instrument.errors import BenchFault, InputError, Stopped
from tests.support.quick_rig import QuickRig

# Out of reach, so that the search is long enough to be cut short.
HARD = {"spec.gain.min": "30 dB", "search.budget": "12"}


@pytest.fixture(scope="module")
def stopped(finished, tmp_path_factory):
    counts = [0]
    return designer.design(
        designer.load_scenario("driver", HARD),
        out=tmp_path_factory.mktemp("stopped") / "run",
        calibration=finished.folder / "calibration.json",
        progress=lambda event: counts.append(event.count),
        stop=lambda: max(counts) >= 5,
    )


@pytest.fixture
def copy(stopped, tmp_path):
    return shutil.copytree(stopped.folder, tmp_path / "runs" / "cut")


def resume(**options):
    return designer.design(designer.load_scenario("driver", HARD), resume=True, **options)


@pytest.mark.parametrize("tail", [b"", b'{"format": 1, "stage": "sea'])
def test_a_resumed_run_keeps_every_measurement_and_takes_none_twice(stopped, copy, tail, monkeypatch):
    assert (stopped.status, stopped.measurements) == ("stopped", 5)
    with open(copy / "journal.jsonl", "ab") as file:
        file.write(tail)
    taken, read = [], CalibratedRig.read
    monkeypatch.setattr(CalibratedRig, "read", lambda *given: taken.append(read(*given)) or taken[-1])
    result = resume()
    assert (result.status, result.folder.resolve()) == ("not_met", copy)
    readings = run_readings(copy)
    assert readings[:5] == run_readings(stopped.folder)
    assert 5 < result.measurements == len(readings) <= 12
    assert 0 < len(taken) <= len(readings) - 5


def test_a_damaged_measurement_is_named(copy):
    lines = (copy / "journal.jsonl").read_bytes().split(b"\n")
    (copy / "journal.jsonl").write_bytes(b"\n".join([lines[0], lines[1][:40], *lines[2:]]))
    with pytest.raises(InputError, match="line 2"):
        resume(out=copy)


def test_a_run_resumes_only_as_what_it_was(copy):
    with pytest.raises(InputError, match="another scenario"):
        designer.design("driver", out=copy, resume=True)
    with pytest.raises(InputError, match="seed 0, not 3"):
        resume(out=copy, seed=3)
    with pytest.raises(InputError, match="no unfinished run"):
        designer.design("lna", resume=True)


def test_a_bench_fault_is_stored_with_the_measurements_before_it(copy, monkeypatch):
    def broken(*given):
        raise BenchFault("The power meter does not answer.")

    monkeypatch.setattr(CalibratedRig, "read", broken)
    with pytest.raises(BenchFault):
        resume(out=copy)
    result = designer.open_run(copy)
    assert (result.status, result.explanation[0]) == ("failed", "The power meter does not answer.")
    assert result.measurements >= 5


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these signals")
@pytest.mark.parametrize(("name", "status"), [("SIGTERM", 130), ("SIGKILL", -9)])
def test_a_signalled_run_can_be_resumed(finished, tmp_path, name, status):
    command = [sys.executable, "-m", "designer.cli.main", "design", "driver", "--out", "run", "--json"]
    command += ["--calibration", str(finished.folder / "calibration.json")]
    command += ["--sampler", "random", "--set", "spec.gain.min=30 dB", "--set", "search.budget=100000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.split()[:2] == ["search", "3"])
        process.send_signal(getattr(signal, name))
        printed, _ = process.communicate()
    assert process.returncode == status
    assert name == "SIGKILL" or json.loads(printed)["status"] == "stopped"
    assert designer.open_run("run").status == "stopped"
    before = run_readings(tmp_path / "run")
    scenario = designer.load_scenario("driver", HARD | {"search.budget": str(len(before) + 2)})
    result = designer.design(scenario, out="run", resume=True)
    assert len(before) >= 3
    assert run_readings(tmp_path / "run")[: len(before)] == before
    assert result.measurements <= len(before) + 2


def test_a_run_resumes_from_its_own_copy_of_the_scenario(copy):
    scenario = designer.load_scenario(copy / "inputs" / "scenario.toml", {"search.budget": "6"})
    assert designer.design(scenario, out=copy, resume=True).measurements == 6


def test_a_resumed_search_ends_as_an_uninterrupted_one(tmp_path):
    scenario = designer.load_scenario("driver", HARD)

    def run(name, most=99):
        rig = RecordedRig(bench := QuickRig(scenario, noise_db=0), Journal(tmp_path / name, synced=False))

        def watch(event):
            if event.count >= most:
                raise Stopped

        with suppress(Stopped):
            rig.search(scenario, 0, "model", {}, [], watch)
        return [(r.setting.load, r.setting.drive_dbm) for r in rig.searched], len(bench.log)

    whole, _ = run("whole")
    assert [run("cut", most)[1] for most in (3, 8)] == [3, 5]
    resumed, taken = run("cut")
    assert taken == len(whole) - 8
    assert np.allclose(resumed, whole, atol=1e-4)


def test_what_was_read_with_another_device_mounted_is_not_replayed(stopped, tmp_path):
    setting = next(reading.setting for reading in run_readings(stopped.folder) if reading.figures)
    bench, path = QuickRig(designer.load_scenario("driver")), tmp_path / "journal.jsonl"
    labels = ["", "feedback", "feedback", ""]
    read = [RecordedRig(bench, Journal(path), label).read(setting) for label in labels]
    assert read == [*bench.log, *reversed(bench.log)] and read[0] != read[1]
