"""The result of `match` at a glance."""

from collections.abc import Sequence

from designer.cli.summary import prototype_text
from designer.cli.tables import blocks, sentences, table
from designer.report.text import Row, figure_text, limits_text
from designer.runs.result import Result
from designer.scenario.spec import FIGURES
from instrument.common.safe import one_line

Rows = Sequence[Row]


def match_summary(result: Result) -> str:
    prototype = result.prototype or {}
    if prototype:
        body = [_spec(prototype["worst"]), prototype_text(prototype)]
        body.append(_amplifiers(prototype["candidates"]))
    else:
        body = [_networks(side, rows) for side, rows in result.candidates.items()]
    parts = [
        [part["name"], part["text"], f"{part['network']}, {part['connection']}", part["role"]]
        for part in result.parts
    ]
    return blocks(
        f"{one_line(result.name)}: {'MET' if result.met else 'NOT MET'} (simulated)",
        sentences([*result.notes, *result.explanation, *prototype.get("explanation", ())]),
        *body,
        f"Parts:\n{table(parts)}",
        sentences([*result.warnings, *prototype.get("warnings", ())], "Warning: "),
        f"Files: {result.folder}. For another candidate, add --set matching.candidate=2.",
    )


def _rank(row: Row) -> str:
    return f"{row['rank']}{' *' if row['chosen'] else ''}"


def _spec(rows: Rows) -> str:
    lines = [["", "Spec", "At its worst", ""]]
    for row in rows:
        value, verdict = figure_text(row["value"], row["unit"]), "ok" if row["met"] else "FAILS"
        lines.append([FIGURES[row["name"]].label, limits_text(row), value, verdict])
    return table(lines)


def _networks(side: str, rows: Rows) -> str:
    lines = [["Rank", "Distance", "In 95 % of builds", "Loss", "From the connector inward"]]
    lines += [
        [
            _rank(row),
            f"{row['distance']:.3f}",
            f"{row['distance_in_builds']:.3f}",
            f"{row['loss_db']:.2f} dB",
            row["network"],
        ]
        for row in rows
    ]
    return f"{side.capitalize()} networks, by their greatest |Γ - target|:\n{table(lines)}"


def _amplifiers(rows: Rows) -> str:
    lines = [["Rank", "Spec", "Margin", "Parts", "Yield", "Input | output"]]
    for row in rows:
        verdict = "met" if row["met"] else "oscillates" if row["stable"] is False else "not met"
        figures = figure_text(row["margin_db"], "dB"), str(row["part_count"]), f"{row['yield_pct']:.0f} %"
        lines.append([_rank(row), verdict, *figures, f"{row['input']} | {row['output']}"])
    return f"Candidates:\n{table(lines)}"
