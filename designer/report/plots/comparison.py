"""Two runs side by side."""

from collections.abc import Mapping

from designer.report.markup import Html, table
from designer.report.plots.chart import Figure, chart, column_axis, curve, dots
from designer.report.plots.colours import BLUE, ORANGE
from designer.report.plots.smith import discs, gammas, marks, smith
from designer.report.tables import outcome
from designer.report.text import Row, figure_text, hertz_text, label_and_unit, limits_text, span_text
from designer.scenario.spec import FIGURES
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


def spec_table(runs: Runs) -> Html:
    columns: dict[str, list[Row]] = {}
    for label, run in runs.items():
        columns[f"{label} bench"] = run["spec"]
        if run.get("prototype"):
            columns[f"{label} prototype"] = run["prototype"]["spec"]
    rows = []
    for name in dict.fromkeys(row["name"] for column in columns.values() for row in column):
        lines = [[row for row in column if row["name"] == name] for column in columns.values()]
        limits = " / ".join(dict.fromkeys(limits_text(line[0]) for line in lines if line))
        rows.append([FIGURES[name].label, limits, *map(outcome, lines)])
    return table(["", "Spec", *columns], rows)


def facts_table(runs: Runs) -> Html:
    facts = [_facts(run) for run in runs.values()]
    names = dict.fromkeys(name for one in facts for name in one)
    return table(["", *runs], [[name, *(one.get(name, "-") for one in facts)] for name in names])


def _facts(run: Row) -> dict[str, str]:
    prototype, facts = run.get("prototype") or {}, {}
    for key in ("output_voltage_v", "quiescent_current_a", "drive_dbm"):
        values = [(run["bias"] or {}).get(key), *(point.get(key) for point in run["points"])]
        if any(value is not None for value in values):
            facts[label_and_unit(key)[0]] = span_text(values, label_and_unit(key)[1])
    facts["Measurements"] = str(run["measurements"])
    facts |= {
        f"{side.capitalize()} network": text for side, text in (prototype.get("networks") or {}).items()
    }
    if prototype.get("parts"):
        facts["Parts"] = str(len(prototype["parts"]))
    if prototype.get("yield"):
        facts["Yield"] = figure_text(prototype["yield"]["pct"], "%")
    return facts
