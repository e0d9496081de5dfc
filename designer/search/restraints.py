"""The ranges and limits that a reading lies against, each with a scenario that leaves more room there."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from designer.scenario.model import Scenario
from designer.scenario.spec import bounds_of
from designer.scenario.tables import read_search
from instrument.common.quantities import format_quantity
from instrument.interface.bench import Side
from instrument.interface.limits import Range
from instrument.interface.readings import Reading, Rig

# All of these are heuristic.
_AT_END = 0.04  # of a range
_AT_LIMIT = 0.9
_NEAR_REGENERATION = 0.905  # |Γin|
_VOLTAGE_STEP, _CURRENT_STEP, _LIMIT_STEP = 1.25, 1.5, 1.3  # factors by which an end is moved
_DRIVE_STEP_DB, _INPUT_STEP_V = 3.0, 0.1


class Restraint(NamedTuple):
    text: str
    change: str = ""  # what the user would do, as the subject of a sentence
    relaxed: Scenario | None = None


def amount(value: float, unit: str) -> str:
    if unit in ("Hz", "V", "A", "W"):
        return format_quantity(float(f"{value:.{6 if unit == 'Hz' else 3}g}"), unit)
    return f"{value:.2f}".rstrip("0").rstrip(".") + f" {unit}"


def capped_by_supply(scenario: Scenario) -> bool:
    """Whether `matching.supply` has cut the output voltages short of what the user wrote."""
    written = read_search(scenario.document.get("search", {}), scenario.kind).output_voltage_v
    return scenario.matching.supply is not None and written != scenario.search.output_voltage_v


def restraints(rig: Rig, scenario: Scenario, reading: Reading) -> Iterator[Restraint]:
    setting = reading.setting
    if setting.bias:
        for field, value in (*vars(setting.bias).items(), ("drive_dbm", setting.drive_dbm)):
            if value is not None and getattr(scenario.search, field):
                yield from _at_ends(scenario, field, value)
    resting_w = (
        abs(setting.bias.output_voltage_v) * (setting.bias.quiescent_current_a or 0) if setting.bias else 0
    )
    for bound in bounds_of((), scenario.limits):
        value, unit = reading.figures.get(bound.key, 0.0), bound.key[-1].upper()
        reached = f"{amount(value, unit)} was reached"
        if bound.name == "dissipation" and resting_w > value:
            value, reached = resting_w, f"the bias alone takes {amount(resting_w, unit)}"
        if value >= _AT_LIMIT * bound.limit:
            more: Any = _LIMIT_STEP * bound.limit
            yield Restraint(
                f"limits.{bound.name} is {amount(bound.limit, unit)}, and {reached}",
                f"Raising limits.{bound.name} to {amount(more, unit)}, if the device is rated for it,",
                replace(scenario, limits=replace(scenario.limits, **{bound.name: more})),
            )
    for side, name, gamma in ((Side.INPUT, "source", reading.source), (Side.OUTPUT, "load", reading.load)):
        further = rig.nearest(side, setting.frequency_hz, gamma * 1.05)
        if abs(gamma) > 0.3 and abs(further) < 1.02 * abs(gamma):
            yield Restraint(f"the {name} tuner is at the end of its reach, |Γ| = {abs(gamma):.2f}")
    if (size := abs(reading.input_reflection or 0)) > _NEAR_REGENERATION and scenario.kind == "amplifier":
        yield Restraint(f"|Γin| is {size:.2f}, and more would be regeneration")


def _at_ends(scenario: Scenario, field: str, value: float) -> Iterator[Restraint]:
    span: Range = getattr(scenario.search, field)
    key, _, suffix = field.rpartition("_")
    unit = "dBm" if suffix == "dbm" else suffix.upper()
    for name, end, sign in (("minimum", span.min, -1), ("maximum", span.max, 1)):
        if abs(value - end) > _AT_END * (span.max - span.min) + 1e-12:
            continue
        outward = sign * end > 0
        if key in ("drive", "input_voltage"):
            new = end + sign * (_DRIVE_STEP_DB if key == "drive" else _INPUT_STEP_V)
        else:
            new = end * (_VOLTAGE_STEP if key == "output_voltage" else _CURRENT_STEP) ** (
                1 if outward else -1
            )
        text = f"search.{key} is {'fixed at' if span.fixed else f'at its {name} of'} {amount(end, unit)}"
        change = f"Letting search.{key} go to {amount(new, unit)}"
        if key == "output_voltage" and (supply := scenario.matching.supply) and capped_by_supply(scenario):
            if outward or span.fixed:
                text = f"matching.supply is {amount(supply, 'V')}, which leaves the device {amount(end, 'V')}"
            if outward:
                change = f"A matching.supply of {amount(supply * _VOLTAGE_STEP, 'V')}"
        wider: Any = Range(min(span.min, new), max(span.max, new))
        yield Restraint(text, change, replace(scenario, search=replace(scenario.search, **{field: wider})))
