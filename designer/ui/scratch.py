"""A temporary folder that lasts as long as an object of the app does."""

import shutil
import tempfile
import weakref
from pathlib import Path


def scratch_folder(owner: object) -> Path:
    """Streamlit drops a tab's state without closing anything, so the folder goes with its owner.

    `TemporaryDirectory` would do the same, but warn each time.
    """
    folder = Path(tempfile.mkdtemp(prefix="loadsmith-")).resolve()
    weakref.finalize(owner, shutil.rmtree, folder, ignore_errors=True)
    return folder
