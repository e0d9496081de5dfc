"""A finished circuit, unchanged, when it is hot or cold or its transistor has another current gain."""

from typing import Any

import numpy as np

from designer.analysis.context import NOMINAL, Context, Corner
from designer.analysis.rest import Rest
from designer.analysis.simulation import SimulatedCircuit
from designer.analysis.stability import dense_grid, unstable_modes
from designer.analysis.targets import interpolated, spread_out
from designer.engine.netlist import Semiconductor
from designer.scenario.spec import least_margins
from instrument.errors import SolveError
from instrument.interface.limits import LIMITED_FIGURES, Limits

HOLDING = 0.25  # a bias holds if its current stays within this share of its own at every corner
_TEMPERATURES_C = (-40.0, 85.0)
_CURRENT_GAINS = (0.6, 1.5)


def named_corners(context: Context) -> dict[str, Corner]:
    """The nominal one first."""
    nominal_c, span, card = (
        context.scenario.device.temperature_c,
        context.scenario.temperature_c,
        context.transistor.dc_card,
    )
    found = {f"{nominal_c:g} °C (nominal)": NOMINAL}
    for celsius in (span.min, span.max) if span else _TEMPERATURES_C:
        if celsius != nominal_c:
            found[f"{celsius:g} °C"] = Corner(celsius)
    models = (
        each.model.kind for each in (card.part.elements if card else ()) if isinstance(each, Semiconductor)
    )
    bipolar = plan.bipolar if (plan := context.device.bias_plan) else not {"npn", "pnp"}.isdisjoint(models)
    return found | {f"Current gain × {scale:g}": Corner(None, scale) for scale in _CURRENT_GAINS if bipolar}


def bias_drift(rest: Rest) -> float:
    """The greatest share by which a quiescent current changes at any corner."""
    amps = rest.figures["quiescent_current_a"][0]
    try:
        others = [
            Rest(rest.context, rest.circuit, corner, warm=rest)
            for corner in list(named_corners(rest.context).values())[1:]
        ]
    except SolveError:
        return np.inf
    return max(float(np.abs(each.figures["quiescent_current_a"][0] / amps - 1).max()) for each in others)


def limit_rows(limits: Limits, running: dict[str, float], resting: dict[str, float]) -> list[dict[str, Any]]:
    """Each of the device's limits against the worse of running and rest."""
    rows: list[dict[str, Any]] = []
    for name, key in LIMITED_FIGURES.items():
        if (limit := getattr(limits, name)) is not None and key in running | resting:
            value, unit = max(running.get(key, 0.0), resting.get(key, 0.0)), key.rpartition("_")[2].upper()
            rows.append(
                {"name": name, "unit": unit, "min": None, "max": limit, "value": value, "met": value <= limit}
            )
    if (span := limits.input_voltage) is not None and "input_voltage_v" in resting:
        value = resting["input_voltage_v"]
        rows.append(
            {
                "name": "input_voltage",
                "unit": "V",
                "min": span.min,
                "max": span.max,
                "value": value,
                "met": value in span,
            }
        )
    return rows


def limits_of(simulated: SimulatedCircuit) -> list[dict[str, Any]]:
    """Against the worst over the band."""
    figures, rest = simulated.figures, simulated.rest
    worst = {key: float(figures[key][0].max()) for key in LIMITED_FIGURES.values() if key in figures}
    return limit_rows(rest.context.scenario.limits, worst, rest.limited)


def corners(nominal: SimulatedCircuit, span: tuple[float, float] | None) -> list[dict[str, Any]]:
    """At the band's ends and middle. Empty where there is no card."""
    context = nominal.rest.context
    if not context.has_card or span is None:
        return []
    nominal_c = context.scenario.device.temperature_c
    return [
        {
            "name": name,
            "temperature_c": nominal_c if corner.celsius is None else corner.celsius,
            "current_gain_scale": corner.beta_scale,
        }
        | _corner(nominal, corner, span)
        for name, corner in named_corners(context).items()
    ]


def _corner(nominal: SimulatedCircuit, corner: Corner, span: tuple[float, float]) -> dict[str, Any]:
    context = nominal.rest.context
    hertz, wide_hz = context.hertz[spread_out(len(context.hertz), 3)], dense_grid(context, span)
    try:
        rest = Rest(context, nominal.circuit, corner, warm=nominal.rest)
        simulated = SimulatedCircuit(
            rest, hertz, interpolated(hertz, nominal.hertz, nominal.drive_dbm[0])[None], nominal
        )
        stable, least_mu = not unstable_modes(rest, wide_hz), float(rest.small_signal(wide_hz).mu.min())
    except SolveError:
        return {"met": False, "solved": False, "failed": [], "broken_limits": [], "limits": []}
    figures, limits = simulated.judged, limits_of(simulated)
    failed = [
        name
        for name, margin in least_margins(context.bounds, figures).items()
        if margin[0] < 0 and name not in LIMITED_FIGURES
    ]
    failed += ["stability"] * (least_mu < 1 and context.scenario.line("stability") is not None)
    broken = [row["name"] for row in limits if not row["met"]]
    return {
        "met": stable and not failed and not broken,
        "solved": True,
        "stable": stable,
        "least_mu": least_mu,
        "failed": failed,
        "broken_limits": broken,
        "limits": limits,
        "quiescent_current_a": float(figures["quiescent_current_a"][0, -1]),
        "dissipation_w": max(rest.limited["dissipation_w"], float(figures["dissipation_w"].max())),
        "gain_db": float(figures["gain_db"].min()),
        "output_power_dbm": float(figures["output_power_dbm"].min()),
        "noise_figure_db": float(figures["noise_figure_db"].max()),
    } | {key: float(values.min()) for key, values in simulated.linearity.figures.items()}
