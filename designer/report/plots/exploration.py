"""Pulls, sweeps and trade-off fronts. Each drawn point carries its row number, so it can be clicked."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from designer.report.markup import Html, table, tiles
from designer.report.page import Panel
from designer.report.plots.chart import (
    Figure,
    Trace,
    band,
    chart,
    column_axis,
    curve,
    dots,
    limit_lines,
    numbers,
)
from designer.report.plots.colours import BLUE, GREEN, GREY, OLIVE, ORANGE, PINK, PURPLE, RED, TEAL, faint
from designer.report.plots.responses import power_sweep
from designer.report.plots.smith import describe, smith
from designer.report.text import column_text, label_and_unit, readouts, reflection_texts
from designer.runs.exploration import Exploration
from designer.scenario.figures import FIGURES
from instrument.common.arrays import Reals

_COLOURS = {
    "output_power_dbm": BLUE,
    "efficiency_pct": ORANGE,
    "gain_db": PURPLE,
    "noise_figure_db": TEAL,
}
_LINEARITY_COLOURS = {"oip3_dbm": PINK, "iip3_dbm": PINK, "output_p1db_dbm": OLIVE, "input_p1db_dbm": OLIVE}
_CURVE_COLOURS = (BLUE, ORANGE, PURPLE, TEAL)
_LOWER_IS_BETTER = {figure.key for figure in FIGURES.values() if figure.better < 0}
_CONTOURS = 5
_CONTOURED_FROM_PERCENTILE = 45  # heuristic: the poorer half of a pull is of no interest
_MOST_ROWS = 40


def exploration_panels(exploration: Exploration, chosen: int | None = None) -> list[Panel]:
    """`chosen` is a row to ring."""
    keys = figures_of(exploration)
    if exploration.kind == "trade-off":
        return [Panel("Trade-off front", front(exploration, chosen), wide=True)]
    if is_pull(exploration):
        return [Panel(label_and_unit(key)[0], contours(exploration, [key], chosen)) for key in keys]
    panels = [Panel(label_and_unit(key)[0], sweep(exploration, key, chosen)) for key in keys]
    return [Panel("", tiles(readouts(exploration.summary)), wide=True), *panels]


def points_table(exploration: Exploration) -> Html:
    """A pull's best points, a trade-off's front, or a sweep's points, thinned to fit a screen."""
    keys = figures_of(exploration)
    if is_pull(exploration):
        rows = []
        for key in keys:
            if (row := _peak(exploration, key)) is not None:
                value = column_text(key, exploration.column(key)[row])
                rows.append([_superlative(key), value, *reflection_texts(exploration.reflections[row])])
        return table(["Of the stable points", "", "Γ", "Z"], rows)
    columns = {key: exploration.column(key) for key in (*exploration.axes, *keys, *exploration.derived)}
    points = exploration.front if exploration.kind == "trade-off" else range(len(exploration.readings))
    rows = [
        [str(point), *(column_text(key, column[point]) for key, column in columns.items())]
        for point in points[:: 1 + len(points) // (_MOST_ROWS + 1)]
    ]
    return table(["Point", *(label_and_unit(key)[0] for key in columns)], rows)


def _peak(exploration: Exploration, key: str) -> int | None:
    """The stable row where a figure is at its best. A load has no best noise figure: the source sets that."""
    merit = np.where(exploration.unstable, np.nan, exploration.column(key)) * (
        -1 if key in _LOWER_IS_BETTER else 1
    )
    has_best = key != "am_pm_deg" and not (
        key == "noise_figure_db" and exploration.kind != "source-pull" and is_pull(exploration)
    )
    return int(np.nanargmax(merit)) if has_best and np.isfinite(merit).any() else None


def is_pull(exploration: Exploration) -> bool:
    return exploration.kind.endswith("-pull")


def figures_of(exploration: Exploration) -> list[str]:
    """The columns that are worth a picture: the usual ones, and the spec's."""
    usual = [*_COLOURS, "am_pm_deg", *_LINEARITY_COLOURS]
    if exploration.kind == "drive":  # noise is a small-signal figure
        usual.remove("noise_figure_db")
    specified = [line.figure.key for line in exploration.spec if line.figure.key not in _COLOURS]
    return [
        key
        for key in dict.fromkeys([*usual, *specified])
        if key not in exploration.axes and np.isfinite(exploration.column(key)).any()
    ]


def best_row(exploration: Exploration) -> int | None:
    """The stable row with the most margin, or else with the most output power."""
    for merit in (exploration.margin, exploration.column("output_power_dbm")):
        usable = np.isfinite(merit) & ~np.array(exploration.unstable, dtype=bool)
        if exploration.front:
            usable &= np.isin(np.arange(len(merit)), exploration.front)
        if usable.any():
            return int(np.argmax(np.where(usable, merit, -np.inf)))
    return exploration.front[len(exploration.front) // 2] if exploration.front else None


def best_row_text(exploration: Exploration) -> str:
    """What `best_row` is best at."""
    has_margin = np.isfinite(exploration.margin[~np.array(exploration.unstable, dtype=bool)]).any()
    if has_margin:
        return "Most margin to the spec" if exploration.meets.any() else "Nearest to the spec"
    return _superlative("output_power_dbm")


def contours(
    exploration: Exploration, keys: Sequence[str], chosen: int | None = None, height: int = 480
) -> Figure:
    gamma, unstable = exploration.reflections, np.array(exploration.unstable, dtype=bool)
    under, traces = [], []
    if exploration.meets.any() and np.isfinite(exploration.margin).any():
        margin = np.nan_to_num(exploration.margin, nan=-1.0)
        under.append(_area(exploration, np.where(unstable, -1.0, margin), "Meets the spec", GREEN))
    if unstable.any():
        under.append(_area(exploration, unstable - 0.5, "Unstable", RED))
    for key in keys:
        values = np.where(unstable, np.nan, exploration.column(key))
        if np.isfinite(values).any():
            traces += _contour(exploration, key, values)
    heads = [describe(one) for one in gamma]
    traces += _points(exploration, gamma.real, gamma.imag, chosen, heads, small=True)
    return smith(traces, under=under, height=height)


def sweep(exploration: Exploration, key: str, chosen: int | None = None, height: int = 280) -> Figure:
    across, *family = exploration.axes
    x, y = exploration.column(across), exploration.column(key)
    traces = []
    if family:  # a curve for each output voltage that was asked for
        asked = np.array([r.setting.bias.output_voltage_v for r in exploration.readings if r.setting.bias])
        for index, volts in enumerate(np.unique(asked)):
            colour, dash = _CURVE_COLOURS[index % 4], ("solid", "dash", "dot")[index // 4 % 3]
            rows = asked == volts
            traces.append(curve(x[rows], y[rows], f"{volts:.3g} V", colour, dash, hoverinfo="skip"))
    else:
        traces.append(curve(x, y, "", _COLOURS.get(key, BLUE), hoverinfo="skip", showlegend=False))
    line = next((line for line in exploration.spec if line.figure.key == key), None)
    traces += limit_lines(line, x[np.isfinite(x)].tolist())
    traces += _points(exploration, x, y, chosen, legend=not family)
    p1db = exploration.summary.get("p1db_input_dbm")
    shapes = [] if p1db is None else [band(p1db, p1db, GREY)]
    return chart(traces, column_axis(across), column_axis(key), shapes=shapes, height=height)


def power_panel(exploration: Exploration, working_dbm: float | None = None, height: int = 280) -> Panel:
    """A drive sweep in one picture."""
    keys = ("drive_dbm", "output_power_dbm", "gain_db", "efficiency_pct")
    figure = power_sweep({key: numbers(exploration.column(key)) for key in keys}, working_dbm)
    figure["layout"]["height"] = height
    p1db = exploration.summary.get("p1db_output_dbm")
    note = "" if p1db is None else f"P1dB is {column_text('p1db_output_dbm', p1db)} at the output."
    return Panel("", figure, note)


def front(exploration: Exploration, chosen: int | None = None, height: int = 480) -> Figure:
    across, up, *third = exploration.axes
    x, y, rows = exploration.column(across), exploration.column(up), list(exploration.front)
    others = [row for row in np.flatnonzero(np.isfinite(x + y)).tolist() if row not in exploration.front]
    traces = [_clickable(exploration, x, y, others, "Other points", faint(GREY, 0.5), 5)]
    edge = _clickable(exploration, x, y, rows, "Front", BLUE, 10)
    if third:
        label, unit = label_and_unit(third[0])
        edge["marker"] = {"size": 11, "color": numbers(exploration.column(third[0])[rows])}
        edge["marker"] |= {"colorscale": [[0, BLUE], [0.5, PURPLE], [1, ORANGE]]}
        edge["marker"]["colorbar"] = {
            "title": {"text": f"{label} ({unit})", "side": "right"},
            "thickness": 12,
        }
    else:
        edge |= {"mode": "lines+markers", "line": {"color": faint(BLUE, 0.5), "width": 1.5}}
    axes = [column_axis(key, **_around(values[rows])) for key, values in ((across, x), (up, y))]
    return chart([*traces, edge, *_ring(exploration, x, y, chosen)], *axes, height=height)


def _around(values: Reals) -> dict[str, Any]:
    """A view of the front, which far-off points would otherwise squeeze into a corner."""
    room = 0.2 * float(np.ptp(values)) if len(values) > 1 else 0.0
    return {"range": [float(values.min()) - room, float(values.max()) + room]} if room else {}


def _surface(exploration: Exploration, values: Reals, name: str) -> Trace:
    x, y, z = exploration.grid(values)
    look = {"type": "contour", "name": name, "showscale": False, "hoverinfo": "skip", "showlegend": True}
    return look | {"x": numbers(x), "y": numbers(y), "z": numbers(z), "connectgaps": False}


def _area(exploration: Exploration, values: Reals, name: str, colour: str) -> Trace:
    """Where the values are above zero. Plotly shades the side that fails its constraint."""
    return _surface(exploration, values, name) | {
        "contours": {"type": "constraint", "operation": "<", "value": 0},
        "fillcolor": faint(colour, 0.22),
        "line": {"color": faint(colour, 0.7), "width": 1},
    }


def _contour(exploration: Exploration, key: str, values: Reals) -> list[Trace]:
    sign, colour = -1 if key in _LOWER_IS_BETTER else 1, (_COLOURS | _LINEARITY_COLOURS).get(key, GREY)
    merit, label = sign * values, label_and_unit(key)
    best = int(np.nanargmax(merit))
    step = _round_step((merit[best] - np.nanpercentile(merit, _CONTOURED_FROM_PERCENTILE)) / _CONTOURS)
    top = math.floor(merit[best] / step) * step
    start, end = sorted((sign * top, sign * (top - (_CONTOURS - 1) * step)))
    levels = {"start": start, "end": end + step / 100, "size": step, "coloring": "none", "showlabels": True}
    lines = _surface(exploration, values, f"{label[0]} ({label[1]})") | {
        "autocontour": False,
        "contours": levels | {"labelfont": {"size": 11, "color": colour}},
        "line": {"color": colour, "width": 1.4},
    }
    peak = exploration.reflections[best]
    star = dots(
        [peak.real], [peak.imag], f"{_superlative(key)}: {column_text(key, values[best])}", colour, "star", 10
    )
    return [lines, star | {"hoverinfo": "skip"}] if _peak(exploration, key) is not None else [lines]


def _superlative(key: str) -> str:
    label = label_and_unit(key)[0]
    return (
        f"{'Least' if key in _LOWER_IS_BETTER else 'Most'} {label if label[:2].isupper() else label.lower()}"
    )


def _round_step(rough: float) -> float:
    power = 10.0 ** math.floor(math.log10(max(rough, 0.01)))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= 0.8 * rough)


def _points(
    exploration: Exploration,
    x: Reals,
    y: Reals,
    chosen: int | None,
    heads: Sequence[str] = (),
    small: bool = False,
    legend: bool = True,
) -> list[Trace]:
    rejected = np.array([bool(reading.rejected) for reading in exploration.readings])
    meets = exploration.meets & np.isfinite(exploration.margin)
    groups = (
        (~meets & ~rejected, "Point", faint(GREY, 0.55 if small else 1), "circle", False),
        (meets, "Meets the spec", GREEN, "circle", legend and not small),
        (rejected, "No reading", faint(RED, 0.6), "x-thin", legend),
    )
    traces = []
    for mask, name, colour, symbol, listed in groups:
        if rows := np.flatnonzero(mask & np.isfinite(x + y)).tolist():
            size = 2 if small and symbol == "circle" else 5
            trace = _clickable(exploration, x, y, rows, name, colour, size, symbol, heads)
            traces.append(trace | {"showlegend": listed})
    return [*traces, *_ring(exploration, x, y, chosen)]


def _clickable(
    exploration: Exploration,
    x: Reals,
    y: Reals,
    rows: Sequence[int],
    name: str,
    colour: str,
    size: int,
    symbol: str = "circle",
    heads: Sequence[str] = (),
) -> Trace:
    keys = dict.fromkeys([*(() if is_pull(exploration) else exploration.axes), *figures_of(exploration)])
    columns = {key: exploration.column(key) for key in keys}
    texts = []
    for row in rows:
        known = [key for key in keys if np.isfinite(columns[key][row])]
        lines = [f"{label_and_unit(key)[0]} {column_text(key, columns[key][row])}" for key in known]
        texts.append("<br>".join([*heads[row : row + 1], *lines]))
    picked = [int(row) for row in rows]
    trace = dots(x[picked], y[picked], name, colour, symbol, size, hovertext=texts, hoverinfo="text")
    return trace | {"customdata": [[row] for row in picked], "unselected": {"marker": {"opacity": 1}}}


def _ring(exploration: Exploration, x: Reals, y: Reals, chosen: int | None) -> list[Trace]:
    if chosen is None:
        return []
    name = best_row_text(exploration) if chosen == best_row(exploration) else "Chosen point"
    ring = dots([x[chosen]], [y[chosen]], name, RED, "circle-open", 15, hoverinfo="skip")
    return [ring | {"unselected": {"marker": {"opacity": 1}}}]
