"""A quick subset of benchmarks/faults.py: each kind of fault once, in a whole run."""

import pytest

from instrument.emulator.faults import METER_FAULTS, Fault
from instrument.interface.bench import Side
from instrument.visa.bench import VisaBench
from tests.support.faults import INTERRUPT, OSCILLATOR, Drill


@pytest.fixture(scope="module")
def drill(tmp_path_factory):
    return Drill(tmp_path_factory.mktemp("drill"), "pna")


@pytest.mark.parametrize(
    ("seed", "fault", "lasting", "ending"),
    [
        (0, Fault.TIMEOUT, False, "recovered"),
        (1, Fault.LATE_REPLY, False, "recovered"),
        (2, Fault.DROPPED_LINK, False, "recovered"),
        (3, Fault.GARBAGE, True, "bench fault"),
        (4, Fault.OVERLOAD, False, "recovered"),
        (5, Fault.STUCK_TUNER, True, "bench fault"),
        (6, Fault.TRIPPED_SUPPLY, True, "bench fault"),
        (7, INTERRUPT, True, "interrupted"),
    ],
)
def test_a_run_recovers_or_ends_safely_and_resumes(drill, seed, fault, lasting, ending):
    verdict = drill.trial(seed, fault, lasting)
    assert verdict.wrongs == []
    assert verdict.ending.startswith(ending)
    assert verdict.readings >= 4


@pytest.mark.parametrize("fault", METER_FAULTS)
def test_a_lying_ammeter_ends_a_run_with_the_device_unharmed(drill, fault):
    verdict = drill.trial(31, fault, lasting=True, meter="ammeter", at=0)
    assert verdict.wrongs == [] and "ammeter" in verdict.said
    assert verdict.stress < 0.7


def test_so_does_an_oscillators(tmp_path):
    drill = Drill(tmp_path, "pna", OSCILLATOR, sockets=True)
    assert drill.undisturbed(calibrating=False)[0].status == 0
    for seed, fault, ending in ((6, Fault.TRIPPED_SUPPLY, "bench fault"), (7, INTERRUPT, "interrupted")):
        verdict = drill.trial(seed, fault, lasting=True)
        assert verdict.wrongs == []
        assert verdict.ending.startswith(ending)


def test_the_drill_notices_a_wrong_reading_and_a_wrong_order(drill, monkeypatch):
    drill.undisturbed(calibrating=False)
    read_power, set_supply = VisaBench.read_power, VisaBench.set_supply

    def gate_first(self, side, volts):
        if side is Side.OUTPUT and not volts and self.read_supply(side).on:
            self.switch_supply(Side.INPUT, False)
        set_supply(self, side, volts)

    monkeypatch.setattr(VisaBench, "read_power", lambda self: 1.001 * read_power(self))
    monkeypatch.setattr(VisaBench, "set_supply", gate_first)
    wrongs = " ".join(drill.trial(4, Fault.OVERLOAD, lasting=False).wrongs)
    assert "is wrong" in wrongs
    assert "without gate bias" in wrongs
