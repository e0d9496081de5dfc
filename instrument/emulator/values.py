"""SCPI's parameters: how each kind is read, checked and shown."""

import re
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

OVERLOAD = 9.9e37
NOT_A_NUMBER = 9.91e37

_MESSAGES = {
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -131: "Invalid suffix",
    -213: "Init ignored",
    -214: "Trigger deadlock",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -231: "Data questionable",
    -241: "Hardware missing",
    -285: "TSP Syntax error",
    -286: "TSP Runtime error",
    -350: "Queue overflow",
    9001: "Simulation failed",  # the emulator's own: no real instrument has it
}
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_SUFFIXES = {
    "HZ": {"HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9},
    "V": {"V": 1.0, "MV": 1e-3},
    "A": {"A": 1.0, "MA": 1e-3},
    "RAD": {"RAD": 1.0, "DEG": np.pi / 180},
}


class ScpiError(Exception):
    """What an instrument puts in its error queue."""

    def __init__(self, code: int, detail: str = "") -> None:
        self.code = code
        self.text = _MESSAGES[code] + (
            ";" + re.sub(r"[^\w .:?*-]", " ", detail, flags=re.A) if detail else ""
        )


def short_form(keyword: str) -> str:
    return "".join(letter for letter in keyword if not letter.islower())


def exponent_form(value: float) -> str:
    """Nine digits, as a meter gives them."""
    return f"{min(max(value, -NOT_A_NUMBER), NOT_A_NUMBER):+.8E}"


class Kind(Protocol):
    def parse(self, text: str) -> Any: ...

    def show(self, value: Any) -> str: ...


@dataclass(frozen=True)
class Number:
    minimum: float
    maximum: float
    unit: str = ""
    form: str = "+.13E"

    def parse(self, text: str) -> float:
        text = text.upper()
        if text in ("MIN", "MINIMUM", "MAX", "MAXIMUM"):
            return self.minimum if text[1] == "I" else self.maximum
        found = _NUMBER.fullmatch(text)
        if not found:
            raise ScpiError(-104)
        scales = {"": 1.0, self.unit: 1.0} | _SUFFIXES.get(self.unit, {})
        if found[2] not in scales:
            raise ScpiError(-131)
        value = float(found[1]) * scales[found[2]]
        if not self.minimum <= value <= self.maximum:
            raise ScpiError(-222)
        return value

    def show(self, value: float) -> str:
        return format(value, self.form)


def count(minimum: int, maximum: int) -> Number:
    return Number(minimum, maximum, form="+.0f")


class Flag:
    def parse(self, text: str) -> bool:
        if text.upper() not in ("0", "1", "OFF", "ON"):
            raise ScpiError(-224)
        return text.upper() in ("1", "ON")

    def show(self, value: bool) -> str:
        return str(int(value))


FLAG = Flag()


class Choice:
    """Keywords in SCPI's mixed case. The value is the short form."""

    def __init__(self, *keywords: str) -> None:
        self._values = {
            form: short_form(word) for word in keywords for form in (word.upper(), short_form(word))
        }

    def parse(self, text: str) -> str:
        if text.upper() not in self._values:
            raise ScpiError(-224)
        return self._values[text.upper()]

    def show(self, value: str) -> str:
        return value


def quoted(text: str) -> str:
    if len(text) < 2 or text[0] not in "'\"" or text[-1] != text[0]:
        raise ScpiError(-104)
    return text[1:-1]


def channel_list(text: str, fitted: Any) -> list[int]:
    """The channels of `(@101,103:105)`, each of which must be in `fitted`."""
    if not re.fullmatch(r"\(@\d{1,4}(:\d{1,4})?(,\d{1,4}(:\d{1,4})?)*\)", text := text.replace(" ", "")):
        raise ScpiError(-104)
    channels: list[int] = []
    for part in text[2:-1].split(","):
        first, _, last = part.partition(":")
        channels += range(int(first), int(last or first) + 1)
    if not channels or any(channel not in fitted for channel in channels):
        raise ScpiError(-222)
    return channels


def block(data: str) -> str:
    return f"#{len(str(len(data)))}{len(data)}{data}"
