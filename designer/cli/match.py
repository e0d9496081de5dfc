"""`loadsmith match`: networks for a table of targets."""

import argparse

from designer.cli import common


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
    from designer.cli.live import LiveProgress
    from designer.cli.summary import match_summary
    from designer.jobs.match import match
    from designer.scenario.overrides import parse_overrides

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
    common.emit(args, result, match_summary(result))
    return common.DONE if result.met else common.NOT_MET
