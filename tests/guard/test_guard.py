import math
from functools import partial

import numpy as np
import pytest

from instrument.errors import (
    BenchFault,
    LimitExceeded,
    MeasurementError,
    Refused,
    ShutdownUnconfirmed,
    Stopped,
)
from instrument.interface.bench import Connection, Side, Signal, Standard
from instrument.interface.limits import BiasPlan, Limits, Range
from instrument.interface.readings import BiasRequest
from instrument.safety.guard import Guard
from tests.support.dc_bench import DcBench, bipolar, depletion_fet

DEVICES = {
    "npn": (bipolar, BiasPlan(0.0, 1, True), 1),
    "pnp": (partial(bipolar, sign=-1), BiasPlan(0.0, -1, True), -1),
    "fet": (depletion_fet, BiasPlan(-3.5, 1, False), 1),
}
LIMITS = Limits(output_current=0.06, dissipation=0.2, peak_output_voltage=9.0)


def ready(kind="npn", limits=LIMITS, **options):
    device, plan, _ = DEVICES[kind]
    bench = DcBench(device)
    guard = Guard(bench, limits, plan, **options)
    guard.connect(Connection(Standard.DEVICE))
    guard.set_frequency(2e9)
    return bench, guard


def driven(kind="npn"):
    bench, guard = ready(kind)
    guard.apply_bias(BiasRequest(3.0, 0.02))
    guard.set_source(Side.INPUT, Signal(-10))
    return bench, guard


@pytest.mark.parametrize("kind", DEVICES)
def test_random_biases_are_reached_without_passing_a_limit_on_the_way(kind):
    bench, guard = ready(kind)
    random = np.random.default_rng(1)
    for _ in range(60):
        volts = random.uniform(1, 8)
        amps = random.uniform(0.001, min(0.055, 0.19 / volts))
        if random.uniform() < 0.3:
            guard.back_off()
        bias = guard.apply_bias(BiasRequest(DEVICES[kind][2] * volts, amps))
        assert abs(bench.amps()[1]) == pytest.approx(amps, rel=0.004)
        assert bias.input_voltage_v == bench.volts[0]
    assert max(abs(amps[1]) for _, _, amps in bench.log) <= 0.06
    assert max(volts[1] * amps[1] for _, volts, amps in bench.log) <= 0.2


def test_a_depletion_fet_never_has_drain_voltage_without_gate_bias():
    bench, guard = driven("fet")
    guard.shutdown()
    assert all(volts[0] < -1.5 for _, volts, _ in bench.log if volts[1] > 0)
    assert bench.on == [False, False] and bench.sources == [None, None]
    drain = [volts[1] for _, volts, _ in bench.log]
    assert max(np.diff(drain)) <= 0.5


@pytest.mark.parametrize(
    "setting",
    [
        lambda guard: guard.apply_bias(BiasRequest(3.0, 0.07)),
        lambda guard: guard.apply_bias(BiasRequest(8.0, 0.03)),
        lambda guard: guard.apply_bias(BiasRequest(10.0, 0.001)),
        lambda guard: guard.apply_bias(BiasRequest(math.nan, 0.01)),
        lambda guard: guard.apply_bias(BiasRequest(3.0, None, 1.5)),
        lambda guard: guard.set_source(Side.INPUT, Signal(-10)),
        lambda guard: guard.set_tuner(Side.INPUT, (1.0, 2.0, 10.5)),
        lambda guard: guard.set_tuner(Side.INPUT, (1.0, math.nan, 1.0)),
        lambda guard: guard.set_frequency(2e10),
    ],
)
def test_an_unsafe_setting_is_refused_and_nothing_moves(setting):
    bench, guard = ready(limits=Limits(0.06, None, 0.2, Range(0, 1), 9.0))
    before = len(bench.log)
    with pytest.raises(Refused):
        setting(guard)
    assert len(bench.log) == before


def test_tuners_move_with_rf_off():
    bench, guard = driven()
    guard.set_tuner(Side.OUTPUT, (1.0, 2.0, 3.0))
    assert bench.log[-1][0] == ("set_tuner", Side.OUTPUT, False)


@pytest.mark.parametrize(
    ("rf_amps", "figures", "limit"),
    [
        (0.05, {}, "output_current"),
        (0.0, {"rf_in_w": 0.2}, "dissipation"),
        (0.0, {"peak_v": 9.5}, "peak_output_voltage"),
    ],
)
def test_a_broken_limit_backs_off(rf_amps, figures, limit):
    bench, guard = driven()
    bench.rf_amps = (0.0, rf_amps)
    with pytest.raises(LimitExceeded) as raised:
        guard.check(**figures)
    assert raised.value.limit == limit
    assert bench.sources == [None, None] and bench.amps()[1] < 1e-9


def test_a_tripped_gate_supply_takes_the_drain_down():
    bench, guard = driven("fet")
    bench.on[Side.INPUT] = False
    with pytest.raises(BenchFault, match="input supply has tripped"):
        guard.check()
    assert bench.on == [False, False]


def test_a_dead_device_is_refused_before_the_input_passes_its_limit():
    bench, guard = ready(limits=Limits(0.06, input_voltage=Range(0, 1.1)))
    bench.device = lambda volts, output_v: (0.0, 0.0)
    with pytest.raises(LimitExceeded, match="input's limits"):
        guard.apply_bias(BiasRequest(3.0, 0.02))
    assert max(volts[0] for _, volts, _ in bench.log) <= 1.1


def test_a_feed_sags_as_its_resistors_would_and_recovers_with_rf_off():
    bench, guard = driven()
    resting_v, resting_a = np.array(bench.volts), np.array(bipolar(*bench.volts))
    bench.rf_amps = (1e-4, 0.01)
    ohms = np.array([[10e3, 50.0], [50.0, 50.0]])
    guard.hold_feed(ohms)
    # With the base current all but fixed, the collector's returns to where it was.
    assert bench.amps()[1] == pytest.approx(0.02, rel=0.03)
    assert bench.volts[1] == pytest.approx((resting_v - ohms @ (bench.amps() - resting_a))[1], abs=0.02)
    guard.rf_off()
    assert bench.volts == pytest.approx(resting_v)


def test_shutdown_goes_on_past_a_failing_source_and_says_so():
    bench, guard = driven("fet")
    bench.broken[("set_source", Side.INPUT)] = BenchFault("no reply")
    with pytest.raises(ShutdownUnconfirmed, match="input source"):
        guard.shutdown()
    assert bench.on == [False, False]


def test_the_gate_stays_pinched_off_while_the_drain_may_be_live():
    bench, guard = driven("fet")
    bench.broken[("switch_supply", Side.OUTPUT)] = BenchFault("no reply")
    with pytest.raises(ShutdownUnconfirmed, match="input supply was left on"):
        guard.shutdown()
    assert bench.terminals()[0] == -3.5


def test_a_bench_left_live_is_shut_down_before_anything_is_connected():
    bench = DcBench(depletion_fet)
    bench.volts, bench.on = [-1.8, 5.0], [True, True]
    Guard(bench, LIMITS, DEVICES["fet"][1]).connect(Connection(Standard.THRU))
    assert all(volts[0] < -1.5 for _, volts, _ in bench.log if volts[1] > 0)
    assert bench.on == [False, False]


def test_a_stop_request_ends_settings_but_not_the_shutdown():
    asked = []
    bench, guard = ready(stop=lambda: bool(asked))
    guard.apply_bias(BiasRequest(3.0, 0.02))
    asked.append(True)
    with pytest.raises(Stopped):
        guard.set_source(Side.INPUT, Signal(-10))
    guard.shutdown()
    assert bench.on == [False, False]


def test_a_reading_that_is_no_number_is_taken_again_and_never_returned():
    bench, guard = ready()
    bench.power_readings = [math.nan, 0.5, math.nan, math.inf, math.nan]
    assert guard.read_power() == 0.5
    with pytest.raises(MeasurementError):
        guard.read_power()
    assert guard.readings == 5


def test_a_pinch_off_that_is_too_shallow_ends_the_ramp_before_the_limit():
    bench = DcBench(depletion_fet)
    guard = Guard(bench, LIMITS, BiasPlan(-1.7, 1, False))
    guard.connect(Connection(Standard.DEVICE))
    with pytest.raises(BenchFault, match="pinch_off"):
        guard.apply_bias(BiasRequest(3.0, 0.05))
    assert max(volts[1] for _, volts, _ in bench.log) <= 0.5
    assert bench.on == [False, False]


def test_an_unconfirmed_shutdown_names_its_cause():
    bench, guard = driven()
    bench.broken["switch_supply", Side.OUTPUT] = BenchFault("the supply does not answer")
    with pytest.raises(ShutdownUnconfirmed, match="Cause: the supply does not answer"):
        guard.shutdown()


def test_a_grounded_gate_fet_is_never_turned_on_backwards():
    def channel(source_v, drain_v):
        amps = 0.05 * (max(1.5 - source_v, 0) ** 2 - max(1.5 - drain_v, 0) ** 2)
        return -amps, amps

    bench = DcBench(channel)
    guard = Guard(bench, LIMITS, BiasPlan(1.8, -1, False, input_carries_output_current=True))
    guard.connect(Connection(Standard.DEVICE))
    assert guard.apply_bias(BiasRequest(4.0, 0.02)).quiescent_current_a == pytest.approx(0.02, rel=0.004)
    with pytest.raises(Refused, match="cannot be held off"):
        guard.apply_bias(BiasRequest(1.0, 0.02))
    guard.shutdown()
    assert bench.on == [False, False]
    assert all(-0.008 < amps[1] < 0.021 for _, _, amps in bench.log)


def test_a_bench_left_live_with_another_device_goes_down_drain_first():
    bench, _ = driven("fet")
    since = len(bench.log)
    Guard(bench, LIMITS, DEVICES["npn"][1]).shutdown()
    assert bench.on == [False, False]
    assert max(amps[1] for _, _, amps in bench.log[since:]) < 0.021


def test_a_current_that_jumps_past_its_target_is_given_up_early():
    def starts_to_oscillate(volts, output_v):
        base, collector = bipolar(volts, output_v)
        return base, collector + 0.01 * (collector > 0.002)

    bench = DcBench(starts_to_oscillate)
    guard = Guard(bench, LIMITS, DEVICES["npn"][1])
    guard.connect(Connection(Standard.DEVICE))
    with pytest.raises(Refused, match="oscillates"):
        guard.apply_bias(BiasRequest(3.0, 0.005))
    assert guard.readings < 200


def test_a_grounded_gates_drain_goes_down_at_once_if_the_source_trips_in_the_shutdown():
    bench = DcBench(lambda source_v, drain_v: (0.0, 0.0))
    guard = Guard(bench, LIMITS, BiasPlan(3.0, -1, False, input_carries_output_current=True))
    guard.connect(Connection(Standard.DEVICE))
    guard.apply_bias(BiasRequest(4.0, None, 2.9))
    set_supply, since = bench.set_supply, len(bench.log)

    def tripping(side, volts):
        bench.on[Side.INPUT] &= not (side is Side.INPUT and volts < 2.8)
        set_supply(side, volts)

    bench.set_supply = tripping
    guard.shutdown()
    assert 0 < sum(volts[0] == 0 and volts[1] > 0 for _, volts, _ in bench.log[since:]) <= 10
