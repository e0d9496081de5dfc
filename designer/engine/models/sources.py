"""A part's independent, controlled and behavioural sources, as one device.

A voltage source becomes a node whose voltage is the source's current, with two transconductances: one carries
that current, and one holds the voltage. These are the rows that modified nodal analysis would add.
"""

from collections.abc import Sequence

import numpy as np

from designer.engine.expression import (
    Value,
    at_temperature,
    linear_terms,
    ordered,
    slopes,
    substitute,
    variable,
    variables,
)
from designer.engine.models.base import KNEE_SIEMENS, Branch, Conditions, Control
from designer.engine.models.equations import EquationDevice
from designer.engine.netlist import (
    GROUND,
    Model,
    Resistor,
    Semiconductor,
    Source,
    Transconductance,
    current_node,
)
from designer.engine.program import Program

_LOOP_OHM = 1e-9  # in series with a voltage source, so that a loop of them is solvable
_FOLDS = np.arange(-20.0, 120.0)  # of an exponential, among which its knee is sought
_STRIDE_V, _STRIDE_SHARE = 2.0, 1.0  # heuristic: a formula may bend anywhere, so Newton's steps stay short


class Sources(EquationDevice):
    kinds, defaults = {"sources": 1}, {}

    def __init__(self, sources: Sequence[Source], conditions: Conditions) -> None:
        self._sources = sources
        super().__init__(Semiconductor("sources", (), Model("sources", "sources", {})), conditions)

    def describe(self, element: Semiconductor) -> None:
        terms: list[tuple[Source, Branch, Value]] = []
        for source in self._sources:
            branch = self._held(source) if source.quantity == "voltage" else source.branch
            value = at_temperature(source.by_branch(), self.conditions.temperature_c)
            if source.quantity != "charge" and (line := linear_terms(value)):
                value = line[0]
                self.elements += [Transconductance(source.name, (*branch, *b), g) for b, g in line[1].items()]
            terms.append((source, branch, value))
        voltages = self._voltages([value for *_, value in terms])
        for source, branch, value in terms:
            charge = source.quantity == "charge"
            gain = not charge and any({*probe} != {*branch} for probe in variables(value))
            self.add(branch, substitute([value], voltages)[0], charge=charge, gain=gain)

    def _held(self, source: Source) -> Branch:
        own = current_node(source.name), GROUND
        self.elements += [
            Transconductance(source.name, (*source.branch, *own), 1.0),
            Transconductance(source.name, (*own, *source.branch), -1.0),
            Resistor(source.name, own, 1 / _LOOP_OHM, noisy=False),
        ]
        return own

    def _voltages(self, values: list[Value]) -> dict[Branch, Value]:
        """Each probed voltage, as a sum of as few controls as will do. Junctions keep their own."""
        junctions = {control.branch: control for value in values for control in _junctions(value)}
        probes = [
            p
            for s, value in zip(self._sources, values, strict=True)
            for p in s.probes
            if p in variables(value)
        ]
        root: dict[str, str] = {}
        above_root: dict[str, Value] = {}
        found: dict[Branch, Value] = {}
        for first, second in dict.fromkeys([*junctions, *probes]):
            for node in (first, second):
                root.setdefault(node, node)
                above_root.setdefault(node, 0.0)
            known = above_root[first] - above_root[second]
            if root[first] == root[second] and (first, second) not in junctions:
                factors = linear_terms(known)
                assert factors
                found[first, second] = sum(k * variable(n) for n, k in factors[1].items())
                continue
            usual = Control((first, second), stride_v=_STRIDE_V, stride_share=_STRIDE_SHARE)
            found[first, second] = self.voltage(junctions.get((first, second), usual))
            if (old := root[first]) != root[second]:
                for node in [node for node in root if root[node] == old]:
                    root[node], above_root[node] = (
                        root[second],
                        above_root[node] + found[first, second] - known,
                    )
        return found


def _junctions(value: Value) -> list[Control]:
    """The voltages with which a formula grows exponentially, each with its knee."""
    found = []
    for node in ordered([value]):
        line = linear_terms(node.arguments[0]) if node.operation == "exp" else None
        if line is None or len(line[1]) != 1:
            continue
        ((probe, per_volt),) = line[1].items()
        if not per_volt:
            continue
        alone = substitute([value], dict.fromkeys(variables(value), 0.0) | {probe: variable(0)})
        volts = (_FOLDS - line[0]) / per_volt
        siemens = np.abs(Program(slopes(alone, 0), 1)(volts[None])[0])
        knee = int(np.argmax(siemens[:-3] > KNEE_SIEMENS))
        if siemens[knee + 3] > 10 * siemens[knee] > 10 * KNEE_SIEMENS:  # not a sigmoid, which levels off
            branch = probe if per_volt > 0 else probe[::-1]
            knee_v = float(volts[knee] * np.sign(per_volt))
            found.append(
                Control(
                    branch, False, knee_v, 1 / abs(per_volt), stride_v=_STRIDE_V, stride_share=_STRIDE_SHARE
                )
            )
    return found
