"""Characterises a tuner on the thru. Its raw readings become a map once the shorts are in."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from instrument.analyzer.correction.terms import Port, Raw, solve_thru, stacked
from instrument.analyzer.receivers.raw_waves import BOTH, Averaging, RawWaves, only, phasor, send
from instrument.analyzer.receivers.receiver_setup import ReceiverSetup, each_source, move_tuners
from instrument.analyzer.tuners import model as tuner_model
from instrument.analyzer.tuners.map import (
    TunerMap,
    covers,
    scattered,
    shortest_round,
    spread_settings,
    to_controls,
    to_position,
)
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db
from instrument.errors import InputError, MeasurementError
from instrument.interface.bench import Controls, Meter, Side, Signal, TunerInfo
from instrument.safety.guard import Guard

Knots = tuple[tuple[float, ...], ...]
_AVERAGING = Averaging(3, 2)
_SWEEP_POINTS, _SLIDE_SCREW_POINTS = (17, 33, 65, 129), (13, 25, 49, 97)
_SMOOTH_ENOUGH = 0.012
_POINTS_FOR_EACH_CORNER = 6
_MOST_CONTROLS = 5
_STRONG_SHARE, _MOST_METER_SCATTER_DB = 0.1, 1.0  # of the best setting's power, where the meter is judged
_CLEAR_W = 1e-7  # well above a power sensor's own noise
_METER_EVERY = 4  # wave receivers need the slow power meter only for its gain
# All heuristic. A probe acts as one over its gap to the line, and this share of its travel is the last gap.
_LAST_GAP, _PROBE_KNOTS = 0.015, 129
_FIRST_CARRIAGE_STEP = 0.01  # of its travel: too short to turn the reflection by half a circle
_OVERLAP = 1.08  # turns of the chart that a carriage's map covers
_ZIGZAG = (0.9, -0.2, 0.55, 1.0, 0.2, 0.75, -0.6, 0.95)  # probe positions, deep at 1, along the carriage
_CHECK_POINTS = {"V": 16, "steps": 8, "polar": 8, "hand": 5}
_STILL_FITS = 0.012
_FIXED_ERROR = 0.002  # of a side with no tuner: a cable's flexing


def knots_of(tuner: TunerInfo) -> Knots:
    knots = tuple((span.min,) if span.fixed else (span.min, span.max) for span in tuner.controls)
    if knots and not 1 <= sum(len(values) > 1 for values in knots) <= _MOST_CONTROLS:
        raise InputError(f"A tuner needs from 1 to {_MOST_CONTROLS} controls that can move.")
    return knots


def find_rest(guard: Guard, level_dbm: float, known: Sequence[Controls | None]) -> tuple[Controls, Controls]:
    """On the thru, the corner of each tuner's range at which it reflects least, unless that is `known`.

    The wave that comes back, over the wave that goes across, follows the far tuner alone. So this
    needs no calibration, and both tuners are tried at once.
    """
    corners = []
    for tuner, rest in zip(guard.info.tuners, known, strict=True):
        knots = knots_of(tuner)
        if tuner.slide_screw:  # a carriage does nothing while the probe is out
            knots = (knots[0][:1], *knots[1:])
        corners.append(list(itertools.product(*knots)) if rest is None else [rest])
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
    """One tuner's settings and captures at one frequency, with the other tuner at rest."""

    setup: ReceiverSetup
    side: Side
    knots: Knots
    whole_steps: bool
    table: TunerMap | None = None  # a map that these readings only check, and move to the coaxial plane
    controls: list[Controls] = field(default_factory=list)
    captures: list[list[RawWaves]] = field(default_factory=list)
    watts: dict[int, float] = field(default_factory=dict)  # on the power meter, by setting
    sweeps: list[list[int]] = field(default_factory=list)

    @property
    def positions(self) -> Reals:
        return np.array([to_position(self.knots, controls) for controls in self.controls])

    def echoes(self) -> Complexes:
        """Roughly the tuner's reflections, on a scale where the largest so far is 1."""
        near, far = self.side.other, self.side
        ratios = np.array([s[near].backward[near].value / s[near].backward[far].value for s in self.captures])
        return ratios / (np.abs(ratios).max() or 1)

    def fits_its_table(self) -> bool:
        """The echoes are a bilinear function of the true reflections, so this needs no calibration."""
        assert self.table is not None
        mapped, echoes = self.table.model.at(self.positions)[0], self.echoes()
        rows = np.column_stack([np.ones_like(echoes), echoes, -echoes * mapped])
        misses = rows @ np.linalg.lstsq(rows, mapped, rcond=None)[0] - mapped
        return bool(
            np.linalg.norm(misses) / np.sqrt(len(misses) - 3) < max(_STILL_FITS, 3 * self.table.error)
        )

    def solve(self, ports: Sequence[Port], turn: complex = 1.0) -> tuple[Complexes, Complexes]:
        """The tuner's reflections and transmissions. `turn` is how far the references had drifted by then."""
        raws = [stacked([captures[side] for captures in self.captures]) for side in BOTH]
        turns = turn_at_rest(self.setup, ports, raws, (self.side.other,)) * turn
        thru = solve_thru(ports, raws, self.setup.bridges, turns)
        transmissions = thru.injected[self.side] / phasor(self.setup.signal)
        if self.watts and self.setup.bridges:  # the meter follows a size more finely than a bridge does
            watts = np.array(list(self.watts.values()))
            sizes = np.sqrt(np.abs(watts)) * np.abs(1 - thru.reflections[0] * thru.reflections[1])
            read = np.abs(transmissions)
            clear = watts > _CLEAR_W
            transmissions *= np.where(clear, sizes * (read @ read) / (sizes @ read) / read, 1)
        return thru.reflections[self.side], transmissions / (turns if self.side is Side.OUTPUT else 1)

    def meter_gain(self, ports: Sequence[Port], tuner: TunerMap) -> float:
        """The power meter's reading over the power that the output tuner's map sends it."""
        raws = [stacked([captures[side] for captures in self.captures]) for side in BOTH]
        turns = turn_at_rest(self.setup, ports, raws, (Side.INPUT,))
        (h1, h2), (injected, _) = solve_thru(ports, raws, self.setup.bridges, turns)
        expected = np.abs(injected / (1 - h1 * h2) * tuner.model.at(self.positions)[1]) ** 2
        read, expected = np.array(list(self.watts.values())), expected[list(self.watts)]
        strong = expected > _STRONG_SHARE * expected.max()
        if (
            scatter_db := float(np.std(db(np.maximum(read, 1e-15) / expected)[strong]))
        ) > _MOST_METER_SCATTER_DB:
            raise MeasurementError(
                f"On the thru, the power meter strays by {scatter_db:.1f} dB from what the output tuner "
                "passes to it. It is deaf, stuck or compressed."
            )
        return float(read.sum() / expected.sum())


class Scanner:
    """Moves one tuner, and reads every frequency at each setting."""

    def __init__(self, guard: Guard, setups: Sequence[ReceiverSetup], side: Side) -> None:
        self._guard, self._setups, self._side, self._tuner = guard, setups, side, guard.info.tuners[side]
        self._receivers = [setup.receivers(guard) for setup in setups]
        self._knots: Knots = ()
        self.scans: list[TunerScan] = []

    def check(self, tables: Sequence[TunerMap]) -> list[TunerScan]:
        """A few settings for each frequency's map, shared between them as far as their ranges allow."""
        self.scans = [
            TunerScan(setup, self._side, table.knots, table.whole_steps, table)
            for setup, table in zip(self._setups, tables, strict=True)
        ]
        count = _CHECK_POINTS["hand" if self._tuner.by_hand else self._tuner.unit]
        if here := self._guard.controls(self._side):
            self._read(here)
        for scan, table in reversed(list(zip(self.scans, tables, strict=True))):
            wanted = spread_settings(table, count)[max(len(scan.controls), 1) :]
            for controls in shortest_round(self._guard.controls(self._side), wanted):
                self._read(controls)
        return self.scans

    def run(self, rest: Controls) -> list[TunerScan]:
        self._start(knots_of(self._tuner))
        if not rest:
            self._read(rest)
        elif self._tuner.slide_screw:
            self._run_slide_screw(rest)
        else:
            self._run_any(rest)
        return self.scans

    def _run_any(self, rest: Controls) -> None:
        """Scatter settings over the whole range, then sweep each control alone."""
        start = np.array(to_position(self._knots, rest))
        axes = len(start)
        settings = [
            self._controls(position) for position in scattered(_POINTS_FOR_EACH_CORNER * 2**axes, axes)
        ]
        for controls in settings if self._tuner.unit == "V" else shortest_round(rest, settings):
            self._read(controls)
        self._keep_sweeps([self._sweep(axis, self._base(axis, start), _SWEEP_POINTS) for axis in range(axes)])

    def _run_slide_screw(self, rest: Controls) -> None:
        """The probe in, the carriage out over one turn of the chart, and a zigzag back."""
        knots = list(self._knots)
        probe = next(axis for axis, values in enumerate(knots) if axis and len(values) > 1)
        (first, last), (low, high) = knots[0], knots[probe]
        inward = 1 if rest[probe] == low else -1
        gaps = np.geomspace(_LAST_GAP, 1 + _LAST_GAP, _PROBE_KNOTS) - _LAST_GAP
        depths = high - (high - low) * gaps if inward > 0 else low + (high - low) * gaps
        knots[probe] = tuple(sorted(np.clip(depths, low, high).tolist()))
        self._start(tuple(knots))
        down = self._sweep(1, np.array([-1.0, -inward]), _SLIDE_SCREW_POINTS)
        # With the probe out, the echo is the bench's own, and the carriage turns the rest about it.
        echoes = self.scans[0].echoes()
        sizes = np.abs(echoes - echoes[self.scans[0].controls.index(rest)])
        strong = int(np.argmin(np.abs(sizes / sizes.max() - 0.8)))
        knots[0] = (first, min(last, first + self._steps_for_a_turn(rest, strong, last - first)))
        self._knots = tuple(knots)
        for scan in self.scans:
            scan.knots = self._knots
        along = self._sweep(0, self.scans[0].positions[strong], _SLIDE_SCREW_POINTS)
        for place, depth in zip(np.linspace(0.9, -0.7, len(_ZIGZAG)), _ZIGZAG, strict=True):
            self._read_at(np.array([place, inward * depth]))
        self._keep_sweeps([along, down])

    def _steps_for_a_turn(self, rest: Controls, strong: int, travel: float) -> float:
        """At the lowest frequency, from how far two short moves of the carriage turn the echo."""
        scan = min(self.scans, key=lambda each: each.setup.frequency_hz)
        start, steps, rate = scan.controls[strong], max(_FIRST_CARRIAGE_STEP * travel, 1), 0.0
        for _ in range(2):
            moved = self._read((float(round(start[0] + steps)), *start[1:]))
            echoes = scan.echoes() - scan.echoes()[scan.controls.index(rest)]
            rate = max(abs(np.angle(echoes[moved] / echoes[strong])) / round(steps), 1e-9)
            steps = min(1 / rate, travel)
        return round(_OVERLAP * math.tau / rate)

    def _start(self, knots: Knots) -> None:
        self._knots, whole = knots, self._tuner.unit == "steps"
        self.scans = [TunerScan(setup, self._side, knots, whole) for setup in self._setups]

    def _keep_sweeps(self, sweeps: list[list[int]]) -> None:
        for scan in self.scans:
            scan.sweeps = sweeps

    def _controls(self, position: Reals) -> Controls:
        return to_controls(self._knots, position, self._tuner.unit == "steps")

    def _read_at(self, position: Reals) -> int:
        return self._read(self._controls(position))

    def _read(self, controls: Controls) -> int:
        """Read one setting, unless that has been done. Gives its index in the first scan that holds it."""
        guard, index = self._guard, None
        for scan, receivers in zip(self.scans, self._receivers, strict=True):
            if not covers(scan.knots, controls):
                continue
            if controls not in scan.controls:
                guard.set_tuner(self._side, controls)
                count, bridges = len(scan.controls), scan.setup.bridges
                scan.controls.append(controls)
                scan.captures.append(each_source(guard, scan.setup, receivers, _AVERAGING))
                for_the_gain = self._side is Side.OUTPUT and count % _METER_EVERY == 0
                if Meter.POWER in guard.info.meters and (bridges or for_the_gain):
                    send(guard, only(Side.INPUT, scan.setup.signal))
                    scan.watts[count] = guard.read_power()
            index = scan.controls.index(controls) if index is None else index
        return index or 0

    def _base(self, axis: int, rest: Reals) -> Reals:
        """Where the other controls stay in a sweep: at rest, unless this one does nothing there."""
        scan, tried = self.scans[0], [self._read_at(_with(rest, axis, x)) for x in _lobatto(5)]
        if np.abs(scan.echoes()[tried] - scan.echoes()[tried[0]]).max() > 0.3:
            return rest
        return scan.positions[np.argmin(np.abs(np.abs(scan.echoes()) - 0.75))]

    def _sweep(self, axis: int, base: Reals, counts: Sequence[int]) -> list[int]:
        """Twice the points, until a series passes through them or only noise is left."""
        before = np.inf
        for count in counts:
            settings = [self._controls(_with(base, axis, x)) for x in _lobatto(count)]
            here = np.array(self._guard.controls(self._side))
            if (
                self._tuner.unit != "V"
                and np.abs(settings[-1] - here).max() < np.abs(settings[0] - here).max()
            ):
                settings.reverse()
            sweep = list(dict.fromkeys(map(self._read, settings)))
            if len(sweep) < 6:
                name = self._side.name.lower()
                raise InputError(f"Control {axis + 1} of the {name} tuner has too few steps.")
            error = max(
                tuner_model.series_error(
                    scan.positions[sweep, axis], scan.echoes()[sweep, None], np.ones(len(sweep))
                )[0]
                for scan in self.scans
            )
            if error < _SMOOTH_ENOUGH or 0.6 * before < error < 5 * _SMOOTH_ENOUGH:
                break
            before = error
        return sweep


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
    if not raw.knots:
        return TunerMap.fixed(complex(reflections[0]), complex(transmissions[0]), _FIXED_ERROR)
    scan = tuner_model.TunerReadings(raw.positions, reflections, transmissions, raw.sweeps)
    model, error = tuner_model.fit(scan, phase_known=raw.setup.bridges)
    return TunerMap(model, raw.knots, raw.whole_steps, error)
