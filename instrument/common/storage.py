"""Files that carry the version of their format, and that a kill cannot leave half written."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from instrument.common.files import read_text
from instrument.common.json_codec import plain
from instrument.errors import InputError


def to_json(data: Any) -> str:
    return json.dumps(plain(data), indent=1, allow_nan=False)


def write_atomically(path: Path, text: str) -> None:
    draft = path.with_name(path.name + ".part")
    try:
        with naming(path):
            draft.write_text(text, encoding="utf-8", errors="replace")
            os.replace(draft, path)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` once all of them are whole."""
    draft = folder / ".loadsmith-part"
    shutil.rmtree(draft, ignore_errors=True)  # a kill's
    try:
        with naming(folder):
            draft.mkdir(parents=True)
            yield draft
            for path in sorted(draft.iterdir(), key=lambda path: path.suffix == ".json"):  # a result last
                os.replace(path, folder / path.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """A full disk's error comes with no file's name."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def write_json(path: Path, data: Any) -> None:
    write_atomically(path, to_json(data) + "\n")


def read_json(path: Path, newest: int) -> dict[str, Any]:
    try:
        data = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid JSON, or it has been cut short: {error}.", path) from None
    check_format(data, newest, path)
    return data


def check_format(data: Any, newest: int, path: Path) -> None:
    """Every version up to the `newest` is read."""
    found = data.get("format") if isinstance(data, dict) else None
    if type(found) is not int or found < 1:
        raise InputError("It has no format number, so loadsmith did not write it.", path)
    if found > newest:
        cause = f"It has format {found!r:.20}; this loadsmith reads up to {newest}. Upgrade loadsmith."
        raise InputError(cause, path)
