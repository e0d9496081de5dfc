"""A calibrated, guarded bench with the device in it."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from instrument.analyzer import extraction, schedules
from instrument.analyzer.calibration import Calibration
from instrument.analyzer.figures import Feed, Meters
from instrument.analyzer.schedules import Record, Schedule
from instrument.analyzer.shots import BOTH, Effort
from instrument.analyzer.stand import DEVICE, Rejection, Stand, rejecting
from instrument.analyzer.state import State
from instrument.analyzer.station import move_tuners
from instrument.analyzer.terms import Terms
from instrument.analyzer.thru import read_thru
from instrument.bench import Connection, Controls, Side, Standard
from instrument.guard import Guard
from instrument.limits import Range
from instrument.options.measurement import MeasurementOptions
from instrument.readings import Method, Reading, Setting, SMeasurement

T = TypeVar("T")
_QUICK_DRAWS = 100


class CalibratedRig:
    """The `Rig` of a real or a simulated bench. Every call ends with RF off.

    `feed` gives the resistances of the finished circuit's bias network, which the supplies then imitate.
    """

    def __init__(
        self,
        guard: Guard,
        calibration: Calibration,
        options: MeasurementOptions | None = None,
        feed: Feed | None = None,
        phase_noise_offset_hz: float | None = None,
        connection: Connection = DEVICE,
    ) -> None:
        self._guard, self._options = guard, options or MeasurementOptions()
        self._stand = Stand(guard, calibration, connection)
        self._meters = Meters(self._stand, feed, phase_noise_offset_hz)

    def nearest(self, side: Side, frequency_hz: float, gamma: complex) -> complex:
        return self._stand.nearest(side, frequency_hz, gamma)

    def control_ranges(self, side: Side) -> tuple[Range, ...]:
        """What the tuner's map covers of each control."""
        return tuple(Range(min(k), max(k)) for k in self._stand.calibration.points[0].tuners[side].knots)

    def reflection_at(self, side: Side, frequency_hz: float, controls: Controls) -> complex:
        return self._stand.arm_at(side, frequency_hz, controls).reflection

    def read(self, setting: Setting, wanted: Collection[str] = ()) -> Reading:
        started = self._guard.readings
        reading = self._within(setting, lambda state: self._read(state, wanted))
        return replace(reading, readings=self._guard.readings - started)

    def small_signal(self, setting: Setting) -> SMeasurement:
        def take(state: State) -> SMeasurement:
            self._stand.require_quiet()
            record = schedules.small_signal(self._guard, state)
            draws = state.point.station.draws(0, _QUICK_DRAWS)
            return extraction.small_signal(
                record, state.drawn_frame(draws, record.taken_at - state.phases.taken_at)
            )

        started = self._guard.readings
        # It is driven, however weakly, so an oscillation is unwanted whatever the setting says.
        found = self._within(replace(setting, drive_dbm=-math.inf), take)
        found = _void(found, Method.MODIFIED) if isinstance(found, Reading) else found
        return replace(
            found, reading=replace(found.reading, setting=setting, readings=self._guard.readings - started)
        )

    def measure_all(
        self, settings: Sequence[Setting], method: Method = Method.ADEQUATE
    ) -> list[SMeasurement]:
        """S and the targets in each state. It ends on the thru, where the tuners' reflections are read."""
        found = []
        for setting in settings:
            record = self._within(setting, lambda state: self._record(state, method))
            found.append(_void(record, method) if isinstance(record, Reading) else self._finish(record))
        return found

    def _record(self, state: State, method: Method) -> Record:
        reading = self._read(state, ("compression_db",))
        return Schedule(self._guard, state, reading, self._options).run(method)

    def _finish(self, record: Record) -> SMeasurement:
        guard, state, point = self._guard, record.state, record.state.point
        guard.connect(Connection(Standard.THRU))
        moved = [guard.controls(side) != state.controls[side] for side in BOTH]
        move_tuners(guard, state.controls)
        thru = read_thru(
            guard, point.station, record.signals(), Effort(self._options.phases, self._options.averages)
        )
        phases = self._stand.find_phases(point) if point.station.bridges else state.phases
        guard.rf_off()
        draws = point.station.draws(0)
        errors = [
            math.sqrt(2) * tuner.error * again for tuner, again in zip(point.tuners, moved, strict=True)
        ]
        frame = thru.frame(Terms.of(state.terms.draw(draws)), draws, phases, record.taken_at, errors)
        return extraction.extract(record, frame)

    def _read(self, state: State, wanted: Collection[str]) -> Reading:
        if state.setting.drive_dbm is None:
            return self._meters.oscillator(state, wanted)
        return self._meters.amplifier(state, wanted)

    def _within(self, setting: Setting, take: Callable[[State], T]) -> T | Reading:
        """What `take` gives in that setting, or a rejected reading once the guard has backed off."""
        state = self._stand.plan(setting)
        try:
            with rejecting("drive"):
                state = self._stand.enter(state)
                found = take(state)
        except Rejection as why:
            self._guard.back_off()
            reading = replace(state.reading, figures=why.figures, oscillation_hz=why.oscillation_hz)
            return replace(reading, rejected=why.key, detail=why.detail)
        self._guard.rf_off()
        return found


def _void(reading: Reading, method: Method) -> SMeasurement:
    nothing = np.full((2, 2), math.nan)
    return SMeasurement(
        reading,
        method,
        nothing.astype(complex),
        nothing,
        reading.source,
        reading.load,
        math.nan,
        math.nan,
        warnings=(f"S was not measured. {reading.detail}",),
    )
