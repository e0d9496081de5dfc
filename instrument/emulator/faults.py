"""Faults that a test can have the emulator commit."""

from enum import StrEnum
from random import Random

_NOISE = [chr(code) for code in (*range(0x80, 0x100), *b"~^&|`")]


class Fault(StrEnum):
    TIMEOUT = "timeout"  # no reply, whether or not the message was carried out
    LATE_REPLY = "late reply"
    DROPPED_LINK = "dropped link"  # before the message is carried out, or after
    GARBAGE = "garbage"
    OVERLOAD = "overload"  # of whichever RF meter reads next
    STUCK_TUNER = "stuck tuner"  # moves are accepted and not made
    TRIPPED_SUPPLY = "tripped supply"


def garble(reply: str, random: Random) -> str:
    """The reply with line noise in it or in place of it. Its last character, the terminator, stays."""
    noise = "".join(random.choices(_NOISE[-5:] if random.random() < 0.5 else _NOISE, k=random.randint(1, 8)))
    body, end = reply[:-1], reply[-1]
    if random.random() < 0.5:
        return noise + end
    cut = random.randrange(len(body) + 1)
    return body[:cut] + noise + body[cut:] + end
