"""A driven model's figures, and the device's limits that they break."""

from collections.abc import Mapping

import numpy as np

from designer.engine.state import SteadyState
from instrument.common.quantities import format_quantity
from instrument.common.units import db, dbm, from_dbm
from instrument.interface.limits import LIMITED_FIGURES, Limits
from instrument.interface.readings import Bias, efficiencies

_LEAST_DC_W = 1e-15


def driven_figures(state: SteadyState, drive_dbm: float, biased: bool) -> dict[str, float]:
    """Measured data has no supplies, and so gives gain and power alone."""
    output_w = state.output_power_w
    output_dbm = float(dbm(output_w))
    figures = {"drive_dbm": drive_dbm, "gain_db": output_dbm - drive_dbm, "output_power_dbm": output_dbm}
    if biased:
        supplied_w = max(state.dc_power_w, _LEAST_DC_W)
        figures |= {
            **efficiencies(float(from_dbm(drive_dbm)), output_w, supplied_w),
            "output_current_a": float(abs(state.current_a[1])),
            "input_current_a": float(abs(state.current_a[0])),
            "dissipation_w": float(state.port_v @ state.current_a + state.input_power_w - output_w),
            "peak_output_voltage_v": state.peak_output_v,
        }
    return figures


def harmonics_dbc(state: SteadyState) -> float:
    return float(db(np.max(state.harmonic_power_w[2:], initial=0) / state.output_power_w))


def broken_limits(limits: Limits, figures: Mapping[str, float]) -> dict[str, str]:
    """A sentence for each, by the limit's name."""
    broken = {}
    for name, key in LIMITED_FIGURES.items():
        limit = getattr(limits, name)
        if limit is not None and figures.get(key, 0.0) > limit:
            most, reached = (format_quantity(value, key[-1].upper()) for value in (limit, figures[key]))
            broken[name] = f"limits.{name} is {most}, and {reached} was reached."
    return broken


def broken_at_rest(limits: Limits, bias: Bias) -> dict[str, str]:
    amps, volts = bias.quiescent_current_a, abs(bias.output_voltage_v)
    resting = {
        "output_current_a": amps,
        "input_current_a": bias.input_current_a,
        "dissipation_w": amps * volts,
        "peak_output_voltage_v": volts,
    }
    broken = broken_limits(limits, resting)
    if limits.input_voltage and bias.input_voltage_v not in limits.input_voltage:
        broken["input_voltage"] = f"It needs {bias.input_voltage_v:.3g} V, outside limits.input_voltage."
    return broken
