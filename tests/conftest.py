import os
import shutil
from pathlib import Path

import pytest

# The matrices are small: BLAS threads only fight the other test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

SHARED = Path(__file__).resolve().parents[2] / "shared"


def need(found, reason):
    if found:
        return found
    if os.environ.get("LOADSMITH_NO_SKIPS"):
        pytest.fail(reason)
    return pytest.skip(reason)


@pytest.fixture(scope="session")
def shared():
    """The folder of vendors' files and acceptance scenarios, which cannot be redistributed."""
    need((SHARED / "data").is_dir(), "vendors' files are not in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def ngspice():
    need(shutil.which("ngspice"), "ngspice is not installed")
    from tests.support.ngspice import run

    return run


@pytest.fixture(scope="session")
def kicad():
    need(shutil.which("kicad-cli"), "KiCad 8 or later is not installed")
    from tests.support import kicad

    return kicad


@pytest.fixture(scope="session")
def chromium():
    return need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium is not installed")
