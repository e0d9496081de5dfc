"""Yield, corners and bias circuits."""

import numpy as np
import pytest

from designer.matching.bias import Scheme
from designer.prototype.board import Board
from designer.prototype.netlist import prototype_netlist
from designer.prototype.stability import first_watch
from designer.prototype.task import Amplifier
from designer.prototype.tolerance import Builds
from instrument.interface.readings import BiasRequest
from tests.support import connectors
from tests.support.briefs import built, judged_as_it_is, netlist_of, task_for


def builds_of(prototype, tolerance):
    task = task_for("driver", {"matching.tolerance": tolerance})
    operation = task.operate(prototype.chosen.amplifier, task.fitted_hz)
    return task, Builds(task, operation, first_watch(task, operation.gauge.core).hertz)


def test_yield_falls_as_parts_get_looser(driver):
    exact, usual, loose = (builds_of(driver, text)[1].estimate(0) for text in ("0 %", "2 %", "30 %"))
    assert exact.pct == 100 >= usual.pct > loose.pct + 3
    assert max(loose.failures.values()) <= 100 - loose.pct + 1e-9
    roles = {part["name"]: part["role"] for part in driver.to_dict()["parts"]}
    assert "matching" in roles[usual.sensitive_parts[0]["name"]]


def test_the_builds_that_yield_counts_agree_with_exact_simulation(driver):
    task, builds = builds_of(driver, "25 %")
    draws = np.random.default_rng(1).uniform(-1, 1, (30, len(builds.names)))
    estimated = np.min(list(builds.margins(draws).values()), axis=0)
    exact = [judged_as_it_is(driver.chosen, task, builds.amplifier(draw)).tightest[1] for draw in draws]
    assert np.ptp(exact) > 0.5
    assert np.abs(estimated - exact).mean() < 0.08
    assert np.mean((estimated > 0) == (np.array(exact) > 0)) >= 0.9


def hot_corner(prototype):
    return next(corner for corner in prototype.to_dict()["corners"] if corner["temperature_c"] == 85)


def test_a_fixed_base_voltage_runs_away_when_hot_and_one_supply_does_not(ngspice, tmp_path):
    limit = {"limits.output_current": "20 mA"}
    fixed, fed = built("lna", limit), built("lna", limit | {"matching.supply": "5 V"})
    for prototype in (fixed, fed):
        netlist = ".options temp=85\n" + netlist_of(prototype, tmp_path)
        found = connectors.small_signal(netlist, prototype.task.kit.hertz)
        assert found["supply_a"] == pytest.approx(hot_corner(prototype)["quiescent_current_a"], abs=4e-4)
        assert found["noise_figure_db"] == pytest.approx(hot_corner(prototype)["noise_figure_db"], abs=0.02)
    assert "output_current" in hot_corner(fixed)["broken_limits"] and not hot_corner(fed)["broken_limits"]
    assert any("85 °C, output current" in text for text in fixed.to_dict()["warnings"])


COMMON_BASE = {"device.pins": ["output", "common", "input", "input"], "device.input_feed": "100 ohm"}
FET = {"device.file": "cards/fet_small_signal.lib", "limits": None}


@pytest.mark.parametrize(
    ("overrides", "volts", "scheme"),
    [
        ({}, 2.5, Scheme.FEEDBACK),
        ({"search.output_voltage": "0.9 V"}, 0.9, Scheme.DIVIDER),
        (FET, 3.0, Scheme.SELF),
        (COMMON_BASE, 1.5, Scheme.LIFTED),
    ],
)
def test_one_supply_sets_the_bias_asked_for(ngspice, overrides, volts, scheme):
    state = 0j, 0j, -30.0, BiasRequest(volts, 0.012)
    task = task_for("driver", overrides | {"matching.supply": "6 V", "matching.series": "E96"}, state)
    networks = [blueprint.network("KB") for blueprint in task.blueprints]
    amplifier = task.biased(Amplifier(*networks, task.brief.drive_dbm, task.brief.request), stock=True)
    operation = task.operate(amplifier, task.brief.hertz)
    resting = operation.gauge.core.resting()
    assert task.scheme is scheme
    assert resting["output_current_a"] == pytest.approx(0.012, rel=0.05)
    assert resting["output_voltage_v"] == pytest.approx(volts, abs=0.25)

    netlist = prototype_netlist(Board.of(task.kit, *amplifier.networks, amplifier.biasing), task.stage)
    found, figures = connectors.small_signal(netlist, task.kit.hertz), operation.figures
    supplied_w = 10 ** (figures["output_power_dbm"] / 10 - 3) / (figures["dc_efficiency_pct"] / 100)
    assert 6 * found["supply_a"] == pytest.approx(supplied_w.item(), rel=0.005)
    assert found["gain_db"] == pytest.approx(figures["gain_db"].item(), abs=0.03)
    assert found["noise_figure_db"] == pytest.approx(figures["noise_figure_db"].item(), abs=0.02)
