"""Wound coils, and what each part has to bear."""

import re

import numpy as np
import pytest
from scipy.special import ellipe, ellipk

from designer.circuit.coils import winding
from designer.circuit.graph import Circuit, Component, Role
from designer.circuit.parts import PartLibrary
from designer.circuit.stress import passive_stresses
from designer.export.parts_list import part_rows
from designer.scenario.matching import MatchingOptions


def stacked_loops_h(turns, wire_m, radius_m, length_m):
    """Maxwell's mutual inductances of coaxial rings, with the current on the wire's skin."""
    apart = np.arange(1, turns) * length_m / turns
    m = 4 * radius_m**2 / (4 * radius_m**2 + apart**2)
    mutual = ((2 - m) * ellipk(m) - 2 * ellipe(m)) / np.sqrt(m)
    own = np.log(16 * radius_m / wire_m) - 2
    return 4e-7 * np.pi * radius_m * (turns * own + 2 * np.arange(turns - 1, 0, -1) @ mutual)


@pytest.mark.parametrize("nh", [22, 47, 100, 220, 470, 1000])
def test_an_air_coil_has_the_inductance_asked_for(nh):
    turns, wire, inside, length = map(float, re.findall(r"[\d.]+", winding(nh * 1e-9, 145e6, 1.0)))
    found = stacked_loops_h(int(turns), wire / 1e3, (inside + wire) / 2e3, length / 1e3)
    assert found == pytest.approx(nh * 1e-9, rel=0.12)  # squeezing the turns makes up this much


def test_a_ring_suits_the_band_and_grows_with_the_voltage():
    assert winding(1.1e-6, 7e6, 0.3, 10) == "17 turns of 0.5 mm wire on a T37-2"
    assert winding(1.1e-6, 14e6, 0.3, 10).endswith("T37-6")
    assert winding(1.1e-6, 7e6, 1.4, 70).endswith("0.8 mm wire on a T106-2")


@pytest.mark.parametrize("hertz", [1.8e6, 7e6, 50e6, 145e6])
def test_every_coil_of_a_power_stage_can_be_wound(hertz):
    library = PartLibrary(MatchingOptions(), (hertz, hertz), watts=10)
    coils = [library.inductor(ohms) for ohms in np.geomspace(1, 200, 60)]
    assert all(coil.package == "wound" and winding(coil.value, hertz, 1.5, 25) for coil in coils)
    assert library.capacitor(50).package == "1210"
    assert PartLibrary(MatchingOptions(), (hertz, hertz), watts=0.1).inductor(20).package != "wound"


def test_the_parts_list_gives_voltage_current_and_heat():
    library = PartLibrary(MatchingOptions(), (7e6, 7e6), watts=5)
    resistor = Component("resistor", 100.0, Role.DAMPING, None, "1210", nets=("in", "0"), key="r")
    capacitor = Component("capacitor", 1e-9, Role.MATCHING, None, "1210", nets=("in", "0"), key="c")
    circuit = Circuit((resistor, capacitor)).named()
    volts = {"in": np.array([10, 15j]), "0": np.zeros(2)}  # 10 V of DC, and 30 V peak
    first, second = part_rows(circuit, library, stresses=passive_stresses(circuit, library, 7e6, volts))
    assert (first["peak_voltage_v"], first["heat_w"]) == (40, (100 + 450) / 100)
    amps = 30 / np.sqrt(2) * 2 * np.pi * 7e6 * 1e-9
    assert second["rms_current_a"] == pytest.approx(amps, rel=0.01)
    assert second["heat_w"] == pytest.approx(amps**2 / (2 * np.pi * 7e6 * 1e-9 * second["q"]), rel=0.02)
    assert second["note"] == "rated for 100 V or more"
