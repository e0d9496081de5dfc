"""A strict SCPI instrument: a table of commands, long and short forms, and an error queue.

A pattern is written as in a manual, with the numeric suffixes that it takes in angle brackets:
`[SOURce<12>]:FREQuency[:CW]`.
"""

import re
from collections import deque
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from instrument.emulator.values import (
    NOT_A_NUMBER,
    Choice,
    Kind,
    Number,
    ScpiError,
    block,
    count,
    exponent_form,
    short_form,
)
from instrument.errors import LoadsmithError, SolveError

_QUEUE_LENGTH = 20
_UNITS = re.compile(r"""(?:[^;'"]|'[^']*'|"[^"]*"|['"])+""")
_ARGUMENTS = re.compile(r"""(?:\([^)]*\)|'[^']*'|"[^"]*"|[^,])+""")


class EmulatedInstrument:
    """Whatever answers on one socket. Text is Latin-1, so that it can carry binary blocks."""

    terminator = re.compile("\n")
    single_client = False

    def greeting(self) -> str:
        return ""

    def answer(self, message: str) -> str:
        """All that it sends back for one message, terminators included."""
        return ""


class Call(NamedTuple):
    suffix: int  # the pattern's, or 1
    arguments: list[str]

    def only(self) -> str:
        return self.exactly(1)[0]

    def exactly(self, number: int) -> list[str]:
        if len(self.arguments) != number:
            raise ScpiError(-109 if len(self.arguments) < number else -108)
        return self.arguments


class StoredValue:
    """A stored value for each channel."""

    def __init__(self, default: Any) -> None:
        self.default = default
        self.values: dict[int, Any] = {}

    def __getitem__(self, channel: int) -> Any:
        return self.values.get(channel, self.default)

    def __setitem__(self, channel: int, value: Any) -> None:
        self.values[channel] = value

    @property
    def value(self) -> Any:
        return self[1]


Handler = Callable[[Call], str | None]
# Which channels a call is for, and the call without the arguments that named them.
Addressing = Callable[[Call], tuple[Sequence[int], Call]]


def _by_suffix(call: Call) -> tuple[Sequence[int], Call]:
    return [call.suffix], call


@cache
def _expression(pattern: str) -> re.Pattern[str]:
    if pattern.startswith("*"):
        return re.compile(re.escape(pattern))
    parts = []
    for optional, keywords, suffixes in re.findall(r"(\[?):?([A-Za-z|]+)(?:<(\d+)>)?\]?", pattern):
        forms = "|".join(f"{word.upper()}|{short_form(word)}" for word in keywords.split("|"))
        suffix = "" if not suffixes else "1?" if suffixes == "1" else f"([{suffixes}])?"
        parts.append(f"(?::(?:{forms}){suffix}){'?' if optional else ''}")
    return re.compile("".join(parts) + (r"\?" if pattern.endswith("?") else ""))


class Scpi(EmulatedInstrument):
    def __init__(self, identity: str) -> None:
        self.errors: deque[ScpiError] = deque()
        self._table: list[tuple[re.Pattern[str], Handler]] = []
        self._found: dict[str, tuple[Handler, int]] = {}
        self._settings: list[StoredValue] = []
        self._events = 0
        self.plain("*IDN?", lambda: identity)
        self.plain("*RST", self.reset)
        self.plain("*CLS", self._clear)
        self.plain("*OPC?", lambda: "1")
        self.plain("*OPC", self._complete)
        self.plain("*WAI", lambda: None)
        self.plain("*TST?", lambda: "+0")
        self.plain("*ESR?", self._take_events)
        self.plain(
            "*STB?", lambda: f"{4 * bool(self.errors) + 32 * bool(self._events & int(enabled.value)):+d}"
        )
        self.plain("SYSTem:ERRor[:NEXT]?", self._next_error)
        enabled = self.setting("*ESE", count(0, 255), 0)

    def on(self, pattern: str, handler: Handler) -> None:
        self._table.append((_expression(pattern), handler))

    def plain(self, pattern: str, action: Callable[[], str | None]) -> None:
        """A command that takes no parameter."""

        def handler(call: Call) -> str | None:
            call.exactly(0)
            return action()

        self.on(pattern, handler)

    def setting(
        self,
        pattern: str,
        kind: Kind | Callable[[int], Kind],
        default: Any,
        changed: Callable[[int], None] | None = None,
        addressing: Addressing = _by_suffix,
    ) -> StoredValue:
        """A value with its command and its query. Where `changed` rejects it, the old one stays."""
        setting = default if isinstance(default, StoredValue) else StoredValue(default)
        self._settings.append(setting)
        kind_of = kind if callable(kind) else lambda channel: kind

        def store(call: Call) -> None:
            channels, call = addressing(call)
            for channel, value in [(channel, kind_of(channel).parse(call.only())) for channel in channels]:
                old, setting[channel] = setting[channel], value
                try:
                    if changed:
                        changed(channel)
                except ScpiError:
                    setting[channel] = old
                    raise

        def show(call: Call) -> str:
            channels, call = addressing(call)
            first = kind_of(channels[0])
            if call.arguments and isinstance(first, Number):
                return first.show(first.parse(Choice("MINimum", "MAXimum").parse(call.only())))
            call.exactly(0)
            return ",".join(kind_of(channel).show(setting[channel]) for channel in channels)

        self.on(pattern, store)
        self.on(pattern + "?", show)
        return setting

    def reset(self) -> None:
        for setting in self._settings:
            setting.values.clear()

    def queue(self, error: ScpiError) -> None:
        if len(self.errors) >= _QUEUE_LENGTH:
            self.errors[-1] = ScpiError(-350)
        else:
            self.errors.append(error)

    def answer(self, message: str) -> str:
        replies, path = [], ":"
        for unit in _UNITS.findall(message):
            if not (words := unit.split(None, 1)):
                continue
            header = words[0].upper()
            if header[0] != "*":
                header = header if header[0] == ":" else path + header
                path = header[: header.rindex(":") + 1]
            arguments = [text.strip() for text in _ARGUMENTS.findall(words[1])] if words[1:] else []
            if (reply := self._execute(header, arguments)) is not None:
                replies.append(reply)
        return ";".join(replies) + "\n" if replies else ""

    def _execute(self, header: str, arguments: list[str]) -> str | None:
        try:
            handler, suffix = self._found.get(header) or self._find(header)
            return handler(Call(suffix, arguments))
        except ScpiError as error:
            self.queue(error)  # a rejected query gets no reply at all
            return None
        except LoadsmithError as error:
            self.queue(ScpiError(9001 if isinstance(error, SolveError) else -231, str(error)))
            return exponent_form(NOT_A_NUMBER) if header.endswith("?") else None

    def _find(self, header: str) -> tuple[Handler, int]:
        for expression, handler in self._table:
            if found := expression.fullmatch(header):
                self._found[header] = handler, int(next(filter(None, found.groups()), 1))
                return self._found[header]
        raise ScpiError(-113, header[:60])

    def _next_error(self) -> str:
        error = self.errors.popleft() if self.errors else None
        return f'{error.code:+d},"{error.text}"' if error else '+0,"No error"'

    def _clear(self) -> None:
        self.errors.clear()
        self._events = 0

    def _complete(self) -> None:
        self._events |= 1

    def _take_events(self) -> str:
        events, self._events = self._events, 0
        return f"{events:+d}"


class DataFormat:
    """The FORMat subsystem of an instrument that sends arrays."""

    def __init__(self, instrument: Scpi, byte_order: str) -> None:
        self._bits = 0
        instrument.on("FORMat[:TRACe][:DATA]", self._choose)
        instrument.plain("FORMat[:TRACe][:DATA]?", lambda: f"REAL,{self._bits}" if self._bits else "ASC,0")
        self._order = instrument.setting("FORMat:BORDer", Choice("NORMal", "SWAPped"), byte_order)

    def reset(self) -> None:
        self._bits = 0

    def show(self, numbers: Any, form: str = "%.9E") -> str:
        numbers = np.clip(np.ravel(numbers), -NOT_A_NUMBER, NOT_A_NUMBER)
        if not self._bits:
            return ",".join([form] * len(numbers)) % tuple(numbers.tolist())
        layout = f"{'<' if self._order.value == 'SWAP' else '>'}f{self._bits // 8}"
        return block(numbers.astype(layout).tobytes().decode("latin-1"))

    def _choose(self, call: Call) -> None:
        if not call.arguments:
            raise ScpiError(-109)
        choice = (Choice("ASCii", "REAL").parse(call.arguments[0]), *call.arguments[1:])
        if choice not in (("ASC",), ("ASC", "0"), ("REAL", "32"), ("REAL", "64")):
            raise ScpiError(-224)
        self._bits = int(choice[-1]) if choice[0] == "REAL" else 0
