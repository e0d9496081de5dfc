"""A bench with a closed-form DC transistor, which records everything that is done to it."""

import math

from instrument.errors import BenchFault
from instrument.interface.bench import BenchInfo, Meter, SupplyReading, TunerInfo
from instrument.interface.limits import Range


def bipolar(volts, output_v, sign=1):
    collector = 1e-16 * math.exp(min(sign * volts, 1.2) / 0.026) * math.tanh(sign * output_v / 0.2)
    return sign * collector / 100, sign * collector


def depletion_fet(volts, output_v):
    return 0.0, 0.4 * max(volts + 2.0, 0) ** 2 * math.tanh(output_v)


class DcBench:
    info = BenchInfo(
        "toy",
        True,
        frozenset(Meter),
        (TunerInfo((Range(0, 10),) * 3),) * 2,
        Range(1e8, 1e10),
        Range(-60, 20),
        Range(-60, 0),
        0.01,
    )

    def __init__(self, device):
        self.device = device
        self.volts, self.on, self.limit = [0.0, 0.0], [False, False], [None, None]
        self.sources = [None, None]
        self.rf_amps = (0.0, 0.0)  # what drive adds to the DC currents
        self.log = []  # (call, terminal volts, amps) after every setting
        self.broken = {}  # call -> the error that it raises
        self.power_readings = []
        self.ammeters = [float, float]  # from the true current to the one that is read
        self.drawn = []  # the output's current after every setting, as far as its supply gives it

    def terminals(self):
        return [volts if on else 0.0 for volts, on in zip(self.volts, self.on, strict=True)]

    def amps(self):
        extra = self.rf_amps if self.sources[0] else (0.0, 0.0)
        return [a + b for a, b in zip(self.device(*self.terminals()), extra, strict=True)]

    def _do(self, call, store=None, side=None, value=None):
        error = self.broken.get(call) or self.broken.get((call, side))
        if error:
            raise error
        if store is not None:
            store[side] = value
        self.log.append(((call, side, value), self.terminals(), self.amps()))
        self.drawn.append(min(abs(self.amps()[1]), self.limit[1] or math.inf))

    def connect(self, connection):
        if any(self.on) or any(self.sources):
            raise BenchFault("connected while live")
        self._do("connect")

    def set_frequency(self, hertz):
        self._do("set_frequency")

    def set_current_limit(self, side, amps):
        self._do("set_current_limit", self.limit, side, amps)

    def set_supply(self, side, volts):
        self._do("set_supply", self.volts, side, volts)

    def switch_supply(self, side, on):
        assert not on or self.limit[side] is not None, "switched on with no current limit"
        self._do("switch_supply", self.on, side, on)

    def set_source(self, side, signal):
        self._do("set_source", self.sources, side, signal)

    def set_reference(self, side, signal):
        self._do("set_reference")

    def set_tuner(self, side, controls):
        self._do("set_tuner", None, side, any(self.sources))

    def source_is_on(self, side):
        return self.sources[side] is not None

    def read_supply(self, side):
        amps, limit = self.amps()[side], self.limit[side] or math.inf
        shown = self.ammeters[side](max(-limit, min(amps, limit)))
        return SupplyReading(self.terminals()[side], shown, self.on[side], abs(amps) > limit)

    def read_power(self):
        return self.power_readings.pop(0)
