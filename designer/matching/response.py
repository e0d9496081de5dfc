"""What a network does to signals, for many frequencies and many sets of values at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from designer.circuit import microstrip
from designer.circuit.line_circuit import line_circuit
from designer.matching.network import Branch, Network
from designer.matching.parts import Component, Kit
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0
from instrument.rf import twoport

# Lines as the microstrip formulas give them; as a table of those over width, for fits; or as the
# netlist holds them, for one set of values.
LineModel = Literal["microstrip", "table", "netlist"]
_TABLE_WIDTHS = 96


@dataclass(frozen=True)
class Response:
    """A reciprocal two-port's S-parameters, each of shape (sets of values, frequencies)."""

    outer: Complexes  # S11, at the connector
    through: Complexes
    inner: Complexes  # S22: what the device sees

    def __getitem__(self, index: Any) -> "Response":
        return Response(self.outer[index], self.through[index], self.inner[index])

    @property
    def s(self) -> Complexes:
        return twoport.matrix(self.outer, self.through, self.through, self.inner)

    @property
    def efficiency(self) -> Reals:
        """The share of power that is not lost on the way between connector and device."""
        return np.abs(self.through) ** 2 / np.maximum(1 - np.abs(self.inner) ** 2, 1e-15)


class Sweep:
    """A kit's parts at some frequencies."""

    def __init__(self, kit: Kit, hertz: Any, lines: LineModel = "microstrip") -> None:
        self.kit, self.lines = kit, lines
        self.hertz = np.maximum(np.atleast_1d(np.asarray(hertz, dtype=float)), 1e-3)
        self._s = 2j * np.pi * self.hertz
        self._henry_ohms = kit.henry_ohms(self._s)

    def s(self, network: Network) -> Complexes:
        """Shape (frequencies, 2, 2)."""
        return self.response(network)[0].s

    def response(self, network: Network, values: Reals | None = None) -> Response:
        """For each row of `values`, which stands in for `network.values`."""
        rows = network.values[None] if values is None else values
        # A Jacobian's rows mostly move another network's parts, and so repeat the first row here.
        fresh = (rows != rows[0]).any(axis=1)
        fresh[0] = True
        a, b, c, d = self._chain(network.branches, iter(rows[fresh].T[..., None]))
        b, c = b / Z0, c * Z0
        scale = np.broadcast_to(1 / (a + b + c + d), (int(fresh.sum()), self.hertz.size))
        odd, even = (b - c) * scale, (a - d) * scale
        found = Response(odd + even, 2 * scale, odd - even)
        return found if fresh.all() else found[np.where(fresh, np.cumsum(fresh) - 1, 0)]

    def _chain(self, branches: Sequence[Branch], columns: Iterator[Reals]) -> tuple[Any, Any, Any, Any]:
        a: Any = 1.0
        b: Any = 0.0
        c: Any = 0.0
        d: Any = 1.0
        for branch in branches:
            if branch.connection != "series":
                y = self._admittance(branch, columns)
                a, c = a + b * y, c + d * y
            elif branch.parts[0].kind == "line":
                p, q, r, t = self._line(columns)
                a, b, c, d = a * p + b * r, a * q + b * t, c * p + d * r, c * q + d * t
            else:
                each = [self._ohms(part, columns) for part in branch.parts]
                z = each[0] if len(each) == 1 else 1 / sum(1 / ohms for ohms in each)
                b, d = b + a * z, d + c * z
        return a, b, c, d

    def _ohms(self, part: Component, columns: Iterator[Reals]) -> Any:
        return self.kit.impedance(part.kind, next(columns), self._s, self._henry_ohms)

    def _admittance(self, branch: Branch, columns: Iterator[Reals]) -> Any:
        if branch.connection == "feed":
            _, b, _, d = self._chain(branch.ladder, columns)
            return d / b
        if branch.connection == "stub":
            a, _, c, _ = self._line(columns, open_ended=True)
            return c / a
        return 1 / sum(self._ohms(part, columns) for part in branch.parts)

    def _line(self, columns: Iterator[Reals], open_ended: bool = False) -> tuple[Any, Any, Any, Any]:
        length, width, board = next(columns), next(columns), self.kit.board
        if self.lines == "table":
            ohms, gamma, extension = self._looked_up(width[:, 0])
            length = length + extension if open_ended else length
        else:
            length = length + microstrip.open_end(board, width) if open_ended else length
            if self.lines == "netlist":
                circuit = line_circuit(board, width.item(), length.item(), self.kit.hertz)
                return twoport.entries(circuit.abcd(self.hertz))
            ohms, gamma = microstrip.wave(board, width, self.hertz)
        growth = np.exp(gamma * length)
        half, decay = growth / 2, 0.5 / growth
        cosh, sinh = half + decay, half - decay
        return cosh, sinh * ohms, sinh / ohms, cosh

    @cached_property
    def _table(self) -> tuple[Reals, Complexes, Complexes, Reals]:
        narrowest, widest = self.kit.widths
        widths = np.geomspace(narrowest / 2, widest * 1.5, _TABLE_WIDTHS)[:, None]
        ohms, gamma = microstrip.wave(self.kit.board, widths, self.hertz)
        return np.log(widths[:, 0]), ohms, gamma, microstrip.open_end(self.kit.board, widths)

    def _looked_up(self, widths: Reals) -> list[Any]:
        logs, *tables = self._table
        place = (np.log(widths) - logs[0]) / (logs[1] - logs[0])
        row = np.clip(place.astype(int), 0, _TABLE_WIDTHS - 2)
        share = (place - row)[:, None]
        return [table[row] * (1 - share) + table[row + 1] * share for table in tables]
