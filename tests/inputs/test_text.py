import cmath
import math
import pickle
import random
import re
import tomllib

import pytest

from designer.engine.spice.library import read_part
from designer.engine.spice.writer import subcircuit
from instrument.analyzer.tuners.maury import read_tun
from instrument.common.files import decode, read_text
from instrument.common.quantities import format_quantity, parse_quantity, parse_reflection
from instrument.common.safe import cell, one_line
from instrument.common.toml import dump_toml, parse_toml, read_toml
from instrument.errors import InputError

SPELLINGS = [
    (
        2.4e9,
        "Hz",
        [
            "2.4 GHz",
            "2.4GHz",
            "2400 MHz",
            "2,4 GHz",
            "2,400 GHz",
            "2400 mhz",
            "2 400 MHz",
            "2.4e9",
            "2,4 ГГц",
            2.4e9,
        ],
    ),
    (2.4e9, "Hz", ["2,400,000,000 Hz", "2.400.000.000", "２.４ GHz", " 2.4\xa0GHZ "]),
    (5e-4, "A", ["500 µA", "500 μA", "500uA", "0,5 mA", ".5 MA", "500 мкА"]),
    (1500, "ohm", ["1.5 kΩ", "1.5 k\u2126", "1500 Ohm", "1,5k", "1,5 кОм", 1500]),
    (2e6, "ohm", ["2 Mohm", "2 MΩ", "2meg"]),
    (2e-3, "ohm", ["2 mohm", "2 mΩ"]),
    (-10, "dBm", ["-10 dBm", "−10 dBm", "–10dbm", "- 10 dBm", "0.1 mW", "100 µW", "-40 dBW"]),
    (13.0103, "dBm", ["20 mW"]),
    (0.019953, "W", ["13 dBm"]),
    (0.508e-3, "m", ["20 mil", "0.508 mm", "508 µm", "0.02 in"]),
    (25, "C", ["25 C", "25°C", "298.15 K", "77 °F", "25 ℃"]),
]


@pytest.mark.parametrize(("value", "unit", "spellings"), SPELLINGS)
def test_spellings_of_one_quantity_agree(value, unit, spellings):
    assert [parse_quantity(text, unit) for text in spellings] == pytest.approx([value] * len(spellings), 1e-4)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("2,400 MHz", "Hz", "decimals or thousands"),
        ("2.4", "Hz", "needs its unit"),
        (20, "A", "needs its unit"),
        ("3 V", "A", "wrong unit"),
        ("13 dB", "dBm", "wrong unit"),
        ("13 dBm", "dB", "wrong unit"),
        ("0 W", "dBm", "above zero"),
        ("2 MOHM", "ohm", "milliohms or megohms"),
        ("2 4 GHz", "Hz", "not a number"),
        ("1.7-2 GHz", "Hz", "wrong unit"),
        ("10² Hz", "Hz", "not a plain number"),
        ("1e999 V", "V", "finite"),
        (math.nan, "V", "finite"),
        (True, "V", "not a number"),
    ],
)
def test_a_doubtful_quantity_is_refused_with_its_cause(text, unit, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(text, unit)


def test_every_quantity_that_we_print_reads_back():
    rng = random.Random(0)
    for _ in range(1000):
        unit = rng.choice(["Hz", "ohm", "V", "A", "W", "H", "F", "s", "m", "dB", "dBm", "%", "C", "deg"])
        value = rng.choice((-1, 1)) * 10 ** rng.uniform(-16, 13)
        assert parse_quantity(format_quantity(value, unit, 9), unit) == pytest.approx(value, rel=1e-8, abs=0)


def test_a_decimal_comma_means_a_point_or_is_refused():
    rng = random.Random(1)
    for _ in range(1000):
        text = f"{rng.uniform(0, 10 ** rng.randint(0, 4)):.{rng.randint(1, 5)}f}"
        try:
            assert parse_quantity(text.replace(".", ",") + " V", "V") == float(text)
        except InputError:
            assert text[-4] == "."


@pytest.mark.parametrize(
    ("gamma", "spellings"),
    [
        (cmath.rect(0.5, math.radians(120)), ["0.5@120", "0,5 ∠ 120°", "0.5<-240 deg"]),
        (-0.25 + 0.43j, ["-0.25+0.43j", "−0,25 + j0,43", "(-2.5e-1+0.43i)"]),
        ((-25 + 10j) / (75 + 10j), ["25+10j ohm", "25 + j10 Ω"]),
    ],
)
def test_spellings_of_one_reflection_agree(gamma, spellings):
    assert [parse_reflection(text) for text in spellings] == pytest.approx([gamma] * len(spellings))


@pytest.mark.parametrize(
    ("text", "code_page"),
    [
        ("Усилитель мощности, 2,4 ГГц, 20 дБм, 50 Ом, 500 мкА, ±1 °C, № 5", "cp1251"),
        ("ГЕНЕРАТОР «Ёлка»", "cp1251"),
        ("3 В", "cp1251"),
        ("Verstärker für 500 µA, 25 °C, été à Genève", "cp1252"),
        ("500 µA", "cp1252"),
    ],
)
def test_windows_code_pages_are_told_apart(text, code_page):
    assert decode(text.encode(code_page)) == text


def test_a_stray_byte_spoils_no_other_letter():
    assert decode("5 µA, 50 Ω, ".encode() + "é".encode("cp1252")) == "5 µA, 50 Ω, é"


@pytest.mark.parametrize(("words", "code_page"), [("低噪声放大器设计", "gbk"), ("表示する増幅器", "cp932")])
def test_another_code_page_is_harmless_in_a_comment_and_refused_in_a_value(words, code_page):
    assert parse_toml(decode(f"a = 1 # {words}\nb = 2".encode(code_page))) == {"a": 1, "b": 2}
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        parse_toml(decode(f'name = "{words}"'.encode(code_page)))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pickle.dumps([1]), "pickle"),
        (b"PK\x03\x04abc", "workbook"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"1 2\0\0 3\n" + b"4 5 6\n" * 10, "binary or damaged"),
        ("cut short".encode("utf-16")[:-1], "cut short"),
    ],
)
def test_what_is_not_text_is_named(data, cause):
    with pytest.raises(InputError, match=cause):
        decode(data)


def test_files_that_cannot_be_read(tmp_path):
    (tmp_path / "driver.toml").write_text("x" * 11)
    for path, cause in [
        ("driver.toml", "larger than the limit"),
        ("drivr.toml", '"driver.toml"'),
        (".", "folder"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / path, limit=10)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("f = 1.8 GHz", "needs quotes"),
        ("f = 2,4", "decimal comma"),
        ('file = "C:\\Users\\x.lib"', "backslash"),
        ("a = 1", "given twice"),
        ("b = True", "lower case"),
        ("b = " + "[" * 3000, "nested deeper"),
    ],
)
def test_toml_slips_are_explained(line, cause):
    with pytest.raises(InputError, match=cause):
        parse_toml(f"a = 1\n{line}\n")


@pytest.mark.parametrize(
    ("other", "written", "hertz"),
    [
        ("17.5 dB", "1.900 MHz", 1.9e6),
        ("17,5 dB", "1,900 MHz", 1.9e6),
        ("17,5 dB", "1.900,5 MHz", 1900.5e6),
        ("17,5 dB", "1.575 GHz", 1.575e9),
        ("17,5 dB", "1.900 MHz", None),
        ("17.5 dB", "1,900 MHz", None),
    ],
)
@pytest.mark.parametrize("line", ['f = "{}"', 'f = {{ "{}" = "1 dB" }}'])
def test_a_typed_file_is_read_in_its_own_style_or_refused(tmp_path, line, other, written, hertz):
    def read():
        (path := tmp_path / "a.toml").write_text(f'name = "2,5 V"\ngain = "{other}"\n{line.format(written)}')
        document = read_toml(path)
        assert document["name"] == "2,5 V"
        return parse_quantity("".join(document["f"]), "Hz")

    if hertz:
        assert read() == hertz
    else:
        with pytest.raises(InputError, match="decimals or thousands"):
            read()


def test_what_was_typed_in_two_styles_is_written_in_one():
    assert dump_toml({"v": "3,3 V", "f": "7.100 MHz"}) == 'v = "3.3 V"\nf = "7.100 MHz"\n'


def test_any_text_stays_text_in_what_we_write():
    rng = random.Random(2)
    for _ in range(300):
        text = "".join(rng.choices("=+-@\"'\\\n\r\t\x00\x1b\x7f\x85\u2028 aΩ😀[]#", k=8))
        document = {"name": text, "table": {text: [text, 1.5], "inner": {"flag": True}}}
        assert tomllib.loads(dump_toml(document)) == document
        assert one_line(text).isprintable() and not cell(text).startswith(("=", "+", "-", "@"))


@pytest.mark.parametrize(
    ("values", "ohms"),
    [
        ("0,5 1,200", 1.2),
        ("0.5 1.200", 1.2),
        ("0,5 1.200", None),
        ("0.5 1,200", None),
        ("0,5 0.5 1,200", None),
    ],
)
def test_a_card_is_read_in_its_own_style_or_refused(tmp_path, values, ohms):
    resistors = "".join(f"R{n} a b {value}\n" for n, value in enumerate(values.split()))
    (path := tmp_path / "a.lib").write_text(
        f"* rev 1.2\n.SUBCKT P a b c\nQ1 a b c N\n{resistors}.ENDS\n.MODEL N NPN"
    )
    if ohms:
        assert re.search(rf"(?im)^r\S*1 .* {ohms}$", subcircuit(read_part(path), "p"))
    else:
        with pytest.raises(InputError, match="could mark"):
            read_part(path)


@pytest.mark.parametrize(
    "text",
    [
        "Freq 1.90000 GHz, 1 positions\nPosition 9300 0\n 0.25 0 0.5 0 0.5 0 0 0.125",
        "Freq 1,900 GHz, 1 positions\nPosition 9300 0\n 0,25 0 0,5 0 0,5 0 0 0,125",
        "Freq;1.900;MHz,;1;positions;;\nPosition;9.300;0;;\n0,25;0;0,5;0;0,5;0;0;0,125\n;;;",
        'Freq,"1,900",MHz,1,positions\nPosition,"9,300",0,,\n0.25,0,0.5,0,0.5,0,0,0.125',
    ],
)
def test_a_tuner_file_is_read_in_its_own_style(tmp_path, text):
    (path := tmp_path / "a.tun").write_text(text)
    (block,) = read_tun(path)
    assert (block.frequency_hz, block.positions, block.s) == (1.9e9, [(9300, 0)], [[0.25, 0.5, 0.5, 0.125j]])
