"""Terminations made of series R-L-C branches, for the engine and for an ngspice transient alike."""

from dataclasses import dataclass

import numpy as np

from tests.support import judge
from tests.support.ngspice import run


@dataclass(frozen=True)
class Branch:
    ohms: float
    henries: float
    farads: float = np.inf

    def impedance(self, s):
        return self.ohms + s * self.henries + (1 / self.farads) / s

    def lines(self, tag, node, end):
        last = f"C{tag} {tag}b {end} {self.farads:.9g}" if self.farads < np.inf else f"V{tag} {tag}b {end} 0"
        return [f"R{tag} {tag}a {tag}b {self.ohms:.9g}", f"L{tag} {node} {tag}a {self.henries:.9g}", last]


@dataclass(frozen=True)
class Lumped:
    """Each side's first branch leads to its supply. The output's last is the load."""

    source: tuple[Branch, ...]
    load: tuple[Branch, ...]

    @property
    def feed_ohm(self):
        return np.diag([self.source[0].ohms, self.load[0].ohms])

    def __call__(self, hertz):
        s = 2j * np.pi * hertz
        siemens = [sum(1 / branch.impedance(s) for branch in side) for side in (self.source, self.load)]
        return tuple((1 - 50 * y) / (1 + 50 * y) for y in siemens)

    def load_volts(self, state):
        """The fundamental's peak across the load's resistor."""
        port_v = 10 * (state.a[1, 1] + state.b[1, 1])
        return abs(port_v * self.load[-1].ohms / self.load[-1].impedance(2j * np.pi * state.frequency_hz))

    def transient(self, card, supply_v, lead_h, hertz, cycles, kick_a=1e-4, kept=40, steps=128, wave=0):
        """The time and the voltage across the load's resistor, over the last cycles after a kick.

        `wave` is the g that drives the input at `hertz`.
        """
        lines = [card.placed(common="lead"), f"Llead lead 0 {lead_h:g}"]
        for port, side, volts in zip("io", (self.source, self.load), supply_v, strict=True):
            lines.append(f"Vdc{port} dc{port} 0 {volts:.12g}")
            for n, branch in enumerate(side):
                lines += branch.lines(f"{port}{n}", port, "0" if n else f"dc{port}")
        step, top = 1 / (hertz * steps), f"o{len(self.load) - 1}"
        drive_a = abs(0.4 * wave / (1 + self(np.array([hertz]))[0][0]))
        lines += [
            f"Idrive 0 i sin(0 {drive_a:.9g} {hertz:g})",
            f"Ikick 0 i pulse(0 {kick_a:g} {8 * step:g} {4 * step:g} {4 * step:g} {4 * step:g} 1)",
            ".options reltol=1e-5",  # any finer, and a FET takes ten times the steps
            f".save v({top}a) v({top}b)",
            f".tran {step:g} {cycles / hertz:g} {(cycles - kept) / hertz:g} {step:g}",
        ]
        plot = run(card.deck(*lines))["Transient Analysis"]
        return plot["time"], plot[f"v({top}a)"] - plot[f"v({top}b)"]

    def settled(self, *arguments, **options):
        """The frequency and the peak volts across the load's resistor."""
        return judge.settled_tone(*self.transient(*arguments, **options))
