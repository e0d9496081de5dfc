"""Saves a calibration's readings as they are taken, and gives them back after an interruption.

A calibration is a function of its readings. Begun again and fed the stored ones, it asks for the same
settings, and these are held back until it wants a reading that was never taken.
"""

import json
import time
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from instrument.errors import InputError
from instrument.interface.bench import Bench, Side

FORMAT = 1
_STALE_S = 24 * 3600
_SETTINGS = ("connect", "set_frequency", "set_tuner", "set_reference", "set_source")  # in their safe order
_READINGS = ("read_detector", "read_waves", "read_power", "read_input_power")


class ResumingBench:
    """Takes the place of a `Bench`. `purpose` tells one calibration from another."""

    def __init__(self, path: Path, purpose: str, keeps_phase: bool) -> None:
        """Unless the bench `keeps_phase`, only the procedure knows where it is safe to `save`."""
        self._path, self._keeps_phase = path, keeps_phase
        self._heading = json.dumps({"format": FORMAT, "purpose": zlib.crc32(purpose.encode())})
        self._stored = self._load()
        self.resumed = bool(self._stored)
        self._taken: list[tuple[int, Any]] = []
        self._saved = 0
        self._held: dict[tuple[str, object], tuple[Any, ...]] = {}
        self._sources: dict[Side, object] = {}
        self._live, self._spoilt, self._history = not self.resumed, False, 0

    def around(self, bench: Bench) -> Any:
        self._bench = bench
        return self

    def __getattr__(self, name: str) -> Any:
        if name in _SETTINGS or name in _READINGS:
            return partial(self._set if name in _SETTINGS else self._read, name)
        return getattr(self._bench, name)

    def save(self) -> None:
        """Nothing is kept that was read after a fault, or with a source that has since dropped out."""
        if not self._live or self._saved == len(self._taken):
            return
        self._spoilt |= any(on and not self._bench.source_is_on(side) for side, on in self._sources.items())
        if self._spoilt:
            return
        lines = [*([] if self._saved else [self._heading]), json.dumps(self._taken[self._saved :])]
        try:
            with self._path.open("a" if self._saved else "w", encoding="utf-8") as file:
                file.write("\n".join(lines) + "\n")
        except OSError as error:
            raise InputError(f"The calibration cannot be written: {error.strerror}.", self._path) from error
        self._saved = len(self._taken)

    def go_live(self) -> None:
        self._live, self._stored = True, []
        for (name, _), arguments in sorted(self._held.items(), key=lambda item: _SETTINGS.index(item[0][0])):
            self._call(name, *arguments)
        self._held.clear()

    def discard(self) -> None:
        with suppress(OSError):
            self._path.unlink()

    def _set(self, name: str, *arguments: Any) -> None:
        if self._keeps_phase and name in ("connect", "set_tuner"):
            self.save()
        self._note(name, arguments)
        if name == "set_source":
            self._sources[arguments[0]] = arguments[1]
        if not self._live:
            self._held[name, arguments[0] if len(arguments) > 1 else None] = arguments
        if self._live or arguments[-1] is None:  # what switches off is never held back
            self._call(name, *arguments)

    def _read(self, name: str, *arguments: Any) -> Any:
        self._note(name, arguments)
        if self._stored and self._stored[-1][0] == self._history:
            self._taken.append(entry := self._stored.pop())
            return tuple(complex(*wave) for wave in entry[1]) if name == "read_waves" else entry[1]
        self.go_live()
        value = self._call(name, *arguments)
        self._taken.append(
            (self._history, [(w.real, w.imag) for w in value] if name == "read_waves" else value)
        )
        return value

    def _note(self, name: str, arguments: tuple[Any, ...]) -> None:
        if arguments[-1:] != (None,):  # a shutdown may switch things off once more
            self._history = zlib.crc32(repr((name, arguments)).encode(), self._history)

    def _call(self, name: str, *arguments: Any) -> Any:
        try:
            return getattr(self._bench, name)(*arguments)
        except BaseException:
            self._spoilt = True
            raise

    def _load(self) -> list[Any]:
        """Last first, without a line that a kill cut short. A damaged or old file is ignored."""
        with suppress(OSError, ValueError, TypeError):
            heading, *lines = self._path.read_text(encoding="utf-8").split("\n")[:-1]
            if heading == self._heading and time.time() - self._path.stat().st_mtime < _STALE_S:
                return [(history, value) for line in lines for history, value in json.loads(line)][::-1]
        return []
