"""Measurements that a card is held against. Each kind gives the card's errors, by name."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from designer.engine.solvers.dc import OperatingPoint
from designer.engine.stage import Stage
from designer.engine.state import SteadyState
from designer.engine.terminations import at_fundamental
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, dbm, from_dbm
from instrument.rf.noise import NoiseParameters, noise_factor

Errors = dict[str, Any]
# Label, unit, and the size of error that a good measurement of a well-modelled part leaves (heuristic).
ERRORS = {
    "s11": ("S11", "", 0.01),
    "s22": ("S22", "", 0.01),
    "s21_db": ("|S21|", "dB", 0.08),
    "s21_deg": ("Angle of S21", "°", 1.0),
    "s12_db": ("|S12|", "dB", 0.3),
    "s12_deg": ("Angle of S12", "°", 2.5),
    "nfmin_db": ("NFmin", "dB", 0.03),
    "noise_figure_db": ("Noise figure", "dB", 0.07),
    "gamma_opt": ("Γopt", "", 0.04),
    "input_voltage_v": ("Input voltage at rest", "V", 0.002),
    "input_current_pct": ("Input current at rest", "%", 2.0),
    "gain_db": ("Gain under drive", "dB", 0.05),
    "phase_deg": ("Phase under drive", "°", 1.0),
    "input_reflection": ("Input Γ under drive", "", 0.01),
    "output_current_pct": ("Current under drive", "%", 1.0),
}
_LEAST_INPUT_A = 5e-6  # that a supply's meter resolves


class Evidence(Protocol):
    @property
    def weight(self) -> float: ...

    def errors(self, stage: Stage) -> Errors:
        """The card less the measurement. Reflections' errors are complex."""


@dataclass(eq=False)
class Biased:
    """A bias as it was measured. The card is set to the same output voltage and current."""

    output_v: float
    amps: float
    input_v: float | None = None
    input_a: float | None = None
    feed_ohm: float = 0.0
    weight: float = 1.0
    _last: tuple[Stage, OperatingPoint] | None = None

    def point(self, stage: Stage) -> OperatingPoint:
        if self._last is None or self._last[0] is not stage:
            warm = self._last[1] if self._last else None
            self._last = stage, stage.bias_for_current(self.amps, self.output_v, self.feed_ohm, warm)
        return self._last[1]

    def errors(self, stage: Stage) -> Errors:
        point, found = self.point(stage), {}
        if self.input_v is not None:
            found["input_voltage_v"] = point.supply_v[0] - self.input_v
        if self.input_a is not None and self.input_a > _LEAST_INPUT_A:
            found["input_current_pct"] = 100 * np.log(max(abs(point.current_a[0]), 1e-9) / self.input_a)
        return found


@dataclass(frozen=True, eq=False)
class SmallSignalData:
    bias: Biased
    hertz: Reals
    s: Complexes
    noise_hz: Reals = field(default_factory=lambda: np.zeros(0))
    noise: NoiseParameters | None = None
    weight: float = 1.0

    def simulated(self, stage: Stage) -> Complexes:
        return stage.s(self.bias.point(stage), self.hertz, pure_delay=True)

    def errors(self, stage: Stage) -> Errors:
        ours, found = self.simulated(stage), {}
        for port in (0, 1):
            # Some analysers measure forward only, and write zeros for the rest.
            if (seen := self.s[:, 1 - port, port] != 0).any():
                ratio, name = ours[seen, 1 - port, port] / self.s[seen, 1 - port, port], ("s21", "s12")[port]
                found[("s11", "s22")[port]] = (ours - self.s)[:, port, port]
                found |= {f"{name}_db": db(np.abs(ratio) ** 2), f"{name}_deg": np.angle(ratio, deg=True)}
        if self.noise is not None:
            own = stage.noise(self.bias.point(stage), self.noise_hz)
            found["nfmin_db"] = db(own.fmin / self.noise.fmin)
            found["noise_figure_db"] = db(noise_factor(own, 0) / noise_factor(self.noise, 0))
            found["gamma_opt"] = own.gamma_opt - self.noise.gamma_opt
        return found


@dataclass(eq=False)
class DrivenData:
    """One state of a bench. Its harmonics are taken to have seen 50 Ω."""

    bias: Biased
    hertz: float
    drive_dbm: float
    source: complex
    load: complex
    figures: Mapping[str, float]
    feed: Reals | None = None  # the DC resistances that the supplies imitated under drive
    s: Complexes | None = None  # adequate
    weight: float = 1.0
    _last: SteadyState | None = None

    def errors(self, stage: Stage) -> Errors:
        rest = point = self.bias.point(stage)
        if self.feed is not None:
            ohms = rest.feed.ohms + self.feed
            input_v, output_v = rest.port_v + ohms @ rest.current_a
            point = stage.bias(input_v, output_v, ohms, rest)
        wave = np.sqrt(from_dbm(self.drive_dbm) * (1 - abs(self.source) ** 2))
        around = at_fundamental(self.hertz, self.source, self.load)
        order = self._last.order if self._last else None
        state = self._last = stage.drive(point, self.hertz, around, wave, 0, self._last, order)
        found: Errors = {"gain_db": dbm(state.output_power_w) - self.figures["output_power_dbm"]}
        if amps := self.figures.get("output_current_a"):
            found["output_current_pct"] = 100 * np.log(abs(state.current_a[1]) / amps)
        if (noise_db := self.figures.get("noise_figure_db")) is not None:
            found["noise_figure_db"] = db(noise_factor(stage.noise(rest, self.hertz), self.source)) - noise_db
        if self.s is not None:
            # With its own load, the adequate S gives the working state's waves exactly.
            through = self.s[1, 0] / (1 - self.s[1, 1] * self.load)
            reflected = self.s[0, 0] + self.s[0, 1] * self.load * through
            found["input_reflection"] = state.b[1, 0] / state.a[1, 0] - reflected
            found["phase_deg"] = np.angle(state.b[1, 1] / state.a[1, 0] / through, deg=True)
        return found
