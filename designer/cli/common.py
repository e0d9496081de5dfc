"""What the commands share: their usual arguments, the terminal, and the exit statuses."""

import argparse
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from instrument.errors import BenchFault

if TYPE_CHECKING:
    from designer.scenario.model import Scenario

Commands = argparse._SubParsersAction
DONE, NOT_MET, BAD_INPUT, BENCH_FAULT, INTERRUPTED = 0, 1, 2, 3, 130
_HARMONICS = ("source2", "source3", "load2", "load3")


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario file, or a built-in name")
    add_overrides(parser)
    add_json(parser)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help='override a scenario key, as in search.drive="-5 dBm"; may be repeated',
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result object, and only that")


def add_bench(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bench", metavar="FILE", help="a bench file (default: the simulated bench)")
    parser.add_argument(
        "--seed", type=int, metavar="N", help="seeds the search and simulated errors (default: 0)"
    )
    parser.add_argument("--calibration", metavar="FILE", help="a saved calibration to use, such as a run's")


def add_reflections(parser: argparse.ArgumentParser) -> None:
    for side in ("source", "load"):
        parser.add_argument(
            f"--{side}",
            metavar="GAMMA",
            help=f'the {side} at the device: 0.5@120, -0.25+0.43j or "25+10j ohm"',
        )


def add_harmonics(parser: argparse.ArgumentParser) -> None:
    for name in _HARMONICS:
        about = f"the {name[:-1]} at harmonic {name[-1]}, such as 1@180 for a short (default: 50 ohm)"
        parser.add_argument(f"--{name}", metavar="GAMMA", help=about)


def harmonics_from(args: argparse.Namespace) -> dict[str, str | None]:
    return {name: getattr(args, name) for name in _HARMONICS}


def scenario_from(args: argparse.Namespace) -> "Scenario":
    from designer.scenario.load import load_scenario
    from designer.scenario.overrides import parse_overrides

    return load_scenario(args.scenario, parse_overrides(args.set))


def ask_operator(instruction: str) -> None:
    print(f"\n{instruction}\nPress Enter when that is done. ", end="", file=sys.stderr, flush=True)
    if not sys.stdin.readline():
        raise BenchFault("The bench needs an operator, but there is no terminal to ask at.")


def emit(args: argparse.Namespace, result: Mapping[str, Any], text: str) -> None:
    from instrument.common.storage import to_json

    print(to_json(result) if args.json else text)
