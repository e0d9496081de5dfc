"""A calibrated, guarded bench with the device in it."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from instrument.analyzer.apply_setting import DEVICE, BenchController, Rejection, rejecting
from instrument.analyzer.calibration.procedure import Calibration
from instrument.analyzer.rigs.gain_uncertainty import with_gain_uncertainty
from instrument.analyzer.rigs.linearity import LinearityMeter
from instrument.analyzer.rigs.meters import Feed, Meters
from instrument.analyzer.rigs.two_tones import TwoTones
from instrument.analyzer.sparameters import extraction, finish, schedules
from instrument.analyzer.sparameters.finish import Taken
from instrument.analyzer.sparameters.oscillator_s import OffsetSweep
from instrument.analyzer.sparameters.schedules import Schedule
from instrument.analyzer.state import State
from instrument.interface.bench import Connection, Controls, Side
from instrument.interface.effort import move_s
from instrument.interface.limits import Range
from instrument.interface.linearity import LINEARITY_KEYS
from instrument.interface.measurement_options import MeasurementOptions
from instrument.interface.readings import SMALL_SIGNAL, Method, Reading, RigTraits, Setting, SMeasurement
from instrument.safety.guard import Guard

T = TypeVar("T")
_QUICK_DRAWS = 100
SCALAR_SETTINGS = 9  # that a scalar bench needs for one estimate of S


class CalibratedRig:
    """The `Rig` of a real or a simulated bench. Every call ends with RF off.

    `feed` gives the resistances of the finished circuit's bias network, which the supplies then imitate.
    With `tone_spacing_hz` it reads intercepts, and checks its sources before it powers the device.
    """

    def __init__(
        self,
        guard: Guard,
        calibration: Calibration,
        options: MeasurementOptions | None = None,
        feed: Feed | None = None,
        phase_noise_offset_hz: float | None = None,
        connection: Connection = DEVICE,
        tone_spacing_hz: float | None = None,
    ) -> None:
        self._guard, self._options = guard, options or MeasurementOptions()
        self._controller = BenchController(guard, calibration, connection)
        self._meters = Meters(self._controller, feed, phase_noise_offset_hz)
        self._tones = TwoTones(self._controller, tone_spacing_hz) if tone_spacing_hz else None

    @property
    def traits(self) -> RigTraits:
        guard = self._guard
        # A slide-screw's carriage goes half a wave for one turn: about twice a usual move.
        source_s, load_s = (
            0.0 if tuner.unit == "V" or not tuner.controls else 2 * move_s(tuner, None, ())
            for tuner in guard.info.tuners
        )
        direction = guard.plan.direction if guard.plan else 0
        return RigTraits(direction, (source_s, load_s), 1 if guard.info.vector else SCALAR_SETTINGS)

    def nearest(self, side: Side, frequency_hz: float, gamma: complex) -> complex:
        return self._controller.nearest(side, frequency_hz, gamma)

    def control_ranges(self, side: Side) -> tuple[Range, ...]:
        """What the tuner's map covers of each control."""
        return tuple(Range(min(k), max(k)) for k in self._controller.calibration.points[0].tuners[side].knots)

    def reflection_at(self, side: Side, frequency_hz: float, controls: Controls) -> complex:
        return self._controller.arm_at(side, frequency_hz, controls).reflection

    def read(self, setting: Setting, wanted: Collection[str] = ()) -> Reading:
        started = self._guard.readings
        self._check_sources(setting)
        reading = self._within(setting, lambda state: self._read(state, wanted))
        return replace(reading, readings=self._guard.readings - started)

    def small_signal(self, setting: Setting) -> SMeasurement:
        def take(state: State) -> SMeasurement:
            self._controller.require_quiet(state)
            record = schedules.small_signal(self._guard, state)
            draws = state.point.setup.draws(0, _QUICK_DRAWS)
            deembedder = state.drawn_deembedder(draws, record.taken_at - state.phases.taken_at)
            try:
                return computed_targets(extraction.small_signal(record, deembedder), state)
            except extraction.Singular as error:
                raise Rejection("unsolved", str(error)) from None

        started = self._guard.readings
        self._check_sources(setting)
        # It is driven, however weakly, so an oscillation is unwanted whatever the setting says.
        found = self._within(replace(setting, drive_dbm=SMALL_SIGNAL), take)
        found = void(found, Method.MODIFIED) if isinstance(found, Reading) else found
        return replace(
            found, reading=replace(found.reading, setting=setting, readings=self._guard.readings - started)
        )

    def measure_all(
        self, settings: Sequence[Setting], method: Method = Method.ADEQUATE
    ) -> list[SMeasurement]:
        """S and the targets in each state. One that is rejected says so in its reading, and its S is NaN."""
        return self.measure_each([(setting, method) for setting in settings])

    def measure_each(self, jobs: Sequence[tuple[Setting, Method]]) -> list[SMeasurement]:
        """The thru follows each state, with the tuners as they were, or all of them, which saves work."""
        found: dict[int, SMeasurement] = {}
        waiting: dict[int, Taken] = {}
        for index, (setting, method) in enumerate(jobs):
            taken = self._within(setting, partial(self._take, method=method))
            if isinstance(taken, Reading):
                found[index] = void(taken, method)
            elif direct := finish.in_place(taken):
                found[index] = _finished(direct, taken.state)
            else:
                waiting[index] = taken
            if not self._thru_can_wait(setting, jobs[index + 1 :]):
                while waiting:
                    which, taken = waiting.popitem()
                    read = finish.on_the_thru(self._controller, taken, self._options, which == index)
                    found[which] = _finished(read, taken.state)
        return [found[index] for index in range(len(jobs))]

    def _thru_can_wait(self, setting: Setting, later: Sequence[tuple[Setting, Method]]) -> bool:
        wish = self._options.thru
        if not later or wish == "each" or (wish == "auto" and not self._guard.info.by_hand):
            return False
        jumps = self._controller.calibration.at(setting.frequency_hz).setup.stability.sides_jump
        return not jumps or later[0][0].frequency_hz == setting.frequency_hz

    def _take(self, state: State, method: Method) -> Taken | Reading:
        if state.setting.drive_dbm == SMALL_SIGNAL:
            self._controller.require_quiet(state)
            drive_dbm = schedules.small_drive_dbm(self._guard, state)
            state = replace(state, setting=replace(state.setting, drive_dbm=drive_dbm))
            self._guard.rf_off()
            self._controller.references_off()
        if state.setting.drive_dbm is not None:
            state = self._with_source(state)
            reading = self._meters.amplifier(state, ("compression_db",))
            if method is Method.ADEQUATE and not self._guard.info.two_signals:
                method = Method.ONE_SIGNAL
            return Schedule(self._guard, state, reading, self._options).run(method)
        if method is not Method.ADEQUATE:
            raise Rejection(
                "method", f"The {method} method cannot measure an oscillator. Use the adequate one."
            )
        reading = self._meters.oscillator(state, ())
        if "output_power_dbm" not in reading.figures:
            return replace(reading, detail="The device does not oscillate near this frequency.")
        return OffsetSweep(self._guard, state, reading, self._options).run()

    def _read(self, state: State, wanted: Collection[str]) -> Reading:
        if state.setting.drive_dbm is None:
            return self._meters.oscillator(state, wanted)
        reading = self._meters.ramped(state, wanted)
        if reading.rejected or LINEARITY_KEYS.isdisjoint(wanted):
            return reading

        def read_at(drive_dbm: float, ramped: bool) -> Reading:
            return self._read(
                replace(state, setting=replace(state.setting, drive_dbm=drive_dbm, ramped=ramped)), ()
            )

        return LinearityMeter(self._guard, state, read_at).added_to(reading, wanted, self._tones)

    def _check_sources(self, setting: Setting) -> None:
        if self._tones is not None:
            self._tones.check_sources(setting.frequency_hz)

    def _with_source(self, state: State) -> State:
        return state if state.computed[Side.INPUT] is None else self._meters.with_computed_source(state)

    def _within(self, setting: Setting, take: Callable[[State], T]) -> T | Reading:
        """What `take` gives in that setting, or a rejected reading once the guard has backed off."""
        state = self._controller.plan(setting)
        try:
            with rejecting("drive"):
                state = self._controller.enter(state)
                found = take(state)
        except Rejection as why:
            self._guard.back_off()
            reading = replace(state.reading, figures=why.figures, oscillation_hz=why.oscillation_hz)
            return replace(reading, rejected=why.key, detail=why.detail)
        self._guard.rf_off()
        return found


def computed_targets(found: SMeasurement, state: State) -> SMeasurement:
    """A target with no tuner behind it is as good as the port's reflection, from which it was found."""
    source, load = state.computed
    if source is not None:
        found = replace(found, source=source, source_uncertainty=float(found.s_uncertainty[0, 0]))
    if load is not None:
        found = replace(found, load=load, load_uncertainty=float(found.s_uncertainty[1, 1]))
    return found


def _finished(found: SMeasurement, state: State) -> SMeasurement:
    return with_gain_uncertainty(computed_targets(found, state), state)


def void(reading: Reading, method: Method) -> SMeasurement:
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
