from dataclasses import replace

import pytest

import designer
from designer.device.load import load_device
from designer.jobs.session import open_session
from designer.search.run import search


@pytest.fixture(scope="session")
def bench_run():
    """Searches a scenario on the simulated bench. Gives the outcome and every reading taken."""

    def run(scenario, seed=0, **options):
        taken = []
        with open_session(scenario, seed=seed) as session:
            outcome = search(
                session.rig, scenario, seed, progress=lambda event: taken.append(event.reading), **options
            )
        return outcome, taken

    return run


@pytest.fixture(scope="session")
def measured():
    """The built-in bipolar oscillator: its scenario, its device, and S measured while it ran."""
    scenario = designer.load_scenario("oscillator")
    with open_session(scenario) as session:
        outcome = search(session.rig, scenario)
        one = session.rig.measure_all([outcome.points[0].setting])[0]
    figures = outcome.points[0].figures | one.reading.figures
    return scenario, load_device(scenario), replace(one, reading=replace(one.reading, figures=figures))
