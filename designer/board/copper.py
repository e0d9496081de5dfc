"""What pads, tracks, vias, steps and tees are, electrically. Lengths are in millimetres.

All are the low-frequency limits of the published models, on the microstrip formulas.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from designer.circuit import microstrip
from designer.scenario.matching import Substrate
from instrument.common.units import LIGHT_SPEED

VIA_DRILL, VIA_PAD, VIA_PITCH = 0.3, 0.6, 0.7
_MU_0 = 4e-7 * np.pi
_FREE_SPACE_OHM = _MU_0 * LIGHT_SPEED


@cache
def _line(board: Substrate, width: float, hertz: float) -> tuple[float, float]:
    ohms, permittivity = microstrip.properties(board, 1e-3 * width, hertz)
    return float(ohms), float(np.sqrt(permittivity))


@cache
def _open_end(board: Substrate, width: float) -> float:
    return 1e3 * float(microstrip.open_end(board, 1e-3 * width))


@dataclass(frozen=True)
class Copper:
    board: Substrate
    hertz: float

    @property
    def height(self) -> float:
        return 1e3 * self.board.height

    def henries(self, width: float, length: float) -> float:
        ohms, index = _line(self.board, width, self.hertz)
        return 1e-3 * length * ohms * index / LIGHT_SPEED

    def farads(self, width: float, length: float) -> float:
        ohms, index = _line(self.board, width, self.hertz)
        return 1e-3 * length * index / (ohms * LIGHT_SPEED)

    def degrees(self, width: float, length: float) -> float:
        return 0.36 * length * self.hertz * _line(self.board, width, self.hertz)[1] / LIGHT_SPEED

    def end_farads(self, width: float) -> float:
        return self.farads(width, _open_end(self.board, width))

    def pad_farads(self, width: float, length: float) -> float:
        """Of the half of a pad that lies beyond its part's lead."""
        return self.farads(width, length / 2) + self.end_farads(width)

    def via_henries(self, count: int = 1) -> float:
        """Of vias in a row. One is from Goldfarb and Pucel (1991).

        Their formula at a radius of the spacing is taken for the mutual inductance (heuristic).
        """

        def partial(radius: float) -> float:
            slant = np.hypot(self.height, radius)
            shape = self.height * np.log((self.height + slant) / radius) + 1.5 * (radius - slant)
            return max(float(1e-3 * _MU_0 / (2 * np.pi) * shape), 0.0)

        mutual = sum(partial(VIA_PITCH * (b - a)) for a, b in combinations(range(count), 2))
        return (count * partial(VIA_DRILL / 2) + 2 * mutual) / count**2

    def step(self, one: float, other: float) -> tuple[float, float]:
        """Series henries and shunt farads, from Garg and Bahl (1978). Both level off past its range."""
        narrow, wide = sorted((one, other))
        ratio, er = min(wide / narrow, 5.0), np.log10(self.board.permittivity)
        henries = 1e-12 * self.height * (40.5 * (ratio - 1) - 75 * np.log10(ratio) + 0.2 * (ratio - 1) ** 2)
        farads = 1e-15 * np.sqrt(narrow * wide) * ((10.1 * er + 2.33) * ratio - 12.6 * er - 3.17)
        return float(henries), float(np.clip(farads, 0.0, self.end_farads(wide) * (1 - narrow / wide)))

    def tee(self, main: float, branch: float) -> tuple[float, float, float]:
        """How far from the centre the main arms and the branch begin, and the shunt farads there.

        From Hammerstad (1981). The capacitance is often negative.
        """
        (z1, n1), (z2, n2) = (_line(self.board, width, self.hertz) for width in (main, branch))
        plates = _FREE_SPACE_OHM * self.height / (z1 * n1), _FREE_SPACE_OHM * self.height / (z2 * n2)
        ratio, er = z1 / z2, self.board.permittivity
        along = 0.055 * plates[1] * ratio
        across = plates[0] * (0.5 - ratio * (0.05 + 0.7 * np.exp(-1.6 * ratio) - 0.17 * np.log(ratio)))
        shape = 1 + 0.9 * np.log(ratio) - 4.4 * np.exp(-1.3 * ratio) - 20 * (z2 / _FREE_SPACE_OHM) ** 2
        farads = 5.5e-3 * (er + 2) / er * along * plates[0] / (plates[1] * z2) * shape * n1
        return along, float(across), float(farads / (2 * np.pi * LIGHT_SPEED))
