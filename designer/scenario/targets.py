"""Reads a table of targets: one that `design` wrote, or one typed or re-saved in a spreadsheet."""

import cmath
import math
import re
from dataclasses import dataclass
from pathlib import Path

from designer.scenario.keys import MAX_POINTS
from instrument.common.csv_table import Heading, Row, Table, read_table
from instrument.common.names import nearest, quoted
from instrument.common.quantities import format_quantity
from instrument.common.units import Z0, reflection
from instrument.errors import InputError

MAX_TARGETS_BYTES = 4 * 2**20
_FREQUENCY = re.compile(r"(?:f|freq|frequency|frequenz|fr[eé]quence|частота)(?:_in)?")
_REFERENCE = re.compile(r"z_?(?:0|o|ref)|ref(?:erence)?_(?:impedance|z)")
_LIKE_REFERENCE = re.compile(r"(?:^|_)(?:z_?[0o]|z_?ref|ref\w*_(?:imp|res))")
_SIDES = {
    "source": r"source|src|(?:gamma|γ|z)_?(?:s|source)|gs",
    "load": r"load|(?:gamma|γ|z)_?(?:l|load)|gl",
}
_PARTS = {
    "re": "re|real",
    "im": "im|imag|imaginary",
    "mag": "mag|magnitude|abs",
    "deg": "ang|angle|phase|arg",
    "r_ohm": "r|resistance",
    "x_ohm": "j?x|reactance",
}
_HARMONIC = re.compile(r"(?:source|load)_?[23]")
_FILLERS = ("gamma", "γ", "reflection", "part", "lin", "linear", "in")
_FORMS = (("re", "im"), ("mag", "deg"), ("r_ohm", "x_ohm"))
_AGREEMENT = 0.01  # in Γ, between two forms of one target, which may be rounded
_MOST = 999.0  # of a reflection or an angle: beyond it, a spreadsheet took decimals for thousands


@dataclass(frozen=True)
class Target:
    """What the device should see, against 50 Ω."""

    frequency_hz: float
    source: complex
    load: complex


def read_targets(path: str | Path) -> list[Target]:
    """In rising frequency. A target beyond the chart's edge is read too: explaining it is for `match`."""
    table = read_table(path, _column, MAX_POINTS, MAX_TARGETS_BYTES)
    if table is None:
        raise InputError(
            "no line names the columns frequency_hz, source_re, source_im, load_re, load_im.", path
        )
    _check_columns(table, path)
    if not table.rows:
        raise InputError(f"it has 0 rows of targets, and may have from 1 to {MAX_POINTS}.", path)
    targets: dict[float, Target] = {}
    for row in table.rows:
        z0 = row.value("z0_ohm", "ohm") if "z0_ohm" in table.names else Z0
        if z0 <= 0:
            raise row.error("it must be above zero.", "z0_ohm")
        target = Target(_frequency(row), _reflection(row, "source", z0), _reflection(row, "load", z0))
        if targets.setdefault(target.frequency_hz, target) != target:
            hertz = format_quantity(target.frequency_hz, "Hz", 9)
            raise row.error(f"{hertz} is given twice, with different targets.")
    return [targets[hertz] for hertz in sorted(targets)]


def has_harmonic_targets(path: str | Path) -> bool:
    table = read_table(path, _column, MAX_POINTS, MAX_TARGETS_BYTES)
    return table is not None and any(_HARMONIC.match(other.words) for other in table.others)


def _column(heading: Heading) -> str | None:
    if _FREQUENCY.fullmatch(heading.words) and (heading.is_in("Hz") or not heading.unit):
        return "frequency_hz"
    if _REFERENCE.fullmatch(heading.words):
        return "z0_ohm"
    for side, pattern in _SIDES.items():
        if found := re.fullmatch(rf"(?:(\w+?)_)??(?:{pattern})(?:_(\w+))?", heading.words):
            words = [word for word in "_".join(found.groups("")).split("_") if word and word not in _FILLERS]
            part = _part(words, heading)
            return part and f"{side}_{part}"
    return None


def _part(words: list[str], heading: Heading) -> str | None:
    """Ohms must be stated, by unit or by word: a bare R or Z may be normalised."""
    in_ohms = heading.is_in("ohm")
    of_impedance = bool(re.search(r"(?:^|_)(?:z|impedance)", heading.words))
    name = "_".join(word for word in words if word not in ("z", "impedance"))
    part = next((part for part, pattern in _PARTS.items() if re.fullmatch(pattern, name)), None)
    if in_ohms:
        return {"re": "r_ohm", "im": "x_ohm", "r_ohm": "r_ohm", "x_ohm": "x_ohm"}.get(part or "")
    if of_impedance or name in ("r", "x", "jx"):
        return None
    if heading.unit:
        return "deg" if heading.is_in("deg") and (part == "deg" or not name) else None
    return part


def _check_columns(table: Table, path: str | Path) -> None:
    missing = [] if "frequency_hz" in table.names else ["frequency_hz"]
    for side in _SIDES:
        forms = [[f"{side}_{end}" for end in form if f"{side}_{end}" not in table.names] for form in _FORMS]
        missing += sorted(forms, key=len)[0]
    if "z0_ohm" not in table.names and any(
        _LIKE_REFERENCE.search(other.words) or (other.words.startswith("ref") and other.is_in("ohm"))
        for other in table.others
    ):
        missing.append("z0_ohm")
    if missing:
        near = nearest(missing[0], [other.text for other in table.others])
        hint = f" Is {quoted(near)} meant?" if near else ""
        raise InputError(f"the column {missing[0]} is missing.{hint}", path, f"line {table.line}")


def _frequency(row: Row) -> float:
    hertz = row.value("frequency_hz", "Hz")
    if not 1e5 <= hertz <= 1e12:
        cause = f'{hertz:g} Hz is not from 100 kHz to 1 THz. Give hertz, or the unit, as in "1.8 GHz".'
        raise row.error(cause, "frequency_hz")
    return hertz


def _reflection(row: Row, side: str, z0: float) -> complex:
    """From the first form that is filled in. The others must agree, or one was edited in vain."""
    forms = [(f"{side}_{a}", f"{side}_{b}") for a, b in _FORMS]
    forms = [form for form in forms if set(form) <= set(row.cells)]
    filled = [form for form in forms if any(map(row.is_filled, form))] or forms[:1]
    values = [_from_form(row, *form, z0) for form in filled]
    for form, value in zip(filled, values, strict=True):
        if abs(value - values[0]) > _AGREEMENT:
            cause = f"it disagrees with {' and '.join(filled[0])}. Empty the cells of the form not meant."
            raise row.error(cause, *form)
    return values[0]


def _from_form(row: Row, first: str, second: str, z0: float) -> complex:
    try:
        if first.endswith("ohm"):
            return complex(reflection(complex(row.value(first, "ohm"), row.value(second, "ohm"))))
        size = row.value(first, most=_MOST)
        if first.endswith("re"):
            value = complex(size, row.value(second, most=_MOST))
        elif size < 0:
            raise row.error("a magnitude cannot be negative.", first)
        else:
            value = cmath.rect(size, math.radians(row.value(second, "deg", _MOST)))
        shift = reflection(Z0, z0)
        return complex((value - shift) / (1 - shift * value))
    except ZeroDivisionError:
        raise row.error("it has no finite reflection against 50 Ω.", first) from None
