from dataclasses import replace

import numpy as np
import pytest

import designer
from designer.device.load import load_device
from designer.jobs.bench_selection import simulated_bench
from designer.scenario.model import SearchTable
from designer.search.oscillator.loop import PLAN, Loop
from designer.search.oscillator.start_without_s import fitted_s
from designer.search.oscillator.surrogate import USUAL_DELAY
from designer.search.space import Space, TransferCurve
from instrument.analyzer.rigs.vector import CalibratedRig
from instrument.interface.bench import Side
from instrument.interface.limits import Limits, Range
from instrument.interface.readings import Reading, Setting
from instrument.rf.twoport import gamma_in, load_stability_circle, loop_determinant
from tests.support.oscillators import vendor_scenario

COMMON_BASE = np.array([[-1.25 + 0.2j, -0.2 + 0.04j], [2.23 - 0.68j, 1.2 - 0.32j]])


def loop_of(side):
    rim = 0.9 * np.exp(1j * np.linspace(-np.pi, np.pi, 12, endpoint=False))
    space = Space(2e9, SearchTable(drive_dbm=Range(-35, -35)), (rim, rim), Limits())
    return Loop(space, COMMON_BASE, side, TransferCurve.through([]))


def reading_at(setting, oscillation_hz=None):
    return Reading(setting, None, setting.source, setting.load, ((), ()), oscillation_hz=oscillation_hz)


@pytest.mark.parametrize("side", Side)
def test_the_loop_gain_is_what_the_reflections_can_lose_and_still_oscillate(side):
    closed = loop_of(side).closed(np.random.default_rng(0).uniform(size=(300, PLAN)))
    source, load = (closed.resonator, closed.other)[:: 1 if side is Side.INPUT else -1]
    starts = closed.gain > 1
    assert 30 < starts.sum() < 270
    assert (
        np.abs(loop_determinant(COMMON_BASE, source / closed.gain, load / closed.gain))[starts].max() < 2e-3
    )


def test_no_plan_starts_with_a_load_on_the_stable_side_of_the_circle():
    closed = loop_of(Side.INPUT).closed(np.random.default_rng(1).uniform(size=(500, PLAN)))
    circle, load = load_stability_circle(COMMON_BASE), closed.other / closed.gain
    like_the_match = (np.abs(load - circle.centre) < circle.radius) == (abs(circle.centre) < circle.radius)
    assert abs(COMMON_BASE[0, 0]) > 1  # so 50 Ω lies on the unstable side
    assert like_the_match[closed.gain > 1].all()


def test_a_reading_gives_back_its_plan_and_phase():
    loop, plan = loop_of(Side.INPUT), np.array([0.5, 0.5, 0.8, 0.55, 0.6])
    plans, phases = loop.locate([reading_at(loop.setting(plan, 0.3))])
    assert plans[0] == pytest.approx(plan, abs=2e-3)
    assert phases[0] == pytest.approx(0.3, abs=2e-3)


def test_oscillations_alone_give_an_s_that_closes_the_loop():
    random, readings = np.random.default_rng(2), []
    for load, off in zip(
        0.5 * np.exp(1j * random.uniform(-1.5, 1.5, 8)), random.normal(0, 0.03, 8), strict=True
    ):
        turn = 1.15 * np.exp(1j * USUAL_DELAY * off)
        setting = Setting(2e9, None, None, turn / gamma_in(COMMON_BASE, load), turn * load)
        readings.append(reading_at(setting, 2e9 * (1 + off)))
    assert abs(gamma_in(fitted_s(readings), 0.4) / gamma_in(COMMON_BASE, 0.4) - 1) < 0.1


@pytest.mark.parametrize(("name", "seed"), [("oscillator", 1), ("oscillator", 2), ("oscillator-fet", 3)])
def test_it_goes_from_silence_to_a_confirmed_pass_in_few_measurements(bench_run, name, seed):
    outcome, taken = bench_run(designer.load_scenario(name), seed)
    assert outcome.met
    assert outcome.measurements == len(taken) <= 25
    assert taken[0].oscillation_hz is None
    assert taken[-1].setting in [reading.setting for reading in taken[:-1]]


def test_a_common_emitter_stage_starts_where_it_is_only_conditionally_stable(bench_run):
    changes = {
        "device.pins": ["output", "input", "common", "common"],
        "device.common_lead": "0 nH",
        "device.input_feed": "0 ohm",
        "spec.frequency": {"min": "498 MHz", "max": "502 MHz"},
        "spec.output_power": {"min": "0 dBm"},
        "spec.phase_noise": {"max": "-90 dBc/Hz", "offset": "1 MHz"},
    }
    assert bench_run(designer.load_scenario("oscillator", changes))[0].met


def test_a_device_that_no_load_can_start_is_told_so_at_once(bench_run):
    changes = {"device.pins": ["output", "input", "common", "common"], "device.common_lead": "0.1 nH"}
    outcome, _ = bench_run(designer.load_scenario("oscillator", changes))
    assert not outcome.met
    assert outcome.measurements <= 6
    assert "No source and load that the tuners reach" in outcome.explanation[0]


def test_a_search_that_gets_nowhere_stops_early_and_says_why(bench_run, monkeypatch):
    monkeypatch.setattr(CalibratedRig, "read", lambda _, setting, wanted: reading_at(setting, 7e9))
    outcome, _ = bench_run(designer.load_scenario("oscillator"))
    assert not outcome.met
    assert outcome.measurements == 15
    assert "14 oscillated elsewhere, mostly near 7 GHz" in outcome.explanation[0]


def test_an_impossible_power_ends_on_frequency_within_the_budget(bench_run):
    changes = {"spec.output_power": {"min": "25 dBm"}, "search.budget": 20}
    outcome, _ = bench_run(designer.load_scenario("oscillator", changes))
    assert outcome.measurements <= 20
    assert [verdict.line.name for verdict in outcome.verdicts if not verdict.met] == ["output_power"]
    assert "below the minimum of 25 dBm" in outcome.explanation[0]


@pytest.mark.parametrize("budget", [1, 2, 3])
def test_the_smallest_budgets_are_kept(bench_run, budget):
    outcome, _ = bench_run(designer.load_scenario("oscillator", {"search.budget": budget}))
    assert not outcome.met
    assert 1 <= outcome.measurements <= budget


def test_a_part_that_oscillates_in_the_plain_fixture_gets_the_choked_one(shared, bench_run):
    def fixture(scenario):
        return simulated_bench(scenario, load_device(scenario), 0).options.fixture

    restless = vendor_scenario(shared, "BFP740")
    assert fixture(vendor_scenario(shared, "BFG520")) == "shunt"
    assert fixture(restless) == "choked"
    assert fixture(replace(restless, document={"simulation": {"fixture": "shunt"}})) == "shunt"
    assert bench_run(restless)[0].met


def test_it_finds_the_states_that_a_tight_limit_leaves(bench_run):
    changes = {"limits.peak_output_voltage": "4.5 V", "spec.output_power.min": "9 dBm", "search.budget": 40}
    outcome, _ = bench_run(designer.load_scenario("oscillator", changes))
    assert outcome.met
    assert outcome.points[0].figures["peak_output_voltage_v"] <= 4.5
