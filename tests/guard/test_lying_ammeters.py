"""Whatever an ammeter reads, the servo never opens a device further than was asked."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from designer.device.load import load_device
from designer.scenario.load import load_scenario
from instrument.errors import BenchFault, LimitExceeded, Refused
from instrument.interface.bench import Connection, Side, Standard
from instrument.interface.limits import Limits
from instrument.interface.readings import BiasRequest
from instrument.safety.guard import Guard
from tests.guard.test_guard import DEVICES, driven, ready
from tests.support.dc_bench import DcBench, bipolar

LIARS = {
    "deaf": lambda amps: 0.0,
    "nearly deaf": lambda amps: 1e-5 * amps,
    "a third": lambda amps: amps / 3,
    "stuck low": lambda amps: 0.002,
    "stuck high": lambda amps: 0.019,
}


@pytest.mark.parametrize(("kind", "liar", "before"), list(product(DEVICES, LIARS, ["off", "on", "cut off"])))
def test_the_current_stays_near_the_one_asked_for_and_the_ammeter_is_blamed(kind, liar, before):
    (bench, guard), sign = ready(kind), DEVICES[kind][2]
    if before != "off":
        guard.apply_bias(BiasRequest(sign * 3.0, 0.008))
    if before == "cut off":
        guard.back_off()
    bench.ammeters[Side.OUTPUT] = LIARS[liar]
    with pytest.raises(BenchFault, match="ammeter"):
        guard.apply_bias(BiasRequest(sign * 5.0, 0.015))
    assert max(bench.drawn) <= 0.02
    assert max(abs(amps[1]) for _, _, amps in bench.log) < 7 * 0.02  # the input stops within a step of that
    assert bench.on == [False, False]


def test_an_ammeter_that_sticks_at_the_very_current_asked_for_is_found_out():
    bench, guard = ready()
    guard.apply_bias(request := BiasRequest(3.0, 0.004))
    guard.back_off()
    bench.ammeters[Side.OUTPUT] = lambda amps: 0.004
    with pytest.raises(BenchFault, match="ammeter is stuck"):
        guard.apply_bias(request)


@pytest.mark.parametrize(("liar", "error"), [("deaf", BenchFault), (None, LimitExceeded)])
def test_a_bias_by_voltage_cannot_pass_the_dissipation_limit(liar, error):
    bench, guard = ready("fet")
    bench.ammeters[Side.OUTPUT] = LIARS.get(liar, float)
    with pytest.raises(error, match="ammeter" if liar else "dissipation"):
        guard.apply_bias(BiasRequest(8.0, None, -1.6))
    assert 8.0 * max(bench.drawn) == pytest.approx(0.2)


def test_an_ammeter_at_the_end_of_its_range_is_found_out_under_drive():
    bench, guard = driven()
    bench.rf_amps = (0.0, 0.025)
    guard.check()
    guard.prove_ammeter_range()
    assert bench.limit[Side.OUTPUT] == 0.06 and bench.sources[Side.INPUT]
    bench.ammeters[Side.OUTPUT] = lambda amps: min(amps, 0.03)
    guard.check()
    with pytest.raises(BenchFault, match="out of range"):
        guard.prove_ammeter_range()


def test_the_whole_current_is_allowed_again_for_the_drive():
    bench, _ = driven()
    assert bench.limit[Side.OUTPUT] == 0.06


def test_a_sound_ammeter_may_see_a_current_rise_past_the_lowered_limit():
    bench, guard = ready("fet")
    bench.device = lambda volts, output_v: (0.0, 0.1 * max(volts + 2.0, 0) ** 2 * output_v)
    guard.apply_bias(BiasRequest(1.0, 0.008))
    assert guard.apply_bias(BiasRequest(4.0, 0.008)).quiescent_current_a == pytest.approx(0.008, rel=0.004)


@pytest.mark.parametrize(("side", "liar"), list(product(Side, ["deaf", "nearly deaf", "stuck"])))
def test_an_imitated_feed_does_not_open_the_input_for_a_lying_ammeter(side, liar):
    bench, guard = driven("fet" if side and liar == "stuck" else "npn")  # a base's own current would hold it
    resting_a = bench.amps()[side]
    bench.ammeters[side] = LIARS.get(liar, lambda amps: 0.7 * resting_a)
    with pytest.raises(Refused, match="ammeter"):
        guard.hold_feed(np.array([[10e3, 50.0], [50.0, 50.0]]))
    assert max(bench.drawn) < (0.055 if liar == "stuck" else 0.021)
    assert bench.sources == [None, None]


def test_a_base_is_not_driven_hard_for_a_collector_that_is_not_connected():
    bench, guard = ready()
    bench.device = lambda volts, output_v: (bipolar(volts, 1.0)[1], 0.0)
    with pytest.raises(Refused, match="lead to its output"):
        guard.apply_bias(BiasRequest(3.0, 0.02))
    assert max(amps[0] for _, _, amps in bench.log) < 0.004


def test_a_resistor_across_the_input_is_not_taken_for_that():
    bench, guard = ready()
    bench.device = lambda volts, output_v: (volts / 100, bipolar(volts, output_v)[1])
    assert guard.apply_bias(BiasRequest(3.0, 0.02)).quiescent_current_a == pytest.approx(0.02, rel=0.004)


@pytest.mark.parametrize(("kind", "most_v"), [("depletion-fet", 0.6), ("enhancement-fet", 6.6)])
def test_nor_is_a_gate_for_a_drain_that_is_not_connected(kind, most_v):
    device = {"type": kind} | ({"pinch_off": "-3 V"} if kind == "depletion-fet" else {})
    scenario = replace(load_scenario("driver", {"device": device}), limits=Limits(0.06))
    bench = DcBench(lambda volts, output_v: (0.0, 0.0))
    guard = Guard(bench, scenario.limits, load_device(scenario, real_bench=True).bias_plan)
    guard.connect(Connection(Standard.DEVICE))
    with pytest.raises(Refused, match="lead to its output"):
        guard.apply_bias(BiasRequest(3.0, 0.02))
    assert max(volts[0] for _, volts, _ in bench.log) == pytest.approx(most_v - 0.05, abs=0.06)
