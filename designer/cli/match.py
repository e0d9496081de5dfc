"""`loadsmith match`: networks for a table of targets."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

from designer.cli import common

Rows = Sequence[Mapping[str, Any]]


def add(commands: common.Commands) -> None:
    parser = commands.add_parser("match", help="synthesise networks for a table of targets")
    parser.add_argument("targets", metavar="TARGETS.csv", help="a run's targets.csv, or one typed by hand")
    parser.add_argument("--scenario", metavar="FILE", help="rank whole amplifiers by this scenario's spec")
    parser.add_argument("--out", metavar="DIR", help="where the files go (default: a new folder under runs/)")
    parser.add_argument("--bare", action="store_true", help="leave out DC blocks and bias feeds")
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="seeds the fits' starts (default: 0)"
    )
    common.add_overrides(parser)
    common.add_json(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from designer.cli import tables
    from designer.cli.live import LiveProgress
    from designer.cli.summary import prototype_text as prototype_text
    from designer.matching_job import match
    from designer.scenario.overrides import parse_overrides
    from instrument.text.safe import one_line

    with LiveProgress() as live:
        result = match(
            args.targets,
            scenario=args.scenario,
            overrides=parse_overrides(args.set),
            out=args.out,
            bare=args.bare,
            seed=args.seed,
            progress=live,
        )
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
    text = tables.blocks(
        f"{one_line(result.name)}: {'MET' if result.met else 'NOT MET'} (simulated)",
        tables.sentences([*result.notes, *result.explanation, *prototype.get("explanation", ())]),
        *body,
        f"Parts:\n{tables.table(parts)}",
        tables.sentences([*result.warnings, *prototype.get("warnings", ())], "Warning: "),
        f"Files: {result.folder}. For another candidate, add --set matching.candidate=2.",
    )
    common.emit(args, result, text)
    return common.DONE if result.met else common.NOT_MET


def _rank(row: Mapping[str, Any]) -> str:
    return f"{row['rank']}{' *' if row['chosen'] else ''}"


def _spec(rows: Rows) -> str:
    from designer.cli.tables import table
    from designer.plots.text import figure_text, limits_text
    from designer.scenario.spec import FIGURES

    lines = [["", "Spec", "At its worst", ""]]
    for row in rows:
        value, verdict = figure_text(row["value"], row["unit"]), "ok" if row["met"] else "FAILS"
        lines.append([FIGURES[row["name"]].label, limits_text(row), value, verdict])
    return table(lines)


def _networks(side: str, rows: Rows) -> str:
    from designer.cli.tables import table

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
    from designer.cli.tables import table
    from designer.plots.text import figure_text

    lines = [["Rank", "Spec", "Margin", "Parts", "Yield", "Input | output"]]
    for row in rows:
        verdict = "met" if row["met"] else "oscillates" if row["stable"] is False else "not met"
        figures = figure_text(row["margin_db"], "dB"), str(row["part_count"]), f"{row['yield_pct']:.0f} %"
        lines.append([_rank(row), verdict, *figures, f"{row['input']} | {row['output']}"])
    return f"Candidates:\n{table(lines)}"
