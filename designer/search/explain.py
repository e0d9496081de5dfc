"""Says why a spec was not met: which line, by how much, and what held it back."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from designer.scenario.model import Scenario
from designer.scenario.spec import Verdict
from designer.search.outcome import Ending, PointResult
from designer.search.runner import Runner
from instrument.common.quantities import format_quantity
from instrument.common.units import db, dbm
from instrument.interface.bench import Side
from instrument.interface.limits import LIMITED_FIGURES, Range
from instrument.interface.readings import Reading, Rig
from instrument.rf.twoport import max_gain, rollett_k

_AT_END = 0.04  # of a range
_AT_LIMIT = 0.9


def _amount(value: float, unit: str) -> str:
    if unit in ("Hz", "V", "A", "W"):
        return format_quantity(float(f"{value:.{6 if unit == 'Hz' else 3}g}"), unit)
    return f"{value:.2f}".rstrip("0").rstrip(".") + f" {unit}"


def missed(verdict: Verdict, in_band: bool) -> str:
    line, figure = verdict.line, verdict.line.figure
    where = f" at {_amount(verdict.frequency_hz, 'Hz')}" if in_band and verdict.frequency_hz else ""
    if verdict.value is None or not np.isfinite(verdict.value):
        return f"{figure.label} could not be read{where}."
    low = line.min is not None and verdict.value < line.min
    limit = line.min if low else line.max
    assert limit is not None
    step = {"dBm": "dB", "dBc": "dB", "dBc/Hz": "dB", "%": "points"}.get(figure.unit, figure.unit)
    gap = _amount(max(-verdict.margin, 0.01), step)
    return (
        f"{figure.label} is {_amount(verdict.value, figure.unit)}{where}: {gap} "
        f"{'below the minimum' if low else 'above the maximum'} of {_amount(limit, figure.unit)}."
    )


def _at_end(key: str, bounds: Range | None, value: float | None, unit: str) -> Iterator[str]:
    if bounds is None or value is None:
        return
    if bounds.fixed:
        yield f"search.{key} is fixed at {_amount(bounds.min, unit)}"
    for name, end in (("minimum", bounds.min), ("maximum", bounds.max)):
        if not bounds.fixed and abs(value - end) <= _AT_END * (bounds.max - bounds.min):
            yield f"search.{key} is at its {name} of {_amount(end, unit)}"


def restraints(rig: Rig, scenario: Scenario, reading: Reading) -> Iterator[str]:
    """The bounds and limits that a reading lies against."""
    table, setting = scenario.search, reading.setting
    if bias := setting.bias:
        yield from _at_end("output_voltage", table.output_voltage_v, bias.output_voltage_v, "V")
        yield from _at_end("quiescent_current", table.quiescent_current_a, bias.quiescent_current_a, "A")
        yield from _at_end("input_voltage", table.input_voltage_v, bias.input_voltage_v, "V")
        yield from _at_end("drive", table.drive_dbm, setting.drive_dbm, "dBm")
        resting_w, most_w = (
            abs(bias.output_voltage_v) * (bias.quiescent_current_a or 0),
            scenario.limits.dissipation,
        )
        if most_w and resting_w >= _AT_LIMIT * most_w > reading.figures.get("dissipation_w", 0):
            most, resting = _amount(most_w, "W"), _amount(resting_w, "W")
            yield f"limits.dissipation is {most}, and the bias alone takes {resting}"
    for name, key in LIMITED_FIGURES.items():
        limit, value, unit = getattr(scenario.limits, name), reading.figures.get(key), key[-1].upper()
        if limit and value is not None and value >= _AT_LIMIT * limit:
            yield f"limits.{name} is {_amount(limit, unit)}, and {_amount(value, unit)} was reached"
    for side, name, gamma in ((Side.INPUT, "source", reading.source), (Side.OUTPUT, "load", reading.load)):
        if abs(gamma) > 0.3 and abs(rig.nearest(side, setting.frequency_hz, gamma * 1.05)) < 1.02 * abs(
            gamma
        ):
            yield f"the {name} tuner is at the end of its reach, |Γ| = {abs(gamma):.2f}"
    if abs(reading.input_reflection or 0) > 0.905 and scenario.kind == "amplifier":
        yield f"|Γin| is {abs(reading.input_reflection or 0):.2f}, and more would be regeneration"


def rejections(readings: Sequence[Reading]) -> Iterator[str]:
    counts = Counter(reading.rejected for reading in readings if reading.rejected)
    for cause, count in counts.most_common():
        what = {
            "oscillation": "made the device oscillate",
            "unsolved": "could not be simulated",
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
        yield (
            f"{_amount(volts, 'V')} (search.output_voltage) at {_amount(limits.output_current, 'A')} "
            f"(limits.output_current) supplies only {_amount(dbm(supplied), 'dBm')} of DC power, so no "
            f"tuning can give {_amount(line.min, 'dBm')}. That needs a larger device."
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
            f"{_amount(frequency_hz, 'Hz')} is about {most:.1f} dB.{beyond}"
        )


def _alone(verdict: Verdict, readings: Sequence[Reading]) -> Iterator[str]:
    """Whether other settings met the line: that tells a trade-off from a line out of reach."""
    line, figure = verdict.line, verdict.line.figure
    here = [r for r in readings if r.setting.frequency_hz == verdict.frequency_hz and not r.rejected]
    values = [r.figures[figure.key] for r in here if figure.key in r.figures]
    if values and line.margin(best := max(values, key=line.margin)) >= 0:
        yield f"Other settings gave {_amount(best, figure.unit)}, but at the cost of other lines."


def explain(runner: Runner, results: Sequence[PointResult], verdicts: Sequence[Verdict]) -> tuple[str, ...]:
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
        sentences.append(" ".join([missed(first, in_band), *more, *_alone(first, taken)]))
    if failed:
        hertz = failed[0].frequency_hz
        worst = next((result for result in results if result.reading.setting.frequency_hz == hertz), worst)
        sentences += [*_power_ceiling(scenario), *_gain_ceiling(runner, worst.reading.setting.frequency_hz)]
        if held := list(restraints(runner.rig, scenario, worst.reading)):
            sentences.append(f"What holds it back: {'; '.join(held)}.")
        elif worst.ending is Ending.STALLED:
            sentences.append("No bound or limit is in the way: the device itself gave no more.")
    endings = {result.ending for result in results}
    if Ending.REGENERATIVE in endings:
        sentences.append(
            "The figures pass only by regeneration: a port of the device reflects nearly all that it "
            "receives, or more, so the amplifier would be on the edge of oscillating."
        )
    if Ending.UNCONFIRMED in endings:
        sentences.append("A reading passed, but no second reading confirmed it.")
    if Ending.BUDGET in endings:
        sentences.append(f"The search used all {scenario.search.budget} measurements of search.budget.")
    return (*sentences, *rejections(taken))
