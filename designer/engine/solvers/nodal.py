"""Modified nodal equations (Ho, Ruehli and Brennan, 1975): (G + s·C + delays)·x = injected currents."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Any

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
ISLAND_SIEMENS = 1e-12
_MOST_DENSE = 100  # unknowns, beyond which a sparse solve is quicker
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
        for group in islands(elements, joined.items(), extra_nodes):
            self._add(self.g, (group[0], GROUND), (group[0], GROUND), ISLAND_SIEMENS)

    def across(self, branch: Sequence[str]) -> Reals:
        """The row that picks a branch's voltage out of x."""
        row = np.zeros(self.size)
        for name, sign in zip(branch, (1, -1), strict=True):
            if (index := self._index.get(self._joined.get(name, name))) is not None:
                row[index] += sign
        return row

    def _add(self, matrix: Reals, rows: Sequence[str], columns: Sequence[str], value: float) -> None:
        ends = [[self._index.get(self._joined.get(name, name)) for name in pair] for pair in (rows, columns)]
        for (row, sign), (column, other) in product(*(zip(pair, (1, -1), strict=True) for pair in ends)):
            if row is not None and column is not None and ends[0][0] != ends[0][1]:
                matrix[row, column] += sign * other * value

    def adjoint(self, s: Complexes, reads: Reals) -> Complexes:
        """[frequency, read, row]: what each row of `reads` sees of a current injected into each equation."""
        if self.size > _MOST_DENSE:
            return np.array([self._sparse_adjoint(one, reads) for one in s]).reshape(len(s), *reads.shape)
        a = s[:, None, None] * self.c
        a += self.g
        for row, delayed, delay_s in self._delays:
            a[:, row] -= np.exp(-s * delay_s)[:, None] * delayed
        return (
            np.linalg.solve(a.transpose(0, 2, 1), reads.T[None])
            .transpose(0, 2, 1)
            .astype(complex, copy=False)
        )

    @cached_property
    def _entries(self) -> tuple[Any, Reals, Reals, Reals]:
        """Where the matrix is not zero, and there the factors of 1, of s and the delays."""
        rows, columns = np.nonzero((self.g != 0) | (self.c != 0))
        table: list[Any] = [
            *zip(rows, columns, self.g[rows, columns], self.c[rows, columns], 0.0 * rows, strict=True)
        ]
        for row, delayed, delay_s in self._delays:
            table += [(row, column, -delayed[column], 0.0, delay_s) for column in np.flatnonzero(delayed)]
        entries = np.array(table).T
        return tuple(entries[1::-1].astype(int)), entries[2], entries[3], entries[4]

    def _sparse_adjoint(self, s: complex, reads: Reals) -> Complexes:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        transposed, g, c, delays_s = self._entries
        try:
            matrix = csc_array(((g + s * c) * np.exp(-s * delays_s), transposed), self.g.shape)
            factors = splu(matrix, diag_pivot_thresh=0.1, relax=1, panel_size=1)
        except RuntimeError:
            raise np.linalg.LinAlgError from None
        return factors.solve(reads.T + 0j).T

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
                self._add(self.g, element.nodes, element.nodes, 1 / element.ohms)
            case Capacitor():
                self._add(self.c, element.nodes, element.nodes, element.farads)
            case Inductor():
                row = self._new_current(across, _WIRE_OHM)
                self.c[row, row] = -element.henries
                self._coils[element.name] = row, element.henries
            case Transconductance():
                self._add(self.g, element.nodes[:2], element.nodes[2:], element.siemens)
            case Line():
                ends = [across, self.across(element.nodes[2:])]
                rows = [self._new_current(end, element.ohms + _WIRE_OHM) for end in ends]
                for here, there in ((0, 1), (1, 0)):  # the wave leaving one end entered the other
                    entering = ends[there].copy()
                    entering[rows[there]] = element.ohms
                    self._delays.append((rows[here], entering, element.delay_s))


def islands(
    elements: Sequence[Element], links: Iterable[Sequence[str]], nodes: Sequence[str]
) -> list[list[str]]:
    """The groups of nodes that have no path to ground at DC. `links` are further paths."""
    named = [GROUND, *(node for e in elements if not isinstance(e, Coupling) for node in e.nodes), *nodes]
    group = {name: [name] for name in named}
    wires = [e.nodes for e in elements if isinstance(e, Resistor | Inductor | Line)]
    for ends in [*links, *wires]:
        for pair in zip(ends[::2], ends[1::2], strict=True):
            small, large = sorted((group.setdefault(name, [name]) for name in pair), key=len)
            if small is not large:
                large += small
                group.update(dict.fromkeys(small, large))
    distinct = {id(group[name]): group[name] for name in named if group[name] is not group[GROUND]}
    return list(distinct.values())


def _currents(element: Element) -> int:
    if isinstance(element, Resistor):
        return int(abs(element.ohms) < _SMALLEST_NODAL_OHM)
    return 2 if isinstance(element, Line) else int(isinstance(element, Inductor))
