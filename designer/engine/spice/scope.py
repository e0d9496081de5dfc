"""What names mean inside one instance of a subcircuit."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from designer.engine.spice.blocks import Block
from designer.engine.spice.formulas import evaluate, looks_numeric, spice_number
from designer.engine.spice.statements import Statement
from instrument.common.names import quoted, suggest
from instrument.errors import InputError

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
        self, block: Block, caller: "Scope | None" = None, given: Mapping[str, float] | None = None
    ) -> None:
        self.block = block
        self.chain: tuple[Scope, ...] = (self, *caller.chain) if caller else (self,)
        self._values = dict(given or {})
        self._evaluating: set[str] = set()
        self.formulas = {
            name: (formula, statement)
            for statement in ([block.header] if block.header else []) + block.parameters
            for name, formula in split_assignments(statement.text)[1].items()
        }

    def value(self, word: str, at: Statement, depth: int = 0) -> float:
        if looks_numeric(word) and re.fullmatch(r"[-+]?[\w.,]+([eEdD][-+]\w+)?", word):
            value = spice_number(word, at.decimal_commas)
        else:
            value = evaluate(word.replace("–", "-"), self._parameter, depth)
        if 0 < abs(value) < 1e-90:
            raise InputError(f"{quoted(word)} is too small to compute with. Write 0 if that is meant.")
        return value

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

    def _parameter(self, name: str, depth: int) -> float:
        for scope in self.chain:
            if name in scope._values:
                return scope._values[name]
            # `a={a}` in a subcircuit means the caller's.
            if name in scope.formulas and name not in scope._evaluating:
                formula, statement = scope.formulas[name]
                scope._evaluating.add(name)
                with blamed_on(statement, name):
                    scope._values[name] = scope.value(formula, statement, depth)
                return scope._values[name]
        if self.knows(name):
            raise InputError(f"the parameter {quoted(name)} is defined by itself.")
        if name == "pi":
            return math.pi
        known = [other for scope in self.chain for other in scope.formulas]
        raise InputError(f"{quoted(name)} is neither a number nor a .PARAM.{suggest(name, known)}")
