"""The error terms across a narrow span, for an oscillator, whose probes lie off the bench's frequency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from instrument.analyzer.correction.terms import UncertainTerms
from instrument.analyzer.receivers.receiver_setup import ReceiverSetup
from instrument.common.arrays import Complexes, Reals

# Of the frequency. The short step shows the cables' delays, which may turn many times over the long ones.
_SHARES = (0.0, 0.001, -0.02, 0.02)
# For each flat term that has a delay to speak of, the term that shows it best.
_DELAY_OF = {0: 1, 1: 1, 3: 3, 4: 5, 5: 5, 7: 7, 9: 9, 10: 9, 13: 13, 14: 13}
_FIXTURE_PATHS = [9, 10, 13, 14]  # lines give these but for one sign, which may differ between frequencies


def setups_about(setup: ReceiverSetup, offset_hz: float = 0.0) -> list[ReceiverSetup]:
    """The first is the middle."""
    return [replace(setup, offset_hz=offset_hz + share * setup.frequency_hz) for share in _SHARES]


@dataclass(frozen=True)
class TermsOverSpan:
    """Each term as a delay times a parabola."""

    middle_hz: float  # as an offset
    reach_hz: float
    turns: Reals  # of each term, in radians over the reach
    parabolas: Complexes
    spread: Reals

    @staticmethod
    def through(setups: Sequence[ReceiverSetup], terms: Sequence[UncertainTerms]) -> "TermsOverSpan":
        middle, reach = setups[0].offset_hz, setups[-1].offset_hz - setups[0].offset_hz
        x = np.array([(setup.offset_hz - middle) / reach for setup in setups])
        values = np.array([each.best for each in terms])
        turns = np.zeros(values.shape[1])
        for index, leader in _DELAY_OF.items():
            square = (values[:, leader] / values[0, leader]) ** 2
            rough = np.angle(square[1]) / x[1]
            turns[index] = (rough + np.angle(square[-1] * np.exp(-1j * rough))) / 2
        values *= np.exp(-1j * np.outer(x, turns))
        paths = values[:, _FIXTURE_PATHS]
        values[:, _FIXTURE_PATHS] = paths * np.sign((paths[:, :1] / paths[0, 0]).real)
        parabolas = np.linalg.pinv(np.vander(x, 3)) @ values
        return TermsOverSpan(middle, reach, turns, parabolas, terms[0].spread)

    def covers(self, offset_hz: float) -> bool:
        return abs(offset_hz - self.middle_hz) <= self.reach_hz

    def at(self, offset_hz: float, errors: Complexes) -> Complexes:
        """Flat terms, with `errors` drawn for the middle."""
        x = (offset_hz - self.middle_hz) / self.reach_hz
        return (np.array([x * x, x, 1]) @ self.parabolas + errors) * np.exp(1j * x * self.turns)
