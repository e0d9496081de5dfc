"""exploration.json: what an exploration's folder needs, beside its journal, to be opened again."""

import math
from collections.abc import Sequence
from pathlib import Path

from designer.runs.exploration import Exploration
from designer.runs.folder import JOURNAL
from designer.runs.journal import read_entries
from designer.scenario.spec import SpecLine
from instrument.common.storage import read_json, write_json
from instrument.errors import InputError

FORMAT = 1
EXPLORATION = "exploration.json"
_PLAIN_KEYS = ("kind", "name", "origin", "axes", "unstable", "derived", "summary", "front", "notes")
_LINE_KEYS = ("name", "min", "max", "offset_hz", "at_hz")


def store_exploration(found: Exploration, journal_order: Sequence[int], folder: Path) -> None:
    """`journal_order` is the point that each line of the journal holds: workers finish in any order."""
    if not found.readings:
        return
    data = {"format": FORMAT, "journal_order": list(journal_order)} | {
        k: getattr(found, k) for k in _PLAIN_KEYS
    }
    data["spec"] = [{key: getattr(line, key) for key in _LINE_KEYS} for line in found.spec]
    write_json(folder / EXPLORATION, data)


def open_exploration(folder: Path) -> Exploration:
    data, entries = read_json(folder / EXPLORATION, FORMAT), read_entries(folder / JOURNAL)
    try:
        order = data["journal_order"]
        if len(entries) < len(order):
            raise InputError(f"It holds {len(entries)} of the {len(order)} points.", folder / JOURNAL)
        by_point = {point: entry.reading for point, entry in zip(order, entries, strict=False)}
        return Exploration(
            kind=data["kind"],
            name=data["name"],
            origin=data["origin"],
            spec=tuple(SpecLine(**line) for line in data["spec"]),
            readings=tuple(by_point[point] for point in sorted(by_point)),
            derived={key: tuple(map(_number, values)) for key, values in data["derived"].items()},
            summary={key: _number(value) for key, value in data["summary"].items()},
            folder=folder,
            **{key: tuple(data[key]) for key in ("axes", "unstable", "front", "notes")},
        )
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError("It is not as loadsmith writes it.", folder / EXPLORATION) from None


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)
