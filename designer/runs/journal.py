"""Every measurement of a run, one JSON line each, on disk before the next is taken."""

import json
import os
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from instrument.common.json_codec import Schema, plain, restore
from instrument.common.storage import check_format, naming
from instrument.errors import InputError
from instrument.interface.readings import Bias, BiasRequest, Reading, Setting, SMeasurement

FORMAT = 1


@dataclass(frozen=True)
class Entry:
    stage: str  # "search", or "adequate" and "small-signal" for the S-parameters that follow it
    reading: Reading
    measurement: SMeasurement | None = None
    wanted: tuple[str, ...] = ()
    mounted: str = ""  # what was on the bench, where that is not the bare device
    inherited: int = 0  # how many stored measurements a resumed search had taken over as data


# These keys are on users' disks. When a field is renamed, its key stays: write `key=new_name`.
KEYS: dict[type, str] = {
    Entry: "stage reading measurement wanted mounted inherited",
    Reading: """setting bias source load controls figures input_reflection transmission output_reflection
        oscillation_hz rejected detail readings settings""",
    Setting: "frequency_hz bias drive_dbm source load controls ramped",
    BiasRequest: "output_voltage_v quiescent_current_a input_voltage_v",
    Bias: "input_voltage_v output_voltage_v quiescent_current_a input_current_a",
    SMeasurement: """reading method s s_uncertainty source load source_uncertainty load_uncertainty
        conjugate_term cross_check probe_dbc probe_offset_hz loop_residual source_slope_per_hz
        load_slope_per_hz patched_s warnings gain_uncertainty_db power_uncertainty_db""",
}
_SCHEMA = Schema(KEYS)


def read_entries(path: Path) -> list[Entry]:
    """A last line with no line end was cut short by a kill, and is no measurement."""
    if not path.exists():
        return []
    entries = []
    for number, line in enumerate(path.read_bytes().split(b"\n")[:-1], 1):
        try:
            data = json.loads(line)
            check_format(data, FORMAT, path)
            if data["measurement"] is not None:
                data["measurement"]["reading"] = data["reading"]
            entries.append(restore(Entry, data, _SCHEMA))
        except (ValueError, TypeError, KeyError):
            raise InputError("This measurement is damaged.", path, f"line {number}") from None
    return entries


class Journal:
    def __init__(self, path: Path, synced: bool = True) -> None:
        """Unless `synced`, a line outlasts a kill but perhaps not a power cut."""
        self.path, self._synced = path, synced
        self.entries = read_entries(path)
        if path.exists():
            os.truncate(path, path.read_bytes().rfind(b"\n") + 1)

    @property
    def searched(self) -> list[Reading]:
        return [entry.reading for entry in self.entries if entry.stage == "search"]

    def append(self, entry: Entry) -> None:
        data: dict = {"format": FORMAT, "time": datetime.now(UTC).isoformat(timespec="seconds")}
        data |= plain(entry, _SCHEMA)
        if entry.measurement is not None:
            del data["measurement"]["reading"]
        with naming(self.path), self.path.open("ab") as file:
            file.write(json.dumps(data, allow_nan=False).encode() + b"\n")
            if self._synced:
                file.flush()
                os.fsync(file.fileno())
        self.entries.append(entry)
