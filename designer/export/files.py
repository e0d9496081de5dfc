"""Writes every file that describes one circuit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from designer.board.finish import Finish
from designer.board.layout import BoardPlan, laid_out
from designer.board.plan import outline_plan
from designer.circuit.admittances import Sweep
from designer.circuit.graph import Circuit
from designer.circuit.parts import PartLibrary
from designer.circuit.small_signal import SmallSignal
from designer.circuit.stress import Stress
from designer.device.load import Device
from designer.engine.stage import Stage
from designer.export.board_files import BOARD_FILES, BoardFiles, finished
from designer.export.dxf import write_dxf
from designer.export.parts_list import part_rows, substrate_text, write_parts
from designer.export.schematic.drawing import Captions, drawn
from designer.export.schematic.svg import svg
from designer.export.spice import networks_netlist, prototype_netlist
from instrument.common.arrays import Reals
from instrument.errors import SolveError
from instrument.rf.touchstone import NetworkData, write_touchstone

FILE_NAMES = {
    "netlist": "prototype.cir",
    "networks": "networks.cir",
    "input_network": "input_network.s2p",
    "output_network": "output_network.s2p",
    "parts": "parts.csv",
    "schematic": "schematic.svg",
    "outline": "microstrip.dxf",
    "s_parameters": "prototype.s2p",
    **BOARD_FILES,
}


@dataclass(frozen=True)
class Export:
    """A circuit whose parts are named, with what its files say besides."""

    circuit: Circuit
    library: PartLibrary
    title: str
    frequencies_hz: Sequence[float]
    device: Device | None = None
    device_name: str = ""
    # At rest, where the bias is known: each net's voltage, and the current into each transistor's output.
    net_v: Mapping[str, float] = field(default_factory=dict)
    output_a: Mapping[str, float] = field(default_factory=dict)
    stresses: Mapping[str, Stress] = field(default_factory=dict)  # by each part's key
    plan: BoardPlan | None = None  # where the circuit holds a board's copper
    response: NetworkData | None = None  # of the whole board, between its connectors

    @cached_property
    def board_files(self) -> BoardFiles | None:
        if self.plan is None:
            return None
        return BoardFiles(laid_out(self.circuit.drawn, self.plan), self.captions, self.rows)

    @cached_property
    def _outline(self) -> Finish | None:
        """A board's; or else, for a circuit with lines, one around a transistor of no certain package."""
        if self.board_files or all(part.kind != "line" for part in self.circuit.parts):
            return self.board_files.finish if self.board_files else None
        try:
            pins = max((len(part.nets) for part in self.circuit.transistors), default=3)
            return finished(laid_out(self.circuit, outline_plan(self.library, pins)), self.title)
        except SolveError:
            return None

    @property
    def card(self) -> Stage | None:
        return self.device.model if self.device and isinstance(self.device.model, Stage) else None

    @property
    def varactor(self) -> Stage | None:
        return self.device.varactor if self.device and self.circuit.varactors else None

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        return part_rows(
            self.circuit.drawn,
            self.library,
            self.device_name,
            self.varactor.part.name if self.varactor else "",
            self.stresses,
        )

    @property
    def captions(self) -> Captions:
        notes = ["Voltages and currents in blue are simulated, with no signal."] if self.net_v else []
        if any(part.kind in ("line", "lead") for part in self.circuit.parts):
            notes.append(f"Lines and vias are for {substrate_text(self.library.board)}.")
        return Captions(self.title, notes, self.device, self.device_name, self.net_v, self.output_a)

    @property
    def files(self) -> dict[str, str]:
        """The names of those that `write` writes, by what they hold."""
        absent = {
            "netlist": self.card is None,
            "input_network": bool(self.circuit.varactors),  # it has no one S
            "outline": self._outline is None,
            "s_parameters": self.response is None,
        }
        absent |= {key: not self.board_files or key not in self.board_files.contents for key in BOARD_FILES}
        return {key: name for key, name in FILE_NAMES.items() if not absent.get(key)}

    def write(self, folder: Path) -> None:
        """The Touchstone files hold `frequencies_hz` and their harmonics exactly, within a wide sweep."""
        circuit, library, files = self.circuit, self.library, self.files
        for key in FILE_NAMES.keys() - files.keys():
            (folder / FILE_NAMES[key]).unlink(missing_ok=True)  # an earlier design's, which would mislead
        comments = [
            f"{self.title}: designed by loadsmith.",
            "Each part is followed by its losses and parasitics.",
        ]
        if self.card:
            netlist = prototype_netlist(circuit, library, self.card, comments, self.varactor)
            (folder / files["netlist"]).write_text(netlist, encoding="utf-8")
        (folder / files["networks"]).write_text(
            networks_netlist(circuit, library, comments), encoding="utf-8"
        )
        sweep = Sweep(library, sweep_hz(np.array(self.frequencies_hz)))
        for side in ("input", "output"):
            if (network := circuit.section(side)).varactors:
                continue
            s = SmallSignal(network, sweep.stamps(network, network.values[None]), []).s[0]
            notes = [
                f"{self.title}: the {side} network, simulated, with its bias terminal grounded.",
                "Its port 1 is at the connector and its port 2 at the device.",
            ]
            write_touchstone(folder / files[f"{side}_network"], sweep.hertz, s, comments=notes)
        write_parts(self.rows, folder / files["parts"])
        (folder / files["schematic"]).write_text(svg(drawn(circuit.drawn, self.captions)), encoding="utf-8")
        if self._outline:
            write_dxf(self._outline, folder / files["outline"])
        if self.response:
            notes = [f"{self.title}: the whole board between its connectors, simulated, small-signal."]
            hertz, s = self.response.frequencies_hz, self.response.s
            write_touchstone(folder / files["s_parameters"], hertz, s, comments=notes)
        for key, content in self.board_files.contents.items() if self.board_files else ():
            (folder / files[key]).write_bytes(content)


def sweep_hz(exact: Reals) -> Reals:
    low, high = exact.min(), exact.max()
    sweep = [*np.geomspace(min(1e6, low / 10), 10 * high, 241), *np.linspace(0.7 * low, 1.3 * high, 121)]
    rounded = np.array([float(f"{hertz:.4g}") for hertz in sweep])
    kept = np.unique(np.round(np.concatenate([exact, 2 * exact, 3 * exact]), 3))
    apart = np.abs(rounded[:, None] / kept - 1).min(axis=1) > 1e-6
    return np.unique(np.concatenate([rounded[apart], kept]))
