"""Versioned JSON files that a kill cannot leave half written."""

import json
import os
from pathlib import Path
from typing import Any

from designer.runs.plain import plain
from instrument.errors import InputError

FORMAT = 1


def to_json(data: Any) -> str:
    return json.dumps(plain(data), indent=1, allow_nan=False)


def write_json(path: Path, data: Any) -> None:
    draft = path.with_name(path.name + ".part")
    draft.write_text(to_json(data) + "\n", encoding="utf-8")
    os.replace(draft, path)


def read_json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.", path) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid JSON: {error}.", path) from None
    check_format(data, path)
    return data


def check_format(data: Any, path: Path) -> None:
    found = data.get("format") if isinstance(data, dict) else None
    if not isinstance(found, int):
        raise InputError("It has no format number, so loadsmith did not write it.", path)
    if found != FORMAT:
        raise InputError(f"It has format {found}; this loadsmith reads {FORMAT}. Upgrade loadsmith.", path)
