"""The voltage, current and heat that each part of a circuit has to bear."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from designer.circuit.admittances import Sweep
from designer.circuit.graph import Circuit
from designer.circuit.parts import PartLibrary
from instrument.common.arrays import Complexes

_SAMPLES = 256


class Stress(NamedTuple):
    peak_voltage_v: float
    rms_current_a: float  # with its DC
    heat_w: float
    rf_voltage_v: float = 0.0  # rms


def rms(spectrum: Complexes) -> float:
    """Of two-sided coefficients, from DC up."""
    return float(np.sqrt(2 * np.sum(np.abs(spectrum) ** 2) - np.abs(spectrum[0]) ** 2))


def stress_of(volts: Complexes, amps: Complexes) -> Stress:
    watts = (volts * amps.conj()).real
    peak_v = np.abs(np.fft.irfft(volts, _SAMPLES)).max() * _SAMPLES
    return Stress(float(peak_v), rms(amps), float(2 * watts.sum() - watts[0]), rms(np.append(0, volts[1:])))


def worst(stresses: Iterable[Stress]) -> Stress:
    return Stress(*map(max, zip(*stresses, strict=True)))


def passive_stresses(
    circuit: Circuit, library: PartLibrary, hertz: float, net_v: Mapping[str, Complexes]
) -> dict[str, Stress]:
    """By the key of each resistor, inductor and capacitor, from each net's harmonics of `hertz`."""
    harmonics = hertz * np.arange(len(next(iter(net_v.values()))))
    stamps, found = Sweep(library, harmonics).stamps(circuit, circuit.values[None])[:, 0], {}
    for (part, start, end), siemens in zip(circuit.branches, stamps, strict=True):
        # On a board each part is a Π, whose first branch is the part and whose legs are its pads.
        if part.kind in ("resistor", "inductor", "capacitor") and part.key not in found:
            volts = net_v[start] - net_v[end]
            found[part.key] = stress_of(volts, siemens * volts)
    return found
