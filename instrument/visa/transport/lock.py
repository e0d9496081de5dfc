"""Keeps two runs on one computer from holding the same instrument.

SQLite takes the operating system's own file locks, on Windows too, and those end with their process.
"""

import hashlib
import os
import sqlite3
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from instrument.errors import BenchFault
from instrument.visa.config.wiring import Instrument
from instrument.visa.wire import canonical


def _common_folder() -> Path:
    """The same for every user and shell, which the temporary folder is not."""
    folder = os.environ.get("PROGRAMDATA", "") if os.name == "nt" else "/tmp"
    return Path(folder if os.access(folder, os.W_OK) else tempfile.gettempdir())


class BenchLock:
    """One lock for each address, so that two bench files which share an instrument exclude each other."""

    def __init__(self, instruments: Iterable[Instrument]) -> None:
        self._held: list[sqlite3.Connection] = []
        try:
            for instrument in sorted(instruments, key=lambda one: canonical(one.address)):
                self._take(instrument)
        except BaseException:
            self.release()
            raise

    def release(self) -> None:
        while self._held:
            self._held.pop().close()

    def _take(self, instrument: Instrument) -> None:
        folder = _common_folder() / "loadsmith-locks"
        path = folder / hashlib.sha256(canonical(instrument.address).encode()).hexdigest()[:24]
        try:
            # A lab's computer has several users. Only what is made here is opened up to them.
            with suppress(FileExistsError):
                folder.mkdir()
                folder.chmod(0o777)
            with suppress(FileExistsError):
                path.touch(exist_ok=False)
                path.chmod(0o666)
            connection = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
            self._held.append(connection)
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except (OSError, sqlite3.Error) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise BenchFault(
                    f'The bench is in use: another run holds the instrument "{instrument.name}" '
                    f"({instrument.address}). Wait for that run, or stop it."
                ) from error
            raise BenchFault(f"The bench's lock cannot be taken in {folder}: {error}.") from error
