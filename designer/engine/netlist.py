"""A flat circuit as plain data. Node "0" is ground; names are lower case; values are in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

GROUND = "0"


@dataclass(frozen=True)
class Model:
    name: str
    kind: str  # the card's type, such as "npn"
    # Only those on the card, under their usual lower-case names. `tnom` is in °C, and is
    # filled in from `.OPTIONS` where the card has none.
    parameters: Mapping[str, float]
    level: int = 1


@dataclass(frozen=True)
class Resistor:
    name: str
    nodes: tuple[str, str]
    ohms: float
    tc1: float = 0.0
    tc2: float = 0.0
    tnom_c: float = 27.0
    noisy: bool = True


@dataclass(frozen=True)
class Capacitor:
    name: str
    nodes: tuple[str, str]
    farads: float


@dataclass(frozen=True)
class Inductor:
    name: str
    nodes: tuple[str, str]
    henries: float


@dataclass(frozen=True)
class Coupling:
    name: str
    inductors: tuple[str, str]
    factor: float


@dataclass(frozen=True)
class Transconductance:
    """Current from the first node to the second, set by the voltage from the third to the fourth."""

    name: str
    nodes: tuple[str, str, str, str]
    siemens: float


@dataclass(frozen=True)
class Line:
    name: str
    nodes: tuple[str, str, str, str]
    ohms: float
    delay_s: float


@dataclass(frozen=True)
class Semiconductor:
    """Nodes: a diode's anode, cathode; a bipolar's C, B, E, substrate; a FET's D, G, S."""

    name: str
    nodes: tuple[str, ...]
    model: Model
    area: float = 1.0
    multiplier: float = 1.0


Element = Resistor | Capacitor | Inductor | Coupling | Transconductance | Line | Semiconductor


@dataclass(frozen=True)
class Part:
    """One device with its package, every nested subcircuit expanded."""

    name: str
    pins: tuple[str, ...]
    elements: tuple[Element, ...]
    gmin: float = 1e-12
    warnings: tuple[str, ...] = ()


def renamed(part: Part, prefix: str, pin_to_node: Mapping[str, str]) -> list[Element]:
    """The part's elements, for one of several copies in a netlist. A pin that is not mapped stays open."""

    def copy(element: Element) -> Element:
        changes: dict[str, Any] = {"name": prefix + element.name}
        if isinstance(element, Coupling):
            changes["inductors"] = tuple(prefix + name for name in element.inductors)
        else:
            changes["nodes"] = tuple(
                node if node == GROUND else pin_to_node.get(node, prefix + node) for node in element.nodes
            )
        return replace(element, **changes)

    return [copy(element) for element in part.elements]
