"""A table of numbers under named headings, as people type it and spreadsheets save it."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, zip_longest
from pathlib import Path
from typing import NamedTuple

from instrument.common.files import MAX_FILE_BYTES, read_text
from instrument.common.names import quoted
from instrument.common.number_style import NumberStyle
from instrument.common.option_table import at_key
from instrument.common.quantities import convert, parse_cell
from instrument.errors import InputError

_SEPARATORS = ";\t,| "
_MOST_TITLE_CHARACTERS, _MOST_LINES_A_ROW, _MOST_COLUMNS = 30_000, 100, 500
_UNITS = ("Hz", "ohm", "deg", "dB", "dBm", "W", "V", "A", "%")
_WORDS_NOT_UNITS = ("r", "k", "m", "g", "amp")
_AGREEMENT = 1e-3  # between two columns of one quantity, which may be rounded
_STARTS_AS_NUMBER = re.compile(r"[-+–]? ?[.,]?\d")
_NUMBER_LIKE = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")


class Heading(NamedTuple):
    words: str  # in lower case, joined by _, without the unit: "Load angle (°)" gives "load_angle"
    unit: str  # as written, or ""
    text: str  # all of it, as written

    def is_in(self, unit: str) -> bool:
        return bool(self.unit) and convert(1.0, self.unit.replace("MOHM", "mohm"), unit) is not None


@dataclass(frozen=True)
class Row:
    cells: dict[str, list[tuple[Heading, str]]]  # by the column's name; a quantity may stand twice
    style: NumberStyle
    path: str | Path
    line: int

    def is_filled(self, name: str) -> bool:
        return any(text for _, text in self.cells.get(name, ()))

    def value(self, name: str, unit: str | None = None, most: float = math.inf) -> float:
        """In `unit`, from the cell's own unit or else its heading's. See `NumberStyle.number` for `most`."""
        values = []
        for heading, text in self.cells[name]:
            with at_key(self.path, f"line {self.line}, {heading.text}"):
                if text:
                    values.append(parse_cell(text, unit, heading.unit, self.style, most))
                    if not math.isclose(values[-1], values[0], rel_tol=_AGREEMENT):
                        raise InputError(f"the column is there twice, and {quoted(text)} disagrees.")
        if not values:
            raise self.error("the cell is empty.", name)
        return values[0]

    def error(self, cause: str, *names: str) -> InputError:
        columns = " and ".join(self.cells[name][0][0].text for name in names)
        return InputError(cause, self.path, f"line {self.line}, {columns}".rstrip(", "))


@dataclass(frozen=True)
class Table:
    names: set[str]  # of the columns that are read
    others: list[Heading]
    line: int  # of the headings
    rows: list[Row]


def read_table(
    path: str | Path,
    name_of: Callable[[Heading], str | None],
    most_rows: int,
    most_bytes: int = MAX_FILE_BYTES,
) -> Table | None:
    """`name_of` names the columns to read. None where no line has two of them."""
    lines = read_text(path, most_bytes).split("\n")
    found = _find_headings(lines, name_of)
    if found is None:
        return None
    first, end, separator, headings = found
    for number, line in enumerate(lines[:first], 1):
        numbers = sum(bool(_NUMBER_LIKE.fullmatch(cell.strip(' "'))) for cell in line.split(separator))
        if numbers > max(3, len(headings) / 2) and not _is_comment(line):
            raise InputError("a row of numbers stands above the headings.", path, f"line {number}")
    records: list[tuple[int, list[str]]] = []
    for number, cells in _records(lines, end, separator, path):
        if not records and _is_row_of_units(cells):
            with at_key(path, f"line {number}"):
                headings = list(map(_with_unit, headings, cells)) + headings[len(cells) :]
        elif not _is_remark(cells, headings):
            records.append((number, cells))
        if len(records) > most_rows:
            raise InputError(f"it has too many rows, and may have from 1 to {most_rows}.", path)
    read = {index: name for index, heading in enumerate(headings) if (name := name_of(heading))}
    _check_widths(records, len(headings), max(read, default=0), path)
    style = _style(records, list(read), separator)
    rows = []
    for number, cells in records:
        rows.append(Row({name: [] for name in read.values()}, style, path, number))
        for index, name in read.items():
            rows[-1].cells[name].append((headings[index], cells[index]))
    others = [heading for index, heading in enumerate(headings) if index not in read and heading.text]
    return Table(set(read.values()), others, first + 1, rows)


def _heading(text: str) -> Heading:
    text = " ".join(text.split())
    plain = unicodedata.normalize("NFKC", text[:200].replace("º", "°"))
    words = re.findall(r"[^\W_]+|[°%]", plain)
    has_unit = bool(words) and words[-1].lower() not in _WORDS_NOT_UNITS and _is_unit(words[-1])
    unit = words.pop() if has_unit else ""
    return Heading("_".join(words).lower(), unit, text)


def _is_unit(word: str) -> bool:
    return any(Heading("", word, word).is_in(unit) for unit in _UNITS)


def _record(lines: list[str], start: int, separator: str) -> tuple[list[str], int]:
    """The cells of the row that starts at this line, and the line after it. Quotes may span lines."""
    if separator == " ":
        cells = re.findall(r'"[^"]*"|\S+(?: [(\[][^\s()\[\]]*[)\]])?', lines[start])
        return [cell.strip('"') for cell in cells], start + 1
    ahead = (lines[n] + "\n" for n in range(start, min(start + _MOST_LINES_A_ROW, len(lines))))
    reader = csv.reader(ahead, delimiter=separator, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error as error:
        raise InputError(f"it cannot be read as CSV: {error}.") from None
    # 'x and ="x" tell a spreadsheet that x is text.
    return [re.sub(r"""^'|^="(.*)"$""", r"\1", cell.strip()) for cell in cells], start + reader.line_num


def _find_headings(
    lines: list[str], name_of: Callable[[Heading], str | None]
) -> tuple[int, int, str, list[Heading]] | None:
    """The line, above any numbers, that names most columns. Whatever stands above it is a title."""
    best, most = None, 1
    for start, (line, characters) in enumerate(
        zip(lines, accumulate(len(one) + 1 for one in lines), strict=True)
    ):
        if characters > _MOST_TITLE_CHARACTERS or (
            most > 2 and len(re.findall(r"(?<![\w.])\d", line)) >= most
        ):
            break
        for separator in (one for one in _SEPARATORS if one in line or line.count('"') % 2):
            try:
                cells, end = _record(lines, start, separator)
                above = _record(lines, start - 1, separator)[0] if start else []
            except InputError:
                continue
            if separator == " " and cells[:1] in (["#"], ["!"], ["%"]):
                del cells[0]
            # A merged cell above, such as "Load", is saved in the first of its columns.
            groups = [next(filter(None, above[n::-1]), "") for n in range(len(above[:_MOST_COLUMNS]))]
            merged = [f"{group} {cell}" for group, cell in zip_longest(groups, cells, fillvalue="")]
            own = [_heading(cell) for cell in cells[:_MOST_COLUMNS]]
            joined = [
                heading if name_of(heading) else _heading(text)
                for heading, text in zip(own, merged, strict=False)
            ]
            for headings in (own, joined) if not any(map(_STARTS_AS_NUMBER.match, cells)) else (own,):
                if (count := len(set(map(name_of, headings)) - {None})) > most:
                    width = max(n for n, heading in enumerate(headings, 1) if heading.text)
                    best, most = (start, end, separator, headings[:width]), count
    return best


def _is_row_of_units(cells: list[str]) -> bool:
    has_unit = any(below.unit and not below.words for below in map(_heading, cells))
    return has_unit and not any(map(_STARTS_AS_NUMBER.match, cells))


def _with_unit(heading: Heading, cell: str) -> Heading:
    below = _heading(cell)
    if not heading.unit:
        return _heading(f"{heading.text} {cell}")._replace(text=heading.text)
    units = [unit for unit in _UNITS if heading.is_in(unit)]
    if below.unit and convert(1.0, below.unit, units[0]) != convert(1.0, heading.unit, units[0]):
        raise InputError(f"this second row of headings gives {quoted(heading.text)} the unit {quoted(cell)}.")
    return heading


def _is_comment(line: str) -> bool:
    """A row may start with a spreadsheet's error, such as #N/A, and must not be lost for that."""
    line = line.lstrip(' "')[:200]
    return line.startswith(("#", "!")) and not re.match(r'#[^\s\d,;][^\s,;]*[\s,;"]+[-+]?\d*[.,]?\d', line)


def _is_remark(cells: list[str], headings: list[Heading]) -> bool:
    """A footnote, or the headings again."""
    filled = [cell for cell in cells if cell]
    if 0 < len(filled) <= 2 and not any(map(_NUMBER_LIKE.fullmatch, filled)):
        return len(re.findall(r"\d[\d.]*", filled[0])) < 5 and not _STARTS_AS_NUMBER.match(filled[0])
    return filled == [heading.text for heading in headings if heading.text]


def _records(
    lines: list[str], start: int, separator: str, path: str | Path
) -> Iterator[tuple[int, list[str]]]:
    while start < len(lines):
        number, line = start + 1, lines[start]
        if not line.strip(' \t;,"|:=-') or _is_comment(line):
            start += 1
            continue
        with at_key(path, f"line {number}"):
            cells, start = _record(lines, start, separator)
            for inner in (inner for cell in cells for inner in cell.split("\n")[1:]):
                numbers = [
                    piece for piece in inner.split(separator) if _STARTS_AS_NUMBER.match(piece.strip())
                ]
                if len(numbers) > max(2, len(cells) / 3):
                    raise InputError("a quote is left open, and takes in the rows below.")
        yield number, cells


def _check_widths(records: list[tuple[int, list[str]]], width: int, last_read: int, path: str | Path) -> None:
    """Only notes may be left off a row's end: among numbers, a lost cell would shift the others."""
    numeric = (
        index
        for index in reversed(range(last_read, width))
        if any(len(cells) > index and _NUMBER_LIKE.fullmatch(cells[index]) for _, cells in records)
    )
    least = next(numeric, last_read) + 1
    for number, cells in records:
        if len(cells) < least or any(cells[width:]):
            hint = " With decimal commas, part the cells by semicolons." * (len(cells) > width)
            raise InputError(
                f"it has {len(cells)} cells under {width} headings.{hint}", path, f"line {number}"
            )


def _style(records: list[tuple[int, list[str]]], read: list[int], separator: str) -> NumberStyle:
    """Where the decimal mark is a comma, spreadsheets part cells by semicolons or tabs."""
    usual_point = separator not in ";\t"
    style = NumberStyle.of((cells[index] for _, cells in records for index in read), usual_point)
    if style.point or style.comma:
        return style
    numbers = (cell for _, cells in records for cell in cells if _NUMBER_LIKE.fullmatch(cell))
    return NumberStyle.of(numbers, usual_point)
