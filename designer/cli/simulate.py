"""`loadsmith simulate`: the device alone."""

import argparse

from designer.cli import common


def add(commands: common.Commands) -> None:
    parser = commands.add_parser("simulate", help="simulate the device alone, with no instrument errors")
    common.add_scenario(parser)
    common.add_reflections(parser)
    common.add_harmonics(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from designer.cli.summary import points_summary, print_remarks
    from designer.jobs.simulate import simulate

    result = simulate(
        common.scenario_from(args), source=args.source, load=args.load, harmonics=common.harmonics_from(args)
    )
    print_remarks(result.notes, result.warnings)
    s_title = f"Small-signal S in {result.z0_ohm:g} Ω"
    common.emit(args, result, points_summary(f"{result.name} (simulated)", result, s_title))
    return common.DONE
