"""What all figures share. A figure is Plotly's own JSON form, which needs no import to build."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from designer.report.plots.colours import BLUE, CLEAR, GREEN, GREY, GRID, RED, faint
from designer.report.text import label_and_unit
from designer.scenario.spec import SpecLine

Figure = dict[str, Any]
Trace = dict[str, Any]

# Plotly offers by default to send a figure to its cloud.
CONFIG = {
    "displaylogo": False,
    "showSendToCloud": False,
    "responsive": True,
    "modeBarButtonsToRemove": ["select2d", "lasso2d"],
}
_PREFIXED = ("Hz", "A", "W", "F", "H")


def numbers(values: Any) -> list[Any]:
    """As JSON holds them, with a gap for each missing one."""
    array = np.asarray(values, dtype=float)
    if array.ndim > 1:
        return [numbers(row) for row in array]
    return [float(f"{value:.8g}") if np.isfinite(value) else None for value in array]


def curve(x: Any, y: Any, name: str, colour: str, dash: str = "solid", **more: Any) -> Trace:
    line = {"color": colour, "width": 2, "dash": dash}
    trace = {"type": "scatter", "mode": "lines", "name": name, "line": line}
    return trace | {"x": numbers(x), "y": numbers(y), **more}


def dots(x: Any, y: Any, name: str, colour: str, symbol: str = "circle", size: int = 9, **more: Any) -> Trace:
    marker = {"color": colour, "symbol": symbol, "size": size, "line": {"color": colour, "width": 1.5}}
    trace = {"type": "scatter", "mode": "markers", "name": name, "marker": marker}
    return trace | {"x": numbers(x), "y": numbers(y), **more}


def axis(label: str, unit: str = "", **more: Any) -> dict[str, Any]:
    made: dict[str, Any] = {"gridcolor": GRID, "showgrid": True, "zeroline": False, "automargin": True}
    if unit in _PREFIXED:
        made |= {"tickformat": "~s", "hoverformat": ".5~s", "ticksuffix": unit}
    else:
        made["hoverformat"] = ".4~g"
        label = f"{label} ({unit})" if unit else label
    if more.get("type") == "log":
        made["dtick"] = 1
    return made | {"title": {"text": label, "standoff": 8}, **more}


def column_axis(key: str, **more: Any) -> dict[str, Any]:
    return axis(*label_and_unit(key), **more)


def right_axis(label: str, unit: str = "", **more: Any) -> dict[str, Any]:
    return axis(label, unit, overlaying="y", side="right", showgrid=False, tickmode="auto", **more)


def chart(traces: Iterable[Trace], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> Figure:
    data = list(traces)
    common = {
        "height": 320,
        "margin": {"l": 10, "r": 14, "t": 10, "b": 10, "pad": 2},
        "paper_bgcolor": CLEAR,
        "plot_bgcolor": CLEAR,
        "showlegend": sum(trace.get("showlegend", True) for trace in data) > 1,
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1,
            "yref": "container",
            "yanchor": "top",
            "bgcolor": CLEAR,
        },
        "modebar": {"bgcolor": CLEAR, "color": faint(GREY, 0.7), "activecolor": BLUE, "orientation": "v"},
        "hovermode": "closest",
        "uirevision": "kept",  # a zoom outlasts live updates
    }
    return {"data": data, "layout": common | {"xaxis": x, "yaxis": y, **layout}}


def level(y: float, colour: str = RED) -> dict[str, Any]:
    """A dashed line right across the plot."""
    line = {"color": colour, "width": 1.2, "dash": "dash"}
    return {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": line}


def limit_lines(line: SpecLine | None, span: Sequence[float]) -> list[Trace]:
    """A spec line's limits over a span of the x axis. As traces, they are always in view."""
    ends = [end for end in (line.min, line.max) if end is not None] if line else []
    x = [min(span), max(span)] if len(span) else []
    return [
        curve(x, [end, end], "Spec", RED, "dash", showlegend=index == 0, legendgroup="spec")
        for index, end in enumerate(ends if x else [])
    ]


def band(low: float, high: float, colour: str = GREEN) -> dict[str, Any]:
    """A shaded stretch of the x axis, or a thin line where it has no width."""
    shape = {"type": "rect", "yref": "paper", "x0": low, "x1": high, "y0": 0, "y1": 1, "layer": "below"}
    return shape | {"fillcolor": faint(colour, 0.1), "line": {"color": faint(colour, 0.45), "width": 1}}
