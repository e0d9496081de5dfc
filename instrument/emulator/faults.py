"""Faults that a test can have the emulator commit."""

import math
from enum import StrEnum
from random import Random
from typing import Any, TypeVar, cast

T = TypeVar("T")
_NOISE = [chr(code) for code in (*range(0x80, 0x100), *b"~^&|`")]


class Fault(StrEnum):
    TIMEOUT = "timeout"  # no reply, whether or not the message was carried out
    LATE_REPLY = "late reply"
    DROPPED_LINK = "dropped link"  # before the message is carried out, or after
    GARBAGE = "garbage"
    OVERLOAD = "overload"  # of whichever RF meter reads next
    STUCK_TUNER = "stuck tuner"  # moves are accepted and not made
    TRIPPED_SUPPLY = "tripped supply"
    # These three give plausible numbers and no error. They last until they are mended.
    DEAF_METER = "deaf meter"
    STUCK_METER = "stuck meter"
    COMPRESSED_METER = "compressed meter"


METER_FAULTS = (Fault.DEAF_METER, Fault.STUCK_METER, Fault.COMPRESSED_METER)
_DEAFNESS, _CEILING = 1e-5, 0.4  # of an amplitude: what is left, and the share of the largest so far


class Health:
    """How one meter distorts what reaches it."""

    def __init__(self) -> None:
        self.fault: Fault | None = None
        self._last: Any = None
        self._largest = 0.0

    def gain(self, amplitude: float) -> float:
        if self.fault is None or not self._largest:
            self._largest = max(self._largest, amplitude if math.isfinite(amplitude) else 0.0)
        if self.fault == Fault.COMPRESSED_METER and amplitude:
            return min(_CEILING * self._largest / amplitude, 1.0)
        return _DEAFNESS if self.fault == Fault.DEAF_METER else 1.0

    def shown(self, reading: T) -> T:
        if self.fault != Fault.STUCK_METER or self._last is None:
            self._last = reading
        return cast(T, self._last)


def garble(reply: str, random: Random) -> str:
    """The reply with line noise in it or in place of it. Its last character, the terminator, stays."""
    noise = "".join(random.choices(_NOISE[-5:] if random.random() < 0.5 else _NOISE, k=random.randint(1, 8)))
    body, end = reply[:-1], reply[-1]
    if random.random() < 0.5:
        return noise + end
    cut = random.randrange(len(body) + 1)
    return body[:cut] + noise + body[cut:] + end
