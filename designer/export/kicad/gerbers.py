"""Gerber and drill files, from KiCad's own command where that is installed."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

_LAYERS = "F.Cu,B.Cu,F.Mask,B.Mask,F.Paste,F.SilkS,Edge.Cuts"
_LONGEST_S = 120


def gerbers(project: Mapping[str, bytes], board_name: str) -> dict[str, bytes]:
    """By their names. Raises `OSError` with the reason where there can be none."""
    if (command := shutil.which("kicad-cli")) is None:
        raise OSError("kicad-cli is not installed")
    with tempfile.TemporaryDirectory(prefix="loadsmith-") as name:
        home, out = Path(name), Path(name) / "out"
        out.mkdir()
        for file, content in project.items():
            (home / file).write_bytes(content)
        for job in (
            ["gerbers", "--layers", _LAYERS, "--subtract-soldermask"],
            ["drill", "--excellon-separate-th"],
        ):
            try:
                done = subprocess.run(
                    [command, "pcb", "export", *job, "--output", f"{out}{os.sep}", str(home / board_name)],
                    capture_output=True,
                    timeout=_LONGEST_S,
                    env=os.environ | {"KICAD_CONFIG_HOME": str(home / "settings")},
                )
            except subprocess.TimeoutExpired:
                raise OSError("kicad-cli did not finish") from None
            if done.returncode:
                raise OSError("kicad-cli could not read the board; it takes KiCad 8 or later")
        return {path.name: path.read_bytes() for path in sorted(out.iterdir())}
