import pytest

from designer.jobs.design import design
from designer.scenario.load import load_scenario


@pytest.fixture(scope="session")
def result(tmp_path_factory):
    """A finished run, normalised to 25 Ω, with markup in its name."""
    name = "</title></script><script>alert(1)</script> & <b>Q1</b>"
    scenario = load_scenario("driver", {"name": name, "measurement.z0": "25 ohm"})
    return design(scenario, out=tmp_path_factory.mktemp("run"))
