"""What ends a measurement: the tuners' reflections are read, and the captures turned into S and targets."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from instrument.analyzer.apply_setting import BenchController
from instrument.analyzer.calibration.phase_reference import Phases
from instrument.analyzer.calibration.span import TermsOverSpan, setups_about
from instrument.analyzer.calibration.standards import Standards
from instrument.analyzer.correction.deembedding import Deembedder
from instrument.analyzer.correction.terms import Terms, UncertainTerms
from instrument.analyzer.receivers.raw_waves import BOTH, Averaging
from instrument.analyzer.receivers.receiver_setup import move_tuners
from instrument.analyzer.receivers.uncertainty import ErrorDraws, radius
from instrument.analyzer.sparameters import extraction, oscillator_s
from instrument.analyzer.sparameters.oscillator_s import OscillatorRecord
from instrument.analyzer.sparameters.schedules import Record
from instrument.analyzer.sparameters.thru import read_thru
from instrument.analyzer.state import State
from instrument.interface.bench import Connection, Standard
from instrument.interface.measurement_options import MeasurementOptions
from instrument.interface.readings import SMeasurement

Taken = Record | OscillatorRecord
_CLEAR_REFLECTION = 0.004  # a 95 % radius that the thru would not better by much


def in_place(taken: Taken) -> SMeasurement | None:
    """Wave receivers read each tuner through the device. None where the thru is needed after all."""
    setup, records = taken.state.point.setup, _records(taken)
    if setup.bridges or not _calibrated(taken.state, records):
        return None
    draws, deembedders = setup.draws(0), {}
    for offset_hz, terms in _terms(taken.state, taken.state.point.span, records, draws).items():
        record, reflections = records[offset_hz], []
        for side, captures in zip(BOTH, (record.reverse, record.forward), strict=True):
            if not (tuner := taken.state.point.tuners[side]).knots:  # it cannot have moved
                reflections.append(taken.state.arms[side].tuner.reflection + draws.noise(tuner.error))
                continue
            raws = [draws.disturb(capture) for capture in captures]
            with np.errstate(all="ignore"):
                waves = [terms.ports[side].own_waves(forward[side], back[side]) for forward, back in raws]
                reflections.append(np.mean([a / b for a, b in waves], axis=0))
            if not (np.isfinite(reflections[-1]).all() and radius(reflections[-1]) < _CLEAR_REFLECTION):
                return None
        deembedders[offset_hz] = Deembedder(terms, (reflections[0], reflections[1]), draws=draws)
    return _extract(taken, deembedders)


def on_the_thru(
    controller: BenchController, taken: Taken, options: MeasurementOptions, latest: bool
) -> SMeasurement:
    """`latest` says that no other state has been entered since, so the tuners may be as they were."""
    guard, state, point, records = controller.guard, taken.state, taken.state.point, _records(taken)
    guard.connect(Connection(Standard.THRU))
    repeatability = [
        0.0 if latest and guard.controls(side) == state.controls[side] else math.sqrt(2) * tuner.error
        for side, tuner in zip(BOTH, point.tuners, strict=True)
    ]
    move_tuners(guard, state.controls)
    averaging = Averaging(options.phases, math.ceil(options.averages / min(len(records), 4)))
    thrus = {
        offset_hz: read_thru(guard, replace(point.setup, offset_hz=offset_hz), record.signals(), averaging)
        for offset_hz, record in records.items()
    }
    span, phases = point.span, Phases(taken_at=guard.readings)
    if not _calibrated(state, records):
        span = _calibrate_about(controller, state, float(np.mean(list(records))), options)
    elif point.setup.bridges:
        phases = controller.find_phases(point)
    guard.rf_off()
    draws = point.setup.draws(0)
    turn = phases.turn * draws.turn(phases.turn_sigma_rad)
    slips = [draws.noise(size) for size in repeatability]
    deembedders = {
        offset_hz: thrus[offset_hz].deembedder(
            terms, draws, turn, slips, (records[offset_hz].taken_at, phases.taken_at)
        )
        for offset_hz, terms in _terms(state, span, records, draws).items()
    }
    found = _extract(taken, deembedders)
    return replace(found, warnings=(*found.warnings, *phases.warnings(point.tuners)))


def _records(taken: Taken) -> Mapping[float, Record]:
    """By their offset from the bench's frequency."""
    return taken.records if isinstance(taken, OscillatorRecord) else {0.0: taken}


def _extract(taken: Taken, deembedders: Mapping[float, Deembedder]) -> SMeasurement:
    if isinstance(taken, OscillatorRecord):
        return oscillator_s.extract(taken, deembedders)
    return extraction.extract(taken, deembedders[0.0])


def _calibrated(state: State, offsets_hz: Mapping[float, Record]) -> bool:
    span = state.point.span
    return list(offsets_hz) == [0.0] or (span is not None and all(map(span.covers, offsets_hz)))


def _terms(
    state: State, span: TermsOverSpan | None, offsets_hz: Mapping[float, Record], draws: ErrorDraws
) -> dict[float, Terms]:
    if span is None or list(offsets_hz) == [0.0]:
        return {0.0: Terms.of(state.terms.draw(draws))}
    errors = UncertainTerms(0 * state.terms.best, span.spread).draw(draws)
    return {offset_hz: Terms.of(span.at(offset_hz, errors)) for offset_hz in offsets_hz}


def _calibrate_about(
    controller: BenchController, state: State, offset_hz: float, options: MeasurementOptions
) -> TermsOverSpan:
    """The standards once more, for an oscillation that the calibration does not cover."""
    move_tuners(controller.guard, controller.calibration.rest)
    setups = setups_about(state.point.setup, offset_hz)
    standards = Standards(controller.guard, setups, options, lambda text: None)
    standards.coaxial()
    standards.fixture(controller.calibration.fixture)
    return TermsOverSpan.through(setups, [UncertainTerms.of(each.terms) for each in standards.solutions])
