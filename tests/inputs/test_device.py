import numpy as np
import pytest

import designer
from designer.device.load import load_device
from designer.engine.spice.library import Library
from designer.engine.spice.writer import subcircuit
from designer.scenario import builtin
from designer.scenario.load import from_document
from instrument.errors import InputError
from instrument.interface.limits import BiasPlan
from tests.support import connectors, judge
from tests.support.mangling import CARD

BIPOLAR = ".model t {} (is=1e-16 bf=100 vaf=50 rb=10 re=1 cje=1p cjc=0.2p tf=10p)\n"
FET = ".model t {} (vto={} beta=0.1 cgs=1p cgd=0.1p)\n"


@pytest.fixture
def scenario(tmp_path):
    def scenario(card, volts=3, **device):
        (tmp_path / "card.lib").write_text(card)
        search = {"output_voltage": volts, "quiescent_current": "5 mA", "drive": "-15 dBm"}
        tables = {"spec": {"frequency": "1 GHz"}, "device": {"file": "card.lib", **device}, "search": search}
        return from_document(tables, tmp_path)

    return scenario


@pytest.mark.parametrize(
    ("card", "volts", "kind", "plan"),
    [
        (BIPOLAR.format("npn"), 3, "npn", BiasPlan(0, 1, True)),
        (BIPOLAR.format("pnp"), -3, "pnp", BiasPlan(0, -1, True)),
        (FET.format("nmf", -1), 3, "depletion-fet", BiasPlan(-1.3, 1, False, conducts_within_v=1.8)),
        (FET.format("pmf", -1), -3, "depletion-fet", BiasPlan(1.3, -1, False, conducts_within_v=1.8)),
        (FET.format("nmf", 0.2), 3, "enhancement-fet", BiasPlan(0, 1, False, conducts_within_v=6.5)),
    ],
)
def test_the_card_tells_how_to_hold_the_device_off(scenario, card, volts, kind, plan):
    device = load_device(scenario(card, volts))
    assert (device.type, device.bias_plan) == (kind, plan)
    assert abs(device.model.bias(plan.off_voltage, volts).current_a[1]) < 1e-9


def test_the_gan_card_is_held_off():
    device = load_device(designer.load_scenario("gan"))
    assert device.model.bias(device.bias_plan.off_voltage, 30).current_a[1] < 1e-3


def test_the_gan_scenario_is_met_and_ngspice_confirms_its_prototype(ngspice, tmp_path):
    result = designer.design("gan", out=tmp_path / "run")
    assert result.met
    (point,) = result.prototype["points"]
    netlist = (result.folder / "prototype.cir").read_text(encoding="utf-8")
    judged = connectors.driven(netlist, point["frequency_hz"], point["drive_dbm"], cycles=45)
    assert judged["output_power_dbm"] == pytest.approx(point["output_power_dbm"], abs=0.1)
    assert judged["efficiency_pct"] == pytest.approx(point["efficiency_pct"], abs=1)


def test_a_pnp_mirrors_the_same_npn(scenario):
    npn, pnp = (designer.simulate(scenario(BIPOLAR.format(k), v)) for k, v in (("npn", 3), ("pnp", -3)))
    assert pnp.bias["input_voltage_v"] == pytest.approx(-npn.bias["input_voltage_v"])
    for key in ("gain_db", "noise_figure_db", "efficiency_pct"):
        assert pnp.points[0][key] == pytest.approx(npn.points[0][key], abs=1e-3)


def test_swapped_pins_get_a_warning_with_the_right_order(scenario):
    card = CARD.replace("PART c b e", "PART b c e")
    device = load_device(scenario(card))
    assert device.model.pins == ("input", "output", "common") and "recognised" in device.warnings[0]
    (warning,) = load_device(scenario(card, pins=["output", "input", "common"])).warnings
    assert "look swapped" in warning and 'pins = ["input", "output", "common"]' in warning
    assert not load_device(scenario(card, pins=["input", "output", "common"])).warnings


def test_a_common_base_stage_is_no_slip(scenario):
    device = load_device(scenario(CARD, pins=["output", "common", "input"]))
    assert not device.warnings and device.bias_plan == BiasPlan(0, -1, True, 0, True)


@pytest.mark.parametrize(
    ("card", "device", "cause"),
    [
        (CARD, {"type": "pnp"}, "is of type npn"),
        (CARD.replace("PART c b e", "PART 1 b e"), {}, "pin 1 of PART, the output, connects to nothing"),
        (".subckt pad a b c\nr1 a b 1\nr2 b c 1\n.ends", {}, "no transistor"),
        (BIPOLAR.format("pnp"), {}, "output below 0 V"),
        (FET.format("nmf", -2), {"pinch_off": "-1 V"}, "does not hold it off"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_device_that_cannot_work_is_refused(scenario, card, device, cause):
    with pytest.raises(InputError, match=cause):
        load_device(scenario(card, **device))


def test_a_real_bench_needs_no_file_but_must_know_the_bias_order(tmp_path):
    def plan(**device):
        tables = {"spec": {"frequency": "1 GHz"}, "device": device, "search": {"output_voltage": "28 V"}}
        return load_device(from_document(tables, tmp_path), real_bench=True).bias_plan

    assert plan(type="depletion-fet", pinch_off="-5 V") == BiasPlan(-5, 1, False, conducts_within_v=5.5)
    for device, key in [({}, "device.type"), ({"type": "depletion-fet"}, "device.pinch_off")]:
        with pytest.raises(InputError, match=key):
            plan(**device)


@pytest.mark.parametrize("card", ["as written", "exported", "exported Angelov"])
def test_ngspice_agrees_on_a_card(scenario, ngspice, card):
    # ngspice wants a resistor's value before its model, and a name for an area that is a formula.
    text = CARD.replace("RM 1.5Meg", "1.5Meg RM").replace("{size}", "area={size}")
    source = (builtin.folder() / "cards/gan_10w.lib").read_text() if "Angelov" in card else text
    stage = load_device(scenario(source)).model
    deck = text if card == "as written" else subcircuit(stage.part, "PART")
    point = stage.bias_for_current(0.02, 5)
    hertz, amps, s, _ = judge.small_signal(judge.Card(deck, "PART", stage.pins), point.supply_v, 1e9, 3e9, 3)
    assert amps[1] == pytest.approx(0.02, rel=1e-3) and np.allclose(stage.s(point, hertz), s, 1e-3, 1e-3)


def test_every_vendors_part_is_read_or_refused_by_name(shared):
    read, refused = {}, {}
    for path in shared.glob("data/models/*.*"):
        library = Library(path)
        for name in library.names()[:: 20 if "vdmos" in path.stem else 1]:
            try:
                read[path.stem, name] = library.part(name)
            except InputError as error:
                refused[name] = error.cause
    # One has a slip in a number, and three are thermal networks with node 0 as a pin.
    assert len(read) > 900 and sorted(refused) == ["ZVN2106G", "irf1010et", "irf6608t", "irf6609t"]
    assert "Node 333 is dangling" in read["infineon_rf_v2.1", "BFP450"].warnings[0]
