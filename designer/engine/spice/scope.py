"""What names mean inside one instance of a subcircuit."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from designer.engine.expression import CELSIUS, Value, is_number
from designer.engine.netlist import Model
from designer.engine.spice.blocks import Block
from designer.engine.spice.formulas import Context, evaluate
from designer.engine.spice.numbers import looks_numeric, spice_number
from designer.engine.spice.statements import Statement
from instrument.common.names import quoted, suggest
from instrument.errors import InputError

MAX_FORMULA_WORK = 50_000  # names, numbers and signs in all of a part's formulas, with functions written out
_FUNCTION = re.compile(r"\S+\s+\w+\s*\(([^()]*)\)\s*=?(.*)", re.DOTALL)
_ASSIGNMENT = re.compile(r"(?<!\w)([A-Za-z_]\w*)\s*=(?!=)")


@contextmanager
def blamed_on(statement: Statement, subject: str = "") -> Iterator[None]:
    """Gives a place to errors that have none."""
    try:
        yield
    except InputError as error:
        if error.file is not None:
            raise
        raise statement.error(f"{subject}: {error.cause}" if subject else error.cause) from None


def split_assignments(text: str) -> tuple[str, dict[str, str]]:
    """What stands before the first `name = formula`, and the formulas by name."""
    head, *rest = _ASSIGNMENT.split(text)
    formulas = {
        name.lower(): formula.strip(" \t,") for name, formula in zip(rest[::2], rest[1::2], strict=True)
    }
    return re.sub(r"(?i)\bparams\s*:", " ", head), formulas


class Scope:
    """Names resolve in the subcircuit, then in each one that calls it, then at the top level."""

    def __init__(
        self, block: Block, caller: "Scope | None" = None, given: Mapping[str, Value] | None = None
    ) -> None:
        self.block = block
        self.chain: tuple[Scope, ...] = (self, *caller.chain) if caller else (self,)
        self.warnings: dict[str, None] = {}  # the top level's serve all
        self._work = 0
        self._values = dict(given or {})
        self._evaluating: set[str] = set()
        self.formulas = {
            name: (formula, statement)
            for statement in ([block.header] if block.header else []) + block.parameters
            for name, formula in split_assignments(statement.text)[1].items()
        }

    def context(self, at: Statement) -> Context:
        top = self.chain[-1]
        return Context(self._parameter, at.dialect, self._function, top._spend, top.warnings.setdefault)

    def formula(self, word: str, at: Statement, depth: int = 0) -> Value:
        """A number, or a formula of the temperature."""
        if looks_numeric(word) and re.fullmatch(r"[-+]?[\w.,]+([eEdD][-+]\w+)?", word):
            value = spice_number(word, at.decimal_commas)
        else:
            value = evaluate(word, self.context(at), depth)
        if is_number(value) and 0 < abs(value) < 1e-90:
            raise InputError(f"{quoted(word)} is too small to compute with. Write 0 if that is meant.")
        return value

    def value(self, word: str, at: Statement) -> float:
        if not is_number(value := self.formula(word, at)):
            raise InputError(f"{quoted(word)} depends on the temperature, and this value cannot.")
        return float(value)

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > MAX_FORMULA_WORK:
            raise InputError(
                f"the part's formulas are longer than the limit of {MAX_FORMULA_WORK} terms in all."
            )

    def _function(self, name: str) -> tuple[list[str], str] | None:
        statement = next((s.block.functions[name] for s in self.chain if name in s.block.functions), None)
        if statement is None:
            return None
        if not (found := _FUNCTION.fullmatch(statement.text)):
            raise statement.error("a function is written .FUNC name(a, b) {formula}.")
        return found[1].lower().replace(",", " ").split(), found[2]

    def knows(self, name: str) -> bool:
        return any(name.lower() in scope.formulas for scope in self.chain)

    def option(self, name: str) -> float | None:
        for scope in self.chain:
            for statement in reversed(scope.block.options):
                words = [word.lower() for word in statement.words() if word != "="]
                if name in words[:-1]:
                    with blamed_on(statement, name.upper()):
                        return scope.value(words[words.index(name) + 1], statement)
        return None

    def model_owner(self, name: str) -> "Scope | None":
        return next((scope for scope in self.chain if name.lower() in scope.block.models), None)

    def subcircuits(self, name: str) -> list[Block]:
        for scope in self.chain:
            if name.lower() in scope.block.subcircuits:
                return scope.block.subcircuits[name.lower()]
        known = [blocks[0].name for scope in self.chain for blocks in scope.block.subcircuits.values()]
        raise InputError(f"the subcircuit {quoted(name)} is not defined.{suggest(name, known)}")

    def _parameter(self, name: str, depth: int) -> Value:
        for scope in self.chain:
            if name in scope._values:
                return scope._values[name]
            # `a={a}` in a subcircuit means the caller's.
            if name in scope.formulas and name not in scope._evaluating:
                formula, statement = scope.formulas[name]
                scope._evaluating.add(name)
                with blamed_on(statement, name):
                    scope._values[name] = scope.formula(formula, statement, depth)
                return scope._values[name]
        if self.knows(name):
            raise InputError(f"the parameter {quoted(name)} is defined by itself.")
        if name == "pi":
            return math.pi
        if name in ("temp", "temper"):
            return CELSIUS
        if name == "time":
            raise InputError("it depends on TIME, so it has no steady state.")
        known = [other for scope in self.chain for other in scope.formulas]
        raise InputError(f"{quoted(name)} is neither a number nor a .PARAM.{suggest(name, known)}")


@dataclass(frozen=True)
class Instance:
    """One use of a subcircuit: how its names map into the flat part."""

    scope: Scope
    prefix: str
    node: Callable[[str], str]
    model: Callable[[str], Model]
    warn: Callable[[str], None]
    multiplier: float = 1.0
