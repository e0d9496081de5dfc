"""Programs written against a release keep working: no function, argument, flag or result key is lost."""

import ast
import json
from pathlib import Path

import pytest

import designer
from tests.support import surface

RELEASED = json.loads((surface.STORED / "surface.json").read_bytes())


@pytest.mark.parametrize("part", ["functions", "commands"])
def test_every_released_name_is_still_there(part):
    assert set(RELEASED[part]) - set(getattr(surface, part)()) == set()


@pytest.mark.parametrize("job", surface.JOBS)
def test_every_released_result_key_is_still_given(job):
    assert set(RELEASED[job]) - set(surface.result_keys(job)) == set()


def test_editors_are_shown_the_whole_public_api():
    imports = ast.parse(Path(designer.__file__).with_suffix(".pyi").read_bytes()).body
    assert {name.asname: line.module for line in imports for name in line.names} == designer._HOMES
