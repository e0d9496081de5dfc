"""Pads, vias, steps and tees against published formulas other than the ones that they are built on."""

import numpy as np
import pytest

from designer.board.copper import VIA_DRILL, Copper
from designer.board.grounding import via_row
from designer.scenario.matching import Substrate

EPSILON_0 = 8.854e-12


def copper(height_mm, permittivity):
    return Copper(Substrate(permittivity, 1e-3 * height_mm, thickness=1e-7), 1e8)


def patch_farads(length, width, height, permittivity, cells=18):
    """A plate over a grounded slab, by the method of moments with Silvester's (1968) images. In mm."""
    edges = [size * (1 - np.cos(np.linspace(0, np.pi, cells + 1))) / 2 for size in (length, width)]
    (x0, y0), (x1, y1) = (
        [each.ravel() for each in np.meshgrid(*(e[cut] for e in edges))]
        for cut in (slice(-1), slice(1, None))
    )
    x, y = (x0 + x1)[:, None] / 2, (y0 + y1)[:, None] / 2

    def primitive(a, b):
        return a * np.arcsinh(b / np.abs(a)) + b * np.arcsinh(a / np.abs(b))

    own = (
        primitive(x1 - x, y1 - y)
        - primitive(x0 - x, y1 - y)
        - primitive(x1 - x, y0 - y)
        + primitive(x0 - x, y0 - y)
    )
    areas, squares, k = (
        (x1 - x0) * (y1 - y0),
        (x - x.T) ** 2 + (y - y.T) ** 2,
        (1 - permittivity) / (1 + permittivity),
    )
    images = sum(k ** (n - 1) / np.sqrt(squares + (2 * n * height) ** 2) for n in range(1, 30))
    potentials = (own - (1 - k) * images * areas) / (2 * np.pi * EPSILON_0 * (1 + permittivity))
    return 1e-3 * np.linalg.solve(potentials, np.ones(len(areas))) @ areas


@pytest.mark.parametrize(("height", "permittivity"), [(0.508, 3.66), (1.6, 4.3), (0.254, 10.2)])
@pytest.mark.parametrize(("length", "width"), [(0.55, 0.6), (1.0, 1.4)])
def test_a_pad_holds_the_charge_of_a_field_solution(length, width, height, permittivity):
    """Alone, a pad has two open ends. On a board, a track takes the place of one."""
    model = copper(height, permittivity)
    alone = model.farads(width, length) + 2 * model.end_farads(width)
    assert alone == pytest.approx(patch_farads(length, width, height, permittivity), rel=0.25, abs=0)


@pytest.mark.parametrize("height", [0.508, 0.8, 1.6])
def test_a_via_lies_near_the_partial_inductance_of_a_tube(height):
    """Rosa (1908), for current on the surface; Goldfarb and Pucel found a little less by measurement."""
    radius = VIA_DRILL / 2
    rosa = 2e-10 * (height * np.arcsinh(height / radius) + radius - np.hypot(height, radius))
    model = copper(height, 4.3)
    assert 0.65 * rosa < model.via_henries() < rosa
    assert model.via_henries() / 2 < model.via_henries(2) < 0.7 * model.via_henries()


@pytest.mark.parametrize(("height", "permittivity"), [(0.508, 3.66), (1.6, 4.3)])
def test_a_grounded_pad_has_the_reactance_of_its_shorted_lines(height, permittivity):
    """At 12 GHz, against the lines' own equations."""
    model, omega = copper(height, permittivity), 2 * np.pi * 12e9
    _, henries, farads = via_row(model, 0, 0.4, 1, 0.7, "0")
    reactance = 1 / (1 / (omega * model.via_henries(2)) - omega * model.farads(1.3, 0.3))
    for piece in ((1.3, 0.3), (0.7, 0.55)):
        own_h, own_f = model.henries(*piece), model.farads(*piece)
        ohms = np.sqrt(own_h / own_f)
        reactance = ohms * np.tan(omega * np.sqrt(own_h * own_f) + np.arctan(reactance / ohms))
    assert 1 / (1 / (omega * henries) - omega * farads) == pytest.approx(reactance, rel=0.01)
    assert reactance > 1.05 * omega * henries


def test_a_step_has_the_capacitance_of_garg_and_bahls_other_fit():
    """They give one for alumina alone, besides the general one that is used."""
    _, farads = copper(1.0, 9.6).step(1.0, 3.0)
    assert farads == pytest.approx(1e-15 * np.sqrt(3) * (130 * np.log10(3) - 44), rel=0.2, abs=0)
    assert copper(1.0, 9.6).step(1.0, 1.0) == (0, 0)


def test_a_tee_of_equal_lines_has_hammerstads_planes():
    """As shares of the lines' equivalent plate width, 377 Ω · h / (Z·√εeff): 2.26 mm for this 50 Ω line."""
    along, across, farads = copper(0.508, 3.66).tee(1.11, 1.11)
    assert (along / 2.26, across / 2.26) == pytest.approx((0.055, 0.309), rel=0.03)
    # Garg and Bahl (1978) give the junction a negative capacitance too.
    assert -30e-15 < farads < 0
