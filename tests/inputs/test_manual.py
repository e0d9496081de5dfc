"""docs/scenario.md against the keys that the reader knows."""

import re
from pathlib import Path

from designer.scenario.keys import KEYS
from instrument.common.quantities import format_quantity

PAGE = Path(__file__).resolve().parents[2] / "docs/scenario.md"


def default_of(key):
    if key.shape == "quantity" and key.default is not None:
        return format_quantity(key.default, key.option.unit)
    return (
        "" if key.default is None else str(key.default).lower() if key.shape == "flag" else str(key.default)
    )


def documented():
    """Each row's cells, by its dotted key. A heading such as `[spec]` names the table."""
    rows, table = {}, None
    for line in PAGE.read_text(encoding="utf-8").splitlines():
        if line.startswith("## "):
            named = re.fullmatch(r"## `\[(.+)\]`", line)
            table = f"{named[1]}." if named else "" if line == "## Top level" else None
        elif table is not None and (row := re.fullmatch(r"\| `(\w+)` \|(.*)\|", line)):
            rows[table + row[1]] = [cell.strip() for cell in row[2].split("|")]
    return rows


def test_the_reference_has_every_key_with_its_default_and_choices():
    rows = documented()
    assert sorted(rows) == sorted(KEYS)
    for path, (takes, default, _) in rows.items():
        key = KEYS[path]
        assert default == default_of(key), path
        if path not in ("search.maximise", "search.minimise"):
            assert re.findall(r"`([^`]+)`", takes) == list(key.option.choices), path
