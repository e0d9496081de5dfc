"""Every measurement of a run, one JSON line each, on disk before the next is taken."""

import json
import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from designer.runs.plain import plain, restore
from designer.runs.storage import FORMAT, check_format
from instrument.errors import InputError
from instrument.interface.readings import Reading, SMeasurement


@dataclass(frozen=True)
class Entry:
    stage: str  # "search", or "adequate" and "small-signal" for the S-parameters that follow it
    reading: Reading
    measurement: SMeasurement | None = None
    wanted: tuple[str, ...] = ()


def read_entries(path: Path) -> list[Entry]:
    """A last line with no line end was cut short by a kill, and is no measurement."""
    if not path.exists():
        return []
    entries = []
    for number, line in enumerate(path.read_bytes().split(b"\n")[:-1], 1):
        try:
            data = json.loads(line)
            check_format(data, path)
            if data["measurement"] is not None:
                data["measurement"]["reading"] = data["reading"]
            entries.append(restore(Entry, data))
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError("This measurement is damaged.", path, f"line {number}") from None
    return entries


class Journal:
    def __init__(self, path: Path, synced: bool = True) -> None:
        """Unless `synced`, a line outlasts a kill but perhaps not a power cut."""
        self._path, self._synced = path, synced
        self.entries = read_entries(path)
        if path.exists():
            os.truncate(path, path.read_bytes().rfind(b"\n") + 1)

    @property
    def searched(self) -> list[Reading]:
        return [entry.reading for entry in self.entries if entry.stage == "search"]

    def append(self, entry: Entry) -> None:
        data = {"format": FORMAT, "time": datetime.now(UTC).isoformat(timespec="seconds"), **plain(entry)}
        if entry.measurement is not None:
            del data["measurement"]["reading"]
        with self._path.open("ab") as file:
            file.write(json.dumps(data, allow_nan=False).encode() + b"\n")
            if self._synced:
                file.flush()
                os.fsync(file.fileno())
        self.entries.append(entry)
