"""`loadsmith retune`: the parts to change on a built board."""

import argparse

from designer.cli import common


def add(commands: common.Commands) -> None:
    parser = commands.add_parser("retune", help="from a built board's .s2p, name the parts to change")
    parser.add_argument("folder", metavar="RUN", help="the run folder that the board was built from")
    parser.add_argument("board", metavar="BOARD.s2p", help="its small-signal S, with its supply on")
    parser.add_argument("--out", metavar="DIR", help="the folder to write (default: a new one under runs/)")
    common.add_json(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from designer.cli.summary import panels_summary
    from designer.jobs.retune.job import retune
    from designer.report.retune import retune_panels, verdict

    result = retune(args.folder, args.board, out=args.out)
    summary = panels_summary(verdict(result), result, retune_panels(result))
    common.emit(args, result, f"{summary}\n\nFolder: {result.folder} (open report.html)")
    return common.DONE if result.met else common.NOT_MET
