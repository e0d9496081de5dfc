"""The one transport to an instrument.

After a timeout, a garbled reply or an interrupt, a late reply may still be on its way, and would answer
the next query. So the connection is then dropped, and the next exchange starts on a new one.
Every command is absolute, which makes it safe to repeat.
"""

import re
import textwrap
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from instrument.errors import BenchFault, SolveError
from instrument.interface.effort import Effort
from instrument.visa.config.wiring import Instrument
from instrument.visa.script import BadReply, Parameter, Script, Toggle, all_on, count_replies, fill, one_each
from instrument.visa.transport.dialects import DIALECTS, Rejected, queued_error, read_to_prompt
from instrument.visa.wire import LinkDown, VisaWire

T = TypeVar("T")
ATTEMPTS = 3
_DEEPEST_QUEUE = 100
_UNSOLVED = re.compile(r"\+?9001\b")  # the emulator's error for a state that its simulator cannot solve


@dataclass(frozen=True)
class Change:
    """A setting with its value filled in. `get` also names the setting."""

    set: Script
    get: Script
    value: float | bool
    tolerance: float = 0.0
    mask: int = 0

    @classmethod
    def of(cls, parameter: Parameter, value: float, channel: str = "") -> "Change":
        value = float(value) + 0.0  # never "-0"
        commands = fill(parameter.set, channel=channel, value=value)
        return cls(commands, fill(parameter.get, channel=channel), value, parameter.tolerance)

    @classmethod
    def switching(cls, toggle: Toggle, on: bool, channel: str = "") -> "Change":
        commands = fill(toggle.on if on else toggle.off, channel=channel)
        return cls(commands, fill(toggle.get, channel=channel), on, mask=toggle.mask(channel))

    def mismatch(self, replies: Sequence[str]) -> str | None:
        if isinstance(self.value, bool):
            right = all_on(replies, self.mask) == self.value
        else:
            right = all(abs(value - self.value) <= self.tolerance for value in one_each(replies))
        return None if right else f"{self.set[-1]!r} reads back as {', '.join(replies)}"


class Link:
    """Opens on first use. Thread-safe: a channel's selection and its command are never parted."""

    def __init__(self, instrument: Instrument, effort: Effort | None = None) -> None:
        self.instrument, self.effort = instrument, effort or Effort()
        self.identity = ""  # maker, model and serial number
        self.lost: str | None = None  # why its settings can no longer be trusted
        self._profile = instrument.profile.link
        if instrument.emulated:  # it needs no time
            self._profile = replace(self._profile, pause_s=0.0)
        self._wire: VisaWire | None = None
        self._in_step = False
        self._given_up = False
        self._held: dict[Script, Change] = {}
        self._setup: Script = ()
        self._last_error: str | None = None
        self._lock = threading.RLock()

    def __str__(self) -> str:
        return f'The instrument "{self.instrument.name}" ({self.instrument.address})'

    def open(self) -> None:
        self._attempt((), lambda: None)

    def close(self) -> None:
        with self._lock:
            self._in_step = False
            if self._wire:
                wire, self._wire = self._wire, None
                wire.close()

    def prepare(self, script: Script) -> None:
        """Send set-up commands, one at a time so that an error names its cause."""
        for command in script:
            self.send((command,))
        self._setup += script

    def knows(self, query: Script) -> bool:
        """Whether it has this query at all. Older models lack some that are not essential."""
        try:
            self.send(query)
        except BenchFault as fault:
            if not re.search(r"report(s|ed) -113\b", str(fault)):
                raise
            self._given_up = False
            return False
        return True

    def send(self, script: Script) -> None:
        self.ask(script, list)

    def ask(self, script: Script, parse: Callable[[list[str]], T]) -> T:
        """`parse` raises BadReply to have the script sent again."""
        return self._attempt(script, lambda: parse(self._exchange(script)))

    def apply(self, changes: Sequence[Change], always: bool = False) -> bool:
        """Make the settings that differ, in one exchange, and read them back. Tells whether any did."""
        with self._lock:
            due = [change for change in changes if always or self._held.get(change.get) != change]
            if not due:
                return False
            for change in due:
                self._held.pop(change.get, None)
            commands = tuple(command for change in due for command in change.set)

            def make() -> None:
                if mismatch := self._read_back(due, commands + self._profile.done):
                    raise BadReply(mismatch)

            self._attempt(commands, make)
            self._held.update((change.get, change) for change in due)
            return True

    def settle(self) -> None:
        if self.instrument.settle_s:
            time.sleep(self.instrument.settle_s)

    def _attempt(self, script: Script, action: Callable[[], T]) -> T:
        with self._lock:
            self._last_error, causes = None, []
            # One try each from then on, so that a dead instrument does not hold up the shutdown.
            attempts = 1 if self._given_up else ATTEMPTS
            for _ in range(attempts):
                try:
                    if not self._in_step:
                        self._reopen()
                    self._in_step = False
                    result = action()
                    self._in_step, self._given_up = True, False
                    return result
                except Rejected as error:
                    if self.instrument.emulated and _UNSOLVED.match(str(error)):
                        raise SolveError(f"The emulator reports {error}.") from None
                    causes.append(f"it reports {error}")
                except (LinkDown, BadReply) as error:
                    causes.append(str(error))
            self._given_up = True
            self.close()
            # A query that an instrument rejects gets no reply; its queue tells why.
            cause = causes[0] + (f", and reported {self._last_error}" if self._last_error else "")
        during = f" at {textwrap.shorten('; '.join(script), 70, placeholder=' ...')!r}" if script else ""
        how = f"{attempts} times" if attempts > 1 else "again"
        stopped = self.instrument.emulated and "refused" in cause
        hint = " Is `loadsmith bench emulate` still running?" if stopped else ""
        hint = hint or f" {self._profile.hint}".rstrip() * ("it reports" not in cause)
        raise BenchFault(f"{self} failed {how}{during}: {cause}.{hint}")

    def _exchange(self, script: Script, checked: bool = True) -> list[str]:
        assert self._wire is not None
        profile = self._profile if checked else replace(self._profile, error=(), refusal="")
        return DIALECTS[profile.dialect](self._wire, profile, script)

    def _read_back(self, changes: Sequence[Change], first: Script = ()) -> str | None:
        queries = tuple(command for change in changes for command in change.get)
        replies = self._exchange(first + queries)[count_replies(first) :]
        for change in changes:
            count = count_replies(change.get)
            if mismatch := change.mismatch(replies[:count]):
                return mismatch
            del replies[:count]
        return None

    def _reopen(self) -> None:
        self.close()
        instrument, profile = self.instrument, self._profile
        last_character = profile.prompt[-1:] or profile.terminator[-1]
        self._wire = VisaWire(
            instrument.address,
            instrument.library,
            instrument.timeout_s,
            last_character,
            instrument.serial_port,
            instrument.adapter,
        )
        if profile.prompt and profile.banner:
            read_to_prompt(self._wire, profile)  # its banner
        if profile.greeting:
            self._exchange(profile.greeting, checked=False)
        again = bool(self.identity)
        self._identify()
        self._empty_queue(again)
        # The instrument may have been restarted in the meantime.
        if not self._held:
            for command in self._setup:
                self._exchange((command,))
        for change in list(self._held.values()):
            if self._read_back([change]) and (mismatch := self._read_back([change])):
                self.lost = f"{self} has lost a setting: {mismatch}. Was it restarted, or did it trip?"
                self._held.clear()
                break

    def _identify(self) -> None:
        if not self._profile.identify:
            self.identity = self.instrument.profile.name
            return
        # Alone, since no query may follow *IDN? in one message.
        reply = " ".join(self._exchange(self._profile.identify, checked=False))
        profile = self.instrument.profile
        models = [model for model in profile.models if model.lower() in reply.lower()]
        if profile.models and not models:
            raise BadReply(
                f"it calls itself {' '.join(reply.split())[:80]!a}, and its profile is for "
                f"{', '.join(profile.models)}. Check the address, or add this model to a copy of the profile"
            )
        if self._profile.serial:
            serial = re.search(self._profile.serial, reply)
            identity = f"{models[0] if models else profile.name}, {serial[1] if serial else 'no serial'}"
        elif reply.count(",") >= 3:
            identity = ", ".join(field.strip() for field in reply.split(",")[:3])
        else:
            raise BadReply(f"it sent {reply[:80]!a} where its maker, model, serial and firmware were due")
        if not identity.isprintable() or self.identity not in ("", identity):
            raise BadReply(f"it now calls itself {identity[:80]!a}")
        self.identity = identity

    def _empty_queue(self, again: bool) -> None:
        if not self._profile.error:
            return
        first = () if again else self._profile.clear  # what was queued before our time is no news
        for _ in range(_DEEPEST_QUEUE):
            error = queued_error(self._exchange(first + self._profile.error, checked=False)[-1])
            if error is None:
                return
            self._last_error = error
            first = self._profile.clear if error.endswith(" errors") else first
        raise BadReply("its error queue never empties")
