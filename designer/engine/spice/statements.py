"""From SPICE files to statements: comments out, continuations joined, includes followed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from instrument.common.files import MAX_FILE_BYTES, read_text
from instrument.common.names import listed, quoted, suggest
from instrument.common.number_style import NumberStyle
from instrument.errors import InputError

MAX_INCLUDE_DEPTH = 20
MAX_INCLUDES = 1000
MAX_STATEMENT_CHARACTERS = 100_000

_COMMENT = re.compile(r";|(?:^|\s)(?:\$(?:\s|$)|//)")
_WORD = re.compile(r"""\{[^{}]*\}|'[^']*'|"[^"]*"|=|(?:[^\s=(),{}'"]|(?<=\d),(?=\d))+|[{}'"]""")
_PATH = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")
_CLEAR_DECIMAL_COMMA = re.compile(r"(?im)^[^*\n]{0,200}?(?:[\s=]0,\d|\d,\d+e[-+]?\d|=\s?\d+,\d\d?(?![\d,]))")
_NOT_VALUES = re.compile(r"(?im)^[ \t]*(?:\*|\.inc|\.lib).*|;.*|\{[^{}\n]*\}")
_VALUE = re.compile(r"(?<![\w.])[\d.]+(?:[eE][-+]?\d)?")


class Dialect(StrEnum):
    NGSPICE = "ngspice"
    LTSPICE = "LTspice"
    PSPICE = "PSpice"


# Syntax that only one simulator has comes first, then what the comments say.
_SIGNS = (
    (Dialect.NGSPICE, r"temper\b"),
    (Dialect.LTSPICE, r"rser ?=|mfg ?=|\nb\S{1,40} [^\n=]{1,80}=[ (]{0,4}if ?\("),
    (Dialect.LTSPICE, r"ltspice"),
    (Dialect.PSPICE, r"pspice|\n\*\$|value ?=? ?\{"),
)


@dataclass(frozen=True, slots=True)
class Statement:
    text: str
    file: Path
    line: int
    continued: bool = False
    decimal_commas: bool = False  # its file uses only them, so 1,006 is not a thousand and six
    fault: str | None = None  # an include that could not be followed
    remarks: str = ""  # what stood behind semicolons
    dialect: Dialect = Dialect.NGSPICE  # its file's

    @property
    def keyword(self) -> str:
        return self.text.split(None, 1)[0].lower()

    def words(self) -> list[str]:
        """Brackets and commas only separate; `=`, a formula in braces and `0,5` are one word each."""
        if len(self.text) > MAX_STATEMENT_CHARACTERS:
            raise self.error(f"the statement is longer than {MAX_STATEMENT_CHARACTERS} characters.")
        return _WORD.findall(self.text)

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.file, f"line {self.line}")


def _logical_lines(text: str, file: Path) -> list[Statement]:
    commas = bool(re.search(r"\d,\d", text) and _CLEAR_DECIMAL_COMMA.search(text))
    commas = commas and not NumberStyle.of(_VALUE.findall(_NOT_VALUES.sub("", text))).point
    lowered = text.lower()
    dialect = next((d for d, sign in _SIGNS if re.search(sign, lowered)), Dialect.NGSPICE)
    groups: list[tuple[int, list[str], list[str]]] = []
    in_script = False
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.strip()
        if not line or line[0] in "*#":
            continue
        remark = ""
        if ";" in line or "$" in line or "//" in line:
            line, remark = _COMMENT.split(line, 1)[0].rstrip(), "".join(line.partition(";")[1:])
        if in_script or line[:8].lower() == ".control":
            in_script = line[:5].lower() != ".endc"
        elif line.startswith("+") and groups:
            groups[-1][1].append(line[1:])
            groups[-1][2].append(remark)
        elif line:
            groups.append((number, [line], [remark]))
    return [
        Statement(
            " ".join(lines), file, number, len(lines) > 1, commas, remarks="".join(remarks), dialect=dialect
        )
        for number, lines, remarks in groups
    ]


def _arguments(statement: Statement) -> list[str]:
    return ["".join(found) for found in _PATH.findall(statement.text)][1:]


def _split_sections(statements: list[Statement]) -> dict[str | None, list[Statement]]:
    """`.LIB name` opens a section only where an `.ENDL` follows; otherwise it names a file."""
    sections: dict[str | None, list[Statement]] = {None: []}
    outside = sections[None]
    opening = None
    for statement in statements:
        if statement.keyword == ".endl" and opening is not None:
            sections[_arguments(outside[opening])[0].lower()] = outside[opening + 1 :]
            del outside[opening:]
            opening = None
            continue
        if statement.keyword == ".lib" and len(names := _arguments(statement)) == 1:
            opening = len(outside) if opening is None or "." not in names[0] else opening
        outside.append(statement)
    return sections


class Includer:
    """A file's statements with those that it includes. A `confined` one stays inside its own folder."""

    def __init__(self, path: Path, confined: bool) -> None:
        self._fence = path.parent.resolve() if confined else None
        self._includes = 0
        self._characters = 0
        self.files: list[Path] = []
        self.statements = list(self._expand(path, None, ()))

    def _expand(
        self, path: Path, section: str | None, chain: tuple[tuple[Path, str | None], ...]
    ) -> Iterator[Statement]:
        text = read_text(path)
        if path.resolve() not in self.files:
            self.files.append(path.resolve())
        self._characters += len(text)
        if self._characters > MAX_FILE_BYTES:
            raise InputError(f"the files included add up to more than {MAX_FILE_BYTES >> 20} MB.", path)
        sections = _split_sections(_logical_lines(text, path))
        named = [name for name in sections if name is not None]
        if section not in sections:
            raise InputError(f"it has no section {quoted(section)}.{suggest(section or '', named)}", path)
        statements = sections[section]
        if section is None and named and not any(s.keyword == ".lib" for s in statements):
            typical = next((name for name in named if re.search(r"(?:^|_)(?:typ|tt|nom)[a-z]*$", name)), None)
            if len(named) == 1:
                statements = statements + sections[named[0]]
            elif typical:
                statements = statements + sections[typical]
                hint = f'for another, use a file that says .LIB "{path.name}" and its name'
                yield Statement(".lib", path, 1, fault=f"the section {typical} is used: {hint}")
            else:
                hint = f'choose one in a file that says .LIB "{path.name}" {named[0]}'
                fault = f"the sections {listed(named)} of {path.name} were not read: {hint}"
                yield Statement(".lib", path, 1, fault=fault)
        for statement in statements:
            if statement.keyword in (".include", ".inc", ".incl", ".lib"):
                yield from self._follow(statement, (*chain, (path.resolve(), section)))
            else:
                yield statement

    def _follow(self, at: Statement, chain: tuple[tuple[Path, str | None], ...]) -> Iterator[Statement]:
        names = _arguments(at)
        if not names:
            raise at.error(f"{at.keyword.upper()} names no file.")
        section = names[1].lower() if at.keyword == ".lib" and len(names) > 1 else None
        name = names[0] if section else " ".join(names)
        path = self._locate(name, at)
        if path is None:
            yield Statement(at.text, at.file, at.line, fault=f"the included file {quoted(name)} is missing")
            return
        if (path.resolve(), section) in chain:
            raise at.error(f"{quoted(name)} includes itself, directly or through another file.")
        self._includes += 1
        if len(chain) > MAX_INCLUDE_DEPTH:
            raise at.error(f"includes are nested deeper than the limit of {MAX_INCLUDE_DEPTH}.")
        if self._includes > MAX_INCLUDES:
            raise at.error(f"there are more includes than the limit of {MAX_INCLUDES}.")
        yield from self._expand(path, section, chain)

    def _locate(self, name: str, at: Statement) -> Path | None:
        """Cards written on Windows have backslashes, and any letter case."""
        plain = name.replace("\\", "/")
        path = at.file.parent / plain
        try:
            # A rooted name is turned down unresolved: on Windows, resolving one can reach the network.
            if self._fence and re.match(r"/|[A-Za-z]:", plain):
                raise self._outside(name, at)
            self._keep_inside(path, name, at)
            if not path.exists() and path.parent.is_dir():
                path = next((p for p in path.parent.iterdir() if p.name.lower() == path.name.lower()), path)
                self._keep_inside(path, name, at)
            return path if path.exists() else None
        except (OSError, ValueError, RuntimeError):
            return None

    def _keep_inside(self, path: Path, name: str, at: Statement) -> None:
        if self._fence and not path.resolve().is_relative_to(self._fence):
            raise self._outside(name, at)

    @staticmethod
    def _outside(name: str, at: Statement) -> InputError:
        return at.error(f"an uploaded file may include only files uploaded with it, not {quoted(name)}.")
