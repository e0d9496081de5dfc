"""What programs may rely on, as a set of lines. In a release's tree, running this prints its list."""

import argparse
import inspect
import io
import json
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from unittest.mock import patch

import designer
from designer.cli.main import main, parse

STORED = Path(__file__).parents[1] / "stored" / "format-1"
# Their keys are the names of spec lines or standards, and depend on what happened.
_NAMED_BY_DATA = ("failures", "calibration_residuals")


def functions():
    for name in designer.__all__:
        thing = getattr(designer, name)
        yield name
        if inspect.isclass(thing):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:])
            yield from (f"{name}.{member}" for member in dir(thing) if not member.startswith("_"))
        if not inspect.isclass(thing) or inspect.isfunction(thing.__init__):
            for place, one in enumerate(inspect.signature(thing).parameters.values()):
                yield f"{name}({one.name})"
                if one.kind is one.POSITIONAL_OR_KEYWORD:
                    yield f"{name}({one.name}) is argument {place + 1}"
                if one.default is not one.empty:
                    yield f"{name}({one.name}={getattr(one.default, '__name__', repr(one.default))})"


def commands(parser=None, words="loadsmith"):
    if parser is None:
        with patch.object(argparse.ArgumentParser, "parse_args", lambda self, argv: self):
            parser = parse([])
    yield words
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                yield from commands(command, f"{words} {name}")
        else:
            for flag in action.option_strings or [action.metavar or action.dest]:
                yield f"{words} {flag}{' VALUE' * (action.nargs != 0 and flag.startswith('-'))}"


def keys(data, place):
    if isinstance(data, list):
        for item in data:
            yield from keys(item, place)
    elif isinstance(data, dict) and not place.endswith(_NAMED_BY_DATA):
        for key, item in data.items():
            yield f"{place}.{key}"
            yield from keys(item, f"{place}.{key}")


JOBS = {
    "amplifier": ["design", "driver", "--out"],
    "oscillator": ["design", "oscillator", "--out"],
    "simulate": ["simulate", "driver"],
    "measure": ["measure", "driver"],
    "match": ["match", str(STORED / "amplifier" / "targets.csv"), "--out"],
    "explore": ["explore", "driver", "drive", "--ideal", "--points", "9", "--out"],
}


def result_keys(job):
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
        main([*JOBS[job], *[folder] * (JOBS[job][-1] == "--out"), "--json"])
    return keys(json.loads(printed.getvalue()), job)


if __name__ == "__main__":
    found = {"functions": functions(), "commands": commands(), **{job: result_keys(job) for job in JOBS}}
    print(json.dumps({part: sorted(set(lines)) for part, lines in found.items()}, indent=0))
