"""`loadsmith simulate`: the device alone."""

import argparse
import sys

from designer.cli import common


def add(commands: common.Commands) -> None:
    parser = commands.add_parser("simulate", help="simulate the device alone, with no instrument errors")
    common.add_scenario(parser)
    common.add_reflections(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from designer.cli import tables
    from designer.jobs.simulate import simulate
    from instrument.common.safe import one_line

    result = simulate(common.scenario_from(args), source=args.source, load=args.load)
    remarks = [tables.sentences(result.notes), tables.sentences(result.warnings, "Warning: ")]
    if any(remarks):
        print("\n".join(filter(None, remarks)), file=sys.stderr)
    parts = [f"{one_line(result.name)} (simulated)", tables.bias_text(result.bias)]
    for point in result.points:
        parts += [
            tables.reflections_text([point]),
            tables.figures_text(point),
            f"  Small-signal S in {result.z0_ohm:g} Ω\n{tables.s_text(point)}",
        ]
    common.emit(args, result, tables.blocks(*parts))
    return common.DONE
