"""Harmonic terminations: the pull against whole circuits, and a shaped stage against ngspice."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import designer
from designer.analysis.harmonic_pull import pulled, seen_from
from designer.progress import silent
from designer.runs.exports import write_targets
from designer.runs.result import Result
from designer.scenario.targets import has_harmonic_targets, read_targets
from designer.synthesis.amplifier import _Rounds
from designer.synthesis.amplifier_result import AmplifierPrototype
from designer.synthesis.candidate import finished
from designer.synthesis.local_model import StabilityGrid
from designer.synthesis.objective import Objective
from designer.synthesis.proposal import Proposal
from designer.synthesis.select import ranked_candidates
from designer.synthesis.trim import Aim
from instrument.interface.readings import BiasRequest
from tests.support import connectors
from tests.support.amplifiers import netlist_of, plain_design, problem_for

STATE = (-0.77 + 0.22j, -0.34 + 0.38j, 24.18, BiasRequest(30.0, 0.134))
# High-pass ladders, which leave the harmonics near 50 Ω, as the synthesis first trims them.
VALUES = {
    **{"input KCl 2 0": 1.3e-9, "input KCl 1 0": 4.3e-12, "input choke K 0": 7.5e-9},
    **{"input bypass 0": 15e-12, "input decoupling 0": 36.0},
    **{"output KCl 2 0": 4.3e-9, "output KCl 1 0": 5.1e-12, "output choke K 0": 4.3e-9},
    **{"output bypass 0": 12e-12, "output decoupling 0": 15.0},
}


@pytest.fixture(scope="module")
def stages():
    """The plain candidate, and the prototype that shaping makes of it."""
    problem = problem_for("gan", {"search.maximise": "efficiency", "matching.max_elements": 3}, STATE)
    problem.targets = replace(problem.targets, figures={"efficiency_pct": np.array([75.0])})
    design = plain_design(problem, "KCl", "KCl", values={key: (value, 0.0) for key, value in VALUES.items()})
    aim = Aim(Objective(problem, False), problem.fitted_hz, StabilityGrid.first(problem))
    with np.errstate(all="ignore"):
        plain = finished(Proposal(design, problem.first_drive_dbm, 0.0, 0), aim, 12, 0)
        ranked = ranked_candidates(_Rounds(problem, 0, silent).shaping, silent, lambda _: False, [plain])
        return plain, AmplifierPrototype(ranked)


def test_shaping_gains_efficiency_that_ngspice_confirms(ngspice, stages, tmp_path):
    plain, shaped = stages
    point = shaped.chosen.points[0]
    theirs = connectors.driven(netlist_of(shaped, tmp_path), point["frequency_hz"], point["drive_dbm"], 80)
    assert plain.met and shaped.met
    assert theirs["output_power_dbm"] == pytest.approx(point["output_power_dbm"], abs=0.05)
    assert theirs["efficiency_pct"] == pytest.approx(point["efficiency_pct"], abs=0.5)
    assert theirs["efficiency_pct"] > plain.least("efficiency") + 2


def test_the_pull_knows_the_second_harmonics_worst_phase_and_the_shaped_one(stages):
    plain, shaped = stages
    pull, rest = pulled(plain.simulated[0])["load2"], shaped.rest
    chosen = seen_from(rest.small_signal(2 * shaped.problem.hertz), 1, slice(None))[0]
    gain_db, current, _ = pull.change(np.concatenate([chosen, [-0.96]])).T
    better, short = 10 ** (gain_db / 10) / np.exp(current)
    assert better > 1.02 and short < 0.9


def test_the_targets_give_the_stage_again_in_simulate(stages):
    _, shaped = stages
    data = shaped.to_dict()
    (targets,), (point,) = data["harmonic_targets"], data["points"]
    gammas = {
        key.removesuffix("_reflection"): complex(*each) for key, each in targets.items() if "refl" in key
    }
    fixed = {
        "search.output_voltage": data["bias"]["output_voltage_v"],
        "search.quiescent_current": data["bias"]["quiescent_current_a"],
        "search.drive": f"{point['drive_dbm'] - point['input_loss_db']} dBm",
    }
    scenario, carrier = (
        designer.load_scenario("gan", fixed),
        {key: gammas.pop(key) for key in ("source", "load")},
    )
    (alone,) = designer.simulate(scenario, **carrier, harmonics=gammas).points
    (matched,) = designer.simulate(scenario, **carrier).points
    through = 10 ** (-point["output_loss_db"] / 10)
    assert alone.dc_efficiency_pct * through == pytest.approx(point["dc_efficiency_pct"], abs=1.5)
    assert matched.dc_efficiency_pct < alone.dc_efficiency_pct - 5


def test_the_table_of_targets_has_them_and_still_reads_as_the_benchs(stages, tmp_path):
    data, ohms = stages[1].to_dict(), [50.0, 0.0]
    point = {"frequency_hz": 2.4e9, "source_reflection": [0.0, 0.0], "load_reflection": [0.0, 0.0], "s": None}
    point |= {"source_impedance_ohm": ohms, "load_impedance_ohm": ohms}
    point |= {"uncertainty": {"source_reflection": 0.01, "load_reflection": 0.01}}
    point |= dict.fromkeys(("drive_dbm", "gain_db", "output_power_dbm"))
    run = {"name": "", "status": "met", "z0_ohm": 50.0, "bias": {"output_voltage_v": None}}
    write_targets(Result(run | {"simulated": True, "points": [point], "prototype": data}), tmp_path)
    (row,) = csv.DictReader((tmp_path / "targets.csv").read_text().splitlines())
    assert [float(row["load2_re"]), float(row["load2_im"])] == data["harmonic_targets"][0]["load2_reflection"]
    assert read_targets(tmp_path / "targets.csv")[0].load == 0
    assert has_harmonic_targets(tmp_path / "targets.csv")
