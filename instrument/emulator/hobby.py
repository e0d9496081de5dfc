"""The LibreVNA's SCPI server and the NanoVNA's shell. Neither has an error queue."""

import re
from random import Random

from instrument.common.arrays import Complexes
from instrument.emulator.lab import Lab
from instrument.emulator.network import corrected_s
from instrument.emulator.scpi import Call, EmulatedInstrument, Scpi
from instrument.emulator.values import Choice, Number, ScpiError, count

NANOVNA_DBM = -10.0


class LibreVna(Scpi):
    def __init__(self, identity: str, lab: Lab) -> None:
        super().__init__(identity)
        self._lab, self._random, self._polls = lab, Random(0), 0
        self._s: Complexes | None = None
        self.calibration = "SOLT_12"
        self._start = self.setting("VNA:FREQuency:START", Number(1e5, 6e9), 1e6)
        self.setting("VNA:FREQuency:STOP", Number(1e5, 6e9), 6e9)
        self._level = self.setting("VNA:STIMulus:LVL", Number(-40, 0), -10.0)
        self.setting("VNA:ACQuisition:POINTS", count(2, 4501), 501)
        self.setting("VNA:ACQuisition:IFBW", Number(10, 5e4), 1e3)
        self.setting("DEVice:MODE", Choice("VNA", "GEN", "SA"), "VNA")
        self.setting("VNA:ACQuisition:SINGLE", Choice("TRUE", "FALSE"), "FALSE", self._sweep)
        self.plain("DEVice:CONNect", lambda: None)
        self.plain("VNA:ACQuisition:STOP", lambda: None)
        self.plain("VNA:CALibration:ACTIVE?", lambda: self.calibration)
        self.plain("VNA:ACQuisition:FINished?", self._finished)
        self.on("VNA:TRACe:DATA?", self._trace)

    def _sweep(self, _: int) -> None:
        self._s, self._polls = None, 0

    def _finished(self) -> str:
        self._polls += 1
        if self._polls == 2:
            self._s = corrected_s(self._lab, self._start.value, self._level.value, self._random)
        return "FALSE" if self._s is None else "TRUE"

    def _trace(self, call: Call) -> str:
        name = Choice("S11", "S12", "S21", "S22").parse(call.only())
        if self._s is None:
            raise ScpiError(-230)
        value = self._s[int(name[1]) - 1, int(name[2]) - 1]
        return ",".join([f"[{self._start.value:.0f},{value.real:.6g},{value.imag:.6g}]"] * 2)


class NanoVna(EmulatedInstrument):
    """It echoes each command, and says nothing when it is opened."""

    terminator = re.compile("\r")

    def __init__(self, lab: Lab) -> None:
        self._lab, self._random = lab, Random(0)

    def answer(self, message: str) -> str:
        match message.split():
            case ["info"]:
                lines = ["Board: NanoVNA-H 4", "Version: 1.2.emulated"]
            case ["cal"]:
                lines = ["Es Er Et cal'ed"]
            case ["scan", start, _, points, "0b110"] if start.isdecimal() and points.isdecimal():
                s11, s21 = corrected_s(self._lab, float(start), NANOVNA_DBM, self._random)[:, 0]
                lines = [f"{s11.real:.6f} {s11.imag:.6f} {s21.real:.6f} {s21.imag:.6f}"] * int(points)
            case words:
                lines = [f"{words[0]}?"]
        return "\r\n".join([message, *lines, "ch> "])
