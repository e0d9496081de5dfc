"""The prototype's responses, drawn from the result object's `prototype`."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from designer.report.plots.bench import figure_by_frequency
from designer.report.plots.chart import (
    Figure,
    axis,
    band,
    chart,
    column_axis,
    curve,
    dots,
    level,
    limit_lines,
    right_axis,
)
from designer.report.plots.colours import BLUE, GREEN, GREY, ORANGE, PURPLE, RED
from designer.report.text import Row, label_and_unit, words
from designer.scenario.spec import SpecLine

Lines = Mapping[str, SpecLine]
_RETURN_LOSSES = (("input_return_loss", "Input", BLUE), ("output_return_loss", "Output", ORANGE))


def response(line: SpecLine, curves: Row, built: Sequence[Row], bench: Sequence[Row]) -> Figure:
    """One figure around the band: small-signal, then at the working drive for prototype and bench."""
    key = line.figure.key
    hertz = [point["frequency_hz"] for point in built]
    traces = []
    if _has(curves, key):
        traces.append(curve(curves["frequency_hz"], curves[key], "Small-signal", BLUE))
    traces += figure_by_frequency(built, key, "Prototype", bench=False)
    traces += figure_by_frequency(bench, key, "Bench", bench=True)
    traces += limit_lines(line, _spec_span(hertz, curves))
    return chart(traces, column_axis("frequency_hz"), column_axis(key), shapes=[band(min(hertz), max(hertz))])


def return_losses(curves: Row, hertz: Sequence[float], lines: Lines) -> Figure:
    traces = []
    for name, label, colour in _RETURN_LOSSES:
        if _has(curves, f"{name}_db"):
            traces.append(curve(curves["frequency_hz"], curves[f"{name}_db"], label, colour))
            for limit in limit_lines(lines.get(name), _spec_span(hertz, curves)):
                traces.append(limit | {"name": f"{label} spec", "line": limit["line"] | {"color": colour}})
    y = axis("Return loss", "dB", autorange="reversed")
    return chart(traces, column_axis("frequency_hz"), y, shapes=[band(min(hertz), max(hertz))])


def wide_response(curves: Row, hertz: Sequence[float]) -> Figure:
    x = curves["frequency_hz"]
    traces = [curve(x, curves["gain_db"], "|S21|", GREEN)]
    for port, (name, _, colour) in enumerate(_RETURN_LOSSES, 1):
        if _has(curves, f"{name}_db"):
            traces.append(curve(x, -np.array(curves[f"{name}_db"], float), f"|S{port}{port}|", colour))
    top = float(np.nanmax(np.array([0, *curves["gain_db"]], float))) + 5
    y = axis("Magnitude", "dB", range=[top - 70, top])
    return chart(traces, column_axis("frequency_hz", type="log"), y, shapes=[band(min(hertz), max(hertz))])


def stability(curves: Row, hertz: Sequence[float], unstable_hz: Sequence[float]) -> Figure:
    traces = [curve(curves["frequency_hz"], curves["mu"], "μ", PURPLE)]
    if unstable_hz:
        traces.append(dots(unstable_hz, np.ones(len(unstable_hz)), "Oscillates", RED, "x", 12))
    mu = np.array([1, *curves["mu"]], float)
    y = axis("Stability μ", range=[min(0.8, np.nanmin(mu) - 0.1), min(3.0, np.nanmax(mu) + 0.2)])
    shapes = [level(1), band(min(hertz), max(hertz))]
    return chart(traces, column_axis("frequency_hz", type="log"), y, shapes=shapes)


def power_sweep(sweep: Row, working_dbm: float | None = None) -> Figure:
    drive = sweep["drive_dbm"]
    traces = [
        curve(drive, sweep["output_power_dbm"], "Output power", BLUE),
        curve(drive, sweep["gain_db"], "Gain", GREEN),
    ]
    layout: dict[str, Any] = {"shapes": [] if working_dbm is None else [band(working_dbm, working_dbm)]}
    if _has(sweep, "efficiency_pct"):
        traces.append(curve(drive, sweep["efficiency_pct"], "Efficiency", ORANGE, yaxis="y2"))
        layout["yaxis2"] = right_axis("Efficiency", "%", rangemode="tozero")
    return chart(traces, column_axis("drive_dbm"), axis("dBm and dB"), **layout)


def two_tone_sweep(sweep: Row) -> Figure:
    drive = sweep["drive_dbm"]
    traces = [
        curve(drive, sweep["tone_dbm"], "Each tone", BLUE),
        curve(drive, sweep["lower_dbm"], "Lower product", ORANGE),
        curve(drive, sweep["upper_dbm"], "Upper product", PURPLE),
        curve(drive, sweep["third_order_dbm"], "From IP3", GREY, "dot"),
    ]
    return chart(traces, axis("Drive of each tone", "dBm"), axis("Output", "dBm"))


def phase_noise(curves: Row, line: SpecLine | None, bench: Sequence[Row]) -> Figure:
    traces = [curve(curves["offset_hz"], curves["dbc_hz"], "Prototype", BLUE)]
    if line is not None and line.offset_hz:
        read = [point["phase_noise_dbc_hz"] for point in bench if point.get("phase_noise_dbc_hz")]
        traces.append(dots([line.offset_hz] * len(read), read, "Bench", GREEN, "circle-open"))
        traces.append(dots([line.offset_hz], [line.max], "Spec", RED, "triangle-down", 11))
    return chart(traces, axis("Offset", "Hz", type="log"), column_axis("phase_noise_dbc_hz"))


def tuning(curves: Row, window: SpecLine | None) -> Figure:
    values = curves["value"]
    traces = [
        curve(values, curves["frequency_hz"], "Frequency", BLUE),
        *limit_lines(window, values),
    ]
    x = axis(escape(curves["part"]), escape(curves["unit"]))
    if not _has(curves, "output_power_dbm"):
        return chart(traces, x, column_axis("frequency_hz"))
    traces.append(curve(values, curves["output_power_dbm"], "Output power", ORANGE, yaxis="y2"))
    return chart(traces, x, column_axis("frequency_hz"), yaxis2=right_axis("Output power", "dBm"))


def against_voltage(rows: Sequence[Row], key: str, beside: str | None, line: SpecLine | None) -> Figure:
    """One of a VCO's figures, and perhaps its tuning gain on the right."""
    volts, label = [row["voltage_v"] for row in rows], label_and_unit(key)[0]
    traces = [curve(volts, [row[key] for row in rows], label, BLUE), *limit_lines(line, volts)]
    if beside is None:
        return chart(traces, column_axis("voltage_v"), column_axis(key))
    traces.append(curve(volts, [row[beside] / 1e6 for row in rows], "Tuning gain", ORANGE, yaxis="y2"))
    return chart(
        traces, column_axis("voltage_v"), column_axis(key), yaxis2=right_axis("Tuning gain", "MHz/V")
    )


def sensitive_parts(parts: Sequence[Row]) -> Figure:
    names = [escape(f"{part['name']}: {words(part['line']).lower()} ") for part in parts]
    bars: dict[str, Any] = {
        "type": "bar",
        "orientation": "h",
        "y": names,
        "x": [part["share_pct"] for part in parts],
    }
    bars |= {"marker": {"color": BLUE}, "name": "Share"}
    y = axis("", autorange="reversed", showgrid=False)
    return chart([bars], axis("Share of the spread", "%"), y, height=110 + 28 * len(parts))


def _has(curves: Row, key: str) -> bool:
    return any(value is not None for value in curves.get(key) or ())


def _spec_span(hertz: Sequence[float], curves: Row) -> list[float]:
    """The band, or a short stretch around a single frequency."""
    drawn = curves.get("frequency_hz") or [0.9 * hertz[0], 1.1 * hertz[0]]
    half = 0 if len(hertz) > 1 else (max(drawn) - min(drawn)) / 12
    return [min(hertz) - half, max(hertz) + half]
