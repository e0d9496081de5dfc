"""What makes harmonic balance quick must not change its answer."""

import numpy as np
import pytest

from designer.engine.expression import variable, where
from designer.engine.program import Program
from designer.engine.solvers import driven
from designer.engine.terminations import at_fundamental
from instrument.common.units import dbm, from_dbm, reflection
from tests.circuit.test_families import FILE
from tests.support import families


@pytest.mark.parametrize("name", ["jfet", "vdmos", "dual_gate", "hot_gan", "vbic"])
def test_a_sweep_ends_where_a_cold_start_does(name):
    case = families.case(FILE, name)
    warm = None
    for share in np.linspace(0.3, 0.4, 5):
        warm = case.drive(share, warm=warm, harmonics=8)
    assert warm.b == pytest.approx(case.drive(0.4, harmonics=8).b, abs=1e-5 * abs(warm.b[1, 1]))
    # A step of a millionth is resolved too, as the bench's probes need.
    up, down = (case.drive(0.4 * (1 + step), warm=warm, harmonics=8).b[1, 1] for step in (1e-6, -1e-6))
    sidebands = warm.sidebands()
    expected = (sidebands.direct + sidebands.conjugate)[1, 0] * 0.4 * case.peak_v / 20
    assert (up - down) / 2e-6 == pytest.approx(expected, rel=1e-3)


def test_meyers_capacitances_get_few_samples_only_while_they_are_smooth(monkeypatch):
    case = families.case(FILE, "dual_gate")
    weak, hard = case.drive(0.05), case.drive(2.0)
    assert weak.inner.basis.samples < 100 < hard.inner.basis.samples
    monkeypatch.setattr(driven, "_MOST_SMOOTH_ORDER", 0)
    assert weak.b == pytest.approx(case.drive(0.05).b, abs=1e-5 * abs(weak.b[1, 1]))


def test_a_switch_with_steep_capacitances_converges(ngspice):
    stage = families.case(FILE, "switch").stage
    around = at_fundamental(14e6, 0.3j, reflection(120 - 40j))
    state = stage.drive(stage.bias_for_current(0.03, 12), 14e6, around, from_dbm(17) ** 0.5)
    assert not state.too_few_harmonics
    case = families.case(FILE, "switch")
    assert dbm(case.drive().output_power_w) == pytest.approx(case.settled_dbm(case.exported()), abs=0.1)


def test_devices_that_are_run_as_one_keep_their_own_constants():
    nonlinear = families.case(FILE, "dual_gate").point.network.nonlinear
    v = np.random.default_rng(0).uniform(-0.5, 0.5, (len(nonlinear.controls), 7))
    devices = families.case(FILE, "dual_gate").point.network.devices
    starts = np.cumsum([0, *(len(device.controls) for device in devices)])
    alone = [
        row
        for device, n in zip(devices, starts, strict=False)
        for row in device.evaluate(v[n : n + len(device.controls)])[0]
    ]
    assert devices[0].program.shape == devices[1].program.shape
    assert (nonlinear.values(v) == alone).all() and (nonlinear.evaluate(v)[0] == alone).all()


def test_comparisons_are_numbers_and_numbers_are_conditions():
    x, y = variable(0), variable(1)
    run = Program([(x > 0) + (y > 0), (x > 0) - (y > 0), where(x, y, 5.0), x, 2.0], 2)
    assert run(np.array([[1.0, 0.0], [3.0, 4.0]])).tolist() == [[2, 1], [0, -1], [3, 5], [1, 0], [2, 2]]
