"""Smith charts on Cartesian axes, where contours, zoom and |Γ| above one all work."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from designer.report.plots.chart import Figure, Trace, chart, curve, dots
from designer.report.plots.colours import CLEAR, GREY, faint
from designer.report.text import reflection_texts
from instrument.common.units import Z0, reflection
from instrument.rf.twoport import Circle

_STEPS = (0.2, 0.5, 1.0, 2.0, 5.0)
_TURN = np.exp(1j * np.linspace(0, 2 * np.pi, 121))
_REACH = 1.13  # room for the labels on the rim


def smith(
    traces: Iterable[Trace], z0: float = Z0, under: Iterable[Trace] = (), reach: float = 1.0, **layout: Any
) -> Figure:
    """`under` is drawn beneath the grid. `reach` is the largest |Γ| to keep in view."""
    edge = _REACH * max(reach, 1.0)
    hidden = {"visible": False, "range": [-edge, edge], "constrain": "domain"}
    layout = {"height": 430, "margin": {"l": 4, "r": 4, "t": 4, "b": 4}} | layout
    return chart([*under, *_grid(z0), *traces], hidden, hidden | {"scaleanchor": "x"}, **layout)


def gammas(pairs: Any) -> np.ndarray:
    """Complex numbers from a result's `[re, im]` pairs, at any depth."""
    return np.asarray(pairs, dtype=float) @ np.array([1, 1j])


def describe(gamma: complex, z0: float = Z0) -> str:
    return "Γ {}<br>Z {}".format(*reflection_texts(gamma, z0))


def marks(
    values: Any, name: str, colour: str, z0: float = Z0, labels: Sequence[str] = (), **more: Any
) -> Trace:
    """Points that tell their Γ and impedance under the pointer."""
    values = np.atleast_1d(np.asarray(values, dtype=complex))
    heads = [f"{name}, {label}" for label in labels] or [name] * len(values)
    texts = [f"<b>{head}</b><br>{describe(g, z0)}" for head, g in zip(heads, values, strict=True)]
    return dots(values.real, values.imag, name, colour, hovertext=texts, hoverinfo="text", **more)


def locus(values: Any, name: str, colour: str, dash: str = "solid", **more: Any) -> Trace:
    values = np.round(np.asarray(values, dtype=complex), 5)
    return curve(values.real, values.imag, name, colour, dash, **({"hoverinfo": "skip"} | more))


def discs(centres: Any, radii: Any, name: str, colour: str, **more: Any) -> Trace:
    rings = [np.append(c + r * _TURN[::3], np.nan) for c, r in zip(centres, radii, strict=True)]
    return region(np.concatenate(rings), name, colour, 0.25, **more)


def region(outline: Any, name: str, colour: str, opacity: float, **more: Any) -> Trace:
    trace = locus(outline, name, colour, fill="toself", fillcolor=faint(colour, opacity), **more)
    return trace | {"line": {"color": faint(colour, 0.5), "width": 1}}


def unstable_region(circle: Circle, name: str, colour: str) -> list[Trace]:
    """The passive reflections on a stability circle's wrong side, if there are any."""
    centre, radius = complex(circle.centre), float(circle.radius)
    if not np.isfinite([centre, radius]).all():
        return []
    if (radius >= abs(centre) + 1) if circle.good_inside else (abs(centre) >= radius + 1):
        return []
    # Points crowd on the side that faces the chart, so that a huge circle is still smooth there.
    angles = np.pi * np.linspace(-1, 1, 241) ** 3 + np.angle(-centre)
    edge = centre + radius * np.exp(1j * angles)
    edge /= np.maximum(np.abs(edge), 1)
    rim = _TURN[::-1] * np.exp(1j * np.angle(edge[0]))
    outline = np.concatenate([edge, rim]) if circle.good_inside else edge
    return [region(outline, name, colour, 0.18) | {"line": {"width": 0}}]


def zoom_buttons(places: dict[str, tuple[complex, float]]) -> list[dict[str, Any]]:
    """Buttons that close in on each place, given as its centre and half-width."""
    buttons = []
    for label, (centre, reach) in ({"Whole": (0j, _REACH)} | places).items():
        ranges = {"xaxis.range": [centre.real - reach, centre.real + reach]}
        ranges["yaxis.range"] = [centre.imag - reach, centre.imag + reach]
        buttons.append({"label": label, "method": "relayout", "args": [ranges]})
    look = {"bgcolor": CLEAR, "bordercolor": faint(GREY, 0.5), "font": {"size": 11, "color": GREY}}
    where = {"x": 0, "xanchor": "left", "y": 0, "yanchor": "bottom"}
    return [{"type": "buttons", "showactive": False, "buttons": buttons, **look, **where}]


@functools.cache
def _grid(z0: float) -> tuple[Trace, ...]:
    lines = [np.array([-1, 1, np.nan])]
    along = np.tan(np.linspace(0, np.pi / 2, 31))
    for step in _STEPS:
        lines.append(np.append((step + _TURN[::2]) / (1 + step), np.nan))
        arc = reflection(along * np.hypot(1, step) + 1j * step, 1)
        lines += [np.append(arc, np.nan), np.append(arc.conj(), np.nan)]
    steps = np.array(_STEPS)
    rim = 1.075 * reflection(1j * steps, 1)
    places = np.concatenate([reflection(steps, 1) + 0.045 + 0.035j, rim, rim.conj()])
    texts = [f"{sign}{step * z0:g}" for sign in ("", "j", "-j") for step in _STEPS]
    quiet: dict[str, Any] = {"showlegend": False, "hoverinfo": "skip"}
    labels = locus(places, "Ω", GREY, **quiet) | {"mode": "text", "text": texts}
    return (
        locus(np.concatenate(lines), "Grid", GREY, **quiet)
        | {"line": {"color": faint(GREY, 0.35), "width": 1}},
        locus(_TURN, "Rim", GREY, **quiet) | {"line": {"color": faint(GREY, 0.9), "width": 1.3}},
        labels | {"textfont": {"size": 10, "color": GREY}},
    )
