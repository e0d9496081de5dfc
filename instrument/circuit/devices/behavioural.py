"""The Angelov FET as linear elements and behavioural sources, since ngspice has no such model."""

from dataclasses import dataclass

from instrument.circuit.devices.angelov import Angelov
from instrument.circuit.devices.base import BOLTZMANN, Branch, Conditions
from instrument.circuit.devices.formula import Formula, root, text_of
from instrument.circuit.netlist import GROUND, Element, Inductor, Resistor, Semiconductor, Transconductance
from instrument.rf.units import ZERO_CELSIUS

_CHARGE_UNIT = 1e-12


@dataclass(frozen=True)
class Behavioural:
    """A B source. `current` holds numbers and functions alone, with {0}, {1} ... for the `probed` nodes."""

    name: str
    nodes: Branch
    current: str
    probed: tuple[str, ...]


def expand(element: Semiconductor, gmin: float = 1e-12) -> list[Element | Behavioural]:
    """It follows the deck's temperature. Of the sources' noise, it keeps the channel's white part."""
    device, ambient_c = Angelov(element, Conditions(27.0, gmin, 1.0)), Formula("temper")
    hiss = device.node("noise")
    probed = (hiss, *dict.fromkeys(node for control in device.controls for node in control.branch))
    volts = {
        name: Formula("v({{{}}},{{{}}})".format(*map(probed.index, control.branch)))
        for name, control in zip(device.names, device.controls, strict=True)
    }
    found: list[Element | Behavioural] = [*device.elements]
    for n, (output, value) in enumerate(zip(device.outputs, device.equations(volts, ambient_c), strict=True)):
        name = device.node(f"source {n}")
        if not output.charge:
            found.append(Behavioural(name, output.branch, text_of(value), probed))
        elif value != 0:  # the voltage across an inductor that carries the charge is its current
            found += [
                Behavioural(name, (GROUND, name), text_of(value / _CHARGE_UNIT), probed),
                Inductor(name, (name, GROUND), _CHARGE_UNIT),
                Transconductance(name, (*output.branch, name, GROUND), 1.0),
            ]
    # A B source is silent, so it scales the noise of a resistor that carries nothing else.
    scale = root(device.channel_noise(volts, ambient_c) / (4 * BOLTZMANN * (ambient_c + ZERO_CELSIUS)))
    return [
        *found,
        Resistor(hiss, (hiss, GROUND), 1.0),
        Behavioural(hiss, device.noise_branches[0], text_of(Formula("v({0})") * scale), probed),
    ]
