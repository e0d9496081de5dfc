import pytest

from tests.support.briefs import built


@pytest.fixture(scope="session")
def driver():
    """The built-in driver's prototype. Tests only read it."""
    return built("driver")
