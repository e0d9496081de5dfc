"""A result's tables."""

from collections.abc import Callable, Mapping, Sequence

from designer.report.markup import Html, filled_table, judged, table, tag, tiles
from designer.report.text import (
    COLUMNS,
    Row,
    column_text,
    figure_text,
    hertz_text,
    limits_text,
    line_label,
    margin_text,
    mu_text,
    ohms_text,
    polar_text,
    readouts,
    span_text,
    words,
)
from designer.scenario.spec import FIGURES, SpecLine
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.common.units import Z0

_MOST_COLUMNS = 9
_SIDES = ("source", "load")
_ENTRIES = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}
_BIAS_KEYS = ("supply_v", "output_voltage_v", "quiescent_current_a", "input_voltage_v")
_CHECKS: dict[str, tuple[str, Callable[[float], str]]] = {
    "conjugate_term": ("Conjugate term", "{:.3f}".format),
    "cross_check": ("Cross-check", lambda share: f"{100 * share:.2f} %"),
    "probe_dbc": ("Probe", "{:.0f} dBc".format),
    "probe_offset_hz": ("Probe offset", lambda hertz: f"± {hertz_text(hertz, 3)}"),
    "loop_residual": ("Loop |Δ|", "{:.3f}".format),
}
_CORNER_KEYS = (
    "quiescent_current_a",
    "supply_current_a",
    "dissipation_w",
    "gain_db",
    "output_power_dbm",
    "noise_figure_db",
)


def spec_table(columns: Mapping[str, Sequence[Row]], margins: bool = True) -> Html:
    """Each line's limits, its values in each column of spec rows, and its margin in the last column."""
    rows = []
    for line in {_line_of(row): row for column in columns.values() for row in column}.values():
        hertz = line.get("offset_hz") or line.get("at_hz")
        label = FIGURES[line["name"]].label + (f" at {hertz_text(hertz)}" if hertz else "")
        found = [[row for row in column if _line_of(row) == _line_of(line)] for column in columns.values()]
        limits = " / ".join(dict.fromkeys(limits_text(row) for own in found for row in own))
        least = min(
            (SpecLine(r["name"], r["min"], r["max"]).margin(r["value"]) for r in found[-1]), default=None
        )
        rows.append(
            [label, limits, *map(outcome, found), margin_text(least, line["unit"]) if margins else ""]
        )
    return filled_table(["", "Spec", *columns, "Margin"], rows)


def _line_of(row: Row) -> tuple[str, float | None]:
    """A spec may ask for rejection at several frequencies."""
    return row["name"], row.get("at_hz")


def spec_columns(result: Row) -> dict[str, Sequence[Row]]:
    left = [{**row, "left_to_prototype": True} for row in result.get("left_to_prototype") or ()]
    columns = {
        "Bench": [*(result.get("spec") or ()), *left],
        "Prototype": (result.get("prototype") or {}).get("spec"),
    }
    return {title: rows for title, rows in columns.items() if rows}


def bias_rows(circuit: Row) -> list[tuple[str, str]]:
    """The bias and drive of a result or of its prototype."""
    bias = circuit.get("bias") or {}
    rows = readouts({key: bias[key] for key in _BIAS_KEYS if bias.get(key) is not None})
    if drives := [point["drive_dbm"] for point in circuit["points"] if point.get("drive_dbm") is not None]:
        rows.append(("Drive", span_text(drives, "dBm")))
    return rows


def circuit_rows(prototype: Row) -> list[tuple[str, str]]:
    rows = [("Circuit", prototype["topology"])] if prototype.get("topology") else []
    rows += [
        (f"{side.capitalize()} network", text) for side, text in (prototype.get("networks") or {}).items()
    ]
    if stability := prototype.get("stability"):
        rows.append(("Stability", stability_text(stability, connector_text(prototype))))
    if share := prototype.get("yield"):
        rows.append(("Yield", f"{share['pct']:.0f} % of builds with {share['tolerance_pct']:g} % parts"))
    return [*rows, *map(tuple, prototype.get("highlights") or ())]


def connector_text(prototype: Row) -> str:
    return f"{prototype.get('connector_ohm') or Z0:g} Ω"


def stability_text(found: Row, connector: str) -> str:
    if not found["stable"]:
        return judged(f"OSCILLATES between {connector} ports", False, worded=True)
    span = f"from {hertz_text(found['from_hz'], 3)} to {hertz_text(found['to_hz'], 3)}"
    if found.get("unconditional"):
        return f"unconditionally stable {span}, at rest"
    return f"stable between {connector} ports {span}; another source or load may make it oscillate"


def targets_table(points: Sequence[Row]) -> Html:
    """A row for each side, or in a band a wide one for each frequency."""
    if len(points) == 1:
        rows = [[side.capitalize(), *_target(points[0], side)] for side in _SIDES]
        return table([hertz_text(points[0]["frequency_hz"]), "Reflection Γ", "Impedance"], rows)
    rows = [[hertz_text(p["frequency_hz"]), *_target(p, "source"), *_target(p, "load")] for p in points]
    return table(["Frequency", "Source Γ", "Source impedance", "Load Γ", "Load impedance"], rows)


def s_table(points: Sequence[Row], heading: str = "Adequate") -> Html:
    """A row for each entry, or in a band wide ones for each frequency."""
    lines = []
    for point in points:
        radii = (point.get("uncertainty") or {}).get("s") or [[None, None], [None, None]]
        cells = [polar_text(point["s"][i][j], radii[i][j]) for i, j in _ENTRIES.values()]
        heading = "One port at a time" if point.get("method") == "one-signal" else heading
        lines.append([hertz_text(point["frequency_hz"]), heading, *cells])
        if small := point.get("small_signal_s"):
            lines.append(["", "Small-signal", *(polar_text(small[i][j]) for i, j in _ENTRIES.values())])
    if len(points) > 1:
        return table(["Frequency", "", *_ENTRIES], lines)
    head, *rows = zip([lines[0][0], *_ENTRIES], *(line[1:] for line in lines), strict=True)
    return table(head, rows)


def _target(point: Row, side: str) -> list[str]:
    if point[f"{side}_reflection"] is None:
        return ["not in the file", ""]
    radius = (point.get("uncertainty") or {}).get(f"{side}_reflection")
    return [polar_text(point[f"{side}_reflection"], radius), ohms_text(point[f"{side}_impedance_ohm"])]


def figures_table(points: Sequence[Row]) -> Html:
    """Every figure that the points hold: as meters, a row for each, or in a long band a column for each."""
    keys = [key for key in COLUMNS if any(point.get(key) is not None for point in points)]
    if len(points) == 1:
        return tiles(readouts({key: points[0][key] for key in keys}))
    grid = [[COLUMNS[key][0], *(column_text(key, point.get(key)) for point in points)] for key in keys]
    grid[0][1:] = [hertz_text(point["frequency_hz"]) for point in points]
    head, *rows = grid if len(points) <= _MOST_COLUMNS else [list(row) for row in zip(*grid, strict=True)]
    return table(head, rows)


def tuning_table(rows: Sequence[Row]) -> Html:
    """A VCO's figures against its tuning voltage."""
    keys = list(rows[0]) if rows else []
    return table(
        [COLUMNS[key][0] for key in keys], [[column_text(key, row[key]) for key in keys] for row in rows]
    )


def checks_table(points: Sequence[Row]) -> Html:
    keys = [key for key in _CHECKS if any(point.get(key) is not None for point in points)]
    rows = [
        [hertz_text(p["frequency_hz"]), *("-" if p.get(k) is None else _CHECKS[k][1](p[k]) for k in keys)]
        for p in points
    ]
    return table(["Frequency", *(_CHECKS[key][0] for key in keys)], rows if keys else [])


def rank_cell(candidate: Row) -> str:
    return tag("b", f"{candidate['rank']} (chosen)") if candidate.get("chosen") else str(candidate["rank"])


def candidates_table(candidates: Sequence[Row]) -> Html:
    rows = []
    for one in candidates:
        verdict = "met" if one["met"] else "not met" if one.get("stable") is not False else "oscillates"
        circuit = [one.get("stage") or "", one["input"], one["output"], str(one["part_count"])]
        figures = [_least_margin(one), figure_text(one.get("yield_pct"), "%")]
        rows.append([rank_cell(one), judged(verdict, one["met"], worded=True), *circuit, *figures])
    head = ["Rank", "Spec", "Stage", "Input network", "Output network", "Parts", "Least margin", "Yield"]
    return filled_table(head, rows)


def _least_margin(candidate: Row) -> str:
    name = candidate.get("limiting") or ""
    text = margin_text(candidate.get("margin"), candidate.get("margin_unit") or "")
    # The first release stored a weighed figure, which only a fixed scale turns back into the line's unit.
    figure, weighed = FIGURES.get(name), candidate.get("margin_db")
    if "margin" not in candidate and weighed is not None and figure and figure.unit and not figure.relative:
        text = margin_text(weighed * figure.scale, figure.unit)
    return text if not name else f"in {line_label(name)}" if text == "-" else f"{text} of {line_label(name)}"


def parts_table(parts: Sequence[Row]) -> Html:
    rows = [
        [
            tag("b", part["name"]),
            part.get("text") or "",
            ", ".join(filter(None, (part.get("network"), part.get("connection")))),
            *(part.get(key) or "" for key in ("role", "package")),
            part.get("part_number") or part.get("maker") or "",
            f"{part['q']:.0f}" if part.get("q") else "",
            hertz_text(part["self_resonance_hz"], 2) if part.get("self_resonance_hz") else "",
            f"± {part['tolerance_pct']:g} %" if part.get("tolerance_pct") else "",
            _stress(part),
            part.get("note") or "",
        ]
        for part in parts
    ]
    head = ["Part", "Value", "Place", "Role", "Package", "Part number", "Q", "Self-resonance", "Tolerance"]
    return filled_table([*head, "Peak voltage, rms current, heat", "Note"], rows)


def _stress(part: Row) -> str:
    if part.get("heat_w") is None:
        return ""
    units = {"peak_voltage_v": "V", "rms_current_a": "A", "heat_w": "W"}
    return ", ".join(format_quantity(round(part[key], 6), unit, 2) for key, unit in units.items())


def limits_table(limits: Sequence[Row]) -> Html:
    rows = [[words(row["name"]), limits_text(row), outcome([row])] for row in limits]
    return table(["", "Limit", "Prototype"], rows)


def corner_faults(corner: Row) -> str:
    """Empty for a corner that holds."""
    faults = [f"breaks the {line_label(name)} limit" for name in corner.get("broken_limits") or ()]
    faults += ["no steady state was found"] if corner.get("solved") is False else []
    faults += ["oscillates"] if corner.get("stable") is False else []
    faults += (
        [f"fails {listed([line_label(name) for name in corner['failed']])}"] if corner.get("failed") else []
    )
    return "; ".join(faults) or ("" if corner.get("met") else "not met")


def corners_table(corners: Sequence[Row]) -> Html:
    rows = []
    for corner in corners:
        faults = corner_faults(corner)
        figures = [
            *(column_text(key, corner.get(key)) for key in _CORNER_KEYS),
            mu_text(corner.get("least_mu")),
        ]
        rows.append([corner["name"], *figures, judged(faults or "met", not faults, worded=True)])
    return filled_table(["Corner", *(COLUMNS[key][0] for key in _CORNER_KEYS), "Least μ", ""], rows)


def residuals_table(residuals: Mapping[str, float | None]) -> Html:
    rows = [(words(name), "-" if value is None else f"{value:.4f}") for name, value in residuals.items()]
    return table(["Check", "Residual"], rows)


def outcome(rows: Sequence[Row]) -> str:
    if not rows:
        return "-"
    values = [row["value"] for row in rows]
    text = span_text(values, rows[0]["unit"]) if any(v is not None for v in values) else "no reading"
    if rows[0]["name"] == "stability" and None not in values:
        text = mu_text(min(values))
    missed = [row for row in rows if not row["met"]]
    if missed and all(row.get("left_to_prototype") for row in missed):
        return f"{text}, left to the prototype".removeprefix("no reading, ")
    return judged(text, not missed)
