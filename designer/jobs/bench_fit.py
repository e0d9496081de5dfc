"""Corrects a card by a run's own readings, before the circuit is designed on it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from designer.analysis.targets import spread_out
from designer.device.fitting.evidence import ERRORS, Biased, DrivenData, Evidence, SmallSignalData
from designer.device.fitting.solve import fitted, median_errors, uncertainty
from designer.device.load import Device
from designer.engine.stage import Stage
from designer.progress import Event, Progress, silent
from designer.scenario.model import Scenario
from designer.topologies.supply import bench_feed
from instrument.common.names import listed
from instrument.errors import SolveError
from instrument.interface.readings import Bias, Reading, SMeasurement

_MOST_FREQUENCIES, _MOST_OTHERS = 3, 4  # working states, and other states of the search, in the fit
_WORKING_WEIGHT, _OTHERS_WEIGHT = 2.0, 0.7  # the circuit is built around the working state
_ROUNDS = 7
_AGREES = 1.5  # in usual errors: the bench cannot improve a card that is as near as this
# What is left beyond these, the card's equations cannot describe (heuristic).
_LARGE = {"gain_db": 0.7, "input_reflection": 0.12, "phase_deg": 15.0, "s21_db": 1.0, "s22": 0.15}
_DOUBTFUL = 4.0  # in usual errors
_LEAST_RESTING_A = 1e-5


def corrected_by_bench(
    scenario: Scenario,
    device: Device,
    measured: Sequence[SMeasurement],
    small_signal: Sequence[SMeasurement],
    searched: Sequence[Reading],
    progress: Progress = silent,
) -> Device:
    """With the fitted card, or with none where no card comes near: the adequate S then stands for it."""
    stage = device.model
    if not isinstance(stage, Stage) or not measured or not _conducts(measured[0].reading):
        return device
    try:
        working, others, unseen = _evidence(scenario, device, measured, small_signal, searched)
        if max(error / ERRORS[name][2] for name, error in median_errors(stage, working).items()) <= _AGREES:
            return device
        hertz = float(np.median([one.reading.setting.frequency_hz for one in measured]))
        others, unseen = ([each for each in group if _solves(each, stage)] for group in (others, unseen))
        said = Event("prototype", "Fitting the card to the bench's readings")
        fit = fitted(stage, [*working, *others], hertz, _ROUNDS, lambda: progress(said))
        left = median_errors(fit.after, working)
        checks = [fit.compared("In the working state", working)]
    except SolveError as error:
        warning = (
            f"The card cannot be put in the bench's state ({error}), so the design rests on the adequate S."
        )
        return replace(device, model=None, fit={"used": False, "warnings": [warning]})
    if unseen := [each for each in unseen if _solves(each, fit.after)]:
        checks.append(fit.compared("In states of the search that were left out of the fit", unseen))
    large = any(left.get(name, 0.0) > most for name, most in _LARGE.items())
    doubtful = [
        f"{ERRORS[name][0]} by {error:.2g} {ERRORS[name][1]}".strip()
        for name, error in left.items()
        if error > min(_DOUBTFUL * ERRORS[name][2], _LARGE.get(name, np.inf))
    ]
    warnings = [f"Even when fitted, the card misses the bench: {listed(doubtful)}."] if doubtful else []
    if large:
        warnings.append(
            "The measurement is trusted: the design rests on the adequate S, and not on the card."
        )
    elif fit.far:
        warnings.append(
            f"The fit moved {listed(fit.far)} further than parts vary. Check the part and its pins."
        )
    summary = {
        "used": not large,
        "fitted_to": "the bench's readings",
        "checks": checks,
        "uncertainty": uncertainty(left),
        "changes": fit.parameters.changes(fit.steps),
        "curves": [fit.curves("Small signal", each) for each in working if isinstance(each, SmallSignalData)],
        "notes": ["The bench read only the spec's band. Beyond it, stability rests on the card's physics."],
        "warnings": warnings,
    }
    return replace(device, model=None if large else fit.after, fit=summary)


def _conducts(reading: Reading) -> bool:
    return (
        not reading.rejected
        and reading.bias is not None
        and reading.bias.quiescent_current_a > _LEAST_RESTING_A
    )


def _solves(evidence: Evidence, stage: Stage) -> bool:
    try:
        return all(np.isfinite(error).all() for error in evidence.errors(stage).values())
    except SolveError:
        return False


def _evidence(
    scenario: Scenario,
    device: Device,
    measured: Sequence[SMeasurement],
    small_signal: Sequence[SMeasurement],
    searched: Sequence[Reading],
) -> tuple[list[Evidence], list[Evidence], list[Evidence]]:
    """The working state; other states for the fit; and states to judge it on."""
    feed = bench_feed(scenario, device)
    earlier = {reading.setting: reading.figures for reading in searched if not reading.rejected}

    @cache
    def biased(bias: Bias) -> Biased:
        read = bias.output_voltage_v, bias.quiescent_current_a, bias.input_voltage_v, bias.input_current_a
        return Biased(*read, scenario.device.input_feed_ohm)

    def driven(reading: Reading, weight: float) -> DrivenData:
        assert reading.bias is not None
        figures = earlier.get(reading.setting, {}) | reading.figures
        state = reading.setting.frequency_hz, figures["drive_dbm"], reading.source, reading.load
        return DrivenData(biased(reading.bias), *state, figures, feed and feed(reading.bias), weight=weight)

    chosen = [measured[n] for n in spread_out(len(measured), _MOST_FREQUENCIES)]
    states = [
        replace(driven(one.reading, _WORKING_WEIGHT), source=one.source, load=one.load, s=one.s)
        for one in chosen
    ]
    working: list[Evidence] = [states[0].bias, *states]
    if small := [one for one in small_signal if not one.reading.rejected]:
        hertz = np.array([one.reading.setting.frequency_hz for one in small])
        weight = _WORKING_WEIGHT * min(1.0, float(np.sqrt(_MOST_FREQUENCIES / len(small))))
        working.append(
            SmallSignalData(states[0].bias, hertz, np.array([one.s for one in small]), weight=weight)
        )
    usable = [each for each in searched if _conducts(each) and "output_power_dbm" in each.figures]
    usable = [each for each in usable if all(each.setting != one.reading.setting for one in chosen)]
    rest = [driven(usable[n], _OTHERS_WEIGHT) for n in spread_out(len(usable), 2 * _MOST_OTHERS)]
    return working, [*rest[::2], *dict.fromkeys(each.bias for each in rest[::2])], list(rest[1::2])
