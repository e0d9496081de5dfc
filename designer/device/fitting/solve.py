"""The fit: the most probable card, given the measurements and the vendor's values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from designer.device.fitting.evidence import ERRORS, Biased, Evidence, SmallSignalData
from designer.device.fitting.parameters import Parameters
from designer.engine.netlist import Part
from designer.engine.stage import Stage
from instrument.common.arrays import Reals
from instrument.common.json_codec import plain
from instrument.common.units import db
from instrument.errors import InputError, SolveError
from instrument.rf.noise import noise_factor
from instrument.rf.touchstone import NetworkData

_MOST_SPREADS = 5.0
_STEP = 2e-3  # in spreads, for a derivative
_OUTLIER = 3.0  # in usual errors. Beyond it an error counts by its size, not by its square
_SETTLED = 0.01  # a round that lowers the cost by less than this share is the last
_UNSOLVED = 1e3
_COVERAGE = 2.0
FAR_SPREADS = 4.0


@dataclass(frozen=True, eq=False)
class Fitted:
    before: Stage
    parameters: Parameters
    steps: Reals

    def applied(self, part: Part) -> Part:
        return self.parameters.applied(part, self.steps)

    @property
    def after(self) -> Stage:
        old = self.before
        return Stage(self.applied(old.part), old.pins, old.common_lead_h, old.temperature_c)

    @property
    def far(self) -> list[str]:
        """The card's own parameters that went further than parts vary."""
        pairs = zip(self.parameters.all, self.steps, strict=True)
        return [each.name.upper() for each, steps in pairs if abs(steps) > FAR_SPREADS and not each.added]

    def compared(self, title: str, evidence: Sequence[Evidence]) -> dict[str, Any]:
        before, after = (median_errors(stage, evidence) for stage in (self.before, self.after))
        rows = [{"name": name, "before": before[name], "after": after[name]} for name in before]
        return {"title": title, "errors": rows}

    def curves(self, title: str, data: SmallSignalData) -> dict[str, Any]:
        s = {"measured": data.s, "before": data.simulated(self.before), "after": data.simulated(self.after)}
        return plain({"title": title, "frequency_hz": data.hertz, **s})

    def noise_curves(self, data: NetworkData, bias: Biased) -> dict[str, Any] | None:
        if len(hertz := data.noise_hz[data.noise_hz > 0]) < 2:
            return None
        stages = {"before": self.before, "after": self.after}
        found = {when: stage.noise(bias.point(stage), hertz) for when, stage in stages.items()}
        figures = {
            when: {"nfmin_db": db(own.fmin), "noise_figure_db": db(noise_factor(own, 0))}
            for when, own in (found | {"measured": data.noise_at(hertz)}).items()
        }
        return plain({"frequency_hz": hertz, **figures})


def fitted(
    stage: Stage, evidence: Sequence[Evidence], hertz: float, rounds: int, each_round: Callable[[], None]
) -> Fitted:
    """`hertz` is the middle of the band. Raises `SolveError` if a measured state cannot be solved."""
    parameters = Parameters(stage.part, stage.pins, hertz)
    start = np.zeros(len(parameters.all))
    last: dict[bytes, Reals] = {}

    def exact(steps: Reals) -> Reals:
        return np.concatenate([_weighed(Fitted(stage, parameters, steps).after, evidence), steps])

    def residuals(steps: Reals) -> Reals:
        if steps.tobytes() not in last:
            try:
                last[steps.tobytes()] = np.nan_to_num(exact(steps), nan=_UNSOLVED, posinf=_UNSOLVED)
            except (SolveError, InputError):
                last[steps.tobytes()] = np.full(size, _UNSOLVED)
        return last[steps.tobytes()]

    def slopes(steps: Reals) -> Reals:
        each_round()
        moved = np.array([residuals(steps + step) for step in _STEP * np.eye(len(steps))])
        return np.where(moved == _UNSOLVED, 0.0, (moved - residuals(steps)) / _STEP).T

    with np.errstate(all="ignore"):
        size = len(exact(start))
        bounds = (-_MOST_SPREADS, _MOST_SPREADS)
        found = least_squares(residuals, start, slopes, bounds, x_scale=3.0, ftol=_SETTLED, max_nfev=rounds)
    return Fitted(stage, parameters, found.x)


def _weighed(stage: Stage, evidence: Sequence[Evidence]) -> Reals:
    found = []
    for each in evidence:
        for name, error in each.errors(stage).items():
            scaled = np.ravel(error) / ERRORS[name][2]
            scaled = each.weight * scaled / (1 + np.abs(scaled / _OUTLIER) ** 2) ** 0.25
            found += [scaled.real, scaled.imag] if np.iscomplexobj(scaled) else [scaled]
    return np.concatenate(found)


def uncertainty(left: Mapping[str, float]) -> dict[str, float]:
    """What a design on the fitted card allows for: the errors `left`, with two of a measurement's usual."""
    # The first of each that was measured. In 50 Ω a file's noise says less of a matched stage than NFmin.
    sources = {"gain_db": ("gain_db", "s21_db"), "noise_figure_db": ("nfmin_db", "noise_figure_db")}
    sources |= {"s11": ("s11", "input_reflection"), "s22": ("s22", "s22")}
    return {
        name: float(np.hypot(left.get(first, left.get(second, 0.0)), _COVERAGE * ERRORS[name][2]))
        for name, (first, second) in sources.items()
    }


def median_errors(stage: Stage, evidence: Sequence[Evidence]) -> dict[str, float]:
    sizes: dict[str, list[Reals]] = {name: [] for name in ERRORS}
    with np.errstate(all="ignore"):
        for each in evidence:
            for name, error in each.errors(stage).items():
                sizes[name].append(np.abs(np.ravel(error)))
    return {name: float(np.median(np.concatenate(found))) for name, found in sizes.items() if found}
