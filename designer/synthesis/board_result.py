"""The result's `prototype.board`: what to order, how to bring it up, and what its simulation leaves out."""

from typing import Any

import numpy as np

from designer.analysis.rest import Rest
from designer.board.artwork import Mounted, Track, Via
from designer.board.copper import VIA_DRILL
from designer.board.layout import Board
from designer.circuit.graph import INPUT_SUPPLY, SUPPLY, Role
from designer.export.files import Export
from instrument.common.names import listed
from instrument.common.quantities import format_quantity
from instrument.common.units import db
from instrument.interface.limits import DeviceType

_CURRENT_LIMIT = 1.5  # times what the board should draw at rest
_LEFT_OUT = (
    "coupling between parts, between lines, and to the ground pour",
    "radiation, and any enclosure",
    "the connectors and their launches, which are taken as matched lines",
    "bends, solder and the solder mask",
    "the supply's leads",
)


def board_summary(rest: Rest, export: Export) -> dict[str, Any] | None:
    if (files := export.board_files) is None:
        return None
    board, substrate = files.board, export.library.board
    left, bottom, right, top = board.outline
    has_gerbers = "gerbers" in files.contents
    vias = len(board.art.of(Via)) + len(files.finish.stitches)
    return {
        "width_mm": round(right - left, 2),
        "height_mm": round(top - bottom, 2),
        "substrate": {
            "permittivity": substrate.permittivity,
            "height_mm": round(1e3 * substrate.height, 4),
            "copper_um": round(1e6 * substrate.thickness, 2),
            "loss_tangent": substrate.loss_tangent,
        },
        "vias": vias,
        "via_drill_mm": VIA_DRILL,
        "package": board.plan.package.footprint.name,
        "pads": dict(board.plan.package.words),
        "notes": _notes(board, export)
        + [f"There are no Gerber files: {files.without_gerbers}. Plot them from KiCad."] * (not has_gerbers),
        "left_out": _left_out(board),
        "bring_up": _bring_up(rest, export, board),
    }


def _notes(board: Board, export: Export) -> list[str]:
    said = ["Check the pinout's picture against the data sheet before you order."]
    if export.library.options.substrate is None:
        said.append("No matching.substrate was given. On any other than the one above, design again.")
    if board.circuit.port_ohms != 50:
        said.append(
            f"The lines to the connectors are of {board.circuit.port_ohms:g} Ω, and SMA jacks of 50 Ω."
        )
    if board.circuit.varactors:
        said.append(f"The varactor is in {board.plan.diode.name}, with its cathode on pad 1, by the dot.")
    if board.plan.package.footprint.name == "TO-220":
        said.append("The tab is not on the board. Insulate it from a heat sink unless it is the common pin.")
    return said


def _left_out(board: Board) -> list[str]:
    said, tracks = list(_LEFT_OUT), board.art.of(Track)
    if any(not each.joins for each in tracks):
        said.append("the link under a transistor between two pads of one electrode")
    if any(any(each.backs) for each in tracks):
        said.append("the slot that a bias track on the back cuts in the ground plane")
    if board.plan.package.footprint.pads[0].drill:
        said.append("the length of the transistor's wire leads, so seat it as low as it goes")
    return [*said, "heat"]


def _bring_up(rest: Rest, export: Export, board: Board) -> dict[str, Any]:
    circuit, device = export.circuit, export.device
    outlets = {each.nets["1"]: each.name for each in board.art.of(Mounted) if each.nets and not each.part}
    supplies: list[dict[str, Any]] = [
        {"header": outlets[each.net], "net": each.net, "voltage_v": each.volts if rest.known else None}
        | {"current_a": abs(float(rest.supply_a[0, n])) if rest.known else None}
        for n, each in enumerate(circuit.supplies)
    ]
    words = {pin: board.plan.package.words[number] for number, pin in board.plan.package.pins.items()}
    transistors = [
        {"name": part.name, "current_a": export.output_a[part.name]}
        | {"voltages_v": {words[pin]: rest.net_v[net] for pin, net in enumerate(part.nets)}}
        for part in (circuit.transistors if rest.known else ())
    ]
    s = []
    if circuit.ports[0] in outlets:
        hertz = np.array(export.frequencies_hz)
        s = [
            {"frequency_hz": f, "s": np.stack([matrix.real, matrix.imag], axis=-1).tolist()}
            | {
                f"s{i + 1}{j + 1}_db": float(db(abs(matrix[i, j]) ** 2 + 1e-30))
                for i in (0, 1)
                for j in (0, 1)
            }
            for f, matrix in zip(hertz.tolist(), rest.small_signal(hertz).s[0], strict=True)
        ]
    ports = [outlets[net] for net in circuit.ports if net in outlets]
    steps = [f"Terminate {listed(ports)} in {circuit.port_ohms:g} Ω, with no signal applied."]
    if rest.known:
        steps += _powering({row["net"]: row for row in supplies}, device.type if device else None)
        steps.append("Compare the current and the transistor's voltages with those given here.")
    else:
        steps.append("Bias the transistor as it was when its file was measured.")
    if s:
        steps.append("Measure the S-parameters with a weak signal, and compare them with prototype.s2p.")
    else:
        trimmers = [part.name for part in circuit.parts if part.role is Role.TRIMMER]
        steps.append(
            "Find the signal with a spectrum analyzer"
            + f", and tune {listed(trimmers)}" * bool(trimmers)
            + "."
        )
    return {"steps": steps, "supplies": supplies, "transistors": transistors, "s_parameters": s}


def _powering(supplies: dict[str, dict[str, Any]], kind: DeviceType | None) -> list[str]:
    def applied(row: dict[str, Any]) -> str:
        return f"{row['voltage_v']:.4g} V to pin 1 (the square pad) of {row['header']}"

    main, gate = supplies[SUPPLY], supplies.get(INPUT_SUPPLY)
    amps, limit = (format_quantity(factor * main["current_a"], "A", 2) for factor in (1, _CURRENT_LIMIT))
    said = [f"Apply {applied(row)}." for net, row in supplies.items() if net not in (SUPPLY, INPUT_SUPPLY)]
    said.append(f"Apply {applied(main)}, with the current limited to {limit}.")
    if gate is None:
        return [*said, f"It should draw {amps}. It may draw more once it carries a signal."]
    bias, power = gate["header"], main["header"]
    off = "beyond pinch-off" if kind is DeviceType.DEPLETION_FET else "at 0 V"
    return [
        f"First hold pin 1 of {bias} {off}.",
        *said,
        f"Move {bias} slowly toward {gate['voltage_v']:.4g} V, and stop when {power} draws {amps}.",
        f"To switch off: remove the signal, put {bias} back {off}, and then take {power}'s supply away.",
    ]
