"""Between our frozen dataclasses and JSON's types."""

import dataclasses
import enum
import functools
import math
import types
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from instrument.common.arrays import Complexes, Reals

_hints = functools.cache(typing.get_type_hints)


class Schema:
    """The keys under which each class is stored, so that its own names are free to change.

    A key is written `key`, or `key=field` where the field has another name. A file that lacks a key
    gives the field its default. Complex numbers are `[re, im]`, and NaN and infinity are null. If
    `exact`, those two stay as they are, and complex values are `{"re": ..., "im": ...}`.
    """

    def __init__(self, classes: Mapping[type, str], exact: bool = False) -> None:
        self.exact = exact
        self.fields = {
            kind: {word.split("=")[0]: word.split("=")[-1] for word in words.split()}
            for kind, words in classes.items()
        }
        for kind, names in self.fields.items():
            if odd := set(names.values()) ^ {field.name for field in dataclasses.fields(kind)}:
                raise TypeError(f"{kind.__name__} and its schema differ in {sorted(odd)}.")


def plain(value: Any, schema: Schema | None = None) -> Any:
    """With no schema, a dataclass goes under its fields' own names: that is for showing, not for storing."""
    if type(value) is float and math.isfinite(value):  # nearly every call
        return value
    exact = schema is not None and schema.exact
    if exact and isinstance(value, np.ndarray | complex) and np.iscomplexobj(value):
        return {"re": np.real(np.asarray(value)).tolist(), "im": np.imag(np.asarray(value)).tolist()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float):
        return value if exact or math.isfinite(value) else None
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item, schema) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, schema) for item in value]
    if dataclasses.is_dataclass(value):
        names = schema.fields[type(value)] if schema else {f.name: f.name for f in dataclasses.fields(value)}
        return {key: plain(getattr(value, name), schema) for key, name in names.items()}
    return value


def restore(kind: Any, data: Any, schema: Schema) -> Any:
    """The inverse of `plain` for a value annotated as `kind`. Data of another shape raises ValueError."""
    try:
        return _restore(kind, data, schema)
    except (TypeError, KeyError, AttributeError, OverflowError) as error:
        raise ValueError(repr(error)) from error


def _restore(kind: Any, data: Any, schema: Schema) -> Any:
    if kind is float:
        return math.nan if data is None else float(data)
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return None if data is None else _restore(parts[0], data, schema)
    if kind in (complex, Complexes, Reals):
        if isinstance(data, dict):
            array = np.array(data["re"], float) + 1j * np.array(data["im"], float)
        else:
            array = np.array(data, float)
            array = array if kind == Reals or schema.exact else array @ np.array([1, 1j])
        return complex(array) if kind is complex else array
    if origin is tuple:
        each = parts[:1] * len(data) if parts[-1] is Ellipsis else parts
        return tuple(_restore(part, item, schema) for part, item in zip(each, data, strict=True))
    if origin is dict:
        return {key: _restore(parts[1], item, schema) for key, item in data.items()}
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        given = {name: data[key] for key, name in schema.fields[kind].items() if key in data}
        return kind(**{name: _restore(_hints(kind)[name], item, schema) for name, item in given.items()})
    return kind(data)
