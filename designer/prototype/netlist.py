"""A board as SPICE subcircuits that ngspice runs."""

from collections.abc import Iterable, Sequence

from designer.engine.netlist import Capacitor, Element, Inductor, Line, Resistor
from designer.engine.spice.writer import subcircuit
from designer.engine.stage import Stage
from designer.matching.wiring import Placed, Wiring
from designer.prototype import board as nodes
from designer.prototype.board import Board
from designer.prototype.parts_list import value_text
from instrument.common.safe import one_line

_SPICE_GMIN = 1e-12
_SPICE_CELSIUS = 27.0
_JOINT_OHM = 1e-4
_CYCLE_CHARGE_A = 0.2  # ngspice's charge tolerance is what this current carries in one cycle


def prototype_netlist(board: Board, stage: Stage, comments: Iterable[str] = ()) -> str:
    """`.subckt prototype in out`, with its supplies and the device's card."""
    assert board.biasing is not None
    lines = _comments(comments)
    lines += [
        "* Without this, a transient with a tight reltol can stall on the smallest parasitics.",
        f".options chgtol={_CYCLE_CHARGE_A / board.kit.hertz:.1g}",
    ]
    if stage.temperature_c != _SPICE_CELSIUS:
        lines.append(f".options temp={stage.temperature_c:g}")
    if stage.part.gmin != _SPICE_GMIN:
        lines.append(f".options gmin={stage.part.gmin:g}")
    lines += [subcircuit(stage.part, "prototype_device"), f".subckt prototype {nodes.INPUT} {nodes.OUTPUT}"]
    lines.append(f"Vsupply {nodes.SUPPLY} 0 dc {board.biasing.output_v:.10g}")
    if nodes.INPUT_SUPPLY in board.reservoirs:
        lines.append(f"Vinput {nodes.INPUT_SUPPLY} 0 dc {board.biasing.input_v:.10g}")
    common = "device_common" if stage.common_lead_h else board.common_node
    at = {"input": nodes.DEVICE_INPUT, "output": nodes.DEVICE_OUTPUT, "common": common}
    pins = [at.get(role, f"open_{place}") for place, role in enumerate(stage.pins)]
    for place, node in enumerate(pins):
        if node in pins[:place]:
            # Two leads on one node would close a loop of inductors, for which SPICE finds no DC solution.
            pins[place] = f"pin_{place + 1}"
            lines.append(f"Rpin{place + 1} {pins[place]} {node} {_JOINT_OHM:g}")
    lines.append(f"Xdevice {' '.join(pins)} prototype_device")
    if stage.common_lead_h:
        lines.append(f"Lcommon {common} {board.common_node} {stage.common_lead_h:.10g}")
    for placed in board.placed.values():
        lines += _parts(placed)
    return "\n".join([*lines, ".ends prototype", ""])


def networks_netlist(board: Board, comments: Iterable[str] = ()) -> str:
    """Each network alone, from its connector to the device, with its feed's terminal as a third pin."""
    lines = _comments(comments)
    for side, network in board.networks.items():
        wiring = Wiring(board.kit)
        wiring.add_network(network, "connector", "device", "bias")
        lines.append(f".subckt {side}_network connector device{' bias' if network.feed else ''}")
        lines += [*_parts(wiring.placed), f".ends {side}_network"]
    return "\n".join([*lines, ""])


def _comments(texts: Iterable[str]) -> list[str]:
    plain = (one_line(text).replace("Ω", "ohm").replace("×", "x").replace("µ", "u") for text in texts)
    return [f"* {text.encode('ascii', 'replace').decode()}" for text in plain]


def _parts(placed: Sequence[Placed]) -> list[str]:
    lines = []
    for each in placed:
        lines += _comments([f"{each.part.name}: {value_text(each.part)}, {each.part.role}"])
        lines += map(_element, each.elements)
    return lines


def _element(element: Element) -> str:
    match element:
        case Resistor(ohms=value) | Capacitor(farads=value) | Inductor(henries=value):
            text = f"{value:.10g}"
        case Line():
            # With its default `rel`, ngspice sets breakpoints at every echo until its time step collapses.
            text = f"z0={element.ohms:.10g} td={element.delay_s:.10g} rel=10"
        case _:
            raise TypeError(f"a board holds no {type(element).__name__}")
    return f"{element.name.capitalize()} {' '.join(element.nodes)} {text}"
