"""`loadsmith examples`: the built-in scenarios."""

import argparse

from designer.cli import common


def add(commands: common.Commands) -> None:
    parser = commands.add_parser("examples", help="list the built-in scenarios, or copy one out to edit")
    parser.add_argument("name", nargs="?", metavar="NAME", help="the one to copy out, with its device card")
    parser.add_argument(
        "destination", nargs="?", metavar="DIR", help="a folder or a .toml name (default: here)"
    )
    parser.add_argument("--out", metavar="DIR", help="the same, as a flag")
    common.add_overrides(parser)
    common.add_json(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from designer.report.markup import table
    from designer.runs.result import Result
    from designer.scenario import builtin
    from designer.scenario.load import dump, load_scenario
    from designer.scenario.overrides import parse_overrides

    if args.name:
        edited = None
        if args.set:
            edited = dump(load_scenario(builtin.path(args.name), parse_overrides(args.set)).document)
        path = builtin.copy_out(args.name, args.destination or args.out or ".", edited)
        common.emit(args, Result({"path": path}), f"Wrote {path}. Edit it, then run: loadsmith design {path}")
    else:
        rows = [(name, builtin.describe(name)) for name in builtin.names()]
        listing = Result({"examples": [{"name": name, "title": title} for name, title in rows]})
        hint = "Run one with `loadsmith design NAME`, or copy it out with `loadsmith examples NAME`."
        common.emit(args, listing, f"{table([], rows).text}\n\n{hint}")
    return common.DONE
