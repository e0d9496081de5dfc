"""Declares one key of a table that users write."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Option:
    help: str
    unit: str | None = None  # "Hz", "H", "F", "ohm", "m", "s", "V", "A", "W", "dB", "dBm", "deg" or "%"
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()


def option(default: Any, help: str, **rules: Any) -> Any:
    """A field of a frozen dataclass whose name is the key in the file.

    The annotation gives the type: float, int, bool, str, Path, another such dataclass for a
    sub-table, or any of these `| None`. A float is held in `unit`, so 5 % is 5.0.
    """
    return field(default=default, metadata={"option": Option(help, **rules)})
