"""Commands as profiles give them, and numbers as instruments return them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

# Commands to send in order. Each query among them yields one reply.
Script = tuple[str, ...]

PLACEHOLDER = re.compile(r"\{(\w*)\}")
WAIT_QUERY = "*OPC?"  # its reply only says that the instrument is done
NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_NUMBER = re.compile(NUMBER, re.ASCII)
_HEXADECIMAL = re.compile(r"0[xX][0-9A-Fa-f]{1,8}")
_STATES = {"ON": 1.0, "OFF": 0.0, "TRUE": 1.0, "FALSE": 0.0}
_OVERLOAD = 9e37
_NO_NUMBER = 9.905e37  # between overload, 9.9e37, and "no valid number", 9.91e37


class BadReply(Exception):
    """A reply that cannot be the answer to what was asked."""


@dataclass(frozen=True)
class Parameter:
    """A setting, and how to read it back."""

    set: Script
    get: Script
    tolerance: float


@dataclass(frozen=True)
class Toggle:
    """An output. It is on when every query of `get` says so, or else has its channel's bit set."""

    on: Script
    off: Script
    get: Script
    bits: tuple[tuple[str, int], ...] = ()

    def mask(self, channel: str) -> int:
        return dict(self.bits).get(channel, 0)


@lru_cache(maxsize=1024)
def is_query(command: str) -> bool:
    """A profile puts "?" before a command that answers and does not look as if it would."""
    return command.startswith(("print(", "?")) or command.split(" ", 1)[0].endswith("?")


def count_replies(script: Script) -> int:
    return sum(is_query(command) and command != WAIT_QUERY for command in script)


@lru_cache(maxsize=1024, typed=True)
def fill(script: Script, **values: object) -> Script:
    """Put values in place of the `{name}`s that they name."""
    texts = {name: f"{v:.15g}" if isinstance(v, float) else str(v) for name, v in values.items()}
    return tuple(PLACEHOLDER.sub(lambda found: texts.get(found[1], found[0]), line) for line in script)


def numbers(reply: str) -> list[float]:
    """A reply's fields. An overload is ±infinity, and "no valid number" is NaN."""
    return [_number(field.strip(" \0")) for field in reply.replace("\t", ",").split(",")]


def finite(reply: str, count: int | None = None) -> list[float]:
    values = numbers(reply)
    if count is not None and len(values) != count:
        raise BadReply(f"it sent {len(values)} numbers where {count} were due")
    if not all(map(math.isfinite, values)):
        raise BadReply("it is overloaded, or has no valid reading")
    return values


def one_each(replies: Sequence[str]) -> list[float]:
    return [finite(reply, 1)[0] for reply in replies]


def status_word(reply: str) -> int:
    """The last field, which some instruments write in hexadecimal."""
    if _HEXADECIMAL.fullmatch(reply.strip()):
        return int(reply, 16)
    numbers(reply)
    word = finite(reply.replace("\t", ",").rsplit(",", 1)[-1])[0]
    if word < 0 or not word.is_integer():
        raise BadReply(f"it sent {reply[:40]!a} where a status was due")
    return int(word)


def all_on(replies: Sequence[str], mask: int = 0) -> bool:
    states = [float(bool(status_word(reply) & mask)) for reply in replies] if mask else one_each(replies)
    if not set(states) <= {0.0, 1.0}:
        raise BadReply(f"it sent {list(replies)} where on or off was due")
    return all(states)


def _number(field: str) -> float:
    if not _NUMBER.fullmatch(field):
        if field in _STATES:
            return _STATES[field]
        raise BadReply(f"it sent {field[:40]!a} where a number was due")
    value = float(field)
    if abs(value) >= _NO_NUMBER:
        return math.nan
    return math.copysign(math.inf, value) if abs(value) >= _OVERLOAD else value
