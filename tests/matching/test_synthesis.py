"""Networks for given targets, and what is said where there can be none."""

import numpy as np
import pytest

from designer.analysis.feasibility import bode_fano_floor, obstacles
from designer.analysis.networks import network_of, presented
from designer.circuit import eseries
from designer.circuit.admittances import Sweep
from designer.circuit.parts import PartLibrary
from designer.scenario.matching import MatchingOptions, Substrate
from designer.synthesis.networks import Matcher
from designer.synthesis.problem import impedance_level
from designer.topologies.ladders import LadderFactory
from designer.topologies.networks import lone_networks
from instrument.common.units import reflection


def matcher_for(hertz, targets, **options):
    hertz, targets = np.atleast_1d(hertz), np.atleast_1d(targets)
    library = PartLibrary(MatchingOptions(**options), (hertz[0], hertz[-1]))
    return Matcher(LadderFactory(library, impedance_level(targets)), "input", hertz, targets)


def best_for(hertz, targets, **options):
    matcher = matcher_for(hertz, targets, **options)
    return matcher.ladders.library, matcher.ranked(5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("technology", ["lumped", "microstrip"])
def test_any_target_gets_near_networks_of_buildable_parts(technology, seed):
    random = np.random.default_rng(seed)
    hertz = 10 ** random.uniform(7.5, 9.8)
    target = random.uniform(0, 0.85) * np.exp(2j * np.pi * random.uniform())
    board = Substrate(min_width=0.3e-3)
    library, fits = best_for(hertz, target, technology=technology, substrate=board)
    assert fits[0].mismatch < 0.04
    assert [fit.mismatch for fit in fits] == sorted(fit.mismatch for fit in fits)
    for part in (part for fit in fits for part in fit.network.parts):
        if part.kind == "line":
            assert part.width_m >= board.min_width and 0.4e-3 < part.value <= 0.06
        else:
            assert part.value == eseries.nearest("E24", part.value)
            assert (
                part.kind != "inductor"
                or not part.role.tunes
                or library.self_resonance_hz(part) > 1.4 * hertz
            )
            assert part.value >= {"resistor": 0.5, "inductor": 0.3e-9, "capacitor": 0.1e-12}[part.kind]


def test_values_chosen_together_beat_values_rounded_one_by_one():
    together, rounded = [], []
    for angle in np.linspace(0.3, 6, 8):
        matcher = matcher_for(1e9, target := 0.7 * np.exp(1j * angle), series="E12")
        exact = min(map(matcher.fitted, matcher.ladders.layouts(2)), key=lambda each: each.cost)
        together.append(abs(matcher.on_stock(exact).reflections.item() - target))
        nearest = exact.network.with_values(
            value and eseries.nearest("E12", value) for value in exact.network.values
        )
        rounded.append(abs(presented(nearest, Sweep(matcher.ladders.library, 1e9))[0].item() - target))
    assert np.mean(together) < np.mean(rounded) / 2


def series_load(q, hertz, ohms=10.0):
    """The targets that match a series resonator."""
    return reflection(ohms * (1 - 1j * q * (hertz / 1e9 - 1e9 / hertz)))


def test_a_band_takes_a_longer_ladder():
    hertz = np.linspace(0.85e9, 1.15e9, 7)
    short, long = (best_for(hertz, series_load(0.3, hertz), max_elements=n)[1][0] for n in (2, 5))
    assert long.mismatch < short.mismatch / 2


def test_the_bode_fano_floor_is_the_closed_form_and_no_ladder_beats_it():
    hertz = np.linspace(0.9e9, 1.1e9, 9)
    targets = series_load(20.0, hertz)
    q, floor = bode_fano_floor(hertz, targets)
    assert q == pytest.approx(20, rel=0.03)
    assert floor == pytest.approx(np.exp(-np.pi / (20 * 0.2)), rel=0.05)
    assert "too wide" in obstacles("load", hertz, targets)[0]
    best = best_for(hertz, targets, inductor_q=1e4, capacitor_q=1e5, max_elements=3)[1][0]
    assert np.abs((best.reflections - targets) / (1 - np.conj(targets) * best.reflections)).max() > floor


def test_targets_that_a_network_gives_meet_no_obstacle():
    library, hertz = PartLibrary(MatchingOptions(), (1e9, 1e9)), np.linspace(0.9e9, 1.1e9, 5)
    ladders = LadderFactory(library, 50.0)
    for layout in ladders.layouts(2):
        network = network_of(lone_networks({"output": (ladders, layout)}, {}), "output")
        assert not obstacles("load", hertz, presented(network, Sweep(library, hertz))[0][0])
