"""Networks for given targets, and what is said where there can be none."""

import numpy as np
import pytest

from designer.circuit import eseries
from designer.matching.feasibility import bode_fano_floor, obstacles
from designer.matching.parts import Kit
from designer.matching.ranking import ranked_networks
from designer.matching.response import Sweep
from designer.matching.synthesis import Matcher, impedance_level
from designer.matching.topologies import Blueprint
from designer.scenario.matching import MatchingOptions, Substrate
from instrument.common.units import reflection


def best_for(hertz, targets, **options):
    hertz, targets = np.atleast_1d(hertz), np.atleast_1d(targets)
    kit = Kit(MatchingOptions(**options), float(np.sqrt(hertz[0] * hertz[-1])))
    return kit, ranked_networks(Blueprint(kit, impedance_level(targets)), hertz, targets, 5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("technology", ["lumped", "microstrip"])
def test_any_target_gets_near_networks_of_buildable_parts(technology, seed):
    random = np.random.default_rng(seed)
    hertz = 10 ** random.uniform(7.5, 9.8)
    target = random.uniform(0, 0.85) * np.exp(2j * np.pi * random.uniform())
    board = Substrate(min_width=0.3e-3)
    kit, fits = best_for(hertz, target, technology=technology, substrate=board)
    assert fits[0].distance < 0.02
    assert [fit.distance for fit in fits] == sorted(fit.distance for fit in fits)
    for part in (part for fit in fits for part in fit.network.parts):
        if part.kind == "line":
            assert part.width_m >= board.min_width and 0.4e-3 < part.value < 3
        else:
            assert part.value == eseries.nearest("E24", part.value)
            assert part.kind != "inductor" or kit.self_resonance_hz(part) > 1.4 * hertz
            assert part.value >= {"resistor": 0.5, "inductor": 0.3e-9, "capacitor": 0.1e-12}[part.kind]


def test_values_chosen_together_beat_values_rounded_one_by_one():
    kit, hertz = Kit(MatchingOptions(series="E12"), 1e9), np.array([1e9])
    together, rounded = [], []
    for angle in np.linspace(0.3, 6, 8):
        target = np.array([0.7 * np.exp(1j * angle)])
        matcher = Matcher(Blueprint(kit, impedance_level(target)), hertz, target)
        exact = matcher.search()[0]
        together.append(matcher.on_stock(exact).distance)
        nearest = exact.network.with_values(eseries.nearest("E12", value) for value in exact.network.values)
        rounded.append(abs(Sweep(kit, hertz).response(nearest).inner.item() - target[0]))
    assert np.mean(together) < np.mean(rounded) / 3


def series_load(q, hertz, ohms=10.0):
    """The targets that match a series resonator."""
    return reflection(ohms * (1 - 1j * q * (hertz / 1e9 - 1e9 / hertz)))


def test_a_band_takes_a_longer_ladder():
    hertz = np.linspace(0.85e9, 1.15e9, 7)
    short, long = (best_for(hertz, series_load(0.3, hertz), max_elements=n)[1][0] for n in (2, 5))
    assert long.distance < short.distance / 2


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
    kit, hertz = Kit(MatchingOptions(), 1e9), np.linspace(0.9e9, 1.1e9, 5)
    blueprint = Blueprint(kit)
    for layout in blueprint.layouts(2):
        assert not obstacles("load", hertz, Sweep(kit, hertz).response(blueprint.network(layout)).inner[0])
