"""Reads one element line."""

import itertools
import re
from collections.abc import Callable
from dataclasses import replace

from designer.engine import netlist
from designer.engine.expression import CELSIUS, Value, at_temperature, is_number, slopes
from designer.engine.models.catalog import MODELS, model_class
from designer.engine.models.vdmos import THERMAL
from designer.engine.netlist import GROUND, Element, Model
from designer.engine.spice.numbers import looks_numeric
from designer.engine.spice.scope import Instance, split_assignments
from designer.engine.spice.sources import SourceLine, read_source, resistor_current
from designer.engine.spice.statements import Statement
from instrument.common.names import listed, quoted
from instrument.errors import InputError

SHORT_OHM = 1e-3  # what ngspice makes of 0 Ω

_REFUSED = {
    "a": "a code model",
    "o": "a lossy line",
    "s": "a switch",
    "w": "a switch",
}
# Starting guesses and other simulators' switches.
_HINTS = ("ic", "rel", "abs", "region", "mode", "noise", "temp", "trise", "dtemp")


def read_element(statement: Statement, instance: Instance) -> list[Element]:
    letter = statement.keyword[0]
    if re.match(r"\w+\s*=", statement.text):
        raise InputError('it looks like the rest of the line above. Is a "+" missing before it?')
    if letter in "viefghb":
        return read_source(statement, instance)
    if letter in "rc" and re.search(r"(?i)\b[vi]\s*\(|\sq\s*=", statement.text):
        return _by_formula(SourceLine(statement, instance), letter)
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
        return self.number(self._word(key))

    def formula(self, key: str) -> Value:
        """A number, or a formula of the temperature."""
        return self.instance.scope.formula(self._word(key), self.statement)

    def _word(self, key: str) -> str:
        words = [self.words.pop(0)] if self.words else self.keyed.pop(key, [])
        if len(words) != 1:
            raise InputError(
                f"{key.upper()}= needs one value, not {quoted(' '.join(words))}."
                if words
                else "it has no value."
            )
        return words[0]

    def drift(self) -> dict[str, float]:
        pair = [self.number(piece) for word in self.keyed.pop("tc", []) for piece in word.split(",")]
        if len(pair) > 2:
            raise InputError("TC= takes one or two values, written with decimal points.")
        given = dict(zip(("tc1", "tc2"), pair, strict=False))
        return given | {key: value for key in ("tc1", "tc2") if (value := self.key(key)) is not None}

    def is_model(self, word: str) -> bool:
        return self.instance.scope.model_owner(word) is not None

    def finish(self) -> None:
        if left := " ".join(self.words):
            hint = 'A comment here starts with ";".' if left[0] in "*!#" else "A unit must touch its number."
            raise InputError(f"{quoted(left)} is left over. {hint}")
        if unknown := [key.upper() for key in self.keyed if key not in _HINTS]:
            raise InputError(f"{listed(unknown)} is not supported on this element.")
        for key in ("trise", "dtemp"):
            if len(self.keyed.get(key, ())) == 1 and self.number(self.keyed[key][0]) == 0:
                del self.keyed[key]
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
    ohms = card.get("r", 1.0) * (
        line.formula("r") if line.words or "r" in line.keyed or "r" not in card else 1
    )
    if ohms == 0:
        line.instance.warn(f"{line.name.upper()} is 0 Ω, and is simulated as 1 mΩ.")
    card |= line.drift()
    tnom = card.get("tnom", line.instance.scope.option("tnom"))
    switch = "".join(line.keyed.pop("noisy", []) or line.keyed.pop("noise", [])).lower()
    if not is_number(ohms):
        if card.get("tc1") or card.get("tc2"):
            raise InputError("it has both a formula of the temperature and TC. Put them in one formula.")
        first = slopes([ohms], "temper")[0]
        second, tnom = slopes([first], "temper")[0], 27.0
        if not is_number(second) or not (nominal := at_temperature(ohms, tnom)):
            line.instance.warn(f"{line.name.upper()} is a formula, and is simulated without noise.")
            source = SourceLine(line.statement, line.instance)
            return source.elements("current", source.volts / ohms, line.copies / line.instance.multiplier)
        ohms, card = nominal, {"tc1": at_temperature(first, tnom) / nominal, "tc2": second / (2 * nominal)}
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
    (a, b), farads, drift = line.nodes(2), line.formula("c"), line.drift()
    end, parasitics = _parasitics(line, a, b, ("rser", "lser"))
    rise = CELSIUS - (line.instance.scope.option("tnom") or 27.0)
    farads *= 1 + rise * (drift.get("tc1", 0.0) + drift.get("tc2", 0.0) * rise)
    if is_number(farads):
        return [netlist.Capacitor(line.name, (a, end), farads * line.copies), *parasitics]
    source = SourceLine(line.statement, line.instance)
    source.branch = a, end
    return (
        source.elements("charge", farads * source.volts, line.copies / line.instance.multiplier) + parasitics
    )


def _parasitics(line: _ElementLine, a: str, b: str, in_series: tuple[str, ...]) -> tuple[str, list[Element]]:
    """LTspice's: those in series, and RPAR and CPAR across it all. Gives where the element itself ends."""
    found, end = list[Element](), b
    for key in (*in_series, "rpar", "cpar"):
        if not (value := line.key(key)):
            continue
        name, nodes = f"{line.name}.{key}", (a, b)
        if key in in_series:
            nodes, end = (name, end), name
        if key == "cpar":
            found.append(netlist.Capacitor(name, nodes, value * line.copies))
        else:
            found.append(
                (netlist.Inductor if key == "lser" else netlist.Resistor)(name, nodes, value / line.copies)
            )
    return end, found


def _by_formula(line: SourceLine, letter: str) -> list[Element]:
    """A resistor or a capacitor that changes with the signal. In a charge, x is its own voltage."""
    head, formulas = split_assignments(line.rest)
    key = "q" if letter == "c" and "q" in formulas else letter
    text = formulas.pop(key, head)
    if formulas or (head.strip() and text is not head):
        raise InputError(f"{listed([*formulas]).upper() or quoted(head)} is not supported beside a formula.")
    if key == "q":
        return line.elements("charge", line.formula(text, {"x": line.volts}))
    if key == "r":
        return line.elements("current", resistor_current(line, line.formula(text)))
    return line.elements("current", line.formula(text) * line.rate(line.volts))


def _inductor(line: _ElementLine) -> list[Element]:
    a, b = line.nodes(2)
    henries = line.value("l") / line.copies
    end, parasitics = _parasitics(line, a, b, ("rser",))
    return [netlist.Inductor(line.name, (a, end), henries), *parasitics]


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


def _line(line: _ElementLine) -> list[Element]:
    a, b, c, d = line.nodes(4)
    ohms = line.positive("zo" if "zo" in line.keyed else "z0")
    delay = line.positive("nl", 0.25) / line.positive("f") if "f" in line.keyed else line.positive("td")
    return [netlist.Line(line.name, (a, b, c, d), ohms / line.copies, delay)]


def _semiconductor(line: _ElementLine) -> list[Element]:
    letter = line.statement.keyword[0]
    least = 2 if letter == "d" else 3
    heats = letter == "m" and [word.lower() for word in line.words[5:]][-1:] == ["thermal"]
    line.words = line.words[: -1 if heats else None]
    line.words[least + 1 :] = [word for word in line.words[least + 1 :] if word.lower() != "off"]
    named = [n for n, word in enumerate(line.words) if n and line.is_model(word)]
    wordy = [n for n, word in enumerate(line.words) if n >= least and not re.fullmatch(r"[\d.,]+|\{.*", word)]
    if not named and not wordy:
        raise InputError(f"it needs {least} nodes and a model.")
    position = (named or wordy)[-1]
    kinds = tuple(kind for model in MODELS if letter in model.letters for kind in model.kinds)
    model = _model_of_kind(line, line.words[position], kinds)
    count = sum(word.count(",") + 1 for word in line.words[:position])
    if model.kind == "vdmos" and (heats or count == 5):
        return _thermal_vdmos(line, model, count, heats)
    if heats:
        raise InputError("only a VDMOS takes the word THERMAL.")
    most = len(model_class(model).terminals)
    if not least <= count <= most:
        raise InputError(f"it has {count} nodes, and needs {least}{f' to {most}' * (most > least)}.")
    described = model_class(model)
    nodes = described.all_nodes(line.nodes(count))
    line.words.pop(0)
    own = {key: value for key in described.instance_keys if (value := line.key(key)) is not None}
    if own.get("l", 1) <= 0 or own.get("w", 1) <= 0 or min(own.values(), default=0) < 0:
        raise InputError("its sizes must be above zero.")
    if described.instance_keys:
        scope = line.instance.scope
        scale = scope.option("scale") or 1.0
        own = {key: x * scale ** {"a": 2, "n": 0}.get(key[0], 1) for key, x in own.items()}
        usual = {key: x for key in "lw" if (x := scope.option(f"def{key}"))}
        model = replace(model, parameters={**usual, **model.parameters, **own})
    has_area = letter != "m"
    area = line.positive("area", line.number(line.words.pop(0)) if line.words else 1.0) if has_area else 1.0
    return [netlist.Semiconductor(line.name, nodes, model, area, line.copies)]


def _thermal_vdmos(line: _ElementLine, model: Model, count: int, heats: bool) -> list[Element]:
    """ngspice's form, whose last two nodes hold the junction's and the case's temperatures."""
    if count != 5:
        raise InputError(f"it has {count} nodes, and with THERMAL needs 5: the last are junction and case.")
    drain, gate, source, junction, case = line.nodes(5)
    line.words.pop(0)
    card, air, chip = THERMAL | dict(model.parameters), f"{line.name} air", (drain, gate, source, source)
    if min(card["rthjc"], card["rthca"]) <= 0 or GROUND in (junction, case):
        raise InputError("RTHJC and RTHCA must be above zero, and neither thermal node may be 0.")
    return [
        netlist.Semiconductor(line.name, (*chip, *[junction] * heats), model, 1.0, line.copies),
        netlist.Resistor(f"{line.name} rthjc", (junction, case), card["rthjc"] / line.copies, noisy=False),
        netlist.Capacitor(f"{line.name} cthj", (junction, GROUND), card["cthj"] * line.copies),
        netlist.Resistor(f"{line.name} rthca", (case, air), card["rthca"] / line.copies, noisy=False),
        netlist.Source(air, (air, GROUND), "voltage", CELSIUS),
    ]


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
    "t": _line,
    **{letter: _semiconductor for model in MODELS for letter in model.letters},
}
