"""What the bench found: targets, S-parameters, and the way that the search went."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from designer.report.plots.chart import Figure, Trace, axis, chart, curve, dots, level
from designer.report.plots.colours import BLUE, CLEAR, GREEN, GREY, RED, SERIES, SIDE_COLOURS, faint
from designer.report.plots.smith import discs, gammas, locus, marks, smith, unstable_region, zoom_buttons
from designer.report.text import Row, hertz_text, margin_text
from designer.scenario.spec import SpecLine
from instrument.common.units import Z0
from instrument.interface.readings import Reading
from instrument.rf.twoport import load_stability_circle, source_stability_circle

_STABILITY_CIRCLES = {"source": source_stability_circle, "load": load_stability_circle}
_LEAST_MARGIN_DB = -12.0  # what is further off is drawn here, so that the last steps stay readable


def targets(points: Sequence[Row], z0: float, built: Sequence[Row] = ()) -> Figure:
    """Targets with their 95 % circles, and what the prototype's networks present (`built`). All in `z0`."""
    traces, under, places = [], [], {}
    labels = [hertz_text(point["frequency_hz"]) for point in points]
    for side, colour in SIDE_COLOURS.items():
        key, name = f"{side}_reflection", side.capitalize()
        if points[0][key] is None:
            continue
        wanted = gammas([point[key] for point in points])
        radii = np.array([(point.get("uncertainty") or {}).get(key) or 0.0 for point in points])
        if len(points) == 1 and points[0].get("small_signal_s"):
            circle = _STABILITY_CIRCLES[side](gammas(points[0]["small_signal_s"]))
            under += unstable_region(circle, f"Unstable {side}s", colour)
        traces.append(discs(wanted, radii, "95 %", colour, showlegend=False))
        traces.append(locus(wanted, name, faint(colour, 0.4), showlegend=False))
        traces.append(marks(wanted, name, colour, z0, labels, size=7))
        if given := [point for point in built if point.get(key)]:
            presented = gammas([point[key] for point in given])
            where = [hertz_text(point["frequency_hz"]) for point in given]
            traces.append(
                marks(presented, f"{name} network", colour, z0, where, symbol="diamond-open", size=13)
            )
        centre = complex(wanted.mean())
        places[name] = (centre, max(0.02, 1.3 * float(np.max(np.abs(wanted - centre) + 3 * radii))))
    return smith(traces, z0, under, updatemenus=zoom_buttons(places))


def port_reflections(points: Sequence[Row], z0: float) -> Figure:
    """S11 and S22 as measured, beside their small-signal values where those are known."""
    traces = []
    for port, colour in enumerate(SIDE_COLOURS.values()):
        name = f"S{port + 1}{port + 1}"
        for key, suffix, symbol in (("s", "", "circle"), ("small_signal_s", " small-signal", "circle-open")):
            known = [point for point in points if point.get(key)]
            if not known:
                continue
            values = gammas([point[key][port][port] for point in known])
            if key == "s" and all(point.get("uncertainty") for point in known):
                radii = [point["uncertainty"]["s"][port][port] or 0.0 for point in known]
                traces.append(discs(values, radii, "95 %", colour, showlegend=False))
            labels = [hertz_text(point["frequency_hz"]) for point in known]
            traces.append(
                marks(values, name + suffix, colour, z0, labels, symbol=symbol, size=7 if key == "s" else 14)
            )
    furthest = max((abs(complex(*p["s"][i][i])) for p in points if p.get("s") for i in (0, 1)), default=0)
    return smith(traces, z0, reach=furthest)


def tuner_paths(readings: Sequence[Reading], height: int = 430) -> Figure:
    traces = []
    for side, colour in SIDE_COLOURS.items() if readings else ():
        path = np.array([getattr(reading, side) for reading in readings])
        labels = np.array([f"measurement {number}" for number in range(1, len(path) + 1)])
        bad = np.array([bool(reading.rejected) for reading in readings])
        name = side.capitalize()
        thread = {"color": faint(colour, 0.7 if len(path) < 40 else 0.25), "width": 1}
        traces.append(locus(path, name, colour, showlegend=False) | {"line": thread})
        traces.append(marks(path[~bad], name, colour, Z0, list(labels[~bad]), size=5, opacity=0.65))
        if bad.any():
            first = side == "source"
            traces.append(
                marks(path[bad], "Rejected", RED, Z0, list(labels[bad]), symbol="x-thin", showlegend=first)
            )
        last = marks(path[-1], f"Last {side}", colour, symbol="circle-open", size=16, showlegend=False)
        traces.append(last)
    return smith(traces, height=height)


def tuner_dial(side: str, gamma: complex | None) -> Figure:
    """A chart to click: unseen points lie all over it."""
    steps = np.arange(-0.96, 0.97, 0.04)
    grid = (steps + 1j * steps[:, None]).ravel()
    grid = grid[np.abs(grid) < 0.97]
    traces = [dots(grid.real, grid.imag, "Pick", CLEAR, size=4, hoverinfo="none", showlegend=False)]
    if gamma is not None:
        kept: dict[str, Any] = {"showlegend": False, "unselected": {"marker": {"opacity": 1}}}
        traces.append(marks(gamma, side.capitalize(), SIDE_COLOURS[side], size=12, **kept))
    return smith(traces, height=320, margin=dict.fromkeys("lrtb", 2), dragmode=False)


def search_progress(readings: Sequence[Reading], lines: Sequence[SpecLine], height: int = 430) -> Figure:
    """Each line's margin at each measurement, weighed as decibels. Above zero is met."""
    count = np.arange(1, len(readings) + 1)
    colours = [colour for colour in SERIES if colour != RED]
    traces: list[Trace] = []
    for line in lines:
        values = [None if reading.rejected else reading.figures.get(line.figure.key) for reading in readings]
        margins = np.array([np.nan if v is None else line.margin(v) / line.scale for v in values])
        if np.isfinite(margins).any():
            colour = colours[len(traces) % len(colours)]
            trace = curve(
                count,
                margins.clip(_LEAST_MARGIN_DB, -_LEAST_MARGIN_DB),
                line.figure.label,
                colour,
                connectgaps=True,
            )
            texts = [f"{line.figure.label}: {margin_text(m * line.scale, line.figure.unit)}" for m in margins]
            look = {"mode": "lines+markers", "marker": {"size": 5}, "hovertext": texts, "hoverinfo": "text"}
            traces.append(trace | look)
    if rejected := [number for number, reading in zip(count, readings, strict=True) if reading.rejected]:
        traces.append(dots(rejected, np.zeros(len(rejected)), "Rejected", RED, "x-thin"))
    if probes := [n for n, one in zip(count, readings, strict=True) if not (one.rejected or one.figures)]:
        traces.append(dots(probes, np.zeros(len(probes)), "Small-signal S", GREY, "diamond-open"))
    x = axis("Measurement", tickformat="d") | ({"dtick": 1} if len(readings) < 12 else {})
    y = axis("Margin, on one scale (above 0 is met)")
    return chart(traces, x, y, shapes=[level(0, GREY)], height=height, showlegend=True)


def figure_by_frequency(points: Sequence[Row], key: str, name: str, bench: bool) -> list[dict]:
    """One figure of the bench's points or the prototype's, as marks to lay over a response."""
    known = [point for point in points if point.get(key) is not None]
    x, y = [point["frequency_hz"] for point in known], [point[key] for point in known]
    look = (GREEN, "circle-open") if bench else (BLUE, "diamond")
    return [dots(x, y, name, *look)] if known else []
