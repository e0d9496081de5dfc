"""The `loadsmith` command. Each command imports its work only when run, so that help comes at once."""

import argparse
import importlib
import io
import re
import sys
from collections.abc import Sequence
from importlib.metadata import version

from designer.cli import common
from instrument.errors import (
    BenchFault,
    InputError,
    LoadsmithError,
    Refused,
    ShutdownUnconfirmed,
    SolveError,
    Stopped,
)

_COMMANDS = (
    "design",
    "simulate",
    "measure",
    "match",
    "explore",
    "compare",
    "fit",
    "retune",
    "examples",
    "bench",
    "ui",
)
_STATUSES = (
    (InputError, common.BAD_INPUT),
    (Refused, common.BAD_INPUT),
    (SolveError, common.BAD_INPUT),  # the remedy is another input, and no instrument is at fault
    (Stopped, common.INTERRUPTED),
    (BenchFault, common.BENCH_FAULT),
)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # an old code page has no Γ
    args = parse(sys.argv[1:] if argv is None else argv)
    try:
        return args.run(args)
    except KeyboardInterrupt:
        print("loadsmith: interrupted.", file=sys.stderr)
        return common.INTERRUPTED
    except ShutdownUnconfirmed as error:
        print(f"\n{'!' * 78}\n{error}\n{'!' * 78}\a", file=sys.stderr)
        return common.BENCH_FAULT
    except LoadsmithError as error:
        print(f"loadsmith: {error}", file=sys.stderr)
        return next((status for kind, status in _STATUSES if isinstance(error, kind)), common.BENCH_FAULT)
    except BrokenPipeError:
        return common.INTERRUPTED
    except OSError as error:
        print(f"loadsmith: {error.filename or 'system error'}: {error.strerror or error}", file=sys.stderr)
        return common.BAD_INPUT


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="loadsmith",
        description="From a transistor and a spec to matching networks. Try: loadsmith design driver",
        epilog="Exit status: 0 done and met; 1 spec not met; 2 bad input, or one that cannot be simulated; "
        "3 bench fault; 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"loadsmith {version('loadsmith')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        importlib.import_module(f"designer.cli.{name}").add(commands)
    if list(argv[:1]) == ["explore"]:  # its kind and figures may follow a flag
        return commands.choices["explore"].parse_intermixed_args(_with_negative_values(argv[1:]))
    return parser.parse_args(_with_negative_values(argv))


def _with_negative_values(argv: Sequence[str]) -> list[str]:
    """argparse would take the value in `--load -0.25+0.43j` for a flag."""
    joined: list[str] = []
    for word in argv:
        if joined and re.fullmatch(r"--[a-z-]+", joined[-1]) and re.match(r"-[\d.j]", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


if __name__ == "__main__":
    sys.exit(main())
