"""Formulas as trees, with exact derivatives. A tree is run on arrays, or written out for ngspice.

Every function here takes numbers as well as trees, and gives a number when it can. So a parameter that is
zero removes its term from a model. Equal trees are one object, and are computed once.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from instrument.common.arrays import Reals

Value = Any  # a float or an Expression


class Expression:
    __slots__ = ("__weakref__", "arguments", "depth", "operation", "size", "variables")
    __array_ufunc__ = None  # so that a NumPy number on the left defers to the methods below

    def __init__(self, operation: str, arguments: tuple[Any, ...]) -> None:
        self.operation, self.arguments = operation, arguments
        self.size, self.depth = 1, 1  # as if written out in full
        self.variables: frozenset[Any] = frozenset(arguments if operation == "variable" else ())
        for argument in arguments:
            if isinstance(argument, Expression):
                self.size += argument.size
                self.depth = max(self.depth, argument.depth + 1)
                self.variables |= argument.variables

    def __reduce__(self) -> tuple[Any, ...]:
        return _node, (self.operation, *self.arguments)

    def __add__(self, other: Value) -> Value:
        if isinstance(other, Expression):
            return _node("+", self, other)
        if self.operation == "+" and is_number(self.arguments[0]):
            return self.arguments[1] + (self.arguments[0] + other)
        return _node("+", float(other), self) if other else self

    def __mul__(self, other: Value) -> Value:
        if isinstance(other, Expression):
            return _node("*", self, other)
        if self.operation == "*" and is_number(self.arguments[0]):
            return self.arguments[1] * (self.arguments[0] * other)
        return 0.0 if other == 0 else self if other == 1 else _node("*", float(other), self)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Value:
        return self * -1.0

    def __sub__(self, other: Value) -> Value:
        return self + -other if is_number(other) else 0.0 if other is self else _node("-", self, other)

    def __rsub__(self, other: float) -> Value:
        return _node("-", float(other), self) if other else -self

    def __truediv__(self, other: Value) -> Value:
        return self * apply("/", 1.0, other) if is_number(other) else _node("/", self, other)

    def __rtruediv__(self, other: float) -> Value:
        return _node("/", float(other), self) if other else 0.0

    def __pow__(self, other: Value) -> Value:
        return power(self, other)

    def __lt__(self, other: Value) -> Value:
        return apply("<", self, other)

    def __le__(self, other: Value) -> Value:
        return apply("<=", self, other)

    def __gt__(self, other: Value) -> Value:
        return apply("<", other, self)

    def __ge__(self, other: Value) -> Value:
        return apply("<=", other, self)


_NODES: WeakValueDictionary[tuple[Any, ...], Expression] = WeakValueDictionary()


def _node(*key: Any) -> Expression:
    found = _NODES.get(key)
    if found is None:
        found = _NODES[key] = Expression(key[0], key[1:])
    return found


def is_number(x: Value) -> bool:
    return not isinstance(x, Expression)


def variable(key: Hashable) -> Expression:
    return _node("variable", key)


def variables(x: Value) -> frozenset[Any]:
    return frozenset() if is_number(x) else x.variables


CELSIUS = variable("temper")  # the circuit's temperature


def apply(operation: str, *arguments: Value) -> Value:
    """A number that has no finite value comes out as NaN or infinity, since an `if` may yet discard it."""
    if all(map(is_number, arguments)):
        with np.errstate(all="ignore"):
            return float(_OPERATIONS[operation].compute(*map(float, arguments)))
    return _node(operation, *(float(x) if is_number(x) else x for x in arguments))


def _function(name: str) -> Callable[..., Value]:
    return lambda *arguments: apply(name, *arguments)


exp, sqrt, tanh, atan, sinh, magnitude = map(_function, ("exp", "sqrt", "tanh", "atan", "sinh", "abs"))
minimum, maximum = _function("min"), _function("max")
softplus = _function("softplus")  # ln(1 + eˣ), which cannot overflow
shared = _function("shared")  # in ngspice the value gets a node of its own, as long formulas are slow there


def log(x: Value) -> Value:
    if not is_number(x) and x.operation == "+" and x.arguments[0] == 1 and x.arguments[1].operation == "exp":
        return softplus(*x.arguments[1].arguments)
    return apply("ln", x)


def power(base: Value, exponent: Value) -> Value:
    """The base must not be negative, unless the exponent is a small whole number."""
    if not is_number(base) and is_number(exponent):
        if exponent in (0, 1, 2, 3, 4):
            return 1.0 if exponent == 0 else base * power(base, exponent - 1)
        if exponent == 0.5:
            return sqrt(base)
    return apply("pow", base, exponent)


def where(condition: Value, chosen: Value, otherwise: Value) -> Value:
    if is_number(condition):
        return chosen if condition else otherwise
    return chosen if chosen == otherwise else apply("if", condition, chosen, otherwise)


def clip(x: Value, least: Value, most: Value) -> Value:
    return minimum(maximum(x, least), most)


def _softplus(x: Reals) -> Reals:
    return np.logaddexp(0.0, x)


class _Operation(NamedTuple):
    compute: Callable[..., Any]
    text: str
    # From the result, the arguments and the arguments' slopes to the result's slope. None where it is flat.
    slope: Callable[..., Value] | None = None


def _power_slope(y: Value, a: Value, b: Value, da: Value, db: Value) -> Value:
    if is_number(b):  # the floor keeps a root's slope finite at zero
        return b * power(a if b >= 1 else maximum(a, _TINY), b - 1) * da
    return y * (b * da / maximum(a, _TINY) + log(maximum(a, _TINY)) * db)


_TINY = 1e-60
_OPERATIONS = {
    "+": _Operation(np.add, "({0}+{1})", lambda y, a, b, da, db: da + db),
    "-": _Operation(np.subtract, "({0}-{1})", lambda y, a, b, da, db: da - db),
    "*": _Operation(np.multiply, "({0}*{1})", lambda y, a, b, da, db: da * b + a * db),
    "/": _Operation(np.divide, "({0}/{1})", lambda y, a, b, da, db: (da - y * db) / b),
    "pow": _Operation(np.power, "pow({0},{1})", _power_slope),
    "<": _Operation(np.less, "({0}<{1})"),
    "<=": _Operation(np.less_equal, "({0}<={1})"),
    "==": _Operation(np.equal, "({0}=={1})"),
    "if": _Operation(np.where, "({0} ? {1} : {2})", lambda y, c, a, b, dc, da, db: where(c, da, db)),
    "min": _Operation(np.minimum, "min({0},{1})", lambda y, a, b, da, db: where(a <= b, da, db)),
    "max": _Operation(np.maximum, "max({0},{1})", lambda y, a, b, da, db: where(a < b, db, da)),
    "abs": _Operation(np.abs, "abs({0})", lambda y, a, da: where(a < 0, -1.0, 1.0) * da),
    "floor": _Operation(np.floor, "floor({0})"),
    "exp": _Operation(np.exp, "exp({0})", lambda y, a, da: y * da),
    "ln": _Operation(np.log, "ln({0})", lambda y, a, da: da / a),
    "sqrt": _Operation(np.sqrt, "sqrt(abs({0}))", lambda y, a, da: 0.5 / (y + _TINY) * da),
    "softplus": _Operation(_softplus, "({0}>40 ? {0} : ln(1+exp({0})))", lambda y, a, da: exp(a - y) * da),
    "sin": _Operation(np.sin, "sin({0})", lambda y, a, da: apply("cos", a) * da),
    "cos": _Operation(np.cos, "cos({0})", lambda y, a, da: -apply("sin", a) * da),
    "tan": _Operation(np.tan, "tan({0})", lambda y, a, da: (1 + y * y) * da),
    "asin": _Operation(np.arcsin, "asin({0})", lambda y, a, da: da / sqrt(1 - a * a)),
    "atan": _Operation(np.arctan, "atan({0})", lambda y, a, da: da / (1 + a * a)),
    "sinh": _Operation(np.sinh, "sinh({0})", lambda y, a, da: apply("cosh", a) * da),
    "cosh": _Operation(np.cosh, "cosh({0})", lambda y, a, da: sinh(a) * da),
    "tanh": _Operation(np.tanh, "tanh({0})", lambda y, a, da: (1 - y * y) * da),
    "asinh": _Operation(np.arcsinh, "asinh({0})", lambda y, a, da: da / sqrt(1 + a * a)),
    "shared": _Operation(np.positive, "{0}", lambda y, a, da: da),
}
_REBUILT: dict[str, Callable[..., Value]] = {
    **{"+": lambda a, b: a + b, "-": lambda a, b: a - b, "*": lambda a, b: a * b},
    "pow": power,
    "if": where,
    "ln": log,
    "/": lambda a, b: apply("/", a, b) if is_number(a) and is_number(b) else a / b,
}


def combine(operation: str, *arguments: Value) -> Value:
    """Any operation by its name, simplified as the operators are."""
    return _REBUILT[operation](*arguments) if operation in _REBUILT else apply(operation, *arguments)


def ordered(roots: Iterable[Value]) -> list[Expression]:
    """Every node once, each after its arguments."""
    found: dict[Expression, None] = {}
    pending = [root for root in roots if isinstance(root, Expression)]
    for node in pending:
        if node not in found:
            found[node] = None
            pending += [x for x in node.arguments if isinstance(x, Expression)]
    return sorted(found, key=lambda node: node.depth)


def substitute(roots: Sequence[Value], values: Mapping[Any, Value]) -> list[Value]:
    """With the variables of these keys replaced."""
    new: dict[Any, Value] = {}
    for node in ordered(roots):
        if node.variables.isdisjoint(values):
            continue
        if node.operation == "variable":
            new[node] = values[node.arguments[0]]
        else:
            new[node] = combine(node.operation, *(new.get(x, x) for x in node.arguments))
    return [new.get(root, root) for root in roots]


def at_temperature(x: Value, celsius: float) -> Value:
    return x if is_number(x) else substitute([x], {"temper": celsius})[0]


def slopes(roots: Sequence[Value], key: Hashable) -> list[Value]:
    """The derivative of each by one variable."""
    found: dict[Any, Value] = {variable(key): 1.0}
    for node in ordered(roots):
        if key in node.variables and node not in found and (rule := _OPERATIONS[node.operation].slope):
            found[node] = rule(node, *node.arguments, *(found.get(x, 0.0) for x in node.arguments))
    return [found.get(root, 0.0) for root in roots]


def linear_terms(x: Value) -> tuple[float, dict[Any, float]] | None:
    """The constant and each variable's factor, if `x` is no more than their sum."""
    if any(node.operation not in ("variable", "+", "-", "*") for node in ordered([x])):
        return None
    factors = {key: slopes([x], key)[0] for key in sorted(variables(x), key=str)}
    if not all(map(is_number, factors.values())):
        return None
    return substitute([x], dict.fromkeys(factors, 0.0))[0], factors


def written(x: Value, name_of: Callable[[Any], str], share: Callable[[str], str] = str) -> str:
    """In ngspice's syntax. `share` is given the text of each shared value, and says how to refer to it."""
    texts: dict[Any, str] = {}

    def text(value: Value) -> str:
        return texts.get(value) or (f"{value:.12g}" if value >= 0 else f"({value:.12g})")

    for node in ordered([x]):
        if node.operation == "variable":
            texts[node] = "temper" if node is CELSIUS else name_of(node.arguments[0])
        else:
            plain = _OPERATIONS[node.operation].text.format(*map(text, node.arguments))
            texts[node] = share(plain) if node.operation == "shared" else plain
    return text(x)


def computation(operation: str) -> Callable[..., Any]:
    """NumPy's function for it."""
    return _OPERATIONS[operation].compute
