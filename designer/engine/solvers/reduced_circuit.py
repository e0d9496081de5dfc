"""A part between two 50 Ω ports, reduced to what its ports and its semiconductors see.

A response is a matrix for each frequency. Its rows are the two waves b, then the controls. Its
columns are the two waves a, then the semiconductors' outputs, then the noise currents if asked for.
Waves here are in volts: a port's voltage is a + b.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from designer.engine.models.base import BOLTZMANN, RATE_UNIT_S, SHUNT_OHM, Conditions, Device
from designer.engine.models.catalog import build_device
from designer.engine.models.sources import Sources
from designer.engine.netlist import (
    GROUND,
    Capacitor,
    Element,
    Inductor,
    Part,
    Resistor,
    Semiconductor,
    Source,
    Transconductance,
)
from designer.engine.solvers.nodal import Nodal, islands
from designer.engine.solvers.nonlinear import Nonlinear
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0
from instrument.errors import InputError, SolveError

VOLTS_PER_ROOT_WATT = math.sqrt(2 * Z0)
_COMMON = "common pin"
_CACHED_GRIDS = 48
_DAMPING, _DAMPER_S = 1e-4, 1e-6  # heuristic: a damper's share of its FET's gm, and its time constant
_CHUNK, _MOST_NOISE_COLUMNS = 64, 24
_EYE = np.eye(2)


class ReducedCircuit:
    def __init__(
        self,
        part: Part,
        pins: Sequence[str],
        common_lead_h: float,
        conditions: Conditions,
        port_roles: Sequence[str] = ("input", "output"),
        port_ohms: float = Z0,
        wired: Mapping[str, str] = {},
    ) -> None:
        """With "common" among the `port_roles`, a response has a third wave in its rows and columns.

        Ports of other `port_ohms` are seen through ideal transformers, so that waves keep their scale.
        `wired` joins nodes to others, without changing what the semiconductors make of them.
        """
        port_nodes = {role: f"{role} port" for role in port_roles}
        self.ports = len(port_roles)
        self.kelvin = conditions.kelvin
        self.devices = _devices(part, conditions)
        if not any(device.controls for device in self.devices):
            raise InputError("it holds no transistor", place=f"part {part.name}")

        elements: list[Element] = [e for e in part.elements if not isinstance(e, Semiconductor | Source)]
        elements += [element for device in self.devices for element in device.elements]
        elements = [_heated(element, conditions) for element in elements]
        elements += [Resistor(port, (port, GROUND), port_ohms, noisy=False) for port in port_nodes.values()]
        if common_lead_h:
            elements.append(Inductor(_COMMON, (_COMMON, GROUND), common_lead_h))
        roles = {"common": _COMMON if common_lead_h else GROUND} | port_nodes
        joined = {pin: roles[role] for pin, role in zip(part.pins, pins, strict=True) if role in roles}
        joined |= {node: joined.get(other, other) for node, other in wired.items()}
        elements += _dampers(self.devices, elements, joined)
        self.nonlinear = Nonlinear(self.devices)
        controls, outputs = self.nonlinear.controls, self.nonlinear.outputs
        touched = [node for output in outputs for node in output.branch]
        nodal = self._nodal = Nodal(elements, joined, touched)

        resistors = [e for e in elements if isinstance(e, Resistor) and e.noisy and e.ohms]
        self.resistor_noise = np.array([4 * BOLTZMANN * self.kelvin / abs(r.ohms) for r in resistors])
        noisy = [branch for device in self.devices for branch in device.noise_branches]
        noisy += [resistor.nodes for resistor in resistors]
        ports = [nodal.across((port, GROUND)) * math.sqrt(Z0 / port_ohms) for port in port_nodes.values()]
        self._reads = np.array([*ports, *(nodal.across(control.branch) for control in controls)])
        sinks = [*(output.branch for output in outputs), *noisy]
        self._feeds = np.array([*(port * 2 / Z0 for port in ports), *(-nodal.across(b) for b in sinks)]).T
        self.width = self.ports + len(outputs)  # the columns before the noise currents
        # Many resistors act as a few independent sources, one for each row, which keeps responses small.
        self._merges_noise = len(resistors) > max(_MOST_NOISE_COLUMNS, len(self._reads))
        if self._merges_noise:
            self._feeds[:, -len(resistors) :] *= np.sqrt(self.resistor_noise)
            self._resistors, self.resistor_noise = len(resistors), np.ones(len(self._reads))
        self._rates = self.ports + np.flatnonzero([control.rate for control in controls])
        self._charges = self.ports + np.flatnonzero([output.charge for output in outputs])
        self._no_dc = self.ports + np.flatnonzero([output.no_dc for output in outputs])
        self._pencil = nodal.pencil()
        self._responses: dict[bytes, Complexes] = {}

    def response(self, frequencies_hz: Reals, noise: bool = False, keep: bool = True) -> Complexes:
        """`keep=False` spares the cache a grid that will not come again."""
        key = frequencies_hz.tobytes()
        found = self._responses.pop(key, None)
        if found is None:
            chunks = range(0, max(len(frequencies_hz), 1), _CHUNK)
            s = 2j * np.pi * frequencies_hz.astype(complex)
            found = np.concatenate([self._solve(s[i : i + _CHUNK]) for i in chunks])
            found.flags.writeable = False
        if keep:
            self._responses[key] = found
            if len(self._responses) > _CACHED_GRIDS:
                self._responses.pop(next(iter(self._responses)), None)
        return found if noise else found[:, :, : self.width]

    def _solve(self, s: Complexes) -> Complexes:
        try:
            adjoint = self._nodal.adjoint(s, self._reads)
        except np.linalg.LinAlgError:
            raise SolveError("the part's linear elements form a circuit that has no solution") from None
        response = adjoint @ self._feeds
        if self._merges_noise:
            own, hiss = np.split(response, [-self._resistors], axis=2)
            merged = np.linalg.qr(hiss.transpose(0, 2, 1)).R.transpose(0, 2, 1)
            response = np.concatenate([own, merged], axis=2)
        response[:, : self.ports, : self.ports] -= np.eye(self.ports)
        response[:, :, self._charges] *= s[:, None, None]
        response[:, self._rates] *= RATE_UNIT_S * s[:, None, None]
        if len(self._no_dc):
            response[:, :, self._no_dc] *= (s != 0)[:, None, None]
        return response

    def state_space(self, slopes: Reals) -> tuple[Reals, Reals, Reals, Reals]:
        """G, C, B and D of the linearised circuit: (G + s·C)·x = B·a, and a + b = D·x."""
        g, c = (matrix.copy() for matrix in self._pencil)
        size = self._nodal.size
        static = slopes.copy()
        static[self._charges - 2] = static[:, self._rates - 2] = 0
        dynamic = slopes - static
        dynamic[:, self._rates - 2] *= RATE_UNIT_S
        feeds, reads = self._feeds[:, 2 : self.width], self._reads[2:]
        g[:size, :size] -= feeds @ static @ reads
        c[:size, :size] -= feeds @ dynamic @ reads
        into, out_of = np.zeros((len(g), 2)), np.zeros((2, len(g)))
        into[:size], out_of[:, :size] = self._feeds[:, :2], self._reads[:2]
        return g, c, into, out_of


def _devices(part: Part, conditions: Conditions) -> list[Device]:
    """In the order of the elements. Each group of sources is one device, in the place of its first."""
    groups: dict[str, list[Source]] = {}
    for source in (e for e in part.elements if isinstance(e, Source)):
        groups.setdefault(source.group, []).append(source)
    found = []
    for element in part.elements:
        if isinstance(element, Semiconductor):
            found.append(build_device(element, conditions))
        elif isinstance(element, Source) and element.group in groups:
            found.append(Sources(groups.pop(element.group), conditions))
            found[-1].finish()
    return found


def _dampers(devices: list[Device], elements: list[Element], joined: Mapping[str, str]) -> list[Element]:
    """For each node that only FETs' channels reach, a trace of conductance at RF. Marks its controls.

    Such a node has no voltage of its own while both FETs are off, and harmonic balance would give it any.
    The conductance lies across the upper channel, which takes its current back, so the ports do not see it.
    """
    held = [e for e in elements if not isinstance(e, Resistor) or e.ohms < SHUNT_OHM]
    links = [e.nodes[:2] for e in held if isinstance(e, Capacitor | Transconductance)]
    links += [o.branch for device in devices for o in device.outputs if o.charge]
    found: list[Element] = []
    for group in islands(
        held, [*joined.items(), *links], [n for d in devices for c in d.controls for n in c.branch]
    ):
        siemens: dict[tuple[str, str], float] = {}
        for device in devices:
            crossing = [
                n for n, c in enumerate(device.controls) if (c.branch[0] in group) != (c.branch[1] in group)
            ]
            slopes = device.evaluate(np.array([[c.start_v] for c in device.controls]))[1] if crossing else []
            reads = [(output, n) for output in device.outputs for n in output.controls]
            for (output, n), slope in zip(reads, slopes, strict=False):
                if n in crossing:
                    device.controls[n] = replace(device.controls[n], floats=True)
                    siemens[output.branch] = max(siemens.get(output.branch, 0.0), output.gain * abs(slope[0]))
        if max(siemens.values(), default=0) > 0:
            first, second = max(siemens, key=siemens.__getitem__)
            ohms, middle = 1 / (_DAMPING * siemens[first, second]), f"{group[0]} damper"
            found += [
                Resistor(middle, (first, middle), ohms, noisy=False),
                Capacitor(middle, (middle, second), _DAMPER_S / ohms),
            ]
    return found


def _heated(element: Element, conditions: Conditions) -> Element:
    if not isinstance(element, Resistor):
        return element
    rise = conditions.temperature_c - element.tnom_c
    return replace(element, ohms=element.ohms * (1 + element.tc1 * rise + element.tc2 * rise**2))


def diagonal(reflections: Complexes) -> Complexes:
    return reflections[:, :, None] * _EYE


def terminate(response: Complexes, reflection: Complexes) -> Complexes:
    """The response once `a = g + reflection @ b`. Its first two columns are then those of g."""
    returned = reflection @ response[:, :2]
    loop = _EYE - returned[:, :, :2]
    returned[:, :, :2] = _EYE
    try:
        closed = response[:, :, :2] @ np.linalg.solve(loop, returned)
    except np.linalg.LinAlgError:
        raise SolveError("a termination resonates with the part, or shorts a supply") from None
    closed[:, :, 2:] += response[:, :, 2:]
    return closed


def linearise(response: Complexes, slopes: Reals | Complexes) -> Complexes:
    """The response with the semiconductors in place, as the small-signal matrix `slopes`."""
    through = response[:, :, 2 : 2 + slopes.shape[-2]] @ slopes
    try:
        controls = np.linalg.solve(np.eye(slopes.shape[-1]) - through[:, 2:], response[:, 2:])
    except np.linalg.LinAlgError:
        raise SolveError("the circuit has a pole exactly at a frequency that was asked for") from None
    return response + through @ controls
