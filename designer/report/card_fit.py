"""A card before and after its fit, beside what was measured."""

from pathlib import Path

import numpy as np

from designer.device.fitting.evidence import ERRORS
from designer.report.markup import join, notes, table, warning_notes
from designer.report.page import Panel, write_page
from designer.report.plots.chart import Figure, axis, chart, column_axis, curve, dots
from designer.report.plots.colours import BLUE, ORANGE, PURPLE
from designer.report.plots.smith import gammas, locus, marks, smith
from designer.report.text import Row
from instrument.common.quantities import format_quantity
from instrument.common.units import db

_SHOWN_SPREADS = 0.25  # smaller changes are left to the result object
_FORMS = {"dB": "{:.2f} dB", "°": "{:.1f}°", "": "{:.3f}", "V": "{:.3f} V", "%": "{:.1f} %"}
_KEY = "Dots are measured. Dashed lines and crosses are the card before, solid lines and rings after."


def card_fit_panels(fit: Row | None) -> list[Panel]:
    if not fit or "checks" not in fit:
        return []
    panels = [Panel("", notes([fit_sentence(fit), *fit["notes"], *_kept(fit)]), wide=True)]
    for check in fit["checks"]:
        rows = [
            [label, *(_FORMS[unit].format(row[when]) for when in ("before", "after"))]
            for row in check["errors"]
            for label, unit, _ in [ERRORS[row["name"]]]
        ]
        panels.append(Panel(check["title"], table(["Median error in", "Before", "After"], rows)))
    moved = [
        [row["name"].upper() if row["before"] else f"Added: {row['name']}"]
        + [_value(row[when], row["unit"]) for when in ("before", "after")]
        for row in fit["changes"]
        if abs(row["spreads"]) >= _SHOWN_SPREADS
    ]
    plots = []
    for number, one in enumerate(fit["curves"], 1):
        plots.append(Panel(f"{number}. {one['title']}: transmission", _transmission(one), _KEY))
        plots.append(Panel(f"{number}. {one['title']}: reflections", _reflections(one)))
    for number, one in enumerate(fit["curves"], 1):
        plots += [Panel(f"{number}. {one['title']}: noise", _noise(one["noise"]))] if one.get("noise") else []
    return [
        panels[0],
        *plots,
        *panels[1:],
        Panel("What moved", table(["Parameter", "Before", "After"], moved)),
    ]


def _kept(fit: Row) -> list[str]:
    if not (doubts := fit.get("uncertainty")) or not fit.get("used", True):
        return []
    return [
        f"For the remaining misfit and the measurement's own error, a design tries to keep "
        f"{doubts['gain_db']:.2f} dB of gain and {doubts['noise_figure_db']:.2f} dB of noise figure to spare."
    ]


def fit_sentence(fit: Row | None) -> str:
    if not fit or "fitted_to" not in fit:
        return ""
    return f"The card was fitted to {fit['fitted_to']}" + (
        "." if fit.get("used", True) else ", and not used."
    )


def write_fit_report(result: Row, path: Path) -> Path:
    lead = join(warning_notes(result["warnings"]))
    return write_page(path, f"{result['name']}, fitted", lead, {"Card": card_fit_panels(result["card_fit"])})


def _value(value: float, unit: str) -> str:
    return format_quantity(value, unit, 3).replace("ohm", "Ω") if unit else f"{value:.3g}"


def _transmission(one: Row) -> Figure:
    hertz, traces = one["frequency_hz"], []
    for name, (i, j), colour in (("S21", (1, 0), BLUE), ("S12", (0, 1), PURPLE)):
        with np.errstate(divide="ignore"):
            read, before, after = (
                db(np.abs(gammas(one[key])[:, i, j]) ** 2) for key in ("measured", "before", "after")
            )
        traces.append(dots(hertz, read, f"{name} measured", colour, size=3))
        if len(hertz) > 1:
            traces.append(curve(hertz, before, f"{name} before", colour, "dash"))
            traces.append(curve(hertz, after, f"{name} after", colour))
        else:
            traces.append(dots(hertz, before, f"{name} before", colour, "x-thin"))
            traces.append(dots(hertz, after, f"{name} after", colour, "circle-open"))
    return chart(traces, column_axis("frequency_hz"), axis("Magnitude", "dB"), height=430)


def _noise(noise: Row) -> Figure:
    hertz, traces = noise["frequency_hz"], []
    for key, name, colour in (("nfmin_db", "NFmin", BLUE), ("noise_figure_db", "In 50 Ω,", ORANGE)):
        traces.append(dots(hertz, noise["measured"][key], f"{name} measured", colour, size=5))
        traces.append(curve(hertz, noise["before"][key], f"{name} before", colour, "dash"))
        traces.append(curve(hertz, noise["after"][key], f"{name} after", colour))
    return chart(traces, column_axis("frequency_hz"), axis("Noise figure", "dB"))


def _reflections(one: Row) -> Figure:
    traces = []
    for port, (name, colour) in enumerate((("S11", BLUE), ("S22", ORANGE))):
        read, before, after = (gammas(one[key])[:, port, port] for key in ("measured", "before", "after"))
        traces.append(marks(read, f"{name} measured", colour, size=3))
        if len(read) > 1:
            traces += [locus(before, f"{name} before", colour, "dash"), locus(after, f"{name} after", colour)]
        else:
            traces.append(marks(before, f"{name} before", colour, symbol="x-thin"))
            traces.append(marks(after, f"{name} after", colour, symbol="circle-open"))
    return smith(traces)
