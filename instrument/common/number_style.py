"""Whether a file marks its decimals with points or commas, decided once from all its numbers.

Most numbers can be read in one way only, and so show the style: 0,44 and 1.234,5 and 2.5. The style
then settles the few that can be read in two, such as 1.900 and 2,400.
"""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from instrument.common.names import quoted
from instrument.errors import InputError

_NUMBER = re.compile(r"([-+]?) ?([\d.,_' ]+?)([eEdD][-+]?\d{1,4})?", re.ASCII)
_LEADING = re.compile(r"[-+–]? ?([.,]?\d(?:[\d.,_']| (?=\d))*)([eEdD][-+]?\d)?")
_UNGROUPED = re.compile(r"\d+[.,]?\d*|[.,]\d+")
_GROUPED = re.compile(
    r"[1-9]\d{0,2}(?:,\d\d)*(?P<mark>[ ,._'])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d*)?"
)
_TWO_WAYS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class NumberStyle:
    point: str = ""  # a number of the file's that shows a decimal point
    comma: str = ""  # and one that shows a decimal comma
    usual_point: bool = True  # where no number shows the style, 1.900 has decimals
    typed: bool = False  # people mix styles, so a typed file never proves that a mark groups thousands

    @classmethod
    def of(cls, texts: Iterable[str], usual_point: bool = True, typed: bool = False) -> "NumberStyle":
        """Each text is a number, perhaps with a unit behind it. Any other text is passed over."""
        shown: dict[str, str] = {}
        for text in texts:
            if ("." in text or "," in text) and (mark := _decimal_mark(text)):
                shown.setdefault(mark, text)
        return cls(shown.get(".", ""), shown.get(",", ""), usual_point, typed)

    def number(self, text: str, most: float = math.inf) -> float:
        """No such value exceeds `most`, which may rule out that a mark groups thousands."""
        found = _NUMBER.fullmatch(text)
        sign, digits, exponent = found.groups("") if found else ("", "", "")
        if not exponent and (doubt := _TWO_WAYS.fullmatch(digits)):
            whole = digits.replace(doubt[1], "")
            digits = whole if int(whole) <= most and self._groups(text, doubt[1]) else digits
        elif not _UNGROUPED.fullmatch(digits):
            if not (grouped := _GROUPED.fullmatch(digits)):
                raise InputError(f"{quoted(text)} is not a number.")
            digits = digits.replace(grouped["mark"], "")
            if digits.count(",") + digits.count(".") > 1:
                raise InputError(f"{quoted(text)} is not a number.")
        return float(f"{sign}{digits.replace(',', '.')}e{exponent[1:] or 0}")

    def _groups(self, text: str, mark: str) -> bool:
        """Whether the one mark in `text` groups thousands."""
        same, other = (self.point, self.comma) if mark == "." else (self.comma, self.point)
        if not other and (same or (mark == "." and self.usual_point)):
            return False
        if other and not same and not self.typed:
            return True
        why = f", since {quoted(other)} has a decimal {_NAMES[_OTHER[mark]]}" if other else ""
        decimals = text.rstrip("0").rstrip(mark) if text.endswith("0") else f"{text}0"
        raise InputError(
            f"the {_NAMES[mark]} in {quoted(text)} could mark decimals or thousands{why}. "
            f"Write {decimals} or {text.replace(mark, '')}."
        )


def _decimal_mark(text: str) -> str | None:
    found = _LEADING.match(text)
    if not found or (_TWO_WAYS.fullmatch(digits := found[1]) and not found[2]):
        return None
    if _UNGROUPED.fullmatch(digits):
        return next((mark for mark in ".," if mark in digits[:-1]), None)
    if grouped := _GROUPED.fullmatch(digits):
        rest = digits.replace(grouped["mark"], "")
        return _OTHER.get(grouped["mark"]) or next((mark for mark in ".," if mark in rest), None)
    return None


@dataclass(frozen=True)
class NumberRows:
    """How a file's rows of bare numbers are written. Blanks, tabs and semicolons always part them."""

    commas_part: bool = False
    style: NumberStyle = NumberStyle()

    @classmethod
    def of(cls, lines: Sequence[str]) -> "NumberRows":
        with_commas = [line for line in lines if "," in line]
        if not with_commas:
            return cls()
        # Commas part the numbers if, taken for marks, they leave a row in one piece or make no numbers.
        sample = with_commas[:: 1 + len(with_commas) // 200]
        parted = sum(map(_is_parted_by_commas, sample))
        rows = cls(2 * parted >= len(sample))
        return cls(rows.commas_part, NumberStyle.of(word for line in lines for word in rows.words(line)))

    def words(self, line: str) -> list[str]:
        """A cell in quotes keeps its commas. An empty cell is an empty word."""
        line = _unwrapped(line)
        if spaced := re.match(r"[1-9]\d{0,2}(?: \d{3})+(?=(?:[.,]\d+)?[;\t])", line):
            line = spaced[0].replace(" ", "_") + line[spaced.end() :]
        if self.commas_part:
            pieces = line.split('"')
            pieces[::2] = [piece.replace(",", ";") for piece in pieces[::2]]
            line = "".join(pieces)
        return re.split(r"\s*;\s*|\s+", line.replace('"', "").strip(" \t;"))


def _unwrapped(line: str) -> str:
    """Without the quotes that a spreadsheet puts round a whole line, or its empty cells at the ends."""
    line = line.strip(" \t;,") if not re.match(r"\s*,\d+[\s;]", line) else line.strip(" \t;")
    return line[1:-1].strip() if line.count('"') == 2 and line[0] == line[-1] == '"' else line


def _is_parted_by_commas(line: str) -> bool:
    words = re.split(r"[\s;]+", re.sub('"[^"]*"', "0", _unwrapped(line)))
    digits = [re.sub(r"^[-+–]|[eEdD][-+]?\d+$", "", word) for word in words if "," in word]
    if digits and len(words) == 1:
        return True
    return any(d.endswith(",") or not (_UNGROUPED.fullmatch(d) or _GROUPED.fullmatch(d)) for d in digits)
