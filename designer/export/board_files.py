"""The files of a board that can be ordered."""

import io
import zipfile
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from designer.board.artwork import Mounted
from designer.board.finish import Finish
from designer.board.layout import Board
from designer.circuit.graph import SUPPLY
from designer.export.board_svg import board_svg, pinout_svg
from designer.export.bom import bom_table, positions_table, value_of
from designer.export.kicad.gerbers import gerbers
from designer.export.kicad.pcb import pcb_text, project_text
from designer.export.kicad.sch import schematic_text
from designer.export.parts_list import ascii_text, csv_text
from designer.export.schematic.drawing import Captions, rail_name

BOARD_FILES = {
    "kicad_board": "board.kicad_pcb",
    "kicad_project": "board.kicad_pro",
    "kicad_schematic": "board.kicad_sch",
    "bom": "bom.csv",
    "positions": "positions.csv",
    "board_picture": "board.svg",
    "pinout": "pinout.svg",
    "gerbers": "gerbers.zip",
    "board_zip": "board.zip",
}


def finished(board: Board, title: str) -> Finish:
    circuit, captions = board.circuit, {}
    words = dict(zip(circuit.ports, ("IN", "OUT"), strict=True))
    for supply in circuit.supplies:
        own = f"{supply.volts:+.4g}V" if supply.volts else rail_name(supply.net)
        words[supply.net] = (
            f"{own if supply.net == SUPPLY else rail_name(supply.net).removesuffix('put')} GND"
        )
    for each in board.art.of(Mounted):
        if each.nets and not each.part:
            captions[each.name] = words[each.nets["1"]]
    return Finish(board, ascii_text(title), captions)


class BoardFiles:
    def __init__(self, board: Board, captions: Captions, rows: Sequence[Mapping[str, Any]]) -> None:
        self.board, self._captions, self._rows = board, captions, rows
        self.finish = finished(board, captions.title)
        self.without_gerbers = ""  # the reason, once `contents` has been asked for

    @cached_property
    def contents(self) -> dict[str, bytes]:
        """By the keys of `BOARD_FILES`."""
        board, rows = self.board, {row["name"]: row for row in self._rows}
        values = {each.name: value_of(each, rows) for each in board.art.of(Mounted) if each.nets}
        numbers = {name: row["part_number"] for name, row in rows.items() if row.get("part_number")}
        texts = {
            "kicad_board": pcb_text(self.finish, values),
            "kicad_project": project_text(BOARD_FILES["kicad_project"]),
            "kicad_schematic": schematic_text(board, self._captions, values, numbers),
            "bom": csv_text(bom_table(board, self._rows)),
            "positions": csv_text(positions_table(board)),
            "board_picture": board_svg(self.finish),
            "pinout": pinout_svg(board.plan.package),
        }
        found = {key: text.encode() for key, text in texts.items()}
        try:
            found["gerbers"] = _zipped(gerbers(_by_name(found), BOARD_FILES["kicad_board"]))
        except OSError as error:
            self.without_gerbers = str(error)
        return found | {"board_zip": _zipped(_by_name(found))}


def _by_name(contents: Mapping[str, bytes]) -> dict[str, bytes]:
    return {BOARD_FILES[key]: content for key, content in contents.items()}


def _zipped(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()
