"""A driven stage into a mismatched load, against ngspice."""

import numpy as np
import pytest

from designer.analysis import mismatch
from designer.engine.solvers.driven import solve_driven
from designer.engine.solvers.periodic_state import Surroundings
from designer.scenario.load import load_scenario
from designer.scenario.spec import SpecLine
from designer.synthesis import explain
from designer.synthesis.candidate import judged
from designer.synthesis.trim import trimmed
from instrument.common.units import from_dbm
from instrument.errors import InputError
from tests.prototype.test_topologies import case
from tests.support import connectors
from tests.support.amplifiers import as_it_is, netlist_of

DRIVE_DBM = -4.0


def driver(more):
    return as_it_is(*case("two supplies", {"limits": None} | more), drive_dbm=DRIVE_DBM)


@pytest.mark.parametrize("ohms", [11 - 48.8j, 30 + 60j])
def test_the_current_and_the_power_into_a_poor_load_are_those_of_ngspice(ngspice, tmp_path, ohms):
    prototype = driver({})
    simulated, hertz = prototype.chosen.simulated[0], float(prototype.problem.hertz[0])
    around = Surroundings(
        simulated.rest.network, simulated.rest.point, mismatch.series_load(hertz, ohms / 50)
    )
    state = solve_driven(around, hertz, (np.sqrt(from_dbm(DRIVE_DBM)), 0), None, None)
    theirs = connectors.driven(netlist_of(prototype, tmp_path), hertz, DRIVE_DBM, 200, ohms)
    assert 10 * np.log10(state.output_power_w) + 30 == pytest.approx(theirs["output_power_dbm"], abs=0.05)
    amps = mismatch._stress(simulated, 0, state, 1)["output_current_a"].item()
    assert amps == pytest.approx(theirs["supply_a"], rel=0.01)


def test_a_limit_that_only_a_mismatch_breaks_fails_the_line_and_is_named():
    matched_v = driver({}).chosen.points[0]["peak_output_voltage_v"]
    prototype = driver({"limits": {"peak_output_voltage": 1.02 * matched_v}, "spec.load_vswr": "5:1"})
    found = prototype.chosen.mismatch
    verdict = next(each for each in prototype.chosen.worst if each.line.name == "load_vswr")
    assert all(row["met"] for row in prototype.chosen.limits)
    assert not verdict.met and verdict.value == found.survived_vswr < found.failure.vswr <= 5
    assert "peak_output_voltage" in found.failure.cause and not found.failure.oscillates


def test_the_line_is_one_number():
    assert load_scenario("driver", {"spec.load_vswr": 3}).line("load_vswr") == SpecLine("load_vswr", 3.0)
    for bad in (0.5, {"max": 3}, "high"):
        with pytest.raises(InputError, match="load_vswr"):
            load_scenario("driver", {"spec.load_vswr": bad})


def test_a_broken_limit_does_not_hide_an_oscillation(monkeypatch):
    def fault(simulated, place, load, limited):
        gamma = abs((load - 1) / (load + 1))
        return "a limit" if limited and gamma > 0.3 else "it oscillates" if gamma > 0.6 else None

    monkeypatch.setattr(mismatch, "_fault", fault)
    found = mismatch.survived(driver({}).chosen.simulated)
    assert (found.survived_vswr, found.failure.vswr, found.oscillation.vswr) == (1.5, 2, 5)
    assert explain.mismatch_text(found).endswith("(250.0 + j0.0 Ω at 1.9 GHz), it oscillates")


def test_trimming_lowers_the_stress_that_a_mismatch_brings():
    lines = {"spec": {"frequency": "1.9 GHz", "gain": {"min": "8 dB"}, "load_vswr": 3}}
    before = driver(lines).chosen.trial.simulated[0].figures["mismatched peak_output_voltage_v"][0].max()
    start = driver(lines | {"limits": {"peak_output_voltage": 0.9 * before}}).chosen
    with np.errstate(all="ignore"):
        after = judged(start.design, trimmed(start.trial, 4))
    assert start.mismatch.survived_vswr < after.mismatch.survived_vswr == 3
