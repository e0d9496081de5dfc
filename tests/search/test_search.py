"""The search at one frequency, on a quick rig."""

from dataclasses import replace

import numpy as np
import pytest

from designer.scenario import builtin
from designer.scenario.load import from_document, load_scenario, portable
from designer.scenario.spec import FIGURES, SpecLine
from designer.search.run import search
from designer.search.space import Space
from instrument.errors import InputError
from instrument.interface.bench import Side
from instrument.rf.twoport import gamma_in, gamma_out
from tests.support.quick_rig import QuickRig, shifted

TIGHT = {"spec.gain.min": "19 dB", "spec.output_power.min": "15 dBm", "spec.efficiency.min": "42 %"}


def run(name="driver", overrides=None, alter=None, **options):
    scenario = load_scenario(name, overrides)
    rig = QuickRig(scenario, alter=alter)
    return search(rig, scenario, **options), rig


def margin(outcome, name):
    return next(verdict.margin for verdict in outcome.verdicts if verdict.line.name == name)


@pytest.mark.parametrize("seed", range(3))
def test_a_tight_spec_is_met_in_a_few_measurements_and_every_one_is_counted(seed):
    outcome, rig = run(overrides=TIGHT, seed=seed)
    assert outcome.met and not outcome.explanation
    assert outcome.measurements == len(rig.log) <= 25
    assert outcome.readings == 7 * len(rig.driven)


def test_the_result_is_a_second_reading_of_a_setting_that_passed():
    outcome, rig = run()
    assert outcome.points == (rig.driven[-1],)
    assert rig.driven[-1].setting in [reading.setting for reading in rig.driven[:-1]]


def test_a_pass_that_never_repeats_is_not_met():
    seen = set()

    def flatter_once(reading):
        fresh = reading.setting not in seen
        seen.add(reading.setting)
        return shifted(reading, gain_db=12.0 * fresh)

    outcome, _ = run(overrides={"spec.gain.min": "27 dB", "search.budget": 14}, alter=flatter_once)
    assert not outcome.met and outcome.measurements <= 14


def test_a_noisy_meter_does_not_stop_it():
    scenario = load_scenario("driver", {**TIGHT, "spec.efficiency.min": "38 %"})
    outcome = search(QuickRig(scenario, noise_db=0.15), scenario)
    assert outcome.met and outcome.measurements <= 40
    truth = QuickRig(scenario, noise_db=0).read(outcome.points[0].setting)
    assert truth.figures["gain_db"] > 18.8 and truth.figures["output_power_dbm"] > 14.8


def test_the_same_seed_and_readings_give_the_same_settings():
    first, again, other = (run(overrides=TIGHT, seed=seed)[1].log for seed in (4, 4, 5))
    assert [r.setting for r in first] == [r.setting for r in again] != [r.setting for r in other]


def test_a_bench_with_one_tuner_is_searched_without_the_other_sides_axes():
    scenario = load_scenario("driver", {"spec.gain.min": "14 dB", "spec.output_power.min": "10 dBm"})
    rig = QuickRig(scenario)
    tuned = rig.nearest
    rig.nearest = lambda side, hertz, gamma: tuned(side, hertz, gamma) if side is Side.OUTPUT else 0.1j
    axes = Space.of(rig, scenario, 1.9e9).axes
    assert axes == ("output_voltage", "input_bias", "drive", "load_x", "load_y")
    outcome = search(rig, scenario)
    assert outcome.met and outcome.measurements <= 15 and {r.source for r in rig.log} == {0.1j}


def test_a_figure_that_the_model_has_no_formula_for_is_learnt_from_the_readings(monkeypatch):
    monkeypatch.setitem(FIGURES, "novel", replace(FIGURES["gain"], key="phase_noise_dbc_hz"))

    def with_novel(reading):
        value = -20 * abs(reading.load - (0.1 + 0.45j))
        return replace(reading, figures=reading.figures | {"phase_noise_dbc_hz": value})

    scenario = load_scenario("driver")
    scenario = replace(scenario, spec=(SpecLine("gain", 10.0), SpecLine("novel", -2.0)))
    outcome = search(QuickRig(scenario, alter=with_novel), scenario)
    assert outcome.met and outcome.measurements <= 40


def test_it_leaves_room_for_the_networks_and_more_when_asked():
    usual, rig = run()
    assert margin(usual, "gain") > 0.5 and margin(usual, "output_power") > 0.3
    asked = {"gain": margin(usual, "gain") + 0.8, "output_power": margin(usual, "output_power") + 1}
    more, _ = run(margins=asked, earlier=rig.log)
    assert more.met and all(margin(more, name) > wanted - 0.4 for name, wanted in asked.items())
    assert margin(more, "gain") > margin(usual, "gain") + 0.4


def test_a_margin_out_of_reach_still_ends_in_a_pass():
    outcome, _ = run(margins={"gain": 15.0})
    assert outcome.met and outcome.measurements < 30


@pytest.mark.parametrize(
    ("key", "name", "least"),
    [("search.maximise", "efficiency", 10.0), ("search.minimise", "noise_figure", 0.1)],
)
def test_it_goes_on_past_met_to_improve_one_figure(key, name, least):
    plain, pushed = run()[0], run(overrides={key: name})[0]
    assert pushed.met and margin(pushed, name) > margin(plain, name) + least


def test_an_earlier_run_saves_measurements_but_cannot_pass_by_itself():
    cold, rig = run(overrides=TIGHT)
    warm, fresh = run(overrides=TIGHT, earlier=rig.log)
    assert warm.met and warm.measurements <= cold.measurements and len(fresh.driven) >= 2
    assert fresh.driven[0].figures["efficiency_pct"] > 42
    worn, _ = run(
        overrides={**TIGHT, "search.budget": 10},
        earlier=rig.log,
        alter=lambda reading: shifted(reading, gain_db=-6.0),
    )
    assert not worn.met


def test_the_readings_of_another_device_are_set_aside():
    _, foreign = run("lna", {"spec.frequency": "1.9 GHz", "search.maximise": "output_power"})
    events = []
    outcome, _ = run(overrides=TIGHT, earlier=foreign.log, progress=events.append)
    assert outcome.met and outcome.measurements <= 20
    assert sum("set aside" in event.message for event in events) == 1


def test_it_does_not_buy_gain_with_regeneration():
    outcome, rig = run("lna", {"spec.frequency": "400 MHz", "search.maximise": "gain"})
    point = outcome.points[0]
    s = rig.small_signal(point.setting).s
    assert abs(gamma_in(s, 0.9 * np.exp(1j * np.linspace(0, 6.3, 60)))).max() > 1
    assert outcome.met and max(abs(gamma_in(s, point.load)), abs(gamma_out(s, point.source))) < 0.99


def test_it_works_round_loads_that_oscillate_unforeseen():
    forbidden = run()[0].points[0].load

    def oscillate(reading):
        near = abs(reading.load - forbidden) < 0.15
        return replace(reading, figures={}, rejected="oscillation") if near else reading

    outcome, rig = run(alter=oscillate)
    assert outcome.met and 1 <= sum(bool(reading.rejected) for reading in rig.log) <= 5


def test_a_device_that_oscillates_into_50_ohms_is_surveyed_elsewhere():
    def oscillate(reading):
        return replace(reading, figures={}, rejected="oscillation") if abs(reading.source) < 0.25 else reading

    class Restless(QuickRig):
        def small_signal(self, setting):
            measured = super().small_signal(setting)
            return replace(measured, reading=oscillate(measured.reading))

    scenario = load_scenario("driver")
    events = []
    outcome = search(Restless(scenario, alter=oscillate), scenario, progress=events.append)
    assert events[0].reading.rejected == "oscillation"
    assert outcome.met and outcome.measurements <= 25


def test_it_presses_toward_a_limit_and_seldom_crosses_it():
    outcome, rig = run(overrides={"limits.output_current": "25 mA", "search.maximise": "output_power"})
    assert outcome.met and 0.022 < outcome.points[0].figures["output_current_a"] <= 0.025
    assert sum(bool(reading.rejected) for reading in rig.log) <= len(rig.log) / 5


@pytest.mark.parametrize(
    ("name", "volts", "spec"),
    [
        ("driver", ("0.5 V", "1 V"), {}),
        ("power", ("0 V", "0.5 V"), {"spec.gain.min": "10 dB", "spec.output_power.min": "24 dBm"}),  # class C
    ],
)
def test_the_input_voltage_can_be_searched_in_place_of_the_current(name, volts, spec):
    document = portable(load_scenario(name, spec))
    del document["search"]["quiescent_current"]
    document["search"]["input_voltage"] = {"min": volts[0], "max": volts[1]}
    scenario = from_document(document, ".")
    rig = QuickRig(scenario)
    outcome = search(rig, scenario)
    assert outcome.met and outcome.measurements <= 60
    assert all(r.setting.bias.input_voltage_v in scenario.search.input_voltage_v for r in rig.log)


def test_a_pnp_is_searched_as_its_npn_twin_is(tmp_path):
    card = (builtin.folder() / "cards/npn_driver.lib").read_text("utf-8")
    (tmp_path / "pnp.lib").write_text(card.replace("CHIP NPN", "CHIP PNP"), "utf-8")
    mirrored = {
        "device.file": str(tmp_path / "pnp.lib"),
        "search.output_voltage": {"min": "-3.6 V", "max": "-2 V"},
    }
    outcome, _ = run(overrides=TIGHT | mirrored)
    assert outcome.met and outcome.measurements <= 20 and outcome.points[0].bias.input_voltage_v < 0


@pytest.mark.parametrize("budget", [1, 2, 3, 4, 7])
def test_the_budget_is_never_overspent(budget):
    outcome, rig = run(overrides={"spec.gain.min": "23 dB", "search.budget": budget})
    assert not outcome.met and len(rig.log) == budget
    assert f"all {budget} measurements" in " ".join(outcome.explanation)


@pytest.mark.parametrize("sampler", ["tpe", "cmaes", "nsga2", "qmc", "random"])
def test_a_stock_sampler_stops_at_its_first_confirmed_pass(sampler):
    easy = {"spec.gain.min": "15 dB", "spec.output_power.min": "5 dBm", "spec.efficiency.min": "5 %"}
    outcome, rig = run(overrides=easy, sampler=sampler)
    assert outcome.met and outcome.measurements < 150
    assert rig.log[-1].setting == rig.log[-2].setting


def test_a_wrong_sampler_is_refused_before_any_measurement():
    with pytest.raises(InputError, match="cmaes"):
        run(sampler="cma-es")
    with pytest.raises(InputError, match="tuners"):
        run(sampler="tpe-raw")


def test_the_most_efficient_point_of_a_fet_is_found_whatever_the_seed(shared):
    """Its input is a sharp match, where a forecast that does not converge gives impossible efficiencies."""
    document = {
        "spec": {"frequency": "2 GHz", "gain": {"min": "18.1 dB"}, "output_power": {"min": "19.5 dBm"}},
        "device": {"file": "ltspice_ATF34143.sub"},
        "search": {
            "output_voltage": {"min": "3 V", "max": "4.5 V"},
            "quiescent_current": {"min": "15 mA", "max": "70 mA"},
            "drive": {"min": "-8 dBm", "max": "6 dBm"},
            "maximise": "efficiency",
        },
        "limits": {"output_current": "120 mA", "dissipation": "500 mW"},
    }
    scenario = from_document(document, shared / "data/models")
    outcomes = [search(QuickRig(scenario, seed), scenario, seed) for seed in range(2)]
    found = [outcome.points[0].figures["efficiency_pct"] for outcome in outcomes]
    assert all(outcome.met and outcome.measurements <= 100 for outcome in outcomes)
    assert min(found) > 64 and np.ptp(found) < 2


def test_the_order_of_a_cards_pins_does_not_change_the_search(tmp_path):
    card = (load_scenario("driver").device.file).read_text(encoding="utf-8")
    (tmp_path / "bece.lib").write_text(
        f"{card}\n.subckt BECE b e c e2\nX1 c b e e2 NPN_DRIVER\n.ends\n", "utf-8"
    )
    search_table = {
        "output_voltage": "3 V",
        "input_voltage": {"min": "0.5 V", "max": "1 V"},
        "drive": "-5 dBm",
    }
    turned = {
        "file": str(tmp_path / "bece.lib"),
        "part": "BECE",
        "pins": ["input", "common", "output", "common"],
    }
    paths = []
    for device in ({}, {"device": turned}):
        scenario = load_scenario("driver", {"search": search_table} | device)
        rig = QuickRig(scenario)
        assert search(rig, scenario).met
        paths.append([reading.setting.bias.input_voltage_v for reading in rig.log if not reading.figures])
    assert paths[1][:3] == pytest.approx(paths[0][:3], abs=0.01)
