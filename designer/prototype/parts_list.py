"""A board's parts, for the result object and as a CSV file."""

import csv
from pathlib import Path
from typing import Any

from designer.circuit import microstrip
from designer.matching.parts import UNITS, Component, Kit
from designer.prototype.board import Board
from instrument.common.quantities import format_quantity

_COLUMNS = (
    *("name", "kind", "text", "value", "unit", "network", "branch", "rung", "connection", "role"),
    *(
        "package",
        "tolerance_pct",
        "q",
        "self_resonance_hz",
        "width_mm",
        "length_mm",
        "impedance_ohm",
        "angle_deg",
    ),
)


def value_text(part: Component) -> str:
    if part.kind == "line":
        return f"{1e3 * part.value:.2f} × {1e3 * part.width_m:.2f} mm"
    if part.kind == "capacitor" and part.value < 1e-12:
        return f"{1e12 * part.value:.4g} pF"
    if part.kind == "inductor" and part.value < 1e-9:
        return f"{1e9 * part.value:.4g} nH"
    return format_quantity(part.value, UNITS[part.kind]).replace("ohm", "Ω")


def part_rows(board: Board) -> list[dict[str, Any]]:
    """From each connector inward, then the rest. A line's text is its length by its width.

    Parts that share a `branch`, and in a feed a `rung`, stand side by side if in series, and else in a chain.
    """
    kit, rows = board.kit, []
    for side, network in board.networks.items():
        for place, branch in enumerate(network.branches, 1):
            how = "open stub" if branch.connection == "stub" else branch.connection
            rows += [_row(kit, part, side, how) | {"branch": place} for part in branch.parts]
            for step, rung in enumerate(branch.ladder, 1):
                where = {"branch": place, "rung": step}
                rows += [_row(kit, part, side, f"feed, {rung.connection}") | where for part in rung.parts]
    rows += [_row(kit, part, "bias", "common pin") for part in board.common]
    return rows + [_row(kit, part, "bias", "across the supply") for part in board.reservoirs.values()]


def _row(kit: Kit, part: Component, network: str, connection: str) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys(_COLUMNS)
    row |= {"name": part.name, "kind": part.kind, "text": value_text(part), "value": part.value}
    row |= {"unit": UNITS[part.kind], "network": network, "connection": connection, "role": part.role}
    if part.kind == "line":
        ohms = microstrip.properties(kit.board, part.width_m, kit.hertz)[0]
        turns = part.value / microstrip.wavelength(kit.board, part.width_m, kit.hertz)
        row |= {"width_mm": round(1e3 * part.width_m, 4), "length_mm": round(1e3 * part.value, 4)}
        return row | {"impedance_ohm": round(float(ohms), 1), "angle_deg": round(360 * turns, 1)}
    row["package"] = kit.package.name
    if part.role != "supply bypass":
        row |= {"tolerance_pct": kit.options.tolerance, "q": _rounded(kit.quality(part))}
        row["self_resonance_hz"] = _rounded(kit.self_resonance_hz(part))
    return row


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.3g}")


def write_parts(board: Board, path: Path) -> None:
    """In ASCII, which every spreadsheet opens alike."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, _COLUMNS)
        writer.writeheader()
        for row in part_rows(board):
            text = row["text"].replace("Ω", "ohm").replace("×", "x").replace("µ", "u")
            writer.writerow(row | {"text": text})
