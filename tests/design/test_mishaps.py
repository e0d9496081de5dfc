"""A folder in use, a kill at the start, a full disk and a solver's failure: nothing is lost or misstated."""

import errno
import io
import json
import shutil
from pathlib import Path

import pytest

import designer
from designer.cli.main import main
from designer.engine.stage import Stage
from designer.runs.folder import run_readings
from instrument.errors import InputError, SolveError


@pytest.fixture
def quick(finished):
    """The driver's design, up to its first measurement."""

    def design(progress=lambda event: None, **options):
        seen = []
        return designer.design(
            "driver",
            calibration=finished.folder / "calibration.json",
            progress=lambda event: (seen.append(event.count), progress(event)),
            stop=lambda: any(seen),
            **options,
        )

    return design


def test_a_folder_in_use_is_refused_and_freed_afterwards(quick):
    refusals = []

    def intrude(event):
        for out in (Path("runs/first"), None) if event.count else ():
            with pytest.raises(InputError, match="Another run is using it") as refusal:
                designer.design("driver", out=out, resume=True)
            refusals.append(refusal.value.file)

    assert quick(intrude, out="runs/first").measurements == 1
    assert refusals == [Path("runs/first")] * 2
    assert quick(resume=True).measurements == len(run_readings(Path("runs/first"))) == 1


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize("kept_bytes", [None, 100, 10**6])
def test_a_run_killed_before_its_manifest_starts_again(finished, quick, resume, kept_bytes):
    Path("run/inputs").mkdir(parents=True)
    if kept_bytes:
        shutil.copytree(finished.folder / "inputs", "run/inputs", dirs_exist_ok=True)
        (copy := Path("run/inputs/scenario.toml")).write_bytes(copy.read_bytes()[:kept_bytes])
        Path("run/run.json.part").write_text('{"for')
    assert quick(out="run", resume=resume).measurements == 1
    assert quick(out="run", resume=True).status == "stopped"


def test_a_run_killed_before_its_first_result_is_found(quick):
    folder = quick().folder
    (folder / "result.json").unlink()
    assert quick(resume=True).folder == folder


@pytest.mark.parametrize("resume", [False, True])
def test_a_users_own_inputs_folder_is_left_alone(quick, resume):
    Path("run/inputs").mkdir(parents=True)
    (mine := Path("run/inputs/scenario.toml")).write_text("# mine")
    with pytest.raises(InputError, match="other inputs"):
        quick(out="run", resume=resume)
    assert [path for path in Path("run").rglob("*") if path.is_file()] == [mine]
    assert mine.read_text() == "# mine"


def fill_disk(monkeypatch, first):
    """From the file named `first` on, each write stops halfway."""
    opened, full = io.open, []

    def open_on_a_full_disk(path, mode="r", *more, **named):
        file = opened(path, mode, *more, **named)
        if "w" in mode and (full or Path(path).name.startswith(first)):
            full.append(path)

            def write(text, write=file.write):
                write(text[: len(text) // 2])
                raise OSError(errno.ENOSPC, "No space left on device")

            file.write = write
        return file

    monkeypatch.setattr(io, "open", open_on_a_full_disk)


@pytest.mark.parametrize("first", ["targets.csv", "load.s1p", "report.html"])
def test_a_full_disk_leaves_no_verdict_and_no_half_file(finished, first, monkeypatch, capsys):
    Path("run").mkdir()
    shutil.copytree(finished.folder / "inputs", "run/inputs")
    for name in ("run.json", "journal.jsonl", "calibration.json", "report.html"):
        shutil.copy(finished.folder / name, "run")
    words = ["design", "driver", "--out", "run", "--resume", "--no-prototype"]
    with monkeypatch.context() as disk:
        fill_disk(disk, first)
        assert main(words) == 2
    printed = capsys.readouterr()
    assert "loadsmith: run" in printed.err and "No space left" in printed.err and "--resume" in printed.out
    assert designer.open_run("run").status == "stopped"
    left = {path.name: path.read_bytes() for path in Path("run").iterdir() if path.is_file()}
    assert "report.html" not in left
    assert main(words) == 0
    assert [name for name in left if left[name] != Path("run", name).read_bytes()] == ["result.json"]
    assert run_readings(Path("run")) == run_readings(finished.folder)


@pytest.mark.parametrize(("job", "first"), [("match", "parts.csv"), ("explore", "report.html")])
def test_a_full_disk_leaves_no_half_file_of_other_jobs(finished, job, first, monkeypatch, capsys):
    given = (
        [str(finished.folder / "targets.csv")] if job == "match" else ["driver", "--ideal", "--points", "5"]
    )
    fill_disk(monkeypatch, first)
    assert main([job, *given, "--out", "run"]) == 2
    assert "loadsmith: run" in capsys.readouterr().err
    assert {path.name for path in Path("run").iterdir()} <= {"inputs", "journal.jsonl", ".lock"}


@pytest.mark.parametrize("job", ["simulate", "measure"])
def test_a_solvers_failure_is_no_bench_fault_and_says_what_to_try(finished, job, monkeypatch, capsys):
    def fail(*given, **named):
        raise SolveError("harmonic balance did not converge at 1.9 GHz")

    monkeypatch.setattr(Stage, "drive", fail)
    more = ["--calibration", str(finished.folder / "calibration.json")] * (job == "measure")
    assert main([job, "driver", *more]) == 2
    said = capsys.readouterr().err
    assert said.count("did not converge at 1.9 GHz") == said.count("Try less drive") == 1


def test_a_design_that_a_solver_ends_stores_the_advice(finished, monkeypatch, capsys):
    def fail(*given):
        raise SolveError("the poles could not be found")

    monkeypatch.setattr("designer.runs.recorded.search", fail)
    assert (
        main(["design", "driver", "--calibration", str(finished.folder / "calibration.json"), "--json"]) == 2
    )
    result = json.loads(capsys.readouterr().out)
    assert result["status"] == "failed" and "Try less drive" in result["explanation"][0]
