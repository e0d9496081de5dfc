"""FETs, VBIC and formulas against ngspice, on the card as written and as exported."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import designer
from designer.device.load import load_device
from designer.device.roles import held_voltages, usual_roles
from designer.engine.netlist import Part, renamed
from designer.engine.spice.library import read_part
from designer.engine.stage import Stage
from designer.scenario.load import from_document
from instrument.common.units import dbm
from instrument.errors import InputError
from tests.support import families

FILE = Path(__file__).with_name("families.lib")
AS_WRITTEN = ["jfet", "p_jfet", "p_vdmos", "mos1", "p_mos3", "cascode", "hot_gan"]
AS_WRITTEN += ["hot_vdmos", "tailed_jfet", "clamped"]
# ngspice reads these in its own way, or has a fault that the export avoids.
ONLY_EXPORTED = ["pspice_jfet", "vdmos", "steep_vdmos", "pspice_mos", "dual_gate", "controlled", "vbic"]
VENDORS = [
    ("irf_nmos.lib", "irf510"),
    ("ltspice_vdmos.lib", "IRF510"),
    ("polyfet.lib", "F1007_PF"),
    ("jfet.lib", "J310"),
    ("philips_nmos.lib", "2N7000"),
    ("epc_gan.lib", "EPC2037"),
]


def device(name, file=FILE, **table):
    tables = {"spec": {"frequency": "100 MHz"}, "device": {"file": file.name, "part": name, **table}}
    return load_device(from_document(tables, file.parent))


def assert_agrees(case, card, noise_db=0.08):
    share, gain_db, degrees, figure_db = np.abs(case.small_signal_errors(card))
    assert share < 1e-3 and gain_db < 0.07 and degrees < 0.2 and figure_db < noise_db
    state = case.drive()
    assert (
        abs(dbm(state.output_power_w) - 40 - dbm(case.drive(0.01).output_power_w)) > 0.1
    )  # it is compressed
    assert dbm(state.output_power_w) == pytest.approx(case.settled_dbm(card), abs=0.05)


@pytest.mark.parametrize("name", AS_WRITTEN)
def test_ngspice_agrees_on_the_card_as_written(ngspice, name):
    assert_agrees(families.case(FILE, name, -20.0), families.vendor_text(FILE, name))


@pytest.mark.parametrize("name", [*ONLY_EXPORTED, "hot_gan"])
def test_ngspice_agrees_on_the_export_when_hot(ngspice, name):
    case = families.case(FILE, name, 90.0)
    assert_agrees(case, case.exported())


@pytest.mark.parametrize(("file", "name"), VENDORS)
def test_ngspice_agrees_on_vendors_text(ngspice, shared, file, name):
    path = shared / "data/models" / file
    # ngspice 39 gives a VDMOS's RG no noise.
    assert_agrees(families.case(path, name), families.vendor_text(path, name), 1 if "vdmos" in file else 0.02)


@pytest.mark.parametrize(
    ("file", "name", "options"),
    [
        ("dual_gate.lib", "BF998", {}),
        ("infineon_rf_v2.1.lib", "BFP780", {"celsius": 25.0, "volts": 3, "amps": 0.05}),
    ],
)
def test_a_weak_transient_agrees_where_ngspice_has_a_fault_in_ac(ngspice, shared, file, name, options):
    path = shared / "data/models" / file
    case = families.case(path, name, **options)
    level_dbm = case.transient(families.vendor_text(path, name), 12, 0.01)[-1]
    assert dbm(case.drive(0.01).output_power_w) == pytest.approx(level_dbm, abs=0.02)


def test_self_heating_in_vbic_agrees(ngspice):
    case = families.case(FILE, "hot_vbic", 25.0)
    assert case.stage.pins[3] == "open" and case.point.controls[0] == pytest.approx(300 * 0.05, rel=0.02)
    assert dbm(case.drive().output_power_w) == pytest.approx(case.settled_dbm(case.exported()), abs=0.05)


def test_a_case_held_at_a_temperature_acts_as_that_ambient_would():
    def amps(**table):
        return device("hot_gan", **table).model.bias(2.5, 10.0).current_a[1]

    held = ["input", "output", "common", "open", "85 °C"]
    assert amps(pins=held, temperature="85 C") == pytest.approx(amps(temperature="85 C"))
    assert amps(pins=held) < 0.9 * amps()
    with pytest.raises(InputError, match="heat cannot leave"):
        amps(pins=[*held[:4], "open"])
    with pytest.raises(InputError, match="cannot be held at a temperature"):
        device("dual_gate", pins=["common", "output", "25 C", "input"])


def test_a_second_gate_is_held_at_its_voltage():
    usual, low = device("dual_gate"), device("dual_gate", pins="common output 0.2 V input")
    assert usual.model.pins == ("common", "output", "held", "input") and '"4 V"' in " ".join(usual.warnings)
    assert held_voltages(usual.model.part) == {"g2": 4.0} and held_voltages(low.model.part) == {"g2": 0.2}
    assert low.model.bias(0.5, 8).current_a[1] < 0.5 * usual.model.bias(0.5, 8).current_a[1]
    with pytest.raises(InputError, match="needs its unit"):
        device("dual_gate", pins=["common", "output", 4, "input"])


def test_a_gate_with_meyer_capacitances_draws_no_direct_current():
    case = families.case(FILE, "dual_gate")
    assert abs(case.drive().current_a[0]) < 1e-9


@pytest.mark.parametrize("name", AS_WRITTEN + ONLY_EXPORTED)
def test_pins_are_recognised_in_any_order_and_the_device_is_held_off(name):
    part, rng = read_part(FILE, name), np.random.default_rng(0)
    order = rng.permutation(len(part.pins))
    shuffled = Part(name, tuple(part.pins[n] for n in order), part.elements)
    assert usual_roles(shuffled) == tuple(usual_roles(part)[n] for n in order)
    if name != "controlled":  # it has a current source across it
        loaded = device(name)
        plan = loaded.bias_plan
        assert abs(loaded.model.bias(plan.off_voltage, 2 * plan.direction).current_a[1]) < 5e-4


@pytest.mark.parametrize("name", ["controlled", "hot_gan", "dual_gate"])
def test_two_copies_side_by_side_carry_twice_the_current(name):
    one = pickle.loads(pickle.dumps(device(name).model))
    at = {pin: role for pin, role in zip(one.part.pins, one.pins, strict=True) if role != "open"}
    both = Stage(
        Part(
            "both",
            ("output", "input", "common"),
            (*renamed(one.part, "a ", at), *renamed(one.part, "b ", at)),
        )
    )
    assert both.bias(2.5, 6).current_a == pytest.approx(2 * one.bias(2.5, 6).current_a, abs=1e-9)


CHIP = "q1 c b e n\n.model n npn is=4e-16 bf=110 vaf=30 rb=8 re=0.6 rc=3 cje=0.9p cjc=0.3p tf=12p"


@pytest.fixture
def written(tmp_path):
    def written(body):
        (tmp_path / "card.lib").write_text(f".subckt p c b e\n{body}\n.ends\n")
        return tmp_path / "card.lib"

    return written


def test_a_pair_with_one_emitter_pin_keeps_its_first_transistor(tmp_path):
    body = "q1 1 2 a n\nq2 4 5 b n\nla a 3 1n\nlb b 3 1n\n.model n npn"
    (tmp_path / "pair.lib").write_text(f".subckt p 1 2 3 4 5\n{body}\n.ends\n")
    assert usual_roles(read_part(tmp_path / "pair.lib")) == ("output", "input", "common", "common", "common")


def test_a_leakage_given_as_a_multiple_of_is(ngspice, written):
    path = written(CHIP + " ise=200 ne=1.4")
    case = families.case(path, "p")
    assert_agrees(case, families.vendor_text(path, "p"))
    assert "multiple of IS: 8e-14 A" in case.device.warnings[0]


def test_a_pnp_has_its_substrate_at_the_collector_as_an_npn_does(ngspice, written):
    npn = families.case(written(CHIP + " cjs=1p mjs=0.4"), "p")
    pnp = families.case(written(CHIP.replace("npn", "pnp") + " cjs=1p mjs=0.4"), "p")
    assert pnp.stage.s(pnp.point, 2e9) == pytest.approx(npn.stage.s(npn.point, 2e9))
    assert "SUBS=1" in pnp.device.warnings[0]
    assert_agrees(pnp, pnp.exported())
    lateral = families.case(written(CHIP.replace("npn", "lpnp") + " cjs=1p mjs=0.4"), "p")
    assert_agrees(lateral, lateral.exported())


@pytest.mark.parametrize(("grading", "farads"), [(13, 0.551e-12), (1, 17.4e-12)])
def test_a_steep_diode_follows_its_card(ngspice, written, grading, farads):
    plain = families.case(written(f"{CHIP}\nc1 k e {farads}\nck k c 1u\nrk k x 1meg\nvk x e 10"), "p")
    card = f"{CHIP}\nd1 e k v\nck k c 1u\nrk k x 1meg\nvk x e 10\n.model v d cjo=23.2p vj=30 m={grading}"
    case = families.case(written(card), "p")
    assert case.stage.s(case.point, 1e9) == pytest.approx(plain.stage.s(plain.point, 1e9), rel=1e-3)
    assert np.abs(case.small_signal_errors(case.exported())).max() < 0.02


@pytest.mark.parametrize(
    ("changed", "word"), [("mje=1.2", "0.999 is used"), ("fc=1", "0.9999 is used"), ("xcjc=2", "1 is used")]
)
def test_no_parameter_is_changed_without_a_word(written, changed, word):
    assert word in " ".join(device("p", written(f"{CHIP} {changed}")).warnings)


@pytest.mark.parametrize(
    "more",
    [
        "c1 b pad 20f\nc2 pad e 200f",
        "c1 b x 20f\nr1 x y 5\nc2 y e 1p",
        "l1 c x 9n\nl2 c x 9n\nc1 x e 1f",
        "m1 c x e e m\nc1 x b 1f\n.model m nmos vto=9",
    ],
)
def test_an_export_has_a_solution_at_dc(ngspice, written, more):
    case = families.case(written(f"{CHIP}\n{more}"), "p")
    # With these, ngspice has no other way to go on from a singular matrix.
    strict = case.exported() + "\n.options gminsteps=0 srcsteps=0\n.control\noptran 1 0 0 0 0 0\n.endc"
    assert np.abs(case.small_signal_errors(strict)).max() < 0.02


def test_a_large_part_is_solved_as_a_small_one_is(written):
    def ladder(count):
        lines = [f"r{n} n{n} m{n} {6 / count}\nl{n} m{n} n{n + 1} {1 / count}n" for n in range(count)]
        chip = CHIP.replace("c b e", f"c n{count} e")
        stage = Stage(read_part(written("\n".join(["t1 b 0 n0 0 z0=60 td=9p", *lines, chip]))))
        point = stage.bias_for_current(0.01, 3)
        return [*stage.s(point, 2e9).ravel(), stage.noise(point, 2e9).fmin]

    assert ladder(200) == pytest.approx(ladder(1), rel=1e-6)


def test_simulate_takes_a_dual_gate_fet():
    tables = {
        "spec": {"frequency": "145 MHz"},
        "device": {"file": FILE.name, "part": "dual_gate"},
        "search": {"output_voltage": "8 V", "quiescent_current": "10 mA", "drive": "-30 dBm"},
    }
    (point,) = designer.simulate(from_document(tables, FILE.parent)).points
    assert point["gain_db"] == pytest.approx(point["small_signal_gain_db"], abs=0.01)


def s_of(written, lines):
    stage = Stage(read_part(written(f"{lines}\n.model chip njf beta=5m cgs=2p cgd=1p")))
    return stage.s(stage.bias(-0.5, 8), [1e8, 2e9])


def test_ltspices_parasitics_are_the_elements_that_they_stand_for(written):
    short = "J1 a b e chip\nL1 c a 5n Rser=2 Rpar=300 Cpar=0.2p\nC1 b e 3p Rser=1 Lser=1n Rpar=2k"
    long = "J1 a b e chip\nL1 c x 5n\nR1 x a 2\nR2 c a 300\nC2 c a 0.2p\n"
    long += "C1 b y 3p\nR3 y z 1\nL2 z e 1n\nR4 b e 2k"
    assert s_of(written, short) == pytest.approx(s_of(written, long), rel=1e-9)


@pytest.mark.parametrize("element", ["R1 {} a 20", "L1 {} a 9n"])
def test_a_formula_reads_any_elements_current(written, element):
    feedback = "J1 a b e chip\nB1 b e I=0.1*I({})\n"
    direct = feedback.format(element[:2]) + element.format("c")
    metered = feedback.format("V1") + "V1 c m 0\n" + element.format("m")
    assert s_of(written, direct) == pytest.approx(s_of(written, metered), rel=1e-6)


def test_resistors_that_are_formulas_do_not_pass_for_an_oscillation():
    case = families.case(FILE, "hot_leads")
    assert case.stage.stability(case.point, case.terminations).stable and case.drive(0.01).stable
