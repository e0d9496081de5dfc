"""Each part's admittances as its nets see them, through a board's pads and tracks."""

from typing import Any

import numpy as np

from designer.circuit.graph import Circuit, Component
from instrument.common.arrays import Complexes


class Approaches:
    def __init__(self, circuit: Circuit, s: Complexes, corner: float) -> None:
        """`corner` is R / L of the resistor across each track's inductance."""
        self.circuit, self._s, self._henry_ohms = circuit, s, s / (1 + s / corner)
        # Where each part's own entries begin, and where its branches do.
        plain, chips, self._lines = [], [], []
        taken = place = 0
        for part in {part.key: part for part, _, _ in circuit.branches}.values():
            count = 2 * len(part.nets) - 1 if part.kind == "line" else 1
            if not part.approaches:
                plain += [(taken + n, place + n) for n in range(count)]
            elif part.kind == "line":
                self._lines.append((part, slice(taken, taken + count), place))
            else:
                chips.append((taken, place, part.approaches))
            taken, place = taken + count, place + (2 * len(part.nets) - 1 if part.approaches else count)
        self._plain = np.array(plain, dtype=int).reshape(-1, 2).T
        self._chips = np.array([each[:2] for each in chips], dtype=int).reshape(-1, 2).T
        # Each is (ends, chips, 1, frequencies). A track and its pad divide the voltage by `rise`.
        net_f, henries, pad_f = np.array([each[2] for each in chips]).reshape(-1, 2, 3).T[..., None, None]
        ohms = henries * self._henry_ohms
        rise = 1 + ohms * s * pad_f
        self._both, self._series = rise[0] * rise[1], rise[0] * ohms[1] + rise[1] * ohms[0]
        self._open_legs, self._shares = s * (net_f + pad_f / rise), rise[::-1] / rise - 1

    def around(self, own: Complexes) -> Complexes:
        """From the parts' own entries, in order, to those of the circuit's branches."""
        found = np.empty_like(own)
        found[self._plain[1]] = own[self._plain[0]]
        taken, places = self._chips
        siemens = own[taken]
        found[places] = across = siemens / (self._both + siemens * self._series)
        for end in (0, 1):
            found[places + 1 + end] = self._open_legs[end] + self._shares[end] * across
        for part, entries, place in self._lines:
            for n, entry in enumerate(self._around_line(part, list(own[entries]))):
                found[place + n] = entry
        return found

    def _around_line(self, part: Component, entries: list[Any]) -> list[Any]:
        """The node at each of its ends is eliminated."""
        pins, s = len(part.nets), self._s
        across = entries[0] if pins == 2 else 0.0
        legs = [leg + s * each.pad_f for leg, each in zip(entries[-pins:], part.approaches, strict=True)]
        for end, each in enumerate(part.approaches):
            if each.henries:
                ohms = each.henries * self._henry_ohms
                share = 1 / (1 + ohms * (legs[end] + across))
                if pins == 2:
                    legs[1 - end] = legs[1 - end] + ohms * across * legs[end] * share
                across, legs[end] = across * share, legs[end] * share
        legs = [leg + s * each.net_f for leg, each in zip(legs, part.approaches, strict=True)]
        return [across] * (pins == 2) + legs
