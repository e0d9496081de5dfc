"""Stability verdicts and damping, against ngspice."""

import numpy as np
import pytest
import skrf

from designer.analysis.stability import VIA_ERROR_H, wide_answers
from designer.circuit.graph import Role
from designer.engine.solvers.periodic_state import PeriodicState
from instrument.errors import SolveError
from instrument.interface.readings import BiasRequest
from tests.support import connectors
from tests.support.amplifiers import (
    TWO_SUPPLIES,
    as_it_is,
    built,
    judged_by,
    netlist_of,
    plain_design,
    problem_for,
)
from tests.support.built_boards import with_value


def undamped(lead_nh, overrides=TWO_SUPPLIES):
    """With a capacitor right at each of the device's pins, so that a long common lead makes it oscillate."""
    problem = problem_for("lna", overrides | {"device.common_lead": f"{lead_nh} nH"}, spec=())
    return as_it_is(problem, plain_design(problem, "KcLB", "KcLB"))


@pytest.mark.parametrize(("lead_nh", "oscillates"), [(0.05, False), (0.6, True)])
@pytest.mark.parametrize("overrides", [TWO_SUPPLIES, {}], ids=["two supplies", "one supply"])
def test_an_amplifier_that_oscillates_in_ngspice_is_never_met(
    ngspice, tmp_path, lead_nh, oscillates, overrides
):
    prototype = undamped(lead_nh, overrides)
    left = connectors.ringing(netlist_of(prototype, tmp_path), 2.45e9, 60)
    assert left > 1 if oscillates else left < 1e-2
    assert prototype.met != oscillates
    assert any("oscillates near" in text for text in prototype.to_dict()["explanation"]) == oscillates


def test_on_the_edge_some_builds_and_corners_oscillate(ngspice, tmp_path):
    stable_nh, unstable_nh = 0.05, 1.0
    for _ in range(10):
        middle_nh = (stable_nh + unstable_nh) / 2
        stable_nh, unstable_nh = (
            (middle_nh, unstable_nh) if undamped(middle_nh).met else (stable_nh, middle_nh)
        )
    prototype = undamped(stable_nh, TWO_SUPPLIES | {"matching.tolerance": "20 %"})
    found = prototype.to_dict()
    assert prototype.met and 10 < found["yield"]["failures"]["stability"] < 90
    assert {corner["stable"] for corner in found["corners"]} == {True, False}
    assert any("the prototype oscillates" in text for text in found["warnings"])
    assert any("not with every source and load" in text for text in found["warnings"])


def test_a_solver_s_failure_under_drive_is_neither_an_oscillation_nor_a_pass(driver, monkeypatch):
    def fail(orbit):
        raise SolveError("the stability of the steady state could not be settled")

    monkeypatch.setattr(PeriodicState, "is_stable", fail)
    found = judged_by(driver.problem, driver).to_dict()
    assert found["status"] == "not_met" and found["stability"]["stable_under_drive"] is None
    assert "cannot be judged" in found["explanation"][0] and "oscillates" not in " ".join(
        found["explanation"]
    )


def test_parametric_oscillation_is_found_and_damped(shared, ngspice, tmp_path):
    overrides = {"spec.frequency": "800 MHz", "spec.output_power.min": "25 dBm", "search.drive": "9 dBm"}
    overrides |= {"spec.noise_figure": None, "spec.gain": None, "limits": None}
    inputs = (
        shared / "scenarios" / "power-bfp193.toml",
        overrides,
        (-0.24 + 0j, 0.12 + 0.16j, 9.0, BiasRequest(7.9, 0.023)),
    )
    prototype = built(*inputs)
    assert prototype.met
    assert connectors.driven(netlist_of(prototype, tmp_path), 0.8e9, 9.0, 80)["spurs_dbc"] < -50

    # Feeds that resonate with the device at half the drive's frequency.
    problem = problem_for(*inputs, spec=())
    values = {"input FC 1 0": 100e-12, "input FC 0 0": 12e-9, "output FC 1 0": 4e-12, "output FC 0 0": 18e-9}
    values |= {"input bypass 0": 100e-12, "output bypass 0": 100e-12}
    pumped = as_it_is(
        problem,
        plain_design(problem, "FC", "FC", values={key: (value, 0.0) for key, value in values.items()}),
    )
    netlist = netlist_of(pumped, tmp_path)
    assert connectors.ringing(netlist, 0.8e9, 60) < 1e-2
    assert connectors.driven(netlist, 0.8e9, 9.0, 80)["spurs_dbc"] > -30
    assert not pumped.met and "oscillates at the working drive" in pumped.to_dict()["explanation"][0]


def test_unasked_it_is_unconditionally_stable_as_ngspice_sees_it_with_the_vias_off_too(ngspice, tmp_path):
    prototype = built("lna")
    found, netlist = prototype.to_dict()["stability"], netlist_of(prototype, tmp_path)
    assert prototype.met and found["unconditional"] and found["from_hz"] == 1e6
    vias = next(line for line in netlist.splitlines() if line.startswith("Lcommon "))
    for henries in np.array([-0.099e-9, 0.0, 0.1e-9]) + float(vias.split()[-1]):
        changed = netlist.replace(vias, f"{vias.rpartition(' ')[0]} {henries}")
        hertz, s = connectors.s_parameters(changed, 2e7, 2 * found["to_hz"], 100)
        peer = skrf.Network(frequency=skrf.Frequency.from_f(hertz, unit="Hz"), s=s)
        assert peer.stability.min() > 1 and np.abs(np.linalg.det(s)).max() < 1
        assert np.abs(s[hertz > found["to_hz"], 1, 0]).max() < 1
    assert connectors.ringing(netlist, 2.45e9, 60) < 1e-2


def test_pads_on_a_degenerated_emitter_count_with_the_vias_off(ngspice, tmp_path):
    problem = problem_for("lna", TWO_SUPPLIES, spec=())
    choice, track = (0, "degeneration L", "track"), {"0 degeneration L track 0 0": (3.5e-3, 0.4e-3)}
    prototype = as_it_is(problem, plain_design(problem, choices=frozenset({choice}), values=track))
    circuit, netlist = prototype.chosen.circuit, netlist_of(prototype, tmp_path)
    (under,) = (part for part in circuit.passives if part.role is Role.DEGENERATION)
    longer = with_value(netlist, "Lcommon", lambda henries: henries + VIA_ERROR_H)
    padded = longer.replace(".ends prototype\n", f"Cpad {' '.join(under.nets)} 0.2p\n.ends prototype\n")
    (hertz, bare), (_, theirs) = (connectors.s_parameters(each, 2e9, 2e10, 20) for each in (longer, padded))
    ours = wide_answers(prototype.rest, hertz)["netlist", VIA_ERROR_H].s[0]
    assert np.abs(ours - theirs).max() < 0.02 < 0.2 < np.abs(bare - theirs).max()
