"""The methods of measuring S against each other, and a bench against its air lines."""

from collections.abc import Sequence

import numpy as np

from designer.report.markup import Html, judged, notes, table
from designer.report.page import Panel
from designer.report.plots.chart import Figure, axis, chart, curve
from designer.report.plots.colours import BLUE, GREEN, ORANGE, PURPLE, RED, TEAL
from designer.report.plots.smith import discs, gammas, marks, smith
from designer.report.text import Row, figure_text, hertz_text, label_and_unit, words

_COLOURS = {"classical": RED, "two-signal": ORANGE, "patched two-signal": PURPLE, "modified": TEAL}
_SWEEPS = {
    "mismatch": ("mismatch", "Mismatch |Γ| of both tuners", ""),
    "drive": ("drive_dbm", "Drive", "dBm"),
}
_TABLE_KEY = (
    "Each cell has the worst entry's distance from the adequate S, then the gain that the method's S "
    "gives less the power meter's. The adequate method's own figure is its 95 % radius."
)
_SMALLEST = 1e-3  # a log axis has no zero


def comparison_panels(result: Row) -> list[Panel]:
    panels: list[Panel] = []
    tables: list[Panel] = []
    for sweep, (key, label, unit) in _SWEEPS.items():
        if rows := [row for row in result["rows"] if row["sweep"] == sweep]:
            across = axis(label, unit)
            apart = _errors(rows, key, "error_pct", across, axis("Worst entry's error", "%", type="log"))
            gain = _errors(rows, key, "gain_error_db", across, axis("Error in gain", "dB", type="log"))
            note = "Against the adequate S. That method's own curve is its 95 % radius."
            panels.append(Panel(f"Error in S as the {sweep} grows", apart, note))
            note = "Gain worked out from each method's S, against the power meter's."
            panels.append(Panel(f"Error in predicted gain as the {sweep} grows", gain, note))
            tables.append(
                Panel(f"Errors by {sweep}", _table(rows, key, unit), "" if tables else _TABLE_KEY, wide=True)
            )
    refusals = dict.fromkeys(row["refused"] for row in result["rows"] if row["refused"])
    return [*panels, *tables, Panel("", notes(f"Refused: {cause}" for cause in refusals), wide=True)]


def verification_panels(result: Row) -> list[Panel]:
    rows, limits = result["rows"], result["limits"]
    cells = [
        [
            judged(row["line"], row["passed"]),
            hertz_text(row["frequency_hz"]),
            f"{row['mismatch']:g}",
            figure_text(row["magnitude_error_pct"], "%"),
            f"{row['phase_error_deg']:.2f}°",
            "yes" if row["within_uncertainty"] else "no",
        ]
        for row in rows
    ]
    head = ["Air line", "Frequency", "Mismatch", "Magnitude", "Phase", "Within its 95 %"]
    note = (
        f"Each row has its worst entry. A line passes within {limits['magnitude_pct']:g} % and "
        f"{limits['phase_deg']:g}°, and within twice its stated uncertainty. By chance alone, a few "
        "rows have an entry outside its 95 % radius."
    )
    return [
        Panel("Air lines, measured and calculated", _air_lines(rows)),
        Panel("Errors", table(head, cells), note),
    ]


def _errors(rows: Sequence[Row], across: str, key: str, x: dict, y: dict) -> Figure:
    traces = []
    for method in dict.fromkeys(row["method"] for row in rows):
        own = [row for row in rows if row["method"] == method]
        sizes = np.abs(np.array([row[key] for row in own], dtype=float))
        if np.isfinite(sizes).any():
            colour, where = _COLOURS.get(method, GREEN), [row[across] for row in own]
            traces.append(
                curve(where, np.maximum(sizes, _SMALLEST), words(method), colour, mode="lines+markers")
            )
    return chart(traces, x, y | {"tickformat": "~g"}, showlegend=True, height=300)


def _table(rows: Sequence[Row], key: str, unit: str) -> Html:
    lines: dict[float, list[str]] = {}
    for row in rows:
        state = [figure_text(row[key], unit), figure_text(row.get("compression_db"), "dB")]
        cell = "refused" if row["refused"] else f"{row['error_pct']:.1f} %, {row['gain_error_db']:+z.1f} dB"
        lines.setdefault(row[key], state).append(cell)
    methods = dict.fromkeys(words(row["method"]) for row in rows)
    return table([label_and_unit(key)[0], "Compression", *methods], lines.values())


def _air_lines(rows: Sequence[Row]) -> Figure:
    traces = []
    labels = [f"{row['line']} at {hertz_text(row['frequency_hz'])}" for row in rows]
    for name, (i, j), colour in (("S11", (0, 0), BLUE), ("S21", (1, 0), ORANGE)):
        read, known = (gammas([row[key][i][j] for row in rows]) for key in ("s", "expected_s"))
        traces.append(
            discs(read, [row["uncertainty"][i][j] for row in rows], "95 %", colour, showlegend=False)
        )
        traces.append(marks(read, name, colour, labels=labels, size=5))
        traces.append(
            marks(known, f"{name} calculated", colour, labels=labels, symbol="circle-open", size=13)
        )
    return smith(traces, height=400)
