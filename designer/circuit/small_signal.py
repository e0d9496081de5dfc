"""A circuit's small-signal answer, by eliminating one net after another from its nodal admittances.

Every entry is an array over (sets of values, frequencies), so one pass serves a whole fit or a whole
Monte Carlo run. Nets with fewest neighbours go first, which makes a ladder cost what its ABCD chain would.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from designer.circuit.graph import Circuit
from designer.engine.models.base import BOLTZMANN
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import T0
from instrument.rf import twoport

# Two more nodes that border the matrix. What is left between them is minus the ports' impedance matrix.
_BORDER = ("port 1", "port 2")
_MOST_PLANS = 500
_ONE = np.ones((1, 1))
# A transistor's matrix as (3, 3, sets, frequencies), over its input, output and common terminals.
Block = Complexes


def squared(value: Any) -> Reals:
    return (value * np.conj(value)).real


@dataclass(frozen=True, eq=False)
class _Plan:
    """All that depends on a circuit's wiring alone."""

    order: list[str]  # of elimination; the amplifying transistors' nets come last
    pairs: list[tuple[str, str]]  # the passive entries of the matrix
    weights: Reals  # how each of those is summed from the branches


_PLANS: dict[object, _Plan] = {}


def _plan(circuit: Circuit) -> _Plan:
    if (plan := _PLANS.get(circuit.wiring)) is None:
        nets, incidence = circuit.nets, circuit.incidence[:, : len(circuit.nets)]
        signal = [circuit.transistors[n].nets for n in circuit.amplifying]
        last = list(dict.fromkeys(own[pin] for own in signal for pin in (2, 0, 1) if own[pin] in nets))
        joined = [*(part.nets for part in circuit.parts), *zip(circuit.ports, _BORDER, strict=True)]
        rows, columns = np.nonzero(np.triu(np.abs(incidence).T @ np.abs(incidence)))
        pairs = [(nets[row], nets[column]) for row, column in zip(rows, columns, strict=True)]
        plan = _Plan(_order(nets, joined, last), pairs, (incidence[:, rows] * incidence[:, columns]).T)
        if len(_PLANS) > _MOST_PLANS:
            _PLANS.clear()
        _PLANS[circuit.wiring] = plan
    return plan


def _order(nets: Sequence[str], joined: Sequence[Sequence[str]], last: list[str]) -> list[str]:
    neighbours: dict[str, set[str]] = {net: set() for net in nets}
    for group in joined:
        for net in neighbours.keys() & group:
            neighbours[net] |= {other for other in group if other in neighbours or other in _BORDER}
    order = []
    while neighbours:
        net = min(neighbours, key=lambda net: (last.index(net) if net in last else -1, len(neighbours[net])))
        around = neighbours.pop(net) - {net}
        for other in around & neighbours.keys():
            neighbours[other] = (neighbours[other] | around) - {net}
        order.append(net)
    return order


class SmallSignal:
    def __init__(self, circuit: Circuit, stamps: Complexes, transistors: Sequence[Block]) -> None:
        self.circuit, self.stamps, self.blocks = circuit, stamps, transistors
        self._plan = _plan(circuit)
        matrix = self._assembled()
        self._steps = []
        # Each net's admittance, with those not yet eliminated grounded.
        self.pivots: dict[str, Complexes] = {}
        for net in self._plan.order:
            row = matrix.pop(net)
            pivot = self.pivots[net] = row.pop(net)
            inverse = 1 / pivot
            ratios = {other: entry * inverse for other, entry in row.items()}
            column = {other: matrix[other].pop(net) for other in row}
            updates: dict[tuple[str, str], Complexes] = {}
            for first, entry in column.items():
                into = matrix[first]
                for second, ratio in ratios.items():
                    # A passive network's matrix stays symmetric, and then each product serves twice.
                    mirrored = entry is row[first] and column[second] is row[second]
                    if mirrored and (second, first) in updates:
                        shared, before = updates[second, first]
                        if into.get(second) is before:
                            into[second] = shared
                            continue
                    before = into.get(second)
                    into[second] = -(entry * ratio) if before is None else before - entry * ratio
                    updates[first, second] = into[second], before  # type: ignore[assignment]
            self._steps.append((net, inverse, ratios, column))
        scale = -2 / circuit.port_ohms
        one, two = (matrix[node] for node in _BORDER)
        s = (
            scale * one[_BORDER[0]] - 1,
            scale * one.get(_BORDER[1], 0j),
            scale * two.get(_BORDER[0], 0j),
            scale * two[_BORDER[1]] - 1,
        )
        self.s11, self.s12, self.s21, self.s22 = np.broadcast_arrays(*s)

    def _assembled(self) -> dict[str, dict[str, Any]]:
        circuit = self.circuit
        matrix: dict[str, dict[str, Any]] = {net: {} for net in (*circuit.nets, *_BORDER)}

        sums = self._plan.weights @ self.stamps.reshape(len(self.stamps), -1).view(float)
        for (first, second), entry in zip(
            self._plan.pairs, sums.view(complex).reshape(-1, *self.stamps.shape[1:]), strict=True
        ):
            matrix[first][second] = matrix[second][first] = entry
        for port, border in zip(circuit.ports, _BORDER, strict=True):
            matrix[port][port] = matrix[port].get(port, 0) + 1 / circuit.port_ohms
            matrix[port][border] = matrix[border][port] = _ONE
        for part, block in zip(circuit.transistors + circuit.varactors, self.blocks, strict=True):
            own = [(place, net) for place, net in enumerate(part.nets) if net in matrix]
            for (row, first), (column, second) in product(own, own):
                before = matrix[first].get(second)
                matrix[first][second] = block[row, column] if before is None else before + block[row, column]
        return matrix

    @property
    def s(self) -> Complexes:
        return twoport.matrix(self.s11, self.s12, self.s21, self.s22)

    def volts(self, port: int, columns: slice, adjoint: bool = False) -> dict[str, Any]:
        """Each net's voltage for one ampere into a port, at some of the frequencies.

        The `adjoint` ones are the port's voltage for one ampere into each net.
        """
        found: dict[str, Any] = {}
        for net, inverse, ratios, column in reversed(self._steps):
            total: Any = None
            for other, entry in (column if adjoint else ratios).items():
                if other in found or other == _BORDER[port]:
                    own = entry if entry is _ONE else entry[:, columns]
                    term = own * found[other] if other in found else -own
                    total = term if total is None else total + term
            total = 0 * inverse[:, columns] if total is None else total
            found[net] = -total * inverse[:, columns] if adjoint else -total
        return found

    def driving_point(self, net: str, columns: slice) -> Complexes:
        """The admittance from a net to ground, with all else in place. It is zero at each of the circuit's
        poles.
        """
        return 1 / self.driven_by({net: 1.0}, columns, self._plan.order.index(net))[net]

    def driven_by(self, amps: dict[str, Any], columns: slice, skipped: int = 0) -> dict[str, Any]:
        """The voltages for these currents into nets. The first `skipped` nets get none, and give none."""
        amps, found, steps = dict(amps), {}, self._steps[skipped:]
        for net, inverse, _, column in steps:
            if net in amps:
                found[net] = amps[net] * inverse[:, columns]
                for other in column.keys() - _BORDER:
                    amps[other] = amps.get(other, 0.0) - column[other][:, columns] * found[net]
        for net, _, ratios, _ in reversed(steps):
            known = (entry[:, columns] * found[other] for other, entry in ratios.items() if other in found)
            found[net] = found.get(net, 0.0) - sum(known)
        return found

    def _across(self, volts: dict[str, Any]) -> Complexes:
        """Each branch's voltage."""
        own = np.stack(np.broadcast_arrays(*(volts[net] for net in self.circuit.nets)))
        across = self.circuit.incidence[:, : len(own)] @ own.reshape(len(own), -1).view(float)
        return across.view(complex).reshape(-1, *own.shape[1:])

    def terminals(
        self, transistor: int, volts: dict[str, Any], columns: slice
    ) -> tuple[list[Any], list[Any]]:
        """A transistor's three voltages, and the currents into it."""
        v = [volts.get(net, 0.0) for net in self.circuit.transistors[transistor].nets]
        block = self.blocks[transistor]
        return v, [sum(y[:, columns] * each for y, each in zip(row, v, strict=True)) for row in block[:2]]

    def presented(self, group: str, net: str, volts: dict[str, Any], columns: slice) -> Complexes:
        """The admittance of a network at its inner net, from a solution in which it is not driven."""
        amps: Any = 0.0
        for place, (part, start, end) in enumerate(self.circuit.branches):
            if net in (start, end) and part.place.group == group:
                amps = amps + self.stamps[place, :, columns] * (
                    volts[net] - volts.get(end if net == start else start, 0.0)
                )
        return amps / volts[net]

    def noise_factor(self, correlations: Sequence[Block], kelvin: float, columns: slice) -> Reals:
        """From a source at 290 K. `correlations` are the transistors' noise currents, in A²/Hz."""
        transfer = self.volts(1, columns, adjoint=True)
        source = 4 * BOLTZMANN * T0 / self.circuit.port_ohms * squared(transfer[self.circuit.ports[0]])
        return 1 + self._noise(transfer, correlations, kelvin, columns) / source

    def noise_waves(self, correlations: Sequence[Block], kelvin: float) -> Complexes:
        """Their correlation matrix, in units of k·T0. Its cross term comes from the noise of two sums."""
        one, two = (self.volts(port, slice(None), adjoint=True) for port in (0, 1))
        first, second, real, imaginary = (
            self._noise(
                {net: a * one[net] + b * two[net] for net in self.circuit.nets},
                correlations,
                kelvin,
                slice(None),
            )
            for a, b in ((1, 0), (0, 1), (1, 1), (1, 1j))
        )
        cross = (real + 1j * imaginary - (1 + 1j) * (first + second)) / 2
        return twoport.matrix(first, cross, cross.conj(), second) / (BOLTZMANN * T0 * self.circuit.port_ohms)

    def _noise(
        self, transfer: dict[str, Any], correlations: Sequence[Block], kelvin: float, columns: slice
    ) -> Reals:
        """In V²/Hz, of the voltage that has this transfer impedance from each net."""
        thermal = (self.stamps.real[..., columns] * squared(self._across(transfer))).sum(axis=0)
        total = 4 * BOLTZMANN * kelvin * thermal
        for part, block in zip(self.circuit.transistors, correlations, strict=True):
            ends = np.stack([transfer[net] if net in transfer else 0 * thermal for net in part.nets])
            total = total + (ends[:, None] * block * ends.conj()).real.sum(axis=(0, 1))
        return total

    # Far from the band both ports reflect nearly all, and the textbook forms of μ and K cancel to noise.
    # These are the same expressions (Edwards and Sinsky, 1992; Rollett, 1962) with 1 - |S|² kept whole.
    @cached_property
    def mu(self) -> Reals:
        room, cross = 1 - squared(self.s11), self.s12 * self.s21
        return room / (np.abs(self.s22 * room + cross * np.conj(self.s11)) + np.abs(cross) + 1e-300)

    @cached_property
    def rollett_k(self) -> Reals:
        """Made negative where both ports have gain, so that K > 1 alone means unconditionally stable."""
        rooms, cross = (1 - squared(self.s11), 1 - squared(self.s22)), self.s12 * self.s21
        product, size = np.abs(rooms[0] * rooms[1]) * np.sign(np.minimum(*rooms)), squared(cross)
        return (product + size - 2 * (self.s11 * self.s22 * np.conj(cross)).real) / (
            2 * np.sqrt(size) + 1e-300
        )

    @property
    def determinant_phase(self) -> Complexes:
        """The nodal determinant over its own magnitude. Its zeros are the circuit's poles."""
        product: Any = 1.0
        for pivot in self.pivots.values():
            product = product * pivot
        return product / np.abs(product)


def blocks(matrices: Complexes) -> Block:
    """From (sets, frequencies, 3, 3)."""
    return np.ascontiguousarray(matrices.transpose(2, 3, 0, 1))
