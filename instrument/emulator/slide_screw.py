"""What a motor tuner's axes move: a capacitive probe on a carriage, over a slab line."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

from instrument.interface.bench import Controls
from instrument.simulated.diplexer import Diplexer
from instrument.simulated.tuner import CONTROL_V, mismatch
from instrument.simulated.twoports import TwoPort, exp, line_propagation, matched, shunt

_TRAVEL_RAD = math.radians(429)  # at the frequency that it is built for: a CCMT-1808's 188 mm at 1.9 GHz
_LEAD_RAD = math.radians(25)
_LINE_LOSS = 0.002  # nepers a radian
_ARM = 10 ** (-0.15 / 20)
_DEEPEST_SUSCEPTANCE = 9.0
_LAST_GAP = 0.008  # of the probe's travel. As in a real one, |Γ| is about 0.1 at four fifths of the way
_PROBE_RESISTANCE = 0.001


@dataclass(frozen=True)
class SlideScrew:
    """The controls are the carriage, the probe, and a probe for a higher band that does nothing here."""

    diplexer: Diplexer

    def two_port(self, controls: Controls, ratio: Any, slip: complex = 0j) -> TwoPort:
        place, depth = controls[0] / CONTROL_V.max, controls[1] / CONTROL_V.max
        s = 1j * ratio
        capacitive = s * _DEEPEST_SUSCEPTANCE * depth**2 * _LAST_GAP / (1 + _LAST_GAP - depth)
        outer, inner = (
            exp(-(_LEAD_RAD + _TRAVEL_RAD * share) * line_propagation(_LINE_LOSS, s))
            for share in (1 - place, place)
        )
        network = (
            matched(outer)
            .then(shunt(capacitive / (1 + _PROBE_RESISTANCE * capacitive)))
            .then(matched(inner * _ARM * self.diplexer.transmission(ratio)))
        )
        return network.then(mismatch(2 * slip / (ratio + 1 / ratio))) if slip else network


class Cable:
    """In a tuner's place: a port that is not quite a match."""

    def two_port(self, controls: Controls, ratio: Any, slip: complex = 0j) -> TwoPort:
        line = matched(_ARM * exp(-_LEAD_RAD * line_propagation(_LINE_LOSS, 1j * ratio)))
        return shunt(0.08j * ratio / (1 + 0.3j * ratio)).then(line)


def depth_for(susceptance: float) -> float:
    """The share of the probe's travel that gives it."""
    k = susceptance / (_DEEPEST_SUSCEPTANCE * _LAST_GAP)
    return min((math.sqrt(k * k + 4 * k * (1 + _LAST_GAP)) - k) / 2, 1.0)


def controls_for(tuner: SlideScrew, gamma: complex, ratio: float) -> Controls:
    """Those that give this reflection at its own port, by Newton's method."""
    size = min(abs(gamma), 0.9)
    susceptance, place = 2 * size / math.sqrt(1 - size**2) / ratio, 0.25

    def controls() -> Controls:
        return CONTROL_V.max * place, CONTROL_V.max * depth_for(susceptance), 0.0

    for _ in range(12 if size > 1e-3 else 0):
        found = tuner.two_port(controls(), ratio).s22
        turn = math.pi / _TRAVEL_RAD / ratio
        place = (place + cmath.phase(found / gamma) / math.tau * turn) % turn
        susceptance *= (size / abs(found)) ** (1 / (1 - min(abs(found), 0.85) ** 2))
    return controls()
