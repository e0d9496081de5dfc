"""A device given by a Touchstone file: linear, but with noise, and able to start oscillating."""

from collections.abc import Sequence
from functools import lru_cache

from designer.engine.measured import MeasuredStage
from instrument.rf.noise import NoiseParameters
from instrument.simulated.hardware import BothSides
from instrument.simulated.linear import LinearMount, unsolved_oscillation
from instrument.simulated.supplies import Volts
from instrument.simulated.twoports import from_matrix
from instrument.simulated.wave_state import Stimulus, WaveState


class MeasuredMount(LinearMount):
    def __init__(self, stage: MeasuredStage) -> None:
        super().__init__(lru_cache(maxsize=64)(lambda hertz: from_matrix(stage.s(None, hertz))))
        self._stage = stage
        self._modes = lru_cache(maxsize=1)(lambda around: stage.unstable_modes(None, around.terminations))

    def solve(self, hertz: float, around: BothSides, volts: Volts, stimuli: Sequence[Stimulus]) -> WaveState:
        if modes := self._modes(around):
            return unsolved_oscillation(WaveState(hertz, around), modes[0].frequency_hz)
        return super().solve(hertz, around, volts, stimuli)

    def noise(self, hertz: float, volts: Volts) -> NoiseParameters:
        return self._stage.noise(None, hertz)
