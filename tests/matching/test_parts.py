"""Parts and lines against scikit-rf and ngspice."""

import numpy as np
import pytest
import skrf

from designer.circuit import eseries, microstrip
from designer.matching.network import namer
from designer.matching.parts import Kit
from designer.matching.response import Sweep
from designer.matching.topologies import Blueprint
from designer.prototype.board import Board
from designer.prototype.netlist import networks_netlist
from designer.scenario.matching import MatchingOptions, Substrate
from tests.support import peer_networks


def test_series_hold_the_published_values():
    assert list(eseries.between("E6", 1, 9.9)) == [1.0, 1.5, 2.2, 3.3, 4.7, 6.8]
    assert list(eseries.between("E24", 2.5e-12, 4e-12)) == [2.7e-12, 3e-12, 3.3e-12, 3.6e-12, 3.9e-12]
    assert list(eseries.between("E96", 100, 110)) == [100, 102, 105, 107, 110]
    assert [len(eseries.between(name, 1, 9.999)) for name in ("E12", "E48", "E96")] == [12, 48, 96]


@pytest.mark.parametrize("kind", ["inductor", "capacitor"])
def test_a_part_has_its_stated_q_and_self_resonance(kind):
    kit = Kit(MatchingOptions(inductor_q=40, capacitor_q=100), 1e9)
    part = getattr(kit, kind)(30.0)
    ohms = kit.impedance(kind, part.value, 1j * kit.omega)
    assert abs(ohms.imag) / ohms.real == pytest.approx(kit.quality(part), rel=0.08)
    below, above = kit.impedance(
        kind, part.value, 2j * np.pi * kit.self_resonance_hz(part) * np.array([0.97, 1.03])
    )
    assert below.imag * above.imag < 0


@pytest.mark.parametrize(("permittivity", "height_m"), [(2.2, 0.787e-3), (4.4, 1.6e-3), (9.8, 0.635e-3)])
@pytest.mark.parametrize("width_m", [0.3e-3, 1.2e-3, 4e-3])
def test_microstrip_agrees_with_scikit_rf(permittivity, height_m, width_m):
    hertz = np.array([0.5e9, 2e9, 6e9, 12e9])
    peer = peer_networks.microstrip(skrf.Frequency.from_f(hertz, unit="Hz"), width_m, permittivity, height_m)
    ohms, gamma = microstrip.wave(Substrate(permittivity, height_m), width_m, hertz)
    assert ohms.real == pytest.approx(peer.z0_characteristic.real, rel=0.005)
    assert gamma.imag == pytest.approx(peer.gamma.imag, rel=0.003)
    assert gamma.real == pytest.approx(peer.gamma.real, rel=0.03)


def _random_network(technology, layout, seed):
    blueprint = Blueprint(Kit(MatchingOptions(technology), 2e9), spare_dc_ohm=12.0)
    network = blueprint.network(layout)
    for damp in blueprint.dampers().values():
        network = damp(network)
    scatter = np.exp(np.random.default_rng(seed).normal(0, 0.3, len(network.values)))
    return blueprint.kit, network.with_values(network.values * scatter)


@pytest.mark.parametrize(("technology", "layout"), [("lumped", "KLcCl"), ("microstrip", "TFCTO")])
def test_ngspice_finds_the_same_response_in_the_netlist(ngspice, technology, layout):
    kit, network = _random_network(technology, layout, seed=1)
    deck = [
        "judge",
        networks_netlist(Board.of(kit, network, network, None)),
        "X1 a b 0 input_network\nRa a 0 50\nRb b s 50\nVs s 0 dc 0 ac 1\n.ac dec 5 1meg 20g\n.end\n",
    ]
    ac = ngspice("\n".join(deck))["AC Analysis"]
    ours = Sweep(kit, ac["frequency"].real, "netlist").response(network.mapped(namer()))[0]
    assert ours.inner == pytest.approx(2 * ac["v(b)"] - 1, abs=1e-5)
    assert ours.through == pytest.approx(2 * ac["v(a)"], abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_three_line_models_agree_in_the_band_and_stay_passive(seed):
    kit, network = _random_network("microstrip", "TOTFC", seed)
    band = np.linspace(1.6e9, 2.4e9, 5)
    formulas = Sweep(kit, band).s(network)
    assert Sweep(kit, band, "table").s(network) == pytest.approx(formulas, abs=0.003)
    assert Sweep(kit, band, "netlist").s(network) == pytest.approx(formulas, abs=0.02)
    for lines in ("microstrip", "netlist"):
        wide = Sweep(kit, np.geomspace(1e5, 1e11, 200), lines).s(network)
        assert np.linalg.norm(wide, 2, axis=(1, 2)).max() <= 1 + 1e-9
