"""Each job's result at a glance, from the same tables that the report and the app show."""

import sys
from collections.abc import Sequence

from designer.report import tables
from designer.report.card_fit import fit_sentence
from designer.report.design import mounted_block, targets_block
from designer.report.markup import Html, join, notes, table, text_of, tiles, titled, warning_notes
from designer.report.match import ranking_tables
from designer.report.page import Panel
from designer.report.prototype import basis_notes
from designer.report.text import Row, bench_text, effort_text
from designer.report.verdict import reservations, sentences, vital_figures
from designer.runs.inputs import device_text
from designer.runs.result import Result


def blocks(*parts: str) -> str:
    return "\n\n".join(filter(None, map(text_of, parts)))


def print_remarks(remarks: Sequence[str], warnings: Sequence[str]) -> None:
    if text := join(notes(remarks), warning_notes(warnings)).text:
        print(text, file=sys.stderr)


def design_summary(result: Result) -> str:
    verdict, device = "MET" if result.met else "NOT MET", device_text(result.folder)
    if result.status == "met" and not result.met:
        verdict = f"met on the {bench_text(result)}, but NOT MET by the prototype"
    cost = f"{bench_text(result)}, {result.measurements} measurements"
    return blocks(
        f"{result.name}: {verdict} ({cost}){reservations(result)}",
        tables.spec_table(tables.spec_columns(result)),
        vital_figures(result),
        notes(sentences(result, "explanation")),
        titled("On the bench", tiles(tables.bias_rows(result))),
        fit_sentence(result.get("card_fit")),
        mounted_block(result),
        targets_block(result),
        _prototype(result.prototype),
        tables.tuning_table((result["prototype"] or {}).get("tuning") or ()),
        warning_notes(sentences(result, "warnings")),
        join(
            device and f"Device: {device}",
            f"Effort: {effort_text(result['effort'])}" if result.get("effort") else "",
            f"Run folder: {result.folder} (open report.html)",
        ),
    )


def match_summary(result: Result) -> str:
    return blocks(
        f"{result.name}: {'MET' if result.met else 'NOT MET'} (simulated){reservations(result)}",
        notes([*result.notes, *sentences(result, "explanation")]),
        *ranking_tables(result),
        vital_figures(result),
        _prototype(result.prototype),
        titled("Candidates", tables.candidates_table((result["prototype"] or {}).get("candidates") or ())),
        titled("Parts", tables.parts_table(result.parts)),
        warning_notes(sentences(result, "warnings")),
        f"Files: {result.folder}. For another candidate, add --set matching.candidate=2.",
    )


def points_summary(heading: str, result: Result, s_title: str) -> str:
    """A result of `simulate` or `measure`, one frequency after another."""
    parts = [heading, tiles(tables.bias_rows({"bias": result.bias, "points": []}))]
    for one in ([point] for point in result.points):
        parts += [tables.targets_table(one), tables.figures_table(one), tables.s_table(one, s_title)]
    return blocks(*parts, tables.checks_table(result.points), _residuals(result))


def panels_summary(heading: str, result: Result, panels: Sequence[Panel]) -> str:
    """The panels' tables, without their plots."""
    shown = (titled(one.title, one.content, one.note) for one in panels if isinstance(one.content, Html))
    return blocks(heading, *shown, _residuals(result))


def _prototype(prototype: Row | None) -> Html:
    if not prototype or not prototype["points"]:
        return Html()
    facts = table([], [*tables.bias_rows(prototype), *tables.circuit_rows(prototype)])
    return titled(
        "Prototype (networks read from the connector inward)",
        join(facts, notes(prototype.get("reasons") or ()), basis_notes(prototype)),
    )


def _residuals(result: Result) -> Html:
    return titled("Calibration", tables.residuals_table(result.get("calibration_residuals") or {}))
