import pytest

import designer


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A whole design of the built-in driver. Tests only read it."""
    return designer.design("driver", out=tmp_path_factory.mktemp("design") / "run")
