"""An oscillator's phase noise, by perturbing its steady state with every noise source.

Shot, flicker and channel noise are stationary noises multiplied by a periodic envelope. Resistors
and terminations give thermal noise at every sideband.
"""

import numpy as np

from designer.engine.models.base import BOLTZMANN
from designer.engine.solvers.periodic_state import PeriodicState
from designer.engine.solvers.reduced_circuit import VOLTS_PER_ROOT_WATT
from instrument.common.units import Z0


def phase_noise(orbit: PeriodicState, carrier: complex, offset_hz: float) -> float:
    """L(offset) as a ratio for each hertz, in the wave `carrier` that leaves the output port."""
    network, hertz = orbit.surroundings.network, orbit.frequencies(offset_hz)
    response, reflection = orbit.surroundings.closed(hertz, noise=True, keep=False)
    upper, lower = orbit.sensitivity(response, [1, -1], [1, 1])
    coefficient = carrier * VOLTS_PER_ROOT_WATT / 2
    radians = (upper / coefficient - lower / np.conj(coefficient)) / 2j  # [sideband, source]

    absorbed = np.maximum(1 - np.abs(np.diagonal(reflection, axis1=1, axis2=2)) ** 2, 0)
    density = Z0 * BOLTZMANN * network.kelvin * (absorbed * np.abs(radians[:, :2]) ** 2).sum()

    white, flicker = network.nonlinear.noise(orbit.waveform)
    modulated, resistors = np.split(radians[:, network.width :], [len(white)], axis=1)
    density += (network.resistor_noise * np.abs(resistors) ** 2).sum()

    samples = white.shape[1]
    turns = np.exp(
        -2j * np.pi / samples * np.outer(np.arange(-orbit.order, orbit.order + 1), np.arange(samples))
    )
    by_instant = modulated.T @ turns  # how much a kick at each instant of the cycle moves the phase
    density += (white * np.abs(by_instant) ** 2).mean(axis=1).sum()
    converted = (np.sqrt(flicker) * by_instant) @ turns.conj().T / samples
    density += (np.abs(converted) ** 2 / np.abs(hertz) ** network.nonlinear.flicker_exponents[:, None]).sum()
    return float(density / 2)  # one sideband of the phase's one-sided density
