"""What a motor tuner's axes move: a capacitive probe on a carriage, over a slab line."""

import math
from dataclasses import dataclass
from typing import Any

from instrument.interface.bench import Controls
from instrument.simulated.diplexer import Diplexer
from instrument.simulated.tuner import CONTROL_V, mismatch
from instrument.simulated.twoports import TwoPort, exp, line_propagation, matched, shunt

_TRAVEL_RAD = math.radians(215)  # over half a wave, so that the reflection goes all the way round
_LEAD_RAD = math.radians(25)
_LINE_LOSS = 0.002  # nepers a radian
_ARM = 10 ** (-0.15 / 20)
_DEEPEST_SUSCEPTANCE = 9.0
_LAST_GAP = 0.12  # of the probe's travel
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
