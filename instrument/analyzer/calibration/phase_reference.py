"""Finds the phase between the two bridges again, which drifts and jumps.

A thru alone cannot show it: turning one bridge's phase looks exactly like moving the reference plane.
So the calibration records a few strongly reflecting tuner settings, the markers, and they serve
as its reflect standard from then on, with no further connection.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from instrument.analyzer.correction.terms import Port, Thru, solve_thru, stacked
from instrument.analyzer.receivers.raw_waves import BOTH, Effort, Shot, phasor
from instrument.analyzer.receivers.receiver_setup import Station, each_source, move_tuners
from instrument.analyzer.tuners.characterise import RawSurvey, turn_at_rest
from instrument.analyzer.tuners.map import TunerMap
from instrument.common.arrays import Complexes
from instrument.errors import MeasurementError
from instrument.interface.bench import Controls
from instrument.safety.guard import Guard

_COUNT = 6
_STEADY, _CHANGED = 0.01, 0.06
_EFFORT = Effort(6, 1)
Pair = tuple[Controls, Controls]


@dataclass(frozen=True)
class Markers:
    controls: tuple[Pair, ...]
    reflections: Complexes  # shape (sides, markers)
    transmissions: Complexes
    turn_sigma_rad: float  # of the phase in which they were recorded


@dataclass(frozen=True)
class Phases:
    """How the generators stand now, against how they stood in the calibration."""

    turn: complex = 1  # brings the output bridge's readings into the input bridge's phase
    turn_sigma_rad: float = 0.0
    sources: tuple[complex, complex] = (1, 1)  # what each source's wave has turned by
    misfit: float = 0.0  # root mean square of the markers' reflections
    taken_at: int = 0  # the guard's count of readings

    def doubt(self, tuners: Sequence[TunerMap]) -> tuple[str, ...]:
        """A warning, if any. Raises where the bench is no longer the one that was calibrated."""
        usual = max(2 * math.hypot(*(tuner.error for tuner in tuners)), _STEADY)
        cause = f"The tuners read {self.misfit:.3f} away from where the calibration saw them"
        if not self.misfit < max(_CHANGED, usual):
            raise MeasurementError(f"{cause}. Check the thru and that the tuners move, or calibrate again.")
        return (f"{cause}, so it may be stale.",) if self.misfit > usual else ()


def choose(surveys: Sequence[RawSurvey]) -> tuple[Pair, ...]:
    """Surveyed settings that reflect strongly and still let a signal through."""
    picks = [
        [survey.controls[index] for index in np.argsort(np.abs(np.abs(survey.echoes()) - 0.85))[:_COUNT]]
        for survey in surveys
    ]
    return tuple(zip(*picks, strict=True))


def read(guard: Guard, station: Station, controls: Sequence[Pair]) -> list[list[Shot]]:
    receivers, shots = station.receivers(guard), []
    for pair in controls:
        move_tuners(guard, pair)
        shots.append(each_source(guard, station, receivers, _EFFORT))
    return shots


def record(
    station: Station,
    ports: Sequence[Port],
    controls: tuple[Pair, ...],
    shots: Sequence[list[Shot]],
    wait: int,
) -> Markers:
    """From shots of the markers and a last one with the tuners at rest, `wait` readings before the shorts."""
    turn = complex(turn_at_rest(station, ports, [stacked([shots[-1][side]]) for side in BOTH], BOTH)[0])
    thru = _solve(station, ports, shots[:-1], turn)
    transmissions = np.array([thru.injected[0], thru.injected[1] / turn]) / phasor(station.signal)
    far, steadiness = shots[-1][0].backward[1], station.steadiness
    errors = far.sigma / abs(far.value) / 2, steadiness.jitter_rad, steadiness.own_drift_rad * wait
    return Markers(controls, np.array(thru.reflections), transmissions, math.hypot(*errors))


def compare(station: Station, ports: Sequence[Port], markers: Markers, shots: Sequence[list[Shot]]) -> Phases:
    turn, then = 1 + 0j, markers.reflections
    for _ in range(6 * station.bridges):
        now = _solve(station, ports, shots, turn).reflections
        # The input tuner's reflection turns with the output bridge, and the output tuner's against it.
        turn *= cmath.rect(1, cmath.phase(np.vdot(now[0], then[0]) + np.vdot(then[1], now[1])))
    thru = _solve(station, ports, shots, turn)
    misfit = float(np.sqrt(np.mean(np.abs(np.array(thru.reflections) - then) ** 2)))
    if not station.bridges:
        return Phases(misfit=misfit)
    first, second = (
        cmath.rect(1, cmath.phase(np.vdot(markers.transmissions[side], thru.injected[side]))) for side in BOTH
    )
    sigma = math.hypot(misfit / math.sqrt(2 * np.sum(np.abs(then) ** 2)), markers.turn_sigma_rad)
    return Phases(turn, sigma, (first, second), misfit)


def survey_turn(survey: RawSurvey, ports: Sequence[Port], markers: Markers) -> complex:
    """How far the references drifted between a survey and the shorts, seen on the markers."""
    if not survey.station.bridges:
        return 1
    side = survey.side
    surveyed = survey.solve(ports)[0][[survey.controls.index(pair[side]) for pair in markers.controls]]
    return cmath.rect(1, (1 - 2 * side) * cmath.phase(np.vdot(surveyed, markers.reflections[side])))


def _solve(station: Station, ports: Sequence[Port], shots: Sequence[list[Shot]], turn: complex) -> Thru:
    return solve_thru(
        ports, [stacked([pair[side] for pair in shots]) for side in BOTH], station.bridges, turn
    )
