"""Sorts statements into subcircuits. Their bodies stay unread, so one part's fault blocks no other."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from designer.engine.spice.statements import Statement

_HEAD = re.compile(r"\S+\s+([^\s(),=]+)")
_LOST_CONTINUATION = re.compile(r"[A-Za-z]\w*\s*=|[A-Za-z]\w*\s+[-+.\d]\S*$")
# These steer a simulation, and say nothing of the device.
_ANALYSES = {
    *(".ac", ".backanno", ".dc", ".four", ".ic", ".meas", ".measure", ".nodeset", ".noise", ".op", ".plot"),
    *(".print", ".probe", ".protect", ".save", ".sens", ".sp", ".step", ".tf", ".title", ".tran"),
    *(".unprotect", ".width", ".endl"),
}


@dataclass(eq=False)
class Block:
    """A subcircuit, or a file's top level."""

    name: str
    header: Statement | None = None
    body: list[Statement] = field(default_factory=list)
    models: dict[str, list[Statement]] = field(default_factory=dict)
    subcircuits: dict[str, list["Block"]] = field(default_factory=dict)
    parameters: list[Statement] = field(default_factory=list)
    functions: dict[str, Statement] = field(default_factory=dict)
    options: list[Statement] = field(default_factory=list)
    # By model name: a line that looks like the rest of that card, without its "+".
    orphans: dict[str, Statement] = field(default_factory=dict)
    unclosed: bool = False
    cut_short: bool = False  # the file ends inside it


def declared_name(statement: Statement) -> str:
    found = _HEAD.match(statement.text)
    return found[1] if found else ""


def sort_into_blocks(statements: Iterable[Statement]) -> Block:
    listed = list(statements)
    closed = _closed_headers(listed)
    stack = [Block("")]
    last_model = None
    for index, statement in enumerate(listed):
        keyword, block = statement.keyword, stack[-1]
        if keyword == ".subckt":
            if block.unclosed:
                stack.pop()
            name = declared_name(statement)
            child = Block(name, statement, unclosed=index not in closed)
            stack[-1].subcircuits.setdefault(name.lower(), []).append(child)
            stack.append(child)
        elif keyword.startswith(".ends"):
            del stack[max(1, len(stack) - 1 - block.unclosed) :]
        elif keyword == ".end":
            del stack[1:]
        elif keyword == ".model":
            block.models.setdefault(declared_name(statement).lower(), []).append(statement)
        elif keyword in (".param", ".params"):
            block.parameters.append(statement)
        elif keyword == ".func":
            block.functions[declared_name(statement).lower()] = statement
        elif keyword in (".option", ".options", ".opt"):
            block.options.append(statement)
        elif keyword not in _ANALYSES:
            stray = block.header is None and not keyword.startswith(".")
            if stray and last_model and (statement.continued or _LOST_CONTINUATION.match(statement.text)):
                block.orphans[last_model] = statement
            block.body.append(statement)
        last_model = declared_name(statement).lower() if keyword == ".model" else None
    stack[-1].cut_short = len(stack) > 1
    return stack[0]


def _closed_headers(statements: list[Statement]) -> set[int]:
    """A `.SUBCKT` inside another is a nested definition only if the outer one has its `.ENDS`."""
    closed, open_now = set(), []
    for index, statement in enumerate(statements):
        if statement.keyword == ".subckt":
            open_now.append(index)
        elif statement.keyword.startswith(".ends") and open_now:
            closed.add(open_now.pop())
        elif statement.keyword == ".end":
            open_now.clear()
    return closed
