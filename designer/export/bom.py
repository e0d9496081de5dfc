"""The bill of materials and the parts' positions, as distributors and assembly houses take them."""

from cmath import phase
from collections.abc import Mapping, Sequence
from math import degrees
from typing import Any

from designer.board.artwork import Mounted
from designer.board.footprints import HEADER
from designer.board.layout import Board
from designer.circuit.graph import Role
from designer.export.parts_list import ascii_text
from instrument.common.quantities import format_quantity

Table = list[list[object]]
_VOLTAGE_RATINGS = (16, 25, 50, 100, 250, 500)
_HEADROOM = 3.0  # a capacitor may see twice the supply, and should be rated above that


def bom_table(board: Board, rows: Sequence[Mapping[str, Any]]) -> Table:
    """One line for each kind of part. `rows` are the parts list's."""
    by_name, lines = {row["name"]: row for row in rows}, dict[tuple[str, ...], list[str]]()
    for each in _bought(board):
        row = by_name.get(each.name, {})
        number = row.get("part_number") or (row["text"] if each.part and len(row) and not row["unit"] else "")
        line = value_of(each, by_name), each.footprint.name, row.get("maker") or "", number
        lines.setdefault((*map(ascii_text, line), _description(board, each, row)), []).append(each.name)
    head = ["Designator", "Quantity", "Comment", "Footprint", "Manufacturer", "Manufacturer Part Number"]
    return [[*head, "Description"], *([",".join(names), len(names), *line] for line, names in lines.items())]


def positions_table(board: Board) -> Table:
    """Of the surface-mounted parts, in the frame of the Gerber files, whose y is negative."""
    origin = complex(round(board.outline[0], 2) - 30, round(board.outline[3], 2) + 30)
    table: Table = [["Designator", "Mid X", "Mid Y", "Layer", "Rotation"]]
    for each in _bought(board):
        if each.part and not each.footprint.pads[0].drill:
            at = each.at - origin
            table.append(
                [
                    each.name,
                    round(at.real, 3),
                    round(at.imag, 3),
                    "Top",
                    round(degrees(phase(each.turn))) % 360,
                ]
            )
    return table


def value_of(mounted: Mounted, rows: Mapping[str, Mapping[str, Any]]) -> str:
    return (
        str(rows[mounted.name]["text"])
        if mounted.part
        else "Supply"
        if mounted.footprint is HEADER
        else "SMA"
    )


def _bought(board: Board) -> list[Mounted]:
    found = [each for each in board.art.of(Mounted) if each.nets and each.footprint.body]
    return sorted(found, key=lambda each: (each.name.rstrip("0123456789"), len(each.name), each.name))


def _description(board: Board, mounted: Mounted, row: Mapping[str, Any]) -> str:
    part, library = mounted.part, board.plan.library
    if part is None:
        if mounted.footprint is HEADER:
            return "Pin header, 1 x 2, 2.54 mm pitch"
        thick = 1e3 * (library.board.height + 2 * library.board.thickness)
        return f"End-launch SMA jack for a board {thick:.2f} mm thick"
    if part.kind in ("transistor", "varactor"):
        return f"{part.kind.capitalize()}; the number is its model's name, so check it"
    if part.role is Role.TRIMMER:
        return "Generic trimmer capacitor, surface-mounted, up to 4.5 x 3.2 mm"
    words = [
        f"{'' if row.get('part_number') else 'Generic '}{part.kind}".capitalize(),
        f"{row['tolerance_pct']:g} %",
    ]
    if part.kind == "capacitor":
        most_v = _HEADROOM * max((abs(supply.volts) for supply in board.circuit.supplies), default=0.0)
        rating = next((volts for volts in _VOLTAGE_RATINGS if volts >= most_v), round(most_v))
        words += [
            "X7R" if part.role is Role.BULK else "C0G",
            *[f"{rating} V or more"] * (not row.get("note")),
        ]
    if part.kind == "inductor" and not row.get("part_number"):
        words.append(f"Q of {row['q']:g} or more at {format_quantity(library.hertz, 'Hz', 3)}")
    return ", ".join(words) + (f". {row['note']}" if row.get("note") else "")
