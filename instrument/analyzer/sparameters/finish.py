"""What ends a measurement: the tuners' reflections are read, and the shots turned into S and targets."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from instrument.analyzer.apply_setting import Stand
from instrument.analyzer.calibration.phase_reference import Phases
from instrument.analyzer.calibration.span import Sweep, stations_about
from instrument.analyzer.calibration.standards import Standards
from instrument.analyzer.correction.deembedding import Frame
from instrument.analyzer.correction.terms import Terms, UncertainTerms
from instrument.analyzer.receivers.raw_waves import BOTH, Draws, Effort, radius
from instrument.analyzer.receivers.receiver_setup import move_tuners
from instrument.analyzer.sparameters import extraction, oscillator_s
from instrument.analyzer.sparameters.oscillator_s import Generation
from instrument.analyzer.sparameters.schedules import Record
from instrument.analyzer.sparameters.thru import read_thru
from instrument.analyzer.state import State
from instrument.interface.bench import Connection, Standard
from instrument.interface.measurement_options import MeasurementOptions
from instrument.interface.readings import SMeasurement

Taken = Record | Generation
_CLEAR_REFLECTION = 0.004  # a 95 % radius that the thru would not better by much


def in_place(taken: Taken) -> SMeasurement | None:
    """Wave receivers read each tuner through the device. None where the thru is needed after all."""
    station, records = taken.state.point.station, _records(taken)
    if station.bridges or not _calibrated(taken.state, records):
        return None
    draws, frames = station.draws(0), {}
    for offset_hz, terms in _terms(taken.state, taken.state.point.sweep, records, draws).items():
        record, reflections = records[offset_hz], []
        for side, shots in zip(BOTH, (record.reverse, record.forward), strict=True):
            raws = [draws.shot(shot) for shot in shots]
            with np.errstate(all="ignore"):
                waves = [terms.ports[side].own_waves(forward[side], back[side]) for forward, back in raws]
                reflections.append(np.mean([a / b for a, b in waves], axis=0))
            if not (np.isfinite(reflections[-1]).all() and radius(reflections[-1]) < _CLEAR_REFLECTION):
                return None
        frames[offset_hz] = Frame(terms, (reflections[0], reflections[1]), draws=draws)
    return _extract(taken, frames)


def on_the_thru(stand: Stand, taken: Taken, options: MeasurementOptions, latest: bool) -> SMeasurement:
    """`latest` says that no other state has been entered since, so the tuners may be as they were."""
    guard, state, point, records = stand.guard, taken.state, taken.state.point, _records(taken)
    guard.connect(Connection(Standard.THRU))
    repeatability = [
        0.0 if latest and guard.controls(side) == state.controls[side] else math.sqrt(2) * tuner.error
        for side, tuner in zip(BOTH, point.tuners, strict=True)
    ]
    move_tuners(guard, state.controls)
    effort = Effort(options.phases, math.ceil(options.averages / min(len(records), 4)))
    thrus = {
        offset_hz: read_thru(guard, replace(point.station, offset_hz=offset_hz), record.signals(), effort)
        for offset_hz, record in records.items()
    }
    sweep, phases = point.sweep, Phases(taken_at=guard.readings)
    if not _calibrated(state, records):
        sweep = _calibrate_about(stand, state, float(np.mean(list(records))), options)
    elif point.station.bridges:
        phases = stand.find_phases(point)
    guard.rf_off()
    draws = point.station.draws(0)
    turn = phases.turn * draws.turn(phases.turn_sigma_rad)
    slips = [draws.noise(size) for size in repeatability]
    frames = {
        offset_hz: thrus[offset_hz].frame(
            terms, draws, turn, slips, (records[offset_hz].taken_at, phases.taken_at)
        )
        for offset_hz, terms in _terms(state, sweep, records, draws).items()
    }
    found = _extract(taken, frames)
    return replace(found, warnings=(*found.warnings, *phases.doubt(point.tuners)))


def _records(taken: Taken) -> Mapping[float, Record]:
    """By their offset from the bench's frequency."""
    return taken.records if isinstance(taken, Generation) else {0.0: taken}


def _extract(taken: Taken, frames: Mapping[float, Frame]) -> SMeasurement:
    if isinstance(taken, Generation):
        return oscillator_s.extract(taken, frames)
    return extraction.extract(taken, frames[0.0])


def _calibrated(state: State, offsets_hz: Mapping[float, Record]) -> bool:
    sweep = state.point.sweep
    return list(offsets_hz) == [0.0] or (sweep is not None and all(map(sweep.covers, offsets_hz)))


def _terms(
    state: State, sweep: Sweep | None, offsets_hz: Mapping[float, Record], draws: Draws
) -> dict[float, Terms]:
    if sweep is None or list(offsets_hz) == [0.0]:
        return {0.0: Terms.of(state.terms.draw(draws))}
    errors = UncertainTerms(0 * state.terms.best, sweep.spread).draw(draws)
    return {offset_hz: Terms.of(sweep.at(offset_hz, errors)) for offset_hz in offsets_hz}


def _calibrate_about(stand: Stand, state: State, offset_hz: float, options: MeasurementOptions) -> Sweep:
    """The standards once more, for an oscillation that the calibration does not cover."""
    move_tuners(stand.guard, stand.calibration.rest)
    stations = stations_about(state.point.station, offset_hz)
    standards = Standards(stand.guard, stations, options, lambda text: None)
    standards.coaxial()
    standards.fixture(stand.calibration.fixture)
    return Sweep.through(stations, [UncertainTerms.of(each.terms) for each in standards.solutions])
