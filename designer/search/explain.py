"""Says why a spec was not met: which line, by how much, what held it back, and what would help."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from designer.scenario.model import Scenario
from designer.scenario.spec import SpecLine, Verdict
from designer.search.goal import Goal
from designer.search.history import figures_of, verdicts_of
from designer.search.outcome import Ending, PointResult
from designer.search.restraints import Restraint, amount, capped_by_supply, restraints
from designer.search.runner import Runner
from instrument.common.units import db, dbm
from instrument.interface.readings import NEAR_LIMIT, Reading
from instrument.rf.twoport import max_gain, rollett_k

# The figures that the fitted model expects at its best setting near a reading, were the scenario this one.
Forecast = Callable[[Scenario, Reading], Mapping[str, float]]
_LEAST_HELP = 0.25  # weighed decibels, for a change to be named
_MOST_CHANGES = 2


def missed(verdict: Verdict, in_band: bool) -> str:
    line, figure = verdict.line, verdict.line.figure
    where = f" at {amount(verdict.frequency_hz, 'Hz')}" if in_band and verdict.frequency_hz else ""
    if verdict.value is None or not np.isfinite(verdict.value):
        return f"{figure.label} could not be read{where}."
    low = line.min is not None and verdict.value < line.min
    limit = line.min if low else line.max
    assert limit is not None
    step = {"dBm": "dB", "dBc": "dB", "dBc/Hz": "dB", "%": "points"}.get(figure.unit, figure.unit)
    gap = amount(max(-verdict.margin, 0.01), step)
    return (
        f"{figure.label} is {amount(verdict.value, figure.unit)}{where}: {gap} "
        f"{'below the minimum' if low else 'above the maximum'} of {amount(limit, figure.unit)}."
    )


def rejections(readings: Sequence[Reading]) -> Iterator[str]:
    counts = Counter(reading.rejected for reading in readings if reading.rejected)
    for cause, count in counts.most_common():
        what = {
            "oscillation": "made the device oscillate",
            "unsolved": "could not be simulated",
            NEAR_LIMIT: "came too near a limit for their whole drive",
            "bias": "asked for a bias that could not be set",
            "drive": "asked for more than the bench could set",
        }.get(cause, f"broke limits.{cause}")
        detail = next(r.detail for r in reversed(readings) if r.rejected == cause).rstrip(".")
        yield f"{count} of {len(readings)} settings {what}{f' (the last: {detail})' if detail else ''}."


def _power_ceiling(scenario: Scenario) -> Iterator[str]:
    """Where the spec asks for more power than the supplies and the drive could hold."""
    line, table, limits = scenario.line("output_power"), scenario.search, scenario.limits
    if not (line and line.min is not None and table.output_voltage_v and limits.output_current):
        return
    volts = max(abs(table.output_voltage_v.min), abs(table.output_voltage_v.max))
    supplied = volts * limits.output_current
    if line.min > dbm(supplied):
        origin, cure = "search.output_voltage", "a larger device"
        if capped_by_supply(scenario):
            origin, cure = "left by matching.supply", "a higher supply or a larger device"
        yield (
            f"{amount(volts, 'V')} ({origin}) at {amount(limits.output_current, 'A')} "
            f"(limits.output_current) supplies only {amount(dbm(supplied), 'dBm')} of DC power, so no "
            f"tuning can give {amount(line.min, 'dBm')}. That needs {cure}."
        )


def _gain_ceiling(runner: Runner, frequency_hz: float) -> Iterator[str]:
    """Where the spec asks for more gain than any measured S allows."""
    line = runner.scenario.line("gain")
    measured = [m.s for m in runner.history.small_signals if m.reading.setting.frequency_hz == frequency_hz]
    if not (line and line.min is not None and measured):
        return
    s = max(measured, key=max_gain)
    if (most := float(db(max_gain(s)))) < line.min:
        kind, beyond = (
            ("available", "") if rollett_k(s) > 1 else ("stable", " More comes only by regeneration.")
        )
        yield (
            f"By its measured S-parameters, the device's maximum {kind} gain at "
            f"{amount(frequency_hz, 'Hz')} is about {most:.1f} dB.{beyond}"
        )
        if most < 0 and runner.scenario.search.output_voltage_v is not None:
            yield (
                "A transistor with no gain at all may be far above its band, wrongly mounted or dead. On a "
                "real bench a deaf receiver looks the same: measure a thru in the device's place."
            )


def _best_alone(verdict: Verdict, scenario: Scenario, readings: Sequence[Reading]) -> Iterator[str]:
    """The best that any setting gave of this line: that tells a trade-off from a line out of reach."""
    line, key = verdict.line, verdict.line.figure.key
    here = [r for r in readings if r.setting.frequency_hz == verdict.frequency_hz and key in figures_of(r)]
    if not here or verdict.value is None:
        return
    best = max(here, key=lambda reading: line.margin(reading.figures[key]))
    if line.margin(best.figures[key]) - verdict.margin < _LEAST_HELP * line.scale:
        yield "No other setting that was read did much better."
        return
    lost = [
        v for v in verdicts_of(scenario.spec, best) if v.line != line and not v.met and v.value is not None
    ]
    costs = [f"{_named(v.line)} at {amount(v.value or 0, v.line.figure.unit)}" for v in lost]
    cost = f", but with {', '.join(costs)}" if costs else ""
    yield f"The best of any setting was {amount(best.figures[key], line.figure.unit)}{cost}."


def _named(line: SpecLine) -> str:
    return line.name.replace("dc_", "DC ").replace("_", " ")


def _changes(
    held: Sequence[Restraint], verdict: Verdict, reading: Reading, scenario: Scenario, forecast: Forecast
) -> Iterator[str]:
    """The ranges or limits whose widening helps most. The bench may not go there, so the model is asked."""
    line, goal = verdict.line, Goal.of(scenario, {})
    if not (line.figure.in_one_reading and (as_it_is := forecast(scenario, reading))):
        return
    tried = []
    for restraint in held:
        if restraint.relaxed:
            # Only the difference between two forecasts is used, so that the model's own error cancels.
            relaxed = forecast(restraint.relaxed, reading)
            figures = {k: reading.figures.get(k, np.nan) + relaxed[k] - as_it_is[k] for k in goal.keys}
            tried.append((float(goal.shortfall(figures)), restraint.change, figures[line.figure.key]))
    for shortfall, change, value in sorted(tried)[:_MOST_CHANGES]:
        less = goal.shortfall(reading.figures) - shortfall
        if less > 0 and line.margin(value) > min(verdict.margin + _LEAST_HELP * line.scale, 0):
            about = amount(round(value, 1), line.figure.unit)
            rest = ", and meet the spec" if shortfall == 0 else ""
            yield f"{change} should bring the {_named(line)} to about {about}{rest} (a forecast)."


def _circuit_advice(scenario: Scenario, verdicts: Sequence[Verdict]) -> Iterator[str]:
    """What parts around the device can do that tuners cannot."""
    names = {verdict.line.name for verdict in verdicts if not verdict.met}
    pressed = any(v.line.figure.needs_circuit_help and v.margin < v.line.scale for v in verdicts)
    if scenario.kind == "amplifier" and (pressed or "compression" in names):
        yield (
            "Tuners cannot add feedback. An inductor or resistor in the common lead (device.common_lead), or "
            "a feedback resistor from output to input, gives up gain for match, flatness and linearity."
        )
    if "gain" in names and scenario.matching.stages == 1:
        yield "A second stage (matching.stages = 2) would add gain."


def _reachable_spec(failed: Sequence[Verdict]) -> Iterator[str]:
    """The limits that the worst readings meet, rounded toward safety."""
    keys = {}
    for verdict in reversed(failed):
        line, value = verdict.line, verdict.value
        if value is None or not np.isfinite(value) or line.name == "frequency":
            return
        low = line.min is not None and value < line.min
        limit = (np.floor if low else np.ceil)(10 * value) / 10
        keys[f"spec.{line.name}.{'min' if low else 'max'}"] = amount(limit, line.figure.unit)
    changes = " and ".join(f'{key} = "{limit}"' for key, limit in keys.items())
    yield f"What was read meets {changes}, with nothing to spare for the networks."


def explain(
    runner: Runner, results: Sequence[PointResult], verdicts: Sequence[Verdict], forecast: Forecast | None
) -> tuple[str, ...]:
    scenario, taken = runner.scenario, runner.history.taken
    sentences: list[str] = []
    in_band = len(results) > 1
    worst = max(results, key=lambda result: (bool(result.reading.rejected), not result.met))
    if all(result.reading.rejected for result in results):
        return ("No setting gave a reading.", *rejections(taken))
    failed = sorted((v for v in verdicts if not v.met), key=lambda v: v.margin / v.line.scale)
    for name in dict.fromkeys(verdict.line.name for verdict in failed):
        first, *others = (verdict for verdict in failed if verdict.line.name == name)
        more = [f"It also fails at {len(others)} more of the {len(results)} frequencies."] if others else []
        sentences.append(" ".join([missed(first, in_band), *more, *_best_alone(first, scenario, taken)]))
    if failed:
        hertz = failed[0].frequency_hz
        worst = next((result for result in results if result.reading.setting.frequency_hz == hertz), worst)
        sentences += [*_power_ceiling(scenario), *_gain_ceiling(runner, worst.reading.setting.frequency_hz)]
        if held := list(restraints(runner.rig, scenario, worst.reading)):
            sentences.append(
                f"It lies against these bounds: {'; '.join(dict.fromkeys(one.text for one in held))}."
            )
        if forecast and held and not worst.reading.rejected:
            sentences += _changes(held, failed[0], worst.reading, scenario, forecast)
        sentences += [*_circuit_advice(scenario, verdicts), *_reachable_spec(failed)]
    endings = {result.ending for result in results}
    if Ending.REGENERATIVE in endings:
        sentences.append(
            "The figures pass only by regeneration: a port of the device reflects nearly all that it "
            "receives, or more, so the amplifier would be on the edge of oscillating. "
            "A resistor at a port, or in the common lead, would damp it."
        )
    if Ending.UNCONFIRMED in endings:
        sentences.append("A reading passed, but no second reading confirmed it.")
    if Ending.BUDGET in endings:
        sentences.append(f"The search used all {scenario.search.budget} measurements of search.budget.")
    return (*sentences, *rejections(taken))
