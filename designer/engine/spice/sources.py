"""Reads the lines of V, I, E, F, G, H and B sources, and elements whose value is a formula of the signal."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from designer.engine.expression import Value, linear_terms, variable
from designer.engine.netlist import GROUND, Element, Resistor, Source, Transconductance, current_node
from designer.engine.spice.formulas import evaluate, table, within_limits
from designer.engine.spice.scope import Instance, split_assignments
from designer.engine.spice.statements import Statement
from instrument.common.names import listed, quoted
from instrument.errors import InputError

MAX_POLY_INPUTS, MAX_POLY_TERMS = 10, 100
_RATE_S = 1e-9  # a node holds a slope for each nanosecond, which keeps it about as large as a voltage
_HEAD = re.compile(r"\S+[\s(]+([^\s(),=]+)[\s,]+([^\s(),=]+)[\s),]*(.*)", re.DOTALL)
_UNSUPPORTED = re.compile(r"(?i)\b(laplace|freq|chebyshev|pulse|sine?|pwl|exp|sffm|am)\b")


class SourceLine:
    """An element between two nodes, and the further elements that its formula needs."""

    def __init__(self, statement: Statement, instance: Instance) -> None:
        statement.words()  # refuses one that is too long
        found = _HEAD.fullmatch(statement.text)
        if not found:
            raise InputError("it needs 2 nodes and a value.")
        self.statement, self.instance, self.rest = statement, instance, found[3]
        self.name = instance.prefix + statement.keyword.split("(")[0]
        self.branch = instance.node(found[1]), instance.node(found[2])
        self._helpers: list[Element] = []

    def probe(self, letter: str, names: list[str]) -> Value:
        if not 1 <= len(names) <= (2 if letter == "v" else 1):
            raise InputError(f"{letter.upper()}({quoted(' '.join(names))}) has the wrong number of names.")
        if letter == "i":
            own = current_node(self.instance.prefix + names[0].lower())
            return variable((own, GROUND)) / self.instance.multiplier
        first, second = (*map(self.instance.node, names), GROUND)[:2]
        return variable((first, second)) if first != second else 0.0

    def rate(self, value: Value) -> Value:
        """A charge flows through 1 Ω, which then shows its slope."""
        node = f"{self.name} rate {len(self._helpers)}"
        self._helpers += [
            Source.of(node, (GROUND, node), "charge", value * _RATE_S),
            Resistor(f"{node} load", (node, GROUND), 1.0, noisy=False),
        ]
        return variable((node, GROUND)) / _RATE_S

    def formula(self, text: str, bound: Mapping[str, Value] | None = None) -> Value:
        context = self.instance.scope.context(self.statement)
        return evaluate(text, replace(context, probe=self.probe, rate=self.rate, bound=bound or {}))

    @property
    def volts(self) -> Value:
        return variable(self.branch) if self.branch[0] != self.branch[1] else 0.0

    def elements(self, quantity: str, value: Value, copies: float = 1.0) -> list[Element]:
        scale = 1.0 if quantity == "voltage" else self.instance.multiplier * copies
        return [Source.of(self.name, self.branch, quantity, within_limits(value * scale)), *self._helpers]

    def words(self, text: str) -> list[str]:
        """A comma parts two values, unless the file has decimal commas."""
        return [
            word
            for word in replace(
                self.statement, text=text if self.statement.decimal_commas else text.replace(",", ", ")
            ).words()
            if word != "="
        ]

    def number(self, word: str) -> Value:
        return self.instance.scope.formula(word, self.statement)


def read_source(statement: Statement, instance: Instance) -> list[Element]:
    line, letter = SourceLine(statement, instance), statement.keyword[0]
    if letter == "b":
        return _behavioural(line)
    quantity = "voltage" if letter in "veh" else "current"
    if (
        form := _UNSUPPORTED.search(line.rest)
        if letter in "vi"
        else re.search(r"(?i)\b(laplace|freq|chebyshev)\s*[={]", line.rest)
    ):
        raise InputError(f"it has the form {form[1].upper()}, which is not supported in a card.")
    if letter in "vi":
        return line.elements(quantity, _constant(line))
    if found := re.fullmatch(r"(?is)(?:value|vol|cur)\s*(?:=|(?=[{'(]))(.*)", line.rest):
        return line.elements(quantity, line.formula(found[1]))
    if found := re.fullmatch(r"(?is)table\s*=?\s*(\{.*?\}|'.*?')\s*=?\s*(\(.*|[-+.\d].*)", line.rest):
        return line.elements(
            quantity, table(line.formula(found[1]), [*map(line.number, line.words(found[2]))])
        )
    value, copies = _polynomial(line, by_voltage=letter in "eg")
    terms = linear_terms(value)
    if letter == "g" and terms and not terms[0] and len(terms[1]) == 1:
        ((probe, siemens),) = terms[1].items()
        if isinstance(probe, tuple):
            return [
                Transconductance(line.name, (*line.branch, *probe), siemens * instance.multiplier * copies)
            ]
    return line.elements(quantity, value, copies)


def _behavioural(line: SourceLine) -> list[Element]:
    head, formulas = split_assignments(line.rest)
    given = [key for key in "vir" if key in formulas]
    if not given:
        raise InputError("it is PSpice's GASFET, which is not supported, or a B source with no I= or V=.")
    value = line.formula(formulas.pop(given[0]))
    copies = line.instance.scope.value(formulas.pop("m", "1"), line.statement)
    if head.strip() or formulas:
        raise InputError(
            f"{quoted(head) if head.strip() else listed([*formulas]).upper()} is not supported on a B source."
        )
    if given[0] == "r":
        return line.elements("current", resistor_current(line, value), copies)
    return line.elements("voltage" if given[0] == "v" else "current", value, copies)


def resistor_current(line: SourceLine, ohms: Value) -> Value:
    if ohms == 0:
        raise InputError("its resistance is zero.")
    return line.volts / ohms


def _constant(line: SourceLine) -> Value:
    words = [word for word in line.words(line.rest) if word.lower() != "dc"]
    if "ac" in (lowered := [word.lower() for word in words]):
        line.instance.warn(
            f"{line.name.upper()} has an AC value, which is not used. The scenario sets the drive."
        )
        start = lowered.index("ac")
        words = words[:start] + words[start + 2 :] if start == 0 else words[:start]
    if len(words) > 1:
        raise InputError(f"{quoted(' '.join(words[1:]))} is left over. A unit must touch its number.")
    return line.number(words[0]) if words else 0.0


def _polynomial(line: SourceLine, by_voltage: bool) -> tuple[Value, float]:
    """POLY(n), or the plain form with one gain. Gives the value, and the line's M."""
    head, keyed = split_assignments(line.rest)
    copies = line.instance.scope.value(keyed.pop("m", "1"), line.statement)
    if keyed:
        raise InputError(f"{listed([*keyed]).upper()} is not supported on this element.")
    words, count, width = line.words(head), 1, 1 + by_voltage
    if poly := len(words) > 1 and words[0].lower() == "poly":
        if words[1] not in map(str, range(1, MAX_POLY_INPUTS + 1)):
            raise InputError(f"POLY takes from 1 to {MAX_POLY_INPUTS} inputs, not {quoted(words[1])}.")
        count, words = int(words[1]), words[2:]
    names, factors = words[: count * width], words[count * width :]
    if not factors:
        raise InputError(
            f"it needs {'two nodes' if by_voltage else 'a voltage source'} for each input, and a gain."
        )
    if len(factors) > (MAX_POLY_TERMS if poly else 1):
        cause = (
            f"it has more terms than the limit of {MAX_POLY_TERMS}."
            if poly
            else f"{quoted(factors[1])} is left over."
        )
        raise InputError(cause)
    inputs = [
        line.probe("v" if by_voltage else "i", names[n : n + width]) for n in range(0, len(names), width)
    ]
    # As in SPICE 2, a lone coefficient of a single input is its gain.
    factors = ["0", *factors] if count == len(factors) == 1 else factors
    return sum(
        line.number(word) * term for word, term in zip(factors, _products(inputs), strict=False)
    ), copies


def _products(inputs: list[Value]) -> Iterator[Value]:
    """In SPICE's order: 1, a, b, a², ab, b², a³ ..."""
    for degree in itertools.count():
        yield from map(math.prod, itertools.combinations_with_replacement(inputs, degree))
