"""A linear two-port between the tuners: a standard, or a device given by its S-parameters."""

from collections.abc import Callable, Sequence

import numpy as np

from instrument.errors import MeasurementError, SolveError
from instrument.rf.noise import NoiseParameters, noise_parameters, passive_correlation
from instrument.simulated.hardware import BothSides
from instrument.simulated.supplies import Volts
from instrument.simulated.twoports import TwoPort
from instrument.simulated.wave_state import Stimulus, WaveState

_TRACE_OF_NOISE = 1e-12  # gives a lossless network a best source
_NOMINAL_WAVE = 1e-3**0.5  # 0 dBm


def transfer(s: TwoPort, source: complex, load: complex) -> TwoPort:
    """M in b = M·g, where each side reflects and injects."""
    cross = s.s12 * s.s21
    near, far = 1 - s.s11 * source, 1 - s.s22 * load
    loop = near * far - cross * source * load
    if loop == 0:
        raise SolveError("The two-port between the tuners is at the very edge of oscillation.")
    return TwoPort(
        (s.s11 * far + cross * load) / loop,
        s.s12 / loop,
        s.s21 / loop,
        (s.s22 * near + cross * source) / loop,
    )


def unsolved_oscillation(waves: WaveState, hertz: float) -> WaveState:
    """An oscillation that is known to start and no more: a tone of nominal size, for the spectrum alone."""
    waves.add("steady", hertz, (_NOMINAL_WAVE, _NOMINAL_WAVE))
    waves.oscillation_hz = hertz
    waves.unsolved = (
        f"The device starts to oscillate at {hertz / 1e9:.4g} GHz, and no steady state was found."
    )
    return waves


class LinearMount:
    """A two-port that is S and nothing more: it takes no bias and never oscillates."""

    def __init__(self, s_at: Callable[[float], TwoPort]) -> None:
        self._s_at = s_at

    def quiescent_amps(self, volts: Volts) -> Sequence[float]:
        return 0.0, 0.0

    def solve(self, hertz: float, around: BothSides, volts: Volts, stimuli: Sequence[Stimulus]) -> WaveState:
        waves = WaveState(hertz, around)
        for stimulus in stimuli:
            m = self.transfer(stimulus.hertz, around, volts, stimuli)
            for part, sources in (("steady", stimulus.steady), ("odd", stimulus.modulated)):
                if any(sources):
                    g1, g2 = waves.injected(stimulus.hertz, sources)
                    leaving = m.s11 * g1 + m.s12 * g2, m.s21 * g1 + m.s22 * g2
                    waves.add(part, stimulus.hertz, leaving, sources)
        return waves

    def transfer(self, hertz: float, around: BothSides, volts: Volts, stimuli: Sequence[Stimulus]) -> TwoPort:
        near, far = around.arms(hertz)
        return transfer(self._s_at(hertz), near.reflection, far.reflection)

    def small_signal(self, hertz: float, volts: Volts) -> TwoPort:
        return self._s_at(hertz)

    def noise(self, hertz: float, volts: Volts) -> NoiseParameters:
        s = self._s_at(hertz).matrix()
        if np.linalg.norm(s, 2) > 1 + 1e-9 or not s[1, 0]:
            raise MeasurementError("Only a passive two-port that transmits has a noise figure from S alone.")
        return noise_parameters(s, passive_correlation(s) + _TRACE_OF_NOISE * np.eye(2))

    def phase_noise(self, around: BothSides, volts: Volts, offset_hz: float) -> float:
        raise SolveError("A linear two-port has no steady oscillation, so it has no phase noise.")
