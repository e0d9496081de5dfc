"""The Angelov FET as linear elements and behavioural sources, since ngspice has no such model."""

import re
from dataclasses import dataclass
from typing import Any

from designer.engine.models.angelov import Angelov
from designer.engine.models.base import BOLTZMANN, Branch, Conditions
from designer.engine.models.formula import Formula, root, text_of
from designer.engine.netlist import GROUND, Capacitor, Element, Resistor, Semiconductor, Transconductance
from instrument.common.units import ZERO_CELSIUS

_FARADS, _STIFF_SIEMENS = 1e-12, 100.0  # together they delay a charge by 10 fs


@dataclass(frozen=True)
class Behavioural:
    """A B source. `current` holds numbers and functions alone, with {0}, {1} ... for the `probed` nodes."""

    name: str
    nodes: Branch
    current: str
    probed: tuple[str, ...]


class _Sources:
    """Gathers elements, and gives each shared value a node that holds it across 1 Ω."""

    def __init__(self, device: Angelov) -> None:
        self.found: list[Element | Behavioural] = [*device.elements]
        self._device = device
        self._probed: list[str] = []
        self._shared: dict[str, str] = {}

    def volts(self, *nodes: str) -> Formula:
        self._probed += [node for node in dict.fromkeys(nodes) if node not in self._probed]
        return Formula(f"v({','.join(f'{{{self._probed.index(node)}}}' for node in nodes)})")

    def add(self, name: str, branch: Branch, current: Any) -> None:
        text = text_of(current)
        while "[" in text:
            text = re.sub(r"\[([^][]*)\]", lambda innermost: self._node_for(innermost[1]), text)
        self.found.append(Behavioural(name, branch, text, tuple(self._probed)))

    def _node_for(self, text: str) -> str:
        if text not in self._shared:
            node = self._shared[text] = self._device.node(f"value {len(self._shared)}")
            self.found.append(Resistor(node, (node, GROUND), 1.0, noisy=False))
            self.add(node, (GROUND, node), Formula(text))
        return self.volts(self._shared[text]).text


def expand(element: Semiconductor, gmin: float = 1e-12) -> list[Element | Behavioural]:
    """It follows the deck's temperature. Of the sources' noise, it keeps the channel's white part."""
    device, ambient_c = Angelov(element, Conditions(27.0, gmin, 1.0)), Formula("temper")
    sources = _Sources(device)
    volts = {name: sources.volts(*c.branch) for name, c in zip(device.names, device.controls, strict=True)}
    for n, (output, value) in enumerate(zip(device.outputs, device.equations(volts, ambient_c), strict=True)):
        name, (first, second) = device.node(f"source {n}"), output.branch
        if not output.charge:
            sources.add(name, output.branch, value)
        elif value != 0:
            # A stiff source holds a fixed capacitor at the voltage that stores the charge. The usual
            # way, an inductor that carries it, stalls ngspice's time step.
            sources.add(name, (name, second), value * (_STIFF_SIEMENS / _FARADS))
            sources.found += [
                Capacitor(name, (first, name), _FARADS),
                Transconductance(name, (second, name, first, name), _STIFF_SIEMENS),
            ]
    # A B source is silent, so it scales the noise of a resistor that carries nothing else.
    hiss = device.node("noise")
    scale = root(device.channel_noise(volts, ambient_c) / (4 * BOLTZMANN * (ambient_c + ZERO_CELSIUS)))
    current = text_of(sources.volts(hiss) * scale)
    sources.add(hiss, device.noise_branches[0], Formula(f"(time>0?0:{current})"))  # spares a transient
    # Behind three lead inductors, the chip's voltage to ground would be lost in rounding at short steps.
    anchor = Capacitor(device.node("anchor"), (device.noise_branches[0][1], GROUND), 1e-17)
    return [*sources.found, Resistor(hiss, (hiss, GROUND), 1.0), anchor]
