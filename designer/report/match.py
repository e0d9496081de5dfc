"""The networks that `match` found, as a reader sees them."""

from designer.report import tables
from designer.report.board import board_panels
from designer.report.design import spec_lines
from designer.report.markup import Html, filled_table, join, notes, titled, warning_notes
from designer.report.page import Panel
from designer.report.plots import bench
from designer.report.prototype import circuit_panels, response_panels, schematic_panels, yield_panels
from designer.report.text import Row, figure_text
from designer.report.verdict import reservations, sentences, verdict_block
from designer.runs.result import Result

_SIDES = ("source", "load")


def headline(result: Result) -> tuple[str, str]:
    if not result.met:
        return "Spec not met" if result.prototype else "Targets not reached", "bad"
    but = reservations(result)
    return ("Spec met" if result.prototype else "Targets reached") + but, "warn" if but else "good"


def verdict(result: Result) -> Html:
    ranked = "the spec" if result.prototype else "mismatch to the targets"
    return verdict_block(result, headline(result), [f"Simulated, and ranked by {ranked}"])


def sections(result: Result) -> dict[str, list[Panel]]:
    wanted = [_point(row["frequency_hz"], row["source"], row["load"]) for row in result.targets]
    if prototype := result.prototype:
        built = prototype["points"]
        made = {
            "Circuit": circuit_panels(prototype, result.folder),
            "Board": board_panels(prototype, result.folder),
            "Response": response_panels(prototype, [], spec_lines(result)),
            "Yield": yield_panels(prototype),
        }
    else:
        chosen = [
            next(row for row in result.candidates[side] if row["chosen"])["reflections"] for side in _SIDES
        ]
        built = [_point(one["frequency_hz"], *pair) for one, *pair in zip(wanted, *chosen, strict=True)]
        parts = Panel("Parts", tables.parts_table(result.parts), wide=True)
        made = {"Circuit": [*schematic_panels(result, result.folder), parts]}
    remarks = join(notes(result.notes), warning_notes(sentences(result, "warnings")))
    chart = Panel("Targets, and what the networks present", bench.targets(wanted, result.z0_ohm, built))
    made = {"Summary": [chart, Panel("", join(*ranking_tables(result), remarks))], **made}
    return {title: panels for title, panels in made.items() if panels}


def ranking_tables(result: Result) -> list[Html]:
    if result.prototype:
        return [tables.spec_table(tables.spec_columns(result))]
    return [_ranked(side, result.candidates[side]) for side in _SIDES]


def _point(hertz: float, source: list[float], load: list[float]) -> Row:
    return {"frequency_hz": hertz, "source_reflection": source, "load_reflection": load}


def _ranked(side: str, candidates: list[Row]) -> Html:
    rows = [
        [
            tables.rank_cell(row),
            row["network"],
            *(
                f"{row[key]:.3f}" if key in row else ""
                for key in ("mismatch", "mismatch_in_builds", "distance")
            ),
            figure_text(row["loss_db"], "dB"),
        ]
        for row in candidates
    ]
    head = ["Rank", "From the connector inward", "Mismatch", "In 95 % of builds", "Off in Γ", "Loss"]
    return titled(f"{side.capitalize()} networks", filled_table(head, rows))
