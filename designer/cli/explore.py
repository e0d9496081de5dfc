"""`loadsmith explore`: pulls, sweeps and trade-offs."""

import argparse
from typing import TYPE_CHECKING

from designer.cli import common

if TYPE_CHECKING:
    from designer.runs.exploration import Exploration

_KINDS = (
    "load-pull (the default), source-pull, second-harmonic-pull, third-harmonic-pull, drive, bias, frequency "
    "or trade-off"
)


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
    common.add_harmonics(parser)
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
            harmonics=common.harmonics_from(args),
            calibration=args.calibration,
            progress=live,
            operator=common.ask_operator,
        )
    common.emit(args, to_dict(found) if args.json else {}, _summary(found))
    return common.DONE


def _summary(found: "Exploration") -> str:
    from designer.cli.summary import blocks
    from designer.report.markup import join, notes, tiles
    from designer.report.plots.exploration import points_table
    from designer.report.text import readouts

    meeting = f"{found.meets.sum()} meet the spec, " if found.spec else ""
    counts = f"{len(found.readings)} points: {meeting}{sum(found.unstable)} are unstable"
    ending = [f"Folder: {found.folder} (open report.html; points.csv holds every point)"]
    if found.front:
        first = f"{found.folder}/front/point-{found.front[0]}.toml"
        ending.append(f"To design from a point: loadsmith design {first} --start-from {found.folder}")
    heading = join(f"{found.name}: {found.kind} ({found.origin})", counts)
    return blocks(
        heading, points_table(found), tiles(readouts(found.summary)), notes(found.notes), join(*ending)
    )
