"""Which signals each method puts on the device, and in what order."""

import math
from dataclasses import dataclass, field

from instrument.analyzer.apply_setting import Rejection
from instrument.analyzer.receivers.raw_waves import BOTH, QUICK, Averaging, RawWaves, Signals, only, send
from instrument.analyzer.sparameters.probes import CIRCLE_DEG, STRONGEST_DBC, Prober, level_of, within_reach
from instrument.analyzer.state import State
from instrument.common.units import db, from_db, from_dbm
from instrument.interface.bench import Side, Signal
from instrument.interface.measurement_options import MeasurementOptions
from instrument.interface.readings import Method, Reading
from instrument.safety.guard import Guard

_LINEAR_UNDER_DC_DB = 24.0  # a wave this far under the DC power leaves a transistor linear
_LINEAR_UNDER_CALIBRATION_DB = 5.0  # the same for a device with no supplies to judge by
_INPUT_UNDER_OUTPUT_DB = 8.0
_DRIVEN_DB = 0.25  # of compression
_DRIVEN_OVER_LINEAR_DB = 12.0
_PILOT_DB = 20.0
_QUADRATURE_DEG = (0.0, 90.0)
_BOTH_SOURCES = (Method.TWO_SIGNAL, Method.MODIFIED)
_SMALL_SIGNAL_AVERAGING = Averaging(6, 2)


@dataclass
class Record:
    """The captures of one state."""

    state: State
    reading: Reading
    method: Method
    forward: list[RawWaves] = field(default_factory=list)  # the input source alone
    reverse: list[RawWaves] = field(default_factory=list)  # the output source alone
    probed: list[RawWaves] = field(default_factory=list)  # in place of `reverse`, with the drive on
    both: list[RawWaves] = field(default_factory=list)
    probe_dbc: float | None = None
    driven: bool = False
    taken_at: int = 0  # the guard's count of readings, half way through

    def signals(self) -> list[tuple[Side, Signal]]:
        """Those whose waves the result rests on, to be read again on the thru."""
        captures = [
            *self.forward,
            *self.reverse,
            *self.probed,
            *(self.both if self.method is not Method.ADEQUATE else ()),
        ]
        found = [(side, signal) for capture in captures for side in BOTH if (signal := capture.signals[side])]
        return list(dict.fromkeys(found))


def linear_w(state: State) -> float:
    """The strongest wave at the device's output that counts as a small signal."""
    if state.bias is None:
        return float(from_dbm(state.point.setup.level_dbm - _LINEAR_UNDER_CALIBRATION_DB))
    dc_w = abs(state.bias.output_voltage_v) * state.bias.quiescent_current_a
    return max(dc_w, 1e-3) * float(from_db(-_LINEAR_UNDER_DC_DB))


def small_drive_dbm(guard: Guard, state: State) -> float:
    """An available power that keeps both ports linear, found by a weaker pilot."""
    most_w = linear_w(state) * (from_db(-_INPUT_UNDER_OUTPUT_DB) if state.bias else 1.0)
    return linear_level(guard, state, Side.INPUT, most_w) + float(db(state.arms[Side.INPUT].efficiency))


def linear_level(guard: Guard, state: State, side: Side, most_w: float) -> float:
    """A source's level for waves of `most_w` at most at its own port, and a linear output."""
    ceiling = state.level_for(side, most_w)
    signals = only(side, pilot := Signal(within_reach(guard, ceiling - _PILOT_DB / (1 + side))))
    send(guard, signals)
    sides = (Side.OUTPUT,) if side else BOTH
    waves = state.deembedder.waves(state.point.setup.receivers(guard).read(signals, sides, QUICK))
    excess = max(abs(waves.a[side]) ** 2, abs(waves.b[side]) ** 2) / most_w
    if side is Side.INPUT:
        excess = max(excess, abs(waves.b[1]) ** 2 / linear_w(state))
    return within_reach(guard, min(pilot.level_dbm - float(db(excess)), ceiling))


def small_signal(guard: Guard, state: State) -> Record:
    record = Record(state, state.reading, Method.MODIFIED, taken_at=guard.readings)
    receivers = state.point.setup.receivers(guard)
    drive = state.drive(small_drive_dbm(guard, state))
    for side, captures in ((Side.INPUT, record.forward), (Side.OUTPUT, record.reverse)):
        signal = Signal(linear_level(guard, state, side, linear_w(state))) if side else drive
        send(guard, only(side, signal))
        captures.append(receivers.read(only(side, signal), BOTH, _SMALL_SIGNAL_AVERAGING))
    return record


def small_gain_and_output(guard: Guard, state: State) -> tuple[float, complex]:
    """The small-signal transducer gain, and the output's reflection."""
    record, deembedder, (near, far) = small_signal(guard, state), state.deembedder, state.arms
    forward, reverse = deembedder.waves(record.forward[0]), deembedder.waves(record.reverse[0])
    mismatches = (1 - abs(near.reflection) ** 2) * (1 - abs(far.reflection) ** 2)
    return float(abs(forward.b[1] / forward.g[0]) ** 2 * mismatches), complex(reverse.b[1] / reverse.a[1])


class Schedule:
    """Runs a method on a device that `reading` has left under its drive."""

    def __init__(self, guard: Guard, state: State, reading: Reading, options: MeasurementOptions) -> None:
        assert state.setting.drive_dbm is not None
        self._guard, self._state, self._reading, self._options = guard, state, reading, options
        self._receivers = state.point.setup.receivers(guard, by_root=options.bridge_form == "root")
        self._averaging = Averaging(options.phases, options.averages)
        self._drive = state.drive(state.setting.drive_dbm)
        load = state.arms[Side.OUTPUT].reflection
        self._output_w = from_dbm(reading.figures["output_power_dbm"]) / (1 - abs(load) ** 2)  # the wave's
        self._compressed = abs(reading.figures.get("compression_db", 0.0)) > _DRIVEN_DB

    def run(self, method: Method) -> Record:
        state, started = self._state, self._guard.readings
        strong = state.bias is not None and db(self._output_w / linear_w(state)) > _DRIVEN_OVER_LINEAR_DB
        record = Record(state, self._reading, method, driven=self._compressed or strong)
        if method in _BOTH_SOURCES and not self._guard.info.two_signals:
            raise Rejection(
                "method", f"The {method} method needs two sources at once, and this bench has one."
            )
        if record.driven and method in _BOTH_SOURCES:
            raise Rejection(
                "method",
                f"The {method} method is for small signals: it needs a stronger signal at the output than at "
                "the input, which can destroy a driven device. Use the adequate method, or a lower drive.",
            )
        record.forward.append(self._read((self._drive, None)))
        if method is Method.ADEQUATE:
            self._adequate(record)
        # Wave receivers read the input tuner in the reverse captures, which spares them the thru.
        if method is not Method.ADEQUATE or not state.point.setup.bridges:
            self._guard.rf_off()
            level = linear_level(self._guard, state, Side.OUTPUT, linear_w(state))
            record.reverse += [self._read((None, Signal(level))) for _ in range(2)]
            if method in _BOTH_SOURCES:
                level = min(level, self._balanced(record))
                record.both += [self._read((self._drive, Signal(level, phase))) for phase in _QUADRATURE_DEG]
        record.taken_at = (started + self._guard.readings) // 2
        return record

    def _adequate(self, record: Record) -> None:
        state, given_db, averaging = self._state, self._options.probe_level, self._averaging
        weak_w = self._output_w * from_db(STRONGEST_DBC if given_db is None else given_db)
        most_w = weak_w if self._compressed or given_db is not None else max(weak_w, linear_w(state))
        prober = Prober(self._guard, state, self._drive)
        level, probe_w = prober.choose_level(most_w, averaging, fixed=given_db is not None)
        record.probed = prober.descend(level, averaging) if record.driven else prober.read(level, averaging)
        strongest, weakest = (level_of(record.probed[index]) - level for index in (0, -1))
        record.probe_dbc = float(db(probe_w / self._output_w)) + strongest
        # Γ21 needs no more than a weak signal, and the weaker it is the less its own errors count.
        steady = within_reach(self._guard, level + max(min(float(db(weak_w / probe_w)), weakest), -30.0))
        lighter = Averaging(averaging.phases, math.ceil(averaging.repeats / len(CIRCLE_DEG)))
        for phase in CIRCLE_DEG:
            send(self._guard, signals := (self._drive, Signal(steady, phase)))
            record.both.append(self._receivers.read(signals, (Side.OUTPUT,), lighter))
        record.forward.append(self._read((self._drive, None)))

    def _balanced(self, record: Record) -> float:
        """The output source's level at which each source shows as much in the other's reflection."""
        forward, reverse = (
            self._state.deembedder.waves(captures[0]) for captures in (record.forward, record.reverse)
        )
        gains = abs(forward.b[1] / forward.g[0]), abs(reverse.b[0] / reverse.g[1])
        watts = abs(forward.g[0]) ** 2 * max(gains[0] / max(gains[1], 1e-9), 1.0)
        return within_reach(self._guard, self._state.level_for(Side.OUTPUT, watts))

    def _read(self, signals: Signals) -> RawWaves:
        send(self._guard, signals)
        return self._receivers.read(signals, BOTH, self._averaging)
