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
    from designer.cli import measure_text, tables
    from designer.cli.live import LiveProgress

    _check(args)
    scenario = common.scenario_from(args)
    with LiveProgress() as progress:
        bench = {"bench": args.bench, "seed": args.seed or 0, "calibration": args.calibration}
        result = _job(args, scenario, bench | {"progress": progress, "operator": common.ask_operator})
    show = measure_text.comparison if args.compare else measure_text.verification if args.verify else None
    if remarks := "\n".join(
        filter(None, [tables.sentences(result.notes), tables.sentences(result.warnings, "Warning: ")])
    ):
        print(remarks, file=sys.stderr)
    # The result is out before any file is written, so a full disk cannot lose it.
    common.emit(args, result, (show or measure_text.measurement)(result))
    if args.plot:
        print(f"Plots: {_write_plots(result, args.plot, args.compare)}", file=sys.stderr)
    elif args.compare:
        print("Add --plot FILE.html to see these as curves.", file=sys.stderr)
    if args.touchstone:
        print(f"S-parameters: {_write_s(result, args.touchstone)}", file=sys.stderr)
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


def _write_plots(result: "Result", path: Path, comparing: bool) -> Path:
    from designer.cli.measure_text import origin
    from designer.report.markup import quiet
    from designer.report.page import write_page
    from designer.report.plots.methods import comparison_panels, verification_panels

    title, panels = (
        ("The methods compared", comparison_panels) if comparing else ("Verification", verification_panels)
    )
    lead = quiet(" ".join([f"On the {origin(result)}.", *result.notes, *result.warnings]))
    return write_page(path, result.name, lead, {title: panels(result)})


def _write_s(result: "Result", path: Path) -> Path:
    import numpy as np

    from designer.cli.measure_text import origin
    from instrument.rf.touchstone import write_touchstone

    comments = [f"loadsmith: {result.name}", f"By the {result.method} method on the {origin(result)}"]
    keys = ("frequency_hz", "drive_dbm", "source_reflection", "load_reflection")
    for facts in (result.bias, *({key: point[key] for key in keys} for point in result.points)):
        comments.append(
            " ".join(f"{key}={_short(value)}" for key, value in facts.items() if value is not None)
        )
    hertz = np.array([point["frequency_hz"] for point in result.points])
    s = np.array([point["s"] for point in result.points]) @ np.array([1, 1j])
    write_touchstone(path, hertz, s, result.z0_ohm, list(filter(None, comments)))
    return path


def _short(value: float | list[float]) -> str:
    return f"{complex(*value) if isinstance(value, list) else value:.6g}"
