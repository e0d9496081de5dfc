"""Each injected fault shows on the wire as the real one would."""

import math

import pytest

from instrument.emulator.faults import Fault


def test_a_timeout_loses_one_reply(emulate):
    emulator = emulate()
    generator = emulator.client("input_source")
    emulator.inject(Fault.TIMEOUT, after=1)
    assert generator.ask("*OPC?") == "1"
    generator.send("*IDN?")
    assert generator.ask("OUTP?") == "0"
    assert emulator.committed == [(1, "input_source", Fault.TIMEOUT)]


def test_a_late_reply_answers_the_next_query(emulate):
    emulator = emulate(timeout_s=0.02)
    generator = emulator.client("input_source")
    emulator.inject(Fault.LATE_REPLY)
    generator.send("*OPC?")
    assert generator.ask("OUTP?", "0\n") == "1\n"


def test_a_dropped_link_can_be_reopened(emulate):
    emulator = emulate()
    emulator.inject(Fault.DROPPED_LINK, instrument="bias")
    assert emulator.client("power").ask("*OPC?") == "1"
    with pytest.raises(ConnectionError):
        emulator.client("bias").ask("*OPC?")
    assert emulator.client("bias").ask("*OPC?") == "1"


def test_garbage_is_seeded_and_lasts_until_mended(emulate):
    def replies(seed):
        emulator.inject(Fault.GARBAGE, times=math.inf, seed=seed)
        found = [generator.ask("OUTP?") for _ in range(20)]
        emulator.mend()
        return found

    emulator = emulate()
    generator = emulator.client("input_source")
    first = replies(1)
    assert first == replies(1) != replies(2)
    assert "0" not in first and generator.ask("OUTP?") == "0"


def test_an_overload_spoils_the_next_reading(emulate):
    emulator = emulate()
    emulator.inject(Fault.OVERLOAD, times=2)
    meter = emulator.client("input_detector")
    assert abs(float(meter.ask("READ?"))) == 9.9e37
    assert emulator.client("power").ask("FETCH?;:SYST:ERR?").startswith("+9.90000000E+37;-231")
    assert abs(float(meter.ask("READ?"))) < 1


def test_a_stuck_tuner_shows_in_its_readback(emulate):
    emulator = emulate()
    emulator.inject(Fault.STUCK_TUNER)
    dacs = emulator.client("dacs")
    assert [float(dacs.ask("SOUR:VOLT 3,(@104);VOLT? (@104)")) for _ in range(2)] == [0, 3]

    emulator = emulate("pna")
    emulator.inject(Fault.STUCK_TUNER)
    tuner = emulator.client("output_tuner")
    tuner.read("CCMT->")
    replies = [tuner.ask(message, "CCMT->") for message in ("POS 1 500", "STATUS?", "POS?")]
    assert "Result=1" in replies[0] and "Result=0" in replies[1] and "A1=0 " in replies[2]


def test_a_tripped_supply_is_off_and_the_log_has_every_state(emulate):
    emulator = emulate(signs=(-1, 1))
    supply = emulator.client("bias")
    supply.do("VOLT 3,(@2);OUTP 1,(@2);VOLT 4,(@3);OUTP 1,(@3)")
    emulator.inject(Fault.TRIPPED_SUPPLY)
    assert supply.ask("OUTP? (@3);:CURR:PROT:TRIP? (@3)") == "0;1"
    assert [(m.input_v, m.output_v) for m in emulator.supply_log] == [(0, 0), (-3, 0), (-3, 4), (-3, 0)]


def test_an_action_runs_at_its_message(emulate):
    emulator, seen = emulate(), []
    emulator.at(2, lambda: seen.append(emulator.messages))
    meter = emulator.client("power")
    for _ in range(4):
        meter.ask("*OPC?")
    assert seen == [2]
