"""The finished circuit, unchanged, when it is hot or cold or its transistor has another current gain."""

from typing import Any

from designer.engine.stage import Stage
from designer.matching.synthesis import spread_out
from designer.prototype import goal
from designer.prototype.candidate import Candidate, limit_rows
from designer.prototype.stability import unstable_modes
from instrument.errors import SolveError
from instrument.interface.limits import LIMITED_FIGURES

_TEMPERATURES_C = (-40.0, 85.0)
_CURRENT_GAINS = (0.6, 1.5)


def corner_stages(stage: Stage, bipolar: bool) -> dict[str, Stage]:
    """By name, the nominal one first."""
    stages = {f"{stage.temperature_c:g} °C (nominal)": stage}
    for celsius in _TEMPERATURES_C:
        if celsius != stage.temperature_c:
            stages[f"{celsius:g} °C"] = stage.varied(temperature_c=celsius)
    for scale in _CURRENT_GAINS if bipolar else ():
        stages[f"Current gain × {scale:g}"] = stage.varied(beta_scale=scale)
    return stages


def corners(candidate: Candidate) -> list[dict[str, Any]]:
    """At the band's ends and middle. Empty where there is no card."""
    stage, plan = candidate.task.stage, candidate.task.device.bias_plan
    if stage is None:
        return []
    return [
        {"name": name, "temperature_c": each.temperature_c, "current_gain_scale": each.beta_scale}
        | _corner(candidate, each)
        for name, each in corner_stages(stage, bool(plan and plan.bipolar)).items()
    ]


def _corner(candidate: Candidate, stage: Stage) -> dict[str, Any]:
    task, amplifier = candidate.task, candidate.amplifier
    hertz = task.brief.hertz[spread_out(len(task.brief.hertz), 3)]
    try:
        operation = task.operate(amplifier, hertz, candidate.operation, stage)
        stable = not unstable_modes(task, amplifier, operation.gauge.core)
    except SolveError:
        return {"met": False, "solved": False, "failed": [], "broken_limits": [], "limits": []}
    figures, limits = operation.figures, limit_rows(task, operation)
    margins = goal.least_margins(task.bounds, figures)
    failed = [name for name, margin in margins.items() if margin[0] < 0 and name not in LIMITED_FIGURES]
    broken = [row["name"] for row in limits if not row["met"]]
    resting = operation.gauge.core.resting()
    return {
        "met": stable and not failed and not broken,
        "solved": True,
        "stable": stable,
        "failed": failed,
        "broken_limits": broken,
        "limits": limits,
        "quiescent_current_a": resting["output_current_a"],
        "dissipation_w": max(resting["dissipation_w"], float(figures["dissipation_w"].max())),
        "gain_db": float(figures["gain_db"].min()),
        "output_power_dbm": float(figures["output_power_dbm"].min()),
        "noise_figure_db": float(figures["noise_figure_db"].max()),
    }
