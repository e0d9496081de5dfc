"""The finished amplifier over frequency and over drive, for plots."""

from dataclasses import replace
from typing import Any

import numpy as np

from designer.matching.response import Sweep
from designer.prototype.candidate import Candidate
from designer.prototype.cascade import Cascade, squared
from designer.prototype.stability import log_grid, wide_cascade
from instrument.common.arrays import Reals
from instrument.common.units import T0, db
from instrument.errors import SolveError

_BAND_POINTS = 81
_DRIVES_DB = np.array([-20, -15, -12, -9, -7, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4.5, 6])
_DEEPEST_DB = 4.0  # of compression, where a power sweep ends


def curves(candidate: Candidate) -> dict[str, Any]:
    found = {"band": _band(candidate), "wide": _wide(candidate), "power": _power(candidate)}
    return {name: curve for name, curve in found.items() if curve}


def _rounded(columns: dict[str, Any]) -> dict[str, Any]:
    return {key: [float(f"{value:.7g}") for value in np.ravel(column)] for key, column in columns.items()}


def _small_signal(hertz: Reals, cascade: Cascade) -> dict[str, Any]:
    return {
        "frequency_hz": hertz,
        "gain_db": db(cascade.gain),
        "input_return_loss_db": -db(squared(cascade.input_reflection())),
        "output_return_loss_db": -db(squared(cascade.output_reflection())),
    }


def _band(candidate: Candidate) -> dict[str, Any]:
    task, core = candidate.task, candidate.operation.gauge.core
    low, high = task.brief.hertz[[0, -1]]
    if task.stage is not None or (core.band_hz and core.biasing is None):
        beyond = max(0.2 * task.kit.hertz - (high - low) / 2, 0.25 * (high - low))
        low, high = np.clip([max(low - beyond, low / 2), high + beyond], *(core.band_hz or ()))
    hertz = np.unique(np.linspace(low, high, _BAND_POINTS))
    sweep = Sweep(task.kit, hertz, "netlist")
    cascade = Cascade(core.s(hertz), *map(sweep.response, candidate.amplifier.networks))
    columns = _small_signal(hertz, cascade)
    if noise := core.noise(hertz):
        columns["noise_figure_db"] = db(cascade.noise_factor(noise(cascade.source), core.kelvin / T0))
    return _rounded(columns)


def _wide(candidate: Candidate) -> dict[str, Any] | None:
    if (found := candidate.steadiness) is None:
        return None
    hertz = np.union1d(log_grid(found.from_hz, found.to_hz, 60), [found.least_mu_hz])
    cascade = wide_cascade(
        candidate.task, candidate.amplifier, candidate.operation.gauge.core, hertz, "netlist"
    )
    return _rounded(_small_signal(hertz, cascade) | {"mu": cascade.mu()})


def _power(candidate: Candidate) -> dict[str, Any] | None:
    """At the middle point. It ends deep in compression, or where the solver does."""
    task, amplifier = candidate.task, candidate.amplifier
    if task.stage is None:
        return None
    hertz, operation = task.brief.hertz[[len(task.brief.hertz) // 2]], None
    keys = ("drive_dbm", "output_power_dbm", "gain_db", "efficiency_pct", "compression_db")
    columns: dict[str, list[float]] = {key: [] for key in keys}
    for rise in (*_DRIVES_DB, *(_DRIVES_DB[-1] + np.arange(2, 40, 2))):
        try:
            operation = task.operate(
                replace(amplifier, drive_dbm=amplifier.drive_dbm + rise), hertz, operation
            )
        except SolveError:
            break
        for key, column in columns.items():
            column.append(operation.figures[key].item())
        if rise >= 2 and columns["compression_db"][-1] > _DEEPEST_DB:
            break
    return {"frequency_hz": hertz.item()} | _rounded(columns) if columns["gain_db"] else None
