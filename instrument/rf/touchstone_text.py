"""Takes the text of a Touchstone 1 or 2 file apart into settings and rows of numbers."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from instrument.common.names import quoted, suggest
from instrument.common.quantities import parse_number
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
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|-inf", re.ASCII)


class Row(NamedTuple):
    line: int
    values: list[float]


class Settings(NamedTuple):
    unit: str = "ghz"
    parameter: str = "s"
    format: str = "ma"
    ohms: tuple[float, ...] = ()  # empty where the option line gives none


@dataclass
class Sheet:
    path: Path
    settings: Settings | None = None
    keywords: dict[str, str] = field(default_factory=dict)
    rows: dict[str, list[Row]] = field(default_factory=dict)  # by section
    port_impedances: list[Row] = field(default_factory=list)  # a field solver's, from its comments
    comments: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(cause, self.path, f"line {line}" if line else None)


def scan(text: str, path: Path) -> Sheet:
    sheet = Sheet(path)
    lines = [line.partition("!") for line in text.split("\n")]
    option_line = next((n for n, line in enumerate(lines, 1) if _is_option_line(line[0])), 0)
    # Commas part the numbers in a file that has decimal points; otherwise they are the decimal marks.
    points = any("." in line[0] and _is_data(line[0]) for line in lines[option_line:])
    section, count = "network data", 0
    for number, (content, _, comment) in enumerate(lines, 1):
        content = content.strip(' \t;,"')
        try:
            if content.startswith("["):
                section, content = _keyword(sheet, content, section)
            if section == "end":
                break
            if comment:
                _comment(sheet, comment.strip(), number, points)
            if not content or section == "begin information":
                continue
            if _is_option_line(content):
                _option_line(sheet, content)
            elif _is_title(content, number < option_line) and not count and section != "reference":
                sheet.comments.append(content)
                sheet.warnings.append(f"Line {number}, {quoted(content)}, is taken for a title.")
            else:
                sheet.rows.setdefault(section, []).append(Row(number, _numbers(content, points)))
                count += section != "reference"
        except InputError as error:
            raise sheet.error(error.cause, number) from None
        if count > MAX_ROWS:
            raise sheet.error(f"it has more rows than the limit of {MAX_ROWS}.")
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


def _numbers(content: str, points: bool) -> list[float]:
    text = content.lower().replace("d", "e").replace("–", "-").replace('"', " ")
    if re.search(r";\s*;|,\s*,", text):
        raise InputError("a cell is empty.")
    if not points and re.search(r"[\s;]", text):
        text = re.sub(r",(?=\d)", ".", text)
    words = re.split(r"[\s;,]+", text.strip())
    for index, word in enumerate(words, 1):
        if len(word) > 60 or not _NUMBER.fullmatch(word):
            raise InputError(f"value {index} of {quoted(content)} is not a number.")
    return [float(word) for word in words]


def _comment(sheet: Sheet, comment: str, number: int, points: bool) -> None:
    if (found := re.match(r"(?i)port impedance\s*([-+.\d].*)", comment)) and sheet.rows:
        sheet.port_impedances.append(Row(number, _numbers(found[1], points)))
    elif len(sheet.comments) < 200:
        sheet.comments.append(comment)


def _settings(text: str) -> Settings:
    """The words may come in any order."""
    text = re.sub(r"(?<=\d),(?=\d)", ".", text.lower())
    words = re.sub(r'[#;,"=]|\br(?=\d)', lambda m: "r " if m[0] == "r" else " ", text).split()
    found: dict[str, str] = {}
    ohms: list[float] = []
    for word in words:
        kinds = {"unit": UNITS, "parameter": _PARAMETERS, "format": _FORMATS, "r": ("r",)}
        if kind := next((kind for kind, names in kinds.items() if word in names), None):
            if found.setdefault(kind, word) != word:
                raise InputError(f"the option line gives both {found[kind].upper()} and {word.upper()}.")
        elif "r" in found and re.search(r"\d[ji]", word):
            raise InputError(
                f"the reference impedance {word} is complex. Touchstone allows only a real one, and the "
                "file does not say which kind of wave it means. Export it against 50 Ω."
            )
        elif "r" in found and _is_data(word):
            ohms.append(parse_number(re.sub("(ohms?|ω)$", "", word)))
        elif word not in ("ohm", "ohms", "ω"):
            known = [name.upper() for name in (*UNITS, *_FORMATS)]
            raise InputError(f"{quoted(word)} does not belong on the option line.{suggest(word, known)}")
    if found.pop("r", None) and not ohms:
        raise InputError("R on the option line has no value.")
    return Settings(ohms=tuple(ohms), **found)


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
