"""Every topology and bias circuit, untrimmed, against ngspice. So the compiled forms equal the netlist."""

import numpy as np
import pytest

from designer.analysis.corners import bias_drift
from designer.analysis.rest import Rest
from designer.analysis.simulation import SimulatedCircuit
from designer.analysis.stage import stage_model
from designer.topologies.amplifier import Arrangement
from designer.topologies.bias import Scheme
from instrument.interface.readings import BiasRequest
from instrument.rf.noise import noise_factor
from instrument.rf.touchstone import write_touchstone
from tests.support import connectors
from tests.support.amplifiers import TWO_SUPPLIES, as_it_is, netlist_of, plain_design, problem_for

SIX_VOLTS = {"matching.supply": "6 V", "spec.efficiency": None, "spec.output_power": None}
COMMON_BASE = {"device.pins": ["output", "common", "input", "input"], "device.input_feed": "100 ohm"}
FET = {"device.file": "cards/fet_small_signal.lib", "limits": None}
FEEDBACK, DAMPED = (0, "feedback", "R+L+C"), (0, "output series", "series R∥L")
CASES = {
    "two supplies": (TWO_SUPPLIES, 2.5, {}, Scheme.TWO_SUPPLIES),
    "divider from the feed": (SIX_VOLTS, 2.5, {"input": "RCl"}, Scheme.FEEDBACK),
    "divider from the supply": (SIX_VOLTS | {"search.output_voltage": "0.9 V"}, 0.9, {}, Scheme.DIVIDER),
    "mirror": (SIX_VOLTS | {"matching.bias": "active"}, 2.5, {"input": "RB"}, Scheme.MIRROR),
    "stiff mirror": ({}, 3.6, {}, Scheme.STIFF_MIRROR),
    "self-bias": (SIX_VOLTS | FET, 3.0, {}, Scheme.SELF),
    "lifted base": (SIX_VOLTS | COMMON_BASE, 1.5, {}, Scheme.LIFTED),
    "75 ohm with feedback": (
        SIX_VOLTS | {"matching.connector_impedance": "75 ohm"},
        2.5,
        {
            "choices": frozenset(
                {FEEDBACK, DAMPED, (0, "degeneration R", "R∥C"), (0, "degeneration L", "track")}
            )
        },
        Scheme.FEEDBACK,
    ),
    "stubs": (
        SIX_VOLTS | {"matching.technology": "microstrip"},
        2.5,
        {"input": "TKOB", "output": "TFC"},
        Scheme.FEEDBACK,
    ),
    "two stages": (
        SIX_VOLTS,
        2.5,
        {"arrangement": Arrangement.CASCADE, "layouts": {"interstage": "FC"}},
        Scheme.FEEDBACK,
    ),
    "cascode": (
        SIX_VOLTS,
        3.6,
        {"arrangement": Arrangement.CASCODE, "choices": frozenset({(0, "upper base", "series R")})},
        Scheme.FEEDBACK,
    ),
}


def case(name, more=None):
    overrides, volts, choices, _ = CASES[name]
    problem = problem_for("driver", overrides | (more or {}), (0j, 0j, -15.0, BiasRequest(volts, 0.012)))
    return problem, plain_design(problem, **choices)


@pytest.mark.parametrize("name", CASES)
def test_it_has_the_bias_asked_for_and_ngspice_finds_the_same_figures(ngspice, tmp_path, name):
    problem, design = case(name)
    prototype = as_it_is(problem, design, drive_dbm=-60.0)
    described, netlist = prototype.to_dict(), netlist_of(prototype, tmp_path)
    point, figures, ohms = described["points"][0], prototype.rest.figures, described["connector_ohm"]
    assert design.scheme is CASES[name][3]
    assert figures["quiescent_current_a"] == pytest.approx(0.012, rel=0.06)
    assert figures["output_voltage_v"] == pytest.approx(CASES[name][1], abs=0.2)

    found = connectors.small_signal(netlist, point["frequency_hz"], ohms)
    assert found["supply_a"] == pytest.approx(
        point["supply_current_a"], rel=0.02 if name == "two supplies" else 1e-3
    )
    for key in ("gain_db", "noise_figure_db"):
        assert found[key] == pytest.approx(point[key], abs=0.02)
    hertz, s = connectors.s_parameters(netlist, 1e7, 2e10, 5, ohms)
    assert prototype.rest.small_signal(hertz).s[0] == pytest.approx(s, rel=6e-3, abs=2e-3)


@pytest.mark.parametrize("name", ["75 ohm with feedback", "two stages", "stiff mirror"])
def test_slopes_from_one_newton_step_are_those_of_solving_again(name):
    problem, design = case(name)
    circuit, drive_dbm = problem.topology.circuit(design), np.array([[-6.0 - 14 * (name == "two stages")]])
    steps = 1e-5 * np.random.default_rng(0).normal(size=circuit.values.size)
    values = np.array([circuit.values, circuit.values * (1 + steps)])
    both = SimulatedCircuit(Rest(problem, circuit, values=values), problem.hertz, drive_dbm.repeat(2, axis=0))
    again = SimulatedCircuit(Rest(problem, circuit.with_values(values[1])), problem.hertz, drive_dbm, both)
    assert abs(both.figures["compression_db"][0, 0]) > 0.05
    for key in ("gain_db", "dc_efficiency_pct", "noise_figure_db", "supply_current_a", "dissipation_w"):
        assert np.diff(both.figures[key], axis=0) == pytest.approx(
            again.figures[key] - both.figures[key][:1], rel=0.03
        )


@pytest.mark.parametrize("name", ["divider from the feed", "mirror", "stiff mirror"])
def test_the_drift_of_a_bias_is_at_least_what_ngspice_finds_hot_and_cold(ngspice, tmp_path, name):
    prototype = as_it_is(*case(name))
    netlist, nominal_a = netlist_of(prototype, tmp_path), prototype.rest.figures["supply_current_a"].item()
    drifts = [
        abs(connectors.small_signal(f".options temp={c}\n{netlist}", 1.9e9)["supply_a"] / nominal_a - 1)
        for c in (-40, 85)
    ]
    assert 0.8 * max(drifts) < bias_drift(prototype.rest) < (0.1 if name == "mirror" else 0.25)


def test_a_stage_around_measured_data_has_the_s_and_noise_of_one_around_the_card(tmp_path):
    choices = frozenset({FEEDBACK, (0, "degeneration L", "track")})
    problem = problem_for("lna", TWO_SUPPLIES)
    rest = Rest(problem, problem.topology.circuit(plain_design(problem, choices=choices)))
    bare = problem.transistor.card
    point, hertz = bare.bias(*rest.pin_v[0, 0]), np.array([1e9, 2.45e9, 4e9])
    write_touchstone(tmp_path / "q.s2p", hertz, bare.s(point, hertz), comments=["Vce = 2.7 V, Ic = 8.8 mA"])
    noise = bare.noise(point, hertz)
    rows = zip(
        hertz,
        10 * np.log10(noise.fmin),
        abs(noise.gamma_opt),
        np.angle(noise.gamma_opt, True),
        noise.rn_ohm / 50,
        strict=True,
    )
    with (tmp_path / "q.s2p").open("a") as file:
        file.writelines(" ".join(f"{value:.10g}" for value in row) + "\n" for row in rows)
    filed = problem_for("lna", {"device.file": str(tmp_path / "q.s2p"), "spec.output_power": None})
    measured = stage_model(Rest(filed, filed.topology.circuit(plain_design(filed, choices=choices))))
    carded = stage_model(rest)
    own = carded.bias(rest.net_v["device_in"], rest.net_v["device_out"])
    assert measured.s(None, hertz) == pytest.approx(carded.s(own, hertz), rel=0.01)
    for source in (0, 0.5j, -0.4):
        assert noise_factor(measured.noise(None, hertz), source) == pytest.approx(
            noise_factor(carded.noise(own, hertz), source), rel=0.01
        )
