import re
from pathlib import Path

import numpy as np
import pytest

from designer.device.stated_bias import stated_bias
from instrument.rf.touchstone import NetworkData, read_touchstone


def stated(comments="", name="part"):
    lines = tuple(comments.split("\n"))
    return stated_bias(NetworkData(np.ones(1), np.ones((1, 2, 2)), comments=lines, path=Path(f"{name}.s2p")))


@pytest.mark.parametrize(
    ("comments", "expected"),
    [
        ("VCE = 2.5 V, IC = 12 mA", (2.5, 0.012, None, "npn", True)),
        ("Bias: Uce=2,5V Ic=7,5mA Ube=810mV", (2.5, 0.0075, 0.81, "npn", True)),
        ("Vce: -5 V; Ic: -500 µA; Ib = 5 uA", (-5, 5e-4, None, "pnp", True)),
        ("PNP, VCE=8V IC=20mA", (-8, 0.02, None, "pnp", True)),
        ("Vcc=5V\nVce=3V\nIc (mA): 10\nSample ID: 12", (3, 0.01, None, "npn", True)),
        ("S at Vds=1.8V  Id=12mA.  Updated 01-02-03", (1.8, 0.012, None, None, False)),
        ("Vds=3V, 60mA, Idss=120mA", (3, 0.06, None, None, False)),
        ("Vd = 28 V, Idq = 0.2 A, Vg = -2.7 V", (28, 0.2, -2.7, "depletion-fet", False)),
        ("VDS=3V IDS=60mA VGS=+0.58V", (3, 0.06, 0.58, "enhancement-fet", False)),
        ("VDS=8V ID=10mA VG2S=4V VG1S=0.1V", (8, 0.01, 0.1, None, False)),
        ("LDMOS\nVDD = 50 Vdc, IDQ = 100 mA", (50, 0.1, None, "enhancement-fet", False)),
        ("Drain voltage: 4 volts\nDrain current: 30 mA", (4, 0.03, None, None, False)),
        ("Icc = 35mA, Vd = 3.2V @ +25degC", (3.2, 0.035, None, None, None)),
        ("Bias 5V/60mA", (5, 0.06, None, None, None)),
        ("VAR V_out= 3.0\nVAR I_out= 8.0\nVAR V_in= 0.8\nVAR I_in= 0.05", (3, 0.008, 0.8, "npn", True)),
        ("VAR V_out= 3.0\nVAR I_out= 60\nVAR V_in= 0.6\nVAR I_in= 0.001", (3, 0.06, 0.6, None, None)),
        ("input_voltage_v=0.87 output_voltage_v=3 quiescent_current_a=5e-05", (3, 5e-5, 0.87, None, None)),
    ],
)
def test_bias_in_comments(comments, expected):
    bias = stated(comments)
    assert tuple(vars(bias).values())[:5] == expected and bias.source.split("; ")[0] in comments


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("X420_VCE_2.0V_IC_5.0mA", (2, 5e-3, True)),
        ("x842_VCE_2_5_V_IC_5_0mA", (2.5, 5e-3, True)),
        ("X520_05V0_010mA_NF", (5, 0.01, None)),
        ("x_2p5V_7p5mA", (2.5, 7.5e-3, None)),
        ("x_3V3_7p5mA", (3.3, 7.5e-3, None)),
        ("X520_commonemitter3V2mA", (3, 2e-3, None)),
        ("X1218_2V20mA", (2, 0.02, None)),
        ("X-541+_3V_60mA_Plus25degC", (3, 0.06, None)),
        ("x-Vds-28V-Idq-100mA", (28, 0.1, False)),
    ],
)
def test_bias_in_a_name(name, expected):
    bias = stated(name=name)
    assert (bias.output_voltage_v, bias.quiescent_current_a, bias.bipolar, bias.source) == (*expected, name)


def test_the_name_gives_what_the_comments_lack():
    assert stated("Vds = 28 V", "X40010_100mA").source == "Vds = 28 V; X40010_100mA"


@pytest.mark.parametrize(
    ("comments", "name"),
    [
        ("", "part_v2"),
        ("Vds=3 V or Vds=4 V, Id=10 mA", "part"),
        ("Vds=3V/4V, Id=10 mA", "part"),
        ("Vce=3V, Ic=1 to 20 mA", "part"),
        ("Vce=3V, Ic=5mA, 10mA", "part"),
        ("Vce=3V, Ic=10", "part"),
        ("Vds=3V, Idss=60mA", "part"),
        ("Maximum ratings: 12 V, 80 mA", "part"),
        ("Common base, Vce=5V, Ic=10mA", "part"),
        ("Vce=3V, Ic=10mA", "x_3V_20mA"),
        ("Vce=3V, Ic=10mA", "x_VCE_2V_IC_10mA"),
        ("", "x_2_5V_10mA"),
        ("", "x_5V_1to20mA"),
        ("", "X5203V10mA"),
        ("", "x_Vg_2V_10mA"),
    ],
)
def test_a_doubtful_bias_is_not_guessed(comments, name):
    assert stated(comments, name) is None


def test_vendors_headers_give_the_bias_in_their_names_and_passive_parts_give_none(shared):
    for path in shared.glob("data/measured/*"):
        volts, milliamps = map(float, re.search(r"_([\d.]+)V.*_([\d.]+)mA", path.name).groups())
        bias = stated("\n".join(read_touchstone(path).comments))
        assert (bias.output_voltage_v, bias.type) == (volts, "npn"), path.name
        assert bias.quiescent_current_a == pytest.approx(milliamps / 1e3, rel=0.01)
        assert stated_bias(read_touchstone(path)).quiescent_current_a == bias.quiescent_current_a
    assert not any(
        stated_bias(read_touchstone(path)) for path in shared.glob("data/parts/*/*1[05]*.[sS]2[pP]")
    )
