"""Two runs side by side."""

from collections.abc import Mapping, Sequence

from designer.report.markup import Html, join, table
from designer.report.plots.chart import Figure, chart, column_axis, curve, dots
from designer.report.plots.colours import BLUE, ORANGE
from designer.report.plots.smith import discs, gammas, marks, smith
from designer.report.tables import bias_rows, circuit_rows, spec_columns, spec_table
from designer.report.text import Row, hertz_text
from instrument.common.units import impedance, reflection

Runs = Mapping[str, Row]  # result objects, by a short label
_COLOURS = (BLUE, ORANGE)


def targets(runs: Runs) -> Figure:
    """In 50 Ω, whatever each run was normalised to."""
    traces = []
    for (label, run), colour, size in zip(runs.items(), _COLOURS, (13, 7), strict=True):
        where = [hertz_text(point["frequency_hz"]) for point in run["points"]]
        for side, symbol in (("source", "circle"), ("load", "square-open")) if where else ():
            key = f"{side}_reflection"
            own = gammas([point[key] for point in run["points"]])
            values = reflection(impedance(own, run["z0_ohm"]))
            # A change of reference scales a small circle by |dΓ′/dΓ| = (1 − |Γ′|²) / (1 − |Γ|²).
            stretch = (1 - abs(values) ** 2) / (1 - abs(own) ** 2)
            radii = stretch * [(point.get("uncertainty") or {}).get(key) or 0.0 for point in run["points"]]
            traces.append(discs(values, radii, "95 %", colour, showlegend=False))
            traces.append(marks(values, f"{label} {side}", colour, labels=where, symbol=symbol, size=size))
    return smith(traces)


def responses(runs: Runs, key: str) -> Figure | None:
    """The prototypes' small-signal curves, with their figures at the working drive as dots."""
    traces = []
    for (label, run), colour in zip(runs.items(), _COLOURS, strict=True):
        prototype = run.get("prototype") or {}
        near = (prototype.get("curves") or {}).get("band") or {}
        if any(value is not None for value in near.get(key) or ()):
            traces.append(curve(near["frequency_hz"], near[key], label, colour))
            x, y = ([point.get(name) for point in prototype["points"]] for name in ("frequency_hz", key))
            traces.append(dots(x, y, f"{label} driven", colour, "diamond", showlegend=False))
    return chart(traces, column_axis("frequency_hz"), column_axis(key), showlegend=True) if traces else None


def figures(runs: Runs) -> Html:
    columns: dict[str, Sequence[Row]] = {}
    facts = []
    for label, run in runs.items():
        columns |= {f"{label} {title.lower()}": rows for title, rows in spec_columns(run).items()}
        prototype = run.get("prototype") or {}
        counts = {
            "Measurements": str(run["measurements"]),
            "Parts": str(len(prototype.get("parts") or ()) or "-"),
        }
        facts.append(dict(bias_rows(run)) | counts | dict(circuit_rows(prototype)))
    names = dict.fromkeys(name for one in facts for name in one)
    rows = [[name, *(one.get(name, "-") for one in facts)] for name in names]
    return join(spec_table(columns, margins=False), table(["", *runs], rows))
