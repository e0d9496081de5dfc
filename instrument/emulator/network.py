"""A Keysight PNA-X used for its wave receivers. Its own sources are not connected."""

import cmath
import math
import re
from random import Random

import numpy as np

from instrument.common.arrays import Complexes
from instrument.emulator.lab import Lab
from instrument.emulator.scpi import Call, DataFormat, Scpi
from instrument.emulator.values import FLAG, OVERLOAD, Choice, Number, ScpiError, count, quoted
from instrument.interface.bench import Side

_PARAMETER = re.compile(r"([ab][12])(?:/([ab][12]))?, ?[12]")
_RECEIVERS = ("a1", "b1", "a2", "b2")
_FREQUENCY = Number(10e6, 26.5e9, "HZ")
_ROOT_MILLIWATTS = math.sqrt(1e3)


class PnaX(Scpi):
    def __init__(self, identity: str, lab: Lab) -> None:
        super().__init__(identity)
        self._lab, self._random = lab, Random(0)
        self._parameters: dict[str, re.Match[str]] = {}
        self._selected = ""
        self._waves: Complexes | None = None  # a row for each point, a column for each receiver
        self._format = DataFormat(self, "NORM")
        self._start = self.setting("SENSe<1>:FREQuency:STARt", _FREQUENCY, 10e6, self._push_stop)
        self._stop = self.setting("SENSe<1>:FREQuency:STOP", _FREQUENCY, 26.5e9, self._push_start)
        self._points = self.setting("SENSe<1>:SWEep:POINts", count(1, 2001), 201)
        self.setting("SENSe<1>:BWIDth|BANDwidth[:RESolution]", Number(1, 15e6, "HZ"), 100e3)
        self.setting("SOURce<1>:POWer<12>[:LEVel][:IMMediate][:AMPLitude]", Number(-90, 20, "DBM"), -5.0)
        self.setting("OUTPut[:STATe]", FLAG, True)  # a preset switches RF on
        self._trigger = self.setting("TRIGger[:SEQuence]:SOURce", Choice("IMMediate", "MANual"), "IMM")
        modes = Choice("HOLD", "CONTinuous", "SINGle")
        self._mode = self.setting("SENSe<1>:SWEep:MODE", modes, "CONT", self._sweep_once)
        self.plain("ABORt", lambda: None)
        self.on("CALCulate<1>:PARameter[:DEFine]:EXTended", self._define)
        self.on("CALCulate<1>:PARameter:SELect", self._select)
        self.plain("CALCulate<1>:PARameter:SELect?", lambda: f'"{self._selected}"')
        self.plain("CALCulate<1>:PARameter:DELete:ALL", self._parameters.clear)
        self.on("CALCulate<1>:DATA?", self._selected_data)
        # Measurements also go by number, in the order of their definition.
        numbered = "CALCulate<1>:MEASure<12345678>"
        self.plain("SYSTem:CHANnels:CATalog?", lambda: '"1"')
        self.on("SYSTem:MEASurement:CATalog?", self._catalogue)
        self.on(f"{numbered}:PARameter?", lambda call: f'"{self._numbered(call)[0]}"')
        self.on(f"{numbered}:DATA:SDATA?", lambda call: self._data(self._numbered(call)))

    def reset(self) -> None:
        super().reset()
        self._format.reset()
        self._parameters.clear()
        self._waves = None

    def _push_stop(self, _: int) -> None:
        self._stop[1] = max(self._start.value, self._stop.value)

    def _push_start(self, _: int) -> None:
        self._start[1] = min(self._start.value, self._stop.value)

    def _define(self, call: Call) -> None:
        name, text = map(quoted, call.exactly(2))
        if name in self._parameters:
            raise ScpiError(-221, "duplicate trace name")
        if not (found := _PARAMETER.fullmatch(text)):
            raise ScpiError(-224)
        self._parameters[name] = found

    def _select(self, call: Call) -> None:
        if (name := quoted(call.only())) not in self._parameters:
            raise ScpiError(-224)
        self._selected = name

    def _sweep_once(self, _: int) -> None:
        if self._mode.value == "SING" and self._trigger.value == "IMM":
            self._mode[1] = "HOLD"
            self._sweep()

    def _sweep(self) -> None:
        self._waves = None
        bench, overloaded = self._lab.settled(), self._lab.overloaded()
        rows = []
        for hertz in np.linspace(self._start.value, self._stop.value, int(self._points.value)).tolist():
            # The receivers share an oscillator of unknown phase, so only their ratios mean anything.
            turn = cmath.rect(_ROOT_MILLIWATTS, self._random.uniform(0, math.tau))
            waves = [wave for side in Side for wave in bench.read_waves(side, hertz - bench.frequency_hz)]
            rows.append([OVERLOAD if overloaded or cmath.isinf(wave) else wave * turn for wave in waves])
        self._waves = np.array(rows, dtype=complex)

    def _catalogue(self, call: Call) -> str:
        count(1, 1).parse(call.only())
        return '"' + ",".join(str(number + 1) for number in range(len(self._parameters))) + '"'

    def _numbered(self, call: Call) -> re.Match[str]:
        call.exactly(0)
        if call.suffix > len(self._parameters):
            raise ScpiError(-221, "there is no such measurement")
        return list(self._parameters.values())[call.suffix - 1]

    def _selected_data(self, call: Call) -> str:
        Choice("SDATA", "RDATA").parse(call.only())
        if self._selected not in self._parameters:
            raise ScpiError(-221, "no measurement is selected")
        return self._data(self._parameters[self._selected])

    def _data(self, parameter: re.Match[str]) -> str:
        if self._mode.value == "CONT":
            self._sweep()
        if self._waves is None:
            raise ScpiError(-230)
        wanted, over = parameter.groups()
        data = self._waves[:, _RECEIVERS.index(wanted)]
        if over:
            below = self._waves[:, _RECEIVERS.index(over)]
            valid = (below != 0) & (below != OVERLOAD) & (data != OVERLOAD)
            data = np.divide(data, below, out=np.full_like(data, OVERLOAD), where=valid)
        return self._format.show(np.column_stack([data.real, data.imag]), "%+.11E")
