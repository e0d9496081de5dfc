"""What the solvers need to know of a semiconductor.

A device is a set of linear elements, plus outputs (currents and charges) that are algebraic
functions of its controls (branch voltages). Delays and heating are linear elements on nodes of
their own, so every solver treats every model alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from designer.engine.netlist import (
    GROUND,
    Capacitor,
    Element,
    Inductor,
    Model,
    Resistor,
    Semiconductor,
    Transconductance,
)
from designer.engine.program import Program
from instrument.common.arrays import Reals
from instrument.common.units import ZERO_CELSIUS

BOLTZMANN = 1.380649e-23
CHARGE = 1.602176634e-19
KNEE_SIEMENS = 0.02  # heuristic: where a junction starts to load a 50 Ω circuit
SHUNT_OHM = 1e5
RATE_UNIT_S = 1e-11  # keeps a control that is a slope about as large as those that are voltages

Branch = tuple[str, str]


@dataclass(frozen=True)
class Conditions:
    temperature_c: float
    gmin: float
    beta_scale: float

    @property
    def kelvin(self) -> float:
        return self.temperature_c + ZERO_CELSIUS

    @property
    def thermal_v(self) -> float:
        return BOLTZMANN * self.kelvin / CHARGE


@dataclass(frozen=True)
class Control:
    branch: Branch
    rate: bool = False  # the voltage's slope, in volts for each RATE_UNIT_S
    # Above the knee an exponential takes over, growing e-fold for each `scale_v`.
    knee_v: float = np.inf
    scale_v: float = 1.0
    reverse_knee_v: float = -np.inf  # the same for breakdown
    start_v: float = 0.0  # where a solve from nothing begins
    stride_v: float = np.inf  # the most that one Newton step may move it
    stride_share: float = 0.0  # and this share of its size besides
    floats: bool = False  # nothing holds it while the FETs beside it are off


@dataclass(frozen=True)
class Output:
    branch: Branch  # the current flows through the device from the first node to the second
    controls: tuple[int, ...]  # those it depends on
    charge: bool = False
    gain: bool = False  # the controlled source without which the device is passive
    no_dc: bool = False  # its mean over a cycle does not flow
    # A pure delay of its first control, for which the linear elements hold a Bessel filter.
    delay_s: float = 0.0


class Device(ABC):
    """A subclass describes its cards, and fills the four lists. Arrays have time on their last axis."""

    family: ClassVar[str]
    kinds: ClassVar[Mapping[str, int]]  # the types on its cards, each with its polarity: +1 for n
    levels: ClassVar[tuple[int, ...]] = (1,)
    letters: ClassVar[str]  # those that its element lines may begin with
    terminals: ClassVar[str] = "dgs"  # a letter for each node. Any after the third may be left out
    defaults: ClassVar[Mapping[str, float]]  # every parameter that it takes
    aliases: ClassVar[Mapping[str, str]] = {}
    positive: ClassVar[str] = ""  # the parameters that must be above zero
    may_float: ClassVar[bool] = False  # when it is off, nothing may hold the voltage of a node beside it
    flags: ClassVar[tuple[str, ...]] = ()  # the parameters that stand without a value
    instance_keys: ClassVar[tuple[str, ...]] = ()  # those that an element line may give
    program: Program | None = None  # its outputs and then their slopes, where formulas give them

    def __init__(self, element: Semiconductor, conditions: Conditions) -> None:
        self.name = element.name
        self.conditions = conditions
        self.elements: list[Element] = []
        self.controls: list[Control] = []
        self.outputs: list[Output] = []
        self.noise_branches: list[Branch] = []
        self.flicker_exponents: dict[int, float] = {}  # by noise branch, where the slope is not 1/f
        self.warnings: list[str] = []
        self.has_flicker_noise = element.model.parameters.get("kf", 0.0) > 0
        self._reverse = self.polarity(element.model) < 0

    @classmethod
    def all_nodes(cls, nodes: Sequence[str]) -> tuple[str, ...]:
        """A bulk that is not given is on the source, and any other node on ground."""
        return (*nodes, *(nodes[2] if letter == "b" else GROUND for letter in cls.terminals[len(nodes) :]))

    @classmethod
    def polarity(cls, model: Model) -> int:
        return cls.kinds[model.kind]

    @classmethod
    def threshold_v(cls, model: Model) -> float | None:
        """The gate voltage from which a FET conducts, as for an n-channel."""
        return model.parameters.get("vto", cls.defaults.get("vto"))

    @classmethod  # noqa: B027
    def interpret(cls, card: dict[str, float], warn: Callable[[str], None]) -> None:
        """Settle, in place, what simulators read differently. `warn` ends a sentence about the model."""

    @classmethod
    def for_ngspice(cls, element: Semiconductor) -> list[Element]:
        """Elements that ngspice runs to the same result."""
        return [element]

    def finish(self) -> None:  # noqa: B027
        """Prepare for the solvers. An export has no need of it."""

    @abstractmethod
    def evaluate(self, v: Reals) -> tuple[Sequence[Any], Sequence[Any]]:
        """The outputs, and each one's slopes against its controls, in the order declared."""

    @abstractmethod
    def noise(self, v: Reals) -> Sequence[tuple[Any, Any]]:
        """For each noise branch: its white density, and its flicker density at 1 Hz, in A²/Hz."""

    def branch(self, first: str, second: str) -> Branch:
        """A branch as an n-type device has it. A p-type device is the same with all of them reversed."""
        return (second, first) if self._reverse else (first, second)

    def node(self, label: str) -> str:
        return f"{self.name} {label}"  # no card can put a blank in a name

    def behind(
        self,
        node: str,
        label: str,
        ohms: float,
        noisy: bool = True,
        drift: tuple[float, float, float] = (0.0, 0.0, 27.0),
    ) -> str:
        """The node behind a series resistance. `drift` is its TC1, TC2 and TNOM."""
        if ohms == 0:
            return node
        inner = self.node(label)
        self.elements.append(Resistor(inner, (node, inner), ohms, *drift, noisy))
        return inner

    def leak(self, branch: Branch, count: float = 1.0) -> None:
        """SPICE's GMIN across a junction, which also gives every node a path at DC."""
        ohms = 1 / (self.conditions.gmin * count)
        self.elements.append(Resistor(self.node("gmin"), branch, ohms, noisy=False))

    def delayed(self, branch: Branch, delay_s: float) -> Branch:
        """A branch whose current reaches `branch` through a second-order Bessel delay."""
        if delay_s < 1e-16:
            return branch
        early, late = self.node("early"), self.node("late")
        self.elements += [
            Capacitor(early, (early, GROUND), delay_s),
            Inductor(late, (early, late), delay_s / 3),
            Resistor(late, (late, GROUND), 1.0, noisy=False),
            Transconductance(late, (*branch, late, GROUND), 1.0),
        ]
        return GROUND, early
