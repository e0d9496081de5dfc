"""A device as a data sheet shows it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from designer.report.plots.chart import (
    Figure,
    Trace,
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
from designer.report.plots.colours import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SIDE_COLOURS, faint
from designer.report.plots.smith import locus, marks, smith, unstable_region
from designer.report.text import hertz_text
from designer.scenario.model import SearchTable
from designer.scenario.spec import SpecLine
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db
from instrument.interface.limits import Limits
from instrument.rf import twoport

_HEIGHT = 238


@dataclass(frozen=True)
class Sweep:
    hertz: Reals
    s: Complexes
    noise_hz: Reals
    least_noise_db: Reals


def dc_curves(
    family: Mapping[float, tuple[Reals, Reals]],
    search: SearchTable,
    limits: Limits,
    bias: tuple[float, float],
) -> Figure:
    traces, labels, shapes = [], [], []
    for input_v, (volts, amps) in family.items():
        name = f"{input_v:.3f} V"
        traces.append(curve(volts, amps, f"{name} in", BLUE, showlegend=False))
        if np.isfinite(amps[0]):
            place = {
                "x": float(volts[0]),
                "y": float(amps[0]),
                "xanchor": "right" if volts[0] > 0 else "left",
            }
            labels.append(
                place | {"text": name, "yanchor": "bottom", "showarrow": False, "font": {"size": 11}}
            )
    top = 1.15 * max([bias[1], *(np.nanmax([0, *amps]) for _, amps in family.values())])
    if limits.dissipation and family:
        volts = next(iter(family.values()))[0][:-1]
        if limits.dissipation / abs(volts[0]) < top:
            traces.append(curve(volts, limits.dissipation / abs(volts), "Limit", RED, "dash"))
    if limits.output_current and limits.output_current < top:
        shapes.append(level(limits.output_current))
    if (across := search.output_voltage_v) and (up := search.quiescent_current_a):
        x, y = [across.min, across.max, across.max, across.min], [up.min, up.min, up.max, up.max]
        box = curve([*x, x[0]], [*y, y[0]], "Range", GREEN, fill="toself", fillcolor=faint(GREEN, 0.12))
        traces.append(box | {"line": {"color": faint(GREEN, 0.6), "width": 1}, "hoverinfo": "skip"})
    traces.append(dots([bias[0]], [bias[1]], "Bias", ORANGE))
    y_axis = column_axis("output_current_a", range=[0, float(top)])
    return chart(
        traces, column_axis("output_voltage_v"), y_axis, shapes=shapes, annotations=labels, height=_HEIGHT
    )


def gains(sweep: Sweep, hertz: Sequence[float]) -> Figure:
    with np.errstate(all="ignore"):
        traces = [
            _drawn(sweep.hertz, db(twoport.max_gain(sweep.s)), "Max gain", GREEN),
            _drawn(sweep.hertz, db(np.abs(sweep.s[:, 1, 0]) ** 2), "|S21|", BLUE),
            _drawn(sweep.hertz, twoport.mu(sweep.s), "μ", PURPLE) | {"yaxis": "y2"},
        ]
    shapes = [band(min(hertz), max(hertz), GREY), level(1, PURPLE) | {"yref": "y2"}]
    right = right_axis("μ", range=[0, 2])
    return chart(
        traces, _frequency_axis(sweep.hertz), axis("Gain", "dB"), yaxis2=right, shapes=shapes, height=_HEIGHT
    )


def least_noise(sweep: Sweep, hertz: Sequence[float], line: SpecLine | None) -> Figure:
    traces = [_drawn(sweep.noise_hz, sweep.least_noise_db, "NFmin", ORANGE)]
    traces += limit_lines(line, [min(hertz) / 1.25, max(hertz) * 1.25])
    y = column_axis("noise_figure_db", rangemode="tozero")
    return chart(
        traces,
        _frequency_axis(sweep.noise_hz),
        y,
        shapes=[band(min(hertz), max(hertz), GREY)],
        height=_HEIGHT,
    )


def ports(sweep: Sweep, hertz: float, s: Complexes, optimum: complex | None) -> Figure:
    """S11 and S22 over frequency. The marks and the unstable regions are those of `s`, at `hertz`."""
    traces, where = [], [hertz_text(hertz)]
    for port, colour in enumerate(SIDE_COLOURS.values()):
        name = f"S{port + 1}{port + 1}"
        traces.append(locus(sweep.s[:, port, port], name, colour))
        traces.append(marks(s[port, port], name, colour, labels=where, showlegend=False))
    if optimum is not None:
        traces.append(marks(optimum, "Least noise", GREEN, labels=where, symbol="star"))
    under = unstable_region(twoport.source_stability_circle(s), "Unstable sources", BLUE)
    under += unstable_region(twoport.load_stability_circle(s), "Unstable loads", ORANGE)
    legend = {"x": 1, "y": 1, "font": {"size": 11}, "bgcolor": faint(GREY, 0)}
    reach = float(np.abs(np.diagonal(s)).max())
    return smith(
        traces, under=under, reach=reach, height=_HEIGHT, legend=legend, margin=dict.fromkeys("lrtb", 2)
    )


def _drawn(x: Reals, y: Reals, name: str, colour: str) -> Trace:
    return dots(x, y, name, colour) if len(x) == 1 else curve(x, y, name, colour)


def _frequency_axis(hertz: Reals) -> dict:
    return column_axis("frequency_hz", type="log" if hertz[-1] > 30 * hertz[0] else "linear")
