"""The Keithley 2602B and 2612B, which speak TSP: assignments, calls, and values only inside `print`."""

import re
from collections import deque
from collections.abc import Sequence

from instrument.emulator.lab import Rail
from instrument.emulator.scpi import EmulatedInstrument
from instrument.emulator.values import NOT_A_NUMBER, ScpiError
from instrument.errors import SolveError

Corners = Sequence[tuple[float, float]]  # the volts and amperes that it gives together
_NAME = r"[A-Za-z_][\w.]*"
_VALUE = rf"(?:{_NAME}(?:\(\))?|[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"
_STATEMENT = re.compile(
    rf"\s*(?:print\((?P<printed>\s*{_VALUE}(?:\s*,\s*{_VALUE})*\s*)\)"
    rf"|(?P<name>{_NAME})\s*=\s*(?P<value>{_VALUE})|(?P<called>{_NAME}\(\)))\s*;?\s*"
)
# Each attribute's default, lowest and highest value. Levels and limits depend on the model.
_ATTRIBUTES: dict[str, tuple[float, float, float]] = {
    "source.func": (1, 0, 1),
    "source.output": (0, 0, 1),
    "source.offmode": (0, 0, 2),
    "source.autorangev": (1, 0, 1),
    "source.autorangei": (1, 0, 1),
    "measure.autorangev": (1, 0, 1),
    "measure.autorangei": (1, 0, 1),
    "measure.nplc": (1, 0.001, 25),
}
_CONSTANTS = {
    "OUTPUT_OFF": 0,
    "OUTPUT_ON": 1,
    "OUTPUT_DCAMPS": 0,
    "OUTPUT_DCVOLTS": 1,
    "OUTPUT_NORMAL": 0,
    "OUTPUT_ZERO": 1,
    "OUTPUT_HIGH_Z": 2,
}
_AT_VOLTAGE_LIMIT, _AT_CURRENT_LIMIT = 1, 2


class _Smu:
    def __init__(self, rail: Rail, corners: Corners) -> None:
        self.rail, self._corners = rail, corners
        volts, amps = map(max, zip(*corners, strict=True))
        self._rules = _ATTRIBUTES | {
            "source.levelv": (0, -volts, volts),
            "source.leveli": (0, -amps, amps),
            "source.limitv": (20, 0.01, volts),
            "source.limiti": (0.1, 1e-8, amps),
        }
        self.reset()

    def reset(self) -> None:
        self.values = {name: float(rules[0]) for name, rules in self._rules.items()}
        self.set("source.output", 0)

    def get(self, name: str) -> float:
        if name == "source.output":
            return self.rail.on
        if name in ("measure.v()", "measure.i()"):
            reading = self.rail.read()
            return reading.volts if name == "measure.v()" else reading.amps
        if name == "condition":
            limited = self.rail.on and self.rail.read().limited
            if self.values["source.func"]:
                return _AT_CURRENT_LIMIT * limited
            return _AT_VOLTAGE_LIMIT * (self.rail.on and not limited)
        if name not in self.values and name not in _CONSTANTS:
            raise ScpiError(-286, name)
        return _CONSTANTS[name] if name in _CONSTANTS else self.values[name]

    def set(self, name: str, value: float) -> None:
        if name not in self._rules:
            raise ScpiError(-286, name)
        if not self._rules[name][1] <= value <= self._rules[name][2]:
            raise ScpiError(-222, name)
        values, asked = self.values, self.values | {name: value}
        if asked["source.func"] and not any(
            abs(asked["source.levelv"]) <= volts and asked["source.limiti"] <= amps
            for volts, amps in self._corners
        ):
            raise ScpiError(-221, "the voltage and the current limit together are too much")
        values["source.output"] = self.rail.on
        values[name] = value
        volts, amps = values["source.levelv"], values["source.limiti"]
        if not values["source.func"]:  # a current source is a voltage source that sits at its limit
            amps = abs(values["source.leveli"])
            volts = values["source.limitv"] * (1 if values["source.leveli"] >= 0 else -1)
        self.rail.apply(volts, amps, bool(values["source.output"]))


class Keithley2600b(EmulatedInstrument):
    def __init__(self, identity: str, rails: Sequence[Rail], corners: Corners) -> None:
        self.errors: deque[ScpiError] = deque(maxlen=64)
        self._identity = identity
        self._smus = {name: _Smu(rail, corners) for name, rail in zip(("smua", "smub"), rails, strict=True)}

    def answer(self, message: str) -> str:
        message = message.strip()
        common = {"*IDN?": self._identity + "\n", "*OPC?": "1\n", "*TST?": "0\n", "*WAI": ""}
        if message.upper() in common:
            return common[message.upper()]
        message = {"*CLS": "errorqueue.clear()", "*RST": "reset()"}.get(message.upper(), message)
        statements, position = [], 0
        while position < len(message):  # a chunk with bad syntax does not run at all
            if not (found := _STATEMENT.match(message, position)):
                self.errors.append(ScpiError(-285, message[position : position + 40]))
                return ""
            statements.append(found)
            position = found.end()
        printed = ""
        try:
            for statement in statements:
                printed += self._run(statement)
        except ScpiError as error:
            self.errors.append(error)
        return printed

    def _run(self, statement: re.Match[str]) -> str:
        if statement["printed"]:
            return "\t".join(self._show(text.strip()) for text in statement["printed"].split(",")) + "\n"
        if statement["name"]:
            smu, name = self._locate(statement["name"])
            smu.set(name, self._value(statement["value"]))
        elif statement["called"] == "errorqueue.clear()":
            self.errors.clear()
        elif statement["called"] == "reset()":
            for smu in self._smus.values():
                smu.reset()
        else:
            self._value(statement["called"])
        return ""

    def _show(self, text: str) -> str:
        if text != "errorqueue.next()":
            return f"{self._value(text):.5e}"
        error = self.errors.popleft() if self.errors else None
        code, message, severity = (error.code, error.text, 20) if error else (0, "Queue Is Empty", 0)
        return f"{code:.5e}\t{message}\t{severity:.5e}\t{1:.5e}"

    def _value(self, text: str) -> float:
        if not re.match(_NAME, text):
            return float(text)
        if text == "errorqueue.count":
            return len(self.errors)
        smu, name = self._locate(re.sub(r"^status\.measurement\.instrument\.(?=smu.\.condition$)", "", text))
        try:
            return smu.get(name)
        except SolveError as error:
            self.errors.append(ScpiError(9001, str(error)))
            return NOT_A_NUMBER

    def _locate(self, text: str) -> tuple[_Smu, str]:
        key, _, name = text.partition(".")
        if key not in self._smus:
            raise ScpiError(-286, text)
        return self._smus[key], name
