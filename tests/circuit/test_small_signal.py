"""DC, S and noise against ngspice."""

from dataclasses import replace

import numpy as np
import pytest

import designer
from designer.engine.stage import Stage
from designer.scenario.load import from_document
from instrument.common.units import db, reflection
from instrument.errors import SolveError
from instrument.rf.noise import noise_factor
from tests.support import judge, parts

INFINEON = "data/models/infineon_rf_v2.1.lib"
VBIC = ("BFP780", "BFQ790")


def simulated_errors(path, name, volts=2.0, milliamps=10.0, celsius=27.0):
    """Of `simulate`: the worst S error as a share of 0.01 + 1 %, and the worst noise figure error in dB."""
    tables = {
        "spec": {"frequency": {"from": "0.9 GHz", "to": "5.7 GHz", "points": 4}},
        "device": {"file": path.name, "part": name, "temperature": f"{celsius} C"},
        "search": {"output_voltage": f"{volts} V", "quiescent_current": f"{milliamps} mA"},
    }
    result = designer.simulate(from_document(tables, path.parent)).to_dict()
    supply_v = result["bias"]["input_voltage_v"], volts
    _, amps, s, figure_db = judge.small_signal(
        judge.vendor_card(path, name, celsius), supply_v, 0.9e9, 5.7e9, 4
    )
    assert amps[1] == pytest.approx(milliamps / 1e3, rel=2e-3), name
    ours = np.array([point["s"] for point in result["points"]]) @ [1, 1j]
    noise_db = np.array([point["noise_figure_db"] for point in result["points"]])
    return (np.abs(ours - s) / (0.01 + 0.01 * np.abs(s))).max(), np.abs(noise_db - figure_db).max()


def test_simulate_agrees_on_every_gummel_poon_part_of_infineon(shared, ngspice):
    names = [name for name in parts.library(shared / INFINEON).names() if name not in VBIC]
    errors = {name: simulated_errors(shared / INFINEON, name) for name in names}
    assert len(errors) == 57
    assert {name: error for name, error in errors.items() if error[0] > 1 or error[1] > 0.05} == {}


@pytest.mark.parametrize(
    ("file", "name", "options"),
    [
        ("data/models/ltspice_ATF34143.sub", "ATF34143", {"volts": 4.0, "milliamps": 60.0}),
        (INFINEON, "BFP420", {"celsius": 100.0}),
        (INFINEON, "BFP740", {"celsius": -40.0}),
        ("data/models/philips_ph_rfdev.lib", "BFG520_PH", {"volts": 6.0}),
    ],
)
def test_simulate_agrees_on_a_fet_hot_cold_and_with_excess_phase(shared, ngspice, file, name, options):
    share, noise_db = simulated_errors(shared / file, name, **options)
    assert share < 1 and noise_db < 0.05


@pytest.mark.parametrize("celsius", [-40.0, 27.0, 110.0])
@pytest.mark.parametrize("name", parts.BIASES)
def test_each_model_agrees_at_any_temperature(ngspice, name, celsius):
    stage, point = parts.biased(name, temperature_c=celsius)
    hertz, amps, s, figure_db = judge.small_signal(parts.card(stage), point.supply_v, 0.3e9, 9e9, 4, 20.0)
    assert point.current_a == pytest.approx(amps, rel=1e-3, abs=1e-9)
    # ngspice's AC analysis leaves out how the base resistance moves with the current.
    within = 0.006 if name == "npn" else 0.002
    assert (np.abs(stage.s(point, hertz, pure_delay=True) - s) < within * (1 + np.abs(s))).all()
    assert db(noise_factor(stage.noise(point, hertz), reflection(20.0))) == pytest.approx(figure_db, abs=0.02)


@pytest.mark.parametrize("name", ["npn", "statz"])
def test_flicker_noise_agrees(ngspice, name):
    stage, point = parts.biased(name)
    hertz, _, _, figure_db = judge.small_signal(parts.card(stage), point.supply_v, 3e5, 1e8, 3)
    assert figure_db[0] > figure_db[-1] + 0.02
    assert db(noise_factor(stage.noise(point, hertz))) == pytest.approx(figure_db, abs=0.005)


def test_a_grounded_base_agrees(ngspice):
    stage, point = parts.biased("npn", pins=parts.COMMON_BASE)
    hertz, amps, s, _ = judge.small_signal(parts.card(stage), point.supply_v, 1e9, 5e9, 3)
    assert point.current_a == pytest.approx(amps, rel=1e-3)
    assert stage.s(point, hertz, pure_delay=True) == pytest.approx(s, abs=0.003)


def test_a_negative_excess_phase_is_reported_and_warned_of(ngspice):
    stage, _ = parts.biased("pnp")
    *others, chip = stage.part.elements
    model = replace(chip.model, parameters={**chip.model.parameters, "ptf": -40.0})
    early = Stage(replace(stage.part, elements=(*others, replace(chip, model=model))))
    point, card = early.bias_for_current(*parts.BIASES["pnp"]), parts.card(stage)
    card = replace(card, text=card.text.replace("ptf=60", "ptf=-40"))
    hertz, _, s, _ = judge.small_signal(card, point.supply_v, 1e9, 5e9, 3)
    assert early.s(point, hertz, pure_delay=True) == pytest.approx(s, abs=0.003)
    assert "not causal" in early.warnings[0]


def test_the_bias_for_a_current_is_the_ordinary_one(shared):
    for name in ("BFP420", "BFP620", "BFP650", "BFP840ESD"):
        stage = Stage(parts.library(shared / INFINEON).part(name))
        for amps, volts, feed_ohm in ((1e-4, 3.0, 0.0), (0.02, 1.8, 0.0), (0.04, 2.0, 1e4)):
            point = stage.bias_for_current(amps, volts, feed_ohm)
            assert 0.6 < point.port_v[0] < 1.1
            assert stage.bias(*point.supply_v, feed_ohm).current_a[1] == pytest.approx(amps, rel=1e-6)


def test_a_current_beyond_the_device_has_no_bias():
    with pytest.raises(SolveError, match="no input voltage"):
        parts.biased("statz")[0].bias_for_current(5.0, 3.0)
