"""A three-stub tuner as a circuit: varactor stubs on a lossy line, then the bridge's main arm.

outer port - stub - line - stub - line - stub - line - diplexer, bridge - coaxial plane
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from instrument.interface.bench import Controls
from instrument.interface.limits import Range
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
        """S at `ratio` (one, or a row) times the design frequency, port 1 outward.

        `slip` is a move's small error.
        """
        key = ratio.astype(float).tobytes() if isinstance(ratio, np.ndarray) else float(ratio)
        reactance, delays, arm, fading = _dispersion(self, key)
        slope = (math.sqrt(self.tuning_ratio) - 1) / CONTROL_V.max
        outer, through, inner = 0j, 1 + 0j, 0j  # S11, S21 and S22 so far
        for volts, largest, delay in zip(controls, self.susceptances, delays, strict=True):
            # A hyperabrupt junction, biased from the top of the range so that 0 V is nearly a plain line.
            elastance = (1 + slope * (CONTROL_V.max - volts)) ** 2 / largest
            admittance = 0.5 / (self.varactor_resistance + elastance * reactance)  # half the stub's
            drawn = admittance * (1 + inner)
            bounce = 1 / (1 + drawn)
            passed = through * bounce
            outer = outer - through * passed * admittance
            through, inner = passed * delay, (inner - drawn) * bounce * delay * delay
        through = through * arm
        network = TwoPort(outer, through, through, inner * arm * arm)
        return network.then(mismatch(slip * fading)) if slip else network


@lru_cache(maxsize=64)
def _dispersion(tuner: Tuner, key: float | bytes) -> tuple[Any, list[Any], Any, Any]:
    """What depends on the frequency alone: 1/s, each line's delay, the arm, and how a slip fades."""
    ratio: Any = key if isinstance(key, float) else np.frombuffer(key)
    propagation = line_propagation(_LINE_LOSS, 1j * ratio)
    delays = [exp(-math.radians(degrees) * propagation) for degrees in tuner.lines_deg]
    arm = 10 ** (-tuner.arm_loss_db / 20) * tuner.diplexer.transmission(ratio)
    return -1j / ratio, delays, arm, 2 / (ratio + 1 / ratio)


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
