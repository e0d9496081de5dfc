"""A retune as a reader sees it: what is wrong, what to change, and measured beside predicted curves."""

from pathlib import Path

import numpy as np

from designer.report import tables
from designer.report.markup import Html, banner, join, notes, table, warning_notes
from designer.report.page import Panel, write_page
from designer.report.plots.chart import Figure, axis, chart, column_axis, curve, dots
from designer.report.plots.colours import BLUE, GREEN, GREY
from designer.report.plots.smith import gammas
from designer.report.text import Row
from instrument.common.quantities import format_quantity

_LINES = {"designed": (GREY, "dash"), "fitted": (BLUE, "solid"), "expected": (GREEN, "solid")}
_LARGEST = 6
_BASIS = "Predicted at the design's drive. Noise and power come from the model with the fitted strays."


def headline(result: Row) -> str:
    count = len(result["changes"])
    if result["status"] != "met":
        return "Not brought into spec"
    return f"In spec after changing {count} part{'s' * (count > 1)}" if count else "In spec as it is"


def verdict(result: Row) -> Html:
    said = notes([*result["explanation"], *result["notes"]])
    tone = "good" if result["status"] == "met" else "bad"
    return join(banner(headline(result), result["board"], tone), said, warning_notes(result["warnings"]))


def retune_panels(result: Row) -> list[Panel]:
    changes = [(row["name"], row["was_text"], row["text"]) for row in result["changes"]]
    columns = {"As built": result["spec_before"], "After the changes": result["spec"] if changes else []}
    panels = [Panel("Parts to change", table(["Part", "In the design", "Fit"], changes))]
    if columns := {title: rows for title, rows in columns.items() if rows}:
        panels.append(Panel("Spec", tables.spec_table(columns), _BASIS))
    for name, entry in (("S21", (1, 0)), ("S11", (0, 0)), ("S22", (1, 1))):
        panels.append(Panel(name, _magnitude(result["curves"], *entry)))
    strays = [
        (row["name"], format_quantity(row["value"], unit, 2))
        for kind, unit in (("lead", "H"), ("capacitor", "F"))
        for row in sorted(result["strays"], key=lambda row: (row["kind"] != kind, -row["value"]))[:_LARGEST]
        if row["kind"] == kind
    ]
    note = f"They fit the file to {result['misfit']:.3f} RMS. Other strays may fit it as well."
    return [*panels, Panel("The largest strays", table([], strays), note)]


def write_retune_report(result: Row, path: Path) -> Path:
    return write_page(path, f"{result['name']}, retuned", verdict(result), {"Retune": retune_panels(result)})


def _magnitude(curves: Row, row: int, column: int) -> Figure:
    def decibels(key: str) -> np.ndarray:
        return 20 * np.log10(np.abs(gammas(curves[key])[:, row, column]) + 1e-9)

    hertz = curves["frequency_hz"]
    traces = [
        curve(hertz, decibels(key), key.capitalize(), *look) for key, look in _LINES.items() if key in curves
    ]
    traces.append(dots(hertz, decibels("measured"), "Measured", BLUE, size=5))
    return chart(traces, column_axis("frequency_hz"), axis("Magnitude", "dB"))
