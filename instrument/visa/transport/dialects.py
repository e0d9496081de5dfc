"""The ways in which instruments take a script. Each checks for the instrument's own errors.

Where an instrument has an error queue, every write ends in a query. A write left unanswered would stall
the next one for the 45 ms of TCP's delayed acknowledgement, and would hide a dropped link.
"""

import re
import time
from collections.abc import Callable
from functools import lru_cache

from instrument.visa.config.profile import LinkProfile
from instrument.visa.script import NUMBER, WAIT_QUERY, BadReply, Script, is_query, numbers
from instrument.visa.wire import VisaWire

_QUEUE_ENTRY = re.compile(rf"\s*({NUMBER})\s*[,\t]\s*(\"|[A-Za-z]).*")
_BETWEEN_REPLIES = re.compile(r';(?=(?:[^"]*"[^"]*")*[^"]*$)')  # a semicolon outside quotes
_MOST_CHUNKS = 200


class Rejected(Exception):
    """The instrument reported an error."""


@lru_cache(maxsize=64)
def queued_error(entry: str) -> str | None:
    """An error queue's entry as text, or None where it says that the queue is empty."""
    if (count := entry.strip()).isdecimal():  # some give only the queue's length
        return f"{count} errors" if int(count) else None
    found = _QUEUE_ENTRY.fullmatch(entry.strip("\0\r\n"))
    if not found:
        raise BadReply(f"it sent {entry[:40]!a} where its error queue was due")
    return " ".join(entry.split()) if float(found[1]) else None


def read_to_prompt(wire: VisaWire, profile: LinkProfile) -> str:
    # VISA stops at the prompt's last character, wherever that occurs.
    text = ""
    for _ in range(_MOST_CHUNKS):
        text += wire.receive()
        if text.endswith(profile.prompt):
            return text.removesuffix(profile.prompt)
    raise BadReply("it never showed its prompt")


def _joined(wire: VisaWire, profile: LinkProfile, script: Script) -> list[str]:
    """SCPI: the whole script in one message, and all its replies in one line."""
    commands = (*script, *profile.error)
    queries = [command for command in script if is_query(command)]
    wire.send(";".join(c if c[0] in "*:" else f":{c}" for c in commands) + profile.terminator)
    if not queries and not profile.error:
        return []
    replies = _BETWEEN_REPLIES.split(wire.receive().strip())
    if profile.error:
        _raise_queued(replies.pop())
    if len(replies) != len(queries):
        raise BadReply(f"it sent {len(replies)} replies to {len(queries)} queries")
    return _without_waits(queries, replies)


def _by_lines(wire: VisaWire, profile: LinkProfile, script: Script) -> list[str]:
    """One command a line, and one query at a time."""
    replies, pending = [], ""
    for command in (*script, *profile.error):
        pending += command.removeprefix("?") + profile.terminator
        if is_query(command) or profile.pause_s or profile.ready_bit:
            wire.send(pending)
            pending = ""
            if is_query(command):
                replies.append(wire.receive().strip())
            elif profile.ready_bit:
                wire.await_status(profile.ready_bit)
            time.sleep(profile.pause_s)
    if pending:
        wire.send(pending)
    if profile.error:
        _raise_queued(replies.pop())
    return _without_waits([command for command in script if is_query(command)], replies)


def _prompted(wire: VisaWire, profile: LinkProfile, script: Script) -> list[str]:
    """A terminal: every command gets an answer that ends in the prompt."""
    replies = []
    for command in script:
        wire.send((sent := command.removeprefix("?")) + profile.terminator)
        for _ in range(_MOST_CHUNKS):
            text = read_to_prompt(wire, profile)
            answer = re.sub(profile.unprompted, "", text).strip()
            if answer or not text.strip():  # news that came with a prompt of its own is no answer
                break
        time.sleep(profile.pause_s)
        answer = answer.removeprefix(sent).strip()  # its echo
        if profile.refusal and re.search(profile.refusal, answer):
            raise Rejected(" ".join(answer.split()))
        if is_query(command):
            replies.append(answer)
    return replies


def _raise_queued(entry: str) -> None:
    if error := queued_error(entry):
        raise Rejected(error)


def _without_waits(queries: list[str], replies: list[str]) -> list[str]:
    kept = []
    for query, reply in zip(queries, replies, strict=True):
        if query != WAIT_QUERY:
            kept.append(reply)
        elif numbers(reply) != [1.0]:
            raise BadReply(f"it sent {reply[:40]!a} in reply to {WAIT_QUERY}")
    return kept


DIALECTS: dict[str, Callable[[VisaWire, LinkProfile, Script], list[str]]] = {
    "scpi": _joined,
    "lines": _by_lines,
    "prompt": _prompted,
}
