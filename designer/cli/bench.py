"""`loadsmith bench`: check a real bench, calibrate it, or emulate one."""

import argparse
import sys
import time
from pathlib import Path

from designer.cli import common
from instrument.errors import InputError


def add(commands: common.Commands) -> None:
    parser = commands.add_parser("bench", help="check, calibrate or emulate a bench of real instruments")
    jobs = parser.add_subparsers(title="jobs", metavar="JOB", required=True)

    template = jobs.add_parser("template", help="write a bench file to edit for your lab")
    template.add_argument("file", metavar="FILE", type=Path, help="a new file, such as lab.toml")
    template.add_argument("--lineup", metavar="NAME", help="vna, vna-load-pull, manual, scalar or pna")
    common.add_json(template)
    template.set_defaults(run=_template)

    check = jobs.add_parser("check", help="identify and self-test the instruments")
    check.add_argument("file", metavar="FILE", help="a bench file")
    common.add_json(check)
    check.set_defaults(run=_check)

    calibrate = jobs.add_parser("calibrate", help="guided calibration, saved for later runs")
    calibrate.add_argument("file", metavar="FILE", help="a bench file")
    calibrate.add_argument(
        "--frequency",
        action="append",
        default=[],
        metavar="F",
        help='such as "1.8 GHz"; may be repeated (default: the bench file\'s calibrate_at)',
    )
    calibrate.add_argument("--scenario", help="calibrate at its frequencies, with its [measurement] options")
    calibrate.add_argument("--out", metavar="FILE", help="where to save it (default: the bench file's own)")
    common.add_overrides(calibrate)
    common.add_json(calibrate)
    calibrate.set_defaults(run=_calibrate)

    emulate = jobs.add_parser("emulate", help="serve the simulated bench as instruments on loopback")
    common.add_scenario(emulate)
    emulate.add_argument("--write", metavar="FILE", required=True, help="the bench file to write")
    emulate.add_argument(
        "--lineup",
        default="keysight",
        metavar="NAME",
        help="keysight (the default), rohde-schwarz, pna, vna-load-pull, scalar, vna or manual",
    )
    emulate.add_argument("--seed", type=int, default=0, metavar="N", help="seeds the errors (default: 0)")
    emulate.add_argument(
        "--log", metavar="FILE", help="add every message that the instruments get to this file"
    )
    emulate.set_defaults(run=_emulate)


def _template(args: argparse.Namespace) -> int:
    from instrument.visa.config.template import bench_template

    if args.file.exists():
        raise InputError("it exists already, and was left as it is.", args.file)
    args.file.write_text(bench_template(args.lineup), encoding="utf-8")
    text = f"Wrote {args.file}. Edit it, then run: loadsmith bench check {args.file}"
    common.emit(args, {"format": 1, "bench": str(args.file)}, text)
    return common.DONE


def _check(args: argparse.Namespace) -> int:
    from designer.cli.summary import blocks
    from designer.jobs.bench import check_bench
    from designer.report.markup import notes
    from designer.report.plots.lab import check_findings

    result = check_bench(args.file)
    facts = [f"It has: {', '.join(result['meters']) or 'no meters'}."]
    if saved := result["calibration"]:
        facts.append(f"It is calibrated at {_frequencies(saved['frequencies_hz'])}, in {saved['file']}.")
    elif result["status"] == "passed":
        facts.append("It has no usable calibration yet: make one with `loadsmith bench calibrate`.")
    title = f"{result['name']}{' (simulated)' if result['simulated'] else ''}: check {result['status']}"
    common.emit(args, result, blocks(title, check_findings(result), notes(facts)))
    return common.DONE if result["status"] == "passed" else common.BENCH_FAULT


def _calibrate(args: argparse.Namespace) -> int:
    from designer.cli.live import LiveProgress
    from designer.cli.summary import blocks
    from designer.jobs.bench import calibrate_bench
    from designer.report.markup import warning_notes
    from designer.report.tables import residuals_table
    from designer.report.text import effort_text

    if args.set and not args.scenario:
        raise InputError("it overrides a scenario's keys, so it needs --scenario.", place="--set")
    with LiveProgress() as live:
        result = calibrate_bench(
            args.file,
            scenario=common.scenario_from(args) if args.scenario else None,
            frequencies=args.frequency,
            out=args.out,
            progress=live,
            operator=common.ask_operator,
        )
    title = f"Calibrated{' (simulated)' if result['simulated'] else ''} at "
    title += f"{_frequencies(result['frequencies_hz'])} with {effort_text(result['effort'])}."
    checks = residuals_table(result["residuals"]), warning_notes(result["warnings"])
    common.emit(args, result, blocks(title, *checks, f"Saved in {result['file']}"))
    return common.DONE


def _emulate(args: argparse.Namespace) -> int:
    from designer.jobs.bench import emulate_bench
    from designer.jobs.interrupts import ending_as_interrupt

    scenario = common.scenario_from(args)
    with (
        ending_as_interrupt(),
        emulate_bench(scenario, args.write, lineup=args.lineup, seed=args.seed, log=args.log) as path,
    ):
        text = (
            f"Simulated instruments are listening on loopback. Use them with --bench {path}; end with Ctrl-C."
        )
        common.emit(args, {"format": 1, "bench": str(path)}, text)
        sys.stdout.flush()
        while True:
            time.sleep(1)  # on Windows, Ctrl-C does not end a wait on a lock


def _frequencies(frequencies_hz: list[float]) -> str:
    from instrument.common.names import listed
    from instrument.common.quantities import format_quantity

    return listed([format_quantity(hertz, "Hz", 7) for hertz in frequencies_hz])
