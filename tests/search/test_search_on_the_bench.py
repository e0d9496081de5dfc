"""The search on the calibrated, simulated bench, with its instrument errors."""

import pytest

from designer.jobs.session import open_session
from designer.scenario.load import load_scenario
from designer.search.run import search
from instrument.interface.bench import Side
from instrument.interface.limits import LIMITED_FIGURES


def searched(source, seed=0):
    scenario = load_scenario(source)
    with open_session(scenario, seed=seed) as session:
        before = session.rig and session.guard.readings
        outcome = search(session.rig, scenario, seed)
        assert outcome.readings == session.guard.readings - before
    return outcome


@pytest.mark.parametrize("name", ["driver", "lna", "power", "gan"])
def test_each_built_in_amplifier_is_met(name):
    outcome = searched(name, seed=1)
    assert outcome.met and outcome.measurements <= 30


@pytest.mark.parametrize(
    ("seed", "name"),
    list(enumerate(["driver-bfp420", "lna-bfp740", "power-bfp193", "fet-atf34143", "lna-bfu520-touchstone"])),
)
def test_each_vendors_part_is_met(shared, seed, name):
    outcome = searched(shared / f"scenarios/{name}.toml", seed)
    assert outcome.met and outcome.measurements <= 30


def test_one_watt_from_a_small_part_is_explained(shared):
    outcome = searched(shared / "scenarios/impossible-bfp420.toml")
    assert not outcome.met and outcome.measurements < 60
    assert "below the minimum of 30 dBm" in outcome.explanation[0]
    assert "limits.output_current" in " ".join(outcome.explanation)


def test_a_raw_sampler_sets_the_tuners_own_controls():
    scenario, events = load_scenario("driver", {"search.budget": 6}), []
    with open_session(scenario) as session:
        search(session.rig, scenario, sampler="cmaes-raw", progress=events.append)
        readings = [event.reading for event in events]
        assert tuple(map(session.guard.controls, Side)) == readings[-1].controls
    assert len({reading.controls for reading in readings}) == 6
    for reading in readings:
        assert reading.controls == reading.setting.controls
        assert reading.load == pytest.approx(reading.setting.load)


def test_a_limit_that_is_in_the_way_is_approached_and_not_broken():
    wanted = {"limits.output_current": "30 mA", "search.maximise": "output_power", "search.budget": 14}
    scenario, events = load_scenario("driver", wanted), []
    with open_session(scenario) as session:
        search(session.rig, scenario, progress=events.append)
    readings = [event.reading for event in events if event.reading]
    assert not any(reading.rejected in LIMITED_FIGURES for reading in readings)
    assert max(reading.figures.get("output_current_a", 0) for reading in readings) > 0.028
