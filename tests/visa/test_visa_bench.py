"""What only a bench of real instruments must get right."""

import math
import re
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from functools import partial

import pytest

from instrument.emulator.faults import Fault
from instrument.emulator.lineup import Mix
from instrument.emulator.server import serve
from instrument.errors import BenchFault, MeasurementError
from instrument.interface.bench import Connection, Meter, Side, Signal, Standard
from instrument.visa.bench import open_bench
from instrument.visa.config.bench_file import read_bench_file
from instrument.visa.drivers.spectrum import clear_peak
from tests.support.bench_devices import F0, phasor
from tests.support.emulated import (
    DEVICE,
    THRU,
    TWO_TUNER_LINEUPS,
    exact_bench,
    power_up,
    set_tuner,
    through_visa,
    unattended,
)

INPUT, OUTPUT = Side
every_lineup = pytest.mark.parametrize("lineup", TWO_TUNER_LINEUPS)


def driven(bench):
    bench.connect(DEVICE)
    bench.set_frequency(F0)
    for side in Side:
        set_tuner(bench, side, (0.2, 0.3, 0.1))
    power_up(bench)
    bench.set_source(INPUT, Signal(-15.0))


def without(*keys):
    return lambda text: re.sub(rf"(?m)^({'|'.join(keys)}) = .*\n", "", text)


@every_lineup
@pytest.mark.parametrize("side", Side)
def test_no_reading_is_returned_once_a_bias_supply_has_tripped(tmp_path, lineup, side):
    with through_visa(exact_bench(lineup), tmp_path, lineup) as (bench, emulator):
        driven(bench)
        emulator.inject(Fault.TRIPPED_SUPPLY, side=side)
        for _ in range(2):
            with pytest.raises(BenchFault, match=f"tripped.*the {side.name.lower()} bias"):
                bench.read_power()
        assert bench.read_supply(side).limited


def test_nor_the_drains_current_once_the_gates_supply_has_but_the_shutdown_can_read_it(tmp_path):
    with through_visa(exact_bench(), tmp_path) as (bench, emulator):
        driven(bench)
        emulator.inject(Fault.TRIPPED_SUPPLY, side=INPUT)
        with pytest.raises(BenchFault, match="the input bias"):
            bench.read_supply(OUTPUT)
        bench.switch_supply(OUTPUT, False)
        assert not bench.read_supply(OUTPUT).on


def test_nor_once_a_tuners_supply_has(tmp_path):
    with through_visa(exact_bench(), tmp_path, "rohde-schwarz") as (bench, emulator):
        driven(bench)
        emulator.lab.controls[OUTPUT][1].trip()
        for step in (bench.read_power, partial(bench.set_source, INPUT, None)):
            with pytest.raises(BenchFault, match="channel 2, which feeds the output tuner"):
                step()
        assert not bench.source_is_on(INPUT)


def test_nor_once_a_generator_has_restarted(tmp_path):
    with through_visa(exact_bench(), tmp_path) as (bench, emulator):
        driven(bench)
        emulator.rack.instruments["input_source"].answer("FREQ 1e9")
        emulator.inject(Fault.GARBAGE, instrument="input_source")
        bench.set_source(INPUT, Signal(-14.0))
        with pytest.raises(BenchFault, match=r"input_source.* has lost a setting"):
            bench.read_power()
        bench.set_source(INPUT, None)
        assert not bench.source_is_on(INPUT)


def test_a_source_that_has_cut_its_rf_is_noticed_and_never_switched_back_on(tmp_path):
    with through_visa(exact_bench(), tmp_path) as (bench, emulator):
        driven(bench)
        emulator.rack.instruments["input_source"].answer("OUTP 0")
        for step in (bench.read_power, *(partial(bench.set_source, INPUT, s) for s in (Signal(-9.0), None))):
            with pytest.raises(BenchFault, match="switched its RF off"):
                step()
            assert not emulator.lab.sources[INPUT].on
        bench.set_source(INPUT, None)


@every_lineup
def test_a_tuner_that_sticks_once_arrives_and_one_that_stays_stuck_stops_the_readings(tmp_path, lineup):
    with through_visa(exact_bench(lineup), tmp_path, lineup) as (bench, emulator):
        driven(bench)
        before = bench.read_power()
        set_tuner(bench, OUTPUT, (0.6, 0.3, 0.1))
        emulator.inject(Fault.STUCK_TUNER)
        set_tuner(bench, OUTPUT, (0.2, 0.3, 0.1))
        assert bench.read_power() == pytest.approx(before)
        emulator.inject(Fault.STUCK_TUNER, times=math.inf)
        with pytest.raises(BenchFault, match=r"stuck|reads back"):
            set_tuner(bench, OUTPUT, (0.6, 0.3, 0.1))
        with pytest.raises(BenchFault, match="no reading can be trusted"):
            bench.read_power()


def test_a_probe_reading_that_breaks_off_leaves_the_next_one_right(tmp_path):
    with through_visa(exact_bench(), tmp_path) as (bench, emulator):
        driven(bench)
        bench.set_source(OUTPUT, Signal(-20.0, modulated=True))
        right = phasor(bench, OUTPUT, modulated=True)
        emulator.inject(Fault.GARBAGE, after=2, instrument="output_detector", times=math.inf)
        with pytest.raises(BenchFault):
            bench.read_detector(OUTPUT, demodulated=True)
        emulator.mend()
        assert phasor(bench, OUTPUT, modulated=True) == pytest.approx(right)


def test_rf_stays_off_when_its_level_is_not_taken(tmp_path):
    def overstate(text):
        return re.sub(r'loss = "-30 dB", max_level = "[^"]*"', 'loss = "0 dB"', text)

    with through_visa(exact_bench(), tmp_path, edit=overstate) as (bench, emulator):
        bench.set_frequency(F0)
        with pytest.raises(BenchFault, match="cannot give 21 dBm"):
            bench.set_source(INPUT, Signal(21.0))
        emulator.inject(Fault.GARBAGE, instrument="input_source", times=3)
        with pytest.raises(BenchFault):
            bench.set_source(INPUT, Signal(0.0))
        assert not emulator.lab.sources[INPUT].on


def test_a_channel_wired_for_one_polarity_refuses_the_other(tmp_path):
    with (
        through_visa(exact_bench(), tmp_path, signs=(-1, 1)) as (bench, _),
        pytest.raises(BenchFault, match=r"the input bias 0\.5 V.*-25 to 0 V"),
    ):
        bench.set_supply(INPUT, 0.5)


def test_a_rounding_error_past_zero_is_zero(tmp_path):
    with through_visa(exact_bench(), tmp_path, signs=(-1, 1)) as (bench, _):
        bench.set_supply(INPUT, 2e-16)


def test_the_hmp_does_not_power_a_drain_that_was_left_armed(tmp_path):
    with through_visa(exact_bench(), tmp_path, "rohde-schwarz") as (bench, emulator):
        for command in ("INST:NSEL 2", "VOLT 12", "OUTP:SEL 1"):
            emulator.rack.instruments["bias"].answer(command)
        bench.switch_supply(INPUT, True)
        assert emulator.supply_log[-1].input_on
        assert not any(moment.output_on for moment in emulator.supply_log)


def test_opening_leaves_bias_alone_and_nothing_is_connected_while_it_is_on(tmp_path):
    with through_visa(exact_bench(), tmp_path) as (bench, emulator):
        driven(bench)
        bench.close()
        log = list(emulator.supply_log)
        with closing(open_bench(read_bench_file(tmp_path / "lab.toml"), unattended)) as again:
            assert not again.source_is_on(INPUT)
            with pytest.raises(BenchFault, match="RF and bias must be off"):
                again.connect(THRU)
        assert emulator.supply_log == log


def test_the_operator_is_asked_once_for_each_change_with_rf_off(tmp_path):
    asked = []

    def operator(instruction):
        assert not any(output.on for output in (*emulator.lab.sources, *emulator.lab.references))
        asked.append(instruction)

    shorts = [Connection(Standard.SHORT, length) for length in (0.0, 0.0125)]
    with through_visa(exact_bench(), tmp_path, Mix(switch=False), operator) as (bench, emulator):
        bench.set_frequency(F0)
        bench.set_reference(INPUT, Signal(-10.0))
        for connection in (*shorts, Connection(Standard.SENSOR), THRU, THRU, DEVICE):
            bench.connect(connection)
        assert bench.read_detector(INPUT) == pytest.approx(1e-4)
    expected = ("sliding short", "Slide both shorts to 12.5 mm", "power sensor", "sensor back", "device")
    assert all(words in step for words, step in zip(expected, asked, strict=True))


def test_what_the_switch_lacks_goes_in_the_devices_place(tmp_path):
    asked = []
    with through_visa(exact_bench(), tmp_path, operator=asked.append, edit=without("sensor")) as (
        bench,
        emulator,
    ):
        for connection in (DEVICE, THRU, Connection(Standard.SENSOR)):
            bench.connect(connection)
        assert (len(asked), emulator.bench.connection) == (1, DEVICE)
        bench.connect(THRU)
        bench.connect(DEVICE)
        assert len(asked) == 2
        assert "with the device in it" in asked[1]


def test_a_switch_that_does_not_confirm_is_a_fault(tmp_path):
    def other_reply(text):
        return text.replace('reply = "THRU"', 'reply = "ELSEWHERE"')

    with (
        through_visa(exact_bench(), tmp_path, edit=other_reply) as (bench, _),
        pytest.raises(BenchFault, match="confirms 'THRU', not 'ELSEWHERE'"),
    ):
        bench.connect(THRU)


def test_a_bench_has_only_the_meters_in_its_file(tmp_path):
    with through_visa(exact_bench(), tmp_path, Mix(bias=None, spectrum=None, noise=None)) as (bench, _):
        assert bench.info.meters == {Meter.BRIDGES, Meter.POWER}
        with pytest.raises(BenchFault, match="no noise figure meter"):
            bench.read_noise_figure()


def test_a_span_is_cut_to_the_analyser_and_one_beyond_it_is_refused(tmp_path):
    with through_visa(exact_bench(), tmp_path) as (bench, _):
        driven(bench)
        assert bench.read_spectrum(1.0, 1e12).frequency_hz == pytest.approx(F0)
        with pytest.raises(MeasurementError, match="cannot look at"):
            bench.read_spectrum(2e11, 3e11)


def test_a_floor_that_rises_with_frequency_is_no_tone():
    floor = [-100 + 30 * (n / 400) ** 4 + n % 3 for n in range(401)]
    assert clear_peak(floor, 15) is None
    assert clear_peak([*floor[:30], -60.0, *floor[31:]], 15) == 30


def test_identity_follows_units_and_wiring_but_not_addresses(tmp_path):
    def identity(simulated=None, edit=str):
        with through_visa(simulated or exact_bench(), tmp_path, edit=edit) as (bench, _):
            return bench.info.identity

    other_unit = exact_bench()
    other_unit = type(other_unit)(None, [F0], replace(other_unit.options, errors=True))
    first = identity()
    assert identity(edit=lambda text: text.replace("input_source", "renamed")) == first
    assert identity(edit=lambda text: text.replace('"30 dB"', '"31 dB"')) != first
    assert identity(other_unit) != first


HOLDER = """
import sys
from instrument.visa.config.bench_file import read_bench_file
from instrument.visa.transport.lock import BenchLock
lock = BenchLock([read_bench_file(sys.argv[1]).instruments["power"]])
print("held", flush=True)
sys.stdin.read()
"""


def test_two_runs_cannot_hold_one_bench_and_a_kill_frees_it(tmp_path):
    path = tmp_path / "lab.toml"
    with serve(exact_bench(), path) as emulator:
        file = read_bench_file(path)
        command = [sys.executable, "-c", HOLDER, str(path)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
            assert holder.stdout.readline().strip() == b"held"
            with pytest.raises(BenchFault, match=r'in use.*"power"'):
                open_bench(file, unattended)
            assert emulator.messages == 0
            holder.kill()
        with closing(open_bench(file, unattended)), pytest.raises(BenchFault, match="in use"):
            open_bench(file, unattended)
        open_bench(file, unattended).close()
