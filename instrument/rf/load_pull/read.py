"""Opens a load-pull file of any layout, by its name's ending."""

from pathlib import Path

import numpy as np

from instrument.common.files import read_text
from instrument.errors import InputError
from instrument.rf.load_pull.data import LoadPull
from instrument.rf.load_pull.focus import read_focus
from instrument.rf.load_pull.maury import read_cst, read_spl
from instrument.rf.load_pull.mdif import read_mdif
from instrument.rf.load_pull.spreadsheet import read_spreadsheet

_READERS = {".mdf": read_mdif, ".mdif": read_mdif, ".cst": read_cst, ".spl": read_spl}
_READERS |= {".lpd": read_focus, ".lpcwave": read_focus}
_TABLES, _NOT_READ = (".csv", ".tsv"), (".lp", ".lpc")


def is_load_pull(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() in (*_READERS, *_TABLES, *_NOT_READ)


def read_load_pull(path: str | Path) -> LoadPull:
    path, ending = Path(path), Path(path).suffix.lower()
    with np.errstate(all="ignore"):  # what is not finite is left out or refused
        if ending in _TABLES:
            return read_spreadsheet(path)
        if ending not in _READERS:
            raise InputError(
                f"this layout is not read. Save it as CSV, or as one of {', '.join(_READERS)}.", path
            )
        return _READERS[ending](read_text(path), path)
