import re

import pytest

from designer.scenario.targets import Target, read_targets
from instrument.errors import InputError
from tests.support.mangling import SAVINGS, TARGETS

EXPECTED = [Target(1.7e9, -0.44 - 0.105j, 0.125 + 0.33j), Target(2.4e9, -0.485 - 0.15j, 0.08 + 0.36j)]
HEAD, FIRST, SECOND = TARGETS.splitlines()
OHMS = "f (MHz);source R (Ω);source X (Ω);Zload re (ohm);Zload im (ohm)"
TYPINGS = {
    "semicolons and commas": TARGETS.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', TARGETS),
    "tabs": TARGETS.replace(",", "\t"),
    "a title": f"Targets, rev 2,,,,\n\n{TARGETS},,,,,\n",
    "export details": f"Frequency: 2 GHz, Z0: 50\nSaved 2024-05-01\n{TARGETS}",
    "a separator line": f"sep=,\n{TARGETS}",
    "comments": f"{TARGETS}# not yet measured\n#3{SECOND}",
    "upper case": TARGETS.upper(),
    "units in cells": TARGETS.replace("1700000000", "1700 MHz").replace("2400000000", '"2,4GHz"'),
    "unit in the heading": TARGETS.replace("frequency_hz", "Freq (MHz)").replace("000000,", ","),
    "a spreadsheet's exponents": TARGETS.replace("1700000000", "1.70E+09"),
    "falling, with a repeat": "\n".join([HEAD, SECOND, FIRST, SECOND]),
    "notes with line breaks": f'{HEAD},note\n{FIRST},"low\n# edge, 2"\n{SECOND},"a ""b"""',
    "a note left off": f"{HEAD},note\n{FIRST},low\n{SECOND}",
    "a note first": f'note,{HEAD}\n"a\nb",{FIRST}\n,{SECOND}',
    "a line break in a heading": TARGETS.replace("frequency_hz", '"Frequency\n(Hz)"'),
    "a row of units": f"f,source re,source im,load re,load im,Z0\nkHz,-,-,,,Ω\n{FIRST}\n{SECOND}".replace(
        "000,", ","
    ),
    "merged headings": f",Source,,Load,,\nFreq [Hz],Re,Im,Re,Im,Zo\n{FIRST}\n{SECOND}",
    "symbols": f"f/Hz,Re(Γs),Im(Γs),gamma_load_real,gamma_load_imag,Z0 (Ω)\n{FIRST}\n{SECOND}",
    "the frequency twice": f"{HEAD},f (GHz)\n{FIRST},1.7\n{SECOND},2.4",
    "two tables joined": f"{HEAD}\n{FIRST}\n{HEAD}\n{SECOND}",
    "a footnote": f"{TARGETS}\nMeasured on 2024-05-01, bench 2\n",
    "blanks": "# " + TARGETS.replace(",", "  ").replace("frequency_hz", "Freq (Hz)"),
    "markdown": "\n".join(f"| {line.replace(',', ' | ')} |" for line in (HEAD, "---,---", FIRST, SECOND)),
    "cells marked as text": TARGETS.replace("-0.44", "'-0.44").replace("0.08", '="0.08"'),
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


@pytest.mark.parametrize(
    ("row", "hertz", "ohms"),
    [
        ("1.900;1.250;-0,5;50;0", 1.9e9, 1250 - 0.5j),
        ("1,900;1,250;-0,5;50;0", 1.9e6, 1.25 - 0.5j),
        ("1,900;1,250;-0.5;50;0", 1.9e9, 1250 - 0.5j),
        ("1.900;1.250;-0.5;50;0", 1.9e6, 1.25 - 0.5j),
        ("1.800,5;14,125;1.200;50;0", 1800.5e6, 14.125 + 1200j),
        ("1.900 MHz;1,250 kΩ;0,5;50;0", 1.9e9, 1250 + 0.5j),
        ("1'900;1’250.5;0;50;0", 1.9e9, 1250.5),
        ("433.920;12,5;0;50;0", 433.92e6, 12.5),
    ],
)
def test_the_whole_table_tells_thousands_from_decimals(read, row, hertz, ohms):
    (target,) = read(f"{OHMS}\n{row}")
    assert (target.frequency_hz, target.source) == pytest.approx((hertz, (ohms - 50) / (ohms + 50)))


def test_a_column_that_is_not_read_may_show_the_style(read):
    assert read(f"{OHMS};gain\n1.900;50;0;50;0;17,5") == [Target(1.9e9, 0, 0)]


def test_the_tables_that_were_misread_or_refused(shared):
    def read(name):
        return read_targets(shared / "cases" / f"{name}.csv")

    assert read("german") == [Target(1.9e9, -0.44 - 0.1j, 0.1 + 0.33j)]
    assert [target.frequency_hz for target in read("german_thousands")] == [1800.5e6, 1.9e9, 2e9]
    assert read("german_thousands")[1].load == pytest.approx((1200 + 35.5j) / (1300 + 35.5j))
    assert [target.load for target in read("note_with_line_break")] == [
        0.1 + 0.33j,
        0.12 + 0.35j,
        0.14 + 0.375j,
    ]
    assert read("degree_heading")[0].source == pytest.approx(-0.25 + 0.4330127j)


def test_angles_take_the_unit_of_their_heading(read):
    (target,) = read("f_ghz,source_mag,source_angle (°),load_mag,load phase [rad]\n2,.5,90°,.3,3.14159265")
    assert (target.source, target.load) == pytest.approx((0.5j, -0.3))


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
        (f'{HEAD},note\n{FIRST},"low\n{SECOND},high', "line 2: a quote is left open"),
        (f"{HEAD},gain\n{FIRST},12\n{SECOND}", "6 cells under 7"),
        (f"{FIRST}\n{HEAD}\n{SECOND}", "line 1: a row of numbers stands above"),
        (f"{HEAD},f_ghz\n{FIRST},1.8", "disagrees"),
        (TARGETS.replace("z0_ohm", "load_z0"), "z0_ohm is missing"),
        (TARGETS.replace("load_re,load_im", "load_mag (dB),load_deg"), "load_mag is missing"),
        (f"{OHMS}\n1.900;50;0;50;0", "Write 1.9 or 1900"),
        (f"{OHMS}\n1.900;50,5;0.5;50;0", '"50,5" has a decimal comma'),
        (f"{HEAD}\n1e9,-4.412.345,0,0,0,50", "too large"),
        (HEAD + f"\n{FIRST}" * 202, "from 1 to 201"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals_name_their_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
