"""Sample inputs, the ways in which people save them, and seeded damage for the readers to survive."""

import random
import re
import warnings
from contextlib import suppress

import numpy as np

from designer.device.load import load_device
from designer.engine.spice.library import read_part
from designer.engine.spice.writer import subcircuit
from designer.scenario.checks import check_for_design
from designer.scenario.keys import KEYS
from designer.scenario.load import load_scenario
from designer.scenario.targets import read_targets
from instrument.common.quantities import parse_quantity, parse_reflection
from instrument.errors import InputError
from instrument.rf.touchstone import read_touchstone

CARD = """* Test part
.PARAM lead=0.5n gain={2*60}
.OPTIONS TNOM=25
.SUBCKT PART c b e
LB b b1 {lead}
LC c c1 {lead/2 + sqrt(4)*0.1n}
K1 LB LC 0.15
T1 e 0 e1 0 Z0=50 TD=1.5p
XCHIP c1 b1 e1 DIE size=2
CBC b1 c1 20.5fF
.ENDS
.SUBCKT DIE c b e PARAMS: size=1
Q1 c b e N1 {size} M=1
R1 b e RM 1.5Meg
D1 e c D1
G1 c e b e 1.5u
.MODEL RM R (TC1=0.001)
.MODEL D1 D (IS=1.5f N=1.05 RS=2.5 CJO=10f)
.ENDS
.MODEL N1 NPN (IS=5.5e-17 BF={gain} VAF=50 RB=10 RE=0.4
+ CJE=0.52p VJE=0.8 MJE=0.3 CJC=0.16p TF=5.5p XTB=-0.5)
"""
TOUCHSTONE = """! Test part
# GHz S MA R 50
1.0 0.70 -60.5 12.0 140.0 0.03 60.0 0.80 -30.0
2.0 0.60 -110.0 8.5 110.5 0.05 45.0 0.65 -50.0
3.5 0.55 -150.0 6.0 85.0 0.06 40.0 0.50 -65.5
1.5 0.9 0.30 40.0 0.20
3.0 1.2 0.25 90.5 0.15
"""
TOUCHSTONE_2 = """[Version] 2.0
# MHz Y RI R 50
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 2
[Number of Noise Frequencies] 1
[Reference] 50 75
[Network Data]
1000 0.01 0.02 -0.0001 -0.001 0.2 -0.1 0.002 0.005
2000 0.02 0.03 -0.0002 -0.002 0.1 -0.15 0.003 0.009
[Noise Data]
1500 0.9 0.3 40 10.5
[End]
"""
SCENARIO = """format = 1
name = "Test"
kind = "amplifier"

[spec]
frequency = { from = "1.7 GHz", to = "2.4 GHz", points = 3 }
gain = { min = "15.5 dB", max = "20 dB" }
output_power = { min = "10 dBm" }
efficiency = { min = "30 %" }

[device]
file = "part.lib"
pins = ["output", "input", "common"]
input_feed = "100 ohm"
common_lead = "0.2 nH"

[search]
output_voltage = { min = "2 V", max = "3.5 V" }
quiescent_current = { min = "500 uA", max = "30 mA" }
drive = "-7.5 dBm"

[limits]
dissipation = "0.2 W"

[matching]
technology = "microstrip"
substrate = { height = "0.8 mm" }
"""
TARGETS = """frequency_hz,source_re,source_im,load_re,load_im,z0_ohm
1700000000,-0.44,-0.105,0.125,0.33,50
2400000000,-0.485,-0.15,0.08,0.36,50
"""

SAVINGS = {
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian, no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "doubled line ends": lambda text: text.replace("\n", "\r\r\n").encode(),
    "old mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "dos end mark": lambda text: text.encode() + b"\x1a",
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n \t\n")).encode(),
    "indented": lambda text: ("  " + text.replace("\n", " \n\t")).encode(),
    "padded with nul": lambda text: text.replace("\n", "\0\0\n", 1).encode(),
    "unicode minus": lambda text: re.sub(r"-(?=\d)", "−", text).encode(),
    "hard blanks": lambda text: text.replace(" ", "\xa0").encode(),
    "code fence": lambda text: f"```text\n{text}```\n".encode(),
}

_WORDS = (
    *("", "0", "-1", "1e999", "1e-999", "1e300", "1e-300", "nan", "inf", "-inf", "9" * 400, "1,000", "0x10"),
    *"{}()[]=\"'+*;,.#!\\/@$^\0\n\t",
    *("{}", "[]", "true", "1979-05-27", "µ", "Ω", "²", "٣", "İ", "\u202e", "{1/0}", "{9**9**9}", "{-1**0.5}"),
    *(".ends", ".subckt", ".model", ".lib", ".endl", ".include", ".param", "ako:", "level=4", "m=0", "off"),
    *("[Reference]", "[Noise Data]", "[Matrix Format] Lower", "Z", "H", "DB", "R", "min", "1 GHz", "-5 V"),
)


def mangled(text, rng):
    """The text with one to three of its words or lines lost, doubled, swapped or replaced."""
    for _ in range(rng.randint(1, 3)):
        pieces = re.split(rng.choice((r"(\n)", r"(\s+)", r"([^\w.])", r"([^\w.])")), text)
        here, there = (rng.randrange(0, len(pieces), 2) for _ in range(2))
        match rng.randrange(12):
            case 0:
                del pieces[here:]
            case 1 | 2:
                pieces[here], pieces[there] = pieces[there], pieces[here]
            case 3:
                pieces[here] = pieces[there]
            case 4 | 5:
                pieces.insert(here, rng.choice(_WORDS) + rng.choice(("", " ")))
            case _:
                pieces[here] = rng.choice(_WORDS)
        text = "".join(pieces)
    return text


def _card(folder, rng):
    (folder / "damaged.lib").write_text(mangled(CARD, rng), encoding="utf-8")
    assert "nan" not in re.split(r"[\s=]", subcircuit(read_part(folder / "damaged.lib"), "part"))
    load_device(load_scenario(folder / "sound.toml", {"device.file": "damaged.lib"}))


def _touchstone(folder, rng):
    (folder / "damaged.s2p").write_text(mangled(rng.choice((TOUCHSTONE, TOUCHSTONE_2)), rng), "utf-8")
    data = read_touchstone(folder / "damaged.s2p")
    assert np.isfinite(data.s_at(data.frequencies_hz)).all() and (np.diff(data.frequencies_hz) > 0).all()


def _scenario(folder, rng):
    (folder / "damaged.toml").write_text(mangled(SCENARIO, rng), encoding="utf-8")
    check_for_design(load_scenario(folder / "damaged.toml"))


def _override(folder, rng):
    key = rng.choice(sorted(KEYS)) + rng.choice(("", "", "", ".min", ".max", ".points", ".x.y"))
    value = rng.choice(("3 V", "{min=1 mA, max=2 mA}", "[output, input, common]", "12", "npn", "part.lib"))
    key, value = (mangled(key, rng), value) if rng.random() < 0.2 else (key, mangled(value, rng))
    check_for_design(load_scenario(folder / "sound.toml", {key: value}))


def _targets(folder, rng):
    (folder / "damaged.csv").write_text(mangled(TARGETS, rng), encoding="utf-8")
    assert np.isfinite(
        [(t.frequency_hz, t.source, t.load) for t in read_targets(folder / "damaged.csv")]
    ).all()


def _quantity(folder, rng):
    text, unit = rng.choice((("2 400,5 MHz", "Hz"), ("20 mW", "dBm"), ("-3 dBm", "W"), ("1.5 k Ω", "ohm")))
    assert np.isfinite(parse_quantity(mangled(text, rng), unit))


def _reflection(folder, rng):
    assert np.isfinite(
        parse_reflection(mangled(rng.choice(("0.5 @ 120", "-0.2 + 0.4j", "25 - j10 ohm")), rng))
    )


READERS = {
    "card": _card,
    "touchstone": _touchstone,
    "scenario": _scenario,
    "override": _override,
    "targets": _targets,
    "quantity": _quantity,
    "reflection": _reflection,
}


def write_samples(folder):
    (folder / "part.lib").write_text(CARD, encoding="utf-8")
    (folder / "sound.toml").write_text(SCENARIO, encoding="utf-8")


def is_read(reader, folder, seed):
    """Whether one damaged input is read or refused. Any other outcome, a numerical warning too, raises."""
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ResourceWarning)  # the collector's, of whatever ran before
        READERS[reader](folder, random.Random(seed))
        return True
    return False
