"""Takes the text of a Touchstone 1 or 2 file apart into settings and rows of numbers."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from instrument.common.names import quoted, suggest
from instrument.common.number_style import NumberRows
from instrument.common.quantities import parse_complex, parse_number
from instrument.errors import InputError

MAX_ROWS = 200_000

UNITS = {"hz": 0, "khz": 3, "mhz": 6, "ghz": 9, "thz": 12}
_PARAMETERS = ("s", "y", "z", "h", "g")
_FORMATS = ("ma", "db", "ri")
_VALUED = {
    "version": ("2.0", "2.1", "2"),
    "number of ports": (),
    "two-port data order": ("12_21", "21_12"),
    "number of frequencies": (),
    "number of noise frequencies": (),
    "matrix format": ("full", "lower", "upper"),
}
_SECTIONS = ("reference", "network data", "noise data", "begin information", "end information", "end")
_MOST_COMMENTS = 200
_MOST_HZ, _MOST_S = 3e11, 999.0  # a mark that would give more, if it grouped thousands, marks decimals
_ROW_START = re.compile(r'\n[ \t";,]*+[-+–.\d]')
_NOT_PLAIN = re.compile(r"[^-+.0-9eE \t]")
_ONLY_NUMBERS = re.compile(r"[-+.]*\d[-+.,;\deE\s]*")
_PORT_IMPEDANCE = re.compile(rf"(?i)port[ \t;,]impedances?[\s:=;,]*({_ONLY_NUMBERS.pattern})")
_NEGATION = re.compile(r"(?i)\b(?:not?|without|false|off)\b|\b(?:non|un)-?re")
_WAVES = re.compile(
    r"(?i)\b(power|pseudo|travell?ing)(?:[- ]?waves?)? definition|"
    r"(?:definition\W+|\buses? )(power|pseudo|travell?ing)[- ]?wave"
)


class Row(NamedTuple):
    line: int
    values: list[float]


class Settings(NamedTuple):
    unit: str = "ghz"
    parameter: str = "s"
    format: str = "ma"
    ohms: tuple[complex, ...] = ()  # empty where the option line gives none
    bare_r: bool = False  # an R with no value, which leaves it to the comments


@dataclass
class Sheet:
    path: Path
    settings: Settings | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    rows: dict[str, list[Row]] = field(default_factory=dict)  # by section
    port_impedances: list[Row] = field(default_factory=list)  # from comments, as HFSS and scikit-rf write
    impedance_line: int = 0  # the last that held some
    waves: str | None = None  # power, pseudo or travelling, where a comment says
    renormalised: bool | None = None  # to the option line's R, where a comment says
    comments: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(cause, self.path, f"line {line}" if line else None)


def scan(text: str, path: Path) -> Sheet:
    sheet = Sheet(path)
    if text.count("\n") >= MAX_ROWS and next(islice(_ROW_START.finditer(f"\n{text}"), MAX_ROWS, None), None):
        raise sheet.error(f"it has more rows than the limit of {MAX_ROWS}.")
    lines = [line.partition("!") for line in text.split("\n")]
    option_line = next((n for n, line in enumerate(lines, 1) if _is_option_line(line[0])), 0)
    has_commas = any("," in line[0] for line in lines[option_line:])
    written = NumberRows.of([line[0] for line in lines[option_line:] if has_commas and _is_data(line[0])])
    section, started = "network data", False
    for number, (row, _, comment) in enumerate(lines, 1):
        content = row.strip(' \t;,"')
        try:
            if content.startswith("["):
                section, content = _keyword(sheet, content, section)
                row = content
            if section == "end":
                break
            if comment:
                _comment(sheet, comment.strip(' \t;,"'), number)
            if not content or section == "begin information":
                continue
            if _is_option_line(content):
                _option_line(sheet, content)
            elif not started and section != "reference" and _is_title(content, number < option_line):
                _comment(sheet, content, number)
                sheet.warnings.append(f"Line {number}, {quoted(content)}, is taken for a title.")
            else:
                is_reference = section == "reference"
                values = _loose_numbers(row) if is_reference else _numbers(row, written, sheet.settings)
                sheet.rows.setdefault(section, []).append(Row(number, values))
                started |= not is_reference
        except InputError as error:
            raise sheet.error(error.cause, number) from None
    if sheet.settings is None:
        _assume_defaults(sheet)
    return sheet


def _is_data(content: str) -> bool:
    return bool(re.match(r'[\s"]*[-+]?[.,]?\d', content))


def _is_option_line(content: str) -> bool:
    return content.lstrip(' \t"').startswith("#")


def _is_title(content: str, above_options: bool) -> bool:
    numeric = [_is_data(word) for word in re.split(r"[\s;]+", content)]
    if above_options and numeric[0] and sum(numeric) > 0.7 * len(numeric):
        raise InputError("numbers stand above the option line, which says what they mean.")
    return above_options or (sum(numeric) < 0.4 * len(numeric) and not numeric[0])


def _numbers(row: str, written: NumberRows, settings: Settings | None = None) -> list[float]:
    if not written.style.comma and not _NOT_PLAIN.search(row):
        with suppress(ValueError):  # the usual row, at speed
            return list(map(float, row.split()))
    unit, parameter, *_ = settings or Settings()
    values = []
    for index, word in enumerate(written.words(row.replace("–", "-"))):
        if not word:
            raise InputError("a cell is empty.")
        if word.lower() == "-inf":  # dB of nothing
            values.append(-math.inf)
            continue
        if len(word) > 60:
            raise InputError(f"{quoted(word)} is not a number.")
        most = _MOST_HZ / 10 ** UNITS[unit] if not index else _MOST_S if parameter == "s" else math.inf
        values.append(written.style.number(word, most))
    return values


def _loose_numbers(text: str) -> list[float]:
    """Impedances, which a program may write in another style than its rows."""
    rows = NumberRows.of([text])
    return [rows.style.number(word, _MOST_S) for word in rows.words(text)]


def _comment(sheet: Sheet, comment: str, number: int) -> None:
    stated = _PORT_IMPEDANCE.fullmatch(comment)
    goes_on = (
        sheet.port_impedances and sheet.impedance_line == number - 1 and _ONLY_NUMBERS.fullmatch(comment)
    )
    if stated or goes_on:
        if stated:
            sheet.port_impedances.append(Row(number, []))
        sheet.port_impedances[-1].values.extend(_loose_numbers(stated[1] if stated else comment))
        sheet.impedance_line = number
        return
    if found := _WAVES.search(comment):
        sheet.waves = (found[1] or found[2]).lower()  # the last holds: a file saved again keeps old comments
    if re.search("(?i)re-?normali[sz](?:ed|ing)", comment):
        sheet.renormalised = not _NEGATION.search(comment)
    if len(sheet.comments) < _MOST_COMMENTS:
        sheet.comments.append(comment)


def _settings(text: str) -> Settings:
    """The words may come in any order."""
    text = re.sub(r"(?<=\d),(?=\d)", ".", text.lower())
    words = re.sub(r'[#;,"=]|\br(?=\d)', lambda m: "r " if m[0] == "r" else " ", text).split()
    found: dict[str, str] = {}
    ohms: list[complex] = []
    for word in words:
        kinds = {"unit": UNITS, "parameter": _PARAMETERS, "format": _FORMATS, "r": ("r",)}
        if kind := next((kind for kind, names in kinds.items() if word in names), None):
            if found.setdefault(kind, word) != word:
                raise InputError(f"the option line gives both {found[kind].upper()} and {word.upper()}.")
        elif "r" in found and re.search(r"\d[ji]", word):
            ohms.append(parse_complex(word))
        elif "r" in found and _is_data(word):
            ohms.append(parse_number(re.sub("(ohms?|ω)$", "", word)))
        elif word not in ("ohm", "ohms", "ω"):
            known = [name.upper() for name in (*UNITS, *_FORMATS)]
            raise InputError(f"{quoted(word)} does not belong on the option line.{suggest(word, known)}")
    bare_r = bool(found.pop("r", None)) and not ohms
    return Settings(ohms=tuple(ohms), bare_r=bare_r, **found)


def _option_line(sheet: Sheet, content: str) -> None:
    settings = _settings(content)
    if sheet.settings is None:
        sheet.settings = settings
    elif settings != sheet.settings and sheet.rows.get("network data"):
        raise InputError("a second, different option line stands among the data. Are two files joined?")
    elif settings != sheet.settings:
        sheet.warnings.append(f"A second option line, {quoted(content)}, is ignored, as the standard says.")


def _assume_defaults(sheet: Sheet) -> None:
    sheet.settings = Settings()
    for comment in sheet.comments:
        try:
            meant = _settings(comment)
        except InputError:
            continue
        if len(comment.split()) >= 3 and (meant[:3] != sheet.settings[:3] or meant.ohms not in ((), (50,))):
            raise sheet.error(
                f'it has no option line, but {quoted(comment)} looks like one. Start it with "#".'
            )
    sheet.warnings.append("It has no option line, so the standard's defaults hold: GHz, S, MA, 50 Ω.")


def _keyword(sheet: Sheet, content: str, section: str) -> tuple[str, str]:
    """The section from here on, and what is left of the line."""
    written, _, rest = content[1:].partition("]")
    name = " ".join(written.lower().replace("_", " ").split())
    if section == "begin information":
        return ("network data" if name == "end information" else section), ""
    if name in _SECTIONS:
        return name, rest.strip()
    if name == "mixed-mode order":
        raise InputError("mixed-mode data is not supported.")
    if name not in _VALUED:
        known = [f"[{other.title()}]" for other in (*_VALUED, *_SECTIONS)]
        raise InputError(f"{quoted(f'[{written}]')} is no Touchstone keyword.{suggest(written, known)}")
    value = rest.strip(" \t;").lower().replace(",", ".")
    if value not in _VALUED[name] and (_VALUED[name] or not re.fullmatch("[0-9]{1,9}", value)):
        due = " or ".join(_VALUED[name]) or "a whole number"
        raise InputError(f"[{written}] is {quoted(value)}, and only {due} can be read.")
    sheet.keywords[name] = value
    return "network data", ""
