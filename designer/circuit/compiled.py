"""A circuit as the engine's solvers see it: DC, harmonic balance, poles and oscillation all run on this.

Each transistor is reduced to its terminals once for each frequency. Only the few nets of the graph
are solved again when values change, and many sets of values are solved together.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from designer.circuit.admittances import LineModel, Sweep
from designer.circuit.graph import Circuit
from designer.circuit.parts import LEAD_OHM, PartLibrary
from designer.device.transistor import Terminals
from designer.engine.models.base import BOLTZMANN, Device, Output
from designer.engine.netlist import GROUND, Element, Part, Resistor, renamed
from designer.engine.solvers.nonlinear import Nonlinear
from designer.engine.solvers.reduced_circuit import ReducedCircuit
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0
from instrument.errors import SolveError

_LEAK_SIEMENS = 1e-12  # gives a net between two capacitors a DC voltage


class _Supplies(Device):
    """An output that is always 1. Its column of the response is what the supplies do."""

    def __init__(self) -> None:
        self.elements, self.controls, self.noise_branches, self.warnings = [], [], [], []
        self.outputs = [Output((GROUND, GROUND), ())]
        self.flicker_exponents, self.has_flicker_noise = {}, False

    def evaluate(self, v: Reals) -> tuple[Sequence[Any], Sequence[Any]]:
        return [np.ones(v.shape[1])], []

    def noise(self, v: Reals) -> Sequence[tuple[Any, Any]]:
        return []


class CompiledCircuit(ReducedCircuit):
    def __init__(
        self,
        circuit: Circuit,
        library: PartLibrary,
        terminals: Terminals,
        lines: LineModel = "netlist",
        varactor: Terminals | None = None,
    ) -> None:
        self.circuit, self.library, self._terminals, self._lines = circuit, library, terminals, lines
        own, count = terminals.network, len(circuit.transistors)
        self.kelvin, self.ports = own.kelvin, 2
        # Each semiconductor, its model, and its terminals' nets. A varactor has nothing on the third.
        self._mounted = [(part, terminals, part.nets) for part in circuit.transistors]
        for part in circuit.varactors:
            assert varactor is not None
            self._mounted.append((part, varactor, (*part.nets, GROUND)))
        models = [model.network for _, model, _ in self._mounted]
        self.devices = [*(device for model in models for device in model.devices), _Supplies()]
        self.nonlinear = Nonlinear(self.devices)
        self.width = 2 + len(self.nonlinear.outputs)
        self._responses = {}
        self.nets = (*circuit.nets, *(supply.net for supply in circuit.supplies))
        self._index = {net: place for place, net in enumerate((*self.nets, GROUND))}
        self.resistor_noise = np.concatenate(
            [
                *(model.resistor_noise for model in models),
                np.full(len(circuit.branches), 4 * BOLTZMANN * self.kelvin),
            ]
        )
        # The rows after the engine's own: each net's volts, each supply's amps, each terminal's amps.
        start = 2 + len(self.nonlinear.controls)
        self.net_rows = {net: start + place for net, place in self._index.items()}
        self.supply_rows = start + len(self._index) + np.arange(len(circuit.supplies))
        first = start + len(self._index) + len(circuit.supplies)
        self.current_rows = first + np.arange(terminals.count * count).reshape(count, terminals.count)
        self.voltage_rows = np.array(
            [[self.net_rows[net] for net in q.nets[:3]] for q in circuit.transistors]
        )

    def with_values(self, values: Reals) -> "CompiledCircuit":
        other = copy(self)
        other.circuit, other._responses = self.circuit.with_values(values), {}
        vars(other).pop("_flat", None)
        return other

    def response(self, frequencies_hz: Reals, noise: bool = False, keep: bool = True) -> Complexes:
        if noise or keep:
            return super().response(frequencies_hz, noise, keep)
        return self._solve(2j * np.pi * frequencies_hz.astype(complex), noise=False)

    def _solve(self, s: Complexes, noise: bool = True) -> Complexes:
        whole = self.responses(s.imag / (2 * np.pi), self.circuit.values[None], noise)
        return whole[0, :, : 2 + len(self.nonlinear.controls)]

    def responses(self, hertz: Reals, values: Reals, noise: bool = False) -> Complexes:
        """(sets, frequencies, rows, columns), for each row of `values`."""
        circuit, index = self.circuit, self._index
        free, size, noisy = len(circuit.nets), len(index), len(self.nonlinear.flicker_exponents)
        width = self.width + (noisy + len(self.resistor_noise)) * noise
        stamps = Sweep(self.library, hertz, self._lines).stamps(circuit, values)
        incidence = np.pad(circuit.incidence, ((0, 0), (0, 1)))
        matrix = np.tensordot(incidence[:, :, None] * incidence[:, None], stamps, (0, 0))
        injected = np.zeros((len(hertz), size, width), dtype=complex)
        turns = np.sqrt(Z0 / circuit.port_ohms)
        for port in (0, 1):
            matrix[port, port] += 1 / circuit.port_ohms
            injected[:, port, port] = 2 * turns / Z0
        matrix[range(free), range(free)] += _LEAK_SIEMENS

        if noise:
            injected[..., -len(stamps) :] = np.sqrt(np.maximum(stamps[:, 0].real, 0)).T[:, None] * incidence.T

        inners, starts = [], np.array([2, self.width, self.width + noisy])
        for _, model, nets in self._mounted:
            own, hybrid, ends = model.network, model.hybrid(hertz), [index[net] for net in nets]
            # Its outputs, its semiconductors' noise and its resistors' each follow those of the one before.
            counts = own.width - len(ends), len(own.nonlinear.flicker_exponents), len(own.resistor_noise)
            inner, taken = np.zeros((*hybrid.shape[:2], width), dtype=complex), len(ends)
            for start, count in zip(starts.tolist()[: 3 if noise else 1], counts, strict=False):
                inner[..., start : start + count] = hybrid[..., taken : taken + count]
                taken += count
            starts += counts
            inners.append((hybrid, ends, inner))
            for row, end in enumerate(ends):
                injected[:, end] -= inner[:, row]
                for place, other in enumerate(ends):
                    matrix[end, other] += hybrid[:, row, place]

        matrix = matrix.transpose(2, 3, 0, 1)
        volts = np.zeros((len(values), len(hertz), size, width), dtype=complex)
        supplied = slice(free, size - 1)
        held = values[:, values.shape[1] - len(circuit.supplies) :]
        volts[..., supplied, self.width - 1] = held[:, None] * (hertz == 0)[:, None]
        try:
            right = injected[:, :free] - matrix[..., :free, supplied] @ volts[..., supplied, :]
            volts[..., :free, :] = np.linalg.solve(matrix[..., :free, :free], right)
        except np.linalg.LinAlgError:
            raise SolveError("the circuit's linear parts have no solution") from None
        waves = volts[..., :2, :] * turns - np.eye(2, width)
        inside = [
            (hybrid[..., : len(ends)] @ volts[..., ends, :] + inner, len(ends))
            for hybrid, ends, inner in inners
        ]
        drawn = matrix[..., supplied, :] @ volts - injected[:, supplied]
        rows = [
            waves,
            *(each[..., n:, :] for each, n in inside),
            volts,
            drawn,
            *(each[..., :n, :] for each, n in inside),
        ]
        return np.concatenate(rows, axis=2)

    @cached_property
    def _flat(self) -> ReducedCircuit:
        """Element by element, as the netlist has it, with the supplies shorted."""
        circuit = self.circuit.named()
        elements: list[Element] = [e for part in circuit.passives for e in self.library.elements(part)]
        elements += [Resistor(each.net, (each.net, GROUND), LEAD_OHM / 10) for each in circuit.supplies]
        wired: dict[str, str] = {}
        for part, model, nets in self._mounted:
            pins = zip(model.part.pins, model.places, strict=True)
            wired |= {f"{part.key} {pin}": nets[place] for pin, place in pins if place is not None}
            elements += renamed(model.part, f"{part.key} ", {})
        whole = Part("prototype", circuit.ports, tuple(elements), self._terminals.card.part.gmin)
        roles, conditions = ("input", "output"), self._terminals.conditions
        return ReducedCircuit(whole, roles, 0.0, conditions, port_ohms=circuit.port_ohms, wired=wired)

    def state_space(self, slopes: Reals) -> tuple[Reals, Reals, Reals, Reals]:
        return self._flat.state_space(slopes[:-1])
