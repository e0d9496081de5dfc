"""Reads a table of targets: one that `design` wrote, or one typed or re-saved in a spreadsheet."""

import cmath
import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from designer.scenario.keys import MAX_POINTS
from instrument.common.files import read_text
from instrument.common.names import nearest, quoted
from instrument.common.option_table import at_key
from instrument.common.quantities import convert, format_quantity, parse_number, parse_quantity
from instrument.common.toml import folded
from instrument.common.units import Z0, reflection
from instrument.errors import InputError

MAX_TARGETS_BYTES = 4 * 2**20
_FREQUENCY = re.compile(r"(?:frequency|freq|f)(?:_([kmg]?hz))?")
_SYNONYMS = {
    **{"real": "re", "imag": "im", "magnitude": "mag", "angle": "deg", "angle_deg": "deg", "ang": "deg"},
    **{"resistance_ohm": "r_ohm", "reactance_ohm": "x_ohm"},
}
_FORMS = (("re", "im"), ("mag", "deg"), ("r_ohm", "x_ohm"))
_AGREEMENT = 0.01  # in Γ, between two forms of one target, which may be rounded


@dataclass(frozen=True)
class Target:
    """What the device should see, against 50 Ω."""

    frequency_hz: float
    source: complex
    load: complex


def read_targets(path: str | Path) -> list[Target]:
    """In rising frequency. A target beyond the chart's edge is read too: explaining it is for `match`."""
    lines = read_text(path, MAX_TARGETS_BYTES).split("\n")
    start, separator, names = _header(lines, path)
    rows = list(_rows(lines, start, separator, len(names), path))
    if not 0 < len(rows) <= MAX_POINTS:
        raise InputError(f"it has {len(rows)} rows of targets, and may have from 1 to {MAX_POINTS}.", path)
    commas = any(re.search(r"\b0,\d|\d,\d\d?\b|\d,\d{4}", cell) for _, cells in rows for cell in cells)
    targets: dict[float, Target] = {}
    for number, cells in rows:
        target = _Row(dict(zip(names, cells, strict=True)), path, number, commas).target()
        if targets.setdefault(target.frequency_hz, target) != target:
            hertz = format_quantity(target.frequency_hz, "Hz", 9)
            raise InputError(f"{hertz} is given twice, with different targets.", path, f"line {number}")
    return [targets[hertz] for hertz in sorted(targets)]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"it cannot be read as CSV: {error}.") from None


def _column(cell: str) -> str:
    name = folded(re.sub(r"[#()\[\],/]", " ", cell)).replace("ω", "ohm")
    side, _, rest = name.partition("_")
    return f"{side}_{_SYNONYMS[rest]}" if rest in _SYNONYMS else {"z0": "z0_ohm"}.get(name, name)


def _header(lines: list[str], path: str | Path) -> tuple[int, str, list[str]]:
    """Its line number, the separator and the columns. Whatever stands above it is a title."""
    for number, line in enumerate(lines[:1000], 1):
        for separator in ";\t, ":
            with at_key(path, f"line {number}"):
                names = [_column(cell) for cell in _split(line.lstrip("# "), separator)]
            if sum(bool(re.fullmatch(r"(source|load)_\w+", name)) for name in names) >= 2:
                while not names[-1]:
                    names.pop()
                with at_key(path, f"line {number}"):
                    _check_columns(names)
                return number, separator, names
    raise InputError("no line names the columns frequency_hz, source_re, source_im, load_re, load_im.", path)


def _check_columns(names: list[str]) -> None:
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"the column {quoted(name)} is there twice.")
    missing = [] if any(map(_FREQUENCY.fullmatch, names)) else ["frequency_hz"]
    for side in ("source", "load"):
        if not any(f"{side}_{a}" in names and f"{side}_{b}" in names for a, b in _FORMS):
            missing += [name for name in (f"{side}_re", f"{side}_im") if name not in names]
    known = {f"{side}_{end}" for side in ("source", "load") for form in _FORMS for end in form}
    strange = [name for name in names if name not in known]
    if "z0_ohm" not in names and any(re.match("z[0o]|ref", name) for name in strange):
        missing.append("z0_ohm")
    if missing:
        near = nearest(missing[0], strange)
        raise InputError(
            f"the column {missing[0]} is missing." + (f" Is {quoted(near)} meant?" if near else "")
        )


def _is_comment(line: str) -> bool:
    """A row may start with a spreadsheet's error, such as #N/A, and must not be lost for that."""
    line = line.lstrip(' "')[:200]
    return line.startswith(("#", "!")) and not re.match(r'#[^\s\d,;][^\s,;]*[\s,;"]+[-+]?\d*[.,]?\d', line)


def _rows(
    lines: list[str], start: int, separator: str, width: int, path: str | Path
) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines[start:], start + 1):
        if not line.strip(' \t;,"') or _is_comment(line):
            continue
        with at_key(path, f"line {number}"):
            cells = _split(line, separator)
            if number == start + 1 and not any(map(str.isdigit, line)):
                raise InputError('it is a second row of headings. Put a unit in the first, as in "freq_ghz".')
            if len(cells) < width or any(cells[width:]):
                hint = " With decimal commas, part the cells by semicolons." * (len(cells) > width)
                raise InputError(f"it has {len(cells)} cells under {width} headings.{hint}")
        yield number, cells[:width]


@dataclass(frozen=True)
class _Row:
    cells: dict[str, str]
    path: str | Path
    line: int
    decimal_commas: bool

    def target(self) -> Target:
        z0 = self._value("z0_ohm", "ohm") if "z0_ohm" in self.cells else Z0
        if z0 <= 0:
            raise self._error("z0_ohm", "it must be above zero.")
        return Target(self._frequency(), self._reflection("source", z0), self._reflection("load", z0))

    def _error(self, column: str, cause: str) -> InputError:
        return InputError(cause, self.path, f"line {self.line}, {column}")

    def _value(self, column: str, unit: str | None = None, heading_unit: str | None = None) -> float:
        text = self.cells[column]
        with at_key(self.path, f"line {self.line}, {column}"):
            if not text:
                raise InputError("the cell is empty.")
            if unit and not text[-1].isdigit() and text[-1] != ".":
                return parse_quantity(text.replace(",", ".") if self.decimal_commas else text, unit)
            number = parse_number(text, self.decimal_commas)
            return (convert(number, heading_unit, unit) or 0.0) if unit and heading_unit else number

    def _frequency(self) -> float:
        found = next(filter(None, map(_FREQUENCY.fullmatch, self.cells)))
        hertz = self._value(found[0], "Hz", found[1])
        if not 1e5 <= hertz <= 1e12:
            cause = f'{hertz:g} Hz is not from 100 kHz to 1 THz. Give hertz, or the unit, as in "1.8 GHz".'
            raise self._error(found[0], cause)
        return hertz

    def _reflection(self, side: str, z0: float) -> complex:
        """From the first form that is filled in. The others must agree, or one was edited in vain."""
        forms = [(f"{side}_{a}", f"{side}_{b}") for a, b in _FORMS]
        forms = [form for form in forms if form[0] in self.cells and form[1] in self.cells]
        filled = [form for form in forms if self.cells[form[0]] or self.cells[form[1]]] or forms[:1]
        values = [self._from_form(*form, z0) for form in filled]
        for form, value in zip(filled, values, strict=True):
            if abs(value - values[0]) > _AGREEMENT:
                cause = f"it disagrees with {' and '.join(filled[0])}. Empty the cells of the form not meant."
                raise self._error(" and ".join(form), cause)
        return values[0]

    def _from_form(self, first: str, second: str, z0: float) -> complex:
        if first.endswith("ohm"):
            value = complex(self._value(first, "ohm"), self._value(second, "ohm"))
        elif first.endswith("re"):
            value = complex(self._value(first), self._value(second))
        elif (size := self._value(first)) < 0:
            raise self._error(first, "a magnitude cannot be negative.")
        else:
            value = cmath.rect(size, math.radians(self._value(second, "deg")))
        try:
            if first.endswith("ohm"):
                return complex(reflection(value))
            shift = reflection(Z0, z0)
            return complex((value - shift) / (1 - shift * value))
        except ZeroDivisionError:
            raise self._error(first, "it has no finite reflection against 50 Ω.") from None
