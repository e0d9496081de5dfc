"""IP3 and P1dB against ngspice, and as lines of a spec."""

import numpy as np
import pytest

from designer.analysis.linearity import intermodulation, two_tone_sweep
from designer.scenario.load import load_scenario
from instrument.errors import InputError
from tests.prototype.test_topologies import CASES, case
from tests.support import connectors
from tests.support.amplifiers import as_it_is, netlist_of, plain_design, problem_for

ASKED = {"spec.oip3": {"min": "20 dBm", "spacing": "190 MHz"}, "spec.output_p1db.min": "0 dBm"}


@pytest.mark.parametrize("name", CASES)
def test_both_sidebands_agree_with_a_two_tone_transient(ngspice, tmp_path, name):
    problem, design = case(name, ASKED)
    prototype = as_it_is(problem, design, drive_dbm=-60.0)
    point, found = prototype.chosen.points[0], intermodulation(prototype.rest, problem.hertz)
    theirs = connectors.two_tones(
        netlist_of(prototype, tmp_path),
        point["frequency_hz"],
        190e6,
        min(point["iip3_dbm"] - 44, point["input_p1db_dbm"] - 26),
        beats=12,
        ohms=prototype.rest.circuit.port_ohms,
    )
    assert (found.iip3_dbm + found.gain_db).ravel() == pytest.approx(theirs, abs=0.1)
    assert point["oip3_dbm"] == pytest.approx(theirs.min(), abs=0.1)
    trial = prototype.chosen.trial
    assert trial._estimate(trial.start[None])[0].figures["oip3_dbm"] == pytest.approx(theirs.min(), abs=2)


@pytest.mark.parametrize("name", ["self-bias", "mirror", "two stages"])
def test_ngspice_finds_one_decibel_of_compression_at_p1db(ngspice, tmp_path, name):
    prototype = as_it_is(*case(name), drive_dbm=-60.0)
    point = prototype._points()[0]
    found = connectors.driven(
        netlist_of(prototype, tmp_path), point["frequency_hz"], point["input_p1db_dbm"], 600
    )
    assert found["output_power_dbm"] == pytest.approx(point["output_p1db_dbm"], abs=0.03)
    assert point["gain_db"] - found["gain_db"] == pytest.approx(1, abs=0.03)


def test_the_reports_two_tones_agree_with_a_transient_where_the_intercept_no_longer_holds(ngspice, tmp_path):
    prototype = as_it_is(*case("divider from the supply", ASKED), drive_dbm=-60.0)
    last = {key: values[-1] for key, values in two_tone_sweep(prototype.rest, 1.9e9).items()}
    theirs = connectors.two_tone_lines(
        netlist_of(prototype, tmp_path), 1.9e9, 190e6, last["drive_dbm"], 80, 64
    )
    ours = last["lower_dbm"], last["tone_dbm"], last["upper_dbm"]
    assert ours == pytest.approx((theirs[0], theirs[1:3].mean(), theirs[3]), abs=0.15)
    assert abs(theirs[::3].max() - last["third_order_dbm"]) > 2


def test_a_trap_for_the_beat_raises_the_intercept_that_is_judged():
    problem = problem_for("lna", {"spec.oip3.min": "20 dBm"})
    plain = plain_design(problem, input="RB")
    decoupled = plain.with_choice((0, "input envelope", "trap"))
    without, trapped = (as_it_is(problem, each).chosen for each in (plain, decoupled))
    assert trapped.points[0]["oip3_dbm"] > without.points[0]["oip3_dbm"] + 1
    assert (
        next(each for each in without.worst if each.line.name == "oip3").value
        == without.points[0]["oip3_dbm"]
    )


@pytest.mark.parametrize("name", ["divider from the feed", "two stages"])
def test_the_slopes_in_every_value_are_those_of_a_fresh_simulation(name):
    trial = as_it_is(*case(name, ASKED), drive_dbm=-60.0).chosen.trial
    moved = np.clip(
        trial.start + np.random.default_rng(0).normal(0, 0.004, len(trial.start)), trial.low, trial.high
    )
    before, after = trial.simulated[0].figures, trial.at(moved).simulated[0].figures
    for key in ("oip3_dbm", "output_p1db_dbm"):
        predicted = (moved - trial.start) @ trial._linear(before[key])[1]
        assert predicted == pytest.approx(after[key][0] - before[key][0], rel=0.1, abs=0.003)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ({"spec.oip3": {"min": 20, "spacing": "1 GHz"}}, "a tenth of the frequency"),
        ({"spec.oip3": {"min": 20, "spacing": 1e6}, "spec.iip3": {"min": 0, "spacing": 2e6}}, "differs"),
        ({"spec.output_p1db": {"min": 20, "spacing": "1 MHz"}}, "spacing"),
    ],
)
def test_a_spacing_that_cannot_serve_is_refused(lines, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("driver", lines)
