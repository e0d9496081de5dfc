"""IP3 and P1dB as the simulated bench reads them, and the checks that withhold a doubtful figure."""

from functools import cache

import pytest

from designer.device.linearity import linearity_figures
from instrument.analyzer.rigs.vector import CalibratedRig
from instrument.errors import Refused
from instrument.interface.bench import Connection, Side, Signal, Standard
from instrument.interface.limits import BiasPlan, Limits
from instrument.interface.linearity import INTERCEPT_KEYS, LINEARITY_KEYS
from instrument.interface.readings import BiasRequest, Setting
from instrument.interface.simulation_options import SimulationOptions
from instrument.safety.guard import Guard
from instrument.simulated.bench import SimulatedBench
from tests.support.bench_devices import F0, bipolar, mount
from tests.support.calibrated import Lab

PLAN, BIAS = BiasPlan(0.0, 1, True), BiasRequest(3.0, 0.015)
SETTING = Setting(F0, BIAS, -20.0, -0.45 + 0.1j, 0.3 + 0.25j)


@cache
def calibration(errors):
    return Lab(bipolar(), PLAN, errors=errors, receivers="waves").calibration


def bench_and_rig(errors=True, limits=None, spacing_hz=1e6, **simulation):
    options = SimulationOptions(errors=errors, receivers="waves", **simulation)
    bench = SimulatedBench(mount(bipolar()), [F0], options)
    return bench, CalibratedRig(Guard(bench, limits, PLAN), calibration(errors), tone_spacing_hz=spacing_hz)


def true_figures(bench, reading, spacing_hz=1e6):
    stage = bipolar()
    point = stage.bias(reading.bias.input_voltage_v, reading.bias.output_voltage_v)
    return linearity_figures(stage, point, F0, spacing_hz, bench._state.around.terminations, LINEARITY_KEYS)


@pytest.mark.parametrize(
    ("errors", "spacing_hz", "slack"), [(False, 1e6, 0.1), (False, 2e7, 0.15), (True, 1e6, 0.4)]
)
def test_all_four_figures_hold_at_the_devices_planes(errors, spacing_hz, slack):
    bench, rig = bench_and_rig(errors, spacing_hz=spacing_hz)
    reading = rig.read(SETTING, LINEARITY_KEYS)
    found = {key: reading.figures[key] for key in LINEARITY_KEYS}
    assert found == pytest.approx(true_figures(bench, reading, spacing_hz), abs=slack)
    assert reading.figures["drive_dbm"] == SETTING.drive_dbm
    assert not bench.source_is_on(Side.INPUT) and bench._generators.second is None


def test_an_analysers_own_products_are_attenuated_away():
    bench, rig = bench_and_rig(analyser_intercept=11.0)
    reading = rig.read(SETTING, INTERCEPT_KEYS)
    assert reading.figures["oip3_dbm"] == pytest.approx(true_figures(bench, reading)["oip3_dbm"], abs=0.4)


@pytest.mark.parametrize(
    ("simulation", "cause"),
    [
        ({"source_intercept": 15.0}, "the sources' own products"),
        ({"analyser_intercept": -20.0}, "the analyser's own"),
    ],
)
def test_products_that_may_be_the_benchs_own_give_no_intercept(simulation, cause):
    reading = bench_and_rig(**simulation)[1].read(SETTING, LINEARITY_KEYS)
    assert INTERCEPT_KEYS.isdisjoint(reading.figures) and cause in reading.detail
    assert not reading.rejected and "output_p1db_dbm" in reading.figures


def test_products_that_do_not_fall_with_a_slope_of_three_give_no_intercept(monkeypatch):
    bench, rig = bench_and_rig()
    rig.small_signal(SETTING)
    honest = bench.read_level

    def with_a_spur(hertz, *others):
        level = honest(hertz, *others)
        return level if abs(hertz - F0) < 1e6 else honest(F0 + 5e5, *others) - 45

    monkeypatch.setattr(bench, "read_level", with_a_spur)
    reading = rig.read(SETTING, INTERCEPT_KEYS)
    assert INTERCEPT_KEYS.isdisjoint(reading.figures) and "for each decibel, not 3" in reading.detail


def test_a_fifth_order_that_outlasts_the_floor_is_taken_out(monkeypatch):
    bench, rig = bench_and_rig(errors=False)
    plain = rig.read(SETTING, INTERCEPT_KEYS).figures["oip3_dbm"]
    honest, first = bench.read_level, []

    def with_more_fifth_order(hertz, *others):
        level, tone = honest(hertz, *others), honest(F0 + 5e5, *others)
        first.append(tone)
        if abs(hertz - F0) < 1e6:
            return level
        return level + 2.4 * 10 ** ((tone - first[0]) / 10) if tone > first[0] - 9 else None

    monkeypatch.setattr(bench, "read_level", with_more_fifth_order)
    assert rig.read(SETTING, INTERCEPT_KEYS).figures["oip3_dbm"] == pytest.approx(plain, abs=0.1)


def test_the_way_to_p1db_stops_short_of_a_limit(monkeypatch):
    _, rig = bench_and_rig(limits=Limits(peak_output_voltage=4.5))
    monkeypatch.setattr(rig._guard, "back_off", lambda: pytest.fail("a limit was broken"))
    reading = rig.read(SETTING, LINEARITY_KEYS)
    assert "stopped by limits.peak_output_voltage" in reading.detail
    assert "output_p1db_dbm" not in reading.figures and "oip3_dbm" in reading.figures


def test_a_stage_that_is_off_at_rest_has_neither_figure():
    setting = Setting(F0, BiasRequest(3.0, None, 0.3), 0.0, 0j, 0j)
    reading = bench_and_rig()[1].read(setting, LINEARITY_KEYS)
    assert LINEARITY_KEYS.isdisjoint(reading.figures) and "off at rest" in reading.detail


def test_only_the_input_takes_two_tones():
    guard = bench_and_rig()[1]._guard
    guard.connect(Connection(Standard.THRU))
    guard.set_frequency(F0)
    with pytest.raises(Refused, match="second source"):
        guard.set_source(Side.OUTPUT, Signal(-20.0, spacing_hz=1e6))
