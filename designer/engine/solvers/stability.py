"""Small-signal stability: the poles of the whole circuit in the right half-plane.

Their number is that of the stage between 50 Ω ports, which its eigenvalues give, less the turns that
det(I - S·Γ) makes about zero. Margins and modes come from Bode's return difference 1 + T: the
circuit's determinant over that of the same circuit with the transistor's gain switched off.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from designer.engine.solvers.nyquist import Sampler, Trace
from designer.engine.solvers.poles import PoleModel
from designer.engine.solvers.rational import zeros_and_poles
from designer.engine.solvers.reduced_circuit import ReducedCircuit
from designer.engine.terminations import Terminations
from instrument.common.arrays import Complexes, Reals
from instrument.rf.twoport import loop_determinant

_GRID_HZ = np.geomspace(1e5, 1e12, 7 * 48 + 1)


@dataclass(frozen=True)
class Mode:
    """A pole in the right half-plane."""

    frequency_hz: float
    growth_per_s: float
    loop_gain: float  # the factor by which the transistor's gain would have to fall to stop it
    onset_hz: float  # the frequency that it would have by then


class Stability:
    def __init__(
        self,
        trace: Trace,
        open_poles: int,
        gainless: Callable[[Trace], Complexes],
        band_hz: tuple[float, float],
    ) -> None:
        self._trace, self._gainless = trace, gainless
        self.band_hz = band_hz
        self.growing_poles = open_poles - trace.half_turns()  # a mode that oscillates counts twice

    @property
    def stable(self) -> bool:
        return self.growing_poles == 0

    @property
    def frequencies_hz(self) -> Reals:
        """The samples, which crowd around every resonance that matters."""
        return self._trace.frequencies_hz

    @cached_property
    def _return_difference(self) -> Complexes:
        return self._trace.delta / self._gainless(self._trace)

    @cached_property
    def _nearest(self) -> tuple[float, float]:
        curve = self._return_difference
        start, chord = curve[:-1], np.diff(curve)
        along = np.clip(-(start * chord.conj()).real / (np.abs(chord) ** 2 + 1e-300), 0, 1)
        distances = np.abs(start + along * chord)
        i = int(distances.argmin())
        return float(distances[i]), float(np.interp(along[i], (0, 1), self.frequencies_hz[i : i + 2]))

    @property
    def margin(self) -> float:
        """The least |1 + T|: 1 without feedback, 0 on the edge, and negated where unstable."""
        return self._nearest[0] if self.stable else -self._nearest[0]

    @property
    def critical_hz(self) -> float:
        return self._nearest[1]

    @cached_property
    def onsets(self) -> list[tuple[float, float]]:
        """The frequency and loop gain of each unstable mode where its loop's phase closes."""
        if self.stable:
            return []
        curve, hertz = self._return_difference, self.frequencies_hz
        found = []
        for i in np.flatnonzero((curve.imag[:-1] < 0) & (curve.imag[1:] >= 0)):
            along = curve.imag[i] / (curve.imag[i] - curve.imag[i + 1])
            if (crossing := curve.real[i] + along * (curve.real[i + 1] - curve.real[i])) < 0:
                found.append((float(hertz[i] + along * (hertz[i + 1] - hertz[i])), float(1 - crossing)))
        found.sort(key=lambda onset: -onset[1])
        found = found[: abs(self.growing_poles) // 2]
        if self.growing_poles % 2:
            found.append((0.0, float(1 + abs(curve[0]))))
        return found or [(self.critical_hz, 1 - self.margin)]

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        """The fastest first."""
        onsets = sorted(self.onsets)
        nearby = [self._pole_near(onset_hz) for onset_hz, _ in onsets]
        poles = [pole for pole in nearby if pole is not None]
        if len(poles) < len(onsets) or any(abs(a - b) < 0.01 * abs(a) for a, b in combinations(poles, 2)):
            # A strong loop takes its poles far from their onsets, and then the whole curve is fitted.
            poles = sorted(self._growing_zeros(slice(None), 48), key=lambda z: z.real / abs(z))[: len(onsets)]
            poles.sort(key=lambda pole: abs(pole.imag))
        if len(poles) < len(onsets):
            poles = [
                pole or self._tangent_pole(hertz) for pole, (hertz, _) in zip(nearby, onsets, strict=True)
            ]
        modes = [
            Mode(abs(pole.imag), 2 * np.pi * pole.real, loop_gain, onset_hz)
            for pole, (onset_hz, loop_gain) in zip(poles, onsets, strict=True)
        ]
        return tuple(sorted(modes, key=lambda mode: -mode.growth_per_s))

    def round_trip(self, near_hz: float) -> tuple[float, float] | None:
        """Where a wave between the stage and its terminations comes back in phase and grown, and its gain."""
        trace, hertz = self._trace, self.frequencies_hz
        window = np.abs(hertz - near_hz) < 0.2 * near_hz
        hertz, trips = hertz[window], np.linalg.eigvals(trace.s[window] * trace.gamma[window, None, :])
        trip = trips[np.arange(len(trips)), np.abs(trips).argmax(axis=1)]
        turn = np.angle(trip)
        found = []
        for i in np.flatnonzero((turn[:-1] > 0) & (turn[1:] <= 0) & (turn[:-1] - turn[1:] < 2)):
            along = turn[i] / (turn[i] - turn[i + 1])
            at_hz, gain = (np.interp(along, (0, 1), x[i : i + 2]) for x in (hertz, np.abs(trip)))
            found += [(float(at_hz), float(gain))] * bool(gain > 1)
        return min(found, key=lambda onset: abs(onset[0] - near_hz), default=None)

    def _growing_zeros(self, window: slice, most_terms: int) -> list[complex]:
        """Those of 1 + T, in hertz, by continuing a rational fit off the frequency axis."""
        hertz, curve = self.frequencies_hz[window], self._return_difference[window]
        zeros, poles = zeros_and_poles(1j * hertz.astype(complex), curve, 1e-6, most_terms)
        uncancelled = (z for z in zeros.tolist() if np.abs(poles - z).min(initial=np.inf) > 0.02 * z.real)
        return [z for z in uncancelled if z.real > 0 and z.imag > -0.1 * z.real]

    def _place(self, hertz: float) -> int:
        return int(np.clip(np.searchsorted(self.frequencies_hz, hertz), 1, len(self.frequencies_hz) - 1))

    def _pole_near(self, onset_hz: float) -> complex | None:
        """None unless it lies well within the reach of a local fit."""
        window = slice(max(self._place(onset_hz) - 20, 0), self._place(onset_hz) + 20)
        low, high = self.frequencies_hz[window][[0, -1]]
        zeros = [
            z for z in self._growing_zeros(window, 14) if abs(z - 0.5j * (low + high)) < (high - low) / 2
        ]
        return min(zeros, key=lambda zero: abs(zero - 1j * onset_hz), default=None)

    def _tangent_pole(self, onset_hz: float) -> complex:
        curve, hertz, i = self._return_difference, self.frequencies_hz, self._place(onset_hz)
        return complex(abs((curve[i] * (hertz[i] - hertz[i - 1]) / (curve[i] - curve[i - 1])).imag), onset_hz)


class StabilityTest:
    """Tests one linearised stage with any terminations."""

    def __init__(self, network: ReducedCircuit, slopes: Reals) -> None:
        self._network, self._slopes = network, slopes
        model = self._model = PoleModel(network, slopes)
        shows = model.strengths > 1e-3 * np.maximum(np.abs(model.poles.real), 1e-7 * np.abs(model.poles))
        self._sampler = Sampler(model.s, _GRID_HZ, model.poles[shows])
        self._open_poles = len(model.growing)

    @cached_property
    def _passive(self) -> PoleModel:
        return PoleModel(self._network, self._slopes * ~self._network.nonlinear.gain[:, None])

    def _gainless(self, trace: Trace) -> Complexes:
        hertz = trace.frequencies_hz
        delta = loop_determinant(self._passive.s(hertz), trace.gamma[:, 0], trace.gamma[:, 1])
        return delta * self._passive.determinant_over(self._model, hertz)

    def __call__(self, terminations: Terminations) -> Stability:
        band_hz = float(_GRID_HZ[0]), float(_GRID_HZ[-1])
        return Stability(self._sampler.trace(terminations), self._open_poles, self._gainless, band_hz)
