"""A device known only by its S and noise data, with the linear part of a stage's interface."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from designer.engine.solvers.nyquist import Sampler, Trace
from designer.engine.solvers.stability import Mode, Stability
from designer.engine.state import Sidebands, SteadyState
from designer.engine.terminations import Terminations, reflections
from instrument.common.arrays import Complexes
from instrument.errors import SolveError
from instrument.rf.noise import NoiseParameters
from instrument.rf.touchstone import NetworkData
from instrument.rf.twoport import terminated


class MeasuredStage:
    """The data hold one bias, so every `point` is ignored."""

    def __init__(self, data: NetworkData) -> None:
        self.data = data

    def s(self, point: object, frequencies_hz: Any, pure_delay: bool = False) -> Complexes:
        return self.data.s_at(frequencies_hz)

    def noise(self, point: object, frequencies_hz: Any) -> NoiseParameters:
        return self.data.noise_at(frequencies_hz)

    def drive(
        self,
        point: object,
        frequency_hz: float,
        terminations: Terminations,
        g1: complex,
        g2: complex = 0,
        warm: SteadyState | None = None,
        harmonics: int | None = None,
    ) -> SteadyState:
        linear, g = _Linear(self, frequency_hz, terminations), np.array([g1, g2], dtype=complex)
        a, b = np.zeros((2, 2), dtype=complex), np.zeros((2, 2), dtype=complex)
        gamma = reflections(terminations, np.array([frequency_hz]))[0]
        with np.errstate(all="ignore"):
            b[1] = terminated(self.s(None, frequency_hz), *gamma) @ g
        if not np.isfinite(b).all():
            raise SolveError("the device oscillates at the drive's own frequency")
        a[1] = g + gamma * b[1]
        return SteadyState(frequency_hz, a, b, np.zeros(2), np.zeros(2), 0.0, False, linear)

    @cached_property
    def _band_hz(self) -> tuple[float, float]:
        hertz = self.data.frequencies_hz
        return float(hertz[hertz > 0][0]), float(hertz[-1])

    @cached_property
    def _sampler(self) -> Sampler:
        low, high = self._band_hz
        count = max(int(96 * np.log10(high / low)), 16)
        return Sampler(
            lambda f: self.s(None, np.clip(f, low, high)),
            np.geomspace(low, high, count),
            np.zeros(0, complex),
        )

    def stability(self, point: object, terminations: Terminations) -> Stability:
        """Within the data's band only, and taking the device as stable in 50 Ω, where it was measured."""
        return Stability(self._sampler.trace(terminations), 0, _without_gain, self._band_hz)

    def unstable_modes(self, point: object, terminations: Terminations) -> tuple[Mode, ...]:
        return self.stability(point, terminations).modes


def _without_gain(trace: Trace) -> Complexes:
    """The determinant with S21 at zero. A port with gain of its own is taken as just passive."""
    own = np.diagonal(trace.s, axis1=1, axis2=2)
    return (1 - own / np.maximum(np.abs(own) / 0.9999, 1) * trace.gamma).prod(axis=1)


@dataclass(frozen=True)
class _Linear:
    stage: MeasuredStage
    frequency_hz: float
    terminations: Terminations

    def sidebands(self, offset_hz: float) -> Sidebands:
        hertz = self.frequency_hz + offset_hz
        direct = terminated(self.stage.s(None, hertz), *reflections(self.terminations, np.array([hertz]))[0])
        return Sidebands(direct, np.zeros_like(direct))

    def is_stable(self) -> bool:
        return self.stage.stability(None, self.terminations).stable
