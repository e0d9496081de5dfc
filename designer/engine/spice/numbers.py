"""Numbers as SPICE cards write them."""

import math
import re

from instrument.common.names import quoted
from instrument.errors import InputError

_NUMBER = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[ed]([-+]?\d{1,4}))?([^\W\d_]*)", re.ASCII)
_EXPONENTS = {"t": 12, "g": 9, "meg": 6, "k": 3, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15, "af": -18}
_UNITS = ("", "a", "v", "h", "s", "w", "c", "r", "ohm", "ohms", "hz", "ev", "sec", "deg", "volt", "volts")


def looks_numeric(word: str) -> bool:
    return bool(re.match(r"[-+]?[.,]?\d|[{']", word))


def spice_number(word: str, decimal_commas: bool = False) -> float:
    """`F` is femto, `M` milli and `Meg` mega. Letters after the scale are a unit."""
    text = re.sub("[µμ]", "u", word.lower()).replace("ω", "ohm").replace("–", "-")
    if re.match(r"[-+]?[1-9]\d{0,2},\d{3}(?![\de])", text) and not decimal_commas:
        raise InputError(f"the comma in {quoted(word)} could mark decimals or thousands. Use a point.")
    if re.match(r"[-+]?[1-9]\d{0,2}\.\d{3}(?![\de])", text) and decimal_commas:
        raise InputError(f"among decimal commas, the point in {quoted(word)} could mark thousands.")
    found = _NUMBER.fullmatch(text.replace(",", ".", 1))
    if not found:
        if re.fullmatch(r"\d+[a-z]+\d+", text):
            raise InputError(f"simulators differ on a number written like {quoted(word)}. Use a point.")
        raise InputError(f"{quoted(word)} is not a number.")
    digits, exponent, letters = found.groups()
    scale = next((s for s in ("meg", "af", letters[:1]) if letters.startswith(s) and s in _EXPONENTS), None)
    if scale is None and letters not in _UNITS:
        raise InputError(f"{quoted(word)} ends in {quoted(letters)}, which is neither a scale nor a unit.")
    value = float(f"{digits}e{int(exponent or 0) + _EXPONENTS.get(scale or '', 0)}")
    if not math.isfinite(value):
        raise InputError(f"{quoted(word)} is too large.")
    return value * 0.0254 if letters.startswith("mil") else value
