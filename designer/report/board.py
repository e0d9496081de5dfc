"""The report's panels on the board."""

from pathlib import Path

from designer.report.markup import Html, drawing, join, notes, quiet, table, tag, tiles
from designer.report.page import Offer, Panel
from designer.report.text import Row, capitalised, hertz_text
from instrument.common.quantities import format_quantity

_S_KEYS = ("s11_db", "s21_db", "s12_db", "s22_db")


def board_panels(prototype: Row, folder: Path | None) -> list[Panel]:
    if not (board := prototype.get("board")):
        return []

    def file(key: str) -> bytes:
        name = Path(prototype["files"].get(key, "")).name
        return (folder / name).read_bytes() if folder and (folder / name).is_file() else b""

    substrate, archive = board["substrate"], file("board_zip")
    facts: list[tuple[str, ...]] = [
        ("Size", f"{board['width_mm']:.1f} × {board['height_mm']:.1f} mm"),
        ("Dielectric", f"{substrate['height_mm']:g} mm", f"permittivity {substrate['permittivity']:g}"),
        ("Copper", f"{substrate['copper_um']:g} µm", "on two layers"),
        ("Vias", f"{board['vias']}", f"drilled {board['via_drill_mm']:g} mm"),
    ]
    offer = (
        Offer("board.zip", archive, "board.zip: the KiCad project and all for ordering") if archive else None
    )
    pads = table(["Pad", "Electrode"], list(board["pads"].items()))
    pictures = [
        drawing(svg, text) if (svg := file(key)) else Html()
        for key, text in (("board_picture", "The board from above"), ("pinout", "The transistor's pinout"))
    ]
    return [
        Panel("The board", pictures[0], "From above. Blue tracks are on the back."),
        Panel("To order", join(tiles(facts), notes(board["notes"])), offer=offer),
        Panel(
            "The transistor's pinout",
            pictures[1] or pads,
            "As the scenario gives it. Check it against the data sheet.",
        ),
        Panel("Left out of the simulation", notes(f"{capitalised(each)}." for each in board["left_out"])),
        Panel("Bringing it up", _bring_up(board["bring_up"]), wide=True),
    ]


def _bring_up(plan: Row) -> Html:
    supplies = [
        (row["header"], f"{row['voltage_v']:.4g} V", format_quantity(row["current_a"], "A", 3))
        for row in plan["supplies"]
        if row["voltage_v"] is not None and row["current_a"] > 1e-9
    ]
    transistors = [
        (
            row["name"],
            ", ".join(f"{pin} {volts:.2f} V" for pin, volts in row["voltages_v"].items()),
            format_quantity(row["current_a"], "A", 3),
        )
        for row in plan["transistors"]
    ]
    s = [
        (hertz_text(row["frequency_hz"]), *(f"{row[key]:.1f} dB" for key in _S_KEYS))
        for row in plan["s_parameters"]
    ]
    return join(
        tag("ol", *(tag("li", step) for step in plan["steps"])),
        table(["At rest", "Against ground", "Current"], supplies + transistors) if supplies else "",
        table(["Small-signal", "S11", "S21", "S12", "S22"], s) if s else "",
        quiet("Simulated."),
    )
