"""A three-stub tuner as a circuit: varactor stubs on a lossy line, then the bridge's main arm.

outer port - stub - line - stub - line - stub - line - diplexer, bridge - coaxial plane
"""

import math
from dataclasses import dataclass
from typing import Any, Protocol

from instrument.bench import Controls
from instrument.limits import Range
from instrument.simulated.diplexer import DIPLEXERS, Diplexer
from instrument.simulated.twoports import TwoPort, exp, line_propagation

CONTROL_V = Range(0.0, 10.0)
STUBS = 3
_LINE_LOSS = 0.003  # nepers a radian


class TunerLike(Protocol):
    def two_port(self, controls: Controls, ratio: Any, slip: complex = 0j) -> TwoPort: ...


@dataclass(frozen=True)
class Tuner:
    """Values hold at the frequency that the tuner is built for, and are normalised to 50 Ω."""

    susceptances: tuple[float, float, float]  # each stub's at full voltage, outermost first
    tuning_ratio: float  # of a stub's capacitance over the control range
    varactor_resistance: float
    lines_deg: tuple[float, float, float]  # after each stub
    arm_loss_db: float
    diplexer: Diplexer

    def two_port(self, controls: Controls, ratio: Any, slip: complex = 0j) -> TwoPort:
        """S at `ratio` times the design frequency, port 1 outward. `slip` is a move's small error."""
        s = 1j * ratio
        reactance, propagation = 1 / s, line_propagation(_LINE_LOSS, s)
        slope = (math.sqrt(self.tuning_ratio) - 1) / CONTROL_V.max
        outer, through, inner = 0j, 1 + 0j, 0j  # S11, S21 and S22 so far
        for volts, largest, degrees in zip(controls, self.susceptances, self.lines_deg, strict=True):
            # A hyperabrupt junction, biased from the top of the range so that 0 V is nearly a plain line.
            elastance = (1 + slope * (CONTROL_V.max - volts)) ** 2 / largest
            admittance = 0.5 / (self.varactor_resistance + elastance * reactance)  # half the stub's
            drawn = admittance * (1 + inner)
            bounce, delay = 1 / (1 + drawn), exp(-math.radians(degrees) * propagation)
            outer = outer - through * through * admittance * bounce
            through, inner = through * bounce * delay, (inner - drawn) * bounce * delay * delay
        arm = 10 ** (-self.arm_loss_db / 20) * self.diplexer.transmission(ratio)
        through = through * arm
        network = TwoPort(outer, through, through, inner * arm * arm)
        return network.then(mismatch(2 * slip / (ratio + 1 / ratio))) if slip else network


def mismatch(gamma: Any) -> TwoPort:
    """A lossless discontinuity."""
    transmission = (1 - abs(gamma) ** 2) ** 0.5
    return TwoPort(-gamma.conjugate(), transmission, transmission, gamma)


def tuners(diplexer: str) -> tuple[Tuner, Tuner]:
    """The input's and the output's."""
    return (
        Tuner((8.6, 8.2, 8.4), 28.0, 0.002, (73.0, 58.0, 14.0), 0.19, DIPLEXERS[diplexer]),
        Tuner((8.4, 8.8, 8.6), 30.0, 0.0022, (73.0, 60.0, 23.0), 0.17, DIPLEXERS[diplexer]),
    )
