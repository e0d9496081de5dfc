"""A microstrip line as elements that SPICE runs in a transient.

Ideal lines carry most of the delay. Between them, R ∥ L in series gives the conductor's loss and
R + C to ground the dielectric's. One matched all-pass section, whose delay grows with frequency,
gives the dispersion. The circuit equals the microstrip at the design frequency, and has its phase
at the third harmonic. Far from the band it loses less than the real line, so it hides no oscillation.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from designer.circuit import microstrip
from designer.engine.netlist import GROUND, Capacitor, Element, Inductor, Line, Resistor
from designer.scenario.matching import Substrate
from instrument.common.arrays import Complexes
from instrument.rf import twoport

_CELL_RAD = np.radians(50)
_SHORTEST_RAD = np.radians(9)  # SPICE cannot step through an ideal line that is shorter than its time step
_SKIN_CORNER = 0.58  # of the design frequency: there the loss grows as its square root
_LEAST_ALL_PASS_RAD = 0.02


def _all_pass_phase(x: Any) -> Any:
    """Of a second-order section with Q = 1, at `x` times its own frequency."""
    return 2 * np.arctan2(x, 1 - x**2)


@dataclass(frozen=True)
class LineCircuit:
    ohms: float
    cells: int
    cell_delay_s: float  # zero where the all-pass section is the whole line
    all_pass_rad_s: float  # zero where there is none
    skin: tuple[float, float]  # R and L of the whole line
    dielectric: tuple[float, float]  # G and C of the whole line

    def _shares(self) -> list[float]:
        """Of the loss, at each end of each cell."""
        return [(0.5 if node in (0, self.cells) else 1.0) / self.cells for node in range(self.cells + 1)]

    def abcd(self, hertz: Any) -> Complexes:
        omega = 2 * np.pi * np.asarray(hertz)
        (r, henries), (g, farads), s = self.skin, self.dielectric, 1j * omega
        z, y = r * s * henries / (r + s * henries), g * s * farads / (g + s * farads) if g else 0 * s
        a, b, c, d = 1 + 0 * s, 0 * s, 0 * s, 1 + 0 * s  # entry by entry, which is quicker than matrices
        for node, share in enumerate(self._shares()):
            b, d = b + a * z * share, d + c * z * share
            a, c = a + b * y * share, c + d * y * share
            if node < self.cells:
                angle = omega * self.cell_delay_s
                if node == self.cells // 2 and self.all_pass_rad_s:
                    angle = angle + _all_pass_phase(omega / self.all_pass_rad_s)
                cos, sin = np.cos(angle), 1j * np.sin(angle)
                a, b = a * cos + b * sin / self.ohms, a * sin * self.ohms + b * cos
                c, d = c * cos + d * sin / self.ohms, c * sin * self.ohms + d * cos
        return twoport.matrix(a, b, c, d)

    def elements(self, name: str, start: str, end: str) -> list[Element]:
        (r, henries), (g, farads) = self.skin, self.dielectric
        out: list[Element] = []
        here = start
        for node, share in enumerate(self._shares()):
            tag = f"{name}_{node}"
            after = end if node == self.cells else f"{tag}a"
            out += [
                Resistor(f"r{tag}s", (here, after), r * share),
                Inductor(f"l{tag}s", (here, after), henries * share),
            ]
            if g:
                out += [
                    Resistor(f"r{tag}d", (after, f"{tag}d"), 1 / (g * share)),
                    Capacitor(f"c{tag}d", (f"{tag}d", GROUND), farads * share),
                ]
            here = after
            if node == self.cells // 2 and self.all_pass_rad_s:
                out += self._all_pass(tag, here, f"{tag}b")
                here = f"{tag}b"
            if node < self.cells and self.cell_delay_s:
                out.append(Line(tag, (here, GROUND, f"{tag}c", GROUND), self.ohms, self.cell_delay_s))
                here = f"{tag}c"
        return out

    def _all_pass(self, tag: str, start: str, end: str) -> list[Element]:
        henries, farads = self.ohms / self.all_pass_rad_s, 1 / (self.ohms * self.all_pass_rad_s)
        return [
            Inductor(f"l{tag}p", (start, f"{tag}m"), henries),
            Inductor(f"l{tag}q", (f"{tag}m", end), henries),
            Capacitor(f"c{tag}m", (f"{tag}m", GROUND), 2 * farads),
            Capacitor(f"c{tag}b", (start, end), farads / 2),
        ]


@lru_cache(maxsize=512)
def line_circuit(board: Substrate, width_m: float, length_m: float, hertz: float) -> LineCircuit:
    omega = 2 * np.pi * hertz
    series, shunt = (length_m * x for x in microstrip.per_metre(board, width_m, np.array([hertz, 3 * hertz])))
    r, g = series[0].real * (1 + _SKIN_CORNER**2), 2 * shunt[0].real
    # The loss elements store energy too, so the ideal lines are given that much less.
    s = 1j * np.array([1.0, 3.0])
    reactance = np.maximum(series.imag - (r * s / (s + _SKIN_CORNER)).imag, 0.1 * series.imag)
    susceptance = shunt.imag - (g * s / (s + 1)).imag
    angle, third = np.sqrt(reactance * susceptance)

    trial = np.linspace(0, 0.25, 200)
    growth = _all_pass_phase(3 * trial) - 3 * _all_pass_phase(trial)
    bent = min(_all_pass_phase(np.interp(third - 3 * angle, growth, trial)), angle - _SHORTEST_RAD)
    if angle < _SHORTEST_RAD:
        bent = angle
    elif bent < _LEAST_ALL_PASS_RAD:
        bent = 0.0
    tangent = np.tan(bent / 2)
    x = 2 * tangent / (1 + np.sqrt(1 + 4 * tangent**2))
    cells = int(np.ceil(angle / _CELL_RAD))
    return LineCircuit(
        ohms=float(np.sqrt(reactance[0] / susceptance[0])),
        cells=cells,
        cell_delay_s=float((angle - bent) / omega / cells),
        all_pass_rad_s=float(omega / x) if bent else 0.0,
        skin=(float(r), float(r / (_SKIN_CORNER * omega))),
        dielectric=(float(g), float(g / omega)),
    )
