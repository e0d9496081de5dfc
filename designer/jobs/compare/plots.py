"""A card against its vendor's measurements: lines are the card, dots the file."""

from pathlib import Path

import numpy as np

from designer.jobs.compare.agreement import Comparison
from designer.report import markup
from designer.report.page import Panel, write_page
from designer.report.plots.chart import Figure, axis, band, chart, column_axis, curve, dots
from designer.report.plots.colours import BLUE, GREEN, ORANGE, PURPLE
from designer.report.plots.smith import locus, marks, smith
from designer.report.text import figure_text, hertz_text
from instrument.common.units import db
from instrument.rf.noise import noise_factor


def panels(comparison: Comparison) -> list[Panel]:
    head, *rows = comparison.rows()
    key = "Lines are the card, and dots the file. Where it is shaded, they are close."
    made = [
        Panel("Transmission", _transmission(comparison), key),
        Panel("Reflections", _reflections(comparison)),
        Panel("How far apart they are", markup.table(head, rows)),
    ]
    return [*made, Panel("Noise", _noise(comparison))] if comparison.card.has_noise else made


def write_comparison(comparison: Comparison, path: Path) -> Path:
    file = comparison.measured.path
    bias = f"Simulated at {figure_text(comparison.volts, 'V')} and {figure_text(comparison.amps, 'A')}."
    lead = markup.join(
        markup.notes([comparison.verdict, " ".join((bias, *comparison.notes))]),
        markup.notes(comparison.warnings, "warn"),
    )
    title = f"{comparison.part} against {file.name if file else 'measured data'}"
    return write_page(path, title, lead, {"Card and measurement": panels(comparison)})


def _transmission(comparison: Comparison) -> Figure:
    hertz, traces = comparison.card.frequencies_hz, []
    for name, (i, j), colour in (("S21", (1, 0), BLUE), ("S12", (0, 1), PURPLE)):
        with np.errstate(divide="ignore"):
            ours, theirs = (
                db(np.abs(data.s[:, i, j]) ** 2) for data in (comparison.card, comparison.measured)
            )
        traces.append(curve(hertz, ours, name, colour))
        traces.append(dots(hertz, theirs, f"{name} measured", colour, size=2, showlegend=False))
    shapes = [band(*span)] if (span := comparison.close_span()) else []
    return chart(traces, column_axis("frequency_hz"), axis("Magnitude", "dB"), shapes=shapes, height=430)


def _reflections(comparison: Comparison) -> Figure:
    labels, traces = [hertz_text(hertz) for hertz in comparison.card.frequencies_hz], []
    for port, (name, colour) in enumerate((("S11", BLUE), ("S22", ORANGE))):
        ours, theirs = (data.s[:, port, port] for data in (comparison.card, comparison.measured))
        traces.append(locus(ours, name, colour))
        traces.append(marks(theirs, f"{name} measured", colour, labels=labels, size=2, showlegend=False))
    return smith(traces)


def _noise(comparison: Comparison) -> Figure:
    hertz, traces = comparison.card.noise_hz, []
    assert comparison.card.noise is not None and comparison.measured.noise is not None
    ours, theirs = ((n.fmin, noise_factor(n, 0)) for n in (comparison.card.noise, comparison.measured.noise))
    for name, colour, a, b in zip(("NFmin", "In 50 Ω"), (ORANGE, GREEN), ours, theirs, strict=True):
        traces.append(curve(hertz, db(a), name, colour))
        traces.append(dots(hertz, db(b), f"{name} measured", colour, size=5, showlegend=False))
    return chart(traces, column_axis("frequency_hz"), column_axis("noise_figure_db", rangemode="tozero"))
