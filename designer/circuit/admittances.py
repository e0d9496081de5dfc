"""The admittances of a circuit's passives, for many frequencies and many sets of values at once."""

from functools import cached_property
from typing import Any, Literal

import numpy as np

from designer.circuit import microstrip
from designer.circuit.approaches import Approaches
from designer.circuit.graph import Circuit, Component, Kind, Role
from designer.circuit.line_circuit import line_circuit
from designer.circuit.parts import LEAD_OHM, PartLibrary
from instrument.common.arrays import Complexes, Reals
from instrument.rf import twoport

# Lines as the microstrip formulas give them; as a table of those over width, for fits; or as the netlist
# holds them. With "netlist", sets of values after the first differ from it by what the table says.
LineModel = Literal["microstrip", "table", "netlist"]

_TABLE_WIDTHS = 96
_CHIPS: tuple[Kind, ...] = ("resistor", "inductor", "capacitor")
_LOWEST_LINE_HZ = 1e3  # below it a line is a wire
_THROUGH_SIEMENS = -10j
_LEAST_LEAD_H = 5e-12
# With a ground lead that is shorter than modelled, as modelled, and longer: a small package's pads over a
# thick board, none, and a larger one's over a thin board.
_COMMON_PAD_F = (0.07e-12, 0.0, 0.2e-12)


class Sweep:
    """A library's parts at some frequencies, which may include DC."""

    def __init__(
        self,
        library: PartLibrary,
        hertz: Any,
        lines: LineModel = "microstrip",
        lead_offset_h: Any = 0.0,
        unlined: Any = False,
    ) -> None:
        """`lead_offset_h` is added to each ground lead, and may differ from one frequency to the next.
        Where it is not zero, a common pin's pads load its degeneration too, unless a board holds them.

        At the frequencies marked `unlined`, the networks' lines neither lose nor reflect anything.
        """
        self._unlined = np.asarray(unlined)
        self.library, self.lines, self._lead_offset_h = library, lines, lead_offset_h
        self.hertz = np.atleast_1d(np.asarray(hertz) + 0.0)
        self.s = 2j * np.pi * self.hertz
        self._henry_siemens = library.henry_siemens(self.s)
        self._known: Any = None  # the last circuit, and how its parts are laid out
        self._copper: Approaches | None = None
        self._tracks: dict[tuple[float, float], list[Complexes]] = {}
        self._line_hz = np.maximum(self.hertz.real, _LOWEST_LINE_HZ)

    def stamps(self, circuit: Circuit, values: Reals) -> Complexes:
        """(`circuit.branches`, sets, frequencies). Each row of `values` stands in for `circuit.values`."""
        if self._known is None or self._known[0] is not circuit:
            parts = list({part.key: part for part, _, _ in circuit.branches}.values())
            chips = [part for part in parts if part.kind in _CHIPS]
            self._known = (
                circuit,
                parts[len(chips) :],
                *(
                    np.array(each)
                    for each in (
                        [circuit.columns[part.key] for part in chips],
                        [self.library.parasitic(part) for part in chips],
                        [_CHIPS.index(part.kind) for part in chips],
                    )
                ),
            )
        _, others, columns, parasitics, kinds = self._known
        found = np.empty((len(circuit.branches), len(values), len(self.s)), dtype=complex)
        # A Jacobian's rows mostly repeat the first, so each distinct value is worked out once.
        fresh = values != values[0]
        fresh[0] = True
        if place := len(columns):
            own = fresh.T[columns]
            chip, row = np.nonzero(own)
            distinct, edges = (
                values[row, columns[chip]][:, None],
                np.searchsorted(kinds[chip], range(len(_CHIPS) + 1)).tolist(),
            )
            each = parasitics[chip][:, None]
            table = [
                self.library.admittance(kind, distinct[low:high], each[low:high], self.s, self._henry_siemens)
                for kind, low, high in zip(_CHIPS, edges, edges[1:], strict=False)
            ]
            rows = np.cumsum(own).reshape(own.shape) - 1
            np.concatenate(table).take(
                np.where(own, rows, rows[:, :1]), axis=0, out=found[:place], mode="clip"
            )
        for n, part in circuit.from_makers:
            own = fresh[:, circuit.columns[part.key]]
            entry = self.library.makers_admittance(part, values[own, circuit.columns[part.key]], self.s)
            found[n] = entry[np.where(own, np.cumsum(own) - 1, 0)]
        for part in others:
            column = circuit.columns[part.key]
            if part.kind == "lead":
                henries = values[: None if fresh[1:, column].any() else 1, column, None]
                henries = henries + (0.0 if part.role is Role.COPPER else self._lead_offset_h)
                entries = [1 / (LEAD_OHM + self.s * np.maximum(henries, _LEAST_LEAD_H))]
            elif part.role is Role.COPPER and not fresh[1:, column : column + 2].any():
                size = values[:1, column : column + 2]
                if (key := tuple(size[0])) not in self._tracks:
                    self._tracks[key] = self._line(part, *size.T[..., None])
                entries = self._tracks[key]
            else:
                own = fresh[:, column] | fresh[:, column + 1]
                rows = np.where(own, np.cumsum(own) - 1, 0)
                entries = [
                    entry[rows] for entry in self._line(part, *values[own, column : column + 2].T[..., None])
                ]
            for entry in entries:
                found[place], place = entry, place + 1
        if not circuit.is_on_board:
            for n in circuit.beside_common_pads if np.any(self._lead_offset_h) else ():
                found[n] += self.s * np.choose(np.sign(self._lead_offset_h).astype(int) + 1, _COMMON_PAD_F)
            return found
        if self._copper is None or self._copper.circuit is not circuit:
            self._copper = Approaches(circuit, self.s, self.library.copper_corner)
        return self._copper.around(found)

    def _line(self, part: Component, length: Reals, width: Reals) -> list[Complexes]:
        """A stub's admittance, or a line's as a Π: across it, then at each end."""
        is_stub = len(part.nets) == 1
        if self.lines != "netlist":
            entries = self._by_formulas(length, width, is_stub)
        else:
            entries = self._as_in_netlist(length[0, 0], width[0, 0], is_stub)
            if len(length) > 1:
                near = self._by_formulas(length, width, is_stub)
                entries = [own + entry - entry[0] for own, entry in zip(entries, near, strict=True)]
        if self._unlined.any() and part.role is not Role.DEGENERATION:
            in_path = not is_stub and not part.place.connection.startswith("feed")
            plain = [_THROUGH_SIEMENS * in_path, 0.0, 0.0]
            entries = [
                np.where(self._unlined, value, entry) for value, entry in zip(plain, entries, strict=False)
            ]
        if (direct := self.hertz < _LOWEST_LINE_HZ).any():
            wire = [0.0] if is_stub else [1 / LEAD_OHM, 0.0, 0.0]
            entries = [np.where(direct, value, entry) for value, entry in zip(wire, entries, strict=True)]
        return entries

    def _by_formulas(self, length: Reals, width: Reals, is_stub: bool) -> list[Complexes]:
        if self.lines == "microstrip":
            ohms, gamma = microstrip.wave(self.library.board, width, self._line_hz)
            extension = microstrip.open_end(self.library.board, width)
        else:
            ohms, gamma, extension = self._looked_up(width[:, 0])
        if np.iscomplexobj(self.hertz):  # off the frequency axis, for poles: good for a line of low loss
            gamma = gamma * (1 + 1j * self.hertz.imag / self._line_hz)
        decay = np.exp(-gamma * (length + extension * is_stub))
        if is_stub:
            return [(1 - decay**2) / ((1 + decay**2) * ohms)]
        end = (1 - decay) / ((1 + decay) * ohms)
        return [2 * decay / ((1 - decay**2) * ohms), end, end]

    def _as_in_netlist(self, length: float, width: float, is_stub: bool) -> list[Complexes]:
        board = self.library.board
        whole = float(length + microstrip.open_end(board, width) if is_stub else length)
        a, b, c, d = twoport.entries(
            line_circuit(board, width, whole, self.library.hertz).abcd(self._line_hz)
        )
        return [each[None] for each in ([c / a] if is_stub else [1 / b, (d - 1) / b, (a - 1) / b])]

    @cached_property
    def _table(self) -> tuple[Reals, Complexes, Complexes, Reals]:
        (narrowest, widest), board = self.library.widths, self.library.board
        widths = np.geomspace(narrowest / 2, widest * 1.5, _TABLE_WIDTHS)[:, None]
        return (
            np.log(widths[:, 0]),
            *microstrip.wave(board, widths, self._line_hz),
            microstrip.open_end(board, widths),
        )

    def _looked_up(self, widths: Reals) -> list[Any]:
        logs, *tables = self._table
        place = (np.log(widths) - logs[0]) / (logs[1] - logs[0])
        row = np.clip(place.astype(int), 0, _TABLE_WIDTHS - 2)
        share = (place - row)[:, None]
        return [table[row] * (1 - share) + table[row + 1] * share for table in tables]
