"""The spec and the device's limits as margins in decibels or their like, and as residuals to fit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from designer.prototype.brief import Brief
from designer.scenario.model import Scenario
from designer.scenario.spec import FIGURES
from instrument.common.arrays import Reals
from instrument.interface.limits import LIMITED_FIGURES, Limits

Figures = Mapping[str, Reals]
_CLEAR, _COMFORTABLE = 0.06, 0.6
_FAILING_WEIGHT, _COMFORT_WEIGHT = 6.0, 0.5


@dataclass(frozen=True)
class Bound:
    """One side of a spec line, or one limit."""

    name: str
    key: str
    limit: float
    sign: int  # +1 for a minimum
    scale: float
    binding: bool = True  # False for a figure that is only to be kept as good as can be

    def margin(self, figures: Figures) -> Reals:
        return (figures[self.key] - self.limit) * (self.sign / self.scale)


def hinges(margins: Reals, clear: float = _CLEAR, comfortable: float = _COMFORTABLE) -> Reals:
    """Steep until a margin is clear of zero, and gentle from there until it is comfortable."""
    failing, lacking = np.maximum(clear - margins, 0), np.maximum(comfortable - margins, 0)
    return np.hypot(_FAILING_WEIGHT * failing, _COMFORT_WEIGHT * lacking)


def bounds_of(scenario: Scenario, brief: Brief) -> list[Bound]:
    """Stability is left out: it is judged far beyond the band."""
    bounds = [
        Bound(line.name, line.figure.key, limit, sign, line.scale)
        for line in scenario.spec
        for limit, sign in ((line.min, 1), (line.max, -1))
        if limit is not None and line.name != "stability"
    ]
    bounds += limit_bounds(scenario.limits)
    for name, sign in ((scenario.search.maximise, 1), (scenario.search.minimise, -1)):
        if name and (figure := FIGURES[name]).key in brief.figures:
            reached = sign * float(np.min(sign * brief.figures[figure.key]))
            bounds.append(Bound(name, figure.key, reached, sign, figure.scale, binding=False))
    return bounds


def limit_bounds(limits: Limits) -> list[Bound]:
    given = ((name, key, getattr(limits, name)) for name, key in LIMITED_FIGURES.items())
    return [Bound(name, key, limit, -1, 0.08 * limit) for name, key, limit in given if limit]


def limit_rows(
    limits: Limits, running: Mapping[str, float], resting: Mapping[str, float]
) -> list[dict[str, object]]:
    """Each of the device's limits against the worse of running and rest."""
    rows: list[dict[str, object]] = []
    for name, key in LIMITED_FIGURES.items():
        if (limit := getattr(limits, name)) is not None and key in running:
            value = max(running[key], resting.get(key, 0.0))
            unit = key.rpartition("_")[2].upper()
            rows.append(
                {"name": name, "unit": unit, "min": None, "max": limit, "value": value, "met": value <= limit}
            )
    if (span := limits.input_voltage) is not None and "input_voltage_v" in resting:
        value = resting["input_voltage_v"]
        row = {"name": "input_voltage", "unit": "V", "min": span.min, "max": span.max}
        rows.append(row | {"value": value, "met": value in span})
    return rows


def residuals(bounds: list[Bound], figures: Figures) -> list[Reals]:
    return [
        hinges(bound.margin(figures), _CLEAR if bound.binding else -np.inf)
        for bound in bounds
        if bound.key in figures
    ]


def least_margins(bounds: list[Bound], figures: Figures) -> dict[str, Reals]:
    """By name, the worst over the frequencies, for each set of values."""
    found: dict[str, Reals] = {}
    for bound in bounds:
        if bound.binding and bound.key in figures:
            found[bound.name] = np.minimum(found.get(bound.name, np.inf), bound.margin(figures).min(axis=-1))
    return found
