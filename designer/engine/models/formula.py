"""Arithmetic that serves twice: on complex-step arrays for the solvers, and as text for ngspice."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_LARGEST_EXPONENT = 80.0


@dataclass(frozen=True)
class Formula:
    """An expression in ngspice's syntax."""

    text: str

    def __add__(self, other: Any) -> "Formula":
        return self if other == 0 else _joined(self, "+", other)

    def __sub__(self, other: Any) -> "Formula":
        return self if other == 0 else _joined(self, "-", other)

    def __rsub__(self, other: Any) -> "Formula":
        return _joined(other, "-", self)

    def __mul__(self, other: Any) -> Any:
        return 0.0 if other == 0 else self if other == 1 else _joined(self, "*", other)

    def __truediv__(self, other: Any) -> "Formula":
        return _joined(self, "/", other)

    def __rtruediv__(self, other: Any) -> "Formula":
        return _joined(other, "/", self)

    __radd__, __rmul__ = __add__, __mul__


def text_of(value: Any) -> str:
    if isinstance(value, Formula):
        return value.text
    return f"{value:.12g}" if value >= 0 else f"({value:.12g})"


def _joined(left: Any, sign: str, right: Any) -> Formula:
    return Formula(f"({text_of(left)}{sign}{text_of(right)})")


def shared(x: Any) -> Any:
    """Marks a value, in square brackets, to get a node of its own: ngspice is slow on long expressions."""
    return Formula(f"[{x.text}]") if isinstance(x, Formula) else x


def _stepped(x: Any, value: Any, slope: Any) -> Any:
    """A function of a complex step, from its real value and slope: much quicker than complex arithmetic."""
    return value + x.imag * (1j * slope) if np.iscomplexobj(x) else value


def _real(x: Any) -> Any:
    """Every row of a complex-step array has the same real part."""
    return x[0].real if np.iscomplexobj(x) else x


def tanh(x: Any) -> Any:
    if isinstance(x, Formula):
        return Formula(f"tanh({x.text})")
    value = np.tanh(_real(x))
    return _stepped(x, value, 1 - value * value)


def exp(x: Any) -> Any:
    if isinstance(x, Formula):
        return Formula(f"exp(min({x.text},{_LARGEST_EXPONENT:g}))")
    value = np.exp(np.minimum(_real(x), _LARGEST_EXPONENT))
    return _stepped(x, value, value)


def tanh_sinh(x: Any) -> Any:
    if isinstance(x, Formula):
        return Formula(f"tanh(sinh(max(min({x.text},9),-9)))")
    held = np.clip(_real(x), -9, 9)
    value = np.tanh(np.sinh(held))
    return _stepped(x, value, (1 - value * value) * np.cosh(held))


def ramp(x: Any) -> Any:
    """The integral of 1 + tanh(x) from minus infinity."""
    if isinstance(x, Formula):
        return Formula(f"ln(1+exp(2*{x.text}))")
    real = _real(x)
    return _stepped(x, np.logaddexp(0, 2 * real), 1 + np.tanh(real))


def magnitude(x: Any) -> Any:
    return Formula(f"abs({x.text})") if isinstance(x, Formula) else np.abs(x)


def root(x: Any) -> Any:
    return Formula(f"sqrt({x.text}+1e-30)") if isinstance(x, Formula) else np.sqrt(x)
