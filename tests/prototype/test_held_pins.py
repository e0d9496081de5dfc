"""A pin at a fixed voltage gets real parts, which reach the simulation and every file."""

from itertools import combinations

import numpy as np
import pytest

from designer.analysis.rest import Rest
from designer.analysis.simulation import stresses
from designer.circuit.graph import SUPPLY, Role
from designer.device.roles import held_voltages
from designer.export.schematic.drawing import drawn
from designer.export.schematic.sheet import Placed, Text, Wire, overlap
from designer.export.spice import prototype_netlist
from tests.support import connectors
from tests.support.topologies import HELD_CASES, board_export, export_of, problem_and_circuit


@pytest.mark.parametrize("name", HELD_CASES)
def test_each_pin_stands_above_its_common_pin_as_on_the_bench(name):
    problem, circuit = problem_and_circuit(name)
    net_v, wanted = Rest(problem, circuit).net_v, list(held_voltages(problem.device.model.part).values())
    bypasses = [part for part in circuit.passives if part.role is Role.BYPASS]
    source = 0 if "grounded" in name else 2
    for part in (circuit.transistors[n] for n in circuit.amplifying):
        on_the_bench = problem.powering.solve(problem.request).input_v * (source == 0)
        found = [net_v[net] - net_v[part.nets[source]] + on_the_bench for net in part.nets[3:]]
        assert found == pytest.approx(wanted, rel=0.04)
        assert {*part.nets[3:]} <= {each.nets[0].removesuffix("_bypass") for each in bypasses}
    assert len(circuit.supplies) == (3 if "two supplies" in name else 1)


@pytest.mark.parametrize("name", ["self-biased dual gate", "dual gate on two supplies", "two held pins"])
def test_ngspice_runs_the_pins_own_parts(name, ngspice):
    problem, circuit = problem_and_circuit(name)
    netlist, rest = prototype_netlist(circuit, problem.library, problem.device.model), Rest(problem, circuit)
    assert "hold" not in netlist
    hertz, s = connectors.s_parameters(netlist, 1e7, 3e9, 4)
    assert rest.small_signal(hertz).s[0] == pytest.approx(s, abs=5e-3, rel=5e-3)
    place = [each.net for each in circuit.supplies].index(SUPPLY)
    judged_a = connectors.small_signal(netlist, 145e6)["supply_a"]
    assert abs(rest.supply_a[0, place]) == pytest.approx(judged_a, rel=2e-3)


@pytest.mark.parametrize("name", HELD_CASES)
def test_the_schematic_joins_each_held_pin_to_its_parts(name):
    export = export_of(name)
    sheet = drawn(export.circuit, export.captions)
    symbols = [each for each in sheet.of(Placed) if each.part]
    assert {each.part.name for each in symbols} >= {row["name"] for row in export.rows}
    pins = {
        each.point(pin): (each.part.name, net)
        for each in symbols
        for place, (pin, net) in enumerate(zip(each.symbol.pins, each.part.nets, strict=True))
        if each.part.kind != "transistor" or place > 2
    }
    for at, (_, net) in pins.items():
        if "held" in net:
            assert {pins[point] for point in sheet.reached(at) & pins.keys()} == {
                each for each in pins.values() if each[1] == net
            }
    texts = [text for text in sheet.of(Text) if text.style != "pin"]
    assert not [(a.text, b.text) for a, b in combinations(texts, 2) if overlap(a.box, b.box)]
    assert not [text.text for text in texts for wire in sheet.of(Wire) if overlap(text.box, wire.box)]


def test_a_boards_copper_hides_no_parts_stress():
    (problem, bare), board = problem_and_circuit("mirror"), board_export("mirror").circuit
    without, on_board = (stresses(Rest(problem, circuit), []) for circuit in (bare, board))
    assert max(each.heat_w for each in without.values()) > 0.01
    for key, stress in without.items():
        assert np.array(on_board[key]) == pytest.approx(np.array(stress), rel=0.01, abs=1e-5)
