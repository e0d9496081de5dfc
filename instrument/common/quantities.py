"""Numbers with units, as people type them. The parser knows which unit is due, and never guesses."""

import cmath
import math
import numbers
import re
import unicodedata
from contextlib import suppress
from functools import lru_cache

from instrument.common.names import quoted
from instrument.common.number_style import NumberStyle
from instrument.common.units import Z0, ZERO_CELSIUS, reflection
from instrument.errors import InputError

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "meg": 6, "g": 9, "t": 12}
_SMALL = ("f", "p", "n", "u", "m", "")
# The prefixes that make sense for each unit. So letter case need not be trusted: "mhz" is mega, "MA" milli.
_SCALED = {
    "Hz": (("hz",), ("", "k", "meg", "g", "t")),
    "Hz/V": (("hz/v",), ("", "k", "meg", "g")),
    "ohm": (("ohm", "ohms", "r"), ("m", "", "k", "meg", "g")),
    "V": (("v", "volt", "volts"), (*_SMALL, "k")),
    "A": (("a", "amp", "amps"), _SMALL),
    "W": (("w", "watt", "watts"), (*_SMALL, "k")),
    "H": (("h",), _SMALL),
    "F": (("f",), _SMALL),
    "s": (("s", "sec"), _SMALL),
    "m": (("m",), ("n", "u", "m", "")),
}
_EXPONENTS = {
    unit: {prefix + name: _PREFIXES[prefix] for name in names for prefix in prefixes}
    for unit, (names, prefixes) in _SCALED.items()
}
_EXPONENTS["Hz"] |= {"mhz": 6, "k": 3, "m": 6, "g": 9}
_EXPONENTS["Hz/V"] |= {"mhz/v": 6}
_EXPONENTS["ohm"] |= {"k": 3, "meg": 6}
_EXPONENTS["m"] |= {"cm": -2}
# Other spellings, as (factor, offset).
_LINEAR = {
    "m": {"mil": (25.4e-6, 0.0), "mils": (25.4e-6, 0.0), "in": (0.0254, 0.0), "inch": (0.0254, 0.0)},
    "s": {"min": (60.0, 0.0), "h": (3600.0, 0.0)},
    "deg": dict.fromkeys(("°", "degs", "degree", "degrees"), (1.0, 0.0))
    | dict.fromkeys(("rad", "radian", "radians"), (180 / math.pi, 0.0)),
    "%": dict.fromkeys(("percent", "pct"), (1.0, 0.0)),
    "dBc": {"db": (1.0, 0.0)},
    "dBc/Hz": {"dbc": (1.0, 0.0), "db/hz": (1.0, 0.0)},
    "dBm": {"dbw": (1.0, 30.0), "dbmw": (1.0, 0.0)},
    "C": dict.fromkeys(("°c", "degc", "°", "celsius"), (1.0, 0.0))
    | dict.fromkeys(("°f", "degf"), (5 / 9, -160 / 9))
    | {"k": (1.0, -ZERO_CELSIUS)},
}
# A bare number is in the unit itself, but outside these sizes its prefix was most likely left off.
_BARE = {
    "Hz": (1e5, math.inf),
    "Hz/V": (1e5, math.inf),
    "A": (0, 1),
    "W": (0, 1),
    "H": (0, 1e-3),
    "F": (0, 1e-3),
    "m": (0, 0.01),
}
_EXAMPLES = {
    "Hz": "1.8 GHz",
    "Hz/V": "2 MHz/V",
    "A": "20 mA",
    "W": "200 mW",
    "H": "0.5 nH",
    "F": "2 pF",
    "m": "0.8 mm",
    "ohm": "50 ohm",
    "C": "27 C",
    "dBc": "-30 dBc",
    "dBc/Hz": "-105 dBc/Hz",
}
_CYRILLIC = (("гц", "hz"), ("дбм", "dbm"), ("дбн", "dbc"), ("дб", "db"), ("вт", "w"), ("ом", "ohm"))
_CYRILLIC_TAIL = (("гн", "h"), ("мк", "u"), *zip("гмкнпвафс", "gmknpvafc", strict=True))
_QUANTITY = re.compile(r"([-+]? ?[.,]?\d(?:[\d.,_']| (?=\d))*(?:[eEdD][-+]?\d+)?) ?(.*)")
# Heuristic: no bench sees more, so the marks in 2,400 GHz and 1.524 mm cannot group thousands.
_MOST = {"Hz": 3e11, "V": 2e3, "A": 999, "W": 1e4, "m": 0.999, "deg": 999, "%": 999, "C": 999}
_MOST_DECIBELS = 999
_NO_STYLE = NumberStyle()


def parse_number(text: str, style: NumberStyle = _NO_STYLE, most: float = math.inf) -> float:
    return _finite(style.number(_plain(text), most), text)


def parse_quantity(text: object, unit: str | None) -> float:
    """The value in `unit`. Watts and dBm stand for each other."""
    if isinstance(text, numbers.Real) and not isinstance(text, bool):
        return _bare(_finite(text, "it"), unit)
    if not isinstance(text, str):
        raise InputError(f"{quoted(text)} is not a number{_such_as(unit)}.")
    value = parse_cell(text, unit)
    return value if _split(text, unit)[1] else _bare(value, unit)


def parse_cell(
    text: str,
    unit: str | None,
    heading_unit: str = "",
    style: NumberStyle = _NO_STYLE,
    most: float = math.inf,
) -> float:
    """The value in `unit`. A bare number is in the heading's unit, if any. `most` bounds its size."""
    digits, own = _split(text, unit)
    written = own or heading_unit or unit
    if written and (not unit or convert(1.0, written, unit) is None):
        due = f"a value in {unit}{_such_as(unit)}" if unit else "a plain number"
        raise InputError(f"{quoted(text if own else written)} has the wrong unit. It should be {due}.")
    if written and unit:
        number = parse_number(digits, style, _most_as_written(written, unit, most))
        value = _finite(convert(number, written, unit) or 0.0, text)
    else:
        value = parse_number(digits, style, most)
    if abs(value) > most:
        raise InputError(f"{quoted(text)} is too large. Has a spreadsheet taken its decimals for thousands?")
    return value


@lru_cache(maxsize=4096)  # it is asked about every text of every TOML file
def unit_of(text: str) -> str | None:
    """The unit, without its prefix, of text that is a number and a unit and no more."""
    with suppress(InputError):
        written = _split(text, None)[1]
        units = (*_SCALED, "dB", *_LINEAR)
        return next((unit for unit in units if written and convert(1.0, written, unit) is not None), None)
    return None


def _split(text: str, unit: str | None) -> tuple[str, str]:
    found = _QUANTITY.fullmatch(_plain(text))
    if not found:
        raise InputError(f"{quoted(text)} is not a number{_such_as(unit)}.")
    return found[1], found[2].replace(" ", "")


def _most_as_written(written: str, unit: str, most: float) -> float:
    if _unit_name(written).startswith("db"):
        return _MOST_DECIBELS
    unit, most = ("W", math.inf) if unit == "dBm" else (unit, most)
    step = (convert(2.0, written, unit) or 0.0) - (convert(1.0, written, unit) or 0.0)
    return min(most, _MOST.get(unit, math.inf)) / step


def convert(number: float, written: str, unit: str) -> float | None:
    """A number in the unit as written, in `unit`; None where that is a unit of something else."""
    name = _unit_name(written)
    if unit == "ohm" and name in ("mohm", "mohms") and written[0] in "MМ":
        if written.startswith("MOHM"):
            raise InputError(f"{quoted(written)} could be milliohms or megohms. Write mohm or Mohm.")
        name = "megohm"
    if name == unit.lower():
        return number
    if name in _EXPONENTS.get(unit, {}):
        # Through decimal text, so that 2400 MHz and 2.4 GHz are the very same number.
        digits, _, exponent = repr(number).partition("e")
        return float(f"{digits}e{int(exponent or 0) + _EXPONENTS[unit][name]}")
    if name in _LINEAR.get(unit, {}):
        factor, offset = _LINEAR[unit][name]
        return number * factor + offset
    if unit == "W" and name in ("dbm", "dbw"):
        return 10 ** (number / 10 - 3 * (name == "dbm")) if number < 3000 else math.inf
    if unit == "dBm" and (watts := convert(number, written, "W")) is not None:
        if watts <= 0:
            raise InputError("a power in watts must be above zero.")
        return 10 * math.log10(watts) + 30
    return None


def format_quantity(value: float, unit: str | None, digits: int = 4) -> str:
    """Text that `parse_quantity` reads back, such as "1.8 GHz"."""
    value = float(f"{value:.{digits}g}") + 0.0
    prefix = ""
    if unit in _SCALED and value and math.isfinite(value):
        allowed = [_PREFIXES[name] for name in _SCALED[unit][1]]
        if unit in ("ohm", "V") and 0.1 <= abs(value) < 1:
            allowed = [0]
        power = min(max(3 * math.floor(math.log10(abs(value)) / 3 + 1e-12), min(allowed)), max(allowed))
        prefix = "fpnµm kMGT"[power // 3 + 5].strip()
        value /= 10.0**power
    return f"{float(f'{value:.{digits}g}'):.15g} {prefix}{unit or ''}".rstrip()


def parse_reflection(text: str, z0: float = Z0) -> complex:
    """`0.5@120` (degrees), `-0.25+0.43j`, or an impedance such as `25+10j ohm`."""
    plain = _plain(text)
    forms = "Write a reflection as 0.5@120 or -0.25+0.43j, or an impedance as 25+10j ohm"
    body = re.sub(r"(?i) ?(ohms?|ω|ом)$", "", plain)
    try:
        value = parse_complex(body)
    except InputError as error:
        raise InputError(f"{error.cause} {forms}.") from None
    if body == plain:
        return value
    if value == -z0:
        raise InputError(f"{quoted(text)} has no finite reflection.")
    return complex(reflection(value, z0))


def parse_complex(text: str) -> complex:
    text = text.strip("() ")
    if len(polar := re.split("[@∠<]", text)) == 2:
        size = parse_number(polar[0])
        if size < 0:
            raise InputError(f"{quoted(text)} has a negative magnitude.")
        return cmath.rect(size, math.radians(parse_quantity(polar[1], "deg")))
    terms = [term.strip() for term in re.split(r"(?<![eE])(?=[-+])", text) if term.strip()]
    imaginary = [term for term in terms if re.search("[jJiI]", term)]
    real = [term for term in terms if term not in imaginary]
    if not terms or len(real) > 1 or len(imaginary) > 1:
        raise InputError(f"{quoted(text)} is not a complex number.")
    parts = [re.sub(r"(?i)^([-+]?) ?[ji]\*?|\*?[ji]$", r"\1", term, count=1) for term in imaginary]
    return complex(
        sum(map(parse_number, real)), sum(parse_number(p if p.strip("+-") else p + "1") for p in parts)
    )


def _plain(text: str) -> str:
    if len(text) > 200 or re.search("[²³¹⁰-⁻¼-¾]", text):
        raise InputError(f"{quoted(text)} is not a plain number.")
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("’", "'"))
    return " ".join(re.sub("[\u2212\u2010-\u2014]", "-", text).split())


def _unit_name(written: str) -> str:
    name = written.lower().replace("μ", "u").replace("µ", "u").replace("ω", "ohm")
    for cyrillic, latin in (*_CYRILLIC, *_CYRILLIC_TAIL):
        name = name.replace(cyrillic, latin)
    return name


def _such_as(unit: str | None) -> str:
    return f', such as "{_EXAMPLES.get(unit, f"3 {unit}")}"' if unit else ""


def _bare(number: float, unit: str | None) -> float:
    least, beyond = _BARE.get(unit or "", (0, math.inf))
    if number and not least <= abs(number) < beyond:
        raise InputError(f"{number:g} needs its unit{_such_as(unit)}.")
    return number


def _finite(number: numbers.Real | float, text: object) -> float:
    if not abs(number) < 1e100:  # type: ignore[operator]
        raise InputError(f"{'it' if text == 'it' else quoted(text)} is not a finite number of usable size.")
    return float(number)
