"""`loadsmith measure`: S in one state, the methods side by side, or the bench against its air lines."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from designer.cli import common
from instrument.errors import InputError

if TYPE_CHECKING:
    from designer.runs.result import Result

# For each job, the options that would do nothing in it.
_IDLE = {
    "--compare": ("method", "source", "load", "touchstone", "length"),
    "--verify": ("source", "load", "touchstone"),
    "a plain measurement": ("plot", "mismatch", "length"),
}


def add(commands: common.Commands) -> None:
    parser = commands.add_parser("measure", help="tune to a source and a load, and measure S-parameters")
    common.add_scenario(parser)
    parser.add_argument(
        "--method", choices=("classical", "two-signal", "modified", "adequate"), help="default: adequate"
    )
    common.add_reflections(parser)
    parser.add_argument("--touchstone", metavar="FILE.s2p", type=Path, help="also write S to this new file")
    job = parser.add_mutually_exclusive_group()
    job.add_argument("--compare", action="store_true", help="compare the methods as mismatch and drive grow")
    job.add_argument(
        "--verify", action="store_true", help="check the bench on air lines; exits 1 if it fails"
    )
    parser.add_argument(
        "--mismatch", metavar="SIZE", type=float, nargs="+", help="the tuners' |Γ| for either"
    )
    parser.add_argument("--plot", metavar="FILE.html", type=Path, help="write a page of plots of either")
    parser.add_argument("--length", help='of the air lines (default: "50 mm")')
    common.add_bench(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from designer.cli.live import LiveProgress

    _check(args)
    scenario = common.scenario_from(args)
    with LiveProgress() as progress:
        bench = {"bench": args.bench, "seed": args.seed or 0, "calibration": args.calibration}
        result = _job(args, scenario, bench | {"progress": progress, "operator": common.ask_operator})
    _show(args, result)
    return common.DONE if result.get("passed", True) else common.NOT_MET


def _check(args: argparse.Namespace) -> None:
    job = "--compare" if args.compare else "--verify" if args.verify else "a plain measurement"
    for name in _IDLE[job]:
        if getattr(args, name) is not None:
            raise InputError(f"It has no meaning with {job}.", place=f"--{name}")
    for path, suffix in ((args.plot, ".html"), (args.touchstone, ".s2p")):
        if path and not (path.suffix.lower() == suffix and path.parent.is_dir() and not path.is_dir()):
            raise InputError(f"Name a {suffix} file in a folder that exists.", path)
    if args.touchstone and args.touchstone.exists():
        raise InputError("It exists already, and measured data is never overwritten.", args.touchstone)


def _job(args: argparse.Namespace, scenario: Any, given: dict[str, Any]) -> "Result":
    from designer.jobs.measure.comparison import compare_methods
    from designer.jobs.measure.single import measure
    from designer.jobs.measure.verification import verify
    from instrument.common.quantities import parse_quantity

    given = given | ({"method": args.method} if args.method else {})
    given |= {"mismatches": args.mismatch} if args.mismatch else {}
    if args.length is not None:
        try:
            given["length_m"] = parse_quantity(args.length, "m")
        except InputError as error:
            raise InputError(error.cause, place="--length") from None
    if args.compare or args.verify:
        return (compare_methods if args.compare else verify)(scenario, **given)
    return measure(scenario, source=args.source, load=args.load, **given)


def _show(args: argparse.Namespace, result: "Result") -> None:
    """The result is out before any file is written, so a full disk cannot lose it."""
    from designer.cli.summary import panels_summary, points_summary, print_remarks
    from designer.report.markup import quiet
    from designer.report.page import write_page
    from designer.report.plots.methods import comparison_panels, verification_panels
    from designer.report.text import bench_text
    from designer.runs.exports import write_measured_s

    print_remarks(result.notes, result.warnings)
    if not (args.compare or args.verify):
        heading = f"{result.name}: {result.method} method ({bench_text(result)})"
        s_title = f"S in {result.z0_ohm:g} Ω (± is a 95 % radius)"
        common.emit(args, result, points_summary(heading, result, s_title))
        if args.touchstone:
            print(f"S-parameters: {write_measured_s(result, args.touchstone)}", file=sys.stderr)
        return
    if args.compare:
        title, panels = "The methods compared", comparison_panels(result)
    else:
        title = f"Verification of the {result.method} method: {'PASSED' if result.passed else 'FAILED'}"
        panels = verification_panels(result)
    common.emit(
        args, result, panels_summary(f"{result.name}. {title} ({bench_text(result)})", result, panels)
    )
    if args.plot:
        lead = quiet(" ".join([f"On the {bench_text(result)}.", *result.notes, *result.warnings]))
        print(f"Plots: {write_page(args.plot, result.name, lead, {title: panels})}", file=sys.stderr)
    elif args.compare:
        print("Add --plot FILE.html to see these as curves.", file=sys.stderr)
