"""The adequate method in an oscillator: probes on both sides of the oscillation, and the mean of the two S.

A close probe meets so much regeneration that noise swamps S. A distant one no longer sees the oscillating
state. So several offsets are read, and the one that balances the two is kept.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from instrument.analyzer.correction.deembedding import Deembedder
from instrument.analyzer.receivers.raw_waves import BOTH, QUICK, Averaging, RawWaves, Signals, only
from instrument.analyzer.receivers.uncertainty import radius
from instrument.analyzer.sparameters import equations, extraction
from instrument.analyzer.sparameters.probes import STRONGEST_DBC, within_reach
from instrument.analyzer.sparameters.schedules import Record
from instrument.analyzer.state import State
from instrument.common.units import db, from_db, from_dbm
from instrument.errors import MeasurementError
from instrument.interface.bench import Side, Signal
from instrument.interface.measurement_options import MeasurementOptions
from instrument.interface.readings import Method, Reading, SMeasurement
from instrument.rf.twoport import loop_determinant
from instrument.safety.guard import Guard

_OFFSETS = (0.012, 0.006, 0.003, 0.0012)  # of the frequency
_FIRST_PILOT_DBC = -80.0  # the device's gain and its regeneration may each add 30 dB
_PILOTS = 4
_PILOT_DB = 12.0  # under the last level: a closer probe is answered more strongly
_ROUGH_REFLECTION = 0.03
MOST_RESIDUAL = 0.1


@dataclass(frozen=True)
class OscillatorRecord:
    state: State
    reading: Reading
    carrier_hz: float  # as an offset from the bench's frequency, like all here
    records: dict[float, Record]  # by the probe's offset; the two sides of an offset are neighbours


class OffsetSweep:
    """Probes a device that `reading` has left oscillating."""

    def __init__(self, guard: Guard, state: State, reading: Reading, options: MeasurementOptions) -> None:
        assert reading.oscillation_hz is not None
        self._guard, self._state, self._reading, self._options = guard, state, reading, options
        self._receivers = state.point.setup.receivers(guard)
        self._carrier_hz = reading.oscillation_hz - state.point.setup.frequency_hz
        self._dbc = STRONGEST_DBC if options.probe_level is None else options.probe_level
        load = state.arms[Side.OUTPUT].reflection
        self._output_w = from_dbm(reading.figures["output_power_dbm"]) / (1 - abs(load) ** 2)
        self._levels = [state.level_for(side, self._output_w) + _FIRST_PILOT_DBC for side in BOTH]

    def run(self) -> OscillatorRecord:
        given, records = self._options.probe_offset, {}
        sizes = self._receivers.carrier(self._carrier_hz)
        carrier_w = max(self._watts(sizes), self._output_w)
        for distance in (given,) if given else (x * self._state.setting.frequency_hz for x in _OFFSETS):
            for offset_hz in (self._carrier_hz - distance, self._carrier_hz + distance):
                records[offset_hz] = self._record(offset_hz, carrier_w)
        return OscillatorRecord(self._state, self._reading, self._carrier_hz, records)

    def _record(self, offset_hz: float, carrier_w: float) -> Record:
        started, averaging = self._guard.readings, Averaging(self._options.phases, self._options.averages)
        first, second = (self._probe(side, offset_hz, carrier_w) for side in BOTH)
        record = Record(self._state, self._reading, Method.ADEQUATE, probe_dbc=self._dbc)
        record.forward.append(self._read((first, None), BOTH, averaging))
        record.reverse.append(self._read((None, second), BOTH, averaging))
        for degrees in (0.0, 180.0):
            signals = (first, replace(second, level_dbm=self._weaker(second), phase_deg=degrees))
            record.both.append(self._read(signals, (Side.OUTPUT,), averaging))
        record.taken_at = (started + self._guard.readings) // 2
        return record

    def _weaker(self, signal: Signal) -> float:
        return within_reach(self._guard, signal.level_dbm - 20)

    def _probe(self, side: Side, offset_hz: float, carrier_w: float) -> Signal:
        """At the level whose answer stays well under the oscillation, which it would otherwise pull."""
        bridges = self._state.point.setup.bridges
        most_w = carrier_w * from_db(self._dbc)
        ceiling = self._state.level_for(side, most_w)
        for _ in range(_PILOTS):
            pilot = Signal(within_reach(self._guard, self._levels[side]), 0.0, bridges, offset_hz)
            samples = self._read(only(side, pilot), BOTH, QUICK).backward
            # An answer lost in noise still has an upper bound, and so shows how far the next pilot may rise.
            bound_w = self._watts([abs(sample.value) + 2 * sample.sigma for sample in samples])
            level = min(pilot.level_dbm + float(db(most_w / bound_w)), ceiling)
            if level == ceiling or self._watts([abs(sample.value) for sample in samples]) > 0.6 * bound_w:
                break
            self._levels[side] = level
        self._levels[side] = level - _PILOT_DB
        return replace(pilot, level_dbm=within_reach(self._guard, level))

    def _watts(self, backward: Sequence[float]) -> float:
        """Both sides' waves b together, from their raw sizes."""
        ports = self._state.terms.nominal.ports
        return sum(abs(size * port.scale / port.g2) ** 2 for size, port in zip(backward, ports, strict=True))

    def _read(self, signals: Signals, sides: Sequence[Side], averaging: Averaging) -> RawWaves:
        # One source stays on throughout, since the guard lets go of an imitated bias feed when RF goes off.
        for side in sorted(BOTH, key=lambda side: signals[side] is None):
            self._guard.set_source(side, signals[side])
        return self._receivers.read(signals, sides, averaging)


def extract(probed: OscillatorRecord, deembedders: Mapping[float, Deembedder]) -> SMeasurement:
    with np.errstate(all="ignore"):
        targets, slopes = _at_the_carrier(probed, deembedders)
        offsets = list(probed.records)
        candidates: list[tuple[float, SMeasurement]] = []
        for pair in zip(offsets[::2], offsets[1::2], strict=True):
            s, gaps = np.mean([_one_side(probed.records[x], deembedders[x]) for x in pair], axis=0)
            try:
                found = extraction.measurement(probed.reading, Method.ADEQUATE, s, targets)
            except extraction.Singular:
                if not candidates and pair[1] == offsets[-1]:
                    raise
                continue
            delta = loop_determinant(s, *targets)
            noise = float((found.s_uncertainty / extraction.scales(found.s)).max())
            found = replace(
                extraction.cross_checked(found, gaps),
                probe_dbc=probed.records[pair[0]].probe_dbc,
                probe_offset_hz=(pair[1] - pair[0]) / 2,
                loop_residual=float(abs(delta[0])),
                source_slope_per_hz=complex(slopes[0]),
                load_slope_per_hz=complex(slopes[1]),
            )
            candidates.append((math.hypot(noise, abs(delta[0]) + float(radius(delta))), found))
    found = min(candidates, key=lambda candidate: candidate[0])[1]
    warnings = [*filter(None, [probed.state.note]), *found.warnings, *extraction.uncertainty_warnings(found)]
    if (found.loop_residual or 0.0) > MOST_RESIDUAL:
        warnings.append(
            f"S and the targets miss the condition for oscillation by |Δ| = {found.loop_residual:.2f}. "
            "Try a smaller measurement.probe_offset, with more measurement.averages."
        )
    return replace(found, warnings=tuple(warnings))


def _one_side(record: Record, deembedder: Deembedder) -> np.ndarray:
    """Draws of S, and of its distance from the cross-check."""
    h = deembedder.reflections
    one = extraction.one_signal(record, deembedder)
    s = extraction.adequate(one, [deembedder.waves(capture) for capture in record.both], h)
    return np.array([s, s - equations.from_one_signal(one, h)])


def _at_the_carrier(
    probed: OscillatorRecord, deembedders: Mapping[float, Deembedder]
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of both sides' reflections, and their slopes over frequency, from a curve through the probes'."""
    distances = np.array(list(deembedders)) - probed.carrier_hz
    widest = np.abs(distances).max()
    reflections = np.array([deembedder.reflections for deembedder in deembedders.values()])
    basis = np.vander(distances / widest, min(len(distances), 4), increasing=True)
    curve = np.tensordot(np.linalg.pinv(basis), reflections, axes=1)
    if np.abs(basis @ curve[..., 0] - reflections[..., 0]).max() > _ROUGH_REFLECTION:
        raise MeasurementError(
            "The tuners' reflections do not run smoothly over the probes' frequencies. The generators must "
            "keep their phases when they are offset."
        )
    return curve[0], curve[1, :, 0] / widest
