"""Typed access to one table of a bench file or profile. Every complaint names its key."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from instrument.common.files import read_text
from instrument.common.names import listed, quoted, suggest
from instrument.common.option import Option
from instrument.common.option_table import known_keys, read_value
from instrument.common.quantities import parse_quantity
from instrument.common.safe import one_line
from instrument.common.toml import folded, line_of, read_toml
from instrument.errors import InputError
from instrument.interface.limits import Range
from instrument.visa.script import PLACEHOLDER, Script, count_replies

_REQUIRED: Any = object()


class Table:
    """Keys and choices may be in any letter case. A reader without a default requires its key."""

    def __init__(self, data: dict[str, Any], file: Path, place: str = "") -> None:
        self.file, self.place = file, place
        self._data: dict[str, Any] = {}
        self._typed = {key.lower(): key for key in data}
        for key, value in data.items():
            if key.lower() in self._data:
                raise self.error("this key is given twice, in different letter case.", key)
            self._data[key.lower()] = value

    @classmethod
    def read(cls, path: Path, newest: int) -> "Table":
        table = cls(read_toml(path), path)
        version = table.integer("format", minimum=1)
        if version > newest:
            raise table.error(f"format {version} is newer than this loadsmith reads. Upgrade it.", "format")
        return table

    def __contains__(self, key: str) -> bool:
        return key in self._data

    @property
    def names(self) -> list[str]:
        return list(self._data)

    def as_typed(self, key: str) -> str:
        return self._typed.get(key, key)

    def error(self, cause: str, key: str = "") -> InputError:
        place = self._path(key)
        line = line_of(read_text(self.file), ".".join(map(folded, place.split(".")))) if place else None
        return InputError(cause, self.file, f"{place} (line {line})" if line else place or None)

    def only(self, *known: str) -> "Table":
        """Refuse any other key, and take `-` or a blank for `_` in these."""
        try:
            renamed = known_keys({typed: key for key, typed in self._typed.items()}, known)
        except InputError as error:
            typed = [key for key in self._data if folded(key) == error.place]
            raise self.error(error.cause, typed[-1] if typed else error.place or "") from None
        self._data = {name: self._data[key] for name, key in renamed.items()}
        self._typed = {name: self._typed[key] for name, key in renamed.items()}
        return self

    def is_table(self, key: str) -> bool:
        return isinstance(self._data.get(key), dict)

    def table(self, key: str) -> "Table":
        return Table(self._get(key, dict, "a table"), self.file, self._path(key))

    def tables(self, key: str) -> list["Table"]:
        items = self._get(key, list, "a list of tables")
        if not items or not all(isinstance(item, dict) for item in items):
            raise self.error("this must be a list of one or more tables.", key)
        return [Table(item, self.file, f"{self._path(key)}[{n}]") for n, item in enumerate(items, 1)]

    def text(self, key: str, default: str = _REQUIRED) -> str:
        return str(self._get(key, str, "text in quotes", default))

    def texts(self, key: str, default: tuple[str, ...] = _REQUIRED) -> tuple[str, ...]:
        """One text or whole number, or a list of them."""
        value = self._get(key, (str, int, list), "text, or a list of texts", default)
        items = value if isinstance(value, list | tuple) else [value]
        if not all(type(item) in (str, int) for item in items):
            raise self.error("this must be text, or a list of texts.", key)
        return tuple(str(item) for item in items)

    def choice(self, key: str, choices: Collection[str], default: str = _REQUIRED) -> str:
        value = str(self._get(key, (str, int), "a name", default)).strip().lower()
        if value not in choices:
            if len(alike := [one for one in choices if folded(one) == folded(value)]) == 1:
                return alike[0]
            hint = suggest(value, choices) if not value.isdigit() else ""
            raise self.error(f"{quoted(value)} is not among {listed(list(choices))}.{hint}", key)
        return value

    def flag(self, key: str, default: bool = _REQUIRED) -> bool:
        return bool(self._value(key, bool, "true or false", default))

    def integer(self, key: str, default: int = _REQUIRED, minimum: float = -1e15) -> int:
        return self._value(key, int, "a whole number", default, None, minimum, 1e15)

    def sign(self, key: str) -> int:
        value = self.integer(key, 1)
        if value not in (1, -1):
            raise self.error("this must be 1 or -1.", key)
        return value

    def number(self, key: str, default: float = _REQUIRED) -> float:
        return self._value(key, float, "a number", default, None, -1e30, 1e30)

    def quantity(self, key: str, unit: str, default: float = _REQUIRED, within: Range | None = None) -> float:
        rules = (unit, within.min, within.max) if within else (unit,)
        return self._value(key, float, f'a quantity such as "1 {unit}"', default, *rules)

    def ratio(self, key: str, unit: str, per: str) -> float:
        """A bare number, or text such as "0.5 mV/µW"."""
        top, slash, bottom = str(self._data.get(key)).partition("/")
        if not slash:
            return self.number(key)
        if "db" in bottom.lower():
            raise self.error(f"this is in {unit}/{per}.", key)
        value = self.parse(top, unit, key) / self.parse(f"1 {bottom}", per, key)
        return float(f"{value:.12g}")  # the same figure in other units must give the same bench

    def quantities(self, key: str, unit: str) -> tuple[float, ...]:
        """One quantity or a list of them; none where the key is absent."""
        value = self._get(key, (str, int, float, list), "a list of quantities", [])
        return tuple(self.parse(item, unit, key) for item in (value if isinstance(value, list) else [value]))

    def parse(self, value: object, unit: str, key: str) -> float:
        try:
            return parse_quantity(value, unit)
        except InputError as error:
            raise self.error(error.cause, key) from None

    def span(self, key: str, unit: str, default: Range = _REQUIRED) -> Range:
        if key not in self and default is not _REQUIRED:
            return default
        return self.table(key).only("min", "max").ends(unit)

    def ends(self, unit: str | None) -> Range:
        """This table's own `min` and `max`: quantities, or whole numbers where there is no unit."""
        low, high = (self.quantity(end, unit) if unit else self.integer(end) for end in ("min", "max"))
        if low > high:
            raise self.error("min is above max.")
        return Range(low, high)

    def path(self, key: str) -> Path:
        """A file named relative to this one."""
        return Path(self._value(key, Path, "a file's name"))

    def script(
        self,
        key: str,
        placeholders: Collection[str] = (),
        default: Script = _REQUIRED,
        replies: int | None = None,
    ) -> Script:
        script = tuple(command.strip() for command in self.texts(key, default))
        if not script and default is _REQUIRED:
            raise self.error("this needs a command.", key)
        for command in script:
            if not (command and command.isascii() and command.isprintable()) or ";" in command:
                raise self.error(
                    f"{quoted(command)} must be one command in plain ASCII. Give several as a list.", key
                )
            for name in PLACEHOLDER.findall(command):
                if name not in placeholders:
                    hint = suggest(name, placeholders)
                    raise self.error(f"{{{name}}} stands for nothing here.{hint}", key)
        if script and replies is not None and count_replies(script) != replies:
            raise self.error(f"the number of queries here must be {replies}, not counting *OPC?.", key)
        return script

    def _value(self, key: str, kind: type, what: str, default: Any = _REQUIRED, *rules: Any) -> Any:
        """Read as a scenario's values are, so that quotes and decimal commas do no harm."""
        if key not in self:
            return self._get(key, kind, what, default)
        try:
            return read_value(self._data[key], kind, Option(what, *rules), self.file.parent)
        except InputError as error:
            raise self.error(error.cause, key) from None

    def _get(self, key: str, kind: type | tuple[type, ...], what: str, default: Any = _REQUIRED) -> Any:
        if key not in self._data:
            if default is _REQUIRED:
                raise self.error(f"this key is missing. It takes {what}.", key)
            return default
        value = self._data[key]
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            raise self.error(f"this must be {what}.", key)
        return value

    def _path(self, key: str) -> str:
        return ".".join(part for part in (self.place, one_line(self.as_typed(key))) if part)
