"""What the bench asks of whatever sits between its tuners."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Protocol, runtime_checkable

import numpy as np

from instrument.rf.noise import NoiseParameters
from instrument.simulated.hardware import BothSides
from instrument.simulated.linear import LinearMount
from instrument.simulated.supplies import Volts
from instrument.simulated.twoports import TwoPort, from_matrix
from instrument.simulated.wave_state import Stimulus, WaveState


@runtime_checkable
class Mount(Protocol):
    def quiescent_amps(self, volts: Volts) -> Sequence[float]: ...

    def solve(
        self, hertz: float, around: BothSides, volts: Volts, stimuli: Sequence[Stimulus]
    ) -> WaveState: ...

    def transfer(self, hertz: float, around: BothSides, volts: Volts, stimuli: Sequence[Stimulus]) -> TwoPort:
        """The direct answer b/g to a vanishing probe at `hertz`, with the steady stimuli on."""

    def small_signal(self, hertz: float, volts: Volts) -> TwoPort: ...

    def noise(self, hertz: float, volts: Volts) -> NoiseParameters: ...

    def phase_noise(self, around: BothSides, volts: Volts, offset_hz: float) -> float: ...


def as_mount(device: Any) -> Mount:
    """`device` is a Mount, an S matrix, a function from hertz to one, or None."""
    if isinstance(device, Mount):
        return device
    matrix = np.eye(2) if device is None else device  # an empty fixture is open at both ends
    s_at: Callable[[float], Any] = matrix if callable(matrix) else lambda hertz: matrix
    return LinearMount(lru_cache(maxsize=64)(lambda hertz: from_matrix(s_at(hertz))))
