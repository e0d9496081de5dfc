"""What a stage sees looking out of its two ports."""

from collections.abc import Callable

import numpy as np

from instrument.common.arrays import Complexes, Reals

# From an array of positive frequencies to the source's and the load's reflections. Both are passive.
Terminations = Callable[[Reals], tuple[Complexes, Complexes]]


def matched(frequencies_hz: Reals) -> tuple[Complexes, Complexes]:
    nothing = np.zeros(np.shape(frequencies_hz), dtype=complex)
    return nothing, nothing


def at_fundamental(frequency_hz: float, source: complex, load: complex) -> Terminations:
    """These reflections around one frequency, and 50 Ω elsewhere: for driving, not for stability."""

    def terminations(frequencies_hz: Reals) -> tuple[Complexes, Complexes]:
        near = np.abs(frequencies_hz / frequency_hz - 1) < 0.25
        return np.where(near, source, 0j), np.where(near, load, 0j)

    return terminations


def reflections(terminations: Terminations, frequencies_hz: Reals) -> Complexes:
    """Both reflections, with the port on the last axis."""
    both = np.empty((len(frequencies_hz), 2), dtype=complex)
    both[:, 0], both[:, 1] = terminations(frequencies_hz)
    return both
