"""`loadsmith fit`: a card fitted to measured S-parameters."""

import argparse
from pathlib import Path

from designer.cli import common
from instrument.errors import InputError


def add(commands: common.Commands) -> None:
    parser = commands.add_parser("fit", help="fit a card to measured .s2p files")
    parser.add_argument("card", metavar="CARD", help="a SPICE file, or a scenario that names one")
    parser.add_argument("measured", metavar="FILE.s2p", nargs="+", help="one for each bias")
    parser.add_argument("--part", metavar="NAME", help="default: the part that FILE.s2p is named after")
    parser.add_argument("--out", metavar="CARD", type=Path, required=True, help="the fitted card to write")
    parser.add_argument("--voltage", help="at the output, for one file (default: as the file states)")
    parser.add_argument("--current", help="at the output, for one file (default: as the file states)")
    parser.add_argument("--plot", metavar="FILE.html", type=Path, help="also write a page of plots")
    common.add_json(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from designer.cli.summary import panels_summary, print_remarks
    from designer.jobs.fit import fit_card
    from designer.report.card_fit import card_fit_panels, write_fit_report

    if args.plot and args.plot.suffix.lower() not in (".html", ".htm"):
        raise InputError("the plots are a web page, so its name should end in .html.", "--plot")
    result = fit_card(
        args.card,
        args.measured,
        part=args.part,
        out=args.out,
        output_voltage=args.voltage,
        current=args.current,
    )
    print_remarks((), result.warnings)
    if args.plot:
        write_fit_report(result, args.plot)
    heading = f"{result.name}, fitted and written to {args.out}"
    common.emit(args, result, panels_summary(heading, result, card_fit_panels(result["card_fit"])))
    return common.DONE
