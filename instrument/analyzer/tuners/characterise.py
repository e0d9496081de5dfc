"""Characterises a tuner on the thru. Its raw readings become a map once the shorts are in."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from instrument.analyzer.correction.terms import Port, Raw, solve_thru, stacked
from instrument.analyzer.receivers.raw_waves import BOTH, Averaging, RawWaves, only, phasor, send
from instrument.analyzer.receivers.receiver_setup import ReceiverSetup, each_source, move_tuners
from instrument.analyzer.tuners import model as tuner_model
from instrument.analyzer.tuners.map import TunerMap, scattered, to_controls, to_position
from instrument.common.arrays import Complexes, Reals
from instrument.errors import InputError
from instrument.interface.bench import Controls, Meter, Side, Signal, TunerInfo
from instrument.safety.guard import Guard

Knots = tuple[tuple[float, ...], ...]
_AVERAGING = Averaging(3, 2)
_SWEEP_POINTS = (17, 33, 65, 129)
_SMOOTH_ENOUGH = 0.012
_POINTS_FOR_EACH_CORNER = 6
_MOST_CONTROLS = 5
_CLEAR_W = 1e-7  # well above a power sensor's own noise


def knots_of(tuner: TunerInfo) -> Knots:
    knots = tuple((span.min,) if span.fixed else (span.min, span.max) for span in tuner.controls)
    if not 1 <= sum(len(values) > 1 for values in knots) <= _MOST_CONTROLS:
        raise InputError(f"A tuner needs from 1 to {_MOST_CONTROLS} controls that can move.")
    return knots


def find_rest(guard: Guard, level_dbm: float) -> tuple[Controls, Controls]:
    """On the thru, the corner of each tuner's range at which it reflects least.

    The wave that comes back, over the wave that goes across, follows the far tuner alone. So this
    needs no calibration, and both tuners are tried at once.
    """
    tuners = guard.info.tuners
    corners = [list(itertools.product(*knots_of(tuner))) for tuner in tuners]
    best = [(np.inf, options[0]) for options in corners]
    for index in range(max(map(len, corners))):
        controls = [options[index % len(options)] for options in corners]
        move_tuners(guard, controls)
        for side in BOTH:
            send(guard, only(side.other, Signal(level_dbm)))
            back, across = _size(guard, side.other, +1), _size(guard, side, -1)
            if across > 0:
                best[side] = min(best[side], (back / across, controls[side]))
    return best[0][1], best[1][1]


def _size(guard: Guard, side: Side, lean: int) -> float:
    """Leaning up or down by more than the noise, which must not pass for a perfect match."""
    if Meter.WAVE_RECEIVERS in guard.info.meters:
        return abs(guard.read_waves(side)[1])
    guard.set_reference(side, None)
    full_w = guard.info.detector_full_scale_w
    return max(min(guard.read_detector(side), full_w) + lean * 1e-6 * full_w, 0.0) ** 0.5


@dataclass
class TunerScan:
    """One tuner's settings and captures, with the other tuner at rest."""

    guard: Guard
    setup: ReceiverSetup
    side: Side
    knots: Knots
    controls: list[Controls] = field(default_factory=list)
    captures: list[list[RawWaves]] = field(default_factory=list)
    watts: list[float] = field(default_factory=list)  # on the power meter, behind the output tuner
    sweeps: list[list[int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._receivers = self.setup.receivers(self.guard)
        self.whole_steps = self.guard.info.tuners[self.side].unit == "steps"

    def read_at(self, position: Reals) -> int:
        """Read one setting, unless that has been done. Gives its index."""
        controls = to_controls(self.knots, position, self.whole_steps)
        if controls not in self.controls:
            guard = self.guard
            guard.set_tuner(self.side, controls)
            self.controls.append(controls)
            self.captures.append(each_source(guard, self.setup, self._receivers, _AVERAGING))
            if Meter.POWER in guard.info.meters:
                send(guard, only(Side.INPUT, self.setup.signal))
                self.watts.append(guard.read_power())
        return self.controls.index(controls)

    @property
    def positions(self) -> Reals:
        return np.array([to_position(self.knots, controls) for controls in self.controls])

    def echoes(self) -> Complexes:
        """Roughly the tuner's reflections, on a scale where the largest so far is 1."""
        near, far = self.side.other, self.side
        ratios = np.array([s[near].backward[near].value / s[near].backward[far].value for s in self.captures])
        return ratios / np.abs(ratios).max()

    def scatter(self, count: int) -> None:
        for position in scattered(count, sum(len(values) > 1 for values in self.knots)):
            self.read_at(position)

    def run(self, rest: Controls) -> None:
        """Scatter settings over the whole range, then sweep each control alone."""
        start = np.array(to_position(self.knots, rest))
        axes = len(start)
        self.scatter(_POINTS_FOR_EACH_CORNER * 2**axes)
        for axis in range(axes):
            self.sweeps.append(self._sweep(axis, self._base(axis, start)))

    def _base(self, axis: int, rest: Reals) -> Reals:
        """Where the other controls stay in a sweep: at rest, unless this one does nothing there.

        A carriage, for one, shows only while a probe is down.
        """

        def swing(base: Reals) -> float:
            tried = [self.read_at(_with(base, axis, x)) for x in _lobatto(5)]
            echoes = self.echoes()[tried]
            return float(np.abs(echoes - echoes[0]).max())

        if swing(rest) > 0.3:
            return rest
        return self.positions[np.argmin(np.abs(np.abs(self.echoes()) - 0.75))]

    def _sweep(self, axis: int, base: Reals) -> list[int]:
        """Twice the points, until a series passes through them or only noise is left."""
        before = np.inf
        for count in _SWEEP_POINTS:
            sweep = list(dict.fromkeys(self.read_at(_with(base, axis, x)) for x in _lobatto(count)))
            if len(sweep) < 6:
                raise InputError(
                    f"Control {axis + 1} of the {self.side.name.lower()} tuner has too few steps."
                )
            echoes = self.echoes()[sweep, None]
            error = tuner_model.series_error(self.positions[sweep, axis], echoes, np.ones(len(sweep)))[0]
            if error < _SMOOTH_ENOUGH or 0.6 * before < error < 5 * _SMOOTH_ENOUGH:
                break
            before = error
        return sweep

    def solve(self, ports: Sequence[Port], turn: complex = 1.0) -> tuple[Complexes, Complexes]:
        """The tuner's reflections and transmissions. `turn` is how far the references had drifted by then."""
        raws = [stacked([captures[side] for captures in self.captures]) for side in BOTH]
        turns = turn_at_rest(self.setup, ports, raws, (self.side.other,)) * turn
        thru = solve_thru(ports, raws, self.setup.bridges, turns)
        transmissions = thru.injected[self.side] / phasor(self.setup.signal)
        if self.watts and self.setup.bridges:  # the meter follows a size more finely than a bridge does
            sizes = np.sqrt(np.abs(self.watts)) * np.abs(1 - thru.reflections[0] * thru.reflections[1])
            read = np.abs(transmissions)
            clear = np.array(self.watts) > _CLEAR_W
            transmissions *= np.where(clear, sizes * (read @ read) / (sizes @ read) / read, 1)
        return thru.reflections[self.side], transmissions / (turns if self.side is Side.OUTPUT else 1)

    def meter_gain(self, ports: Sequence[Port], tuner: TunerMap) -> float:
        """The power meter's reading over the power that the output tuner's map sends it."""
        raws = [stacked([captures[side] for captures in self.captures]) for side in BOTH]
        turns = turn_at_rest(self.setup, ports, raws, (Side.INPUT,))
        (h1, h2), (injected, _) = solve_thru(ports, raws, self.setup.bridges, turns)
        expected = np.abs(injected / (1 - h1 * h2) * tuner.model.at(self.positions)[1]) ** 2
        return float(sum(self.watts) / expected.sum())


def turn_at_rest(
    setup: ReceiverSetup, ports: Sequence[Port], raws: Sequence[Raw], resting: Sequence[Side]
) -> Complexes:
    """The phase between the two bridges, from sides whose tuners rest: their sources' waves are known."""
    turn = np.ones_like(raws[0][1][0])
    for _ in range(4 * setup.bridges):
        injected = solve_thru(ports, raws, True, turn).injected
        # The input's wave is seen by the output bridge, and the output's by the input bridge.
        found = [ports[0].scale / injected[0] * turn, injected[1] / ports[1].scale]
        total = sum(found[side] / np.abs(found[side]) for side in resting)
        turn = total / np.abs(total)
    return turn


def _lobatto(count: int) -> Reals:
    return np.cos(np.linspace(0, np.pi, count)).round(12)


def _with(position: Reals, axis: int, value: float) -> Reals:
    moved = position.copy()
    moved[axis] = value
    return moved


def fitted_map(raw: TunerScan, reflections: Complexes, transmissions: Complexes) -> TunerMap:
    scan = tuner_model.TunerReadings(raw.positions, reflections, transmissions, raw.sweeps)
    model, error = tuner_model.fit(scan, phase_known=raw.setup.bridges)
    return TunerMap(model, raw.knots, raw.whole_steps, error)
