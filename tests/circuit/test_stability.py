"""The count and places of growing poles, against the eigenvalues of the whole circuit and ngspice."""

from dataclasses import replace

import numpy as np
import pytest

from designer.engine.measured import MeasuredStage
from designer.engine.netlist import Capacitor, Inductor, Resistor
from designer.engine.solvers.floquet import growing_disturbances
from designer.engine.solvers.rational import zeros_and_poles
from designer.engine.stage import Stage
from instrument.rf.touchstone import NetworkData
from tests.support import parts
from tests.support.lumped import Branch, Lumped


def random_network(rng):
    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    def resonator(most_ohms):
        return Branch(between(0.1, most_ohms), between(0.3e-9, 30e-9), between(0.2e-12, 10e-12))

    return Lumped(
        *((Branch(between(2, 300), between(3e-9, 300e-9)), resonator(5), resonator(80)) for _ in "io")
    )


def whole_circuit_poles(stage, point, around):
    """With the terminations inside the part and the ports' own 50 Ω cancelled, by one eigenproblem."""
    elements = list(stage.part.elements)
    for role, side in (("input", around.source), ("output", around.load)):
        pin = stage.part.pins[stage.pins.index(role)]
        elements.append(Resistor(role, (pin, "0"), -50.0))
        for n, branch in enumerate(side):
            a, b = f"{role}{n}a", f"{role}{n}b" if n else "0"
            elements += [Inductor(a, (pin, a), branch.henries), Resistor(b, (a, b), branch.ohms)]
            elements += [Capacitor(b, (b, "0"), branch.farads)] * bool(n)
    whole = Stage(replace(stage.part, elements=tuple(elements)), stage.pins, stage.common_lead_h)
    g, c, *_ = whole._network.state_space(point.slopes)
    times = np.linalg.eigvals(np.linalg.solve(g, c))
    return -1 / times[np.abs(times) > 1e-13]


@pytest.mark.parametrize("pins", [None, parts.COMMON_BASE])
@pytest.mark.parametrize("name", ["npn", "guarded", "statz", "gan"])
def test_growing_poles_are_those_of_the_whole_circuit(name, pins):
    rng, seen = np.random.default_rng(5), set()
    stage, point = parts.biased(name, pins=pins, common_lead_h=0.0 if pins is None else 1e-9)
    for _ in range(25):
        around = random_network(rng)
        poles = whole_circuit_poles(stage, point, around)
        growing, found = poles[poles.real > 0], stage.stability(point, around)
        assert found.growing_poles == len(growing)
        assert (found.margin > 0) == found.stable
        ours = [mode.growth_per_s + 2j * np.pi * mode.frequency_hz for mode in found.modes]
        assert ours == pytest.approx(sorted(growing[growing.imag >= 0], key=lambda p: -p.real), rel=0.01)
        seen.add(found.stable)
    assert False in seen and (True in seen or pins)


def test_a_kick_grows_in_ngspice_at_the_rate_of_the_pole(ngspice):
    around = Lumped(
        (Branch(150.0, 30e-9), Branch(1.0, 0.5e-9, 1.5e-12)), (Branch(2.0, 15e-9), Branch(50.0, 6e-9, 2e-12))
    )
    stage, point = parts.biased("npn", around.feed_ohm, pins=parts.COMMON_BASE, common_lead_h=0.3e-9)
    [mode] = stage.unstable_modes(point, around)
    cycles = 7 * mode.frequency_hz / mode.growth_per_s
    time, volts = around.transient(
        parts.card(stage), point.supply_v, 0.3e-9, mode.frequency_hz, cycles, 1e-6, cycles / 2
    )
    peaks = 1 + np.flatnonzero((volts[1:-1] > volts[:-2]) & (volts[1:-1] > volts[2:]))
    assert np.polyfit(time[peaks], np.log(volts[peaks]), 1)[0] == pytest.approx(mode.growth_per_s, rel=0.03)
    assert 1 / np.diff(time[peaks]).mean() == pytest.approx(mode.frequency_hz, rel=0.005)


def test_measured_data_gives_the_same_modes():
    rng, (stage, point) = np.random.default_rng(2), parts.biased("statz")
    hertz = np.geomspace(1e7, 4e10, 500)
    measured = MeasuredStage(NetworkData(hertz, stage.s(point, hertz)))
    counts = []
    for _ in range(15):
        around = random_network(rng)
        expected = sorted(mode.frequency_hz for mode in stage.unstable_modes(point, around))
        assert sorted(m.frequency_hz for m in measured.unstable_modes(None, around)) == pytest.approx(
            expected, rel=0.02
        )
        counts.append(len(expected))
    assert 0 in counts and max(counts) > 0


def test_a_faint_drive_leaves_the_count_of_growing_poles():
    rng, (stage, point), counts = np.random.default_rng(0), parts.biased("npn"), []
    for _ in range(15):
        around = random_network(rng)
        counts.append(stage.stability(point, around).growing_poles)
        assert growing_disturbances(stage.drive(point, 2e9, around, 1e-5).inner) == counts[-1]
    assert 0 in counts and 2 in counts


@pytest.mark.parametrize(("wave", "stable"), [(0.01, True), (0.04, False)])
def test_a_hard_drive_can_split_the_frequency_as_in_ngspice(ngspice, wave, stable):
    rng = np.random.default_rng(0)
    around = [random_network(rng) for _ in range(6)][-1]
    stage, point = parts.biased("npn", around.feed_ohm)
    assert stage.stability(point, around).stable
    assert stage.drive(point, 2e9, around, wave).stable == stable
    time, volts = around.transient(
        parts.card(stage), point.supply_v, 0, 2e9, 250, kept=21, steps=64, wave=wave
    )
    power = np.abs(np.fft.rfft(np.interp(time[0] + np.arange(20 * 64) / 128e9, time, volts))) ** 2
    assert (power[::20].sum() > 0.999 * power.sum()) == stable


def test_a_rational_fit_finds_zeros_and_poles_off_the_axis():
    points = 1j * np.linspace(1, 3, 40)
    zeros, poles = zeros_and_poles(points, (points - 0.3 - 2j) / (points + 0.1 - 1.5j), 1e-9, 10)
    assert zeros == pytest.approx([0.3 + 2j]) and poles == pytest.approx([-0.1 + 1.5j])
