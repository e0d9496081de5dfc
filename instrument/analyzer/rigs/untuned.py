"""A network analyser and a supply, with no tuner: S at each bias, and every figure worked out from that."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from instrument.analyzer.apply_setting import Rejection
from instrument.analyzer.receivers.raw_waves import BOTH, Averaging, RawWaves, only, send
from instrument.analyzer.rigs.gain_uncertainty import with_gain_uncertainty
from instrument.analyzer.rigs.meter_checks import Disagreement
from instrument.analyzer.rigs.meters import return_loss_db
from instrument.analyzer.rigs.vector import CalibratedRig, computed_targets, void
from instrument.analyzer.sparameters import extraction, schedules
from instrument.analyzer.sparameters.probes import within_reach
from instrument.analyzer.sparameters.schedules import Record
from instrument.analyzer.state import State
from instrument.common.units import Z0, db, from_db, from_dbm
from instrument.interface.bench import Side, Signal
from instrument.interface.readings import (
    SMALL_SIGNAL,
    BiasRequest,
    Method,
    Reading,
    RigTraits,
    Setting,
    SMeasurement,
)
from instrument.rf.twoport import gamma_in, gamma_out, transducer_gain

_STEP_DB, _MOST_STEPS, _LINEAR_DB = 6.0, 3, 0.1
_OVER_LINEAR_DB = 10.0  # allowed to an analyser that cannot go lower
# Heuristic. S holds until the output swings this share of the bias; the gain is then out by this much.
_MOST_SWING, _ERROR_DB_AT_MOST_SWING = 0.5, 0.8


class UntunedRig(CalibratedRig):
    """Its figures hold for small signals only, so a drive that would not be small is turned down."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._kept: dict[tuple[BiasRequest | None, float], Record] = {}  # where a person must swap the cables
        self._last: tuple[object, complex] = (None, 0j)

    @property
    def traits(self) -> RigTraits:
        return replace(super().traits, computes=True)

    def small_signal(self, setting: Setting) -> SMeasurement:
        found = self._measured(replace(setting, drive_dbm=SMALL_SIGNAL))
        return replace(found, reading=replace(found.reading, setting=setting))

    def read(self, setting: Setting, wanted: Collection[str] = ()) -> Reading:
        return self._measured(setting).reading

    def measure_each(self, jobs: Sequence[tuple[Setting, Method]]) -> list[SMeasurement]:
        return [self._measured(setting) for setting, _ in jobs]

    def _measured(self, setting: Setting) -> SMeasurement:
        started, found = self._guard.readings, self._within(setting, self._take_s)
        found = void(found, Method.ONE_SIGNAL) if isinstance(found, Reading) else found
        return replace(found, reading=replace(found.reading, readings=self._guard.readings - started))

    def _take_s(self, state: State) -> SMeasurement:
        self._controller.require_quiet(state)
        key = state.setting.bias, state.setting.frequency_hz
        record = self._kept.get(key) or self._records(state)[key]
        draws = state.point.setup.draws(0)
        try:
            found = extraction.small_signal(record, state.drawn_deembedder(draws, 0))
        except extraction.Singular as error:
            raise Rejection("unsolved", str(error)) from None
        found = computed_targets(replace(found, warnings=tuple(extraction.unphysical(found))), state)
        if state.setting.drive_dbm in (None, SMALL_SIGNAL):
            return replace(found, reading=state.reading)
        reading, swing = self._figures(state, found)
        error_db = _ERROR_DB_AT_MOST_SWING * (swing / _MOST_SWING) ** 2
        return with_gain_uncertainty(replace(found, reading=reading), state, error_db)

    def _records(self, state: State) -> dict[tuple[BiasRequest | None, float], Record]:
        """An analyser with one path reads every frequency before its cables are swapped."""
        controller, setting, one_path = self._controller, state.setting, self._guard.info.one_path
        records: dict[tuple[BiasRequest | None, float], Record] = {}
        frequencies_hz = controller.calibration.frequencies_hz if one_path else (setting.frequency_hz,)
        for side in BOTH[:: -1 if controller.connection.swapped else 1]:
            for hertz in frequencies_hz:
                if one_path:
                    controller.connection = replace(controller.connection, swapped=bool(side))
                    state = controller.enter(controller.plan(replace(setting, frequency_hz=hertz)))
                record = records.setdefault(
                    (setting.bias, hertz), Record(state, state.reading, Method.ONE_SIGNAL)
                )
                if side is Side.INPUT:
                    record.forward.append(self._forward(state))
                else:
                    record.reverse.append(self._capture(state, side, self._reverse_level(state, record)))
        self._kept |= records if one_path else {}
        return records

    def _forward(self, state: State) -> RawWaves:
        """At a level where 6 dB less gives the same gain, so that neither device nor receiver compresses."""
        guard = self._guard
        level = within_reach(guard, state.drive(schedules.small_drive_dbm(guard, state)).level_dbm)
        capture = self._capture(state, Side.INPUT, level)
        self._check_alive(state, capture, level)
        for _ in range(_MOST_STEPS):
            if (lower := within_reach(guard, level - _STEP_DB)) == level:
                break
            weaker = self._capture(state, Side.INPUT, lower)
            high, low = (state.deembedder.waves(each) for each in (capture, weaker))
            noise = state.wave_noise(Side.OUTPUT, weaker) / max(abs(low.b[1]), 1e-30)
            self._check_alive(state, weaker, lower)
            if (
                noise > 0.3
                or abs(2 * db(abs(high.b[1] / high.a[0] / low.b[1] * low.a[0]))) < _LINEAR_DB + 35 * noise
            ):
                return capture
            capture, level = weaker, lower
        else:
            raise Disagreement(
                "The gain changes with the level however low that is: a receiver is compressed."
            )
        if abs(state.deembedder.waves(capture).b[1]) ** 2 > schedules.linear_w(state) * from_db(
            _OVER_LINEAR_DB
        ):
            raise Rejection(
                "drive", "The analyser's lowest level overdrives the device. Attenuate its port 1."
            )
        return capture

    def _check_alive(self, state: State, capture: RawWaves, level_dbm: float) -> None:
        waves = state.deembedder.waves(capture)
        expected = from_dbm(level_dbm) * abs(state.arms[Side.INPUT].transmission) ** 2
        if not 0.7 < abs(waves.g[0]) ** 2 / expected < 1.4:
            raise Disagreement(
                "The analyser's input receiver does not follow its source: it is deaf or stuck."
            )
        bias, ratio = state.bias, complex(waves.b[1] / waves.a[0])
        if abs(ratio) < 0.01 and (bias is None or bias.quiescent_current_a > 1e-3):
            raise Disagreement(
                "The analyser sees nothing through the device: it is deaf, or the path is broken."
            )
        key = state.setting.frequency_hz, bias and round(math.log(bias.quiescent_current_a + 1e-9), 1)
        if bias and self._last[0] not in (None, key) and abs(ratio / self._last[1] - 1) < 1e-12:
            raise Disagreement(
                "The analyser is stuck: its trace does not change with the bias or the frequency."
            )
        self._last = key, ratio

    def _reverse_level(self, state: State, record: Record) -> float:
        if self._guard.info.corrected_to is None:
            return schedules.linear_level(self._guard, state, Side.OUTPUT, schedules.linear_w(state))
        # Such an analyser sweeps both ways at one level, so the input's must serve.
        forward = record.forward[0].signals[Side.INPUT] if record.forward else None
        return forward.level_dbm if forward else self._guard.info.source_dbm.min

    def _capture(self, state: State, side: Side, level_dbm: float) -> RawWaves:
        send(self._guard, signals := only(side, Signal(level_dbm)))
        return state.point.setup.receivers(self._guard).read(
            signals, BOTH, Averaging(1, self._options.averages)
        )

    def _figures(self, state: State, found: SMeasurement) -> tuple[Reading, float]:
        """The reading that tuners would give, and the share of the bias that the output would swing."""
        s, source, load, drive_dbm = found.s, state.source, state.load, state.setting.drive_dbm
        assert drive_dbm is not None
        port_in, port_out = complex(gamma_in(s, load)), complex(gamma_out(s, source))
        if max(abs(port_in * source), abs(port_out * load)) >= 1:
            raise Rejection(
                "oscillation", "With that source and load, a port would reflect all that it loses."
            )
        gain_db, swing = float(db(transducer_gain(s, source, load))), 0.0
        output_w = from_dbm(drive_dbm + gain_db)
        if bias := state.bias:
            wave = math.sqrt(2 * output_w / (1 - abs(load) ** 2))
            volts, amps = wave * abs(1 + load) * math.sqrt(Z0), wave * abs(1 - load) / math.sqrt(Z0)
            swing = max(
                volts / max(abs(bias.output_voltage_v), 1e-9), amps / max(bias.quiescent_current_a, 1e-9)
            )
        if swing > _MOST_SWING:
            raise Rejection(
                "drive", "That is no small signal for this bias, and this bench measures no other."
            )
        figures = {"drive_dbm": drive_dbm, "gain_db": gain_db, "output_power_dbm": drive_dbm + gain_db}
        figures["input_return_loss_db"] = return_loss_db(port_in, source)
        figures["output_return_loss_db"] = return_loss_db(port_out, load)
        self._guard.rf_off()
        self._meters.add_supplies(figures, state, from_dbm(drive_dbm), output_w)
        ports = {"input_reflection": port_in, "output_reflection": port_out}
        transmission = complex(s[1, 0] / (1 - s[1, 1] * load))
        return replace(state.reading, figures=figures, transmission=transmission, **ports), swing  # type: ignore[arg-type]
