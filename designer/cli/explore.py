"""`loadsmith explore`: pulls, sweeps and trade-offs."""

import argparse
from typing import TYPE_CHECKING

from designer.cli import common

if TYPE_CHECKING:
    from designer.runs.exploration import Exploration

_KINDS = "load-pull (the default), source-pull, drive, bias, frequency or trade-off"
_SHOWN = ("gain_db", "output_power_dbm", "efficiency_pct", "noise_figure_db")
_MOST_ROWS = 40


def add(commands: common.Commands) -> None:
    parser = commands.add_parser("explore", help="load-pull, source-pull, sweeps and trade-off fronts")
    common.add_scenario(parser)
    parser.add_argument("kind", nargs="?", default="load-pull", metavar="KIND", help=_KINDS)
    parser.add_argument(
        "figures",
        nargs="*",
        metavar="FIGURE",
        help="two or three to trade, such as gain noise_figure; or more to read beside the spec's",
    )
    parser.add_argument("--points", type=int, metavar="N", help="how many to read")
    common.add_reflections(parser)
    common.add_bench(parser)
    parser.add_argument("--ideal", action="store_true", help="the model between perfect tuners: fastest")
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="processes that simulate")
    parser.add_argument(
        "--storage", metavar="FILE_OR_URL", help="an Optuna storage, shared by machines that run this command"
    )
    parser.add_argument("--out", metavar="DIR", help="the folder to write (default: a new one under runs/)")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from designer.cli.live import LiveProgress
    from designer.jobs.explore.files import to_dict
    from designer.jobs.explore.run import explore

    passed = ("points", "source", "load", "figures", "bench", "ideal", "seed", "workers", "storage", "out")
    with LiveProgress() as live:
        found = explore(
            common.scenario_from(args),
            args.kind,
            **{name: getattr(args, name) for name in passed},
            calibration=args.calibration,
            progress=live,
            operator=common.ask_operator,
        )
    common.emit(args, to_dict(found) if args.json else {}, _summary(found))
    return common.DONE


def _summary(found: "Exploration") -> str:
    from designer.cli.tables import blocks, sentences, table
    from designer.report.text import column_text, label_and_unit
    from instrument.common.safe import one_line

    meeting = f"{found.meets.sum()} meet the spec, " if found.spec else ""
    counts = f"{len(found.readings)} points: {meeting}{sum(found.unstable)} are unstable"
    heading = f"{one_line(found.name)}: {found.kind} ({found.origin})\n{counts}"
    summary = table([(label_and_unit(key)[0], column_text(key, v)) for key, v in found.summary.items()])
    ending = f"Folder: {found.folder} (open report.html; points.csv holds every point)"
    if found.front:
        first = f"{found.folder}/front/point-{found.front[0]}.toml"
        ending += f"\nTo design from a point: loadsmith design {first} --start-from {found.folder}"
    body = _best_of_pull(found) if found.kind.endswith("-pull") else _rows(found)
    return blocks(heading, table(body) if len(body) > 1 else "", summary, sentences(found.notes), ending)


def _best_of_pull(found: "Exploration") -> list[list[str]]:
    import numpy as np

    from designer.report.text import column_text, label_and_unit, ohms_text, polar_text
    from instrument.common.units import impedance

    rows = [["Best stable point for", "", "Γ", "Z"]]
    for key in _SHOWN:
        values = np.where(found.unstable, np.nan, found.column(key))
        if np.isfinite(values).any() and (key, found.kind) != ("noise_figure_db", "load-pull"):
            best = int(np.nanargmin(values) if key == "noise_figure_db" else np.nanargmax(values))
            gamma = found.reflections[best]
            ohms = complex(impedance(gamma))
            place = [polar_text((gamma.real, gamma.imag)), ohms_text((ohms.real, ohms.imag))]
            rows.append([label_and_unit(key)[0], column_text(key, values[best]), *place])
    return rows


def _rows(found: "Exploration") -> list[list[str]]:
    from designer.report.text import column_text, label_and_unit

    wanted = (*found.axes, *_SHOWN, *(line.figure.key for line in found.spec), *found.derived)
    keys = [key for key in dict.fromkeys(wanted) if key in found.columns]
    columns = [found.column(key) for key in keys]
    points = found.front if found.kind == "trade-off" else range(len(found.readings))
    return [["Point", *(label_and_unit(key)[0] for key in keys)]] + [
        [str(point), *(column_text(key, column[point]) for key, column in zip(keys, columns, strict=True))]
        for point in points[:: 1 + len(points) // (_MOST_ROWS + 1)]
    ]
