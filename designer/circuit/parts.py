"""Parts that can be bought, and the one model of each that the simulation and the netlist share.

    capacitor   C + ESR + ESL
    resistor    R + ESL
    inductor    (Rdc + (Rskin ∥ Lskin) + (L ∥ Rcore)) ∥ Cwinding
    lead        L + R

The loss elements are fixed ones, so SPICE runs the same circuit in time as we do in frequency.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from designer.circuit import eseries, microstrip
from designer.circuit.graph import Bounds, Component, Dimension, Kind, Role, Supply
from designer.circuit.line_circuit import line_circuit
from designer.circuit.makers import model as makers
from designer.circuit.makers.catalog import Catalog, MakersPart, catalog_of
from designer.engine.netlist import GROUND, Capacitor, Element, Inductor, Resistor
from designer.scenario.matching import MatchingOptions, Substrate
from instrument.common.arrays import Reals

UNITS = {"resistor": "ohm", "inductor": "H", "capacitor": "F", "line": "m", "lead": "H"}
LONGEST_LINE_M = 0.06  # so that a circuit fits on a board of the usual size
LEAD_OHM = 2e-3
# Ranges in which trimmers are made: air, ceramic, film and then mica types.
_TRIMMERS_PF = (
    (0.3, 0.4, 0.6, 2, 2, 3, 5.5, 8, 7, 25, 80, 170),
    (1.2, 2.5, 4.5, 6, 10, 15, 30, 40, 100, 280, 480, 780),
)
TRIMMERS_F = tuple((1e-12 * least, 1e-12 * most) for least, most in zip(*_TRIMMERS_PF, strict=True))

# How an inductor's loss at the design frequency divides, and where its skin loss sets in (heuristic).
_DC_SHARE, _SKIN_SHARE, _CORE_SHARE = 0.04, 0.66, 0.30
_SKIN_CORNER = 0.25
_COPPER_Q = 120.0  # of a short track at the design frequency
_TRACK_H_PER_M = 0.4e-6  # of the copper that leads to a chip, for each metre of the chip (heuristic)
# A maker's series serves a part if it has this many values within this factor of the first guess (heuristic).
_LEAST_CHOICE, _WITHIN_REACH, _NEAR_STOCK = 3, 3.0, 1.3
_UNCRITICAL = (Role.BLOCK, Role.BYPASS, Role.FEED, Role.DECOUPLING)  # for these, one value is enough
_LEAST_ESR_OHM = 0.05
_BELOW_RESONANCE = 0.45  # the most of (f / self-resonance)² at which an inductor is used to match
_RESISTOR_OHMS = (1.0, 1e6)
_DERATING = 0.8
_SHORTEST_LINE_M = 0.5e-3
_BULK_F, _BULK_TOLERANCE = 1e-6, 0.1
_VIA_RADIUS_M, _PAD_H = 0.15e-3, 0.1e-9
_VIA_COUPLING = 1.2  # by which its neighbours raise a via's inductance (heuristic)
_MU_0 = 4e-7 * np.pi


@dataclass(frozen=True)
class Package:
    """Typical of RF chips of one size, as mounted. Below the least values, the pads outweigh the part."""

    name: str
    length_m: float
    lead_h: float  # in series with a capacitor; a resistor has half
    winding_f: float  # across an inductor
    farads: Bounds  # that makers offer in C0G
    henries: Bounds
    resistor_w: float


PACKAGES = {
    package.name: package
    for package in (
        Package("0201", 0.6e-3, 0.2e-9, 0.03e-12, (0.2e-12, 100e-12), (0.6e-9, 100e-9), 0.05),
        Package("0402", 1.0e-3, 0.35e-9, 0.05e-12, (0.3e-12, 1e-9), (1.0e-9, 270e-9), 0.063),
        Package("0603", 1.6e-3, 0.5e-9, 0.08e-12, (0.5e-12, 10e-9), (1.6e-9, 470e-9), 0.1),
        Package("0805", 2.0e-3, 0.65e-9, 0.12e-12, (0.5e-12, 33e-9), (2.7e-9, 2.2e-6), 0.125),
        Package("1210", 3.2e-3, 0.9e-9, 0.3e-12, (1e-12, 220e-9), (10e-9, 330e-6), 0.5),
        Package("2512", 6.3e-3, 1.4e-9, 1e-12, (10e-12, 470e-9), (1e-6, 10e-3), 1.0),
    )
}

# A coil that the builder winds. `coils.py` gives its turns.
WOUND = Package("wound", 12e-3, 0.0, 0.5e-12, (0.0, 0.0), (4e-9, 20e-6), np.inf)
_POWER_W, _HIGHEST_WOUND_HZ = 1.0, 300e6  # heuristic: chip coils overheat above the one


@dataclass(frozen=True)
class PartLibrary:
    """The parts and the board that a design may use. Their losses are stated at the middle of `band_hz`."""

    options: MatchingOptions
    band_hz: Bounds
    watts: float = 0.0  # of RF, that the circuit is to give
    for_a_board: bool = False  # then a chip that is not yet on it is taken to have the usual pads and vias

    @cached_property
    def hertz(self) -> float:
        return float(np.sqrt(self.band_hz[0] * self.band_hz[1]))

    @property
    def omega(self) -> float:
        return 2 * np.pi * self.hertz

    @property
    def carries_power(self) -> bool:
        """Whether it is an HF or VHF power stage, which gets large chips and wound coils."""
        return self.watts >= _POWER_W and self.hertz <= _HIGHEST_WOUND_HZ and not self.options.package

    @cached_property
    def package(self) -> Package:
        suited = "0603" if self.hertz < 0.5e9 else "0402" if self.hertz < 4e9 else "0201"
        return PACKAGES[self.options.package or ("1210" if self.carries_power else suited)]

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
    def wavelength_m(self) -> float:
        return microstrip.wavelength(self.board, self.widths[0], self.hertz)

    @cached_property
    def grid_m(self) -> float:
        """Lines are drawn to this step."""
        return 50e-6 if self.hertz < 3e9 else 10e-6

    def via_h(self, count: int) -> float:
        """Vias through the board, with their pads. One via is from Goldfarb and Pucel (1991)."""
        height, radius = self.board.height, _VIA_RADIUS_M
        slant = np.hypot(height, radius)
        one = _MU_0 / (2 * np.pi) * (height * np.log((height + slant) / radius) + 1.5 * (radius - slant))
        return round(float((_VIA_COUPLING * one + _PAD_H) / count), 11)

    def _holding(self, field: str, value: float) -> Package:
        """The usual package, or the first larger one in which this value is made."""
        larger = [each for each in PACKAGES.values() if each.length_m >= self.package.length_m]
        return next((each for each in larger if getattr(each, field)[1] >= value), larger[-1])

    def inductor(self, ohms: float, role: Role = Role.MATCHING, span: Bounds = (1.0, 600.0)) -> Component:
        """An inductor of about this reactance, free within `span`. Only a choke may work near resonance."""
        package = self._holding("henries", 1.5 * ohms / self.omega)
        if self.carries_power and ohms / self.omega <= WOUND.henries[1]:
            package = WOUND
        share = 1.5 if role in (Role.FEED, Role.DECOUPLING) else _BELOW_RESONANCE
        least, most = package.henries
        most = max(min(most, share / (self.omega**2 * package.winding_f)), least)
        ends = np.clip(np.array(span) / self.omega, least, most)
        generic = _bounded("inductor", ohms / self.omega, role, ends, package.name)
        return generic if package is WOUND else self._from_makers(generic, np.array(span) / self.omega, share)

    def capacitor(self, ohms: float, role: Role = Role.MATCHING, span: Bounds = (1.5, 1000.0)) -> Component:
        """A capacitor of about this reactance, free within `span`."""
        package = self._holding("farads", 1.5 / (ohms * self.omega))
        ends = np.clip(1 / (np.array(span[::-1]) * self.omega), *package.farads)
        generic = _bounded("capacitor", 1 / (ohms * self.omega), role, ends, package.name)
        return self._from_makers(generic, 1 / (np.array(span[::-1]) * self.omega))

    @cached_property
    def catalog(self) -> Catalog:
        return catalog_of(self.options.parts)

    def _from_makers(self, generic: Component, span: Reals, share: float = np.inf) -> Component:
        """From the series with most values near it, if one has enough. `share` is as in `inductor`."""
        best, most = generic, 0 if generic.role in _UNCRITICAL else _LEAST_CHOICE - 1
        for series in (each for each in self.catalog.series.values() if each.kind == generic.kind):
            windings = np.array([part.fit.row[makers.WINDING_F] for part in series.parts])
            low, high = min(span[0], generic.value / _NEAR_STOCK), max(span[1], generic.value * _NEAR_STOCK)
            values = series.values[self.omega**2 * series.values * windings <= share]
            values = values[(values >= low) & (values <= high)]
            near = np.abs(np.log(values / generic.value))
            if (count := int(np.sum(near < np.log(_WITHIN_REACH)))) > most:
                made = _bounded(
                    generic.kind,
                    generic.value,
                    generic.role,
                    values[[0, -1]],
                    series.package or self.package.name,
                )
                best, most = replace(made, series=series.name), count
        return best

    def makers_part(self, part: Component) -> MakersPart | None:
        return self.catalog.series[part.series].nearest(part.value) if part.series else None

    def _makers_row(self, part: Component) -> Reals:
        return self.catalog.series[part.series].rows(np.array([part.value]))[0]

    def makers_admittance(self, part: Component, values: Reals, s: Any) -> Any:
        """(values, frequencies)."""
        rows = self.catalog.series[part.series].rows(values)
        return makers.admittance(part.kind, rows, s, self._mounting_h(part))

    def resistor(self, ohms: float, role: Role, span: Bounds = (1.0, 3000.0)) -> Component:
        return _bounded("resistor", ohms, role, np.clip(span, *_RESISTOR_OHMS), self.package.name)

    def line(
        self, ohms: float, degrees: float, role: Role = Role.MATCHING, span: Bounds = (4.0, 130.0)
    ) -> Component:
        """A line of about this impedance and angle, with its width free and its angle within `span`."""
        width = float(np.clip(microstrip.width_for(self.board, ohms, self.hertz), *self.widths))
        degree_m = microstrip.wavelength(self.board, width, self.hertz) / 360
        low = float(np.clip(span[0] * degree_m, _SHORTEST_LINE_M, LONGEST_LINE_M / 2))
        high = float(np.clip(span[1] * degree_m, 2 * low, LONGEST_LINE_M))
        length = float(np.clip(degrees * degree_m, low, high))
        return Component("line", length, role, (low, high), "", width, self.widths)

    def track(self, henries: float, role: Role) -> Component:
        """A short, narrow line of about this inductance, for less than a chip can give."""
        width = round(max(self.widths[0], 0.4e-3) / self.grid_m) * self.grid_m
        per_metre = float(microstrip.per_metre(self.board, width, self.hertz)[0].imag) / self.omega
        ends = _SHORTEST_LINE_M / 2, max(min(8e-3, self.wavelength_m / 12), _SHORTEST_LINE_M)
        return Component("line", float(np.clip(henries / per_metre, *ends)), role, ends, "", width)

    def bearing(self, resistor: Component, watts: float) -> Component:
        """In the smallest package, from its own up, that is rated for this heat with some to spare."""
        larger = [each for each in PACKAGES.values() if each.length_m >= PACKAGES[resistor.package].length_m]
        return replace(
            resistor,
            package=next((each for each in larger if _DERATING * each.resistor_w >= watts), larger[-1]).name,
        )

    def fixed(self, part: Component) -> Component:
        """The nearest stock part, which no fit may change."""
        if made := self.makers_part(part):
            return replace(part, value=made.value, bounds=None)
        return Component(
            part.kind, eseries.nearest(self.options.series, part.value), part.role, None, part.package
        )

    @cached_property
    def bulk(self) -> Component:
        """X7R, which comes in far larger values than C0G."""
        package = max(self.package, PACKAGES["0603"], key=lambda each: each.length_m)
        return Component("capacitor", _BULK_F, Role.BULK, None, package.name)

    def stock(self, dimension: Dimension) -> Reals:
        """The values to be had within its bounds."""
        owner, (low, high) = dimension.owner, dimension.bounds
        if low == high:
            return np.array([low])
        if isinstance(owner, Component) and owner.series:
            values = self.catalog.series[owner.series].values
            return values[(values >= low) & (values <= high)]
        if isinstance(owner, Component) and owner.kind != "line":
            return eseries.between(self.options.series, low, high)
        step = owner.step_v if isinstance(owner, Supply) else self.grid_m
        first = np.ceil(low / step - 1e-6)
        return np.round(np.arange(first, max(first, high / step) + 1e-6).astype(float) * step, 9)

    def tolerance(self, dimension: Dimension) -> float:
        """The share by which it may be off."""
        owner = dimension.owner
        if isinstance(owner, Supply) or owner.kind == "lead" or owner.role is Role.COPPER:
            return 0.0
        if owner.kind == "line":
            return min(self.board.etch_tolerance / dimension.value, 0.5)
        return _BULK_TOLERANCE if owner.role is Role.BULK else self.options.tolerance / 100

    def _esr(self, farads: Any) -> Any:
        # The floor stands for the terminations, and falls away for parts of exceptional Q.
        floor = _LEAST_ESR_OHM * min(1.0, 200 / self.options.capacitor_q)
        return np.hypot(1 / (self.omega * self.options.capacitor_q * farads), floor)

    @cached_property
    def _inductor_losses(self) -> tuple[float, float, float, float]:
        """Rdc, Rskin, Lskin and Rcore for each henry."""
        loss = self.omega / self.options.inductor_q
        skin = _SKIN_SHARE * loss * (1 + _SKIN_CORNER**2)
        core = self.omega * self.options.inductor_q / _CORE_SHARE
        return _DC_SHARE * loss, skin, skin / (_SKIN_CORNER * self.omega), core

    def henry_siemens(self, s: Any) -> Any:
        """The admittance of a winding of one henry, at s = jω."""
        dc, skin, skin_h, core = self._inductor_losses
        return 1 / (dc + s * skin_h * skin / (s * skin_h + skin) + s * core / (s + core))

    def parasitic(self, part: Component) -> float:
        """A chip's ESL, or the capacitance across its winding."""
        if part.role is Role.COPPER:
            return 0.0
        package = WOUND if part.package == WOUND.name else PACKAGES[part.package]
        if part.kind == "inductor":
            return package.winding_f
        return package.lead_h / (1 if part.kind == "capacitor" else 2) + self._mounting_h(part)

    def _mounting_h(self, part: Component) -> float:
        """What a board is expected to add to a capacitor or a resistor that is not yet on it."""
        if not self.for_a_board or not part.nets or part.approaches or part.kind == "inductor":
            return 0.0
        return _TRACK_H_PER_M * PACKAGES[part.package].length_m + (GROUND in part.nets) * self.via_h(1)

    def admittance(self, kind: Kind, value: Any, parasitic: Any, s: Any, henry_siemens: Any) -> Any:
        """Of chips of one kind, at s = jω."""
        if kind == "resistor":
            return 1 / (value + s * parasitic)
        if kind == "capacitor":
            ideal = s * value
            return ideal / (1 + ideal * (self._esr(value) + s * parasitic))
        return (1 / value) * henry_siemens + s * parasitic

    def dc_ohms(self, part: Component) -> float:
        if part.kind == "inductor" and part.series:
            return float(self._makers_row(part)[makers.OHMS])
        if part.kind == "inductor":
            return self._inductor_losses[0] * part.value
        return {"resistor": part.value, "capacitor": np.inf}.get(part.kind, 0.0)

    def quality(self, part: Component) -> float | None:
        """Q at the design frequency, leaving self-resonance aside. A maker's part's is |X| / R, as it is."""
        if part.series:
            siemens = makers.admittance(part.kind, self._makers_row(part)[None], np.array([1j * self.omega]))
            return float(abs(siemens[0, 0].imag) / siemens[0, 0].real)
        if part.kind == "capacitor":
            return float(1 / (self.omega * part.value * self._esr(part.value)))
        return self.options.inductor_q if part.kind == "inductor" else None

    def self_resonance_hz(self, part: Component) -> float | None:
        if part.kind not in ("capacitor", "inductor"):
            return None
        if part.series:
            hertz = np.geomspace(1e5, 1e11, 3000)
            ohms = 1 / makers.admittance(part.kind, self._makers_row(part)[None], 2j * np.pi * hertz)[0]
            return found if np.isfinite(found := makers.self_resonance(hertz, ohms)) else None
        return float(1 / (2 * np.pi * np.sqrt(part.value * self.parasitic(replace(part, nets=())))))

    @property
    def copper_corner(self) -> float:
        """R / L of the resistor across a short track's inductance, which stands for its loss."""
        return _COPPER_Q * self.omega

    def elements(self, part: Component) -> list[Element]:
        """A named passive between its nets. The first of a chip's has the part's own name and value."""
        pads, copper = list(part.nets), list[Element]()
        for end, (net, each) in enumerate(zip(part.nets, part.approaches, strict=False)):
            tag = f"{part.name.lower()}_pad{end + 1}"
            if each.henries:
                pads[end] = tag
                copper.append(Inductor(f"l{tag}", (net, tag), each.henries))
                copper.append(Resistor(f"r{tag}", (net, tag), self.copper_corner * each.henries))
            for name, node, farads in ((f"c{tag}", pads[end], each.pad_f), (f"c{tag}_net", net, each.net_f)):
                copper += [Capacitor(name, (node, GROUND), farads)] * (farads > 0 and node != GROUND)
        return [*self._own_elements(replace(part, nets=tuple(pads)) if copper else part), *copper]

    def _own_elements(self, part: Component) -> list[Element]:
        name, value = part.name.lower(), part.value
        a, b = f"{name}_a", f"{name}_b"
        start, end = (*part.nets, f"{name}_end")[:2]
        if part.kind == "line":
            length = value + float(microstrip.open_end(self.board, part.width_m)) * (len(part.nets) == 1)
            return line_circuit(self.board, part.width_m, length, self.hertz).elements(name, start, end)
        if part.kind == "lead":
            return [Inductor(name, (start, a), value), Resistor(f"r{name}", (a, end), LEAD_OHM)]
        if part.series:
            row = self._makers_row(part)
            row[makers.LEAD_H] += self._mounting_h(part)
            return makers.elements(part.kind, row, name, start, end)
        parasitic = self.parasitic(part)
        if part.kind == "resistor":
            return [Resistor(name, (start, a), value), Inductor(f"l{name}", (a, end), parasitic)]
        if part.kind == "capacitor":
            return [
                Capacitor(name, (start, a), value),
                Resistor(f"r{name}", (a, b), float(self._esr(value))),
                Inductor(f"l{name}", (b, end), parasitic),
            ]
        dc, skin, skin_h, core = (value * each for each in self._inductor_losses)
        return [
            Inductor(name, (start, a), value),
            Resistor(f"r{name}_core", (start, a), core),
            Resistor(f"r{name}_skin", (a, b), skin),
            Inductor(f"l{name}_skin", (a, b), skin_h),
            Resistor(f"r{name}_dc", (b, end), dc),
            Capacitor(f"c{name}", (start, end), parasitic),
        ]


def _bounded(kind: Kind, value: float, role: Role, ends: Reals, package: str) -> Component:
    low, high = float(ends[0]), float(ends[1])
    return Component(kind, min(max(value, low), high), role, (low, high), package)
