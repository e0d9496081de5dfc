"""Network analysers: the Keysight PNA-X and the R&S ZVA, as receivers, as sources, or giving corrected S."""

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

_PARAMETER = re.compile(r"([ab][12])(?:/([ab][12]))?(?:, ?|d)[12]|s([12])([12])", re.I)
_RECEIVERS = ("a1", "b1", "a2", "b2")
_FREQUENCY = Number(10e6, 26.5e9, "HZ")
_LEAKAGE, _TRACE_NOISE = (0.003j, -0.002 + 0.002j), 3e-4  # what an analyser's own correction leaves


def corrected_s(lab: Lab, hertz: float, level_dbm: float, random: Random) -> Complexes:
    """Between the coaxial planes, from one sweep each way at this level."""
    columns, health = [], lab.health["receivers"]
    for side, port in zip(Side, lab.sources, strict=True):
        for each in lab.sources:
            each.hertz, each.level_dbm, each.on = hertz, level_dbm, each is port
        try:
            waves = np.array(lab.settled().truth.coaxial_waves())
        finally:
            port.on = False
        waves[3] *= health.gain(abs(waves[3])) if side is Side.INPUT else 1
        columns.append(waves)
    a1, b1, a2, b2 = np.array(columns).T
    s = np.array([b1, b2]) @ np.linalg.inv([a1, a2])
    if lab.bench.options.errors:
        noise = np.array(
            [complex(random.gauss(0, _TRACE_NOISE), random.gauss(0, _TRACE_NOISE)) for _ in range(4)]
        )
        s = s * (1 + noise.reshape(2, 2)) + np.diag(_LEAKAGE)
    return health.shown(s[::-1, ::-1] if lab.swapped else s)


class _Analyser(Scpi):
    """With `own_sources`, its ports are cabled to the bench. Otherwise it only listens."""

    units_per_root_watt, replaces_traces = 1.0, False

    def __init__(self, identity: str, lab: Lab, own_sources: bool, lowest_dbm: float) -> None:
        super().__init__(identity)
        self._own_sources, self._s = own_sources, np.zeros((0, 2, 2), complex)
        self._lab, self._random = lab, Random(0)
        self._parameters: dict[str, re.Match[str]] = {}
        self._selected = ""
        self._waves: Complexes | None = None  # a row for each point, a column for each receiver
        self._format = DataFormat(self, "NORM")
        self._start = self.setting("SENSe<1>:FREQuency:STARt", _FREQUENCY, 10e6, self._push_stop)
        self._stop = self.setting("SENSe<1>:FREQuency:STOP", _FREQUENCY, 26.5e9, self._push_start)
        self._points = self.setting("SENSe<1>:SWEep:POINts", count(1, 2001), 201)
        self.setting("SENSe<1>:BWIDth|BANDwidth[:RESolution]", Number(1, 15e6, "HZ"), 100e3)
        level = "SOURce<1>:POWer<12>[:LEVel][:IMMediate][:AMPLitude]"
        self._levels = self.setting(level, Number(lowest_dbm, 13, "DBM"), -5.0, self._drive)
        self._rf = self.setting("OUTPut[:STATe]", FLAG, True, self._drive)  # a preset switches RF on
        self._corrected = self.setting("SENSe<1>:CORRection[:STATe]", FLAG, True)
        self.plain("ABORt", lambda: None)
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
        self._drive(1)

    def _push_start(self, _: int) -> None:
        self._start[1] = min(self._start.value, self._stop.value)
        self._drive(1)

    def _drives(self, port: int) -> bool:
        """Between sweeps too."""
        return False

    def _free_running(self) -> bool:
        return False

    def _drive(self, _: int) -> None:
        for port, output in enumerate(self._lab.sources if self._own_sources else (), 1):
            output.hertz, output.level_dbm = self._start.value, self._levels[port]
            output.on = self._rf.value and self._drives(port)

    def _define(self, call: Call) -> None:
        name, text = map(quoted, call.exactly(2))
        if name in self._parameters and not self.replaces_traces:
            raise ScpiError(-221, "duplicate trace name")
        if not (found := _PARAMETER.fullmatch(text)):
            raise ScpiError(-224)
        self._parameters[name] = found

    def _select(self, call: Call) -> None:
        if (name := quoted(call.only())) not in self._parameters:
            raise ScpiError(-224)
        self._selected = name

    def _sweep(self) -> None:
        self._waves = None
        bench, overloaded = self._lab.settled(), self._lab.overloaded()
        rows, health = [], self._lab.health["receivers"]
        if any(found[3] for found in self._parameters.values()):
            level_dbm = self._levels[1] if self._rf.value else -90.0
            self._s = corrected_s(self._lab, self._start.value, level_dbm, self._random)[None]
            self._waves = self._s = np.full_like(self._s, OVERLOAD) if overloaded else self._s
            return
        for hertz in np.linspace(self._start.value, self._stop.value, int(self._points.value)).tolist():
            # The receivers share an oscillator of unknown phase, so only their ratios mean anything.
            turn = cmath.rect(self.units_per_root_watt, self._random.uniform(0, math.tau))
            waves = [wave for side in Side for wave in bench.read_waves(side, hertz - bench.frequency_hz)]
            waves[3] *= health.gain(abs(waves[3]))
            rows.append(health.shown([OVERLOAD if overloaded else wave * turn for wave in waves]))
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
        if self._free_running():
            self._sweep()
        if self._waves is None:
            raise ScpiError(-230)
        wanted, over, row, column = parameter.groups()
        data = (
            self._s[:, int(row) - 1, int(column) - 1]
            if row
            else self._waves[:, _RECEIVERS.index(wanted.lower())]
        )
        if over:
            below = self._waves[:, _RECEIVERS.index(over.lower())]
            valid = (below != 0) & (below != OVERLOAD) & (data != OVERLOAD)
            data = np.divide(data, below, out=np.full_like(data, OVERLOAD), where=valid)
        return self._format.show(np.column_stack([data.real, data.imag]), "%+.11E")


class PnaX(_Analyser):
    units_per_root_watt = math.sqrt(1e3)

    def __init__(self, identity: str, lab: Lab, own_sources: bool = False) -> None:
        super().__init__(identity, lab, own_sources, -90)
        self._trigger = self.setting("TRIGger[:SEQuence]:SOURce", Choice("IMMediate", "MANual"), "IMM")
        modes = Choice("HOLD", "CONTinuous", "SINGle")
        self._mode = self.setting("SENSe<1>:SWEep:MODE", modes, "CONT", self._sweep_once)
        self._ports = self.setting(
            "SOURce<1>:POWer<12>:MODE", Choice("AUTO", "ON", "OFF"), "AUTO", self._drive
        )
        self.setting("SOURce<1>:POWer:COUPle", FLAG, True)
        self.on("CALCulate<1>:PARameter[:DEFine]:EXTended", self._define)

    def _drives(self, port: int) -> bool:
        return bool(self._ports[port] == "ON")

    def _free_running(self) -> bool:
        return bool(self._mode.value == "CONT")

    def _sweep_once(self, _: int) -> None:
        if self._mode.value == "SING" and self._trigger.value == "IMM":
            self._mode[1] = "HOLD"
            self._sweep()


class Zva(_Analyser):
    """Its waves are in volts, and its ports share one source."""

    units_per_root_watt, replaces_traces = math.sqrt(50), True

    def __init__(self, identity: str, lab: Lab) -> None:
        super().__init__(identity, lab, True, -40)
        self._continuous = self.setting("INITiate<1>:CONTinuous", FLAG, True)
        self._enabled = self.setting("SOURce<1>:POWer<12>:STATe", FLAG, True, self._drive)
        self._permanent = self.setting("SOURce<1>:POWer<12>:PERManent[:STATe]", FLAG, False, self._drive)
        self.setting("SENSe<1>:SWEep:TYPE", Choice("LINear", "POINt"), "LIN")
        self._cw = self.setting("SENSe<1>:FREQuency:CW", _FREQUENCY, 1e9, self._tune)
        self.plain("INITiate<1>[:IMMediate]", self._sweep)
        self.on("CALCulate<1>:PARameter:SDEFine", self._define)

    def _tune(self, _: int) -> None:
        self._start[1] = self._stop[1] = self._cw.value
        self._drive(1)

    def _drives(self, port: int) -> bool:
        first = next((n for n in (1, 2) if self._enabled[n] and self._permanent[n]), None)
        return port == first

    def _free_running(self) -> bool:
        return bool(self._continuous.value)
