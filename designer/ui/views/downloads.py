"""A folder's files, to download one by one or all together."""

import io
import zipfile
from pathlib import Path
from typing import Any

import streamlit as st

from designer.report.markup import quiet
from designer.ui.widgets import download, html

_EXPORTS = {
    "report.html": "Everything here, as one page that opens offline",
    "targets.csv": "Source and load targets, with impedance and uncertainty",
    "source.s1p": "The source target, as Touchstone",
    "load.s1p": "The load target, as Touchstone",
    "adequate.s2p": "S-parameters in the working state",
    "prototype.cir": "The whole circuit, for ngspice",
    "networks.cir": "The networks alone, for SPICE",
    "input_network.s2p": "The input network, as Touchstone",
    "output_network.s2p": "The output network, as Touchstone",
    "schematic.svg": "The schematic",
    "parts.csv": "The parts list",
    "board.zip": "The board: KiCad project, bill of materials and Gerber files",
    "bom.csv": "The bill of materials",
    "prototype.s2p": "The S-parameters to expect of the board",
    "microstrip.dxf": "Copper outlines",
    "measurements.csv": "Every measurement of the search",
    "calibration.json": "The calibration, to use again",
    "match.json": "The result object, for scripts",
    "result.json": "The result object, for scripts",
}


def show(folder: Path) -> None:
    names = [name for name in _EXPORTS if (folder / name).is_file()]
    for index, name in enumerate(names):
        if index % 4 == 0:
            columns = st.columns(4)
        with columns[index % 4], st.container(gap=None):
            button(folder / name, name, width="stretch")
            html(quiet(_EXPORTS[name]))
    with st.container(horizontal=True, vertical_alignment="center"):
        download("All files", _zipped(folder), f"{folder.name}.zip", type="primary")
        html(quiet(f"With a copy of the inputs. On disk: {folder.resolve()}"))


def button(path: Path, label: str, **look: Any) -> None:
    if path.is_file():
        download(label, path.read_bytes(), path.name, **look)


def _zipped(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(
        buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False
    ) as archive:
        for path in sorted(folder.rglob("*")):
            if path.is_file() and not path.is_symlink() and path.name != ".lock":
                archive.write(path, folder.name / path.relative_to(folder))
    return buffer.getvalue()
