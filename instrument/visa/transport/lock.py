"""Keeps two runs on one computer from holding the same instrument. A lock ends with its process."""

import hashlib
import os
import tempfile
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import FileLock, Timeout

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
        with ExitStack() as held:
            for instrument in sorted(instruments, key=lambda one: canonical(one.address)):
                _take(instrument, held)
            self.release = held.pop_all().close


def _take(instrument: Instrument, held: ExitStack) -> None:
    folder = _common_folder() / "loadsmith-locks"
    path = folder / hashlib.sha256(canonical(instrument.address).encode()).hexdigest()[:24]
    try:
        with suppress(FileExistsError):  # a lab's computer has several users
            folder.mkdir()
            folder.chmod(0o777)
        held.enter_context(FileLock(path, timeout=0, mode=0o666, thread_local=False))
    except Timeout as error:
        raise BenchFault(
            f'The bench is in use: another run holds the instrument "{instrument.name}" '
            f"({instrument.address}). Wait for that run, or stop it."
        ) from error
    except OSError as error:
        raise BenchFault(f"The bench's lock cannot be taken in {folder}: {error}.") from error
