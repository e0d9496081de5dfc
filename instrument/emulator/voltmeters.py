"""Meters for the bridges' diode detectors: a Keysight Truevolt, and a 34970A with its cards."""

import math
from collections.abc import Callable, Mapping, Sequence

from instrument.emulator.lab import Rail
from instrument.emulator.scpi import Addressing, Call, Scpi, StoredValue
from instrument.emulator.values import (
    FLAG,
    OVERLOAD,
    Choice,
    Number,
    ScpiError,
    block,
    channel_list,
    count,
    exponent_form,
)

_RANGES_V = (0.1, 1.0, 10.0, 100.0, 1000.0)
_RANGE = Number(0, _RANGES_V[-1], "V")
_OVER_RANGE = 1.2
_VOLTAGE = "[SENSe]:VOLTage[:DC]"


class _Voltmeter(Scpi):
    def __init__(
        self, identity: str, inputs: Mapping[int, Callable[[], float]], addressing: Addressing
    ) -> None:
        super().__init__(identity)
        self._inputs, self._addressing = inputs, addressing
        self._scan: list[int] = []
        self._memory: str | None = None
        self._auto = self.setting(f"{_VOLTAGE}:RANGe:AUTO", FLAG, True, None, addressing)
        self._range = self.setting(f"{_VOLTAGE}:RANGe", _RANGE, 10.0, self._fix_range, addressing)
        self._cycles = self.setting(f"{_VOLTAGE}:NPLCycles", Number(0.02, 200), 10.0, None, addressing)
        self._high_impedance = StoredValue(False)
        self._trigger = self.setting("TRIGger:SOURce", Choice("IMMediate", "BUS", "EXTernal"), "IMM")
        self._triggers = self.setting("TRIGger:COUNt", count(1, 1000), 1)
        self._samples = StoredValue(1)
        self._labelled = StoredValue(False)
        self.on("CONFigure:VOLTage[:DC]", self._configure)
        self.on("MEASure:VOLTage[:DC]?", self._measure)
        self.plain("INITiate[:IMMediate]", self._initiate)
        self.plain("ABORt", lambda: None)
        self.plain("FETCh?", self._fetch)
        self.plain("READ?", self._read)

    def _fix_range(self, channel: int) -> None:
        self._range[channel] = next(volts for volts in _RANGES_V if volts >= self._range[channel])
        self._auto[channel] = False

    def _configure(self, call: Call) -> None:
        """It replaces the scan list, and undoes the range, impedance, counts and reading format."""
        channels, call = self._addressing(call)
        if len(call.arguments) > 2:
            raise ScpiError(-108)
        automatic = not call.arguments or call.arguments[0].upper() in ("AUTO", "DEF", "DEFAULT")
        for channel in channels:
            if not automatic:
                self._range[channel] = _RANGE.parse(call.arguments[0])
                self._fix_range(channel)
            self._auto[channel], self._high_impedance[channel] = automatic, False
            self._cycles.values.pop(channel, None)
        for setting in (self._trigger, self._triggers, self._samples, self._labelled):
            setting.values.clear()
        self._scan, self._memory = sorted(set(channels)), None

    def _measure(self, call: Call) -> str:
        self._configure(call)
        return self._read()

    def _read(self) -> str:
        if self._trigger.value != "IMM":
            raise ScpiError(-214)
        self._initiate()
        return self._fetch()

    def _initiate(self) -> None:
        self._memory = None
        if not self._scan:
            raise ScpiError(-221, "the scan list is empty")
        if self._trigger.value == "IMM":
            sweeps = int(self._triggers.value * self._samples.value)
            self._memory = ",".join(self._reading(channel) for channel in self._scan * sweeps)

    def _fetch(self) -> str:
        if self._memory is None:
            raise ScpiError(-230)
        return self._memory

    def _reading(self, channel: int) -> str:
        volts = self._inputs[channel]()
        if abs(volts) > _OVER_RANGE * (_RANGES_V[-1] if self._auto[channel] else self._range[channel]):
            volts = math.copysign(OVERLOAD, volts)
        return exponent_form(volts) + (f",{channel}" if self._labelled.value else "")


class Truevolt(_Voltmeter):
    def __init__(self, identity: str, volts: Callable[[], float]) -> None:
        super().__init__(identity, {1: volts}, lambda call: ([1], call))
        self._scan = [1]
        self.setting("SAMPle:COUNt", count(1, 1000), self._samples)
        self.setting(f"{_VOLTAGE}:IMPedance:AUTO", FLAG, self._high_impedance)


class Daq34970a(_Voltmeter):
    """`inputs` are multiplexer channels, and `dacs` the outputs of 34907A cards."""

    def __init__(
        self, identity: str, inputs: Mapping[int, Callable[[], float]], dacs: Mapping[int, Rail]
    ) -> None:
        super().__init__(identity, inputs, self._multiplexed)
        self._dacs = dacs
        self.setting("INPut:IMPedance:AUTO", FLAG, self._high_impedance, None, self._multiplexed)
        self.setting(f"{_VOLTAGE}:IMPedance:AUTO", FLAG, self._high_impedance, None, self._multiplexed)
        self.setting("FORMat:READing:CHANnel", FLAG, self._labelled)
        self.on("ROUTe:SCAN", self._choose_scan)
        self.plain("ROUTe:SCAN?", lambda: block(f"(@{','.join(map(str, self._scan))})"))
        self._dac_volts = self.setting(
            "SOURce:VOLTage", Number(-12, 12, "V", "+.8E"), 0.0, self._drive, lambda call: _listed(call, dacs)
        )

    def reset(self) -> None:
        super().reset()
        self._scan = []
        for channel in self._dacs:
            self._drive(channel)

    def _multiplexed(self, call: Call) -> tuple[Sequence[int], Call]:
        return _listed(call, self._inputs)

    def _choose_scan(self, call: Call) -> None:
        self._scan = sorted(set(channel_list(call.only(), self._inputs)))  # whatever order was asked for

    def _drive(self, channel: int) -> None:
        rail = self._dacs[channel]
        if rail.stuck(self._dac_volts[channel]):
            self._dac_volts[channel] = rail.volts
        rail.apply(self._dac_volts[channel], rail.limit_a, True)


def _listed(call: Call, fitted: Mapping[int, object]) -> tuple[Sequence[int], Call]:
    if not call.arguments or not call.arguments[-1].startswith("("):
        raise ScpiError(-109)
    return channel_list(call.arguments[-1], fitted), Call(call.suffix, call.arguments[:-1])
