"""What the bench asks of whatever sits between its tuners."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from instrument.circuit.measured import MeasuredStage
from instrument.circuit.stage import Stage
from instrument.rf.noise import NoiseParameters
from instrument.simulated.hardware import Surroundings
from instrument.simulated.linear import LinearMount
from instrument.simulated.measured import MeasuredMount
from instrument.simulated.scene import Scene, Stimulus
from instrument.simulated.supplies import Volts
from instrument.simulated.transistor import TransistorMount
from instrument.simulated.twoports import TwoPort, from_matrix


class Mount(Protocol):
    def quiescent_amps(self, volts: Volts) -> Sequence[float]: ...

    def scene(
        self, hertz: float, around: Surroundings, volts: Volts, stimuli: Sequence[Stimulus]
    ) -> Scene: ...

    def transfer(
        self, hertz: float, around: Surroundings, volts: Volts, stimuli: Sequence[Stimulus]
    ) -> TwoPort:
        """The direct answer b/g to a vanishing probe at `hertz`, with the steady stimuli on."""

    def small_signal(self, hertz: float, volts: Volts) -> TwoPort: ...

    def noise(self, hertz: float, volts: Volts) -> NoiseParameters: ...

    def phase_noise(self, around: Surroundings, volts: Volts, offset_hz: float) -> float: ...


def mount(device: Any, input_feed_ohm: float, quick_oscillation: bool) -> Mount:
    """`device` is a Stage, a MeasuredStage, an S matrix, a function from hertz to one, or None."""
    if isinstance(device, Stage):
        return TransistorMount(device, input_feed_ohm, quick_oscillation)
    if isinstance(device, MeasuredStage):
        return MeasuredMount(device)
    matrix = np.eye(2) if device is None else device  # an empty fixture is open at both ends
    s_at: Callable[[float], Any] = matrix if callable(matrix) else lambda hertz: matrix
    return LinearMount(lru_cache(maxsize=64)(lambda hertz: from_matrix(s_at(hertz))))
