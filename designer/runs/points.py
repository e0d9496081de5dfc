"""The result object's `bias` and `points`, normalised to the user's impedance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from instrument.common.arrays import Complexes, Reals
from instrument.common.units import Z0, impedance, reflection
from instrument.interface.readings import Bias, Method, Reading, SMeasurement
from instrument.rf.twoport import renormalise

_ALWAYS_PRESENT = (
    "drive_dbm",
    "gain_db",
    "output_power_dbm",
    "noise_figure_db",
    "efficiency_pct",
    "phase_noise_dbc_hz",
)


def bias_object(bias: Bias | None) -> dict[str, float | None]:
    keys = ("input_voltage_v", "output_voltage_v", "quiescent_current_a", "input_current_a")
    return {key: getattr(bias, key, None) for key in keys}


def point_object(
    frequency_hz: float,
    figures: Mapping[str, float],
    source: complex,
    load: complex,
    s: Complexes | None,
    z0: float,
) -> dict[str, Any]:
    """A point with no tuners and no uncertainty, from values in 50 Ω."""
    point: dict[str, Any] = {"frequency_hz": frequency_hz, **dict.fromkeys(_ALWAYS_PRESENT), **figures}
    for name, gamma in (("source", source), ("load", load)):
        ohms = complex(impedance(gamma))
        point[f"{name}_reflection"] = complex(gamma if z0 == Z0 else reflection(ohms, z0))
        point[f"{name}_impedance_ohm"] = ohms
    return point | {"tuner_voltages_v": None, "uncertainty": None, "s": normalised(s, z0)}


def read_point(reading: Reading, z0: float) -> dict[str, Any]:
    """A point whose S was not measured."""
    point = point_object(
        reading.setting.frequency_hz, reading.figures, reading.source, reading.load, None, z0
    )
    return point | {"tuner_voltages_v": _controls(reading)}


def measured_point(measured: SMeasurement, z0: float, judged: Reading | None = None) -> dict[str, Any]:
    """`judged` is the reading of the same state that the spec was held against, if another."""
    reading = measured.reading
    if reading.rejected:  # its warning says why there is no S
        return read_point(judged or reading, z0)
    figures = reading.figures | (judged.figures if judged else {})
    s = None if measured.method is Method.SCALAR else measured.s  # an estimate, which is not for use as S
    point = point_object(reading.setting.frequency_hz, figures, measured.source, measured.load, s, z0)
    source_scale, load_scale = _stretch(measured.source, z0), _stretch(measured.load, z0)
    point |= {
        "tuner_voltages_v": _controls(reading),
        "uncertainty": {
            "source_reflection": measured.source_uncertainty * abs(source_scale),
            "load_reflection": measured.load_uncertainty * abs(load_scale),
            "s": None if s is None else _s_uncertainty(measured, z0),
            "gain_db": measured.gain_uncertainty_db,
            "output_power_dbm": measured.power_uncertainty_db,
        },
        "method": measured.method,
        "conjugate_term": measured.conjugate_term,
        "cross_check": measured.cross_check,
        "probe_dbc": measured.probe_dbc,
    }
    if measured.source_slope_per_hz is not None and measured.load_slope_per_hz is not None:
        point |= {
            "loop_residual": measured.loop_residual,
            "probe_offset_hz": measured.probe_offset_hz,
            "source_slope_per_hz": measured.source_slope_per_hz * source_scale,
            "load_slope_per_hz": measured.load_slope_per_hz * load_scale,
        }
    return point


def normalised(s: Complexes | None, z0: float) -> Complexes | None:
    return s if s is None or z0 == Z0 else renormalise(s, Z0, z0)


def _controls(reading: Reading) -> dict[str, Any]:
    return dict(zip(("source", "load"), reading.controls, strict=True))


def _stretch(gamma: complex, z0: float) -> complex:
    """The derivative of Γ in `z0` by Γ in 50 Ω."""
    step = reflection(z0)
    return complex((1 - step**2) / (1 - step * gamma) ** 2)


def _s_uncertainty(measured: SMeasurement, z0: float) -> Reals:
    """First order, with the entries' errors taken as independent: dS' = (1 − r²)·M·dS·M, M = inv(I − r·S)."""
    step = reflection(z0)
    weights = np.abs(np.linalg.inv(np.eye(2) - step * measured.s)) ** 2
    return (1 - step**2) * np.sqrt(weights @ measured.s_uncertainty**2 @ weights)
