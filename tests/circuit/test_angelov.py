"""The Angelov model against its published formulas, which the export to ngspice cannot check."""

import math

import numpy as np
import pytest

from designer.engine.models.angelov import Angelov
from designer.engine.netlist import Model, Part, Semiconductor
from designer.engine.stage import Stage
from instrument.errors import InputError
from instrument.rf.twoport import s_to_y

BARE = {"ipk0": 0.5, "vpks": -1.5, "dvpks": 0.3, "p1": 0.9, "p2": 0.1, "p3": 0.05, "b1": 0.2, "b2": 0.7}
BARE |= {"alphar": 0.2, "alphas": 0.4, "lambda": 0.004, "ij": 0.0, "tnom": 27.0}
BARE |= dict.fromkeys(("rg", "rd", "rs", "ri", "rgd"), 0.0)


def stage(temperature_c=27.0, **card):
    chip = Semiconductor("n1", ("d", "g", "s"), Model("chip", "angelov", BARE | card))
    return Stage(Part("fet", ("d", "g", "s"), (chip,)), temperature_c=temperature_c)


@pytest.mark.parametrize(("vgs", "vds"), [(-2.5, 20.0), (-1.0, 1.0), (0.0, 8.0), (-1.5, -0.5)])
def test_the_drain_current(vgs, vds):
    x = vgs - (-1.5 - 0.3 + 0.3 * math.tanh(0.4 * vds))
    opening = 1 + math.tanh(0.9 * (1 + 0.2 / math.cosh(0.7 * vds) ** 2) * x + 0.1 * x**2 + 0.05 * x**3)
    expected = 0.5 * opening * math.tanh((0.2 + 0.4 * opening) * vds) * (1 + 0.004 * vds)
    assert stage().bias(vgs, vds).current_a[1] == pytest.approx(expected, rel=1e-6)


def test_the_symmetric_form_is_the_same_from_either_end():
    fet = stage(idsmod=1, dvpks=0.0)
    assert fet.bias(-1.0, 2.0).current_a[1] == pytest.approx(-fet.bias(-3.0, -2.0).current_a[1], rel=1e-6)


def test_the_gate_capacitance_is_the_slope_of_its_charge():
    fet = stage(cgspi=2e-12, cgs0=1e-12, p10=2.0, p11=1.3, p20=0.2, p21=0.1, cgdpi=0.0)
    y = s_to_y(fet.s(fet.bias(-1.8, 6.0), 1e8))
    expected = 2e-12 + 1e-12 * (1 + math.tanh(2.0 - 1.3 * 1.8)) * (1 + math.tanh(0.2 + 0.6))
    assert y[0, 0].imag / (2 * np.pi * 1e8) == pytest.approx(expected, rel=1e-6)


def test_self_heating_is_a_hotter_ambient():
    amps = stage(selft=1, rth=8.0).bias(-1.5, 20.0).current_a[1]
    assert amps < 0.9 * stage().bias(-1.5, 20.0).current_a[1]
    assert stage(27 + 8 * 20 * amps).bias(-1.5, 20.0).current_a[1] == pytest.approx(amps, rel=1e-6)


@pytest.mark.parametrize("idsmod", [0, 2])
def test_the_threshold_leaves_little_current(idsmod):
    fet, card = stage(idsmod=idsmod), BARE | {"idsmod": idsmod}
    assert 1e-5 < fet.bias(Angelov.threshold_v(Model("chip", "angelov", card)), 20.0).current_a[1] < 1e-3


def test_a_mode_that_is_not_there_is_refused_or_warned_of():
    with pytest.raises(InputError, match="CAPMOD"):
        stage(capmod=3)
    assert "NOIMOD=1" in stage(noimod=1).warnings[0]
