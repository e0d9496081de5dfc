"""`loadsmith design`: the main job."""

import argparse

from designer.cli import common


def add(commands: common.Commands) -> None:
    parser = commands.add_parser("design", help="search, measure, and synthesise the matching networks")
    common.add_scenario(parser)
    common.add_bench(parser)
    parser.add_argument("--out", metavar="DIR", help="the run folder (default: a new one under runs/)")
    parser.add_argument(
        "--sampler",
        type=str.lower,
        metavar="NAME",
        help="model (the default), or one of Optuna's, such as tpe",
    )
    parser.add_argument(
        "--resume", action="store_true", help="go on with --out, or the newest unfinished run"
    )
    parser.add_argument("--start-from", metavar="DIR", help="an earlier run whose readings guide the search")
    parser.add_argument("--no-prototype", action="store_true", help="end at the targets")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from designer.cli.live import LiveProgress
    from designer.cli.summary import design_summary
    from designer.jobs.design import design
    from designer.runs.folder import open_run

    scenario = common.scenario_from(args)
    live = LiveProgress()
    try:
        with live:
            result = design(
                scenario,
                bench=args.bench,
                out=args.out,
                seed=args.seed,
                sampler=args.sampler,
                resume=args.resume,
                start_from=args.start_from,
                calibration=args.calibration,
                prototype=not args.no_prototype,
                progress=live,
                operator=common.ask_operator,
            )
    except BaseException:
        if live.started is not None and live.started.folder is not None:
            folder = live.started.folder
            common.emit(args, open_run(folder), f"The run so far is in {folder}. Go on with --resume.")
        raise
    common.emit(args, result, design_summary(result))
    return common.DONE if result.met else common.NOT_MET
