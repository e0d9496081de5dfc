"""Finds the phase between the two bridges again, which drifts and jumps.

A thru alone cannot show it: turning one bridge's phase looks exactly like moving the reference plane.
So the calibration records a few strongly reflecting tuner settings, and they serve
as its reflect standard from then on, with no further connection.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from instrument.analyzer.correction.terms import Port, Thru, solve_thru, stacked
from instrument.analyzer.receivers.raw_waves import BOTH, Averaging, RawWaves, phasor
from instrument.analyzer.receivers.receiver_setup import ReceiverSetup, each_source, move_tuners
from instrument.analyzer.tuners.characterise import TunerScan, turn_at_rest
from instrument.analyzer.tuners.map import TunerMap
from instrument.common.arrays import Complexes
from instrument.errors import MeasurementError
from instrument.interface.bench import Controls
from instrument.safety.guard import Guard

_COUNT = 6
_STEADY, _CHANGED = 0.01, 0.06
_AVERAGING = Averaging(6, 1)
Pair = tuple[Controls, Controls]


@dataclass(frozen=True)
class TunerReflects:
    controls: tuple[Pair, ...]
    reflections: Complexes  # shape (sides, settings)
    transmissions: Complexes
    turn_sigma_rad: float  # of the phase in which they were recorded


# Wave receivers keep one phase for both sides, and a scalar bench has none.
NO_REFLECTS = TunerReflects((), np.zeros((2, 0), complex), np.zeros((2, 0), complex), 0.0)


@dataclass(frozen=True)
class Phases:
    """How the generators' phases are now, against how they were in the calibration."""

    turn: complex = 1  # brings the output bridge's readings into the input bridge's phase
    turn_sigma_rad: float = 0.0
    sources: tuple[complex, complex] = (1, 1)  # what each source's wave has turned by
    misfit: float = 0.0  # root mean square of those settings' reflections
    taken_at: int = 0  # the guard's count of readings

    def warnings(self, tuners: Sequence[TunerMap]) -> tuple[str, ...]:
        """A warning, if any. Raises where the bench is no longer the one that was calibrated."""
        usual = max(2 * math.hypot(*(tuner.error for tuner in tuners)), _STEADY)
        cause = f"The tuners read {self.misfit:.3f} away from where the calibration saw them"
        if not self.misfit < max(_CHANGED, usual):
            raise MeasurementError(f"{cause}. Check the thru and that the tuners move, or calibrate again.")
        return (f"{cause}, so it may be stale.",) if self.misfit > usual else ()


def choose(scans: Sequence[TunerScan]) -> tuple[Pair, ...]:
    """Scanned settings that reflect strongly and still let a signal through."""
    picks = [
        [scan.controls[index] for index in np.argsort(np.abs(np.abs(scan.echoes()) - 0.85))[:_COUNT]]
        for scan in scans
    ]
    return tuple(zip(*picks, strict=True))


def read(guard: Guard, setup: ReceiverSetup, controls: Sequence[Pair]) -> list[list[RawWaves]]:
    receivers, captures = setup.receivers(guard), []
    for pair in controls:
        move_tuners(guard, pair)
        captures.append(each_source(guard, setup, receivers, _AVERAGING))
    return captures


def record(
    setup: ReceiverSetup,
    ports: Sequence[Port],
    controls: tuple[Pair, ...],
    captures: Sequence[list[RawWaves]],
    wait: int,
) -> TunerReflects:
    """From the reflects and a last capture with the tuners at rest, `wait` readings before the shorts."""
    turn = complex(turn_at_rest(setup, ports, [stacked([captures[-1][side]]) for side in BOTH], BOTH)[0])
    thru = _solve(setup, ports, captures[:-1], turn)
    transmissions = np.array([thru.injected[0], thru.injected[1] / turn]) / phasor(setup.signal)
    far, stability = captures[-1][0].backward[1], setup.stability
    errors = far.sigma / abs(far.value) / 2, stability.jitter_rad, stability.own_drift_rad * wait
    return TunerReflects(controls, np.array(thru.reflections), transmissions, math.hypot(*errors))


def compare(
    setup: ReceiverSetup, ports: Sequence[Port], reflects: TunerReflects, captures: Sequence[list[RawWaves]]
) -> Phases:
    turn, then = 1 + 0j, reflects.reflections
    for _ in range(6 * setup.bridges):
        now = _solve(setup, ports, captures, turn).reflections
        # The input tuner's reflection turns with the output bridge, and the output tuner's against it.
        turn *= cmath.rect(1, cmath.phase(np.vdot(now[0], then[0]) + np.vdot(then[1], now[1])))
    thru = _solve(setup, ports, captures, turn)
    misfit = float(np.sqrt(np.mean(np.abs(np.array(thru.reflections) - then) ** 2)))
    if not setup.bridges:
        return Phases(misfit=misfit)
    first, second = (
        cmath.rect(1, cmath.phase(np.vdot(reflects.transmissions[side], thru.injected[side])))
        for side in BOTH
    )
    sigma = math.hypot(misfit / math.sqrt(2 * np.sum(np.abs(then) ** 2)), reflects.turn_sigma_rad)
    return Phases(turn, sigma, (first, second), misfit)


def scan_turn(scan: TunerScan, ports: Sequence[Port], reflects: TunerReflects) -> complex:
    """How far the references drifted between a scan and the shorts, seen on the reflects."""
    if not scan.setup.bridges:
        return 1
    side = scan.side
    scanned = scan.solve(ports)[0][[scan.controls.index(pair[side]) for pair in reflects.controls]]
    return cmath.rect(1, (1 - 2 * side) * cmath.phase(np.vdot(scanned, reflects.reflections[side])))


def source_turn(scan: TunerScan, transmissions: Complexes, reflects: TunerReflects) -> complex:
    """How far the scanned side's source turned in that time. It may jump where a calibration was resumed."""
    if not scan.setup.bridges:
        return 1
    scanned = transmissions[[scan.controls.index(pair[scan.side]) for pair in reflects.controls]]
    return cmath.rect(1, cmath.phase(np.vdot(scanned, reflects.transmissions[scan.side])))


def _solve(
    setup: ReceiverSetup, ports: Sequence[Port], captures: Sequence[list[RawWaves]], turn: complex
) -> Thru:
    return solve_thru(
        ports, [stacked([pair[side] for pair in captures]) for side in BOTH], setup.bridges, turn
    )
