"""Parts and lines against scikit-rf and ngspice."""

import numpy as np
import pytest
import skrf

from designer.analysis.networks import network_of
from designer.circuit import eseries, microstrip
from designer.circuit.admittances import Sweep
from designer.circuit.parts import PartLibrary
from designer.circuit.small_signal import SmallSignal
from designer.export.spice import networks_netlist
from designer.scenario.matching import MatchingOptions, Substrate
from designer.topologies.ladders import LadderFactory
from designer.topologies.networks import lone_networks
from tests.support import peer_networks


def test_series_hold_the_published_values():
    assert list(eseries.between("E6", 1, 9.9)) == [1.0, 1.5, 2.2, 3.3, 4.7, 6.8]
    assert list(eseries.between("E24", 2.5e-12, 4e-12)) == [2.7e-12, 3e-12, 3.3e-12, 3.6e-12, 3.9e-12]
    assert list(eseries.between("E96", 100, 110)) == [100, 102, 105, 107, 110]
    assert [len(eseries.between(name, 1, 9.999)) for name in ("E12", "E48", "E96")] == [12, 48, 96]


@pytest.mark.parametrize("kind", ["inductor", "capacitor"])
def test_a_part_has_its_stated_q_and_self_resonance(kind):
    library = PartLibrary(MatchingOptions(inductor_q=40, capacitor_q=100), (1e9, 1e9))
    part = getattr(library, kind)(30.0)
    s = (
        2j
        * np.pi
        * np.array([1e9, 0.97 * library.self_resonance_hz(part), 1.03 * library.self_resonance_hz(part)])
    )
    ohms, below, above = 1 / library.admittance(
        kind, part.value, library.parasitic(part), s, library.henry_siemens(s)
    )
    assert abs(ohms.imag) / ohms.real == pytest.approx(library.quality(part), rel=0.08)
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


def _random_networks(technology, layout, seed):
    library = PartLibrary(MatchingOptions(technology), (2e9, 2e9))
    circuit = lone_networks(dict.fromkeys(("input", "output"), (LadderFactory(library, 50.0), layout)), {})
    scatter = np.exp(np.random.default_rng(seed).normal(0, 0.3, len(circuit.values)))
    return library, circuit.with_values(circuit.values * scatter).named()


def s_of(library, circuit, hertz, lines="microstrip"):
    network = network_of(circuit, "input")
    return SmallSignal(network, Sweep(library, hertz, lines).stamps(network, network.values[None]), []).s[0]


@pytest.mark.parametrize(
    ("technology", "layout"), [("lumped", "KLcCl"), ("lumped", "FCcC"), ("microstrip", "TFCTO")]
)
def test_ngspice_finds_the_same_response_in_the_netlist(ngspice, technology, layout):
    library, circuit = _random_networks(technology, layout, seed=1)
    bench = "X1 a b 0 input_network\nRa a 0 50\nRb b s 50\nVs s 0 dc 0 ac 1\n.ac dec 5 1meg 20g\n.end\n"
    ac = ngspice("\n".join(["judge", networks_netlist(circuit, library), bench]))["AC Analysis"]
    ours = s_of(library, circuit, ac["frequency"].real, "netlist")
    assert ours[:, 1, 1] == pytest.approx(2 * ac["v(b)"] - 1, abs=1e-5)
    assert ours[:, 0, 1] == pytest.approx(2 * ac["v(a)"], abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_three_line_models_agree_in_the_band_and_stay_passive(seed):
    networks, band = _random_networks("microstrip", "TOTFC", seed), np.linspace(1.6e9, 2.4e9, 5)
    assert s_of(*networks, band, "table") == pytest.approx(s_of(*networks, band), abs=0.003)
    assert s_of(*networks, band, "netlist") == pytest.approx(s_of(*networks, band), abs=0.02)
    for lines in ("microstrip", "netlist"):
        wide = s_of(*networks, np.geomspace(1e5, 1e11, 200), lines)
        assert np.linalg.norm(wide, 2, axis=(1, 2)).max() <= 1 + 1e-9
