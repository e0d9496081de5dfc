import json

import numpy as np
import pytest

import designer
from designer.cli.main import main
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


def retuned(run, folder, netlist, change=lambda s: s):
    return designer.retune(
        run.folder, boards.measured(netlist, 2.45e9, folder / "b.s2p", change), out=folder / "out"
    )


def test_a_board_comes_back_into_spec_in_ngspice(run, tmp_path, capsys):
    netlist = next(
        each for seed in range(20) if boards.failed_lines(each := boards.built(run, seed, 0.02e-9), run)
    )
    file = boards.measured(netlist, 2.45e9, tmp_path / "b.s2p", lambda s: s[:, ::-1, ::-1])
    assert main(["retune", str(run.folder), str(file), "--out", str(tmp_path / "out"), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert 1 <= len(result["changes"]) <= 4 and "swapped" in result["notes"][0]
    assert not boards.failed_lines(boards.changed(netlist, result["changes"]), run)


def test_a_wrong_part_is_named(run, tmp_path):
    coils = [
        part for part in run.prototype["parts"] if part["kind"] == "inductor" and "matching" in part["role"]
    ]
    netlist = boards.with_value(
        (run.folder / "prototype.cir").read_text(), coils[-1]["name"], lambda x: 10 * x
    )
    assert [fault["name"] for fault in retuned(run, tmp_path, netlist)["faults"]] == [coils[-1]["name"]]


def test_no_bias_is_recognised_from_s11_and_s21_alone(run, tmp_path):
    netlist = (run.folder / "prototype.cir").read_text().replace("supply 0 dc ", "supply 0 dc 0 ; ")
    result = retuned(run, tmp_path, netlist, lambda s: s * np.array([1, 0]))
    assert (
        [fault["kind"] for fault in result["faults"]] == ["no_bias"]
        and not result.met
        and not result["changes"]
    )
