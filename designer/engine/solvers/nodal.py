"""Modified nodal equations (Ho, Ruehli and Brennan, 1975): (G + s·C + delays)·x = injected currents."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from designer.engine.netlist import (
    GROUND,
    Capacitor,
    Coupling,
    Element,
    Inductor,
    Line,
    Resistor,
    Transconductance,
)
from instrument.common.arrays import Complexes, Reals

_SMALLEST_NODAL_OHM = 5e-4  # a greater conductance would drown a junction's leakage in rounding
_WIRE_OHM = 1e-9  # keeps a loop of shorts solvable at DC
_ISLAND_SIEMENS = 1e-12
_SECTION_S = 0.5e-12
_MOST_SECTIONS = 16


class Nodal:
    """Node voltages come first in x, then the currents of inductors, wires and lines."""

    def __init__(
        self, elements: Sequence[Element], joined: Mapping[str, str], extra_nodes: Sequence[str] = ()
    ) -> None:
        """`joined` gives other names for nodes that are wired together."""
        self._joined = joined
        named = [*(n for e in elements if not isinstance(e, Coupling) for n in e.nodes), *extra_nodes]
        nodes = dict.fromkeys(joined.get(name, name) for name in named)
        self._index = {name: i for i, name in enumerate(name for name in nodes if name != GROUND)}
        self._next_row = len(self._index)
        self.size = self._next_row + sum(map(_currents, elements))
        self.g, self.c = np.zeros((self.size, self.size)), np.zeros((self.size, self.size))
        self._delays: list[tuple[int, Reals, float]] = []  # the row, what is delayed into it, by how long
        self._coils: dict[str, tuple[int, float]] = {}
        for element in sorted(elements, key=lambda e: isinstance(e, Coupling)):
            self._stamp(element)
        self._ground_islands(elements)

    def across(self, branch: Sequence[str]) -> Reals:
        """The row that picks a branch's voltage out of x."""
        row = np.zeros(self.size)
        for name, sign in zip(branch, (1, -1), strict=True):
            if (index := self._index.get(self._joined.get(name, name))) is not None:
                row[index] += sign
        return row

    def matrices(self, s: Complexes) -> Complexes:
        a = s[:, None, None] * self.c
        a += self.g
        for row, delayed, delay_s in self._delays:
            a[:, row] -= np.exp(-s * delay_s)[:, None] * delayed
        return a

    def pencil(self) -> tuple[Reals, Reals]:
        """G and C alone, with further unknowns that make each delay a chain of all-pass sections."""
        counts = [min(max(math.ceil(delay / _SECTION_S), 1), _MOST_SECTIONS) for *_, delay in self._delays]
        g, c = np.pad(self.g, (0, sum(counts))), np.pad(self.c, (0, sum(counts)))
        state = self.size
        for (row, delayed, delay_s), count in zip(self._delays, counts, strict=True):
            signal = np.pad(delayed, (0, sum(counts)))
            for _ in range(count):
                g[state] -= signal
                g[state, state], c[state, state] = 1, delay_s / (2 * count)
                signal = -signal
                signal[state] = 2
                state += 1
            g[row] -= signal
        return g, c

    def _new_current(self, across: Reals, ohms: float) -> int:
        row = self._next_row
        self._next_row += 1
        self.g[:, row] += across
        self.g[row] += across
        self.g[row, row] = -ohms
        return row

    def _stamp(self, element: Element) -> None:
        if isinstance(element, Coupling):
            (first, first_h), (second, second_h) = (self._coils[name] for name in element.inductors)
            mutual = element.factor * math.sqrt(abs(first_h * second_h))
            self.c[[first, second], [second, first]] -= mutual
            return
        across = self.across(element.nodes[:2])
        match element:
            case Resistor() if _currents(element):
                self._new_current(across, element.ohms or _WIRE_OHM)
            case Resistor():
                self.g += np.outer(across, across / element.ohms)
            case Capacitor():
                self.c += np.outer(across, across * element.farads)
            case Inductor():
                row = self._new_current(across, _WIRE_OHM)
                self.c[row, row] = -element.henries
                self._coils[element.name] = row, element.henries
            case Transconductance():
                self.g += np.outer(across, self.across(element.nodes[2:]) * element.siemens)
            case Line():
                ends = [across, self.across(element.nodes[2:])]
                rows = [self._new_current(end, element.ohms + _WIRE_OHM) for end in ends]
                for here, there in ((0, 1), (1, 0)):  # the wave leaving one end entered the other
                    entering = ends[there].copy()
                    entering[rows[there]] = element.ohms
                    self._delays.append((rows[here], entering, element.delay_s))

    def _ground_islands(self, elements: Sequence[Element]) -> None:
        """Give a leak to each group of nodes that has no path to ground at DC."""
        group = {name: {name} for name in (*self._index, GROUND)}
        for element in elements:
            if isinstance(element, Resistor | Inductor | Line):
                names = [self._joined.get(name, name) for name in element.nodes]
                for first, second in zip(names[::2], names[1::2], strict=True):
                    merged = group[first] | group[second]
                    group.update(dict.fromkeys(merged, merged))
        for name, index in self._index.items():
            if GROUND not in group[name]:
                self.g[index, index] += _ISLAND_SIEMENS


def _currents(element: Element) -> int:
    if isinstance(element, Resistor):
        return int(abs(element.ohms) < _SMALLEST_NODAL_OHM)
    return 2 if isinstance(element, Line) else int(isinstance(element, Inductor))
