"""`loadsmith bench`, and a run that is killed, as a user meets them."""

import json
import os
import subprocess
import sys
import threading

import pytest

from designer.cli.main import main
from designer.jobs.bench import emulator_for
from designer.scenario.load import load_scenario
from instrument.emulator.lineup import LINEUPS, Mix

LOADSMITH = [sys.executable, "-m", "designer.cli.main"]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main(list(words))
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def emulate(tmp_path):
    return lambda mix=LINEUPS["pna"]: emulator_for(load_scenario("driver"), tmp_path / "lab.toml", mix)


def test_emulate_check_and_calibrate(command):
    words = ["bench", "emulate", "driver", "--write", "lab.toml", "--lineup", "pna", "--json"]
    with subprocess.Popen([*LOADSMITH, *words], stdout=subprocess.PIPE, text=True) as emulator:
        try:
            assert emulator.stdout.readline()
            status, out, _ = command("bench", "check", "lab.toml")
            assert (status, "check passed" in out, "no usable calibration" in out) == (0, True, True)
            status, out, _ = command("bench", "calibrate", "lab.toml", "--json")
            assert (status, json.loads(out)["frequencies_hz"]) == (0, [1.9e9])
            assert max(json.loads(out)["residuals"].values()) < 0.01
            assert "calibrated at 1.9 GHz" in command("bench", "check", "lab.toml")[1]
        finally:
            emulator.terminate()
    assert emulator.returncode == 130 or os.name == "nt"


def test_check_names_a_wrong_instrument_and_tests_nothing_beside_live_bias(command, emulate, tmp_path):
    with emulate(Mix()) as emulator:
        emulator.rack.instruments["bias"].answer("OUTP 1,(@3)")
        status, out, _ = command("bench", "check", "lab.toml")
        assert (status, "A bias supply is on" in out, "passed" in out) == (3, True, False)
        assert emulator.supply_log[-1].output_on
        path = tmp_path / "lab.toml"
        path.write_text(path.read_text(encoding="utf-8").replace("keysight-epm", "rs-nrp"), encoding="utf-8")
        status, out, _ = command("bench", "check", "lab.toml", "--json")
        assert status == 3
        assert [one["name"] for one in json.loads(out)["instruments"] if one["problem"]] == ["power"]


def test_what_is_missing_or_wrong_is_named_before_any_instrument_is_opened(command, emulate, tmp_path):
    (tmp_path / "real.toml").write_text("format = 1\n", encoding="utf-8")
    with emulate(Mix(noise=None)) as emulator:
        for words, cause in (
            (("design", "driver", "--bench", "lab.toml"), "no noise figure meter"),
            (("bench", "calibrate", "lab.toml", "--frequency", "90 GHz"), "not at 90 GHz"),
            (("bench", "calibrate", "lab.toml", "--out", "nowhere/cal.json"), "folder that exists"),
            (("bench", "emulate", "driver", "--write", "real.toml"), "left alone"),
            (("bench", "emulate", "driver", "--write", "new.toml", "--lineup", "pnx"), 'Did you mean "pna"'),
        ):
            status, _, said = command(*words)
            assert status == 2
            assert cause in said
    assert emulator.messages == 0


def test_a_killed_run_holds_the_bench_until_then_and_resumes_from_a_half_written_line(
    command, emulate, tmp_path
):
    words = ["design", "driver", "--bench", "lab.toml", "--out", "run", "--no-prototype", "--json"]
    journal, reached, killed = tmp_path / "run" / "journal.jsonl", threading.Event(), threading.Event()
    with emulate() as emulator:

        def hold_after_two_measurements():
            if journal.exists() and journal.read_bytes().count(b"\n") >= 2 and emulator.lab.sources[0].on:
                reached.set()
                killed.wait(120)
            else:
                emulator.at(1, hold_after_two_measurements)

        emulator.at(0, hold_after_two_measurements)
        with subprocess.Popen([*LOADSMITH, *words], stderr=subprocess.DEVNULL) as run:
            try:
                assert reached.wait(120)
                status, _, said = command("bench", "check", "lab.toml")
            finally:
                run.kill()
        killed.set()
        assert (status, "in use" in said) == (3, True)
        assert emulator.supply_log[-1].output_on
        stored = journal.read_bytes()
        journal.write_bytes(stored + stored[:200])
        status, out, said = command(*words, "--resume")
    (warning,) = [each for each in json.loads(out)["warnings"] if "found powered" in each]
    assert warning in said and "the output supply at " in warning
    assert (status, json.loads(out)["status"]) == (0, "met")
    assert journal.read_bytes().startswith(stored)
    lines = [json.loads(line) for line in journal.read_bytes().splitlines()]
    assert sum(line["stage"] == "search" for line in lines) == json.loads(out)["measurements"]
    assert not any(moment.output_on and not moment.input_on for moment in emulator.supply_log)
    assert not emulator.supply_log[-1].input_on
