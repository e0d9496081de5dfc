"""Spec lines, and the one place where figures are judged against them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.scenario.figures import FIGURES as FIGURES
from designer.scenario.figures import LIMIT_SCALE, Figure
from instrument.interface.limits import LIMITED_FIGURES, Limits

FAR_OUT = 300.0  # weighed decibels by which a missing figure fails


@dataclass(frozen=True)
class Bound:
    """One side of a spec line, or one of the device's limits."""

    name: str
    key: str
    limit: float
    sign: int  # +1 for a minimum
    scale: float
    binding: bool = True  # False for a figure that is only to be kept as good as can be
    wanted: float = 0.0  # the margin to aim for, in weighed decibels
    at_hz: float | None = None  # of rejection

    def margin(self, figures: Mapping[str, Any]) -> Any:
        """In weighed decibels, for numbers or arrays. Negative is outside, and a missing figure far out."""
        return np.fmax((figures.get(self.key, np.nan) - self.limit) * (self.sign / self.scale), -FAR_OUT)


@dataclass(frozen=True)
class SpecLine:
    """`stability = "unconditional"` is a line with a minimum μ of 1."""

    name: str
    min: float | None = None
    max: float | None = None
    offset_hz: float | None = None  # of phase noise
    at_hz: float | None = None  # of rejection
    spacing_hz: float | None = None  # of an intercept's two tones

    @property
    def figure(self) -> Figure:
        return FIGURES[self.name]

    @property
    def scale(self) -> float:
        return self.figure.scale * ((self.min or self.max or 1.0) if self.figure.relative else 1.0)

    @property
    def bounds(self) -> list[Bound]:
        return [
            Bound(self.name, self.figure.key, limit, sign, self.scale, at_hz=self.at_hz)
            for limit, sign in ((self.min, 1), (self.max, -1))
            if limit is not None
        ]

    def margin(self, value: float | None) -> float:
        """How far inside its limits the value is, in the line's unit. Negative is outside."""
        if value is None or math.isnan(value):
            return -math.inf
        return min(
            math.inf if self.min is None else value - self.min,
            math.inf if self.max is None else self.max - value,
        )


def bounds_of(lines: Iterable[SpecLine], limits: Limits | None = None) -> list[Bound]:
    """Each side of each line, and then each of the device's upper limits that is given."""
    given = ((name, key, getattr(limits, name, None)) for name, key in LIMITED_FIGURES.items())
    upper = [Bound(name, key, limit, -1, LIMIT_SCALE * limit) for name, key, limit in given if limit]
    return [bound for line in lines for bound in line.bounds] + upper


def least_margins(bounds: Iterable[Bound], figures: Mapping[str, Any]) -> dict[str, Any]:
    """By name, the worst margin along the last axis, of the binding bounds whose figure is there."""
    found: dict[str, Any] = {}
    for bound in bounds:
        if bound.binding and bound.key in figures:
            least = np.atleast_1d(bound.margin(figures)).min(axis=-1)
            found[bound.name] = np.minimum(found.get(bound.name, np.inf), least)
    return found


def single_reading_lines(lines: Iterable[SpecLine]) -> list[SpecLine]:
    return [line for line in lines if line.figure.in_one_reading]


@dataclass(frozen=True)
class Verdict:
    line: SpecLine
    frequency_hz: float | None  # None for a line that judges the whole band
    value: float | None

    @property
    def margin(self) -> float:
        return self.line.margin(self.value)

    @property
    def met(self) -> bool:
        return bool(self.margin >= 0)

    def to_dict(self) -> dict[str, object]:
        line = self.line
        row: dict[str, object] = {
            "name": line.name,
            "frequency_hz": self.frequency_hz,
            "unit": line.figure.unit,
            "min": line.min,
            "max": line.max,
            "value": self.value,
            "met": self.met,
        }
        if line.offset_hz is not None:
            row["offset_hz"] = line.offset_hz
        if line.at_hz is not None:
            row["at_hz"] = line.at_hz
        return row


def judge(lines: Iterable[SpecLine], points: Sequence[Mapping[str, float]]) -> list[Verdict]:
    """Each line at each point. A point holds `frequency_hz` and its figures; a missing figure fails."""
    verdicts = []
    for line in lines:
        if line.name == "gain_flatness":
            gains = [point["gain_db"] for point in points if "gain_db" in point]
            spread = max(gains) - min(gains) if gains and len(gains) == len(points) else None
            verdicts.append(Verdict(line, None, spread))
        else:
            verdicts += [Verdict(line, p.get("frequency_hz"), p.get(line.figure.key)) for p in points]
    return verdicts
