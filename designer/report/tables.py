"""A result's tables."""

from collections.abc import Callable, Mapping, Sequence

from designer.report.markup import Html, judged, table, tag, tiles
from designer.report.text import (
    COLUMNS,
    Row,
    column_text,
    figure_text,
    hertz_text,
    limits_text,
    ohms_text,
    polar_text,
    readouts,
    span_text,
    words,
)
from designer.scenario.spec import FIGURES
from instrument.common.names import listed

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
_CORNER_KEYS = ("quiescent_current_a", "dissipation_w", "gain_db", "output_power_dbm", "noise_figure_db")


def spec_table(columns: Mapping[str, Sequence[Row]]) -> Html:
    """Each line's limits, then its values in each column of spec rows."""
    rows = []
    for name, line in {row["name"]: row for column in columns.values() for row in column}.items():
        label = FIGURES[name].label + (
            f" at {hertz_text(line['offset_hz'])}" if line.get("offset_hz") else ""
        )
        found = [[row for row in column if row["name"] == name] for column in columns.values()]
        limits = " / ".join(dict.fromkeys(limits_text(row) for own in found for row in own))
        rows.append([label, limits, *map(outcome, found)])
    return table(["", "Spec", *columns], rows)


def spec_columns(result: Row) -> dict[str, Sequence[Row]]:
    columns = {"Bench": result.get("spec"), "Prototype": (result.get("prototype") or {}).get("spec")}
    return {title: rows for title, rows in columns.items() if rows}


def bias_rows(circuit: Row) -> list[tuple[str, str]]:
    """The bias and drive of a result or of its prototype."""
    bias = circuit.get("bias") or {}
    rows = readouts({key: bias[key] for key in _BIAS_KEYS if bias.get(key) is not None})
    if drives := [point["drive_dbm"] for point in circuit["points"] if point.get("drive_dbm") is not None]:
        rows.append(("Drive", span_text(drives, "dBm")))
    return rows


def circuit_rows(prototype: Row) -> list[tuple[str, str]]:
    rows = [
        (f"{side.capitalize()} network", text) for side, text in (prototype.get("networks") or {}).items()
    ]
    if stability := prototype.get("stability"):
        stable = "unconditionally stable" if stability.get("unconditional") else "stable between 50 Ω ports"
        rows.append(("Stability", stable if stability["stable"] else "OSCILLATES"))
    if share := prototype.get("yield"):
        rows.append(("Yield", f"{share['pct']:.0f} % of builds with {share['tolerance_pct']:g} % parts"))
    return [*rows, *map(tuple, prototype.get("highlights") or ())]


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
        lines.append([hertz_text(point["frequency_hz"]), heading, *cells])
        if small := point.get("small_signal_s"):
            lines.append(["", "Small-signal", *(polar_text(small[i][j]) for i, j in _ENTRIES.values())])
    if len(points) > 1:
        return table(["Frequency", "", *_ENTRIES], lines)
    head, *rows = zip([lines[0][0], *_ENTRIES], *(line[1:] for line in lines), strict=True)
    return table(head, rows)


def _target(point: Row, side: str) -> list[str]:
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
        margin = figure_text(one.get("margin_db"), "dB")
        rows.append(
            [
                rank_cell(one),
                judged(verdict, one["met"], worded=True),
                one["input"],
                one["output"],
                str(one["part_count"]),
                margin + (f" ({words(one['limiting']).lower()})" if one.get("limiting") else ""),
                figure_text(one.get("yield_pct"), "%"),
            ]
        )
    head = ["Rank", "Spec", "Input network", "Output network", "Parts", "Margin", "Yield"]
    width = len(head) - all(one.get("yield_pct") is None for one in candidates)
    return table(head[:width], [row[:width] for row in rows])


def parts_table(parts: Sequence[Row]) -> Html:
    rows = [
        [
            tag("b", part["name"]),
            part["text"],
            f"{part['network']}, {part['connection']}",
            part.get("role") or "",
            f"{part['q']:.0f}" if part.get("q") else "",
            hertz_text(part["self_resonance_hz"], 2) if part.get("self_resonance_hz") else "",
            f"± {part['tolerance_pct']:g} %" if part.get("tolerance_pct") else "",
        ]
        for part in parts
    ]
    return table(["Part", "Value", "Place", "Role", "Q", "Self-resonance", "Tolerance"], rows)


def limits_table(limits: Sequence[Row]) -> Html:
    rows = [[words(row["name"]), limits_text(row), outcome([row])] for row in limits]
    return table(["", "Limit", "Prototype"], rows)


def corners_table(corners: Sequence[Row]) -> Html:
    keys = [key for key in _CORNER_KEYS if any(corner.get(key) is not None for corner in corners)]
    rows = []
    for corner in corners:
        faults = [f"breaks the {words(name).lower()} limit" for name in corner.get("broken_limits") or ()]
        faults += ["no steady state was found"] if corner.get("solved") is False else []
        faults += ["oscillates"] if corner.get("stable") is False else []
        if failed := [words(name).lower() for name in corner.get("failed") or ()]:
            faults.append(f"fails {listed(failed)}")
        good = bool(corner.get("met")) and not faults
        verdict = judged("; ".join(faults) or ("met" if good else "not met"), good, worded=True)
        rows.append([corner["name"], *(column_text(key, corner.get(key)) for key in keys), verdict])
    return table(["Corner", *(COLUMNS[key][0] for key in keys), ""], rows)


def residuals_table(residuals: Mapping[str, float | None]) -> Html:
    rows = [(words(name), "-" if value is None else f"{value:.4f}") for name, value in residuals.items()]
    return table(["Check", "Residual"], rows)


def outcome(rows: Sequence[Row]) -> str:
    if not rows:
        return "-"
    values = [row["value"] for row in rows]
    text = span_text(values, rows[0]["unit"]) if any(v is not None for v in values) else "no reading"
    return judged(text, all(row["met"] for row in rows))
