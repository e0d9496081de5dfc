"""What a stage sees looking out of its two ports."""

from collections.abc import Callable, Mapping

import numpy as np

from instrument.common.arrays import Complexes, Reals

# From an array of positive frequencies to the source's and the load's reflections. Both are passive.
Terminations = Callable[[Reals], tuple[Complexes, Complexes]]
HARMONIC_TERMINATIONS = ("source2", "source3", "load2", "load3")


def matched(frequencies_hz: Reals) -> tuple[Complexes, Complexes]:
    nothing = np.zeros(np.shape(frequencies_hz), dtype=complex)
    return nothing, nothing


def at_fundamental(
    frequency_hz: float, source: complex, load: complex, harmonics: Mapping[str, complex] = {}
) -> Terminations:
    """These reflections around one frequency, and 50 Ω elsewhere: for driving, not for stability.

    `harmonics` gives others around its multiples, under names such as "load2".
    """

    def terminations(frequencies_hz: Reals) -> tuple[Complexes, Complexes]:
        near = np.abs(frequencies_hz / frequency_hz - 1) < 0.25
        found = {"source": np.where(near, source, 0j), "load": np.where(near, load, 0j)}
        for name, gamma in harmonics.items():
            found[name[:-1]][np.abs(frequencies_hz / frequency_hz - int(name[-1])) < 0.25] = gamma
        return found["source"], found["load"]

    return terminations


def reflections(terminations: Terminations, frequencies_hz: Reals) -> Complexes:
    """Both reflections, with the port on the last axis."""
    both = np.empty((len(frequencies_hz), 2), dtype=complex)
    both[:, 0], both[:, 1] = terminations(frequencies_hz)
    return both
