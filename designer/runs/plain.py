"""Between our frozen dataclasses and JSON's types. Complex numbers are `[re, im]`; NaN is null."""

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


def plain(value: Any) -> Any:
    if type(value) is float and math.isfinite(value):  # nearly every call
        return value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return value


def restore(kind: Any, data: Any) -> Any:
    """The inverse of `plain` for a value annotated as `kind`. A missing field keeps its default."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind == Complexes:
        return np.array(data, dtype=float) @ np.array([1, 1j])
    if kind == Reals:
        return np.array(data, dtype=float)
    if origin in (types.UnionType, typing.Union):
        return None if data is None else restore(arguments[0], data)
    if origin is tuple:
        return tuple(restore(arguments[0], item) for item in data)
    if origin is dict:
        return {key: restore(arguments[1], item) for key, item in data.items()}
    if kind is float:
        return math.nan if data is None else float(data)
    if kind is complex:
        return complex(*(restore(float, part) for part in data))
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        return kind(
            **{name: restore(hint, data[name]) for name, hint in _hints(kind).items() if name in data}
        )
    return kind(data)
