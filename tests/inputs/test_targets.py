import re

import pytest

from designer.scenario.targets import Target, read_targets
from instrument.errors import InputError
from tests.support.mangling import SAVINGS, TARGETS

EXPECTED = [Target(1.7e9, -0.44 - 0.105j, 0.125 + 0.33j), Target(2.4e9, -0.485 - 0.15j, 0.08 + 0.36j)]
HEAD, FIRST, SECOND = TARGETS.splitlines()
TYPINGS = {
    "semicolons and commas": TARGETS.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', TARGETS),
    "tabs": TARGETS.replace(",", "\t"),
    "a title": f"Targets, rev 2,,,,\n\n{TARGETS},,,,,\n",
    "a separator line": f"sep=,\n{TARGETS}",
    "comments": f"{TARGETS}# not yet measured\n#3{SECOND}",
    "upper case": TARGETS.upper(),
    "units in cells": TARGETS.replace("1700000000", "1700 MHz").replace("2400000000", '"2,4GHz"'),
    "unit in the heading": TARGETS.replace("frequency_hz", "Freq (MHz)").replace("000000,", ","),
    "a spreadsheet's exponents": TARGETS.replace("1700000000", "1.70E+09"),
    "falling, with a repeat": "\n".join([HEAD, SECOND, FIRST, SECOND]),
    "an index column": f",{HEAD}\n0,{FIRST}\n1,{SECOND}",
}


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "targets.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_targets(tmp_path / "targets.csv")

    return read


@pytest.mark.parametrize("form", [*SAVINGS, *TYPINGS])
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    assert read(TYPINGS[form] if form in TYPINGS else SAVINGS[form](TARGETS)) == EXPECTED


def test_polar_form_impedances_and_another_reference(read):
    head = "f_ghz,source_magnitude,source_angle_deg,load_resistance_ohm,load_reactance_ohm,z0_ohm"
    (target,) = read(f"{head}\n2,0.5,180,25,50,75")
    assert (target.source, target.load) == pytest.approx((-1 / 3, (-25 + 50j) / (75 + 50j)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TARGETS.replace("load_im", "lod_im"), 'load_im is missing. Is "lod_im" meant'),
        (TARGETS.replace(".", ","), "part the cells by semicolons"),
        (TARGETS.replace("1700000000", "1.7"), "Give hertz, or the unit"),
        (TARGETS.replace("1700000000", "2400000000"), "given twice"),
        (TARGETS.replace("0.33", "#DIV/0!"), "line 2, load_im"),
        (TARGETS.replace("1700000000", "#N/A"), "line 2, frequency_hz"),
        (TARGETS.replace("0.33", ""), "cell is empty"),
        (f"{HEAD}\nGHz,,,,,\n{FIRST}", "second row of headings"),
        (f"{HEAD},load_resistance_ohm,load_reactance_ohm\n{FIRST},50,0", "disagrees"),
        (HEAD + f"\n{FIRST}" * 202, "from 1 to 201"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals_name_their_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
