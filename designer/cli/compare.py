"""`loadsmith compare`: a card against its vendor's measured S-parameters."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from designer.cli import common
from instrument.errors import InputError

if TYPE_CHECKING:
    from designer.jobs.compare.agreement import Comparison

_ROWS = 8


def add(commands: common.Commands) -> None:
    parser = commands.add_parser("compare", help="show how well a card agrees with a measured .s2p file")
    parser.add_argument("card", metavar="CARD", help="a SPICE file, or a scenario that names one")
    parser.add_argument("measured", metavar="FILE.s2p", help="the vendor's Touchstone file")
    parser.add_argument("--part", metavar="NAME", help="default: the part that FILE.s2p is named after")
    parser.add_argument("--voltage", help='at the output, such as "2 V" (default: as the file states)')
    parser.add_argument("--current", help='at the output, such as "20 mA" (default: as the file states)')
    parser.add_argument("--plot", metavar="FILE.html", type=Path, help="also write a page of plots")
    common.add_overrides(parser)
    common.add_json(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from designer.cli.summary import blocks, print_remarks
    from designer.jobs.compare.card import compare_card, is_scenario, scenario_of_card
    from designer.jobs.compare.plots import write_comparison
    from designer.report.markup import paragraph, table
    from designer.scenario.load import load_scenario
    from designer.scenario.overrides import parse_overrides
    from instrument.common.quantities import format_quantity

    if args.plot and args.plot.suffix.lower() not in (".html", ".htm"):
        raise InputError("the plots are a web page, so its name should end in .html.", "--plot")
    overrides = parse_overrides(args.set) | ({"device.part": args.part} if args.part else {})
    if is_scenario(args.card):
        scenario = load_scenario(args.card, overrides)
    else:
        scenario = scenario_of_card(args.card, args.measured, overrides)
    result = compare_card(scenario, args.measured, output_voltage=args.voltage, current=args.current)
    print_remarks(result.notes, result.warnings)
    if args.plot:
        print(f"Plots: {write_comparison(result, args.plot)}", file=sys.stderr)
    bias = f"{format_quantity(result.volts, 'V')} and {format_quantity(result.amps, 'A')}"
    heading = f"{result.part}, simulated at {bias}, against {Path(args.measured).name}"
    tables = (table(head, rows) for head, *rows in (_by_frequency(result), result.rows()))
    common.emit(args, result.to_dict(), blocks(heading, *tables, paragraph(result.verdict)))
    return common.DONE


def _by_frequency(result: "Comparison") -> list[list[str]]:
    import numpy as np

    from instrument.common.quantities import format_quantity

    hertz, errors = result.card.frequencies_hz, result.errors()
    wanted = np.geomspace(max(hertz[0], hertz[-1] / 30), hertz[-1], _ROWS)
    rows = [["Frequency", "S21 of card", "S21 of file", "S11 apart", "S22 apart"]]
    for n in np.unique(np.abs(hertz[:, None] - wanted).argmin(axis=0)):
        gains = (20 * np.log10(abs(data.s[n, 1, 0]) or 1e-15) for data in (result.card, result.measured))
        apart = (f"{errors[key][n]:.3f}" if key in errors else "-" for key in ("s11", "s22"))
        rows.append([format_quantity(float(hertz[n]), "Hz"), *(f"{gain:.2f} dB" for gain in gains), *apart])
    return rows
