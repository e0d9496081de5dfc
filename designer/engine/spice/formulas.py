"""SPICE numbers, and the arithmetic of `.PARAM` and braces. Nothing here runs a user's code."""

import math
import re
from collections.abc import Callable

from instrument.common.names import quoted, suggest
from instrument.errors import InputError

MAX_FORMULA_DEPTH = 40

_NUMBER = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[ed]([-+]?\d{1,4}))?([^\W\d_]*)", re.ASCII)
_TOKEN = re.compile(r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?\w*|[a-z_]\w*|\*\*|\S")
_EXPONENTS = {"t": 12, "g": 9, "meg": 6, "k": 3, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15, "af": -18}
_UNITS = ("", "a", "v", "h", "s", "w", "c", "r", "ohm", "ohms", "hz", "ev", "sec", "deg", "volt", "volts")
_FUNCTIONS: dict[str, Callable[..., float]] = {
    "abs": abs,
    "atan": math.atan,
    "cos": math.cos,
    "cosh": math.cosh,
    "exp": math.exp,
    "ln": lambda x: math.log(x),
    "log": lambda x: math.log(x),
    "log10": math.log10,
    "max": max,
    "min": min,
    "pow": math.pow,
    "pwr": lambda x, y: math.pow(abs(x), y),
    "sin": math.sin,
    "sinh": math.sinh,
    "sqrt": math.sqrt,
    "tan": math.tan,
    "tanh": math.tanh,
}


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


def evaluate(formula: str, lookup: Callable[[str, int], float], depth: int = 0) -> float:
    """`lookup(name, depth)` gives a parameter's value."""
    try:
        value = _Parser(formula, lookup, depth).whole()
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{quoted(formula)} has no finite, real value.")
    return value


class _Parser:
    def __init__(self, formula: str, lookup: Callable[[str, int], float], depth: int) -> None:
        self._formula, self._lookup, self._depth = formula, lookup, depth
        plain = formula.lower().translate(str.maketrans("{}", "()", "'\""))
        self._tokens = _TOKEN.findall(plain)[::-1]

    def whole(self) -> float:
        value = self._sum()
        if self._tokens:
            raise self._unexpected()
        return value

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop() if self._tokens and self._tokens[-1] in wanted else None

    def _unexpected(self) -> InputError:
        what = f"has an unexpected {quoted(self._tokens[-1])}" if self._tokens else "ends too soon"
        return InputError(f"the formula {quoted(self._formula)} {what}.")

    def _sum(self) -> float:
        value = self._product()
        while sign := self._take("+", "-"):
            value += self._product() * (1 if sign == "+" else -1)
        return value

    def _product(self) -> float:
        value = self._signed()
        while operator := self._take("*", "/"):
            value = value * self._signed() if operator == "*" else value / self._signed()
        return value

    def _signed(self) -> float:
        self._depth += 1
        if self._depth > MAX_FORMULA_DEPTH:
            raise InputError(f"formulas are nested deeper than the limit of {MAX_FORMULA_DEPTH}.")
        if sign := self._take("+", "-"):
            value = self._signed() * (1 if sign == "+" else -1)
        else:
            value = self._atom()
            while self._take("**", "^"):  # from the left, as in ngspice
                value = math.pow(value, -self._atom() if self._take("-") else self._atom())
        self._depth -= 1
        return value

    def _atom(self) -> float:
        if self._take("("):
            return self._closed(self._sum())
        if not self._tokens or not re.match(r"\w|\.\d", self._tokens[-1]):
            raise self._unexpected()
        word = self._tokens.pop()
        if looks_numeric(word):
            return spice_number(word)
        return self._call(word) if self._take("(") else self._lookup(word, self._depth)

    def _closed(self, value: float) -> float:
        if not self._take(")"):
            raise self._unexpected()
        return value

    def _call(self, name: str) -> float:
        if name not in _FUNCTIONS:
            raise InputError(f"the function {quoted(name)} is not supported.{suggest(name, _FUNCTIONS)}")
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        try:
            return self._closed(_FUNCTIONS[name](*arguments))
        except TypeError:
            raise InputError(f"{name}() does not take {len(arguments)} values.") from None
