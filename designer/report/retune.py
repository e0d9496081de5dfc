"""A retune as a reader sees it: what is wrong, what to change, and measured beside predicted curves."""

from pathlib import Path

import numpy as np

from designer.report import tables
from designer.report.markup import Html, banner, join, notes, table, warning_notes
from designer.report.page import Panel, write_page
from designer.report.plots.chart import Figure, axis, band, chart, column_axis, curve, dots
from designer.report.plots.colours import BLUE, GREEN, GREY
from designer.report.plots.smith import gammas
from designer.report.text import Row
from designer.scenario.figures import FIGURES
from instrument.common.quantities import format_quantity

_LINES = {
    "designed": ("Designed", GREY, "dash"),
    "fitted": ("With the fitted strays", BLUE, "solid"),
    "expected": ("After the changes", GREEN, "solid"),
}
_KEY = "The spec's band is marked in green."
_LARGEST = 6
_BASIS = "At the connectors. Noise and power come from the model with the fitted strays."
_CHANCE = "Of many boards that all explain the file, with new parts that have errors of their own."
_LIKELY_PCT = 50


def headline(result: Row) -> str:
    count, chance = len(result["changes"]), result["chance_pct"]
    done = [f"changing {count} part{'s' * (count > 1)}"] * (count > 0)
    done += ["moving the drive"] * bool(result.get("drive_change_db"))
    when = f"after {' and '.join(done)}" if done else "as it is"
    if result["status"] == "met":
        return f"In spec {when}" + ", but only conditionally stable" * (result["unconditional"] is False)
    if chance is None:
        return "Mend the board, and measure again" if result["faults"] else "The file is not explained"
    return f"Probably in spec {when}, but not surely" if chance >= _LIKELY_PCT else "Not brought into spec"


def verdict(result: Row) -> Html:
    said = notes([*result["explanation"], *result["notes"]])
    chance, detail = result["chance_pct"], result["board"]
    tone = (
        "good"
        if result["status"] == "met" and result["unconditional"] is not False
        else "warn"
        if (chance or 0) >= _LIKELY_PCT
        else "bad"
    )
    if chance is not None:
        detail += f": a chance of {_percent(chance)} that every line is met"
    return join(banner(headline(result), detail, tone), said, warning_notes(result["warnings"]))


def _percent(chance: float) -> str:
    """A sample cannot show certainty."""
    return "over 99 %" if chance > 99 else "under 1 %" if chance < 1 else f"{int(chance)} %"


def retune_panels(result: Row) -> list[Panel]:
    changes = [(row["name"], row["was_text"], row["text"]) for row in result["changes"]]
    if moved_db := result.get("drive_change_db"):
        drive_dbm = float(np.mean(result["drive_dbm"]))
        changes.append(("Drive", f"{drive_dbm - moved_db:.2f} dBm", f"{drive_dbm:.2f} dBm"))
    columns = {"As built": result["spec_before"], "After the changes": result["spec"] if changes else []}
    panels = [Panel("Parts to change", table(["Part", "In the design", "Change to"], changes))]
    if columns := {title: rows for title, rows in columns.items() if rows}:
        panels.append(Panel("Spec", tables.spec_table(columns), _BASIS))
    for name, entry in (("S21", (1, 0)), ("S11", (0, 0)), ("S22", (1, 1))):
        panels.append(Panel(name, _magnitude(result, *entry), _KEY * (name == "S21")))
    chances = [(FIGURES[row["name"]].label, _percent(row["chance_pct"])) for row in result["spec"]]
    panels.append(Panel("The chance that each line is met", table([], chances), _CHANCE))
    strays = [
        (row["name"], format_quantity(row["value"], unit, 2))
        for kind, unit in (("lead", "H"), ("capacitor", "F"))
        for row in sorted(
            result["strays"],
            key=lambda row: (row["kind"] != kind, "Grounding" not in row["name"], -row["value"]),
        )[:_LARGEST]
        if row["kind"] == kind
    ]
    note = f"They fit the file to {result['misfit']:.3f} RMS. Other strays may fit it as well."
    return [*panels, Panel("The largest strays", table([], strays), note)]


def write_retune_report(result: Row, path: Path) -> Path:
    return write_page(path, f"{result['name']}, retuned", verdict(result), {"Retune": retune_panels(result)})


def _magnitude(result: Row, row: int, column: int) -> Figure:
    curves = result["curves"]
    hertz = curves["frequency_hz"]
    found = {
        key: 20 * np.log10(np.abs(gammas(curves[key])[:, row, column]) + 1e-9)
        for key in (*_LINES, "measured")
        if key in curves and (key != "expected" or result["changes"])
    }
    traces = [curve(hertz, found[key], *look) for key, look in _LINES.items() if key in found]
    if np.isfinite(found["measured"]).any():
        traces.append(dots(hertz, found["measured"], "Measured", BLUE, size=5))
    return chart(
        traces, column_axis("frequency_hz"), axis("Magnitude", "dB"), shapes=[band(*result["band_hz"])]
    )
