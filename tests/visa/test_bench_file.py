"""Bench files and profiles as people write them. Nothing here opens an instrument."""

import random
import re
from dataclasses import replace
from pathlib import Path

import pytest

from instrument.errors import InputError
from instrument.interface.bench import Meter, Side, Standard
from instrument.interface.limits import Range
from instrument.visa.config.bench_file import read_bench_file
from instrument.visa.config.profile import SHIPPED, read_profile, shipped_profiles

DOCS = Path(__file__).resolve().parents[2] / "docs"


def toml_blocks(page):
    return re.findall(r"(?s)```toml\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"))


EXAMPLE = toml_blocks("real-bench.md")[0]


def adding(text, **profiles):
    lines = [
        f'{n} = {{ address = "TCPIP::{n}.invalid::INSTR", profile = "{p}" }}' for n, p in profiles.items()
    ]
    return text.replace("[instruments]", "\n".join(["[instruments]", *lines]))


@pytest.fixture
def read(tmp_path):
    def reader(text, encoding="utf-8"):
        (tmp_path / "lab.toml").write_bytes(text.encode(encoding))
        return read_bench_file(tmp_path / "lab.toml")

    return reader


def test_the_manuals_example(read, tmp_path):
    lab = read(EXAMPLE)
    assert lab.meters == set(Meter) - {Meter.WAVE_RECEIVERS, Meter.INPUT_POWER}
    assert (lab.frequency_hz, lab.calibrate_at_hz) == (Range(1e9, 3e9), (1.8e9, 2.4e9))
    assert (lab.calibration, lab.simulated) == (tmp_path / "lab.cal.json", False)
    assert lab.power.loss.at(2.5e9) == pytest.approx(20.65)
    assert lab.sides[Side.INPUT].source.level_dbm == Range(-134.2, 10.0)
    assert lab.sides[Side.OUTPUT].bridge.detector.full_scale_w == 40e-6
    assert [lab.instruments[name].settle_s for name in ("bias", "stubs")] == [0.1, 0.3]


def test_the_manuals_fragments(read):
    receivers, kit, switch = toml_blocks("bench-file.md")
    base = re.sub(r"(?s)\[(\w+\.bridge|noise)\].*?(\n\n|$)", "", EXAMPLE)
    profiles = {"pna": "keysight-pna-x", "x-series": "keysight-x-series", "hmp": "rs-hmp4040"}
    lab = read(adding(f"{base}\n{receivers}\n{kit}\n{switch}", matrix="scpi-switch", **profiles))
    assert Meter.WAVE_RECEIVERS in lab.meters
    assert lab.kit.open.polynomial[:2] == pytest.approx((49.433e-15, -310.13e-27), rel=1e-9, abs=0)
    assert "daq" not in lab.instruments
    assert lab.noise.enr.at(2e9) == pytest.approx(14.95)
    assert lab.switch.standards[Standard.THRU].reply == "1,1"


def test_a_reversed_channel_gives_negative_volts(read):
    lab = read(EXAMPLE.replace('"bias", channel = 2', '"bias", channel = 2, sign = -1'))
    assert lab.supply_ranges() == (Range(-25, 0), Range(0, 25))


def test_a_loss_table_bounds_the_frequency(read):
    assert read(EXAMPLE.replace('"3 GHz" = "20.9', '"2500MHz" = "20.9')).frequency_hz == Range(1e9, 2.5e9)


def test_other_ways_to_save_and_type_it(read):
    typed = EXAMPLE.replace("4.2 dB", "4,2dB").replace('"-20 dBm"', '"10 uW"').replace("\n", "\r\n")
    typed = typed.replace("[power]", "[Power]").replace('"meter"', '"Meter"').replace("rs-fsw", "RS-FSW")
    typed = typed.replace("max_level", "Max-Level").replace("keysight-epm", "Keysight EPM")
    typed = re.sub(r"(format|channel|phase_sign|max) = (-?\d+)", r'\1 = "\2"', typed)
    typed = typed.replace("sensitivity = -500", 'sensitivity = "−0,5 mV/µW"', 1)
    assert read(typed, "utf-16") == read(EXAMPLE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "newer"),
        ("format = 1", "", "format: this key is missing"),
        ("[power]", "[powr]", r'powr \(line \d+\).*Did you mean "power"'),
        ("keysight-epm", "keysigt-epm", 'Did you mean "keysight-epm"'),
        ("keysight-epm", "mine.toml", r"mine\.toml"),
        ('instrument = "meter"', 'instrument = "metre"', 'Did you mean "meter"'),
        ('instrument = "meter"', 'instrument = "bias"', "cannot play this role"),
        ("TCPIP::meter.invalid::5025::SOCKET", "meter.invalid", "not a VISA address"),
        ("meter.invalid::5025", "meter.invalid::99999", "not a VISA address"),
        ("TCPIP::meter.invalid", "tcpip0::FSW.invalid", "has this address too"),
        ('"bias", channel = 3', '"bias", channel = 2', r"already serves input\.supply"),
        ('"bias", channel = 3', '"bias", channel = 4', "not among 1, 2 and 3"),
        ('"bias", channel = 3', '"bias"', r"output\.supply\.channel.*missing"),
        ('"bias", channel = 3', '"bias", channel = 3, sign = 2', "1 or -1"),
        ('"bias", channel = 3', '"daq", channel = 104', "cannot play this role"),
        ('supply = { instrument = "bias", channel = 3 }', "", "one supply has it on the output"),
        ("channel = 102", "channel = 101", "already serves"),
        ('3, min = "0 V"', '3, min = "-1 V"', r"controls\[3\].*gives 0 to 32 V"),
        ("min = 0, max = 5000", "min = 6000, max = 5000", "min is above max"),
        ('"4.2 dB"', '"4.2 V"', r"input\.source\.loss.*wrong unit"),
        ('"4.2 dB"', "true", r"input\.source\.loss"),
        ("sensitivity = -500", "sensitivity = 0", "cannot be zero"),
        ("sensitivity = -500", 'sensitivity = "25 mV/dBm"', "in V/W"),
        ("sensitivity = -500", 'sensitivity = "1,500"', "1,500"),
        ("phase_sign = -1", "phase_sign = -1\nphase-sign = 1", "given twice"),
        ("sensitivity = -500", "sensitivity = nan", "finite"),
        ('"2 GHz" = "20.4', '"1000 MHz" = "20.4', "each given once"),
        ('min = "1 GHz", max = "3 GHz"', 'min = "4 GHz", max = "5 GHz"', r"power\.loss.*shares no frequency"),
        ('\nloss = "13 dB"', '\nloss = { "1 GHz" = "1 dB", "3 GHz" = "2 dB" }', "must cover all"),
        ("rs-fsw", "keysight-x-series", "cannot switch the noise source"),
        ('receiver_noise_figure = "7 dB"', "", "receiver_noise_figure.*missing"),
        ('"rs-fsw"', '"rs-fsw", setup = "INP:ATT 0\\n*RST"', "one command"),
        ('tuner.instrument = "slugs"', 'tuner.instrument = "slugs"\ntuner.map = "x.tun"', "no file"),
    ],
)
def test_a_slip_is_named(read, old, new, message):
    assert old in EXAMPLE
    with pytest.raises(InputError, match=message):
        read(EXAMPLE.replace(old, new))


@pytest.mark.parametrize(
    ("positions", "message"),
    [
        ('thru = "A"', "way back to the device"),
        ('device = "A"\nshort = "B"', "several lengths"),
        ('device = "A"\nshort = "B {lenght_m}"', 'Did you mean "length_m"'),
        ('noise = "A"', "come as a pair"),
    ],
)
def test_a_slip_in_a_switch_is_named(read, positions, message):
    text = (
        f'{adding(EXAMPLE, box="scpi-switch")}[switch]\ninstrument = "box"\n[switch.positions]\n{positions}'
    )
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("name", shipped_profiles())
def test_shipped_profiles_are_listed_labelled_untried_and_reset_nothing(name):
    path = SHIPPED / f"{name}.toml"
    assert not read_profile(path).tried_on_hardware
    assert not re.search(r"\*RST|PRES|reset", path.read_text(encoding="utf-8"))
    assert f"`{name}`" in (DOCS / "profiles.md").read_text(encoding="utf-8")


def test_a_copied_profile_serves_another_model(read, tmp_path):
    shipped = SHIPPED / "keysight-epm.toml"
    text = shipped.read_text(encoding="utf-8")
    (tmp_path / "mine.toml").write_text(re.sub("models = .*", 'models = ["U2001A"]', text), encoding="utf-8")
    lab = EXAMPLE.replace("keysight-epm", "mine.toml")
    assert read(lab).instruments["meter"].profile == replace(read_profile(shipped), models=("U2001A",))
    (tmp_path / "mine.toml").write_text(text.replace("SENS:FREQ?", "SENS:FREQ"), encoding="utf-8")
    with pytest.raises(InputError, match=r"mine\.toml, power_meter\.frequency\.get.*read back"):
        read(lab)


def mutated(text, chance):
    values = list(
        re.finditer(r'"[^"\n]*"|-?\b\d+\b|\{[^{}\n]*\}|\[[^\[\]\n]*,[^\[\]\n]*\]|\b\w+(?= =)', text)
    )
    spot = chance.choice(values)
    odd = (
        '""',
        "[]",
        "{}",
        "-1",
        "0",
        "1e400",
        "9" * 30,
        "true",
        '"{x}"',
        '"("',
        "[[1]]",
        "1979-05-27",
        '"\\u0000"',
    )
    return text[: spot.start()] + chance.choice([*odd, chance.choice(values)[0]]) + text[spot.end() :]


def test_mutated_files_are_read_or_refused_but_never_crash(read, tmp_path):
    chance, refused = random.Random(0), 0
    for _ in range(300):
        profile = (SHIPPED / f"{chance.choice(shipped_profiles())}.toml").read_text(encoding="utf-8")
        (tmp_path / "profile.toml").write_text(mutated(profile, chance), encoding="utf-8")
        for attempt in (
            lambda: read(mutated(EXAMPLE, chance)),
            lambda: read_profile(tmp_path / "profile.toml"),
        ):
            try:
                attempt()
            except InputError as error:
                assert error.file
                refused += 1
    assert 300 < refused < 600
