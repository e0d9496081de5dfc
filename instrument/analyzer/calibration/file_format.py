"""Frozen dataclasses to versioned JSON and back. Reading checks every value against its annotation."""

import dataclasses
import hashlib
import json
import os
import types
import typing
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from instrument.common.files import read_text
from instrument.errors import InputError

FORMAT = 1
_KIND = "loadsmith calibration"
T = TypeVar("T")


def write(path: Path, value: object) -> None:
    body = _plain(value)
    document = {"kind": _KIND, "format": FORMAT, "checksum": _checksum(body), "calibration": body}
    draft = path.with_name(path.name + ".part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_text(json.dumps(document, separators=(",", ":")), encoding="utf-8")
        os.replace(draft, path)
    except OSError as error:
        raise InputError(f"The calibration cannot be written: {error.strerror}.", path) from error


def read(path: Path, cls: type[T]) -> T:
    try:
        document = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError("This is not a saved calibration, or it has been cut short.", path) from error
    if not isinstance(document, dict) or document.get("kind") != _KIND:
        raise InputError("This is not a saved calibration.", path)
    if document.get("format") != FORMAT:
        cause = f"It has format {document.get('format')!r:.20}; this loadsmith reads format {FORMAT}."
        raise InputError(cause, path)
    damaged = InputError("This calibration has been edited or damaged. Calibrate again.", path)
    if document.get("checksum") != _checksum(document.get("calibration")):
        raise damaged
    try:
        return typing.cast(T, _typed(document["calibration"], cls))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise damaged from error


def _checksum(body: object) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray | complex):
        array = np.asarray(value)
        return (
            {"re": array.real.tolist(), "im": array.imag.tolist()}
            if np.iscomplexobj(array)
            else array.tolist()
        )
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _typed(value: Any, hint: Any) -> Any:
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        hints = typing.get_type_hints(hint)
        return hint(
            **{field.name: _typed(value[field.name], hints[field.name]) for field in dataclasses.fields(hint)}
        )
    if origin is types.UnionType:
        return None if value is None else _typed(value, parts[0])
    if origin is tuple:
        each = parts[:1] * len(value) if parts[-1] is Ellipsis else parts
        return tuple(_typed(item, part) for item, part in zip(value, each, strict=True))
    if origin is dict:
        return {key: _typed(item, parts[1]) for key, item in value.items()}
    if origin is np.ndarray or hint is complex:
        array = (
            np.array(value["re"]) + 1j * np.array(value["im"])
            if isinstance(value, dict)
            else np.array(value, float)
        )
        return complex(array) if hint is complex else array
    return hint(value)
