import pytest

from tests.support.amplifiers import TWO_SUPPLIES, built


@pytest.fixture(scope="session")
def driver():
    """The built-in driver's prototype, on two supplies. Tests only read it."""
    return built("driver", TWO_SUPPLIES)
