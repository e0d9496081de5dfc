import json
import re
from dataclasses import replace

import numpy as np
import pytest

import designer
from designer.cli.main import main
from designer.jobs.retune import job
from designer.jobs.retune.faults import diagnosed
from designer.jobs.retune.job import opened
from designer.jobs.retune.measurement import read_board
from designer.jobs.retune.strays import with_strays
from designer.runs.folder import start_run
from designer.runs.result import Result
from tests.support import built_boards as boards
from tests.support.amplifiers import built


@pytest.fixture(scope="module")
def run(ngspice, tmp_path_factory):
    prototype = built("lna", boards.SMALL_SIGNAL)
    started = start_run(
        designer.load_scenario("lna", boards.SMALL_SIGNAL),
        tmp_path_factory.mktemp("run"),
        None,
        0,
        "model",
        None,
    )
    prototype.write(started.folder)
    started.store(result := Result({"status": "met", "prototype": prototype.to_dict()}, started.folder))
    return result


@pytest.fixture(autouse=True)
def fewer_boards(monkeypatch):
    monkeypatch.setattr(job, "_BOARDS", 40)


def retuned(run, folder, netlist, change=lambda s: s):
    return designer.retune(
        run.folder, boards.measured(netlist, run, folder / "b.s2p", change), out=folder / "out"
    )


def forward_only(s):
    return s * np.array([1, 0])


def matching_coil(run):
    parts = run.prototype["parts"]
    return [part["name"] for part in parts if part["kind"] == "inductor" and "matching" in part["role"]][-1]


def test_a_board_comes_back_into_spec_in_ngspice(run, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(job, "MOST_CHANGES", 2)
    board = boards.built(run, 0, 0.01e-9, scale=0.3)
    board = replace(board, factors=board.factors | {matching_coil(run): 1.35})
    assert boards.failed_lines(board.netlist, run)
    file = boards.measured(board.netlist, run, tmp_path / "b.s2p", lambda s: s[:, ::-1, ::-1])
    status = main(["retune", str(run.folder), str(file), "--out", str(tmp_path / "out"), "--json"])
    result = json.loads(capsys.readouterr().out)
    assert 1 <= len(result["changes"]) <= 2 and "swapped" in result["notes"][0]
    assert result["chance_pct"] > 50 and (status == 0) == (result["chance_pct"] >= 95)
    assert not boards.failed_lines(board.changed(result["changes"]).netlist, run)


def test_the_boards_that_explain_a_file_surround_the_true_one(run, tmp_path):
    board = boards.built(run, 2)
    problem, designed, _ = opened(run.folder)
    hertz, s, _ = read_board(boards.measured(board.netlist, run, tmp_path / "b.s2p"), problem, 50.0)
    circuit = with_strays(designed, problem.library)
    seen = diagnosed(problem, circuit, hertz, s)
    via = next(circuit.columns[part.key] for part in circuit.parts if part.name.startswith("Grounding"))
    henries = seen.fit.boards(seen.found, 60, []).values[:, via]
    true = float(re.search(r"Lstray \S+ \S+ (\S+)", board.design)[1])
    assert not seen.faults and henries.min() < true < henries.max() and henries.std() < 0.03e-9


def test_a_board_that_no_part_can_mend_is_never_said_to_meet_its_spec(run, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "MOST_CHANGES", 1)
    netlist = boards.built(run, 0, 0.0, scale=0.1).netlist
    result = retuned(run, tmp_path, boards.with_value(netlist, "Lstray", lambda _: 0.5e-9))
    assert not result.met and result["chance_pct"] == 0 and "Add vias" in result.explanation[-1]


def test_a_wrong_part_is_named(run, tmp_path):
    netlist = boards.scaled(boards.built(run, 1, scale=0.3).netlist, matching_coil(run), 10)
    problem, designed, _ = opened(run.folder)
    hertz, s, _ = read_board(boards.measured(netlist, run, tmp_path / "b.s2p"), problem, 50.0)
    faults = diagnosed(problem, with_strays(designed, problem.library), hertz, s).faults
    assert [(fault["name"], fault["kind"]) for fault in faults] == [(matching_coil(run), "wrong_part")]


def test_no_bias_is_recognised_from_s11_and_s21_alone(run, tmp_path):
    netlist = boards.with_value((run.folder / "prototype.cir").read_text(), "Vsupply", lambda _: 0)
    result = retuned(run, tmp_path, netlist, forward_only)
    assert [fault["kind"] for fault in result["faults"]] == ["no_bias"]
    assert not result.met and not result["changes"]
