"""Buildable parts, and the one model of each that both the simulation and the netlist use.

    capacitor   C + ESR + ESL
    resistor    R + ESL
    inductor    (Rdc + (Rskin ∥ Lskin) + (L ∥ Rcore)) ∥ Cwinding

The loss elements are fixed ones, so SPICE runs the same circuit in time as we do in frequency.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from designer.circuit import eseries, microstrip
from designer.engine.netlist import Capacitor, Element, Inductor, Resistor
from designer.scenario.matching import MatchingOptions, Substrate
from instrument.common.arrays import Reals

Kind = Literal["resistor", "inductor", "capacitor", "line"]
Bounds = tuple[float, float]
UNITS = {"resistor": "ohm", "inductor": "H", "capacitor": "F", "line": "m"}

# How an inductor's loss at the design frequency divides, and where its skin loss sets in.
_DC_SHARE, _SKIN_SHARE, _CORE_SHARE = 0.04, 0.66, 0.30
_SKIN_CORNER = 0.25
_LEAST_ESR_OHM = 0.05


@dataclass(frozen=True)
class Component:
    """One line of the parts list. A line's value is its length."""

    kind: Kind
    value: float
    role: str = "matching"
    bounds: Bounds | None = None  # within which a fit may move it; None fixes it
    width_m: float = 0.0
    width_bounds: Bounds | None = None
    name: str = ""


@dataclass(frozen=True)
class Package:
    """Typical of RF chip parts of one size, as mounted."""

    name: str
    length_m: float
    lead_h: float  # in series with a capacitor; a resistor has half
    winding_f: float  # across an inductor
    least_f: float
    least_h: float


PACKAGES = {
    package.name: package
    for package in (
        Package("0201", 0.6e-3, 0.2e-9, 0.03e-12, 0.1e-12, 0.3e-9),
        Package("0402", 1.0e-3, 0.35e-9, 0.05e-12, 0.2e-12, 0.6e-9),
        Package("0603", 1.6e-3, 0.5e-9, 0.08e-12, 0.3e-12, 1.0e-9),
        Package("0805", 2.0e-3, 0.65e-9, 0.12e-12, 0.5e-12, 2.2e-9),
    )
}


@dataclass(frozen=True)
class Kit:
    """The parts and the board that a design may use, with their losses stated at `hertz`."""

    options: MatchingOptions
    hertz: float

    @property
    def omega(self) -> float:
        return 2 * np.pi * self.hertz

    @cached_property
    def package(self) -> Package:
        suited = "0603" if self.hertz < 0.5e9 else "0402" if self.hertz < 4e9 else "0201"
        return PACKAGES[self.options.package or suited]

    @cached_property
    def board(self) -> Substrate:
        return self.options.substrate or Substrate()

    @cached_property
    def widths(self) -> Bounds:
        """From the narrowest strip allowed to one still narrow against the wavelength."""
        board = self.board
        widest = min(16 * board.height, microstrip.wavelength(board, board.height, self.hertz) / 10)
        narrowest = max(board.min_width, 0.02 * board.height)
        return narrowest, max(widest, 1.5 * narrowest)

    @cached_property
    def grid_m(self) -> float:
        """Lines are drawn to this step."""
        return 50e-6 if self.hertz < 3e9 else 10e-6

    def inductor(self, ohms: float, role: str = "matching", span: Bounds = (1.0, 600.0)) -> Component:
        """An inductor of about this reactance, free within `span`, and used below its self-resonance."""
        largest = 0.45 / (self.omega**2 * self.package.winding_f)
        low, high = (max(min(x / self.omega, largest), self.package.least_h) for x in span)
        return _bounded("inductor", ohms / self.omega, role, low, high)

    def capacitor(self, ohms: float, role: str = "matching", span: Bounds = (1.5, 1000.0)) -> Component:
        """A capacitor of about this reactance, free within `span`."""
        high, low = (max(1 / (x * self.omega), self.package.least_f) for x in span)
        return _bounded("capacitor", 1 / (ohms * self.omega), role, low, high)

    def resistor(self, ohms: float, role: str, span: Bounds = (1.0, 3000.0)) -> Component:
        return _bounded("resistor", ohms, role, max(span[0], 0.51), max(span[1], 0.51))

    def line(
        self, ohms: float, degrees: float, role: str = "matching", span: Bounds = (4.0, 130.0)
    ) -> Component:
        """A line of about this impedance and angle, with its width free and its angle within `span`."""
        width = float(np.clip(microstrip.width_for(self.board, ohms, self.hertz), *self.widths))
        degree_m = microstrip.wavelength(self.board, width, self.hertz) / 360
        low = max(span[0] * degree_m, 0.5e-3)
        high = max(span[1] * degree_m, 2 * low)
        return Component(
            "line", float(np.clip(degrees * degree_m, low, high)), role, (low, high), width, self.widths
        )

    def fixed(self, kind: Kind, value: float, role: str) -> Component:
        """The nearest stock part, which no fit may change."""
        return Component(kind, eseries.nearest(self.options.series, value), role)

    def stock(self, kind: Kind, bounds: Bounds) -> Reals:
        """The values to be had within the bounds; for a line, lengths or widths."""
        if kind != "line":
            return eseries.between(self.options.series, *bounds)
        first = np.ceil(bounds[0] / self.grid_m - 1e-6)
        steps = np.arange(first, max(first, bounds[1] / self.grid_m) + 1e-6)
        return np.round(steps.astype(float) * self.grid_m, 9)

    def tolerance(self, kind: Kind, value: float) -> float:
        """The share by which a value, or a line's length or width, may be off."""
        return min(self.board.etch_tolerance / value, 0.5) if kind == "line" else self.options.tolerance / 100

    def _esr(self, farads: Any) -> Any:
        # The floor stands for the terminations, and falls away for parts of exceptional Q.
        floor = _LEAST_ESR_OHM * min(1.0, 200 / self.options.capacitor_q)
        return np.hypot(1 / (self.omega * self.options.capacitor_q * farads), floor)

    def _inductor_losses(self) -> tuple[float, float, float, float]:
        """Rdc, Rskin, Lskin and Rcore for each henry."""
        loss = self.omega / self.options.inductor_q
        skin = _SKIN_SHARE * loss * (1 + _SKIN_CORNER**2)
        core = self.omega * self.options.inductor_q / _CORE_SHARE
        return _DC_SHARE * loss, skin, skin / (_SKIN_CORNER * self.omega), core

    def henry_ohms(self, s: Any) -> Any:
        """The impedance of each henry of an inductor's winding, at s = jω."""
        dc, skin, skin_h, core = self._inductor_losses()
        return dc + s * skin_h * skin / (s * skin_h + skin) + s * core / (s + core)

    def impedance(self, kind: Kind, value: Any, s: Any, henry_ohms: Any = None) -> Any:
        """A lumped part's impedance at s = jω. Passing `henry_ohms(s)` saves working it out again."""
        if kind == "resistor":
            return value + s * (self.package.lead_h / 2)
        if kind == "capacitor":
            return (1 / value) * (1 / s) + (self._esr(value) + s * self.package.lead_h)
        winding = self.henry_ohms(s) if henry_ohms is None else henry_ohms
        return 1 / ((1 / value) * (1 / winding) + s * self.package.winding_f)

    def dc_ohms(self, part: Component) -> float:
        if part.kind == "inductor":
            return self._inductor_losses()[0] * part.value
        return {"resistor": part.value, "capacitor": np.inf, "line": 0.0}[part.kind]

    def quality(self, part: Component) -> float | None:
        """Q at the design frequency, leaving self-resonance aside."""
        if part.kind == "capacitor":
            return float(1 / (self.omega * part.value * self._esr(part.value)))
        return self.options.inductor_q if part.kind == "inductor" else None

    def self_resonance_hz(self, part: Component) -> float | None:
        other = {"capacitor": self.package.lead_h, "inductor": self.package.winding_f}.get(part.kind)
        return None if other is None else float(1 / (2 * np.pi * np.sqrt(part.value * other)))

    def elements(self, part: Component, start: str, end: str) -> list[Element]:
        """A lumped part between two nodes. The element with the part's own name has its value."""
        name, value = part.name.lower(), part.value
        a, b = f"{name}_a", f"{name}_b"
        if part.kind == "resistor":
            return [
                Resistor(name, (start, a), value),
                Inductor(f"l{name}", (a, end), self.package.lead_h / 2),
            ]
        if part.kind == "capacitor":
            return [
                Capacitor(name, (start, a), value),
                Resistor(f"r{name}", (a, b), float(self._esr(value))),
                Inductor(f"l{name}", (b, end), self.package.lead_h),
            ]
        dc, skin, skin_h, core = (value * each for each in self._inductor_losses())
        return [
            Inductor(name, (start, a), value),
            Resistor(f"r{name}_core", (start, a), core),
            Resistor(f"r{name}_skin", (a, b), skin),
            Inductor(f"l{name}_skin", (a, b), skin_h),
            Resistor(f"r{name}_dc", (b, end), dc),
            Capacitor(f"c{name}", (start, end), self.package.winding_f),
        ]


def _bounded(kind: Kind, value: float, role: str, low: float, high: float) -> Component:
    return Component(kind, float(np.clip(value, low, high)), role, (low, high))
