"""Free-running harmonic balance, followed up from the noise.

Each unstable mode is on the edge of oscillating once the transistor's gain at the fundamental is
turned down by its loop gain. From there the amplitude is raised, with the frequency and that share
of the gain as unknowns, until the whole gain is needed. The first such amplitude is where a
growing oscillation stops.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgesv

from instrument.arrays import Complexes, Reals
from instrument.circuit.harmonics import apply, basis, jacobian, resized
from instrument.circuit.orbit import Orbit, Surroundings
from instrument.circuit.phase_noise import phase_noise
from instrument.circuit.stability import Mode, Stability
from instrument.circuit.state import SteadyState
from instrument.circuit.truncation import ORDERS, higher_order, is_resolved, starting_order
from instrument.errors import SolveError
from instrument.rf.units import db

_FIRST_AMPLITUDE_V = 2e-3
_LARGEST_RETUNE = 0.03  # of the frequency, in one Newton step
_NUDGE = 1e-7
_MOST_STAGES = 80


@dataclass(frozen=True, eq=False)
class Oscillation(SteadyState):
    inner: Orbit = field(repr=False)
    start_up: Stability = field(repr=False)  # of the circuit at rest
    onset_hz: float  # of the mode from which this grew
    loop_gain: float  # that mode's: the start-up margin

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        """Every mode that grows from rest."""
        return self.start_up.modes

    def phase_noise(self, offsets_hz: Any) -> Reals:
        """dBc/Hz at the load, at offsets below half the frequency."""
        offsets = np.asarray(offsets_hz, dtype=float)
        if not ((offsets > 0) & (offsets < self.frequency_hz / 2)).all():
            raise SolveError("phase noise is defined for offsets between zero and half the frequency")
        ratios = [phase_noise(self.inner, self.b[1, 1], offset) for offset in offsets.ravel()]
        return db(np.reshape(ratios, offsets.shape))


@dataclass(frozen=True, eq=False)
class _Swing:
    controls: Complexes
    frequency_hz: float
    share: float  # of the transistor's gain at the fundamental
    outputs: Complexes | None = None

    @property
    def order(self) -> int:
        return self.controls.shape[1] - 1

    def at_order(self, order: int) -> "_Swing":
        return replace(self, controls=resized(self.controls, order))

    def towards(self, other: "_Swing", along: float) -> "_Swing":
        own, others = self.controls, resized(other.controls, self.order)
        return _Swing(
            own + along * (others - own),
            self.frequency_hz * (other.frequency_hz / self.frequency_hz) ** along,
            self.share * (other.share / self.share) ** along,
        )


def solve_oscillation(
    around: Surroundings, start_up: Stability, warm: Oscillation | None
) -> Oscillation | None:
    """The fastest-growing mode's steady state, unless another mode overtakes it and settles."""
    if start_up.stable:
        return None
    onsets = start_up.onsets
    if len(onsets) > 1:
        onsets = [(mode.onset_hz, mode.loop_gain) for mode in start_up.modes]
    first = None
    for onset_hz, loop_gain in onsets:
        swing = None
        if warm is not None and abs(warm.onset_hz - onset_hz) < 0.03 * onset_hz:
            near = _Swing(warm.inner.controls, warm.frequency_hz * onset_hz / warm.onset_hz, 1.0)
            swing = _settle(around, near.at_order(starting_order(near.controls)), most_steps=12)
        if swing is None and onset_hz > 0:
            swing = _grow(around, onset_hz, loop_gain)
        if swing is None:
            continue
        found = _oscillation(around, swing, start_up, onset_hz, loop_gain)
        if len(onsets) == 1 or found.stable:
            return found
        first = first or found
    if first is None:
        raise SolveError(
            f"the circuit is unstable near {onsets[0][0] / 1e9:.3g} GHz, but no steady state was found"
        )
    return first


def _oscillation(
    around: Surroundings, swing: _Swing, start_up: Stability, onset_hz: float, loop_gain: float
) -> Oscillation:
    assert swing.outputs is not None
    response, reflection = around.closed(swing.frequency_hz * np.arange(swing.order + 1), keep=False)
    return Oscillation(
        swing.frequency_hz,
        **around.at_ports(response, reflection, around.injected(swing.order), swing.outputs),
        too_few_harmonics=not is_resolved(swing.controls),
        inner=Orbit(around, swing.frequency_hz, swing.controls),
        start_up=start_up,
        onset_hz=onset_hz,
        loop_gain=loop_gain,
    )


def _seed(around: Surroundings, onset_hz: float, loop_gain: float) -> _Swing:
    """The mode's shape, at an amplitude where the device is still linear."""
    point, gain = around.point, around.network.nonlinear.gain
    z = around.closed(np.array([onset_hz]), keep=False)[0][0, 2:, 2:]
    loop = (z * np.where(gain, 1 / loop_gain, 1)) @ point.slopes
    shape = np.linalg.svd(np.eye(len(loop)) - loop)[2][-1].conj()
    effective_v = np.abs(point.slopes[gain] @ shape).max() / np.abs(point.slopes[gain]).max()
    controls = resized(point.controls[:, None] + 0j, ORDERS[0])
    controls[:, 1] = shape * _FIRST_AMPLITUDE_V / max(effective_v, 1e-3)
    return _Swing(controls, onset_hz, 1 / loop_gain)


def _grow(around: Surroundings, onset_hz: float, loop_gain: float) -> _Swing | None:
    last = _newton(around, _seed(around, onset_hz, loop_gain), hold_amplitude=True, most_steps=15)
    before, growth = None, 1.0
    for _ in range(_MOST_STAGES):
        if last is None or growth < 2e-3:
            return None
        if before is None:
            guess = replace(last, controls=last.controls * np.where(np.arange(last.order + 1), 1 + growth, 1))
        else:
            size = np.linalg.norm(last.controls[:, 1])
            guess = last.towards(
                before, -growth * size / np.linalg.norm(last.controls[:, 1] - before.controls[:, 1])
            )
            guess = replace(guess, frequency_hz=last.frequency_hz, share=last.share)
        larger = _newton(around, guess, hold_amplitude=True, most_steps=12, trusted=last.controls)
        if larger is None or abs(larger.frequency_hz / last.frequency_hz - 1) > 0.1:
            growth /= 3
        elif larger.share >= 1 or last.share >= 1:
            along = np.log(larger.share) / np.log(larger.share / last.share)
            if settled := _settle(around, larger.towards(last, min(along, 1.0)), most_steps=20):
                return settled
            growth /= 3
        else:
            gentle = abs(np.log(larger.share / last.share)) < 0.15
            before, last, growth = last, larger, min(growth * (1.5 if gentle else 0.8), 1.5)
            if last.order < ORDERS[3] and not is_resolved(last.controls, slack=10):
                last = last.at_order(higher_order(last.order))
    return None


def _settle(around: Surroundings, guess: _Swing, most_steps: int) -> _Swing | None:
    """The true oscillation near a guess, at the order that it needs."""
    size = np.linalg.norm(guess.controls[:, 1])
    swing = _newton(around, replace(guess, share=1.0), hold_amplitude=False, most_steps=most_steps)
    while swing is not None and np.linalg.norm(swing.controls[:, 1]) > 0.1 * size:  # rest solves it too
        if is_resolved(swing.controls) or swing.order >= ORDERS[-1]:
            return swing
        swing = _newton(
            around, swing.at_order(higher_order(swing.order)), hold_amplitude=False, most_steps=25
        )
    return None


def _newton(
    around: Surroundings,
    guess: _Swing,
    hold_amplitude: bool,
    most_steps: int,
    trusted: Complexes | None = None,
) -> _Swing | None:
    """The fundamental keeps the guess's phase. Either it keeps its amplitude too, or the share is fixed."""
    nonlinear, transform = around.network.nonlinear, basis(guess.order)
    x, hertz, share = guess.controls, guess.frequency_hz, guess.share
    harmonics, size = np.arange(guess.order + 1), 2 * x.size
    supplies = around.injected(guess.order)[0]
    direction = np.zeros_like(x)
    direction[:, 1] = x[:, 1] / np.linalg.norm(x[:, 1])
    border = np.zeros((2, size + 2))
    border[0, :size] = (1j * direction).view(float).ravel()
    border[1] = (
        np.append(direction.view(float), (0, 0)) if hold_amplitude else np.arange(size + 2) == size + 1
    )
    safe = transform.waveform(x if trusted is None else trusted)
    sloped_at = np.inf
    with np.errstate(all="ignore"):
        for _ in range(most_steps):
            response = around.closed(hertz * harmonics, keep=False)[0][:, 2:]
            z = response[:, :, 2:]
            if abs(sloped_at / hertz - 1) > 1e-4:
                nudged = around.closed(hertz * (1 + _NUDGE) * harmonics, keep=False)[0][:, 2:, 2:]
                z_slope, sloped_at = (nudged - z) / _NUDGE, hertz
            values, slopes, safe, limited = nonlinear.approach(transform.waveform(x), safe)
            outputs = transform.spectrum(values)
            by_share = np.zeros(x.T.shape, dtype=complex)
            by_share[1] = z[1] @ (outputs[:, 1] * nonlinear.gain)
            z[1][:, nonlinear.gain] *= share
            outputs_shared = outputs.copy()
            outputs_shared[nonlinear.gain, 1] *= share

            residual = np.ascontiguousarray(apply(z, outputs) - x.T)
            residual[0] += response[0, :, :2] @ supplies
            system = np.empty((size + 2, size + 2), order="F")
            system[:size, :size], system[size:] = jacobian(nonlinear, z, slopes), border
            system[:size, size] = -apply(z_slope, outputs_shared).ravel().view(float)
            system[:size, size + 1] = -by_share.ravel().view(float)
            step = dgesv(system, np.append(residual.view(float), (0, 0)), overwrite_a=True)[2]
            if not np.abs(step).max() < 1e4:
                return None

            step *= min(1, _LARGEST_RETUNE / abs(step[size]), 0.5 * share / abs(step[size + 1]))
            moved = step[:size].view(complex).reshape(x.shape)
            x, hertz, share = x + moved, hertz * (1 + step[size]), share + step[size + 1]
            error = max(
                np.abs(moved).max() / min(np.abs(x[:, 1]).max(), 0.1), *np.abs(step[size:]) * (100, 1)
            )
            if not limited and error < (0.03 if hold_amplitude else 1e-5):
                values = values + nonlinear.change(slopes, transform.waveform(moved))
                return _Swing(x, float(hertz), float(share), transform.spectrum(values))
    return None
