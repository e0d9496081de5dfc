"""The parts in a SPICE file."""

import re
from dataclasses import replace
from pathlib import Path

from designer.engine.models.catalog import is_transistor
from designer.engine.netlist import Part
from designer.engine.spice.blocks import Block, declared_name, sort_into_blocks
from designer.engine.spice.cards import card_kind
from designer.engine.spice.flatten import call_words, flatten_subcircuit, wrap_model
from designer.engine.spice.review import review
from designer.engine.spice.statements import Includer
from instrument.common.names import listed, quoted, suggest
from instrument.errors import InputError
from instrument.rf.load_pull.read import is_load_pull
from instrument.rf.touchstone import is_touchstone

_OTHER_LANGUAGES = (
    (r"\$CDNENC|\.prot\w* freelib", "encrypted"),
    (r"simulator lang ?= ?spectre|model \S+ \w+ ", "written for ADS or Spectre"),
    (r'`include "|module \w+ ?\(', "Verilog-A"),
    (r"\.Def:|<Qucs ", "written for Qucs"),
)


def read_part(path: str | Path, part: str | None = None, confined: bool = False) -> Part:
    """One part, flattened. A `confined` file may include nothing outside its own folder."""
    return Library(path, confined).part(part)


def list_parts(path: str | Path, confined: bool = False) -> list[str]:
    return Library(path, confined).names()


def included_files(path: str | Path) -> list[Path]:
    """The other files that a SPICE file reads. A Touchstone file has none."""
    return (
        []
        if is_touchstone(Path(path)) or is_load_pull(Path(path))
        else Includer(Path(path), confined=False).files[1:]
    )


class Library:
    """A file that is indexed once, to read any number of parts from."""

    def __init__(self, path: str | Path, confined: bool = False, diodes: bool = False) -> None:
        """With `diodes`, a bare card is a part if it is a diode's, and not if it is a transistor's."""
        self.path, self._diodes = Path(path), diodes
        self._top = sort_into_blocks(Includer(self.path, confined).statements)
        self._faults = [statement.fault for statement in self._top.body if statement.fault]
        is_spice = self._top.subcircuits or self._top.models
        for statement in self._top.body:
            if statement.keyword.split("(")[0] == ".if":
                raise statement.error(".IF is not supported. Keep the branch that you want.")
            for sign, what in () if is_spice else _OTHER_LANGUAGES:
                if re.match(sign, statement.text, re.IGNORECASE):
                    raise statement.error(f"it is {what}. Ask its vendor for a plain SPICE card or an .s2p.")

    def names(self) -> list[str]:
        """Its subcircuits, then the transistor cards that no subcircuit wraps."""
        subcircuits = [blocks[0].name for name, blocks in self._top.subcircuits.items() if name]
        cards = self._cards()
        wrapped = self._words_used() if cards else set()
        return subcircuits + [name for name in cards if name.lower() not in wrapped]

    def part(self, name: str | None = None) -> Part:
        try:
            part = self._read(self._only_part() if name is None else name.strip())
        except InputError as error:
            cause = error.cause + "".join(f" Note that {fault}." for fault in self._faults[:3])
            raise InputError(cause, error.file or self.path, error.place) from None
        notes = tuple(f"In {self.path.name}, {fault}." for fault in self._faults)
        return replace(part, warnings=part.warnings + notes + review(part))

    def _read(self, name: str) -> Part:
        if name.lower() in self._top.subcircuits:
            return flatten_subcircuit(name, self._top)
        for card in self._cards():
            if card.lower() == name.lower():
                return wrap_model(card, self._top)
        names = self.names()
        hint = suggest(name, names) or (f" It holds {listed(names)}." if names else "")
        raise InputError(f"there is no part {quoted(name)}.{hint}")

    def _cards(self) -> list[str]:
        return [
            declared_name(cards[0])
            for name, cards in self._top.models.items()
            if (card_kind(cards[0]) == "d" if self._diodes else is_transistor(card_kind(cards[0])))
            and name not in self._top.subcircuits
        ]

    def _words_used(self) -> set[str]:
        """The words on subcircuits' transistor lines, which include their models' names."""
        return {
            word
            for block in self._blocks()
            for statement in block.body
            if statement.keyword[0] in "qzbnjmd"
            for word in statement.text.lower().split()[3:]
            if word not in block.models
        }

    def _blocks(self) -> list[Block]:
        blocks = [self._top]
        for block in blocks:
            blocks += [child for children in block.subcircuits.values() for child in children]
        return blocks[1:]

    def _only_part(self) -> str:
        calls = (s for block in self._blocks() for s in block.body if s.keyword[0] == "x")
        called = {word.lower() for statement in calls for word in call_words(statement)[-1:]}
        names = self.names()
        names = [name for name in names if name.lower() not in called] or names
        if not names:
            raise InputError(
                f"it holds no .SUBCKT and no {'diode' if self._diodes else 'transistor'}'s .MODEL."
            )
        if len(names) > 1:
            raise InputError(f"it holds {len(names)} parts, so name one as `part`: {listed(names)}.")
        if not self._top.subcircuits:
            self._refuse_loose_package(names[0])
        return names[0]

    def _refuse_loose_package(self, name: str) -> None:
        for statement in self._top.body:
            if statement.keyword[0] in "qznjm" and name.lower() in statement.text.lower().split()[4:]:
                raise statement.error(
                    "this transistor stands outside any .SUBCKT, so its pins are unknown. Wrap it and its "
                    f"package in one, or set `part` to {quoted(name)} for the bare chip."
                )
