"""Devices whose currents and charges are formulas. Their slopes and their export follow from those."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from designer.engine.expression import (
    CELSIUS,
    Value,
    at_temperature,
    linear_terms,
    slopes,
    sqrt,
    substitute,
    variable,
    variables,
    where,
)
from designer.engine.models.base import BOLTZMANN, CHARGE, Branch, Conditions, Control, Device, Output
from designer.engine.netlist import (
    GROUND,
    Capacitor,
    Element,
    Resistor,
    Semiconductor,
    Source,
    Transconductance,
)
from designer.engine.program import Program
from instrument.common.arrays import Reals
from instrument.common.units import ZERO_CELSIUS

KELVIN = CELSIUS + ZERO_CELSIUS
THERMAL_V = KELVIN * (BOLTZMANN / CHARGE)


def outside_transients(value: Value) -> Value:
    """For an export: what only AC and noise analyses need is not computed at each time step."""
    return where(variable("time") > 0, 0.0, value)


class EquationDevice(Device):
    """A subclass writes `describe`, which asks for voltages, and adds currents, charges and noise."""

    def __init__(self, element: Semiconductor, conditions: Conditions) -> None:
        super().__init__(element, conditions)
        self.p = {**self.defaults, **element.model.parameters}
        self.size = element.area * element.multiplier
        self._asked: list[Control] = []
        self._terms: list[tuple[Output, Value]] = []
        self._densities: list[Sequence[Value]] = []
        self.describe(element)

    @abstractmethod
    def describe(self, element: Semiconductor) -> None:
        """Called once, as the device is built."""

    def now(self, value: Value) -> float:
        """A formula of temperature alone, at the circuit's."""
        return float(at_temperature(value, self.conditions.temperature_c))

    def voltage(self, control: Control | Branch) -> Value:
        control = control if isinstance(control, Control) else Control(control)
        if control.branch[0] == control.branch[1]:
            return 0.0
        self._asked.append(control)
        return variable(len(self._asked) - 1)

    def limit(self, volts: Value, **changes: Any) -> None:
        """Change how Newton's method treats a voltage that was asked for."""
        for n in variables(volts):
            self._asked[n] = replace(self._asked[n], **changes)

    @staticmethod
    def transconductance(amps: Value, *voltages: Value) -> Value:
        """The slope of a current when these voltages rise together."""
        return sum(slopes([amps], n)[0] for volts in voltages for n in variables(volts))

    def add(self, branch: Branch, value: Value, **kind: Any) -> None:
        """A current, or what the other fields of `Output` make it."""
        if branch[0] != branch[1] and value != 0:
            self._terms.append((Output(branch, (), **kind), value))

    def add_noise(self, branch: Branch, white: Value, flicker: Value = 0.0, exponent: float = 1.0) -> None:
        if branch[0] != branch[1] and (white != 0 or flicker != 0):
            self.flicker_exponents[len(self.noise_branches)] = exponent
            self.noise_branches.append(branch)
            self._densities.append((white, flicker))

    def heat_to(self, celsius: Value) -> None:
        """All that has been added so far is at this temperature, in place of the circuit's."""
        hot = {"temper": celsius}
        self._terms = [(output, substitute([value], hot)[0]) for output, value in self._terms]
        self._densities = [tuple(substitute(pair, hot)) for pair in self._densities]

    def add_capacitor(self, label: str, branch: Branch, farads: float) -> None:
        if farads and branch[0] != branch[1]:
            self.elements.append(Capacitor(self.node(label), branch, farads))

    def finish(self) -> None:
        """Turn linear terms into linear elements, and keep only the controls that the others read."""
        ambient = {"temper": self.conditions.temperature_c}
        values = substitute([value for _, value in self._terms], ambient)
        kept = [term for pair in zip(self._terms, values, strict=True) for term in self._nonlinear(*pair)]
        densities = substitute([x for pair in self._densities for x in pair], ambient)
        used: list[Any] = sorted(set().union(*map(variables, [*densities, *(x for _, x in kept)])))
        renumbered = {old: variable(new) for new, old in enumerate(used) if new != old}
        values = substitute([value for _, value in kept], renumbered)
        self._densities_now = substitute(densities, renumbered)
        self.controls = [self._asked[old] for old in used]
        table = [slopes(values, n) for n in range(len(used))]
        self.outputs = [
            replace(output, controls=tuple(n for n, row in enumerate(table) if row[place] != 0))
            for place, (output, _) in enumerate(kept)
        ]
        read = [table[n][place] for place, output in enumerate(self.outputs) for n in output.controls]
        self.program = Program([*values, *read], len(used), len(values))

    def _nonlinear(self, term: tuple[Output, Value], value: Value) -> Iterator[tuple[Output, Value]]:
        output = term[0]
        line = None if output.charge or output.gain or output.no_dc else linear_terms(value)
        if line and not any(self._asked[n].rate for n in line[1]):
            value = line[0]
            for n, siemens in line[1].items():
                nodes = (*output.branch, *self._asked[n].branch)
                self.elements.append(Transconductance(self.node("linear"), nodes, siemens))
        if value != 0:
            yield output, value

    def evaluate(self, v: Reals) -> tuple[Sequence[Any], Sequence[Any]]:
        assert self.program is not None
        found = list(self.program(v))
        return found[: len(self.outputs)], found[len(self.outputs) :]

    @cached_property
    def _noise_program(self) -> Program:
        return Program(self._densities_now, len(self.controls))

    def noise(self, v: Reals) -> list[tuple[Any, Any]]:
        found = self._noise_program(v)
        return list(zip(found[::2], found[1::2], strict=True))

    def source(self, label: str, branch: Branch, quantity: str, value: Value) -> Source:
        """A formula of this device's voltages, as an element."""
        probes = {n: variable(control.branch) for n, control in enumerate(self._asked)}
        return Source.of(self.node(label), branch, quantity, substitute([value], probes)[0])

    def as_sources(self) -> list[Element]:
        """For a model that ngspice lacks. It follows the deck's temperature, and keeps the white noise."""
        found = list(self.elements)
        for n, (output, value) in enumerate(self._terms):
            found.append(
                self.source(f"source {n}", output.branch, "charge" if output.charge else "current", value)
            )
        for n, (branch, (white, _)) in enumerate(zip(self.noise_branches, self._densities, strict=True)):
            # A behavioural source is silent, so it scales the noise of a resistor that carries nothing else.
            hiss = self.node(f"noise {n}")
            current = variable((hiss, GROUND)) * sqrt(white / (4 * BOLTZMANN * KELVIN) + 1e-30)
            found.append(Resistor(hiss, (hiss, GROUND), 1.0))
            found.append(self.source(f"noise {n}", branch, "current", outside_transients(current)))
        return found
