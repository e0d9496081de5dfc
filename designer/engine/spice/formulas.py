"""Parses a card's formulas into trees. Nothing here runs a user's code."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from designer.engine.expression import (
    Value,
    apply,
    clip,
    combine,
    is_number,
    log,
    magnitude,
    maximum,
    minimum,
    ordered,
    power,
    sqrt,
    variable,
    where,
)
from designer.engine.netlist import GROUND
from designer.engine.spice.numbers import looks_numeric, spice_number
from designer.engine.spice.statements import Dialect
from instrument.common.names import quoted, suggest
from instrument.errors import InputError

MAX_FORMULA_DEPTH = 40  # of brackets, parameters and functions inside each other
MAX_FORMULA_SIZE = 5000  # numbers, names and operations, with every function written out
MAX_CHAIN = 150  # operations that each wait for the one before

_TOKEN = re.compile(
    r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?\w*|[vi]\s*\([^()]{0,200}\)|[a-z_]\w*|\*\*|&&|\|\||[<>=!]=|<>|\S"
)


def _number(truth: Value) -> Value:
    return where(truth, 1.0, 0.0)


def _truth(x: Value) -> Value:
    if not is_number(x) and x.operation == "if" and x.arguments[1:] == (1.0, 0.0):
        return x.arguments[0]
    return magnitude(x) > 0


def _sign(x: Value) -> Value:
    return where(x > 0, 1.0, where(x < 0, -1.0, 0.0))


def _difference(a: Value, b: Value) -> Value:
    """V(a) - V(b) is V(a,b), which is one unknown where they are two."""
    probes = [x.arguments[0] for x in (a, b) if not is_number(x) and x.operation == "variable"]
    if len(probes) == 2 and a is not b and all(isinstance(p, tuple) and p[1] == GROUND for p in probes):
        return variable((probes[0][0], probes[1][0]))
    return a - b


def table(x: Value, points: Sequence[Value]) -> Value:
    """Straight lines through x1, y1, x2, y2 ..., level beyond the ends."""
    xs, ys = points[::2], points[1::2]
    if len(xs) != len(ys) or not xs or not all(map(is_number, xs)) or any(b <= a for a, b in pairwise(xs)):
        raise InputError("a table needs pairs of numbers, whose first ones rise.")
    held = clip(x, xs[0], xs[-1])

    def between(low: int, high: int) -> Value:
        if high - low == 1:
            return ys[low] + (ys[high] - ys[low]) / (xs[high] - xs[low]) * (held - xs[low])
        middle = (low + high) // 2
        return where(x < xs[middle], between(low, middle), between(middle, high))

    return between(0, len(xs) - 1) if len(xs) > 1 else ys[0]


# Each with how tightly it binds.
_OPERATORS: dict[str, tuple[int, Callable[[Value, Value], Value]]] = {
    **dict.fromkeys(("||", "|"), (1, lambda a, b: where(_truth(a), 1.0, _number(_truth(b))))),
    **dict.fromkeys(("&&", "&"), (2, lambda a, b: where(_truth(a), _number(_truth(b)), 0.0))),
    **dict.fromkeys(("!=", "<>"), (3, lambda a, b: where(apply("==", a, b), 0.0, 1.0))),
    "==": (3, lambda a, b: _number(apply("==", a, b))),
    "<": (3, lambda a, b: _number(a < b)),
    ">": (3, lambda a, b: _number(a > b)),
    "<=": (3, lambda a, b: _number(a <= b)),
    ">=": (3, lambda a, b: _number(a >= b)),
    "+": (4, lambda a, b: a + b),
    "-": (4, _difference),
    "*": (5, lambda a, b: a * b),
    "/": (5, lambda a, b: combine("/", a, b)),
}
_PLAIN = ("abs", "asin", "asinh", "atan", "cos", "cosh", "exp", "floor", "sin", "sinh", "tan", "tanh")
# Each with the number of values that it takes.
_FUNCTIONS: dict[str, tuple[int, Callable[..., Value]]] = {
    **{name: (1, lambda x, name=name: apply(name, x)) for name in _PLAIN},
    **dict.fromkeys(("ln", "log"), (1, log)),
    **dict.fromkeys(("sgn", "sign"), (1, _sign)),
    **dict.fromkeys(("u", "stp"), (1, lambda x: _number(x > 0))),
    "acos": (1, lambda x: math.pi / 2 - apply("asin", x)),
    "arctan": (1, lambda x: apply("atan", x)),
    "ceil": (1, lambda x: -apply("floor", -x)),
    "int": (1, lambda x: _sign(x) * apply("floor", magnitude(x))),
    "log10": (1, lambda x: log(x) / math.log(10)),
    "uramp": (1, lambda x: maximum(x, 0.0)),
    "min": (2, minimum),
    "max": (2, maximum),
    "pwrs": (2, lambda x, y: _sign(x) * power(magnitude(x), y)),
    "limit": (3, lambda x, a, b: clip(x, minimum(a, b), maximum(a, b))),
}


@dataclass(frozen=True)
class Context:
    """What the names in a formula mean."""

    lookup: Callable[[str, int], Value]  # a parameter, at a depth
    dialect: Dialect = Dialect.NGSPICE
    function: Callable[[str], tuple[list[str], str] | None] = lambda _: None  # its arguments and its body
    spend: Callable[[int], None] = lambda _: None  # told of the work done, so that it can call a halt
    warn: Callable[[str], None] = lambda _: None
    probe: Callable[[str, list[str]], Value] | None = None  # V(...) and I(...)
    rate: Callable[[Value], Value] | None = None  # DDT(...)
    bound: Mapping[str, Value] = field(default_factory=dict)


def evaluate(formula: str, context: Context, depth: int = 0) -> Value:
    value = _Parser(formula, context, depth).whole()
    numbers = [value] if is_number(value) else [x for node in ordered([value]) for x in node.arguments]
    if not all(math.isfinite(x) for x in numbers if isinstance(x, float)):
        raise InputError(f"{quoted(formula)} has no finite, real value.")
    return value


def within_limits(value: Value) -> Value:
    if not is_number(value) and value.size > MAX_FORMULA_SIZE:
        raise InputError(f"a formula, written out, has more terms than the limit of {MAX_FORMULA_SIZE}.")
    if not is_number(value) and value.depth > MAX_CHAIN:
        raise InputError(f"a formula chains more operations than the limit of {MAX_CHAIN}.")
    return value


class _Parser:
    def __init__(self, formula: str, context: Context, depth: int) -> None:
        self._formula, self._context, self._depth = formula, context, depth
        plain = formula.lower().translate(str.maketrans("{}–", "()-", "'\""))
        self._tokens = _TOKEN.findall(plain)[::-1]
        context.spend(len(self._tokens) + 1)

    def whole(self) -> Value:
        value = self._choice()
        if self._tokens:
            raise self._unexpected()
        return value

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop() if self._tokens and self._tokens[-1] in wanted else None

    def _expect(self, token: str) -> None:
        if not self._take(token):
            raise self._unexpected()

    def _unexpected(self) -> InputError:
        what = f"has an unexpected {quoted(self._tokens[-1])}" if self._tokens else "ends too soon"
        return InputError(f"the formula {quoted(self._formula)} {what}.")

    def _deeper(self, parse: Callable[[], Value]) -> Value:
        self._depth += 1
        if self._depth > MAX_FORMULA_DEPTH:
            raise InputError(f"formulas are nested deeper than the limit of {MAX_FORMULA_DEPTH}.")
        value = within_limits(parse())
        self._depth -= 1
        return value

    def _choice(self) -> Value:
        value = self._binary(0)
        if not self._take("?"):
            return value
        chosen = self._deeper(self._choice)
        self._expect(":")
        return within_limits(where(_truth(value), chosen, self._deeper(self._choice)))

    def _binary(self, looser: int) -> Value:
        value = self._deeper(self._signed)
        while self._tokens and _OPERATORS.get(self._tokens[-1], (0,))[0] > looser:
            binding, operate = _OPERATORS[self._tokens.pop()]
            value = within_limits(operate(value, self._binary(binding)))
        return value

    def _signed(self) -> Value:
        if sign := self._take("+", "-", "!", "~"):
            value = self._deeper(self._signed)
            return value if sign == "+" else -value if sign == "-" else where(_truth(value), 0.0, 1.0)
        value = self._atom()
        while sign := self._take("**", "^"):  # from the left, as in ngspice
            if sign == "^" and self._context.dialect is not Dialect.NGSPICE:
                self._context.warn(
                    f"^ is read as a power. {self._context.dialect} itself may read it as XOR."
                )
            exponent = -self._atom() if self._take("-") else self._atom()
            value = within_limits(self._power(value, exponent))
        return value

    def _differs(self, what: str) -> None:
        self._context.warn(
            f"Simulators differ on {what}. The card is read as {self._context.dialect} reads it."
        )

    def _power(self, base: Value, exponent: Value) -> Value:
        """LTspice takes the real part of a negative number's power. The others drop the number's sign."""
        if (is_number(base) and base >= 0) or (is_number(exponent) and exponent % 2 == 0):
            return power(base if exponent in (2, 4) else magnitude(base), exponent)
        self._differs("the power of a negative number")
        size = power(magnitude(base), exponent)
        if self._context.dialect is not Dialect.LTSPICE:
            return size
        whole = apply("==", apply("floor", exponent), exponent)
        return size * where(base < 0, where(whole, apply("cos", math.pi * exponent), 0.0), 1.0)

    def _atom(self) -> Value:
        if self._take("("):
            value = self._choice()
            self._expect(")")
            return value
        if not self._tokens or not re.match(r"\w|\.\d", self._tokens[-1]):
            raise self._unexpected()
        word, context = self._tokens.pop(), self._context
        if looks_numeric(word):
            return spice_number(word)
        if word.endswith(")"):
            if context.probe is None:
                raise InputError(f"{quoted(word.upper())} changes with the signal, and this value cannot.")
            return context.probe(word[0], word[word.index("(") + 1 : -1].replace(",", " ").split())
        if not self._take("("):
            return context.bound[word] if word in context.bound else context.lookup(word, self._depth)
        arguments = [] if self._tokens[-1:] == [")"] else [self._choice()]
        while self._take(","):
            arguments.append(self._choice())
        self._expect(")")
        return self._call(word, arguments)

    def _call(self, name: str, arguments: list[Value]) -> Value:
        context = self._context
        if defined := context.function(name):
            names, body = defined

            def expand(*values: Value) -> Value:
                inner = replace(context, bound=dict(zip(names, values, strict=True)))
                return _Parser(body, inner, self._depth).whole()

            count, function = len(names), expand
        elif name in ("table", "tbl") and arguments:
            return table(arguments[0], arguments[1:])
        elif found := _FUNCTIONS.get(name) or self._by_dialect().get(name):
            count, function = found
        else:
            known = [*_FUNCTIONS, *self._by_dialect(), "table"]
            raise InputError(f"the function {quoted(name)} is not supported.{suggest(name, known)}")
        if len(arguments) != count:
            raise InputError(f"{name}() does not take {len(arguments)} values.")
        return function(*arguments)

    def _by_dialect(self) -> dict[str, tuple[int, Callable[..., Value]]]:
        dialect, rate = self._context.dialect, self._context.rate

        def choose(condition: Value, chosen: Value, otherwise: Value) -> Value:
            compared = not is_number(condition) and condition.arguments[1:] == (1.0, 0.0)
            halfway = dialect is Dialect.LTSPICE and not compared
            return where(condition > 0.5 if halfway else _truth(condition), chosen, otherwise)

        def pwr(base: Value, exponent: Value) -> Value:
            size = power(magnitude(base), exponent)
            if is_number(base) or dialect is not Dialect.NGSPICE:
                return size
            self._differs("the sign of PWR")
            return _sign(base) * size

        def root(x: Value) -> Value:
            return sqrt(x if is_number(x) else magnitude(x) if dialect is Dialect.PSPICE else maximum(x, 0.0))

        found = {"if": (3, choose), "ternary_fcn": (3, choose), "pow": (2, self._power), "pwr": (2, pwr)}
        return {**found, "sqrt": (1, root), **({"ddt": (1, rate)} if rate else {})}  # type: ignore[dict-item]
