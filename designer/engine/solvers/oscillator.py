"""An oscillation, followed up from the noise.

Each unstable mode is on the edge of oscillating once its loop is turned down by its loop gain. From
there the path of steady states is followed, with the amplitude, the frequency and that share of the
loop all free, until the whole loop is needed. That is where a growing oscillation stops.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from designer.engine.solvers.autonomous_hb import Balance, PaddedBalance, Swing
from designer.engine.solvers.periodic_state import PeriodicState, Surroundings
from designer.engine.solvers.phase_noise import phase_noise
from designer.engine.solvers.stability import Mode, Stability
from designer.engine.solvers.truncation import ORDERS, higher_order, is_resolved, starting_order
from designer.engine.state import SteadyState
from instrument.common.arrays import Reals
from instrument.common.units import db
from instrument.errors import SolveError

_MOST_STAGES = 40
_QUICK_ORDER = 8
_ROUGH_ORDER = 16  # the most that is used on the way


@dataclass(frozen=True, eq=False)
class Oscillation(SteadyState):
    inner: PeriodicState = field(repr=False)
    start_up: Stability = field(repr=False)  # of the circuit at rest
    onset_hz: float  # of the mode from which this grew
    loop_gain: float  # that mode's: the start-up margin

    @cached_property
    def modes(self) -> tuple[Mode, ...]:
        """Every mode that grows from rest."""
        return self.start_up.modes

    def finer(self, order: int) -> "Oscillation":
        """The same state with up to this many harmonics, which a low-Q circuit's frequency can need."""
        around = self.inner.surroundings
        balance, swing = Balance(around, order), Swing(self.inner.controls, self.frequency_hz, 1.0)
        for higher in sorted({*ORDERS, order}):
            if swing.order < higher <= order:
                swing = balance.solve(swing.at_order(higher), 25) or swing
        if swing.order == self.order:
            return self
        return _oscillation(around, swing, self.start_up, self.onset_hz, self.loop_gain)

    def phase_noise(self, offsets_hz: Any) -> Reals:
        """dBc/Hz at the load, at offsets below half the frequency."""
        offsets = np.asarray(offsets_hz, dtype=float)
        if not ((offsets > 0) & (offsets < self.frequency_hz / 2)).all():
            raise SolveError("phase noise is defined for offsets between zero and half the frequency")
        ratios = [phase_noise(self.inner, self.b[1, 1], offset) for offset in offsets.ravel()]
        return db(np.reshape(ratios, offsets.shape))


def solve_oscillation(
    around: Surroundings, start_up: Stability, warm: Oscillation | None, quick: bool
) -> Oscillation | None:
    """The fastest-growing mode's steady state, unless another mode overtakes it and settles."""
    if start_up.stable:
        return None
    tried: list[Oscillation] = []
    for swing, onset in _steady_states(around, start_up, warm, _QUICK_ORDER if quick else ORDERS[-1]):
        if any(abs(swing.frequency_hz / other.frequency_hz - 1) < 1e-4 for other in tried):
            continue
        tried.append(_oscillation(around, swing, start_up, *onset))
        if quick or len(start_up.onsets) == 1 or tried[-1].stable:
            return tried[-1]
    if not tried:
        gigahertz = start_up.onsets[0][0] / 1e9
        raise SolveError(f"the circuit is unstable near {gigahertz:.3g} GHz, but no steady state was found")
    return tried[0]


def _steady_states(
    around: Surroundings, start_up: Stability, warm: Oscillation | None, top_order: int
) -> Iterator[tuple[Swing, tuple[float, float]]]:
    """Each mode's in turn, with its onset. Then any that only the other path leads to."""
    plain, padded, onsets = Balance(around, top_order), PaddedBalance(around, top_order), start_up.onsets
    if len(onsets) > 1:
        onsets = [(mode.onset_hz, mode.loop_gain) for mode in start_up.modes]
    untried = []
    for n, (onset_hz, loop_gain) in enumerate(onsets):
        swing = None
        if warm is not None and abs(warm.onset_hz - onset_hz) < 0.03 * onset_hz:
            near = Swing(warm.inner.controls, warm.frequency_hz * onset_hz / warm.onset_hz, 1.0)
            swing = settle(plain, near.at_order(starting_order(plain.nonlinear, near.controls)), 12)
        # Pads leave the transistor as it is, but they stop only a mode that the terminations sustain.
        if swing is None and onset_hz > 0 and (trip := start_up.round_trip(start_up.modes[n].frequency_hz)):
            swing = grow(padded, padded.seed(trip[0], 1 / trip[1]))
        if swing is None and onset_hz > 0:
            swing = grow(plain, plain.seed(onset_hz, 1 / loop_gain))
        elif onset_hz > 0:
            untried.append((onset_hz, loop_gain))
        if swing is not None:
            yield swing, (onset_hz, loop_gain)
    for onset_hz, loop_gain in untried:
        if swing := grow(plain, plain.seed(onset_hz, 1 / loop_gain)):
            yield swing, (onset_hz, loop_gain)


def _oscillation(
    around: Surroundings, swing: Swing, start_up: Stability, onset_hz: float, loop_gain: float
) -> Oscillation:
    assert swing.outputs is not None
    response, reflection = around.closed(
        swing.frequency_hz * np.arange(swing.order + 1, dtype=float), keep=False
    )
    return Oscillation(
        swing.frequency_hz,
        **around.at_ports(response, reflection, around.injected(swing.order), swing.outputs),
        too_few_harmonics=not is_resolved(around.network.nonlinear, swing.controls),
        inner=PeriodicState(around, swing.frequency_hz, swing.controls),
        start_up=start_up,
        onset_hz=onset_hz,
        loop_gain=loop_gain,
    )


def grow(balance: Balance, seed: Swing) -> Swing | None:
    """Follows a mode from the edge of oscillating up to the whole loop."""
    before = replace(seed, controls=seed.controls * (np.arange(seed.order + 1) == 0))
    last = balance.solve(seed, 15, seed.heading_from(before))
    if last is None:
        return None
    before, stride = replace(last, controls=before.controls), 2.0
    for _ in range(_MOST_STAGES):
        heading = last.heading_from(before)
        guess = last.towards(before, -stride / float(np.linalg.norm(heading)))
        larger = guess if guess.share >= 1 else balance.solve(guess, 10, heading, last)
        if larger is not None and max(larger.share, last.share) >= 1:
            along = (1 - last.share) / (larger.share - last.share) if last.share < 1 else 0.0
            if settled := settle(balance, last.towards(larger, along), 20, last):
                return settled
            larger = balance.solve(guess, 10, heading, last) if larger is guess else None
            stride /= 1 if larger is not None and larger.share < 1 else 2
        if larger is None or larger.share >= 1 or abs(larger.frequency_hz / last.frequency_hz - 1) > 0.1:
            stride /= 2.5
            if stride < 2e-3:
                return None
            continue
        before, last = last, larger
        stride = min(stride * (2 if larger.steps <= 3 else 1.2 if larger.steps <= 5 else 0.7), 2.0)
        if last.order < min(_ROUGH_ORDER, balance.top_order) and not is_resolved(
            balance.nonlinear, last.controls, slack=4
        ):
            last = last.at_order(higher_order(last.order))
    return None


def settle(balance: Balance, guess: Swing, most_steps: int, trusted: Swing | None = None) -> Swing | None:
    """The true oscillation near a guess, at the order that it needs or the highest that converges."""
    swing = balance.solve(replace(guess, share=1.0), most_steps, trusted=trusted)
    if swing is None or swing.size < 0.1 * guess.size:  # rest solves the equations too
        return None
    for order in ORDERS:
        if swing.order < order <= balance.top_order and not is_resolved(balance.nonlinear, swing.controls):
            finer = balance.solve(swing.at_order(order), 25)
            if finer is None and order > _ROUGH_ORDER:
                break
            swing = finer or swing
    return swing
