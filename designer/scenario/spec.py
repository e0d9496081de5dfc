"""Spec lines, and the one place where figures are judged against them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    key: str  # its name among a point's figures
    label: str
    unit: str
    scale: float = 1.0  # this much of it weighs as one decibel


FIGURES = {
    "frequency": Figure("frequency_hz", "Frequency", "Hz"),
    "gain": Figure("gain_db", "Gain", "dB"),
    "output_power": Figure("output_power_dbm", "Output power", "dBm"),
    "noise_figure": Figure("noise_figure_db", "Noise figure", "dB", 0.5),
    "efficiency": Figure("efficiency_pct", "Efficiency", "%", 6.0),
    "dc_efficiency": Figure("dc_efficiency_pct", "DC efficiency", "%", 6.0),
    "compression": Figure("compression_db", "Compression", "dB"),
    "harmonics": Figure("harmonics_dbc", "Harmonics", "dBc", 3.0),
    "gain_flatness": Figure("gain_flatness_db", "Gain flatness", "dB"),
    "input_return_loss": Figure("input_return_loss_db", "Input return loss", "dB", 3.0),
    "output_return_loss": Figure("output_return_loss_db", "Output return loss", "dB", 3.0),
    "stability": Figure("stability_mu", "Stability μ", "", 0.1),
    "phase_noise": Figure("phase_noise_dbc_hz", "Phase noise", "dBc/Hz", 2.0),
}


@dataclass(frozen=True)
class SpecLine:
    """`stability = "unconditional"` is a line with a minimum μ of 1."""

    name: str
    min: float | None = None
    max: float | None = None
    offset_hz: float | None = None  # of phase noise

    @property
    def figure(self) -> Figure:
        return FIGURES[self.name]

    @property
    def scale(self) -> float:
        if self.name == "frequency":
            return 0.002 * (self.min or self.max or 1.0)
        return self.figure.scale

    def margin(self, value: float | None) -> float:
        """How far inside its limits the value is, in the line's unit. Negative is outside."""
        if value is None or math.isnan(value):
            return -math.inf
        return min(
            math.inf if self.min is None else value - self.min,
            math.inf if self.max is None else self.max - value,
        )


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
