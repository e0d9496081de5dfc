"""An amplifier's figures at its connectors, from its small-signal answer and what the drive does to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from designer.circuit.small_signal import SmallSignal, squared
from instrument.common.arrays import Complexes, Reals
from instrument.common.units import db, from_dbm

Figures = dict[str, Reals]  # each over (sets of values, frequencies), or what broadcasts to that
TOP_HARMONIC = 5  # the highest that counts toward the harmonics line


@dataclass(frozen=True)
class DriveEffects:
    """None marks what is not known. The device's own figures are those of its most stressed transistor."""

    drop_db: Any = 0.0  # of the gain, below the small-signal one
    compression_db: Any = None
    input_reflection: Complexes | None = None
    supply_w: Any = None
    harmonics_dbc: Any = None
    output_current_a: Any = None
    input_current_a: Any = None
    dissipation_w: Any = None
    peak_output_voltage_v: Any = None
    noise_rise_db: Any = 0.0  # charged where the noise was read with one source only


def amplifier_figures(
    linear: SmallSignal, band: slice, drive_dbm: Reals, effects: DriveEffects, noise_factor: Reals | None
) -> Figures:
    """The input's return loss is the worse of the driven and the small-signal one."""
    gain_db = db(squared(linear.s21[:, band])) - effects.drop_db
    reflected = squared(linear.s11[:, band])
    if effects.input_reflection is not None:
        reflected = np.maximum(reflected, squared(effects.input_reflection))
    figures = {
        "gain_db": gain_db,
        "output_power_dbm": drive_dbm + gain_db,
        "input_return_loss_db": -db(reflected),
        "output_return_loss_db": -db(squared(linear.s22[:, band])),
    }
    if noise_factor is not None:
        figures["noise_figure_db"] = db(noise_factor) + effects.noise_rise_db
    if effects.supply_w is not None:
        output_w, supply_w = from_dbm(figures["output_power_dbm"]), np.maximum(effects.supply_w, 1e-9)
        figures["efficiency_pct"] = 100 * (output_w - from_dbm(drive_dbm)) / supply_w
        figures["dc_efficiency_pct"] = 100 * output_w / supply_w
    for key in (
        "compression_db",
        "harmonics_dbc",
        "output_current_a",
        "input_current_a",
        "dissipation_w",
        "peak_output_voltage_v",
    ):
        if (value := getattr(effects, key)) is not None:
            figures[key] = value
    return figures


def band_figures(figures: Figures, rejected_hz: Reals) -> Figures:
    """Those that span the band. `rejected_gain_db` is the gain at `rejected_hz`."""
    gain_db = figures["gain_db"]
    least_db = gain_db.min(axis=-1, keepdims=True)
    middle_db = (gain_db.max(axis=-1, keepdims=True) + least_db) / 2
    found = {"gain_flatness_db": 2 * np.abs(gain_db - middle_db)}  # its greatest is the spread
    for place, hertz in enumerate(rejected_hz if "rejected_gain_db" in figures else ()):
        found[f"rejection_db {hertz:g}"] = least_db - figures["rejected_gain_db"][:, place, None]
    return found
