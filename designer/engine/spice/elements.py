"""Reads one element line."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass

from designer.engine import netlist
from designer.engine.models.catalog import MODELS, model_class
from designer.engine.netlist import GROUND, Element, Model
from designer.engine.spice.formulas import looks_numeric
from designer.engine.spice.scope import Scope
from designer.engine.spice.statements import Statement
from instrument.common.names import listed, quoted
from instrument.errors import InputError

SHORT_OHM = 1e-3  # what ngspice makes of 0 Ω

_REFUSED = {
    "a": "a code model",
    "b": "a PSpice GASFET or a behavioural source",
    "e": "a controlled voltage source",
    "f": "a current-controlled source",
    "h": "a current-controlled source",
    "i": "a current source",
    "j": "a JFET",
    "m": "a MOSFET",
    "o": "a lossy line",
    "s": "a switch",
    "v": "a voltage source",
    "w": "a switch",
}
# Starting guesses and other simulators' switches.
_HINTS = ("ic", "rel", "abs", "region", "mode", "noise", "temp", "trise", "dtemp")


@dataclass(frozen=True)
class Instance:
    """One use of a subcircuit: how its names map into the flat part."""

    scope: Scope
    prefix: str
    node: Callable[[str], str]
    model: Callable[[str], Model]
    warn: Callable[[str], None]
    multiplier: float = 1.0


def read_element(statement: Statement, instance: Instance) -> list[Element]:
    letter = statement.keyword[0]
    if re.match(r"\w+\s*=", statement.text):
        raise InputError('it looks like the rest of the line above. Is a "+" missing before it?')
    if letter not in _READERS:
        if letter in _REFUSED:
            raise InputError(f"it is {_REFUSED[letter]} ({letter.upper()}), which is not supported.")
        raise InputError(f'{quoted(statement.text)} is no element that we know. Is a "*" missing before it?')
    line = _ElementLine(statement, instance)
    elements = _READERS[letter](line)
    line.finish()
    return elements


class _ElementLine:
    """Hands out a line's words, and sees that none is left unread."""

    def __init__(self, statement: Statement, instance: Instance) -> None:
        self.statement, self.instance = statement, instance
        self.written_name, *words = statement.words()
        self.name = instance.prefix + self.written_name.lower()
        first_key = max(words.index("=") - 1, 0) if "=" in words else len(words)
        self.words = words[:first_key]
        self.keyed: dict[str, list[str]] = {}
        rest = words[first_key:]
        for word, following in zip(rest, [*rest[1:], ""], strict=False):
            if following == "=" or not self.keyed:
                values = self.keyed[word.lower()] = []
            elif word != "=":
                values.append(word)
        self.copies = instance.multiplier * self.positive("m", 1.0)

    def nodes(self, count: int) -> tuple[str, ...]:
        taken: list[str] = []
        while len(taken) < count:
            if not self.words:
                raise InputError(f"it needs {count} nodes and a value or model.")
            first, comma, rest = self.words.pop(0).partition(",")
            self.words[:0] = [rest] if comma else []
            taken.append(self.instance.node(first.strip("[]")))
        return tuple(taken)

    def number(self, word: str) -> float:
        return self.instance.scope.value(word, self.statement)

    def key(self, name: str) -> float | None:
        if name not in self.keyed:
            return None
        words = self.keyed.pop(name)
        if len(words) != 1:
            raise InputError(f"{name.upper()}= needs one value, not {quoted(' '.join(words))}.")
        return self.number(words[0])

    def positive(self, name: str, default: float | None = None) -> float:
        value = self.key(name)
        value = default if value is None else value
        if value is None or value <= 0:
            raise InputError(f"it needs {name.upper()}= with a value above zero.")
        return value

    def value(self, key: str) -> float:
        value = self.number(self.words.pop(0)) if self.words else self.key(key)
        if value is None:
            raise InputError("it has no value.")
        return value

    def is_model(self, word: str) -> bool:
        return self.instance.scope.model_owner(word) is not None

    def finish(self) -> None:
        if left := " ".join(self.words):
            hint = 'A comment here starts with ";".' if left[0] in "*!#" else "A unit must touch its number."
            raise InputError(f"{quoted(left)} is left over. {hint}")
        if unknown := [key.upper() for key in self.keyed if key not in _HINTS]:
            raise InputError(f"{listed(unknown)} is not supported on this element.")
        if self.keyed:
            left_out = listed([f"{key.upper()}={' '.join(words)}" for key, words in self.keyed.items()])
            heat = " The scenario sets the temperature." if {"temp", "trise", "dtemp"} & {*self.keyed} else ""
            self.instance.warn(f"{self.name.upper()} has {left_out}, which is not used.{heat}")


def _resistor(line: _ElementLine) -> list[Element]:
    a, b = line.nodes(2)
    card: dict[str, float] = {}
    if named := next((word for word in line.words if not looks_numeric(word) and line.is_model(word)), None):
        line.words.remove(named)
        card = dict(_model_of_kind(line, named, ("r",)).parameters)
    if line.words and re.fullmatch(r"[\d.]+M([Oo]hms?|Ω)?", line.words[0]):
        line.instance.warn(
            f"{line.name.upper()} is {line.words[0]}, which SPICE reads as milli. Mega is Meg."
        )
    # Beside a value of the element's own, the card's R is a factor, as in PSpice.
    ohms = card.get("r", 1.0) * (line.value("r") if line.words or "r" in line.keyed or "r" not in card else 1)
    if ohms == 0:
        line.instance.warn(f"{line.name.upper()} is 0 Ω, and is simulated as 1 mΩ.")
    pair = [line.number(piece) for word in line.keyed.pop("tc", []) for piece in word.split(",")]
    if len(pair) > 2:
        raise InputError("TC= takes one or two values, written with decimal points.")
    card |= dict(zip(("tc1", "tc2"), pair, strict=False))
    card |= {key: value for key in ("tc1", "tc2") if (value := line.key(key)) is not None}
    tnom = card.get("tnom", line.instance.scope.option("tnom"))
    switch = "".join(line.keyed.pop("noisy", []) or line.keyed.pop("noise", [])).lower()
    return [
        netlist.Resistor(
            line.name,
            (a, b),
            (ohms or SHORT_OHM) / line.copies,
            card.get("tc1", 0.0),
            card.get("tc2", 0.0),
            27.0 if tnom is None else tnom,
            noisy=switch not in ("0", "no"),
        )
    ]


def _capacitor(line: _ElementLine) -> list[Element]:
    a, b = line.nodes(2)
    return [netlist.Capacitor(line.name, (a, b), line.value("c") * line.copies)]


def _inductor(line: _ElementLine) -> list[Element]:
    a, b = line.nodes(2)
    henries = line.value("l") / line.copies
    if ohms := line.key("rser"):
        inner = f"{line.name}.rser"
        loss = netlist.Resistor(inner, (inner, b), ohms / line.copies)
        return [netlist.Inductor(line.name, (a, inner), henries), loss]
    return [netlist.Inductor(line.name, (a, b), henries)]


def _coupling(line: _ElementLine) -> list[Element]:
    if len(line.words) < 3:
        raise InputError("it needs two inductors and a coupling factor.")
    factor = line.number(line.words.pop())
    if abs(factor) > 1:
        raise InputError(f"its coupling factor is {factor:g}, and cannot exceed 1.")
    if len(line.words) > 20:
        raise InputError("it couples more than 20 inductors.")
    pairs = itertools.combinations([line.instance.prefix + word.lower() for word in line.words], 2)
    line.words = []
    return [netlist.Coupling(line.name + (f".{n}" if n else ""), p, factor) for n, p in enumerate(pairs)]


def _transconductance(line: _ElementLine) -> list[Element]:
    if form := re.search(r"(?i)\s(poly|value|table|laplace|freq|cur)\s*[=({]", line.statement.text):
        raise InputError(f"it is a behavioural source ({form[1].upper()}). Only a linear G is supported.")
    a, b, c, d = line.nodes(4)
    return [netlist.Transconductance(line.name, (a, b, c, d), line.value("g") * line.copies)]


def _line(line: _ElementLine) -> list[Element]:
    a, b, c, d = line.nodes(4)
    ohms = line.positive("zo" if "zo" in line.keyed else "z0")
    delay = line.positive("nl", 0.25) / line.positive("f") if "f" in line.keyed else line.positive("td")
    return [netlist.Line(line.name, (a, b, c, d), ohms / line.copies, delay)]


def _semiconductor(line: _ElementLine) -> list[Element]:
    letter = line.statement.keyword[0]
    least = 2 if letter == "d" else 3
    line.words = [word for word in line.words if word.lower() != "off"]
    named = [n for n, word in enumerate(line.words) if n and line.is_model(word)]
    wordy = [n for n, word in enumerate(line.words) if n >= least and not re.fullmatch(r"[\d.,]+|\{.*", word)]
    if not named and not wordy:
        raise InputError(f"it needs {least} nodes and a model.")
    position = (named or wordy)[-1]
    kinds = tuple(kind for model in MODELS if letter in model.letters for kind in model.kinds)
    model = _model_of_kind(line, line.words[position], kinds)
    count = sum(word.count(",") + 1 for word in line.words[:position])
    most = len(model_class(model).terminals)
    if not least <= count <= most:
        raise InputError(f"it has {count} nodes, and needs {least}{f' to {most}' * (most > least)}.")
    nodes = line.nodes(count) + (GROUND,) * (most - count)
    line.words.pop(0)
    area = line.positive("area", line.number(line.words.pop(0)) if line.words else 1.0)
    return [netlist.Semiconductor(line.name, nodes, model, area, line.copies)]


def _model_of_kind(line: _ElementLine, name: str, kinds: tuple[str, ...]) -> Model:
    model = line.instance.model(name)
    if model.kind not in kinds:
        wanted = listed([kind.upper() for kind in kinds], "or")
        raise InputError(f"its model {name} is of type {model.kind.upper()}, and it needs {wanted}.")
    return model


_READERS: dict[str, Callable[[_ElementLine], list[Element]]] = {
    "r": _resistor,
    "c": _capacitor,
    "l": _inductor,
    "k": _coupling,
    "g": _transconductance,
    "t": _line,
    **{letter: _semiconductor for model in MODELS for letter in model.letters},
}
