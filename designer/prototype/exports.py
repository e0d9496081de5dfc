"""The files that describe a board."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from designer.device.load import Device
from designer.engine.stage import Stage
from designer.matching.response import Sweep
from designer.prototype.board import Board
from designer.prototype.netlist import networks_netlist, prototype_netlist
from designer.prototype.outline import write_outline
from designer.prototype.parts_list import write_parts
from instrument.common.arrays import Reals
from instrument.rf.touchstone import write_touchstone

FILE_NAMES = {
    "netlist": "prototype.cir",
    "networks": "networks.cir",
    "input_network": "input_network.s2p",
    "output_network": "output_network.s2p",
    "parts": "parts.csv",
    "schematic": "schematic.svg",
    "outline": "microstrip.dxf",
}


def board_files(board: Board, device: Device | None) -> dict[str, str]:
    """The names of the files that `write_board` writes, by what they hold."""
    files = dict(FILE_NAMES)
    if device is None or not isinstance(device.model, Stage):
        del files["netlist"]
    if not any(part.kind == "line" for network in board.networks.values() for part in network.parts):
        del files["outline"]
    return files


def write_board(
    board: Board, device: Device | None, folder: Path, frequencies_hz: Sequence[float], title: str
) -> None:
    """The Touchstone files hold `frequencies_hz` and their harmonics exactly, within a wide sweep."""
    from designer.prototype.schematic import schematic

    files = board_files(board, device)
    for key in FILE_NAMES.keys() - files.keys():
        (folder / FILE_NAMES[key]).unlink(missing_ok=True)  # an earlier design's, which would mislead
    comments = [f"{title}: designed by loadsmith.", "Each part is followed by its losses and parasitics."]
    stage = device.model if device and isinstance(device.model, Stage) else None
    if stage:
        (folder / files["netlist"]).write_text(prototype_netlist(board, stage, comments), encoding="utf-8")
    (folder / files["networks"]).write_text(networks_netlist(board, comments), encoding="utf-8")
    sweep = Sweep(board.kit, _sweep_hz(np.array(frequencies_hz)))
    for side, network in board.networks.items():
        notes = [
            f"{title}: the {side} network, simulated, with its bias terminal grounded.",
            "Its port 1 is at the connector and its port 2 at the device.",
        ]
        write_touchstone(folder / files[f"{side}_network"], sweep.hertz, sweep.s(network), comments=notes)
    write_parts(board, folder / files["parts"])
    drawing = schematic(
        board,
        stage.part.name if stage else "",
        device.type if device else None,
        stage.common_lead_h if stage else 0.0,
        bool(device and device.bias_plan and device.bias_plan.input_carries_output_current),
    )
    (folder / files["schematic"]).write_text(drawing, encoding="utf-8")
    if "outline" in files:
        write_outline(board, folder / files["outline"])


def _sweep_hz(exact: Reals) -> Reals:
    low, high = exact.min(), exact.max()
    sweep = [*np.geomspace(min(1e6, low / 10), 10 * high, 241), *np.linspace(0.7 * low, 1.3 * high, 121)]
    rounded = np.array([float(f"{hertz:.4g}") for hertz in sweep])
    kept = np.unique(np.round(np.concatenate([exact, 2 * exact, 3 * exact]), 3))
    apart = np.abs(rounded[:, None] / kept - 1).min(axis=1) > 1e-6
    return np.unique(np.concatenate([rounded[apart], kept]))
