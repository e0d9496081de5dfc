"""A flat circuit as plain data. Node "0" is ground; names are lower case; values are in SI units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from designer.engine.expression import Value, substitute, variable, variables

GROUND = "0"


@dataclass(frozen=True)
class Model:
    name: str
    kind: str  # the card's type, such as "npn"
    # Only those on the card, under their usual lower-case names. `tnom` is in °C, and is
    # filled in from `.OPTIONS` where the card has none.
    parameters: Mapping[str, float]
    level: int = 1
    # Parameters that are formulas of the temperature. `parameters` holds their values at 27 °C.
    formulas: Mapping[str, Value] = field(default_factory=dict)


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
    nodes: tuple[str, ...]
    siemens: float


@dataclass(frozen=True)
class Line:
    name: str
    nodes: tuple[str, str, str, str]
    ohms: float
    delay_s: float


@dataclass(frozen=True)
class Semiconductor:
    """Nodes: a diode's anode, cathode; a bipolar's C, B, E, substrate, heat; a FET's D, G, S, bulk."""

    name: str
    nodes: tuple[str, ...]
    model: Model
    area: float = 1.0
    multiplier: float = 1.0

    def with_card(self, parameters: Mapping[str, float]) -> "Semiconductor":
        return replace(self, model=replace(self.model, parameters=parameters))


def current_node(name: str) -> str:
    """The node whose voltage is the current through the voltage source of this name."""
    return f"{name} current"


@dataclass(frozen=True)
class Source:
    """A voltage, a current or a charge that is a number or a formula.

    Its own two nodes come first. Variable n of the formula is the voltage across the nth pair after them.
    """

    name: str
    nodes: tuple[str, ...]
    quantity: str  # "voltage", "current" or "charge"
    formula: Value
    group: str = ""  # tells the copies of a part apart

    @classmethod
    def of(cls, name: str, branch: tuple[str, ...], quantity: str, formula: Value) -> "Source":
        """From a formula whose variables are pairs of nodes."""
        probes = sorted(key for key in variables(formula) if isinstance(key, tuple))
        (numbered,) = substitute([formula], {probe: variable(n) for n, probe in enumerate(probes)})
        return cls(name, (*branch, *(node for probe in probes for node in probe)), quantity, numbered)

    @property
    def branch(self) -> tuple[str, str]:
        return self.nodes[0], self.nodes[1]

    @property
    def probes(self) -> list[tuple[str, str]]:
        return list(zip(self.nodes[2::2], self.nodes[3::2], strict=True))

    def by_branch(self) -> Value:
        """The formula, with pairs of nodes as its variables."""
        return substitute([self.formula], dict(enumerate(map(variable, self.probes))))[0]


Element = Resistor | Capacitor | Inductor | Coupling | Transconductance | Line | Semiconductor | Source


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
        if isinstance(element, Source):
            changes["group"] = prefix + element.group
        return replace(element, **changes)

    return [copy(element) for element in part.elements]
